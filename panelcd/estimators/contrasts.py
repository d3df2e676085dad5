"""Tests of linear restrictions, in statsmodels' own result type."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import patsy
from statsmodels.stats.contrast import ContrastResults

from panelcd._typing import Array
from panelcd.display.wording import listing
from panelcd.errors import PanelDataError


def _restricted(params: pd.Series, cov: pd.DataFrame, r_matrix: Any) -> tuple[Array, Array, Array]:
    """Return R b, its value under the null, and its covariance."""
    names = [str(name) for name in params.index]
    try:
        constraint = patsy.DesignInfo(names).linear_constraint(r_matrix)
    except (patsy.PatsyError, ValueError, TypeError) as error:
        raise PanelDataError(
            f"Cannot read the restriction ({getattr(error, 'message', error)}). The terms are "
            f"{listing(names)}."
        ) from error
    used = constraint.coefs.any(axis=0)
    if (unknown := params.isna() & used).any():
        raise PanelDataError(f"{listing(params.index[unknown])} is not identified. Leave it out.")
    r = constraint.coefs[:, used]
    covariance = r @ cov.to_numpy()[np.ix_(used, used)] @ r.T
    return r @ params.to_numpy()[used], constraint.constants.ravel(), covariance


def t_test(params: pd.Series, cov: pd.DataFrame, df: int | None, r_matrix: Any) -> ContrastResults:
    """Test each restriction, by Student's t with `df` or else by the normal."""
    effect, null, covariance = _restricted(params, cov, r_matrix)
    sd = np.sqrt(np.diag(covariance))
    if df is None:
        return ContrastResults(
            effect=effect, statistic=(effect - null) / sd, sd=sd, distribution="norm"
        )
    return ContrastResults(effect=effect, t=(effect - null) / sd, sd=sd, df_denom=df)


def wald_test(
    params: pd.Series, cov: pd.DataFrame, df: int | None, r_matrix: Any, scalar: bool
) -> ContrastResults:
    """Test them jointly, by F with `df` or else by chi-squared."""
    effect, null, covariance = _restricted(params, cov, r_matrix)
    sd = np.sqrt(np.diag(covariance))
    correlation, distance = covariance / np.outer(sd, sd), (effect - null) / sd
    if np.linalg.matrix_rank(correlation, tol=1e-12) < len(sd):
        raise PanelDataError(
            "The restrictions' covariance is singular. Leave out those that repeat others, and "
            "give fewer than there are clusters or periods."
        )
    statistic = np.reshape(
        distance @ np.linalg.solve(correlation, distance), () if scalar else (1, 1)
    )[()]
    if df is None:
        return ContrastResults(
            chi2=statistic,
            df_denom=len(sd),
            statistic=statistic,
            distribution="chi2",
            dist_args=(len(sd),),
        )
    return ContrastResults(F=statistic / len(sd), df_denom=df, df_num=len(sd))
