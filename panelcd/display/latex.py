"""Set tables and paragraphs for a paper, in LaTeX that needs no package."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence

from panelcd.display import cells
from panelcd.display.escaping import escaped, users_words
from panelcd.display.style import Figure, Source, Style
from panelcd.display.wording import show
from panelcd.errors import PanelDataError

# The characters that fit on an article's line in the larger type, and the rows on its page.
_LINE, _ROWS_PER_PAGE = 78, 40
_TABULAR = r"\begin{center}%s\setlength{\tabcolsep}{%dpt}\renewcommand{\arraystretch}{1.2}"
_RELATIONS = {"<": "{<}", "<=": r"{\leq}", "": ""}


def _printed_length(latex: str) -> int:
    return len(re.sub(r"[${}^]", "", re.sub(r"\\[a-zA-Z]+|\\.", "x", latex)))


def _figure(figure: Figure) -> str:
    digits = figure.digits.replace("inf", r"\infty")
    power = "" if figure.power is None else rf"{{\times}}10^{{{figure.power}}}"
    return f"${_RELATIONS[figure.relation]}{digits}{power}$"


def _piece(text: str, source: Source) -> str:
    if source is Source.USER:
        return users_words(text)
    return f"`{escaped(text[1:])}" if source is Source.QUOTED_NAME else escaped(text)


def _entry(text: str, style: Style) -> str:
    """Write a table's entry or a sentence, with the user's words for the names in it."""
    if not style.shows(text):
        return ""
    if isinstance(text, cells.Phrase):
        return "".join(_entry(part, style) for part in text.parts)
    if isinstance(text, cells.Number):
        return "--" if math.isnan(text.value) else _figure(style.figure(text))
    if isinstance(text, cells.Cell):
        return text.latex
    return "".join(_piece(*piece) for piece in style.pieces(text))


def paragraph(text: str, style: Style) -> str:
    """Write a paragraph, or nothing if it has no place in a paper."""
    latex = _entry(text, style)
    return latex and rf"{{\footnotesize\raggedright\noindent {latex}\par}}"


def table(
    title: str,
    header: Sequence[str],
    rows: Sequence[Sequence[str]],
    align: str,
    style: Style,
    center: bool = True,
) -> str:
    """Write a table. Outside a float, a long one is split so that pages can break."""
    if not rows:
        return ""
    style = style.for_table(title, rows)
    head, *body = ([_entry(entry, style) for entry in line] for line in (header, *rows))
    columns = zip(*filter(None, [head, *body]), strict=True)
    width = sum(max(map(_printed_length, column)) + 2 for column in columns) - 2
    size = (r"\scriptsize", 2) if width > _LINE else (r"\footnotesize", 4)
    rules = (r"\toprule", r"\midrule", r"\bottomrule") if style.booktabs else (r"\hline",) * 3
    top = [rf"\begin{{tabular}}{{{align}}}"]
    heading = _entry(title, style)
    if heading:
        box = rf"\makebox[0pt]{{\textbf{{{heading}}}}}"  # a long title must not stretch a column
        top.append(rf"\multicolumn{{{len(align)}}}{{c}}{{{box}}} \\")
    top.append(rules[0])
    if head:
        top += [" & ".join(head) + r" \\", rules[1]]
    lines: list[str] = []
    for row, entries in zip(rows, body, strict=True):
        rule = f"{rules[1]}\n" if cells.starts_part(row) and lines else ""
        lines.append(rule + " & ".join(entries) + r" \\")
    step = len(lines) if style.is_float or not center else _ROWS_PER_PAGE
    parts = (
        "\n".join([*top, *lines[start : start + step], rules[2], r"\end{tabular}"])
        for start in range(0, len(lines), step)
    )
    return "\n".join(f"{_TABULAR % size}\n{p}\n\\end{{center}}" if center else p for p in parts)


def as_float(body: str, caption: str | None, label: str | None) -> str:
    """Put an export in a ``table`` float."""
    lines = [r"\begin{table}[htbp]"]
    if caption is not None:
        lines.append(rf"\caption{{{users_words(caption)}}}")
    if label is not None:
        if re.search(r"[\\{}%#~]", str(label)):
            raise PanelDataError(f"label is a key for \\ref, such as 'tab:cd', not {show(label)}.")
        lines.append(rf"\label{{{label}}}")
    return "\n".join([*lines, body, r"\end{table}"])
