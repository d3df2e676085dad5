"""The residuals and their fit on an even grid of periods by draws by units, and its arithmetic."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import fft

from panelcd._typing import Array, Precision
from panelcd.data.layout import Layout, even_places
from panelcd.errors import PanelDataError
from panelcd.estimators.projections import Projection, Reordered
from panelcd.estimators.specification import CceLoadings
from panelcd.null_model import constants as tuned


def unit_dot(left: Array, right: Array) -> Array:
    """Take inner products over time, for each draw and unit."""
    return np.einsum("tbn,tbn->bn", left, right)


def period_products(series: Array) -> Array:
    """Sum z_t z_s over the units: draws by periods by periods."""
    by_draw = series.transpose(1, 0, 2)
    return by_draw @ by_draw.transpose(0, 2, 1)


def lag_sums(series: Array) -> Array:
    """Sum z_t z_{t+k} over periods and units: lags by draws."""
    length = len(series)
    if length <= tuned.LONG:
        return diagonal_sums(period_products(series)).T
    size = fft.next_fast_len(2 * length, real=True)
    power = (np.abs(fft.rfft(series, size, axis=0)) ** 2).sum(axis=-1)
    return fft.irfft(power, size, axis=0)[:length]


def diagonal_sums(matrices: Array) -> Array:
    """Sum the main diagonal and each one above it, for a stack of square matrices."""
    size = matrices.shape[-1]
    # Rows that are one longer than the matrix's line its diagonals up in columns.
    padded = np.zeros((len(matrices), size * (size + 1)), matrices.dtype)
    padded[:, : size * size] = matrices.reshape(len(matrices), -1)
    above = np.tri(size, size + 1, dtype=matrices.dtype)[::-1]
    return np.einsum("btk,tk->bk", padded.reshape(-1, size, size + 1), above)[:, :size]


def orthonormal(columns: Array) -> Array:
    """Orthonormalise each unit's columns, which stand in place of the draws."""
    basis = np.zeros_like(columns)
    for number in range(columns.shape[1]):
        rest = columns[:, number : number + 1]
        size = unit_dot(rest, rest)
        if number:
            rest = project_out(rest.copy(), basis[:, :number])
        left = unit_dot(rest, rest)
        basis[:, number : number + 1] = rest / np.sqrt(np.where(left > 1e-12 * size, left, np.inf))
    return basis


def project_out(series: Array, basis: Array) -> Array:
    """Remove each unit's orthonormal columns from its series, in place."""
    for number in range(basis.shape[1]):
        column = basis[:, number]
        series -= column[:, None] * np.einsum("tbn,tn->bn", series, column)
    return series


class RepeatedBasis:
    """The units' orthonormal columns, once for each draw: broadcasting over few units is slow."""

    def __init__(self, basis: Array) -> None:
        batch = max(tuned.CELLS_AT_ONCE // basis[:, 0].size, 1)
        self._columns = np.repeat(basis.transpose(1, 0, 2)[:, :, None], batch, axis=2)

    def project_out(self, series: Array, n_columns: int | None = None) -> Array:
        """Remove the columns, or the first so many, in place."""
        n_draws = series.shape[1] if series.shape[1] <= self._columns.shape[2] else 1
        for column in self._columns[:n_columns, :, :n_draws]:
            series -= column * unit_dot(series, column)
        return series


def phased_in(value: float | np.floating | Array, span: tuple[float, float]) -> float:
    """Rise from zero to one over a span. At a switch, the slightest noise could move a p-value."""
    return float(np.interp(value, span, (0.0, 1.0)))


def too_empty(layout: Layout) -> str | None:
    """Say why a panel's grid cannot be held, if it is large and nearly empty."""
    limit = tuned.MOST_HELD // 16
    if not layout.is_sparse or layout.n_units * layout.n_periods <= limit:
        return None
    return (
        f"This test simulates a grid of all {layout.n_units:,} units by {layout.n_periods:,} "
        f"periods, and for a panel this empty the limit is {limit:,} cells. Use longer periods, "
        'or a shorter stretch of time. cd_test("signflip") works at any size.'
    )


@dataclass(frozen=True, eq=False)
class Grid:
    """
    What the test needs of a fit. Series are arrays of periods by draws by units.

    Attributes
    ----------
    layout : Layout
    values : ndarray
        The residuals, by rows.
    own_columns, common_columns : ndarray
        The regressors with a slope for each unit, and with common slopes, by rows.
    loadings : ndarray or None
        For each kind of period effect that the fit has, the units' loadings on it.
    cce_loadings : CceLoadings or None
        How much of the errors' period mean the fit takes from each unit, after CCE.
    projection : Projection or None
        The refit, if it does more than the above. The prewhitening undoes those parts anyway.
    lagged : ndarray or None
        Regressors by rows, of which the last holds the response's past.
    steady_volatility : bool
        Whether all periods are taken to have one variance.
    may_have_outliers : ndarray or None
        The units whose additive outliers are to be taken out.
    first_rows : ndarray or None
        Where each row was, if the units were sorted.
    """

    layout: Layout
    values: Array
    own_columns: Array
    common_columns: Array
    loadings: Array | None = None
    cce_loadings: CceLoadings | None = None
    projection: Projection | None = None
    lagged: Array | None = None
    steady_volatility: bool = False
    may_have_outliers: Array | None = None
    first_rows: Array | None = None

    def __post_init__(self) -> None:
        refusal = too_empty(self.layout)
        if refusal:
            raise PanelDataError(refusal)

    def in_own_order(self) -> Grid:
        """Sort the units by their residuals, so that their names cannot matter to the draws."""
        layout, cce_loadings, searched = self.layout, self.cce_loadings, self.may_have_outliers
        centred = layout.demean(self.values)
        key = layout.dot(centred, np.sin(layout.period**2.0)) ** 2 / layout.dot(centred, centred)
        units = np.argsort(key, kind="stable")
        ordered, rows = layout.take(units)
        return replace(
            self,
            layout=ordered,
            values=self.values[rows],
            own_columns=self.own_columns[:, rows],
            common_columns=self.common_columns[:, rows],
            loadings=None if self.loadings is None else self.loadings[:, units],
            cce_loadings=cce_loadings
            and CceLoadings(cce_loadings.values[units], cce_loadings.errors[units]),
            projection=self.projection and Reordered(self.projection, rows),
            lagged=None if self.lagged is None else self.lagged[:, rows],
            may_have_outliers=None if searched is None else searched[units],
            first_rows=rows,
        )

    def in_first_order(self, rows: Array) -> Array:
        """Undo that sorting, for draws by rows."""
        return rows if self.first_rows is None else rows[:, np.argsort(self.first_rows)]

    @property
    def is_joint(self) -> bool:
        """Whether one unit's errors reach another's residuals."""
        return (
            self.loadings is not None or self.projection is not None or len(self.common_columns) > 0
        )

    @cached_property
    def places(self) -> Array:
        """Each period's place on the grid."""
        return even_places(self.layout.clock, self.layout.step, tuned.LONGEST_GAP)

    @property
    def length(self) -> int:
        """Periods on the grid, including those that no unit has."""
        return int(self.places[-1]) + 1

    @property
    def n_units(self) -> int:
        """Number of units."""
        return self.layout.n_units

    @property
    def is_full(self) -> bool:
        """Whether no cell is empty."""
        return self.layout.n_rows == self.length * self.n_units

    @cached_property
    def _cells(self) -> Array:
        return self.layout.unit * self.length + self.places[self.layout.period]

    def spread(self, rows: Array, dtype: Precision = float) -> Array:
        """Put series that are given as draws by rows on the grid, with zeros in the gaps."""
        table = rows
        if not self.is_full:
            table = np.zeros((len(rows), self.n_units * self.length), dtype)
            for target, source in zip(table, rows, strict=True):
                target[self._cells] = source
        table = table.reshape(len(rows), self.n_units, self.length)
        return np.ascontiguousarray(table.transpose(2, 0, 1), dtype)

    def gather(self, series: Array) -> Array:
        """Take series from the grid, as draws by rows."""
        if self.is_full:
            return np.ascontiguousarray(series.transpose(1, 2, 0), float).reshape(
                series.shape[1], -1
            )
        table = series.transpose(1, 0, 2).reshape(series.shape[1], -1)
        return table.take(self._cells_by_period, axis=1).astype(float, copy=False)

    @cached_property
    def _cells_by_period(self) -> Array:
        return self.places[self.layout.period] * self.n_units + self.layout.unit

    @cached_property
    def present(self) -> Array:
        """One in the cells that are observed, as a single draw."""
        return self.spread(np.ones((1, self.layout.n_rows)))

    @cached_property
    def residuals(self) -> Array:
        """The residuals as a single draw, near one so that single precision can hold them."""
        return self.scaled(self.values)

    @cached_property
    def common(self) -> Array:
        """The common regressors in place of the draws."""
        return self.spread(self.common_columns)

    def scaled(self, values: Array) -> Array:
        """Centre one series by unit, and put it on the grid in the residuals' scale."""
        return self.spread((self.layout.demean(values) / self._scale)[None])

    @cached_property
    def _scale(self) -> Array:
        centred = self.layout.demean(self.values)
        sizes = np.sqrt(self.layout.dot(centred, centred) / self.layout.counts)
        # Units that are fitted together must keep their relative sizes.
        return np.median(sizes) if self.is_joint else self.layout.spread(sizes)

    def changes(self, series: Array) -> Array:
        """Take each unit's changes since its last observed period."""
        return (series - self.last_seen(series)) * self._follows

    @cached_property
    def _follows(self) -> Array:
        return (self.previous[1] > 0) * self.present

    @cached_property
    def roughness(self) -> tuple[Array, float]:
        """First estimates from the residuals' changes: each unit's scale, and an AR coefficient."""
        return self.roughness_of(self.changes(self.residuals))

    def roughness_of(self, changes: Array) -> tuple[Array, float]:
        """Give those estimates from other changes."""
        follows = self._follows
        scales = np.sqrt(unit_dot(changes, changes)[0] / follows.sum(axis=0)[0].clip(1) + 1e-30)
        changes = changes / scales
        # The changes of an AR(1) have the autocorrelation (rho - 1)/2, with little bias.
        products = np.sum(changes[1:] * changes[:-1]) / max(np.sum(follows[1:] * follows[:-1]), 1)
        return scales, float(np.clip(1 + 2 * products, -0.5, 0.97))

    @cached_property
    def columns(self) -> Array:
        """The intercept and the units' own regressors, in place of the draws."""
        return np.concatenate([self.present, self.spread(self.own_columns)], axis=1)

    @cached_property
    def previous(self) -> tuple[Array, Array]:
        """For each cell, the unit's last observed period, and the steps to it (0 if none)."""
        periods = np.arange(self.length)[:, None, None]
        latest = np.maximum.accumulate(np.where(self.present > 0, periods, -1), axis=0)
        before = np.concatenate([np.full_like(latest[:1], -1), latest[:-1]])
        return np.maximum(before, 0), np.where(before >= 0, periods - before, 0)

    @cached_property
    def own_basis(self) -> Array:
        """`columns`, orthonormal within each unit."""
        return orthonormal(self.columns)

    @cached_property
    def freedom(self) -> Array:
        """Each unit's residual degrees of freedom."""
        return self.layout.counts - np.rint(np.einsum("tkn,tkn->n", *[self.own_basis] * 2))

    def last_seen(self, series: Array) -> Array:
        """Give each cell the unit's last observed value before it."""
        result = np.empty_like(series)
        result[0] = 0.0
        result[1:] = series[:-1]
        period, unit, source = self._after_gaps
        result[period, :, unit] = series[source, :, unit]
        return result

    def ar_weights(self, rho: float) -> tuple[Array, Array]:
        """Give each cell an AR(1)'s weight on the last value seen, and its innovation's scale."""
        steps = self.previous[1][..., :1] if self.is_full else self.previous[1]
        # Across a gap of d periods an AR(1) keeps rho^d, and gathers d innovations.
        powers = rho ** np.arange(self.length)
        powers[0] = 0.0
        gain = np.sqrt((1 - rho**2) / (1 - powers**2))[steps]
        return powers[steps], gain if self.is_full else gain * self.present

    def innovations(self, series: Array, rho: float) -> Array:
        """Filter an AR(1) out of series, keeping each unit's first period."""
        carried, gain = self.ar_weights(rho)
        return (series - carried * self.last_seen(series)) * gain

    @cached_property
    def _after_gaps(self) -> tuple[Array, Array, Array]:
        source, steps = (values[:, 0] for values in self.previous)
        period, unit = np.nonzero((steps > 1) & (self.present[:, 0] > 0))
        return period, unit, source[period, unit]

    @cached_property
    def lag_counts(self) -> Array:
        """The pairs of a unit's observations at each distance, over all units."""
        return np.rint(lag_sums(self.present)[:, 0])
