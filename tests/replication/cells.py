"""How each printed cell is simulated, through the public interface alone."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import panelcd
from panelcd import PanelRegression, simulation
from tests.replication import printed

BOOTSTRAP_DRAWS = 199
# The "LM" columns of Pesaran's Tables 3 to 6 follow the two-sided scaled LM test (see the
# manual). The chi-squared test that the label names is reported too, but not counted.
TWO_SIDED, AS_LABELLED = "two-sided scaled LM", "LM as labelled"
METHODS = ("static", "dynamic", "iterated")


@dataclass(frozen=True)
class Cell:
    paper: str
    table: int
    label: str
    is_size: bool
    printed: dict
    printed_draws: int
    design: Callable
    analyse: Callable
    # For size-adjusted power: the design whose 5% quantile of p-values is the cut-off.
    null_design: Callable | None = None


def fit(formula, data):
    return PanelRegression.from_formula(formula, data, "entity", "time").fit()


def those_defined(tests):
    """Run each test, leaving out any that refuses this draw."""
    found = {}
    for name, test in tests.items():
        with suppress(panelcd.PanelDataError):
            found[name] = test()
    return found


def pesaran_tests(order, data, rng):
    res = fit("y ~ lag(y)", data)
    lm, upper = res.lm_test(), res.lm_test("scaled").pvalue
    tests = {"LM": lm, AS_LABELLED: lm, TWO_SIDED: 2 * min(upper, 1 - upper)}
    return {**tests, "CD(1)" if order else "CD": res.cd_test(order=order)}


def pesaran_cells():
    designs = {2: {"errors": "chi2_1"}, 3: {"dynamics": "single_break"}}
    designs |= {4: {"dynamics": "multiple_breaks"}, 5: {"dynamics": "unit_root"}}
    cases = {"factor": {"loadings": (0.1, 0.3)}, "mixed factor": {"loadings": (-0.2, 0.6)}}
    cases |= {"spatial +": {"spatial": 0.1}, "spatial -": {"spatial": -0.1}, "size": {}}
    for (table, case, n, t), rates in printed.PESARAN.items():
        design = partial(simulation.pesaran_2004, n, t, **designs.get(table, {}), **cases[case])
        order = 1 if table == 6 else None
        figures = dict.fromkeys(["LM"] if table <= 2 else [TWO_SIDED, AS_LABELLED], rates[0])
        figures["CD(1)" if order else "CD"] = rates[1]
        label, tests = f"{case}, N={n}, T={t}", partial(pesaran_tests, order)
        yield Cell("Pesaran", table, label, case == "size", figures, 1000, design, tests)


def godfrey_yamagata_tests(data, rng):
    res = fit("y ~ x1 + x2", data)
    bootstrap = res.bootstrap_lm(BOOTSTRAP_DRAWS, rng=rng)
    return {"LM": res.lm_test(), "adjusted LM": res.lm_test("adjusted"), "bootstrap": bootstrap}


def godfrey_yamagata_cells():
    for (table, case, n, t), rates in printed.GODFREY_YAMAGATA.items():
        options = {"rho": 0.2 * (case == "power")}
        if table == 2:
            options = {"volatility": case, "errors": "chi2_2"}
        design = partial(simulation.godfrey_yamagata_2010, n, t, **options)
        named = zip(("LM", "adjusted LM", "bootstrap"), rates, strict=True)
        figures = {name: rate for name, rate in named if rate is not None}
        label, tests = f"{case}, N={n}, T={t}", godfrey_yamagata_tests
        yield Cell("Godfrey-Yamagata", table, label, case != "power", figures, 2000, design, tests)


def baltagi_kao_peng_tests(names, data, rng):
    res = fit("y ~ x", data)
    tests = {
        "serial CD": partial(res.cd_test, "serial"),
        "CD": res.cd_test,
        "adjusted LM": partial(res.lm_test, "adjusted"),
    }
    return those_defined({name: tests[name] for name in names})


def baltagi_kao_peng_cells():
    for (table, process, errors, n, t), rates in printed.BALTAGI_KAO_PENG.items():
        null = partial(simulation.baltagi_kao_peng_2016, n, t, process=process, errors=errors)
        design = partial(null, dependence={5: "factor", 6: "spatial"}.get(table))
        figures = dict(zip(("serial CD", "CD", "adjusted LM"), rates, strict=False))
        label, is_size = f"{process}, {errors}, N={n}, T={t}", table < 5
        tests, adjust = partial(baltagi_kao_peng_tests, tuple(figures)), None if is_size else null
        yield Cell("Baltagi-Kao-Peng", table, label, is_size, figures, 2000, design, tests, adjust)


def ng_tests(fisher, data, rng):
    result = panelcd.from_residuals("y", "entity", "time", data=data).spacings_test(fisher=fisher)
    second = those_defined({"SS": lambda: result.split("small").small})
    return {"mean theta": result.theta, "S": result.small, "L": result.large, **second}


def ng_cells():
    for (table, number, n, t), rates in printed.NG.items():
        errors = {4: "arch", 5: "chi2_1"}.get(table, "normal")
        design = partial(simulation.ng_2006, n, t, design=number, errors=errors)
        figures = dict(zip(("mean theta", "S", "L", "SS"), rates, strict=True))
        label, tests = f"design {number}, N={n}, T={t}", partial(ng_tests, table == 3)
        yield Cell("Ng", table, label, number == 1, figures, 1000, design, tests)


def beyond_critical_value(data, method, statistic, value):
    """Reject at the paper's finite-sample critical value, as a p-value of 0 or 1."""
    result = panelcd.categorical_test(data["y"], data["x"], method=method, statistic=statistic)
    return float(result.statistic <= value)


def canonical_tests(methods, critical_values, data, rng):
    tests = {"PT": partial(panelcd.pt_test, data["y"], data["x"])}
    for statistic, value in zip(("trace", "max"), critical_values, strict=True):
        for method in methods:
            test = partial(beyond_critical_value, data, method, statistic, value)
            tests[f"{method} {statistic}"] = test
    return those_defined(tests)


REGRESSIONS = {
    f"{name}{' with lags' if lags else ''}": {"kernel": kernel, "lags": lags}
    for lags in (0, "aic")
    for name, kernel in (("OLS", None), ("Bartlett", "bartlett"), ("QS", "qs"))
}


def regression_tests(data, rng):
    test = partial(panelcd.binary_regression_test, data["y"], data["x"])
    return those_defined({name: partial(test, **options) for name, options in REGRESSIONS.items()})


def pesaran_timmermann_cells():
    cell, draw = partial(Cell, "Pesaran-Timmermann"), simulation.pesaran_timmermann_2006
    for (m, t), values in printed.PT_CRITICAL_VALUES.items():
        figures = {"static trace": 0.05, "static max": 0.05}
        tests = partial(canonical_tests, ("static",), values)
        yield cell(
            1, f"m={m}, T={t}", True, figures, 100_000, partial(draw, t, n_categories=m), tests
        )
    names = ["PT", *(f"{method} {kind}" for kind in ("trace", "max") for method in METHODS)]
    for (table, m, t, phi), rates in printed.PT_CANONICAL.items():
        correlation = {2: 0.0, 3: 0.2, 4: 0.8}[table]
        design = partial(draw, t, n_categories=m, persistence=phi, correlation=correlation)
        tests = partial(canonical_tests, METHODS, printed.PT_CRITICAL_VALUES[m, t])
        figures = dict(zip(names, rates, strict=True))
        yield cell(table, f"m={m}, T={t}, phi={phi}", table == 2, figures, 2000, design, tests)
    for (correlation, t, phi), rates in printed.PT_REGRESSION.items():
        design = partial(draw, t, persistence=phi, correlation=correlation)
        figures, label = (
            dict(zip(REGRESSIONS, rates, strict=True)),
            f"r={correlation}, T={t}, phi={phi}",
        )
        yield cell(5, label, correlation == 0, figures, 2000, design, regression_tests)


def all_cells():
    return [
        *pesaran_cells(),
        *godfrey_yamagata_cells(),
        *baltagi_kao_peng_cells(),
        *ng_cells(),
        *pesaran_timmermann_cells(),
    ]
