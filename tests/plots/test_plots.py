import matplotlib.pyplot as plt
import numpy as np
import pytest

import mortlib as ml


def test_a_signed_heat_map_is_centred_and_puts_cells_at_their_labels(men):
    table = ml.concavity(men)
    ax = plt.subplots()[1]
    assert ml.plot_heatmap(table, ax=ax) is ax
    mesh = ax.collections[0]
    assert mesh.get_clim()[0] == -mesh.get_clim()[1]
    np.testing.assert_array_equal(mesh.get_array(), table)
    assert mesh.get_coordinates()[0, 0].tolist() == [1973.5, 55.5]


def test_averaged_concavity_keeps_a_unit_spread_on_noise():
    data = ml.make_population(1, size=30_000, ages=(50, 90)).data
    values = ml.plot_concavity(data, normalise=True, cells=9).collections[0].get_array()
    assert values.std() == pytest.approx(1, abs=0.1)


def test_a_fan_spans_its_interval(men):
    draws = ml.CBD().fit(men).simulate(5, n=200, seed=1).at_age(70)
    band = ml.plot_fan(draws, levels=[0.9]).collections[0].get_paths()[0].vertices[:, 1]
    assert band.max() == pytest.approx(draws.quantile(0.95, axis=1).max())


@pytest.mark.parametrize(
    ("model", "panels"), [(ml.M9(), 5), (ml.LeeCarter(), 3), (ml.CoDaLeeCarter(), 5)], ids=repr
)
def test_every_model_has_its_plots(men, model, panels):
    fit = model.fit(men)
    axes = ml.plot_parameters(fit)
    assert len(axes) == panels and len(ml.plot_parameters(fit, ax=axes)[0].lines) == 2
    np.testing.assert_array_equal(ml.plot_residuals(fit).collections[0].get_array(), fit.residuals)


def test_a_fit_by_cause_has_its_plots():
    fit = ml.CoDaLeeCarter(1).fit(ml.load_denmark_causes().regroup({"violent": "violent"}))
    assert len(ml.plot_parameters(fit)[1].lines) == 2
    assert ml.plot_residuals(fit).collections[0].get_array().shape == (91, 9)
