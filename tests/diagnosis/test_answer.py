"""The report and the summary say whether a fit's own intervals stand."""

import re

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
    assert report.next_steps == (
        Remedy.INTERVALS,
        Remedy.CCE,
        Remedy.FACTORS,
        Remedy.CORRELATED_PAIRS,
    )
    assert report.intervals.to_frame().loc["x"].equals(row)
    for words in (
        "(clustered by unit) are too narrow",
        "allowing for the dependence",
        "Report int",
    ):
        assert words in report.conclusion
    assert "Standard errors: spectral" in str(report)
    note = " ".join(res.summary().extra_txt.split())
    assert f"{row['std_err'] / res.bse['x']:.1f} times the one shown. See compare_intervals" in note
    assert "too small" not in note and "holds" not in report.conclusion
    assert "times the one" not in str(res.refit("within", cov_type="spectral").summary())


def test_dependence_in_the_errors_alone_does_no_harm():
    data = drawn(links="factor")
    data["x"] = np.random.default_rng(1).standard_normal(len(data))
    report = fit(data).diagnose(0, reps=39)
    assert report.recommended.pvalue <= 0.05
    assert report.intervals_stand is True
    assert "does no harm unless the regressor has it too" in report.conclusion
    assert "compare_intervals" not in str(fit(data).summary())


def test_intervals_are_judged_when_no_dependence_is_found():
    data = drawn(ar_x=(0.95, 0.95), ar_u=(0.95, 0.95))
    report = fit(data, cov_type="classical").diagnose(0, reps=39)
    assert report.conclusion.startswith("No cross-sectional dependence")
    assert report.intervals_stand is False
    assert "allowing for serial correlation and heteroskedasticity" in report.conclusion
    assert report.next_steps[0] is Remedy.CLUSTERED_INTERVALS
    clustered = fit(data).bse["x"]
    assert re.search(rf"Standard errors: clustered.*\nx +\S+ +{clustered:.4f}", str(report), re.S)
    spurious = fit(data).diagnose(0, reps=39)
    assert spurious.intervals_stand is True and "may be spurious" in spurious.conclusion
    assert "Keep the fit's" not in spurious.conclusion


def test_errors_that_can_be_kept_are_the_ones_shown():
    res = fit(drawn())
    text = str(res.diagnose(0, reps=39))
    assert "Keep the fit's" in text
    assert re.search(rf"Standard errors: clustered.*\nx +\S+ +{res.bse['x']:.4f}", text, re.S)


@pytest.mark.parametrize("loading", [0.35, 1.0])
def test_the_word_for_the_strength_follows_from_the_figures_beside_it(loading):
    data = simulation.error_panel(40, 40, loadings=(loading, loading), rng=0)
    found = r"is (strong|weak):.* explains ([\d.]+)%.* strong above ([\d.]+)%"
    word, share, needed = re.search(found, fit(data).diagnose(0, reps=39).conclusion).groups()
    assert (word == "strong") == (float(share) > float(needed)) == (loading == 1)


def test_a_short_panel_confirms_nothing():
    report = fit(simulation.error_panel(300, 8, rng=0), cov_type="spectral").diagnose(0, reps=39)
    assert report.intervals_stand is None
    assert "Keep the fit's" not in report.conclusion
    assert "Few periods" in report.conclusion


def test_every_slope_is_judged_and_the_most_affected_or_the_named_leads():
    data, names = drawn(links="factor"), [f"c{j}" for j in range(6)]
    data[names] = np.random.default_rng(1).standard_normal((len(data), 6))
    res = fit(data, f"y ~ {' + '.join(names)} + x")
    report = res.diagnose(0, reps=39)
    assert report.intervals_stand is False and len(report.intervals.params) == 7
    assert "Estimate:   The slope of 'x'" in str(report) and "4 of the 7 slopes" in str(report)
    both = res.diagnose(0, reps=39, terms=["c3", "x"])
    assert both.intervals_stand is False and "Too narrow for 'x'" in both.conclusion
    assert "Estimate:   The slope of 'c3'" in str(both)
    assert res.diagnose(0, reps=39, terms="c3").intervals_stand is True
    with pytest.raises(panelcd.PanelDataError, match="no term 'z'"):
        res.diagnose(terms="z")


@pytest.mark.scorecard
def test_sound_errors_are_not_accused_because_ours_are_wider():
    design = IntervalDesign(50, 11, "twoways", regressor="one date")
    reports = [fit(design.data(np.random.default_rng(s))).diagnose(0, reps=39) for s in range(12)]
    answers = [report.intervals_stand for report in reports]
    assert answers.count(False) <= 1 and answers.count(True) >= 7
    assert any("wider because it assumes less" in report.conclusion for report in reports)


@pytest.mark.parametrize(
    ("design", "cause"),
    [
        (IntervalDesign(60, 30, "within", "factor", ar_x=(1, 1), ar_u=(1, 1)), "Near unit root"),
        (IntervalDesign(100, 5, "within", "factor"), "Few periods"),
    ],
)
def test_ours_is_not_advised_where_we_doubt_it(design, cause):
    report = fit(design.data(np.random.default_rng(0))).diagnose(0, reps=39)
    assert cause in report.conclusion and report.intervals_stand is not True
    assert report.next_steps[0] is Remedy.COMPARISON and "Report" not in report.conclusion


def test_advice_to_pool_points_to_the_slope_test():
    data = simulation.error_panel(40, 8, loadings=(0, 2), rng=0)
    report = (
        PanelRegression.from_formula("y ~ x", data, "entity", "time").fit().diagnose(0, reps=99)
    )
    assert Remedy.TWO_WAY in report.next_steps and "slope_test()" in report.conclusion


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


def test_default_errors_are_kept_and_the_conventional_ones_are_judged():
    res = fit(drawn(links="factor", ar_x=(0.5, 0.5)), cov_type=None)
    report, classical = res.diagnose(0, reps=39), res.intervals(cov_type="classical").bse["x"]
    assert report.intervals_stand is True
    assert not {Remedy.INTERVALS, Remedy.COMPARISON} & set(report.next_steps)
    assert "conventional intervals (classical) are too narrow" in report.conclusion
    assert f"gives {res.bse['x'] / classical:.1f} times" in report.conclusion
    assert f"{classical:.4f}" in str(report)


@pytest.mark.parametrize("cov_type", [None, "clustered"])
def test_only_the_default_errors_are_said_to_allow_for_dependence(cov_type):
    report = fit(drawn(), cov_type=cov_type).diagnose(0, reps=39)
    assert ("already allow for dependence" in report.conclusion) == (cov_type is None)
