"""Put the verdict and the next steps into words."""

from __future__ import annotations

from panelcd.checks.remedies import Remedy
from panelcd.checks.subject import Subject
from panelcd.diagnosis.decide import Verdict, verdict
from panelcd.diagnosis.run import Attempt, Status
from panelcd.display.cells import quoted_probability
from panelcd.display.wording import Worded, listing, paragraph
from panelcd.estimators.facts import Refit
from panelcd.stats.dependence.result import PARTS, DependenceResult
from panelcd.stats.method import LEVEL
from panelcd.stats.result import footnotes

# A verdict on fewer than this share of the units says whom it leaves out.
_MOST_UNITS = 0.9
_STEPS = {
    Remedy.CCE: "absorb common factors with {}",
    Remedy.DYNAMIC_CCE: "absorb common factors with {}",
    Remedy.TWO_WAY: "absorb shocks that hit all units alike with {}",
    Remedy.DRISCOLL_KRAAY: "keep the model and allow for the dependence with {}",
    Remedy.CLUSTERED: "cluster the standard errors by unit with {}",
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


def _finding(result: DependenceResult) -> list[str]:
    found = verdict(result)
    if found is Verdict.UNDECIDED:
        return [
            "There is no verdict: the dependence test cannot be trusted here.",
            *(c.advising(None) for c in result.concerns),
        ]
    claim = "The errors are correlated across units"
    if found is Verdict.NONE_FOUND:
        claim = "No correlation across units was found"
    screen, paper = (f"{claim} ({p})." for p in quoted_probability(result.pvalue, result.at_floor))
    if found is Verdict.NONE_FOUND:
        return [Worded.of(screen, paper)]
    kinds = [PARTS[name] for name, pvalue in result.parts["pvalue"].items() if pvalue <= LEVEL]
    # A factor raises the other parts too, and widespread correlations raise the largest.
    size = (
        f"The test points to {kinds[0]}. Net of the units' own persistence, the mean absolute "
        f"correlation is {result.mean_abs_corr:.2f}, where chance gives "
        f"{result.chance_mean_abs_corr:.2f}"
    )
    if kinds[0] == PARTS["largest"]:
        size += (
            f", and the largest is {result.largest_corr:.2f} against "
            f"{result.chance_largest_corr:.2f}"
        )
    return [Worded.of(screen, paper), f"{size}."]


def _coverage(subject: Subject) -> list[str]:
    panel = subject.data.panel
    if len(panel.entities) >= _MOST_UNITS * len(panel.all_entities):
        return []
    left_out = panel.all_entities[~panel.all_entities.isin(panel.entities)]
    return [
        f"This covers only {len(panel.entities):,} of the {len(panel.all_entities):,} units, since "
        f"{len(left_out):,} were left out: {listing(left_out, 5)}."
    ]


def _advice(subject: Subject, result: DependenceResult, steps: tuple[Remedy, ...]) -> str:
    facts, found = subject.facts, verdict(result)
    sentences = []
    if steps:
        joined = ", or " if found is Verdict.DEPENDENT else ", and "
        sentences.append(f"Next, {joined.join(_STEPS[step].format(step) for step in steps)}.")
    elif found is Verdict.UNDECIDED:
        sentences.append("Next, try fewer regressors, common slopes or a larger panel.")
    else:
        sentences.append("With so few units, that is weak evidence.")
    if {Remedy.CCE, Remedy.DYNAMIC_CCE} & set(steps) and facts.effect_dummies:
        sentences.append("Leave the dummies for units and periods out of that formula.")
    has_errors = facts.refit is not Refit.UNKNOWN
    if found is Verdict.DEPENDENT and has_errors and Remedy.DRISCOLL_KRAAY not in steps:
        sentences.append("We know of no standard errors that hold for this fit as it is.")
    return " ".join(sentences)


def conclusion(subject: Subject, result: DependenceResult, steps: tuple[Remedy, ...]) -> Worded:
    """Write the verdict, and then the advice, which a paper leaves out."""
    advice = Worded.of(_advice(subject, result, steps), "")
    return paragraph([*_finding(result), *_coverage(subject), advice])
