"""Estimated coefficients, in the form that every estimator shares."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from panelcd._typing import Array
from panelcd.estimators.base import ResidualData


@dataclass(frozen=True, eq=False)
class Coefficients:
    """
    Estimates with the constant first, NaN where they are not identified.

    Attributes
    ----------
    params, cov : ndarray
        The common or mean-group estimates and their covariance.
    unit_params, unit_bse : ndarray
        Units by terms.
    solution : ndarray
        Units by terms: least-squares coefficients with zeros for the dropped columns.
    df_resid : int or None
        Degrees of freedom of the t distribution; None for the normal.
    """

    params: Array
    cov: Array
    unit_params: Array
    unit_bse: Array
    solution: Array
    df_resid: int | None = None


@dataclass(frozen=True, eq=False)
class Fit:
    """
    The outcome of an estimator.

    Attributes
    ----------
    residuals : ResidualData
    response : ndarray
        The response on the rows used.
    coefficients : callable
        Computes the coefficients, which a user who only wants a test never pays for.
    has_intercept : bool
        Whether the coefficients start with an intercept.
    cov_text : str
        The kind of standard errors, in words.
    averages : dict
        For CCE, the cross-section averages by name, one value per period.
    effects : callable or None
        Computes the unit and the period effects.
    """

    residuals: ResidualData
    response: Array
    coefficients: Callable[[], Coefficients]
    has_intercept: bool
    cov_text: str
    averages: dict[Any, Array] | None = None
    effects: Callable[[], list[Array]] | None = None
