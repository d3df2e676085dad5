"""Numbers as they are shown on the screen, set in a paper, and written to a file."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Sequence
from decimal import Decimal
from enum import Enum, auto
from typing import Any, TypeVar

from panelcd.display.wording import Worded, for_paper

_Entry = TypeVar("_Entry", bound=str)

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


class Kind(Enum):
    """What a number is, which decides how a paper sets it."""

    ESTIMATE = auto()
    STD_ERROR = auto()
    FIXED = auto()
    PROBABILITY = auto()
    BOUND_ON_PROBABILITY = auto()


class Number(Cell):
    """A number as the screen shows it. Its LaTeX depends on the table that it stands in."""

    value: float
    digits: int
    kind: Kind


def _number(text: str, value: float, digits: int, kind: Kind) -> Number:
    cell = Number(text)
    cell.value, cell.digits, cell.kind = float(value), digits, kind
    cell.plain = "" if math.isnan(value) else repr(cell.value)
    return cell


class Raised(Cell):
    """What a paper sets as a superscript."""


class Mark(Raised):
    """The letters behind an entry that point to its footnotes."""


class FirstOfPart(str):
    """The label of a row that starts a part of a table, above which a paper draws a rule."""


def starts_part(row: Sequence[str]) -> bool:
    """Tell whether a row has such a label."""
    return isinstance(row[0], FirstOfPart)


class Phrase(Cell):
    """Words, names and numbers that are each written in their own way."""

    parts: tuple[str, ...]


def phrase(*parts: str) -> Phrase:
    """Join the parts of an entry or a sentence."""
    cell = Phrase("".join(parts))
    cell.parts, cell.plain = parts, "".join(getattr(part, "plain", part) for part in parts)
    return cell


class Footnote(Worded):
    """A paragraph below a table, which an export without notes leaves out."""


def footnote(text: str) -> Worded:
    """Mark a paragraph as one."""
    return Footnote.of(text, for_paper(text))


def as_csv(text: str) -> str:
    """Write an entry so that a number reads back as one, and a label stays text."""
    if isinstance(text, Phrase):
        return as_csv(text.parts[0]) + phrase(*text.parts[1:]).plain
    if isinstance(text, Cell):
        return text.plain
    return f"'{text}" if text.lstrip(" ").startswith(_FORMULA_STARTS) else str(text)


def decimals(value: float, digits: int) -> str:
    """Round a number, without the sign of a zero."""
    text = "n/a" if math.isnan(value) else f"{value:.{digits}f}"
    return text if text.strip("-0.") else text.lstrip("-")


def fixed(value: float | None, digits: int = 3) -> Cell:
    """Format a number of modest size, such as a correlation."""
    value = math.nan if value is None else value
    return _number(decimals(value, digits), value, digits, Kind.FIXED)


def dash() -> Cell:
    """Write the entry of a figure that is not given."""
    return Cell.of("-", "--", "")


def number(value: float, digits: int = 4, kind: Kind = Kind.ESTIMATE) -> Cell:
    """Format a statistic or coefficient of any size."""
    is_modest = value == 0 or not math.isfinite(value) or 1e-3 <= abs(value) < 1e7
    text = decimals(value, digits) if is_modest else f"{value:.{digits - 1}e}"
    return _number(text, value, digits, kind)


def std_error(value: float) -> Cell:
    """Format a standard error. In a paper, a table's smallest one sets its decimals."""
    return number(value, kind=Kind.STD_ERROR)


def stars(pvalue: float) -> Cell:
    """Mark significance at 10%, 5% and 1%."""
    text = "".join("*" for level in (0.1, 0.05, 0.01) if pvalue < level)
    return Raised.of(text, text and f"$^{{{text}}}$", "")


def degrees(values: Iterable[float]) -> list[Cell]:
    """Format a column of degrees of freedom, with a decimal if a small one needs it."""
    values = [float(value) for value in values]
    digits = int(any(value < 100 and not value.is_integer() for value in values))
    texts = [fixed(value, digits) for value in values]
    latex = {"n/a": "--", "inf": r"$\infty$"}
    return [Cell.of(text, latex.get(text, f"${text}$"), text.plain) for text in texts]


def significant(value: float) -> str:
    """Write three significant digits for a sentence, without an exponent."""
    return f"{Decimal(f'{value:.3g}'):f}"


def whole(value: int) -> Cell:
    """Format a count."""
    return Cell.of(f"{value:,}", f"{value:,}", str(value))


def rounded_probability(value: float, at_floor: bool, digits: int = 3) -> tuple[str, str]:
    """Give a p-value's relation and figure. A bound is rounded up, so that it stays one."""
    scale = 10**digits
    if value < 1 / scale:
        return "<", decimals(1 / scale, digits)
    if at_floor:
        return "<=", decimals(math.ceil(value * scale - 1e-9) / scale, digits)
    return "", decimals(value, digits)


def _probability(text: str, value: float, at_floor: bool) -> Cell:
    return _number(text, value, 3, Kind.BOUND_ON_PROBABILITY if at_floor else Kind.PROBABILITY)


def probability(value: float, at_floor: bool = False) -> Cell:
    """Format a p-value. One that underflows, or that no draw reached, shows as a bound."""
    text = "<1e-300" if value < 1e-300 else f"{value:.1e}" if value < 1e-4 else decimals(value, 4)
    return _probability(f"<={text}" if at_floor else text, value, at_floor)


def short_probability(value: float, at_floor: bool = False) -> Cell:
    """Format a p-value to three places, for a crowded table."""
    return _probability("".join(rounded_probability(value, at_floor)), value, at_floor)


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

    def on(self, cell: _Entry, notes: Iterable[Hashable]) -> _Entry | Phrase:
        """Mark an entry with the letter of each note. The value in a file stays a number."""
        notes = list(notes)
        for note in notes:
            times, letter = divmod(len(self.letters), 26)
            self.letters.setdefault(note, chr(ord("a") + letter) * (times + 1))
        mark = ",".join(sorted({self.letters[note] for note in notes}))
        if not mark:
            return cell
        return phrase(cell, Mark.of(f" ({mark})", f"$^{{{mark}}}$", ""))

    def footnote(self, note: Hashable, text: str) -> Worded:
        """Write a note's text behind its letter."""
        return Footnote.of(*(f"({self.letters[note]}) {one}" for one in (text, for_paper(text))))


def distribution(name: str, df: int | None) -> str:
    """Name a distribution, with its degrees of freedom."""
    if df is None:
        return name
    symbol = r"\chi^2" if name == "chi2" else rf"\mathrm{{{name}}}"
    sizes = f"1, {df}" if name == "F" else df  # our F tests have one restriction
    return Cell.of(f"{name}({sizes})", f"${symbol}({sizes})$", f"{name}({sizes})")
