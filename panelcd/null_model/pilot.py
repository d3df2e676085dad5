"""
Find what the cleaning gives on average under a null model.

Every round makes the same few draws, so that the tuning has a point to settle on. Their
chance error would stay in the model. It hardly changes from round to round, so many draws
measure it once, and it is subtracted from then on.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from panelcd._typing import Array
from panelcd.null_model import constants as tuned
from panelcd.null_model.cleaning import Cleaning
from panelcd.null_model.grid import Grid
from panelcd.null_model.model import NullModel
from panelcd.null_model.summary import Summary, lag_products


class Pilot:
    """
    The draws on which a model is tuned. Their seed is fixed, so the data alone decide it.

    Attributes
    ----------
    is_near : bool
        Set it once the model is near its end. The next round then measures the error.
    """

    def __init__(self, grid: Grid, reps: int, seed: int) -> None:
        cells = grid.present.size
        self._seed, self._batch = seed, max(tuned.CELLS_AT_ONCE // cells, 1)
        self._size = min(
            max(tuned.PILOT_DRAWS, self._batch // 4), max(tuned.MOST_HELD // 4 // cells, 2)
        )
        self._many = int(tuned.PILOT_SHARE * reps * min(tuned.FULL_UP_TO / cells, 1) ** 0.5)
        self._measured: tuple[Summary, Array] | None = None
        self.is_near = False

    def _draws(self, model: NullModel, size: int, stream: int = 0) -> Iterator[Array]:
        generator = np.random.default_rng([self._seed, stream])
        for start in range(0, size, self._batch):
            yield model.draw(min(self._batch, size - start), generator)

    def _slope(self, model: NullModel, cleaning: Cleaning, found: Summary) -> Array:
        serial, n_lags = model.serial, len(found.products)
        lower = replace(model, serial=replace(serial, rho=serial.rho - tuned.NUDGE))
        nudged = sum(
            lag_products(cleaning.standardise(cleaning.linear(batch)), n_lags)
            for batch in self._draws(lower, self._size)
        )
        return (found.products - nudged / self._size) / tuned.NUDGE

    def expected(self, model: NullModel, cleaning: Cleaning) -> tuple[Summary, Array]:
        """Give the draws' summary, and the derivative of its lagged products in rho."""
        n_lags = len(model.serial.cepstrum)
        found = Summary.of(cleaning, self._draws(model, self._size), n_lags)
        if self._measured is None:
            slope = self._slope(model, cleaning, found)
            if not self.is_near or self._many <= self._size:
                return found, slope
            exact = Summary.of(cleaning, self._draws(model, self._many, stream=1), n_lags)
            self._measured = found.less(exact), slope
        error, slope = self._measured
        return found.less(error), slope
