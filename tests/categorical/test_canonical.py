from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, stats

from panelcd import (
    PanelDataError,
    PanelWarning,
    categorical_critical_values,
    categorical_pairs,
    categorical_test,
    simulation,
)
from panelcd.categorical.null_distribution import largest_root_sf


@pytest.fixture
def series():
    data = simulation.pesaran_timmermann_2006(
        300, n_categories=4, persistence=0.7, correlation=0.3, rng=0
    )
    return data.y, data.x.clip(upper=2)


def dummies(values):
    return pd.get_dummies(values).astype(float).iloc[:, :-1].where(values.notna(), axis=0)


def partialled(y, x, lags, sample_lags=0):
    both = pd.concat([dummies(y), dummies(x)], axis=1)
    shifted = np.array([both.shift(lag) for lag in range(max(lags, sample_lags) + 1)])
    shifted = shifted[:, ~np.isnan(shifted).any(axis=(0, 2))]
    controls = np.hstack([np.ones((shifted.shape[1], 1)), *shifted[1 : lags + 1]])
    rest = shifted[0] - controls @ np.linalg.lstsq(controls, shifted[0], rcond=None)[0]
    return np.hsplit(rest, [y.nunique() - 1])


def test_the_static_trace_is_pearsons_chi_squared(series):
    result = categorical_test(*series, method="static")
    pearson, _, df, _ = stats.chi2_contingency(pd.crosstab(*series), correction=False)
    assert_allclose(result.statistic, pearson * (300 - 3) / 300)
    assert result.df == df == 6


@pytest.mark.parametrize("lags", [0, 2])
def test_the_dynamic_test_never_lags_across_a_gap(series, lags):
    y, x = series[0].mask(series[0].index % 40 == 7), series[1]
    a, b = partialled(y, x, lags)
    squares = linalg.eigh(b.T @ a @ np.linalg.solve(a.T @ a, a.T @ b), b.T @ b)[0][::-1]
    for outcome in (y, y.dropna()):
        trace = categorical_test(outcome, x, lags=lags)
        largest = categorical_test(x, outcome, lags=lags, statistic="max")
        assert_allclose(trace.canonical_correlations**2, squares)
        assert_allclose(trace.statistic, (len(a) - 3) * squares.sum())
        assert_allclose(largest.statistic, (len(a) - 3) * squares[0])
    scored = a @ trace.y_weights.to_numpy()[:-1], b @ trace.x_weights.to_numpy()[:-1]
    assert_allclose(np.corrcoef(*scored)[0, 1] ** 2, squares[0])


def test_aic_chooses_on_a_common_sample(series):
    def aic(lags):
        rest = partialled(*series, lags, sample_lags=4)[0]
        return np.linalg.slogdet(rest.T @ rest)[1] + 2 * 3 * 5 * lags / len(rest)

    result = categorical_test(*series)
    assert result.lags == min(range(5), key=aic) > 0
    assert result.statistic == categorical_test(*series, lags=result.lags).statistic


def test_the_iterated_test_is_a_fixed_point(series):
    result = categorical_test(*series, method="iterated", statistic="max")
    a, b = partialled(*series, 0)
    scores = (a @ result.y_weights.to_numpy()[:-1])[:, None] * b
    distance = np.abs(np.subtract.outer(np.arange(300), np.arange(300)))
    variance = scores.T @ np.maximum(1 - distance / 7, 0) @ scores
    roots, vectors = linalg.eigh(a.T @ b @ np.linalg.solve(variance, b.T @ a), a.T @ a)
    assert (result.converged, result.bandwidth) == (True, 6)
    assert_allclose(result.statistic, 297 * roots[-1], rtol=1e-5)
    assert_allclose(np.abs(vectors[:, -1]) * 300**0.5, result.y_weights.abs()[:-1], atol=1e-4)


@pytest.mark.parametrize(("dimension", "df"), [(2, 2), (3, 5), (6, 7)])
def test_the_largest_root_against_draws(dimension, df):
    z = np.random.default_rng(0).standard_normal((100_000, df, dimension))
    roots = np.linalg.eigvalsh(z.transpose(0, 2, 1) @ z)[:, -1]
    pvalues = [largest_root_sf(value, dimension, df) for value in np.quantile(roots, [0.5, 0.95])]
    assert_allclose(pvalues, [0.5, 0.05], rtol=0.05)


@pytest.mark.parametrize("method", ["static", "dynamic", "iterated"])
def test_labels_and_alignment_change_nothing(series, method):
    y, x = series
    test = partial(categorical_test, method=method)
    dates = pd.date_range("2000-01-01", periods=300, freq="MS")
    words = y.map(dict(enumerate("dbca"))).set_axis(dates).sample(frac=1, random_state=0)
    unused = pd.Series(pd.Categorical(x, [7, 2, 0, 1]), dates)
    assert_allclose(test(words, unused).statistic, test(y, x).statistic, rtol=1e-5)
    assert_allclose(test(y > 1, list(x)).statistic, test((y > 1) * 1, x).statistic)
    assert_allclose(test(y[10:], x[:-5]).statistic, test(y[10:-5], x[10:-5]).statistic)


@pytest.mark.parametrize("method", ["static", "dynamic", "iterated"])
def test_simulated_p_values_are_near_the_asymptotic_ones(method):
    y, x = np.random.default_rng(0).integers(0, 3, (2, 400))
    test = partial(categorical_test, y, x, method=method, statistic="max")
    assert test(pvalue="simulated", reps=399, rng=0).pvalue == pytest.approx(test().pvalue, abs=0.1)


def test_critical_values_tend_to_chi_squared():
    values = categorical_critical_values(5000, 3, 4, reps=50_000, rng=0)
    assert_allclose(values, stats.chi2.isf([0.1, 0.05, 0.01], 6), rtol=0.025)


@pytest.mark.scorecard
def test_size_under_persistence():
    def analyse(data, rng):
        methods = ("static", "dynamic", "iterated")
        return {name: categorical_test(data.y, data.x, method=name) for name in methods}

    design = partial(simulation.pesaran_timmermann_2006, 500, n_categories=3, persistence=0.8)
    rates = simulation.rejection_rates(design, analyse, 500, rng=0)["rate"]
    assert_allclose(rates[["dynamic", "iterated"]], 0.05, atol=3.5 * (0.05 * 0.95 / 500) ** 0.5)
    assert rates["static"] > 0.15
    with pytest.warns(PanelWarning, match="both series are persistent"):
        categorical_test(*design(rng=0).T.to_numpy(), method="static")


@pytest.mark.parametrize(
    ("y", "options", "message"),
    [
        (["up"] * 12, {}, "y is constant: it is always 'up'"),
        (np.linspace(0, 1, 12), {}, "looks continuous"),
        ([0, 1, 1] * 4, {"lags": 4}, "too few rows for 4 lags"),
        ([0, 1, 1] * 3, {}, "same length"),
        ([0, 1, 1] * 4, {"method": "static", "lags": 2}, "only to method='dynamic'"),
    ],
)
def test_bad_series(y, options, message):
    with pytest.raises(PanelDataError, match=message):
        categorical_test(y, [0, 0, 1, 1] * 3, **options)


def test_every_pair_of_a_panel():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.choice(["up", "down"], (80, 4)), columns=list("abcd")).assign(d="up")
    table.loc[10:, "b"] = table.a
    long = table.melt(var_name="unit", ignore_index=False).reset_index(names="t").drop(index=[90])
    with pytest.warns(PanelWarning, match="3 pairs could not be tested"):
        found = categorical_pairs(long.sample(frac=1, random_state=0), "value", "unit", "t", lags=1)
    tested = found.dropna(subset="pvalue").set_index(["first", "second"])
    assert list(tested.index) == [("a", "b"), ("a", "c"), ("b", "c")]
    direct = categorical_test(table.a, table.b.drop(10), lags=1)
    assert_allclose(tested.iloc[0][["statistic", "pvalue"]].astype(float), tuple(direct))
    assert_allclose(tested["pvalue_adjusted"].iloc[0], 3 * direct.pvalue)
