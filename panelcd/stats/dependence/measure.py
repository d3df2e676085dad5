"""Compute the parts for the data and for draws under the null."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from panelcd._typing import Array, Seed
from panelcd.null_model import constants as tuned
from panelcd.null_model.draws import Draws
from panelcd.parallel import Workers
from panelcd.stats.dependence import parts
from panelcd.stats.runner import Batches, run_draws

_Measured = tuple[Array, Array | None]
_BATCHES_PER_TASK = 8


def _finished(measured: list[_Measured]) -> Array:
    found = np.vstack([rows for rows, _ in measured])
    products = [one for _, one in measured if one is not None]
    if products:
        found[:, 1] += parts.about_their_mean(products)
    return found


class Measure:
    """The parts under one null model. `used` marks those that apply."""

    def __init__(self, draws: Draws) -> None:
        self.draws, grid, prewhitening = draws, draws.grid, draws.prewhitening
        self.used = np.array([grid.loadings is None, True, draws.has_few_pairs])
        self._mean = parts.Mean(prewhitening) if self.used[0] else None
        self._squares = parts.Squares(prewhitening) if grid.length <= tuned.LONG else None

    def _parts(self, series: Array, are_draws: bool = True) -> _Measured:
        found, products = np.zeros((series.shape[1], 3)), None
        if self._mean is not None:  # before the winsorising, which would give skewed errors a mean
            found[:, 0] = self._mean(series, are_draws)
        series = self.draws.prewhitening.winsorise(series)
        if self._squares is None:
            found[:, 1] = parts.long_squares(series)
        else:
            products, own = self._squares(series)
            found[:, 1] = -own
        if self.used[2]:
            found[:, 2] = parts.largest(self.draws.prewhitening, series)
        return found, products

    def __call__(self, batches: Batches) -> list[_Measured]:
        """Measure some draws, as far as that can be done without the others."""
        return [self._parts(z) for batch in batches for z in self.draws.prewhitened(*batch)]

    def table(self, reps: int, rng: Seed, workers: Workers, seconds: float) -> Array:
        """Give the data and then the draws, by parts. A part that is not used is zero."""
        batch = self.draws.batch
        per_seed = _BATCHES_PER_TASK * batch
        n_tasks = -(-reps // per_seed)
        drawn = run_draws(self, workers, rng, reps, seconds=seconds, batch=batch, per_seed=per_seed)
        # On a long panel the draws' products are centred in groups, to bound the memory.
        n_groups = -(-reps * self.draws.grid.length**2 // tuned.MOST_HELD) if self._squares else 1
        found, measured = [], [self._parts(self.draws.observed.copy(), are_draws=False)]
        for group in np.array_split(np.arange(n_tasks), max(min(n_groups, n_tasks // 2), 1)):
            measured += [one for _ in group for one in next(drawn)]
            found.append(_finished(measured))
            measured = []
        next(drawn, None)  # lets a progress bar finish
        return np.vstack(found)

    def squares_with(self, correlation: float) -> float:
        """Average `squares` over a few draws in which all pairs have this correlation, + or -."""
        signs = (-1.0) ** np.arange(self.draws.grid.n_units)
        model = replace(self.draws.model, planted=signs * np.sqrt(correlation / (1 - correlation)))
        drawn = self.draws.prewhitened(np.random.default_rng(2), tuned.PILOT_DRAWS, model)
        return float(_finished([self._parts(series) for series in drawn])[:, 1].mean())
