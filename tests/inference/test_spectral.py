"""The spectral standard error: its formula, its properties, its size and each safeguard."""

import pickle
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.iolib.summary2 import summary_col

from panelcd import (
    Cause,
    PanelDataError,
    PanelRegression,
    Remedy,
    from_results,
    simulation,
)
from panelcd.estimators import catalogue
from panelcd.inference import spectral
from panelcd.inference.spectral import bands, cosines
from panelcd.simulation.parts import arma, long_table
from tests import panels
from tests.scorecard.interval_designs import SLOPE, IntervalDesign

PERSISTENT = {"ar_x": (0.8, 0.8), "ar_u": (0.8, 0.8)}


def fit(data, estimator, formula="y ~ x", cov_type="spectral", **options):
    model = PanelRegression.from_formula(formula, data, "entity", "time")
    n_factors = 2 if estimator == "interactive" else None
    return model.fit(estimator, cov_type=cov_type, n_factors=n_factors, **options)


def literal(y, x):
    """The manual's steps for a balanced within fit with one regressor, in loops."""
    n, t = y.shape
    y, x = (z - z.mean(axis=1, keepdims=True) for z in (y, x))
    slope = np.sum(x * y) / np.sum(x * x)
    w, u = x / np.sum(x * x), y - slope * x
    without = [np.sum(np.delete(x * y, i, 0)) / np.sum(np.delete(x * x, i, 0)) for i in range(n)]
    jackknife = (n - 1) / n * sum((one - slope) ** 2 for one in without)

    basis = np.cos(np.pi * np.outer(np.arange(t) + 0.5, np.arange(t)) / t)
    basis /= np.linalg.norm(basis, axis=0)
    a, b, shapes = w @ basis, u @ basis, bands._shapes(t)
    size = np.sum(a**2, axis=0)
    everyone, own, near, left = np.zeros((4, t, t))
    for k, m in product(range(t), repeat=2):
        everyone[k, m], own[k, m] = (a[:, k] @ b[:, m]) ** 2, a[:, k] ** 2 @ b[:, m] ** 2
        near[k, m] = np.exp(-abs(k - m) / (3 + k / 2)) * (k != m)
        lost = (a[:, k] @ a[:, m]) ** 2 / size.sum() / max(size[k], 1e-300)
        left[k, m] = max(1 - lost, 0.01) * (m > 0)
    near /= np.sum(near * left, axis=1, keepdims=True)

    def carried(squares, shape):
        return sum(near[k, m] * squares[k, m] * shape[k] / shape[m] for k, m in np.ndindex(t, t))

    def misfits(power, counts):
        return np.array(
            [counts.sum() * np.log(sum(power / s)) + counts @ np.log(s) for s in shapes]
        )

    pooled = shapes[misfits(own.sum(axis=0), size @ left / size.sum()).argmin()]
    misfit = misfits(pooled @ everyone, (size * pooled) @ left / (size @ pooled))
    whitened = (a.T @ b) * np.sqrt(np.outer(pooled, 1 / shapes[misfit.argmin()]))
    pairs = [(p, q) for p in whitened.T for q in whitened.T if p is not q and (p != q).any()]
    series = sum((p @ p) * (q @ q) for p, q in pairs) / sum((p @ q) ** 2 for p, q in pairs)
    chances = np.exp(-series * (misfit - misfit.min()) / 2)
    chances /= chances.sum()
    variances = np.array([carried(everyone, shape) for shape in shapes])
    alone = carried(own, pooled)
    scaling = np.clip(jackknife / alone, 1, 2)
    between = scaling * max(1 / np.sum(chances / variances) - alone, 0)

    shares = (size * np.exp(chances @ np.log(shapes))) @ (near * left)
    noise = 2 * np.sum(shares**2) / shares.sum() ** 2 / series
    noise += np.cov(np.log(variances), aweights=chances, ddof=0)
    units = min(n - 1, np.sum(w**2) ** 2 / np.sum(np.sum(w**2, axis=1) ** 2))
    share = min((between + scaling * alone / np.sqrt(2)) / (jackknife + between), 1)
    df = min(1 + 1 / (1 / units + share**2 * noise / 2), units)

    rho = max(2 * np.sum(w[:, 1:] * w[:, :-1]) / np.sum(w[:, 1:] ** 2 + w[:, :-1] ** 2), 0)
    by_period = 0.0
    for s in range(t):
        shock = w[:, s] - rho * w[:, s - 1] * (s > 0)
        scores = shock * (u[:, s:] @ rho ** np.arange(t - s))
        by_period += scores.sum() ** 2 - scores @ scores
    return slope, jackknife, jackknife + max(between, by_period), df


@pytest.mark.parametrize("options", [{}, PERSISTENT, {"crisis": 5, "scales": 1}, {"links": "none"}])
def test_it_equals_the_literal_formula(options):
    design = replace(IntervalDesign(14, 12, "within", "factor"), **options)
    drawn = design.variables(np.random.default_rng(0))
    slope, jackknife, variance, df = literal(**drawn)
    row = fit(long_table(**drawn), "within").intervals().to_frame().loc["x"]
    expected = [slope, variance**0.5, df, (variance / jackknife) ** 0.5]
    assert_allclose(row[["coef", "std_err", "df", "inflation"]], expected, rtol=1e-8)


@pytest.fixture(scope="module")
def ragged():
    design = IntervalDesign(20, 24, "within", "factor", missing=0.1, control=True, **PERSISTENT)
    return design.data(np.random.default_rng(1))


@pytest.mark.parametrize("estimator", panels.ESTIMATORS)
def test_every_figure_follows_it(ragged, estimator):
    res = fit(ragged, estimator, "y ~ lag(y) + x + z")
    table = fit(ragged, estimator, "y ~ lag(y) + x + z", None).intervals(0.1).to_frame()
    assert_allclose(res.bse, table["std_err"])
    assert_allclose(res.bse**2, np.diag(res.cov_params()))
    assert np.linalg.eigvalsh(res.cov_params()).min() > 0
    assert_allclose(res.conf_int(0.1), table[["lower", "upper"]])
    assert_allclose(res.pvalues, 2 * stats.t.sf(np.abs(res.tvalues), table["df"]))
    assert_allclose([res.t_test("x").pvalue, res.wald_test("x").pvalue], res.pvalues["x"])
    assert_allclose(res.t_test("x, z").pvalue, res.pvalues[["x", "z"]])
    assert res.wald_test("x, z").pvalue == pytest.approx(res.wald_test("x + z, x - 2 * z").pvalue)
    assert f"({res.bse['x']:.4f})" in str(summary_col([res]))
    assert "spectral" in str(res.summary())
    ours, usual = (
        fit(ragged, estimator, "y ~ lag(y) + x + z", kind).long_run()
        for kind in ("spectral", catalogue.ESTIMATORS[estimator].conventional)
    )
    assert_allclose(ours["params"], usual["params"])
    gradient = res.params["x"] / (1 - res.params["lag(y)"]) ** 2, 1 / (1 - res.params["lag(y)"])
    along = res.t_test(pd.Series(gradient, ["lag(y)", "x"])).sd
    assert (ours["bse"] != usual["bse"]).any()
    assert np.isclose(ours.loc["x", "bse"], along) or estimator in ("heterogeneous", "cce")


@pytest.mark.parametrize("estimator", ["within", "heterogeneous"])
def test_a_long_run_without_the_responses_lag_is_a_sum(ragged, estimator):
    effect = fit(ragged, estimator, "y ~ x + lag(x)").long_run().loc["x"]
    direct = fit(ragged, estimator, "y ~ x + diff(x)")
    assert effect["params"] == pytest.approx(direct.params["x"])
    assert effect["bse"] == pytest.approx(direct.bse["x"], rel=0.15)


@pytest.mark.parametrize("estimator", panels.ESTIMATORS)
def test_order_labels_and_scale_play_no_part(ragged, estimator):
    plain = fit(ragged, estimator, "y ~ x + z").intervals().to_frame()
    other = ragged.sample(frac=1, random_state=0)
    other = other.assign(
        entity=-other.entity, time=5 * other.time, y=1e6 * other.y, x=other.x / 1e3
    )
    moved = fit(other, estimator, "y ~ z + x").intervals().to_frame()
    assert moved.loc["x", "std_err"] == pytest.approx(1e9 * plain.loc["x", "std_err"])
    assert_allclose(moved.loc[["x", "z"], "df"], plain.loc[["x", "z"], "df"], rtol=1e-6)


@pytest.mark.parametrize("estimator", ["pooled", "heterogeneous"])
def test_a_constant_may_stand_anywhere(ragged, estimator):
    exog = ragged[["x"]].assign(two=2.0)
    res = PanelRegression(ragged.y, exog, ragged.entity, ragged.time).fit(
        estimator, cov_type="spectral"
    )
    assert_allclose(res.bse, fit(ragged, estimator).bse[["x", "Intercept"]] / [1, 2])


@pytest.mark.parametrize("estimator", ["heterogeneous", "cce"])
def test_the_part_without_dependence_is_the_mean_group_error(ragged, estimator):
    table = fit(ragged, estimator, "y ~ x + z", "mean_group").intervals().to_frame()
    assert_allclose(table["std_err"] / table["inflation"], table["reported_std_err"])


def test_a_mean_group_counts_units_of_any_size_alike():
    data = simulation.error_panel(30, 25, rng=0)
    sizes = np.exp(data.entity / 3)
    plain, scaled = (
        fit(table, "heterogeneous")
        for table in (data, data.assign(x=data.x * sizes, y=data.y * sizes))
    )
    assert not scaled.concerns
    assert_allclose(scaled.conf_int().loc["x"], plain.conf_int().loc["x"], rtol=1e-3)


def study(design, draws):
    """Give each draw's error, standard error and half-width."""
    rng, rows = np.random.default_rng(0), []
    for _ in range(draws):
        res = fit(design.data(rng), design.fit)
        rows.append(
            (res.params["x"] - SLOPE, res.bse["x"], res.conf_int()[1]["x"] - res.params["x"])
        )
    return np.array(rows).T


@pytest.mark.parametrize(
    "design",
    [
        IntervalDesign(30, 30, "within", "factor", scales=0.5, **PERSISTENT),
        IntervalDesign(40, 25, "twoways", "regions", missing=0.1, regressor="staggered"),
        IntervalDesign(30, 30, "cce", "factor and regions", slopes=0.2, **PERSISTENT),
        IntervalDesign(20, 40, "within", "factor", regressor="shared", **PERSISTENT),
        IntervalDesign(12, 250, "twoways", "regions", **PERSISTENT),
        IntervalDesign(15, 400, "pooled", "factor"),
    ],
    ids=lambda design: f"{design.fit}-{design.regressor}",
)
@pytest.mark.scorecard
def test_size_and_width_under_the_null(design):
    error, _, margin = study(design, 120)
    assert np.mean(np.abs(error) > margin) <= 0.1
    assert np.median(margin) < 1.6 * np.quantile(np.abs(error), 0.95)


def _without_cycles(n_periods, shapes=bands._shapes):
    return np.delete(shapes(n_periods), slice(10, 16), axis=0)


def _without_noise(n_periods, shapes=bands._shapes):
    return shapes(n_periods)[:-1]


# What is taken out, and a design on which the standard errors then stray from the true spread.
SAFEGUARDS = {
    "clustering by period": (
        (spectral, "_between_units_by_period", lambda *_: 0.0),
        IntervalDesign(60, 40, "within", "factor", crisis=8),
    ),
    "scaling": (
        (spectral, "_MOST_SCALING", 1.0),
        IntervalDesign(60, 25, "within", "factor", crisis=4, **PERSISTENT),
    ),
    "the cap on scaling": (
        (spectral, "_MOST_SCALING", np.inf),
        IntervalDesign(40, 60, "within", "factor", slopes=2, ar_x=(0.8, 0.8)),
    ),
    "gaps": (
        (cosines, "_gap_factors", lambda *_: (1.0, 1.0)),
        IntervalDesign(60, 40, "within", "factor", missing=0.6),
    ),
    "what the fit took": (
        (cosines.Cosines, "left_by_fit", lambda _, __, a: np.ones((len(a.T),) * 2)),
        IntervalDesign(30, 12, "within", "factor", 3, ar_x=(1, 1), ar_u=(1, 1)),
    ),
    "cycles": (
        (bands, "_shapes", _without_cycles),
        IntervalDesign(
            40,
            30,
            "within",
            "factor",
            ar_x=(1, 1),
            ar_u=(1, 1),
            regressor="one date",
            momentum="cycles",
        ),
    ),
    "a walk under noise": (
        (bands, "_shapes", _without_noise),
        IntervalDesign(40, 60, "twoways", "regions", 0.4, ar_x=(1, 1), ar_u=(0, 1)),
    ),
}


@pytest.mark.parametrize("name", SAFEGUARDS)
def test_each_safeguard_is_in_use(name, monkeypatch):
    removal, design = SAFEGUARDS[name]
    ours = study(design, 8)[1]
    monkeypatch.setattr(*removal)
    assert study(design, 8)[1] != pytest.approx(ours, rel=0.01)


@pytest.mark.scorecard
@pytest.mark.parametrize("name", SAFEGUARDS)
def test_a_safeguard_brings_the_errors_nearer_the_truth(name, monkeypatch):
    removal, design = SAFEGUARDS[name]
    error, ours, _ = study(design, 60)
    monkeypatch.setattr(*removal)
    without = study(design, 60)[1]
    off, off_without = (abs(np.log(np.mean(one**2) / np.mean(error**2))) for one in (ours, without))
    assert off < off_without - 0.03


def test_a_lagged_response_does_not_pass_for_dependence():
    panels_drawn = (simulation.error_panel(80, 30, lagged=0.8, rng=seed) for seed in range(9))
    tables = [fit(data, "within", "y ~ lag(y) + x").intervals().to_frame() for data in panels_drawn]
    assert np.median([table.loc["lag(y)", "inflation"] for table in tables]) < 1.25
    linked = simulation.error_panel(80, 30, lagged=0.8, loadings=(0, 2), rng=0)
    assert (
        fit(linked, "within", "y ~ lag(y) + x").intervals().to_frame().loc["lag(y)", "inflation"]
        > 2
    )


def test_one_treated_unit_has_an_error_of_its_own():
    data = simulation.error_panel(30, 20, rng=0).eval("d = (entity == 1) & (time > 10)")
    res = fit(data, "within", "y ~ x + d")
    assert not res.concerns and res.to_frame().loc["d", "df"] < 1.1
    assert res.bse["d"] > 0.5 * fit(data, "within", "y ~ x + d", "classical").bse["d"]


@pytest.mark.parametrize(
    ("n", "t", "estimator", "causes"),
    [
        (30, 7, "within", [Cause.FEW_PERIODS]),
        (30, 2, "twoways", [Cause.FEW_PERIODS]),
        (6, 30, "within", []),
        (2, 30, "heterogeneous", []),
        (30, 12, "ccep", []),
    ],
)
def test_only_a_short_panel_has_a_concern(n, t, estimator, causes):
    res = fit(simulation.error_panel(n, t, rng=0), estimator)
    assert [concern.cause for concern in res.concerns] == causes
    assert res.intervals().concerns == res.concerns
    assert (res.bse > 0).all()


def test_short_units_count_as_a_short_panel():
    data = simulation.error_panel(60, 15, rng=0).query("0 < time - entity % 10 <= 5")
    assert "a typical unit has under 7 periods" in fit(data, "within").concerns[0]


def test_a_term_that_is_not_identified_has_no_error(ragged):
    res = fit(ragged, "within", "y ~ x + entity")
    assert res.bse.isna().tolist() == [False, True] == res.pvalues.isna().tolist()
    assert "No interval for 'entity'" in str(res.intervals())


def test_refusals(ragged):
    letters = ragged.assign(time=[chr(ord("a") + period) for period in ragged.time])
    with pytest.raises(PanelDataError, match="needs the order of time"):
        fit(letters, "within")
    assert "too small" not in str(fit(letters, "within", cov_type=None).summary())
    with pytest.raises(PanelDataError, match="bandwidth applies only"):
        fit(ragged, "within", bandwidth=2)
    units = np.arange(8000).repeat(3)
    x, y = np.random.default_rng(0).standard_normal((2, len(units)))
    rotating = pd.DataFrame({"entity": units, "time": units + [0, 1, 2] * 8000, "x": x, "y": y})
    with pytest.raises(PanelDataError, match="the limit is"):
        fit(rotating, "within").conf_int()


def projected(horizon, seed):
    rng = np.random.default_rng(seed)
    y, x = arma(rng.standard_normal((2, 20, 130)) + 2 * rng.standard_normal((2, 1, 130)), 0.9)
    return fit(long_table(y=y[:, 30:], x=x[:, 30:]), "within", f"lag(y, -{horizon}) ~ x + y")


@pytest.mark.scorecard
def test_overlapping_errors_widen_every_term():
    fits = [projected(8, seed) for seed in range(40)]
    assert np.mean([res.pvalues["x"] < 0.05 for res in fits]) <= 0.15
    spread = np.std([res.params["y"] for res in fits])
    assert np.median([res.bse["y"] for res in fits]) > 0.9 * spread
    assert not any("spectral" in one for one in fits[0].concerns)


def test_a_coefficient_that_rests_on_one_date_has_a_note():
    data = simulation.error_panel(40, 20, rng=0).eval("treated = entity > 20")
    data = data.eval("event = treated & (time == 12)").eval("after = treated & (time > 10)")
    res = fit(data, "twoways", "y ~ event + after", None)
    assert "one or two dates" in res.intervals(terms="event").notes[0]
    assert not res.intervals(terms="after").notes and not res.concerns


@pytest.mark.parametrize("foreign", [False, True])
def test_a_regression_that_may_be_spurious_is_given_advice_that_runs(foreign):
    design = IntervalDesign(30, 30, "within", ar_x=(1, 1), ar_u=(1, 1))
    data = design.data(np.random.default_rng(0)).assign(level=lambda table: np.exp(table.y))
    data["noise"] = np.random.default_rng(1).standard_normal(len(data))
    formula = "np.log(level) ~ x + noise"
    res = fit(data, "twoways", formula, None)
    if foreign:
        res = from_results(
            smf.ols(f"{formula} + C(entity) + C(time)", data).fit(), "entity", "time"
        )
    (concern,) = res.intervals().concerns
    assert concern.cause is Cause.UNIT_ROOT and "'noise'" not in concern
    assert pickle.loads(pickle.dumps(concern)) == concern and "diff" not in concern.paper
    assert f"with {Remedy.UNIT_ROOT_TEST}" in concern and res.cips_test(reps=99).pvalue > 0.05
    again = eval(concern.partition("effect: ")[2].rstrip("."))
    assert again.estimator == "twoways" and not again.intervals().concerns
    assert again.params["diff(x)"] == pytest.approx(SLOPE, abs=0.15)
    assert "from_formula" not in fit(data, "within", "y ~ x + C(time > 9)").concerns[0]


def test_stationary_residuals_are_not_called_spurious():
    for t, ar in ((25, 0.6), (400, 0.92)):
        design = IntervalDesign(20, t, "within", ar_x=(1, 1), ar_u=(ar, ar))
        assert not fit(design.data(np.random.default_rng(0)), "within").concerns


def test_a_contrast_does_not_depend_on_the_parametrisation(ragged):
    first, second = (fit(ragged, "within", one) for one in ("y ~ x + z", "y ~ x + I(z - x)"))
    assert first.t_test("x + z").sd == pytest.approx(second.bse["x"])
    assert first.t_test("x + z").pvalue == pytest.approx(second.pvalues["x"])


def test_a_long_run_shows_its_degrees_of_freedom(ragged):
    row = fit(ragged, "within", "y ~ lag(y) + x").long_run().loc["x"]
    assert row["pvalues"] == pytest.approx(2 * stats.t.sf(abs(row["tvalues"]), row["df"]))


def test_the_model_in_changes_keeps_the_time_step_and_the_period_dummies():
    design = IntervalDesign(30, 30, "within", ar_x=(1, 1), ar_u=(1, 1))
    data = design.data(np.random.default_rng(0)).eval("time = time ** 2")
    model = PanelRegression.from_formula("y ~ x + C(time)", data, "entity", "time", freq="observed")
    again = eval(model.fit("within").intervals().concerns[0].partition("effect: ")[2].rstrip("."))
    assert (again.estimator, again.nobs) == ("twoways", 30 * 29)


def test_a_dynamic_models_lag_has_the_variance_of_clustering_by_period():
    data = simulation.error_panel(15, 20, lagged=0.5, loadings=(0.5, 1.5), rng=0)
    row = fit(data, "within", "y ~ lag(y)").intervals().to_frame().iloc[0]
    table = data.pivot(index="entity", columns="time", values="y").to_numpy()
    y, x = (z - z.mean(axis=1, keepdims=True) for z in (table[:, 1:], table[:, :-1]))
    (n, t), slope = y.shape, np.sum(x * y) / np.sum(x * x)
    without = [np.sum(np.delete(x * y, i, 0)) / np.sum(np.delete(x * x, i, 0)) for i in range(n)]
    jackknife = (n - 1) / n * sum((one - slope) ** 2 for one in without)
    scores = x * (y - slope * x) / np.sum(x * x)
    between = t * scores.sum(axis=0).var(ddof=1) - np.sum(scores**2)
    units = min(np.sum(x**2) ** 2 / np.sum(np.sum(x**2, axis=1) ** 2), n - 1)
    periods = min(np.sum(scores**2) ** 2 / np.sum(np.sum(scores**2, axis=0) ** 2), t / 3)
    df = 1 + 1 / (1 / units + between / (jackknife + between) / periods)
    assert between > 0 and df < units
    assert_allclose(row[["std_err", "df"]], [(jackknife + between) ** 0.5, df])


def test_a_gap_is_filled_with_its_mean_under_an_ar1(ragged):
    res = fit(ragged, "within")
    resid = ragged.assign(e=res.resid).pivot(index="entity", columns="time", values="e").to_numpy()
    unit = resid / np.sqrt(np.nansum(resid**2, axis=1, keepdims=True))
    before, after = unit[:, :-1] + 0 * unit[:, 1:], unit[:, 1:] + 0 * unit[:, :-1]
    rho = 2 * np.nansum(before * after) / np.nansum(before**2 + after**2)
    cov = rho ** np.abs(np.subtract.outer(*[np.arange(resid.shape[1])] * 2))
    for row, filled in zip(resid, cosines.Cosines.of(res._found.influence).table, strict=True):
        seen = np.flatnonzero(~np.isnan(row))
        expected = cov[:, seen] @ np.linalg.solve(cov[np.ix_(seen, seen)], row[seen])
        expected[: seen[0]] = expected[seen[-1] + 1 :] = 0
        assert_allclose(filled, expected, atol=1e-10)


def test_a_high_band_averages_the_products_at_other_frequencies():
    a, b = np.random.default_rng(0).standard_normal((2, 5, 4)) / 10
    others = [(k, m) for k, m in product(range(4), repeat=2) if k != m]
    found = bands.high_band(a, b)
    assert found.everyone == pytest.approx(sum((a[:, k] @ b[:, m]) ** 2 for k, m in others) / 3)
    assert found.own == pytest.approx(sum(a[:, k] ** 2 @ b[:, m] ** 2 for k, m in others) / 3)


@pytest.mark.parametrize("share", [0.45, 0.55])
def test_a_note_says_when_most_of_the_variation_lies_between_units(share):
    rng = np.random.default_rng(0)
    between, within = rng.standard_normal((15, 1)) * np.ones(12), rng.standard_normal((15, 12))
    between, within = between - between.mean(), within - within.mean(axis=1, keepdims=True)
    x = share**0.5 * between / between.std() + (1 - share) ** 0.5 * within / within.std()
    notes = fit(long_table(y=rng.standard_normal(x.shape), x=x), "pooled").intervals().notes
    assert any("between the units' means" in note for note in notes) == (share > 0.5)
