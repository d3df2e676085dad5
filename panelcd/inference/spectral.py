"""
Errors that are correlated across units and persistent, both in any pattern.

The variance is the delete-one-unit jackknife's, plus what pairs of different units add. The
method is ours: see "Spectral standard errors" in the manual.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy import signal

from panelcd._typing import Array
from panelcd.checks.concerns import Cause, Concern
from panelcd.display.wording import count, listing
from panelcd.errors import PanelDataError
from panelcd.estimators.influence import Influence
from panelcd.inference.covariance import Covariance, effective_count
from panelcd.inference.neighbours import high_band, lowest_band
from panelcd.inference.waves import Waves, autocorrelation, bands, cosines

# The spectrum misses crises. The jackknife sees them, but unequal slopes too, so it may raise
# the part between units by at most this factor.
_MOST_SCALING = 2.0
# The scorecard starts at these sizes. Its unit-specific regressors may take some of the periods.
_FEWEST_PERIODS, _FEWEST_PERIODS_LEFT, _FEWEST_UNITS_SCORED = 10, 6, 10
_FEWEST_EFFECTIVE_UNITS = 5
# The waves are held on a full grid of units by periods, which a nearly empty panel may not fill.
_MOST_EMPTY_CELLS = 50_000_000


@dataclass(frozen=True, eq=False)
class Spread:
    """
    One estimate's variance.

    Attributes
    ----------
    variance, independent : float
        In all, and if the units were independent.
    df : float
    scores : ndarray
        Values that are about linear in the weights, from which two estimates' correlation follows.
    """

    variance: float
    independent: float
    df: float
    scores: Array


def _between_units_by_period(weights: Array, resid: Array) -> float:
    """Cluster by period, on the weights' shocks and the residuals that each of them meets later."""
    rho = autocorrelation(weights)
    shocks = signal.lfilter([1.0, -rho], [1.0], weights)
    scores = shocks * signal.lfilter([1.0], [1.0, -rho], resid[:, ::-1])[:, ::-1]
    return float(np.sum(scores.sum(axis=0) ** 2) - np.vdot(scores, scores))


def _dynamic_spread(
    influence: Influence, weights: Array, deleted: Array, units: float, one_decides: bool
) -> Spread:
    """
    Cluster by period, since a dynamic model's errors are news.

    Each unit's weights then hold its earlier errors, which other frequencies would take for
    dependence.
    """
    layout, scores = influence.layout, weights * influence.layout.demean(influence.resid)
    by_period, own = layout.period_sum(scores), float(scores @ scores)
    by_period -= by_period.mean()
    independent = max(float(deleted @ deleted), own * one_decides, 1e-300)
    between = max(float(by_period @ by_period) / (1 - 1 / layout.n_periods) - own, 0.0)
    periods = float(effective_count(layout.period_sum(scores**2)))
    share = between / (independent + between)
    df = min(1 + 1 / (1 / units + share / min(periods, layout.n_periods / 3)), units)
    return Spread(independent + between, independent, df, np.concatenate([deleted, by_period]))


def _spread(influence: Influence, waves: Waves, weights: Array) -> Spread:
    layout, leverage = influence.layout, influence.leverage(weights)
    n_units = np.count_nonzero(leverage)
    deleted = layout.dot(weights, influence.resid) / np.maximum(1 - leverage, 1e-6)
    deleted *= np.sqrt(1 - 1 / n_units)
    units = max(min(n_units - 1.0, float(effective_count(influence.unit_sizes(weights)))), 1.0)
    if influence.is_dynamic:
        return _dynamic_spread(influence, weights, deleted, units, leverage.max() > 0.5)
    table = layout.wide(weights)
    a, (low, *higher) = cosines(table), bands(layout.n_periods)
    left = waves.left_by_fit(weights, a[:, low])
    parts = [lowest_band(a[:, low], waves.resid[:, low], left, layout.n_periods)]
    parts += [high_band(a[:, band], waves.resid[:, band]) for band in higher]
    everyone, own, noise = np.array([(p.everyone, p.own, p.noise) for p in parts]).T
    alone = own.sum() * waves.own_gaps
    # A unit that decides the estimate has no residual left to show for it.
    independent = max(deleted @ deleted, alone * (leverage.max() > 0.5), 1e-300)
    scaling = np.clip(independent / max(alone, 1e-300), 1.0, _MOST_SCALING)
    between = scaling * waves.shared_gaps * max(everyone.sum() - own.sum(), 0.0)

    # Satterthwaite's rule. The one added makes it fit the variance of a logarithm. With the
    # jackknife as a floor, only half of the noise in the units' own part comes through.
    share = min((between + scaling * alone / 2**0.5) / (independent + between), 1.0)
    shares = everyone / max(everyone.sum(), 1e-300)
    df = min(1 + 1 / (1 / units + share**2 * (shares**2 @ noise) / 2), units)
    between = max(between, _between_units_by_period(table, waves.table))
    scores = np.concatenate([deleted, *(part.scores for part in parts)])
    return Spread(independent + between, independent, df, scores)


@dataclass(frozen=True, eq=False)
class SpectralErrors:
    """Each estimate's variance, found from its own weights when it is first asked for."""

    influence: Influence
    _terms: dict[int, Spread] = field(default_factory=dict)

    @cached_property
    def _waves(self) -> Waves:
        return Waves.of(self.influence)

    def _of_weights(self, weights: Array) -> Spread:
        if not weights.any():
            return Spread(np.nan, np.nan, np.nan, np.empty(0))
        return _spread(self.influence, self._waves, weights)

    def of_term(self, term: int) -> Spread:
        """Find one term's variance."""
        if term not in self._terms:
            self._terms[term] = self._of_weights(self.influence.weights[term])
        return self._terms[term]

    def _along(self, contrast: Array) -> Spread:
        return self._of_weights(contrast @ self.influence.weights)

    @property
    def variances(self) -> Array:
        """Each term's variance."""
        return np.array([self.of_term(j).variance for j in range(len(self.influence.weights))])

    def df(self, contrasts: Array) -> Array:
        """Find the degrees of freedom of each row's combination of terms."""
        used = [np.flatnonzero(row) for row in contrasts]
        spreads = (
            self.of_term(int(terms[0])) if len(terms) == 1 else self._along(row)
            for terms, row in zip(used, contrasts, strict=True)
        )
        return np.array([spread.df for spread in spreads])

    @cached_property
    def cov(self) -> Array:
        """
        The variances, with correlations that suit the combinations which vary least.

        Those of a regressor and its lag can have quite another inflation than either term. So
        the variance is found afresh along each principal axis of a first guess.
        """
        errors, known = np.sqrt(self.variances), np.flatnonzero(self.influence.identified)
        cov = np.outer(errors, errors)
        if len(known) < 2:
            return cov
        scores = np.array([self.of_term(int(term)).scores for term in known])
        axes = np.linalg.eigh(_correlations(scores @ scores.T))[1]
        weights = self.influence.weights[known] / errors[known, None]
        along = np.nan_to_num([self._of_weights(axis @ weights).variance for axis in axes.T])
        cov[np.ix_(known, known)] *= _correlations(axes * along @ axes.T)
        return cov


def _correlations(cov: Array) -> Array:
    scales = np.sqrt(np.maximum(np.diag(cov), 1e-300))
    correlations = cov / scales / scales[:, None]
    np.fill_diagonal(correlations, 1.0)
    return correlations


def estimate(influence: Influence) -> SpectralErrors:
    """Prepare the standard errors, or refuse a panel whose grid would not fit in memory."""
    layout = influence.layout
    if layout.is_sparse and layout.n_units * layout.n_periods > _MOST_EMPTY_CELLS:
        raise PanelDataError(
            f"Spectral standard errors need a grid of all {layout.n_units:,} units by "
            f"{layout.n_periods:,} periods, and for a panel this empty the limit is "
            f"{_MOST_EMPTY_CELLS:,} cells. Use longer periods, or a subset of the units."
        )
    return SpectralErrors(influence)


def _few_periods(influence: Influence, sizes: Array) -> Concern | None:
    layout, own = influence.layout, influence.own
    length = round(float(np.min(sizes @ layout.counts / sizes.sum(axis=1))))
    left = length - 1 - (0 if own is None else len(own))
    if layout.n_periods < _FEWEST_PERIODS:
        found = f"T = {layout.n_periods} is under {_FEWEST_PERIODS}"
    elif left < _FEWEST_PERIODS_LEFT:
        found = f"a typical unit has {count(max(left, 0), 'period')} left after its own fit"
    else:
        return None
    detail = f"{found}, too few to measure how the units move together, so the spectral intervals"
    return Concern(Cause.FEW_PERIODS, f"{detail} may be too narrow")


def _few_units(influence: Influence, slopes: Mapping[int, Any], sizes: Array) -> Concern | None:
    n_units, effective = influence.layout.n_units, effective_count(sizes)
    few = [term for term, n in zip(slopes, effective, strict=True) if n < _FEWEST_EFFECTIVE_UNITS]
    if few:
        found = (
            f"for {listing([slopes[term] for term in few], 3)} an estimate rests on about "
            f"{count(round(float(effective.min())), 'unit')}"
        )
        if influence.indicators[few].all():
            found += ", as when few are treated"
    elif n_units < _FEWEST_UNITS_SCORED:
        found = f"N = {n_units} is under {_FEWEST_UNITS_SCORED}"
    else:
        return None
    return Concern(Cause.FEW_UNITS, f"{found}, so its spectral interval is rough")


def concerns(influence: Influence, slopes: Mapping[int, Any]) -> list[Concern]:
    """Check that enough periods and units stand behind the terms, given by position."""
    identified = influence.identified
    slopes = {term: name for term, name in slopes.items() if identified[term]}
    if not slopes:
        return []
    sizes = influence.unit_sizes(influence.weights[list(slopes)])
    found = (_few_periods(influence, sizes), _few_units(influence, slopes, sizes))
    return [concern for concern in found if concern]


def check(influence: Influence, slopes: Mapping[int, Any]) -> list[str]:
    """Give the concerns, and a note on estimates that come from the units' levels."""
    layout, notes = influence.layout, list[str](concerns(influence, slopes))
    weights = influence.weights[list(slopes)]
    in_means = layout.sum(weights) ** 2 @ (1 / layout.counts) > np.sum(weights**2, axis=1) / 2
    if names := [name for name, between in zip(slopes.values(), in_means, strict=True) if between]:
        notes.append(
            f"The estimate of {listing(names, 3)} comes mostly from differences between the units' "
            "means. Time cannot show links between permanent levels, so its interval assumes none."
        )
    return notes


COVARIANCE = Covariance(
    "spectral",
    "spectral",
    estimate,
    check,
    needs_order="A spectral standard error",
    any_estimator=True,
)
