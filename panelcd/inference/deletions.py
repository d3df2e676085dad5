"""
How far the estimates move when a cluster is deleted and the model is fitted again.

With H the hat matrix of the whole model, effects and all, and W the influence, that is
d_g = W_g (I - H_gg)^+ u_g. Conjugate gradients solve it for many clusters at once. They need only
products with H_gg, so neither dummies nor a matrix for each cluster are ever built.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from panelcd._typing import Array
from panelcd.checks.concerns import Cause
from panelcd.estimators.influence import Influence, is_nested
from panelcd.estimators.projections import CommonProjection, OnSomeRows
from panelcd.inference.covariance import TermConcern

_ROWS_AT_ONCE, _CELLS_AT_ONCE, _CLUSTERS_AT_ONCE = 1 << 14, 1 << 19, 256
_TOLERANCE, _MOST_STEPS = 1e-10, 300
# A second set of P effects takes about G P^2 operations a step.
_MOST_WORK = 2e10
# Effects that take this share of the rows take about as much off a standard error, if held fixed.
_NEGLIGIBLE = 0.01


@dataclass(frozen=True, eq=False)
class _Block:
    """Some clusters' rows, which are sorted by cluster, and the product with each one's H_gg."""

    starts: Array
    clusters: Array
    basis: Array
    effects: Callable[[Array], Array]

    def sum(self, values: Array) -> Array:
        return np.add.reduceat(values, self.starts, axis=-1)

    def leave(self, values: Array) -> Array:
        """Multiply by I - H_gg."""
        bounds, size = np.append(self.starts, len(values)), len(values)
        sums = sparse.csr_matrix((values, np.arange(size), bounds)) @ self.basis
        fitted = np.einsum("rk,rk->r", self.basis, sums.take(self.clusters, axis=0))
        return values - fitted - self.effects(values)

    def solve(self, target: Array, scale: float) -> tuple[Array, bool]:
        """Find the shortest solution of (I - H_gg) x = target, and say whether it settled."""
        found, left, direction = np.zeros(len(target)), target.copy(), target.copy()
        squares = self.sum(left**2)
        enough = _TOLERANCE**2 * (squares + scale**2 * np.diff(self.starts, append=len(target)))
        active = squares > enough
        for _ in range(_MOST_STEPS):
            if not active.any():
                break
            image = self.leave(direction)
            curvature = self.sum(direction * image)
            # What is left then is rounding error, in a direction that the cluster alone decides.
            active &= curvature > 1e-10 * self.sum(direction**2)
            step = (active * squares / np.where(active, curvature, 1.0))[self.clusters]
            found += step * direction
            left -= step * image
            before, squares = squares, self.sum(left**2)
            active &= squares > enough
            direction = left + (active * squares / (before + 1e-300))[self.clusters] * direction
        return found, not active.any()


def _runs(counts: Array, most_rows: int, most_clusters: int) -> Iterator[slice]:
    ends, first = np.cumsum(counts), 0
    while first < len(counts):
        last = int(np.searchsorted(ends, ends[first] - counts[first] + most_rows, side="right"))
        stop = min(max(last, first + 1), first + most_clusters)
        yield slice(first, stop)
        first = stop


def _model(influence: Influence) -> tuple[CommonProjection, Array]:
    """Give the least-squares problem behind the estimates, and which of its rows are in use."""
    projection, rows = influence.effects.projection, np.arange(influence.layout.n_rows)
    if isinstance(projection, OnSomeRows):
        rows, projection = np.flatnonzero(projection.rows), projection.projection
    if not isinstance(projection, CommonProjection):  # what it removes belongs to single units
        projection = CommonProjection(influence.values[influence.identified])
    return projection, rows


def _held_fixed(influence: Influence, clusters: Array, sets: list[Array]) -> TermConcern | None:
    """Say so if effects that span several clusters were not estimated again."""
    loose = sum(int(codes.max()) + 1 for codes in sets if not is_nested(codes, clusters))
    loose = loose + influence.effects.n_uncounted
    if not loose:
        return None
    fact = f"the jackknife holds {loose:,} effects fixed, which are too many to estimate again"
    if loose < _NEGLIGIBLE * len(clusters):
        return TermConcern(None, f"T{fact[1:]}. They are under {_NEGLIGIBLE:.0%} of the rows.")
    return TermConcern(Cause.MANY_EFFECTS, f"{fact}, so its standard errors are too small")


def deletions(influence: Influence, clusters: Array) -> tuple[Array, TermConcern | None]:
    """Give the moves as terms by clusters, with NaN where a deletion loses a term."""
    (projection, used), counts = _model(influence), np.bincount(clusters)
    basis, effects = projection.factors[0], projection.effects
    roots = 1.0 if influence.row_weights is None else np.sqrt(influence.row_weights)
    fixed = list(influence.effects.absorbed[2:] if influence.effects.has_further else ())
    second = len(counts) * effects.n_smaller**2 <= _MOST_WORK
    if second:
        most_clusters = _CLUSTERS_AT_ONCE if effects.n_smaller else len(counts)
    else:
        most_clusters, fixed = len(counts), [*fixed, effects.smaller[used]]

    # After instruments, the residuals move with what the first stage leaves of the regressors too.
    first_stage = influence.first_stage_resid
    endogenous = np.empty(0, np.intp) if first_stage is None else _endogenous(influence)
    given = [influence.resid, *(() if first_stage is None else first_stage[endogenous])]
    padded = np.zeros((len(given), basis.shape[1]))
    padded[:, used] = np.array(given) * roots
    padded = effects.residuals(padded)
    targets = (padded - padded @ basis.T @ basis)[:, used]
    scales = 0.01 * np.sqrt(np.mean(targets**2, axis=1))

    plain = influence.values if influence.least_squares is None else influence.least_squares
    sizes = np.sqrt(np.einsum("kr,kr->k", plain, plain / roots**2 if np.ndim(roots) else plain))
    moves = np.empty((len(given), len(sizes), len(counts)))
    lost, settled = np.zeros(moves.shape[1:], bool), True
    order, ends = np.argsort(clusters, kind="stable"), np.cumsum(counts)
    most_rows = min(_ROWS_AT_ONCE, _CELLS_AT_ONCE // max(len(basis), len(sizes)))
    for some in _runs(counts, most_rows, most_clusters):
        starts = ends[some] - counts[some]
        rows = order[starts[0] : ends[some][-1]]
        local, root = clusters[rows] - some.start, np.broadcast_to(roots, len(clusters))[rows]
        hat = effects.within_clusters(used[rows], local, second)
        block = _Block(starts - starts[0], local, basis.T[used[rows]], hat)
        values = influence.values[:, rows]
        for number, (target, scale) in enumerate(zip(targets[:, rows], scales, strict=True)):
            found, done = block.solve(target, scale)
            moves[number, :, some] = block.sum(
                values * (given[number][rows] + (found - target) / root)
            )
            settled &= done
        if influence.other_scores is not None:
            moves[0, :, some] += block.sum(influence.other_scores[:, rows])
        # A term is lost if it moves along a direction that only this cluster's rows determine.
        probe = np.sin((rows + 1.0) ** 2)
        alone = probe - block.solve(block.leave(probe), 0.01)[0]
        lost[:, some] = np.abs(block.sum(plain[:, rows] * (alone / root))) > 1e-6 * sizes[:, None]

    found = moves[0]
    if len(endogenous):  # d = m + F d, where F has a column for each endogenous term
        feedback = moves[1:].transpose(2, 1, 0)
        inverse = np.linalg.pinv(np.eye(len(endogenous)) - feedback[:, endogenous])
        found = found + (feedback @ inverse @ found[endogenous].T[..., None])[..., 0].T
    doubt = _held_fixed(influence, clusters, fixed)
    if not settled:
        doubt = TermConcern(
            Cause.NOT_CONVERGED, "the jackknife's standard errors are only approximate"
        )
    return np.where(lost, np.nan, found), doubt


def _endogenous(influence: Influence) -> Array:
    """Find the terms of whose regressors the first stage leaves more than rounding error."""
    assert influence.first_stage_resid is not None
    sizes = np.linalg.norm(influence.first_stage_resid, axis=1)
    return np.flatnonzero(sizes * np.linalg.norm(influence.values, axis=1) > 1e-7)
