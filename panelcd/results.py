"""The results of a panel regression."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.iolib.summary import Summary

from panelcd._typing import Array
from panelcd.correlation.selection import NoPairsError
from panelcd.correlation.series import reciprocal
from panelcd.errors import check_between
from panelcd.estimators.coefficients import Coefficients, Fit
from panelcd.prediction import predict
from panelcd.residuals import PanelResiduals
from panelcd.stats.cd import pesaran
from panelcd.summary import PanelSummary, Table, facts_table, number, probability

if TYPE_CHECKING:
    from panelcd.model import PanelRegression

_SUMMARY_SECONDS = 10.0


class PanelRegressionResults(PanelResiduals):
    """
    A fitted `PanelRegression`: its estimates, and everything that `PanelResiduals` has.

    The estimates are mean-group ones for ``"heterogeneous"`` and ``"cce"``, and the common
    slopes otherwise. A coefficient that is not identified is NaN, and `notes` says why.

    Attributes
    ----------
    model : PanelRegression
        The model that was fitted.
    estimator : str
        The estimator's name.
    """

    def __init__(self, model: PanelRegression, estimator: str, fit: Fit) -> None:
        super().__init__(fit.residuals)
        self.model = model
        self.estimator = estimator
        self._fit = fit
        self._fitted_panel = fit.residuals.panel

    @cached_property
    def _coefficients(self) -> Coefficients:
        return self._fit.coefficients()

    @property
    def _terms(self) -> list[Any]:
        design = self.model._sample.design
        return design.names if self._fit.has_intercept else design.slope_names

    def _by_term(self, values: Array) -> Array:
        values = np.array(values[..., : len(self._terms)])
        return (
            self.model._sample.design.in_user_order(values) if self._fit.has_intercept else values
        )

    def _unit_frame(self, values: Array) -> pd.DataFrame:
        return pd.DataFrame(values, index=self._fitted_panel.entities, columns=self._terms)

    @property
    def _distribution(self) -> Any:
        df = self._coefficients.df_resid
        return stats.norm if df is None else stats.t(df)

    @property
    def params(self) -> pd.Series:
        """The estimates, by term. Fixed effects absorb the intercept."""
        return pd.Series(self._by_term(self._coefficients.params), index=self._terms)

    def cov_params(self) -> pd.DataFrame:
        """
        Return the covariance of `params`.

        Returns
        -------
        pandas.DataFrame
        """
        cov = self._by_term(self._by_term(self._coefficients.cov).T)
        return pd.DataFrame(cov, index=self._terms, columns=self._terms)

    @property
    def bse(self) -> pd.Series:
        """The standard errors of `params`."""
        return pd.Series(np.sqrt(np.diag(self.cov_params())), index=self._terms)

    @property
    def tvalues(self) -> pd.Series:
        """The ratios of `params` to `bse`."""
        return self.params / self.bse

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values: normal for mean-group estimates, Student's t for common slopes."""
        return pd.Series(2 * self._distribution.sf(np.abs(self.tvalues)), index=self._terms)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """
        Compute confidence intervals for `params`.

        Parameters
        ----------
        alpha : float
            One minus the coverage.

        Returns
        -------
        pandas.DataFrame
            The lower bounds in column 0 and the upper in column 1, as in statsmodels.
        """
        margin = self._distribution.isf(check_between("alpha", alpha, 0, 1) / 2) * self.bse
        return pd.DataFrame({0: self.params - margin, 1: self.params + margin})

    @property
    def unit_params(self) -> pd.DataFrame:
        """The coefficients, units by terms. Common slopes are repeated for each unit."""
        return self._unit_frame(self._by_term(self._coefficients.unit_params))

    @property
    def unit_bse(self) -> pd.DataFrame:
        """The standard errors of `unit_params`."""
        return self._unit_frame(np.abs(self._by_term(self._coefficients.unit_bse)))

    @property
    def average_params(self) -> pd.DataFrame:
        """The mean-group ``params`` and ``bse`` of CCE's cross-section averages; else empty."""
        found, rest = self._coefficients, slice(len(self._terms), None)
        columns = {"params": found.params[rest], "bse": np.sqrt(np.diag(found.cov))[rest]}
        return pd.DataFrame(columns, index=list(self._fit.averages or ()))

    @property
    def unit_nobs(self) -> pd.Series:
        """The rows used of each unit."""
        panel = self._fitted_panel
        return pd.Series(panel.layout.counts.copy(), index=panel.entities, name="nobs")

    @property
    def unit_rsquared(self) -> pd.Series:
        """Each unit's R-squared; uncentred if the model has no intercept, as in statsmodels."""
        layout, fit = self._fitted_panel.layout, self._fit
        centred = fit.has_intercept or fit.effects is not None
        response = layout.demean(fit.response) if centred else fit.response
        total = layout.dot(response, response)
        unexplained = layout.dot(fit.residuals.values, fit.residuals.values) * reciprocal(total)
        values = np.where(total > fit.residuals.noise**2, 1 - unexplained, np.nan)
        return pd.Series(values, index=self._fitted_panel.entities, name="rsquared")

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return self._fitted_panel.layout.n_rows

    @property
    def resid(self) -> pd.Series:
        """The residuals, on the index of the rows used and in the data's order."""
        values = self._fit.residuals.values
        return self._fitted_panel.in_user_order(values, self.model._sample.index, "resid")

    @property
    def fittedvalues(self) -> pd.Series:
        """The response less `resid`, so any fixed effects are included."""
        values = self._fit.response - self._fit.residuals.values
        return self._fitted_panel.in_user_order(values, self.model._sample.index, "fitted")

    def predict(self, data: Any = None, *, entity: Any = None, time: Any = None) -> pd.Series:
        """
        Predict the response from each unit's own coefficients or effects.

        Parameters
        ----------
        data : DataFrame or array, optional
            New rows. Lags are taken from these rows alone. By default, `fittedvalues`.
        entity, time : array_like or str, optional
            Their labels, if not found as they were in the fitted data.

        Returns
        -------
        pandas.Series
            On the index of `data`, with NaN where a regressor is missing. Coefficients
            that were dropped as collinear count as zero.
        """
        if data is None:
            return self.fittedvalues
        model, solution = self.model, self._coefficients.solution
        return predict(model._sample, self._fit, solution, model._labels, data, entity, time)

    def _footer(self) -> tuple[list[Table], list[str]]:
        if not self._pairs().has_linear and self._pairs().linear_cost > _SUMMARY_SECONDS:
            return [], [
                "The CD test would take a while on this panel: call cd_test() to run it.",
                *self.notes,
            ]
        try:
            test = pesaran(self._scope(), "two-sided")
        except NoPairsError as error:
            return [], [str(error), *self.notes]
        facts = [
            ("Pesaran CD", number(test.statistic)),
            ("Prob(CD)", probability(test.pvalue)),
            ("Mean correlation", f"{self.mean_corr:.4f}"),
            ("Pairs", f"{test.n_pairs:,}"),
        ]
        return [facts_table(facts)], list(test.notes)

    def summary(self, alpha: float = 0.05) -> Summary:
        """
        Summarise the fit, with the CD test and the mean correlation below.

        Parameters
        ----------
        alpha : float
            One minus the coverage of the intervals.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        panel = self._fitted_panel
        facts = [
            ("Dep. Variable", self.model.endog_names),
            ("Estimator", self.estimator),
            ("Std. errors", self._fit.cov_text),
            ("Time step", panel.step.text),
            ("No. Observations", f"{self.nobs:,}"),
            ("Units", f"{panel.layout.n_units:,}"),
            ("Periods", f"{panel.layout.n_periods:,}"),
            ("Balanced", "yes" if panel.layout.is_balanced else "no"),
        ]
        tables = [facts_table(facts, "Panel Regression Results")]
        columns = (
            self.params,
            self.bse,
            self.tvalues,
            self.pvalues,
            *self.conf_int(alpha).T.to_numpy(),
        )
        rows = [
            [
                str(term),
                number(b),
                number(se),
                f"{t:.3f}",
                f"{p:.3f}",
                number(low, 3),
                number(high, 3),
            ]
            for term, b, se, t, p, low, high in zip(self._terms, *columns, strict=True)
        ]
        ratio = "z" if self._coefficients.df_resid is None else "t"
        headers = [
            "",
            "coef",
            "std err",
            ratio,
            f"P>|{ratio}|",
            f"[{alpha / 2:g}",
            f"{1 - alpha / 2:g}]",
        ]
        tables += [Table(rows, headers)] if rows else []
        footer, notes = self._footer()
        return PanelSummary([*tables, *footer], notes=notes)
