"""Run the catalogue's tests and measure the extent of dependence, within one budget of time."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any

import numpy as np

from panelcd.checks.pair_selection import PairSelection
from panelcd.diagnosis.extent import chance_correlations, factors
from panelcd.errors import PanelDataError, Refusal
from panelcd.null_model.draws import Draws
from panelcd.stats import costs
from panelcd.stats.catalogue import METHODS
from panelcd.stats.dependence import dependence_test, with_draws
from panelcd.stats.exponent import exponent
from panelcd.stats.method import Method
from panelcd.stats.result import TestResult
from panelcd.stats.spacings import pair_frame
from panelcd.stats.weighted_cd import signflip

# The whole report aims at this many seconds. The recommended test always runs in full, and
# where it takes longer the rest may add this share of its time.
_BUDGET_SECONDS = 1.5
_SHARE_FOR_THE_REST = 0.2
_FEWER_REPS = 199
_STRONGEST, _CHANCE_DRAWS = 5, 10


class Status(Enum):
    """What became of a test."""

    RUN = auto()
    NOT_APPLICABLE = auto()
    REFUSED = auto()
    NOT_NEEDED = auto()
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


@dataclass
class _Budget:
    """The seconds that are left, and the shared work that is paid for."""

    selection: PairSelection
    seconds: float
    paid: set[Callable[[PairSelection], float]] = field(default_factory=set)

    def price(self, own: float, shared: tuple[Callable[[PairSelection], float], ...]) -> float:
        return own + sum(cost(self.selection) for cost in shared if cost not in self.paid)

    def spend(self, own: float, shared: tuple[Callable[[PairSelection], float], ...] = ()) -> bool:
        if (price := self.price(own, shared)) > self.seconds:
            return False
        self.seconds -= price
        self.paid.update(shared)
        return True


def _plan(methods: list[Method], budget: _Budget, reps: int) -> dict[Method, int]:
    """Buy the cheapest tests first with few draws, and then the full number of draws."""
    selection, fewer = budget.selection, min(reps, _FEWER_REPS)
    cheapest = sorted(methods, key=lambda one: budget.price(one.cost(selection, fewer), one.shared))
    plan = {one: fewer for one in cheapest if budget.spend(one.cost(selection, fewer), one.shared)}
    for one in plan:
        if budget.spend(one.cost(selection, reps) - one.cost(selection, fewer)):
            plan[one] = reps
    return plan


def _attempt(
    method: Method, selection: PairSelection, reps: int, generator: np.random.Generator
) -> Attempt:
    options = {k: v for k, v in (("reps", reps), ("rng", generator)) if k in method.options}
    try:
        return Attempt(Status.RUN, method(selection, **options))
    except PanelDataError as error:
        return Attempt.failed(error)


def _extent(budget: _Budget, draws: Draws | None, generator: np.random.Generator) -> dict[str, Any]:
    selection, workers = budget.selection, budget.selection.workers
    extent: dict[str, Any] = dict.fromkeys(
        ("mean_corr", "mean_abs_corr", "exponent", "strongest_pairs")
    )
    extent["factors"] = draws and factors(draws)
    if not budget.spend(0.0, (costs.linear,)):
        return extent
    extent["mean_corr"] = selection.sums.r / selection.sums.n_pairs
    if budget.spend(3 * costs.walk(selection)):
        extent["mean_abs_corr"] = selection.pairs.absolute(workers) / selection.sums.n_pairs
        strongest = selection.pairs.strongest(_STRONGEST, workers)
        extent["strongest_pairs"] = pair_frame(strongest, selection.residuals.panel.entities)
        if draws is not None:  # without them the correlations would mislead, so one is always drawn
            more = (_CHANCE_DRAWS - 1) * budget.spend(8 * _CHANCE_DRAWS * costs.walk(selection))
            extent["chance_correlations"] = chance_correlations(selection, draws, 1 + more)
        reps = _FEWER_REPS * budget.spend(2 * costs.walk(selection))
        with suppress(PanelDataError):  # it refuses residuals that have lost their factors
            extent["exponent"] = exponent(selection, reps=reps, rng=generator)
    return extent


def run_all(
    selection: PairSelection, reps: int, generator: np.random.Generator
) -> tuple[dict[Method, Attempt], dict[str, Any]]:
    """Attempt each test that the report has a row for, and measure the extent."""
    # It goes first, so that it gets the same draws as a call of its own.
    try:
        result, draws = with_draws(selection, reps, generator)
        recommended = Attempt(Status.RUN, result)
    except PanelDataError as error:
        recommended, draws = Attempt.failed(error), None
    spent = dependence_test.cost(selection, reps) * (recommended.result is not None)
    budget = _Budget(selection, max(_BUDGET_SECONDS - spent, _SHARE_FOR_THE_REST * spent))
    extent = _extent(budget, draws, generator)
    others = [one for one in METHODS if one.reported and one is not dependence_test]
    wanted = [one for one in others if one.needed is None or one.needed(selection.residuals)]
    plan = _plan(wanted, budget, reps)
    attempts = {dependence_test: recommended}
    for one in others:
        skipped = Attempt(Status.TOO_LARGE if one in wanted else Status.NOT_NEEDED)
        attempts[one] = _attempt(one, selection, plan[one], generator) if one in plan else skipped
    if recommended.result is None:  # the report then rests on this one, whatever it costs
        attempts[signflip] = _attempt(signflip, selection, reps, generator)
        if attempts[signflip].result is None:
            raise PanelDataError(recommended.error)
    return attempts, extent
