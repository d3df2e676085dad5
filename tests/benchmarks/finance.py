"""Every public call on a panel like a stock market's, as a multiple of `corr()`."""

from functools import partial
from time import perf_counter

import numpy as np
import pandas as pd

import panelcd
from tests.benchmarks import work
from tests.benchmarks.timing import peak_mb, relative, row, timed

# One run of a call that takes longer than this is enough.
SLOW = 1.0
PLACE = {"coords": ("lat", "lon"), "cutoff": 100}


def stock_market(n=4000, t=240):
    """Each firm is listed for a run of 40 to 120 months, and belongs to one of 30 industries."""
    rng = np.random.default_rng(0)
    lengths = rng.integers(40, 121, n)
    entity = np.repeat(np.arange(n), lengths)
    time = np.concatenate([rng.integers(t - length + 1) + np.arange(length) for length in lengths])
    industry = rng.integers(30, size=n)[entity]
    x1, x2, noise = rng.standard_normal((3, len(time)))
    common = rng.standard_normal(t)[time] * rng.uniform(0.2, 0.8, n)[entity]
    y = x1 - x2 + noise + common + 0.3 * rng.standard_normal((30, t))[industry, time]
    lat, lon = rng.uniform([25, -124], [49, -67], (n, 2))[entity].T
    columns = {"entity": entity, "time": time, "y": y, "x1": x1, "x2": x2, "industry": industry}
    return pd.DataFrame({**columns, "lat": lat, "lon": lon})


def calls():
    """Each is written as a user would write it. `res` is a new fit with unit effects."""
    estimators = ("heterogeneous", "within", "twoways", "pooled", "cce", "ccep", "fama_macbeth")
    methods = ("pesaran", "serial", "self_normalized", "signflip", "weighted", "weighted_plus")
    covariances = ("clustered", "jackknife", "twoway", "pcse", "driscoll_kraay", "chs", "dka")
    return [
        "res.corr()",
        *(f'model.fit("{name}").bse' for name in estimators),
        'model.fit("interactive", n_factors=1).bse',
        'dynamic.fit("within", bias_correction="analytic").long_run()',
        'dynamic.fit("within", bias_correction="jackknife").bse',
        "res.summary()",
        "res.predict(data)",
        'res.refit("twoways")',
        'panelcd.from_residuals("y", "entity", "time", data=data)',
        'panelcd.from_results(ols, "entity", "time")',
        *(f'res.cd_test("{name}")' for name in methods),
        *(f'res.lm_test("{name}")' for name in ("breusch_pagan", "scaled", "bfk")),
        'res.lm_test("heteroskedastic")',
        "res.serial_test()",
        "res.mean_abs_corr",
        "res.pairs(top=10)",
        "res.pairs()",
        "res.prewhiten()",
        'res.cd_table("industry")',
        "res.plot_corr()",
        "res.plot_corr_hist()",
        *(f'res.intervals(cov_type="{name}")' for name in (*covariances, "spectral")),
        'res.intervals(cov_type="clustered", groups="industry + time")',
        'res.intervals(cov_type="conley", coords=("lat", "lon"), cutoff=100)',
        "res.compare_intervals()",
        'res.neighbor_test(groups="industry")',
        "res.neighbor_test(order=1)",
        "res.spacings_test()",
        'res.spacings_test(null="simulated")',
        "res.correlated_pairs()",
        "res.factors()",
        "res.defactor()",
        "res.cips_test()",
        'panelcd.cips_test("y", "entity", "time", data=data)',
        "res.slope_test()",
        "res.dependence_test()",
        "panelcd.dependence_table([res])",
        "panelcd.regression_table([res])",
        'res.compare_estimators(["within", "ccep"])',
        "res.diagnose()",
        "res.bootstrap_lm()",
        'res.bootstrap_lm(statistic="heteroskedastic")',
    ]


def names():
    import statsmodels.formula.api as smf

    data = stock_market()
    model = partial(panelcd.PanelRegression.from_formula, data=data, entity="entity", time="time")
    return {
        "panelcd": panelcd,
        "data": data,
        "model": model(work.FORMULA),
        "dynamic": model(f"{work.FORMULA} + lag(y)"),
        "ols": smf.ols(work.FORMULA, data).fit(),
    }


def seconds_of(call, given):
    """Time a call on a new fit, since the tests on one fit share their sums."""
    times = []
    while not times or (len(times) < 3 and min(times) < SLOW):
        res, start = given["model"].fit("within"), perf_counter()
        eval(call, {**given, "res": res})
        times.append(perf_counter() - start)
    return min(times)


def every_call():
    given, rows = names(), []
    for call in calls():
        seconds = seconds_of(call, given)
        unit = rows[0]["seconds"] if rows else seconds
        rows.append({"call": f"`{call}`", "seconds": seconds, "times corr()": seconds / unit})
        print(*rows[-1].values(), flush=True)
    figures = ["seconds", "times corr()"]
    table = pd.DataFrame(rows)
    return table.assign(
        **{name: table[name].map(lambda v: f"{float(f'{v:.2g}'):g}") for name in figures}
    )


def finance():
    from linearmodels import FamaMacBeth

    data, formula = stock_market(), "y ~ 1 + x1 + x2 + C(industry)"

    def ours():
        model = panelcd.PanelRegression.from_formula(formula, data, "entity", "time")
        return model.fit("fama_macbeth").bse["x1"]

    def theirs():
        indexed = data.set_index(["entity", "time"])
        return FamaMacBeth.from_formula(formula, indexed).fit().std_errors["x1"]

    (value, seconds), (expected, their_seconds) = timed(ours), timed(theirs)
    np.testing.assert_allclose(value, expected, rtol=1e-8)
    label = "Fama-MacBeth with 30 industry dummies, the stock market"
    measure, other = "times faster than linearmodels", (their_seconds, peak_mb(theirs))
    yield row(label, seconds, peak_mb(ours), measure, their_seconds / seconds, 1, other=other)

    def conley(t):
        panel = work.make_panel(50, t)
        res = work.fit(panel.assign(lat=panel.entity / 3, lon=0.0), "within")
        return partial(res.intervals, cov_type="conley", bandwidth=5, **PLACE)

    label = "Conley errors with 5 lags, N = 50, T = 7,000"
    yield relative(label, conley(7000), "times the time at T = 700", conley(700), 13)
