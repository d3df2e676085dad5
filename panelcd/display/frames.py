"""DataFrames that show their notes, and export as the other results do."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import pandas as pd

from panelcd._typing import Name, Path
from panelcd.display import cells
from panelcd.display.style import Labels, Style
from panelcd.display.summary import PanelSummary, export
from panelcd.display.tables import Table
from panelcd.display.wording import Worded
from panelcd.errors import PanelDataError

_MODEST = partial(cells.fixed, digits=2)
# By a column's name: its heading in a paper, and its format.
_COLUMNS: dict[Any, tuple[str, Callable[[Any], cells.Cell]]] = {
    "params": ("estimate", cells.number),
    "coef": ("estimate", cells.number),
    "bse": ("std err", cells.std_error),
    "std_err": ("std err", cells.std_error),
    "speed_bse": ("its std err", cells.std_error),
    "corrected_speed": ("corrected speed", cells.number),
    "corrected_bse": ("its std err", cells.std_error),
    "corrected_lower": ("its lower", cells.number),
    "corrected_upper": ("its upper", cells.number),
    "corr": ("correlation", cells.fixed),
    "innovation_corr": ("of innovations", cells.fixed),
    "n_periods": ("periods", cells.number),
    "n_entities": ("units", cells.number),
    "cd_pvalue": ("CD p-value", cells.short_probability),
    "tvalues": ("t", _MODEST),
    "statistic": ("statistic", _MODEST),
    "pvalue": ("p-value", cells.short_probability),
    "pvalues": ("p-value", cells.short_probability),
    "pvalue_adjusted": ("adjusted", cells.short_probability),
    "canonical_corr": ("correlation", cells.fixed),
    "mean_corr": ("mean r", cells.fixed),
    "mean_abs_corr": ("mean |r|", cells.fixed),
    "nobs": ("rows", cells.number),
}
_COUNTS = ("df", "nobs", "lags", "n_pairs")


def _entries(values: pd.Series, name: Name) -> list[Any]:
    if pd.api.types.is_bool_dtype(values) and name not in ("first", "second"):
        return [{True: "yes", False: "no"}.get(one, "") for one in values]
    if name in ("first", "second") or not pd.api.types.is_numeric_dtype(values):
        return [
            "" if is_missing else str(one)
            for one, is_missing in zip(values, values.isna(), strict=True)
        ]
    numbers = values.to_numpy(float, na_value=float("nan"))
    if name in _COUNTS or pd.api.types.is_integer_dtype(values):
        return cells.degrees(numbers)
    return list(map(_COLUMNS.get(name, ("", cells.number))[1], numbers))


def _shared_speeds(table: pd.DataFrame) -> list[str]:
    """Move the speeds of adjustment of a long run below it, if all its rows have the same."""
    names = [name for name in ("speed", "speed_bse", "corrected_speed") if name in table]
    if names[:2] != ["speed", "speed_bse"] or len(table[names].drop_duplicates()) > 1:
        return []
    speed, error, *corrected = (table.pop(name).iloc[0] for name in names)
    parts = cells.number(speed), " (std err ", cells.std_error(error), ")."
    return [
        cells.phrase("Speed of adjustment: ", *parts),
        *(cells.phrase("Corrected speed of adjustment: ", cells.number(v), ".") for v in corrected),
    ]


class NotedFrame(pd.DataFrame):
    """
    A DataFrame that prints ``attrs["notes"]`` below itself, and exports for a paper.

    Every table of results is one, and so is a selection from it.
    """

    # Rows can be picked, sorted and joined, so the attrs say nothing of any one row.
    # The others are "title"; "key", a line above the notes; "value", the column name whose format
    # all cells have; and "footnotes", the sentences that stand for each entry of the column "note".

    @property
    def _constructor(self) -> type[NotedFrame]:
        return NotedFrame

    def _below(self) -> PanelSummary:
        return PanelSummary([self.attrs.get("key", "")], self.attrs.get("notes", ()))

    def __repr__(self) -> str:
        options: list[object] = ["display.max_columns", pd.get_option("display.max_columns")]
        # Every column of a long run matters, so it wraps where pandas would leave some out.
        if "tvalues" in self.columns:
            form = pd.get_option("display.float_format") or "{:.4g}".format
            options = ["display.max_columns", None, "display.float_format", form]
        with pd.option_context(*options):
            return f"{super().__repr__()}\n\n{self._below().as_text()}".rstrip()

    def _repr_html_(self) -> str | None:
        table = super()._repr_html_()
        return None if table is None else f"{table}\n{self._below().as_html()}".rstrip()

    def _for_paper(self) -> PanelSummary:
        if self.empty:
            raise PanelDataError("The table is empty, so there is nothing to export.")
        table, marks = pd.DataFrame(self), cells.Marks()
        common, footnotes = self.attrs.get("value"), self.attrs.get("footnotes")
        below = [] if common else _shared_speeds(table)
        on_rows = table.pop("note") if footnotes is not None and "note" in table else None
        index = table.index
        is_named = common is not None or index.name or not pd.api.types.is_integer_dtype(index)
        levels = map(index.get_level_values, range(index.nlevels if is_named else 0))
        columns = [("", list(map(str, level))) for level in levels]
        for name, values in table.items():
            entries = _entries(values, common or name)
            if name == "pvalue" and on_rows is not None and footnotes:
                pairs = zip(entries, on_rows, strict=True)
                entries = [marks.on(cell, footnotes.get(note, ())) for cell, note in pairs]
            heading = name if common or name not in _COLUMNS else _COLUMNS[name][0]
            columns.append((Worded.of(str(name), str(heading)), entries))
        headings, body = zip(*columns, strict=True)
        align = "".join("r" if isinstance(one[0], cells.Cell) else "l" for one in body)
        shown = Table(list(zip(*body, strict=True)), headings, self.attrs.get("title", ""), align)
        below += [marks.footnote(note, note) for note in marks.letters]
        below.append(cells.footnote(self.attrs.get("key", "")))
        return PanelSummary([shown, *below], self.attrs.get("notes", ()))

    def to_latex(
        self,
        *args: Any,
        digits: int | None = None,
        labels: Labels | None = None,
        caption: Any = None,
        label: str | None = None,
        notes: bool = True,
        booktabs: bool = False,
        **options: Any,
    ) -> Any:
        """
        Export the table as LaTeX for a paper.

        Parameters
        ----------
        digits, labels, caption, label, notes, booktabs
            As in `TestResult.to_latex`.
        *args, **options
            Those of ``pandas.DataFrame.to_latex``. With any of them, pandas writes the table.

        Returns
        -------
        str
        """
        if args or options or isinstance(caption, tuple):
            if digits is not None or labels is not None or not notes:
                raise PanelDataError(
                    "digits, labels and notes do not go with pandas' options for to_latex(). Give "
                    "one kind or the other."
                )
            options.setdefault("escape", True)
            return pd.DataFrame(self).to_latex(*args, caption=caption, label=label, **options)
        return export(self._for_paper(), Style.of(digits, labels, notes, booktabs), caption, label)

    def to_docx(
        self,
        path: Path,
        *,
        digits: int | None = None,
        labels: Labels | None = None,
        caption: str | None = None,
        notes: bool = True,
    ) -> None:
        """
        Write the table as a Word file.

        Parameters
        ----------
        path, digits, labels, caption, notes
            As in `TestResult.to_docx`.
        """
        self._for_paper().write_docx(path, Style.of(digits, labels, notes), caption)


def alike(value: str, *args: Any, **options: Any) -> NotedFrame:
    """Build a table whose columns are labels, and whose cells are all like the column `value`."""
    table = NotedFrame(*args, **options)
    table.attrs["value"] = value
    return table
