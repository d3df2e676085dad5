"""The package's error and warning."""

from __future__ import annotations

import inspect
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

_Text = TypeVar("_Text", bound=str)
_PACKAGE_DIR = os.path.dirname(__file__) + os.sep
_quiet = ContextVar("quiet", default=False)
_said = ContextVar[set[object] | None]("said", default=None)


class PanelDataError(ValueError):
    """The data or an argument cannot give a right answer; the message says what to fix."""


class NeedsOurFit(PanelDataError, AttributeError):
    """Only our own fits have this method."""


class Refusal(PanelDataError):
    """
    A method of ours would not be right on this panel, though the call is sound.

    Its arguments are the message, and the reason in a few words, which a table shows by its dash.
    """

    def __str__(self) -> str:
        return str(self.args[0])

    @property
    def short(self) -> str:
        """The reason in a few words."""
        return str(self.args[1])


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


@contextmanager
def one_call() -> Iterator[None]:
    """Warn at most once of each cause, or with each text, until the outermost call ends."""
    said = _said.get()
    token = _said.set(set() if said is None else said)
    try:
        yield
    finally:
        _said.reset(token)


def warn(message: str) -> bool:
    """Issue a PanelWarning that points at the user's own line; False if it was held back."""
    if _quiet.get():
        return False
    said = _said.get()
    if said is not None:
        cause = getattr(message, "cause", message)
        if cause in said:
            return True
        said.add(cause)
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE_DIR):
        frame, level = frame.f_back, level + 1
    warnings.warn(str(message), PanelWarning, stacklevel=level)
    return True


def warned(message: _Text) -> _Text:
    """Issue a PanelWarning, and return its text to keep as a note."""
    warn(message)
    return message


class WarnOnce:
    """Issues the first of any number of PanelWarnings."""

    def __init__(self) -> None:
        self._has_warned = False

    def __call__(self, message: str) -> None:
        """Warn, unless the message is empty or there has been a warning."""
        if message and not self._has_warned:
            self._has_warned = warn(message)
