"""The panel regression model."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import patsy

from panelcd.data.formula import Formula
from panelcd.data.regressors import lagged_response, refuse_effect_dummies
from panelcd.data.sample import Sample, read_arrays, read_formula
from panelcd.errors import PanelDataError, check_choice, check_integer, listing, show
from panelcd.estimators.cce import fit_cce
from panelcd.estimators.coefficients import Fit
from panelcd.estimators.common import fit_common
from panelcd.estimators.covariance import Covariance
from panelcd.estimators.per_unit import fit_per_unit
from panelcd.results import PanelRegressionResults

ESTIMATORS = ("heterogeneous", "within", "twoways", "pooled", "cce")


class PanelRegression:
    """
    A linear regression on a panel, balanced or not, with its rows in any order.

    Parameters
    ----------
    endog : array_like
        The response, with one entry per unit and period.
    exog : array_like
        The regressors. As in statsmodels, no intercept is added: use
        ``statsmodels.api.add_constant``. None fits an intercept alone.
    entity, time : array_like or str, optional
        Each row's unit and period, or the names of index levels. Left out, they are
        the two levels of the data's MultiIndex.
    missing : {"drop", "raise"}
        What to do with rows that have missing values. Dropped rows are counted in a note.
    freq : int or str, optional
        The step from one period to the next, inferred by default: a number, a pandas
        alias such as ``"Q"`` or ``"B"``, or ``"observed"`` to take the periods in the
        data as consecutive.

    See Also
    --------
    PanelRegression.from_formula : The same model from a formula and a DataFrame.
    """

    def __init__(
        self,
        endog: Any,
        exog: Any,
        entity: Any = None,
        time: Any = None,
        *,
        missing: str = "drop",
        freq: Any = None,
    ) -> None:
        self._sample = read_arrays(endog, exog, entity, time, missing, freq)
        self._labels = (entity, time, freq)

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        entity: Any = None,
        time: Any = None,
        *,
        subset: Any = None,
        missing: str = "drop",
        freq: Any = None,
        eval_env: Any = 0,
    ) -> PanelRegression:
        """
        Create a model from a patsy formula and a long table.

        Parameters
        ----------
        formula : str
            It sees the columns, the caller's variables, ``np``, and the helpers
            ``lag(x, k=1)``, ``diff(x, k=1)`` and ``trend()``. The helpers work within a
            unit and never step across a gap in time.
        data : pandas or polars DataFrame
            One row per unit and period. It is never changed.
        entity, time : str, optional
            Names of columns or index levels. Left out, they are the two levels of a
            MultiIndex.
        subset : array_like, optional
            A boolean mask, or index labels, of the rows to fit. Lags may reach outside it.
        missing, freq
            As in `PanelRegression`.
        eval_env : int or patsy.EvalEnvironment
            How many calls up the stack to look for the formula's variables.

        Returns
        -------
        PanelRegression

        Examples
        --------
        >>> import statsmodels.api as sm
        >>> from panelcd import PanelRegression
        >>> df = sm.datasets.grunfeld.load_pandas().data
        >>> model = PanelRegression.from_formula("invest ~ value + capital", df, "firm", "year")
        >>> round(model.fit().mean_corr, 3)
        0.158
        """
        namespace = patsy.EvalEnvironment.capture(eval_env, reference=1).namespace
        model = cls.__new__(cls)
        parsed = Formula(formula, namespace)
        model._sample = read_formula(parsed, data, entity, time, subset, missing, freq)
        model._labels = (entity, time, freq)
        return model

    @property
    def formula(self) -> str | None:
        """The formula, if the model has one."""
        return None if self._sample.formula is None else self._sample.formula.text

    @property
    def endog_names(self) -> str:
        """The name of the response."""
        return self._sample.response_name

    @property
    def exog_names(self) -> list[str]:
        """The names of the terms."""
        return list(self._sample.design.names)

    def fit(
        self,
        estimator: str = "heterogeneous",
        *,
        cov_type: str | None = None,
        bandwidth: int | None = None,
        cce_lags: int = 0,
    ) -> PanelRegressionResults:
        """
        Estimate the model.

        Parameters
        ----------
        estimator : str
            - ``"heterogeneous"``: one OLS per unit, reported as mean-group estimates.
            - ``"within"``: common slopes and unit effects.
            - ``"twoways"``: common slopes, unit effects and period effects.
            - ``"pooled"``: one OLS for all rows.
            - ``"cce"``: one OLS per unit that also has the cross-section averages of the
              response and the regressors (Pesaran 2006).
        cov_type : {"classical", "clustered", "driscoll_kraay"}, optional
            Standard errors of common slopes, classical by default. Clusters are units.
        bandwidth : int, optional
            Lags in the Driscoll-Kraay kernel; ``floor(4 (T/100)^(2/9))`` by default.
        cce_lags : int
            Lags of the averages for ``"cce"``, which dynamic models need.

        Returns
        -------
        PanelRegressionResults
        """
        check_choice("estimator", estimator, ESTIMATORS)
        if check_integer("cce_lags", cce_lags, 0) and estimator != "cce":
            raise PanelDataError("cce_lags applies only to estimator='cce'.")
        sample = self._sample
        panel = sample.panel
        if len(panel.entities) < 2:
            raise PanelDataError(
                f"A panel needs at least two usable units, and {show(panel.entities.name)} gives "
                f"only {listing(panel.entities)}. Check entity, subset and the missing values."
            )
        if estimator in ("heterogeneous", "cce"):
            if cov_type is not None or bandwidth is not None:
                raise PanelDataError(
                    f"estimator={estimator!r} has mean-group standard errors. cov_type and "
                    "bandwidth apply to 'within', 'twoways' and 'pooled'."
                )
            fit = _fit_by_unit(sample, estimator, cce_lags)
        else:
            covariance = Covariance.choose(cov_type, bandwidth, panel)
            fit = fit_common(panel, sample.response, sample.design, estimator, covariance)
        design = sample.design
        lagged = (sample.formula and sample.formula.lagged_response) or lagged_response(
            panel.layout, sample.response, design.slope_names, design.columns
        )
        fit = replace(fit, residuals=replace(fit.residuals, lagged_response=lagged))
        return PanelRegressionResults(self, estimator, fit)


def _fit_by_unit(sample: Sample, estimator: str, cce_lags: int) -> Fit:
    refuse_effect_dummies(sample)
    panel, design = sample.panel, sample.design
    if estimator == "cce":
        return fit_cce(panel, sample.response, sample.response_name, design, cce_lags)
    constant = design.constant is not None
    names = design.names_constant_first
    return fit_per_unit(panel, sample.response, design.columns, names, constant)[0]
