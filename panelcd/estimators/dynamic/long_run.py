"""Long-run effects in a model with lags."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from panelcd._typing import Array
from panelcd.data.sample import Sample
from panelcd.data.terms import Term
from panelcd.display.wording import advised, count, listing, show
from panelcd.errors import PanelDataError, warned
from panelcd.estimators.dynamic.feedback import other_past
from panelcd.estimators.influence import Influence, averaged
from panelcd.estimators.regression import Coefficients, Estimator, Fit, mean_group


def _lasting_name(term: Term, terms: list[Term]) -> str:
    """Name the variable whose level a term follows in the long run."""
    if term.is_plain:
        return str(terms[term.variable].unlagged)
    # The change of a variable whose level is in the model vanishes, and takes its product along.
    levels = [one.written.reads for one in terms if one.is_plain and not one.written.changes]
    written = term.written
    if written.is_product and not (
        "diff(" in written.unlagged and any(r & written.reads for r in levels)
    ):
        return written.unlagged
    raise PanelDataError(
        f"{show(term.name)} is neither a level, a lag nor a change of one variable, so long_run() "
        "cannot tell what becomes of it. Write it as lags or changes of a column."
    )


def _weights(sample: Sample) -> tuple[list[str], Array, Array, float]:
    """Write the effects as A b / (c - d'b): return their names, A, d and c."""
    response, *regressors = terms = sample.terms
    series = [sample.response, *sample.design.columns]
    if (past := other_past(sample.panel.layout, terms, series)) is not None:
        raise PanelDataError(
            f"{show(past)} holds the response's values, but is not simply a lag or a change of it, "
            "so there is no single long run. Leave it out, or fit each group on its own."
        )
    own = np.array([term.variable == response.variable for term in regressors], dtype=bool)
    lasting = [
        None if mine else _lasting_name(t, terms) for t, mine in zip(regressors, own, strict=True)
    ]
    names = [name for name in dict.fromkeys(lasting) if name is not None]
    if len(names) == len(lasting):
        raise PanelDataError(
            "The model has no lags, so its long-run effects are its params. Add a lag of the "
            "response or of a regressor."
        )
    if not names:
        raise PanelDataError("The model has no variable besides the response's lags. Add one.")
    is_level = np.array([not term.changes for term in regressors], dtype=float)
    sums = np.array([[one == name for one in lasting] for name in names]) * is_level
    return names, sums, own * is_level, float(not response.changes)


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
    estimates : ndarray
        The effects, and then the speed of adjustment if the response has lags.
    by_unit : ndarray
        Units by effects. Common slopes have one row.
    gradients : ndarray
        The same by slopes: how each effect moves with them.
    notes : tuple of str
    """

    names: list[str]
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
    estimator: Estimator, fit: Fit, found: Coefficients, sample: Sample
) -> LongRun:
    """Estimate the effects."""
    fit.regression.panel.step.require_order("long_run()")
    names, sums, own, level = _weights(sample)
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
    estimates, notes = effects[0], []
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
    return LongRun(names, estimates, effects, gradients, tuple(notes))
