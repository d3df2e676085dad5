"""What an estimator hands on to the tests: its residuals, standardised, and how to refit."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import cached_property, wraps
from typing import Any, TypeVar

import numpy as np

from panelcd._typing import Array
from panelcd.data.layout import Layout
from panelcd.data.panel import Panel
from panelcd.display.wording import count, listing
from panelcd.errors import PanelDataError, WarnOnce, warned
from panelcd.estimators.components import Components
from panelcd.estimators.projections import (
    OnSomeRows,
    Projection,
    spans_groups,
)
from panelcd.estimators.specification import RemovedFactors, Specification

_Measure = TypeVar("_Measure")
# Components that fit a unit exactly leave under this share of it.
_LEFT_BY_COMPONENTS = 1e-6


@dataclass(frozen=True, eq=False)
class UnitSeries:
    """
    Each unit's series with mean zero and length one.

    Attributes
    ----------
    layout : Layout
    values : ndarray
        One series, or a batch of them along the first axis.
    floor : ndarray
        For each unit, the sum of squares below which a stretch of it does not vary.
    """

    layout: Layout
    values: Array
    floor: Array

    @cached_property
    def matrix(self) -> Any:
        """Units by periods, with zeros in the missing periods."""
        return self.layout.matrix(self.values)

    def take(self, units: Array) -> UnitSeries:
        """Keep some units."""
        layout, rows = self.layout.take(units)
        return UnitSeries(layout, self.values[..., rows], self.floor[units])


def standardize(layout: Layout, values: Array, noise: Array) -> tuple[UnitSeries, Array]:
    """Centre and scale one series. Also return each unit's norm, zero if it does not vary."""
    scaled = np.empty(layout.n_rows)
    norms = np.empty(layout.n_units)
    for units, rows, part in layout.chunks():
        centred = part.demean(values[rows])
        length = np.sqrt(part.dot(centred, centred))
        if (length < 1e8 * noise[units]).any():  # a large level leaves error in the first mean
            centred = part.demean(centred)
            length = np.sqrt(part.dot(centred, centred))
        norms[units] = np.where(length > noise[units], length, 0.0)
        np.multiply(centred, part.spread(reciprocal(norms[units])), out=scaled[rows])
    return UnitSeries(layout, scaled, (noise * reciprocal(norms)) ** 2), norms


def reciprocal(values: Array) -> Array:
    """Invert the positive values, and leave zero for the others."""
    return np.divide(1.0, values, out=np.zeros(values.shape), where=values > 0)


@dataclass(frozen=True, eq=False)
class Residuals:
    """
    One fit's residuals, and what is known of the model behind them.

    Attributes
    ----------
    panel : Panel
    values : ndarray
        The residuals, sorted as the panel is.
    noise : ndarray
        For each unit, the norm below which its residuals are rounding error.
    projection : Projection
        How to refit.
    specification : Specification
    with_factors : ndarray or None
        The response less the regressors' part, where time effects were removed.
    filter_order : int
        The lags with which the residuals were prewhitened.
    hidden_inflation : float
        The factor by which shared regressors that the refit lacks raise E r^2.
    """

    panel: Panel
    values: Array
    noise: Array
    projection: Projection
    specification: Specification
    with_factors: Array | None = None
    filter_order: int = 0
    hidden_inflation: float = 1.0

    def effects_lost_in(self, other: Residuals) -> list[str]:
        """Name what this model has for its units and periods, and another lacks."""

        def has(one: Residuals) -> list[bool]:
            by_unit = one.projection is not None and spans_groups(one.projection, one.layout.unit)
            return [
                by_unit,
                one.specification.time_effects,
                one.specification.cce_loadings is not None,
            ]

        (unit, time, averages), (same_unit, same_time, same_averages) = has(self), has(other)
        lost = {
            "unit effects": unit and not same_unit,
            "time effects": time and not (averages or same_time or same_averages),
            "cross-section averages": averages and not same_averages,
            "factors": self.specification.n_removed > 0 == other.specification.n_removed,
        }
        return [name for name, is_lost in lost.items() if is_lost]

    @property
    def layout(self) -> Layout:
        """Where each row sits."""
        return self.panel.layout

    @cached_property
    def _standardised(self) -> tuple[UnitSeries, Array]:
        return standardize(self.layout, self.values, self.noise)

    @property
    def series(self) -> UnitSeries:
        """Each unit's residuals, centred and of length one."""
        return self._standardised[0]

    @property
    def norms(self) -> Array:
        """Each unit's length before that; zero if it does not vary."""
        return self._standardised[1]

    @cached_property
    def test_warning(self) -> WarnOnce:
        """The one warning of the concerns of all tests on these residuals."""
        return WarnOnce()

    @cached_property
    def measured(self) -> dict[Hashable, Any]:
        """What `once_per_fit` has kept, and the results that several tests share as `robust`."""
        return {}

    @property
    def response(self) -> Array:
        """The response by rows, or the residuals where it is not known."""
        dynamics = self.specification.dynamics
        return self.values if dynamics is None else dynamics.response

    @cached_property
    def in_sequence(self) -> Layout:
        """The layout, with its gaps closed if most periods follow one and would go unchecked."""
        return self.layout.in_sequence()

    @cached_property
    def freedom(self) -> Array:
        """Residual degrees of freedom of each unit."""
        own = self.specification.own
        fitted = own.ranks if own is not None and own.centred else 1.0
        return np.maximum(self.layout.counts - fitted - self.specification.n_removed, 1.0)

    @cached_property
    def undefactored(self) -> Residuals:
        """The residuals with any principal components that were removed put back."""
        removed = self.specification.removed
        if removed is None:
            return self
        return replace(
            self,
            values=self.values + removed.common,
            projection=removed.projection,
            specification=replace(self.specification, removed=None),
        )

    @cached_property
    def own_basis(self) -> Array:
        """The units' own regressors, orthonormal and orthogonal to their intercepts."""
        own = self.specification.own
        return own.basis if own is not None and own.centred else np.empty((0, self.layout.n_rows))


def once_per_fit(measure: Callable[[Residuals], _Measure]) -> Callable[[Residuals], _Measure]:
    """Keep a measure with the residuals that it was taken on."""

    @wraps(measure)
    def kept(residuals: Residuals) -> _Measure:
        if measure.__name__ not in residuals.measured:
            residuals.measured[measure.__name__] = measure(residuals)
        return residuals.measured[measure.__name__]

    return kept


def less_factors(data: Residuals, found: Components, scales: Array | None = None) -> Residuals:
    """Take out the components that were found with each unit divided by its scale."""
    layout, before, source = data.layout, data.specification.removed, data.undefactored
    rest = layout.long(found.rest)
    if scales is None:
        scales = np.ones(layout.n_units)
    else:
        rest = rest * layout.spread(scales)
    by_row, by_unit = found.factors[layout.period].T, found.loadings.T * scales
    if before is not None:
        by_row, by_unit = np.vstack([before.factors, by_row]), np.vstack([before.loadings, by_unit])
    removed = RemovedFactors(by_row, by_unit, scales, source.values - rest, source.projection)
    return replace(
        data,
        values=rest,
        noise=np.maximum(data.noise, _LEFT_BY_COMPONENTS * data.norms),
        projection=removed.after(source.projection, layout),
        specification=data.specification.less(removed),
    )


def usable_residuals(data: Residuals) -> Residuals:
    """Keep the units that can be correlated."""
    panel = data.panel
    usable = data.norms > 0
    if usable.all() and len(usable) >= 2:
        return data
    flat = panel.entities[~usable]
    cause = (
        f"{count(len(flat), 'unit')} whose residuals do not vary (one period, constant, or fitted "
        f"perfectly): {listing(flat)}"
    )
    if usable.sum() < 2:
        raise PanelDataError(
            f"The tests need at least two usable units, and {panel.entities.name!r} gives "
            f"{int(usable.sum())}{' after leaving out ' + cause if len(flat) else ''}. Check that "
            "entity names the column of units, and that each has several periods."
        )
    return of_units(data, usable, warned(f"Left out of the tests {cause}."))


def of_units(data: Residuals, units: Array, *notes: str) -> Residuals:
    """Keep the units in a mask."""
    rows = data.panel.layout.spread(units)
    panel = data.panel.keep_rows(rows, *notes)
    return replace(
        data,
        panel=panel,
        values=data.values[rows],
        noise=data.noise[units],
        projection=OnSomeRows(data.projection, rows),
        specification=data.specification.of_units(units, rows, panel.layout),
        with_factors=None if data.with_factors is None else data.with_factors[rows],
    )
