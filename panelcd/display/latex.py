"""Set tables and paragraphs for a paper, in LaTeX that needs no package."""

from __future__ import annotations

import math
import numbers
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from panelcd.display import cells
from panelcd.display.cells import Kind
from panelcd.display.escaping import escaped, users_words
from panelcd.display.wording import for_paper, show
from panelcd.errors import PanelDataError

_SCALED = (Kind.ESTIMATE, Kind.STD_ERROR)
# Beyond these, a table's estimates are all written with powers of ten.
_MOST_DECIMALS, _LARGEST_IN_FULL = 7, 1e10
# The characters that fit on an article's line in the larger type, and the rows on its page.
_LINE, _ROWS_PER_PAGE = 78, 40
_TABULAR = r"\begin{center}%s\setlength{\tabcolsep}{%dpt}\renewcommand{\arraystretch}{1.2}"


def _numbers(entries: Iterable[str]) -> Iterator[cells.Number]:
    for entry in entries:
        if isinstance(entry, cells.Phrase):
            yield from _numbers(entry.parts)
        elif isinstance(entry, cells.Number) and entry.kind in _SCALED:
            yield from [entry] * math.isfinite(entry.value)


def _printed_length(latex: str) -> int:
    return len(re.sub(r"[${}^]", "", re.sub(r"\\[a-zA-Z]+|\\.", "x", latex)))


@dataclass(frozen=True)
class Style:
    """
    How one export is set. The first four attributes are those of ``to_latex``.

    Attributes
    ----------
    places : int or None
        The decimals that the current table's estimates share.
    scientific : bool
        Whether they have powers of ten.
    """

    digits: int | None = None
    labels: Mapping[Any, Any] = field(default_factory=dict)
    notes: bool = True
    booktabs: bool = False
    is_float: bool = False
    places: int | None = None
    scientific: bool = False

    @classmethod
    def of(cls, digits: Any, labels: Any, notes: Any, booktabs: Any, is_float: bool) -> Style:
        """Check the user's options."""
        if digits is not None and not (isinstance(digits, numbers.Integral) and int(digits) >= 0):
            raise PanelDataError(f"digits must be a number of decimals, not {show(digits)}.")
        if labels is not None and not hasattr(labels, "items"):
            raise PanelDataError('labels must map names to words, as in {"x": "Market value"}.')
        for name, flag in (("notes", notes), ("booktabs", booktabs)):
            if flag not in (True, False):
                raise PanelDataError(f"{name} must be True or False, not {show(flag)}.")
        words = {} if labels is None else {str(name): text for name, text in labels.items()}
        return cls(
            None if digits is None else int(digits), words, bool(notes), bool(booktabs), is_float
        )

    def _for_estimates(self, entries: Iterable[str]) -> Style:
        """Choose one format, in which the smallest standard error has two significant digits."""
        if self.digits is not None or not (found := list(_numbers(entries))):
            return self
        errors = [one.value for one in found if one.kind is Kind.STD_ERROR and one.value > 0]
        places = max(one.digits for one in found)
        places = max(places, 1 - math.floor(math.log10(min(errors, default=1.0))))
        if places > _MOST_DECIMALS or max(abs(one.value) for one in found) >= _LARGEST_IN_FULL:
            return replace(self, places=2, scientific=True)
        return replace(self, places=places)

    def _number(self, cell: cells.Number) -> str:
        value, digits = cell.value, cell.digits if self.digits is None else self.digits
        if math.isnan(value):
            return "--"
        if cell.kind in (Kind.PROBABILITY, Kind.BOUND_ON_PROBABILITY):
            at_floor = cell.kind is Kind.BOUND_ON_PROBABILITY
            relation, figure = cells.rounded_probability(value, at_floor, max(digits, 2))
            return "$" + {"<": "{<}", "<=": r"{\leq}", "": ""}[relation] + figure + "$"
        if cell.kind in _SCALED and self.places is not None and math.isfinite(value):
            digits = self.places
            if self.scientific:
                mantissa, _, power = f"{value:.{digits}e}".partition("e")
                return rf"${mantissa}{{\times}}10^{{{int(power)}}}$"
        return f"${cells.decimals(value, digits)}$".replace("inf", r"\infty")

    def entry(self, text: str) -> str:
        """Write a table's entry or a sentence, with the user's words for the names in it."""
        if isinstance(text, cells.Phrase):
            return "".join(map(self.entry, text.parts))
        if isinstance(text, cells.Number):
            return self._number(text)
        if isinstance(text, cells.Cell):
            return "" if isinstance(text, cells.Mark) and not self.notes else text.latex
        for name in (text, for_paper(text)):
            if name in self.labels:
                return users_words(self.labels[name])
        # A sentence quotes the names in it.
        quoted = {show(name): users_words(words) for name, words in self.labels.items()}
        pattern = "|".join([*map(re.escape, quoted), r"(?<!\w)'[^']+'(?!\w)"])
        parts = re.split(f"({pattern})", for_paper(text))
        return "".join(
            quoted.get(part, f"`{escaped(part[1:])}") if j % 2 else escaped(part)
            for j, part in enumerate(parts)
        )

    def paragraph(self, text: str) -> str:
        """Write a paragraph, or nothing if it has no place in a paper."""
        if isinstance(text, cells.Footnote) and not self.notes:
            return ""
        latex = self.entry(text)
        return latex and rf"{{\footnotesize\raggedright\noindent {latex}\par}}"

    def table(
        self,
        title: str,
        header: Sequence[str],
        rows: Sequence[Sequence[str]],
        align: str,
        center: bool = True,
    ) -> str:
        """Write a table. Outside a float, a long one is split so that pages can break."""
        # A row whose label has no wording for a paper is for the screen alone.
        if not (rows := [row for row in rows if not row[0] or for_paper(row[0])]):
            return ""
        style = self._for_estimates([title, *(entry for row in rows for entry in row)])
        head, *body = ([style.entry(entry) for entry in line] for line in (header, *rows))
        columns = zip(*filter(None, [head, *body]), strict=True)
        width = sum(max(map(_printed_length, column)) + 2 for column in columns) - 2
        size = (r"\scriptsize", 2) if width > _LINE else (r"\footnotesize", 4)
        top = [rf"\begin{{tabular}}{{{align}}}"]
        if words := style.entry(title):
            box = rf"\makebox[0pt]{{\textbf{{{words}}}}}"  # a long title must not stretch a column
            top.append(rf"\multicolumn{{{len(align)}}}{{c}}{{{box}}} \\")
        rules = (r"\toprule", r"\midrule", r"\bottomrule") if self.booktabs else (r"\hline",) * 3
        top += [rules[0], *[" & ".join(head) + r" \\", rules[1]] * bool(head)]
        lines = [" & ".join(row) + r" \\" for row in body]
        step = len(lines) if self.is_float or not center else _ROWS_PER_PAGE
        parts = (
            "\n".join([*top, *lines[start : start + step], rules[2], r"\end{tabular}"])
            for start in range(0, len(lines), step)
        )
        return "\n".join(f"{_TABULAR % size}\n{p}\n\\end{{center}}" if center else p for p in parts)


def as_float(body: str, caption: Any, label: Any) -> str:
    """Put an export in a ``table`` float."""
    if label is not None and re.search(r"[\\{}%#~]", str(label)):
        raise PanelDataError(f"label is a key for \\ref, such as 'tab:cd', not {show(label)}.")
    lines = [rf"\caption{{{users_words(caption)}}}"] * (caption is not None)
    lines += [rf"\label{{{label}}}"] * (label is not None)
    return "\n".join([r"\begin{table}[htbp]", *lines, body, r"\end{table}"])
