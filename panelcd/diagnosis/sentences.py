"""Put the verdict and the next steps into words."""

from __future__ import annotations

from panelcd.checks.concerns import Cause, Concern, Remedy, distinct, footnotes
from panelcd.diagnosis.answer import Answer, Finding, Slope, Verdict, verdict
from panelcd.diagnosis.extent import Extent, Factors
from panelcd.diagnosis.factor_bias import can_check
from panelcd.diagnosis.refits import Spread
from panelcd.diagnosis.run import Attempt, Status
from panelcd.display.cells import decimals, quoted_probability, significant
from panelcd.display.wording import Worded, count, hint, listing, paragraph, show
from panelcd.estimators.residuals import Residuals
from panelcd.stats.dependence.result import PARTS, DependenceResult
from panelcd.stats.method import LEVEL
from panelcd.stats.result import TestResult

NO_PROBLEM = "no problem found"
# A verdict on fewer than this share of the units says whom it leaves out.
_MOST_UNITS = 0.9
# Ours needs a word of explanation where its interval is this much wider than a sound one.
_NOTABLY_WIDER = 1.25
_SLOPES_NAMED = 3
_STEPS = {
    Remedy.INTERVALS: "Report {}, beside the published ones in compare_intervals().",
    Remedy.CLUSTERED_INTERVALS: "Report {}.",
    Remedy.COMPARISON: "Weigh the rows of {} and their concerns.",
    Remedy.ESTIMATORS: "Set the estimators side by side with {}.",
    Remedy.FACTORS: "Describe the factors with {}, which also counts weaker ones.",
    Remedy.CORRELATED_PAIRS: "See which units are linked with {}.",
    Remedy.STRONGEST_PAIRS: "See the largest correlations with {}.",
    Remedy.NEIGHBORS: "Test any known neighbours with {}.",
}
_NOT_RUN = {
    Status.NOT_APPLICABLE: ("does not apply", "Does not apply: {}"),
    Status.TOO_LARGE: (
        "too large",
        "Too large: it would take long on this panel. Call it to run it.",
    ),
}


def reason(attempt: Attempt) -> str:
    """Say why a test is not trusted, or was not run."""
    if attempt.status is Status.REFUSED:
        return attempt.error
    if attempt.result is None:
        return _NOT_RUN[attempt.status][1].format(attempt.error)
    return " ".join(footnotes(attempt.result.concerns))


def short_reason(attempt: Attempt) -> str:
    """Say the same in a few words, for a table."""
    if attempt.result is None:
        return attempt.short or _NOT_RUN[attempt.status][0]
    return attempt.result.concerns[0].short if attempt.result.concerns else NO_PROBLEM


def _strength(factors: Factors) -> str:
    kind, what = "weak", "what the units share most explains"
    if factors.n_strong:
        verb = "explains" if factors.n_strong == 1 else "explain"
        kind, what = "strong", f"{count(factors.n_strong, 'factor')} that the units share {verb}"
    first, needed = factors.first_share, factors.needed_share
    places = next((n for n in (0, 1, 2) if f"{first:.{n}%}" != f"{needed:.{n}%}"), 3)
    largest = f", and the largest explains {first:.{places}%}" if factors.n_strong > 1 else ""
    return (
        f"The dependence is {kind}: {what} {factors.share:.{places}%} of the variance of their "
        f"innovations, where chance gives {factors.chance_share:.{places}%}. At this N and T a "
        f"factor counts as strong above {needed:.{places}%}{largest}."
    )


def _finding(result: TestResult, factors: Factors | None) -> list[str]:
    """Give the verdict, and then the details."""
    found = verdict(result)
    if found is Verdict.UNDECIDED:
        return [
            f"There is no verdict: the test cannot be trusted here ({result.concerns[0].short}).",
            *(c.advising(None) for c in result.concerns),
        ]
    claim = "The errors have cross-sectional dependence"
    if found is Verdict.NONE_FOUND:
        claim = "No cross-sectional dependence was found"
    at_floor = getattr(result, "at_floor", False)
    screen, paper = (f"{claim} ({p})." for p in quoted_probability(result.pvalue, at_floor))
    if not isinstance(result, DependenceResult):
        return [Worded.of(screen, paper), "This test sees only correlations that do not cancel."]
    if found is Verdict.NONE_FOUND:
        return [Worded.of(screen, paper), result.sensitivity]
    kinds = [PARTS[name] for name, pvalue in result.parts["pvalue"].items() if pvalue <= LEVEL]
    # A factor raises the other parts too, and widespread correlations raise the largest.
    kind = kinds[0]
    if kind == PARTS["mean"] and factors is not None and not factors.n_strong:
        kind = "correlations that are positive on average"  # local links raise the mean too
    points = f"The test points to {kind}."
    first = paragraph([Worded.of(screen, paper), points])
    return [first, *([] if factors is None else [_strength(factors)])]


def _coverage(residuals: Residuals) -> list[str]:
    panel = residuals.panel
    if len(panel.entities) >= _MOST_UNITS * len(panel.all_entities):
        return []
    left_out = panel.all_entities[~panel.all_entities.isin(panel.entities)]
    return [
        f"This covers only {len(panel.entities):,} of the {len(panel.all_entities):,} units, since "
        f"{len(left_out):,} were left out: {listing(left_out, 5)}."
    ]


def _on_slope(slope: Slope, answer: Answer, found: Verdict) -> str:
    """Give one of the three answers, with its evidence."""
    assert answer.intervals is not None
    which = "conventional intervals" if answer.is_default else "intervals"
    own, name = f"its {which} ({answer.errors})", show(slope.name)
    start = f"The slope of {name} is {significant(slope.coef)}"
    if slope.finding is Finding.BIASED:
        return (
            f"{start}, and may be biased: a common factor is left in the errors, and {name} loads "
            "on it too. No standard error cures that."
        )
    if slope.finding.stands is False:
        allowing, ratio = "allowing for the dependence", slope.spectral
        if slope.finding is Finding.WITHIN_UNITS:
            allowing = "allowing for serial correlation and heteroskedasticity"
            ratio = slope.clustered
        evidence = f"{allowing} gives {ratio:.1f} times the standard error"
        return f"{start}, and {own} are too narrow: {evidence}."
    if slope.finding.stands:
        return f"{start}, with no sign that {own} are too narrow."
    if slope.finding is Finding.IN_DOUBT:
        why = f"they are in doubt ({slope.doubts[0].short})" if slope.doubts else "it has none"
    elif slope.finding is Finding.UNCHECKED:
        why = "this panel allows no sound check for the effect of dependence"
    else:
        kind = answer.intervals.errors if slope.spectral == slope.ratio else "clustered"
        because = {
            Verdict.NONE_FOUND: "but no test shows that it is needed",
            Verdict.UNDECIDED: "but the test gave no verdict",
            Verdict.DEPENDENT: "which chance or a few influential units could explain",
        }
        why = f"the {kind} standard error is {slope.ratio:.1f} times as large, {because[found]}"
    return f"{start}. One cannot tell whether {own} are too narrow: {why}."


def _in_brief(slope: Slope) -> str:
    if slope.finding is Finding.BIASED:
        return "The slope may be biased for"
    return {False: "Too narrow for", None: "Cannot tell for", True: ""}[slope.finding.stands]


def _on_bias(answer: Answer, residuals: Residuals) -> list[Concern]:
    if not answer.biased:
        return []
    slope = answer.biased[0]
    detail = (
        f"estimating it with the slopes moves that of {show(slope.name)} by about "
        f"{significant(slope.move)}"
    )
    if residuals.specification.cce_loadings is not None:
        detail += ". CCE's rank condition, that the averages span the factors, seems to fail"
    return [Concern(Cause.FACTOR_BIAS, detail)]


def _on_estimates(answer: Answer, found: Verdict, residuals: Residuals) -> list[str]:
    """Say whether the fit's own intervals can be kept, and then give the details."""
    if not answer.slopes:
        return [hint(answer.refusal or "There are no slopes to judge.")]
    lead, *others = answer.slopes
    first = [_on_slope(lead, answer, found)]
    for text in dict.fromkeys(filter(None, map(_in_brief, others))):
        names = [slope.name for slope in others if _in_brief(slope) == text]
        too = " too" if _in_brief(lead) == text else ""
        first.append(f"{text} {listing(names, _SLOPES_NAMED)}{too}.")
    if others and all(slope.finding.stands for slope in answer.slopes):
        first.append(f"The same goes for {listing([one.name for one in others], _SLOPES_NAMED)}.")
    first += [concern.paper for concern in answer.on_dynamics]
    ours, details = answer.intervals, []
    assert ours is not None
    if answer.is_default and not answer.biased:
        first.append(f"The fit's own errors ({ours.errors}) already allow for dependence.")
    if lead.finding.stands and ours.widening[lead.name] > _NOTABLY_WIDER:
        details.append(f"The {ours.errors} interval is wider because it assumes less.")
    if found is Verdict.DEPENDENT and all(slope.finding.stands for slope in answer.slopes):
        details.append(
            "Cross-sectional dependence in the errors does no harm unless the regressor has it too."
        )
    if not can_check(residuals.layout):
        details.append("A grid this empty allows no check for bias from factors.")
    concerns = [
        *_on_bias(answer, residuals),
        *(() if answer.is_default else lead.doubts),
        *ours.concerns,
    ]
    said = {concern.cause for concern in answer.on_dynamics}
    return [" ".join(first), *details, *(c for c in distinct(concerns) if c.cause not in said)]


def _on_refit(refit: Remedy | Spread, answer: Answer) -> str:
    """Say what a refit was found to mend, or that none does."""
    faults = ["the Nickell bias"] if answer.on_dynamics else []
    own_remedies = {concern.remedy for concern in answer.on_dynamics}
    if refit in own_remedies:
        has_lags = refit is Remedy.DYNAMIC_CCE
        return (
            f"{'Give the averages lags' if has_lags else 'Correct the Nickell bias'} with {refit}."
        )
    if answer.biased:
        faults.append("the factor's bias")
    fault = " and ".join(faults or ["the dependence"])
    if isinstance(refit, Remedy):
        assert answer.estimates is not None
        pools = answer.estimates.influence.mean_group and refit.value.args[0] != "cce"
        pooling = " It pools the slopes, which its slope_test() checks." if pools else ""
        return f"Use {refit}, which removed {fault} when we tried it.{pooling}"
    (low, by_low), (high, by_high) = refit.lowest, refit.highest
    return (
        f"No refit that we tried removes {fault}, and the slope of {show(refit.term)} depends on "
        f"the estimator: it runs from {significant(low)} ({by_low}) to {significant(high)} "
        f"({by_high})."
    )


def _advice(
    found: Verdict, answer: Answer, steps: tuple[Remedy, ...], refit: Remedy | Spread | None
) -> str:
    sentences = ["Keep the fit's standard errors."] if answer.stand else []
    if (answer.stand or (answer.is_default and not answer.biased)) and answer.may_be_spurious:
        sentences = ["First settle whether the regression is spurious, as the notes say."]
    for step in steps:
        if refit is not None and step in (refit, Remedy.ESTIMATORS):
            sentences.append(_on_refit(refit, answer))
        if step in _STEPS:
            sentences.append(_STEPS[step].format(step))
    if found is Verdict.UNDECIDED and Remedy.NEIGHBORS not in steps:
        sentences.append("A verdict needs more periods or fewer regressors.")
    return " ".join(sentences) or "Nothing more is needed."


def findings(
    residuals: Residuals,
    result: TestResult,
    dissent: TestResult | None,
    extent: Extent,
    answer: Answer,
    steps: tuple[Remedy, ...],
    refit: Remedy | Spread | None,
) -> tuple[tuple[str, str, str], tuple[str, ...]]:
    """Write the verdict, its effect on the estimate and the advice; and then the details."""
    found = verdict(result)
    dependence, *on_test = _finding(result, extent.factors)
    estimate, *on_slopes = _on_estimates(answer, found, residuals)
    if dissent is not None:
        but = f"But one test rejects, with no problem found: {dissent.name}."
        dependence = paragraph([dependence, but])
    if extent.chance_abs_corr is not None:
        on_test.append(
            f"The mean correlation is {decimals(extent.mean_corr or 0.0, 2)}. The mean absolute "
            f"correlation is {extent.mean_abs_corr:.2f}, where independent units give "
            f"{extent.chance_abs_corr:.2f}."
        )
    if found is Verdict.NONE_FOUND and Remedy.NEIGHBORS not in steps:
        on_test.append("With so few units, that is weak evidence.")
    details = [*on_test, *_coverage(residuals), *on_slopes]
    advice = hint(_advice(found, answer, steps, refit))  # a paper leaves it out
    return (dependence, estimate, advice), tuple(filter(None, details))
