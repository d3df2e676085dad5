"""Remove one or two sets of fixed effects exactly, without building their dummies densely."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from panelcd._typing import Array
from panelcd.data.layout import SPARSE_BELOW

_DENSE_SOLVE_UP_TO = 3000


class _Groups:
    """One set of dummies, as sums over its groups and their spread back over the rows."""

    def __init__(self, codes: Array, root_weights: Array | None) -> None:
        self.codes, self._root_weights = codes, root_weights
        self._runs = None if (codes[1:] < codes[:-1]).any() else np.bincount(codes)
        unweighted = root_weights is None and self._runs is not None
        weights = None if root_weights is None else root_weights**2
        self.totals = np.asarray(self._runs if unweighted else np.bincount(codes, weights), float)

    def sum(self, values: Array) -> Array:
        values = values if self._root_weights is None else values * self._root_weights
        if self._runs is not None:
            return np.add.reduceat(values, np.cumsum(self._runs) - self._runs, axis=-1)
        return np.array([np.bincount(self.codes, row, len(self.totals)) for row in values])

    def spread(self, effects: Array) -> Array:
        if self._runs is None:
            values = effects.take(self.codes, axis=-1)
        else:
            values = np.repeat(effects, self._runs, axis=-1)
        return values if self._root_weights is None else values * self._root_weights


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
        self._root_weights = root_weights
        sets = [_Groups(codes, root_weights) for codes in groups]
        self._order = sorted(range(len(sets)), key=lambda number: -len(sets[number].totals))
        self._sets = [sets[number] for number in self._order]

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in self.__dict__.items() if key != "_solve"}

    @cached_property
    def _cross(self) -> Any:
        """The weight in each cell of the larger set by the smaller."""
        large, small = self._sets
        weights = np.ones(len(large.codes)) if self._root_weights is None else self._root_weights**2
        cross = sparse.csr_matrix((weights, (large.codes, small.codes)))
        return cross.toarray() if cross.nnz > SPARSE_BELOW * np.prod(cross.shape) else cross

    @cached_property
    def _system(self) -> tuple[Any, Array]:
        """The smaller set's normal equations, and the effects that are free to vary."""
        large, small = self._sets
        cross = sparse.diags(large.totals**-0.5) @ self._cross
        overlap = sparse.csr_matrix(cross.T @ cross)
        # Each connected part of the panel has one redundant effect, which is fixed at zero.
        _, component = connected_components(overlap, directed=False)
        free = np.setdiff1d(np.arange(len(component)), np.unique(component, return_index=True)[1])
        return (sparse.diags(small.totals) - overlap).tocsr()[free][:, free], free

    @cached_property
    def _solve(self) -> Callable[[Array], Array]:
        matrix, free = self._system
        if len(free) <= _DENSE_SOLVE_UP_TO:
            # scipy's solvers would wake a second pool of BLAS threads in every batch of draws.
            return partial(np.matmul, np.linalg.inv(matrix.toarray()))
        return splu(matrix.tocsc()).solve

    @property
    def rank(self) -> int:
        """Number of effects that are identified."""
        if len(self._sets) < 2:
            return sum(len(groups.totals) for groups in self._sets)
        return len(self._sets[0].totals) + len(self._system[1])

    def _estimate(self, rows: Array) -> list[Array]:
        large = self._sets[0]
        means = large.sum(rows) / large.totals
        if len(self._sets) == 1:
            return [means]
        small, free = self._sets[1], self._system[1]
        second = np.zeros((len(rows), len(small.totals)))
        if len(free):
            second[:, free] = self._solve((small.sum(rows) - means @ self._cross)[:, free].T).T
        return [means - (self._cross @ second.T).T / large.totals, second]

    def estimate(self, values: Array) -> list[Array]:
        """Estimate the effects in one series, in the order of the groups."""
        effects = self._estimate(values[None])
        return [effects[self._order.index(i)][0] for i in range(len(effects))]

    def residuals(self, errors: Array) -> Array:
        """Remove the effects from each series along the last axis."""
        if not self._sets:
            return errors
        rest = errors.reshape(-1, errors.shape[-1])
        for groups, effects in zip(self._sets, self._estimate(rest), strict=True):
            fitted = groups.spread(effects)
            rest = np.subtract(rest, fitted, out=fitted)
        return rest.reshape(errors.shape)

    @property
    def smaller(self) -> Array:
        """Each row's code in the smaller of two sets."""
        return self._sets[1].codes

    @property
    def n_smaller(self) -> int:
        """The number of effects in the smaller set, if there are two."""
        return len(self._sets[1].totals) if len(self._sets) > 1 else 0

    def within_clusters(
        self, rows: Array, clusters: Array, both: bool = True
    ) -> Callable[[Array], Array]:
        """
        Give the product with the effects' hat matrix, less its entries between clusters.

        It takes a vector on `rows`, whose clusters are numbered from zero. Unless `both`, it
        leaves out the smaller set.
        """
        if not self._sets:
            return np.zeros_like
        large, n_clusters = self._sets[0], int(clusters.max()) + 1
        roots = 1.0 if self._root_weights is None else self._root_weights[rows]
        codes, groups = pd.factorize(large.codes[rows])
        cells, keys = pd.factorize(clusters.astype(np.int64) * len(groups) + codes)
        owner, group = np.divmod(keys, len(groups))
        totals = large.totals[groups][group]
        free = self._system[1] if both and self.n_smaller else np.empty(0, np.intp)
        if not len(free):
            return lambda values: roots * (np.bincount(cells, roots * values) / totals)[cells]
        cross, size = self._cross[groups], self.n_smaller
        places = clusters * size + self.smaller[rows]

        def product(values: Array) -> Array:
            means = np.bincount(cells, roots * values) / totals
            sums = np.bincount(places, roots * values, n_clusters * size).reshape(-1, size)
            sums -= sparse.csr_matrix((means, (owner, group))) @ cross
            second = np.zeros(sums.shape)
            second[:, free] = self._solve(np.asarray(sums)[:, free].T).T
            first = means - (cross @ second.T)[group, owner] / totals
            return roots * (first[cells] + second.take(places))

        return product
