"""Reduce a fit with several rows for a unit and period to the panel that the tests need."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from panelcd._typing import Array
from panelcd.adapters.linear import rounding_noise
from panelcd.adapters.origin import Absorbed, ForeignFit
from panelcd.data.dynamics import Dynamics
from panelcd.estimators.residuals import Residuals
from panelcd.estimators.specification import Refit, measure_pooled


def cell_means(fit: ForeignFit) -> Residuals:
    """
    Average the residuals within each unit and period, with the fit's weights.

    To those means the fit is about a regression weighted by the cells' sizes, on the regressors and
    effects that a cell's rows share.
    """
    data, design, rows = fit.data, fit.design, fit.data.layout
    layout, starts = rows.collapsed
    assert starts is not None
    weights = np.ones(rows.n_rows) if design.weights is None else design.weights
    sizes, inner = rows.cell_sum(weights), np.setdiff1d(np.arange(rows.n_rows), starts)

    def is_shared(values: Array) -> bool:
        return bool((values[inner] == values[inner - 1]).all())

    kept = [j for j, values in enumerate(design.columns) if is_shared(values)]
    groups = {name: codes[starts] for name, codes in design.groups.items() if is_shared(codes)}
    columns, unequal = design.columns[kept][:, starts], sizes if np.ptp(sizes) else None
    absorbed = Absorbed.of(replace(design, columns=columns, groups=groups, fitted_columns=None))
    projection = absorbed.projection(unequal)
    resid = data.values
    if design.is_pearson:  # take out the weights that they hold, which the mean would apply again
        resid = resid / np.sqrt(
            weights / (1.0 if design.frequencies is None else design.frequencies)
        )
    values, response = (rows.cell_sum(one * weights) / sizes for one in (resid, design.response))
    specification = replace(
        measure_pooled(layout, projection, absorbed.columns, absorbed.sets[:2], unequal),
        refit=Refit.UNKNOWN
        if absorbed.n_uncounted or design.refit is Refit.UNKNOWN
        else Refit.LINEARISED,
        dynamics=Dynamics(layout, response, [design.names[j] for j in kept], list(columns)),
    )
    panel = replace(
        data.panel, layout=layout, rows=data.panel.arrange(np.arange(len(fit.index)))[starts]
    )
    kind = "mean" if design.weights is None else "weighted mean"
    panel = panel.noting(
        f"The tests use the {kind} residual of each unit "
        f"and period: {layout.n_rows:,} cells, which hold {rows.n_rows:,} rows."
    )
    noise = rounding_noise(panel, np.abs(values) + np.abs(response))
    return Residuals(panel, values, noise, projection, specification)
