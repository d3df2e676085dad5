"""Additive outliers are taken out of the data, and innovations are left in."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from panelcd import PanelRegression, from_residuals, simulation
from panelcd.null_model.calibration import calibrate
from panelcd.null_model.draws import on_grid
from panelcd.null_model.outliers import without_outliers
from panelcd.null_model.prewhitening import Prewhitening
from panelcd.null_model.serial import SerialCorrelation
from panelcd.simulation.parts import arma
from tests.panels import simulated


def taken_out(table, rho=0.9):
    """Give what is removed from a table of periods by units, in its own order and scale."""
    grid = on_grid(from_residuals(table)._residuals)
    serial, ones = SerialCorrelation(rho, np.zeros(3)), np.ones(grid.length)
    prewhitening = Prewhitening(grid, serial, ones, np.ones(grid.n_units), 0.0, np.float64)
    rows = grid.in_first_order(grid.gather(grid.residuals - without_outliers(prewhitening)))[0]
    found = np.zeros(table.T.shape)
    found[~np.isnan(table.T)] = rows
    return found.T * np.nanstd(table, axis=0)


def persistent(innovations):
    return arma(innovations.T, 0.9).T


@pytest.mark.parametrize("gaps", [[], [9], [11, 12]])
def test_a_spike_is_estimated_by_generalised_least_squares(gaps):
    table = persistent(np.random.default_rng(0).standard_normal((40, 6)))
    table[10, 2] += 12
    table[gaps, 2] = np.nan
    seen = np.flatnonzero(~np.isnan(table[:, 2]))
    precision = np.linalg.inv(0.9 ** np.abs(seen[:, None] - seen))
    design = np.column_stack([seen == 10, np.ones(len(seen))])
    size = np.linalg.solve(design.T @ precision @ design, design.T @ precision @ table[seen, 2])[0]
    assert taken_out(table)[10, 2] == pytest.approx(size, rel=0.01)


def test_several_spikes_go_and_a_innovation_as_large_stays():
    innovations = np.random.default_rng(0).standard_normal((60, 6))
    innovations[20, 0] += 12
    table = persistent(innovations)
    table[[15, 40], 1] += [12, -10]
    found = taken_out(table)
    assert_allclose(found[[15, 40], 1], [12, -10], atol=2.5)
    assert not found[:, 0].any()


def test_ordinary_errors_are_hardly_touched_and_white_noise_not_at_all():
    innovations = np.random.default_rng(0).standard_normal((40, 200))
    assert np.sum(taken_out(persistent(innovations)) ** 2) < 0.005 * innovations.size
    innovations[10, 2] += 12
    assert not taken_out(innovations, rho=0.0).any()


def test_a_unit_that_mostly_stands_still_keeps_its_spikes():
    table = persistent(np.random.default_rng(0).standard_normal((40, 6)))
    table[:, 2] = np.arange(40) == 10
    assert not taken_out(table)[:, 2].any()


@pytest.mark.parametrize(("n_struck", "periods"), [(40, [12]), (16, [12]), (5, [5, 12, 17, 22])])
def test_spikes_that_units_share_are_dependence(n_struck, periods):
    data = simulation.error_panel(40, 40, ar=0.8, rng=0)
    data["y"] -= 8 * data.time.isin(periods) * (data.entity <= n_struck)
    res = PanelRegression.from_formula("y ~ x", data, "entity", "time").fit("within")
    result = res.dependence_test(99, rng=0)
    assert result.pvalue <= 0.05 and not result.concerns


def test_outliers_do_not_blunt_the_estimated_persistence():
    model = calibrate(on_grid(simulated(200, 40, "twoways", ar=0.9, outliers=0.02)._residuals))[0]
    # A filter that took the outliers for innovations would have 0.7 here.
    assert model.serial.whole_cepstrum[0] == pytest.approx(0.9, abs=0.06)


def test_a_unit_whose_spike_moved_the_averages_does_not_derail_the_tuning():
    for seed in range(3):
        data = simulation.error_panel(80, 40, ar=0.6, scales=0.5, shared_factor=True, rng=seed)
        data.loc[(data.entity == 5) & (data.time == 20), "y"] += 80
        res = PanelRegression.from_formula("y ~ x", data, "entity", "time").fit("cce")
        model, _, has_settled = calibrate(on_grid(res._residuals))
        assert has_settled and model.scales.min() > 0.1 * np.median(model.scales)
