import numpy as np
import pytest

import mortlib as ml

TABLE = {"ages": (40, 90), "years": (1960, 2010)}


@pytest.fixture
def against_version_6(hmd, lexis):
    def make(code, sex, first_year, first_cohort):
        window = {"ages": (40, 90), "years": (first_year, 2010)}
        data = lexis(code, sex).period_data().select(**window)
        phi = np.log(hmd(code, sex).select(**window).exposures / data.exposures)
        return data, phi.where(data.years.values - data.ages.values[:, None] >= first_cohort)

    return make


@pytest.mark.parametrize(
    ("case", "uncorrected", "papers_model"),
    [(("FRATNP", "male", 1960, 0), 0.0226, 0.0116), (("USA", "male", 1975, 1934), 0.0163, 0.0138)],
)
def test_large_countries(against_version_6, rms, case, uncorrected, papers_model):
    data, phi = against_version_6(*case)
    assert round(rms(phi), 4) == uncorrected
    assert round(rms(phi - ml.ExposureErrors().fit(data).phi), 4) == papers_model
    assert rms(phi - ml.CohortErrors().fit(data).phi) <= 0.0055


@pytest.mark.parametrize("share", [0.1, 0.02, 0.005])
@pytest.mark.parametrize("case", [("FRATNP", "female", 1960, 0), ("USA", "female", 1975, 1934)])
def test_no_harm_in_a_sample_of_a_real_country(against_version_6, rms, case, share):
    data, phi = against_version_6(*case)
    kept = np.random.default_rng(1).binomial(data.deaths.round().astype(int), share)
    small = ml.MortalityData(0 * data.deaths + kept, share * data.exposures)
    assert rms(phi - ml.CohortErrors().fit(small).phi) < rms(phi)


@pytest.mark.parametrize("sex", ["female", "male"])
def test_denmark_moves_towards_its_births(sex, rms):
    data = ml.load_denmark(sex).select(ages=(40, 90))
    phi = np.log(ml.correct_exposures(data, ml.load_denmark_births()).exposures / data.exposures)
    assert rms(phi - ml.CohortErrors().fit(data).phi) < 0.7 * rms(phi)


def test_clean_tables_are_left_alone(rms):
    tables = (ml.make_population(seed, size=30_000, **TABLE).data for seed in range(100))
    assert sum(rms(ml.CohortErrors().fit(data).phi) < 0.002 for data in tables) >= 90


def test_a_lone_error_is_recovered():
    found = []
    for seed in range(30):
        people = ml.make_population(seed, {"cohort_error": {1920: 0.04}}, size=30_000, **TABLE)
        found.append(
            ml.CohortErrors().fit(people.data).phi.loc[70, 1990] / people.phi.loc[70, 1990]
        )
    assert np.mean(found) > 2 / 3 and np.mean(np.array(found) > 2 / 3) >= 0.8


def test_cohorts_already_corrected_from_births_keep_their_exposures():
    people = ml.make_population(1, "uneven_births", size=1e6)
    phi = ml.by_cohort(ml.CohortErrors().fit(people.lexis.period_data(people.births["1933":])).phi)
    assert phi[1920].mean() > 0.025 and phi.loc[:, 1934:].abs().max().max() < 1e-6


def test_age_heaping_is_not_put_down_to_cohorts(rms):
    assert rms(ml.CohortErrors().fit(ml.make_population(1, "age_heaping").data).phi) < 0.002
