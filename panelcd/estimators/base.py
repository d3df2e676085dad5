"""What an estimator hands on to the tests."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, Protocol

import numpy as np

from panelcd._typing import Array
from panelcd.data.layout import Layout
from panelcd.data.panel import Panel


class Projection(Protocol):
    """A fitted model's map from errors to residuals."""

    def residuals(self, errors: Array) -> Array:
        """Refit on each series along the last axis, and return the residuals."""


@dataclass(frozen=True, eq=False)
class UnitProjection:
    """
    One regression per unit.

    Attributes
    ----------
    layout : Layout
    basis : ndarray
        Regressors by rows, orthonormal within each unit; zero where a unit lacks one.
    centred : bool
        Whether each unit also has an intercept.
    """

    layout: Layout
    basis: Array
    centred: bool = True

    @classmethod
    def demeaning(cls, layout: Layout) -> UnitProjection:
        """Make the projection that only removes each unit's mean."""
        return cls(layout, np.empty((0, layout.n_rows)))

    @cached_property
    def ranks(self) -> Array:
        """Parameters fitted for each unit."""
        return np.rint(self.layout.dot(self.basis, self.basis).sum(axis=0)) + self.centred

    @cached_property
    def _stacked(self) -> Array:
        layout = self.layout
        constant = np.full((int(self.centred), layout.n_rows), layout.n_periods**-0.5)
        return layout.grid(np.concatenate([constant, self.basis])).transpose(1, 0, 2).copy()

    def residuals(self, errors: Array) -> Array:
        """Refit on each series along the last axis, and return the residuals."""
        layout = self.layout
        if layout.is_balanced and errors.ndim == 2:
            draws = layout.grid(errors).transpose(1, 0, 2)
            fitted = np.empty_like(errors)
            coefficients = draws @ self._stacked.transpose(0, 2, 1)
            np.matmul(coefficients, self._stacked, out=layout.grid(fitted).transpose(1, 0, 2))
            return np.subtract(errors, fitted, out=fitted)
        result = layout.demean(errors) if self.centred else errors.copy()
        for column in self.basis:
            result -= layout.spread(layout.dot(result, column)) * column
        return result


@dataclass(frozen=True, eq=False)
class ResidualData:
    """
    Residuals, and what is known of the model behind them.

    Attributes
    ----------
    panel : Panel
    values : ndarray
        The residuals, sorted as the panel is.
    noise : ndarray
        For each unit, the norm below which its residuals are rounding error.
    projection : Projection
        How to refit.
    slopes : {"unit", "common", "unknown"}
        Whether each unit had its own regression.
    unit_projection : UnitProjection or None
        The units' own regressions, where there are such.
    time_effects : bool
        Whether the model removed period means or cross-section averages.
    lagged_response : str or None
        A regressor that holds past values of the response.
    refit_note : str or None
        How the bootstrap's refit differs from the model, if it does.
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
    slopes: Literal["unit", "common", "unknown"]
    unit_projection: UnitProjection | None = None
    time_effects: bool = False
    lagged_response: str | None = None
    refit_note: str | None = None
    with_factors: Array | None = None
    filter_order: int = 0
    hidden_inflation: float = 1.0
