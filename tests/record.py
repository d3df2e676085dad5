"""
What the public calls give on some seeded panels. To store it anew: python -m tests.record.

Users publish these numbers, and a seeded call must give them again in the next release. The other
tests say whether a result is right. This record says whether one has changed.
"""

import re
import warnings
from pathlib import Path

import linearmodels as lm
import numpy as np
import statsmodels.api as sm
import statsmodels.formula.api as smf

import panelcd
from panelcd import PanelRegression, simulation

STORED = Path(__file__).with_name("record.txt")
PANELS = {
    "white noise": (14, 32, "heterogeneous", {}),
    "a factor": (16, 40, "within", {"loadings": (0.5, 1.5), "ar": 0.5}),
    "gaps": (22, 26, "twoways", {"ar": 0.6, "missing": 0.15, "scales": 1, "loadings": (-1, 1)}),
    "wide": (70, 9, "within", {"errors": "chi2_1", "missing": 0.05}),
    "long": (10, 130, "pooled", {"crisis": 4, "ar": 0.3}),
    "small": (5, 12, "heterogeneous", {"volatility": 3}),
    "walks": (20, 30, "cce", {"ar": 1.0, "trending": True}),
    "dynamic": (24, 20, "within", {"lagged": 0.6, "loadings": (0, 1)}),
    "dynamic CCE": (15, 36, "ccep", {"lagged": 0.4, "missing": 0.05}),
    "by period": (30, 18, "fama_macbeth", {"ar": 0.7, "missing": 0.1}),
}
TESTS = [
    *(f'cd_test("{one}")' for one in ("pesaran", "serial", "self_normalized", "exact_variance")),
    *(f'cd_test("{one}", rng=0)' for one in ("signflip", "weighted", "weighted_plus")),
    *(f'lm_test("{one}")' for one in ("scaled", "bfk", "adjusted", "heteroskedastic")),
    *('cd_test("defactored")', 'cd_test(order=2, alternative="less")', "lm_test()"),
    *("bootstrap_lm(70, rng=0)", 'bootstrap_lm(19, rng=0, statistic="heteroskedastic")'),
    *(f'bootstrap_lm(19, rng=0, multiplier="{one}")' for one in ("mammen", "shuffle")),
    *("spacings_test()", 'spacings_test(3, correlation="kendall").split("large")'),
    *('spacings_test(fisher=True, correlation="spearman")', "rank_test()", 'rank_test("friedman")'),
    *("exponent(reps=70, rng=0)", "serial_test()", 'serial_test(cov_type="dka")'),
    *('neighbor_test(groups="region", reps=70, rng=0)', "neighbor_test(order=1, reps=19, rng=0)"),
    *("cips_test(reps=39)", 'cips_test(1, trend="ct", truncated=True, reps=19, rng=0)'),
    *("slope_test(39, rng=0)", "dependence_test(99, rng=0)", "correlated_pairs(reps=39, rng=0)"),
    *("factors()", "factors(1)", 'refit("interactive")', 'refit("interactive", n_factors=1)'),
]
KINDS = ("classical", "clustered", "jackknife", "twoway", "pcse", "driscoll_kraay", "chs", "dka")
INTERVALS = [
    *(f'intervals(cov_type="{one}")' for one in (*KINDS, "spectral")),
    'intervals(cov_type="clustered", groups="region + time")',
    'intervals(cov_type="jackknife", groups="time")',
    'intervals(cov_type="conley", coords=("lat", "lon"), cutoff=400, kernel="bartlett")',
    *(f'intervals(cov_type="{one}").wald_test("x = 1, z = 0")' for one in ("dka", "spectral")),
]
CATEGORICAL = [
    *("categorical_test(y, x)", 'categorical_test(y, x, method="static", statistic="max")'),
    *('categorical_test(y, x, method="iterated")', "pt_test(y, x)"),
    'categorical_test(y, x, lags=1, pvalue="simulated", reps=39, rng=0)',
    'categorical_test(y, x, method="static", pvalue="simulated", rng=0)',
    'categorical_test(y, x, pvalue="conditional")',
    *("binary_regression_test(y, x)", 'binary_regression_test(y, x, lags="aic", kernel="parzen")'),
    *(f'binary_regression_test(y, x, kernel="qs", bandwidth={one})' for one in ('"full"', 3)),
]


def panel(n, t, **options):
    data, rng = simulation.error_panel(n, t, rng=0, **options), np.random.default_rng(1)
    lat, lon = rng.uniform([35, 0], [55, 20], (n + 1, 2))[data.entity].T
    z, w = rng.standard_normal(len(data)), rng.uniform(1, 3, len(data))
    return data.assign(z=z, w=w, region=data.entity % 4, lat=lat, lon=lon)


def of_our_fits(name):
    n, t, estimator, options = PANELS[name]
    formula = "y ~ x + z" + (" + lag(y)" if "lagged" in options else "")
    res = PanelRegression.from_formula(formula, panel(n, t, **options), "entity", "time")
    res = res.fit(estimator)
    return {"res": res}, [f"res.{call}" for call in ("long_run()", *TESTS, *INTERVALS)]


def other_fits():
    # The first unit is whole, since linearmodels 5 takes the order of the periods from it.
    data = panel(16, 14, lagged=0.4, loadings=(0, 1)).query("index < 30 or index % 19 != 3")
    data = data.assign(past=data.groupby("entity").y.shift(), iv=data.x + data.w).dropna()
    data = data.assign(count=np.floor(np.exp(data.y / 3)), event=1.0 * (data.y > data.y.median()))
    indexed, effects = data.set_index(["entity", "time"]), "x + z + C(entity)"
    poisson = sm.families.Poisson()

    def on_panel(kind, more, **how):
        return kind.from_formula(f"y ~ x + z{more}", indexed, **how)

    return data, {
        "OLS": lambda: smf.ols(f"y ~ past + {effects} + C(time)", data).fit(cov_type="HC1"),
        "WLS": lambda: smf.wls(f"y ~ {effects}", data, weights=data.w).fit(),
        "Poisson": lambda: smf.glm("count ~ x + z", data, family=poisson).fit(tol=1e-12),
        "Probit": lambda: smf.probit("event ~ x + z", data).fit(disp=0),
        "PanelOLS": lambda: on_panel(lm.PanelOLS, " + TimeEffects", weights=indexed.w).fit(),
        "RandomEffects": lambda: on_panel(lm.RandomEffects, " + 1").fit(),
        "FirstDifferenceOLS": lambda: on_panel(lm.FirstDifferenceOLS, " + past").fit(),
        "IV2SLS": lambda: lm.IV2SLS.from_formula("y ~ 1 + z + [x ~ iv]", data).fit(),
        "by unit": lambda: {k: smf.ols("y ~ x + z", d).fit() for k, d in data.groupby("entity")},
    }


def of_other_fits(name):
    data, fits = other_fits()
    res = panelcd.from_results(
        fits[name](), None if name == "by unit" else "entity", "time", data=data
    )
    calls = ["cd_test()", "bootstrap_lm(19, rng=0)", "serial_test()", 'refit("within")']
    return {"res": res}, [f"res.{call}" for call in (*calls, *INTERVALS[:4], INTERVALS[8])]


def of_categories(name):
    t, cuts, persistence = SERIES[name]
    shocks = np.random.default_rng(0).standard_normal((2, t))
    y, x = np.digitize(simulation.parts.arma([[1, 0], [0.4, 0.9]] @ shocks, persistence), cuts)
    return {**vars(panelcd), "y": y, "x": x}, CATEGORICAL


SERIES = {
    "two categories": (150, [0.0], 0.6),
    "rare events": (45, [1.0], 0.3),
    "three categories": (200, [-0.5, 0.6], 0.5),
}
CASES = {
    **dict.fromkeys(PANELS, of_our_fits),
    **dict.fromkeys(other_fits()[1], of_other_fits),
    **dict.fromkeys(SERIES, of_categories),
}


def in_brief(note):
    """Keep a note's cause, figures and names, so that its wording is free to change."""
    remedy = getattr(note, "remedy", None)
    parts = re.findall(r"'[\w()]+'|\d+(?:\.\d+)?", getattr(note, "detail", note))
    return [getattr(getattr(note, "cause", ""), "name", "note"), *parts, *[remedy and remedy.name]]


def figures(found):
    if isinstance(found, panelcd.TestResult):
        fields = {k: v for k, v in found.to_dict().items() if isinstance(v, int | float)}
        draws = getattr(found, "null_distribution", [0])
        return [
            found.distribution,
            *fields.values(),
            found.critical_values.get("5%"),
            np.mean(draws),
        ]
    if isinstance(found, panelcd.Intervals):
        columns = ["std_err", "df", "upper", "reported_upper"]
        return [found.errors, *found.to_frame().loc[["x", "z"], columns].to_numpy().ravel()]
    if isinstance(found, panelcd.ExponentResult):
        return [found.alpha, *found.conf_int, found.n_significant]
    if isinstance(found, panelcd.FactorResult):
        return [found.n_factors, *found.loadings.abs().mean(), *found.factors.abs().mean()]
    if isinstance(found, panelcd.NotedFrame):
        return list(found[["params", "bse", "upper"]].to_numpy().ravel())
    if hasattr(found, "params"):
        return [*found.params, *found.bse]
    return [found.statistic, found.pvalue]


def lines(name):
    """Write one line for each call of a case."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        given, calls = CASES[name](name)
        for call in calls:
            try:
                found = eval(call, given)
            except panelcd.PanelDataError:
                yield f"{name} | {call} | refused"
                continue
            notes = getattr(found, "attrs", {}).get("notes") or getattr(found, "notes", ())
            parts = [*figures(found), *(part for note in notes for part in in_brief(note))]
            words = (p if isinstance(p, str) else f"{float(p):.5g}" for p in parts if p is not None)
            yield f"{name} | {call} | {' '.join(words)}"


if __name__ == "__main__":
    STORED.write_text("".join(f"{line}\n" for name in CASES for line in lines(name)))
