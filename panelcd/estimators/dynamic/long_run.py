"""Long-run effects in a model with lags."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from panelcd._typing import Array
from panelcd.data.sample import Sample
from panelcd.data.tables import is_name
from panelcd.data.terms import Term
from panelcd.display.wording import Worded, advised, count, listing, show
from panelcd.errors import PanelDataError, warned
from panelcd.estimators.dynamic.feedback import other_past
from panelcd.estimators.influence import Influence, averaged
from panelcd.estimators.regression import Coefficients, Estimator, Fit, mean_group

_EXAMPLE = '{"y": ["y_lag1"]}'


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


def _declared(lags: Any, sample: Sample) -> dict[Any, list[Any]]:
    """Check the user's lags against the model."""
    if lags is None:
        return {}
    if not isinstance(lags, Mapping):
        raise PanelDataError(
            f"lags must map each variable to its ready-made lags, as in {_EXAMPLE}."
        )
    found = {key: [given] if is_name(given) else list(given) for key, given in lags.items()}
    named, known = [name for names in found.values() for name in names], sample.design.slope_names
    for name in named:
        if not is_name(name) or name not in known:
            raise PanelDataError(
                f"lags must name regressors, and {show(name) if is_name(name) else 'a vector'} is "
                f"none. The model has {listing(known)}."
            )
        if named.count(name) > 1 or name in found:
            raise PanelDataError(f"lags names {show(name)} twice. Give each lag one variable.")
    table, spelt = sample.panel.table, {term.written.variable for term in sample.terms}
    for key in found:
        if table is not None and key not in (*spelt, *known, sample.response_name, *table.columns):
            raise PanelDataError(f"{show(key)} in lags is neither a term nor a column of the data.")
    return {key: names for key, names in found.items() if names}


def _on_reading(sample: Sample, terms: list[Term], lags: dict[Any, list[Any]]) -> list[str]:
    """Name the ready-made columns that are or may be lags, and that the user did not declare."""
    told = {name for names in lags.values() for name in names}
    ready_made = [
        j
        for j, t in enumerate(terms)
        if j and t.name not in told and not (t.written.lag or t.written.changes)
    ]
    notes = []
    if read := [
        terms[j].name
        for j in ready_made
        if terms[j].lag or (terms[j].changes and terms[j].variable != j)
    ]:
        notes.append(
            f"By their values, these columns were read as lags or changes: {listing(read)}."
        )
    for j, source in sample.dynamics.look_alikes(terms).items():
        if j in ready_made:
            name, variable = show(terms[j].name), show(terms[source].name)
            fact = f"{name} looks like a lag of {variable}, but counts as a variable of its own."
            notes.append(advised(fact, f"If it is one, pass lags={{{variable}: [{name}]}}."))
    return notes


def _weights(
    sample: Sample, terms: list[Term], notes: list[str]
) -> tuple[list[str], Array, Array, float]:
    """Write the effects as A b / (c - d'b): return their names, A, d and c."""
    response, *regressors = terms
    series = [sample.response, *sample.design.columns]
    if (past := other_past(sample.panel.layout, terms, series)) is not None:
        raise PanelDataError(
            f"{show(past)} holds the response's values, but is not simply a lag or a change of it, "
            "so there is no single long run. Leave it out, or fit each group on its own. If it "
            f"is a lag that was only centred, declare it, as in lags={_EXAMPLE}."
        )
    own = np.array([term.variable == response.variable for term in regressors], dtype=bool)
    lasting = [
        None if mine else _lasting_name(t, terms) for t, mine in zip(regressors, own, strict=True)
    ]
    names = [name for name in dict.fromkeys(lasting) if name is not None]
    if len(names) == len(lasting):
        raise PanelDataError(
            "The model has no lags that are known as such, so its long-run effects would be its "
            f"params. Add one with lag(), or declare ready-made ones, as in lags={_EXAMPLE}. "
            f"{' '.join(notes)}".rstrip()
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
    lags = _declared(lags, sample)
    terms = sample.dynamics.terms(lags) if lags else sample.terms
    notes = _on_reading(sample, terms, lags)
    names, sums, own, level = _weights(sample, terms, notes)
    notes = [warned(note) if isinstance(note, Worded) else note for note in notes]
    if not own.any():
        notes.append(
            "No lag of the response's level was found, so each long-run effect is only the sum of "
            f"its slopes. Declare a ready-made one as in lags={_EXAMPLE}, and write an "
            "error-correction term as the lags of its variables."
        )
    summed = {
        name: [term.name for term, weight in zip(terms[1:], row, strict=True) if weight]
        for name, row in (*zip(names, sums, strict=True), *[(terms[0].name, own)] * bool(own.any()))
    }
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
    return LongRun(names, summed, estimates, effects, gradients, tuple(notes))
