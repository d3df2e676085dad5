"""The result of the dependence test."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from panelcd._typing import Array
from panelcd.display import cells, plots
from panelcd.display.tables import Table
from panelcd.stats.result import BootstrapResult

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Each part, and the kind of dependence that it finds.
PARTS = {
    "mean": "a common factor",
    "squares": "correlations of either sign",
    "largest": "a few strongly linked pairs",
}


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class DependenceResult(BootstrapResult):
    """
    The `TestResult` of `PanelResiduals.dependence_test`.

    The correlations here are those of the filtered residuals, among at most 300 units.

    Attributes
    ----------
    parts : pandas.DataFrame
        The rows ``"mean"``, ``"squares"`` and ``"largest"``, with their ``statistic`` and
        ``pvalue``. The p-values allow for there being several parts, so the smallest is the
        test's. A part that is left out is NaN, and `notes` says why.
    mean_abs_corr, chance_mean_abs_corr : float
        The mean absolute correlation in the data, and in draws of independent units.
    largest_corr, chance_largest_corr : float
        The same for the part ``"largest"``, over all pairs; zero if it is left out.
    histogram : ndarray
        The share of the correlations in each of some equal bins from -1 to 1. The first row
        is the data's, and the others are those of draws.
    detectable_corr, detectable_mean_corr : float
        About the correlation between all pairs that the test finds with 80% power on this
        panel: if its sign varies, and if not. The second is NaN after time effects. They are too
        small for moving-average or overlapping errors, and unchecked for a response with many
        ties, so `sensitivity` then does not quote them.
    """

    parts: pd.DataFrame
    mean_abs_corr: float
    chance_mean_abs_corr: float
    largest_corr: float
    chance_largest_corr: float
    histogram: Array
    # Results in older stored formats lack these.
    detectable_corr: float = math.nan
    detectable_mean_corr: float = math.nan
    _power_is_known: bool = True

    @property
    def sensitivity(self) -> str:
        """Say how much dependence the test would have found."""
        if math.isnan(self.detectable_corr):
            return ""
        if self.detectable_corr >= 1:
            return "On this panel the test can miss even strong correlations that differ in sign."
        if not self._power_is_known:
            return "The test's power is not known for errors like these."
        alike = ""
        if not math.isnan(self.detectable_mean_corr):
            alike = f"of {self.detectable_mean_corr:.2g} between all pairs, or "
        either = f"of {self.detectable_corr:.2g} in either direction"
        either += "" if alike else " between all pairs"
        return f"The test has about 80% power against correlations {alike}{either}."

    def _facts(self) -> list[tuple[str, str]]:
        return [
            *super()._facts(),
            ("Innovations' mean |r|", cells.fixed(self.mean_abs_corr)),
            ("The same by chance", cells.fixed(self.chance_mean_abs_corr)),
        ]

    def _shown_statistic(self) -> str:
        return ""  # it is a largest score among simulated ones, whose size means nothing by itself

    def part_rows(self) -> list[list[str]]:
        """Write the parts as the summary does."""
        floor = 1 / (self.reps + 1)
        return [
            [name, PARTS[name], cells.probability(pvalue, pvalue <= floor)]
            for name, pvalue in self.parts["pvalue"].items()
        ]

    def _tables(self) -> list[Table]:
        return [Table(self.part_rows(), ["part", "finds", "p-value"], align="llr")]

    def plot(self, ax: Axes | None = None, *, figsize: tuple[float, float] | None = None) -> Figure:
        """
        Plot the filtered residuals' correlations against those of independent units.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, a new figure.
        figsize : tuple of float, optional
            The new figure's width and height in inches.

        Returns
        -------
        matplotlib.figure.Figure
        """
        pvalue = cells.quoted_probability(self.pvalue, self.at_floor)[0]
        title = f"Correlations against chance ({'not trusted' if self.concerns else pvalue})"
        return plots.against_chance(self.histogram, title, ax, figsize)
