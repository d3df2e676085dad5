"""What the tables share: how they show themselves, and the dash for a figure that is refused."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import TypeVar

import pandas as pd

from panelcd.display import cells
from panelcd.display.summary import Displayed
from panelcd.display.wording import Worded, for_paper, listing
from panelcd.errors import PanelDataError, Refusal

_Result = TypeVar("_Result")


class ResultTable(Displayed):
    """Results side by side. It shows itself, and exports as LaTeX, for Word, or as a DataFrame."""

    def __repr__(self) -> str:
        return str(self)

    def to_frame(self) -> pd.DataFrame:
        """Export the figures."""
        raise NotImplementedError


def row_index(names: Iterable[Hashable]) -> pd.Index:
    """Index a table by the user's names, of which a tuple is one name."""
    return pd.Index(list(names), tupleize_cols=False)


def why_refused(error: PanelDataError) -> str:
    """Give an error's reason in a few words, or else its first sentence."""
    if isinstance(error, Refusal):
        return error.short
    return str(error).partition(". ")[0].rstrip(".")


def attempt(
    call: Callable[[], _Result], errors: type[PanelDataError] = Refusal
) -> tuple[_Result | None, str]:
    """Give a cell's result, or the reason for its dash."""
    try:
        return call(), ""
    except errors as error:
        return None, why_refused(error)


def dash(marks: cells.Marks, reason: str) -> cells.Cell:
    """Write a cell that has no number, marked with the reason."""
    return marks.on(cells.dash(), [f"No number is given: {reason}."] if reason else [])


def footnotes(marks: cells.Marks) -> list[str]:
    """Write each sentence that is marked behind its letter."""
    return [marks.footnote(note, note) for note in marks.letters]


def notes_by_name(notes: Mapping[Hashable, Iterable[str]]) -> list[str]:
    """Give each note once, behind the rows or columns that have it, unless all do."""
    by_note: dict[str, list[Hashable]] = {}
    for name, own in notes.items():
        for note in own:
            by_note.setdefault(note, []).append(name)
    written = []
    for note, names in by_note.items():
        start = "" if len(names) == len(notes) > 1 else f"{listing(names)}: "
        written.append(Worded.of(start + note, for_paper(note) and start + for_paper(note)))
    return list(written)
