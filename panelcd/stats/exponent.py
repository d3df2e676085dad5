"""The exponent of cross-sectional dependence of Bailey, Kapetanios and Pesaran (2019)."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from scipy import special
from statsmodels.iolib.summary import Summary

from panelcd._typing import Array, Seed
from panelcd.arguments import check_between, check_draws
from panelcd.checks import serial
from panelcd.checks.concerns import Cause, Concern
from panelcd.checks.pair_selection import PairSelection
from panelcd.checks.time_effects import has_time_effects, means_removed
from panelcd.correlation.walk import PairBlock
from panelcd.display import cells
from panelcd.display.frames import NotedFrame
from panelcd.display.summary import Displayed, PanelSummary
from panelcd.display.tables import facts_table
from panelcd.errors import Refusal
from panelcd.parallel import batch_seeds

# The correlations that pass the threshold must give this share of the sum of all.
_LEAST_SEEN = 0.5


@dataclass(frozen=True, kw_only=True, eq=False)
class ExponentResult(Displayed):
    """
    The estimated exponent of cross-sectional dependence.

    Attributes
    ----------
    alpha : float
        One half when dependence is absent or weak, rising to one when a factor
        moves all units.
    conf_int : tuple of float, or None
        A one-sided interval, from a bootstrap lower bound up to one; None if ``reps=0``.
    level : float
        The interval's nominal coverage.
    reps : int
        The number of bootstrap draws.
    n_significant, n_pairs : int
        The pairs whose correlation passed the threshold, and all pairs.
    notes : tuple of str
        What was dropped, and how precise the estimate is.
    concerns : tuple of str
        Empty, but for results that earlier releases stored.
    """

    alpha: float
    conf_int: tuple[float, float] | None
    level: float
    reps: int
    n_significant: int
    n_pairs: int
    notes: tuple[str, ...]
    concerns: tuple[Concern, ...]

    def __float__(self) -> float:
        return self.alpha

    def to_frame(self) -> pd.DataFrame:
        """
        Export the estimate as a table of one row.

        Returns
        -------
        pandas.DataFrame
            ``alpha``, the interval's ``lower`` and ``upper`` bounds, the counts and ``concerns``.
        """
        lower, upper = self.conf_int or (np.nan, np.nan)
        counts = {
            name: getattr(self, name) for name in ("level", "reps", "n_significant", "n_pairs")
        }
        row = {"alpha": self.alpha, "lower": lower, "upper": upper, **counts}
        return NotedFrame([row | {"concerns": " ".join(self.concerns)}], index=["exponent"])

    def summary(self) -> Summary:
        """
        Summarise the estimate.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        interval = "not computed"
        if self.conf_int:
            lower, upper = map(cells.fixed, self.conf_int)
            interval = cells.phrase("[", lower, ", ", upper, "]")
        facts = [
            ("Exponent", cells.fixed(self.alpha, 4)),
            (f"{self.level:.0%} interval", interval),
            ("Significant pairs", cells.whole(self.n_significant)),
            ("Pairs", cells.whole(self.n_pairs)),
        ]
        scale = "0.5 means no or weak dependence, and 1 a factor that moves every unit."
        table = facts_table(facts, "Exponent of cross-sectional dependence")
        return PanelSummary([table, cells.footnote(scale)], self.notes)


def _significant(cutoff: float, block: PairBlock) -> Array:
    return block.r * (block.r**2 * block.overlap > cutoff**2)


def _count_and_sum(cutoff: float, block: PairBlock) -> Array:
    kept = _significant(cutoff, block)
    return np.array([np.count_nonzero(kept), kept.sum()])


def _unit_counts(n_units: int, batch: tuple[np.random.SeedSequence, int]) -> Array:
    seed, size = batch
    counts = np.random.default_rng(seed).multinomial(n_units, np.full(n_units, 1 / n_units), size)
    return counts.T.astype(np.int8)


def _require_common_part(selection: PairSelection) -> None:
    """Refuse residuals from which what the units share has been taken out."""
    residuals, instead = (
        selection.residuals,
        "Use it on residuals that keep them, or see factors().",
    )
    detail = "the correlations then sum to about zero, whatever the dependence"
    if selection.specification.removed is not None:
        raise Concern(Cause.FACTORS_REMOVED, detail).refusing("exponent()", instead)
    if has_time_effects(residuals):
        raise means_removed(residuals, detail).refusing("exponent()", instead)


def _require_most_is_seen(selection: PairSelection, total: float, cutoff: float) -> None:
    """Refuse a panel whose significant correlations, of sum `total`, do not stand for the rest."""
    n, sums = selection.n_units, selection.sums
    if n + 2 * total <= 0:
        raise Refusal(
            "The exponent is not defined here: the significant correlations are mostly negative. "
            "See mean_abs_corr instead.",
            "negative correlations",
        )
    if n + 2 * total < _LEAST_SEEN * (n + 2 * sums.r):
        detail = (
            f"only correlations above {cutoff / sums.mean_overlap**0.5:.2f} count, which leaves "
            "out most of the dependence"
        )
        raise Concern(Cause.SHORT_PANEL, detail).refusing(
            "exponent()", "See mean_corr or factors()."
        )


def exponent(
    selection: PairSelection,
    size: float = 0.1,
    tuning: float = 0.5,
    reps: int = 499,
    level: float = 0.95,
    rng: Seed = None,
) -> ExponentResult:
    """Estimate the exponent from the correlations that pass a multiple-testing threshold."""
    check_between("size", size, 0, 1)
    check_between("tuning", tuning, 0, np.inf)
    check_between("level", level, 0, 1)
    reps = check_draws("reps", reps, 0)
    _require_common_part(selection)
    n, sums = selection.n_units, selection.sums
    cutoff = float(-special.ndtri(size / (2 * (n * (n - 1) / 2) ** tuning)))
    measure = partial(_count_and_sum, cutoff)
    n_significant, total = selection.pairs.walk().fold(
        measure, np.zeros(2), workers=selection.workers
    )
    _require_most_is_seen(selection, total, cutoff)
    alpha = float(np.log(n + 2 * total) / (2 * np.log(n)))
    interval = None
    if reps:
        counts = map(partial(_unit_counts, n), batch_seeds(rng, reps, 64))
        totals = selection.pairs.quadratic_forms(
            partial(_significant, cutoff), counts, selection.workers
        )
        # A unit drawn twice is not paired with itself, which would add correlations of one.
        draws = np.log(np.maximum(n + 2 * totals * n / (n - 1), 1.0)) / (2 * np.log(n))
        # The estimate errs low by an unknown amount, so only a lower bound can cover.
        interval = (float(min(np.quantile(draws, 1 - level), alpha)), 1.0)
    notes = []
    if total > 0:
        shortfall = np.log(n + 2 * n_significant) / (2 * np.log(n)) - alpha
        notes.append(
            "The estimate adds up correlations that are below one, so it is a lower bound. "
            f"Counting each significant one in full would add {shortfall:.2f}."
        )
    if serial.in_variance(selection):
        notes.append("Serial correlation lets chance correlations pass, which costs precision.")
    return ExponentResult(
        alpha=alpha,
        conf_int=interval,
        level=level,
        reps=reps,
        n_significant=int(n_significant),
        n_pairs=sums.n_pairs,
        notes=(*notes, *selection.notes),
        concerns=(),
    )
