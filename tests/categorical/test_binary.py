from functools import partial

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.integrate import quad
from statsmodels.stats import diagnostic

from panelcd import PanelDataError, binary_regression_test, categorical_test, pt_test, simulation
from panelcd.categorical.regression import andrews_width, kernel_weights


@pytest.fixture
def data():
    return simulation.pesaran_timmermann_2006(200, persistence=0.6, correlation=0.3, rng=0)


def test_two_categories_equal_statsmodels(data):
    if not hasattr(diagnostic, "pesaran_timmermann"):
        pytest.skip("needs statsmodels 0.15")
    peer = diagnostic.pesaran_timmermann(data.y - 0.5, data.x - 0.5)
    assert_allclose(pt_test(data.y, data.x).statistic, peer.statistic)


def test_more_categories_follow_the_delta_method_under_the_null():
    data = simulation.pesaran_timmermann_2006(200, n_categories=3, correlation=0.3, rng=0)
    p = pd.crosstab(data.y, data.x, normalize=True).to_numpy().ravel()

    def excess(shares):
        cells = shares.reshape(3, 3)
        return np.trace(cells) - cells.sum(axis=0) @ cells.sum(axis=1)

    gradient = np.array([(excess(p + step) - excess(p - step)) / 2e-4 for step in 1e-4 * np.eye(9)])
    null = np.outer(p.reshape(3, 3).sum(axis=1), p.reshape(3, 3).sum(axis=0)).ravel()
    variance = gradient @ (np.diag(null) - np.outer(null, null)) @ gradient
    assert_allclose(pt_test(data.y, data.x).statistic, excess(p) * np.sqrt(200 / variance))


def test_hits_need_shared_labels(data):
    with pytest.raises(PanelDataError, match="same label on both sides"):
        pt_test(data.y, data.x.map({0: "down", 1: "up"}))


def parzen(lags):
    z = np.arange(lags + 1) / (lags + 1)
    return np.where(z <= 0.5, 1 - 6 * z**2 + 6 * z**3, 2 * (1 - z) ** 3)


def quadratic_spectral(lags):
    x = np.arange(1, lags + 1) / 6
    z = 6 * np.pi * x / 5
    return np.append(1, 25 / (12 * np.pi**2 * x**2) * (np.sin(z) / z - np.cos(z)))


@pytest.mark.parametrize("lags", [0, 2])
@pytest.mark.parametrize(
    ("options", "hac"),
    [
        ({}, None),
        ({"kernel": "bartlett", "bandwidth": 5}, {"maxlags": 5}),
        ({"kernel": "parzen", "bandwidth": 5}, {"maxlags": 5, "kernel": parzen}),
        ({"kernel": "qs", "bandwidth": 5}, {"kernel": quadratic_spectral}),
        ({"kernel": "bartlett", "bandwidth": "full"}, {}),
    ],
)
def test_the_t_ratio_equals_statsmodels(data, options, hac, lags):
    past = [data.shift(lag) for lag in range(1, lags + 1)]
    exog = sm.add_constant(pd.concat([data.x, *past], axis=1).to_numpy()[lags:])
    model = sm.OLS(data.y.to_numpy()[lags:], exog)
    keywords = {"maxlags": len(exog) - 1, "use_correction": True, **(hac or {})}
    peer = model.fit() if hac is None else model.fit(cov_type="HAC", cov_kwds=keywords)
    result = binary_regression_test(data.y, data.x, lags=lags, **options)
    assert_allclose(result.statistic, peer.tvalues[1])


def test_the_automatic_bandwidth_is_andrews(data):
    scores = (sm.OLS(data.y, sm.add_constant(data.x)).fit().resid * (data.x - data.x.mean())).values
    rho = scores[1:] @ scores[:-1] / (scores[:-1] @ scores[:-1])
    expected = 1.1447 * (200 * 4 * rho**2 / ((1 - rho) * (1 + rho)) ** 2) ** (1 / 3)
    assert_allclose(binary_regression_test(data.y, data.x, kernel="bartlett").bandwidth, expected)


def test_kiefer_and_vogelsangs_critical_values(data):
    result = binary_regression_test(data.y, data.x, kernel="bartlett", bandwidth="full")
    assert_allclose([result.critical_values[k] for k in ("10%", "5%")], [3.764, 4.771], rtol=1e-3)


@pytest.mark.scorecard
def test_sizes():
    def analyse(data, rng):
        y, x = data.y % 2, data.x % 2
        full = partial(binary_regression_test, y, x, bandwidth="full")
        tests = {kernel: full(kernel=kernel) for kernel in ("bartlett", "parzen", "qs")}
        return {**tests, "OLS": binary_regression_test(y, x), "PT": pt_test(data.y, data.x)}

    design = partial(simulation.pesaran_timmermann_2006, 300, n_categories=4)
    rates = simulation.rejection_rates(design, analyse, 600, rng=0)["rate"]
    assert_allclose(rates, 0.05, atol=3.5 * (0.05 * 0.95 / 600) ** 0.5)


@pytest.mark.parametrize("distance", [0, 1e-3, 0.01, 0.3, 0.5, 0.8, 1.5])
def test_each_kernel_is_the_transform_or_convolution_that_defines_it(distance):
    def parabola(angle):
        return 0.75 * (1 - angle**2) * np.cos(6 * np.pi * distance * angle / 5)

    def two_triangles(at):
        return max(1 - abs(at), 0) * max(1 - abs(2 * distance - at), 0) * 1.5

    kinks = [0, 2 * distance - 1, 2 * distance]
    expected = {
        "qs": quad(parabola, -1, 1)[0],
        "parzen": quad(two_triangles, -1, 4, points=kinks)[0],
    }
    for kernel, weight in expected.items():
        assert kernel_weights(kernel, np.array([distance]))[0] == pytest.approx(weight, abs=1e-6)


@pytest.mark.parametrize("sign", [1, -1])
def test_andrews_rule_bounds_the_autocorrelation(sign):
    alpha = 4 * 0.97**2 / (1 - 0.97**2) ** 2
    width = andrews_width(sign ** np.arange(50) * 1.0, "bartlett", 10_000)
    assert width == pytest.approx(1.1447 * (alpha * 10_000) ** (1 / 3))


def test_the_hit_rate_test_counts_every_row_toward_a_sparse_table():
    y, x = np.tile([0, 0, 1, 1], 5), np.tile([0, 1, 0, 1], 5)  # each count is expected five times
    assert not any("Sparse" in one for one in pt_test(y, x).concerns)
    assert any("Sparse" in one for one in pt_test(y[1:], x[1:]).concerns)


def test_the_largest_correlation_is_chi_squared_only_if_it_is_the_only_one():
    y, x = np.random.default_rng(0).integers(3, size=(2, 300))
    two, three = (categorical_test(y, one, method="static", statistic="max") for one in (x % 2, x))
    assert two.distribution == "chi2" and two.pvalue == pytest.approx(np.exp(-two.statistic / 2))
    z = np.random.default_rng(1).standard_normal((40_000, 2, 2))
    largest = np.linalg.eigvalsh(z @ z.swapaxes(1, 2))[:, -1]
    assert three.pvalue == pytest.approx(np.mean(largest > three.statistic), abs=0.008)
