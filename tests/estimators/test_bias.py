"""The analytic correction, and the warnings of a lagged response's bias."""

from itertools import product

import numpy as np
import pytest
import statsmodels.formula.api as smf
from linearmodels import FirstDifferenceOLS
from numpy.testing import assert_allclose
from scipy import optimize

import panelcd
from panelcd import Cause, PanelDataError, PanelRegression, PanelWarning, Remedy, simulation
from tests import literal

AR1 = "y ~ lag(y) + x"


def fit(data, estimator="within", formula=AR1, **options):
    return PanelRegression.from_formula(formula, data, "entity", "time").fit(estimator, **options)


def corrected(*arguments, **options):
    return fit(*arguments, bias_correction="analytic", **options)


def literal_moments(data, pooled_cce):
    """Return a function from the slopes of y ~ lag(y) + lag(y, 2) + x to each unit's moments."""
    wide = {name: data.pivot(index="time", columns="entity", values=name) for name in "yx"}
    means = [wide["y"].mean(axis=1).shift(k) for k in range(3)] + [wide["x"].mean(axis=1)]
    units = []
    for unit, y in wide["y"].items():
        table = np.column_stack(
            [y, y.shift(1), y.shift(2), wide["x"][unit], np.ones(len(y)), *means * pooled_cce]
        )
        times = np.flatnonzero(~np.isnan(table).any(axis=1))
        units.append(
            (times, table[times, 0], table[times, 1:4], literal.residual_maker(table[times, 4:]))
        )

    def moments(slopes):
        reactions = [1.0, slopes[0]]
        for _ in range(len(wide["y"])):
            reactions.append(slopes[0] * reactions[-1] + slopes[1] * reactions[-2])
        found = []
        for times, y, x, maker in units:
            resid = maker @ (y - x @ slopes)
            variances, moment = resid**2 / np.diag(maker), x.T @ resid
            for lag in (1, 2):
                for (s, early), (t, late) in product(enumerate(times), repeat=2):
                    if late - early >= lag:
                        moment[lag - 1] -= (
                            maker[t, s] * reactions[late - early - lag] * variances[s]
                        )
            found.append(moment)
        return np.array(found)

    return moments


@pytest.mark.parametrize("estimator", ["within", "ccep"])
def test_it_solves_the_literal_moments(estimator):
    data = simulation.error_panel(12, 22, lagged=0.5, missing=0.06, shared_factor=True, rng=0)
    formula, moments = "y ~ lag(y) + lag(y, 2) + x", literal_moments(data, estimator == "ccep")
    plain = fit(data, estimator, formula, cce_lags=0)
    root = optimize.fsolve(lambda b: moments(b).sum(axis=0), plain.params, xtol=1e-11)
    cov_type = "clustered" if estimator == "within" else None
    res = corrected(data, estimator, formula, cce_lags=0, cov_type=cov_type)
    assert_allclose(res.params, root, rtol=1e-6)
    slope = optimize.approx_fprime(root, lambda b: moments(b).sum(axis=0), 1e-7)
    sandwich = np.linalg.norm(np.linalg.solve(slope, moments(root).T), axis=1)
    assert_allclose(res.bse, sandwich, rtol=0.08)
    assert res.resid.equals(plain.resid)


@pytest.mark.parametrize(
    ("estimator", "t", "options"),
    [
        ("within", 10, {"crisis": 3, "volatility": 2, "missing": 0.15}),
        ("twoways", 10, {"time_effects": True, "scales": 0.5}),
        ("ccep", 18, {"shared_factor": True}),
    ],
)
def test_it_removes_the_bias_that_the_plain_fit_predicts(estimator, t, options):
    data = simulation.error_panel(5000, t, lagged=0.7, rng=0, **options)
    plain, res = fit(data, estimator), corrected(data, estimator)
    bias = plain.params["lag(y)"] - 0.7
    assert abs(res.params["lag(y)"] - 0.7) < 0.1 * abs(bias)
    assert plain._estimates()._nickell_bias()[0].sizes[0] == pytest.approx(bias, rel=0.3)
    assert not res.concerns


@pytest.mark.scorecard
def test_coverage_at_twelve_periods():
    covered = []
    for seed in range(100):
        res = corrected(simulation.error_panel(80, 12, lagged=0.7, rng=seed))
        (low, high), effect = res.conf_int().loc["lag(y)"], res.long_run().loc["x"]
        covered.append([low < 0.7 < high, effect["lower"] < 10 / 3 < effect["upper"]])
    assert np.mean(covered, axis=0).min() >= 0.88


@pytest.mark.parametrize("formula", ["diff(y) ~ lag(y) + x", "dy ~ y1 + x", "y ~ x + y1"])
def test_every_form_gets_the_same_correction(formula):
    data = (
        simulation.error_panel(30, 15, lagged=0.6, rng=0)
        .sample(frac=1, random_state=0)
        .sort_values("time")
    )
    data = data.assign(y1=data.groupby("entity").y.shift(), dy=data.groupby("entity").y.diff())
    for cov_type in (None, "spectral"):
        found, expected = (
            corrected(data, "within", one, cov_type=cov_type).long_run() for one in (formula, AR1)
        )
        assert_allclose(found, expected, rtol=1e-5)


def test_no_root_and_serial_correlation_are_said():
    walks = [simulation.error_panel(50, 8, ar=1.0, rng=seed).eval("y = y - x") for seed in range(8)]
    with pytest.warns(PanelWarning, match="no root"):
        fits = [corrected(data, formula="y ~ lag(y)") for data in walks]
    for res in fits:
        has_root = Cause.NOT_CONVERGED not in [concern.cause for concern in res.concerns]
        assert has_root != res.params.equals(res.refit("within").params)
    with pytest.warns(PanelWarning, match="defeats the correction"):
        res = corrected(simulation.error_panel(100, 20, lagged=0.3, ma=0.5, rng=0))
    assert res.intervals().concerns[0].cause is Cause.SERIAL_CORRELATION


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"estimator": "cce"}, "common slopes"),
        ({"estimator": "pooled"}, "common slopes"),
        ({"formula": "y ~ x"}, "needs identified lags"),
        ({"formula": "y ~ lag(y) * x"}, "not simply a lag"),
        ({"cov_type": "classical"}, "no sense after the analytic bias correction"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(PanelDataError, match=message):
        corrected(simulation.error_panel(10, 20, lagged=0.5, rng=0), **options)


@pytest.mark.parametrize(
    ("estimator", "t", "remedy"),
    [
        ("within", 15, Remedy.WITHIN_CORRECTED),
        ("twoways", 15, Remedy.TWO_WAY_CORRECTED),
        ("ccep", 25, Remedy.POOLED_CCE_CORRECTED),
        ("cce", 120, Remedy.CCE_JACKKNIFE),
        ("heterogeneous", 60, Remedy.MEAN_GROUP_JACKKNIFE),
    ],
)
def test_the_corrected_estimates_stand_beside_the_fits_own(estimator, t, remedy):
    data = simulation.error_panel(100, t, lagged=0.6, shared_factor="cce" in estimator, rng=0)
    res = fit(data, estimator)
    with pytest.warns(PanelWarning, match="Nickell bias") as caught:
        res.conf_int(), res.pvalues, res.t_test("x = 1"), res.long_run(), res.summary()
    assert len(caught) == 1 and res.concerns[0].remedy is remedy
    again = remedy.value.on(res)
    assert again.estimator == estimator and not again.concerns
    assert abs(again.params["lag(y)"] - 0.6) < 3 * again.bse["lag(y)"]
    row = [line for line in str(res.summary()).splitlines() if line.startswith("lag(y)")][1].split()
    assert row[1:3] == [f"{one.params['lag(y)']:.4f}" for one in (res, again)]
    assert row[-2:] == [f"{bound:.3f}" for bound in again.conf_int().loc["lag(y)"]]
    beside = res.long_run()[["corrected", "corrected_lower", "corrected_upper", "corrected_speed"]]
    assert_allclose(beside, again.long_run()[["params", "lower", "upper", "speed"]])
    assert "corrected_lower" in repr(res.long_run()) and "Corrected" in res.long_run().to_latex()


@pytest.mark.parametrize(
    ("estimator", "t", "options"),
    [("heterogeneous", 12, {}), ("cce", 25, {"shared_factor": True}), ("within", 20, {"ar": 0.4})],
)
def test_where_no_correction_holds_that_is_said_once_and_nothing_is_advised(estimator, t, options):
    res = fit(simulation.error_panel(150, t, lagged=0.6, rng=0, **options), estimator)
    for text in (str(res.summary()), str(res.long_run())):
        text = " ".join(text.split())
        assert text.count("No correction for Nickell bias holds") == 1
        assert "refit(" not in text and "corrected" not in text.lower()
    assert not any(concern.advice for concern in res.concerns)


def test_written_dummies_get_the_correction_of_absorbed_effects():
    data = simulation.error_panel(30, 15, lagged=0.6, rng=0)
    written, absorbed = fit(data, "pooled", f"{AR1} + C(entity)"), fit(data)
    assert_allclose(written.long_run().loc["x", "corrected"], absorbed.long_run()["corrected"])
    assert "orrect" not in str(fit(data, "pooled").summary())


def test_the_jackknife_of_a_mean_long_run_is_that_of_the_units_ratios():
    data = simulation.error_panel(30, 60, lagged=0.5, rng=0)
    data = data.assign(y1=data.groupby("entity").y.shift()).dropna()

    def ratios(rows):
        return fit(rows, "heterogeneous", "y ~ y1 + x").unit_params.eval("x / (1 - y1)")

    expected = 2 * ratios(data) - (ratios(data[data.time <= 30]) + ratios(data[data.time > 30])) / 2
    res = fit(
        data, "heterogeneous", "y ~ y1 + x", bias_correction="jackknife", cov_type="mean_group"
    )
    assert_allclose(res.long_run().loc["x", ["params", "bse"]], expected.agg(["mean", "sem"]))


@pytest.mark.parametrize(("t", "lags"), [(130, 5), (64, 4), (30, 3), (17, 2), (13, 1)])
def test_the_default_lags_of_cce_are_the_cube_root_or_as_many_as_fit(t, lags):
    data = simulation.error_panel(20, t, lagged=0.5, shared_factor=True, rng=0)
    assert fit(data, "cce").params.equals(fit(data, "cce", cce_lags=lags).params)
    assert fit(data, "cce", "y ~ x").params.equals(fit(data, "cce", "y ~ x", cce_lags=0).params)


def test_dynamic_cce_asks_for_its_lags_where_none_fit():
    data = simulation.error_panel(20, 10, lagged=0.5, shared_factor=True, rng=0)
    with pytest.raises(PanelDataError, match="cce_lags=0"):
        fit(data, "cce")
    assert Cause.FEW_LAGS in [concern.cause for concern in fit(data, "cce", cce_lags=0).concerns]
    assert fit(data, "ccep", bias_correction="analytic").params.notna().all()
    assert fit(data, "ccep").params.equals(fit(data, "ccep", cce_lags=0).params)


def test_the_default_lags_of_cce_do_not_drop_the_shorter_units():
    data = simulation.error_panel(20, 70, lagged=0.5, rng=0).query("entity > 5 or time < 11")
    assert fit(data, "cce").n_entities == 20


def test_no_warning_where_there_is_no_large_bias():
    data = simulation.error_panel(10, 400, lagged=0.5, rng=0)
    assert not fit(data).concerns
    assert not fit(data.query("time < 11"), "pooled").concerns
    assert not fit(data.query("time < 11"), formula="y ~ x + lag(x)").concerns


def test_missing_lags_an_overshooting_jackknife_and_other_forms_of_the_past():
    data = simulation.error_panel(60, 30, lagged=0.6, shared_factor=True, rng=0)
    assert Remedy.DYNAMIC_CCE in [
        concern.remedy for concern in fit(data, "cce", cce_lags=0).concerns
    ]
    assert "cce_lags" in " ".join(fit(data, "ccep", cce_lags=0).notes)
    assert (
        "the jackknife leaves"
        in fit(data, "cce", cce_lags=1, bias_correction="jackknife").concerns[0]
    )
    assert (
        "holds the response's past"
        in fit(data.query("time < 9"), formula="np.exp(y / 9) ~ lag(y) + x").concerns[0]
    )


def test_other_libraries_fits_are_warned_of_too():
    data = simulation.error_panel(60, 12, lagged=0.6, rng=0)
    data = data.assign(y1=data.groupby("entity").y.shift()).dropna()
    res = panelcd.from_results(smf.ols("y ~ y1 + x + C(entity)", data).fit(), "entity", "time")
    ours = fit(data, formula="y ~ y1 + x", cov_type="classical")
    assert res.intervals().concerns == ours.intervals().concerns != ()
    changes = FirstDifferenceOLS.from_formula(
        "y ~ y1 + x", data.set_index(["entity", "time"])
    ).fit()
    assert "at any T" in panelcd.from_results(changes).intervals().concerns[0]


@pytest.mark.parametrize(
    ("formula", "errors", "options"),
    [
        ("y ~ lag(y, 4) + x", {}, {}),
        (AR1, {"ar": 0.4}, {}),
        (AR1, {"ma": -0.5}, {}),
        (
            AR1,
            {"shared_factor": True},
            {"estimator": "cce", "cce_lags": 2, "bias_correction": "jackknife"},
        ),
    ],
)
def test_no_size_is_given_where_the_formula_does_not_hold(formula, errors, options):
    res = fit(
        simulation.error_panel(150, 26, lagged=0.6, rng=0, **errors), formula=formula, **options
    )
    assert "bias" in res.concerns[0] and "bias of about" not in res.concerns[0]
    assert res.concerns[0].remedy is None


@pytest.mark.parametrize(("n", "t", "lagged"), [(3000, 6, 0.8), (500, 12, 0.95), (20, 25, 0.3)])
def test_the_bias_itself_does_not_pass_for_serial_correlation(n, t, lagged):
    res = fit(simulation.error_panel(n, t, lagged=lagged, rng=0))
    assert Cause.SERIAL_CORRELATION not in [concern.cause for concern in res.concerns]
