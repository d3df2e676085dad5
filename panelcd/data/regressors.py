"""Recognise regressors that change what a fit or a test means."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from panelcd._typing import Array
from panelcd.data.layout import Layout
from panelcd.data.sample import Sample
from panelcd.errors import PanelDataError, listing

_ROWS_COMPARED = 200
_LAGS_COMPARED = 4


def lagged_response(
    layout: Layout, response: Array, names: Sequence[Any], columns: Sequence[Array]
) -> str | None:
    """Name a column that repeats the response, or its running sum, from an earlier period."""
    rows = np.arange(1, layout.n_rows, max(1, layout.n_rows // _ROWS_COMPARED))
    unit = np.searchsorted(layout.bounds, rows, side="right") - 1
    lags = np.arange(1, _LAGS_COMPARED + 1)[:, None]
    earlier = np.maximum(rows - lags, layout.bounds[unit])
    elapsed = layout.clock[layout.period[rows]] - layout.clock[layout.period[earlier]]
    skipped = elapsed != lags * layout.step
    past = response[earlier]
    highest = past.max(axis=1, where=~skipped, initial=-np.inf)
    telling = ((past < highest[:, None]) & ~skipped).any(axis=1) & ((~skipped).sum(axis=1) >= 8)
    tolerance = np.where(skipped, np.inf, 1e-5 * np.abs(past))  # files often hold single precision
    for name, values in zip(names, columns, strict=True):
        gap = values[rows] - past
        # An error-correction model has the level on the right and its change on the left.
        for error in (gap, gap - values[earlier]):
            if (telling & (np.abs(error) <= tolerance).all(axis=1)).any():
                return str(name)
    return None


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
