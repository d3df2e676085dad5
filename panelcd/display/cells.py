"""Numbers as they are shown on the screen, set in a paper, and written to a file."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable
from decimal import Decimal
from typing import Any

from panelcd.display.wording import Worded, for_paper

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
# A spreadsheet takes a cell that starts with one of these for a formula.
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_SMALLEST_IN_PRINT = 0.001


class Cell(str):
    """A table's entry as text, with its LaTeX and its value for a CSV file."""

    latex: str
    plain: str

    @classmethod
    def of(cls, text: str, latex: str, plain: str) -> Cell:
        """Put the three forms together."""
        cell = cls(text)
        cell.latex, cell.plain = latex, plain
        return cell


def as_latex(text: str) -> str:
    """Write an entry or a sentence for a paper."""
    return text.latex if isinstance(text, Cell) else for_paper(text).translate(_LATEX)


def as_csv(text: str) -> str:
    """Write an entry so that a number reads back as one, and a label stays text."""
    if isinstance(text, Cell):
        return text.plain
    return f"'{text}" if text.lstrip(" ").startswith(_FORMULA_STARTS) else str(text)


def fixed(value: float | None, digits: int = 3) -> Cell:
    """Format a number of modest size, such as a correlation."""
    if value is None or math.isnan(value):
        return Cell.of("n/a", "--", "")
    text = f"{value:.{digits}f}"
    text = text.lstrip("-") if float(text) == 0 else text
    return Cell.of(text, f"${text}$".replace("inf", r"\infty"), repr(float(value)))


def number(value: float, digits: int = 4) -> Cell:
    """Format a statistic or coefficient of any size."""
    if value == 0 or not math.isfinite(value) or 1e-3 <= abs(value) < 1e7:
        return fixed(value, digits)
    text = f"{value:.{digits - 1}e}"
    mantissa, _, power = text.partition("e")
    return Cell.of(text, rf"${mantissa}\times10^{{{int(power)}}}$", repr(float(value)))


def significant(value: float) -> str:
    """Write three significant digits for a sentence, without an exponent."""
    return f"{Decimal(f'{value:.3g}'):f}"


def whole(value: int) -> Cell:
    """Format a count."""
    return Cell.of(f"{value:,}", f"{value:,}", str(value))


def _rounded_up(value: float) -> str:
    return f"{math.ceil(value * 1000 - 1e-9) / 1000:.3f}"


def probability(value: float, at_floor: bool = False) -> Cell:
    """Format a p-value. One that underflows, or that no draw reached, shows as a bound."""
    if math.isnan(value):
        return fixed(value)
    text = "<1e-300" if value < 1e-300 else f"{value:.1e}" if value < 1e-4 else f"{value:.4f}"
    latex = rf"{{\leq}}{_rounded_up(value)}" if at_floor else f"{value:.3f}"
    if value < _SMALLEST_IN_PRINT:
        latex = f"{{<}}{_SMALLEST_IN_PRINT}"
    return Cell.of("<=" * at_floor + text, f"${latex}$", repr(float(value)))


def short_probability(value: float, at_floor: bool = False) -> Cell:
    """Format a p-value to three places, for a crowded table."""
    cell = probability(value, at_floor)
    text = f"<{_SMALLEST_IN_PRINT}" if value < _SMALLEST_IN_PRINT else fixed(value)
    if at_floor and value >= _SMALLEST_IN_PRINT:
        text = f"<={_rounded_up(value)}"
    return Cell.of(text, cell.latex, cell.plain)


def quoted_probability(value: float, at_floor: bool = False) -> tuple[str, str]:
    """Write 'p = ...' for a sentence on the screen, and for one in a paper."""
    text = probability(value)
    relation = "<=" if at_floor else "<" if value < 1e-300 else "="
    paper = f"p {'of at most' if at_floor else '='} {value:.3f}"
    if value < _SMALLEST_IN_PRINT:
        paper = f"p < {_SMALLEST_IN_PRINT}"
    return f"p {relation} {text.lstrip('<')}", paper


class Marks:
    """Letters that point from a table's entries to its footnotes, in order of appearance."""

    def __init__(self) -> None:
        self.letters: dict[Any, str] = {}

    def on(self, cell: Cell, notes: Iterable[Hashable]) -> Cell:
        """Mark an entry with the letter of each note. The value in a file stays a number."""
        for note in (notes := list(notes)):
            times, letter = divmod(len(self.letters), 26)
            self.letters.setdefault(note, chr(ord("a") + letter) * (times + 1))
        if not (mark := ",".join(sorted({self.letters[note] for note in notes}))):
            return cell
        return Cell.of(f"{cell} ({mark})", rf"{cell.latex}$^{{{mark}}}$", cell.plain)

    def footnote(self, note: Hashable, text: str) -> Worded:
        """Write a note's text behind its letter."""
        return Worded.of(*(f"({self.letters[note]}) {one}" for one in (text, for_paper(text))))


def distribution(name: str, df: int | None) -> str:
    """Name a distribution, with its degrees of freedom."""
    if df is None:
        return name
    symbol = r"\chi^2" if name == "chi2" else rf"\mathrm{{{as_latex(name)}}}"
    degrees = f"1, {df}" if name == "F" else df  # our F tests have one restriction
    return Cell.of(f"{name}({degrees})", f"${symbol}({degrees})$", f"{name}({degrees})")
