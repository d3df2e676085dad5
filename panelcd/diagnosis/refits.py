"""Try the refits that a report might advise, so that its advice works and comes to an end."""

from __future__ import annotations

from collections.abc import Hashable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from panelcd.checks.concerns import Cause, Remedy
from panelcd.checks.pair_selection import PairSelection
from panelcd.checks.time_effects import has_time_effects
from panelcd.diagnosis.answer import Answer
from panelcd.diagnosis.factor_bias import biased_slopes, can_check
from panelcd.errors import PanelDataError, quiet
from panelcd.estimators.residuals import usable_residuals
from panelcd.inference.estimates import Estimates
from panelcd.parallel import IN_PROCESS
from panelcd.stats.dependence import dependence_test
from panelcd.stats.method import LEVEL
from panelcd.stats.robust import SEED
from panelcd.tables.estimators import USUAL

# Averages of fewer units are mostly their own errors.
FEWEST_UNITS_TO_AVERAGE = 10
# A refit must keep this share of the units.
_UNITS_KEPT = 0.9
_REPS = 199


@dataclass(frozen=True)
class Spread:
    """A slope's lowest and highest estimates, each with the name of its estimator."""

    term: Hashable
    lowest: tuple[float, str]
    highest: tuple[float, str]


def _candidates(found: Estimates, is_biased: bool) -> list[Remedy]:
    """List the refits that absorb common factors, the best first."""
    residuals, specification = found.residuals, found.residuals.specification
    has_factors = specification.cce_loadings is not None or specification.n_removed
    if residuals.layout.n_units < FEWEST_UNITS_TO_AVERAGE or (has_factors and not is_biased):
        return []
    remedies, two_way = [Remedy.CCE], [Remedy.TWO_WAY]
    if specification.lagged_response:
        remedies += [Remedy.CCE_JACKKNIFE, Remedy.POOLED_CCE_CORRECTED]
        two_way.append(Remedy.TWO_WAY_CORRECTED)
    if is_biased:
        return remedies if specification.lagged_response else [*remedies, Remedy.INTERACTIVE]
    return remedies if has_time_effects(residuals) else [*remedies, *two_way]


def _mends(found: Estimates, remedy: Remedy, is_biased: bool) -> bool:
    """
    Tell whether a refit gives every slope a number, and leaves its own report no refit to advise.

    Where dependence is the only fault, the refit must also remove that.
    """
    again = found.tried(remedy)
    if (
        again is None
        or again.residuals.layout.n_units < _UNITS_KEPT * found.residuals.layout.n_units
    ):
        return False
    try:
        with quiet():
            if again.bias_concerns:
                return False
            selection = PairSelection.of(usable_residuals(again.residuals), IN_PROCESS)
            is_dependent = dependence_test(selection, reps=_REPS, rng=SEED).pvalue <= LEVEL
            terms = again.chosen(again.identified_slopes)[0]
            if is_dependent and not is_biased:
                return False
            return not biased_slopes(again.residuals, again.influence, terms)
    except PanelDataError:  # too little is left for a verdict on it
        return False


def _spread(found: Estimates, term: Hashable) -> Spread | None:
    """Find a slope's range over this fit and the usual estimators."""
    estimates = [(float(found.params[found.names.index(term)]), found.estimator_name)]
    for estimator in USUAL:
        with suppress(PanelDataError), quiet():  # one that is refused is no part of the range
            again = found.refitted(estimator, {})
            if term in again.identified_slopes:
                estimates.append(
                    (float(again.params[again.names.index(term)]), again.estimator_name)
                )
    lowest, highest = min(estimates), max(estimates)
    return None if np.isclose(lowest[0], highest[0], atol=0) else Spread(term, lowest, highest)


def best_refit(answer: Answer, is_dependent: bool) -> Remedy | Spread | None:
    """Find a refit that removes a fit's fault or, if none does, how far the estimators differ."""
    found = answer.estimates
    if found is None:
        return None
    is_biased = bool(answer.biased)
    has_factor = (is_biased or is_dependent) and can_check(found.residuals.layout)
    candidates = _candidates(found, is_biased) if has_factor else []
    for remedy in candidates:
        if _mends(found, remedy, is_biased):
            return remedy
    # The fit has tried these itself. Lags of the averages come first, since they change the bias.
    for concern in sorted(answer.on_dynamics, key=lambda one: one.cause is not Cause.FEW_LAGS):
        if concern.remedy is not None:
            return concern.remedy
    if not (candidates or is_biased or answer.on_dynamics) or not can_check(found.residuals.layout):
        return None
    return _spread(found, (answer.biased or answer.slopes)[0].name)
