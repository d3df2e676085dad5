"""statsmodels summaries made of paragraphs, tables and notes."""

from __future__ import annotations

import html
import os
import re
import textwrap
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import groupby

from statsmodels.iolib.summary import Summary

from panelcd._typing import Path
from panelcd.display import cells, latex
from panelcd.display.style import Labels, Style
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
        paragraph = partial(latex.paragraph, style=style)
        return "\n\n".join(filter(None, self._written(table, paragraph, notes)))

    def write_docx(self, path: Path, style: Style, caption: str | None) -> None:
        """Write the same tables and footnotes for Word."""
        try:
            from panelcd.display.word import Document
        except ImportError as error:
            raise ImportError(
                "to_docx() needs python-docx. Install the 'word' extra, or run: pip install "
                "python-docx"
            ) from error
        document = Document(style, caption)
        for block in [*self._blocks, *_numbered([for_paper(note) for note in self._notes])]:
            if isinstance(block, Table):
                document.add_table(*block.in_paper())
            else:
                document.add_paragraph(block)
        document.save(os.fspath(path) if isinstance(path, os.PathLike) else path)

    def as_csv(self) -> str:
        """Write the summary as CSV. Numbers are written in full, and labels stay text."""
        parts = self._written(
            Table.as_csv, lambda words: csv_lines([[words]]).rstrip(), self._notes
        )
        return "".join(part.rstrip("\n") + "\n" for part in parts)


def export(summary: PanelSummary, style: Style, caption: str | None, label: str | None) -> str:
    """Write a summary with the options of ``to_latex``."""
    is_float = caption is not None or label is not None
    with one_call():
        body = summary.as_latex(replace(style, is_float=is_float))
        return latex.as_float(body, caption, label) if is_float else body


class Exported:
    """Has a summary, and so a table for a paper."""

    def summary(self) -> Summary:
        """Summarise the result, as text, HTML, LaTeX or CSV."""
        raise NotImplementedError

    def to_latex(
        self,
        *,
        digits: int | None = None,
        labels: Labels | None = None,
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
            The words to print for the names of terms, rows and columns. They are plain text.
            Mathematics stands between two dollar signs, with no space just inside them and no digit
            behind, as in ``{"k": r"$\log K$"}``. Any other dollar sign is printed, as is ``\$``.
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
        return export(self.summary(), Style.of(digits, labels, notes, booktabs), caption, label)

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
        Write the table and footnotes of `to_latex` as a Word file. It needs the extra ``word``.

        Parameters
        ----------
        path : str, path or binary file
            Where to write. An existing file is replaced.
        digits, labels, caption, notes
            As in `to_latex`, but that labels and captions are printed as they are typed.
        """
        self.summary().write_docx(path, Style.of(digits, labels, notes), caption)


class Displayed(Exported):
    """Shows its summary when printed, and in a notebook."""

    def __str__(self) -> str:
        return str(self.summary().as_text())

    def _repr_html_(self) -> str:
        return str(self.summary().as_html())
