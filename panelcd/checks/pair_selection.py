"""The pairs of residuals that one call of a test uses, and when a check speaks up."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from panelcd.checks.concerns import Concern, Remedy
from panelcd.correlation.pairs import Pairs
from panelcd.correlation.selection import ChosenPairs
from panelcd.correlation.walk import PairSums
from panelcd.data.layout import Layout
from panelcd.estimators.residuals import Residuals
from panelcd.estimators.specification import Specification
from panelcd.parallel import IN_PROCESS, Workers

# A departure becomes a concern where it takes a 5% test to about 7%. For a one-sided test
# that is this shift in the mean, in standard deviations, and for a two-sided one twice as much.
MAX_SHIFT = 0.2
# Or this factor on the variance.
MAX_INFLATION = 1.15
# The chance that a check speaks up on a well-behaved panel. Tests on squared correlations
# fail under departures too faint for the first level to see, so their checks use the second.
FALSE_ALARM = 0.002
FALSE_ALARM_FOR_SQUARES = 0.04


@dataclass(frozen=True, eq=False)
class PairSelection:
    """
    Some residuals, and the pairs that a test uses.

    Attributes
    ----------
    residuals : Residuals
    pairs : Pairs
    notes : tuple of str
        What was dropped so far.
    workers : Workers
    local_test : Remedy or None
        The neighbour test for the same selection, if the pairs are neighbours or groups.
    counted : PairSums or None
        The sums, where a test counts its pairs in a way of its own.
    """

    residuals: Residuals
    pairs: Pairs
    notes: tuple[str, ...]
    workers: Workers = IN_PROCESS
    local_test: Remedy | None = None
    counted: PairSums | None = None

    @classmethod
    def of(cls, residuals: Residuals, workers: Workers = IN_PROCESS) -> PairSelection:
        """Select all pairs."""
        pairs = Pairs(residuals.series, ChosenPairs.everything(residuals.layout.n_units))
        return cls(residuals, pairs, residuals.panel.notes, workers)

    @property
    def specification(self) -> Specification:
        """What the model did to the errors."""
        return self.residuals.specification

    @property
    def layout(self) -> Layout:
        """Where each row sits."""
        return self.residuals.layout

    @property
    def sums(self) -> PairSums:
        """The count of pairs and the sums of their correlations."""
        return self.counted or self.pairs.linear(self.workers)

    @property
    def n_units(self) -> int:
        """Number of units in the selection."""
        return len(self.pairs.chosen.units)

    @property
    def has_all_units(self) -> bool:
        """Whether no unit was left out by the user."""
        return self.n_units == self.layout.n_units

    @property
    def limits_overlap(self) -> bool:
        """Whether the user's `min_overlap` can leave pairs out."""
        return self.pairs.min_overlap != 2 and not self.layout.is_balanced

    @property
    def overlap(self) -> float:
        """The mean number of common periods."""
        return max(self.sums.mean_overlap, 2.0)

    def lm_shift(self, inflation: float) -> float:
        """Find how far an LM-type statistic moves when each E r^2 is raised by a factor."""
        return (inflation - 1) * (self.sums.n_pairs / 2) ** 0.5

    def with_rough_counts(self) -> PairSelection:
        """Count all pairs without visiting them, for a test that is linear in the units."""
        counts = self.layout.period_counts.astype(float)
        overlap = float(np.sum(counts * (counts - 1)) / 2)
        if overlap < 2:
            self.pairs.linear()  # raises the error for pairs without overlap
        return replace(self, counted=PairSums(self.pairs.chosen.size, overlap=overlap))


Check = Callable[[PairSelection], Concern | None]
