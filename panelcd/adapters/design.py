"""What every foreign fit comes down to: a linear design, and the equation that it solved."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from panelcd._typing import Array, Name
from panelcd.data.panel import Panel
from panelcd.estimators.influence import Estimation
from panelcd.estimators.specification import Refit
from panelcd.inference.reference import equivalent_df


@dataclass(frozen=True, eq=False)
class Claims:
    """A fit's own estimates and standard errors, with their kind and degrees of freedom."""

    names: list[Any]
    params: Array
    std_err: Array
    errors: str
    df: float

    @classmethod
    def read(cls, names: Any, params: Any, std_err: Any, bounds: Any, errors: str) -> Claims:
        """Take the degrees of freedom from the 95% bounds, since each library has its own rule."""
        params, std_err = np.array(params, dtype=float), np.array(std_err, dtype=float)
        known = (std_err > 0) & np.isfinite(std_err)
        widths = np.ptp(np.reshape(np.asarray(bounds, dtype=float), (-1, 2))[known], axis=1)
        df = float(equivalent_df(np.median(widths / std_err[known]) / 2)) if known.any() else np.inf
        whole = round(df) if np.isfinite(df) and abs(df - round(df)) < 1e-4 * df else df
        return cls(list(names), params, std_err, errors, whole)

    def of(self, names: list[Any]) -> tuple[Array, Array]:
        """Pick the estimates and standard errors of some terms."""
        rows = [self.names.index(name) for name in names]
        return self.params[rows], self.std_err[rows]


def _arranged(values: Array | None, panel: Panel) -> Any:
    return None if values is None else panel.arrange(np.array(values, dtype=float))


@dataclass(frozen=True, eq=False)
class Equation:
    """
    The estimating equation sum_r weights_r columns_r resid_r = 0, where that is not the design's.

    Attributes
    ----------
    resid : ndarray
    weights : ndarray or None
    estimation : Estimation
    columns : ndarray or None
        Regressors by rows that stand in for the design's, and for its absorbed effects.
    bread : ndarray or None
        The derivative of the equations, if it is not their weighted cross-product.
    other_scores : ndarray or None
        Those of further parameters, which `bread` has last.
    extremes : tuple of float
        The responses that an effect of minus or plus infinity fits exactly.
    """

    resid: Array
    weights: Array | None = None
    estimation: Estimation = Estimation.LEAST_SQUARES
    columns: Array | None = None
    bread: Array | None = None
    other_scores: Array | None = None
    extremes: tuple[float, ...] = ()

    @classmethod
    def of_likelihood(cls, score: Array, curvature: Array, **fields: Any) -> Equation:
        """Describe a fit by each row's first derivative in its index, and minus its second."""
        weights = np.maximum(curvature, 1e-150)
        return cls(score / weights, weights, Estimation.LIKELIHOOD, **fields)


@dataclass(frozen=True, eq=False)
class LinearDesign:
    """
    A fit's design, with its rows in the order of its residuals.

    Attributes
    ----------
    response : ndarray
    names : list
    columns : ndarray
        Regressors by rows.
    groups : dict
        Each row's label in each set of absorbed effects, by the set's name.
    weights : ndarray or None
    refit : Refit
        How close least squares on these comes to the fit.
    fitted_columns : ndarray or None
        What the residuals are orthogonal to, if not `columns`.
    first_stage_resid : ndarray or None
        What the instruments leave of `columns`.
    n_uncounted : int
        Absorbed parameters that are neither columns nor groups.
    kind, name, response_name : str
        What to call the fit in a sentence and in a table, and its response.
    claims : Claims or None
        The estimates, if they solve the normal equations or `equation`.
    equation : Equation or None
    features : tuple of str
        What the model has that a refit would leave out, beside weights and effects.
    why_no_refit : str or None
        Why least squares on `columns` would not be a version of the user's model.
    is_pearson : bool
        Whether the residuals are Pearson's, and so hold the root of any weights but frequencies.
    has_raw_columns : bool
        False if `columns` are what the effects leave of the regressors.
    in_differences, converged : bool
    frequencies : ndarray or None
        The factor of `weights` that says how many observations each row stands for.
    separating : tuple
        The terms that predict the response perfectly, on rows that were therefore left out.
    """

    response: Array
    names: Sequence[Any]
    columns: Array
    groups: Mapping[Any, Array] = field(default_factory=dict)
    weights: Array | None = None
    refit: Refit = Refit.EXACT
    fitted_columns: Array | None = None
    first_stage_resid: Array | None = None
    n_uncounted: int = 0
    kind: str = "this fit"
    name: str = ""
    response_name: Name = "y"
    claims: Claims | None = None
    equation: Equation | None = None
    features: tuple[str, ...] = ()
    why_no_refit: str | None = None
    is_pearson: bool = False
    has_raw_columns: bool = True
    in_differences: bool = False
    converged: bool = True
    frequencies: Array | None = None
    separating: tuple[Any, ...] = ()

    def instrumented(self, columns: Array, fitted: Array) -> LinearDesign:
        """Add a first stage, in which the instruments give `fitted` for `columns`."""
        return replace(
            self,
            refit=Refit.LINEARISED,
            fitted_columns=fitted,
            first_stage_resid=columns - fitted,
            why_no_refit="our estimators take no instruments",
        )

    def arranged(self, panel: Panel) -> LinearDesign:
        """Sort the rows as the panel is, code the groups, and drop weights that are all alike."""
        weights, equation = self.weights, self.equation
        if weights is not None:
            weights = _arranged(np.ravel(weights), panel)
        if equation is not None:
            by_row = ("resid", "weights", "columns", "other_scores")
            equation = replace(
                equation, **{k: _arranged(getattr(equation, k), panel) for k in by_row}
            )
        return replace(
            self,
            response=_arranged(np.ravel(self.response), panel),
            columns=_arranged(self.columns, panel),
            groups={
                k: pd.factorize(panel.arrange(np.asarray(v)))[0] for k, v in self.groups.items()
            },
            weights=weights if weights is not None and np.ptp(weights) else None,
            fitted_columns=_arranged(self.fitted_columns, panel),
            first_stage_resid=_arranged(self.first_stage_resid, panel),
            frequencies=_arranged(self.frequencies, panel),
            equation=equation,
        )
