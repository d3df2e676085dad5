"""The estimates of one of our own fits, with the covariance that the user chose."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from panelcd._typing import Array
from panelcd.checks.concerns import Cause, Concern, Remedy
from panelcd.data.sample import Sample
from panelcd.data.terms import Term
from panelcd.display.wording import count, listing
from panelcd.estimators.dynamic.long_run import LongRun
from panelcd.estimators.goodness import goodness_of_fit
from panelcd.estimators.influence import Estimation, Influence
from panelcd.estimators.regression import Coefficients, Estimator, Fit, mean_group
from panelcd.inference import interactive_limits, nickell_bias
from panelcd.inference.catalogue import COVARIANCES, default_covariance
from panelcd.inference.covariance import Covariance, CovarianceType, MatrixCovariance, TermConcern
from panelcd.inference.estimates import Estimates, Reported
from panelcd.inference.reference import Reference

_SHORT_NAMES = {
    "within": "Within",
    "twoways": "Two-way",
    "cce": "CCE",
    "interactive": "Interactive",
}


class FittedEstimates(Estimates):
    """
    Arrays by term, in the user's order. Each is computed when it is first asked for.

    `cov_type` is None for the estimator's own errors. `lacks_lags` marks a CCE fit that has no lags
    of its averages. `refit` takes an estimator and its options, and fits the same model again.
    `said_at_fit` holds the notes that ``fit()`` has warned of.
    """

    def __init__(
        self,
        estimator: Estimator,
        fit: Fit,
        sample: Sample,
        cov_type: str | None,
        options: dict[str, Any],
        lacks_lags: bool,
        refit: Callable[[str, dict[str, Any]], FittedEstimates],
    ) -> None:
        design, regression = sample.design, fit.regression
        super().__init__(
            fit.residuals,
            sample.response_name,
            design.names if fit.has_intercept else design.slope_names,
            [regression.response, *regression.columns],
            design.constant if fit.has_intercept else None,
        )
        self.estimator, self.fit, self.sample = estimator, fit, sample
        self.notes = fit.notes
        factors = fit.interaction
        if factors is not None:
            number = count(factors.n_factors, "factor")
            self.notes += (f"The fit has {number}, {factors.why}.",)
            self.absorbed_names = [number] if factors.n_factors else []
        self.cov_type, self._options, self._lacks_lags = cov_type, options, lacks_lags
        self._refit = refit
        self.said_at_fit: list[str] = []

    @cached_property
    def coefficients(self) -> Coefficients:
        """The estimator's own, with the constant first."""
        return self.fit.coefficients()

    def by_term(self, values: Array) -> Array:
        """Reorder the last axis of some of those, and leave out the averages."""
        values = np.array(values[..., : len(self.names)])
        return values if self.intercept is None else self.sample.design.in_user_order(values)

    @property
    def params(self) -> Array:
        """The estimates."""
        return self.by_term(self.coefficients.params)

    @property
    def terms(self) -> list[Term]:
        """What each of `series` is a level, lag or change of."""
        return self.sample.terms

    @cached_property
    def r_squared(self) -> dict[str, float]:
        """The measures of fit, of which the last says most."""
        return goodness_of_fit(self.fit, self.estimator)

    def _influence(self) -> Influence:
        found, design = self.fit.influence(self.coefficients), self.sample.design
        if self.intercept is None or (self.intercept, design.level) == (0, 1):
            return found
        marks = np.insert(found.indicators[1:], self.intercept, True)
        return replace(found, values=design.in_user_order(found.values.T).T, indicators=marks)

    @property
    def estimator_name(self) -> str:
        """The estimator in a word or two, for a regression table."""
        name = _SHORT_NAMES.get(self.estimator.name, self.estimator.title)
        return name if self.fit.correction is None else f"{name}, corrected"

    @property
    def _has_own_intercepts(self) -> bool:
        is_by_unit = self.estimator.by_unit or self.estimator.averages
        return is_by_unit and self.fit.regression.has_constant

    def refitted(self, estimator: str, options: dict[str, Any]) -> FittedEstimates:
        """Fit the same model with another estimator."""
        return self._refit(estimator, options)

    def _same_estimator(self) -> str | None:
        return self.estimator.name

    @cached_property
    def on_factors(self) -> list[Concern]:
        """Say why a fit with interactive effects may mislead."""
        if self.fit.interaction is None:
            return []
        return interactive_limits.limits(self.fit, self.influence)

    @property
    def on_correction(self) -> list[Concern]:
        """Say why a correction for bias may have failed."""
        correction = self.fit.correction
        if correction is None:
            return []
        slopes = self.params[self.regressors]
        explosive = nickell_bias.explosive(self.terms, slopes) if correction.has_root else None
        failures = nickell_bias.on_correction(correction, bool(self.terms[0].changes))
        return [*failures, *filter(None, [explosive])]

    def _own_covariance(self, values: Array) -> Covariance:
        doubts = [TermConcern(None, note) for note in self.coefficients.notes]
        n_units, text = self.residuals.layout.n_units, str(self.estimator.own_errors)
        return MatrixCovariance.given(
            values, text=text, doubts=doubts, df=n_units - 1, n_clusters=n_units
        )

    @cached_property
    def covariance(self) -> Covariance:
        """The covariance that the user chose."""
        if self.cov_type is None:
            assert self.coefficients.cov is not None
            return self._own_covariance(self.by_term(self.by_term(self.coefficients.cov).T))
        found = COVARIANCES[self.cov_type](self.influence, **self._options)
        return found.fit_for(np.arange(len(self.names)))

    @property
    def on_errors(self) -> list[str]:
        """Say why the standard errors may mislead."""
        known = {j: name for j, name in self.slopes.items() if not np.isnan(self.params[j])}
        return self.covariance.notes(known)

    def reported(self, terms: Array) -> Reported:
        """Give the fit's own standard errors of some terms."""
        return Reported.of(self.covariance, np.eye(len(self.names))[terms])

    @property
    def conventional(self) -> CovarianceType | None:
        """The covariance that other programs report, if the fit's own is our default instead."""
        name = self.estimator.conventional
        if name is None or self.cov_type != default_covariance(self.residuals.panel).name:
            return None
        is_analytic = self.influence.estimation is Estimation.BIAS_CORRECTED
        return COVARIANCES["clustered" if is_analytic else name]

    def _nickell_bias(self) -> tuple[nickell_bias.NickellBias | None, list[str]]:
        fit, correction = self.fit, self.fit.correction
        notes = list[str]([*self.on_correction, *self.on_factors])
        if fit.residuals.specification.lagged_response is None:
            return None, notes
        if fit.residuals.specification.n_removed:
            return None, [interactive_limits.on_lagged_response(fit), *notes]
        if self._lacks_lags:
            with_lags = self.tried(Remedy.DYNAMIC_CCE) if self.estimator.mean_group else None
            notes += nickell_bias.missing_lags(self.estimator.mean_group, with_lags is not None)
        if correction is not None and correction.name == "analytic":
            return None, notes
        bias, others = nickell_bias.assess(
            fit.residuals,
            self.influence.of_terms(self.regressors),
            self.terms,
            self.series,
            self.params[self.regressors],
            jackknifed=correction is not None,
        )
        return bias, [*others, *notes]

    @cached_property
    def dynamic_notes(self) -> list[str]:
        """The notes that a lagged response calls for, given the fit's own standard errors."""
        bias, notes = self._on_dynamics
        slopes = np.array(list(self.slopes), dtype=np.intp)
        return notes if bias is None else self.on_dynamics(slopes, self.reported(slopes).std_err)

    @property
    def awaits_correction(self) -> bool:
        """Whether the fit has a Nickell bias, of any size, that it has not corrected."""
        if self.residuals.specification.lagged_response is None or self.fit.correction is not None:
            return False
        bias, notes = self._on_dynamics
        if bias is None:
            return any(isinstance(note, Concern) for note in notes)
        return bool(bias.sizes.any())  # a fit without the units' effects has none

    @property
    def bias_is_unmeasured(self) -> bool:
        """Whether any Nickell bias has been neither predicted nor corrected."""
        return self.fit.correction is None and self._on_dynamics[0] is None

    @property
    def _errors_of_correction(self) -> dict[str, Any]:
        # The conventional errors are those that the analytic correction does not allow.
        if self.cov_type in (None, "classical", "pcse"):
            return {}
        return {"cov_type": self.cov_type, **self._options}

    def long_run_errors(self, found: LongRun) -> tuple[Array, Reference, list[Concern]]:
        """Find the standard errors of long-run effects, their distribution and any concerns."""
        gradient = np.eye(len(found.estimates))
        if not self.estimator.mean_group:
            covariance, gradient = self.covariance, np.zeros((len(gradient), len(self.names)))
            gradient[:, self.regressors] = np.nan_to_num(found.gradients[0])
        elif self.cov_type is None:
            covariance = self._own_covariance(mean_group(found.by_unit)[1])
        else:
            of_effects = found.mean_group_influence(self.influence.of_terms(self.regressors))
            covariance = COVARIANCES[self.cov_type](of_effects, **self._options)
        covariance, concerns = covariance.fit_for_each(gradient)
        variances = np.where(np.isnan(found.estimates), np.nan, covariance.variances(gradient))
        lacking = np.isnan(variances) & ~np.isnan(found.estimates)
        if lacking.any():
            names = listing([[*found.names, "speed"][j] for j in np.flatnonzero(lacking)])
            detail = (
                f"the long run of {names} rests on terms without a variance, so "
                "its standard error is NaN"
            )
            concerns.append(Concern(Cause.NO_VARIANCE, detail))
        return np.sqrt(variances), covariance.reference(gradient), concerns
