import os
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mortlib as ml


@pytest.fixture(scope="session")
def papers():
    """The folder with the papers' own populations, which cannot be bundled."""
    if not os.environ.get("MORTLIB_DATA"):
        pytest.skip("set MORTLIB_DATA to a folder that holds data/ and reference/")
    folder = Path(os.environ["MORTLIB_DATA"]).resolve()
    assert (folder / "data").is_dir(), f"MORTLIB_DATA has no data/ in {folder}"
    return folder


@pytest.fixture(scope="session")
def hmd(papers):
    return cache(lambda code, sex: ml.read_hmd(papers / "data/hmd" / code, sex))


@pytest.fixture(scope="session")
def lexis(papers):
    return cache(lambda code, sex: ml.read_lexis(papers / "data/hmd" / code, sex))


@pytest.fixture(scope="session")
def births_of(papers):
    return cache(lambda name: ml.read_births(papers / f"data/births/{name}.csv"))


@pytest.fixture(scope="session")
def yang(papers):
    return ml.read_table(papers / "data/usa-males-2017-vintage.csv").select(ages=(41, 100))


@pytest.fixture(scope="session")
def men():
    return ml.load_denmark("male").select(ages=(55, 95))


@pytest.fixture(scope="session")
def even_births():
    months = pd.period_range("1790-01", "2030-12", freq="M")
    return pd.Series(months.days_in_month.to_numpy(float), months)


@pytest.fixture
def edited():
    """A copy of some data with cells changed, as edited(data, deaths={(age, year): value})."""

    def edit(data, deaths=None, exposures=None):
        tables = data.deaths, data.exposures
        for table, changes in zip(tables, (deaths, exposures)):
            for (age, year), value in (changes or {}).items():
                table.loc[age, slice(None) if year is None else year] = value
        return ml.MortalityData(*tables, open_age=data.open_age, basis=data.basis)

    return edit


@pytest.fixture(scope="session")
def tiny():
    """A third of the cells have no deaths, and age 45 never has any."""
    data = ml.make_population(3, size=90).data
    deaths = data.deaths
    deaths.loc[45] = 0
    assert 0.3 < np.mean(deaths == 0) < 0.45
    return ml.MortalityData(deaths, data.exposures, basis="year-end")


@pytest.fixture(scope="session")
def rms():
    return lambda table: float(np.sqrt(np.nanmean(np.square(np.asarray(table, dtype=float)))))
