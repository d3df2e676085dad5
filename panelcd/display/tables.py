"""Tables in which labels stay text in every format."""

from __future__ import annotations

import csv
import html
import io
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from statsmodels.iolib.table import SimpleTable

from panelcd.display import cells, latex
from panelcd.display.style import Style
from panelcd.display.wording import for_paper

WIDTH = 78
# These classes keep a notebook from typesetting what stands between two dollar signs.
NO_MATH = "tex2jax_ignore mathjax_ignore"


def csv_lines(rows: Iterable[Sequence[str]]) -> str:
    """Write rows of entries as CSV."""
    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerows(map(cells.as_csv, row) for row in rows)
    return buffer.getvalue()


class Table(SimpleTable):
    """A SimpleTable of text and `Cell`s."""

    def __init__(
        self,
        rows: Sequence[Sequence[str]],
        headers: Sequence[str] | None = None,
        title: str = "",
        align: str = "lr",
    ) -> None:
        self._rows = [list(row) for row in rows]
        self._header, self._title = list(headers or []), title
        self._align = align.ljust(len(self._rows[0]), align[-1])
        style = {
            "data_aligns": self._align,
            "colsep": "  ",
            "colwidths": self._widths(),
            "table_dec_below": "=",
        }
        super().__init__(self._rows, self._header or None, title=title, txt_fmt=style)
        for column, cell in enumerate(self[0]):
            cell.datatype = column  # a header is aligned as its column is

    def _lines(self) -> list[list[str]]:
        return [self._header, *self._rows] if self._header else self._rows

    def _widths(self) -> list[int]:
        widths = [max(map(len, entries)) for entries in zip(*self._lines(), strict=True)]
        spare, extra = divmod(max(WIDTH - sum(widths) - 2 * (len(widths) - 1), 0), len(widths))
        return [width + spare + (place < extra) for place, width in enumerate(widths)]

    def as_csv(self, **formats: Any) -> str:
        """Write the table as CSV, with its numbers in full."""
        title = [[self.title]] if self.title else []
        return csv_lines([*title, *self._lines()])

    def as_html(self, **formats: Any) -> str:
        """Write the table as HTML."""

        def line(entries: Sequence[str], tag: str) -> str:
            parts = (
                f'<{tag} style="text-align:{"left" if side == "l" else "right"};'
                f'padding:2px 10px;white-space:nowrap">{html.escape(entry)}</{tag}>'
                for entry, side in zip(entries, self._align, strict=True)
            )
            return f"<tr>{''.join(parts)}</tr>"

        style = "border-collapse:collapse;border-top:1px solid;border-bottom:1px solid;margin:8px 0"
        title = html.escape(self.title)
        lines = [f'<table class="simpletable {NO_MATH}" style="{style}">']
        if title:
            caption = "caption-side:top;text-align:left;font-weight:bold"
            lines.append(f'<caption style="{caption}">{title}</caption>')
        lines += [line(self._header, "th")] if self._header else []
        return "\n".join([*lines, *(line(row, "td") for row in self._rows), "</table>"])

    def as_latex_tabular(
        self, center: bool = True, style: Style | None = None, **formats: Any
    ) -> str:
        """Write the table as LaTeX that needs no package."""
        return latex.table(*self.in_paper(), style or Style(), center)

    def in_paper(self) -> tuple[str, list[str], list[list[str]], str]:
        """Give the title, header, rows and alignment, less the rows for the screen alone."""
        rows = [row for row in self._rows if not row[0] or for_paper(row[0])]
        return self._title, self._header, rows, self._align


def by_columns(columns: Mapping[str, Iterable[str]], title: str = "", align: str = "lr") -> Table:
    """Set columns under their headings."""
    return Table(list(zip(*columns.values(), strict=True)), list(columns), title, align)


def facts_table(facts: Sequence[tuple[str, str]], title: str = "") -> Table:
    """Set named values in two columns."""
    half = (len(facts) + 1) // 2
    pairs = [[cells.phrase(name, ":"), value] for name, value in facts] + [["", ""]]
    return Table([pairs[row] + pairs[half + row] for row in range(half)], title=title, align="lrlr")
