"""Each pair's p-value: its self-normalised product of innovations, ranked among sign flips."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from statsmodels.stats.multitest import multipletests

from panelcd._typing import Array, Seed
from panelcd.checks.pair_selection import PairSelection
from panelcd.checks.time_effects import has_time_effects
from panelcd.correlation.blocks import DrawnPairs
from panelcd.correlation.selection import NoPairsError
from panelcd.correlation.walk import SHORT_OVERLAP, PairBlock
from panelcd.display.wording import count
from panelcd.null_model.draws import Draws, on_grid, positions
from panelcd.null_model.limits import constant_units
from panelcd.stats import costs
from panelcd.stats.result import random_signs
from panelcd.stats.runner import Batches, run_draws

# The null model is that of `dependence_test` with its default number of draws.
_CALIBRATED_FOR = 999
_PAIRS_AT_ONCE, _BATCHES_PER_TASK = 1 << 18, 4
# A pilot has about this many scores. One that centres each pair needs several draws.
_PILOT_SCORES, _FEWEST_TO_CENTRE, _MOST_PILOT_DRAWS = 1 << 17, 32, 256
# With more pairs, only so many of the clearest are ranked exactly, and as many of the others.
_RANKED = 1 << 15
_HIGHEST_LEVERAGE = 0.9


def adjusted(pvalues: Array) -> Array:
    """Adjust p-values that are in rising order by the rule of Benjamini and Hochberg (1995)."""
    return multipletests(pvalues, method="fdr_bh", is_sorted=True)[1]


def correlated_share(pvalues: Array) -> float:
    """Compute max(0, 1 - 2 s), with s the share of the p-values above one half (Storey 2002)."""
    return float(np.maximum(1 - 2 * np.heaviside(pvalues - 0.5, 0).mean(), 0))


class InnovationPairs:
    """
    The pairs of a fit's innovations that can be tested.

    Attributes
    ----------
    draws : Draws
    blocks : DrawnPairs
    pairs : PairBlock
        Their positions in the panel and their residuals' correlations, in the order of the blocks.
    notes : list of str
    """

    def __init__(self, selection: PairSelection) -> None:
        residuals = selection.residuals
        self.draws = draws = Draws(on_grid(residuals), _CALIBRATED_FOR)
        units, matrix = positions(residuals, draws.grid), selection.pairs.matrix()
        varies = draws.prewhitening.freedom > 0
        allowed = ~np.isnan(matrix)[np.ix_(units, units)] & np.outer(varies, varies)
        fewest = max(selection.pairs.min_overlap, SHORT_OVERLAP + 1)
        self.blocks = blocks = DrawnPairs(draws.grid.present[:, 0].T, fewest, allowed)
        first, second = np.sort(units[np.array(blocks.units())], axis=0)
        if not len(first):
            raise NoPairsError(
                f"No pair of units has {fewest} common periods in which both vary after the fit. "
                "Check the time labels, or use fewer regressors."
            )
        overlap = blocks.products(blocks.present, blocks.present)
        self.pairs = PairBlock(first, second, matrix[first, second], overlap)
        self.batch = int(np.clip(_PAIRS_AT_ONCE // len(first), 1, draws.batch))
        self.notes = constant_units(residuals)
        n_short = len(units) * (len(units) - 1) // 2 - len(first)
        if n_short:
            self.notes.append(
                f"Left out {count(n_short, 'pair')} with fewer than {fewest} common periods, or "
                "no degrees of freedom."
            )
        if residuals.specification.removed is not None:
            self.notes.append(
                "The pairs are those of what the factors leave. A factor can absorb a block of "
                "linked units, or spread its correlation over other pairs with a negative sign."
            )
        elif has_time_effects(residuals):
            self.notes.append(
                "The pairs are those of the demeaned series. Removing the period means spreads one "
                "block's correlation over the other pairs, with a negative sign, which raises the "
                "share."
            )

    def innovation_corr(self) -> Array:
        """Correlate each pair's innovations."""
        table = self.blocks.table(self.draws.observed)
        return self.blocks.cosines(table)[0].astype(float).clip(-1, 1)


class _Scores:
    """abs(g_ij), about its mean under the null, for the data and after sign flips."""

    def __init__(self, found: InnovationPairs) -> None:
        self._blocks, self._prewhitening = found.blocks, found.draws.prewhitening
        prewhitening, model = self._prewhitening, found.draws.model
        self._data = prewhitening.innovations(prewhitening.data.astype(model.dtype))
        # The fit has shrunk each cell once, and will again in each draw.
        kept = 1 - np.minimum(prewhitening.leverage, _HIGHEST_LEVERAGE)
        self._restored = (kept**-0.5).astype(model.dtype)[:, None]
        n_pilot = int(np.clip(_PILOT_SCORES // len(found.pairs.r), 1, _MOST_PILOT_DRAWS))
        self._centre: Array | float = 0.0
        if found.draws.grid.loadings is not None:
            size = max(n_pilot, _FEWEST_TO_CENTRE)
            pilot = Batches.fixed(size, found.batch, 4)
            self._centre = sum(self.flipped(*batch).sum(axis=0) for batch in pilot) / size
        # A filter across gaps leaves serial correlation, which widens g and which flips destroy.
        squares = np.zeros(2)
        for generator, size in Batches.fixed(n_pilot, found.batch, 5):
            series = prewhitening.innovations(model.draw(size, generator))
            both = self.flipped(generator, size, series), self._of(series)
            squares += [np.sum(one**2, dtype=float) for one in both]
        self._widening = max(squares[1] / max(squares[0], 1e-300), 1.0) ** 0.5

    def _of(self, series: Array) -> Array:
        table = self._blocks.table(self._prewhitening.standardise(series))
        found = self._blocks.self_normalised(table)
        return np.subtract(found, self._centre, out=found)

    def observed(self) -> Array:
        """Give the data's scores."""
        return np.abs(self._of(self._data.copy())[0]) / np.float32(self._widening)

    def of_identical_units(self) -> float:
        """Give the score that a typical unit would have with itself."""
        squares = self._data[:, 0].astype(float) ** 2
        sizes = np.sqrt(np.sum(squares**2, axis=0) + 1e-300)
        return float(np.median(squares.sum(axis=0) / sizes)) / self._widening

    def flipped(
        self, generator: np.random.Generator, size: int, series: Array | None = None
    ) -> Array:
        """Give each innovation a random sign, and fit again. The scores keep their signs."""
        series = self._data if series is None else series
        signs = random_signs(generator, (len(series), size * series.shape[2]))
        flipped = series * self._restored * signs.reshape(len(series), size, -1)
        return self._of(self._prewhitening.refit(flipped))


@dataclass(frozen=True, eq=False)
class _Ranks:
    """Counts the draws' scores that reach each of some knots, and keeps each draw's largest."""

    scores: _Scores
    knots: Array

    def __call__(self, batches: Batches) -> tuple[Array, Array]:
        counts, largest = np.zeros(len(self.knots), np.int64), []
        for batch in batches:
            drawn = self.scores.flipped(*batch)
            largest.append(np.abs(drawn, out=drawn).max(axis=1))
            pool = drawn.ravel()
            pool.sort()
            counts += len(pool) - pool.searchsorted(self.knots)
        return counts, np.concatenate(largest)


@dataclass(frozen=True, eq=False)
class Evidence:
    """
    The pairs' p-values.

    Attributes
    ----------
    order : ndarray
        The pairs, from the clearest to the least clear.
    pvalues : ndarray
        In that order.
    largest : float
        The clearest pair's score.
    chance_largest : ndarray
        The largest score in each draw.
    identical : float
        About the score of two identical units.
    """

    order: Array
    pvalues: Array
    largest: float
    chance_largest: Array
    identical: float

    @cached_property
    def by_pair(self) -> Array:
        """The p-values in the order of the blocks."""
        found = np.empty(len(self.order))
        found[self.order] = self.pvalues
        return found


def pair_pvalues(
    found: InnovationPairs, selection: PairSelection, reps: int, rng: Seed
) -> Evidence:
    """
    Rank each pair's g_ij = sum_t z_it z_jt / sqrt(sum_t z_it^2 z_jt^2) among all pairs' draws.

    Flipping the signs of the innovations z keeps their sizes, so it needs no model of volatility.
    The p-value is (1 + the draws' scores that are at least as large) / (1 + their number).
    """
    scores = _Scores(found)
    observed = scores.observed()
    order = np.argsort(observed)
    observed, n_pairs = observed[order], len(order)
    places = np.arange(n_pairs)
    ranked = np.union1d(places[:: -(-n_pairs // _RANKED)], places[-_RANKED:])
    knots = observed[ranked] * np.float32(1 - 1e-5)  # a tie must not depend on rounding
    counts, largest = np.zeros(len(knots)), []
    for more, highest in run_draws(
        _Ranks(scores, knots),
        selection.workers,
        rng,
        reps,
        seconds=costs.pair_flips(selection, reps),
        batch=found.batch,
        per_seed=_BATCHES_PER_TASK * found.batch,
        description="Sign flips",
    ):
        counts += more
        largest.append(highest)
    pvalues = (1 + np.interp(observed, observed[ranked], counts)) / (1 + reps * n_pairs)
    by_chance, identical = np.concatenate(largest), scores.of_identical_units()
    return Evidence(order[::-1], pvalues[::-1], float(observed[-1]), by_chance, identical)
