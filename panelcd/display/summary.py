"""statsmodels summaries made of paragraphs, tables and notes."""

from __future__ import annotations

import html
import re
import textwrap
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import groupby
from typing import Any

from statsmodels.iolib.summary import Summary

from panelcd.display import cells
from panelcd.display.latex import Style, as_float
from panelcd.display.tables import NO_MATH, WIDTH, Table, csv_lines
from panelcd.display.wording import Worded, for_paper
from panelcd.errors import one_call


def _numbered(notes: Sequence[str]) -> list[str]:
    return [cells.footnote(f"[{n}] {note}") for n, note in enumerate(filter(None, notes), 1)]


class _Labelled(Worded):
    indent: int


def labelled(label: str, text: str, indent: int) -> str:
    """Put a label before a paragraph, which hangs from it on the screen."""
    paper = for_paper(text) and f"{label}: {for_paper(text)}"
    line = _Labelled(f"{label}:".ljust(indent) + text)
    line.paper, line.indent = paper, indent
    return line


def _wrapped(text: str) -> str:
    indent = " " * getattr(text, "indent", 0)
    # A formula in quotes stays on one line, so that it can be copied.
    tied = re.sub(r'"[^"]*"', lambda quoted: quoted[0].replace(" ", "\0"), text)
    return textwrap.fill(
        tied, WIDTH, subsequent_indent=indent, break_on_hyphens=False, break_long_words=False
    ).replace("\0", " ")


class PanelSummary(Summary):
    """Tables and paragraphs in the order given, followed by numbered notes."""

    def __init__(self, blocks: Sequence[Table | str], notes: Sequence[str] = ()) -> None:
        super().__init__()
        self.tables = [block for block in blocks if isinstance(block, Table)]
        self._blocks, self._notes = list(blocks), list(notes)
        texts = [block for block in blocks if isinstance(block, str)]
        self.extra_txt = "\n".join(map(_wrapped, [*texts, *_numbered(notes)])) or None

    def _written(
        self, table: Callable[[Table], str], text: Callable[[str], str], notes: Sequence[str]
    ) -> list[str]:
        """Write each table, and each run of paragraphs."""
        parts = []
        blocks = [*self._blocks, *_numbered(notes)]
        for is_text, run in groupby(blocks, lambda block: isinstance(block, str)):
            written = [text(one) if isinstance(one, str) else table(one) for one in run]
            parts += ["\n".join(filter(None, written))] if is_text else written
        return parts

    def as_text(self) -> str:
        """Write the summary as plain text."""
        return "\n\n".join(self._written(Table.as_text, _wrapped, self._notes))

    def as_html(self) -> str:
        """Write the summary as HTML."""

        def text(words: str) -> str:
            style = "max-width:46em;margin:4px 0"
            return f'<p class="{NO_MATH}" style="{style}">{html.escape(words)}</p>'

        return "\n".join(self._written(Table.as_html, text, self._notes))

    def as_latex(self, style: Style | None = None) -> str:
        """Write the summary as LaTeX for a paper: it needs no package, and names no code."""
        style, notes = style or Style(), [for_paper(note) for note in self._notes]
        table = partial(Table.as_latex_tabular, style=style)
        return "\n\n".join(filter(None, self._written(table, style.paragraph, notes)))

    def as_csv(self) -> str:
        """Write the summary as CSV. Numbers are written in full, and labels stay text."""
        parts = self._written(
            Table.as_csv, lambda words: csv_lines([[words]]).rstrip(), self._notes
        )
        return "".join(part.rstrip("\n") + "\n" for part in parts)


def export(
    summary: Any, digits: Any, labels: Any, caption: Any, label: Any, notes: Any, booktabs: Any
) -> str:
    """Write a `PanelSummary` with the options of ``to_latex``."""
    is_float = caption is not None or label is not None
    with one_call():
        body = str(summary.as_latex(Style.of(digits, labels, notes, booktabs, is_float)))
        return as_float(body, caption, label) if is_float else body


class Exported:
    """Has a summary, and so a table for a paper."""

    def summary(self) -> Summary:
        """Summarise the result, as text, HTML, LaTeX or CSV."""
        raise NotImplementedError

    def to_latex(
        self,
        *,
        digits: int | None = None,
        labels: Mapping[Any, str] | None = None,
        caption: str | None = None,
        label: str | None = None,
        notes: bool = True,
        booktabs: bool = False,
    ) -> str:
        r"""
        Export the summary as LaTeX for a paper. It needs no package, in Python or in LaTeX.

        The concerns about its figures become footnotes. Advice on what to call next is left out.

        Parameters
        ----------
        digits : int, optional
            The decimals of every estimate, statistic and p-value; p-values keep at least two. By
            default a table's estimates share the decimals that its smallest standard error needs.
        labels : dict, optional
            The words to print for the names of terms, rows and columns. They are plain text, in
            which mathematics may stand between dollar signs, as in ``{"k": r"$\log K$"}``.
        caption, label : str, optional
            Either makes the export a ``table`` float. The caption is read as `labels` are.
        notes : bool
            False leaves out the footnotes and their marks.
        booktabs : bool
            True draws the rules of LaTeX's booktabs package, which the paper must then load.

        Returns
        -------
        str
        """
        return export(self.summary(), digits, labels, caption, label, notes, booktabs)


class Displayed(Exported):
    """Shows its summary when printed, and in a notebook."""

    def __str__(self) -> str:
        return str(self.summary().as_text())

    def _repr_html_(self) -> str:
        return str(self.summary().as_html())
