"""Measure a foreign fit from its residuals, labels and linear design."""

from __future__ import annotations

from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from panelcd._typing import Array, Freq
from panelcd.adapters.design import LinearDesign
from panelcd.adapters.origin import Absorbed, ForeignFit
from panelcd.data.dynamics import Dynamics
from panelcd.data.incidental import incidental
from panelcd.data.layout import Layout
from panelcd.data.panel import Panel
from panelcd.data.sample import Sample
from panelcd.display.wording import count, listing
from panelcd.errors import PanelDataError, warned
from panelcd.estimators.influence import dummy_sets
from panelcd.estimators.orthogonal import ROUNDING
from panelcd.estimators.projections import CommonProjection, fitted_exactly, spans_groups
from panelcd.estimators.residuals import Residuals
from panelcd.estimators.specification import Refit, measure_pooled, same_partition

# Groups whose sums keep more than this share of what independent errors give were not removed.
_LEFT = 0.3
PEARSON = "These are Pearson residuals; the tests' theory is for linear models."
_REPEATED = "it has several rows for a unit and period, which would have to be averaged first"


def first_stage(columns: Array, instruments: Array, weights: Array | None) -> Array:
    """Fit regressors on instruments, both by rows."""
    return columns - CommonProjection(instruments, (), weights).residuals(columns)


def rounding_noise(panel: Panel, sizes: Array) -> Array:
    """For each unit, find the norm below which residuals of values this large are rounding."""
    return 5 * ROUNDING * np.sqrt(panel.layout.dot(sizes, sizes))


def _with_period_effects(
    panel: Panel, response: Array, resid: Array, columns: Array, weights: Array | None
) -> Array:
    """Take from the response the part of the regressors that the effects do not absorb."""
    layout = panel.layout
    two_way = CommonProjection(columns, [layout.unit, layout.period], weights)
    basis, triangle = two_way.factors
    explained = (response - resid) * (1.0 if weights is None else np.sqrt(weights))
    return response - triangle.solve((basis @ explained)[:, None])[:, 0] @ columns


def unsupported(results: Any) -> PanelDataError:
    """Build the error for something that is no fit of a known kind."""
    name = type(getattr(results, "model", results)).__name__
    if "Regularized" in type(results).__name__:
        name = f"a penalised {name}"
    if hasattr(results, "fit") and not hasattr(results, "params"):
        return PanelDataError(f"This {name} is not fitted yet. Pass the result of its .fit().")
    return PanelDataError(
        f"from_results cannot read one residual per unit and period from {name}. Its docstring "
        "lists the fits of statsmodels, linearmodels and pyfixest that it takes. Otherwise use "
        "from_residuals."
    )


def _as_removed(design: LinearDesign, layout: Layout, resid: Array) -> LinearDesign:
    """Keep the effects that the residuals lack. A random slope removes no group's mean."""
    if design.claims is not None:  # it solves the equation of each
        return design

    def is_removed(codes: Array) -> bool:
        # The tests take out the units' means in any case.
        left = np.sum(np.bincount(codes, resid) ** 2)
        return same_partition(codes, layout.unit) or bool(left <= _LEFT * (resid @ resid))

    return replace(design, groups={k: v for k, v in design.groups.items() if is_removed(v)})


def _without_rows(panel: Panel, unused: Array, cause: str) -> Panel:
    """Leave out rows that are no part of the fit, and say so."""
    if not unused.any():
        return panel
    if unused.all():
        raise PanelDataError(f"The fit has only rows {cause}. There is nothing to test.")
    note = f"Left out {count(int(unused.sum()), 'row')} {cause}"
    kept = panel.keep_rows(~unused)
    lost = panel.entities[~panel.entities.isin(kept.entities)]
    if len(lost):
        return kept.noting(warned(f"{note}, and so {count(len(lost), 'unit')}: {listing(lost)}."))
    return kept.noting(f"{note}.")


def _separated(design: LinearDesign, layout: Layout) -> tuple[Array, list[Any]]:
    """
    Mark the rows that an infinite coefficient fits, such as those of units with only zeros.

    Also name the regressors that have such a coefficient, as opposed to the effects.
    """
    found, names = np.zeros(layout.n_rows, dtype=bool), list[Any]()
    if design.equation is None or not design.equation.extremes:
        return found, names
    projection, absorbed = Absorbed.of(design).projection(design.weights), design.groups
    written = (layout.unit, layout.period, *dummy_sets(design.columns))
    sets = [*absorbed.values(), *(codes for codes in written if spans_groups(projection, codes))]
    has_constant = spans_groups(projection, np.zeros(layout.n_rows, np.intp))
    slopes = np.flatnonzero(~incidental(layout, design.columns)).tolist()
    while True:
        before = found.sum()
        for j, extreme in product(slopes, design.equation.extremes):
            column, inner = design.columns[j], (design.response != extreme) & ~found
            if (
                inner.any()
                and np.ptp(column[inner]) == 0
                and (has_constant or not column[inner][0])
            ):
                distance = (column - column[inner][0]) * ~found
                if distance.any() and (distance.min() >= 0 or distance.max() <= 0):
                    found |= distance != 0
                    names.append(design.names[j])
        for codes, extreme in product(sets, design.equation.extremes):
            found |= (np.bincount(codes, (design.response != extreme) & ~found) == 0)[codes]
        if found.sum() == before:
            return found, names


def with_design(sample: Sample, given: LinearDesign, freq: Freq) -> ForeignFit:
    """Measure a fit, whose residuals the sample holds."""
    panel, design = sample.panel, given.arranged(sample.panel)
    if design.is_pearson:
        panel = panel.noting(PEARSON)
    if design.weights is not None and not design.weights.all():
        panel = _without_rows(panel, design.weights == 0, "with a weight of zero")
        design = given.arranged(panel)
    separated, names = _separated(design, panel.layout)
    if separated.any():
        cause = (
            f"is predicted perfectly by {listing(names)}"
            if names
            else "the effects predict perfectly"
        )
        panel = _without_rows(panel, separated, f"whose response {cause}")
        design = replace(given.arranged(panel), separating=tuple(names))
    layout, values = panel.layout, np.empty(len(sample.index))
    values[slice(None) if sample.panel.rows is None else sample.panel.rows] = sample.response
    values = panel.arrange(values)
    design = _as_removed(design, layout, values)
    response, weights, absorbed = design.response, design.weights, Absorbed.of(design)
    projection = absorbed.projection(weights)
    if design.claims is not None and (design.equation is None or design.equation.columns is None):
        # A solver leaves its tolerance in the rows that the design fits exactly.
        alone = [np.bincount(codes)[codes] == 1 for codes in absorbed.sets]
        values[np.any([fitted_exactly(projection, len(values)), *alone], axis=0)] = 0.0
    specification = replace(
        measure_pooled(layout, projection, absorbed.columns, absorbed.sets[:2], weights),
        refit=Refit.UNKNOWN if absorbed.n_uncounted else design.refit,
        dynamics=Dynamics(layout, response, list(design.names), list(design.columns)),
    )
    if layout.repeated:  # a row has no past of its own
        specification = replace(specification, refit=Refit.UNKNOWN, dynamics=None)
        design = replace(design, why_no_refit=_REPEATED)
    with_factors = None
    if (
        specification.time_effects
        and specification.refit is Refit.EXACT
        and specification.own is None
        and not specification.other_terms
    ):
        with_factors = _with_period_effects(panel, response, values, absorbed.columns, weights)
    noise = rounding_noise(panel, np.abs(values) + (0.0 if design.is_pearson else np.abs(response)))
    data = Residuals(panel, values, noise, projection, specification, with_factors)
    return ForeignFit(data, design, sample.index, freq)
