"""statsmodels summaries in which labels stay text, in HTML and LaTeX too."""

from __future__ import annotations

import html
import textwrap
from collections.abc import Sequence
from typing import Any

from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

WIDTH = 78
_LATEX = str.maketrans(
    {
        **{symbol: "\\" + symbol for symbol in "&%$#_{}"},
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "[": "{[}",
        "]": "{]}",
        "*": "{*}",
        "\n": " ",
    }
)
# These classes keep a notebook from typesetting what stands between two dollar signs.
_NO_MATH = "tex2jax_ignore mathjax_ignore"


def number(value: float, digits: int = 4) -> str:
    """Format a statistic or coefficient."""
    if value != 0 and not 1e-3 <= abs(value) < 1e7:
        return f"{value:.{digits - 1}e}"
    return f"{value:.{digits}f}"


def probability(value: float) -> str:
    """Format a p-value. One that underflows is not shown as zero."""
    if value < 1e-300:
        return "<1e-300"
    return f"{value:.1e}" if value < 1e-4 else f"{value:.4f}"


class Table(SimpleTable):
    """A SimpleTable of text that is escaped for each output format."""

    def __init__(
        self,
        rows: Sequence[Sequence[str]],
        headers: Sequence[str] | None = None,
        title: str = "",
        align: str = "lr",
    ) -> None:
        self._rows = [[str(cell) for cell in row] for row in rows]
        self._header = list(headers or [])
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

    def _widths(self) -> list[int]:
        lines = [self._header, *self._rows] if self._header else self._rows
        widths = [max(map(len, cells)) for cells in zip(*lines, strict=True)]
        spare, extra = divmod(max(WIDTH - sum(widths) - 2 * (len(widths) - 1), 0), len(widths))
        return [width + spare + (place < extra) for place, width in enumerate(widths)]

    def as_html(self, **formats: Any) -> str:
        """Write the table as HTML."""

        def line(cells: Sequence[str], tag: str) -> str:
            parts = (
                f'<{tag} style="text-align:{"left" if side == "l" else "right"};'
                f'padding:2px 10px;white-space:nowrap">{html.escape(cell)}</{tag}>'
                for cell, side in zip(cells, self._align, strict=True)
            )
            return f"<tr>{''.join(parts)}</tr>"

        style = "border-collapse:collapse;border-top:1px solid;border-bottom:1px solid;margin:8px 0"
        lines = [f'<table class="simpletable {_NO_MATH}" style="{style}">']
        if self.title:
            caption = "caption-side:top;text-align:left;font-weight:bold"
            lines.append(f'<caption style="{caption}">{html.escape(self.title)}</caption>')
        lines += [line(self._header, "th")] if self._header else []
        return "\n".join([*lines, *(line(row, "td") for row in self._rows), "</table>"])

    def as_latex_tabular(self, center: bool = True, **formats: Any) -> str:
        """Write the table as LaTeX that needs no package."""

        def line(cells: Sequence[str]) -> str:
            return " & ".join(cell.translate(_LATEX) for cell in cells) + r" \\"

        lines = [rf"\begin{{tabular}}{{{self._align}}}"]
        if self.title:
            title = self.title.translate(_LATEX)
            lines.append(rf"\multicolumn{{{len(self._align)}}}{{c}}{{\textbf{{{title}}}}} \\")
        lines += [r"\hline", *([line(self._header), r"\hline"] if self._header else [])]
        lines += [*map(line, self._rows), r"\hline", r"\end{tabular}"]
        return "\n".join(
            [r"\begin{center}\footnotesize", *lines, r"\end{center}"] if center else lines
        )


def facts_table(facts: Sequence[tuple[str, Any]], title: str = "") -> Table:
    """Set named values in two columns."""
    half = (len(facts) + 1) // 2
    cells = [[f"{name}:", str(value)] for name, value in facts] + [["", ""]]
    return Table([cells[row] + cells[half + row] for row in range(half)], title=title, align="lrlr")


class PanelSummary(Summary):
    """Tables, followed by paragraphs and numbered notes."""

    def __init__(
        self, tables: Sequence[Table], paragraphs: Sequence[str] = (), notes: Sequence[str] = ()
    ) -> None:
        super().__init__()
        self.tables = list(tables)
        self._paragraphs = [*paragraphs, *(f"[{n}] {note}" for n, note in enumerate(notes, 1))]
        wrapped = (textwrap.fill(text, WIDTH, break_on_hyphens=False) for text in self._paragraphs)
        self.extra_txt = "\n".join(wrapped) or None

    def as_text(self) -> str:
        """Write the summary as plain text."""
        parts = [table.as_text() for table in self.tables]
        return "\n\n".join([*parts, self.extra_txt] if self.extra_txt else parts)

    def as_html(self) -> str:
        """Write the summary as HTML."""
        paragraphs = [
            f'<p class="{_NO_MATH}" style="max-width:46em;margin:4px 0">{html.escape(text)}</p>'
            for text in self._paragraphs
        ]
        return "\n".join([*(table.as_html() for table in self.tables), *paragraphs])

    def as_latex(self) -> str:
        """Write the summary as LaTeX."""
        paragraphs = [rf"\noindent {text.translate(_LATEX)}" for text in self._paragraphs]
        return "\n\n".join([*(table.as_latex_tabular() for table in self.tables), *paragraphs])


class Displayed:
    """Shows its summary when printed, and in a notebook."""

    def summary(self) -> Summary:
        """Summarise the result, as text, HTML or LaTeX."""
        raise NotImplementedError

    def __str__(self) -> str:
        return str(self.summary().as_text())

    def _repr_html_(self) -> str:
        return str(self.summary().as_html())
