"""Whether Nickell bias is large against the standard errors."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from panelcd._typing import Array, Name
from panelcd.checks.concerns import Cause, Concern, Remedy
from panelcd.checks.serial import autocorrelation
from panelcd.data.terms import Term
from panelcd.display.wording import show
from panelcd.estimators.dynamic.analytic import SERIAL_LIMIT
from panelcd.estimators.dynamic.feedback import Feedback, error_variances, other_past
from panelcd.estimators.influence import Influence
from panelcd.estimators.regression import Correction
from panelcd.estimators.residuals import Residuals

# A bias of this many standard errors brings a 95% interval down to 92%.
_LARGE = 0.5
# The formula needs serially uncorrelated errors. The bias itself leaves less than this.
_MOST_AUTOCORRELATION = 0.08


def _has_unit_effects(influence: Influence, term: int) -> bool:
    values = influence.values[term]
    return bool(np.abs(influence.layout.sum(values)).sum() < 1e-4 * np.abs(values).sum())


def _first_order(data: Residuals, influence: Influence, feedback: Feedback, params: Array) -> Array:
    """Predict the bias of every term, with the errors' variances and the slopes as estimated."""
    layout, own, lags = (
        influence.layout,
        data.specification.own,
        influence.values[feedback.positions],
    )
    basis = []
    if _has_unit_effects(influence, feedback.positions[0]):
        basis.append(layout.spread(layout.counts**-0.5))
    basis += [] if own is None else list(own.basis)
    variances = error_variances(data.values, basis)
    if influence.row_weights is not None:
        lags, variances = lags / influence.row_weights, variances * influence.row_weights
    if influence.mean_group:  # a unit's own lag counts twice, as in Kendall's formula
        norms = np.sqrt(layout.dot(lags, lags))
        basis += list(lags / layout.spread(np.where(norms > 0, norms, np.inf)))
    slopes = params[feedback.positions]
    # An explosive estimate would predict a bias without limit.
    largest = np.abs(np.roots(feedback.autoregression(slopes))).max(initial=1.0)
    damped = largest ** -np.arange(len(feedback.response), dtype=float)
    feedback = replace(feedback, response=feedback.response * damped, past=feedback.past * damped)
    means = layout.dot(feedback.leaks(slopes, layout, basis), variances)
    if not influence.mean_group:
        return influence.values @ lags.T @ means.sum(axis=1)
    return layout.n_units * influence.values @ np.sum(lags * layout.spread(means), axis=0)


@dataclass(frozen=True, eq=False)
class NickellBias:
    """
    The bias that is likely in each term.

    Attributes
    ----------
    sizes : ndarray
        They hold for uncorrected common slopes. Otherwise they only show the order of magnitude.
    remedy : Remedy or None
    is_left_over : bool
        Whether it is what the jackknife leaves.
    is_mean_group : bool
    """

    sizes: Array
    remedy: Remedy | None
    is_left_over: bool
    is_mean_group: bool

    def concern(self, names: Sequence[Any], terms: list[int], std_err: Array) -> Concern | None:
        """Judge it against the standard errors of some terms."""
        ratios = np.nan_to_num(np.abs(self.sizes[terms]) / np.where(std_err > 0, std_err, np.nan))
        if not len(terms) or ratios.max() <= _LARGE:
            return None
        worst = terms[int(ratios.argmax())]
        effect = (
            f"causes a bias of about {self.sizes[worst]:+.2g} in {show(names[worst])}, or "
            f"{ratios.max():.1f} standard errors (Nickell bias), so the intervals cover "
            "too rarely"
        )
        if self.is_left_over or self.is_mean_group:
            effect = (
                f"{'leaves' if self.is_left_over else 'causes'} a Nickell bias in "
                f"{show(names[worst])} that may be large against its standard error"
            )
        detail = f"with so few periods {'the jackknife' if self.is_left_over else 'it'} {effect}"
        return Concern(Cause.LAGGED_RESPONSE, detail, self.remedy)


def _remedy(data: Residuals, influence: Influence, jackknifed: bool) -> Remedy | None:
    """Name the correction that suits a fit. One with the units' own slopes keeps them."""
    specification = data.specification
    is_cce = specification.cce_loadings is not None
    if data.panel.step.unordered or (influence.mean_group and jackknifed):
        return None
    if influence.mean_group:
        return Remedy.CCE_JACKKNIFE if is_cce else Remedy.MEAN_GROUP_JACKKNIFE
    if is_cce:
        return Remedy.POOLED_CCE_CORRECTED
    return Remedy.TWO_WAY_CORRECTED if specification.time_effects else Remedy.WITHIN_CORRECTED


def unmeasured(name: Name, influence: Influence) -> Concern | None:
    """Weigh a bias of the order k/T, for k parameters a unit, against an error of 1/sqrt(N)."""
    layout = influence.layout
    if (1 - influence.df_resid / layout.n_rows) * layout.n_units**0.5 <= _LARGE:
        return None
    detail = (
        f"{show(name)} holds the response's past, and with so few periods the bias is probably "
        "large against the standard errors. Only plain lags in a one-step model can be corrected"
    )
    return Concern(Cause.LAGGED_RESPONSE, detail)


def assess(
    data: Residuals,
    influence: Influence,
    terms: Sequence[Term],
    series: Sequence[Array],
    params: Array,
    can_refit: bool = True,
    jackknifed: bool = False,
) -> tuple[NickellBias | None, list[Concern]]:
    """Predict the bias, or else judge it roughly. `terms` start with the response's."""
    layout, feedback = influence.layout, Feedback.of(terms)
    other = other_past(layout, terms, series)
    if feedback is None or np.isnan(params[feedback.positions]).any():
        return None, list(filter(None, [other and unmeasured(other, influence)]))
    serial, lag = autocorrelation(data), terms[1 + feedback.positions[0]].name
    if not feedback.past[:, 1].any():  # the errors of several steps overlap
        return None, list(filter(None, [unmeasured(lag, influence)]))
    if abs(serial.value) > _MOST_AUTOCORRELATION:
        detail = (
            f"the residuals are autocorrelated at lag {serial.lag}, which biases the slope of "
            f"{show(lag)} by an unknown amount"
        )
        return None, [Concern(Cause.SERIAL_CORRELATION, detail)]
    sizes = _first_order(data, influence, feedback, params)
    if jackknifed:  # a bias of the order k/(T - k) more than doubles in half of the periods
        share = 1 - influence.df_resid / layout.n_rows
        sizes *= -share / max(1 - 2 * share, 0.05)
    remedy = _remedy(data, influence, jackknifed) if can_refit and other is None else None
    return NickellBias(sizes, remedy, jackknifed, influence.mean_group), []


def missing_lags(mean_group: bool, has_room: bool) -> list[str]:
    """Say that a dynamic CCE fit, which has no `cce_lags`, may need them."""
    if not mean_group:
        return [
            "Without cce_lags, the averages absorb factors only if the units' dynamics are alike."
        ]
    detail = "units with dynamics of their own need cce_lags, or the averages miss the factors"
    return [Concern(Cause.FEW_LAGS, detail, Remedy.DYNAMIC_CCE if has_room else None)]


def explosive(terms: Sequence[Term], params: Array) -> Concern | None:
    """Check that the corrected slopes of the response's lags describe a stable process."""
    feedback = Feedback.of(terms)
    root = 0.0 if feedback is None else feedback.largest_root(params)
    if not root >= 1:
        return None
    detail = (
        f"the corrected slopes give the response an autoregressive root of {root:.3f}, but the "
        "correction assumes one below 1, so these estimates and their intervals are unreliable"
    )
    return Concern(Cause.UNIT_ROOT, detail, advice=_without_levels(bool(terms[0].changes)))


def _without_levels(is_in_changes: bool) -> str:
    """Advise a model that allows a unit root in the response."""
    if is_in_changes:
        return "The response's level may not revert, so leave its lagged level out."
    return "Model the changes instead, with diff()."


def on_correction(correction: Correction, is_in_changes: bool) -> list[Concern]:
    """Say if the analytic correction failed."""
    if not correction.has_root:
        detail = (
            "the bias correction has no root, as happens near a unit root or with serial "
            "correlation, so these estimates are not corrected"
        )
        return [Concern(Cause.NOT_CONVERGED, detail, advice=_without_levels(is_in_changes))]
    if correction.serial_correlation > SERIAL_LIMIT:
        detail = (
            f"the errors are still autocorrelated (z = {correction.serial_correlation:.1f}), which "
            "biases the estimates and defeats the correction"
        )
        return [Concern(Cause.SERIAL_CORRELATION, detail, advice="Add a lag of each variable.")]
    return []
