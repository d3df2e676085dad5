"""Tests on variables, and a table over several variables or fits."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from panelcd._typing import Seed
from panelcd.adapters import from_results
from panelcd.adapters.bare import from_residuals
from panelcd.arguments import naming_our_keywords
from panelcd.checks.concerns import Concern
from panelcd.data.tables import is_table
from panelcd.display import cells
from panelcd.display.frames import NotedFrame
from panelcd.display.summary import Displayed, PanelSummary
from panelcd.display.tables import Table
from panelcd.display.wording import Worded, for_paper, listing, show
from panelcd.errors import PanelDataError, Refusal, quiet
from panelcd.residuals import PanelResiduals
from panelcd.stats.dependence.result import DependenceResult
from panelcd.stats.exponent import ExponentResult
from panelcd.stats.result import TestResult
from panelcd.stats.unit_root import CipsResult

_Result = TypeVar("_Result")


def _residuals(item: Any, entity: Any, time: Any, data: Any, freq: Any) -> PanelResiduals:
    """Read a variable or a fit of any supported kind."""
    if isinstance(item, PanelResiduals):
        return item
    if isinstance(item, str | int | list | tuple | np.ndarray | pd.Series) or is_table(item):
        return from_residuals(item, entity, time, data=data, freq=freq)
    return from_results(item, entity, time, data=data, freq=freq)


@naming_our_keywords
def cips_test(
    values: Any,
    entity: Any = None,
    time: Any = None,
    *,
    data: Any = None,
    lags: int | str = "aic",
    trend: str = "c",
    truncated: bool = False,
    reps: int = 1999,
    rng: Seed = None,
    freq: Any = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> CipsResult:
    """
    Test whether a variable has a unit root in every unit, allowing for a common factor.

    Parameters
    ----------
    values, entity, time, data, freq
        As in `from_residuals`. For a fit's residuals, use `PanelResiduals.cips_test`.
    lags : int or "aic"
        Lags of the differences. ``"aic"`` chooses one number for all units, and gives the null
        the variable's short-run dynamics and tails. A number keeps the paper's null of normal
        random walks, unless rare jumps put a unit's t-ratio beyond what those give.
    trend : {"c", "ct", "n"}
        A constant, a constant and a trend, or neither.
    truncated : bool
        Whether to bound each unit's t-ratio, which helps when T is below about 15.
    reps : int
        Draws of the null, at this panel's own N, T and gaps.
    rng : int or numpy.random.Generator, optional
        The source of the draws. By default they are the same in every call.
    n_jobs, progress
        As in `PanelResiduals.dependence_test`.

    Returns
    -------
    CipsResult

    References
    ----------
    [Pesaran2007]_

    Examples
    --------
    >>> import panelcd, statsmodels.api as sm
    >>> df = sm.datasets.grunfeld.load_pandas().data
    >>> panelcd.cips_test("invest", "firm", "year", data=df, lags=1).unit_statistics.shape
    (11,)
    """
    return _residuals(values, entity, time, data, freq).cips_test(
        lags, trend=trend, truncated=truncated, reps=reps, rng=rng, n_jobs=n_jobs, progress=progress
    )


def notes_by_row(notes: Mapping[Any, tuple[str, ...]]) -> list[str]:
    """Give each note once, behind the rows that have it."""
    by_note: dict[str, list[Any]] = {}
    for name, own in notes.items():
        for note in own:
            by_note.setdefault(note, []).append(name)
    return [
        Worded.of(f"{listing(names)}: {note}", f"{listing(names)}: {for_paper(note)}")
        for note, names in by_note.items()
    ]


def attempt(call: Callable[[], _Result]) -> tuple[_Result | None, str]:
    """Give a cell's result, or the reason for its dash."""
    try:
        return call(), ""
    except Refusal as refusal:
        return None, refusal.short


def dash(marks: cells.Marks, reason: str) -> cells.Cell:
    """Write a cell that has no number, marked with the reason."""
    return marks.on(cells.dash(), [f"No number is given: {reason}."] if reason else [])


@dataclass(frozen=True, eq=False)
class _Row:
    cd: TestResult
    test: DependenceResult | None
    exponent: ExponentResult | None
    mean_corr: float
    mean_abs_corr: float
    notes: tuple[str, ...]
    why_no_test: str = ""
    why_no_exponent: str = ""

    @classmethod
    def of(cls, residuals: PanelResiduals, **how: Any) -> _Row:
        test, why_no_test = attempt(partial(residuals.dependence_test, **how))
        exponent, why_no_exponent = attempt(partial(residuals.exponent, reps=0))
        with quiet():  # the table marks what the warnings would say
            cd = residuals.cd_test()
        means, notes = (residuals.mean_corr, residuals.mean_abs_corr), cd.notes[len(cd.concerns) :]
        return cls(cd, test, exponent, *means, notes, why_no_test, why_no_exponent)


@dataclass(frozen=True, repr=False, eq=False)
class DependenceTable(Displayed):
    """The result of `dependence_table`. It shows itself, and exports as LaTeX or a DataFrame."""

    _rows: Mapping[Any, _Row]

    def __repr__(self) -> str:
        return str(self)

    def to_frame(self) -> pd.DataFrame:
        """
        Export the table.

        Returns
        -------
        pandas.DataFrame
            ``cd``, ``cd_pvalue`` and ``cd_trusted``; ``mean_corr``, ``mean_abs_corr`` and
            ``exponent``; the ``pvalue`` of the dependence test and whether it is ``trusted``;
            ``n_entities`` and ``n_periods``. A figure that is refused is NaN.
        """
        rows = [
            {
                "cd": row.cd.statistic,
                "cd_pvalue": row.cd.pvalue,
                "cd_trusted": not row.cd.concerns,
                "mean_corr": row.mean_corr,
                "mean_abs_corr": row.mean_abs_corr,
                "exponent": np.nan if row.exponent is None else row.exponent.alpha,
                "pvalue": np.nan if row.test is None else row.test.pvalue,
                "trusted": row.test is not None and not row.test.concerns,
                "n_entities": row.cd.n_entities,
                "n_periods": row.cd.n_periods,
            }
            for row in self._rows.values()
        ]
        return NotedFrame(rows, index=pd.Index(list(self._rows), tupleize_cols=False))

    def summary(self) -> Summary:
        """
        Summarise the table, with a mark on each figure that cannot be trusted and on each dash.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        marks = cells.Marks()

        def marked(cell: cells.Cell, concerns: tuple[Concern, ...]) -> str:
            return marks.on(cell, [f"{concern.cause.heading}." for concern in concerns[:1]])

        def exponent(row: _Row) -> str:
            if row.exponent is None:
                return dash(marks, row.why_no_exponent)
            return marked(cells.fixed(row.exponent.alpha, 2), row.exponent.concerns)

        def pvalue(row: _Row) -> str:
            if (test := row.test) is None:
                return dash(marks, row.why_no_test)
            return marked(cells.short_probability(test.pvalue, test.at_floor), test.concerns)

        rows = [
            [
                str(name),
                cells.fixed(row.cd.statistic, 2),
                marked(cells.short_probability(row.cd.pvalue), row.cd.concerns),
                cells.fixed(row.mean_corr, 2),
                cells.fixed(row.mean_abs_corr, 2),
                exponent(row),
                pvalue(row),
                cells.whole(row.cd.n_entities),
                cells.whole(row.cd.n_periods),
            ]
            for name, row in self._rows.items()
        ]
        headers = ["", "CD", "CD p", "mean r", "mean |r|", "exponent", "dep. test p", "N", "T"]
        legend = (
            "CD is Pesaran's statistic, CD p its p-value, and r a correlation between two units. "
            "The column dep. test p has the p-value of the dependence test, which allows for "
            "serial correlation and time effects."
        )
        if marks.letters:
            causes = " ".join(f"({mark}) {cause}" for cause, mark in marks.letters.items())
            legend += f" Marked figures cannot be trusted, for these reasons. {causes}"
        notes = notes_by_row({name: row.notes for name, row in self._rows.items()})
        table = Table(rows, headers, "Cross-sectional dependence")
        return PanelSummary([table, cells.footnote(legend)], notes)


def _named(items: Any) -> dict[Any, Any]:
    if isinstance(items, Mapping):
        return dict(items)
    if is_table(items):
        return {name: items[name] for name in items.columns}
    named: dict[Any, Any] = {}
    for item in items if isinstance(items, list | tuple | pd.Index | np.ndarray) else [items]:
        kind = type(getattr(item, "model", item)).__name__
        name = (
            getattr(item, "name", None)
            if isinstance(item, pd.Series)
            else getattr(item, "estimator", None)
        )
        name = item if isinstance(item, str | int) else name or kind
        named[f"{name} ({len(named) + 1})" if name in named else name] = item
    return named


@naming_our_keywords
def dependence_table(
    items: Any,
    entity: Any = None,
    time: Any = None,
    *,
    data: Any = None,
    reps: int = 999,
    rng: Seed = None,
    freq: Any = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> DependenceTable:
    """
    Tabulate the dependence in several variables, or in the residuals of several fits.

    Parameters
    ----------
    items : list or dict
        Columns of `data`, expressions such as ``"diff(y)"``, or fits of any kind that
        `from_results` takes. A dict names the rows. Each variable uses its own complete rows.
    entity, time, data, freq
        As in `from_residuals` and `from_results`.
    reps, rng, n_jobs, progress
        As in `PanelResiduals.dependence_test`. With a seed, each row has that call's p-value.

    Returns
    -------
    DependenceTable

    References
    ----------
    [Pesaran2004]_, [Bailey2019]_

    Examples
    --------
    >>> import panelcd, statsmodels.api as sm
    >>> df = sm.datasets.grunfeld.load_pandas().data
    >>> table = panelcd.dependence_table(["invest", "capital"], "firm", "year", data=df, rng=0)
    >>> table.to_frame()["cd_trusted"].to_dict()
    {'invest': False, 'capital': False}
    """
    rows = {}
    for name, item in _named(items).items():
        try:
            residuals = _residuals(item, entity, time, data, freq)
            rows[name] = _Row.of(residuals, reps=reps, rng=rng, n_jobs=n_jobs, progress=progress)
        except PanelDataError as error:
            raise PanelDataError(f"In the row {show(name)}: {error}") from error
    if not rows:
        raise PanelDataError("items is empty. Give a list of columns, or of fits.")
    return DependenceTable(rows)
