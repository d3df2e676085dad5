"""Covariances that take the errors to have one distribution in every period."""

from __future__ import annotations

import numpy as np

from panelcd._typing import Array
from panelcd.checks.concerns import Cause
from panelcd.config import options
from panelcd.data.layout import Layout
from panelcd.estimators.influence import Estimation, Influence
from panelcd.inference.clustered import Clusters, shocks_at_events
from panelcd.inference.covariance import (
    Covariance,
    MatrixCovariance,
    TermConcern,
    Unavailable,
    covariance_type,
)

_ONLY_LEAST_SQUARES = tuple(one for one in Estimation if one is not Estimation.LEAST_SQUARES)
# The normal p-value takes the pairs' covariances as known.
_FEWEST_PERIODS = 15
# The scores' autocorrelation raises a variance by about twice itself.
_MOST_AUTOCORRELATION, _SIGNIFICANT = 0.08, 2.5
_CELLS_AT_ONCE = 1 << 20


def _unweighted(influence: Influence) -> tuple[Array, Array]:
    """Give the influence and residuals of the regression that weighting turns into OLS."""
    if influence.row_weights is None:
        return influence.values, influence.resid
    roots = np.sqrt(influence.row_weights)
    return influence.values / roots, influence.resid * roots


@covariance_type(
    "classical",
    allows="nothing",
    assumes="one linear regression with independent errors of one variance",
    not_after=_ONLY_LEAST_SQUARES,
    keeps_singletons=True,
    independent_units=True,
    uncorrelated_periods=True,
    synonyms=("nonrobust", "unadjusted"),
    elsewhere=("iid",),
)
def classical(influence: Influence) -> Covariance:
    """Compute s^2 (X'X)^-1, or s^2 (X'(I - kM)X)^-1 after a k-class fit, with t(n - K)."""
    (values, resid), known = _unweighted(influence), influence.identified
    inverse = values @ values.T if influence.inverse_bread is None else influence.inverse_bread
    matrix = np.where(np.outer(known, known), inverse, np.nan) * (resid @ resid)
    df = influence.counted_df
    doubts = [shocks_at_events(influence, [Clusters(influence)])]
    return MatrixCovariance.given(matrix / df, text="classical", df=df, doubts=doubts)


def _over_all_pairs(layout: Layout, values: Array, resid: Array) -> Array:
    """Sum sigma_ij x_it x_jt', a block of units at a time."""
    n_pairs = layout.n_units * (layout.n_units - 1) // 2
    if n_pairs > options.max_pairs:
        raise Unavailable(
            f"With gaps, panel-corrected errors visit all {n_pairs:,} pairs of units, and the "
            f"limit is {options.max_pairs:,}. Use cov_type='twoway', or raise "
            "panelcd.options.max_pairs."
        )
    errors, present = layout.matrix(resid), layout.matrix(np.ones(layout.n_rows))
    tables, found = [layout.matrix(row) for row in values], np.zeros((len(values),) * 2)
    step = max(_CELLS_AT_ONCE // max(layout.n_units, layout.n_periods), 1)
    for some in (slice(start, start + step) for start in range(0, layout.n_units, step)):
        products, overlap = (side @ side[some].T for side in (errors, present))
        if layout.is_sparse:
            products, overlap = products.toarray(), overlap.toarray()
        sigma = products / np.maximum(overlap, 1)
        own = [table[some].toarray() if layout.is_sparse else table[some] for table in tables]
        mixed = [(table.T @ sigma).T for table in tables]
        found += np.einsum("ait,bit->ab", own, mixed)
    return found


def _serial_correlation(influence: Influence) -> TermConcern:
    scores, follows = influence.scores, np.diff(influence.layout.unit) == 0
    products = scores[:, 1:] * scores[:, :-1] * follows
    total = products.sum(axis=1)
    found = total > _MOST_AUTOCORRELATION * np.einsum("kr,kr->k", scores, scores)
    found &= total > _SIGNIFICANT * np.sqrt(np.einsum("kr,kr->k", products, products))
    detail = "it makes the panel-corrected standard error of {terms} too small"
    return TermConcern(
        Cause.SERIAL_CORRELATION, detail, found & (not influence.panel.step.unordered)
    )


@covariance_type(
    "pcse",
    allows="a fixed pattern within a period",
    assumes="one linear regression whose errors are serially uncorrelated, with the same "
    "covariances in every period",
    not_after=_ONLY_LEAST_SQUARES,
    uncorrelated_periods=True,
    serves_repeated=False,
    elsewhere=("bk", "beck_katz", "xtpcse"),
)
def pcse(influence: Influence) -> Covariance:
    """
    Compute the sum over t, i and j of sigma_ij x_it x_jt', within the bread (Beck and Katz 1995).

    sigma_ij is the mean of u_it u_jt over the pair's common periods.
    """
    layout, (values, resid) = influence.layout, _unweighted(influence)
    if influence.repeats:
        raise Unavailable(
            "Panel-corrected errors need one observation for each unit and period, and frequency "
            "weights give several."
        )
    if not len(values):
        matrix = np.empty((0, 0))
    elif not layout.is_balanced:
        matrix = _over_all_pairs(layout, values, resid)
    elif layout.n_periods <= layout.n_units:  # the same sum, over pairs of periods
        products = (layout.grid(resid).T @ layout.grid(values)).reshape(len(values), -1)
        matrix = products @ products.T / layout.n_periods
    else:
        sigma = layout.grid(resid) @ layout.grid(resid).T / layout.n_periods
        matrix = values @ (sigma @ layout.grid(values)).reshape(values.shape).T
    doubts = [_serial_correlation(influence)]
    if layout.n_periods < _FEWEST_PERIODS:
        found = f"T = {layout.n_periods} is under {_FEWEST_PERIODS}"
        effect = "panel-corrected standard errors can be too small"
        doubts.append(TermConcern(Cause.FEW_PERIODS, found, effect=effect))
    return MatrixCovariance.of(influence, matrix, text="panel-corrected", doubts=doubts)
