"""Size and width of the intervals under each covariance."""

from functools import partial

import numpy as np
import pandas as pd
import statsmodels.api as sm
from statsmodels.sandbox.regression.gmm import IV2SLS

import panelcd
from panelcd.simulation.parts import arma, long_table
from tests.scorecard.interval_designs import SLOPE, IntervalDesign, random_interval_design
from tests.scorecard.placebos import PLACEBOS

# The method was chosen on seeds below 1,000.
DEPENDENT_SEEDS, INDEPENDENT_SEEDS = range(30_000, 30_100), range(31_000, 31_040)
COV_TYPES = ["clustered", "jackknife", "twoway", "pcse", "driscoll_kraay", "chs", "dka", "spectral"]
METHODS = (*COV_TYPES[:5], "driscoll_kraay, fixed-b", "conley", *COV_TYPES[5:])
# The simulated units stand in a ring, and this cutoff links each to a tenth of the others.
CUTOFF = 2000


def _fit(formula, data, estimator, **options):
    model = panelcd.PanelRegression.from_formula(formula, data, "entity", "time")
    return model.fit(estimator, **options)


def margins(design, truth, rng):
    """Draw the estimate's error, and the half-width and any concern of each 95% interval."""
    res, options = _fit(design.formula, design.data(rng), design.fit), {"cov_types": COV_TYPES}
    if isinstance(design, IntervalDesign):
        units = np.arange(design.n + 1)
        ring = pd.DataFrame({"lat": 0.0, "lon": 360 * (units % design.n) / design.n - 180})
        ring = ring.rename_axis("entity")
        options = {"cov_types": [*COV_TYPES, "conley"], "coords": ring, "cutoff": CUTOFF}
    table = res.compare_intervals("x", **options).to_frame().loc["x"].drop("reported")
    rows = {name: (row.upper - row.coef, row.concerns) for name, row in table.iterrows()}
    fixed = res.intervals(cov_type="driscoll_kraay", fixed_b=True, terms="x")
    rows[METHODS[5]] = fixed.to_frame().eval("upper - coef")["x"], fixed.concerns
    found = {"error": (error := abs(res.params["x"] - truth))}
    for name, (margin, concerns) in rows.items():
        if np.isfinite(margin):
            found |= {
                name: error > margin,
                f"{name} margin": margin,
                f"{name} concern": bool(concerns),
                f"{name} silent": error > margin and not concerns,
            }
    return found


BASE = IntervalDesign(30, 25, "twoways", "factor and regions", ar_x=(0.8, 0.8), ar_u=(0.8, 0.8))


def _dummies(data, effects=("entity", "time")):
    labels = data[list(effects)].astype(str)
    return pd.get_dummies(labels, drop_first=True, dtype=float).assign(const=1.0)


def _foreign(fit, data):
    row = panelcd.from_results(fit, data["entity"], data["time"]).intervals().to_frame().loc["x"]
    return {"spectral": not row["lower"] <= SLOPE <= row["upper"]}


def weighted(design, rng):
    data = design.data(rng)
    weights = rng.lognormal(0, 1, design.n + 1)[data["entity"]]
    return _foreign(sm.WLS(data["y"], _dummies(data).assign(x=data["x"]), weights).fit(), data)


def instrumented(design, rng):
    drawn = design.variables(rng)
    u = drawn["y"] - SLOPE * drawn["x"]
    x = drawn["x"] + 0.3 * u + 0.5 * rng.standard_normal(u.shape)
    data = long_table(y=SLOPE * x + u, x=x, z=drawn["x"]).dropna()
    dummies = _dummies(data)
    fit = IV2SLS(data["y"], dummies.assign(x=data["x"]), dummies.assign(z=data["z"])).fit()
    return _foreign(fit, data)


def nonlinear(family, design, rng):
    """The response is a count or an event whose index has the design's errors, and no slope."""
    drawn = design.variables(rng)
    index = drawn["y"] - SLOPE * drawn["x"]
    index = 0.5 * (index - index.mean(axis=1, keepdims=True))
    counts = family == "Poisson"
    y = rng.poisson(np.exp(1 + index)) if counts else 2 * index > rng.logistic(size=index.shape)
    data = long_table(y=1.0 * y, x=drawn["x"])
    exog = _dummies(data, ["entity", "time"][: 1 + (design.fit == "twoways")]).assign(x=data["x"])
    fit = sm.GLM(data["y"], exog, getattr(sm.families, family)()).fit(maxiter=25)
    table = panelcd.from_results(fit, data["entity"], data["time"]).compare_intervals(
        "x", cov_types=["clustered", "spectral"]
    )
    return (table.to_frame().loc["x", "pvalue"].drop("reported") <= 0.05).to_dict()


def by_period(design, rng):
    row = _fit("y ~ x", design.data(rng), "fama_macbeth").intervals().to_frame().loc["x"]
    return {"spectral": not row["lower"] <= SLOPE <= row["upper"]}


def jointly(design, size, rng):
    """Test that so many further regressors play no part. For the power, each has a small one."""
    drawn = design.variables(rng)
    others = {f"z{j}": design.variables(rng)["x"] for j in range(size)}
    data, found = long_table(**drawn, **others), {}
    res = _fit(" + ".join(["y ~ x", *others]), data, design.fit)
    for cov_type in ("clustered", "spectral"):
        test = res.intervals(cov_type=cov_type).wald_test
        found[cov_type] = test(", ".join(others)).pvalue <= 0.05
        false = ", ".join(f"{name} = {0.3 / size**0.5}" for name in others)
        found[f"{cov_type}, power"] = test(false).pvalue <= 0.05
    return found


def projection(horizon, n, t, rng):
    """x and y are independent AR(1)s of 0.9, each with its own common shock."""
    steps = rng.standard_normal((2, n, t + 50)) + 2 * rng.standard_normal((2, 1, t + 50))
    y, x = arma(steps, 0.9)[..., 50:]
    res = _fit(f"lag(y, -{horizon}) ~ x + y", long_table(y=y, x=x), "within")
    return {"spectral": res.intervals(terms="x").pvalues["x"] <= 0.05}


def restricted(design, restriction, rng):
    res = _fit("y ~ x + lag(x) + lag(x, 2)", design.data(rng), design.fit, cov_type="spectral")
    return {"spectral": res.wald_test(restriction).pvalue <= 0.05}


def long_run(estimator, rng):
    """y follows its lag by 0.5, so the long run is twice the slope. T is too long for a bias."""
    drawn = IntervalDesign(20, 230, estimator, "factor", ar_x=(0.5, 0.5)).variables(rng)
    data = long_table(y=arma(drawn["y"], 0.5)[:, 30:], x=drawn["x"][:, 30:])
    effect = _fit("y ~ lag(y) + x", data, estimator, cov_type="spectral").long_run().loc["x"]
    return {"spectral": not effect["lower"] <= 2 * SLOPE <= effect["upper"]}


def corrected(term, truth, rng):
    drawn = IntervalDesign(50, 75, "within", "factor", ar_x=(0.8, 0.8)).variables(rng)
    data = long_table(y=arma(drawn["y"], 0.7)[:, 50:], x=drawn["x"][:, 50:])
    low, high = (
        _fit("y ~ lag(y) + x", data, "within", cov_type="spectral", bias_correction="analytic")
        .conf_int()
        .loc[term]
    )
    return {"spectral": not low <= truth <= high}


STUDIES = {
    "intervals": {
        (seed,): partial(margins, random_interval_design(seed, seed in INDEPENDENT_SEEDS), SLOPE)
        for seed in (*DEPENDENT_SEEDS, *INDEPENDENT_SEEDS)
    },
    "placebos": {
        (one.panel, one.response, one.regressor, one.fit, one.drawn): partial(margins, one, 0.0)
        for one in PLACEBOS
    },
    "interval_uses": {
        **{
            (name, "factor and regions, AR 0.8", BASE.n, BASE.t): draw
            for name, draw in {
                "weights": partial(weighted, BASE),
                "instrument": partial(instrumented, BASE),
                "sum of three lags": partial(restricted, BASE, "x + lag(x) + lag(x, 2) = 1"),
                "three restrictions": partial(restricted, BASE, "x = 1, lag(x) = 0, lag(x, 2) = 0"),
                "Poisson": partial(nonlinear, "Poisson", BASE),
                "logit": partial(nonlinear, "Binomial", BASE),
                "Fama-MacBeth": partial(by_period, BASE),
                "10 restrictions": partial(jointly, BASE, 10),
            }.items()
        },
        **{
            (name, errors, 40, 20): partial(draw, IntervalDesign(40, 20, "within", links))
            for errors, links in (("white noise", "none"), ("factor", "factor"))
            for name, draw in {
                "Poisson": partial(nonlinear, "Poisson"),
                "20 restrictions": lambda design, rng: jointly(design, 20, rng),
            }.items()
        },
        **{
            (f"projection, horizon {horizon}", "factor", n, t): partial(projection, horizon, n, t)
            for n, t in ((20, 100), (50, 40))
            for horizon in (1, 4, 8, 12)
        },
        **{
            (f"long run, {estimator}", "factor", 20, 200): partial(long_run, estimator)
            for estimator in ("within", "heterogeneous")
        },
        **{
            (f"corrected, {term}", "factor", 50, 24): partial(corrected, term, truth)
            for term, truth in (("lag(y)", 0.7), ("x", SLOPE))
        },
    },
}


def _figures(cell):
    """Give each method's percentages, and its width against what the errors call for."""
    found = {}
    for name in filter(cell["mean"].__contains__, METHODS):
        found[name] = round(100 * cell["mean"][name], 1)
        found[f"width, {name}"] = round(
            cell["median"][f"{name} margin"] / cell["upper"]["error"], 2
        )
        for kind in ("concern", "silent"):
            found[f"{kind}, {name}"] = round(100 * cell["mean"][f"{name} {kind}"], 1)
    return found


def _overview(groups):
    rows = [
        {
            "nulls": f"{table[name].count()} {title}",
            "cov_type": name,
            "median size": round(table[name].median(), 1),
            "highest": table[name].max(),
            "above 11": int((table[name] > 11).sum()),
            "above 11 unwarned": int((table[f"silent, {name}"] > 11).sum()),
            "median width": round(table[f"width, {name}"].median(), 2),
        }
        for title, table in groups.items()
        for name in filter(table.__contains__, METHODS)
    ]
    return pd.DataFrame(rows)


def tables(study, cells):
    """Name the tables of the random designs or of the placebos."""
    figures = pd.DataFrame([_figures(cell) for cell in cells.values()])
    if study == "placebos":
        table = pd.DataFrame(
            list(cells), columns=["panel", "response", "regressor", "fit", "drawn"]
        ).join(figures)
        groups = {f"placebos by {kind}": rows for kind, rows in table.groupby("drawn")}
    else:
        designs = {
            seed: random_interval_design(seed, seed in INDEPENDENT_SEEDS) for (seed,) in cells
        }
        rows = [(seed, one.n, one.t, one.fit, one.features) for seed, one in designs.items()]
        table = pd.DataFrame(rows, columns=["seed", "N", "T", "fit", "features"]).join(figures)
        independent = table["seed"].isin(INDEPENDENT_SEEDS)
        groups = {"dependent": table[~independent], "independent": table[independent]}
    found = {f"scorecard_{study}": _overview(groups), f"scorecard_{study}_cells": table}
    if study == "placebos":
        shown = [*table.columns[:5], "spectral", "silent, spectral", "dka", "clustered"]
        worst = table.nlargest(6, "spectral")[shown]
        found["scorecard_placebos_worst"] = worst.rename(columns={shown[6]: "unwarned"})
    return found
