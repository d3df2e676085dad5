"""DataFrames that show their notes, and export as the other results do."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import pandas as pd

from panelcd.display import cells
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


def _entries(values: pd.Series, name: Any) -> list[Any]:
    if pd.api.types.is_bool_dtype(values) and name not in ("first", "second"):
        return [{True: "yes", False: "no"}.get(one, "") for one in values]
    if name in ("first", "second") or not pd.api.types.is_numeric_dtype(values):
        return ["" if one is None else str(one) for one in values]
    numbers = values.to_numpy(float, na_value=float("nan"))
    if name in _COUNTS or pd.api.types.is_integer_dtype(values):
        return cells.degrees(numbers)
    return list(map(_COLUMNS.get(name, ("", cells.number))[1], numbers))


class NotedFrame(pd.DataFrame):
    """
    A DataFrame that prints ``attrs["notes"]`` below itself, and exports for a paper.

    Every table of results is one, and so is a selection from it.
    """

    # The other attrs: "title"; "key", a line above the notes; "value", the column name whose format
    # all cells have; and "footnotes", the sentences that stand for each entry of the column "note".

    @property
    def _constructor(self) -> type[NotedFrame]:
        return NotedFrame

    def _below(self) -> PanelSummary:
        return PanelSummary([self.attrs.get("key", "")], self.attrs.get("notes", ()))

    def __repr__(self) -> str:
        # Every column of a long run matters, so it wraps where pandas would leave some out.
        most = None if "terms" in self.attrs else pd.get_option("display.max_columns")
        with pd.option_context("display.max_columns", most):
            return f"{super().__repr__()}\n\n{self._below().as_text()}".rstrip()

    def _repr_html_(self) -> str:
        return f"{super()._repr_html_() or ''}\n{self._below().as_html()}".rstrip()

    def _for_paper(self) -> PanelSummary:
        table, marks, below = pd.DataFrame(self), cells.Marks(), list[str]()
        common, footnotes = self.attrs.get("value"), self.attrs.get("footnotes")
        if "terms" in self.attrs and {"speed", "speed_bse"} <= set(table):  # alike in every row
            speed, error = table.pop("speed").iloc[0], table.pop("speed_bse").iloc[0]
            parts = cells.number(speed), " (std err ", cells.std_error(error), ")."
            below.append(cells.phrase("Speed of adjustment: ", *parts))
            if "corrected_speed" in table:
                speed = cells.number(table.pop("corrected_speed").iloc[0])
                below.append(cells.phrase("Corrected speed of adjustment: ", speed, "."))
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
        labels: Mapping[Any, str] | None = None,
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
        if self.empty:
            raise PanelDataError("The table is empty, so there is nothing to export.")
        return export(self._for_paper(), digits, labels, caption, label, notes, booktabs)


def alike(value: str, *args: Any, **options: Any) -> NotedFrame:
    """Build a table whose columns are labels, and whose cells are all like the column `value`."""
    table = NotedFrame(*args, **options)
    table.attrs["value"] = value
    return table
