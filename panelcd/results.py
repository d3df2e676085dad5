"""The results of a panel regression."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary
from statsmodels.stats.contrast import ContrastResults

from panelcd._typing import Array, Seed
from panelcd.arguments import check_between, naming_our_keywords
from panelcd.checks.concerns import Concern
from panelcd.correlation.selection import NoPairsError
from panelcd.data.sample import Sample
from panelcd.display import cells
from panelcd.display.summary import Exported, PanelSummary
from panelcd.display.tables import Table, facts_table
from panelcd.display.wording import Worded, advised
from panelcd.estimators.catalogue import find_estimator
from panelcd.estimators.dynamic.feedback import Feedback
from panelcd.estimators.dynamic.long_run import long_run_effects
from panelcd.estimators.prediction import predict
from panelcd.estimators.projections import CommonProjection
from panelcd.estimators.regression import Estimator, Fit
from panelcd.estimators.residuals import reciprocal
from panelcd.estimators.specification import implies_constant
from panelcd.inference import contrasts
from panelcd.inference.covariance import Choice, critical_values, two_sided
from panelcd.inference.estimates import Estimates
from panelcd.inference.fitted import Inference
from panelcd.inference.intervals import shortfall_note
from panelcd.residuals import PanelResiduals
from panelcd.stats.cd import pesaran
from panelcd.stats.slopes import SlopeResult

# The summary leaves out a CD test that would take longer.
_SUMMARY_SECONDS = 10.0


class PanelRegressionResults(PanelResiduals, Exported):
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

    def __init__(
        self,
        model: Any,
        estimator: Estimator,
        fit: Fit,
        covariance: Choice | None,
        sample: Sample,
        labels: tuple[Any, ...],
        averaging: dict[str, Any],
    ) -> None:
        super().__init__(fit.residuals)
        self.model = model
        self.estimator = estimator.name
        self._estimator, self._sample, self._labels = estimator, sample, labels
        self._fit, self._averaging = fit, averaging
        self._fitted_panel = fit.residuals.panel
        lacks_lags = (
            estimator.averages and not averaging["cce_lags"] and averaging["averages"] is None
        )
        self._inference = Inference(estimator, fit, covariance, sample, lacks_lags)

    @property
    def notes(self) -> tuple[str, ...]:
        """Why the estimates or their standard errors may mislead, and what was dropped."""
        return (*self._inference.notes, *super().notes)

    @property
    def concerns(self) -> tuple[Concern, ...]:
        """Those of `notes` that are reasons to doubt the estimates or their standard errors."""
        return tuple(note for note in self._inference.notes if isinstance(note, Concern))

    def _unit_frame(self, values: Array) -> pd.DataFrame:
        return pd.DataFrame(
            values, index=self._fitted_panel.entities, columns=self._inference.terms
        )

    def _estimates(self) -> Estimates:
        return self._inference.estimates()

    def _refit(self, estimator: str, options: dict[str, Any]) -> PanelRegressionResults:
        kept = find_estimator(estimator).averages and options.keys().isdisjoint(self._averaging)
        return self.model.refit(estimator, **(self._averaging if kept else {}), **options)

    @property
    def params(self) -> pd.Series:
        """The estimates, by term. Fixed effects absorb the intercept."""
        return pd.Series(self._inference.params, index=self._inference.terms)

    def cov_params(self) -> pd.DataFrame:
        """
        Return the covariance of `params`.

        Returns
        -------
        pandas.DataFrame
        """
        return pd.DataFrame(
            self._inference.errors.cov.copy(),
            index=self._inference.terms,
            columns=self._inference.terms,
        )

    @property
    def bse(self) -> pd.Series:
        """The standard errors of `params`."""
        return pd.Series(np.sqrt(self._inference.errors.variances), index=self._inference.terms)

    @property
    def tvalues(self) -> pd.Series:
        """The ratios of `params` to `bse`."""
        return self.params / self.bse

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values: normal for mean-group and pooled CCE errors, else Student's t."""
        return pd.Series(
            two_sided(self.tvalues.to_numpy(), self._inference.df), index=self._inference.terms
        )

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
        margin = critical_values(check_between("alpha", alpha, 0, 1), self._inference.df) * self.bse
        return pd.DataFrame({0: self.params - margin, 1: self.params + margin})

    @property
    def unit_params(self) -> pd.DataFrame:
        """The coefficients, units by terms. Common slopes are repeated for each unit."""
        return self._unit_frame(self._inference.by_term(self._inference.coefficients.unit_params))

    @property
    def unit_bse(self) -> pd.DataFrame:
        """The standard errors of `unit_params`."""
        own = self._inference.coefficients.unit_bse
        if own is None or not self._estimator.mean_group:
            return self._unit_frame(np.tile(self.bse, (self._fitted_panel.layout.n_units, 1)))
        return self._unit_frame(np.abs(self._inference.by_term(own)))

    @property
    def average_params(self) -> pd.DataFrame:
        """The mean-group ``params`` and ``bse`` of CCE's cross-section averages; else empty."""
        found, rest = self._inference.coefficients, slice(len(self._inference.terms), None)
        bse = np.empty(0) if found.cov is None else np.sqrt(np.diag(found.cov))[rest]
        columns = {"params": found.params[rest], "bse": bse}
        return pd.DataFrame(columns, index=list(self._fit.regression.averages))

    @property
    def unit_nobs(self) -> pd.Series:
        """The rows used of each unit."""
        panel = self._fitted_panel
        return pd.Series(panel.layout.counts.copy(), index=panel.entities, name="nobs")

    @cached_property
    def _has_constant(self) -> bool:
        fit = self._fit
        return fit.regression.has_constant or implies_constant(fit.residuals.projection, self.nobs)

    @property
    def rsquared(self) -> float:
        """
        The share of the response's variation that the fit explains.

        After ``"within"`` and ``"twoways"`` the effects are first removed from the response, as
        in linearmodels. Otherwise it is statsmodels' for the same model as one regression.
        """
        response, resid = self._fit.regression.response, self._fit.residuals.values
        total = self._fit.total_squares
        if total is None:
            total = float(np.sum((response - response.mean() * self._has_constant) ** 2))
        return 1 - float(resid @ resid) / total

    @property
    def rsquared_adj(self) -> float:
        """`rsquared`, with both sums of squares divided by their degrees of freedom."""
        total = self.nobs - self._has_constant
        if self._fit.total_squares is not None:
            projection = self._fit.residuals.projection
            assert isinstance(projection, CommonProjection)
            total = self.nobs - projection.effects.rank
        return 1 - (1 - self.rsquared) * total / self.df_resid

    @property
    def df_resid(self) -> int:
        """The rows used, less all parameters: effects and the units' own coefficients too."""
        return self._fit.df_resid

    def t_test(self, r_matrix: Any) -> ContrastResults:
        """
        Test linear restrictions on `params`, one at a time.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            As in statsmodels: text such as ``"value = capital"``, a matrix R, or (R, q).

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
        """
        return contrasts.t_test(self.params, self._inference.errors, r_matrix)

    def wald_test(
        self, r_matrix: Any, *, use_f: bool | None = None, scalar: bool = True
    ) -> ContrastResults:
        """
        Test linear restrictions on `params` jointly.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            As in `t_test`.
        use_f : bool, optional
            Whether to use the F distribution rather than chi-squared. By default, if
            `pvalues` uses Student's t.
        scalar : bool
            Whether the statistic is a number rather than a 1 x 1 array, as in statsmodels.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
        """
        return contrasts.wald_test(
            self.params, self._inference.errors, r_matrix, use_f, self.df_resid, scalar
        )

    @naming_our_keywords
    def slope_test(
        self,
        reps: int = 999,
        *,
        rng: Seed = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> SlopeResult:
        """
        Test whether all units have the same slopes, and so whether to pool.

        Parameters
        ----------
        reps, rng, n_jobs, progress
            As in `dependence_test`.

        Returns
        -------
        SlopeResult
            The statistic is Pesaran and Yamagata's adjusted delta. The p-value is simulated, and
            allows unequal scales, and either serial correlation or a lagged response.

        Notes
        -----
        The fit's time effects or averages are removed first. Without them, the p-value assumes
        that the units are independent.

        References
        ----------
        [Pesaran2008b]_
        """
        how = {"reps": reps, "rng": rng, "n_jobs": n_jobs, "progress": progress}
        feedback = Feedback.of(self._sample.terms)
        return self._run("slope_test", regression=self._fit.regression, feedback=feedback, **how)

    def long_run(self, alpha: float = 0.05) -> pd.DataFrame:
        """
        Estimate the long-run effect of each variable in a dynamic model.

        That is the sum of its coefficients, over one less the sum of the response's lags.
        Mean-group fits average it over the units, and the others use the delta method.

        Lags and changes may be written with ``lag`` and ``diff``, or be columns of the data. A
        model has the same long run in levels and in error-correction form.

        Parameters
        ----------
        alpha : float
            One minus the coverage of the intervals.

        Returns
        -------
        pandas.DataFrame
            One row per variable: ``params``, ``bse``, ``tvalues``, ``pvalues``, ``lower`` and
            ``upper``. With a lagged response, every row also has ``speed`` and ``speed_bse``: the
            share of a gap to the long run that closes in one period. ``attrs["notes"]`` has any
            concerns, and says which units were left out.

        References
        ----------
        [Pesaran1995]_
        """
        check_between("alpha", alpha, 0, 1)
        found = long_run_effects(
            self._estimator, self._fit, self._inference.coefficients, self._sample
        )
        (errors, degrees), effects = self._inference.long_run_errors(found), slice(len(found.names))
        params, bse, df = found.estimates[effects], errors[effects], degrees[effects]
        margin = critical_values(alpha, df) * bse
        table = pd.DataFrame({"params": params, "bse": bse}, index=found.names).assign(
            tvalues=params / bse,
            pvalues=two_sided(params / bse, df),
            lower=params - margin,
            upper=params + margin,
        )
        if len(found.estimates) > len(table):
            table = table.assign(speed=found.estimates[-1], speed_bse=errors[-1])
        table.attrs["notes"] = (*self._inference.on_dynamics, *found.notes)
        self._inference.warn_of_dynamics()
        return table

    @property
    def unit_rsquared(self) -> pd.Series:
        """Each unit's R-squared; uncentred if the model has no intercept, as in statsmodels."""
        layout, fit = self._fitted_panel.layout, self._fit
        response = fit.regression.response
        response = layout.demean(response) if self._has_constant else response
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
        return self._fitted_panel.in_user_order(values, self._sample.index, "resid")

    @property
    def fittedvalues(self) -> pd.Series:
        """The response less `resid`, so any fixed effects are included."""
        values = self._fit.regression.response - self._fit.residuals.values
        return self._fitted_panel.in_user_order(values, self._sample.index, "fitted")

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
        fit, solution = self._fit, self._inference.coefficients.solution
        return predict(
            self._sample, self._estimator, fit, solution, self._labels, data, entity, time
        )

    def _on_cd(self) -> str:
        """Give the CD test in one line."""
        if not self._pairs().has_linear and self._pairs().linear_cost > _SUMMARY_SECONDS:
            return Worded.of(
                "The CD test would take a while on this panel: call cd_test() to run it.", ""
            )
        try:
            test = pesaran(self._select(n_jobs=1, progress=False))
        except NoPairsError as error:
            return advised("There is no CD test.", str(error))
        start = f"Pesaran CD across units: {cells.number(test.statistic)}"
        if test.concerns:
            doubt = f"{start}, which is no valid test here ({test.concerns[0].cause.short})."
            return advised(doubt, "Use diagnose().")
        return Worded.of(*(f"{start} ({p})." for p in cells.quoted_probability(test.pvalue)))

    def summary(self, alpha: float = 0.05) -> Summary:
        """
        Summarise the fit, with any notes on the estimates and then a line on the CD test.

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
            ("Dep. Variable", str(self._sample.response_name)),
            ("Estimator", Worded.of(self.estimator, self._estimator.title)),
            ("Std. errors", self._inference.errors_text),
            ("R-squared", cells.fixed(self.rsquared)),
            ("Time step", panel.step.text),
            ("No. Observations", cells.whole(self.nobs)),
            ("Df Residuals", cells.whole(self.df_resid)),
            ("Units", cells.whole(panel.layout.n_units)),
            ("Periods", cells.whole(panel.layout.n_periods)),
            ("Balanced", "yes" if panel.layout.is_balanced else "no"),
        ]
        tables = [facts_table(facts, "Panel Regression Results")]
        tables += [self._estimates_table(alpha)] if self._inference.terms else []
        self._inference.warn_of_dynamics()
        shortfall = None if self._inference.is_spectral else shortfall_note(self._estimates())
        return PanelSummary(tables, [*filter(None, [shortfall]), *self.notes, self._on_cd()])

    def _estimates_table(self, alpha: float) -> Table:
        ratio, bounds = "z" if np.isinf(self._inference.df).all() else "t", self.conf_int(alpha)
        columns = {
            "": map(str, self._inference.terms),
            "coef": map(cells.number, self.params),
            "std err": map(cells.number, self.bse),
            ratio: map(cells.fixed, self.tvalues),
            "df": (cells.fixed(df, 1) for df in self._inference.df),
            f"P>|{ratio}|": map(cells.short_probability, self.pvalues),
            f"[{alpha / 2:g}": (cells.number(low, 3) for low in bounds[0]),
            f"{1 - alpha / 2:g}]": (cells.number(high, 3) for high in bounds[1]),
        }
        if not self._inference.is_spectral:
            del columns["df"]
        return Table(list(zip(*columns.values(), strict=True)), list(columns))
