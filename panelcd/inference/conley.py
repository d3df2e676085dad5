"""Conley's (1999) covariance, for errors that are correlated up to some distance."""

from __future__ import annotations

import numpy as np

from panelcd._typing import Array, Coords
from panelcd.arguments import check_between, check_choice
from panelcd.checks.concerns import Cause
from panelcd.data.distances import near_pairs
from panelcd.data.groups import read_coordinates
from panelcd.errors import PanelDataError
from panelcd.estimators.influence import Influence
from panelcd.inference.clustered import Clusters
from panelcd.inference.covariance import (
    Covariance,
    MatrixCovariance,
    TermConcern,
    Unavailable,
    covariance_type,
)
from panelcd.inference.hac import bartlett_smoothed, checked_lags, unlinked_periods

# The scores sum to zero, so linking this share of the pairs takes about as much off a variance.
_MOST_LINKED = 0.2
_MOST_CELLS = 50_000_000


def _series(influence: Influence, lags: int | None) -> tuple[Array, Array]:
    """Give units by terms by periods, and the same smoothed. Without lags, one period is all."""
    layout = influence.layout
    if lags is None:
        return (layout.sum(influence.scores).T[..., None],) * 2
    if layout.is_sparse and layout.n_periods * layout.n_units > _MOST_CELLS:
        raise Unavailable(
            f"With bandwidth, Conley's covariance needs a grid of all {layout.n_units:,} units by "
            f"{layout.n_periods:,} periods, and for a panel this empty the limit is "
            f"{_MOST_CELLS:,} cells. Leave it out."
        )
    table = np.zeros((layout.n_units, len(influence.scores), layout.n_periods))
    cells = layout.collapsed[0]
    table[cells.unit, :, cells.period] = layout.cell_sum(influence.scores).T
    return table, bartlett_smoothed(layout, table, lags)


@covariance_type(
    "conley",
    allows="any pattern among near units",
    assumes="no correlation between units further apart than the cutoff",
    elsewhere=("spatial", "acreg"),
)
def conley(
    influence: Influence,
    coords: Coords | None = None,
    cutoff: float | None = None,
    kernel: str = "uniform",
    bandwidth: int | None = None,
    small_sample: bool = True,
) -> Covariance:
    """
    Compute (n - 1)/(n - K) sum k(d_ij) S_i S_j', by great-circle distance, with t(n - K).

    With `bandwidth`, the products of different units also get Bartlett's weights in time.
    """
    if coords is None or cutoff is None:
        raise PanelDataError(
            "cov_type='conley' needs coords=(latitude, longitude), the names of two columns, and "
            "cutoff=, the distance in kilometres beyond which units are uncorrelated."
        )
    check_choice("kernel", kernel, ("uniform", "bartlett"), {"triangular": "'bartlett'"})
    cutoff, layout = check_between("cutoff", cutoff, 0, np.inf), influence.layout
    degrees, lags = read_coordinates(coords, influence.panel), None
    if bandwidth is not None:
        influence.panel.step.require_order("bandwidth")
        lags = checked_lags(bandwidth, layout)
    sums, (table, smoothed) = layout.sum(influence.scores), _series(influence, lags)
    values, linked = sums @ sums.T, 0.0
    for units, others, weights in near_pairs(degrees, cutoff, kernel):
        near = (weights @ smoothed[others].reshape(len(others), -1)).reshape(table[units].shape)
        values += 2 * np.tensordot(table[units], near, ((0, 2), (0, 2)))
        linked += weights.data.sum()
    if small_sample and not influence.mean_group:
        values *= (influence.nobs - 1) / influence.counted_df
    doubts = Clusters(influence).doubts(influence, "Conley's standard errors can be too small")
    doubts.append(unlinked_periods(influence, lags or 0))
    share = linked / (layout.n_units * (layout.n_units - 1) / 2)
    if share > _MOST_LINKED:
        detail = (
            f"{cutoff:g} km links {share:.0%} of the pairs, so the standard errors are too small"
        )
        doubts.append(TermConcern(Cause.CUTOFF, detail))
    elif not linked:
        detail = f"{cutoff:g} km links no two units, so these errors are only clustered by unit"
        doubts.append(TermConcern(Cause.CUTOFF, detail))
    details = [f"{cutoff:g} km", *(["Bartlett"] if kernel == "bartlett" else [])]
    if lags is not None:
        details.append(f"{lags} lags")
    text = f"Conley ({', '.join(details)})"
    return MatrixCovariance.of(influence, values, text=text, df=influence.counted_df, doubts=doubts)
