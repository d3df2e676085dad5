"""Size and width of the spectral intervals, beside those of other standard errors."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy import stats
from statsmodels.sandbox.regression.gmm import IV2SLS
from statsmodels.stats.sandwich_covariance import S_hac_simple

import panelcd
from panelcd.inference.catalogue import COVARIANCES
from panelcd.simulation.parts import arma, long_table
from tests.scorecard.interval_designs import SLOPE, IntervalDesign, random_interval_design
from tests.scorecard.placebos import PLACEBOS

# The method was chosen on seeds below 1,000.
DEPENDENT_SEEDS, INDEPENDENT_SEEDS = range(30_000, 30_100), range(31_000, 31_040)
METHODS = ("spectral", "clustered", "Driscoll-Kraay", "DKA")


def _fit(formula, data, estimator, **options):
    model = panelcd.PanelRegression.from_formula(formula, data, "entity", "time")
    return model.fit(estimator, **options)


def dka_variance(layout, scores):
    """Chen and Vogelsang's: clustered by unit, plus Driscoll-Kraay corrected for its bias."""
    by_period, length = layout.period_sum(scores), layout.n_periods
    rho = np.clip(by_period[1:] @ by_period[:-1] / (by_period[:-1] @ by_period[:-1]), -0.99, 0.99)
    width = min(int(1.8171 * (rho**2 / (1 - rho**2) ** 2 * length) ** (1 / 3)) + 1, length)
    share = width / length
    over_time = S_hac_simple(by_period, nlags=width - 1).item() / (1 - share + share**2 / 3)
    return np.sum(layout.sum(scores) ** 2) + over_time


def margins(design, truth, rng):
    """Draw the estimate's error, and the half-width of each 95% interval."""
    own_errors = design.fit in ("heterogeneous", "cce", "ccep")
    res = _fit(
        design.formula, design.data(rng), design.fit, cov_type=None if own_errors else "clustered"
    )
    table = res.intervals()
    row, term = table.to_frame().loc["x"], list(res.params.index).index("x")
    influence, kernel = res._inference.influence.of_terms([term]), COVARIANCES["driscoll_kraay"]
    layout, normal = influence.layout, stats.norm.isf(0.025)
    if influence.mean_group:  # the units' own intercepts are no part of a period's score
        influence = replace(influence, resid=layout.demean(influence.resid))
    variance = kernel.estimate(influence, kernel.bandwidth(layout.n_periods)).variances[0]
    widths = (
        row["upper"] - row["coef"],
        row["reported_upper"] - row["coef"],
        normal * variance**0.5,
        normal * dka_variance(layout, influence.values[0] * influence.resid) ** 0.5,
    )
    error = abs(row["coef"] - truth)
    found = {
        "error": error,
        "concern": bool(table.concerns),
        "against clustered": widths[0] / widths[1],
    }
    for name, width in zip(METHODS, widths, strict=True):
        found |= {name: error > width, f"{name} margin": width}
    return found


BASE = IntervalDesign(30, 25, "twoways", "factor and regions", ar_x=(0.8, 0.8), ar_u=(0.8, 0.8))


def _dummies(data):
    return pd.get_dummies(
        data[["entity", "time"]].astype(str), drop_first=True, dtype=float
    ).assign(const=1.0)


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
        (one.panel, one.response, one.regressor, one.fit): partial(margins, one, 0.0)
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
            }.items()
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
    """Give each method's percentage rejected, and its width against what the errors call for."""
    found = {name: round(100 * cell["mean"][name], 1) for name in (*METHODS, "concern")}
    for name in METHODS:
        found[f"width, {name}"] = round(
            cell["median"][f"{name} margin"] / cell["upper"]["error"], 2
        )
    return {**found, "against clustered": round(cell["median"]["against clustered"], 2)}


def _overview(groups):
    rows = [
        {
            "nulls": f"{len(table)} {title}",
            "errors": name,
            "median size": round(table[name].median(), 1),
            "highest": table[name].max(),
            "above 8": int((table[name] > 8).sum()),
            "above 11": int((table[name] > 11).sum()),
            "median width": round(table[f"width, {name}"].median(), 2),
            "above 1.6": int((table[f"width, {name}"] > 1.6).sum()),
        }
        for title, table in groups.items()
        for name in METHODS
    ]
    return pd.DataFrame(rows)


def tables(study, cells):
    """Name the tables of the random designs or of the placebos."""
    figures = pd.DataFrame([_figures(cell) for cell in cells.values()])
    if study == "placebos":
        table = pd.DataFrame(list(cells), columns=["panel", "response", "regressor", "fit"]).join(
            figures
        )
        groups = {"placebos": table}
    else:
        designs = {
            seed: random_interval_design(seed, seed in INDEPENDENT_SEEDS) for (seed,) in cells
        }
        rows = [(seed, one.n, one.t, one.fit, one.features) for seed, one in designs.items()]
        table = pd.DataFrame(rows, columns=["seed", "N", "T", "fit", "features"]).join(figures)
        independent = table["seed"].isin(INDEPENDENT_SEEDS)
        groups = {"dependent": table[~independent], "independent": table[independent]}
    return {f"scorecard_{study}": _overview(groups), f"scorecard_{study}_cells": table}
