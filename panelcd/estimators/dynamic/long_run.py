"""Long-run effects in a model with lags."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from panelcd._typing import Array
from panelcd.data.sample import Sample
from panelcd.display.wording import advised, count, listing
from panelcd.errors import PanelDataError, warned
from panelcd.estimators.dynamic.summed_terms import summed_terms
from panelcd.estimators.influence import Influence, averaged
from panelcd.estimators.regression import Coefficients, Estimator, Fit, mean_group


def _summed(params: Array, weights: Array) -> Array:
    """Add up coefficients, so that an unidentified one spoils only the sums that it is in."""
    return np.where(np.isnan(params) @ weights.T > 0, np.nan, np.nan_to_num(params) @ weights.T)


@dataclass(frozen=True, eq=False)
class LongRun:
    """
    Long-run effects, with what their standard errors need.

    Attributes
    ----------
    names : list of str
    summed : dict
        The terms that were summed for each effect, and then for the response if it has lags.
    estimates : ndarray
        The effects, and then the speed of adjustment if the response has lags.
    by_unit : ndarray
        Units by effects. Common slopes have one row.
    gradients : ndarray
        The same by slopes: how each effect moves with them.
    notes : tuple of str
    """

    names: list[str]
    summed: dict[Any, list[Any]]
    estimates: Array
    by_unit: Array
    gradients: Array
    notes: tuple[str, ...]

    def mean_group_influence(self, of_slopes: Influence) -> Influence:
        """Describe the means of the units' effects, from the mean-group slopes' description."""
        layout = of_slopes.layout
        n_known = np.count_nonzero(layout.dot(of_slopes.values, of_slopes.values), axis=1)
        values = np.zeros((len(self.estimates), layout.n_rows))
        for gradient, row in zip(
            self.gradients.T * n_known[:, None, None], of_slopes.values, strict=True
        ):
            values += layout.spread(np.nan_to_num(gradient)) * row
        marks = np.zeros(len(values), dtype=bool)
        is_lag = None if of_slopes.is_lag is None else ~marks
        base = replace(of_slopes, indicators=marks, is_slope=None, is_effect=None, is_lag=is_lag)
        return averaged(base, values, self.by_unit)


def long_run_effects(
    estimator: Estimator, fit: Fit, found: Coefficients, sample: Sample, lags: Any
) -> LongRun:
    """Estimate the effects."""
    fit.regression.panel.step.require_order("long_run()")
    read = summed_terms(sample, lags)
    sums, own, level, notes = read.sums, read.own, read.level, list(read.notes)
    slopes = slice(int(fit.has_intercept), fit.has_intercept + len(own))
    params = found.unit_params[:, slopes] if estimator.mean_group else found.params[None, slopes]
    speed = level - _summed(params, own[None])
    unstable = speed[:, 0] <= 0
    if np.sum(~unstable) < min(len(speed), 2):
        raise PanelDataError(
            "The response's lags sum to one or more, so it has no long run. Model its changes."
        )
    stable = np.where(speed > 0, speed, np.nan)
    effects = _summed(params, sums) / stable
    gradients = (sums + effects[..., None] * own) / stable[..., None]
    if own.any():
        effects = np.hstack([effects, speed])
        gradients = np.hstack([gradients, np.tile(-own, (len(speed), 1, 1))])
    estimates = effects[0]
    if estimator.mean_group:
        estimates = mean_group(effects)[0]
        if unstable.any():
            cause = (
                f"{count(int(unstable.sum()), 'unit')} whose lags of the "
                "response sum to one or more"
            )
            units = fit.regression.panel.entities[unstable]
            notes.append(warned(f"The long run leaves out {cause}: {listing(units)}."))
    if estimator.mean_group and own.any() and fit.correction is not None:
        fact = (
            "The jackknife brings some units' lags near one, so the mean of their long-run "
            "effects is too large, and its intervals cover too rarely."
        )
        notes.append(warned(advised(fact, "Take the plain fit's, or pool if slope_test() allows.")))
    return LongRun(read.names, read.by_variable, estimates, effects, gradients, tuple(notes))
