"""
The variance within one band of frequencies, from the residuals at adjacent ones.

With a and b the cosine coefficients of the influence and of the residuals, (a_k'b_l)^2 estimates
the variance that frequency k would have if the errors had frequency l's power. A spectrum's shape
carries it from l to k.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from panelcd._typing import Array

# Frequencies this far apart, plus this share of the frequency itself, count as adjacent.
_WIDTH, _WIDENING = 3.0, 0.5
_AR = (-0.5, 0.0, 0.2, 0.4, 0.55, 0.7, 0.8, 0.87, 0.93, 1.0)
# In the shape of a random walk under white noise, their ratio at the lowest frequency.
_WALK_TO_NOISE = 10.0
_LEAST_LEFT = 0.01


@lru_cache(maxsize=8)
def _shapes(n_periods: int) -> Array:
    """List spectra: AR(1)s, steep ones that level off or do not, and a random walk under noise."""
    # A random walk has no spectrum at zero. Half a step gives about the variance of its mean.
    angles = np.pi * np.maximum(np.arange(n_periods), 0.5) / n_periods
    rho = np.array(_AR)[:, None]
    level, slope = (1 - rho) ** 2, 4 * rho * np.sin(angles / 2) ** 2
    plain = 1 / (level + slope)
    walk = plain[-1]
    # Smooth series fall steeply. Without both kinds, a cycle would be taken for a drifting trend.
    cycles, drifting = 1 / (level**2 + slope**2)[3:-1], walk * plain[2:6]
    return np.vstack([plain, cycles, drifting, 1 + _WALK_TO_NOISE * walk / walk[1]])


def _nearness(size: int) -> Array:
    places = np.arange(size)
    near = np.exp(-np.abs(places[:, None] - places) / (_WIDTH + _WIDENING * places[:, None]))
    np.fill_diagonal(near, 0.0)  # the fit has made matching frequencies orthogonal
    return near


def _misfit(shapes: Array, power: Array, counts: Array) -> Array:
    """Score each shape by Whittle's likelihood, times -2, for `counts` of a value at each place."""
    return counts.sum() * np.log((1 / shapes) @ power) + np.log(shapes) @ counts


def _independent_series(values: Array) -> float:
    """Count the rows that are independent, in effect, from how alike the columns are."""
    products = values.T @ values
    total = np.trace(products)
    power = np.diag(products) / total
    between = np.vdot(products, products) / total**2 - power @ power
    return float(np.clip((1 - power @ power) / max(between, 1e-12), 1.0, len(values) ** 2))


@dataclass(frozen=True, eq=False)
class BandVariance:
    """
    One band's part of an estimate's variance.

    Attributes
    ----------
    everyone, own : float
        With all products of units, and with each unit's own alone.
    noise : float
        The variance of the logarithm of `everyone`.
    scores : ndarray
        Values whose squares add up to about `everyone`, and which are linear in the influence.
    """

    everyone: float
    own: float
    noise: float
    scores: Array


def high_band(influence: Array, resid: Array) -> BandVariance:
    """Estimate it far from frequency zero, where a spectrum is flat across a band."""
    products, size = influence.T @ resid, influence.shape[1]
    np.fill_diagonal(products, 0.0)
    influence, resid = influence**2, resid**2
    own = influence.sum(axis=1) @ resid.sum(axis=1) - np.vdot(influence, resid)
    scores = products.ravel() / (size - 1) ** 0.5
    return BandVariance(scores @ scores, own / (size - 1), 2 / size, scores)


def lowest_band(influence: Array, resid: Array, left: Array, n_periods: int) -> BandVariance:
    """Estimate it where spectra are steep. `left` is what the fit left of each pair (k, l)."""
    products, own = influence.T @ resid, (influence**2).T @ resid**2
    squares, sizes = products**2, np.sum(influence**2, axis=0)
    shapes, near = _shapes(n_periods)[:, : len(sizes)], _nearness(len(sizes))
    if not np.vdot(near, squares):
        return BandVariance(0.0, 0.0, 0.0, np.zeros(products.size))
    left = np.maximum(left, _LEAST_LEFT)
    left[:, 0] = 0.0  # the residuals' means are gone
    near *= 1 / np.maximum(np.einsum("kl,kl->k", near, left), 1e-300)[:, None]

    pooled = shapes[np.argmin(_misfit(shapes, own.sum(axis=0), sizes @ left / sizes.sum()))]
    # What the units share may be more persistent than the rest, and shows in few series.
    # So every shape counts, by its likelihood for the residuals as the influence combines them.
    misfit = _misfit(shapes, pooled @ squares, (sizes * pooled) @ left / (sizes @ pooled))
    n_series = _independent_series(
        products * np.outer(pooled**0.5, shapes[misfit.argmin()] ** -0.5)
    )
    chances = np.exp(-n_series / 2 * (misfit - misfit.min()))
    chances /= chances.sum()
    variances = np.sum(shapes @ (near * squares) / shapes, axis=1)

    logs, shape = np.log(variances), np.exp(chances @ np.log(shapes))
    shares = (sizes * shape) @ (near * left)
    noise = 2 * (shares @ shares) / shares.sum() ** 2 / n_series
    return BandVariance(
        # A t distribution mixes precisions, so those are what is averaged.
        everyone=1 / (chances @ (1 / variances)),
        own=pooled @ (near * own) @ (1 / pooled),
        noise=noise + chances @ (logs - chances @ logs) ** 2,
        scores=(products * np.sqrt(near) * np.outer(shape**0.5, shape**-0.5)).ravel(),
    )
