from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from panelcd import PanelDataError, PanelRegression, PanelWarning, simulation
from panelcd.estimators.dynamic.feedback import Feedback
from panelcd.simulation.parts import long_table
from panelcd.stats.slopes import draws
from panelcd.stats.slopes.dispersion import Dispersion
from tests import literal
from tests.panels import fit, make, refusal, simulated
from tests.scorecard.answers import attempt


def literal_delta(data, averages):
    means = data.groupby("year")[["y", "x1", "x2"]].transform("mean")
    units = []
    for _, rows in data.groupby("id"):
        others = np.c_[np.ones(len(rows)), means.loc[rows.index]][:, : 4 if averages else 1]
        maker = literal.residual_maker(others)
        units.append(
            (maker @ rows[["x1", "x2"]].to_numpy(), maker @ rows.y.to_numpy(), np.trace(maker))
        )

    def pooled(variances):
        weighted = list(zip(units, variances, strict=True))
        return np.linalg.solve(
            sum(x.T @ x / s for (x, _, _), s in weighted),
            sum(x.T @ y / s for (x, y, _), s in weighted),
        )

    variances = [np.sum((y - x @ pooled(np.ones(len(units)))) ** 2) / df for x, y, df in units]
    total = 0.0
    for (x, y, df), variance in zip(units, variances, strict=True):
        gap = np.linalg.lstsq(x, y, rcond=None)[0] - pooled(variances)
        total += (gap @ x.T @ x @ gap / variance - 2) / np.sqrt(2 * 2 * (df - 2) / (df + 2))
    return total / np.sqrt(len(units))


@pytest.mark.parametrize("estimator", ["heterogeneous", "within", "pooled", "cce", "ccep"])
def test_it_equals_its_formula(panel, estimator):
    result = fit(panel, estimator).slope_test(19, rng=0)
    assert_allclose(result.statistic, literal_delta(panel, "cce" in estimator))


@pytest.mark.parametrize("estimator", ["within", "twoways", "cce"])
@pytest.mark.scorecard
def test_size_under_serial_correlation_and_unequal_scales(estimator):
    options = {"ar": (0.3, 0.9), "scales": 1, "shared_factor": estimator == "cce"}
    results = [
        simulated(20, 20, estimator, rng=s, **options).slope_test(19, rng=s) for s in range(100)
    ]
    assert np.mean([result.pvalue <= 0.05 for result in results]) <= 0.115
    assert np.mean([result.pvalue for result in results]) == pytest.approx(0.525, abs=0.09)
    assert np.mean([result.normal_pvalue <= 0.05 for result in results]) > 0.25


def test_it_finds_unequal_slopes(panel):
    assert (
        fit(panel.assign(y=panel.y + panel.x1 * (panel.id % 2))).slope_test(99, rng=0).pvalue
        == 0.01
    )


def test_what_cannot_be_tested_is_named():
    with pytest.raises(PanelDataError, match="at least 4 periods"):
        fit(make(t=3), "within").slope_test()
    with pytest.raises(PanelDataError, match="no slopes"):
        fit(make(), "within", "y ~ 1").slope_test()
    with pytest.warns(PanelWarning, match="leaves out 1 unit"):
        result = fit(
            make().query("id > 0 or year < 2004"), "pooled", "y ~ x1 + x2 + id"
        ).slope_test(19)
    assert "Left out 'id'" in " ".join(result.notes)


def test_a_null_that_overshoots_the_data_is_noted():
    def notes(data):
        res = PanelRegression.from_formula("y ~ x", data, "entity", "time").fit("within")
        return " ".join(res.slope_test(99, rng=0).notes)

    data = simulation.error_panel(30, 20, ar=0.5, rng=0)
    own = PanelRegression.from_formula("y ~ x", data, "entity", "time").fit("heterogeneous")
    assert "overstated" in notes(data.assign(y=data.x + own.resid.to_numpy()))
    assert "overstated" not in notes(data)


def dynamic(seed, spread, estimator="within", **options):
    data = simulation.error_panel(40, 30, trending=True, rng=seed, **options)
    lagged = np.random.default_rng(seed).uniform(0.4 - spread, 0.4 + spread, 41)
    y = data.groupby("entity")["y"].transform(
        lambda y: simulation.parts.arma(y.to_numpy(), lagged[y.name])
    )
    model = PanelRegression.from_formula("y ~ lag(y) + x", data.assign(y=y), "entity", "time")
    return model.fit(estimator)


@pytest.mark.scorecard
def test_size_and_power_with_a_lagged_response():
    fits = [dynamic(seed, 0, scales=0.5, crisis=3) for seed in range(60)]
    null = [attempt(res.slope_test, 19, rng=seed) for seed, res in enumerate(fits)]
    pvalues = [result.pvalue for result in null if result is not None]
    assert np.mean(pvalues) == pytest.approx(0.525, abs=0.12)
    assert len(pvalues) > 0.9 * len(null)
    unequal = [attempt(dynamic(seed, 0.3).slope_test, 19, rng=seed) for seed in range(10)]
    found = [result.pvalue for result in unequal if result is not None]
    # Lags this unequal often pass for serial correlation, which is refused.
    assert set(found) == {0.05}
    assert refusal(dynamic(0, 0, ma=0.6).slope_test, 19, rng=0) == "serial correlation"


def test_draws_of_the_lags_give_the_same_statistic_as_fixed_ones():
    regression = dynamic(0, 0.1, "cce", missing=0.05)._fit.regression
    lag, x = regression.columns
    drawn = Dispersion(replace(regression, columns=[x]), False)(
        regression.response[None], lag[None, None]
    )
    assert_allclose(drawn, Dispersion(regression, False)(regression.response[None]))


def test_low_power_is_noted():
    data = simulation.error_panel(12, 12, rng=0)
    weak, strong = (
        PanelRegression.from_formula(
            "y ~ x", data.assign(y=data.y + more * data.x), "entity", "time"
        ).fit("within")
        for more in (-0.8, 3)
    )
    assert "little power" in " ".join(weak.slope_test(99, rng=0).notes)
    assert "little power" not in " ".join(strong.slope_test(99, rng=0).notes)


@pytest.mark.scorecard
def test_short_steps_keep_power_where_unequal_slopes_leave_a_factor(monkeypatch):
    def rejects(seed):
        rng = np.random.default_rng(seed)
        data = simulation.error_panel(30, 40, trending=True, time_effects=True, rng=rng)
        data["y"] += rng.normal(0, 0.2, 31)[data["entity"]] * data["x"]
        res = PanelRegression.from_formula("y ~ x", data, "entity", "time").fit("twoways")
        return res.slope_test(39, rng=rng).pvalue <= 0.05

    short = sum(map(rejects, range(80)))
    monkeypatch.setattr(draws, "_LONGEST_STEP", np.inf)
    assert short > sum(map(rejects, range(80)))


def test_lags_that_differ_between_draws_count_as_any_regressor(panel):
    regression = fit(panel, "within")._fit.regression
    alone = Dispersion(replace(regression, columns=[]), False)
    found = alone(regression.response[None], np.array(regression.columns)[:, None])
    assert_allclose(found, literal_delta(panel, False))


def test_only_a_cce_fit_gives_the_draws_averages(panel):
    def loadings(estimator):
        found = fit(panel, estimator)._fit
        dispersion = Dispersion(found.regression, False)
        null = draws.StaticDraws.of(found.regression, dispersion, found.residuals.specification, 4)
        return null.null.grid.cce_loadings

    assert loadings("within") is None
    assert_allclose(loadings("cce").values, 1)


def test_a_dynamic_draw_is_the_model_run_again_with_flipped_errors():
    data = simulation.error_panel(8, 14, lagged=0.5, rng=0)
    res = PanelRegression.from_formula("y ~ lag(y) + x", data, "entity", "time").fit("within")
    regression, seed = res._fit.regression, np.random.SeedSequence(0)
    feedback = Feedback.of(res._sample.terms)
    null = draws.DynamicDraws.of(regression, Dispersion(regression, False), feedback)
    signs = np.random.default_rng(seed).choice([-1.0, 1.0], (2, 8, 14))
    y, past, x, resid = (
        one.reshape(8, 14) for one in (regression.response, *regression.columns, null.resid)
    )
    (slope,), expected = null.slopes, []
    for errors in signs * resid * (14 / 13) ** 0.5:
        path = [past[:, 0]]
        for t in range(14):  # what is neither the lag's part nor the error stays as it was
            path.append(slope * path[-1] + (y - slope * past - resid)[:, t] + errors[:, t])
        path = np.transpose(path)
        drawn = long_table(y=path[:, 1:], x1=path[:, :-1], x2=x)
        expected.append(
            literal_delta(drawn.rename(columns={"entity": "id", "time": "year"}), False)
        )
    assert_allclose(null(np.random.default_rng(seed), 2), expected)


def test_both_of_the_papers_statistics_are_shown():
    found = fit(make(12, 20), "within").slope_test(19, rng=0)
    # On a balanced panel they differ by the root of (T - k - 1) / (T + 1).
    assert found.delta == pytest.approx(found.statistic * (17 / 21) ** 0.5)
    assert f"{found.delta:.4f}" in str(found) and "Adjusted delta" in str(found)


def with_own_errors(autocorrelations, lags=(0.5, 0.5), seed=0):
    """Each half of the units has its own autocorrelation, and its own slope on the lag."""
    arma = simulation.parts.arma
    x, shocks = np.random.default_rng(seed).standard_normal((2, 2, 20, 40))
    errors = np.array(list(map(arma, shocks, autocorrelations)))
    data = long_table(y=np.vstack(list(map(arma, x + errors, lags))), x=np.vstack(x))
    return PanelRegression.from_formula("y ~ lag(y) + x", data, "entity", "time").fit("within")


@pytest.mark.parametrize(
    ("autocorrelations", "message"),
    [((0.6, 0.6), "residuals are autocorrelated"), ((0.45, -0.45), "only in the autocorrelation")],
)
def test_a_dynamic_model_with_autocorrelated_errors_is_refused(
    autocorrelations, message, monkeypatch
):
    if sum(autocorrelations) == 0:  # the units' own autocorrelations must show it
        monkeypatch.setattr("panelcd.stats.slopes.SERIAL_LIMIT", np.inf)
    with pytest.raises(PanelDataError, match=message):
        with_own_errors(autocorrelations).slope_test(19, rng=0)


def test_unequal_lags_are_told_from_unequal_autocorrelations():
    fits = [with_own_errors((0, 0), (0.35, 0.6), seed) for seed in range(10)]
    results = [attempt(res.slope_test, 19, rng=0) for res in fits]
    assert sum(result is not None and result.pvalue == 0.05 for result in results) >= 6
