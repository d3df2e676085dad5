"""Find the dummies of units and periods among a model's terms, to refuse or leave them out."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from panelcd._typing import Array
from panelcd.data.design import design_from_columns
from panelcd.data.incidental import effect_dummies
from panelcd.data.sample import Sample
from panelcd.display.wording import listing
from panelcd.errors import PanelDataError


def _indicated(columns: dict[Any, Any], codes: Array) -> list[Any]:
    """Name the 0/1 columns that each single out one code."""
    names = []
    for name, values in columns.items():
        hits = codes[values != 0]
        if len(hits) and (hits == hits[0]).all() and np.isin(values, (0, 1)).all():
            names.append(name)
    return names


def _factors_of(sample: Sample, codes: Array, size: int) -> list[str]:
    """Name the categorical factors that have one level for each code."""
    return [
        code
        for code, levels in sample.levels.items()
        if len(levels) == size
        and len(np.unique(pd.factorize(sample.factors[code].values)[0] * size + codes)) == size
    ]


def without_effect_dummies(sample: Sample) -> Sample:
    """Put an intercept in the place of any dummies for units and periods."""
    layout, formula = sample.panel.layout, sample.formula
    alone = (
        list(sample.factors) if formula is None else [t[0] for t in formula.terms if len(t) == 1]
    )
    vectors = [name for name in alone if getattr(sample.factors[name], "ndim", 0) == 1]
    marks = effect_dummies(layout, [sample.factors[name] for name in vectors])
    factors = {
        *_factors_of(sample, layout.unit, layout.n_units),
        *_factors_of(sample, layout.period, layout.n_periods),
        *(name for name, marked in zip(vectors, marks, strict=True) if marked),
    }
    found = [name for name in alone if name in factors]
    if not found:
        return sample
    panel = sample.panel.noting(f"Left out the dummies for units or periods: {listing(found, 3)}.")
    if formula is None:
        kept = {name: values for name, values in sample.factors.items() if name not in factors}
        return with_intercept(replace(sample, panel=panel, factors=kept))
    formula = formula.without(found)
    kept = {code: sample.factors[code] for code in formula.factors}
    levels = {code: values for code, values in sample.levels.items() if code in kept}
    return replace(sample, panel=panel, factors=kept, formula=formula, levels=levels)


def with_intercept(sample: Sample) -> Sample:
    """Add an intercept to a model that has none."""
    factors = sample.factors
    if sample.formula is not None:
        return (
            sample
            if () in sample.formula.terms
            else replace(sample, formula=sample.formula.without([]))
        )
    if design_from_columns(list(factors), list(factors.values())).constant is not None:
        return sample
    return replace(sample, factors={"Intercept": np.ones(len(sample.response)), **factors})


def refuse_effect_dummies(sample: Sample) -> None:
    """Refuse a full set of unit or period dummies in a regression fitted unit by unit."""
    layout = sample.panel.layout
    vectors = {
        name: values for name, values in sample.factors.items() if getattr(values, "ndim", 0) == 1
    }
    for kind, size in (("unit", layout.n_units), ("period", layout.n_periods)):
        candidates = [code for code, levels in sample.levels.items() if len(levels) == size]
        if size < 2 or not (candidates or len(vectors) >= max(size - 1, 2)):
            continue
        codes = layout.unit if kind == "unit" else layout.period
        found = _factors_of(sample, codes, size)
        if not found:
            indicators = _indicated(vectors, codes)
            if len(indicators) >= max(size - 1, 2):
                found = indicators
        if found and kind == "unit":
            raise PanelDataError(
                f"{listing(found, 3)} puts unit dummies into a regression that is fitted unit by "
                "unit, where every unit has its own coefficients already. Leave them out, and use "
                "estimator='within' if you want fixed effects with common slopes."
            )
        if found:
            raise PanelDataError(
                f"{listing(found, 3)} puts period dummies into a regression that is fitted unit "
                "by unit, which fits every unit perfectly. Leave them out and use "
                "estimator='twoways', or use trend()."
            )
