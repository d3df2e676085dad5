"""How many common factors a panel has, by the published criteria and after prewhitening."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from panelcd._typing import Array
from panelcd.data.layout import Layout
from panelcd.estimators.components import ROUGHLY, Components, GapPattern, leverage
from panelcd.estimators.orthogonal import factorize
from panelcd.estimators.projections import UnitProjection
from panelcd.estimators.residuals import reciprocal

CRITERIA = ("IC2", "ER", "GR", "Onatski")
_MOST_FACTORS = 8
FEWEST_DIMENSIONS = 3
# Onatski's regression takes so many eigenvalues after the last candidate.
EDGE = 5
# A period's size is that of what so many components leave.
_LEADING = 3
_RHO_BOUNDS, _LEAST_LEFT = (-0.5, 0.98), 0.02
# Without a fit, the changes of white noise and of random walks differ by 0.5 in autocorrelation.
_LEAST_CONTRAST = 0.1


@dataclass(frozen=True)
class Dimensions:
    """A table's N and T. With gaps, they are the mean units a period and periods a unit."""

    n_units: float
    n_periods: float

    @classmethod
    def of(cls, layout: Layout, by_period: float = 0, by_unit: float = 0) -> Dimensions:
        """Take off the parameters that were fitted for each period, and for each unit."""
        rows = layout.n_rows
        return cls(rows / layout.n_periods - by_period, rows / layout.n_units - by_unit)

    def __str__(self) -> str:
        n, t = (round(max(one, 0)) for one in (self.n_units, self.n_periods))
        return f"N = {n:,} and T = {t:,} net of the fit"

    @property
    def shorter(self) -> int:
        """The smaller of the two."""
        return round(min(self.n_units, self.n_periods))

    @property
    def usual_most(self) -> int:
        """The largest count to offer by default. The last eigenvalues' ratios are erratic."""
        return int(np.clip(self.shorter // 3, 1, _MOST_FACTORS))


def _floored(values: Array) -> Array:
    return np.maximum(np.sort(values)[::-1], 1e-12 * values.max())


def _eigenvalue_ratio(values: Array, shorter: int, most: int) -> int:
    """Maximise ER(k) = mu_k / mu_(k+1), with mu_0 = V(0) / ln m so that zero can win."""
    mu = np.r_[values.sum() / np.log(shorter), _floored(values)[: most + 1]]
    return int(np.argmax(mu[:-1] / mu[1:]))


def _edge_distribution(mu: Array, most: int) -> int | None:
    """Take the last k whose gap mu_k - mu_(k+1) is twice the slope of the eigenvalues after it."""
    count = most
    if count < 1:
        return None
    gaps = -np.diff(mu[: most + 1])
    for _ in range(most + 1):
        places = np.arange(count, count + EDGE)
        slope = abs(np.polyfit(places ** (2 / 3), mu[places], 1)[0])
        found = int(np.flatnonzero(np.r_[True, gaps >= max(2 * slope, 1e-9 * mu[0])])[-1])
        if found == count:
            break
        count = found
    return count


def criteria(values: Array, size: Dimensions, most: int) -> dict[str, int | None]:
    """
    Count the factors from the eigenvalues mu_k, with V(k) the sum of those after the k-th.

    IC2(k) = ln V(k) + k (N + T) / (NT) ln m is minimised (Bai and Ng 2002), with m = min(N, T).
    GR(k) = ln(1 + mu_k / V(k)) / ln(1 + mu_(k+1) / V(k+1)) and ER are maximised (Ahn and
    Horenstein 2013). Onatski's (2010) is None where there are too few eigenvalues.
    """
    mu, log_m = _floored(values), np.log(size.shorter)
    left = np.cumsum(mu[::-1])[::-1][: most + 2]
    penalty = (1 / size.n_units + 1 / size.n_periods) * log_m
    growth = np.log1p(np.r_[left[0] / log_m, mu[: most + 1]] / left)
    counts = (
        int(np.argmin(np.log(left[:-1]) + penalty * np.arange(most + 1))),
        _eigenvalue_ratio(values, size.shorter, most),
        int(np.argmax(growth[:-1] / growth[1:])),
        _edge_distribution(mu, min(most, size.shorter - EDGE)),
    )
    return dict(zip(CRITERIA, counts, strict=True))


def agreed(counts: dict[str, int | None]) -> int:
    """
    Combine the criteria into the count that we use.

    GR misses a small factor beside a large one, so it is raised to what the other two both find.
    """
    growth_ratio = counts["GR"] or 0
    return max(growth_ratio, min(counts["Onatski"] or 0, counts["IC2"] or 0))


def _standardised(layout: Layout, values: Array) -> tuple[Array, Array]:
    scales = np.sqrt(layout.dot(values, values) / layout.counts)
    return values * layout.spread(reciprocal(scales)), scales


def _fit_by_unit(layout: Layout, columns: Array, constant: bool = False) -> UnitProjection:
    return UnitProjection(layout, factorize(layout, list(columns), constant)[0], constant)


def _follows(layout: Layout) -> Array:
    """Mark the rows that come one period after the row before, in the same unit."""
    follows = np.diff(layout.clock[layout.period], prepend=0) == layout.step
    follows[layout.bounds[:-1]] = False
    return follows


def _chance_autocorrelations(fit: UnitProjection, follows: Array) -> tuple[float, float]:
    """
    Give the lag-one product over the squares of changes that `fit` has been taken from.

    The first is for white noise, whose changes have the covariance 2 (I - S), and the second for
    random walks, with I. S averages a row's neighbours, and Q is each unit's orthonormal basis.
    """
    layout, q = fit.layout, fit.basis * follows
    sq = (np.roll(q, 1, axis=1) + np.roll(q, -1, axis=1)) * follows / 2
    n_left = follows.sum() - np.sum(q**2)
    n_pairs = np.count_nonzero(follows[1:] & follows[:-1])
    qsq = np.vdot(q, sq)
    squares_of_qsq = sum(np.sum(layout.sum(sq * row) ** 2) for row in q)
    shifted_twice = n_pairs / 2 - 2 * np.sum(sq**2) + squares_of_qsq
    return -(qsq + shifted_twice) / max(n_left + qsq, 1.0), -qsq / max(n_left, 1.0)


def lag_one_slope(values: Array, follows: Array) -> float:
    """Regress values on those of the row before. `follows` marks the later rows that count."""
    before = values[:-1] * follows
    return float(values[1:] @ before / (before @ before + 1e-300))


def persistence(layout: Layout, values: Array, own: Array | tuple[()] = ()) -> float:
    """
    Estimate one AR coefficient, as the larger of two estimates that each err low.

    Least squares does so near a unit root. That from the changes, whose autocorrelation is
    (rho - 1) / 2 unless regressors are fitted to them, does so beside a factor that is less
    persistent than the errors.
    """
    follows = _follows(layout)
    if not follows.any():
        return 0.0
    values = _standardised(layout, values)[0]
    past = np.roll(values, 1) * follows
    rho = lag_one_slope(values, follows[1:])
    rho += (1 + rho) * layout.n_units / layout.n_rows
    own_changes = np.diff(np.reshape(own, (-1, layout.n_rows)), prepend=0.0) * follows
    fit = _fit_by_unit(layout, own_changes)
    changes = fit.residuals(_standardised(layout, values * follows - past)[0])
    found = changes[1:] @ changes[:-1] / max(changes @ changes, 1e-300)
    if_white, if_walk = _chance_autocorrelations(fit, follows)
    if_white *= 1 - layout.n_units / follows.sum()  # standardising the changes shrinks it
    can_tell = if_walk - if_white > _LEAST_CONTRAST
    from_changes = (found - if_white) / (if_walk - if_white) if can_tell else rho
    return float(np.clip(max(rho, from_changes), *_RHO_BOUNDS))


def filtered(layout: Layout, series: Array, rho: float) -> Array:
    """Filter an AR(1) out of some series by rows, and keep the first row of each run."""
    innovations = series - rho * np.roll(series, 1, axis=-1)
    return np.where(_follows(layout), innovations, series * (1 - rho**2) ** 0.5)


def _period_sizes(layout: Layout, found: Components, fit: UnitProjection) -> Array:
    """Measure what the components and the fit leave of each period, over one less its leverage."""
    by_fit = layout.period_sum(np.sum(fit.basis**2, axis=0)) / layout.period_counts
    sizes = np.sqrt(np.einsum("nt,nt->t", found.rest, found.rest) / layout.period_counts)
    sizes /= (1 - leverage(found.factors)).clip(_LEAST_LEFT) * (1 - by_fit).clip(_LEAST_LEFT)
    # The components fit a period with hardly more units than them, whatever its size.
    is_known = (layout.period_counts > 2 * found.factors.shape[1]) & (sizes > 1e-6)
    return np.where(is_known, sizes, np.median(sizes[is_known]) if is_known.any() else 1.0)


@dataclass(frozen=True, eq=False)
class Prewhitened:
    """A table after one AR(1) filter, with periods divided by `sizes` and units by `scales`."""

    table: Array
    rho: float
    sizes: Array
    scales: Array

    def counts(self, pattern: GapPattern, size: Dimensions, most: int) -> dict[str, int | None]:
        """Apply the criteria."""
        fitted = min(most + EDGE, size.shorter - 1)
        return criteria(GapPattern(pattern.present).one_by_one(self.table, fitted)[0], size, most)

    def usual_counts(
        self, pattern: GapPattern, size: Dimensions
    ) -> tuple[int, dict[str, int | None]]:
        """
        Apply them up to the usual limit, or a wider one if the factors fill that. Give the limit.

        With more factors than are offered, only IC2 is sure to reach the limit.
        """
        most = size.usual_most
        counts = self.counts(pattern, size, most)
        share = 2 if agreed(counts) == most else 3
        wider = min(2 * most, size.shorter // share)
        if wider > most and most in (agreed(counts), counts["IC2"]):
            again = self.counts(pattern, size, wider)
            if agreed(again) >= most or agreed(counts) == most:
                return wider, again
        return most, counts


def prewhitened(
    layout: Layout,
    values: Array,
    own: Array,
    size: Dimensions,
    is_ordered: bool,
    n_leading: int = _LEADING,
) -> Prewhitened:
    """
    Take out the persistence and the volatile periods that the criteria mistake for factors.

    One filter for all units keeps the number of factors. The units' `own` regressors are fitted
    again after it, or the errors in their coefficients would pass for loadings.
    """
    values, scales = _standardised(layout, values)
    rho = persistence(layout, values, own) if is_ordered else 0.0
    series = filtered(layout, np.vstack([values, own]), rho)
    fit = _fit_by_unit(layout, series[1:], constant=True)
    innovations, by_filter = _standardised(layout, fit.residuals(series[0]))
    columns = np.vstack([np.ones(layout.n_rows), series[1:]])
    pattern, sizes, values = GapPattern.of(layout), np.ones(layout.n_periods), innovations
    # Without the first round, a volatile period would be a component, and leave nothing to measure.
    for number in (0, min(n_leading, size.usual_most)):
        sizes = sizes * _period_sizes(
            layout, pattern.leading(layout.wide(values), number, ROUGHLY), fit
        )
        by_row = sizes[layout.period]
        fit = _fit_by_unit(layout, columns / by_row)
        values, by_sizes = _standardised(layout, fit.residuals(innovations / by_row))
    return Prewhitened(layout.wide(values), rho, sizes, scales * by_filter * by_sizes)
