"""Maps from errors to residuals, with which the tests refit a model on new draws."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from panelcd._typing import Array
from panelcd.data.layout import Layout
from panelcd.estimators.components import products
from panelcd.estimators.effects import FixedEffects
from panelcd.estimators.orthogonal import Triangle, factorize, factorize_pooled

_CONVERGED, _MOST_STEPS = 1e-18, 300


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


class CommonProjection:
    """The projection off fixed effects and common regressors, by weighted least squares."""

    def __init__(
        self,
        columns: Array | list[Array],
        groups: Sequence[Array] = (),
        weights: Array | None = None,
    ) -> None:
        self.weights = weights
        self._root_weights = None if weights is None else np.sqrt(weights)
        self._columns = columns
        self.effects = FixedEffects(groups, self._root_weights)

    def _weighted(self, values: Array) -> Array:
        return values if self._root_weights is None else values * self._root_weights

    def absorb(self, values: Array) -> Array:
        """Remove the effects. The second pass clears the rounding error of a large level."""
        return self.effects.residuals(self.effects.residuals(values))

    @cached_property
    def factors(self) -> tuple[Array, Triangle]:
        """The regressors' orthonormal basis after the effects, and its triangle."""
        columns = self._weighted(np.asarray(self._columns))
        absorbed = self.absorb(columns) if len(columns) else columns
        return factorize_pooled(absorbed, np.linalg.norm(columns, axis=1))

    def residuals(self, errors: Array) -> Array:
        """Refit on each series along the last axis, and return the residuals."""
        basis = self.factors[0]
        rest = self.effects.residuals(self._weighted(errors))
        rest = rest - (rest @ basis.T) @ basis
        return rest if self._root_weights is None else rest / self._root_weights


@dataclass(frozen=True, eq=False)
class AveragesProjection:
    """
    The CCE refit.

    The response's average contains the errors' average. A unit's regression therefore
    removes that, times its coefficient on the response's average, and then the part
    that its regressors explain.
    """

    layout: Layout
    by_unit: Projection
    cce_loadings: Array

    def residuals(self, errors: Array) -> Array:
        """Refit on each series along the last axis, and return the residuals."""
        means = self.layout.period_sum(errors) / self.layout.period_counts
        removed = means[..., self.layout.period] * self.layout.spread(self.cce_loadings)
        return self.by_unit.residuals(errors - removed)


@dataclass(frozen=True, eq=False)
class Rescaled:
    """A projection that acts on errors times the roots of their weights."""

    projection: Projection
    root_weights: Array

    def residuals(self, errors: Array) -> Array:
        """Refit on each series along the last axis, and return the residuals."""
        return self.projection.residuals(errors * self.root_weights) / self.root_weights


@dataclass(frozen=True, eq=False)
class OwnThenCommon:
    """The units' own regressions, and common slopes on `basis`, which is orthogonal to them."""

    own: UnitProjection
    basis: Array

    def residuals(self, errors: Array) -> Array:
        """Refit on each series along the last axis, and return the residuals."""
        rest = self.own.residuals(errors)
        return rest - (rest @ self.basis.T) @ self.basis


class OffFactors:
    """
    The projection M_F E M_L, which is what estimating factors and loadings does to first order.

    Each unit is regressed on `factors`, by rows, and each period on `loadings`, units by factors.
    With gaps the two
    regressions interfere, and conjugate gradients solve them together.
    """

    def __init__(self, layout: Layout, factors: Array, loadings: Array) -> None:
        self.layout, self._loadings = layout, np.linalg.qr(loadings)[0]
        self._factors = factors

    @cached_property
    def by_unit(self) -> UnitProjection:
        """Each unit's regression on an intercept and the factors."""
        return UnitProjection(self.layout, factorize(self.layout, list(self._factors), True)[0])

    @cached_property
    def _by_period(self) -> Array:
        present = self.layout.wide(np.ones(self.layout.n_rows))
        return np.linalg.inv(products(present.T, self._loadings))

    def _on_loadings(self, series: Array) -> Array:
        layout, loadings = self.layout, self._loadings
        if layout.is_balanced:
            return (loadings @ (loadings.T @ layout.grid(series))).reshape(series.shape)
        sums = np.array([layout.csr(one).T @ loadings for one in series])
        fitted = np.einsum("tjk,btk->btj", self._by_period, sums) @ loadings.T
        return fitted[:, layout.period, layout.unit]

    def residuals(self, errors: Array) -> Array:
        """Refit on each series along the last axis, and return the residuals."""
        rest = self.by_unit.residuals(errors.reshape(-1, errors.shape[-1]))
        direction = left = self._on_loadings(rest)
        squares, enough = np.sum(left**2, axis=1), _CONVERGED * np.sum(rest**2, axis=1)
        for _ in range(_MOST_STEPS):
            active = squares > enough
            if not active.any():
                break
            image = self.by_unit.residuals(direction)
            rest -= (active * squares / (np.sum(image**2, axis=1) + 1e-300))[:, None] * image
            left = self._on_loadings(rest)
            before, squares = squares, np.sum(left**2, axis=1)
            direction = left + (squares / (before + 1e-300))[:, None] * direction
        return rest.reshape(errors.shape)


@dataclass(frozen=True, eq=False)
class InTurn:
    """One projection after another."""

    first: Projection
    second: Projection

    def residuals(self, errors: Array) -> Array:
        """Refit on each series along the last axis, and return the residuals."""
        return self.second.residuals(self.first.residuals(errors))


@dataclass(frozen=True, eq=False)
class OnSomeRows:
    """A refit on all of a model's rows, seen from the rows that the tests use."""

    projection: Projection
    rows: Array

    def residuals(self, errors: Array) -> Array:
        """Refit on each series along the last axis, and return the residuals."""
        padded = np.zeros((*errors.shape[:-1], len(self.rows)))
        padded[..., self.rows] = errors
        return np.ascontiguousarray(self.projection.residuals(padded)[..., self.rows])


@dataclass(frozen=True, eq=False)
class Reordered:
    """A refit, seen from its rows in another order."""

    projection: Projection
    rows: Array

    def residuals(self, errors: Array) -> Array:
        """Refit on each series along the last axis, and return the residuals."""
        original = np.empty_like(errors)
        original[..., self.rows] = errors
        return self.projection.residuals(original).take(self.rows, axis=-1)


# What is left of a vector that a model spans is rounding error.
SPANNED = 1e-7


def spans_groups(projection: Projection, codes: Array) -> bool:
    """Tell whether a model has an effect for each code, however it is written."""
    arbitrary = np.sin(np.arange(1.0, codes.max() + 2) ** 2)[codes]
    return bool(np.abs(projection.residuals(arbitrary)).max() < SPANNED)


def fitted_exactly(projection: Projection, n_rows: int) -> Array:
    """Mark the rows that a model fits whatever their response."""
    # Not random draws, which a simulated regressor with the same seed would equal.
    probes = np.sin(np.arange(1.0, 2 * n_rows + 1) ** 2).reshape(2, n_rows)
    return np.asarray(np.abs(projection.residuals(probes)).max(axis=0) < SPANNED)
