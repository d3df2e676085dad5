"""
Our own covariance, for cross-sectional dependence and persistence, both in any pattern.

The variance is the delete-one-unit jackknife's, plus what pairs of different units add. w is
an estimate's influence. See "Spectral standard errors" in the manual.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import signal

from panelcd._typing import Array
from panelcd.checks.concerns import Cause
from panelcd.data.layout import Layout
from panelcd.estimators.influence import Effects, Influence
from panelcd.inference.covariance import (
    EVENT_DATES,
    Covariance,
    TermConcern,
    Unavailable,
    Wald,
    covariance_type,
    effective_count,
    in_few_periods,
    singular,
)
from panelcd.inference.persistence import has_overlapping_errors, near_unit_root
from panelcd.inference.reference import Reference, StudentT
from panelcd.inference.spectral.bands import high_band, lowest_band
from panelcd.inference.spectral.cosines import (
    Cosines,
    autocorrelation,
    cosine_coefficients,
    frequency_bands,
)

# The spectrum misses crises. The jackknife sees them, but unequal slopes too, so it may raise
# the part between units by at most this factor.
_MOST_SCALING = 2.0
# The scorecard starts at this T, of which gaps may leave a unit fewer.
_FEWEST_PERIODS, _FEWEST_IN_A_UNIT = 10, 7
# The coefficients need a full grid of units by periods, however empty the panel is.
_MOST_EMPTY_CELLS = 50_000_000


@dataclass(frozen=True, eq=False)
class Variance:
    """
    One estimate's variance.

    Attributes
    ----------
    variance, independent : float
        In all, and if the units were independent.
    df : float
    scores : ndarray
        About linear in the influence, so that two estimates' correlation follows from them.
    """

    variance: float
    independent: float
    df: float
    scores: Array


def _between_units_by_period(w: Array, resid: Array) -> float:
    """Cluster by period, on the influence's innovations and the residuals that they meet later."""
    rho = autocorrelation(w)
    innovations = w.copy()
    innovations[:, 1:] -= rho * w[:, :-1]
    scores = innovations * signal.lfilter([1.0], [1.0, -rho], resid[:, ::-1])[:, ::-1]
    return float(np.sum(scores.sum(axis=0) ** 2) - np.vdot(scores, scores))


def _dynamic_variance(
    influence: Influence, w: Array, deleted: Array, units: float, one_decides: bool
) -> Variance:
    """
    Cluster by period, as suits a dynamic model whose errors are serially uncorrelated.

    Each unit's influence then holds its earlier errors, which other frequencies would take for
    dependence.
    """
    layout, scores = influence.layout, w * influence.layout.demean(influence.resid)
    by_period, own = layout.period_sum(scores), float(scores @ scores)
    by_period -= by_period.mean()
    independent = max(float(deleted @ deleted), own * one_decides, 1e-300)
    between = max(float(by_period @ by_period) / (1 - 1 / layout.n_periods) - own, 0.0)
    periods = float(effective_count(layout.period_sum(scores**2)))
    share = between / (independent + between)
    df = min(1 + 1 / (1 / units + share / min(periods, layout.n_periods / 3)), units)
    return Variance(independent + between, independent, df, np.concatenate([deleted, by_period]))


def _static_variance(
    fit: Cosines, w: Array, deleted: Array, units: float, one_decides: bool
) -> Variance:
    """Add up the bands of frequencies."""
    layout, table = fit.layout, fit.layout.wide(w)
    a, (low, *higher) = cosine_coefficients(table), frequency_bands(layout.n_periods)
    left = fit.left_by_fit(w, a[:, low])
    parts = [lowest_band(a[:, low], fit.resid[:, low], left, layout.n_periods)]
    parts += [high_band(a[:, band], fit.resid[:, band]) for band in higher]
    everyone, own, noise = np.array([(p.everyone, p.own, p.noise) for p in parts]).T
    alone = own.sum() * fit.own_gaps
    # A unit that decides the estimate has no residual left to show for it.
    independent = max(float(deleted @ deleted), alone * one_decides, 1e-300)
    scaling = np.clip(independent / max(alone, 1e-300), 1.0, _MOST_SCALING)
    between = scaling * fit.shared_gaps * max(everyone.sum() - own.sum(), 0.0)

    # Satterthwaite's rule. The one added makes it fit the variance of a logarithm. With the
    # jackknife as a floor, only half of the noise in the units' own part comes through.
    share = min((between + scaling * alone / 2**0.5) / (independent + between), 1.0)
    shares = everyone / max(everyone.sum(), 1e-300)
    df = min(1 + 1 / (1 / units + share**2 * (shares**2 @ noise) / 2), units)
    between = max(between, _between_units_by_period(table, fit.table))
    scores = np.concatenate([deleted, *(part.scores for part in parts)])
    return Variance(independent + between, independent, df, scores)


def _variance(influence: Influence, fit: Cosines, w: Array, only_by_period: bool) -> Variance:
    """In a dynamic model, take the larger of the two unless clustering by period is enough."""
    layout, leverage = influence.layout, influence.leverage(w)
    n_units = np.count_nonzero(leverage)
    deleted = layout.dot(w, influence.resid) / np.maximum(1 - leverage, 1e-6)
    deleted *= np.sqrt(1 - 1 / n_units)
    units = max(min(n_units - 1.0, float(effective_count(influence.unit_sizes(w)))), 1.0)
    jackknife = deleted, units, bool(leverage.max() > 0.5)
    if influence.is_lag is None:
        return _static_variance(fit, w, *jackknife)
    dynamic = _dynamic_variance(influence, w, *jackknife)
    if only_by_period:
        return dynamic
    static = _static_variance(fit, w, *jackknife)
    if static.variance < dynamic.variance:
        return dynamic
    return replace(static, scores=dynamic.scores)


def _correlations(cov: Array) -> Array:
    scales = np.sqrt(np.maximum(np.diag(cov), 1e-300))
    correlations = cov / scales / scales[:, None]
    np.fill_diagonal(correlations, 1.0)
    return correlations


@dataclass(frozen=True, eq=False, kw_only=True)
class SpectralCovariance(Covariance):
    """Each contrast's variance, found from its own influence when it is first asked for."""

    influence: Influence
    _found: dict[bytes, Variance] = field(default_factory=dict)

    def __getstate__(self) -> dict[str, Any]:
        panel = replace(self.influence.panel, table=None, rows=None, sources=())
        bare = replace(self.influence, panel=panel, effects=Effects())
        kept = {name: getattr(self, name) for name in ("text", "doubts", "n_clusters")}
        return {**kept, "influence": bare, "_found": {}}

    @cached_property
    def _cosines(self) -> Cosines:
        return Cosines.of(self.influence)

    @cached_property
    def _known(self) -> Array:
        """Mark the terms that have a variance. One unit says nothing of how slopes differ."""
        influence = self.influence
        if not influence.mean_group:
            return influence.identified
        return (
            np.count_nonzero(influence.layout.dot(influence.values, influence.values), axis=1) > 1
        )

    @cached_property
    def _errors_overlap(self) -> bool:
        return has_overlapping_errors(self.influence)

    def _along(self, contrast: Array) -> Variance:
        key = contrast.tobytes()
        if key not in self._found:
            used, found = np.flatnonzero(contrast), Variance(np.nan, np.nan, np.nan, np.empty(0))
            if len(used) and self._known[used].all():
                w = contrast[used] @ self.influence.values[used]
                lags = self.influence.is_lag
                has_lags = lags is not None and bool(lags[used].any())
                only_by_period = has_lags and not self._errors_overlap
                found = _variance(self.influence, self._cosines, w, only_by_period)
            self._found[key] = found
        return self._found[key]

    def variances(self, contrasts: Array) -> Array:
        """Give each contrast's variance, or NaN."""
        return np.array([self._along(row).variance for row in contrasts])

    def reference(self, contrasts: Array) -> Reference:
        """Give each contrast's own Student's t."""
        return StudentT(np.array([self._along(row).df for row in contrasts]))

    def columns(self, terms: Array) -> dict[str, Array]:
        """Give the ratio of each term's standard error to the jackknife's."""
        found = map(self._along, np.eye(len(self.influence.values))[terms])
        return {"inflation": np.sqrt([one.variance / one.independent for one in found])}

    def matrix(self, terms: Array) -> Array:
        """
        Give the variances, with correlations that suit the combinations which vary least.

        Those of a regressor and its lag can have quite another inflation than either term. So
        the variance is found afresh along each principal axis of a first guess.
        """
        contrasts = np.eye(len(self.influence.values))[terms]
        errors = np.sqrt(self.variances(contrasts))
        cov, known = np.outer(errors, errors), np.flatnonzero(~np.isnan(errors))
        if len(known) < 2:
            return cov
        scores = np.array([self._along(row).scores for row in contrasts[known]])
        axes = np.linalg.eigh(_correlations(scores @ scores.T))[1]
        along = self.variances(axes.T @ (contrasts[known] / errors[known, None]))
        cov[np.ix_(known, known)] *= _correlations(axes * np.nan_to_num(along) @ axes.T)
        return cov

    def wald(self, contrasts: Array, distances: Array) -> Wald:
        """
        Add up the squared t-ratios of uncorrelated combinations, with Hotelling's scaling.

        They are the axes of the covariance clustered by unit against that of white noise, and so
        are the same however the model or the restrictions are written.
        """
        influence, w = self.influence, contrasts @ self.influence.values
        lengths = np.linalg.norm(w, axis=1)
        left, sizes, basis = np.linalg.svd(w / lengths[:, None], full_matrices=False)
        if sizes[-1] < 1e-10:
            raise singular()
        sums = influence.layout.dot(basis, influence.resid)
        axes = np.linalg.eigh(sums @ sums.T)[1].T @ (left / sizes).T / lengths
        combined = axes @ contrasts
        chi2 = float(np.sum((axes @ distances) ** 2 / self.variances(combined)))
        df = float(self.reference(combined).df.min())
        return Wald.hotelling(chi2, len(w), self.n_clusters, df)


def _few_periods(influence: Influence) -> TermConcern:
    """Check that the panel, and the units that each term rests on, have enough periods."""
    layout, sizes = influence.layout, influence.unit_sizes(influence.values)
    lengths = np.rint(sizes @ layout.counts / (sizes.sum(axis=1) + 1e-300))
    found, short = (
        f"a typical unit has under {_FEWEST_IN_A_UNIT} periods",
        lengths < _FEWEST_IN_A_UNIT,
    )
    if layout.n_periods < _FEWEST_PERIODS:
        found, short = f"T = {layout.n_periods} is under {_FEWEST_PERIODS}", None
    detail = f"{found}, too few to measure how the units move together"
    return TermConcern(
        Cause.FEW_PERIODS, detail, short, effect="the spectral intervals may be too narrow"
    )


def _doubts(influence: Influence) -> list[TermConcern | None]:
    """Give the two concerns, and say what an interval rests on where time shows little."""
    layout, values = influence.layout, influence.values
    too_narrow = "the spectral interval of {terms} can be too narrow despite few degrees of freedom"
    on_dates = (
        "The estimate of {terms} rests on one or two dates, so its spectral interval takes the "
        "size of the units' common shocks from the other periods."
    )
    in_means = layout.sum(values) ** 2 @ (1 / layout.counts) > np.sum(values**2, axis=1) / 2
    on_levels = (
        "The estimate of {terms} comes mostly from differences between the units' means. Time "
        "cannot show links between permanent levels, so its spectral interval assumes none."
    )
    doubts = [_few_periods(influence), near_unit_root(influence, too_narrow)]
    if layout.n_periods >= _FEWEST_PERIODS:
        doubts.append(TermConcern(None, on_dates, in_few_periods(influence, EVENT_DATES)))
    return [*doubts, TermConcern(None, on_levels, in_means)]


def is_too_empty(layout: Layout) -> bool:
    """Tell whether the grid of a nearly empty panel would not fit in memory."""
    return layout.is_sparse and layout.n_units * layout.n_periods > _MOST_EMPTY_CELLS


@covariance_type(
    "spectral",
    allows="links and persistence (ours, unpublished)",
    assumes="links between units that show in their changes over time",
    needs_order=True,
    serves_repeated=False,
)
def spectral(influence: Influence) -> Covariance:
    """Prepare the standard errors, or refuse a panel whose grid would not fit in memory."""
    if influence.effects.hide_dummies:
        raise Unavailable(
            "Spectral errors need the regressors as they were before the effects were removed. "
            "Pass from_results a table that has them as data=, or choose another cov_type."
        )
    layout = influence.layout
    if is_too_empty(layout):
        raise Unavailable(
            f"Spectral standard errors need a grid of all {layout.n_units:,} units by "
            f"{layout.n_periods:,} periods, and for a panel this empty the limit is "
            f"{_MOST_EMPTY_CELLS:,} cells. Use longer periods, or a subset of the units."
        )
    return SpectralCovariance(
        text="spectral", doubts=_doubts(influence), n_clusters=layout.n_units, influence=influence
    )
