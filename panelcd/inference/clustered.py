"""
Clustered covariances.

S_g is a cluster's sum of the scores s_it, and S_t a period's.
"""

from __future__ import annotations

import itertools
from functools import cached_property, reduce

import numpy as np
from scipy import special

from panelcd._typing import Array, Groups
from panelcd.checks.concerns import Cause
from panelcd.data.groups import cluster_codes, combinations
from panelcd.display.wording import advised, show
from panelcd.estimators.influence import Estimation, Influence, is_nested
from panelcd.inference.covariance import (
    EVENT_DATES,
    Covariance,
    MatrixCovariance,
    TermConcern,
    Unavailable,
    covariance_type,
    few_carry,
    few_periods_carry,
    in_few_periods,
    period_sums,
)
from panelcd.inference.deletions import deletions
from panelcd.inference.persistence import SHOCKS_LAST, near_unit_root

# With fewer, even t(G - 1) is only as good as the clusters are alike.
FEWEST_CLUSTERS = 10
# The next period's products may add this share to a variance, if they are significant.
_MOST_LEFT_OUT, _SIGNIFICANT = 0.3, 2.0
# Clustering by unit must give this many times the variance, to show that the units' errors last.
_LASTING, _FALSE_ALARM = 1.5, 0.01
# A ratio that is t(N - 1) and is read as normal may take a 5% test this far.
_HIGHEST_SIZE = 0.08
_BY_UNIT = (Estimation.MEAN_GROUP, Estimation.BIAS_CORRECTED)


class Clusters:
    """One partition of the rows: by default the units."""

    def __init__(self, influence: Influence, rows: Array | None = None, name: str = "unit") -> None:
        self._layout = layout = influence.layout
        self.rows, self.name = layout.unit if rows is None else rows, name
        self.count = int(self.rows.max()) + 1

    @cached_property
    def hold_units(self) -> bool:
        """Whether each unit lies within one cluster."""
        return is_nested(self._layout.unit, self.rows)

    def pooled(self, by_unit: Array) -> Array:
        """Add up terms by units into terms by clusters, which must hold the units."""
        if self.rows is self._layout.unit:
            return by_unit
        return self._add(self.rows[self._layout.bounds[:-1]], by_unit)

    def _add(self, codes: Array, values: Array) -> Array:
        sums = [np.bincount(codes, row, self.count) for row in values]
        return np.reshape(sums, (len(values), self.count))

    def sum(self, values: Array) -> Array:
        """Add up terms by rows into terms by clusters."""
        if self.rows is self._layout.unit:
            return self._layout.sum(values)
        if self.rows is self._layout.period and len(values):
            return self._layout.period_sum(values)
        return self._add(self.rows, values)

    def doubts(self, influence: Influence, effect: str) -> list[TermConcern | None]:
        """Check that there are enough of them, in number and in effect."""
        if self.count < FEWEST_CLUSTERS:
            found = f"there are {self.count} clusters, fewer than {FEWEST_CLUSTERS}"
            return [TermConcern(Cause.FEW_UNITS, found, effect=effect)]
        if self.hold_units:
            sizes = self.pooled(influence.unit_sizes(influence.values))
        else:
            sizes = self.sum(influence.values**2)
        return few_carry(influence, sizes, "clusters", effect)


def read_clusters(influence: Influence, groups: Groups | None) -> list[Clusters]:
    """Give the units, or each of the clusterings that `groups` names."""
    ways = [Clusters(influence)]
    if groups is not None:
        named = cluster_codes(groups, influence.panel)
        ways = [Clusters(influence, rows, name) for name, rows in named.items()]
    for one in ways:
        if one.count < 2:
            raise Unavailable(f"Clustering needs two clusters, and {show(one.name)} gives one.")
    if influence.estimation in _BY_UNIT and not any(one.hold_units for one in ways):
        fact = f"After {influence.estimation.value}, each unit must lie within one cluster."
        raise Unavailable(advised(fact, "Add the unit to groups, as in 'unit + year'."))
    return ways


def _cell_sums(influence: Influence, ways: tuple[Clusters, ...], values: Array) -> Array:
    """Add up terms by rows within each combination of clusters."""
    if len(ways) == 1:
        return ways[0].sum(values)
    layout = influence.layout
    if {id(layout.unit), id(layout.period)} <= {
        id(one.rows) for one in ways
    } and not layout.repeated:
        return values
    return Clusters(influence, reduce(combinations, (one.rows for one in ways))).sum(values)


def _multiway(influence: Influence, ways: list[Clusters]) -> Array:
    """Sum s s' over the pairs of rows that share any cluster, by inclusion and exclusion."""
    found = np.zeros((len(influence.values),) * 2)
    for size in range(1, len(ways) + 1):
        for some in itertools.combinations(ways, size):
            sums = _cell_sums(influence, some, influence.scores)
            found -= (-1) ** size * sums @ sums.T
    return found


def lasting_errors(
    influence: Influence, ways: list[Clusters], variances: Array
) -> TermConcern | None:
    """Check clusters that cut through the units, and so leave out their serial correlation."""
    if any(one.hold_units for one in ways):
        return None
    layout, scores = influence.layout, influence.scores
    limit = max(_LASTING, special.chdtri(layout.n_units, _FALSE_ALARM) / layout.n_units)
    by_unit, own = np.sum(layout.sum(scores) ** 2, axis=1), np.einsum("kr,kr->k", scores, scores)
    detail = (
        "each unit's errors are correlated from one cluster to another, so the standard error of "
        "{terms} is too small"
    )
    return TermConcern(
        Cause.SERIAL_CORRELATION, detail, by_unit > limit * np.maximum(variances, own)
    )


def shocks_at_events(influence: Influence, ways: list[Clusters]) -> TermConcern | None:
    """
    Check the terms that rest on one date, whose error is that date's shocks.

    The fit leaves no trace of those in the residuals. So the date's weights on the units are put
    on every other period's residuals, to see whether clusters add up to more than they would alone.
    """
    layout, events = influence.layout, in_few_periods(influence, EVENT_DATES) & influence.slopes
    if not (events.any() and len(ways) == 1 and ways[0].hold_units):
        return None
    resid = layout.demean(influence.resid)
    cells = combinations(ways[0].rows, layout.period)
    for term in np.flatnonzero(events):
        values = influence.values[term]
        date = layout.period_sum(values**2).argmax()
        placebos = layout.spread(layout.sum(values * (layout.period == date))) * resid
        together = np.sum(layout.period_sum(placebos) ** 2)
        apart = np.sum(np.bincount(cells, placebos) ** 2)
        df = layout.n_periods - 1
        events[term] = together > apart * max(_LASTING, special.chdtri(df, _FALSE_ALARM) / df)
    detail = (
        "the estimate of {terms} rests on one date, and the clusters share each period's shocks"
    )
    return TermConcern(Cause.DEPENDENCE, detail, events, effect="this standard error is too small")


def _by(names: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def small_sample_factor(influence: Influence, n_clusters: int, *clusterings: Array) -> float:
    """
    Compute c = G/(G - 1) (n - 1)/(n - K), as Stata and fixest do.

    K counts the slopes, one intercept, and the effects that are nested in no clustering.
    """
    factor, layout = n_clusters / (n_clusters - 1), influence.layout
    if influence.mean_group or influence.effects.has_factors:  # no count of parameters applies
        return factor
    left = influence.counted_df + influence.effects.n_nested(layout, clusterings)
    return factor * (influence.nobs - 1) / left


@covariance_type(
    "clustered",
    allows="any pattern within a cluster",
    assumes="independent clusters",
    independent_units=True,
    synonyms=("cluster",),
    elsewhere=("crv1", "arellano"),
)
def clustered(
    influence: Influence, groups: Groups | None = None, small_sample: bool = True
) -> Covariance:
    """
    Compute c sum S_g S_g', with t(G - 1) (Arellano 1987).

    Two clusterings add their sums, less that over their combinations, and G is the smaller count
    (Cameron, Gelbach and Miller 2011).
    """
    ways = read_clusters(influence, groups)
    values, fewest = _multiway(influence, ways), min(one.count for one in ways)
    if small_sample:
        values *= small_sample_factor(influence, fewest, *(one.rows for one in ways))
    effect = "the clustered standard errors can be too small"
    return MatrixCovariance.of(
        influence,
        values,
        text=f"clustered by {_by([one.name for one in ways])}",
        df=fewest - 1,
        n_clusters=fewest,
        doubts=[
            *(doubt for one in ways for doubt in one.doubts(influence, effect)),
            lasting_errors(influence, ways, np.diag(values)),
            shocks_at_events(influence, ways),
        ],
    )


@covariance_type(
    "mean_group",
    allows="any pattern within a unit, and unequal slopes",
    assumes="one regression for each unit, and independent units",
    not_after=tuple(one for one in Estimation if one is not Estimation.MEAN_GROUP),
    independent_units=True,
    synonyms=("mean-group",),
    elsewhere=("mg",),
)
def mean_group(influence: Influence) -> Covariance:
    """
    Compute the covariance of the units' own estimates over N (Pesaran and Smith 1995).

    Here S_i is (b_i - b)/N, so that is N/(N - 1) sum S_i S_i', with N the units that identify a
    term. The p-values are normal, as in plm and Stata.
    """
    layout, values = influence.layout, influence.values
    n_known = np.count_nonzero(layout.dot(values, values), axis=1)
    factors = n_known / np.where(n_known > 1, n_known - 1, np.nan)
    sums = layout.sum(influence.scores) * np.sqrt(factors)[:, None]
    doubts = [shocks_at_events(influence, [Clusters(influence)])]
    if 2 * special.stdtr(layout.n_units - 1, special.ndtri(0.025)) > _HIGHEST_SIZE:
        detail = f"with {layout.n_units} units, the normal p-values of these errors are too small"
        doubts.append(TermConcern(Cause.FEW_UNITS, detail))
    return MatrixCovariance.given(sums @ sums.T, text="mean-group", doubts=doubts)


def _mean_group_deletions(influence: Influence, clusters: Clusters) -> Array:
    shares = np.zeros((len(influence.values), clusters.count))
    known = influence.values[influence.identified]
    shares[influence.identified] = clusters.pooled(np.array(list(map(influence.leverage, known))))
    return clusters.sum(influence.scores) / np.where(shares < 1 - 1e-9, 1 - shares, np.nan)


@covariance_type(
    "jackknife",
    allows="any pattern within clusters of unequal weight",
    assumes="independent clusters, and one regression for all periods",
    not_after=(Estimation.FAMA_MACBETH,),
    independent_units=True,
    elsewhere=("crv3", "cr3", "hc3"),
)
def jackknife(influence: Influence, groups: Groups | None = None) -> Covariance:
    """
    Compute (G - 1)/G sum d_g d_g', with t(G - 1) (MacKinnon, Nielsen and Webb 2023).

    d_g is the move of the estimates when cluster g is deleted and the model is fitted again.
    """
    (clusters, *others), known = read_clusters(influence, groups), influence.identified
    if others:
        fact = "The jackknife deletes the clusters of one clustering."
        raise Unavailable(advised(fact, "Name one, or use cov_type='clustered'."))
    if influence.effects.has_factors:
        fact = "After interactive effects, each deletion would have to estimate the factors again."
        raise Unavailable(advised(fact, "Use cov_type='clustered'."))
    if influence.effects.projection is None and not clusters.hold_units:
        raise Unavailable("After pooled CCE, the jackknife can only delete whole units.")
    moves, rough = np.full((len(known), clusters.count), np.nan), None
    if influence.mean_group and known.any():
        moves = _mean_group_deletions(influence, clusters)
    elif known.any():
        moves, rough = deletions(influence, clusters.rows)
    if influence.is_effect is not None:
        moves[influence.is_effect] = np.nan
    values = moves @ moves.T * (1 - 1 / clusters.count)
    detail = "without one of the clusters {terms} is not identified, so the jackknife gives NaN"
    lost = TermConcern(Cause.NO_VARIANCE, detail, known & np.isnan(moves).any(axis=1))
    return MatrixCovariance.of(
        influence,
        values,
        text=f"jackknife by {clusters.name}",
        df=clusters.count - 1,
        n_clusters=clusters.count,
        doubts=[
            lost,
            rough,
            *clusters.doubts(influence, "the jackknife's standard errors are rough"),
            lasting_errors(influence, [clusters], np.diag(values)),
            shocks_at_events(influence, [clusters]),
        ],
    )


def _lasting_shocks(influence: Influence, by_period: Array, variances: Array) -> TermConcern:
    """Check whether different units' scores are correlated from one period to the next."""
    layout, scores = influence.layout.collapsed[0], influence.layout.cell_sum(influence.scores)
    follows = (np.diff(layout.unit) == 0) & (np.diff(layout.period) == 1)
    own = np.einsum("kr,kr->k", scores[:, 1:] * follows, scores[:, :-1])
    between = np.einsum("kt,kt->k", by_period[:, 1:], by_period[:, :-1]) - own
    noise = np.einsum("kt,kt->k", by_period, by_period) / layout.n_periods**0.5
    found = (between > _SIGNIFICANT * noise) & (2 * between > _MOST_LEFT_OUT * variances)
    detail = (
        "what the units share lasts beyond a period, so the two-way standard error of {terms} is "
        "too small"
    )
    return TermConcern(
        Cause.SERIAL_CORRELATION, detail, found & (not influence.panel.step.unordered)
    )


@covariance_type(
    "twoway",
    allows="any pattern within a cluster or a period",
    assumes="no correlation between different clusters in different periods",
    elsewhere=("twoways", "two-way", "two_way", "double", "cgm"),
)
def twoway(
    influence: Influence, groups: Groups | None = None, small_sample: bool = True
) -> Covariance:
    """
    Compute c (sum S_g S_g' + sum S_t S_t' - sum S_gt S_gt'), with G the smaller count.

    This is from Cameron, Gelbach and Miller (2011) and Thompson (2011).
    """
    layout, ways = influence.layout, read_clusters(influence, groups)
    if all(is_nested(one.rows, layout.period) for one in ways):
        fact = "These groups lie within the periods, so they add no second way to cluster."
        raise Unavailable(advised(fact, "Use cov_type='clustered' with groups."))
    both = [*ways, Clusters(influence, layout.period, "period")]
    values, fewest = _multiway(influence, both), min(one.count for one in both)
    effect = "two-way standard errors can be too small"
    doubts = [
        *(doubt for one in ways for doubt in one.doubts(influence, effect)),
        lasting_errors(influence, ways, np.diag(values)),
        _lasting_shocks(influence, period_sums(influence), np.diag(values)),
        near_unit_root(influence, SHOCKS_LAST),
    ]
    if layout.n_periods < FEWEST_CLUSTERS:
        found = f"T = {layout.n_periods} is under {FEWEST_CLUSTERS}"
        doubts.append(TermConcern(Cause.FEW_PERIODS, found, effect=effect))
    else:
        doubts.append(few_periods_carry(influence, effect))
    if small_sample:
        values *= small_sample_factor(influence, fewest, *(one.rows for one in both))
    text = f"clustered by {_by([one.name for one in both])}"
    return MatrixCovariance.of(
        influence, values, text=text, df=fewest - 1, n_clusters=fewest, doubts=doubts
    )
