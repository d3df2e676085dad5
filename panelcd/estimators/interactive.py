"""Interactive fixed effects (Bai 2009): common slopes, beside factors that are estimated too."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from panelcd._typing import Array
from panelcd.data.layout import Layout
from panelcd.display.wording import count
from panelcd.errors import PanelDataError
from panelcd.estimators.common_slopes import common_coefficients, fit_common
from panelcd.estimators.components import Cells
from panelcd.estimators.factor_count import Dimensions, prewhitened
from panelcd.estimators.influence import Effects, Influence, indicators
from panelcd.estimators.projections import CommonProjection, OffFactors
from panelcd.estimators.regression import Coefficients, Estimator, Fit, Interaction, Regression
from panelcd.estimators.residuals import Residuals, less_factors
from panelcd.estimators.with_components import minimise

# A fit that only serves to count factors, or to compare with, needs no more precision.
ROUGH_FIT = 1e-5
_SPARE_DIMENSIONS = 2


def counted_factors(
    layout: Layout, cells: Cells, tables: Array, size: Dimensions, is_ordered: bool
) -> int:
    """Count by GR and by Onatski's criterion at the slopes of a fit with many; take the larger."""
    slopes = minimise(cells, tables, size.usual_most, ROUGH_FIT, n_starts=1)[1]
    rest = layout.long(np.tensordot(np.append(-slopes, 1.0), tables, 1))
    found = prewhitened(layout.in_sequence(), rest, np.empty((0, len(rest))), size, is_ordered)
    counts = found.counts(cells, size, size.usual_most)
    return max(counts["GR"] or 0, counts["Onatski"] or 0)


def cleared(layout: Layout, cells: Cells, found: Array, factors: Array, loadings: Array) -> Array:
    """Compute Z = M_F X M_L for regressors by rows, with the additive effects among F and L."""
    if cells.on_periods is not None:
        loadings = np.c_[loadings, cells.on_periods]
    return OffFactors(layout, factors[layout.period].T, loadings).residuals(found)


def _influence(
    data: Residuals,
    fit: Interaction,
    groups: list[Array],
    df_resid: int,
    marks: Array,
    found: Coefficients,
) -> Influence:
    """Describe OLS on Z."""
    layout, factors = data.layout, fit.components.factors
    z = fit.cleared
    values = fit.to_slopes @ np.linalg.pinv(z @ z.T, 1e-13, hermitian=True) @ z
    effects = Effects(groups, has_factors=True)
    own = OffFactors(layout, factors[layout.period].T, fit.components.loadings).by_unit.basis
    return Influence(data.panel, values, data.values, df_resid, marks, own, effects=effects)


def _solve(regression: Regression) -> Fit:
    layout, has_periods = regression.panel.layout, regression.time_effects
    plain = fit_common(regression, groups := [layout.unit, *[layout.period] * has_periods])
    projection, size = plain.residuals.projection, Dimensions.of(layout, has_periods, 1)
    assert isinstance(projection, CommonProjection)
    number, most = regression.n_factors, size.shorter - _SPARE_DIMENSIONS
    if (1 if number is None else number) > most:
        fix = f"Give n_factors of at most {most}" if most > 0 else 'Use estimator="twoways"'
        what = "interactive effects" if number is None else f"n_factors={number}"
        raise PanelDataError(f"With {size}, the panel is too small for {what}. {fix}.")
    (basis, triangle), response = projection.factors, projection.absorb(regression.response)
    kept, scale = triangle.kept[:, 0], float(np.linalg.norm(response)) or 1.0
    cells = Cells.of(layout, np.ones(layout.n_units) if has_periods else None)
    tables = np.array([layout.wide(row) for row in (*basis[kept], response / scale)])
    counted = None
    if number is None:  # one too many does no harm, and one too few does (Moon and Weidner 2015)
        counted = counted_factors(layout, cells, tables, size, not regression.panel.step.unordered)
        number = min(counted + 1, most)
    by_unit = np.minimum(layout.counts - 1, number).sum()
    by_period = np.minimum(layout.period_counts - has_periods, number).sum()
    if (df_resid := int(plain.df_resid - by_unit - by_period + number**2)) < 1:
        raise PanelDataError(
            f"With {count(number, 'factor')} the model has as many parameters as rows. Give fewer "
            "n_factors or regressors."
        )
    found, coordinates = minimise(cells, tables, number)
    to_slopes = triangle.inverse[:, kept, 0]
    slopes, known = to_slopes @ coordinates * scale, triangle.identified[:, 0]

    columns = np.reshape(regression.columns, (-1, layout.n_rows))
    unexplained = regression.response - slopes @ columns
    before = replace(
        plain.residuals,
        values=response - scale * coordinates @ basis[kept],
        with_factors=unexplained if has_periods else None,
    )
    common = scale * layout.long(found.loadings @ found.factors.T)
    rest = layout.wide(projection.absorb(before.values - common))
    found = replace(found, loadings=found.loadings * scale, rest=rest)
    data = less_factors(before, found, np.ones(layout.n_units)) if number else before
    z = cleared(layout, cells, basis[kept], found.factors, found.loadings)
    fit = Interaction(found, counted, cells, tables, scale, z, to_slopes * known[:, None])
    return replace(
        plain,
        residuals=data,
        coefficients=partial(common_coefficients, slopes, known, layout.n_units),
        influence=partial(_influence, data, fit, groups, df_resid, indicators(columns)),
        df_resid=df_resid,
        effects=partial(projection.effects.estimate, unexplained - common),
        interaction=fit,
    )


INTERACTIVE = Estimator(
    "interactive",
    "Interactive fixed effects",
    _solve,
    ("ife", "bai", "regife", "xtife", "interfe", "interactive_effects"),
    cov_type="clustered",
    period_terms=True,
    factors=True,
)
