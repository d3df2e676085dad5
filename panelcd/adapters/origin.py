"""Another library's estimates, as far as `intervals` and `refit` need them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from panelcd._typing import Array
from panelcd.adapters.design import HAS_INSTRUMENTS, LinearDesign
from panelcd.checks.concerns import Cause, Concern, Remedy
from panelcd.data.design import design_from_columns
from panelcd.data.dummies import with_intercept
from panelcd.data.incidental import incidental
from panelcd.data.sample import Sample
from panelcd.data.terms import read_terms
from panelcd.display.wording import listing, show
from panelcd.errors import PanelDataError, quiet, warned
from panelcd.estimators.common_slopes import common_influence
from panelcd.estimators.dynamic.feedback import Feedback
from panelcd.estimators.influence import Influence
from panelcd.estimators.residuals import Residuals
from panelcd.estimators.specification import same_partition
from panelcd.inference import lag_bias
from panelcd.inference.estimates import Estimates, Reported
from panelcd.model import PanelRegression
from panelcd.results import PanelRegressionResults

# Our weights must give the fit's estimates to this share of a standard error.
_AGREEMENT = 0.02


@dataclass(frozen=True, eq=False)
class ForeignFit:
    """
    One regression for all rows.

    Attributes
    ----------
    data : Residuals
    design : LinearDesign
        Sorted as the panel is.
    index : pandas.Index
        That of the fit's rows.
    freq : object
        The user's time step.
    """

    data: Residuals
    design: LinearDesign
    index: Any
    freq: Any

    def _no_intervals(self, reason: str) -> PanelDataError:
        way = "Fit a linear model, of a logarithm if need be, with PanelRegression."
        if self._why_no_refit() is None:
            way = f"For least squares on the same variables, use {Remedy.WITHIN}.intervals()."
        return PanelDataError(f"There are no intervals for {self.design.kind}: {reason}. {way}")

    def _check_weights(self, influence: Influence, params: Array) -> None:
        """Refuse unless the weights give the fit's own estimates."""
        weights, response = influence.weights, self.design.response
        slack = _AGREEMENT * np.linalg.norm(weights * influence.resid, axis=1)
        slack += 1e-9 * np.abs(weights) @ np.abs(response)
        if (np.abs(weights @ response - params) > slack)[influence.identified].any():
            raise self._no_intervals("least squares on its design does not give its estimates")

    def estimates(self) -> Estimates:
        """Find the weights behind the fit's estimates."""
        design, panel, claims = self.design, self.data.panel, self.design.claims
        if claims is None:
            raise self._no_intervals("they need ordinary, weighted or two-stage least squares")
        layout, columns = panel.layout, design.columns
        marks = incidental(layout, columns)
        constant = design_from_columns(design.names, list(columns)).constant
        hidden = [name for name, one in zip(design.names, marks, strict=True) if one]
        if hidden and constant is not None:  # it is just the effect of one unit or period
            marks[constant] = True
        terms = np.flatnonzero(~marks)
        names, influence = (
            [design.names[j] for j in terms.tolist()],
            common_influence(self.data, columns, terms),
        )
        params, std_err = claims.of(names)
        self._check_weights(influence, params)
        # A library may absorb a regressor, and then has no estimate of it.
        slopes = {j: name for j, name in enumerate(names) if name in claims.names}
        intercept = next((j for j in slopes if terms[j] == constant), None)
        found = Estimates(
            panel,
            names,
            np.where(influence.identified, params, np.nan),
            influence,
            Reported(claims.errors, std_err, np.full(len(names), claims.df)),
            {j: name for j, name in slopes.items() if j != intercept},
            intercept,
            left_out=tuple(hidden),
        )
        return self._with_bias(found, columns[terms])

    def _with_bias(self, found: Estimates, columns: Array) -> Estimates:
        """Add what a lagged response does to the estimates, unless there are instruments."""
        data, design = self.data, self.design
        if (
            past := data.specification.lagged_response
        ) is None or design.why_no_refit == HAS_INSTRUMENTS:
            return found
        if design.in_differences:
            detail = f"the differenced errors are part of {show(past)}, which biases it at any T"
            return replace(found, notes=(Concern(Cause.LAGGED_RESPONSE, detail),))
        names, series = [design.response_name, *found.names], [design.response, *columns]
        terms = read_terms(data.panel.layout, names, series, False)
        can_refit = self._why_no_refit() is None and not self._left_behind()
        bias, notes = lag_bias.assess(data, found.influence, terms, series, found.params, can_refit)
        if bias is None and not notes:  # the past is known by name alone
            notes = list(filter(None, [lag_bias.unmeasured(past, found.influence)]))
        influence = replace(found.influence, is_dynamic=Feedback.of(terms) is not None)
        return replace(found, influence=influence, bias=bias, notes=tuple(notes))

    def _why_no_refit(self) -> str | None:
        names = self.design.names
        if len(set(names)) < len(names):
            return "several of its regressors have one name"
        return self.design.why_no_refit

    def _left_behind(self) -> list[str]:
        layout, design = self.data.panel.layout, self.design
        others = [
            codes
            for codes in design.groups
            if not (same_partition(codes, layout.unit) or same_partition(codes, layout.period))
        ]
        lost = ["weights"] * (design.weights is not None) + ["other absorbed effects"] * bool(
            others
        )
        return [f"The refit leaves out the fit's {' and '.join(lost)}."] if lost else []

    def refit(self, estimator: str, options: dict[str, Any]) -> PanelRegressionResults:
        """Fit the same variables with one of our estimators."""
        design = self.design
        if (reason := self._why_no_refit()) is not None:
            raise PanelDataError(
                f"refit() cannot take over from {design.kind}: {reason}. Write the model that you "
                "want with PanelRegression.from_formula."
            )
        panel = self.data.panel.noting(*map(warned, self._left_behind()))
        factors = dict(zip(design.names, design.columns, strict=True))
        sample = Sample(panel, self.index, design.response_name, design.response, factors)
        labels = (panel.entities.name, panel.periods.name, self.freq)
        sample = with_intercept(sample) if design.groups else sample
        return PanelRegression._of(sample, labels).refit(estimator, **options)


@dataclass(frozen=True, eq=False)
class UnitFits(ForeignFit):
    """One regression per unit, whose estimates are the means over the units."""

    def estimates(self) -> Estimates:
        """Take the mean-group estimates."""
        if self.design.weights is not None:
            raise self._no_intervals("their rows are weighted")
        if (reason := self._why_no_refit()) is not None:
            raise self._no_intervals(reason)
        with quiet():
            found = self.refit("heterogeneous", {})._estimates()
        note = f"These are the means of the units' own estimates of {listing(found.names, 3)}."
        return replace(found, notes=(*found.notes, note))
