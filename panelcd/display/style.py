"""What the exports for a paper share: their options, their figures, and the user's words."""

from __future__ import annotations

import math
import numbers
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from typing import Any, NamedTuple

from panelcd.display import cells
from panelcd.display.cells import Kind
from panelcd.display.wording import for_paper, show
from panelcd.errors import PanelDataError

Labels = Mapping[Any, str]

_SCALED = (Kind.ESTIMATE, Kind.STD_ERROR)
# Beyond these, a table's estimates are all written with powers of ten.
_MOST_DECIMALS, _LARGEST_IN_FULL = 7, 1e10


class Figure(NamedTuple):
    """A number as a paper prints it: "<" or "<=" if it is a bound, and any power of ten."""

    relation: str
    digits: str
    power: int | None = None


class Source(Enum):
    """Whose words a piece of a sentence is."""

    OURS = auto()
    QUOTED_NAME = auto()
    USER = auto()


def _numbers(entries: Iterable[str]) -> Iterator[cells.Number]:
    for entry in entries:
        if isinstance(entry, cells.Phrase):
            yield from _numbers(entry.parts)
        elif (
            isinstance(entry, cells.Number) and entry.kind in _SCALED and math.isfinite(entry.value)
        ):
            yield entry


def _scales(rows: Sequence[Sequence[str]]) -> list[float]:
    """List the standard errors or, without any, the largest estimate of each row and column."""
    errors = [one.value for row in rows for one in _numbers(row) if one.kind is Kind.STD_ERROR]
    if errors:
        return errors
    lines = [*rows, *zip(*rows, strict=True)]
    # A statistic has fewer decimals, and may well print as zero.
    sizes = ([abs(one.value) for one in _numbers(line) if one.digits > 3] for line in lines)
    return [max(line) / 10 for line in sizes if line]  # an interval's width needs a third digit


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
    labels: Mapping[str, str] = field(default_factory=dict)
    notes: bool = True
    booktabs: bool = False
    is_float: bool = False
    places: int | None = None
    scientific: bool = False

    @classmethod
    def of(
        cls, digits: int | None, labels: Labels | None, notes: bool, booktabs: bool = False
    ) -> Style:
        """Check the user's options."""
        if digits is not None and not (isinstance(digits, numbers.Integral) and digits >= 0):
            raise PanelDataError(f"digits must be a number of decimals, not {show(digits)}.")
        if labels is not None and not hasattr(labels, "items"):
            raise PanelDataError('labels must map names to words, as in {"x": "Market value"}.')
        for name, flag in (("notes", notes), ("booktabs", booktabs)):
            if flag not in (True, False):
                raise PanelDataError(f"{name} must be True or False, not {show(flag)}.")
        words = {} if labels is None else {str(name): str(text) for name, text in labels.items()}
        return cls(None if digits is None else int(digits), words, bool(notes), bool(booktabs))

    def for_table(self, title: str, rows: Sequence[Sequence[str]]) -> Style:
        """Choose one format, in which the smallest standard error has two significant digits."""
        found = list(_numbers([title, *(entry for row in rows for entry in row)]))
        if self.digits is not None or not found:
            return self
        smallest = min((size for size in _scales(rows) if size > 0), default=1.0)
        places = max(*(one.digits for one in found), 1 - math.floor(math.log10(smallest)))
        if places > _MOST_DECIMALS or max(abs(one.value) for one in found) >= _LARGEST_IN_FULL:
            return replace(self, places=2, scientific=True)
        return replace(self, places=places)

    def figure(self, cell: cells.Number) -> Figure:
        """Round a number that is not NaN."""
        value, digits = cell.value, cell.digits if self.digits is None else self.digits
        if cell.kind in (Kind.PROBABILITY, Kind.BOUND_ON_PROBABILITY):
            at_floor = cell.kind is Kind.BOUND_ON_PROBABILITY
            return Figure(*cells.rounded_probability(value, at_floor, max(digits, 2)))
        if cell.kind in _SCALED and self.places is not None and math.isfinite(value):
            digits = self.places
            if self.scientific:
                mantissa, _, power = f"{value:.{digits}e}".partition("e")
                return Figure("", mantissa, int(power))
        return Figure("", cells.decimals(value, digits))

    def pieces(self, text: str) -> Iterator[tuple[str, Source]]:
        """Cut a name or a sentence where the user has other words for a name."""
        for name in (text, for_paper(text)):
            if name in self.labels:
                yield self.labels[name], Source.USER
                return
        # A sentence quotes the names in it.
        quoted = {show(name): words for name, words in self.labels.items()}
        pattern = "|".join([*map(re.escape, quoted), r"(?<!\w)'[^']+'(?!\w)"])
        for place, part in enumerate(re.split(f"({pattern})", for_paper(text))):
            if place % 2 == 0:
                yield part, Source.OURS
            elif part in quoted:
                yield quoted[part], Source.USER
            else:
                yield part, Source.QUOTED_NAME

    def shows(self, text: str) -> bool:
        """Tell whether a paragraph or a footnote's mark is exported."""
        return self.notes or not isinstance(text, cells.Footnote | cells.Mark)
