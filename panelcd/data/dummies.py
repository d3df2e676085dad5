"""Refuse dummies that a regression fitted unit by unit cannot hold."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from panelcd._typing import Array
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
        found = [
            code
            for code in candidates
            if len(np.unique(pd.factorize(sample.factors[code].values)[0] * size + codes)) == size
        ]
        if not found and len(indicators := _indicated(vectors, codes)) >= max(size - 1, 2):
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
