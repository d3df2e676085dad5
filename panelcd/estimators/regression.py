"""What an estimator is given, what it returns, and how it is described."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from panelcd._typing import Array
from panelcd.data.panel import Panel
from panelcd.estimators.components import Components, GapPattern
from panelcd.estimators.influence import Influence
from panelcd.estimators.residuals import Residuals


@dataclass(frozen=True, eq=False)
class Coefficients:
    """
    Estimates with the constant first, NaN where they are not identified.

    Attributes
    ----------
    params : ndarray
        The common or mean-group estimates.
    unit_params : ndarray
        Units by terms.
    solution : ndarray
        Units by terms: least-squares coefficients with zeros for the dropped columns.
    cov, unit_bse : ndarray or None
        The covariance of `params` and the units' standard errors, if the estimator has its own.
    notes : tuple of str
        On that covariance.
    """

    params: Array
    unit_params: Array
    solution: Array
    cov: Array | None = None
    unit_bse: Array | None = None
    notes: tuple[str, ...] = ()


def mean_group(unit_params: Array) -> tuple[Array, Array]:
    """Average units by terms over the units that have each term; also return the covariance."""
    known = ~np.isnan(unit_params)
    n_known = known.sum(axis=0)
    with np.errstate(invalid="ignore", divide="ignore"):  # NaN where too few units identify a term
        params = np.where(known, unit_params, 0.0).sum(axis=0) / n_known
        scaled = np.where(known, unit_params - params, 0.0) / np.sqrt(n_known * (n_known - 1.0))
    return params, scaled.T @ scaled


@dataclass(frozen=True, eq=False)
class Regression:
    """
    The arrays of a model, sorted as the panel is.

    Attributes
    ----------
    panel : Panel
    response : ndarray
    columns, names : list
        The regressors other than the constant.
    constant : object or None
        The constant's name, if there is one.
    averages : dict
        For CCE, the cross-section averages by name, one value per period.
    response_average : str or None
        The name of the response's among them, which is the first.
    averages_response : bool
        Whether that was asked for, even if it adds nothing.
    absorbed : tuple
        The regressors that were blanked, because the averages absorb them.
    n_factors, time_effects
        The options of interactive effects.
    """

    panel: Panel
    response: Array
    columns: list[Array]
    names: list[Any]
    constant: Any | None
    averages: dict[str, Array] = field(default_factory=dict)
    response_average: str | None = None
    averages_response: bool = False
    absorbed: tuple[Any, ...] = ()
    n_factors: int | None = None
    time_effects: bool = False

    @property
    def has_constant(self) -> bool:
        """Whether the model has a constant."""
        return self.constant is not None

    @property
    def average_columns(self) -> list[Array]:
        """The averages, by rows."""
        return [mean[self.panel.layout.period] for mean in self.averages.values()]

    def keep_rows(self, keep: Array, *notes: str) -> Regression:
        """Keep the rows in a mask."""
        panel = self.panel.keep_rows(keep, *notes)
        used = self.panel.layout.clock.searchsorted(panel.layout.clock)
        return replace(
            self,
            panel=panel,
            response=self.response[keep],
            columns=[column[keep] for column in self.columns],
            averages={name: mean[used] for name, mean in self.averages.items()},
        )

    def noting(self, *notes: str) -> Regression:
        """Add notes."""
        return replace(self, panel=self.panel.noting(*notes))


@dataclass(frozen=True)
class Correction:
    """
    A correction for bias.

    Attributes
    ----------
    name : str
    has_root : bool
        Whether it could be made.
    serial_correlation : float
        A z-ratio against it.
    unit_params : tuple of ndarray
        After a mean-group jackknife: the plain ones, and those on each half of time.
    """

    name: str
    has_root: bool = True
    serial_correlation: float = 0.0
    unit_params: tuple[Array, ...] = ()


@dataclass(frozen=True, eq=False)
class Interaction:
    """
    The factors of a fit with interactive effects, and the problem that they solve.

    Attributes
    ----------
    components : Components
    counted : int or None
        The criteria's count, unless the user gave the number.
    pattern : GapPattern
    tables : list of ndarray
        An orthonormal basis of the regressors, and then the response over `scale`.
    scale : float
    to_slopes : ndarray
        From coefficients on that basis to the slopes, with zeros for those not identified.
    """

    components: Components
    counted: int | None
    pattern: GapPattern
    tables: list[Array]
    scale: float
    to_slopes: Array

    @property
    def n_factors(self) -> int:
        """The number of factors."""
        return self.components.factors.shape[1]

    @property
    def why(self) -> str:
        """The reason for that number, as the end of a sentence."""
        if self.counted is None:
            return "as given"
        if self.counted >= self.n_factors:
            return "as counted, since this panel allows no spare one"
        return (
            f"one more than the {self.counted} that are counted, since one "
            "too many does less harm than one too few"
        )


@dataclass(frozen=True, eq=False)
class Fit:
    """
    The outcome of an estimator.

    Attributes
    ----------
    residuals : Residuals
    regression : Regression
        On the rows that were used.
    coefficients : callable
        Computes the coefficients, which a user who only wants a test never pays for.
    influence : callable
        Computes each row's influence on those coefficients, other than the averages'.
    has_intercept : bool
        Whether the coefficients start with an intercept.
    df_resid : int
        The rows less the parameters, effects included.
    total_squares : float or None
        What R-squared measures against, where effects are removed from the response first.
    effects : callable or None
        Computes the unit and the period effects.
    notes : tuple of str
        On the estimates alone. Notes on the rows are the panel's.
    correction : Correction or None
    by_period : callable or None
        Computes each period's coefficients and R-squared, if each has a regression.
    interaction : Interaction or None
    """

    residuals: Residuals
    regression: Regression
    coefficients: Callable[[], Coefficients]
    influence: Callable[[Coefficients], Influence]
    has_intercept: bool
    df_resid: int
    total_squares: float | None = None
    effects: Callable[[], list[Array]] | None = None
    notes: tuple[str, ...] = ()
    correction: Correction | None = None
    by_period: Callable[[], tuple[Array, Array]] | None = None
    interaction: Interaction | None = None


@dataclass(frozen=True)
class Estimator:
    """
    One value of ``fit(estimator=)``.

    Attributes
    ----------
    name, title : str
        What users type, and what a paper calls it.
    solve : callable
        From a `Regression` to a `Fit`.
    elsewhere : tuple of str
        Its names in other tools.
    own_errors : str or None
        Its standard errors in words, if it has its own.
    cov_type : str or None
        Its default covariance otherwise. None stands for that of ``intervals()``.
    conventional : str or None
        In that case, the covariance that other programs report with it.
    by_unit : bool
        Whether each unit has a regression of its own, which can hold no dummies of effects.
    mean_group : bool
        Whether the estimates are the mean of the units' own.
    unit_terms, period_terms : bool
        Whether a prediction needs the unit, or the period, to have been fitted.
    averages : bool
        Whether it uses cross-section averages, and so takes ``cce_lags``.
    factors : bool
        Whether it estimates factors, and so takes ``n_factors`` and ``time_effects``.
    """

    name: str
    title: str
    solve: Callable[[Regression], Fit]
    elsewhere: tuple[str, ...]
    own_errors: str | None = None
    cov_type: str | None = None
    conventional: str | None = None
    by_unit: bool = False
    mean_group: bool = False
    unit_terms: bool = True
    period_terms: bool = False
    averages: bool = False
    factors: bool = False


def same_influence(influence: Influence, found: Coefficients) -> Influence:
    """Serve as `Fit.influence`, where that is known already."""
    return influence
