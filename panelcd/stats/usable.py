"""Leave out the units whose residuals do not vary, and standardise the others."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from panelcd._typing import Array
from panelcd.correlation.series import standardize
from panelcd.errors import PanelDataError, count, listing, warned
from panelcd.estimators.base import Projection, ResidualData, UnitProjection
from panelcd.stats.features import Features


@dataclass(frozen=True, eq=False)
class _OnSomeRows:
    """A refit on all of a model's rows, seen from the rows that the tests use."""

    projection: Projection
    rows: Array

    def residuals(self, errors: Array) -> Array:
        padded = np.zeros((*errors.shape[:-1], len(self.rows)))
        padded[..., self.rows] = errors
        return np.ascontiguousarray(self.projection.residuals(padded)[..., self.rows])


def measure_usable(data: ResidualData) -> Features:
    """Standardise the residuals of the units that can be correlated."""
    panel = data.panel
    series, norms = standardize(panel.layout, data.values, data.noise)
    usable = norms > 0
    if usable.all() and len(usable) >= 2:
        return Features(data, series, norms)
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
    rows = panel.layout.spread(usable)
    panel = panel.keep_rows(rows, warned(f"Left out of the tests {cause}."))
    own = data.unit_projection
    if own is not None:
        own = UnitProjection(panel.layout, own.basis[:, rows], own.centred)
    data = replace(
        data,
        panel=panel,
        values=data.values[rows],
        noise=data.noise[usable],
        projection=_OnSomeRows(data.projection, rows),
        unit_projection=own,
        with_factors=None if data.with_factors is None else data.with_factors[rows],
    )
    return Features(data, *standardize(panel.layout, data.values, data.noise))
