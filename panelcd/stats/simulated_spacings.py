"""
Ng's spacings test against the null model of the dependence test. The extension is our own.

The break and the variance ratio are hers. The draws give the transform and the p-values.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

from panelcd._typing import Array, Seed
from panelcd.arguments import check_integer
from panelcd.checks.pair_selection import PairSelection
from panelcd.checks.time_effects import has_time_effects
from panelcd.correlation.walk import SHORT_OVERLAP, PairBlock
from panelcd.display.wording import count
from panelcd.estimators.residuals import Residuals
from panelcd.null_model.draws import Draws, has_errors, on_grid
from panelcd.null_model.limits import CHECKS, applies, constant_units, shared_trend, unsettled
from panelcd.stats import costs, spacings
from panelcd.stats.method import LEVEL, Method, described
from panelcd.stats.result import draws_pvalue, few_draws
from panelcd.stats.runner import Batches, run_draws

# The null model is that of `dependence_test` with its default number of draws.
_CALIBRATED_FOR = 999
# The transform is found from about this many scores, in draws of its own.
_PILOT_SCORES, _FEWEST_PILOT_DRAWS, _MOST_PILOT_DRAWS = 1 << 20, 4, 999
# It has a knot at each of these tail areas that so many of those scores lie beyond.
_KNOTS, _SCORES_BEYOND = np.array([0.75, 0.5, 0.25, 0.1, 0.03, 0.01, 1e-3, 1e-4]), 50
_TRANSFORM = r"$\Phi(z)$, with $z$ the normal score of $|r|$ in simulated draws"


class _Scores:
    """Each pair's abs(atanh r_ij) sqrt(T_ij - 3), from the winsorised innovations."""

    def __init__(self, draws: Draws, fewest_periods: int) -> None:
        self._draws, self._present = draws, draws.grid.present[:, 0].astype(draws.model.dtype)
        overlap, varies = self._present.T @ self._present, draws.prewhitening.freedom > 0
        counted = np.triu(overlap >= fewest_periods, 1) & np.outer(varies, varies)
        self._cells = np.flatnonzero(counted)
        self.first, self.second = np.divmod(self._cells, len(overlap))
        self.overlap = overlap.take(self._cells)
        self._precision = np.sqrt(self.overlap - 3)

    def _correlations(self, series: Array) -> Iterator[Array]:
        for table in self._draws.prewhitening.winsorise(series).transpose(1, 0, 2):
            table = np.ascontiguousarray(table)
            if self._draws.grid.is_full:
                table /= np.sqrt(np.einsum("tn,tn->n", table, table) + 1e-20)
                yield (table.T @ table).take(self._cells)
            else:
                squares = (table**2).T @ self._present
                sizes = np.sqrt((squares * squares.T).take(self._cells) + 1e-20)
                yield (table.T @ table).take(self._cells) / sizes

    def observed(self) -> Array:
        """Give the data's correlations."""
        return next(self._correlations(self._draws.observed.copy())).astype(float).clip(-1, 1)

    def of(self, r: Array) -> Array:
        """Turn correlations into scores."""
        return np.arctanh(np.minimum(np.abs(r), 1 - 1e-6)) * self._precision

    def drawn(self, batches: Batches) -> Iterator[Array]:
        """Give the scores of each of some draws."""
        for series in (z for batch in batches for z in self._draws.prewhitened(*batch)):
            yield from map(self.of, self._correlations(series))


@dataclass(frozen=True, eq=False)
class _Transform:
    """
    The map from scores to tail areas.

    A score is divided by sqrt(a_i a_j / mean a), with a_i the mean squared score of unit i's pairs
    in the draws. Lines through the draws' quantiles then turn it into a normal one. The draws' own
    distribution function would put its noise into the spacings.
    """

    scales: Array
    knots: Array
    normal_scores: Array

    @classmethod
    def simulate(cls, scores: _Scores) -> _Transform:
        """Find it from fixed draws, so that the pairs' p-values do not depend on `rng`."""
        first, second = scores.first, scores.second
        size = int(np.clip(_PILOT_SCORES // len(first), _FEWEST_PILOT_DRAWS, _MOST_PILOT_DRAWS))
        pilot = np.array(list(scores.drawn(Batches.fixed(size, size, 3))))
        units, squares = np.r_[first, second], np.mean(pilot**2, axis=0, dtype=float)
        n_pairs = np.bincount(units)
        a = np.bincount(units, np.tile(squares, 2)) / n_pairs.clip(1) + 1e-12
        scales = np.sqrt(a[first] * a[second] / a[n_pairs > 0].mean()).astype(pilot.dtype)
        pilot /= scales
        areas = _KNOTS[_KNOTS * pilot.size >= _SCORES_BEYOND]
        ordered = np.sort(pilot, axis=None)
        knots = np.r_[0.0, ordered[((1 - areas) * pilot.size).astype(int)]]
        return cls(scales, knots, np.r_[0.0, -special.ndtri(areas / 2)])

    def tails(self, scaled: Array) -> Array:
        """Give the upper tail areas of scaled scores. The last line continues."""
        slope = np.diff(self.normal_scores)[-1] / max(np.diff(self.knots)[-1], 1e-12)
        beyond = slope * np.maximum(scaled - self.knots[-1], 0)
        return special.ndtr(-np.interp(scaled, self.knots, self.normal_scores) - beyond)


@dataclass(frozen=True, eq=False)
class _NullRatios:
    """The groups' variance ratios in some draws."""

    scores: _Scores
    transform: _Transform
    options: tuple[int, float, str]

    def __call__(self, batches: Batches) -> list[list[float]]:
        scaled = (np.sort(one / self.transform.scales) for one in self.scores.drawn(batches))
        tails = map(self.transform.tails, scaled)
        return [spacings.group_ratios(one, len(one), *self.options)[1] for one in tails]


def _positions(residuals: Residuals, draws: Draws) -> Array:
    """Find each of the grid's units among the panel's."""
    kept, grid = has_errors(residuals), draws.grid
    by_row = np.repeat(np.flatnonzero(kept), residuals.layout.counts[kept])
    assert grid.first_rows is not None
    return by_row[grid.first_rows[grid.layout.bounds[:-1]]]


def _notes(residuals: Residuals, n_short: int, fewest_periods: int) -> list[str]:
    notes = ["The correlations are those of the prewhitened residuals.", *constant_units(residuals)]
    if n_short:
        notes.append(
            f"Left out {count(n_short, 'pair')} with fewer than {fewest_periods} common periods, "
            "or no degrees of freedom."
        )
    if has_time_effects(residuals):
        notes.append(
            "The pairs are those of the demeaned series. Removing the period means spreads one "
            "block's correlation over the other pairs, with a negative sign, which raises the "
            "share."
        )
    return notes


@described(
    "spacings_test",
    "simulated",
    keyword="null",
    title="Spacings test, simulated null",
    options=("q", "trim", "center", "reps", "rng"),
    checks=CHECKS,
    applies=applies,
    cost=costs.simulated_spacings,
    shared=(),
    reported=False,
    advises=False,
)
def simulated_spacings(
    method: Method,
    selection: PairSelection,
    q: int = 2,
    trim: float = 0.1,
    center: str = "auto",
    reps: int = 199,
    rng: Seed = None,
) -> spacings.SpacingsResult:
    """Sort the pairs' normal scores, split them as Ng does, and compare with the draws."""
    q, trim = spacings.check_options(selection.n_units, q, trim, center)
    reps, selection = check_integer("reps", reps, 1), selection.with_rough_counts()
    residuals, fewest = selection.residuals, max(selection.pairs.min_overlap, SHORT_OVERLAP + 1)
    draws = Draws(on_grid(residuals), _CALIBRATED_FOR)
    scores = _Scores(draws, fewest)
    spacings.require_pairs(n_pairs := len(scores.first), q)
    transform, r = _Transform.simulate(scores), scores.observed()
    order = np.argsort(scaled := scores.of(r) / transform.scales)
    tails = transform.tails(scaled[order])

    task = _NullRatios(scores, transform, (q, trim, center))
    batches = run_draws(
        task,
        selection.workers,
        rng,
        reps,
        seconds=method.cost(selection, reps),
        batch=draws.batch,
        per_seed=2 * draws.batch,
    )
    null_ratios = np.vstack(list(batches))

    large, by_chance = (
        spacings.group_ratios(tails, n_pairs, q, trim, center)[1][1],
        null_ratios[:, 1],
    )
    concerns = [
        few_draws(reps),
        shared_trend(residuals) if draws_pvalue(large, by_chance, "greater") > LEVEL else None,
        unsettled(draws, (large - by_chance.mean()) / (by_chance.std() + 1e-12)),
    ]
    n_units, units = draws.grid.n_units, _positions(residuals, draws)
    notes = _notes(residuals, n_units * (n_units - 1) // 2 - n_pairs, fewest)
    about = method.describe(selection, "", notes, concerns) | {"n_entities": n_units}
    pairs = PairBlock(units[scores.first], units[scores.second], r, scores.overlap).as_list()
    options = (q, trim, center, about, None, _TRANSFORM, null_ratios)
    return spacings.split_in_two(
        spacings.OrderedPairs(pairs.take(order), tails, residuals.panel.entities, n_pairs, *options)
    )
