"""What a model does to its errors, measured from its design and weights, whoever fitted it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np

from panelcd._typing import Array
from panelcd.data.dynamics import Dynamics
from panelcd.data.layout import Layout
from panelcd.estimators.orthogonal import factorize, factorize_pooled
from panelcd.estimators.projections import (
    SPANNED,
    CommonProjection,
    InTurn,
    OffFactors,
    OnSomeRows,
    Projection,
    Rescaled,
    UnitProjection,
    spans_groups,
)

# Each of these is held on a grid of periods by units by the dependence test.
_MOST_COMMON_COLUMNS = 200
_MOST_PROBES = 128
_CELLS_AT_ONCE = 1 << 22


class Slopes(Enum):
    """Whose slopes a model has."""

    OWN = auto()
    COMMON = auto()
    UNKNOWN = auto()


class Refit(Enum):
    """How close the projection comes to fitting the model again."""

    EXACT = auto()
    LINEARISED = auto()
    UNKNOWN = auto()


@dataclass(frozen=True, eq=False)
class CceLoadings:
    """How much of the errors' period mean each unit's fit removes, and the standard errors."""

    values: Array
    errors: Array


@dataclass(frozen=True, eq=False)
class RemovedFactors:
    """
    Principal components that were taken out of the residuals.

    Attributes
    ----------
    factors, loadings : ndarray
        Factors by rows, and factors by units.
    scales : ndarray
        What each unit was divided by when they were found.
    common : ndarray
        What was taken from each row.
    projection : Projection
        The refit without this step.
    """

    factors: Array
    loadings: Array
    scales: Array
    common: Array
    projection: Projection

    def after(self, projection: Projection, layout: Layout) -> Projection:
        """Follow a refit with this step, as far as it is linear."""
        step = OffFactors(layout, self.factors, (self.loadings / self.scales).T)
        if (self.scales == 1).all():
            return InTurn(projection, step)
        return InTurn(projection, Rescaled(step, layout.spread(1 / self.scales)))

    def of_units(self, units: Array, rows: Array) -> RemovedFactors:
        """Keep the units and rows in two masks."""
        kept = self.factors[:, rows], self.loadings[:, units], self.scales[units], self.common[rows]
        return RemovedFactors(*kept, OnSomeRows(self.projection, rows))


@dataclass(frozen=True, eq=False)
class Specification:
    """
    What a model does to its errors.

    Attributes
    ----------
    slopes : Slopes
    refit : Refit
    own : UnitProjection or None
        The units' own regressions, where there are such.
    common : ndarray or None
        An orthonormal basis, by rows, of the regressors with common slopes, once `own`, the
        units' means and any `time_effects` are removed.
    other_terms : bool
        Whether the model has more effects or regressors than are listed here.
    weights : ndarray or None
    time_effects : bool
        Whether the period means are removed in full, by effects or by averages.
    period_dimensions : float
        How many of the period means' T - 1 dimensions are removed.
    cce_loadings : CceLoadings or None
        Where cross-section averages stand in for the time effects.
    n_regressors : int or None
        The regressors other than the constant and the effects of units and periods.
    effect_dummies : bool
        Whether those effects are among the model's columns.
    dynamics : Dynamics or None
        Whether a regressor holds the response's past.
    removed : RemovedFactors or None
        The other attributes describe the model apart from these.
    """

    slopes: Slopes = Slopes.UNKNOWN
    refit: Refit = Refit.UNKNOWN
    own: UnitProjection | None = None
    common: Array | None = None
    other_terms: bool = False
    weights: Array | None = None
    time_effects: bool = False
    period_dimensions: float = 0.0
    cce_loadings: CceLoadings | None = None
    n_regressors: int | None = None
    effect_dummies: bool = False
    dynamics: Dynamics | None = None
    removed: RemovedFactors | None = None

    @property
    def n_removed(self) -> int:
        """The number of principal components that were taken out."""
        return 0 if self.removed is None else len(self.removed.factors)

    def less(self, removed: RemovedFactors) -> Specification:
        """Record that principal components were taken out, which no projection repeats exactly."""
        refit = Refit.UNKNOWN if self.refit is Refit.UNKNOWN else Refit.LINEARISED
        return replace(self, refit=refit, removed=removed)

    @property
    def lagged_response(self) -> str | None:
        """The name of a regressor that holds past values of the response."""
        return None if self.dynamics is None else self.dynamics.name

    def of_units(self, units: Array, rows: Array, layout: Layout) -> Specification:
        """Keep the units and rows in two masks, which leaves `layout`."""
        own, cce_loadings = self.own, self.cce_loadings
        return replace(
            self,
            own=own and UnitProjection(layout, own.basis[:, rows], own.centred),
            common=None if self.common is None else self.common[:, rows],
            weights=None if self.weights is None else self.weights[rows],
            cce_loadings=cce_loadings
            and CceLoadings(cce_loadings.values[units], cce_loadings.errors[units]),
            dynamics=self.dynamics and self.dynamics.of_rows(rows, layout),
            removed=self.removed and self.removed.of_units(units, rows),
        )


def implies_constant(projection: Projection, n_rows: int) -> bool:
    """Tell whether a model spans the constant, as a full set of dummies does."""
    return spans_groups(projection, np.zeros(n_rows, np.intp))


def measure_own(projection: UnitProjection, n_regressors: int | None) -> Specification:
    """Measure one regression per unit."""
    layout = projection.layout
    if not projection.centred and implies_constant(projection, layout.n_rows):
        basis = factorize(layout, list(projection.basis), True)[0]
        projection = UnitProjection(layout, basis[basis.any(axis=1)])
    return Specification(Slopes.OWN, Refit.EXACT, projection, n_regressors=n_regressors)


def same_partition(codes: Array, other: Array) -> bool:
    """Tell whether two sets of codes group the rows alike."""
    if codes is other:
        return True
    size = int(other.max()) + 1
    return int(codes.max()) + 1 == size == len(np.unique(codes.astype(np.int64) * size + other))


def _own_regressions(layout: Layout, basis: Array, root_weights: Array | None) -> UnitProjection:
    """Find the series that a pooled design fits for one unit alone, however they are coded."""
    found = []
    for unit in range(layout.n_units if len(basis) >= layout.n_units else 0):
        block = basis[:, layout.bounds[unit] : layout.bounds[unit + 1]]
        _, leverage, vectors = np.linalg.svd(block[block.any(axis=1)], full_matrices=False)
        found.append(vectors[leverage > 1 - SPANNED])
    columns = np.zeros((max(map(len, found), default=0), layout.n_rows))
    for unit, vectors in enumerate(found):
        columns[: len(vectors), layout.bounds[unit] : layout.bounds[unit + 1]] = vectors
    if root_weights is not None:
        columns /= root_weights
    # The vectors carry the error of a large factorisation, so a constant among them is inexact.
    sizes = np.full(len(columns), 1e7) * np.abs(columns).max(initial=0.0)
    own = factorize(layout, list(columns), True, sizes)[0]
    return UnitProjection(layout, own[own.any(axis=1)])


def _probed_dimensions(layout: Layout, projection: Projection, own: UnitProjection) -> float:
    """Refit on series that all units share, and count the dimensions that vanish."""
    size = layout.n_periods
    probes = np.eye(size)
    if size > _MOST_PROBES:
        probes = np.random.default_rng(0).standard_normal((_MOST_PROBES, size))
    kept = np.zeros(2)
    for batch in np.array_split(probes, -(-len(probes) * layout.n_rows // _CELLS_AT_ONCE)):
        series = batch[:, layout.period]
        kept += [np.sum(fit.residuals(series) * series) for fit in (projection, own)]
    return float(max(1 - kept[0] / max(kept[1], 1e-300), 0.0) * (size - 1))


def _basis_after(absorbed: Array, columns: Array) -> Array:
    left = np.linalg.norm(absorbed, axis=1) > SPANNED * np.linalg.norm(columns, axis=1)
    basis = factorize_pooled(absorbed[left], np.linalg.norm(columns[left], axis=1) * 1e4)[0]
    return basis[basis.any(axis=1)]


def measure_pooled(
    layout: Layout,
    projection: CommonProjection,
    columns: Array,
    groups: Sequence[Array] = (),
    weights: Array | None = None,
) -> Specification:
    """Measure one regression for all rows, with any effects absorbed in `groups`."""
    root_weights = None if weights is None else np.sqrt(weights)
    by_unit = any(same_partition(codes, layout.unit) for codes in groups)
    by_period = any(same_partition(codes, layout.period) for codes in groups)
    other_effects = len(groups) > by_unit + by_period
    basis = projection.factors[0]
    own = _own_regressions(layout, basis, root_weights)
    time_effects = by_period
    if (
        not by_period
        and layout.n_periods > 2
        and (other_effects or len(basis) > layout.n_periods / 2)
    ):
        time_effects = spans_groups(projection, layout.period)

    absorbed_all = by_unit and by_period == time_effects and not (other_effects or len(own.basis))
    if absorbed_all and weights is None:
        common = basis if basis.any(axis=1).all() else basis[basis.any(axis=1)]
    else:
        rest = columns
        if len(columns) and time_effects:
            rest = CommonProjection(columns[:0], [layout.unit, layout.period]).absorb(columns)
        common = _basis_after(own.residuals(rest), columns) if len(columns) else columns

    dimensions = float(layout.n_periods - 1)
    if other_effects and not time_effects:
        dimensions = _probed_dimensions(layout, projection, own)
    elif not time_effects:
        dimensions = float(np.sum(period_shares(layout, common)))
    has_own = len(own.basis) > 0
    specification = Specification(
        Slopes.COMMON,
        Refit.EXACT,
        own if has_own else None,
        common[:_MOST_COMMON_COLUMNS],
        other_effects or len(common) > _MOST_COMMON_COLUMNS,
        weights,
        time_effects,
        dimensions,
        n_regressors=len(common) + len(own.basis),
        effect_dummies=len(columns) - len(common) >= min(layout.n_units, layout.n_periods) - 1,
    )
    all_own = has_own and not (len(common) or time_effects or other_effects)
    return replace(specification, slopes=Slopes.OWN) if all_own else specification


def period_shares(layout: Layout, basis: Array) -> Array:
    """For each vector of length one, find the share of it that lies in its period means."""
    if not len(basis):
        return np.zeros(0)
    return layout.period_sum(basis) ** 2 @ (1 / layout.period_counts)
