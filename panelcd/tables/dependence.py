"""The table of cross-sectional dependence in several variables or fits."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from panelcd.checks.concerns import Call, Concern, call
from panelcd.display import cells
from panelcd.display.frames import NotedFrame
from panelcd.display.summary import PanelSummary
from panelcd.display.tables import Table
from panelcd.errors import PanelDataError
from panelcd.stats.dependence.result import DependenceResult
from panelcd.stats.exponent import ExponentResult
from panelcd.stats.result import TestResult
from panelcd.tables.base import ResultTable, attempt, dash, notes_by_name, row_index

if TYPE_CHECKING:
    from panelcd.residuals import PanelResiduals


class _Published(NamedTuple):
    heading: str
    call: Call
    meaning: str


TESTS = {
    "cd": _Published("CD", call("cd_test"), "Pesaran's statistic"),
    "cdw": _Published("CDw", call("cd_test", "weighted"), "Juodis and Reese's weighted CD"),
    "cdw_plus": _Published(
        "CDw+", call("cd_test", "weighted_plus"), "the weighted CD with power enhancement"
    ),
    "cd_star": _Published("CD*", call("cd_test", "defactored"), "Pesaran and Xie's statistic"),
    "lm": _Published("LM", call("lm_test"), "Breusch and Pagan's statistic"),
    "scaled_lm": _Published("scaled LM", call("lm_test", "scaled"), "Pesaran's scaled LM"),
    "bfk": _Published("BFK", call("lm_test", "bfk"), "the bias-corrected scaled LM"),
}


@dataclass(frozen=True, eq=False)
class _Row:
    cd: TestResult
    test: DependenceResult | None
    exponent: ExponentResult | None
    mean_corr: float
    mean_abs_corr: float
    notes: tuple[str, ...]
    # Tables in older stored formats lack these.
    why_no_test: str = ""
    why_no_exponent: str = ""
    others: Mapping[str, tuple[TestResult | None, str]] | None = None

    def published(self, name: str) -> tuple[TestResult | None, str]:
        """Give a published test's result, or why it has none."""
        return (self.cd, "") if name == "cd" else (self.others or {})[name]


def row_of(residuals: PanelResiduals, tests: Sequence[str], **how: Any) -> _Row:
    """Run a row's tests. `how` has the options of the dependence test."""
    test, why_no_test = attempt(partial(residuals.dependence_test, **how))
    exponent, why_no_exponent = attempt(partial(residuals.exponent, reps=0))
    cd = residuals.cd_test()
    others = {}
    for name in tests:
        seed = {"rng": how["rng"]} if name.startswith("cdw") else {}
        if name != "cd":
            others[name] = attempt(partial(TESTS[name].call.on, residuals, **seed), PanelDataError)
    means, notes = (residuals.mean_corr, residuals.mean_abs_corr), cd.notes[len(cd.concerns) :]
    return _Row(cd, test, exponent, *means, notes, why_no_test, why_no_exponent, others)


def _marked(marks: cells.Marks, cell: cells.Cell, concerns: Sequence[Concern]) -> cells.Cell:
    return marks.on(cell, [f"{concern.cause.heading}." for concern in concerns[:1]])


def _figures(row: _Row, name: str, marks: cells.Marks, brackets: bool) -> list[str]:
    """Write a published test's statistic and p-value."""
    test, reason = row.published(name)
    if test is None:
        return [dash(marks, reason), ""]
    pvalue = cells.short_probability(test.pvalue)
    pvalue = cells.phrase("(", pvalue, ")") if brackets else pvalue
    return [cells.fixed(test.statistic, 2), _marked(marks, pvalue, test.concerns)]


def _measures(row: _Row, marks: cells.Marks) -> list[str]:
    """Write the columns that follow the published tests."""
    if row.exponent is None:
        exponent = dash(marks, row.why_no_exponent)
    else:
        exponent = _marked(marks, cells.fixed(row.exponent.alpha, 2), row.exponent.concerns)
    if row.test is None:
        pvalue = dash(marks, row.why_no_test)
    else:
        figure = cells.short_probability(row.test.pvalue, row.test.at_floor)
        pvalue = _marked(marks, figure, row.test.concerns)
    means = (cells.fixed(row.mean_corr, 2), cells.fixed(row.mean_abs_corr, 2))
    return [*means, exponent, pvalue, cells.whole(row.cd.n_entities), cells.whole(row.cd.n_periods)]


@dataclass(frozen=True, repr=False, eq=False)
class DependenceTable(ResultTable):
    """The result of `dependence_table`. It shows itself, and exports for a paper."""

    _rows: Mapping[Hashable, _Row]
    _tests: tuple[str, ...] = ("cd",)

    def _record(self, row: _Row) -> dict[str, float]:
        figures = {}
        for name in dict.fromkeys(["cd", *self._tests]):
            test = row.published(name)[0]
            figures[name], figures[f"{name}_pvalue"] = test or (np.nan, np.nan)
            figures[f"{name}_trusted"] = test is not None and not test.concerns
        return figures | {
            "mean_corr": row.mean_corr,
            "mean_abs_corr": row.mean_abs_corr,
            "exponent": np.nan if row.exponent is None else row.exponent.alpha,
            "pvalue": np.nan if row.test is None else row.test.pvalue,
            "trusted": row.test is not None and not row.test.concerns,
            "n_entities": row.cd.n_entities,
            "n_periods": row.cd.n_periods,
        }

    def to_frame(self) -> pd.DataFrame:
        """
        Export the table.

        Returns
        -------
        pandas.DataFrame
            ``cd``, ``cd_pvalue`` and ``cd_trusted``, and the same three for each other test;
            ``mean_corr``, ``mean_abs_corr`` and ``exponent``; the ``pvalue`` of the dependence test
            and whether it is ``trusted``; ``n_entities`` and ``n_periods``. A figure that is
            refused is NaN.
        """
        return NotedFrame(map(self._record, self._rows.values()), row_index(self._rows))

    def summary(self) -> Summary:
        """
        Summarise the table, with a mark on each figure that cannot be trusted and on each dash.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        marks, lines, is_stacked = cells.Marks(), list[list[str]](), len(self._tests) > 1
        for name, row in self._rows.items():
            figures = [_figures(row, test, marks, is_stacked) for test in self._tests]
            measures = _measures(row, marks)
            if is_stacked:
                statistics, pvalues = zip(*figures, strict=True)
                lines += [
                    [str(name), *statistics, *measures],
                    ["", *pvalues, *[""] * len(measures)],
                ]
            else:
                lines.append([str(name), *figures[0], *measures])
        tests = [TESTS[name] for name in self._tests]
        headings = [test.heading for test in tests]
        meanings = "; ".join(f"{test.heading} is {test.meaning}" for test in tests)
        if is_stacked:
            legend = f"{meanings}. Their p-values are in brackets, and r is"
        else:
            headings.append(f"{headings[0]} p")
            legend = f"{meanings}, {headings[1]} its p-value, and r"
        legend += (
            " a correlation between two units. The column dep. test p has the p-value of the "
            "dependence test, which allows for serial correlation and time effects."
        )
        if marks.letters:
            causes = " ".join(f"({mark}) {cause}" for cause, mark in marks.letters.items())
            legend += f" Marked figures cannot be trusted, for these reasons. {causes}"
        header = ["", *headings, "mean r", "mean |r|", "exponent", "dep. test p", "N", "T"]
        table = Table(lines, header, "Cross-sectional dependence")
        notes = notes_by_name({name: row.notes for name, row in self._rows.items()})
        return PanelSummary([table, cells.footnote(legend)], notes)
