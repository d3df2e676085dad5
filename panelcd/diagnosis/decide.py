"""Decide on the verdict, the fit's intervals and the next steps, from data alone."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

import numpy as np

from panelcd.checks.concerns import Cause, Remedy
from panelcd.checks.time_effects import has_time_effects
from panelcd.errors import PanelDataError, quiet
from panelcd.estimators.residuals import Residuals
from panelcd.inference.estimates import Estimates, NoModelError
from panelcd.inference.intervals import Intervals, intervals
from panelcd.inference.spectral import spectral
from panelcd.stats.dependence.result import DependenceResult
from panelcd.stats.method import LEVEL
from panelcd.stats.result import TestResult

_SLOPES_SHOWN = 6
# An interval that is too narrow by this factor covers in 88% of samples. Ours err on the wide side.
_MOST_WIDENING = 1.25
# A fit is advised only if the dependence test can give a verdict on it, with one to spare.
_DEGREES_LEFT = 6
# Averages of fewer units are mostly their own errors.
_FEWEST_UNITS_TO_AVERAGE = 10
# CCE must keep this share of the units.
_UNITS_KEPT = 0.9
_CCE_LAGS = dict(Remedy.DYNAMIC_CCE.value.keywords)["cce_lags"]


@dataclass(frozen=True)
class Answer:
    """
    What a report says of the estimates.

    Attributes
    ----------
    intervals : Intervals or None
    stand : bool or None
        Whether the fit's own can be kept, if that can be judged.
    n_slopes : int
    refusal : str
        Why a fit has no intervals.
    """

    intervals: Intervals | None = None
    stand: bool | None = None
    n_slopes: int = 0
    refusal: str = ""


def find_answer(estimates: Callable[[], Estimates]) -> Answer:
    """Find the intervals of the first slopes."""
    try:
        found = estimates()
        if not (terms := found.leading_slopes(_SLOPES_SHOWN)):
            return Answer()
        ours = intervals(found, LEVEL, spectral, {}, terms)
    except NoModelError:
        return Answer()
    except PanelDataError as error:
        return Answer(refusal=str(error))
    wide_enough = bool((ours.widening <= _MOST_WIDENING).all())
    stand = None if wide_enough and ours.concerns else wide_enough
    return Answer(ours, stand, len(found.leading_slopes(len(found.slopes))))


def refit_works(
    refit: Callable[[str, dict[str, Any]], Any], answer: Answer, remedy: Remedy
) -> bool:
    """Tell whether a refit runs, and has an estimate to compare with the fit's."""
    call = remedy.value
    try:
        with quiet():
            params = refit(call.args[0], dict(call.keywords)).params
    except PanelDataError:
        return False
    shown = () if answer.intervals is None else answer.intervals.widening.index
    return not len(shown) or bool(params[params.index.isin(shown)].notna().any())


class Verdict(Enum):
    """What the recommended test allows one to say."""

    DEPENDENT = auto()
    NONE_FOUND = auto()
    UNDECIDED = auto()


def verdict(result: TestResult) -> Verdict:
    """Read the recommended test."""
    if result.concerns:
        return Verdict.UNDECIDED
    return Verdict.DEPENDENT if result.pvalue <= LEVEL else Verdict.NONE_FOUND


def _richer_models(residuals: Residuals) -> list[Remedy]:
    """List the fits that absorb more and that the panel is long enough for, the best first."""
    specification, counts = residuals.specification, residuals.layout.counts
    if (
        specification.n_regressors is None
        or specification.cce_loadings is not None
        or len(counts) < _FEWEST_UNITS_TO_AVERAGE
    ):
        return []
    lags = _CCE_LAGS if specification.lagged_response else 0
    needed = (specification.n_regressors + 1) * (2 + lags) + lags + _DEGREES_LEFT
    ordered = not residuals.panel.step.unordered
    cce_fits = bool(np.mean(counts >= needed) >= _UNITS_KEPT) and (ordered or not lags)
    two_way_helps = not has_time_effects(residuals) and bool(np.median(counts) > _DEGREES_LEFT)
    return [Remedy.DYNAMIC_CCE if lags else Remedy.CCE] * cce_fits + [
        Remedy.TWO_WAY
    ] * two_way_helps


def next_steps(
    residuals: Residuals, result: TestResult, answer: Answer, works: Callable[[Remedy], bool]
) -> tuple[Remedy, ...]:
    """List the calls that can be made on this panel, and hold there."""
    found = verdict(result)
    ours = [Remedy.INTERVALS] * (answer.stand is False)
    local = [Remedy.NEIGHBORS] * (residuals.layout.n_units >= _FEWEST_UNITS_TO_AVERAGE)
    if found is Verdict.UNDECIDED and Cause.LITTLE_LEFT in {c.cause for c in result.concerns}:
        return tuple(ours)
    if found is not Verdict.DEPENDENT:
        return (*ours, *local)
    # No factor model absorbs a few linked pairs.
    only_pairs = (
        isinstance(result, DependenceResult)
        and not (result.parts["pvalue"].drop("largest") <= LEVEL).any()
    )
    richer = None if only_pairs else next(filter(works, _richer_models(residuals)), None)
    return (*ours, richer) if richer else (*ours, Remedy.STRONGEST_PAIRS, *local)
