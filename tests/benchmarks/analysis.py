"""The dependence test, the intervals, the whole report, pooled CCE and CIPS."""

from functools import partial

import numpy as np

import panelcd
from tests import literal
from tests.benchmarks import work
from tests.benchmarks.timing import MIN_SECONDS, peak_mb, relative, row, timed


def _two_way(data):
    return panelcd.PanelRegression.from_formula("y ~ x", data, "entity", "time").fit("twoways")


def dependence():
    def job(n, t, missing, reps):
        data = panelcd.simulation.error_panel(n, t, ar=0.5, missing=missing, rng=0)
        return lambda: _two_way(data).dependence_test(reps, rng=0, progress=False)

    test = job(200, 50, 0, 999)
    label = "two-way + dependence_test, 999 draws, N = 200, T = 50"
    data = panelcd.simulation.error_panel(200, 50, ar=0.5, rng=0)
    bootstrap = lambda: _two_way(data).bootstrap_lm(999, rng=0)  # noqa: E731
    yield relative(label, test, "times bootstrap_lm", bootstrap)
    small, large = (job(n, 17, 0.3, 199) for n in (2000, 20_000))
    label = "two-way + dependence_test, 199 draws, N = 20,000, T = 17, 30% missing"
    yield relative(label, large, "times the time at N = 2,000", small, 13)
    memory = peak_mb(large)
    yield row(
        label, None, memory, "times the memory at N = 2,000", memory / peak_mb(small), 13, False
    )


def four_tests():
    def summary(data):
        res = _two_way(data)
        tests = [res.cd_test(), res.lm_test(), res.spacings_test(), res.bootstrap_lm(rng=0)]
        return str(panelcd.summary_table(tests))

    def two_summaries(data):
        res = _two_way(data)
        return str(res.cd_test().summary()), str(res.lm_test().summary())

    def alone(data):
        return _two_way(data).dependence_test(rng=0)

    for n, t in ((200, 50), (40, 30)):
        data, size = panelcd.simulation.error_panel(n, t, ar=0.5, rng=0), f"N = {n}, T = {t}"
        measure = "times dependence_test", partial(alone, data)
        yield relative(
            f"summaries of CD and LM, {size}", partial(two_summaries, data), *measure, 1.5
        )
        yield relative(f"summary of the four tests, {size}", partial(summary, data), *measure)


def structure():
    res = _two_way(panelcd.simulation.error_panel(200, 50, ar=0.5, rng=0))
    label = "correlated_pairs, N = 200, T = 50"
    yield relative(label, res.correlated_pairs, "times dependence_test", res.dependence_test, 2)
    svd = partial(np.linalg.svd, np.random.default_rng(0).random((5000, 100)), False)
    for missing, aim in ((0, 5), (0.1, 50)):
        data = panelcd.simulation.error_panel(5000, 100, loadings=(0, 2), missing=missing, rng=0)
        label = f"factors, N = 5,000, T = 100, {missing:.0%} missing"
        yield relative(label, _two_way(data).factors, "times one SVD", svd, aim)


def _with_three_factors(n, t):
    rng = np.random.default_rng(0)
    factors, loadings = rng.standard_normal((3, t)), rng.normal(1, 1, (n, 3))
    x = (loadings + rng.standard_normal((3, n, 3))) @ factors + rng.standard_normal((3, n, t))
    y = x.sum(axis=0) + loadings @ factors + rng.standard_normal((n, t))
    return panelcd.simulation.parts.long_table(y=y, x1=x[0], x2=x[1], x3=x[2])


def interactive():
    def job(data, *estimator, **options):
        model = panelcd.PanelRegression.from_formula("y ~ x1 + x2 + x3", data, "entity", "time")
        return model.fit(*estimator, **options).params.to_numpy()

    def alternation():
        tables = data[["y", "x1", "x2", "x3"]].to_numpy().T.reshape(4, 1000, 50)
        y, *x = tables - tables.mean(axis=2, keepdims=True)
        return literal.alternation(y, np.array(x), 3, tolerance=1e-7)[0]

    data, label = _with_three_factors(1000, 50), "interactive effects, 3 factors, N = 1,000, T = 50"
    ours = partial(job, data, "interactive", n_factors=3)
    (slopes, seconds), (expected, their_seconds) = timed(ours), timed(alternation)
    np.testing.assert_allclose(slopes, expected, rtol=1e-5)
    measure, ratio = "times faster than plain alternation", their_seconds / seconds
    yield row(label, seconds, peak_mb(ours), measure, ratio, 10, other=(their_seconds, None))
    yield relative(label, ours, "times a two-way fit", partial(job, data, "twoways"), 50)
    small, large = (
        partial(job, _with_three_factors(n, 50), "interactive", n_factors=3) for n in (5000, 50_000)
    )
    yield relative(
        label.replace("1,000", "50,000"), large, "times the time at N = 5,000", small, 13
    )
    memory = peak_mb(large)
    label = label.replace("1,000", "50,000")
    yield row(label, None, memory, "MB beyond the data", memory, 500, False)


def intervals():
    def job(n, t, cov_type=None, dummies=""):
        data = work.make_panel(n, t, missing=0.1)
        data["cohort"] = (data["entity"] + data["time"] ** 2) % 40
        formula = work.FORMULA + dummies
        model = partial(panelcd.PanelRegression.from_formula, formula, data, "entity", "time")
        return lambda: model().fit("twoways", cov_type=cov_type).conf_int()

    label = "two-way + default errors, 40 dummies, N = 1,000, T = 30, 10% missing"
    default, clustered = (job(1000, 30, one, " + C(cohort)") for one in (None, "clustered"))
    yield relative(label, default, "times the clustered fit", clustered, 3)
    for n, t in ((30, 10_000), (20_000, 30)):
        label, large = f"two-way + default errors, N = {n:,}, T = {t:,}, 10% missing", job(n, t)
        yield relative(label, large, "times the clustered fit", job(n, t, "clustered"), 3)
    small = job(2000, 30)
    yield relative(label, large, "times the time at N = 2,000", small, 13)
    memory = peak_mb(large)
    yield row(
        label, None, memory, "times the memory at N = 2,000", memory / peak_mb(small), 13, False
    )


def report():
    data = panelcd.simulation.error_panel(900, 81, ar=0.6, time_effects=True, missing=0.1, rng=0)
    label = "two-way + diagnose, N = 900, T = 81, 10% missing"
    alone = lambda: _two_way(data).dependence_test(rng=0)  # noqa: E731
    yield relative(label, lambda: _two_way(data).diagnose(0), "times dependence_test", alone)


def _cips(data, **options):
    return panelcd.cips_test("y", "entity", "time", data=data, **options).statistic


def workflow():
    data = work.make_panel(1000, 50)
    for name, label, job in (
        ("ccep", "pooled CCE", lambda: work.fit(data, "ccep").params.iloc[0]),
        ("cips", "CIPS statistic", partial(_cips, data, lags=1, reps=1)),
    ):
        if (plm := work.plm(name, data, MIN_SECONDS)) is not None:
            ours, seconds = timed(job)
            if not np.isnan(plm[0]):
                np.testing.assert_allclose(ours, plm[0], rtol=1e-6)
            label, ratio = f"{label}, N = 1,000, T = 50", plm[1] / seconds
            yield row(
                label, seconds, peak_mb(job), "times faster than plm", ratio, 50, other=plm[1:]
            )
    job = partial(_cips, work.make_panel(50, 30))
    label, seconds = "CIPS with its p-value, N = 50, T = 30", timed(job)[1]
    yield row(label, seconds, peak_mb(job), "seconds", seconds, 2, False)
    names, walks = ["y", "x1", "x2"], work.make_panel(1000, 30)
    walks[names] = walks.groupby("entity")[names].cumsum()
    for lags in ("aic", 1):
        job = partial(panelcd.unit_root_table, names, "entity", "time", data=walks, lags=lags)
        label = f"unit_root_table of three variables, lags={lags}, N = 1,000, T = 30"
        yield relative(label, job, "times one cips_test", partial(_cips, walks, lags=lags))
