"""Measure the features of a panel that decide which tests hold on it."""

from __future__ import annotations

import statistics
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from panelcd._typing import Array
from panelcd.correlation.moments import ResidualMakers
from panelcd.correlation.pairs import Pairs
from panelcd.correlation.selection import Selection
from panelcd.correlation.series import UnitSeries
from panelcd.data.layout import Layout
from panelcd.estimators.base import ResidualData
from panelcd.parallel import SERIAL

# The chance that one check speaks up on a well-behaved panel.
FALSE_ALARM = 0.002
_LAGS_CHECKED = 3


@dataclass(frozen=True)
class Autocorrelation:
    """
    The units' mean autocorrelation, beyond what fitting the model induces.

    Attributes
    ----------
    lag : int
        The lag at which it is strongest; zero if none is significant.
    value : float
        Its size there.
    inflation : float
        The factor by which it raises the variance of a correlation.
    """

    lag: int = 0
    value: float = 0.0
    inflation: float = 1.0


def lag_products(layout: Layout, series: Array, lag: int) -> tuple[Array, Array]:
    """
    Multiply each row by the same unit's row `lag` periods before.

    `series` may hold several series, whose products are added. Returns the sum and the
    number of products by period.
    """
    follows = layout.earlier_periods(lag)
    sums = np.zeros(layout.n_periods)
    if layout.is_balanced:
        aligned = follows[lag:] == np.arange(layout.n_periods - lag)
        table = series.reshape(-1, layout.n_periods)
        sums[lag:] = np.einsum("it,it->t", table[:, lag:], table[:, :-lag]) * aligned
        return sums, np.concatenate([np.zeros(lag), aligned * layout.n_units])
    later = layout.period[lag:]
    aligned = (follows[later] == layout.period[:-lag]) & (layout.unit[lag:] == layout.unit[:-lag])
    products = np.einsum("kr,kr->r", series[:, lag:], series[:, :-lag]) * aligned
    return np.bincount(later, products, len(sums)), np.bincount(later, aligned, len(sums))


class Features:
    """What one set of residuals shows of the tests' assumptions, each measured on first use."""

    def __init__(self, data: ResidualData, series: UnitSeries, norms: Array) -> None:
        self.data = data
        self.series = series
        self.norms = norms
        self.layout = series.layout

    @cached_property
    def _in_sequence(self) -> Layout:
        """The layout, with its gaps closed if most periods follow one and would go unchecked."""
        layout = self.layout
        if 2 * np.count_nonzero(np.diff(layout.clock) == layout.step) >= layout.n_periods - 1:
            return layout
        return replace(layout, clock=np.arange(layout.n_periods), step=1)

    @cached_property
    def _freedom(self) -> Array:
        """Residual degrees of freedom of each unit."""
        own = self.data.unit_projection
        fitted = own.ranks if own is not None and own.centred else 1.0
        return np.maximum(self.layout.counts - fitted, 1.0)

    @cached_property
    def _equal_freedom(self) -> bool:
        return bool(np.ptp(self._freedom) == 0)

    @cached_property
    def _leverage_series(self) -> Array:
        """Series whose products give the part of E v_t v_s that the fit removes."""
        layout, own = self.layout, self.data.unit_projection
        slopes = own.basis if own is not None and own.centred else np.empty((0, layout.n_rows))
        if layout.is_balanced and self._equal_freedom:
            return slopes
        constant = layout.spread(layout.counts**-0.5)
        return np.vstack([constant, slopes]) * layout.spread(self._freedom**-0.5)

    def _removed(self, lag: int, counts: Array) -> Array:
        """Sum, by period, the covariance at a lag that the fit takes out of white noise."""
        layout, series = self.layout, self._leverage_series
        if lag:
            sums = lag_products(self._in_sequence, series, lag)[0]
        else:
            sums = sum((layout.period_dot(row, row) for row in series), np.zeros(layout.n_periods))
        if layout.is_balanced and self._equal_freedom:
            return (sums + counts / layout.n_periods) / self._freedom[0]
        return sums

    def autocorrelation_at(self, lag: int, false_alarm: float) -> float:
        """Estimate the autocorrelation at one lag; zero unless it is significant."""
        layout = self.layout
        if lag >= layout.n_periods:
            return 0.0
        products, counts = lag_products(self._in_sequence, self.series.values[None], lag)
        seen = counts > 0
        if seen.sum() < 2:
            return 0.0
        removed = self._removed(lag, counts)
        excess = (products + removed)[seen]
        if self.data.lagged_response:
            # A lagged response absorbs the bias in part: anything from none to all is normal.
            share = np.clip(-products.sum() / max(removed.sum(), 1e-300), 0.0, 1.0)
            excess = (products + share * removed)[seen]
        counts = counts[seen]
        total, per_row = excess.sum(), layout.n_units / layout.n_rows
        value = total / (counts.sum() * per_row)
        tail = false_alarm / 2
        if abs(total) < -special.ndtri(tail) * per_row * np.sqrt(counts.sum()):
            return 0.0
        # A common factor moves all units' autocorrelations together. Variation across
        # periods allows for that, where there are enough periods to measure it.
        spread = np.sqrt(
            np.sum((excess - total * counts / counts.sum()) ** 2) / (1 - 1 / len(counts))
        )
        clear = abs(total) > -special.stdtrit(len(counts) - 1, min(5 * tail, 0.25)) * spread
        return float(value) if clear or abs(value) > 0.25 or len(counts) < 5 else 0.0

    @cached_property
    def autocorrelation(self) -> Autocorrelation:
        """Serial correlation at the first lags and the seasonal one."""
        step, length = self.data.panel.step, int(self.layout.counts.max())
        if step.unordered or length < 4:
            return Autocorrelation()
        # A filter leaves nothing at its own lags, so the check must look beyond them.
        last = max(
            min(_LAGS_CHECKED, length // 4),
            self.data.filter_order + 2 * bool(self.data.filter_order),
        )
        lags = list(range(1, min(last, length - 2) + 1))
        if step.season and length >= 3 * step.season > 3 * last:
            lags.append(step.season)
        values = np.array([self.autocorrelation_at(lag, FALSE_ALARM / len(lags)) for lag in lags])
        if not values.any():
            return Autocorrelation()
        strongest = int(np.abs(values).argmax())
        return Autocorrelation(lags[strongest], values[strongest], 1 + 2 * float(values @ values))

    @cached_property
    def volatility_inflation(self) -> float:
        """The factor by which shared changes in variance raise a correlation's variance."""
        layout, values = self.layout, self.series.values
        counts = layout.period_counts
        seen = counts >= 2
        if seen.sum() < 4:
            return 1.0
        equal = self._equal_freedom
        expected = (
            counts / self._freedom[0]
            if equal
            else layout.period_sum(layout.spread(1 / self._freedom))
        )
        expected = expected - self._removed(0, counts)
        seen &= expected > 1e-8
        # The spread around the period's mean leaves out most of a common factor.
        spread = layout.period_dot(values, values) - layout.period_sum(values) ** 2 / counts
        weights = counts[seen] - 1.0
        variance = spread[seen] / (expected[seen] * weights / counts[seen])
        if len(variance) < 4 or (typical := statistics.median(variance.tolist())) < 1e-12:
            return 1.0
        outlying = variance > 8 * typical
        variance /= variance @ weights / weights.sum()
        noise = 2 / weights
        ordered = not self.data.panel.step.unordered
        spike = (outlying & (variance > 1 + 25 * np.sqrt(noise))).any()
        if not (spike or (ordered and _has_break(variance, weights))):
            return 1.0
        return 1 + max(
            float(
                np.average((variance - 1) ** 2 - noise * variance**2 / (1 + noise), weights=weights)
            ),
            0.0,
        )

    @cached_property
    def time_effects(self) -> bool:
        """Whether period means were removed, known from the model or seen in the residuals."""
        if self.data.time_effects:
            return True
        layout, raw = self.layout, self.data.values
        total = float(np.einsum("n,n->", self.norms, self.norms))
        # Under independence, either ratio has mean one.
        if np.sum(layout.period_sum(raw) ** 2) / total < 1e-6 and layout.n_periods > 2:
            return True
        if layout.n_units < 5:
            return False
        if layout.is_balanced:
            sums = np.einsum("n,nt->t", self.norms, self.series.matrix)
        else:
            sums = layout.period_sum(self.series.values * layout.spread(self.norms))
        ratio = float(sums @ sums) / total
        df = (layout.n_periods - 1) / self.autocorrelation.inflation
        return ratio < min(0.3, special.chdtri(df, 1 - FALSE_ALARM / 10) / df)

    @cached_property
    def induced_squares(self) -> tuple[float, float]:
        """
        The mean squared correlation that removing period means gives independent errors.

        The second value is the part of it that a bootstrap from the residuals misses,
        because the large units' errors have leaked into the small units' residuals.
        """
        n = self.layout.n_units
        if n < 3 or self.data.slopes == "unit":  # CCE fits each unit's own exposure
            return 1 / (n - 1) ** 2, 0.0
        variances = self.norms**2 / self.layout.counts
        variances /= variances.mean()
        own = np.maximum(variances - 1 / (n - 1), 0.0) / (1 - 2 / n)
        induced = _mean_square_after_demeaning(own)
        return induced, max(induced - _mean_square_after_demeaning(variances), 0.0)

    @cached_property
    def residual_makers(self) -> ResidualMakers | None:
        """The units' residual-makers, where they are known exactly."""
        own = self.data.unit_projection
        if own is None or not own.centred or not self.layout.is_balanced:
            return None
        return ResidualMakers(self.layout.grid(own.basis).transpose(1, 0, 2))

    @cached_property
    def shared_regressor_inflation(self) -> float:
        """The factor by which regressors that units share, such as a trend, raise E r^2."""
        layout, own = self.layout, self.data.unit_projection
        if own is None or not own.centred or not len(own.basis):
            return self.data.hidden_inflation
        if self.residual_makers is not None:
            pairs = Pairs(self.series, Selection.everything(layout.n_units))
            mean = self.residual_makers.expected_squares(pairs, SERIAL) / pairs.selection.size
            return mean * (layout.n_periods - 1)
        # Unbalanced: count the shared directions by how much of each survives averaging.
        shared = sum(float(np.sum(layout.period_sum(row) ** 2)) for row in own.basis)
        shared = max(shared - len(own.basis) * layout.n_units, 0.0) / (
            layout.n_units * (layout.n_units - 1)
        )
        shared = min(shared * layout.n_periods * layout.n_units / layout.n_rows, len(own.basis))
        length = layout.n_rows / layout.n_units - 1
        return length / max(length - shared, 1.0)


def _mean_square_after_demeaning(variances: Array) -> float:
    """Average r_ij^2 of independent series with these variances, once their mean is removed."""
    n = len(variances)
    of_mean = variances.sum() / n**2
    # The covariance of a pair is the sum of its two halves.
    halves, precision = of_mean / 2 - variances / n, 1 / (variances * (1 - 2 / n) + of_mean)
    ordered = 2 * (halves**2 @ precision) * precision.sum() + 2 * (halves @ precision) ** 2
    return float(ordered - 4 * np.sum((halves * precision) ** 2)) / (n * (n - 1))


def _has_break(variance: Array, weights: Array) -> bool:
    """Tell whether the variance differs before and after some period."""
    steps = np.diff(variance) ** 2 / (1 / weights[1:] + 1 / weights[:-1])
    # Period-to-period noise, which fat tails and common factors raise; the largest
    # step may be the break itself.
    noise = max(2.0, (steps.sum() - steps.max()) / (len(steps) - 1))
    before = np.cumsum(weights)[:-1]
    drift = np.cumsum(weights * (variance - 1))[:-1]
    z = np.abs(drift) / np.sqrt(noise * before * (1 - before / weights.sum()))
    inside = (before >= 0.15 * weights.sum()) & (before <= 0.85 * weights.sum())
    return bool(z[inside].max(initial=0.0) > 3.9 + 8 / len(variance))
