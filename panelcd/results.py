"""The results of a panel regression."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from panelcd._typing import Array, Data, Lags, RowLabel, Seed
from panelcd.arguments import check_between, naming_our_keywords
from panelcd.checks.concerns import Concern, warn_of
from panelcd.correlation.selection import NoPairsError
from panelcd.data.dummies import with_intercept
from panelcd.display import cells
from panelcd.display.frames import NotedFrame, alike
from panelcd.display.maketables_view import R_SQUARED, MaketablesView
from panelcd.display.summary import Exported, PanelSummary
from panelcd.display.tables import Table, by_columns, facts_table
from panelcd.display.wording import Worded, hint, paragraph, show
from panelcd.errors import NeedsOurFit, PanelDataError, WarnOnce, quiet
from panelcd.estimators.catalogue import find_estimator
from panelcd.estimators.dynamic.feedback import Feedback
from panelcd.estimators.dynamic.long_run import LongRun, long_run_effects
from panelcd.estimators.goodness import has_constant
from panelcd.estimators.prediction import predict
from panelcd.estimators.projections import CommonProjection
from panelcd.estimators.regression import Interaction
from panelcd.estimators.residuals import reciprocal
from panelcd.inference.contrasts import WithCovariance
from panelcd.inference.covariance import Covariance
from panelcd.inference.estimates import PER_UNIT, Estimates, Reported, Variables
from panelcd.inference.fitted import FittedEstimates
from panelcd.inference.intervals import figures, inference_columns, ratio_note
from panelcd.residuals import PanelResiduals
from panelcd.stats.cd import pesaran
from panelcd.stats.factors import FactorModel
from panelcd.stats.factors.result import FactorResult
from panelcd.stats.slopes import SlopeResult
from panelcd.tables.column import FIGURES, SPEED, LongRuns, Part

# The summary leaves out a CD test that would take longer.
_SUMMARY_SECONDS = 10.0
_NO_CORRECTION = "No correction for Nickell bias holds on this panel."
_NO_CORRECTED_EFFECTS = (
    "No correction for Nickell bias holds for these effects, since half of the periods leave some "
    "units without a long run."
)
_CORRECTIONS = {"analytic": "the analytic correction", "jackknife": "the half-panel jackknife"}
_DEFAULT_ERRORS = {
    "spectral": "The default errors, spectral, allow for dependence and persistence.",
    "dka": "The default errors, DKA, allow for dependence; the panel is nearly empty.",
    "twoway": "The default errors, two-way, allow for dependence; time has no known order.",
}


def _terms_summed(summed: Mapping[Any, list[Any]], write: Callable[[Any], str]) -> str:
    """List them. A paper has the names in quotes, where the user's labels can find them."""
    sums = (
        f"{write(name)}: {' + '.join(map(write, terms)) or 'none'}"
        for name, terms in summed.items()
    )
    return f"Terms summed for {'; for '.join(sums)}."


def _figures(found: FittedEstimates, alpha: float) -> pd.DataFrame:
    errors, alpha = found.reported(np.arange(len(found.names))), check_between("alpha", alpha, 0, 1)
    return NotedFrame(figures(found.params, errors.std_err, errors.reference, alpha), found.names)


def _long_run(
    found: FittedEstimates, alpha: float, lags: Any
) -> tuple[pd.DataFrame, LongRun, list[Concern]]:
    """Tabulate the long-run effects. Also give what they come from, and any concerns."""
    effects = long_run_effects(found.estimator, found.fit, found.coefficients, found.sample, lags)
    errors, reference, concerns = found.long_run_errors(effects)
    columns = figures(effects.estimates, errors, reference, alpha)
    table = pd.DataFrame(columns).iloc[: len(effects.names)].set_axis(effects.names)
    table = table.rename(columns={"coef": "params", "std_err": "bse", "pvalue": "pvalues"})
    table.insert(2, "tvalues", table["params"] / table["bse"])
    if len(effects.estimates) > len(table):
        table = table.assign(speed=effects.estimates[-1], speed_bse=errors[-1])
    table["df"] = table.pop("df")
    return table, effects, concerns


def _with_speed(table: pd.DataFrame) -> pd.DataFrame:
    """Put a long run in the form of a regression table, with the speed as a row."""
    rows = table[["params", "bse", "pvalues"]].set_axis(FIGURES, axis=1)
    if "speed" not in table:
        return rows
    # A speed of zero is a unit root, under which its t-ratio has no usual distribution.
    speed = [table["speed"].iloc[0], table["speed_bse"].iloc[0], np.nan]
    return pd.concat([rows, pd.DataFrame([speed], [SPEED], FIGURES)])


def _correction(found: FittedEstimates) -> str:
    assert found.fit.correction is not None
    return _CORRECTIONS[found.fit.correction.name]


class PanelRegressionResults(PanelResiduals, WithCovariance, Exported):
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
        estimates: FittedEstimates,
        labels: tuple[Any, ...],
        averaging: dict[str, Any],
    ) -> None:
        super().__init__(estimates.residuals)
        self.model = model
        self.estimator = estimates.estimator.name
        self._estimator, self._sample, self._fit = (
            estimates.estimator,
            estimates.sample,
            estimates.fit,
        )
        self._found, self._labels, self._averaging = estimates, labels, averaging
        self._fitted_panel = estimates.residuals.panel
        self._warning = WarnOnce()

    def _warn_of_concerns(self) -> None:
        unsaid = [one for one in self.concerns if one not in self._found.said_at_fit]
        self._warning(" ".join(unsaid))

    def _inference(self) -> tuple[Covariance, Array]:
        return self._found.covariance, np.eye(len(self._found.names))

    def _df_without_reference(self) -> int:
        return self.df_resid

    @property
    def _on_estimates(self) -> tuple[str, ...]:
        found = self._found
        lacks_correction = found.awaits_correction and found.corrected is None
        on_correction = [_NO_CORRECTION] if lacks_correction else []
        return (*found.dynamic_notes, *on_correction, *found.on_errors, *found.notes)

    @property
    def notes(self) -> tuple[str, ...]:
        """Why the estimates or their standard errors may mislead, and what was dropped."""
        return (*self._on_estimates, *super().notes)

    @property
    def concerns(self) -> tuple[Concern, ...]:
        """Those of `notes` that are reasons to doubt the estimates or their standard errors."""
        return tuple(note for note in self._on_estimates if isinstance(note, Concern))

    def _unit_frame(self, values: Array) -> pd.DataFrame:
        return alike("params", values, index=self._fitted_panel.entities, columns=self._found.names)

    def _estimates(self) -> Estimates:
        return self._found

    def _variables(self) -> Variables:
        regression, facts = self._fit.regression, self._fit.residuals.specification
        if self._estimator.mean_group:
            panel, lagged = self._fitted_panel, facts.lagged_response
            response, fitted = regression.response, self._fit.residuals
            return Variables(panel, response, [], [], lagged, (PER_UNIT,), per_unit=fitted)
        notes = []
        if self._estimator.averages:
            notes.append("The test leaves out the cross-section averages.")
        if facts.n_removed:
            notes.append("The test leaves out the factors.")
        is_richer = bool(notes)
        by_period = facts.time_effects and not self._estimator.averages
        return Variables(
            self._fitted_panel,
            regression.response,
            regression.columns,
            ([self._fitted_panel.layout.period] if by_period else []),
            facts.lagged_response,
            notes=tuple(notes),
            own_resid=self._fit.residuals.values if is_richer else None,
        )

    def _refit(self, estimator: str, options: dict[str, Any]) -> PanelRegressionResults:
        kept = find_estimator(estimator).averages and options.keys().isdisjoint(self._averaging)
        model = self.model
        if self._fit.total_squares is not None:  # its effects held the intercept
            model = model._of(with_intercept(self._sample), self._labels)
        return model.refit(estimator, **(self._averaging if kept else {}), **options)

    @property
    def params(self) -> pd.Series:
        """The estimates, by term. Fixed effects absorb the intercept."""
        return pd.Series(self._found.params, index=self._found.names)

    @property
    def unit_params(self) -> pd.DataFrame:
        """The coefficients, units by terms. Common slopes are repeated for each unit."""
        return self._unit_frame(self._found.by_term(self._found.coefficients.unit_params))

    @property
    def unit_bse(self) -> pd.DataFrame:
        """The standard errors of `unit_params`."""
        own = self._found.coefficients.unit_bse
        if own is None or not self._estimator.mean_group:
            return self._unit_frame(np.tile(self.bse, (self._fitted_panel.layout.n_units, 1)))
        return self._unit_frame(np.abs(self._found.by_term(own)))

    @property
    def average_params(self) -> pd.DataFrame:
        """The mean-group ``params`` and ``bse`` of CCE's cross-section averages; else empty."""
        found, rest = self._found.coefficients, slice(len(self._found.names), None)
        bse = np.empty(0) if found.cov is None else np.sqrt(np.diag(found.cov))[rest]
        columns = {"params": found.params[rest], "bse": bse}
        return NotedFrame(columns, index=list(self._fit.regression.averages))

    @property
    def unit_nobs(self) -> pd.Series:
        """The rows used of each unit."""
        panel = self._fitted_panel
        return pd.Series(panel.layout.counts.copy(), index=panel.entities, name="nobs")

    @cached_property
    def _has_constant(self) -> bool:
        return has_constant(self._fit)

    @property
    def rsquared(self) -> float:
        """
        The share of the response's variation that the fit explains.

        After ``"within"``, ``"twoways"`` and ``"interactive"`` the additive effects are first
        removed from the response, as in linearmodels. Otherwise it is statsmodels' for the same
        model as one regression.

        That is close to one wherever units differ in level and each has an intercept. So the
        summary of a mean-group or CCE fit gives the share of what the intercepts and the
        cross-section averages leave, and that of Fama-MacBeth the mean of `period_rsquared`.
        """
        return self._found.r_squared["r2" if self._fit.total_squares is None else "r2_within"]

    @property
    def rsquared_adj(self) -> float:
        """`rsquared`, with both sums of squares divided by their degrees of freedom."""
        total = self.nobs - self._has_constant
        if self._fit.total_squares is not None:
            projection = self._fit.residuals.undefactored.projection
            assert isinstance(projection, CommonProjection)
            total = self.nobs - projection.effects.rank
        return 1 - (1 - self.rsquared) * total / self.df_resid

    @property
    def df_resid(self) -> int:
        """The rows used, less all parameters: effects and the units' own coefficients too."""
        return self._fit.df_resid

    @property
    def df_model(self) -> int:
        """All those parameters less the intercept, as in statsmodels with dummies for effects."""
        return self.nobs - self.df_resid - self._has_constant

    @property
    def ssr(self) -> float:
        """The sum of the squared residuals."""
        return float(self._fit.residuals.values @ self._fit.residuals.values)

    @property
    def cov_type(self) -> str:
        """The ``cov_type`` behind `bse`, or CCE's own errors: mean-group or nonparametric."""
        return str(self._found.cov_type or self._estimator.own_errors)

    def _interaction(self) -> Interaction:
        if self._fit.interaction is None:
            raise NeedsOurFit(
                'Only fit("interactive") estimates factors. For those of the residuals, call '
                "factors()."
            )
        return self._fit.interaction

    @property
    def n_factors(self) -> int:
        """The number of factors of ``fit("interactive")``."""
        return self._interaction().n_factors

    @cached_property
    def common_factors(self) -> FactorResult:
        """What ``fit("interactive")`` removed, with loadings in the response's units."""
        found = self._interaction()
        model = FactorModel(self._fit.residuals.undefactored, found.n_factors, standardised=False)
        return model.described(found.components, found.why)

    def _by_period(self) -> tuple[Array, Array]:
        if self._fit.by_period is None:
            raise NeedsOurFit('Only fit("fama_macbeth") has a regression for each period.')
        return self._fit.by_period()

    @property
    def period_params(self) -> pd.DataFrame:
        """Fama-MacBeth's coefficients, periods by terms. A period that is left out is NaN."""
        values = self._found.by_term(self._by_period()[0])
        return alike("params", values, index=self._fitted_panel.periods, columns=self._found.names)

    @property
    def period_rsquared(self) -> pd.Series:
        """The R-squared of each of those regressions."""
        return pd.Series(self._by_period()[1], index=self._fitted_panel.periods, name="rsquared")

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
        regression = self._fit.regression
        if self._fit.interaction is not None:  # the factors stand where CCE's averages would
            paths = self._fit.interaction.components.factors.T
            regression = replace(regression, averages={f"f{j}": f for j, f in enumerate(paths)})
        return self._run("slope_test", regression=regression, feedback=feedback, **how)

    def long_run(self, alpha: float = 0.05, lags: Lags | None = None) -> pd.DataFrame:
        """
        Estimate the long-run effect of each variable in a dynamic model.

        That is the sum of its coefficients, over one less the sum of the response's lags.
        Mean-group fits average it over the units, and the others use the delta method.

        Write lags and changes with ``lag`` and ``diff``, or declare them in `lags`. A column that
        equals a lag or change of another is read as one, with a note. A model has the same long
        run in levels and in error-correction form.

        Parameters
        ----------
        alpha : float
            One minus the coverage of the intervals.
        lags : dict, optional
            The ready-made lags of each variable, as in ``{"x": ["x_lag1"], "y": ["y_lag1"]}``. A
            column that only looks like a lag is refused until it is declared, either as one or,
            with an empty list, as a variable of its own.

        Returns
        -------
        pandas.DataFrame
            One row per variable: ``params``, ``bse``, ``tvalues``, ``pvalues``, ``lower``,
            ``upper`` and ``df``, which is inf for the normal. With a lagged response, every row
            also has ``speed`` and ``speed_bse``: the share of a gap to the long run that closes in
            one period. Where a correction for Nickell bias holds, ``corrected``, ``corrected_bse``,
            ``corrected_lower``, ``corrected_upper`` and ``corrected_speed`` have the same figures
            after it.

            Below itself it prints which terms were summed, and ``attrs["notes"]``: any concerns,
            and the units left out. Its exports are those of `NotedFrame`.

        References
        ----------
        [Pesaran1995]_
        """
        if isinstance(alpha, Mapping):
            raise PanelDataError("The first argument is alpha. Write long_run(lags=...).")
        check_between("alpha", alpha, 0, 1)
        found = self._found
        table, effects, concerns = _long_run(found, alpha, lags)
        on_errors = [note for note in found.on_errors if isinstance(note, Concern)]
        notes: list[str] = [*concerns, *found.dynamic_notes, *on_errors, *effects.notes]
        key = Worded.of(*(_terms_summed(effects.summed, write) for write in (str, show)))
        # Only `lags` may have told us that the response has a lag among the regressors.
        if found.awaits_correction or ("speed" in table and found.bias_is_unmeasured):
            corrected, on_correction = self._corrected_long_run(alpha, lags)
            key = paragraph([key, on_correction])
            if corrected is not None:
                table["corrected"] = corrected["params"]
                for name in corrected.columns.intersection(["bse", "lower", "upper", "speed"]):
                    table[f"corrected_{name}"] = corrected[name]
        table = NotedFrame(table)
        table.attrs = {
            "title": f"Long-run effects, with {100 * (1 - alpha):g}% intervals",
            "key": key,
            "notes": tuple(notes),
        }
        warn_of(concerns)
        self._warn_of_concerns()
        return table

    def _long_runs(self, with_correction: bool) -> LongRuns:
        table, _, concerns = _long_run(self._found, 0.05, None)
        parts = {Part.LONG_RUN: _with_speed(table)}
        corrected = self._corrected_long_run(0.05, None)[0] if with_correction else None
        if corrected is not None:
            parts[Part.CORRECTED_LONG_RUN] = _with_speed(corrected)
        return parts, concerns

    def _corrected_long_run(
        self, alpha: float, lags: Lags | None
    ) -> tuple[pd.DataFrame | None, str]:
        """Give the long run after the correction for Nickell bias, and say what was done."""
        found = self._found.corrected
        if not isinstance(found, FittedEstimates):
            return None, _NO_CORRECTION
        try:
            with quiet():
                corrected, effects, _ = _long_run(found, alpha, lags)
        except PanelDataError:  # the corrected model has no long run
            return None, _NO_CORRECTION
        if not effects.correction_holds:
            return None, _NO_CORRECTED_EFFECTS
        return corrected, f"The corrected figures allow for Nickell bias, by {_correction(found)}."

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

    def predict(
        self, data: Data | None = None, *, entity: RowLabel = None, time: RowLabel = None
    ) -> pd.Series:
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
            On the index of `data`, with NaN where a regressor is missing, or where interactive
            effects are not identified. Coefficients that were dropped as collinear count as zero.
        """
        if data is None:
            return self.fittedvalues
        fit, solution = self._fit, self._found.coefficients.solution
        return predict(
            self._sample, self._estimator, fit, solution, self._labels, data, entity, time
        )

    def _on_cd(self) -> str:
        """Give the CD test in one line."""
        if not self._pairs().has_linear and self._pairs().linear_cost > _SUMMARY_SECONDS:
            return hint("The CD test would take a while on this panel: call cd_test() to run it.")
        try:
            test = pesaran(self._select(n_jobs=1, progress=False))
        except NoPairsError as error:
            return hint(f"There is no CD test. {error}")
        if test.concerns:
            cause = test.concerns[0].short
            return hint(f"Pesaran's CD is no valid test here ({cause}). See cd_test().robust.")
        statistic = cells.number(test.statistic)
        start = f"Pesaran CD across units: {statistic}"
        return Worded.of(*(f"{start} ({p})." for p in cells.quoted_probability(test.pvalue)))

    def to_maketables(self) -> MaketablesView:
        """
        Give a view of the fit for ``maketables.ETable``, as `Intervals.to_maketables` does.

        Returns
        -------
        MaketablesView
        """
        found = self._found
        facts = {"N": found.influence.nobs, **found.r_squared, "se_type": found.covariance.text}
        return MaketablesView.of(self, found.response_name, found.effect_names, facts)

    def summary(self, alpha: float = 0.05) -> Summary:
        """
        Summarise the fit, with any notes on the estimates and then a line on the CD test.

        Beside our default standard errors it has the conventional ones. With a lagged response it
        also has the estimates corrected for Nickell bias, where a correction holds.

        Parameters
        ----------
        alpha : float
            One minus the coverage of the intervals.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        panel, (*_, (measure, share)) = self._fitted_panel, self._found.r_squared.items()
        facts = [
            ("Dep. Variable", str(self._sample.response_name)),
            ("Estimator", Worded.of(self.estimator, self._estimator.title)),
            ("Std. errors", self._found.covariance.text),
            (R_SQUARED[measure], cells.fixed(share, 4)),
            ("Time step", panel.step.text),
            ("No. Observations", cells.whole(self.nobs)),
            ("Df Residuals", cells.whole(self.df_resid)),
            ("Units", cells.whole(panel.layout.n_units)),
            ("Periods", cells.whole(panel.layout.n_periods)),
            ("Balanced", "yes" if panel.layout.is_balanced else "no"),
        ]
        if self._fit.interaction is not None:
            facts.insert(4, ("Factors", cells.whole(self.n_factors)))
        blocks: list[Table | str] = []
        if self._found.names:
            blocks = [self._estimates_table(alpha), *self._corrected_table(alpha)]
        if self._found.names and self._found.conventional is not None:
            facts.insert(3, ("Conv. SE", self._conventional().text))
            blocks.append(cells.footnote(_DEFAULT_ERRORS[self.cov_type]))
        ratio = hint(ratio_note(self._found) or "")
        blocks.insert(0, facts_table(facts, "Panel Regression Results"))
        return PanelSummary(blocks, [ratio, *self.notes, self._on_cd()])

    def to_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """
        Export the estimates, one row a term.

        Parameters
        ----------
        alpha : float
            One minus the coverage of the intervals.

        Returns
        -------
        pandas.DataFrame
            ``coef``, ``std_err``, ``df``, ``pvalue``, ``lower`` and ``upper``, as in `Intervals`.
        """
        table = _figures(self._found, alpha)
        self._warn_of_concerns()
        return table

    def _conventional(self) -> Reported:
        return self._found.conventional_errors(np.arange(len(self._found.names)))

    def _corrected_table(self, alpha: float) -> list[Table]:
        corrected = self._found.corrected if self._found.awaits_correction else None
        if not isinstance(corrected, FittedEstimates):
            return []
        table = _figures(corrected, alpha)
        table = table[table.index.isin(self._found.names)]
        columns = {
            "": map(str, table.index),
            "coef": map(cells.number, self.params[table.index]),
            "corrected": map(cells.number, table["coef"]),
            "std err": map(cells.std_error, table["std_err"]),
            **inference_columns(table, alpha),
        }
        return [by_columns(columns, f"Corrected for Nickell bias by {_correction(corrected)}")]

    def _estimates_table(self, alpha: float) -> Table:
        params, bse, table = self.params, self.bse, _figures(self._found, alpha)
        columns = {
            "": map(str, params.index),
            "coef": map(cells.number, params),
            "std err": map(cells.std_error, bse),
            "z" if np.isinf(table["df"]).all() else "t": map(cells.fixed, params / bse),
            **inference_columns(table, alpha),
        }
        if (table["df"] == self.df_resid).all():  # it stands above
            del columns["df"]
        if self._found.conventional is not None:
            columns["conv. SE"] = map(cells.std_error, self._conventional().std_err)
        return by_columns(columns)
