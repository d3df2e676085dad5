"""Put the verdict and the next steps into words."""

from __future__ import annotations

import numpy as np

from panelcd.checks.concerns import Remedy
from panelcd.diagnosis.decide import Answer, Verdict, verdict
from panelcd.diagnosis.extent import Factors
from panelcd.diagnosis.run import Attempt, Status
from panelcd.display.cells import quoted_probability, significant
from panelcd.display.wording import Worded, advised, count, listing, paragraph, show
from panelcd.estimators.residuals import Residuals
from panelcd.stats.dependence.result import PARTS, DependenceResult
from panelcd.stats.method import LEVEL
from panelcd.stats.result import TestResult, footnotes

# A verdict on fewer than this share of the units says whom it leaves out.
_MOST_UNITS = 0.9
_AGAINST_BIAS = {
    Remedy.CCE: "common factors that also drive the regressors",
    Remedy.DYNAMIC_CCE: "common factors that also drive the regressors",
    Remedy.TWO_WAY: "shocks to all units that also move the regressors",
}
# Below this inflation, an interval is not wide for the sake of dependence.
_NOTABLE_INFLATION = 1.1
_STEPS = {
    Remedy.STRONGEST_PAIRS: "see which units are linked with {}",
    Remedy.NEIGHBORS: "test any known neighbours with {}",
}
_NOT_RUN = {
    Status.NOT_APPLICABLE: ("does not apply", "Does not apply: {}"),
    Status.NOT_NEEDED: (
        "not needed",
        "Not needed: the panel lacks what this variant corrects for.",
    ),
    Status.TOO_LARGE: (
        "too large",
        "Too large: it would take long on this panel. Call it to run it.",
    ),
}


def reason(attempt: Attempt) -> str:
    """Say why a test is not trusted, or was not run."""
    if attempt.result is None:
        return _NOT_RUN[attempt.status][1].format(attempt.error)
    return " ".join(footnotes(attempt.result.concerns))


def short_reason(attempt: Attempt) -> str:
    """Say the same in a few words, for a table."""
    if attempt.result is None:
        return _NOT_RUN[attempt.status][0]
    return f"no: {attempt.result.concerns[0].cause.short}" if attempt.result.concerns else "yes"


def _strength(factors: Factors) -> str:
    kind, what = "weak", "what the units share most explains"
    if factors.n_strong:
        verb = "explains" if factors.n_strong == 1 else "explain"
        kind, what = "strong", f"{count(factors.n_strong, 'factor')} that the units share {verb}"
    return (
        f"The dependence is {kind}: {what} {factors.share:.0%} of the variance of their "
        f"innovations, where chance gives {factors.chance_share:.0%}."
    )


def _finding(result: TestResult, factors: Factors | None) -> list[str]:
    found = verdict(result)
    if found is Verdict.UNDECIDED:
        return [
            "There is no verdict: the test cannot be trusted here.",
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
    return [Worded.of(screen, paper), points, *([] if factors is None else [_strength(factors)])]


def _coverage(residuals: Residuals) -> list[str]:
    panel = residuals.panel
    if len(panel.entities) >= _MOST_UNITS * len(panel.all_entities):
        return []
    left_out = panel.all_entities[~panel.all_entities.isin(panel.entities)]
    return [
        f"This covers only {len(panel.entities):,} of the {len(panel.all_entities):,} units, since "
        f"{len(left_out):,} were left out: {listing(left_out, 5)}."
    ]


def _on_intervals(answer: Answer, found: Verdict) -> list[str]:
    """Say whether the fit's own intervals stand, and give ours."""
    if answer.intervals is None:
        return [Worded.of(answer.refusal, "")]
    table, widening = answer.intervals.to_frame(), answer.intervals.widening.fillna(np.inf)
    own = f"The fit's own intervals ({answer.intervals.reported_errors})"
    row, worst = table.iloc[0], table.iloc[widening.argmax()]
    if answer.stand is False:
        times = f"{widening.max():.1f} times as wide" if widening.max() < np.inf else "undefined"
        sentences = [f"{own} are too narrow: one that holds for {show(worst.name)} is {times}."]
        if worst["inflation"] < _NOTABLE_INFLATION:
            sentences.append(
                "That is due to persistence, unequal variances or influential units, more than "
                "to dependence."
            )
    elif answer.stand:
        sentences = [f"{own} stand: allowing for dependence widens them by little or nothing."]
    else:
        sentences = [f"{own} are as wide as ours, but this panel cannot confirm either."]
    if found is Verdict.DEPENDENT:
        sentences.append(
            "Cross-sectional dependence in the errors does no harm unless the regressor has it too."
        )
    if answer.n_slopes > len(table):
        sentences.append(f"This covers {len(table)} of the {answer.n_slopes:,} slopes.")
    coef, lower, upper = (significant(row[name]) for name in ("coef", "lower", "upper"))
    estimate = (
        f"Allowing for dependence, the slope of {show(row.name)} is {coef}, with a 95% interval "
        f"from {lower} to {upper}."
    )
    told = advised(estimate, f"Report {Remedy.INTERVALS}.") if answer.stand is False else estimate
    return [*sentences, told, *answer.intervals.concerns]


def _advice(found: Verdict, steps: tuple[Remedy, ...]) -> str:
    for step, source in _AGAINST_BIAS.items():
        if step in steps:
            return (
                f"No interval cures a bias, which {source} would cause. To check for one, compare "
                f"{step}."
            )
    if calls := [_STEPS[step].format(step) for step in steps if step in _STEPS]:
        return f"Next, {(', or ' if found is Verdict.DEPENDENT else ', and ').join(calls)}."
    if found is Verdict.UNDECIDED:
        return "For a verdict, try fewer regressors, common slopes or a larger panel."
    return ""


def conclusion(
    residuals: Residuals,
    result: TestResult,
    factors: Factors | None,
    answer: Answer,
    steps: tuple[Remedy, ...],
) -> Worded:
    """Write the verdict, the intervals, and then the advice, which a paper leaves out."""
    found = verdict(result)
    few = found is Verdict.NONE_FOUND and Remedy.NEIGHBORS not in steps
    return paragraph(
        [
            *_finding(result, factors),
            *["With so few units, that is weak evidence."] * few,
            *_coverage(residuals),
            *_on_intervals(answer, found),
            Worded.of(_advice(found, steps), ""),
        ]
    )
