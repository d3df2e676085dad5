"""Run the dependence test, and the four published tests with their robust results."""

from __future__ import annotations

from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np

from panelcd.checks.pair_selection import PairSelection
from panelcd.errors import PanelDataError, Refusal
from panelcd.null_model.draws import Draws
from panelcd.stats.bootstrap import wild
from panelcd.stats.cd import pesaran
from panelcd.stats.dependence import dependence_test, with_draws
from panelcd.stats.lm import breusch_pagan
from panelcd.stats.method import Method
from panelcd.stats.result import TestResult
from panelcd.stats.spacings import spacings
from panelcd.stats.weighted_cd import signflip

PUBLISHED = (pesaran, breusch_pagan, spacings, wild)
# Another test is left out if it would take longer than this, and than the dependence test.
_SECONDS = 2.0


class Status(Enum):
    """What became of a test."""

    RUN = auto()
    NOT_APPLICABLE = auto()
    REFUSED = auto()
    TOO_LARGE = auto()


@dataclass(frozen=True)
class Attempt:
    """One test's result, or why there is none."""

    status: Status
    result: TestResult | None = None
    error: str = ""
    short: str = ""

    @classmethod
    def failed(cls, error: PanelDataError) -> Attempt:
        """Record why a test gave no number."""
        if isinstance(error, Refusal):
            return cls(Status.REFUSED, error=str(error), short=error.short)
        return cls(Status.NOT_APPLICABLE, error=str(error))

    @property
    def trusted(self) -> bool:
        """Whether the test ran and the panel meets its assumptions."""
        return self.result is not None and not self.result.concerns


def _attempt(
    method: Method, selection: PairSelection, reps: int, generator: np.random.Generator
) -> Attempt:
    options = {k: v for k, v in (("reps", reps), ("rng", generator)) if k in method.options}
    try:
        return Attempt(Status.RUN, method(selection, **options))
    except PanelDataError as error:
        return Attempt.failed(error)


def run_all(
    selection: PairSelection, reps: int, generator: np.random.Generator
) -> tuple[dict[Method, Attempt], Draws | None, float]:
    """Attempt each test. Also give the dependence test's draws, and the seconds that a step has."""
    # A copy keeps this report's draws from becoming the robust result of the fit's later tests.
    selection = replace(selection, residuals=replace(selection.residuals))
    seconds, draws = _SECONDS, None
    # It goes first, so that it gets the same draws as a call of its own.
    try:
        result, draws = with_draws(selection, reps, generator)
    except PanelDataError as error:
        attempts = {dependence_test: Attempt.failed(error)}
        attempts[signflip] = _attempt(signflip, selection, reps, generator)
        if attempts[signflip].result is None:
            raise
    else:
        attempts = {dependence_test: Attempt(Status.RUN, result)}
        seconds = max(seconds, dependence_test.cost(selection, dependence_test.default_reps))
    for method, attempt in attempts.items():
        if attempt.result is not None:
            method.share_as_substitute(selection, attempt.result)
    for method in PUBLISHED:
        attempts[method] = Attempt(Status.TOO_LARGE)
        if method.cost(selection, reps) <= seconds:
            attempts[method] = _attempt(method, selection, reps, generator)
        published = attempts[method].result
        if published is not None and published._search is not None:
            published._search.outcome(seconds)
    return attempts, draws, seconds
