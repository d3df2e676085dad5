"""The tests speak up when a panel breaks their assumptions, and only then."""

import pickle
import warnings
from functools import partial

import numpy as np
import pytest

from panelcd import Cause, PanelRegression, PanelWarning, Remedy, from_residuals, simulation
from tests.panels import simulated


@pytest.mark.parametrize(
    ("panel", "call", "message"),
    [
        (partial(simulated, 30, 30, ar=0.6), "cd_test", 'Serial correlation.*"serial"'),
        (partial(simulated, 200, 8, ar=0.5), "lm_test", "Serial correlation"),
        (partial(simulated, 30, 30, "twoways"), "cd_test", "Time effects.*dependence_test"),
        (partial(simulated, 30, 30, "cce"), "cd_test", "Averages were removed"),
        (partial(simulated, 30, 30, "pooled", "y ~ x + C(time)"), "cd_test", "Time effects"),
        (partial(simulated, 30, 30, volatility=3), "cd_test", "Heteroskedasticity over time"),
        (partial(simulated, 100, 10), "lm_test", "N is large against T.*bootstrap_lm"),
        (partial(simulated, 300, 30), "spacings_test", "N is large against T"),
        (partial(simulated, 10, 100), "spacings_test", "Small groups"),
        (partial(simulated, 20, 20, formula="y ~ lag(y)"), "bootstrap_lm", "Lagged dependent"),
    ],
)
def test_a_broken_assumption_is_a_warning_and_a_note(panel, call, message):
    with pytest.warns(PanelWarning, match=message) as caught:
        result = getattr(panel(), call)()
    assert all(one.detail in str(caught[0].message) for one in result.concerns)
    assert caught[0].filename == __file__


@pytest.mark.parametrize("missing", [0, 0.2])
def test_time_effects_are_seen_in_bare_residuals(missing):
    res = simulated(30, 20, "twoways", missing=missing)
    data = simulation.error_panel(30, 20, rng=0, missing=missing)
    bare = from_residuals(res.resid.round(3), "entity", "time", data=data)
    assert bare.cd_test().concerns[0].heading == "Period means are near zero"


def test_serial_correlation_is_seen_between_uneven_periods():
    data = simulation.error_panel(30, 24, ar=0.6, rng=0)
    data["time"] = np.round(36_892 + 30.44 * data.time)  # months, as a spreadsheet counts days
    res = PanelRegression.from_formula("y ~ x", data, "entity", "time", freq=1).fit()
    assert res.cd_test().concerns[0].startswith("Serial correlation")


@pytest.mark.parametrize(
    ("formula", "found"),
    [("y ~ x + earlier", True), ("change ~ x + level", True), ("y ~ x + change", False)],
)
def test_a_lagged_response_is_recognised_by_its_values(formula, found):
    data = simulation.error_panel(20, 20, rng=0)
    by_unit = data.groupby("entity")["y"]
    data = data.assign(earlier=by_unit.shift(2), level=by_unit.shift(), change=by_unit.diff())
    res = PanelRegression.from_formula(formula, data.drop(index=45), "entity", "time").fit()
    assert ("Lagged dependent" in " ".join(res.bootstrap_lm(19, rng=0).concerns)) == found


def test_unequal_scales_after_time_effects():
    data = simulation.error_panel(30, 30, rng=0)
    data["y"] = (data.y - data.x) * np.where(data.entity <= 2, 30, 1)
    res = PanelRegression.from_formula("y ~ x", data, "entity", "time").fit("twoways")
    assert any(text.startswith("Unequal scales") for text in res.bootstrap_lm(19, rng=0).concerns)


@pytest.mark.parametrize("options", [{}, {"errors": "t5"}, {"missing": 0.1}, {"loadings": (0, 1)}])
@pytest.mark.parametrize("size", [(10, 50), (30, 30), (200, 12)])
@pytest.mark.scorecard
def test_well_behaved_panels_are_quiet(size, options):
    flagged = [bool(simulated(*size, rng=seed, **options).cd_test().concerns) for seed in range(60)]
    assert np.mean(flagged) <= 0.05


@pytest.mark.parametrize("t", [10, 40])
def test_prewhitening_finds_the_coefficient_despite_short_t(t):
    whitened = simulated(1000, t, "within", ar=0.6).prewhiten(1)
    coefficient = float(whitened.notes[-1].partition("coefficients ")[2][:4])
    assert coefficient == pytest.approx(0.6, abs=0.04)
    assert whitened.n_periods == t - 1


def causes(result):
    return {concern.cause for concern in result.concerns}


@pytest.mark.parametrize(
    ("size", "estimator", "options", "cause"),
    [
        ((100, 20), "twoways", {"crisis": 2}, Cause.VOLATILITY),
        ((100, 20), "twoways", {"drift": 2}, Cause.VOLATILITY),
        ((50, 25), "cce", {"scales": 1, "shared_factor": True}, Cause.UNEQUAL_SCALES),
        ((100, 40), "twoways", {"seasonal": 0.3, "season": 7}, Cause.SERIAL_CORRELATION),
        ((50, 5), "cce", {}, Cause.LITTLE_LEFT),
    ],
)
def test_what_spoils_the_shuffle_is_seen(size, estimator, options, cause):
    for seed in range(10):
        res = simulated(*size, estimator, rng=seed, **options)
        assert cause in causes(res.bootstrap_lm(19, rng=0, multiplier="shuffle"))


def test_overlapping_returns_outlast_prewhitening():
    for seed in range(5):
        filtered = simulated(30, 250, "twoways", rng=seed, overlap=21).prewhiten()
        assert Cause.SERIAL_CORRELATION in causes(filtered.bootstrap_lm(19, multiplier="shuffle"))


def test_skewed_walks_spoil_the_sign_flips():
    skewed, symmetric = (simulated(200, 10, "within", ar=1.0, errors=e) for e in ("chi2_1", "t5"))
    assert causes(skewed.cd_test("signflip", rng=0)) == {Cause.SKEW}
    assert not symmetric.cd_test("signflip", rng=0).concerns


def test_a_concern_is_data_and_a_string():
    (concern,) = simulated(30, 30, ar=0.6).cd_test().concerns
    assert (concern.cause, concern.remedy) == (Cause.SERIAL_CORRELATION, Remedy.SERIAL_CD)
    assert concern == f'Serial correlation: {concern.detail}. Use cd_test("serial").'
    again = pickle.loads(pickle.dumps(concern))
    assert (again, again.cause, again.remedy) == (concern, concern.cause, concern.remedy)


def test_a_fit_warns_once_of_its_tests_concerns():
    res = simulated(30, 30, "twoways", ar=0.6)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        res.diagnose(0, reps=39), res.summary()
        assert not caught
        results = [res.cd_test(), res.lm_test(), res.cd_test(), res.rank_test(), res.serial_test()]
    (warning,) = caught
    assert "Time effects were removed" in str(warning.message) and "robust" in str(warning.message)
    assert results[2].concerns == results[0].concerns
    assert str(results[0]).count("dependence_test(") == 1


def test_an_unknown_order_of_time_is_a_concern():
    data = simulation.error_panel(12, 10, rng=0)
    data["time"] = [chr(ord("a") + period) for period in data.time]
    res = PanelRegression.from_formula("y ~ x", data, "entity", "time").fit("within")
    (concern,) = res.cd_test().concerns
    assert (concern.cause, concern.remedy) == (Cause.UNKNOWN_ORDER, Remedy.SERIAL_CD)


@pytest.mark.parametrize(
    ("estimator", "loadings"), [("heterogeneous", (1, 1)), ("within", (1, 3)), ("twoways", (-2, 2))]
)
def test_common_shocks_are_not_taken_for_serial_correlation(estimator, loadings):
    def share(**options):
        fits = (
            simulated(50, 30, estimator, rng=seed, loadings=loadings, **options)
            for seed in range(20)
        )
        return np.mean([Cause.SERIAL_CORRELATION in causes(res.lm_test()) for res in fits])

    assert share() <= 0.15
    assert share(ar=0.4) == 1
