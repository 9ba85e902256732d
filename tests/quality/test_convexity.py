import numpy as np
import pandas as pd
import pytest

import mortlib as ml


def monthly(values, start="1900-01"):
    return pd.Series(values, pd.period_range(start, periods=len(values), freq="M"), float)


def test_ratios_in_closed_form():
    assert np.allclose(ml.convexity_ratio(monthly(np.arange(48) + 50)), 1)
    # Births double in July: the infants number 12 until then and 18 at the end, a mean of 13.5.
    step = monthly([1] * 18 + [2] * 6)
    assert ml.convexity_ratio(step, "mid-year")[1901] == pytest.approx(13.5 / 12)
    assert ml.convexity_ratio(step, "year-end")[1901] == pytest.approx(13.5 / 15)
    quarters = step.groupby(step.index.asfreq("Q")).sum()
    assert ml.convexity_ratio(quarters)[1901] == pytest.approx(13.5 / 15)


@pytest.mark.parametrize(
    ("country", "cohort", "year_end", "mid_year"),
    [
        ("france", 1916, 0.8931, 1.0622),
        ("france", 1919, 0.9348, 1.0224),
        ("france", 1920, 1.0581, 0.9811),
        ("usa", 1946, 0.9453, 1.0371),
        ("usa", 1947, 1.0558, 0.9707),
    ],
)
def test_measured_ratios(births_of, country, cohort, year_end, mid_year):
    ratios = [ml.convexity_ratio(births_of(country), b)[cohort] for b in ("year-end", "mid-year")]
    np.testing.assert_allclose(ratios, [year_end, mid_year], atol=5e-5)


def test_correction_recovers_simulated_truth(rms):
    people = ml.make_population(noise=False, faults="uneven_births", ages=(40, 85))
    corrected = ml.correct_exposures(people.data, people.births)
    assert rms(np.log(corrected.exposures / people.truth.exposures)) < rms(people.phi) / 5


def test_version_5_times_the_ratio_is_version_6(hmd, lexis, births_of):
    window = {"ages": (40, 90), "years": (1960, 2010)}
    v5, v6 = lexis("FRATNP", "total").period_data().select(**window), hmd("FRATNP", "total")

    def worst(data):
        error = np.log(data.exposures / v6.select(**window).exposures)
        return ml.by_cohort(error).mean().loc[1900:1955].abs().max()

    assert round(worst(v5), 2) == 0.11
    assert round(worst(ml.correct_exposures(v5, births_of("france"))), 3) <= 0.003


def test_cohorts_that_hmd_corrected_are_left_alone(hmd, births_of):
    usa = hmd("USA", "male")
    assert usa.birth_adjusted == set(range(1933, 2022))
    older = monthly(np.tile(np.arange(12) + 20, 33))  # made up, for 1900-1932
    result = ml.correct_exposures(usa, pd.concat([older, births_of("usa")]))
    status = result.cohort_report["status"]
    assert status[[1890, 1920, 1946]].tolist() == ["no births", "corrected", "already corrected"]
    assert result.exposures.loc[60, 2006] == usa.exposures.loc[60, 2006]


def test_gaps_and_a_second_correction_are_reported():
    data, births = ml.load_denmark(), ml.load_denmark_births()
    once = ml.correct_exposures(data, births.drop(pd.Period("1930-05")))
    assert "1875-1901, 1930-1931 (no births)" in repr(once)
    assert once.exposures.loc[99].equals(data.exposures.loc[99])
    twice = ml.correct_exposures(once, births)
    assert twice.cohort_report.query("status == 'corrected'").index.tolist() == [1930, 1931]
    with pytest.warns(ml.DataWarning, match="No exposure was changed"):
        assert ml.correct_exposures(twice, births).exposures.equals(twice.exposures)


def test_the_basis_must_be_known_and_must_suit():
    data, births = ml.load_denmark(), ml.load_denmark_births()
    unmarked = ml.MortalityData(data.deaths, data.exposures)
    with pytest.raises(ml.DataError, match="basis='mid-year'"):
        ml.correct_exposures(unmarked, births)
    with pytest.warns(ml.DataWarning, match="does not suit") as caught:
        ml.correct_exposures(data, births, "mid-year")
    assert len(caught) == 2
    with pytest.warns(ml.DataWarning, match="death rates show"):
        ml.correct_exposures(unmarked, births, "mid-year")
    with pytest.warns(ml.DataWarning, match="Population.txt"):
        v6 = ml.MortalityData(data.deaths, data.exposures, basis="hmd-v6")
        assert ml.correct_exposures(v6, births).exposures.equals(data.exposures)


def test_cairns_tables_1_and_2():
    counts = pd.Series({81: 115_545, 82: 72_114})
    values = [1.0] * 4 + [113_475 / 2] * 2 + [52_456.6] * 10 + [99_174 / 2] * 2 + [75_272.5] * 18
    births = monthly(values, "1918-01")
    assert ml.census_to_mid_year(counts, "2001-04-30")[82] == pytest.approx(79_352.5)
    plain = ml.census_to_mid_year(counts, "2001-04-30", births)[82]
    assert plain == pytest.approx(72_739.8, abs=0.05)
    assert ml.census_to_mid_year(counts, "2001-04-30", births, gompertz=(-10, 0.09))[82] < plain
    assert ml.census_to_mid_year(counts, "2001-06-30", births)[82] == 72_114
    with pytest.raises(ml.DataError, match="lacks the years 1918"):
        ml.census_to_mid_year(counts, "2001-04-30", births["1919":])
