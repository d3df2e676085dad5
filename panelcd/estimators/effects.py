"""Remove one or two sets of fixed effects exactly, without building their dummies densely."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from panelcd._typing import Array
from panelcd.data.layout import SPARSE_BELOW

_DENSE_SOLVE_UP_TO = 3000


class FixedEffects:
    """
    The projection off up to two sets of dummies.

    The larger set is removed by demeaning. The smaller one then solves a system of
    its own size, so the cost follows min(N, T), and the result is exact, not iterated.

    Parameters
    ----------
    groups : sequence of ndarray
        For each set, every row's code, numbered from zero without holes.
    root_weights : ndarray, optional
        Square roots of the weights. Values are then taken to be multiplied by them.
    """

    def __init__(self, groups: Sequence[Array], root_weights: Array | None = None) -> None:
        self._groups = groups
        self._root_weights = root_weights
        self._order = sorted(range(len(groups)), key=lambda number: -int(groups[number].max()))

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in self.__dict__.items() if key != "_solve"}

    @cached_property
    def _dummies(self) -> list[Any]:
        n_rows = len(self._groups[0])
        entries = np.ones(n_rows) if self._root_weights is None else self._root_weights
        rows = np.arange(n_rows + 1)
        return [sparse.csr_matrix((entries, self._groups[i], rows)) for i in self._order]

    @cached_property
    def _totals(self) -> list[Array]:
        weights = None if self._root_weights is None else self._root_weights**2
        return [np.bincount(self._groups[i], weights).astype(float) for i in self._order]

    @cached_property
    def _runs(self) -> Array | None:
        """The group sizes, where one unweighted set of effects lies in consecutive rows."""
        codes = self._groups[0]
        if (
            len(self._groups) > 1
            or self._root_weights is not None
            or (codes[1:] < codes[:-1]).any()
        ):
            return None
        return np.diff(np.searchsorted(codes, np.arange(codes[-1] + 2)))

    @cached_property
    def _system(self) -> tuple[Any, Array]:
        """The smaller set's normal equations, and the effects that are free to vary."""
        large, small = self._dummies
        cross = sparse.diags(self._totals[0] ** -0.5) @ (large.T @ small)
        if cross.nnz > SPARSE_BELOW * cross.shape[0] * cross.shape[1]:
            cross = cross.toarray()
        overlap = sparse.csr_matrix(cross.T @ cross)
        # Each connected part of the panel has one redundant effect, which is fixed at zero.
        _, component = connected_components(overlap, directed=False)
        free = np.setdiff1d(np.arange(len(component)), np.unique(component, return_index=True)[1])
        return (sparse.diags(self._totals[1]) - overlap).tocsr()[free][:, free], free

    @cached_property
    def _solve(self) -> Callable[[Array], Array]:
        matrix, free = self._system
        if len(free) <= _DENSE_SOLVE_UP_TO:
            return partial(linalg.cho_solve, linalg.cho_factor(matrix.toarray()))
        return splu(matrix.tocsc()).solve

    @property
    def rank(self) -> int:
        """Number of effects that are identified."""
        if len(self._groups) < 2:
            return sum(int(codes.max()) + 1 for codes in self._groups)
        return len(self._totals[0]) + len(self._system[1])

    def _means(self, columns: Array) -> Array:
        return (self._dummies[0].T @ columns) / self._totals[0][:, None]

    def _estimate(self, columns: Array) -> list[Array]:
        if len(self._groups) == 1:
            return [self._means(columns)]
        (large, small), free = self._dummies, self._system[1]
        second = np.zeros((small.shape[1], columns.shape[1]))
        if len(free):
            second[free] = self._solve((small.T @ (columns - large @ self._means(columns)))[free])
        return [self._means(columns - small @ second), second]

    def estimate(self, values: Array) -> list[Array]:
        """Estimate the effects in one series, in the order of the groups."""
        effects = self._estimate(values[:, None])
        return [effects[self._order.index(i)][:, 0] for i in range(len(effects))]

    def residuals(self, errors: Array) -> Array:
        """Remove the effects from each series along the last axis."""
        if not self._groups:
            return errors
        if (runs := self._runs) is not None:
            means = np.add.reduceat(errors, np.cumsum(runs) - runs, axis=-1) / runs
            spread = np.repeat(means, runs, axis=-1)
            return np.subtract(errors, spread, out=spread)
        columns = errors.reshape(-1, errors.shape[-1]).T.copy()
        for dummies, effects in zip(self._dummies, self._estimate(columns), strict=True):
            columns -= dummies @ effects
        return np.ascontiguousarray(columns.T).reshape(errors.shape)
