"""For each fault, the tests that must have its concern, or refuse for it. The others must not."""

import contextlib

import numpy as np
import pytest
import statsmodels.formula.api as smf

from panelcd import Cause, PanelDataError, PanelRegression, from_residuals, from_results, simulation
from panelcd.errors import Refusal
from panelcd.stats.catalogue import METHODS
from tests.panels import causes, simulated

pytestmark = pytest.mark.filterwarnings("ignore::panelcd.PanelWarning")
SHORT = {"dependence_test": "ours", "bootstrap_lm": "wild", "heteroskedastic": "robust"}


def name_of(method):
    name = method.name or method.family
    name = SHORT.get(name, name.removesuffix("_test"))
    return name + "_wild" * (method.keyword == "statistic")


def changed(n, t, change, estimator="heterogeneous", formula="y ~ x", **options):
    data = change(simulation.error_panel(n, t, rng=0, **options))
    return PanelRegression.from_formula(formula, data, "entity", "time").fit(estimator)


def lettered(data):
    return data.assign(time=[f"{chr(97 + t % 7)}{chr(97 + t // 7)}" for t in data.time])


def one_large_unit(data):
    return data.assign(y=data.y * np.where(data.entity == 1, 30, 1), x=data.time + data.x)


def trending(data):
    return data.assign(y=data.y + data.time)


def ragged(data):
    return data[(data.time < 6) | (data.entity < 3)]


def bare(n, t, share_removed, largest=1):
    table = np.random.default_rng(0).standard_normal((t, n)) * np.r_[largest, np.ones(n - 1)]
    return from_residuals(table - share_removed * table.mean(axis=1, keepdims=True))


def some_dummies():
    data = simulation.error_panel(15, 40, rng=0)
    return from_results(smf.ols("y ~ x + C(time // 2)", data).fit(), "entity", "time")


def rare(data):
    return data.assign(y=1.0 * (data.y > data.groupby("entity").y.transform("quantile", 0.9)))


SHARED = "y ~ trend() + I(time ** 2) + I(time ** 3) + I(time ** 4)"
NULL_MODEL = "ours simulated correlated_pairs"
SUMS = "pesaran serial self_normalized signflip friedman"
WEIGHTED = "weighted weighted_plus"
SQUARES = "breusch_pagan scaled bfk robust frees"
BOOTSTRAPS = "wild shuffle robust_wild"
BY_UNIT = "exact_variance adjusted"
WIDE = "breusch_pagan scaled robust spacings"
WHITE_NOISE = f"pesaran {BY_UNIT} {WEIGHTED} defactored {SQUARES} wild shuffle spacings friedman"
FAULTS = {
    "persistence": (
        lambda: simulated(15, 40, ar=0.6),
        Cause.SERIAL_CORRELATION,
        f"{WHITE_NOISE} self_normalized robust_wild",
    ),
    "a rise in variance": (
        lambda: simulated(30, 20, volatility=4),
        Cause.VOLATILITY,
        WHITE_NOISE.replace("robust", ""),
    ),
    "that, and N far above T": (
        lambda: simulated(150, 8, volatility=4),
        Cause.WIDE_PANEL,
        f"{WIDE} adjusted robust_wild",
    ),
    "time effects": (
        lambda: simulated(8, 60, "twoways"),
        Cause.TIME_EFFECTS,
        f"{SUMS} {WEIGHTED} {SQUARES} spacings",
    ),
    "their sign": (
        lambda: bare(8, 60, 1),
        Cause.TIME_EFFECTS,
        f"{SUMS} {WEIGHTED} {SQUARES} {BY_UNIT} {BOOTSTRAPS} spacings",
    ),
    "some time effects": (
        some_dummies,
        Cause.TIME_EFFECTS,
        f"{SUMS} {SQUARES} defactored spacings",
    ),
    "an unknown fit": (
        lambda: bare(60, 40, 0.33),
        Cause.UNKNOWN_MODEL,
        f"{SUMS} {SQUARES} {BY_UNIT} {BOOTSTRAPS}",
    ),
    "a large unit": (
        lambda: changed(12, 30, one_large_unit, "within"),
        Cause.UNEQUAL_SCALES,
        f"{SUMS} {WEIGHTED} {SQUARES} {BOOTSTRAPS} defactored spacings",
    ),
    "that, after time effects": (
        lambda: bare(12, 30, 1, largest=30),
        Cause.UNEQUAL_SCALES,
        f"{WEIGHTED} {SQUARES} {BOOTSTRAPS} adjusted spacings",
    ),
    "skew": (lambda: simulated(15, 40, errors="chi2_1"), Cause.SKEW, "friedman"),
    "skewed walks": (
        lambda: simulated(100, 15, ar=1.0, errors="chi2_1"),
        Cause.SKEW,
        f"{SUMS} exact_variance",
    ),
    "heavy tails": (lambda: simulated(15, 40, errors="t5"), Cause.HEAVY_TAILS, "weighted_plus"),
    "four periods": (
        lambda: simulated(15, 4),
        Cause.LITTLE_LEFT,
        f"{NULL_MODEL} {SUMS} {WEIGHTED} {SQUARES} {BY_UNIT} {BOOTSTRAPS} slope",
    ),
    "six periods": (
        lambda: simulated(15, 6),
        Cause.SHORT_PANEL,
        f"pesaran self_normalized {WEIGHTED} defactored spacings",
    ),
    "six units": (lambda: simulated(6, 30, loadings=(0, 1)), Cause.FEW_UNITS, "serial defactored"),
    "uneven overlaps": (lambda: changed(40, 30, ragged, "within"), Cause.WIDE_PANEL, f"{WIDE} bfk"),
    "a filter": (
        lambda: simulated(100, 16, formula=SHARED, ar=0.6).prewhiten(1),
        Cause.SHARED_REGRESSORS,
        f"{BOOTSTRAPS} bfk frees",
    ),
    "that, and many units": (
        lambda: simulated(100, 16, "within", ar=0.6).prewhiten(),
        Cause.WIDE_PANEL,
        f"{WIDE} {BOOTSTRAPS}",
    ),
    "shared regressors": (
        lambda: simulated(40, 16, formula=SHARED),
        Cause.SHARED_REGRESSORS,
        "bfk frees wild robust_wild",
    ),
    "a lagged response": (
        lambda: simulated(15, 30, formula="y ~ lag(y)", lagged=0.5),
        Cause.LAGGED_RESPONSE,
        f"{BOOTSTRAPS} defactored bfk adjusted frees cips",
    ),
    "a shared past": (
        lambda: changed(300, 7, trending, formula="y ~ lag(y)", lagged=0.6),
        Cause.LAGGED_RESPONSE,
        f"{SUMS} {BOOTSTRAPS} {BY_UNIT} defactored bfk frees cips",
    ),
    "no order": (
        lambda: changed(12, 20, lettered),
        Cause.UNKNOWN_ORDER,
        f"{NULL_MODEL} {WHITE_NOISE} self_normalized robust_wild slope",
    ),
    "rare events": (
        lambda: changed(15, 20, rare),
        Cause.NOT_SMOOTH,
        f"{NULL_MODEL} defactored spacings frees friedman",
    ),
    "many zeros": (
        lambda: simulated(15, 60, response="zeros"),
        Cause.NOT_SMOOTH,
        "simulated correlated_pairs defactored spacings frees friedman",
    ),
    "removed factors": (
        lambda: simulated(15, 30, loadings=(1, 2)).defactor(1),
        Cause.FACTORS_REMOVED,
        f"{SUMS} {WEIGHTED} {SQUARES} {BY_UNIT} {BOOTSTRAPS} spacings cips",
    ),
}


def causes_by_test(res, reps=19):
    """Run every test that accepts the panel."""
    given, found = {"reps": reps, "rng": 0, "order": 1}, {}
    for method in METHODS:
        options = {name: given[name] for name in method.options if name in given}
        with contextlib.suppress(PanelDataError):
            try:
                found[name_of(method)] = causes(result := method.call.on(res, **options))
                assert method.refusal is None or not result.concerns
            except Refusal as error:
                found[name_of(method)] = [cause for cause in Cause if cause.short == error.short]
    return found


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.scorecard
def test_the_tests_that_a_fault_spoils(fault):
    make, cause, expected = FAULTS[fault]
    found = causes_by_test(make())
    assert {name for name, own in found.items() if cause in own} == set(expected.split())


def test_a_sound_panel_has_no_concern():
    found = causes_by_test(simulated(20, 80), reps=199)
    assert len(found) == len(METHODS) and not any(found.values())


def test_too_few_draws():
    found = causes_by_test(simulated(20, 80), reps=9)
    expected = {
        name_of(method) for method in METHODS if "reps" in method.options and not method.refusal
    }
    assert {name for name, own in found.items() if Cause.FEW_DRAWS in own} == expected


def test_the_faults_reach_every_check():
    selections = [(make()._select(), cause) for make, cause, _ in FAULTS.values()]
    for check in {check for method in METHODS for check in method.checks}:
        assert any(getattr(check(one), "cause", None) is cause for one, cause in selections), check
