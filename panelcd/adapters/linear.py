"""Measure a foreign fit from its residuals, labels and linear design."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from panelcd._typing import Array
from panelcd.adapters.design import LinearDesign
from panelcd.adapters.fit_rows import refusal
from panelcd.adapters.origin import ForeignFit
from panelcd.data.dynamics import Dynamics
from panelcd.data.incidental import effect_dummies
from panelcd.data.layout import Layout
from panelcd.data.panel import Panel
from panelcd.data.sample import Sample
from panelcd.data.tables import is_name
from panelcd.errors import PanelDataError
from panelcd.estimators.influence import indicators
from panelcd.estimators.orthogonal import ROUNDING
from panelcd.estimators.projections import CommonProjection
from panelcd.estimators.residuals import Residuals
from panelcd.estimators.specification import Refit, measure_pooled, same_partition

# Groups whose sums keep more than this share of what independent errors give were not removed.
_LEFT = 0.3
# Fewer groups can have the sizes of the units by chance.
_FEWEST_GROUPS = 4
# Two sets of effects are absorbed. Further ones become dummies, up to this many.
_MOST_DUMMIES = 300


def as_removed(design: LinearDesign, layout: Layout, resid: Array) -> LinearDesign:
    """Keep the effects that the residuals lack. A random slope removes no group's mean."""
    resid = resid if design.weights is None else resid * design.weights

    def is_removed(codes: Array) -> bool:
        # The tests take out the units' means in any case.
        if same_partition(codes, layout.unit):
            return True
        return bool(np.sum(np.bincount(codes, resid) ** 2) <= _LEFT * (resid @ resid))

    return replace(design, groups=list(filter(is_removed, design.groups)))


def refuse_scrambled_effects(design: LinearDesign, layout: Layout) -> None:
    """Refuse labels that make groups of just the sizes of the fit's effects, but on other rows."""
    labels = {"entity": layout.unit, "time": layout.period}
    unmatched = [
        c for c in design.groups if not any(same_partition(c, one) for one in labels.values())
    ]
    dummies = design.columns[indicators(design.columns) & ~effect_dummies(layout, design.columns)]
    for role, codes in labels.items():
        sizes = np.sort(np.bincount(codes))
        as_absorbed = any(np.array_equal(np.sort(np.bincount(one)), sizes) for one in unmatched)
        alike = dummies[np.isin(dummies.sum(axis=1), sizes)]
        as_dummies = len(alike) >= len(sizes) - 1 and alike.sum() >= len(codes) - sizes[-1]
        if len(sizes) >= _FEWEST_GROUPS and (as_absorbed or as_dummies):
            raise refusal(f"{role} contradicts the fit's own effects, as after a sort")


def unsupported(results: Any) -> PanelDataError:
    """Build the error for something that is no fit of a known kind."""
    name = type(getattr(results, "model", results)).__name__
    if "Regularized" in type(results).__name__:
        name = f"a penalised {name}"
    if hasattr(results, "fit") and not hasattr(results, "params"):
        return PanelDataError(f"This {name} is not fitted yet. Pass the result of its .fit().")
    return PanelDataError(
        f"from_results cannot read one residual per unit and period from {name}. It takes "
        "statsmodels OLS, WLS, GLS, IV2SLS, RLM, GLM, GEE, MixedLM, Logit and Probit results, "
        "linearmodels PanelOLS, PooledOLS, RandomEffects, FirstDifferenceOLS, AbsorbingLS and "
        "IV2SLS, pyfixest's feols, or a dict of one fit per unit. Otherwise use from_residuals."
    )


def first_stage(columns: Array, instruments: Array, weights: Array | None) -> Array:
    """Fit regressors on instruments, both by rows."""
    return columns - CommonProjection(instruments, (), weights).residuals(columns)


def rounding_noise(panel: Panel, sizes: Array) -> Array:
    """For each unit, find the norm below which residuals of values this large are rounding."""
    return 5 * ROUNDING * np.sqrt(panel.layout.dot(sizes, sizes))


def _is_coarser(codes: Array, other: Array) -> bool:
    return len(np.unique(codes.astype(np.int64) * (other.max() + 1) + other)) == other.max() + 1


def _effects(groups: Sequence[Array]) -> tuple[list[Array], list[Array], bool]:
    """Split sets of effects into two to absorb and dummies; also say whether that is all."""
    needed: list[Array] = []
    for codes in sorted(groups, key=lambda codes: -codes.max()):
        if not any(_is_coarser(codes, finer) for finer in needed):
            needed.append(codes)
    if sum(codes.max() + 1 for codes in needed[2:]) > _MOST_DUMMIES:
        return needed[:2], [], False
    dummies = [1.0 * (codes == level) for codes in needed[2:] for level in range(codes.max())]
    return needed[:2], dummies, True


def with_design(
    sample: Sample,
    design: LinearDesign,
    freq: Any,
    labels: tuple[Any, ...] = (),
    on_scale: bool = True,
) -> ForeignFit:
    """
    Measure a fit. The sample holds its residuals, in the response's units if `on_scale`.

    `labels` are the user's entity and time. Vectors of them have only the effects to answer to.
    """
    panel, values, design = sample.panel, sample.response, design.arranged(sample.panel)
    if not all(map(is_name, labels)):
        refuse_scrambled_effects(design, panel.layout)
    design = as_removed(design, panel.layout, values)
    response, columns, weights = design.response, design.columns, design.weights
    groups, dummies, complete = _effects(design.groups)
    fitted = columns if design.fitted_columns is None else design.fitted_columns
    fitted = np.vstack([fitted, *dummies])
    projection = CommonProjection(fitted, groups, weights)
    specification = replace(
        measure_pooled(panel.layout, projection, fitted, groups, weights),
        refit=design.refit if complete else Refit.UNKNOWN,
        dynamics=Dynamics(panel.layout, response, list(design.names), list(columns)),
    )
    with_factors = None
    if (
        specification.time_effects
        and specification.refit is Refit.EXACT
        and specification.own is None
        and not specification.other_terms
    ):
        with_factors = _with_period_effects(panel, response, values, fitted, weights)
    noise = rounding_noise(panel, np.abs(values) + np.abs(response) * on_scale)
    data = Residuals(panel, values, noise, projection, specification, with_factors)
    return ForeignFit(data, design, sample.index, freq)


def _with_period_effects(
    panel: Panel, response: Array, resid: Array, columns: Array, weights: Array | None
) -> Array:
    """Take from the response the part of the regressors that the effects do not absorb."""
    layout = panel.layout
    two_way = CommonProjection(columns, [layout.unit, layout.period], weights)
    basis, triangle = two_way.factors
    explained = (response - resid) * (1.0 if weights is None else np.sqrt(weights))
    return response - triangle.solve((basis @ explained)[:, None])[:, 0] @ columns
