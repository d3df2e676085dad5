"""The report and the summary say whether a fit's own intervals stand."""

import numpy as np
import pytest

import panelcd
from panelcd import PanelRegression, Remedy, simulation
from tests.scorecard.interval_designs import IntervalDesign


def fit(data, formula="y ~ x", cov_type="clustered"):
    return PanelRegression.from_formula(formula, data, "entity", "time").fit(
        "within", cov_type=cov_type
    )


def drawn(**options):
    return IntervalDesign(40, 30, "within", **options).data(np.random.default_rng(0))


def test_dependence_in_both_widens_the_interval():
    res = fit(drawn(links="factor", ar_x=(0.5, 0.5)))
    report, row = res.diagnose(0, reps=39), res.intervals().to_frame().loc["x"]
    assert report.intervals_stand is False
    assert report.next_steps == (Remedy.INTERVALS, Remedy.CCE)
    assert report.intervals.to_frame().loc["x"].equals(row)
    for words in ("(clustered by unit) are too narrow", f"to {row['upper']:.3g}", "cures a bias"):
        assert words in report.conclusion
    assert "Standard errors: spectral" in str(report)
    assert "too small" in res.summary().extra_txt.splitlines()[0]
    assert "too small" not in str(res.refit("within", cov_type="spectral").summary())


def test_dependence_in_the_errors_alone_does_no_harm():
    data = drawn(links="factor")
    data["x"] = np.random.default_rng(1).standard_normal(len(data))
    report = fit(data).diagnose(0, reps=39)
    assert report.recommended.pvalue <= 0.05
    assert report.intervals_stand is True
    assert "does no harm unless the regressor has it too" in report.conclusion
    assert "too small" not in str(fit(data).summary())


def test_intervals_are_judged_when_no_dependence_is_found():
    data = drawn(ar_x=(0.95, 0.95), ar_u=(0.95, 0.95))
    report = fit(data, cov_type="classical").diagnose(0, reps=39)
    assert report.conclusion.startswith("No cross-sectional dependence")
    assert report.intervals_stand is False
    assert "due to persistence" in report.conclusion


def test_a_short_panel_confirms_nothing():
    report = fit(simulation.error_panel(300, 8, rng=0), cov_type="spectral").diagnose(0, reps=39)
    assert report.intervals_stand is None
    assert "cannot confirm" in report.conclusion
    assert "Few periods" in report.conclusion


def test_many_slopes_give_the_first_few_and_categories_come_last():
    data = drawn().assign(kind=lambda table: np.arange(len(table)) % 11)
    report = fit(data, "y ~ C(kind) + x").diagnose(0, reps=39)
    assert "x" in report.intervals.to_frame().index
    assert "This covers 6 of the 11 slopes" in report.conclusion


@pytest.mark.parametrize("formula", ["y ~ 1", None])
def test_without_slopes_there_is_only_a_verdict(formula):
    data = drawn(links="factor")
    res = (
        fit(data, formula) if formula else panelcd.from_residuals("y", "entity", "time", data=data)
    )
    report = res.diagnose(0, reps=39)
    assert report.intervals is None
    assert "95%" not in report.conclusion


def test_the_plot_draws_both_intervals():
    found = fit(drawn(links="factor")).intervals()
    row, (ax,) = found.to_frame().loc["x"], found.plot().axes
    ends = [bars.get_segments()[0][:, 0] for bars in ax.collections]
    expected = row[["lower", "upper", "reported_lower", "reported_upper"]]
    np.testing.assert_allclose(np.ravel(ends), expected)
