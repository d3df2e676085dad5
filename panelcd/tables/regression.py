"""The table of several fits' estimates, with the dependence that each leaves."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from panelcd._typing import Terms
from panelcd.data.tables import is_name
from panelcd.display import cells
from panelcd.display.frames import NotedFrame
from panelcd.display.summary import PanelSummary
from panelcd.display.tables import Table
from panelcd.display.wording import listing, show, suggestion
from panelcd.errors import PanelDataError
from panelcd.tables.base import ResultTable, dash, footnotes, notes_by_name
from panelcd.tables.column import SPEED, Column, Part

_LEGEND = (
    "Standard errors are in brackets. One, two and three stars mark p-values below 10%, 5% and 1%. "
    "CD is Pesaran's statistic for the residuals. The dependence test also holds after time "
    "effects and under serial correlation."
)


def _estimate(column: Column, part: Part, term: Hashable, marks: cells.Marks) -> tuple[str, str]:
    """Write an estimate, and its standard error to stand below it."""
    if part not in column.parts:
        reason = column.why_no_long_run if part is Part.LONG_RUN else ""
        return dash(marks, reason) if reason else "", ""
    if term not in column.parts[part].index:
        return "", ""
    coef, std_err, pvalue = column.parts[part].loc[[term]].iloc[0]
    if np.isnan(coef):
        return dash(marks, "this estimator does not identify the term"), ""
    above = cells.phrase(cells.number(coef), cells.stars(pvalue))
    return above, cells.phrase("(", cells.std_error(std_err), ")")


def _cd(column: Column, marks: cells.Marks) -> tuple[str, str]:
    if column.cd is None:
        return dash(marks, column.why_no_test), cells.dash()
    reasons = [f"CD is no valid test here: {one.short}." for one in column.cd.concerns[:1]]
    pvalue = cells.short_probability(column.cd.pvalue)
    return cells.fixed(column.cd.statistic, 2), marks.on(pvalue, reasons)


def _dependence(column: Column, marks: cells.Marks) -> str:
    if column.test is None:
        return dash(marks, column.why_no_test)
    return cells.short_probability(column.test.pvalue, column.test.at_floor)


def _count(value: int | None) -> str:
    return "" if value is None else cells.whole(value)


@dataclass(frozen=True, repr=False, eq=False)
class RegressionTable(ResultTable):
    """
    The result of `regression_table` and `PanelResiduals.compare_estimators`.

    It shows itself, and exports for a paper.

    Attributes
    ----------
    left_out : dict
        The reason for each estimator that was refused, and so has no column.
    """

    _columns: Mapping[Hashable, Column]
    _terms: tuple[Hashable, ...] | None
    _is_numbered: bool
    left_out: Mapping[str, str]

    @classmethod
    def of(
        cls,
        columns: Mapping[Any, Column],
        terms: Terms,
        is_numbered: bool,
        left_out: Mapping[str, str] | None = None,
    ) -> RegressionTable:
        """Check the user's terms against the columns."""
        if terms is None:
            return cls(columns, None, is_numbered, dict(left_out or {}))
        named = tuple(dict.fromkeys([terms] if is_name(terms) else terms))  # type: ignore[arg-type]
        tables = (table for column in columns.values() for table in column.parts.values())
        known = dict.fromkeys(term for table in tables for term in table.index if term != SPEED)
        if not named:
            raise PanelDataError("terms is empty. Name a term, or leave it out for all.")
        for term in named:
            if term not in known:
                raise PanelDataError(
                    f"No fit has the term {show(term)}.{suggestion(term, known)} Their terms are "
                    f"{listing(known)}."
                )
        return cls(columns, named, is_numbered, dict(left_out or {}))

    def _terms_in(self, part: Part) -> list[Hashable]:
        tables = [column.parts[part] for column in self._columns.values() if part in column.parts]
        found = dict.fromkeys(term for table in tables for term in table.index)
        wanted = [term for term in found if term != SPEED] if self._terms is None else self._terms
        return [term for term in (*wanted, SPEED) if term in found]

    def to_frame(self) -> pd.DataFrame:
        """
        Export the table, with one row for each estimate.

        Returns
        -------
        pandas.DataFrame
            Indexed by ``fit``, ``part`` and ``term``. The parts are ``"estimate"`` and
            ``"long run"``, and each of those ``"corrected"`` for Nickell bias. Beside ``coef``,
            ``std_err`` and ``pvalue`` stand the fit's ``estimator``, ``effects``, ``errors``,
            ``nobs``, ``n_entities``, ``n_periods``, ``cd``, ``cd_pvalue``, ``dependence_pvalue``
            and ``concerns``.
        """
        rows = []
        for name, column in self._columns.items():
            for part, table in column.parts.items():
                rows += [
                    {"fit": name, "part": part.key, "term": term}
                    | table.loc[[term]].iloc[0].to_dict()
                    | column.facts()
                    for term in self._terms_in(part)
                    if term in table.index
                ]
        return NotedFrame(rows).set_index(["fit", "part", "term"])

    def _estimates(self, marks: cells.Marks) -> Iterator[list[str]]:
        columns = self._columns.values()
        parts = [part for part in Part if self._terms_in(part)]
        for part in parts:
            heading = part.heading
            if part is Part.ESTIMATES and Part.LONG_RUN in parts:
                heading = "Short run"
            if heading:
                yield [cells.FirstOfPart(heading), *[""] * len(columns)]
            for term in self._terms_in(part):
                above, below = zip(*(_estimate(c, part, term, marks) for c in columns), strict=True)
                yield from ([str(term), *above], ["", *below])

    def _about(self, marks: cells.Marks) -> Iterator[list[str]]:
        columns = self._columns.values()
        yield [cells.FirstOfPart("Estimator"), *(column.estimator for column in columns)]
        if len({column.response for column in columns}) > 1:
            yield ["Dep. variable", *(column.response for column in columns)]
        for name in dict.fromkeys(name for column in columns for name in column.effects):
            label = cells.phrase("Effects: ", name)
            yield [label, *("yes" if name in column.effects else "no" for column in columns)]
        if any(column.n_factors is not None for column in columns):
            yield ["Factors", *(_count(column.n_factors) for column in columns)]
        yield ["Std. errors", *(column.errors for column in columns)]
        yield ["Observations", *(_count(column.nobs) for column in columns)]
        yield ["N", *(_count(column.n_entities) for column in columns)]
        yield ["T", *(_count(column.n_periods) for column in columns)]
        statistics, pvalues = zip(*(_cd(column, marks) for column in columns), strict=True)
        yield from (["CD", *statistics], ["CD p", *pvalues])
        yield ["Dependence test p", *(_dependence(column, marks) for column in columns)]

    def summary(self) -> Summary:
        """
        Summarise the fits, with each concern once as a footnote on the columns that have it.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        marks, columns = cells.Marks(), list(self._columns.values())
        names: Sequence[Hashable] = list(self._columns)
        write: Callable[[Hashable], str] = str
        if self._is_numbered:  # a tuple is shown in brackets, and without quotes
            names, write = [(number + 1,) for number in range(len(columns))], show
        header = [
            marks.on(write(name), _as_footnotes(column.concerns))
            for name, column in zip(names, columns, strict=True)
        ]
        rows = [*self._estimates(marks), *self._about(marks)]
        title = ""
        if len({column.response for column in columns}) == 1:
            title = cells.phrase("Dep. variable: ", columns[0].response)
        notes = notes_by_name({n: column.notes for n, column in zip(names, columns, strict=True)})
        notes += [f"There is no column for {show(n)}: {why}." for n, why in self.left_out.items()]
        notes += dict.fromkeys(
            cells.footnote(f"No long run is given: {column.why_no_long_run}.")
            for column in columns
            if column.why_no_long_run and not self._terms_in(Part.LONG_RUN)
        )
        table = Table(rows, ["", *header], title)
        return PanelSummary([table, cells.footnote(_LEGEND), *footnotes(marks)], notes)


def _as_footnotes(concerns: Iterable[str]) -> list[str]:
    """Drop the advice, which is about one fit and not about a table of several."""
    return [getattr(concern, "paper", concern) for concern in concerns]
