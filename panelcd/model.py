"""The panel regression model."""

from __future__ import annotations

import copy
from dataclasses import replace
from functools import partial
from types import SimpleNamespace
from typing import Any

import patsy

from panelcd._typing import Averages, Coords, Data, Freq, Groups, Name, RowLabel, Vector
from panelcd.arguments import check_flag, check_integer, naming_our_keywords
from panelcd.checks.concerns import warn_of
from panelcd.data.dummies import refuse_effect_dummies, without_effect_dummies
from panelcd.data.formula import Formula
from panelcd.data.incidental import unit_slopes
from panelcd.data.sample import Sample, read_arrays, read_formula
from panelcd.display.wording import listing, show
from panelcd.errors import PanelDataError
from panelcd.estimators.averages import with_averages, with_default_lags
from panelcd.estimators.catalogue import ESTIMATORS, find_estimator
from panelcd.estimators.dynamic.corrections import choose_correction, correct
from panelcd.estimators.regression import Estimator, Fit, Regression
from panelcd.inference.catalogue import (
    default_covariance,
    find_covariance,
    given_options,
    named_options,
)
from panelcd.inference.fitted import FittedEstimates
from panelcd.results import PanelRegressionResults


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
        endog: Vector,
        exog: Data | Vector | None,
        entity: RowLabel = None,
        time: RowLabel = None,
        *,
        missing: str = "drop",
        freq: Freq = None,
    ) -> None:
        if isinstance(endog, str):
            raise PanelDataError(
                "endog must hold the response's values, not the text "
                f"{show(endog)}. For a formula, "
                "call PanelRegression.from_formula(formula, data, entity, time)."
            )
        self._sample = read_arrays(endog, exog, entity, time, missing, freq)
        self._labels = (entity, time, freq)

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Data,
        entity: RowLabel = None,
        time: RowLabel = None,
        *,
        subset: Vector | None = None,
        missing: str = "drop",
        freq: Freq = None,
        eval_env: int | patsy.EvalEnvironment = 0,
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
        parsed = Formula(formula, namespace)
        sample = read_formula(parsed, data, entity, time, subset, missing, freq)
        return cls._of(sample, (entity, time, freq))

    @classmethod
    def _of(cls, sample: Sample, labels: tuple[Any, Any, Any]) -> PanelRegression:
        model = cls.__new__(cls)
        model._sample, model._labels = sample, labels
        return model

    def __repr__(self) -> str:
        panel = self._sample.panel
        layout, terms = (
            panel.layout,
            self.formula or f"{self.endog_names} on {listing(self.exog_names, 5)}",
        )
        return (
            f"<PanelRegression: {terms}; {layout.n_units:,} units ({panel.entities.name}), "
            f"{layout.n_periods:,} periods ({panel.periods.name}), {layout.n_rows:,} rows, "
            f"{'balanced' if layout.is_balanced else 'unbalanced'}>"
        )

    @property
    def formula(self) -> str | None:
        """The formula, if the model has one."""
        return None if self._sample.formula is None else self._sample.formula.text

    @property
    def endog_names(self) -> Name:
        """The name of the response."""
        return self._sample.response_name

    @property
    def exog_names(self) -> list[str]:
        """The names of the terms."""
        return list(self._sample.design.names)

    @naming_our_keywords
    def fit(
        self,
        estimator: str = "heterogeneous",
        *,
        cov_type: str | None = None,
        bandwidth: int | None = None,
        cce_lags: int | None = None,
        averages: Averages | None = None,
        bias_correction: str | None = None,
        groups: Groups | None = None,
        small_sample: bool | None = None,
        fixed_b: bool | None = None,
        coords: Coords | None = None,
        cutoff: float | None = None,
        kernel: str | None = None,
        n_factors: int | None = None,
        time_effects: bool = False,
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
              response and the regressors.
            - ``"ccep"``: pooled CCE, the same with common slopes and nonparametric standard
              errors.
            - ``"interactive"``: Bai's interactive fixed effects. It has common slopes and unit
              effects, and estimates common factors and their loadings with them.
            - ``"fama_macbeth"``: one OLS per period, reported as the mean of the slopes. The
              residuals are those at that mean. `bandwidth` gives Newey-West errors.
        cov_type : str, optional
            As in `PanelResiduals.intervals`. The first four estimators do not allow for dependence,
            so by default they take the errors of ``intervals()``, which do. ``"classical"`` and
            ``"mean_group"`` give their conventional errors. ``"interactive"`` takes
            ``"clustered"``, and the others have their own, with t(N - 1) after CCE.
        bandwidth, groups, small_sample, fixed_b, coords, cutoff, kernel
            Its options, as in `PanelResiduals.intervals`.
        cce_lags : int, optional
            Lags of the averages for ``"cce"`` and ``"ccep"``, which dynamic models need. Each
            variable is averaged at lags 0 to this, or to its longest in the formula if more. By
            default it is zero, or with a lagged response the cube root of T, rounded down, as far
            as the units' periods allow. If they allow none, ``"cce"`` asks for a number.
        averages : list or dict, optional
            The columns or expressions to average, in place of the model's variables. A dict
            gives each its exact number of lags, as in ``{"y": 2, "np.log(x)": 0}``.
        bias_correction : {"analytic", "jackknife"}, optional
            Corrects the estimates for Nickell bias. ``"analytic"`` serves
            ``"within"``, ``"twoways"`` and ``"ccep"``. The half-panel jackknife serves all, but
            needs more periods. Residuals, predictions and tests stay those of the plain fit.
        n_factors : int, optional
            The factors of ``"interactive"``. By default it counts them, and adds one. That is
            refused where the count cannot be trusted, as with under 20 periods or units, many
            gaps, very persistent errors, or a treatment that stays on.
        time_effects : bool
            Whether ``"interactive"`` also has period effects.

        Returns
        -------
        PanelRegressionResults

        References
        ----------
        [Pesaran1995]_, [Pesaran2006]_, [Driscoll1998]_, [Chudik2015]_, [Breitung2022]_,
        [DeVos2021]_, [Fama1973]_, [Karabiyik2017]_, [Bai2009]_, [Moon2015]_
        """
        chosen, panel = find_estimator(estimator), self._sample.panel
        if cce_lags is not None:
            cce_lags = check_integer("cce_lags", cce_lags, 0)
        if (cce_lags or averages is not None) and not chosen.averages:
            takers = [name for name, one in ESTIMATORS.items() if one.averages]
            given = "cce_lags" if cce_lags else "averages"
            raise PanelDataError(
                f"{given} applies only to estimator={' or '.join(map(repr, takers))}."
            )
        if (n_factors is not None or time_effects) and not chosen.factors:
            given = "time_effects" if time_effects else "n_factors"
            other = ' For period effects alone, use estimator="twoways".' if time_effects else ""
            raise PanelDataError(f"{given} applies only to estimator='interactive'.{other}")
        if len(panel.entities) < 2:
            raise PanelDataError(
                f"A panel needs at least two usable units, and {show(panel.entities.name)} gives "
                f"only {listing(panel.entities)}. Check entity, subset and the missing values."
            )
        correction = choose_correction(bias_correction, chosen)
        options = named_options(bandwidth, groups, small_sample, fixed_b, coords, cutoff, kernel)
        asked_for = cov_type is not None or bandwidth is not None
        cov_type = chosen.cov_type if cov_type is None else cov_type
        kinds = [] if cov_type is None else [find_covariance(cov_type)]
        options = given_options(options, kinds)
        regression, n_lags = self._regression(chosen, cce_lags, averages)
        regression = replace(
            regression,
            n_factors=None if n_factors is None else check_integer("n_factors", n_factors, 0),
            time_effects=check_flag("time_effects", time_effects),
        )
        fit = self._with_dynamics(chosen.solve(regression))
        fit = correct(correction, chosen, fit, self._sample)
        asked = {"cce_lags": cce_lags, "averages": averages}
        lacks_lags = chosen.averages and not n_lags and averages is None
        if not kinds and not chosen.own_errors:
            kinds = [default_covariance(fit.residuals.panel)]
        name = kinds[0].name if kinds else None
        refit = partial(self._refitted_estimates, asked if chosen.averages else {})
        estimates = FittedEstimates(chosen, fit, self._sample, name, options, lacks_lags, refit)
        estimates.freq = self._labels[2]
        # A user who only wants a test never pays for the default covariance.
        on_errors = estimates.on_errors if asked_for else []
        estimates.said_at_fit = [*on_errors, *estimates.on_correction, *estimates.on_factors]
        warn_of(estimates.said_at_fit)
        return PanelRegressionResults(self._as_fitted(fit), estimates, self._labels, asked)

    def refit(self, estimator: str, **options: Any) -> PanelRegressionResults:
        """
        Estimate the model without any dummies for units and periods.

        Parameters
        ----------
        estimator, **options
            As in `fit`.

        Returns
        -------
        PanelRegressionResults
        """
        sample = without_effect_dummies(self._sample)
        if find_estimator(estimator).by_unit:
            design = sample.design
            own = unit_slopes(sample.panel.layout, design.columns)
            if own.any():
                raise PanelDataError(
                    f"{show(design.slope_names[own.argmax()])} and its like give each unit a "
                    f"slope, which estimator={estimator!r} does by itself. Write the model "
                    "with each variable once, in PanelRegression.from_formula."
                )
        return self._of(sample, self._labels).fit(estimator, **options)

    def _refitted_estimates(
        self, averaging: dict[str, Any], estimator: str, options: dict[str, Any]
    ) -> FittedEstimates:
        kept = averaging if find_estimator(estimator).averages else {}
        return self.refit(estimator, **(kept | options))._found

    def _regression(
        self, estimator: Estimator, cce_lags: int | None, averages: Averages | None
    ) -> tuple[Regression, int]:
        """Give the model's arrays, and the lags that any averages have."""
        sample = self._sample
        if estimator.by_unit:
            refuse_effect_dummies(sample)
        design = sample.design
        constant = None if design.constant is None else design.names[design.constant]
        regression = Regression(
            sample.panel, sample.response, design.columns, design.slope_names, constant
        )
        if not estimator.averages:
            return regression, 0
        if cce_lags is None:
            return with_default_lags(regression, sample, averages, estimator.mean_group)
        return with_averages(regression, sample, cce_lags, averages), cce_lags

    def _with_dynamics(self, fit: Fit) -> Fit:
        used = fit.regression
        dynamics = replace(
            self._sample.dynamics,
            layout=used.panel.layout,
            response=used.response,
            names=used.names,
            columns=used.columns,
        )
        specification = replace(fit.residuals.specification, dynamics=dynamics)
        return replace(fit, residuals=replace(fit.residuals, specification=specification))

    def _as_fitted(self, fit: Fit) -> PanelRegression:
        """Where effects absorb the intercept, tell statsmodels' tables which terms are left."""
        if fit.has_intercept == fit.regression.has_constant:
            return self
        model = copy.copy(self)
        vars(model)["data"] = SimpleNamespace(param_names=list(fit.regression.names))
        return model
