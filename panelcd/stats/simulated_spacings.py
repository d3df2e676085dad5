"""
Ng's spacings test against the null model of the dependence test. The extension is our own.

The break and the variance ratio are hers. The draws give the transform and their p-values. The
pairs' own p-values and their share are those of `correlated_pairs`. Its sign flips cannot serve the
variance ratio too: on a response that is mostly zero, that then rejects most true nulls.
"""

from __future__ import annotations

from collections.abc import Iterator
from copy import deepcopy
from dataclasses import dataclass

import numpy as np
from scipy import special

from panelcd._typing import Array, Seed
from panelcd.arguments import check_draws, check_rng
from panelcd.checks.concerns import Cause, Concern, Remedy
from panelcd.checks.pair_selection import PairSelection
from panelcd.null_model.limits import PAIR_CHECKS, applies, shared_trend
from panelcd.null_model.prewhitening import Prewhitening
from panelcd.stats import costs
from panelcd.stats.method import Method, described, sign_flips_instead
from panelcd.stats.pairs.flips import InnovationPairs, pair_pvalues
from panelcd.stats.result import on_few_draws
from panelcd.stats.runner import Batches, run_draws
from panelcd.stats.spacings import check_options
from panelcd.stats.spacings.result import OrderedPairs, SpacingsResult, require_pairs, split_in_two
from panelcd.stats.spacings.statistic import group_ratios

# The transform is found from about this many scores, in draws of its own.
_PILOT_SCORES, _FEWEST_PILOT_DRAWS, _MOST_PILOT_DRAWS = 1 << 20, 4, 999
# It has a knot at each of these tail areas that so many of those scores lie beyond.
_KNOTS, _SCORES_BEYOND = np.array([0.75, 0.5, 0.25, 0.1, 0.03, 0.01, 1e-3, 1e-4]), 50
_TRANSFORM = r"$\Phi(z)$, with $z$ the normal score of $|r|$ in simulated draws"
# With a filter and a spell beyond both of these, 17 to 28% of true nulls were rejected.
_LARGEST_FILTER, _MOST_VOLATILITY = 1.0, 2.0


def _blurred_spell(prewhitening: Prewhitening) -> Concern | None:
    """Check for a volatile spell that a large filter smears, so that the draws misplace it."""
    cepstrum, volatility = prewhitening.serial.cepstrum, prewhitening.volatility
    has_spell = volatility.max() > _MOST_VOLATILITY * np.median(volatility)
    if not has_spell or cepstrum @ cepstrum <= _LARGEST_FILTER:
        return None
    detail = "the errors are as smooth as overlapping sums, and also have a volatile spell"
    advice = f"Use {Remedy.CORRELATED_PAIRS} or {Remedy.DEPENDENCE_TEST}."
    return Concern(
        Cause.VOLATILITY, detail, advice=advice, effect="the test would reject too often"
    )


class _Scores:
    """Each pair's abs(atanh r_ij) sqrt(T_ij - 3), from the winsorised innovations."""

    def __init__(self, found: InnovationPairs) -> None:
        self._draws, self._blocks = found.draws, found.blocks
        self.first, self.second = found.pairs.first, found.pairs.second
        self._precision = np.sqrt(found.pairs.overlap - 3) / 2

    def _each(self, series: Array) -> Iterator[Array]:
        for table in self._blocks.table(self._draws.prewhitening.winsorise(series)):
            r = self._blocks.cosines(table)
            np.minimum(np.abs(r, out=r), 1 - 1e-6, out=r)
            # NumPy's arctanh takes five times as long as its logarithm.
            np.log(np.divide(1 + r, np.subtract(1, r, out=r), out=r), out=r)
            yield np.multiply(r, self._precision, out=r)

    def observed(self) -> Array:
        """Give the data's scores."""
        return next(self._each(self._draws.observed.copy())).astype(float)

    def drawn(self, batches: Batches) -> Iterator[Array]:
        """Give the scores of each of some draws."""
        for series in (z for batch in batches for z in self._draws.prewhitened(*batch)):
            yield from self._each(series)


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
        """Find it from fixed draws, so that the break does not depend on `rng`."""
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
        """Give the upper tail areas of sorted, scaled scores. The last line continues."""
        slopes = np.diff(self.normal_scores) / np.diff(self.knots).clip(1e-12)
        found = scaled.astype(float)
        parts = np.split(found, found.searchsorted(self.knots[1:-1]))
        for part, slope, knot, score in zip(
            parts, slopes, self.knots, self.normal_scores, strict=False
        ):
            part -= knot
            part *= -slope
            part -= score
        return special.ndtr(found, out=found)


@dataclass(frozen=True, eq=False)
class _NullRatios:
    """The groups' variance ratios in some draws."""

    scores: _Scores
    transform: _Transform
    options: tuple[int, float, str]

    def __call__(self, batches: Batches) -> list[list[float]]:
        scaled = (np.sort(one / self.transform.scales) for one in self.scores.drawn(batches))
        tails = map(self.transform.tails, scaled)
        return [group_ratios(one, len(one), *self.options)[1] for one in tails]


@described(
    "spacings_test",
    "simulated",
    keyword="null",
    title="Spacings test, simulated null",
    options=("q", "trim", "center", "reps", "rng"),
    checks=PAIR_CHECKS,
    applies=applies,
    cost=costs.simulated_spacings,
    refusal=sign_flips_instead,
    after_factors=True,
)
def simulated_spacings(
    method: Method,
    selection: PairSelection,
    q: int = 2,
    trim: float = 0.1,
    center: str = "auto",
    reps: int = 199,
    rng: Seed = None,
) -> SpacingsResult:
    """Sort the pairs' normal scores, split them as Ng does, and compare with the draws."""
    q, trim = check_options(selection.n_units, q, trim, center)
    reps, selection = check_draws("reps", reps), selection.with_rough_counts()
    residuals, found = selection.residuals, InnovationPairs(selection)
    draws, scores = found.draws, _Scores(found)
    blurred = _blurred_spell(draws.prewhitening)
    if blurred is not None:
        raise blurred.refusing(method.call)
    n_pairs = len(scores.first)
    require_pairs(n_pairs, q)
    # With a copy, the pairs get the same draws as in `correlated_pairs` with this seed.
    generator = check_rng(rng)
    pvalues = pair_pvalues(found, selection, reps, deepcopy(generator)).by_pair
    transform = _Transform.simulate(scores)
    scaled = scores.observed() / transform.scales
    order = np.argsort(scaled)
    tails = transform.tails(scaled[order])

    task = _NullRatios(scores, transform, (q, trim, center))
    batches = run_draws(
        task,
        selection.workers,
        generator,
        reps,
        seconds=method.cost(selection, reps),
        batch=draws.batch,
        per_seed=2 * draws.batch,
    )
    null_ratios = np.vstack(list(batches))

    notes = [*on_few_draws(reps), *filter(None, [shared_trend(residuals)]), *found.notes]
    about = method.describe(selection, "", notes)
    about["n_entities"] = draws.grid.n_units
    ordered = OrderedPairs(
        found.pairs.take(order),
        tails,
        residuals.panel.entities,
        n_pairs,
        *(q, trim, center, about, None, _TRANSFORM, null_ratios),
        pvalues=pvalues[order],
        other_corr=("innovation_corr", found.innovation_corr()[order]),
    )
    return split_in_two(ordered)
