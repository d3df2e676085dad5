"""Residuals centred and scaled, so that inner products are correlations."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from panelcd._typing import Array
from panelcd.data.layout import Layout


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
