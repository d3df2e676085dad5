"""The residuals that the tests see: those of the units that vary, standardised."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np

from panelcd._typing import Array
from panelcd.checks.concern import Cause
from panelcd.correlation.series import UnitSeries, standardize
from panelcd.data.layout import Layout
from panelcd.display.wording import count, listing
from panelcd.errors import PanelDataError, warned
from panelcd.estimators.facts import Facts, ResidualData
from panelcd.estimators.projections import OnSomeRows

_Measure = TypeVar("_Measure")


@dataclass(frozen=True, eq=False)
class Subject:
    """
    One fit's residuals, with whatever has been measured on them.

    Attributes
    ----------
    data : ResidualData
    series : UnitSeries
    norms : ndarray
        Each unit's length before it was standardised.
    announced : set of Cause
        The causes that the user has been warned of.
    """

    data: ResidualData
    series: UnitSeries
    norms: Array
    announced: set[Cause] = field(default_factory=set)
    measured: dict[str, Any] = field(default_factory=dict)

    @property
    def layout(self) -> Layout:
        """Where each row sits."""
        return self.series.layout

    @property
    def facts(self) -> Facts:
        """What the model did to the errors."""
        return self.data.facts

    @property
    def response(self) -> Array:
        """The response by rows, or the residuals where it is not known."""
        dynamics = self.facts.dynamics
        return self.data.values if dynamics is None else dynamics.response

    @functools.cached_property
    def in_sequence(self) -> Layout:
        """The layout, with its gaps closed if most periods follow one and would go unchecked."""
        return self.layout.in_sequence()

    @functools.cached_property
    def freedom(self) -> Array:
        """Residual degrees of freedom of each unit."""
        own = self.facts.own
        fitted = own.ranks if own is not None and own.centred else 1.0
        return np.maximum(self.layout.counts - fitted, 1.0)

    @functools.cached_property
    def own_basis(self) -> Array:
        """The units' own regressors, orthonormal and orthogonal to their intercepts."""
        own = self.facts.own
        return own.basis if own is not None and own.centred else np.empty((0, self.layout.n_rows))


def once_per_fit(measure: Callable[[Subject], _Measure]) -> Callable[[Subject], _Measure]:
    """Keep a measure with the residuals that it was taken on."""

    @functools.wraps(measure)
    def kept(subject: Subject) -> _Measure:
        if measure.__name__ not in subject.measured:
            subject.measured[measure.__name__] = measure(subject)
        return subject.measured[measure.__name__]

    return kept


def usable_residuals(data: ResidualData) -> Subject:
    """Standardise the residuals of the units that can be correlated."""
    panel = data.panel
    series, norms = standardize(panel.layout, data.values, data.noise)
    usable = norms > 0
    if usable.all() and len(usable) >= 2:
        return Subject(data, series, norms)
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


def of_units(data: ResidualData, units: Array, *notes: str) -> Subject:
    """Keep the units in a mask."""
    rows = data.panel.layout.spread(units)
    panel = data.panel.keep_rows(rows, *notes)
    data = replace(
        data,
        panel=panel,
        values=data.values[rows],
        noise=data.noise[units],
        projection=OnSomeRows(data.projection, rows),
        facts=data.facts.of_units(units, rows, panel.layout),
        with_factors=None if data.with_factors is None else data.with_factors[rows],
    )
    return Subject(data, *standardize(panel.layout, data.values, data.noise))
