from itertools import combinations
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from panelcd import Cause, PanelDataError, from_residuals, simulation
from panelcd.null_model.draws import on_grid
from panelcd.null_model.grid import Grid
from panelcd.null_model.prewhitening import Prewhitening
from panelcd.null_model.serial import SerialCorrelation
from panelcd.stats.dependence import parts
from tests import literal
from tests.panels import ESTIMATORS, fit, make, refusal, simulated
from tests.scorecard.designs import ALL_AT_ONCE, Design
from tests.scorecard.safeguards import SAFEGUARDS, compare


def prewhitening_of(res, rho=0.0, volatility=None, scales=None):
    with mock.patch.object(Grid, "in_own_order", lambda grid: grid):
        grid = on_grid(res._residuals)
    volatility = np.ones(grid.length) if volatility is None else volatility
    scales = np.ones(grid.n_units) if scales is None else scales
    return Prewhitening(
        grid, SerialCorrelation(rho, np.zeros(3)), volatility, scales, 0.0, np.float64
    )


@pytest.mark.parametrize("estimator", ["heterogeneous", "within", "twoways"])
@pytest.mark.parametrize("missing", [0, 0.2])
def test_the_prewhitening_is_generalised_least_squares(estimator, missing):
    if missing and estimator == "twoways":
        estimator = "pooled"  # with gaps, period effects are removed before the filter
    data, rng = make(6, 12, missing), np.random.default_rng(0)
    volatility, scales = rng.uniform(0.5, 2, 12), rng.uniform(0.5, 2, 6)
    prewhitening = prewhitening_of(fit(data, estimator), 0.6, volatility, scales)
    grid, period = prewhitening.grid, data.year.to_numpy() - 2001
    same_unit = data.id.to_numpy()[:, None] == data.id.to_numpy()
    covariance = same_unit * 0.6 ** np.abs(period[:, None] - period)
    whiten = (
        np.linalg.inv(np.linalg.cholesky(covariance))
        / (volatility[period] * scales[data.id])[:, None]
    )
    design = literal.design(data, "within" if estimator == "pooled" else estimator)
    expected = (
        literal.residual_maker(whiten @ design) @ whiten @ data.y.to_numpy() * scales[data.id]
    )
    found = grid.gather(prewhitening.linear(grid.residuals.copy()))[0]
    by_unit = grid.layout.spread(
        np.sqrt(grid.layout.dot(expected, expected) / grid.layout.dot(found, found))
    )
    assert_allclose(found * by_unit, expected, atol=1e-8)
    assert estimator == "heterogeneous" or np.ptp(by_unit) < 1e-8


def test_the_parts_equal_their_formulas():
    prewhitening = prewhitening_of(from_residuals(np.random.default_rng(0).standard_normal((9, 7))))
    series = prewhitening(prewhitening.grid.residuals.copy())
    z, t = series[:, 0].T, 9
    products = [a @ b for a, b in combinations(z, 2)]
    assert_allclose(parts.Mean(prewhitening)(series), 2 * sum(products))
    assert_allclose(parts.largest(prewhitening, series), max(np.abs(products)) / (t - 1))

    gram, apart = z.T @ z, ~np.eye(t, dtype=bool)
    own = sum(np.outer(row**2, row**2)[apart].sum() for row in z)

    def without_shared_lags(matrix):
        return sum(2 * np.diagonal(matrix, k).var() * (t - k) for k in range(1, t))

    assert_allclose(parts.long_squares(series), without_shared_lags(gram) - own)
    maker = np.eye(t) - 1 / t
    excess = gram.copy()
    variances = np.linalg.solve(maker**2 + 0.02 * np.eye(t), np.diag(excess))
    excess -= maker @ np.diag(variances) @ maker
    products, own_products = parts.Squares(prewhitening)(series)
    # Beside its opposite, the mean is zero, and each counts twice.
    found = parts.about_their_mean([products, -products])[0] / 2 - own_products
    assert_allclose(found, without_shared_lags(excess) - own)


def test_squares_weights_the_lags_at_which_the_filter_meets_changing_volatility():
    rng, t, n = np.random.default_rng(0), 9, 7
    grid = prewhitening_of(from_residuals(rng.standard_normal((t, n)))).grid
    volatility, terms = np.linspace(2, 1, t), np.array([0.0, 0.1, 0.0])
    prewhitenings = [
        Prewhitening(grid, SerialCorrelation(0.0, c), volatility, np.ones(n), 0.0, np.float64)
        for c in (terms, terms * 1e-9)
    ]
    prewhitenings[0].basis = prewhitenings[1].basis
    series = rng.standard_normal((t, 1, n))
    (products, own), (plain, _) = (parts.Squares(one)(series) for one in prewhitenings)
    lags = np.abs(np.subtract.outer(np.arange(t), np.arange(t)))
    weights = np.where(lags == 2, 1 / (1 + n * 0.1**2 * np.log(volatility).var()), lags > 0)
    assert_allclose(products[0], plain[0] * weights)
    assert_allclose(own, sum(np.sum(np.outer(z**2, z**2) * weights**2) for z in series[:, 0].T))


def test_the_draws_mean_is_weighted_by_their_own_volatility_as_far_as_the_datas_is():
    rng = np.random.default_rng(0)
    res = from_residuals(rng.standard_normal((12, 30)) * np.linspace(1, 3, 12)[:, None])
    assert parts.noise_followed(prewhitening_of(res)) == 0
    prewhitening = prewhitening_of(res, volatility=np.linspace(1, 3, 12))
    share, draws = parts.noise_followed(prewhitening), rng.standard_normal((12, 4, 30))
    sizes = (np.sum(draws**2, axis=2, keepdims=True) + 0.1) / prewhitening.expected_squares[
        :, None, None
    ]
    mean = parts.Mean(prewhitening)
    assert 0 < share < 1
    assert_allclose(mean(draws, are_draws=True), mean(draws / sizes ** (share / 2)))


def test_under_a_large_filter_a_mean_that_follows_the_volatility_is_no_factor():
    grid = prewhitening_of(from_residuals(np.random.default_rng(0).standard_normal((12, 30)))).grid
    volatility = np.where(np.arange(12) == 4, 3.0, 1.0)
    series = np.log(volatility)[:, None, None] * np.ones(30)
    small, large = (
        parts.Mean(Prewhitening(grid, serial, volatility, np.ones(30), 0.0, np.float64))(series)[0]
        for serial in (SerialCorrelation(0.5, np.array([0.0, term])) for term in (0.1, -0.8))
    )
    assert small > 10 and large == pytest.approx(0, abs=1e-8)


NULLS = [
    Design(30, 20, "heterogeneous", tuple(ALL_AT_ONCE.items())),
    Design(40, 15, "twoways", (("crisis", 3), ("ar", 1.0), ("missing", 0.2))),
    Design(30, 20, "cce", (("scales", 1), ("ma", 0.8), ("trending", True))),
    Design(30, 20, "ccep", (("garch", True), ("errors", "t5"), ("lagged", 0.5))),
    Design(20, 24, "some time effects", (("seasonal", 0.5),)),
    Design(30, 20, "bare", (("overlap", 3), ("drift", 3))),
]


@pytest.mark.parametrize("design", NULLS, ids=lambda design: design.fit)
@pytest.mark.scorecard
def test_p_values_are_uniform_under_the_null(design):
    rng = np.random.default_rng(0)
    results = [design(rng).dependence_test(19, rng=rng) for _ in range(100)]
    pvalues = np.array([result.pvalue for result in results])
    # Three standard errors of 100 draws.
    assert np.mean(pvalues <= 0.05) <= 0.115
    assert pvalues.mean() == pytest.approx(0.525, abs=0.09)
    assert np.mean([not result.concerns for result in results]) >= 0.9


@pytest.mark.parametrize("estimator", ["cce", "ccep"])
@pytest.mark.scorecard
def test_a_unit_that_dominates_the_averages_is_not_linked_to_the_precise_ones(estimator):
    design, rng = Design(12, 300, estimator, (("scales", 1),)), np.random.default_rng(0)
    statistics = [design(rng).dependence_test(19, rng=rng).statistic for _ in range(10)]
    assert np.mean(statistics) < 1.2


@pytest.mark.parametrize("estimator", ["cce", "ccep"])
def test_averages_that_jump_with_the_gaps_leave_no_dependence_in_a_dynamic_model(estimator):
    options = {"trending": True, "missing": 0.25, "lagged": 0.5, "drift": 0.33}
    design, rng = Design(50, 45, estimator, tuple(options.items())), np.random.default_rng(0)
    statistics = [design(rng).dependence_test(19, rng=rng).statistic for _ in range(8)]
    assert np.mean(statistics) < 1.2


@pytest.mark.parametrize("name", SAFEGUARDS)
@pytest.mark.scorecard
def test_each_safeguard_is_in_use(name):
    safeguard, rng = SAFEGUARDS[name], np.random.default_rng(0)
    draws = (compare(safeguard.removal, [safeguard.design], rng, 19) for _ in range(12))
    assert any(abs(draw["rise in the statistic"]) > 0.1 for draw in draws)


@pytest.mark.scorecard
@pytest.mark.parametrize("name", SAFEGUARDS)
def test_each_safeguard_moves_the_statistic_the_right_way(name):
    safeguard, rng = SAFEGUARDS[name], np.random.default_rng(0)
    draws = pd.DataFrame(
        [compare(safeguard.removal, [safeguard.design], rng, 19) for _ in range(12)]
    )
    assert draws["rise in the statistic"].mean() * (-1 if safeguard.is_for_power else 1) > 0.1


@pytest.mark.parametrize(
    ("options", "part"),
    [
        ({"loadings": (0.2, 0.5)}, "mean"),
        ({"loadings": (-0.8, 0.8)}, "squares"),
        ({"linked_pairs": 2}, "largest"),
    ],
)
def test_the_parts_say_which_kind(options, part):
    result = simulated(50, 40, ar=(0.3, 0.9), scales=1, **options).dependence_test(199, rng=0)
    assert result.parts["statistic"].idxmax() == part
    assert result.pvalue == result.parts["pvalue"].min() == 0.005
    assert result.statistic == result.parts["statistic"].max()
    assert result.at_floor and "<=0.0050" in str(result)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_it_finds_clusters_after_every_estimator(estimator):
    data, rng = make(30, 30, missing=0.1, factor=0), np.random.default_rng(1)
    data["y"] += rng.standard_normal((6, 30))[data.id % 6, data.year - 2001]
    # By default, interactive effects would take the clusters out as factors.
    options = {"n_factors": 1} if estimator == "interactive" else {}
    result = fit(data).model.fit(estimator, **options).dependence_test(99, rng=0)
    assert result.pvalue == 0.01 and not result.concerns
    assert result.mean_abs_corr > result.chance_mean_abs_corr
    assert np.isnan(result.parts.loc["mean", "pvalue"]) == (
        estimator in ("twoways", "cce", "ccep", "interactive")
    )


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_row_order_and_scale_change_nothing(panel, estimator):
    changed = panel.sample(frac=1, random_state=0).assign(
        y=lambda d: 1e12 * d.y, x1=lambda d: d.x1 / 1e9
    )
    # With gaps, factors that are not there leave least squares without a unique minimum.
    options = {"n_factors": 1} if estimator == "interactive" else {}
    fits = (fit(data).model.fit(estimator, **options) for data in (changed, panel))
    found, expected = (one.dependence_test(99, rng=0) for one in fits)
    assert found.pvalue == expected.pvalue
    assert found.statistic == pytest.approx(expected.statistic, rel=1e-3)  # single precision


@pytest.mark.parametrize("missing", [0, 0.1])
def test_a_long_panel(missing):
    null, linked = (
        simulated(8, 400, "twoways", overlap=5, missing=missing, linked_pairs=k) for k in (0, 1)
    )
    assert null.dependence_test(99, rng=0).pvalue > 0.01 == linked.dependence_test(99, rng=0).pvalue


def test_largest_is_left_out_of_a_large_panel():
    result = simulated(600, 8, "within").dependence_test(19, rng=0)
    assert result.parts["pvalue"].isna().tolist() == [False, False, True]
    assert "does not search single pairs above 500 units" in " ".join(result.notes)


@pytest.mark.parametrize(
    ("n", "t", "estimator"), [(40, 5, "cce"), (40, 4, "within"), (3, 40, "twoways")]
)
def test_too_few_to_simulate_is_refused(n, t, estimator):
    with pytest.raises(PanelDataError, match=r'Too few degrees.*cd_test\("signflip"\)'):
        simulated(n, t, estimator).dependence_test(39, rng=0)


def test_a_faint_departure_among_very_many_units_is_ambiguous():
    rng = np.random.default_rng(0)
    table, path = rng.standard_normal((8, 20_000)), np.array([1, -1, -1, 1, 1, 1, -1, -1.0])
    data = simulation.parts.long_table(
        y=(table + 0.17 * np.outer(path, rng.standard_normal(20_000))).T
    )
    res = fit(data.rename(columns={"entity": "id", "time": "year"}), "twoways", "y ~ 1")
    assert refusal(res.dependence_test, 39, rng=0) == Cause.AMBIGUOUS.short


def test_bare_residuals_reveal_shared_regressors():
    pvalues = []
    for seed in range(20):
        data = simulation.error_panel(150, 12, rng=seed)
        res = fit(
            data.rename(columns={"entity": "id", "time": "year"}),
            formula="y ~ trend() + np.sin(year)",
        )
        pvalues.append(
            from_residuals(res.resid, "entity", "time", data=data).dependence_test(39, rng=0).pvalue
        )
    assert np.mean(np.array(pvalues) <= 0.05) <= 0.2
