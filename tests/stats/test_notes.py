"""The tests speak up when a panel breaks their assumptions, and only then."""

from functools import partial

import numpy as np
import pytest

from panelcd import PanelRegression, PanelWarning, from_residuals, simulation


def fitted(n, t, estimator="heterogeneous", formula="y ~ x", rng=0, **options):
    data = simulation.error_panel(n, t, rng=rng, **options)
    return PanelRegression.from_formula(formula, data, "entity", "time").fit(estimator)


@pytest.mark.parametrize(
    ("panel", "call", "message"),
    [
        (partial(fitted, 30, 30, ar=0.6), "cd_test", "Serial correlation.*dependence_test"),
        (partial(fitted, 200, 8, ar=0.5), "lm_test", "Serial correlation"),
        (partial(fitted, 30, 30, "twoways"), "cd_test", "Time effects.*dependence_test"),
        (partial(fitted, 30, 30, "cce"), "cd_test", "Time effects"),
        (partial(fitted, 30, 30, "pooled", "y ~ x + C(time)"), "cd_test", "Time effects"),
        (partial(fitted, 30, 30, volatility=3), "cd_test", "Changing volatility"),
        (partial(fitted, 100, 10), "lm_test", "N is large against T.*dependence_test"),
        (partial(fitted, 300, 30), "spacings_test", "N is large against T"),
        (partial(fitted, 10, 100), "spacings_test", "Small groups"),
        (partial(fitted, 20, 20, formula="y ~ lag(y)"), "bootstrap_lm", "Lagged dependent"),
    ],
)
def test_a_broken_assumption_is_a_warning_and_a_note(panel, call, message):
    with pytest.warns(PanelWarning, match=message) as caught:
        result = getattr(panel(), call)()
    assert str(caught[0].message) in result.concerns
    assert caught[0].filename == __file__


@pytest.mark.parametrize("missing", [0, 0.2])
def test_time_effects_are_seen_in_bare_residuals(missing):
    res = fitted(30, 20, "twoways", missing=missing)
    data = simulation.error_panel(30, 20, rng=0, missing=missing)
    bare = from_residuals(res.resid.round(3), "entity", "time", data=data)
    assert bare.cd_test().concerns[0].startswith("Time effects were removed")


def test_serial_correlation_is_seen_between_uneven_periods():
    data = simulation.error_panel(30, 24, ar=0.6, rng=0)
    data["time"] = np.round(36_892 + 30.44 * data.time)  # months, as a spreadsheet counts days
    res = PanelRegression.from_formula("y ~ x", data, "entity", "time").fit()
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
def test_well_behaved_panels_are_quiet(size, options):
    flagged = [bool(fitted(*size, rng=seed, **options).cd_test().concerns) for seed in range(60)]
    assert np.mean(flagged) <= 0.05


@pytest.mark.parametrize("t", [10, 40])
def test_prewhitening_finds_the_coefficient_despite_short_t(t):
    whitened = fitted(1000, t, "within", ar=0.6).prewhiten(1)
    coefficient = float(whitened.notes[-1].partition("coefficients ")[2][:4])
    assert coefficient == pytest.approx(0.6, abs=0.04)
    assert whitened.n_periods == t - 1
