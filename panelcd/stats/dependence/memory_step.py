"""Move the null model's serial correlation toward the data's."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import fft, signal

from panelcd._typing import Array
from panelcd.stats.dependence.arrays import LONG, diagonal_sums
from panelcd.stats.dependence.cleaning import Cleaning
from panelcd.stats.dependence.grid import Grid
from panelcd.stats.dependence.memory import Memory

_LOWEST_RHO = -0.9
_STEP = 0.5
# A lag is kept if its squared t-ratio exceeds this, and more as the lags to choose from grow.
_PENALTY = 3.0
_LARGEST = 1.2
# A prior standard deviation of one half holds the terms of which the data say little.
_RIDGE = 4.0


@dataclass(frozen=True, eq=False)
class Derivatives:
    """
    How the cleaned series' sums of lagged products respond to the model.

    `information` is both their covariance and their derivative in the cepstrum times
    `gains`. `slope` is their derivative in rho.
    """

    information: Array
    gains: Array
    slope: Array

    @classmethod
    def at(cls, cleaning: Cleaning, slope: Array) -> Derivatives:
        """Approximate those in the cepstrum."""
        n_lags = len(slope)
        information = _lag_information(cleaning.grid, cleaning.basis, n_lags)
        gains = _lag_gains(cleaning.volatility, n_lags)
        return cls(information + _RIDGE * np.eye(n_lags), gains, slope)


def stepped(
    memory: Memory, excess: Array, derivatives: Derivatives, highest: float, most_terms: int
) -> Memory:
    """
    Take one Gauss-Newton step, keeping the lags that the data call for.

    `excess` holds the data's sums of lagged products less the model's.
    """
    information, gains, slope = derivatives.information, derivatives.gains, derivatives.slope
    wanted = excess + information @ (memory.cepstrum * gains)
    direction = np.linalg.solve(information, slope)
    on_rho = slope @ direction + _RIDGE
    terms = _sparse_solution(
        information - np.outer(slope, slope) / on_rho,
        wanted - slope * (direction @ wanted) / on_rho,
        most_terms,
    )
    free = memory.rho + (direction @ wanted - slope @ terms) / on_rho
    rho = float(np.clip(free, _LOWEST_RHO, highest))
    if rho != free:
        terms = _sparse_solution(information, wanted - slope * (rho - memory.rho), most_terms)
    target = Memory(rho, np.clip(terms / gains, -_LARGEST, _LARGEST))
    # Far from the solution the derivatives mislead, so the step is shortened.
    distance = max(np.abs(target.cepstrum - memory.cepstrum).max(), abs(rho - memory.rho))
    return toward(memory, target, _STEP / max(distance, _STEP))


def toward(start: Memory, end: Memory, share: float) -> Memory:
    """Go a share of the way from one model to another."""
    rho = start.rho + share * (end.rho - start.rho)
    return Memory(rho, start.cepstrum + share * (end.cepstrum - start.cepstrum))


def _sparse_solution(normal: Array, score: Array, most_terms: int) -> Array:
    """Solve normal equations for the lags that forward selection picks."""
    penalty = _PENALTY + 2 * np.log(np.clip(np.arange(len(score)), 1, None))
    chosen: list[int] = []
    rest, unexplained = normal, score
    while len(chosen) < most_terms:
        gain = unexplained**2 / np.maximum(np.diag(rest), _RIDGE) - penalty
        if gain[best := int(gain.argmax())] <= 0:
            break
        chosen.append(best)
        pivot = rest[:, best] / rest[best, best]
        unexplained, rest = (
            unexplained - pivot * unexplained[best],
            rest - np.outer(pivot, rest[best]),
        )
    solution = np.zeros(len(score))
    solution[chosen] = np.linalg.solve(normal[np.ix_(chosen, chosen)], score[chosen])
    return solution


def _lag_gains(volatility: Array, n_lags: int) -> Array:
    """Find how much larger each lag's effect looks, because earlier shocks were larger."""
    length = len(volatility)
    ratios = signal.correlate(1 / volatility, volatility)[length : length + n_lags]
    return np.maximum(ratios / np.arange(length - 1, length - 1 - n_lags, -1), 1.0)


def _lag_information(grid: Grid, basis: Array, n_lags: int) -> Array:
    """Approximate the covariance of white noise's lagged products, once `basis` is removed."""
    counts = np.maximum(grid.lag_counts[1 : n_lags + 1], 0)
    if grid.length > LONG:
        return np.diag(counts)
    share = grid.present[:, 0].mean(axis=1)
    flat = basis.reshape(grid.length, -1)
    maker = np.diag(share) - flat @ flat.T / grid.n_units
    size = 2 * grid.length
    products = fft.irfft2(np.abs(fft.rfft2(maker, (size, size))) ** 2)
    lags = np.arange(1, n_lags + 1)
    traces = diagonal_sums(maker[None])[0]
    information = products[lags[:, None], lags] + products[lags[:, None], -lags]
    information -= 2 * np.outer(traces[lags], traces[lags]) / traces[0]  # the units' scales
    # The mean residual-maker takes a unit's presence in two periods to be independent.
    independent = np.correlate(share, share, "full")[grid.length - 1 + lags]
    scale = np.sqrt(counts / np.maximum(independent, 1e-12))
    return information * np.outer(scale, scale)
