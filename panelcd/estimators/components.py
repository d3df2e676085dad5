"""Principal components of a table of units by periods, with or without gaps."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import optimize

from panelcd._typing import Array
from panelcd.data.layout import Layout
from panelcd.errors import PanelDataError

_MOST_CELLS_IF_SPARSE = 1 << 24
# Keeps a unit or period with fewer cells than factors solvable.
_RIDGE = 1e-11
# A search ends once a step adds under this share to what the factors explain.
SETTLED, ROUGHLY = 1e-13, 0.02
_MOST_ROUNDS, _STEPS_PER_ROUND = 12, 60
# The weights with which empty cells pull the fit toward zero: while a minimum is being located,
# and to the end in periods with too few units to hold a factor's value.
_PULL, _LAST_PULL = 0.02, 1e-6
# A search has run away once it fills an empty cell with so many times the largest observed one.
_RUNAWAY = 5.0


@dataclass(frozen=True, eq=False)
class Components:
    """
    A table as its effects, plus L F', plus the rest.

    Attributes
    ----------
    loadings, factors : ndarray
        L, as units by components, and the orthonormal F, as periods by components.
    rest : ndarray
    period_effects : ndarray or float
    has_settled : bool
        Whether they minimise the squares. With gaps there may be no minimum.
    """

    loadings: Array
    factors: Array
    rest: Array
    period_effects: Array | float = 0.0
    has_settled: bool = True

    @cached_property
    def ssr(self) -> float:
        """The sum of squares of the rest."""
        return float(np.vdot(self.rest, self.rest))


def _gram(table: Array) -> Array:
    return table.T @ table if table.shape[1] <= table.shape[0] else table @ table.T


def eigenvalues(table: Array) -> Array:
    """Give the sums of squares of a full table's components, largest first."""
    return np.maximum(np.linalg.eigvalsh(_gram(table))[::-1], 0.0)


def principal(table: Array, n_factors: int) -> Components:
    """Find a full table's leading components, from the smaller of its two Gram matrices."""
    factors = np.linalg.eigh(_gram(table))[1][:, ::-1][:, :n_factors]
    if table.shape[1] > table.shape[0]:
        factors = np.linalg.qr(table.T @ factors)[0]
    loadings = table @ factors
    common = loadings @ factors.T
    return Components(loadings, factors, np.subtract(table, common, out=common))


def leverage(columns: Array) -> Array:
    """Give each row's leverage in a regression on the columns."""
    return np.sum(np.linalg.qr(columns)[0] ** 2, axis=1)


def products(present: Array, columns: Array) -> Array:
    """For each row of `present`, sum the columns' products over the cells that it has."""
    size = columns.shape[1]
    found = present @ (columns[:, :, None] * columns[:, None]).reshape(len(columns), -1)
    found[:, :: size + 1] += _RIDGE * np.sum(columns**2, axis=0) + 1e-200
    return found.reshape(len(present), size, size)


def is_thin(counts: Array, n_factors: int) -> Array:
    """Mark the periods or units with too few cells to tell their values from the errors."""
    return np.asarray((counts <= n_factors + 3) & (counts < np.median(counts) / 2))


@dataclass(frozen=True, eq=False)
class GapPattern:
    """
    The observed cells of tables that hold zeros elsewhere, and have had their effects removed.

    With gaps, the components minimise the squares over those cells. The effects are then fitted
    again beside them, since a unit's mean holds the factors' mean over its own periods.

    Attributes
    ----------
    present : ndarray or None
        Ones in the observed cells; None if all are. A search gives the others a small weight.
    on_periods : ndarray or None
        The units' loadings on the period effects, if there are such.
    """

    present: Array | None
    on_periods: Array | None = None

    @classmethod
    def of(cls, layout: Layout, on_periods: Array | None = None) -> GapPattern:
        """Describe a panel's cells, unless its table is too large and empty to hold."""
        if layout.is_sparse and layout.n_units * layout.n_periods > _MOST_CELLS_IF_SPARSE:
            raise PanelDataError(
                f"Principal components need a table of all {layout.n_units:,} units by "
                f"{layout.n_periods:,} periods, and for a panel this empty the limit is "
                f"{_MOST_CELLS_IF_SPARSE:,} cells. Use longer periods, or fewer of them."
            )
        return cls(None if layout.is_balanced else layout.wide(np.ones(layout.n_rows)), on_periods)

    def _given_factors(
        self, tables: Array, factors: Array, effects: Array | float
    ) -> tuple[Components, Array]:
        """Fit the last table by the others, with common slopes, and by each unit's loadings."""
        assert self.present is not None
        rest, others = tables[-1].copy(), tables[:-1]
        if self.on_periods is not None:
            rest -= self.on_periods[:, None] * effects * self.present
        columns = np.c_[np.ones(len(factors)), factors]
        sums = np.concatenate([others @ columns, [rest @ columns]]).transpose(1, 2, 0)
        own, slopes = np.linalg.solve(products(self.present, columns), sums), np.empty(0)
        if len(others):
            flat = others.reshape(len(others), -1)
            cross = np.c_[flat @ flat.T, flat @ rest.ravel()]
            cross -= np.tensordot(sums[..., :-1], own, ((0, 1), (0, 1)))
            slopes = np.linalg.lstsq(cross[:, :-1], cross[:, -1], rcond=None)[0]
            rest -= (slopes @ flat).reshape(rest.shape)
        own = own @ np.append(-slopes, 1.0)
        fitted = own @ columns.T
        rest -= np.multiply(fitted, self.present, out=fitted)
        return Components(own[:, 1:], factors, rest, effects), slopes

    @cached_property
    def _inverse_weights(self) -> Array:
        assert self.present is not None
        return 1 / np.where(self.present > 0, self.present, 1.0)

    def _loss(self, found: Components) -> float:
        """Sum the weighted squares. The rest has been multiplied by the weights once."""
        return float(np.vdot(found.rest, found.rest * self._inverse_weights))

    def _period_columns(self, found: Components) -> Array:
        if self.on_periods is None:
            return found.loadings
        return np.c_[found.loadings, self.on_periods]

    def _round(
        self, tables: Array, start: Components, slopes: Array, known: float, tolerance: float
    ) -> tuple[Components, Array, bool]:
        """Move the factors by L-BFGS, scaled so that its first step is that of alternation."""
        assert self.present is not None
        size, columns = start.factors.shape[1], self._period_columns(start)
        scaling = np.linalg.inv(np.linalg.cholesky(products(self.present.T, columns)))

        def gradient(found: Components) -> Array:
            sums = found.rest.T @ self._period_columns(found)
            return np.einsum("tjk,tk->tj", scaling, sums).ravel()

        length = float(np.linalg.norm(gradient(start))) + 1e-150
        start_loss = self._loss(start)
        best = [(start_loss, (start, slopes))]

        def objective(point: Array) -> tuple[float, Array]:
            move = length * np.einsum("tjk,tj->tk", scaling, point.reshape(len(scaling), -1))
            effects = start.period_effects + move[:, size:].sum(axis=1)
            loss, fit = start_loss, (start, slopes)
            if point.any():
                fit = self._given_factors(tables, start.factors + move[:, :size], effects)
                loss = self._loss(fit[0])
            if loss < best[0][0]:
                best[0] = loss, fit
            return (loss - known) / length**2, -2 * gradient(fit[0]) / length

        options = {"ftol": tolerance, "gtol": 0.0, "maxiter": _STEPS_PER_ROUND}
        origin = np.zeros(scaling[:, 0].size)
        search = optimize.minimize(objective, origin, jac=True, method="L-BFGS-B", options=options)
        return *best[0][1], search.nit < _STEPS_PER_ROUND

    def _thin(self, n_factors: int) -> tuple[Array, Array]:
        """Mark the units and the periods that `is_thin` finds."""
        assert self.present is not None
        by_unit, by_period = self.present.sum(axis=1), self.present.sum(axis=0)
        return is_thin(by_unit, n_factors), is_thin(by_period, n_factors)

    def _descend(
        self, tables: Array, start: Components, pull: Array | float, tolerance: float, known: float
    ) -> tuple[Components, Array]:
        """Search with the empty cells pulling toward zero, until it settles or runs away."""
        assert self.present is not None
        weighted = replace(self, present=np.maximum(self.present, pull))
        thin_units, thin_periods = self._thin(start.factors.shape[1])
        seen = self.present[~thin_units][:, ~thin_periods]
        found, slopes = weighted._given_factors(tables, start.factors, start.period_effects)
        for _ in range(_MOST_ROUNDS):
            found, slopes, has_settled = weighted._round(tables, found, slopes, known, tolerance)
            found = self._normalised(found)
            common = np.abs(found.loadings[~thin_units] @ found.factors[~thin_periods].T)
            largest = max(np.abs(tables[-1]).max(), (common * seen).max())
            has_run_away = common.max() > _RUNAWAY * largest
            if has_settled or has_run_away:
                break
        has_settled = has_settled and not has_run_away
        return replace(found, rest=found.rest * self.present, has_settled=has_settled), slopes

    def search(
        self, tables: Array, start: Components, tolerance: float = SETTLED, known: float = 0.0
    ) -> tuple[Components, Array]:
        """
        With gaps, minimise the last table's squares over the components and the others' slopes.

        The squares can fall without end, as a factor shrinks to a spike and the loadings of the
        units that lack its period grow. A slight pull on the empty cells rules that out, and is
        then let go. If no minimum is near, the pulled fit is returned as not settled.

        `tolerance` is relative to the distance from a sum of squares that is `known`.
        """
        pulled = self._descend(tables, start, _PULL, tolerance, known)
        last_pull = _LAST_PULL * self._thin(start.factors.shape[1])[1]
        free = self._descend(tables, pulled[0], last_pull, tolerance, known)
        if free[0].has_settled:
            return free
        return replace(pulled[0], has_settled=False), pulled[1]

    def _normalised(self, found: Components) -> Components:
        """Leave the means to the effects, and make L and F orthogonal, with the largest first."""
        thin_units, thin_periods = self._thin(found.factors.shape[1])
        # Their values can be huge, and must not set the scale of the others.
        factors = found.factors - found.factors[~thin_periods].mean(axis=0)
        factors[~thin_periods], triangle = np.linalg.qr(factors[~thin_periods])
        factors[thin_periods] = factors[thin_periods] @ np.linalg.pinv(triangle)
        loadings, effects = found.loadings @ triangle.T, found.period_effects
        if self.on_periods is not None:
            means = self.on_periods @ loadings / (self.on_periods @ self.on_periods)
            loadings = loadings - np.outer(self.on_periods, means)
            effects = effects + factors @ means
        rotation = np.linalg.eigh(loadings[~thin_units].T @ loadings[~thin_units])[1][:, ::-1]
        return Components(loadings @ rotation, factors @ rotation, found.rest, effects)

    def one_by_one(self, table: Array, most: int, exact: int = 0) -> tuple[Array, Components]:
        """
        Give each component's sum of squares, and the fit with `exact` components.

        With gaps, that is the fall in the sum of squares when one more is fitted. Those after
        `most` share what is then left.
        """
        if self.present is None:
            return eigenvalues(table), principal(table, exact)
        found = wanted = principal(table, 0)
        left = [found.ssr]
        for number in range(1, most + 1):
            factors = np.c_[found.factors, principal(found.rest, 1).factors]
            start = replace(found, factors=factors)
            tolerance = SETTLED if number == exact else ROUGHLY
            found = self.search(table[None], start, tolerance, left[-1])[0]
            left.append(min(found.ssr, left[-1]))
            wanted = found if number == exact else wanted
        others = eigenvalues(found.rest)[: min(table.shape) - most]
        return np.r_[-np.diff(left), others * left[-1] / max(others.sum(), 1e-300)], wanted

    def leading(self, table: Array, n_factors: int, tolerance: float = SETTLED) -> Components:
        """Find the L and F that minimise the squares of the table less L F'."""
        if self.present is None or not n_factors:
            return principal(table, n_factors)
        if tolerance > SETTLED:
            start = principal(table, n_factors)
            return self.search(table[None], start, tolerance, float(np.vdot(table, table)))[0]
        return self.one_by_one(table, n_factors, n_factors)[1]
