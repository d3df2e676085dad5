"""The pieces that sentences are made of."""

from __future__ import annotations

import difflib
from collections.abc import Collection, Iterable, Sequence
from itertools import islice
from typing import Any

import numpy as np

from panelcd._typing import Name


class Worded(str):
    """Text for the screen that also knows its wording for a paper, which names no code."""

    paper: str

    @classmethod
    def of(cls, text: str, paper: str) -> Worded:
        """Pair the two wordings."""
        worded = cls(text)
        worded.paper = paper
        return worded


def advised(fact: str, advice: str) -> Worded:
    """Follow a fact with advice, which a paper leaves out."""
    return Worded.of(f"{fact} {advice}", fact)


def hint(text: str) -> Worded:
    """Write something for the screen alone, such as a pointer to another call."""
    return Worded.of(text, "")


def for_paper(text: str) -> str:
    """Give any text's wording for a paper."""
    return text.paper if isinstance(text, Worded) else text


def paragraph(sentences: Sequence[str]) -> Worded:
    """Join sentences, in both wordings."""
    papers = filter(None, map(for_paper, sentences))
    return Worded.of(" ".join(filter(None, sentences)), " ".join(papers))


def show(value: Any) -> str:
    """Write a label as the user would type it."""
    if isinstance(value, tuple):
        return f"({', '.join(map(show, value))})"
    if isinstance(value, np.generic) and not isinstance(value, np.datetime64):
        value = value.item()
    return repr(value) if isinstance(value, str) else str(value)


def listing(values: Collection[Any], limit: int = 10) -> str:
    """Write the first few labels, and count the rest."""
    text = ", ".join(show(value) for value in islice(values, limit))
    return text if len(values) <= limit else f"{text} and {len(values) - limit:,} more"


def count(number: int, noun: str) -> str:
    """Write a number with its noun, singular or plural."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def suggestion(name: Name, candidates: Iterable[Any]) -> str:
    """Ask about the closest candidate, or say nothing if none is close."""
    by_text = {str(item).strip().casefold(): item for item in candidates}
    close = difflib.get_close_matches(str(name).strip().casefold(), by_text, n=1)
    return f" Did you mean {show(by_text[close[0]])}?" if close else ""
