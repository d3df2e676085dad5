"""The table of CIPS tests in levels and first differences."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from panelcd._typing import Seed
from panelcd.adapters.bare import from_residuals
from panelcd.arguments import naming_our_keywords
from panelcd.data.tables import as_frame, is_name
from panelcd.display import cells
from panelcd.display.frames import NotedFrame
from panelcd.display.summary import Displayed, PanelSummary
from panelcd.display.tables import Table
from panelcd.display.wording import advised, show
from panelcd.errors import PanelDataError
from panelcd.stats.unit_root import TRENDS, CipsResult
from panelcd.variables import attempt, dash, notes_by_row

_FIELDS = ("statistic", "pvalue", "lags")
_SIZES = ("n_entities", "n_periods")
_LITTLE_POWER = "The test has so little power here that its not rejecting says little."
_BY_AIC = advised(
    "The lags are chosen by AIC, and the null draws have each series' own short-run dynamics, so "
    "the p-values can be far above those of Pesaran's tables.",
    "Give lags for his null of plain random walks.",
)


@dataclass(frozen=True, repr=False, eq=False)
class UnitRootTable(Displayed):
    """
    The result of `unit_root_table`. It shows itself, and exports as LaTeX or a DataFrame.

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

    def __repr__(self) -> str:
        return str(self)

    def to_frame(self) -> pd.DataFrame:
        """
        Export the table, one row a variable.

        Returns
        -------
        pandas.DataFrame
            ``statistic``, ``pvalue`` and ``lags`` in levels; the same in differences, as
            ``diff_statistic`` and so on; ``n_entities``, ``n_periods`` and ``concerns``.
        """
        rows = []
        for level, change in zip(self.levels.values(), self.differences.values(), strict=True):
            concerns = [one for test in (level, change) if test for one in test.concerns]
            rows.append(
                {field: getattr(level, field, np.nan) for field in _FIELDS}
                | {f"diff_{field}": getattr(change, field, np.nan) for field in _FIELDS}
                | {size: getattr(level or change, size, np.nan) for size in _SIZES}
                | {"concerns": " ".join(dict.fromkeys(concerns))}
            )
        return NotedFrame(rows, pd.Index(list(self.levels), tupleize_cols=False))

    def summary(self) -> Summary:
        """
        Summarise the tests, with a mark on each p-value that has a concern.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        marks, rows = cells.Marks(), []
        for name, level in self.levels.items():
            row, both = [str(name)], (level, self.differences[name])
            reasons = (self._refusals or {}).get(name, ("", ""))
            for test, reason in zip(both, reasons, strict=True):
                if test is None:
                    row += [cells.dash(), dash(marks, reason), cells.dash()]
                    continue
                pvalue = cells.short_probability(test.pvalue, test.at_floor)
                doubts = [*test.concerns, *[_LITTLE_POWER] * test.has_little_power]
                row += [cells.fixed(test.statistic, 2), marks.on(pvalue, doubts)]
                row.append(cells.whole(test.lags))
            run = level or self.differences[name]
            rows.append([*row, *(cells.whole(getattr(run, n)) if run else "" for n in _SIZES)])
        trend = self._trend or next(filter(None, self.levels.values())).trend
        headers = ["", "levels", "p-value", "lags", "differences", "p-value", "lags", "N", "T"]
        legend = (
            "The figures are Pesaran's (2007) CIPS statistics, with simulated p-values. The null "
            "is that every unit has a unit root. Deterministic terms in levels: "
            f"{TRENDS[trend][1]}; in differences: {TRENDS[trend[0]][1]}."
        )
        below = [cells.footnote(legend), *(marks.footnote(one, one) for one in marks.letters)]
        notes = [*[_BY_AIC] * self._by_aic, *notes_by_row(self._notes)]
        return PanelSummary([Table(rows, headers, "Panel unit-root tests"), *below], notes)


@naming_our_keywords
def unit_root_table(
    columns: Any,
    entity: Any = None,
    time: Any = None,
    *,
    data: Any,
    lags: int | str = "aic",
    trend: str = "c",
    rng: Seed = None,
    freq: Any = None,
) -> UnitRootTable:
    """
    Tabulate the CIPS test of several variables, in levels and in first differences.

    Parameters
    ----------
    columns : list or dict
        Columns of `data`, or expressions such as ``"np.log(y)"``. A dict names the rows. Each
        variable uses its own complete rows, and differences never span a gap.
    entity, time, data, lags, rng, freq
        As in `cips_test`. With a seed, each cell has that call's p-value.
    trend : {"c", "ct", "n"}
        The deterministic terms in levels. Differencing turns a trend into a constant, so with
        ``"ct"`` the differences have a constant alone.

    Returns
    -------
    UnitRootTable

    References
    ----------
    [Pesaran2007]_

    Examples
    --------
    >>> import panelcd, statsmodels.api as sm
    >>> df = sm.datasets.grunfeld.load_pandas().data
    >>> table = panelcd.unit_root_table(["invest", "value"], "firm", "year", data=df, lags=1)
    >>> table.to_frame()["n_periods"].to_dict()
    {'invest': 20, 'value': 20}
    """
    if not isinstance(columns, Mapping):
        columns = {name: name for name in ([columns] if is_name(columns) else columns)}
    if not columns:
        raise PanelDataError("columns is empty. Give a list of the columns to test.")
    frame, levels, differences, notes, refusals = as_frame(data), {}, {}, {}, {}
    for name, text in columns.items():
        try:
            variable = from_residuals(text, entity, time, data=frame, freq=freq)
            levels[name], why = attempt(partial(variable.cips_test, lags, trend=trend, rng=rng))
            notes[name] = variable.notes
            change = f"diff(Q({text!r}))" if text in frame.columns else f"diff({text})"
            variable = from_residuals(change, entity, time, data=frame, freq=freq)
            test = partial(variable.cips_test, lags, trend=trend[0], rng=rng)
            differences[name], why_in_changes = attempt(test)
            refusals[name] = why, why_in_changes
        except PanelDataError as error:
            raise PanelDataError(f"In the row {show(name)}: {error}") from error
    return UnitRootTable(levels, differences, notes, lags == "aic", trend, refusals)
