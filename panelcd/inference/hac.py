"""
Covariances with a Bartlett kernel in time.

With L lags, M = L + 1 and b = M/T. DK is the sum of S_t S_s' with weights 1 - |t - s|/M, NW the
same within each unit or group, and A = sum S_g S_g'. Lags follow the calendar. The limits of the
concerns come from the table of standard errors in the manual's scorecard.
"""

from __future__ import annotations

import numpy as np
from scipy import special

from panelcd._typing import Array, Groups
from panelcd.arguments import check_integer
from panelcd.checks.concerns import Cause
from panelcd.data.layout import Layout, even_places
from panelcd.display.wording import advised, count
from panelcd.errors import PanelDataError
from panelcd.estimators.influence import Estimation, Influence, is_nested
from panelcd.inference.clustered import Clusters, lasting_errors, read_clusters
from panelcd.inference.covariance import (
    Covariance,
    MatrixCovariance,
    TermConcern,
    Unavailable,
    covariance_type,
    few_periods_carry,
    period_sums,
)
from panelcd.inference.persistence import SHOCKS_LAST, near_unit_root
from panelcd.inference.reference import bartlett_bias

# There is a concern below this T, or where a 5% test is predicted to reject more often than this.
_FEWEST_PERIODS, _FEWEST_FOR_DKA, _HIGHEST_SIZE = 25, 10, 0.13
_HIGHEST_PERSISTENCE = 0.95
_MOST_PERIODS_IN_A_MATRIX = 256


def checked_lags(bandwidth: int, layout: Layout) -> int:
    """Refuse a number of lags that the panel does not have."""
    if check_integer("bandwidth", bandwidth, 0) >= layout.n_periods:
        raise PanelDataError(f"bandwidth must be below the number of periods, {layout.n_periods}.")
    return int(bandwidth)


def newey_west_lags(n_periods: int) -> int:
    """Apply the rule of Newey and West (1994): floor(4 (T/100)^(2/9))."""
    return min(int(4 * (n_periods / 100) ** (2 / 9)), n_periods - 1)


def _autoregression(layout: Layout, sums: Array) -> Array:
    """Regress each row of period sums on its value a period before."""
    earlier = layout.in_sequence().earlier_periods(1)
    now, before = sums[:, earlier >= 0], sums[:, earlier[earlier >= 0]]
    return np.sum(now * before, axis=1) / (np.sum(before**2, axis=1) + 1e-300)


def andrews_lags(influence: Influence) -> int:
    """
    Compute floor(1.8171 (T sum r^2/(1-r)^4 / sum (1-r^2)^2/(1-r)^4)^(1/3)), at most T - 1.

    For each slope, r is the AR(1) coefficient of the period sums of its regressor, cleared of
    the effects, times the residuals. This is the rule of Chiang, Hansen and Sasaki (2024).
    """
    layout, slopes = influence.layout, np.flatnonzero(influence.slopes)
    if not len(slopes):
        return 0
    sums = influence.to_regressors(slopes) @ period_sums(influence)[slopes]
    r = _autoregression(layout, sums)
    weights = np.maximum(np.abs(1 - r), 1e-9) ** -4
    ratio = weights @ r**2 / max(weights @ (1 - r**2) ** 2, 1e-18)
    return int(min(1.8171 * (layout.n_periods * ratio) ** (1 / 3), layout.n_periods - 1))


def _earlier_sums(series: Array, places: Array, keys: Array, lags: int) -> Array:
    """Sum the entries whose keys are up to `lags` before each one's, with Bartlett's weights."""
    # The weights are linear in time, so running sums give every window at any bandwidth.
    first, sums = np.searchsorted(keys, keys - lags), np.empty(series.shape)
    for row, target in zip(series, sums, strict=True):
        total, timed = (np.cumsum(values, axis=-1) - values for values in (row, row * places))
        target[:] = (total - total[..., first]) * (lags + 1 - places) + (timed - timed[..., first])
    return sums / (lags + 1)


def bartlett_smoothed(layout: Layout, table: Array, lags: int) -> Array:
    """Sum k_ts x_s for each period t, which is the last axis."""
    places = even_places(layout.clock, layout.step, lags + 1)
    if layout.n_periods <= _MOST_PERIODS_IN_A_MATRIX:
        return table @ np.maximum(1 - np.abs(places[:, None] - places) / (lags + 1), 0)
    backward = places[-1] - places[::-1]
    later = _earlier_sums(table[..., ::-1], backward, backward, lags)[..., ::-1]
    return table + _earlier_sums(table, places, places, lags) + later


def _bartlett_sum(layout: Layout, scores: Array, lags: int) -> Array:
    """Sum s_it s_is' with Bartlett's weights over each unit's pairs of rows."""
    if layout.is_balanced and layout.n_periods <= _MOST_PERIODS_IN_A_MATRIX:
        smoothed = bartlett_smoothed(layout, scores.reshape(-1, layout.n_periods), lags)
        return scores @ smoothed.reshape(scores.shape).T
    places = even_places(layout.clock, layout.step, lags + 1)[layout.period]
    keys = layout.unit.astype(np.int64) * (places.max() + lags + 1) + places
    earlier = scores @ _earlier_sums(scores, places, keys, lags).T
    return scores @ scores.T + earlier + earlier.T


def _over_time(influence: Influence, lags: int) -> Array:
    """Compute DK."""
    layout = influence.layout
    one_series = Layout(
        np.array([layout.n_periods]), np.arange(layout.n_periods), layout.clock, layout.step
    )
    return _bartlett_sum(one_series, period_sums(influence), lags)


def unlinked_periods(influence: Influence, lags: int) -> TermConcern | None:
    """Check that the lags, which follow the calendar, reach from most periods to the next."""
    layout, step = influence.layout, influence.panel.step
    linked = np.count_nonzero(np.diff(layout.clock) <= lags * layout.step)
    if not lags or 2 * linked >= layout.n_periods - 1:
        return None
    detail = (
        f"in steps of {step.text}, {count(lags, 'lag')} link {linked or 'none'} of the "
        f"{layout.n_periods - 1} pairs of successive periods, so the standard errors leave out "
        "their correlation"
    )
    advice = "If the periods are meant to follow each other, number them 1, 2, 3 and fit again."
    return TermConcern(Cause.UNLINKED_PERIODS, detail, advice=advice)


def _doubts(
    influence: Influence, lags: int, name: str, fewest: int, left_out: Array | float = 1.0
) -> list[TermConcern | None]:
    """
    Check T against the persistence, taking each term's period sums to be an AR(1).

    `left_out` is the share of each variance that rests on the kernel alone.
    """
    length, effect = influence.layout.n_periods, f"the {name} standard errors can be too small"
    others = [few_periods_carry(influence, effect), unlinked_periods(influence, lags)]
    if length < fewest:
        return [
            TermConcern(Cause.FEW_PERIODS, f"T = {length} is under {fewest}", effect=effect),
            *others,
        ]
    sums = period_sums(influence)
    rho = np.sum(sums[:, 1:] * sums[:, :-1], axis=1) / (np.sum(sums**2, axis=1) + 1e-300)
    rho = np.clip(rho + (1 + 3 * rho) / length, 0.0, _HIGHEST_PERSISTENCE)
    steps = np.arange(1, lags + 1)
    within_kernel = 1 + 2 * rho[:, None] ** steps @ (1 - steps / (lags + 1))
    share = within_kernel * (1 - rho) / (1 + rho) * max(1 - (lags + 1) / length, 1e-3)
    share = 1 / (1 - left_out + left_out / share)
    sizes = 2 * special.stdtr(1.5 * length / (lags + 1), special.ndtri(0.025) * np.sqrt(share))
    detail = f"T = {length} is short for data this persistent"
    return [TermConcern(Cause.FEW_PERIODS, detail, sizes > _HIGHEST_SIZE, effect=effect), *others]


@covariance_type(
    "driscoll_kraay",
    allows="any links between units, with a short memory",
    assumes="many periods, and errors whose correlation dies out within the lags",
    needs_order=True,
    synonyms=("kernel", "driscoll-kraay"),
    elsewhere=("dk", "scc", "xtscc", "hac-groupsum", "nw-groupsum"),
)
def driscoll_kraay(
    influence: Influence,
    bandwidth: int | None = None,
    fixed_b: bool = False,
    small_sample: bool | None = None,
) -> Covariance:
    """
    Compute n/(n - K) DK, with t(T - 1) (Driscoll and Kraay 1998).

    With `fixed_b` there is no factor, and the critical values are those of Vogelsang (2012).
    """
    layout, length = influence.layout, influence.layout.n_periods
    if fixed_b and small_sample:
        raise PanelDataError("Fixed-b critical values take no factor, so leave out small_sample.")
    lags = newey_west_lags(length) if bandwidth is None else checked_lags(bandwidth, layout)
    values = _over_time(influence, lags)
    if not (fixed_b or small_sample is False):
        values *= influence.nobs / influence.counted_df
    return MatrixCovariance.of(
        influence,
        values,
        text=f"Driscoll-Kraay ({lags}{', fixed-b' * fixed_b})",
        df=length - 1,
        n_clusters=length,
        fixed_b=((lags + 1) / length, values, 1.0) if fixed_b else None,
        doubts=_doubts(influence, lags, "Driscoll-Kraay", _FEWEST_PERIODS),
    )


def _by_cluster_and_period(influence: Influence, clusters: Clusters) -> tuple[Layout, Array]:
    """Add up the scores into a panel whose units are the clusters."""
    layout, length = influence.layout, influence.layout.n_periods
    if clusters.rows is layout.unit:
        return layout.collapsed[0], layout.cell_sum(influence.scores)
    cells, codes = np.unique(clusters.rows * length + layout.period, return_inverse=True)
    pooled = Layout(np.bincount(cells // length), cells % length, layout.clock, layout.step)
    return pooled, Clusters(influence, codes).sum(influence.scores)


def _two_way_parts(
    influence: Influence, bandwidth: int | None, groups: Groups | None, name: str, fewest: int
) -> tuple[int, Clusters, Array, Array, Array, list[TermConcern | None]]:
    """Give the lags, the clusters, A, DK and NW, and the doubts about a sum of them."""
    clusters, *others = read_clusters(influence, groups)
    if others or is_nested(clusters.rows, influence.layout.period):
        fact = f"{name} takes one grouping of the units, and allows for the periods itself."
        raise Unavailable(advised(fact, "Name one, or use cov_type='clustered'."))
    layout, scores = _by_cluster_and_period(influence, clusters)
    lags = andrews_lags(influence) if bandwidth is None else checked_lags(bandwidth, layout)
    sums, over_time = layout.sum(scores), _over_time(influence, lags)
    by_unit, within = sums @ sums.T, _bartlett_sum(layout, scores, lags)
    between = np.diag(over_time - within).clip(0)
    shares = between / (between + np.diag(by_unit) + 1e-300)
    doubts = [
        *clusters.doubts(influence, f"the {name} standard errors can be too small"),
        lasting_errors(influence, [clusters], np.diag(by_unit + over_time)),
        *_doubts(influence, lags, name, fewest, shares),
        near_unit_root(influence, SHOCKS_LAST),
    ]
    return lags, clusters, by_unit, over_time, within, doubts


def _by(clusters: Clusters, groups: Groups | None) -> str:
    return "" if groups is None else f" by {clusters.name}"


@covariance_type(
    "chs",
    allows="any pattern within a unit, and lasting shocks",
    assumes="many units and periods, and common shocks that die out within the lags",
    needs_order=True,
    elsewhere=("xtregtwo",),
)
def chs(
    influence: Influence, bandwidth: int | None = None, groups: Groups | None = None
) -> Covariance:
    """Compute A + DK - NW, with the normal distribution (Chiang, Hansen and Sasaki 2024)."""
    lags, clusters, by_unit, over_time, within, doubts = _two_way_parts(
        influence, bandwidth, groups, "CHS", _FEWEST_PERIODS
    )
    text = f"Chiang-Hansen-Sasaki{_by(clusters, groups)} ({lags})"
    return MatrixCovariance.of(influence, by_unit + over_time - within, text=text, doubts=doubts)


@covariance_type(
    "dka",
    allows="any pattern within a unit, and lasting shocks",
    assumes="many units, and common shocks that die out within the lags",
    needs_order=True,
    elsewhere=("xtregtfb",),
)
def dka(
    influence: Influence,
    bandwidth: int | None = None,
    groups: Groups | None = None,
    small_sample: bool = True,
) -> Covariance:
    """
    Compute A + DK/h, with h = 1 - b + b^2/3 and fixed-b p-values (Chen and Vogelsang 2024).

    Their limit has many clusters. With `small_sample`, the p-values also count the clusters.
    """
    lags, clusters, by_unit, over_time, _, doubts = _two_way_parts(
        influence, bandwidth, groups, "DKA", _FEWEST_FOR_DKA
    )
    b = (lags + 1) / influence.layout.n_periods
    corrected = over_time / bartlett_bias(b)
    n_clusters = clusters.count if small_sample else np.inf
    return MatrixCovariance.of(
        influence,
        by_unit + corrected,
        text=f"DKA{_by(clusters, groups)} ({lags}, fixed-b)",
        n_clusters=n_clusters,
        counted_clusters=n_clusters,
        fixed_b=(b, corrected, 1 / bartlett_bias(b)),
        doubts=doubts,
    )


@covariance_type(
    "fama_macbeth",
    allows="any pattern within a period",
    assumes="one regression for each period, whose slopes are uncorrelated beyond the lags",
    not_after=tuple(one for one in Estimation if one is not Estimation.FAMA_MACBETH),
    elsewhere=("fm", "fmb"),
)
def fama_macbeth(influence: Influence, bandwidth: int = 0) -> Covariance:
    """
    Compute the variance of the periods' own slopes over T, with t(T - 1) (Fama and MacBeth 1973).

    Here S_t is (b_t - b)/T, so that is T/(T - 1) DK. With lags it is that of Newey and West.
    """
    layout, lags = influence.layout, checked_lags(bandwidth, influence.layout)
    if lags:
        influence.panel.step.require_order("bandwidth")
    length = layout.n_periods
    doubts = _doubts(influence, lags, "Fama-MacBeth", _FEWEST_FOR_DKA)
    sums, scores = layout.sum(influence.scores), influence.scores
    own = np.einsum("kr,kr->k", scores, scores)
    values = _over_time(influence, lags) * length / (length - 1)
    # A unit's lasting errors hardly show in the periods' slopes (Petersen 2009).
    lasting = np.sum(sums**2, axis=1) > 1.5 * np.maximum(np.diag(values), own)
    detail = "each unit's errors last, so the Fama-MacBeth standard error of {terms} is too small"
    return MatrixCovariance.of(
        influence,
        values,
        text=f"Fama-MacBeth, {count(lags, 'lag')}" if lags else "Fama-MacBeth",
        df=length - 1,
        n_clusters=length,
        doubts=[TermConcern(Cause.SERIAL_CORRELATION, detail, lasting), *doubts],
    )
