"""Decide on the next steps, from data alone."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from itertools import islice
from typing import Any

import numpy as np

from panelcd.checks import size
from panelcd.checks.concerns import Remedy
from panelcd.checks.pair_selection import PairSelection
from panelcd.checks.time_effects import has_time_effects
from panelcd.diagnosis.answer import Answer, Finding, Verdict, verdict
from panelcd.diagnosis.extent import Factors
from panelcd.diagnosis.factor_bias import leaves_a_factor
from panelcd.diagnosis.run import Attempt
from panelcd.errors import PanelDataError, quiet
from panelcd.estimators.residuals import Residuals
from panelcd.stats.dependence.result import DependenceResult
from panelcd.stats.method import LEVEL, Method
from panelcd.stats.pairs import correlated_pairs
from panelcd.stats.result import TestResult

# A fit is advised only if the dependence test can give a verdict on it, with one to spare.
_DEGREES_LEFT = 6
# Averages of fewer units are mostly their own errors.
_FEWEST_UNITS_TO_AVERAGE = 10
# CCE must keep this share of the units.
_UNITS_KEPT = 0.9
# A dynamic CCE fit needs room for so many lags of its averages.
_CCE_LAGS = 2


def refit_works(
    refit: Callable[[str, dict[str, Any]], Any], answer: Answer, remedy: Remedy
) -> bool:
    """Tell whether a refit runs, has an estimate to compare, and can mend any bias."""
    call = remedy.value
    try:
        with quiet():
            again = refit(call.args[0], dict(call.keywords))
    except PanelDataError:
        return False
    shown, params = [slope.name for slope in answer.slopes], again.params
    if shown and params[params.index.isin(shown)].isna().all():
        return False
    if remedy is Remedy.INTERACTIVE:
        return again.n_factors > answer.n_removed
    return not (answer.biased and leaves_a_factor(again._residuals))


def dissent(result: TestResult, attempts: Mapping[Method, Attempt]) -> Method | None:
    """Find a sound test that rejects where ours does not, allowing for their number."""
    sound = {
        method: one.result.pvalue for method, one in attempts.items() if one.result and one.trusted
    }
    if (
        verdict(result) is Verdict.DEPENDENT
        or min(sound.values(), default=1.0) * len(sound) > LEVEL
    ):
        return None
    return min(sound, key=sound.__getitem__, default=None)


def _richer_models(residuals: Residuals) -> list[Remedy]:
    """List the fits that absorb more and that the panel is long enough for, the best first."""
    specification, counts = residuals.specification, residuals.layout.counts
    if (
        specification.n_regressors is None
        or specification.cce_loadings is not None
        or specification.n_removed
        or len(counts) < _FEWEST_UNITS_TO_AVERAGE
    ):
        return []
    lags = _CCE_LAGS if specification.lagged_response else 0
    needed = (specification.n_regressors + 1) * (2 + lags) + lags + _DEGREES_LEFT
    ordered = not residuals.panel.step.unordered
    cce_fits = bool(np.mean(counts >= needed) >= _UNITS_KEPT) and (ordered or not lags)
    two_way_helps = not has_time_effects(residuals) and bool(np.median(counts) > _DEGREES_LEFT)
    return [Remedy.CCE] * cce_fits + [Remedy.TWO_WAY] * two_way_helps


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


def next_steps(
    selection: PairSelection,
    result: TestResult,
    answer: Answer,
    factors: Factors | None,
    works: Callable[[Remedy], bool],
) -> tuple[Remedy, ...]:
    """List the calls that can be made on this panel, and hold there."""
    found, residuals = verdict(result), selection.residuals
    ours = _errors_to_report(answer, found)
    local = [Remedy.NEIGHBORS] * (residuals.layout.n_units >= _FEWEST_UNITS_TO_AVERAGE)
    if answer.biased:  # no standard error mends that, and a model may
        cce = [one for one in _richer_models(residuals) if one is not Remedy.TWO_WAY]
        ours = list(islice(filter(works, [*cce, Remedy.INTERACTIVE]), 1))
    if found is Verdict.UNDECIDED and size.no_freedom(selection):
        return tuple(ours)
    if found is not Verdict.DEPENDENT:
        return (*ours, *local)
    # No factor model absorbs a few linked pairs.
    only_pairs = (
        isinstance(result, DependenceResult)
        and not (result.parts["pvalue"].drop("largest") <= LEVEL).any()
    )
    models = [] if only_pairs or answer.biased else _richer_models(residuals)
    richer = next(filter(works, models), None)
    what = [Remedy.FACTORS] * bool(factors and factors.n_strong)
    can_name = correlated_pairs.holds(selection.with_rough_counts())
    what.append(Remedy.CORRELATED_PAIRS if can_name else Remedy.STRONGEST_PAIRS)
    return (*ours, richer, *what) if richer else (*ours, *what, *local * (not answer.biased))
