"""Size, coverage and bias of the rest of the analysis. Each study maps a name to one draw."""

from functools import partial

import numpy as np

from panelcd import PanelRegression, cips_test, simulation
from panelcd.simulation.parts import arma, long_table
from tests.scorecard.answers import REPS, answer, attempt, rejects
from tests.scorecard.designs import ALL_AT_ONCE, Design

# The root against which the unit-root tests' power is measured.
ROOT = 0.75


def _model(formula, data):
    return PanelRegression.from_formula(formula, data, "entity", "time")


def neighbours(design, rng):
    return answer(attempt(design(rng).neighbor_test, order=1, reps=REPS, rng=rng))


def crisis(design, rng):
    return answer(attempt(design(rng).dependence_test, REPS, rng=rng))


def _slope_figures(null, unequal):
    normal = np.nan if null is None else null.normal_pvalue <= 0.05
    return {**answer(null), "normal": normal, "power": rejects(unequal)}


def slopes(design, rng):
    """For the power, the slopes on x have a standard deviation of 0.2."""
    data = design.data(rng)
    unequal = data.assign(
        y=data["y"] + rng.normal(0, 0.2, design.n + 1)[data["entity"]] * data["x"]
    )
    fits = [design.residuals(table, rng) for table in (data, unequal)]
    return _slope_figures(*(attempt(fit.slope_test, REPS, rng=rng) for fit in fits))


def dynamic_slopes(design, rng):
    """For the power, the lag's coefficient runs from 0.3 to 0.7 and is not 0.5 in every unit."""
    data, found = design.data(rng), []
    for spread in (0.0, 0.2):
        lagged = rng.uniform(0.5 - spread, 0.5 + spread, design.n + 1)
        y = data.groupby("entity")["y"].transform(
            lambda y, at=lagged: arma(y.to_numpy(), at[y.name])
        )
        fit = _model("y ~ lag(y) + x", data.assign(y=y)).fit(
            design.fit, cce_lags=int("cce" in design.fit)
        )
        found.append(attempt(fit.slope_test, REPS, rng=rng))
    return _slope_figures(*found)


def unit_roots(n, t, ar, missing, trend, rng, ma=0, jumps=0, unequal=(), lags="aic"):
    """Walks whose steps share a factor with loadings from 0.5 to 1.5."""
    steps = rng.uniform(0.5, 1.5, (n, 1)) * rng.standard_normal(t + 50)
    steps += rng.uniform(0.7, 1.3, (n, 1)) * rng.standard_normal((n, t + 50))
    steps *= np.where(rng.random(steps.shape) < jumps, 10, 1)
    if unequal:  # each unit's own moving average, which also lags the factor
        steps[:, 1:] += rng.uniform(*unequal, (n, 1)) * steps[:, :-1]
    entry = np.repeat(rng.integers(0, missing * t + 1, n), t)
    kept = (np.tile(np.arange(t), n) >= entry) & (rng.random(n * t) >= missing / 10)
    null, stationary = (
        attempt(
            cips_test,
            "y",
            "entity",
            "time",
            data=long_table(y=y[:, 50:])[kept],
            lags=lags,
            trend=trend,
            reps=REPS,
            rng=rng,
        )
        for y in (arma(arma(steps, ar, ma), root) for root in (1.0, ROOT))
    )
    return {**answer(null), "power": rejects(stationary)}


def factor_unit_roots(fit, n, t, rng, n_factors=1, drift=0, momentum=0, ma=0):
    """Walks plus factors that wander or grow. The first has positive loadings, and x shares it."""
    factors = (drift + arma(rng.standard_normal((n_factors, t + 50)), momentum))[:, 50:].cumsum(1)
    loadings = np.c_[rng.uniform(0.5, 1.5, n), rng.normal(0.5, 0.8, (n, n_factors - 1))]
    x = rng.normal(1, 0.5, (n, 1)) * factors[0] + rng.standard_normal((n, t)).cumsum(axis=1)
    steps = arma(rng.standard_normal((n, t + 50)), 0, ma)

    def test(root):
        y = loadings @ factors + arma(steps, root)[:, 50:]
        if fit is None:
            return attempt(cips_test, y.T, reps=REPS, rng=rng)
        res = _model("y ~ x", long_table(y=y + x, x=x)).fit(fit)
        return attempt(res.cips_test, reps=REPS, rng=rng)

    return {**answer(test(1.0)), "power": rejects(test(ROOT))}


def residual_unit_roots(fit, ar, ma, rng, n=50, t=30):
    """x is a random walk. After CCE, so is a factor that x and y share."""
    factor = ("cce" in fit) * rng.standard_normal(t).cumsum()
    x = rng.normal(1, 0.5, (n, 1)) * factor + rng.standard_normal((n, t)).cumsum(axis=1)
    y, steps = (
        x + rng.normal(1, 0.5, (n, 1)) * factor,
        arma(rng.standard_normal((n, t + 50)), ar, ma),
    )
    null, stationary = (
        _model("y ~ x", long_table(y=y + arma(steps, root)[:, 50:], x=x)).fit(fit)
        for root in (1.0, ROOT)
    )
    null, stationary = (attempt(res.cips_test, reps=REPS, rng=rng) for res in (null, stationary))
    return {**answer(null), "power": rejects(stationary)}


def dynamic(n, t, estimator, options, rng):
    """y follows its lag by 0.7 and x by 1, so the long-run effect is 10/3."""
    shared = {"shared_factor": "cce" in estimator, "time_effects": estimator == "twoways"}
    data = simulation.error_panel(n, t, lagged=0.7, rng=rng, **shared, **options)
    plain = _model("y ~ lag(y) + x", data).fit(estimator)
    (low, high), effect = plain.conf_int().loc["lag(y)"], plain.long_run().loc["x"]
    corrected = plain._found.corrected  # what the summary shows
    found = {
        "bias, plain": plain.params["lag(y)"] - 0.7,
        "covers, plain": low <= 0.7 <= high,
        "covers long run, plain": effect["lower"] <= 10 / 3 <= effect["upper"],
        "is corrected": corrected is not None,
        "long run is corrected": "corrected" in effect,
    }
    if corrected is not None:
        res = plain.refit(estimator, bias_correction=corrected.fit.correction.name)
        lag, x = res.conf_int().loc[["lag(y)", "x"]].to_numpy()
        found["bias, corrected"] = res.params["lag(y)"] - 0.7
        found["covers lag"] = lag[0] <= 0.7 <= lag[1]
        found["covers x"] = x[0] <= 1 <= x[1]
    if "corrected" in effect:
        found["covers long run"] = effect["corrected_lower"] <= 10 / 3 <= effect["corrected_upper"]
    return found


def standard_errors(n, t, ar, dependent, event, rng):
    """The slope is zero. With dependence, the regressor and the errors each have a factor."""
    x, y = arma(rng.standard_normal((2, n, t + 50)), ar)[..., 50:]
    if dependent:
        factors = arma(rng.standard_normal((2, 1, t + 50)), ar)[..., 50:]
        x, y = [x, y] + rng.uniform(0.5, 1.5, (2, n, 1)) * factors
    if event:
        x = np.tile(np.arange(t) == t // 2, (n, 1)) * 1.0
    model = _model("y ~ x", long_table(y=y, x=x))
    robust = model.fit("within", cov_type="driscoll_kraay")
    rejected = robust.pvalues["x"] <= 0.05
    return {
        "Driscoll-Kraay": rejected,
        "warned of": bool(robust.concerns),
        "clustered": model.fit("within", cov_type="clustered").pvalues["x"] <= 0.05,
        "spectral": model.fit("within", cov_type="spectral").pvalues["x"] <= 0.05,
    }


def _design(n, t, fit, **options):
    return Design(n, t, fit, tuple({"trending": True, **options}.items()))


ERRORS = {
    "white noise": {},
    "AR(1), unequal scales": {"ar": (0.3, 0.9), "scales": 1},
    "all at once": ALL_AT_ONCE,
}
UNEVEN = {"volatility": 2, "scales": 0.5, "errors": "chi2_2"}
STUDIES = {
    "crises": {
        (fit, errors, n, t): partial(
            crisis, _design(n, t, fit, errors="chi2_1", crisis=4, **options)
        )
        for fit in ("within", "twoways")
        for errors, options, n, t in (
            ("white noise", {}, 30, 30),
            ("AR(1)", {"ar": 0.5}, 100, 12),
            ("AR(1), overlapping", {"ar": 0.5, "overlap": 3}, 100, 12),
        )
    },
    "neighbours": {
        (fit, errors, 50, 25): partial(neighbours, _design(50, 25, fit, **options))
        for fit in ("twoways", "cce")
        for errors, options in (
            ("random walks", {"ar": 1.0}),
            ("all at once, with gaps", {**ALL_AT_ONCE, "missing": 0.2}),
            ("another factor", {"loadings": (-0.6, 0.6)}),
        )
    },
    "slopes": {
        **{
            (fit, errors, n, t): partial(slopes, _design(n, t, fit, **ERRORS[errors]))
            for fit in ("within", "twoways", "cce")
            for errors in ERRORS
            for n, t in ((30, 40), (100, 20))
        },
        **{
            (f"{fit}, lag(y)", errors, n, t): partial(dynamic_slopes, _design(n, t, fit, **options))
            for fit in ("within", "twoways", "cce")
            for errors, options, n, t in (
                ("white noise", {}, 90, 40),
                ("uneven", UNEVEN, 40, 25),
                ("AR(1) from -0.4 to 0.4", {"ar": (-0.4, 0.4)}, 50, 35),
            )
        },
    },
    "unit_roots": {
        **{
            (f"variable, trend={trend}", errors, n, t): partial(
                unit_roots, n, t, ar, missing, trend, ma=ma
            )
            for trend in ("c", "ct")
            for errors, ar, ma, missing in (
                ("factor", 0, 0, 0),
                ("factor, AR(1)", 0.4, 0, 0),
                ("factor, MA(1)", 0, -0.4, 0),
                ("factor, gaps", 0, 0, 0.3),
            )
            for n, t in ((20, 50), (50, 30))
        },
        **{
            (fit, errors, 50, 30): partial(residual_unit_roots, fit, ar, ma)
            for fit in ("heterogeneous", "within", "twoways", "cce", "ccep")
            for errors, ar, ma in (
                ("random walks", 0, 0),
                ("AR(1) steps", 0.5, 0),
                ("MA(1) steps", 0, -0.5),
            )
            if ar == ma or fit in ("within", "cce", "ccep")
        },
        **{
            ("variable, trend=c", "factor, rare jumps", n, t): partial(
                unit_roots, n, t, 0, 0, "c", jumps=0.02
            )
            for n, t in ((20, 50), (50, 30))
        },
        **{
            (fit, "random walks", 30, 15): partial(residual_unit_roots, fit, 0, 0, n=30, t=15)
            for fit in ("cce", "ccep")
        },
        **{
            (fit, errors, 35, t): partial(residual_unit_roots, fit, ar, ma, n=35, t=t)
            for fit, t in (("within", 16), ("cce", 18), ("ccep", 14))
            for errors, ar, ma in (("negative AR(1) steps", -0.35, 0), ("MA(1) steps", 0, -0.5))
        },
        **{
            ("variable, trend=c", errors, n, t): partial(unit_roots, n, t, 0, 0, "c", **options)
            for errors, options in (
                ("factor, MA(1) of -0.8", {"ma": -0.8}),
                ("factor, MA(1), rare jumps", {"ma": -0.4, "jumps": 0.02}),
                ("factor, MA(1) from -0.7 to 0.2", {"unequal": (-0.7, 0.2)}),
            )
            for n, t in ((20, 50), (50, 30))
        },
        **{
            (fit or "variable, trend=c", errors, n, t): partial(
                factor_unit_roots, fit, n, t, **options
            )
            for fit, errors, n, t, options in (
                (None, "growing factor", 60, 25, {"drift": 0.7}),
                (None, "smooth factor", 25, 40, {"momentum": 0.7}),
                (None, "two factors", 60, 25, {"n_factors": 2}),
                (None, "three factors, smooth", 30, 35, {"n_factors": 3, "momentum": 0.5}),
                (None, "factor, own MA(1) of -0.8", 25, 18, {"ma": -0.8}),
                ("within", "growing factor", 45, 22, {"drift": 0.7}),
                ("within", "factor, MA(1) steps", 45, 14, {"ma": -0.4}),
                ("twoways", "two factors", 45, 22, {"n_factors": 2}),
                ("cce", "MA(1) of -0.7", 45, 18, {"ma": -0.7}),
                ("cce", "MA(1) of -0.8", 30, 26, {"ma": -0.8}),
                ("ccep", "MA(1) of -0.8", 45, 16, {"ma": -0.8}),
            )
        },
    },
    "dynamic": {
        (fit, errors, n, t): partial(dynamic, n, t, fit, options)
        for fit, sizes in {
            "within": ((300, 6), (100, 12), (30, 40)),
            "twoways": ((100, 12),),
            "ccep": ((50, 20), (100, 30)),
            "heterogeneous": ((50, 20), (50, 40), (200, 40), (50, 100)),
            "cce": ((50, 40), (50, 100)),
        }.items()
        for n, t in sizes
        for errors, options in (
            ("white noise", {}),
            ("uneven, with gaps", {**UNEVEN, "missing": 0.1}),
            ("a common shock", {"loadings": (0.5, 1.5)}),
        )
        if not options or ("missing" in options and fit != "cce") or fit == "within"
    },
    "standard_errors": {
        (name, f"AR {ar}", n, t): partial(standard_errors, n, t, ar, dependent, event)
        for name, dependent, event, n, t, ar in (
            ("independent", False, False, 500, 8, 0.5),
            ("independent", False, False, 30, 20, 0.8),
            ("event dummy", False, True, 100, 40, 0.5),
            *(("factor", True, False, 30, t, ar) for t in (20, 50, 100) for ar in (0, 0.5, 0.8)),
        )
    },
}
