"""The estimates of one of our own fits, with their errors and every reason to doubt them."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from panelcd._typing import Array
from panelcd.checks.concerns import Concern
from panelcd.data.sample import Sample
from panelcd.errors import warn
from panelcd.estimators.dynamic.feedback import Feedback
from panelcd.estimators.dynamic.long_run import LongRun
from panelcd.estimators.influence import Influence
from panelcd.estimators.regression import Coefficients, Estimator, Fit, mean_group
from panelcd.inference import lag_bias
from panelcd.inference.covariance import Choice, Errors, FixedErrors
from panelcd.inference.estimates import Estimates, Reported, slope_terms
from panelcd.inference.spectral import SpectralErrors


def _warn_of(notes: tuple[str, ...]) -> None:
    for note in notes:
        if isinstance(note, Concern):
            warn(note)


class Inference:
    """
    Arrays by term, in the user's order. Each is computed when it is first asked for.

    `covariance` is None for the estimator's own errors. `lacks_lags` marks a CCE fit that was
    given no lags of its averages.
    """

    def __init__(
        self,
        estimator: Estimator,
        fit: Fit,
        covariance: Choice | None,
        sample: Sample,
        lacks_lags: bool,
    ) -> None:
        self._estimator, self._fit, self._covariance = estimator, fit, covariance
        self._sample, self._lacks_lags = sample, lacks_lags
        design = sample.design
        self.terms: list[Any] = design.names if fit.has_intercept else design.slope_names
        self._intercept = design.constant if fit.has_intercept else None
        self._regressors = np.flatnonzero(np.arange(len(self.terms)) != self._intercept)
        self._on_errors = (
            covariance.notes(lambda: (self.influence, self._slopes)) if covariance else []
        )
        _warn_of((*self._on_errors, *lag_bias.on_correction(fit.correction)))

    @cached_property
    def coefficients(self) -> Coefficients:
        """The estimator's own, with the constant first."""
        return self._fit.coefficients()

    def by_term(self, values: Array) -> Array:
        """Reorder the last axis of some of those, and leave out the averages."""
        values = np.array(values[..., : len(self.terms)])
        return values if self._intercept is None else self._sample.design.in_user_order(values)

    @property
    def params(self) -> Array:
        """The estimates."""
        return self.by_term(self.coefficients.params)

    @cached_property
    def _slopes(self) -> dict[int, Any]:
        regression = self._fit.regression
        return slope_terms(regression.panel.layout, self.terms, regression.columns, self._intercept)

    @cached_property
    def influence(self) -> Influence:
        """The rows' weights in the estimates."""
        found, design = self._fit.influence(self.coefficients), self._sample.design
        if self._fit.residuals.specification.lagged_response is not None:
            found = replace(found, is_dynamic=Feedback.of(self._sample.terms) is not None)
        if self._intercept is None or (self._intercept, design.level) == (0, 1):
            return found
        marks = np.insert(found.indicators[1:], self._intercept, True)
        return replace(found, weights=design.in_user_order(found.weights.T).T, indicators=marks)

    @cached_property
    def errors(self) -> Errors:
        """The covariance that the user chose."""
        if self._covariance is not None:
            return self._covariance.errors(self.influence)
        assert self.coefficients.cov is not None
        return FixedErrors(self.by_term(self.by_term(self.coefficients.cov).T))

    @property
    def df(self) -> Array:
        """Each term's degrees of freedom."""
        return self.errors.df(np.eye(len(self.terms)))

    @property
    def errors_text(self) -> str:
        """The kind of standard errors, in words."""
        return self._covariance.text if self._covariance else str(self._estimator.own_errors)

    @property
    def is_spectral(self) -> bool:
        """Whether they are spectral."""
        return isinstance(self.errors, SpectralErrors)

    @cached_property
    def _lag_bias(self) -> tuple[lag_bias.LagBias | None, list[str]]:
        """The bias that a lagged response is likely to leave, and what else there is to say."""
        fit, regression, correction = self._fit, self._fit.regression, self._fit.correction
        notes = list[str](lag_bias.on_correction(correction))
        if fit.residuals.specification.lagged_response is None:
            return None, notes
        if self._lacks_lags:
            notes += lag_bias.missing_lags(regression, self._estimator.mean_group)
        if correction is not None and correction.name == "analytic":
            return None, notes
        bias, others = lag_bias.assess(
            fit.residuals,
            self.influence.of_terms(self._regressors),
            self._sample.terms,
            [regression.response, *regression.columns],
            self.params[self._regressors],
            jackknifed=correction is not None,
        )
        if bias is not None and self._intercept is not None:
            bias = replace(bias, sizes=np.insert(bias.sizes, self._intercept, 0.0))
        return bias, [*others, *notes]

    @cached_property
    def on_dynamics(self) -> tuple[str, ...]:
        """The notes that a lagged response calls for."""
        (bias, notes), slopes = self._lag_bias, list(self._slopes)
        if bias is None:
            return tuple(notes)
        concern = bias.concern(self.terms, slopes, np.sqrt(self.errors.variances[slopes]))
        return (*filter(None, [concern]), *notes)

    def warn_of_dynamics(self) -> None:
        """Warn of the concerns among those. A user who only wants a test never pays for them."""
        _warn_of(self.on_dynamics)

    @property
    def notes(self) -> tuple[str, ...]:
        """All notes on the estimates and their standard errors."""
        on_own_errors = () if self._covariance else self.coefficients.notes
        return (*self.on_dynamics, *self._on_errors, *on_own_errors, *self._fit.notes)

    def estimates(self) -> Estimates:
        """Describe the fit as any library's is."""
        shown = (*self._slopes, self._intercept)
        return Estimates(
            self._fit.residuals.panel,
            self.terms,
            self.params,
            self.influence,
            Reported(self.errors_text, np.sqrt(self.errors.variances), self.df),
            self._slopes,
            self._intercept,
            (*self._lag_bias[1], *self._fit.notes),
            tuple(term for j, term in enumerate(self.terms) if j not in shown),
            self._lag_bias[0],
        )

    def long_run_errors(self, found: LongRun) -> tuple[Array, Array]:
        """Find the standard errors of long-run effects, and their degrees of freedom."""
        gradient = np.eye(len(found.estimates))
        if not self._estimator.mean_group:
            errors, gradient = self.errors, np.zeros((len(gradient), len(self.terms)))
            gradient[:, self._regressors] = found.gradients[0]
        elif self._covariance is None:
            errors = FixedErrors(mean_group(found.by_unit)[1])
        else:
            of_slopes = self.influence.of_terms(self._regressors)
            errors = self._covariance.errors(found.mean_group_influence(of_slopes))
        variances = np.einsum("ej,jk,ek->e", gradient, np.nan_to_num(errors.cov), gradient)
        known = ~np.isnan(found.estimates) & (variances > 0)
        return np.sqrt(np.where(known, variances, np.nan)), errors.df(np.nan_to_num(gradient))
