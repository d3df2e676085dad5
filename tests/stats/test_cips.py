from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

from panelcd import (
    PanelDataError,
    PanelRegression,
    PanelWarning,
    cips_test,
    dependence_table,
    from_residuals,
    simulation,
)
from panelcd.null_model.grid import Grid
from panelcd.stats.unit_root import draws, dynamics, regressions
from tests.panels import fit, make, real, simulated, wide
from tests.scorecard.workflow import factor_unit_roots, residual_unit_roots, unit_roots


def literal_ratios(table, lags, trend):
    mean_change = table.diff().mean(axis=1)
    mean = mean_change.fillna(table.iloc[0].mean()).cumsum()
    ratios = []
    for _, y in table.items():
        columns = [
            y.diff(),
            y.shift(),
            mean.shift(),
            *(mean_change.shift(k) for k in range(lags + 1)),
        ]
        columns += [y.diff().shift(k) for k in range(1, lags + 1)]
        columns += [
            pd.Series(np.arange(len(y)) ** p, y.index) for p in range(len(trend.strip("n")))
        ]
        rows = pd.concat(columns, axis=1).dropna().to_numpy()
        ratios.append(sm.OLS(rows[:, 0], rows[:, 1:]).fit().tvalues[0])
    return np.array(ratios)


@pytest.mark.parametrize("missing", [0, 0.05])
@pytest.mark.parametrize(("lags", "trend"), [(0, "n"), (1, "c"), (2, "ct")])
def test_it_equals_its_regressions(missing, lags, trend):
    data = make(8, 50, missing)
    table = wide(data, data.y)
    expected = literal_ratios(table, lags, trend)
    result = cips_test(table, lags=lags, trend=trend, reps=19)
    assert_allclose(result.unit_statistics, expected)
    assert_allclose(result.statistic, expected.mean())


@pytest.mark.parametrize(
    ("trend", "lags", "expected"),
    [
        ("c", 1, -0.928876399574),
        ("c", 2, -0.707686833904),
        ("ct", 1, -0.774720881619),
        ("ct", 2, -0.615994340594),
    ],
)
def test_it_equals_plm(trend, lags, expected):
    """The figures are those of cipstest in plm 2.6.2."""
    data = real("munnell").assign(y=lambda d: np.log(d.GSP))
    result = cips_test("y", "STATE", "YR", data=data, lags=lags, trend=trend, reps=19)
    assert_allclose(result.statistic, expected, 1e-6)


@pytest.mark.parametrize(("n", "t", "plm_pvalue"), [(50, 30, 0.020), (20, 50, 0.05)])
def test_the_null_agrees_with_the_tables_that_plm_interpolates(n, t, plm_pvalue):
    table = np.random.default_rng(0).standard_normal((t, n))
    draws = cips_test(table, lags=0, reps=3999).null_distribution
    assert np.mean(draws <= -2.2) == pytest.approx(plm_pvalue, abs=0.012)


@pytest.mark.parametrize("missing", [0, 0.3])
@pytest.mark.scorecard
def test_size_of_the_papers_null_under_a_factor(missing):
    rng = np.random.default_rng(0)
    draws = pd.DataFrame(
        [unit_roots(15, 25, 0, missing, "c", rng, lags=0) for _ in range(400)], dtype=float
    )
    assert draws["size"].mean() == pytest.approx(0.05, abs=0.033)
    assert not draws["refused"].any()


@pytest.mark.parametrize("missing", [0, 0.3])
@pytest.mark.scorecard
def test_our_null_is_conservative_under_a_factor_and_keeps_power(missing):
    rng = np.random.default_rng(0)
    draws = pd.DataFrame(
        [unit_roots(15, 25, 0, missing, "c", rng) for _ in range(400)], dtype=float
    )
    assert draws["size"].mean() <= 0.05
    assert draws["refused"].mean() < 0.02
    assert draws["power"].fillna(0).mean() > 1 / 3  # a refusal is no rejection


def test_truncation_and_power():
    table = np.random.default_rng(0).standard_normal((80, 10))
    plain, truncated = (cips_test(table, lags=0, truncated=t, reps=99) for t in (False, True))
    assert plain.unit_statistics.min() < -6.19
    assert_allclose(truncated.unit_statistics, plain.unit_statistics.clip(-6.19, 2.61))
    assert plain.pvalue == truncated.pvalue == 0.01
    assert cips_test(table, lags=0, reps=99) == plain


@pytest.mark.parametrize(("ar", "lags"), [(0.0, 0), (0.6, 1)])
def test_aic_finds_the_lags(ar, lags):
    steps = simulation.parts.arma(np.random.default_rng(0).standard_normal((30, 60)), ar)
    assert cips_test(steps.cumsum(axis=1).T, reps=19).lags == lags


def test_residuals_have_a_null_of_their_own():
    res = simulated(30, 30, ar=1.0, trending=True)
    own = res.cips_test(0, reps=199)
    bare = cips_test(res.resid.to_numpy().reshape(30, 30).T, lags=0, reps=199)
    assert own.statistic == pytest.approx(bare.statistic)
    assert own.critical_values["5%"] < bare.critical_values["5%"] - 0.2
    assert "not of a regression's residuals" in " ".join(bare.notes)


def test_short_panels_and_short_units():
    with pytest.raises(PanelDataError, match="at least 11 consecutive periods"):
        cips_test("y", "id", "year", data=make(t=10), lags=1)
    data = make().query("id > 0 or year < 2006")
    with pytest.warns(PanelWarning, match="1 unit too short.*: 0"):
        assert cips_test("y", "id", "year", data=data, reps=19).n_entities == 11


@pytest.mark.parametrize(
    ("estimator", "options"),
    [
        (None, {"drift": 1}),
        (None, {"n_factors": 3}),
        ("twoways", {"n_factors": 2}),
        ("cce", {"ma": -0.7}),
    ],
    ids=["common growth", "further factors", "factor after time effects", "noise after CCE"],
)
def test_what_lowers_every_t_ratio_is_no_sign_of_stationarity(estimator, options):
    rng = np.random.default_rng(0)
    draws = pd.DataFrame(
        [factor_unit_roots(estimator, 40, 20, rng, **options) for _ in range(8)], dtype=float
    )
    assert draws["size"].sum() <= 1
    assert draws["refused"].sum() <= 2


def own_null(table, n_trends=1, averages=True):
    """Give the plain null for a table of periods by units, and the table's levels."""
    residuals = from_residuals(table)._residuals
    layout, values = residuals.layout, residuals.values
    nothing = np.empty((0, layout.n_rows))
    model = regressions.Regressions(Grid(layout, values, nothing, nothing), n_trends, averages, 0)
    usable = np.ones(layout.n_units, bool)
    return draws.NullDraws(model, None, usable, (-np.inf, np.inf), 5), values[None]


def test_the_draws_keep_the_common_path_and_the_correlations():
    rng = np.random.default_rng(0)
    second = np.outer(rng.standard_normal(60), np.tile([1, -1], 10))
    table = (2 + second + rng.standard_normal((60, 20))).cumsum(axis=0)
    null, levels = own_null(table)
    drawn = null.with_common_path(levels).with_own_tails(levels).levels(50, rng).reshape(50, 20, 60)
    changes = np.diff(drawn)
    assert np.abs(changes.mean(axis=1) - np.diff(table.mean(axis=1))).mean() < 0.03
    found = np.mean([np.corrcoef(one) for one in changes], axis=0)
    assert_allclose(found, np.corrcoef(np.diff(table.T)), atol=0.12)


def test_one_units_jump_stays_out_of_the_common_path():
    steps = 1 + np.random.default_rng(0).standard_normal((40, 20))
    jumping = steps.copy()
    jumping[20, 0] += 500
    paths = []
    for one in (steps, jumping):
        null, levels = own_null(one.cumsum(axis=0))
        paths.append(np.diff(null.with_common_path(levels).common.reshape(20, 40)))
    assert_allclose(*paths, atol=0.35)


def test_without_a_constant_the_draws_keep_each_units_level():
    rng = np.random.default_rng(0)
    table = rng.normal(30, 10, 15) + rng.standard_normal((25, 15)).cumsum(axis=0)
    null, levels = own_null(table, n_trends=0)
    drawn = null.with_common_path(levels).with_own_tails(levels).levels(1, rng)
    assert_allclose(drawn.reshape(15, 25).mean(axis=1), table.mean(axis=0))


@pytest.mark.parametrize("missing", [0, 0.1])
@pytest.mark.parametrize("n_trends", [1, 2])
def test_the_shared_noise_is_estimated(n_trends, missing):
    rng, found = np.random.default_rng(0), []
    for _ in range(3):
        shocks = rng.standard_normal((41, 60))
        steps = shocks[1:] - 0.6 * shocks[:-1] + (n_trends - 1) * rng.standard_normal(60)
        table = np.where(rng.random(steps.shape) < missing, np.nan, steps.cumsum(axis=0))
        found.append(dynamics._shared_dynamics(*own_null(table, n_trends)).undone)
    # Now and then the lags fit better, and stand for the same noise.
    assert np.median(found) == pytest.approx(0.6, abs=0.06)


@pytest.mark.parametrize("ar", [-0.5, 0.5])
def test_autoregressive_changes_get_their_lags(ar):
    steps = simulation.parts.arma(np.random.default_rng(0).standard_normal((60, 80)), ar)
    found = dynamics._shared_dynamics(*own_null(steps[:, 20:].cumsum(axis=1).T))
    assert found.undone == 0
    assert found.short_run[0] == pytest.approx(ar, abs=0.06)
    assert_allclose(found.short_run[1:], 0, atol=0.06)


def test_a_stationary_autoregression_is_not_taken_for_noise():
    levels = simulation.parts.arma(np.random.default_rng(0).standard_normal((30, 60)), 0.4)
    found = dynamics._shared_dynamics(*own_null(levels[:, 30:].T))
    assert (found.undone, found.short_run) == (0, ())


def test_white_noise_with_a_faint_random_walk_counts_as_stationary():
    rng = np.random.default_rng(0)
    table = rng.standard_normal((60, 40)) + 0.13 * rng.standard_normal((60, 40)).cumsum(axis=0)
    assert cips_test(table, reps=39).pvalue == 0.025


def test_much_noise_in_the_null_is_explained():
    rng = np.random.default_rng(0)
    walks = rng.standard_normal((30, 30)).cumsum(axis=0)
    plain, noisy = (cips_test(walks + size * rng.normal(size=(30, 30)), reps=39) for size in (0, 3))
    assert ["under noise" in " ".join(one.notes) for one in (plain, noisy)] == [False, True]


@pytest.mark.parametrize(("ar", "ma"), [(0.5, 0), (0, -0.5)])
@pytest.mark.scorecard
def test_the_null_of_residuals_has_their_short_run_dynamics(ar, ma):
    rng = np.random.default_rng(0)
    draws = pd.DataFrame(
        [residual_unit_roots("within", ar, ma, rng, n=30, t=30) for _ in range(30)]
    )
    assert draws["size"].mean() <= 0.15
    assert draws["power"].mean() > 0.2


@pytest.mark.scorecard
def test_the_null_of_a_variable_has_its_short_run_dynamics():
    rng = np.random.default_rng(0)
    undone = [unit_roots(50, 30, 0, 0, "c", rng, ma=-0.4)["size"] for _ in range(8)]
    with_momentum = [unit_roots(50, 30, 0.4, 0, "c", rng)["power"] for _ in range(8)]
    assert sum(undone) <= 3 < np.nansum(with_momentum)  # a refusal is no rejection


def test_a_random_walk_under_much_noise_is_a_unit_root():
    rng = np.random.default_rng(0)
    draws = pd.DataFrame([unit_roots(50, 30, 0, 0, "c", rng, ma=-0.8) for _ in range(5)])
    assert draws["size"].sum() <= 1


def test_the_noise_that_a_short_fit_hides_is_allowed_for():
    rng = np.random.default_rng(0)
    draws = [residual_unit_roots("ccep", 0, -0.4, rng, n=30, t=12)["size"] for _ in range(8)]
    assert np.nansum(draws) <= 1


def test_unequal_noise_is_no_sign_of_stationarity():
    rng = np.random.default_rng(0)
    draws = pd.DataFrame(
        [unit_roots(40, 30, 0, 0, "c", rng, unequal=(-0.5, 0.5)) for _ in range(10)]
    )
    assert draws["size"].sum() <= 1
    assert 0 < draws["refused"].sum() < 7


def test_each_unit_gets_its_own_noise():
    shocks = np.random.default_rng(0).standard_normal((40, 201))
    shares = np.repeat([0.5, -0.5], 20)[:, None]
    walks = (shocks[:, 1:] - shares * shocks[:, :-1]).cumsum(axis=1)
    found = dynamics.with_own_dynamics(*own_null(walks.T, averages=False)).undone
    assert_allclose(np.median(found.reshape(2, 20), axis=1), [0.5, -0.5], atol=0.12)


def test_the_shocks_behind_a_moving_average_are_recovered():
    shocks = np.random.default_rng(0).standard_normal((30, 1, 20))
    changes = shocks.copy()
    changes[1:] -= 0.6 * shocks[:-1]
    null, _ = own_null(shocks[:, 0])
    assert_allclose(replace(null, undone=0.6).shocks_behind(changes), shocks)


def test_a_factor_with_momentum_is_no_noise_of_the_units():
    rng = np.random.default_rng(0)
    factor = 3 * simulation.parts.arma(rng.standard_normal((1, 200)), 0.8)
    steps = rng.uniform(0.5, 1.5, (40, 1)) * factor + rng.standard_normal((40, 200))
    excess = dynamics._excess_noise(*own_null(steps.cumsum(axis=1).T))
    assert excess.mean() == pytest.approx(0, abs=0.04)


def test_the_draws_undo_their_share_of_each_shock():
    null, _ = own_null(np.random.default_rng(0).standard_normal((30, 20)))
    drawn = replace(null, undone=0.5).levels(200, np.random.default_rng(0))
    changes = np.diff(drawn.reshape(-1, 30))
    autocovariances = [np.mean(changes[:, k:] * changes[:, : 29 - k]) for k in range(3)]
    assert_allclose(autocovariances, [1.25, -0.5, 0], atol=0.02)


def test_white_noise_is_no_unit_root_and_low_power_is_noted():
    assert simulated(30, 25, "cce", trending=True).cips_test(reps=99).pvalue == 0.01
    result = simulated(10, 14, "cce", ar=1.0, trending=True).cips_test(reps=99)
    assert "little power" in " ".join(result.notes)


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_units_that_stop_changing_do_not_upset_the_null():
    data = simulation.error_panel(20, 25, ar=1.0, rng=0).assign(x=lambda d: 1.0 * (d.time > 1))
    stops = (data.entity < 3) & (data.time > 1)
    data["y"] = data.y.mask(stops, 0.0)
    res = PanelRegression.from_formula("y ~ x", data, "entity", "time").fit("within")
    assert 0.05 < res.cips_test(2, reps=39).pvalue < 1


def test_expressions_and_a_variable_that_the_units_share():
    data = simulation.error_panel(10, 25, ar=1.0, rng=0)
    data = data.assign(dy=data.groupby("entity").y.diff(), oil=np.sin(data.time), **{"a-b": data.x})
    options = {"entity": "entity", "time": "time", "data": data, "reps": 19, "rng": 0}
    assert cips_test("diff(y)", **options).statistic == cips_test("dy", **options).statistic
    table = dependence_table(["diff(y)", "dy", "a-b", "2 * x"], **options).to_frame()
    assert_allclose(table["cd"].iloc[::2], table["cd"].iloc[1::2])
    with pytest.raises(PanelDataError, match="share this variable"):
        cips_test("oil", **options)


def test_two_periods_are_too_few_and_two_nulls_are_explained():
    with pytest.raises(PanelDataError, match="consecutive periods"):
        cips_test("y", "id", "year", data=make(40, 2))
    chosen, given = (cips_test("y", "id", "year", data=make(), lags=k, reps=39) for k in ("aic", 0))
    assert ["another p-value" in " ".join(one.notes) for one in (chosen, given)] == [True, False]


@pytest.mark.parametrize(
    ("trend", "bounds"), [("n", (-6.12, 4.16)), ("c", (-6.19, 2.61)), ("ct", (-6.42, 1.70))]
)
def test_the_truncated_ratios_stop_at_the_papers_bounds(trend, bounds):
    table = np.random.default_rng(0).standard_normal((120, 60))
    explosive = 1.05 ** np.arange(120)
    table[:, :2] = 0.01 * table[:, :2] + np.c_[explosive, -explosive]  # among white noise
    found = cips_test(table, lags=0, trend=trend, truncated=True, reps=19).unit_statistics
    assert (found.min(), found.max()) == bounds


def test_two_units_are_enough():
    data = make(2, 40)
    table = wide(data, data.y)
    assert_allclose(
        cips_test(table, lags=1, reps=19).unit_statistics, literal_ratios(table, 1, "c")
    )


def test_units_that_enter_and_leave_equal_their_regressions(monkeypatch):
    monkeypatch.setattr("panelcd.stats.unit_root.regressions.CHUNK_ROWS", 80)
    data = make(12, 50, 0.03).query("2 * id <= year - 2001 < 25 + 3 * id")
    table = wide(data, data.y)
    result = cips_test(table, lags=1, trend="ct", reps=19)
    assert_allclose(result.unit_statistics, literal_ratios(table, 1, "ct"))


def test_wide_panels_draw_the_same_walks(monkeypatch):
    data = simulation.error_panel(10, 30, ar=0.9, missing=0.1, rng=0)
    draws = []
    for wide_from in (0, 10**9):
        monkeypatch.setattr("panelcd.stats.unit_root.draws._WIDE", wide_from)
        draws.append(cips_test("y", "entity", "time", data=data, reps=19).null_distribution)
    assert_allclose(*draws)


def test_only_a_fit_without_period_means_is_said_to_lack_them():
    for estimator in ("within", "twoways"):
        notes = fit(make(), estimator).cips_test(0, reps=19).notes
        assert any("period means are gone" in note for note in notes) == (estimator == "twoways")


@pytest.mark.parametrize("trend", ["n", "c", "ct"])
@pytest.mark.parametrize("staggered", [False, True])
def test_the_draws_quicker_regressions_change_nothing(staggered, trend, monkeypatch):
    data = make(30, 60)
    data = data[(data.year - 2001 - data.id).between(0, 29) | (not staggered)]
    quick = cips_test("y", "id", "year", data=data, lags=1, trend=trend, reps=19, rng=0)
    monkeypatch.setattr(regressions, "_by_products", regressions._by_projection)
    exact = cips_test("y", "id", "year", data=data, lags=1, trend=trend, reps=19, rng=0)
    assert_allclose(quick.null_distribution, exact.null_distribution, rtol=1e-8)


@pytest.mark.parametrize(("trend", "short_run"), [("n", ()), ("n", (0.5,)), ("c", (-0.4, -0.2))])
def test_walks_from_each_units_entry_have_the_same_null(trend, short_run, monkeypatch):
    data = make(30, 60)
    res = fit(data[(data.year - 2001 - data.id).between(0, 29)], "pooled")
    # Tuning would add the noise of each version's own pilot.
    monkeypatch.setattr(
        "panelcd.stats.unit_root.with_own_dynamics",
        lambda null, _: replace(null, short_run=short_run),
    )
    short = res.cips_test(0, trend=trend, reps=400, rng=0).null_distribution
    monkeypatch.setattr(draws, "_SHORT_SPANS", 0)
    whole = res.cips_test(0, trend=trend, reps=400, rng=1).null_distribution
    assert stats.ks_2samp(short, whole).pvalue > 0.01


@pytest.mark.parametrize("lags", ["aic", 1])
def test_one_step_in_one_unit_does_not_reject_the_unit_roots(lags):
    pvalues = []
    for seed in range(12):
        steps = np.random.default_rng(seed).standard_normal((30, 20))
        steps[20, 0] += 500
        pvalues.append(cips_test(steps.cumsum(axis=0), lags=lags, reps=39).pvalue)
    assert np.sum(np.array(pvalues) <= 0.05) <= 2


def test_a_jump_in_the_first_change_stays_in_a_null_with_dynamics():
    steps = np.random.default_rng(0).standard_normal((30, 20))
    steps[1, 0] = 100
    null, levels = own_null(steps.cumsum(axis=0))
    shocks = replace(null, short_run=(0.1,)).with_own_tails(levels).shocks
    assert shocks[1] == np.nanmax(shocks) > 5


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_level_that_dwarfs_the_changes_leaves_the_null_whole():
    walks = np.random.default_rng(0).standard_normal((25, 12)).cumsum(axis=0)
    usual, dwarfed = (cips_test(walks + level, trend="n", reps=99) for level in (1e4, 1e8))
    assert_allclose(dwarfed.null_distribution, usual.null_distribution, atol=0.01)


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_yearly_values_that_are_repeated_in_each_quarter_are_still_unit_roots():
    years = np.random.default_rng(0).standard_normal((10, 12)).cumsum(axis=0)
    assert cips_test(np.repeat(years, 4, axis=0), reps=59).pvalue > 0.05
