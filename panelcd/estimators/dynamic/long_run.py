"""Long-run effects in a model with lags."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from panelcd._typing import Array
from panelcd.data.sample import Sample
from panelcd.display.wording import count, listing
from panelcd.errors import PanelDataError, warned
from panelcd.estimators.dynamic.summed_terms import SummedTerms, summed_terms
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
    correction_holds : bool
        False after a jackknife in which some unit has no long run in half of its periods. Others
        then come close to that, and their erratic ratios bias the mean.
    """

    names: list[str]
    summed: dict[Any, list[Any]]
    estimates: Array
    by_unit: Array
    gradients: Array
    notes: tuple[str, ...]
    correction_holds: bool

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


def _effects(params: Array, read: SummedTerms) -> tuple[Array, Array, Array]:
    """Give each row's effects and any speed, their gradients, and whether the row is unstable."""
    speed = read.level - _summed(params, read.own[None])
    stable = np.where(speed > 0, speed, np.nan)
    effects = _summed(params, read.sums) / stable
    gradients = (read.sums + effects[..., None] * read.own) / stable[..., None]
    if read.own.any():
        effects = np.hstack([effects, speed])
        gradients = np.hstack([gradients, np.tile(-read.own, (len(speed), 1, 1))])
    return effects, gradients, speed[:, 0] <= 0


def long_run_effects(
    estimator: Estimator, fit: Fit, found: Coefficients, sample: Sample, lags: Any
) -> LongRun:
    """Estimate the effects."""
    fit.regression.panel.step.require_order("long_run()")
    read = summed_terms(sample, lags)
    notes, slopes = (
        list(read.notes),
        slice(int(fit.has_intercept), fit.has_intercept + len(read.own)),
    )
    jackknifed = () if fit.correction is None else fit.correction.unit_params
    params = found.unit_params if estimator.mean_group else found.params[None]
    whole, *halves = (_effects(one[:, slopes], read) for one in jackknifed or [params])
    effects, gradients, unstable = whole
    if halves:
        # The ratio of jackknifed slopes would be too large, so the ratios are what is jackknifed.
        (first, _, first_unstable), (second, _, second_unstable) = halves
        effects = 2 * effects - (first + second) / 2
        unstable = unstable | first_unstable | second_unstable
    if np.sum(~unstable) < min(len(unstable), 2):
        raise PanelDataError(
            "The response's lags sum to one or more, so it has no long run. Model its changes."
        )
    if unstable.any():
        when = " in some half of their periods" if halves else ""
        number = count(int(unstable.sum()), "unit")
        cause = f"{number} whose lags of the response sum to one or more{when}"
        units = fit.regression.panel.entities[unstable]
        notes.append(warned(f"The long run leaves out {cause}: {listing(units)}."))
    estimates = mean_group(effects)[0] if estimator.mean_group else effects[0]
    holds = not (halves and unstable.any())
    return LongRun(read.names, read.by_variable, estimates, effects, gradients, tuple(notes), holds)
