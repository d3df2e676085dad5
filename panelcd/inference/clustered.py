"""
Clustered covariances.

S_g is a cluster's sum of the scores s_it, and S_t a period's.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from panelcd._typing import Array
from panelcd.checks.concerns import Cause
from panelcd.data.groups import group_codes
from panelcd.display.wording import count, show
from panelcd.estimators.influence import Estimation, Influence
from panelcd.inference.covariance import (
    Covariance,
    Doubt,
    MatrixCovariance,
    Unavailable,
    covariance_type,
    few_carry,
    few_periods_carry,
    period_sums,
)
from panelcd.inference.persistence import SHOCKS_LAST, near_unit_root

# With fewer, even t(G - 1) is only as good as the clusters are alike.
FEWEST_CLUSTERS = 10
# The next period's products may add this share to a variance, if they are significant.
_MOST_LEFT_OUT, _SIGNIFICANT = 0.3, 2.0
_CELLS_AT_ONCE = 1 << 22


class Clusters:
    """The units, or the user's groups of them."""

    def __init__(self, influence: Influence, groups: Any = None) -> None:
        self._layout = layout = influence.layout
        self._codes = None if groups is None else group_codes(groups, influence.panel)
        self.count = layout.n_units if self._codes is None else int(self._codes.max()) + 1
        self.name = "unit" if groups is None else groups if isinstance(groups, str) else "group"
        if self.count < 2:
            raise Unavailable(f"Clustering needs two clusters, and {show(self.name)} gives one.")

    @property
    def rows(self) -> Array:
        """Each row's cluster."""
        return self._layout.unit if self._codes is None else self._layout.spread(self._codes)

    def pooled(self, by_unit: Array) -> Array:
        """Add up terms by units into terms by clusters."""
        if self._codes is None:
            return by_unit
        sums = [np.bincount(self._codes, row, self.count) for row in by_unit]
        return np.reshape(sums, (len(by_unit), self.count))

    def sum(self, values: Array) -> Array:
        """Add up terms by rows into terms by clusters."""
        return self.pooled(self._layout.sum(values))

    def by_period(self, values: Array) -> Array:
        """Add up terms by rows within each cluster and period."""
        if self._codes is None:
            return values
        cells = self.rows.astype(np.int64) * self._layout.n_periods + self._layout.period
        if cells.max() > 4 * len(cells):
            cells = np.unique(cells, return_inverse=True)[1]
        return np.reshape(
            [np.bincount(cells, row) for row in values], (len(values), cells.max() + 1)
        )

    def doubts(self, influence: Influence, effect: str) -> list[Doubt | None]:
        """Check that there are enough of them, in number and in effect."""
        if self.count < FEWEST_CLUSTERS:
            found = f"with {count(self.count, 'cluster')}, under {FEWEST_CLUSTERS}"
            return [Doubt(Cause.FEW_UNITS, f"{found}, {effect}")]
        sizes = self.pooled(influence.unit_sizes(influence.values))
        return few_carry(influence, sizes, "clusters", effect)


def small_sample_factor(influence: Influence, n_clusters: int, *clusterings: Array) -> float:
    """
    Compute c = G/(G - 1) (n - 1)/(n - K), as Stata and fixest do.

    K counts the slopes, one intercept, and the effects that are nested in no clustering.
    """
    factor, layout = n_clusters / (n_clusters - 1), influence.layout
    if influence.mean_group:  # each unit has its own parameters
        return factor
    left = influence.df_resid + influence.effects.n_nested(layout, clusterings)
    return factor * (layout.n_rows - 1) / left


@covariance_type(
    "clustered",
    allows="any pattern within a cluster",
    assumes="independent clusters",
    synonyms=("cluster",),
    elsewhere=("crv1", "arellano"),
)
def clustered(influence: Influence, groups: Any = None, small_sample: bool = True) -> Covariance:
    """Compute c sum S_g S_g', with t(G - 1) (Arellano 1987)."""
    clusters = Clusters(influence, groups)
    sums = clusters.sum(influence.scores)
    factor = small_sample_factor(influence, clusters.count, clusters.rows) if small_sample else 1
    return MatrixCovariance.of(
        influence,
        factor * sums @ sums.T,
        text=f"clustered by {clusters.name}",
        df=clusters.count - 1,
        n_clusters=clusters.count,
        doubts=clusters.doubts(influence, "the clustered standard errors can be too small"),
    )


def _deletions(influence: Influence, clusters: Clusters, terms: Array) -> Array:
    """Find how far each term moves without each cluster: terms by clusters."""
    layout, values, sums = influence.layout, influence.values[terms], influence.scores[terms]
    sums = clusters.sum(sums)
    if influence.mean_group:
        shares = clusters.pooled(np.array([influence.leverage(row) for row in values]))
        return sums / np.where(shares < 1 - 1e-9, 1 - shares, np.nan)
    weights = 1.0 if influence.row_weights is None else influence.row_weights
    columns = influence.to_regressors(terms) @ values / weights
    if influence.first_stage_resid is not None:
        columns += influence.first_stage_resid[terms]
    sizes, size = np.linalg.norm(values, axis=1, keepdims=True), len(terms)
    values, columns, moves = values / sizes, columns * sizes, np.empty(sums.shape)
    if size**2 * clusters.count > 32 * _CELLS_AT_ONCE:
        raise Unavailable(
            f"The jackknife needs a system of {size:,} terms for each of {clusters.count:,} "
            "clusters, which is too much. Absorb the dummies, or use cov_type='clustered'."
        )
    hats = np.array([clusters.pooled(layout.dot(row, columns)) for row in values])
    step = max(_CELLS_AT_ONCE // size**2, 1)
    for some in (slice(start, start + step) for start in range(0, clusters.count, step)):
        rest, own = np.eye(size) - hats[..., some].transpose(2, 0, 1), (sums / sizes)[:, some].T
        # A cluster that decides an estimate has a leverage of one, so a trace of one at least.
        decides = size - np.einsum("gkk->g", rest) > 0.5
        found = np.empty(own.shape)
        found[~decides] = np.linalg.solve(rest[~decides], own[~decides, :, None])[..., 0]
        for g in np.flatnonzero(decides):
            left, singular, right = np.linalg.svd(rest[g])
            kept = singular > 1e-7
            found[g] = own[g] @ left[:, kept] / singular[kept] @ right[kept]
            found[g, (np.abs(right[~kept]) > 1e-4).any(axis=0)] = np.nan
        moves[:, some] = found.T
    return moves * sizes


@covariance_type(
    "jackknife",
    allows="any pattern within clusters of unequal weight",
    assumes="independent clusters, and one regression for all periods",
    not_after=(Estimation.FAMA_MACBETH,),
    elsewhere=("crv3", "cr3", "hc3"),
)
def jackknife(influence: Influence, groups: Any = None) -> Covariance:
    """
    Compute (G - 1)/G sum d_g d_g', with t(G - 1) (MacKinnon, Nielsen and Webb 2023).

    d_g = (X'X - X_g'X_g)^-1 X_g'u_g is the move from deleting cluster g, with X cleared of the
    effects.
    """
    clusters, known = Clusters(influence, groups), influence.identified
    terms = np.flatnonzero(known if influence.is_effect is None else known & ~influence.is_effect)
    moves = np.full((len(known), clusters.count), np.nan)
    if len(terms):
        moves[terms] = _deletions(influence, clusters, terms)
    detail = "without one of the clusters {terms} is not identified, so the jackknife gives NaN"
    lost = Doubt(Cause.NO_VARIANCE, detail, known & np.isnan(moves).any(axis=1))
    return MatrixCovariance.of(
        influence,
        moves @ moves.T * (1 - 1 / clusters.count),
        text=f"jackknife by {clusters.name}",
        df=clusters.count - 1,
        n_clusters=clusters.count,
        doubts=[lost, *clusters.doubts(influence, "the jackknife's standard errors are rough")],
    )


def _lasting_shocks(influence: Influence, by_period: Array, variances: Array) -> Doubt:
    """Check whether different units' scores are correlated from one period to the next."""
    layout, scores = influence.layout, influence.scores
    follows = (np.diff(layout.unit) == 0) & (np.diff(layout.period) == 1)
    own = np.einsum("kr,kr->k", scores[:, 1:] * follows, scores[:, :-1])
    between = np.einsum("kt,kt->k", by_period[:, 1:], by_period[:, :-1]) - own
    noise = np.einsum("kt,kt->k", by_period, by_period) / layout.n_periods**0.5
    found = (between > _SIGNIFICANT * noise) & (2 * between > _MOST_LEFT_OUT * variances)
    detail = (
        "what the units share lasts beyond a period, so the two-way standard error of {terms} is "
        "too small"
    )
    return Doubt(Cause.SERIAL_CORRELATION, detail, found & (not influence.panel.step.unordered))


@covariance_type(
    "twoway",
    allows="any pattern within a cluster or a period",
    assumes="no correlation between different clusters in different periods",
    elsewhere=("twoways", "two-way", "two_way", "double", "cgm"),
)
def twoway(influence: Influence, groups: Any = None, small_sample: bool = True) -> Covariance:
    """
    Compute c (sum S_g S_g' + sum S_t S_t' - sum S_gt S_gt'), with G the smaller count.

    This is from Cameron, Gelbach and Miller (2011) and Thompson (2011).
    """
    layout, scores, clusters = influence.layout, influence.scores, Clusters(influence, groups)
    sums, by_period, cells = (
        clusters.sum(scores),
        period_sums(influence),
        clusters.by_period(scores),
    )
    values = sums @ sums.T + by_period @ by_period.T - cells @ cells.T
    fewest, effect = (
        min(clusters.count, layout.n_periods),
        "two-way standard errors can be too small",
    )
    doubts = [
        *clusters.doubts(influence, effect),
        _lasting_shocks(influence, by_period, np.diag(values)),
        near_unit_root(influence, SHOCKS_LAST),
    ]
    if layout.n_periods < FEWEST_CLUSTERS:
        found = f"with {layout.n_periods} periods, under {FEWEST_CLUSTERS}"
        doubts.append(Doubt(Cause.FEW_PERIODS, f"{found}, {effect}"))
    else:
        doubts.append(few_periods_carry(influence, effect))
    if small_sample:
        values *= small_sample_factor(influence, fewest, clusters.rows, layout.period)
    text = f"clustered by {clusters.name} and period"
    return MatrixCovariance.of(
        influence, values, text=text, df=fewest - 1, n_clusters=fewest, doubts=doubts
    )
