"""What every foreign fit comes down to: a linear design, and the estimates that it reports."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from panelcd._typing import Array
from panelcd.data.panel import Panel
from panelcd.estimators.specification import Refit

HAS_INSTRUMENTS = "our estimators take no instruments"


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
        known = std_err > 0
        widths = np.ptp(np.reshape(np.asarray(bounds, dtype=float), (-1, 2)), axis=1)
        critical = np.median(widths[known] / std_err[known]) / 2 if known.any() else np.nan
        df = special.stdtridf(0.975, critical) if critical > 1.95997 else np.inf
        return cls(list(names), params, std_err, errors, float(df))

    def of(self, names: list[Any]) -> tuple[Array, Array]:
        """Pick the estimates and standard errors of some terms; NaN where the fit has none."""
        rows = [self.names.index(name) if name in self.names else -1 for name in names]
        return np.append(self.params, np.nan)[rows], np.append(self.std_err, np.nan)[rows]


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
    groups : list of ndarray
        Each row's label in each set of absorbed effects.
    weights : ndarray or None
    refit : Refit
        How close least squares on these comes to the fit.
    fitted_columns : ndarray or None
        What the residuals are orthogonal to, if not `columns`: a first stage's fitted values.
    kind, response_name : str
        What to call the fit and its response.
    claims : Claims or None
        The estimates, if they are those of least squares on `fitted_columns`.
    why_no_refit : str or None
        Why least squares on `columns` would not be a version of the user's model.
    in_differences : bool
    """

    response: Array
    names: Sequence[Any]
    columns: Array
    groups: Sequence[Array] = ()
    weights: Array | None = None
    refit: Refit = Refit.EXACT
    fitted_columns: Array | None = None
    kind: str = "this fit"
    response_name: Any = "y"
    claims: Claims | None = None
    why_no_refit: str | None = None
    in_differences: bool = False

    def arranged(self, panel: Panel) -> LinearDesign:
        """Sort the rows as the panel is, code the groups, and drop weights that are all alike."""
        weights, fitted = self.weights, self.fitted_columns
        if weights is not None:
            weights = panel.arrange(np.asarray(weights, float).ravel())
            # A row with no weight still has a residual.
            weights = np.maximum(weights, 1e-12 * weights.max()) if np.ptp(weights) else None
        return replace(
            self,
            response=panel.arrange(np.array(self.response, dtype=float).ravel()),
            columns=panel.arrange(np.array(self.columns, dtype=float)),
            groups=[pd.factorize(panel.arrange(np.asarray(labels)))[0] for labels in self.groups],
            weights=weights,
            fitted_columns=None if fitted is None else panel.arrange(fitted),
        )
