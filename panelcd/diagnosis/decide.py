"""Decide on the verdict and the next steps, from data alone."""

from __future__ import annotations

from enum import Enum, auto

import numpy as np

from panelcd.checks import standard_errors
from panelcd.checks.concern import Cause
from panelcd.checks.remedies import Remedy
from panelcd.checks.subject import Subject
from panelcd.checks.time_effects import has_time_effects
from panelcd.estimators.facts import Slopes
from panelcd.stats.dependence.result import DependenceResult
from panelcd.stats.method import LEVEL

# A fit is advised only if the dependence test can give a verdict on it, with one to spare.
_DEGREES_LEFT = 6
# Averages of fewer units are mostly their own errors.
_FEWEST_UNITS = 10
# CCE must keep this share of the units.
_UNITS_KEPT = 0.9
_CCE_LAGS = dict(Remedy.DYNAMIC_CCE.value.keywords)["cce_lags"]


class Verdict(Enum):
    """What the recommended test allows one to say."""

    DEPENDENT = auto()
    NONE_FOUND = auto()
    UNDECIDED = auto()


def verdict(result: DependenceResult) -> Verdict:
    """Read the recommended test."""
    if result.concerns:
        return Verdict.UNDECIDED
    return Verdict.DEPENDENT if result.pvalue <= LEVEL else Verdict.NONE_FOUND


def _richer_model(subject: Subject) -> list[Remedy]:
    """Name a fit that absorbs more, if the panel is long enough for one."""
    facts, counts = subject.facts, subject.layout.counts
    if facts.n_regressors is None or facts.exposure is not None or len(counts) < _FEWEST_UNITS:
        return []
    lags = _CCE_LAGS if facts.lagged_response else 0
    needed = (facts.n_regressors + 1) * (2 + lags) + lags + _DEGREES_LEFT
    ordered = not subject.data.panel.step.unordered
    if np.mean(counts >= needed) >= _UNITS_KEPT and (ordered or not lags):
        return [Remedy.DYNAMIC_CCE if lags else Remedy.CCE]
    two_way_helps = not has_time_effects(subject) and np.median(counts) > _DEGREES_LEFT
    return [Remedy.TWO_WAY] if two_way_helps else []


def next_steps(subject: Subject, result: DependenceResult) -> tuple[Remedy, ...]:
    """List the calls that can be made on this panel, and hold there."""
    facts, found = subject.facts, verdict(result)
    takes_cov_type = facts.slopes is Slopes.COMMON and facts.exposure is None
    local = [Remedy.NEIGHBORS] * (subject.layout.n_units >= _FEWEST_UNITS)
    if found is Verdict.UNDECIDED:
        causes = {concern.cause for concern in result.concerns}
        return () if Cause.LITTLE_LEFT in causes else tuple(local)
    if found is Verdict.NONE_FOUND:
        clustered = takes_cov_type and standard_errors.clustering_holds(subject)
        return (*[Remedy.CLUSTERED] * clustered, *local)
    robust = [Remedy.DRISCOLL_KRAAY] * (
        takes_cov_type and standard_errors.driscoll_kraay_holds(subject)
    )
    # No factor model absorbs a few linked pairs.
    only_pairs = not (result.parts["pvalue"].drop("largest") <= LEVEL).any()
    richer = [] if only_pairs else _richer_model(subject)
    return (*richer, *robust) if richer else (Remedy.STRONGEST_PAIRS, *local, *robust)
