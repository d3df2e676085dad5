"""How each row moves each estimate, which is all that a covariance needs of a fit."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum
from functools import cached_property

import numpy as np
import pandas as pd

from panelcd._typing import Array
from panelcd.data.layout import Layout, compact
from panelcd.data.panel import Panel
from panelcd.estimators.effects import FixedEffects
from panelcd.estimators.orthogonal import Triangle, factorize
from panelcd.estimators.projections import OnSomeRows, Projection, fitted_exactly, spans_groups

_BY_TERM_AND_ROW = ("values", "first_stage_resid", "other_scores", "least_squares")


class Estimation(Enum):
    """How the estimates come about, as far as that rules covariances out."""

    LEAST_SQUARES = "least squares"
    MEAN_GROUP = "a mean-group fit"
    FAMA_MACBETH = "a Fama-MacBeth fit"
    LIKELIHOOD = "a nonlinear model"
    BIAS_CORRECTED = "the analytic bias correction"


def is_nested(codes: Array, clusters: Array) -> bool:
    """Tell whether each code lies within one cluster."""
    if codes is clusters:
        return True
    owner = np.zeros(codes.max() + 1, clusters.dtype)
    owner[codes] = clusters
    return bool((owner[codes] == clusters).all())


def finest(groups: Sequence[Array]) -> list[Array]:
    """Leave out the sets of effects that others imply, and put the largest first."""
    needed: list[Array] = []
    for codes in sorted(groups, key=lambda codes: -codes.max()):
        if not any(is_nested(finer, codes) for finer in needed):
            needed.append(codes)
    return needed


def dummy_sets(columns: Sequence[Array] | Array) -> Iterator[Array]:
    """Code each run of dummies that exclude each other, with the rows of none as one more level."""
    codes = None
    for column, is_dummy in zip(columns, indicators(columns), strict=True):
        if codes is not None and (not is_dummy or codes[column == 1].any()):
            yield from ([compact(codes, codes.max() + 1)[0]] if codes.max() > 1 else [])
            codes = None
        if is_dummy:
            codes = np.zeros(len(column), np.intp) if codes is None else codes
            codes[column == 1] = codes.max() + 1
    if codes is not None and codes.max() > 1:
        yield compact(codes, codes.max() + 1)[0]


@dataclass(frozen=True, eq=False)
class Effects:
    """
    A fit's effects, whether absorbed or written as dummies.

    Attributes
    ----------
    absorbed : sequence of ndarray
        Each row's code in each absorbed set.
    projection : Projection or None
        The refit, which shows what the written columns span.
    columns : sequence of ndarray
    rank : int
        That of the absorbed sets together, if it is known.
    n_unit_specific : int
        Further coefficients that belong to single units, such as those on CCE's averages.
    hide_dummies : bool
        Whether only what they leave of the regressors is known, so that dummies cannot be told.
    has_further : bool
        Whether `projection` lacks the absorbed sets after the second, which were too large.
    n_uncounted : int
        Absorbed coefficients that it lacks too, such as slopes by group.
    has_factors : bool
        Whether factors were estimated too, which no linear refit repeats.
    """

    absorbed: Sequence[Array] = ()
    projection: Projection | None = None
    columns: Sequence[Array] | Array = ()
    rank: int = 0
    n_unit_specific: int = 0
    has_further: bool = False
    hide_dummies: bool = False
    n_uncounted: int = 0
    has_factors: bool = False

    def of_rows(self, rows: Array) -> Effects:
        """Leave out rows that the effects fit exactly."""
        return replace(
            self,
            absorbed=[compact(codes[rows], codes.max() + 1)[0] for codes in self.absorbed],
            projection=self.projection and OnSomeRows(self.projection, rows),
            columns=[column[rows] for column in self.columns],
            rank=0,
        )

    def _within(self, layout: Layout, clusters: Array) -> Iterator[Array]:
        yield from (codes for codes in self.absorbed if is_nested(codes, clusters))
        if self.projection is None or len(self.columns) < clusters.max():
            return  # too few columns to give each cluster an effect
        sets = [clusters, layout.unit, layout.period, *self.absorbed, *dummy_sets(self.columns)]
        joined = clusters
        for codes in sets:  # an interaction's dummies come in several runs, which are joined again
            for coarser in (joined, clusters):
                cells = pd.factorize(codes.astype(np.int64) * (coarser.max() + 1) + coarser)[0]
                if spans_groups(self.projection, cells):
                    yield cells
                    joined = cells if coarser is joined else joined
                    break

    def n_nested(self, layout: Layout, clusterings: Sequence[Array]) -> int:
        """Count the effects that are nested in any of the clusterings, less one intercept."""
        nested = finest([codes for one in clusterings for codes in self._within(layout, one)])
        rank = self.rank
        if not rank or set(map(id, nested)) != set(map(id, self.absorbed)):
            rank = FixedEffects(nested[:2]).rank + sum(codes.max() for codes in nested[2:])
        hold_units = self.n_unit_specific and any(
            is_nested(layout.unit, one) for one in clusterings
        )
        return max(int(rank) - 1, 0) + self.n_unit_specific * hold_units


@dataclass(frozen=True, eq=False)
class Influence:
    """
    How each row's error enters each estimate: the estimates are off by ``values @ errors``.

    Attributes
    ----------
    panel : Panel
    values : ndarray
        Terms by rows: the bread times the regressors. A term that is not identified has zeros.
    resid : ndarray
        For a mean of slopes, they hold the departures from that mean too. After a nonlinear
        model, they are the scores over the root of the curvature, as Pearson's are.
    df_resid : int
    indicators : ndarray
        Marks the dummies, and the slopes of single units.
    own : ndarray or None
        Unit-specific regressors by rows, orthonormal within each unit: CCE's averages.
    row_weights : ndarray or None
        Those of weighted least squares.
    effects : Effects
    estimation : Estimation
    first_stage_resid : ndarray or None
        Terms by rows: what the instruments leave of the regressors.
    other_scores : ndarray or None
        Terms by rows: what reaches the estimates through a dispersion parameter.
    unit_resid : ndarray or None
        For a mean of slopes, the residuals of the units' own regressions.
    is_slope, is_effect : ndarray or None
        Mark the terms other than the intercept and the effects, and the effects.
    is_lag : ndarray or None
        Marks the terms that rest on the response's lags, if the model has any.
    in_changes : str
        The call that fits the model in first differences, if it can be written out.
    least_squares, inverse_bread : ndarray or None
        If the bread is not that of least squares: the `values` that that would give, and the
        inverse of the fit's own, as terms by terms.
    repeats : int
        The observations that frequency weights add to the rows.
    """

    panel: Panel
    values: Array
    resid: Array
    df_resid: int
    indicators: Array
    own: Array | None = None
    row_weights: Array | None = None
    effects: Effects = field(default_factory=Effects)
    estimation: Estimation = Estimation.LEAST_SQUARES
    first_stage_resid: Array | None = None
    other_scores: Array | None = None
    unit_resid: Array | None = None
    is_slope: Array | None = None
    is_effect: Array | None = None
    is_lag: Array | None = None
    in_changes: str = ""
    least_squares: Array | None = None
    inverse_bread: Array | None = None
    repeats: int = 0

    @property
    def nobs(self) -> int:
        """The number of observations, which frequency weights make larger than that of rows."""
        return self.layout.n_rows + self.repeats

    @property
    def counted_df(self) -> int:
        """Those less the parameters."""
        return self.df_resid + self.repeats

    @property
    def layout(self) -> Layout:
        """Where each row sits."""
        return self.panel.layout

    @property
    def mean_group(self) -> bool:
        """Whether the units count alike, whatever their variation."""
        return self.estimation is Estimation.MEAN_GROUP

    @cached_property
    def identified(self) -> Array:
        """Mark the terms that have an estimate."""
        return np.asarray(self.values.any(axis=1))

    @property
    def slopes(self) -> Array:
        """Mark the slopes that have an estimate."""
        return self.identified if self.is_slope is None else self.identified & self.is_slope

    @cached_property
    def scores(self) -> Array:
        """Terms by rows: each row's part s_it in the estimates' error."""
        layout = self.layout
        if self.mean_group:  # a unit's own intercept is no part of any one period's score
            level = layout.sum(self.values) * layout.sum(self.resid) / layout.counts**2
            return self.values * layout.demean(self.resid) + layout.spread(level)
        found = self.values * self.resid
        return found if self.other_scores is None else found + self.other_scores

    def of_terms(self, terms: Array) -> Influence:
        """Pick or reorder terms."""
        marks = ("indicators", "is_slope", "is_effect", "is_lag")
        given = {k: getattr(self, k) for k in (*_BY_TERM_AND_ROW, *marks)}
        picked = {k: v[terms] for k, v in given.items() if v is not None}
        return replace(self, **picked, inverse_bread=None)

    def _of_rows(self, rows: Array) -> Influence:
        given = {k: getattr(self, k) for k in (*_BY_TERM_AND_ROW, "resid", "own", "row_weights")}
        kept = {k: v[..., rows] for k, v in given.items() if v is not None}
        return replace(
            self, panel=self.panel.keep_rows(rows), effects=self.effects.of_rows(rows), **kept
        )

    def in_used_periods(self) -> Influence:
        """Leave out the periods that Fama-MacBeth could not fit."""
        used = self.layout.period_sum(np.abs(self.values).sum(axis=0))[self.layout.period] > 0
        if used.all():
            return self
        return replace(self._of_rows(used), df_resid=self.df_resid - int(np.sum(~used)))

    def without_singletons(self) -> Influence:
        """Leave out the rows that the effects fit exactly, as some libraries do before the fit."""
        rows = np.abs(self.resid) <= 1e-5 * np.abs(self.resid).mean()
        if self.effects.projection is None or not rows.any() or not self.slopes.any():
            return self
        sizes = np.abs(self.values[self.slopes])
        rows &= (sizes <= 1e-5 * sizes.mean(axis=1, keepdims=True)).all(axis=0)
        if rows.any():
            rows &= fitted_exactly(self.effects.projection, len(rows))
        return self._of_rows(~rows) if rows.any() else self

    def to_regressors(self, terms: Array) -> Array:
        """Give X'WX, which turns those terms' `values` into WX, with X cleared of the others."""
        values = self.values[terms]
        gram = (values if self.row_weights is None else values / self.row_weights) @ values.T
        scales = np.outer(*[np.sqrt(np.diag(gram))] * 2)
        return np.linalg.pinv(gram / scales, 1e-14, hermitian=True) / scales

    def unit_sizes(self, values: Array) -> Array:
        """Find each unit's part in the variance of the estimates that have this influence."""
        sizes = self.layout.dot(values, values)
        if not self.mean_group:
            return sizes
        # A small unit has a large influence on a mean of slopes, and small errors to match.
        layout, resid = self.layout, self.layout.demean(self.resid)
        whole = sizes * layout.dot(resid, resid)
        return np.maximum(whole - layout.dot(values, resid) ** 2, 1e-12 * whole) / layout.counts

    def leverage(self, values: Array) -> Array:
        """Find each unit's share in the estimate that has this influence."""
        scaled = values if self.row_weights is None else values / self.row_weights
        shares = self.layout.dot(scaled, values)
        shares = 1.0 * (shares > 0) if self.mean_group else shares
        return shares / shares.sum()


def indicators(columns: Array | Sequence[Array], intercept: bool = False) -> Array:
    """Mark the columns of zeros and ones, after an intercept if there is one."""
    marks = [bool(((column == 0) | (column == 1)).all()) for column in columns]
    return np.array(([True] if intercept else []) + marks, dtype=bool)


def pooled_influence(basis: Array, triangle: Triangle, terms: Array | slice = slice(None)) -> Array:
    """Give the influence of common slopes, from their regressors' factorisation."""
    return (triangle.inverse[..., 0] * triangle.kept[:, 0] * triangle.identified)[terms] @ basis


def with_sums(layout: Layout, values: Array, resid: Array, wanted: Array) -> Array:
    """Change residuals as little as possible, to give each unit these weighted sums."""
    if not len(values):
        return resid
    basis, triangle = factorize(layout, list(values), False)
    coordinates = np.einsum("jkn,jn->kn", triangle.inverse, wanted - layout.dot(values, resid))
    return resid + np.einsum("kr,kr->r", layout.spread(coordinates), basis)


def averaged(
    base: Influence, unit_values: Array, unit_estimates: Array, has_intercept: bool = False
) -> Influence:
    """
    Describe the means of the units' own estimates, which are units by terms.

    Each unit's weighted sum of residuals is made its departure from the mean.
    For plain slopes, that gives the residuals at the mean slopes.
    """
    layout, known = base.layout, ~np.isnan(unit_estimates.T)
    shares = known / np.maximum(known.sum(axis=1, keepdims=True), 1)
    estimates = np.nan_to_num(unit_estimates.T)
    wanted = shares * (estimates - np.sum(shares * estimates, axis=1, keepdims=True))
    values = np.nan_to_num(unit_values) * layout.spread(shares)
    resid, slopes = base.resid, slice(int(has_intercept), None)
    resid = with_sums(layout, values[slopes], resid, wanted[slopes])
    if has_intercept:
        missing = wanted[0] - layout.dot(values[0], resid)
        resid = resid + layout.spread(missing * known[0].sum())
    base = replace(base, unit_resid=base.resid if base.unit_resid is None else base.unit_resid)
    return replace(base, values=values, resid=resid, estimation=Estimation.MEAN_GROUP)
