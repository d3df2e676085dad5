"""A sample's variables on every labelled row, including those that the fit cannot use."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from panelcd._typing import Array, Name
from panelcd.data.formula import Category, Formula
from panelcd.data.formula_functions import TimeHelpers
from panelcd.data.sample import Sample, Source
from panelcd.display.wording import listing, show
from panelcd.errors import PanelDataError


class AllRows:
    """Gives values in the order of the user's table, with NaN where they are not known."""

    def __init__(self, sample: Sample) -> None:
        self._sample = sample
        self.panel = sample.panel if sample.source is None else sample.source.panel

    def in_subset(self) -> Array:
        """Mark the sorted rows of the subset, and its units' rows in the periods that it lacks."""
        source, layout = self._sample.source, self.panel.layout
        if source is None or source.subset is None:
            return np.ones(layout.n_rows, dtype=bool)
        chosen = self.panel.arrange(source.subset)
        outside = layout.period_sum(1.0 * chosen)[layout.period] == 0
        return chosen | (outside & layout.spread(layout.sum(1.0 * chosen) > 0))

    def _on_table(self, formula: Formula, code: str) -> Array | Category:
        source, table, own = self._sample.source, self.panel.table, self._sample.formula
        assert table is not None
        # Rows outside a subset have labels only if the model's lags reach them.
        subset = None if source is None or (own is not None and own.looks_back) else source.subset
        return formula.evaluate(code, table, TimeHelpers(self.panel, table.index), subset)

    def _factor(self, source: Source, code: Any) -> Any:
        formula, values = self._sample.formula, source.factors.get(code)
        if values is None or source.subset is None or formula is None or not formula.looks_back:
            return values
        return self._on_table(formula, code)

    def _stored(self, code: Any) -> Array | None:
        source, formula = self._sample.source, self._sample.formula
        if source is None:
            return None
        products = {} if formula is None else {":".join(term): term for term in formula.terms}
        factors = [self._factor(source, one) for one in products.get(code, (code,))]
        vectors: list[Any] = [one for one in factors if getattr(one, "ndim", 0) == 1]
        return math.prod(vectors[1:], start=vectors[0]) if len(vectors) == len(factors) else None

    def of_term(self, name: Name, fitted: Array) -> Array:
        """Extend the response, or a column of the design, to the other rows where it is known."""
        values, rows = self._stored(name), self._sample.panel.rows
        if values is None:
            values = np.full(len(self._sample.index), np.nan)
            values[slice(None) if rows is None else rows] = fitted
        return values

    def evaluate(self, code: Name) -> Array:
        """Evaluate a column or an expression that need not be in the model."""
        sample, table = self._sample, self.panel.table
        values = self._stored(code)
        if values is not None:
            return values
        if table is None or not len(table.columns):
            raise PanelDataError(
                f"The model has no table in which to find {show(code)}. Its variables are "
                f"{listing([sample.response_name, *sample.design.slope_names])}."
            )
        formula = Formula.of_expression(code, table.columns, sample.formula)
        found = self._on_table(formula, formula.response)
        if isinstance(found, Category) or found.ndim != 1:
            raise PanelDataError(f"{show(code)} must be one numeric column, to be averaged.")
        return found
