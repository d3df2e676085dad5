"""Decide on the next steps, from data alone."""

from __future__ import annotations

from collections.abc import Sequence

from panelcd.checks import size
from panelcd.checks.concerns import Remedy
from panelcd.checks.pair_selection import PairSelection
from panelcd.diagnosis.answer import Answer, Finding, Verdict, verdict
from panelcd.diagnosis.extent import Factors
from panelcd.diagnosis.refits import FEWEST_UNITS_TO_AVERAGE, Spread
from panelcd.stats.dependence.result import DependenceResult
from panelcd.stats.method import LEVEL
from panelcd.stats.pairs import correlated_pairs
from panelcd.stats.result import TestResult


def dissent(result: TestResult, others: Sequence[TestResult]) -> TestResult | None:
    """Find a test that holds and rejects where ours does not, allowing for their number."""
    clearest = min(others, key=lambda other: other.pvalue, default=None)
    if clearest is None or verdict(result) is Verdict.DEPENDENT:
        return None
    return clearest if clearest.pvalue * len(others) <= LEVEL else None


def _errors_to_report(answer: Answer, found: Verdict) -> list[Remedy]:
    """Advise one covariance only if nothing is known against it for any slope."""
    if answer.stand or answer.biased or answer.is_default or not answer.slopes:
        return []
    findings = {slope.finding for slope in answer.slopes} - {Finding.NO_SIGN}
    is_sound = answer.stand is False and not any(slope.doubts for slope in answer.slopes)
    if is_sound and found is Verdict.NONE_FOUND and findings == {Finding.WITHIN_UNITS}:
        return [Remedy.CLUSTERED_INTERVALS]
    ours = answer.intervals
    if answer.stand is False and found is Verdict.DEPENDENT and ours and not ours.concerns:
        return [Remedy.INTERVALS]
    return [Remedy.COMPARISON]


def is_widespread(result: TestResult) -> bool:
    """Tell whether a test found more than a few linked pairs, which no factor model absorbs."""
    if verdict(result) is not Verdict.DEPENDENT:
        return False
    if not isinstance(result, DependenceResult):
        return True
    return bool((result.parts["pvalue"].drop("largest") <= LEVEL).any())


def next_steps(
    selection: PairSelection,
    result: TestResult,
    answer: Answer,
    factors: Factors | None,
    refit: Remedy | Spread | None,
) -> tuple[Remedy, ...]:
    """List the calls that can be made on this panel, and hold there."""
    found, steps = verdict(result), _errors_to_report(answer, verdict(result))
    if refit is not None:
        steps.append(refit if isinstance(refit, Remedy) else Remedy.ESTIMATORS)
    if found is Verdict.UNDECIDED and size.no_freedom(selection):
        return tuple(steps)
    if found is Verdict.DEPENDENT:
        if factors is not None and factors.n_strong:
            steps.append(Remedy.FACTORS)
        can_name = correlated_pairs.holds(selection.with_rough_counts())
        steps.append(Remedy.CORRELATED_PAIRS if can_name else Remedy.STRONGEST_PAIRS)
        if refit is not None:
            return tuple(steps)
    if selection.layout.n_units >= FEWEST_UNITS_TO_AVERAGE:
        steps.append(Remedy.NEIGHBORS)
    return tuple(steps)
