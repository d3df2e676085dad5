"""The package's error and warning, and the checks and wording that messages share."""

from __future__ import annotations

import difflib
import inspect
import numbers
import os
import warnings
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import islice
from typing import Any

import numpy as np

_PACKAGE_DIR = os.path.dirname(__file__) + os.sep
_quiet = ContextVar("quiet", default=False)


class PanelDataError(ValueError):
    """The data or an argument cannot give a right answer; the message says what to fix."""


class PanelWarning(UserWarning):
    """A p-value may be wrong on this panel, or some of the user's units were left out."""


@contextmanager
def quiet() -> Iterator[None]:
    """Hold back PanelWarnings. Unlike a warnings filter, this is safe in threads."""
    token = _quiet.set(True)
    try:
        yield
    finally:
        _quiet.reset(token)


def warn(message: str) -> None:
    """Issue a PanelWarning that points at the user's own line."""
    if _quiet.get():
        return
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE_DIR):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, PanelWarning, stacklevel=level)


def warned(message: str) -> str:
    """Issue a PanelWarning, and return its text to keep as a note."""
    warn(message)
    return message


def show(value: Any) -> str:
    """Write a label as the user would type it."""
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


def suggestion(name: Any, candidates: Iterable[Any]) -> str:
    """Ask about the closest candidate, or say nothing if none is close."""
    by_text = {str(item).strip().casefold(): item for item in candidates}
    close = difflib.get_close_matches(str(name).strip().casefold(), by_text, n=1)
    return f" Did you mean {show(by_text[close[0]])}?" if close else ""


def check_choice(argument: str, value: Any, valid: Collection[Any]) -> None:
    """Refuse a value that is not one of the valid names."""
    if not (isinstance(value, str | None) and value in valid):
        raise PanelDataError(
            f"Unknown {argument} {show(value)}.{suggestion(value, valid)} "
            f"Valid choices are {listing(valid, len(valid))}."
        )


def check_integer(argument: str, value: Any, minimum: int) -> int:
    """Refuse anything but a whole number of at least `minimum`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < minimum:
        raise PanelDataError(
            f"{argument} must be a whole number of at least {minimum}, not {show(value)}."
        )
    return int(value)


def check_between(argument: str, value: Any, low: float, high: float) -> float:
    """Refuse anything but a number strictly between `low` and `high`."""
    if not isinstance(value, numbers.Real) or not low < float(value) < high:
        raise PanelDataError(f"{argument} must lie between {low} and {high}, not {show(value)}.")
    return float(value)


def check_rng(rng: Any) -> np.random.Generator:
    """Turn the user's rng into a generator."""
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        raise PanelDataError(
            f"rng must be None, a non-negative integer or a numpy Generator, not {show(rng)}."
        ) from error
