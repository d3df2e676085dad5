"""A progress bar that appears only once work has lasted a while. It needs tqdm."""

from __future__ import annotations

import threading
import warnings
from typing import Any

_TICK_SECONDS = 0.25
_TIME_ALONE = "{desc}: {elapsed}"


class Meter:
    """
    Shows the tasks that are done, or else the time that has passed.

    A thread keeps it moving, so that a long step which has no tasks shows too.
    """

    def __init__(self, description: str, delay: float) -> None:
        self._name, self._delay = description, delay
        self._state: tuple[str, int, int | None] = (description, 0, None)
        self._bar: Any = None
        self._lock, self._is_over = threading.Lock(), threading.Event()
        self._clock = threading.Thread(target=self._tick, daemon=True)

    def __enter__(self) -> Meter:
        with warnings.catch_warnings():
            # Without ipywidgets tqdm warns, then draws a text bar that works as well.
            warnings.simplefilter("ignore")
            from tqdm.auto import tqdm
        self._tqdm = tqdm
        if self._delay <= 0:
            self._draw()
        self._clock.start()
        return self

    def __exit__(self, *error: Any) -> None:
        self._is_over.set()
        self._clock.join()
        if self._bar is not None:
            self._bar.close()

    def _tick(self) -> None:
        wait = max(self._delay, _TICK_SECONDS)
        while not self._is_over.wait(wait):
            self._draw()
            wait = _TICK_SECONDS

    def _draw(self) -> None:
        with self._lock:
            description, done, total = self._state
            bar = self._bar
            if bar is None or (bar.desc, bar.total) != (description, total) or done < bar.n:
                if bar is not None:
                    bar.close()
                form = None if total else _TIME_ALONE
                self._bar = bar = self._tqdm(
                    desc=description,
                    total=total,
                    initial=done,
                    unit="batch",
                    bar_format=form,
                    leave=False,
                )
            bar.n = done
            bar.refresh()

    def count(self, description: str, done: int, total: int) -> None:
        """Record that so many of a step's tasks are done."""
        self._state = (description, done, total)
        if self._delay <= 0 and done in (1, total):
            self._draw()
        if done == total:
            self._state = (self._name, 0, None)
