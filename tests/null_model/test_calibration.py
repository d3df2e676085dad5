"""The null model recovers the parameters that the data were drawn with."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg

from panelcd.null_model.calibration import calibrate
from panelcd.null_model.draws import on_grid
from panelcd.null_model.grid import Grid, project_out
from panelcd.null_model.prewhitening import Prewhitening
from panelcd.null_model.serial import SerialCorrelation
from panelcd.null_model.serial_step import Derivatives, _sparse_solution
from panelcd.simulation.parts import arma, long_table
from tests.panels import fit, simulated


def model_of(*design, **options):
    model, _, has_settled = calibrate(on_grid(simulated(*design, **options)._residuals))
    assert has_settled
    return model


@pytest.mark.parametrize("estimator", ["heterogeneous", "twoways", "cce"])
@pytest.mark.parametrize("rho", [0.0, 0.6, 0.95])
def test_the_ar_coefficient_without_the_bias_of_a_short_panel(estimator, rho):
    serial = model_of(400, 16, estimator, ar=rho, missing=0.1).serial
    assert serial.whole_cepstrum[0] == pytest.approx(rho, abs=0.06)


def test_units_that_are_persistent_in_opposite_ways_count_as_persistent():
    prewhitenings = [
        calibrate(on_grid(simulated(100, 60, "within", ar=ar)._residuals))[1]
        for ar in ((-0.6, 0.6), 0.0)
    ]
    assert [prewhitening.persistence for prewhitening in prewhitenings] == [1, 0]


def test_a_moving_average_and_seasons():
    serial = model_of(300, 40, "within", ma=0.6, seasonal=0.4).serial
    response = arma(np.pad(serial.weights, (0, 6))[:6], serial.rho)
    assert_allclose(response, [1, 0.6, 0, 0, 0.4, 0.24], atol=0.06)


@pytest.mark.parametrize(
    ("design", "options"),
    [
        ((90, 12, "cce"), {"missing": 0.25}),
        ((150, 10, "cce"), {}),
        ((70, 13, "heterogeneous"), {"missing": 0.25, "lagged": 0.5}),
    ],
)
def test_the_information_is_near_the_lagged_products_covariance_in_a_short_panel(design, options):
    formula = "y ~ x + lag(y)" if "lagged" in options else "y ~ x"
    model, prewhitening, _ = calibrate(on_grid(simulated(*design, formula, **options)._residuals))
    grid, n_lags = model.grid, len(model.serial.cepstrum)
    noise = np.random.default_rng(0).standard_normal((grid.length, 1000, grid.n_units))
    series = project_out(noise * grid.present, prewhitening.basis)
    freedom = grid.present.sum(axis=0) - np.sum(prewhitening.basis**2, axis=(0, 1))
    series *= np.sqrt(freedom.clip(0) / (np.sum(series**2, axis=0) + 1e-9))
    products = [np.sum(series[lag:] * series[:-lag], axis=(0, 2)) for lag in range(1, n_lags + 1)]
    information = Derivatives.at(prewhitening, np.zeros(n_lags)).information
    # Too little in any direction makes a step overshoot, and less than none reverses it.
    ratios = linalg.eigvalsh(information, np.cov(products))
    assert ratios.min() > 0.9 and np.median(ratios) < 2


def test_rho_does_not_wander_where_the_first_lags_can_stand_in_for_it():
    for seed in range(4):
        assert model_of(100, 40, "twoways", ar=0.5, ma=0.8, rng=seed).serial.rho > 0.3


def test_a_lag_enters_the_filter_gradually():
    scores = np.linspace(0, 50, 201)
    terms = [_sparse_solution(100 * np.eye(2), np.array([score, 0.0]), 2)[0] for score in scores]
    assert terms[40] == 0
    assert terms[-1] == pytest.approx(0.5)
    assert np.diff(terms).max() < 0.02


def test_a_lag_leaves_the_filter_when_a_later_one_explains_it():
    normal, terms = np.array([[400.0, 300.0], [300.0, 400.0]]), np.array([0.02, 0.5])
    found = _sparse_solution(normal, normal @ terms, 2)
    assert found[0] == 0 and found[1] == pytest.approx(0.515)


def test_the_rules_for_persistent_errors_are_phased_in():
    grid = on_grid(simulated(10, 15, "within")._residuals)

    def persistence(rho):
        serial = SerialCorrelation(rho, np.zeros(3))
        return Prewhitening(grid, serial, np.ones(15), np.ones(10), 0.0, np.float64).persistence

    shares = [persistence(rho) for rho in np.linspace(0, 0.4, 41)]
    assert (shares[0], shares[-1]) == (0, 1)
    assert np.diff(shares).max() < 0.1


def test_volatility():
    volatility = model_of(500, 18, "twoways", ar=0.5, crisis=4, volatility=2).volatility
    expected = np.repeat([1.0, 2.0], 9) * np.where(np.arange(18) == 6, 4, 1)
    assert_allclose(volatility / volatility[:6].mean(), expected, rtol=0.15)


def test_each_units_scale_persistence_and_skew():
    rng = np.random.default_rng(0)
    scales, rho = rng.lognormal(0, 1, 60), rng.uniform(0, 0.9, 60)
    y = np.array(
        [s * arma(rng.exponential(1, 150) - 1, r) for s, r in zip(scales, rho, strict=True)]
    )
    data = long_table(y=y).rename(columns={"entity": "id", "time": "year"})
    residuals = fit(data, "twoways", "y ~ 1")._residuals
    nothing = np.empty((0, y.size))
    model = calibrate(
        Grid(residuals.panel.layout, residuals.values, nothing, nothing, np.ones((1, 60)))
    )[0]
    assert np.corrcoef(np.log(model.scales), np.log(scales))[0, 1] > 0.95
    assert np.corrcoef(model.deviations, rho)[0, 1] > 0.85
    assert np.mean(model.shapes**3) > 1.2
