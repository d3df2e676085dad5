"""
Correct common slopes for Nickell bias.

Removing a unit's effects and averages mixes its later errors into its earlier ones, so the lag's
moment is not zero. Its mean is known, and is subtracted (Breitung, Kripfganz and Hayakawa 2022;
De Vos and Everaert 2021).
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from panelcd._typing import Array
from panelcd.estimators.dynamic.feedback import Feedback, error_variances
from panelcd.estimators.influence import Estimation, Influence, with_sums
from panelcd.estimators.regression import Correction, Fit, same_influence

_MOST_STEPS, _TOLERANCE, _NUDGE = 60, 1e-9, 1e-6
_LAGS_CHECKED = (1, 2)
# The z-ratios of white noise at those lags stay below this in 99% of samples.
SERIAL_LIMIT = 2.8


@dataclass(frozen=True, eq=False)
class Moments:
    """
    The lags' corrected moments, as a function of how far their slopes move from the plain fit's.

    Attributes
    ----------
    influence : Influence
        The plain fit's.
    feedback : Feedback
    start : ndarray
        The lags' plain slopes.
    centred : bool
        Whether each unit has an intercept.
    """

    influence: Influence
    feedback: Feedback
    start: Array
    centred: bool = True

    @cached_property
    def columns(self) -> Array:
        """The lags, less all that the other terms explain."""
        values = self.influence.values[self.feedback.positions]
        return np.linalg.solve(values @ values.T, values)

    @cached_property
    def _basis(self) -> list[Array]:
        layout, own = self.influence.layout, self.influence.own
        return [
            *([layout.spread(layout.counts**-0.5)] if self.centred else []),
            *(() if own is None else own),
        ]

    def resid(self, move: Array) -> Array:
        """Give the residuals, with the other slopes fitted again."""
        return self.influence.resid - move @ self.columns

    def means(self, move: Array) -> Array:
        """Give the mean of each unit's plain moments: lags by units."""
        layout = self.influence.layout
        leaks = self.feedback.leaks(self.start + move, layout, self._basis)
        return layout.dot(leaks, error_variances(self.resid(move), self._basis))

    def __call__(self, move: Array) -> Array:
        """Give the corrected moments: lags by units."""
        return self.influence.layout.dot(self.columns, self.resid(move)) - self.means(move)

    def _lagged_products(self, move: Array) -> Array:
        """Give each row's lagged products of residuals, less their mean for white noise."""
        layout, resid = self.influence.layout, self.resid(move)
        variances, found = error_variances(resid, self._basis), []
        for earlier in map(layout.earlier_rows, _LAGS_CHECKED):
            mixed = sum(series * series[earlier] for series in self._basis)
            products = resid * resid[earlier] + mixed * (variances + variances[earlier]) / 2
            found.append(products * (earlier >= 0))
        return np.array(found)

    def autocovariances(self, move: Array) -> Array:
        """Give each unit's sums of those."""
        return self.influence.layout.sum(self._lagged_products(move))

    def _dependence(self, move: Array) -> float:
        """Find the factor by which common shocks raise the variance of those products' sum."""
        layout, products = self.influence.layout, self._lagged_products(move)
        sums, counts = layout.period_sum(products), layout.period_sum(1.0 * (products != 0))
        means = sums.sum(axis=1, keepdims=True) / np.maximum(counts.sum(axis=1, keepdims=True), 1)
        return max(float(np.sum((sums - means * counts) ** 2) / (np.sum(products**2) + 1e-300)), 1)

    def slope(self, move: Array, of_autocovariances: bool = False) -> Array:
        """Differentiate the sum of the moments, or of the autocovariances."""
        function = self.autocovariances if of_autocovariances else self
        nudges = _NUDGE * np.eye(len(move))
        changes = [np.sum(function(move + one) - function(move - one), axis=1) for one in nudges]
        return np.transpose(changes) / (2 * _NUDGE)

    def root(self) -> Array | None:
        """Find the root nearest the plain fit. Past a point where the slope turns there is none."""
        move, plain = np.zeros(len(self.start)), self.columns @ self.columns.T
        for _ in range(_MOST_STEPS):
            with np.errstate(over="ignore", invalid="ignore"):  # an explosive guess
                slope, total = self.slope(move), self(move).sum(axis=1)
            if not np.isfinite(slope).all():
                return None
            if np.linalg.eigvals(np.linalg.solve(plain, -slope)).real.min() <= 0:
                return None
            step = np.linalg.solve(slope, -total)
            move = move + step
            if np.abs(step).max() < _TOLERANCE:
                return move
        return None

    def serial_correlation(self, move: Array) -> float:
        """Give the largest z-ratio of the autocovariances, allowing for the slopes being fitted."""
        errors = np.linalg.solve(-self.slope(move), self(move))
        parts = self.autocovariances(move) + self.slope(move, True) @ errors
        ratios = parts.sum(axis=1) / np.maximum(np.linalg.norm(parts, axis=1), 1e-300)
        return float(np.abs(ratios).max(initial=0.0)) / self._dependence(move) ** 0.5

    @cached_property
    def carried(self) -> Array:
        """How every slope moves with the lags' slopes: terms by lags."""
        return self.influence.values @ self.columns.T

    def corrected_influence(self, move: Array) -> Influence:
        """Describe the corrected slopes, so that the units' sums give the moments' sandwich."""
        plain, lags = self.influence, self.feedback.positions
        bread = self.carried @ np.linalg.inv(-self.slope(move))
        values = plain.values + bread @ self.columns - self.carried @ plain.values[lags]
        resid, layout = self.resid(move), plain.layout
        matched = ~plain.indicators & plain.identified
        matched[lags] = True
        wanted = layout.dot(values[matched], resid) - (bread @ self.means(move))[matched]
        return replace(
            plain,
            estimation=Estimation.BIAS_CORRECTED,
            values=values,
            resid=with_sums(layout, values[matched], resid, wanted),
        )


def corrected(fit: Fit, feedback: Feedback) -> Fit:
    """Correct a fit with common slopes and no intercept among them, if there is a root."""
    plain = fit.coefficients()
    influence = fit.influence(plain)
    moments = Moments(
        influence, feedback, plain.params[feedback.positions], fit.effects is not None
    )
    move = moments.root()
    if move is None:
        return replace(fit, correction=Correction("analytic", has_root=False))
    influence, common = moments.corrected_influence(move), slice(len(influence.values))
    params, unit_params, cov = plain.params.copy(), np.array(plain.unit_params), plain.cov
    params[common] += moments.carried @ move
    unit_params[:, common] = params[common]
    if cov is not None:
        layout, cov = influence.layout, cov.copy()
        sums = layout.dot(influence.values, influence.resid)
        sandwich = sums @ sums.T * layout.n_units / (layout.n_units - 1)
        cov[common, common] = np.where(np.isnan(cov[common, common]), np.nan, sandwich)
    return replace(
        fit,
        coefficients=partial(
            replace, plain, params=params, unit_params=unit_params, cov=cov, notes=()
        ),
        influence=partial(same_influence, influence),
        correction=Correction("analytic", serial_correlation=moments.serial_correlation(move)),
        notes=("The estimates are corrected for Nickell bias; the residuals are not.",),
    )
