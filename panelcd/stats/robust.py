"""The search for a test that holds, where a published one has a concern."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, Generic, Protocol, TypeVar

from panelcd.errors import PanelDataError, quiet

# Every substitute draws with this seed, so a paper's table can be made again.
SEED = 0
# A summary names a call that would take longer than this, and does not make it.
SUMMARY_SECONDS = 60.0


class _Checked(Protocol):
    @property
    def name(self) -> str: ...

    @property
    def concerns(self) -> tuple[str, ...]: ...


_Result = TypeVar("_Result", bound=_Checked)


@dataclass(frozen=True)
class Substitute(Generic[_Result]):
    """
    Another test of the same question, which has not been run yet.

    Attributes
    ----------
    call : str
        What a user types to run it.
    run : callable
    seconds : float
        Roughly how long that takes.
    variant : str
        What sets it apart, where its name is that of the test that it stands in for.
    """

    call: str
    run: Callable[[], _Result]
    seconds: float = 0.0
    variant: str = ""


@dataclass(frozen=True)
class Outcome(Generic[_Result]):
    """
    Where a search stands.

    Attributes
    ----------
    result : TestResult or None
        The test that holds, if one was found.
    title : str
        Its name in a table.
    call : str
        The call that gave it. Without a result, the call that has yet to be made, if any is left.
    """

    result: _Result | None = None
    title: str = ""
    call: str = ""

    @property
    def is_pending(self) -> bool:
        """Whether a test that may hold has not been run."""
        return self.result is None and bool(self.call)


class RobustSearch(Generic[_Result]):
    """Runs the substitutes in turn when first asked, and keeps the first that has no concern."""

    def __init__(self, substitutes: Callable[[], Iterable[Substitute[_Result]]]) -> None:
        self._substitutes = substitutes
        self.settled: Outcome[_Result] | None = None

    def outcome(self, most_seconds: float = math.inf) -> Outcome[_Result]:
        """Search, but stop at a test that would take longer than so many seconds."""
        if self.settled is not None:
            return self.settled
        with quiet():
            found = self._search(most_seconds)
        if not found.is_pending:
            self.settled = found
            self._substitutes = tuple  # lets go of the residuals
        return found

    def _search(self, most_seconds: float) -> Outcome[_Result]:
        for substitute in self._substitutes():
            if substitute.seconds > most_seconds:
                return Outcome(call=substitute.call)
            try:
                result = substitute.run()
            except PanelDataError:  # it refuses this panel, so it does not hold
                continue
            if not result.concerns:
                title = ", ".join(filter(None, [result.name, substitute.variant]))
                return Outcome(result, title, substitute.call)
        return Outcome()

    def __getstate__(self) -> dict[str, Any]:
        # The substitutes hold the residuals, which a stored result must not.
        return {"settled": self.outcome(-math.inf)}

    def __deepcopy__(self, memo: dict[int, Any]) -> RobustSearch[_Result]:
        return self
