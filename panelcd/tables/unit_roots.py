"""The table of CIPS tests in levels and first differences."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from panelcd.display import cells
from panelcd.display.frames import NotedFrame
from panelcd.display.summary import PanelSummary
from panelcd.display.tables import Table
from panelcd.display.wording import advised
from panelcd.stats.unit_root import TRENDS, CipsResult
from panelcd.tables.base import ResultTable, dash, footnotes, notes_by_name, row_index

_SIZES = ("n_entities", "n_periods")
_LITTLE_POWER = "The test has so little power here that its not rejecting says little."
_BY_AIC = advised(
    "The lags are chosen by AIC, and the null draws have each series' own short-run dynamics, so "
    "the p-values can be far above those of Pesaran's tables.",
    "Give lags for his null of plain random walks.",
)


def _figures(test: CipsResult | None) -> dict[str, float]:
    names = ("statistic", "critical_value", "pvalue", "lags")
    if test is None:
        return dict.fromkeys(names, np.nan)
    figures = (test.statistic, test.critical_values["5%"], test.pvalue, test.lags)
    return dict(zip(names, figures, strict=True))


def _entries(test: CipsResult | None, reason: str, marks: cells.Marks) -> list[str]:
    if test is None:
        return [dash(marks, reason), "", "", ""]
    remarks: list[str] = list(test.concerns)
    if test.has_little_power:
        remarks.append(_LITTLE_POWER)
    pvalue = marks.on(cells.short_probability(test.pvalue, test.at_floor), remarks)
    statistic, critical = cells.fixed(test.statistic, 2), cells.fixed(test.critical_values["5%"], 2)
    return [statistic, critical, pvalue, cells.whole(test.lags)]


@dataclass(frozen=True, repr=False, eq=False)
class UnitRootTable(ResultTable):
    """
    The result of `unit_root_table`. It shows itself, and exports for a paper.

    Attributes
    ----------
    levels, differences : dict
        Each variable's `CipsResult`, or None where the test is refused.
    """

    levels: Mapping[Any, CipsResult | None]
    differences: Mapping[Any, CipsResult | None]
    _notes: Mapping[Any, tuple[str, ...]]
    _by_aic: bool
    _trend: str = ""  # older stored tables have it in their tests
    _refusals: Mapping[Any, tuple[str, str]] | None = None

    def to_frame(self) -> pd.DataFrame:
        """
        Export the table, one row a variable.

        Returns
        -------
        pandas.DataFrame
            ``statistic``, ``critical_value`` at 5%, ``pvalue`` and ``lags`` in levels; the same in
            differences, as ``diff_statistic`` and so on; ``n_entities``, ``n_periods`` and
            ``concerns``.
        """
        rows = []
        for level, change in zip(self.levels.values(), self.differences.values(), strict=True):
            concerns = [one for test in (level, change) if test for one in test.concerns]
            rows.append(
                _figures(level)
                | {f"diff_{name}": figure for name, figure in _figures(change).items()}
                | {size: getattr(level or change, size, np.nan) for size in _SIZES}
                | {"concerns": " ".join(dict.fromkeys(concerns))}
            )
        return NotedFrame(rows, row_index(self.levels))

    def summary(self) -> Summary:
        """
        Summarise the tests, with a mark on each p-value that has a concern.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        marks, rows = cells.Marks(), []
        for name, level in self.levels.items():
            change, reasons = self.differences[name], (self._refusals or {}).get(name, ("", ""))
            run = level or change
            sizes = [cells.whole(getattr(run, size)) if run else "" for size in _SIZES]
            tests = [*_entries(level, reasons[0], marks), *_entries(change, reasons[1], marks)]
            rows.append([str(name), *tests, *sizes])
        trend = self._trend or next(filter(None, self.levels.values())).trend
        beside = ["5%", "p-value", "lags"]
        header = ["", "levels", *beside, "differences", *beside, "N", "T"]
        legend = (
            "The figures are Pesaran's (2007) CIPS statistics, each with its own simulated 5% "
            "critical value and p-value. The null is that every unit has a unit root. "
            "Deterministic "
            f"terms in levels: {TRENDS[trend][1]}; in differences: {TRENDS[trend[0]][1]}."
        )
        notes = notes_by_name(self._notes)
        if self._by_aic:
            notes.insert(0, _BY_AIC)
        table = Table(rows, header, "Panel unit-root tests")
        return PanelSummary([table, cells.footnote(legend), *footnotes(marks)], notes)
