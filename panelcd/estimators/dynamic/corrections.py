"""
Choose and apply a correction for Nickell bias.

The half-panel jackknife (Dhaene and Jochmans 2015; Chudik and Pesaran 2015) is here, and the
analytic correction in its own file.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from panelcd._typing import Array
from panelcd.arguments import check_choice
from panelcd.data.sample import Sample
from panelcd.display.wording import count, listing, show
from panelcd.errors import PanelDataError, quiet, warned
from panelcd.estimators.dynamic.analytic import corrected
from panelcd.estimators.dynamic.feedback import Feedback, other_past
from panelcd.estimators.regression import Correction, Estimator, Fit, mean_group

_COMMON_FEWEST_PERIODS = 4


def _too_short(estimator: Estimator, fit: Fit) -> PanelDataError:
    regression = fit.regression
    n_terms = (
        regression.has_constant
        + len(regression.columns)
        + len(regression.averages)
        - len(regression.absorbed)
    )
    needed = 2 * (n_terms + 1) if estimator.by_unit else _COMMON_FEWEST_PERIODS
    return PanelDataError(
        f"The jackknife fits each half of time, so it needs at least {needed} periods in two "
        f"units, and the longest has {regression.panel.layout.counts.max()}. Use fewer "
        "regressors or lags, or leave it out."
    )


def _half(estimator: Estimator, fit: Fit, rows: Array) -> Array:
    """Estimate on some rows: units by terms, or one row of common coefficients."""
    regression = fit.regression
    try:
        with quiet():
            half = estimator.solve(regression.keep_rows(rows))
    except PanelDataError as error:
        raise _too_short(estimator, fit) from error
    found = half.coefficients()
    if not estimator.mean_group:
        return found.params[None]
    params = np.full((regression.panel.layout.n_units, len(found.params)), np.nan)
    params[regression.panel.entities.get_indexer(half.regression.panel.entities)] = (
        found.unit_params
    )
    return params


def jackknifed(estimator: Estimator, fit: Fit) -> Fit:
    """Take twice the estimates, less their mean on the two halves of each unit's periods."""
    regression, plain = fit.regression, fit.coefficients()
    panel, layout = regression.panel, regression.panel.layout
    panel.step.require_order("The jackknife")
    if layout.counts.max() < _COMMON_FEWEST_PERIODS:
        raise _too_short(estimator, fit)
    place = np.arange(layout.n_rows) - layout.spread(layout.bounds[:-1])
    early = place < layout.spread(layout.counts // 2)
    first, second = _half(estimator, fit, early), _half(estimator, fit, ~early)
    halves, correction = (first + second) / 2, Correction("jackknife")
    notes = ["The estimates are corrected by the half-panel jackknife; the residuals are not."]
    names, cov = (
        [*([regression.constant] if fit.has_intercept else []), *regression.names],
        plain.cov,
    )
    if estimator.mean_group:
        unit_params = 2 * plain.unit_params - halves
        correction = replace(correction, unit_params=(plain.unit_params, first, second))
        params, cov = mean_group(unit_params)
        lost = (np.isnan(unit_params) & ~np.isnan(plain.unit_params) & ~np.isnan(params))[
            :, : len(names)
        ]
        if lost.any():
            units, terms = (
                panel.entities[lost.any(axis=1)],
                np.array(names, object)[lost.any(axis=0)],
            )
            cause = f"{count(len(units), 'unit')} that half of their periods cannot fit"
            notes.append(
                warned(f"For {listing(terms)} the jackknife leaves out {cause}: {listing(units)}.")
            )
    else:
        params = 2 * plain.params - halves[0]
        common = len(names)
        unit_params = np.array(plain.unit_params)
        unit_params[:, :common] = params[:common]
        notes.append(
            "The standard errors are the plain fit's, which are too small when T is short."
        )
    lost_terms = np.isnan(params) & ~np.isnan(plain.params)
    unknown = [name for name, lost in zip(names, lost_terms, strict=False) if lost]
    if unknown:
        notes.append(warned(f"Half of time does not identify {listing(unknown)}, so they are NaN."))
    corrected = partial(replace, plain, params=params, cov=cov, unit_params=unit_params)
    return replace(fit, coefficients=corrected, notes=tuple(notes), correction=correction)


def choose_correction(name: str | None, estimator: Estimator) -> str | None:
    """Check the user's choice."""
    if estimator.factors and name is not None:
        raise PanelDataError(
            "Interactive effects have no bias correction here. Leave it out, or use "
            'estimator="ccep".'
        )
    if name is None:
        return None
    check_choice("bias_correction", name, ("analytic", "jackknife"))
    if name == "analytic" and (estimator.mean_group or not estimator.unit_terms):
        raise PanelDataError(
            "bias_correction='analytic' is for common slopes beside unit-specific regressors: "
            f"'within', 'twoways' or 'ccep'. For {estimator.name!r} there is only 'jackknife'."
        )
    return str(name)


def correct(name: str | None, estimator: Estimator, fit: Fit, sample: Sample) -> Fit:
    """Make the correction, if there is one."""
    if name != "analytic":
        return fit if name is None else jackknifed(estimator, fit)
    sample.panel.step.require_order("bias_correction")
    series = [sample.response, *sample.design.columns]
    past = other_past(sample.panel.layout, sample.terms, series)
    if past is not None:
        raise PanelDataError(
            f"{show(past)} holds the response's values, but is not simply a lag or a change of it, "
            "so its bias is not known. Leave it out, or use bias_correction='jackknife'."
        )
    feedback = Feedback.of(sample.terms)
    if feedback is None or np.isnan(fit.coefficients().params[feedback.positions]).any():
        raise PanelDataError(
            "bias_correction='analytic' needs identified lags of the response among the "
            "regressors. Without any there is no such bias, so leave it out."
        )
    return corrected(fit, feedback)
