"""Every call that the library advises runs, and holds, on a panel that prompts it."""

import warnings
from unittest import mock

import numpy as np
import pytest

import panelcd
from panelcd import PanelRegression, Remedy, simulation
from tests.panels import ESTIMATORS, conventional, simulated
from tests.scorecard.interactive import model_of, two_factors

FACTOR = {"loadings": (0, 2)}
LINE = {unit: [unit + 1] for unit in range(1, 40)}


def unordered():
    data = simulation.error_panel(8, 20, rng=0)
    data["time"] = [chr(ord("a") + period) for period in data.time]
    return PanelRegression.from_formula("y ~ x", data, "entity", "time").fit()


def by_test(res, **selection):
    return res, [concern.remedy for concern in res.cd_test(**selection).concerns]


def by_lm(res, test="lm_test", **options):
    return res, [concern.remedy for concern in getattr(res, test)(**options).concerns]


def by_report(*design, **options):
    res = conventional(simulated(*design, **options))
    report = res.diagnose(0, reps=99)
    assert all(str(step) in report.conclusion for step in report.next_steps)
    return res, report.next_steps


def with_too_many_pairs():
    with mock.patch.object(panelcd.options, "max_pairs", 100):
        return by_report(40, 30, "cce", spatial=0.7)


def with_a_failed_rank_condition():
    res = model_of(two_factors(50, 30, "rank 0", np.random.default_rng(0))).fit("ccep")
    return res, res.diagnose(0, reps=99).next_steps


def with_other_factors_in_the_regressor():
    data = two_factors(50, 30, "rank 1", np.random.default_rng(0), loads="own factors")
    res = model_of(data).fit("within", cov_type="classical")
    return res, res.diagnose(0, reps=99).next_steps


def without_lags_of_the_averages():
    res = simulated(40, 25, formula="y ~ x + lag(y)", lagged=0.5, **FACTOR).refit("cce", cce_lags=0)
    return res, [concern.remedy for concern in res.concerns]


def by_categories(n_rows, persistence, method, cuts=(0,)):
    shocks = np.random.default_rng(0).standard_normal((2, n_rows))
    pair = np.digitize(simulation.parts.arma(shocks, persistence), cuts)
    result = panelcd.categorical_test(*pair, method=method, pvalue="asymptotic")
    return tuple(pair), [concern.remedy for concern in result.concerns]


# How to prompt each remedy, and what the user fills in.
PROMPTS = {
    Remedy.SERIAL_CD: (lambda: by_test(simulated(40, 30, ar=0.6, missing=0.1)), {}),
    Remedy.ADJUSTED_LM: (lambda: by_lm(simulated(80, 20)), {}),
    Remedy.BOOTSTRAP_LM: (lambda: by_lm(simulated(15, 100, volatility=2)), {}),
    Remedy.DEPENDENCE_TEST: (lambda: by_test(simulated(40, 20, "twoways", ar=0.6)), {}),
    Remedy.SIGN_FLIPS: (lambda: by_test(unordered()), {}),
    Remedy.NEIGHBORS: (
        lambda: by_test(simulated(40, 30, "twoways"), weights=LINE),
        {"weights": LINE},
    ),
    Remedy.NEIGHBORS_IN_LINE: (lambda: by_test(simulated(40, 30, "cce"), order=2), {"order": 2}),
    Remedy.NEIGHBORS_IN_GROUPS: (
        lambda: by_test(simulated(40, 30, "twoways"), between=(range(1, 21), range(21, 41))),
        {"groups": [0] * 20 + [1] * 20},
    ),
    Remedy.CORRELATED_PAIRS: (lambda: by_report(40, 30, "cce", spatial=0.7), {}),
    Remedy.STRONGEST_PAIRS: (with_too_many_pairs, {}),
    Remedy.FACTORS: (lambda: by_report(40, 30, "within", **FACTOR), {}),
    Remedy.INTERACTIVE: (with_a_failed_rank_condition, {}),
    Remedy.TWO_WAY: (lambda: by_report(40, 8, "within", **FACTOR), {}),
    Remedy.CCE: (lambda: by_report(40, 10, "within", **FACTOR), {}),
    Remedy.ESTIMATORS: (lambda: by_report(60, 40, loadings=(-1, 1)), {}),
    Remedy.DYNAMIC_CCE: (without_lags_of_the_averages, {}),
    Remedy.DEFACTORED_TEST: (
        lambda: by_test(simulated(40, 30, ar=0.6, **FACTOR), method="defactored"),
        {},
    ),
    Remedy.INTERVALS: (with_other_factors_in_the_regressor, {}),
    Remedy.CLUSTERED_INTERVALS: (lambda: by_report(40, 25, "within", ar=0.8, trending=True), {}),
    Remedy.COMPARISON: (lambda: by_report(8, 25, "within"), {}),
    Remedy.DYNAMIC_CATEGORICAL: (lambda: by_categories(300, 0.9, "static"), {}),
    Remedy.SIMULATED_CATEGORICAL: (lambda: by_categories(30, 0.0, "dynamic", (-0.5, 0.5)), {}),
    Remedy.CONDITIONAL_CATEGORICAL: (lambda: by_categories(60, 0.8, "static", (1.5,)), {}),
    Remedy.SIMULATED_SPACINGS: (lambda: by_lm(simulated(20, 30, ar=0.6), "spacings_test"), {}),
    Remedy.HETEROSKEDASTIC_LM: (
        lambda: by_lm(simulated(15, 100, volatility=3), units=range(1, 15)),
        {},
    ),
    Remedy.HETEROSKEDASTIC_BOOTSTRAP: (lambda: by_lm(simulated(50, 25, volatility=3)), {}),
    Remedy.SERIAL_TEST_DKA: (lambda: by_lm(simulated(40, 30, **FACTOR), "serial_test"), {}),
}


# Stored reports may hold the first two. Other tests follow the rest.
ELSEWHERE = {
    Remedy.DRISCOLL_KRAAY,
    Remedy.CLUSTERED,
    Remedy.WITHIN,
    Remedy.UNIT_ROOT_TEST,
    Remedy.DEFACTOR,
}
ADVISED = [r for r in Remedy if r not in ELSEWHERE and "bias_correction" not in str(r)]


@pytest.mark.parametrize("remedy", [Remedy.DRISCOLL_KRAAY, Remedy.CLUSTERED, Remedy.CCE])
def test_a_stored_remedy_still_runs_on_the_model(remedy):
    estimator = {} if remedy is Remedy.CCE else {"estimator": "within"}
    assert remedy.value.on(simulated(20, 30).model, **estimator).bse.notna().all()


@pytest.mark.parametrize("remedy", ADVISED, ids=lambda remedy: remedy.name)
def test_a_remedy_runs_and_holds(remedy):
    prompt, filled_in = PROMPTS[remedy]
    target, advised = prompt()
    assert remedy in advised
    call = remedy.value
    with warnings.catch_warnings():
        warnings.simplefilter("error", panelcd.PanelWarning)
        if isinstance(target, tuple):
            outcome = call.on(panelcd, *target)
        else:
            outcome = call.on(target, **filled_in)
    if call.method == "refit":
        assert outcome.bse.notna().all()
        assert outcome.diagnose(0, reps=99).trusted
    elif call.method.startswith("compare_"):
        assert outcome.to_frame()["std_err"].notna().all()
    elif call.method == "pairs":
        assert len(outcome) == 10
    else:
        assert not outcome.concerns


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("t", [7, 12, 40])
@pytest.mark.scorecard
def test_nothing_is_advised_that_fails_here(estimator, t):
    res = simulated(30, t, estimator, ar=0.7, spatial=0.8, **FACTOR)
    report = res.diagnose(0, reps=99)
    assert Remedy.DRISCOLL_KRAAY not in report.next_steps
    assert Remedy.CCE not in report.next_steps or (t >= 10 and "cce" not in estimator)
    few = {Remedy.DEPENDENCE_TEST: {"reps": 19, "rng": 0}}
    for result in report.results.values():
        for concern in result.concerns:
            if concern.remedy in (Remedy.DEPENDENCE_TEST, Remedy.SIGN_FLIPS, Remedy.SERIAL_CD):
                assert not concern.remedy.value.on(res, **few.get(concern.remedy, {})).concerns


@pytest.mark.parametrize(
    ("design", "options", "test", "remedy"),
    [
        ((40, 30, "twoways"), {"ar": 0.6}, "cd_test", Remedy.DEPENDENCE_TEST),
        ((8, 30), {"ar": 0.6}, "cd_test", Remedy.DEPENDENCE_TEST),
        ((80, 20), {"ar": 0.6}, "lm_test", Remedy.DEPENDENCE_TEST),
        ((80, 20), {"missing": 0.1}, "lm_test", Remedy.BOOTSTRAP_LM),
        ((80, 20, "within"), {}, "lm_test", Remedy.BOOTSTRAP_LM),
        ((80, 20), {}, "spacings_test", Remedy.SIMULATED_SPACINGS),
    ],
)
def test_a_published_remedy_is_advised_only_where_it_holds(design, options, test, remedy):
    res = simulated(*design, **options)
    assert {concern.remedy for concern in getattr(res, test)().concerns} == {remedy}
    assert not remedy.value.on(res).concerns


def test_the_serial_test_is_not_advised_where_its_variance_vanishes():
    periods = np.arange(40)
    cosines = np.cos(np.pi * np.outer(np.arange(1, 14), periods + 0.5) / 40)
    res = panelcd.from_residuals((cosines[0] + cosines[1:]).T)  # every correlation is one half
    with pytest.raises(panelcd.PanelDataError, match="not positive"):
        res.cd_test("serial")
    assert Remedy.SERIAL_CD not in {concern.remedy for concern in res.cd_test().concerns}
    assert res.cd_test().concerns


def test_a_refusal_names_the_published_test_too():
    with pytest.raises(panelcd.PanelDataError, match=r"balanced panel. Use bootstrap_lm\(\)"):
        simulated(80, 20, missing=0.1).lm_test("adjusted")


def test_the_bootstrap_is_not_advised_for_a_subset_that_it_cannot_take():
    concerns = simulated(80, 20, missing=0.1).lm_test(units=range(1, 70)).concerns
    assert concerns and Remedy.BOOTSTRAP_LM not in {concern.remedy for concern in concerns}
