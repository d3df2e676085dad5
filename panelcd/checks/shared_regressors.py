"""Regressors that the units share, such as a trend, each with a slope of its own."""

from __future__ import annotations

import numpy as np

from panelcd.checks.concerns import Cause, Concern
from panelcd.checks.pair_selection import MAX_SHIFT, PairSelection
from panelcd.correlation.moments import ResidualMakers
from panelcd.correlation.pairs import Pairs
from panelcd.correlation.selection import ChosenPairs
from panelcd.estimators.residuals import Residuals, once_per_fit
from panelcd.parallel import IN_PROCESS

# The wild bootstrap corrects for them until the uncorrected shift is this large.
_WILD_BOOTSTRAP_LIMIT = 4.0


@once_per_fit
def residual_makers(residuals: Residuals) -> ResidualMakers | None:
    """Get the units' residual-makers, where they are known exactly."""
    own, layout = residuals.specification.own, residuals.layout
    if own is None or not own.centred or not layout.is_balanced:
        return None
    makers = ResidualMakers(layout.grid(own.basis).transpose(1, 0, 2))
    return makers if makers.n_slopes.max() < layout.n_periods - 1 else None


@once_per_fit
def inflation(residuals: Residuals) -> float:
    """Find the factor by which they raise E r^2."""
    layout, basis = residuals.layout, residuals.own_basis
    if not len(basis):
        return residuals.hidden_inflation
    makers = residual_makers(residuals)
    if makers is not None:
        pairs = Pairs(residuals.series, ChosenPairs.everything(layout.n_units))
        mean = makers.expected_squares(pairs, IN_PROCESS) / pairs.chosen.size
        return mean * (layout.n_periods - 1)
    # Otherwise count the shared directions by how much of each survives averaging.
    n = layout.n_units
    shared = sum(float(np.sum(layout.period_sum(row) ** 2)) for row in basis)
    shared = max(shared - len(basis) * n, 0.0) / (n * (n - 1))
    shared = min(shared * layout.n_periods * n / layout.n_rows, len(basis))
    length = layout.n_rows / n - 1
    return length / max(length - shared, 1.0)


def _concern(selection: PairSelection, factor: float, limit: float, effect: str) -> Concern | None:
    if selection.lm_shift(factor) <= limit:
        return None
    return Concern(Cause.SHARED_REGRESSORS, f"the units' regressors move together, so {effect}")


def uncorrected(selection: PairSelection) -> Concern | None:
    """Check for a test that corrects for T alone."""
    return _concern(
        selection, inflation(selection.residuals), MAX_SHIFT, "this test rejects too often"
    )


def not_refitted(selection: PairSelection) -> Concern | None:
    """Check for those that prewhitening has put out of the refit's reach."""
    effect = "after prewhitening this test rejects too often"
    return _concern(selection, selection.residuals.hidden_inflation, MAX_SHIFT, effect)


def in_wild_bootstrap(selection: PairSelection) -> Concern | None:
    """Check for periods whose residuals they leave too small to resample."""
    effect = "the wild bootstrap rejects too rarely"
    return _concern(selection, inflation(selection.residuals), _WILD_BOOTSTRAP_LIMIT, effect)
