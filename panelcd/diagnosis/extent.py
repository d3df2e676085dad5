"""How far the units move together, beside what independent units like them would show."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from panelcd._typing import Array
from panelcd.checks.pair_selection import PairSelection
from panelcd.checks.time_effects import has_time_effects
from panelcd.correlation.pairs import Pairs
from panelcd.estimators.residuals import standardize
from panelcd.null_model.draws import Draws, has_errors

_DRAWS, _CHANCE_DRAWS = 10, 5


@dataclass(frozen=True)
class Factors:
    """
    The principal components of the units' innovations, once each unit's persistence is removed.

    Attributes
    ----------
    n_strong : int
        How many carry more variance than the square root of N units do, beyond chance.
    share, chance_share : float
        The share of the variance in those, or in the first if there are none, and what
        independent units give.
    first_share, needed_share : float
        The first component's share, and the share above which it counts as strong.
    """

    n_strong: int
    share: float
    chance_share: float
    # Reports in older stored formats lack these.
    first_share: float = np.nan
    needed_share: float = np.nan


def _eigenvalues(series: Array) -> Array:
    """Give each draw's, in falling order and in units of one unit's variance."""
    table = series.transpose(1, 0, 2).astype(float)
    turned = table.transpose(0, 2, 1)
    values = np.linalg.eigvalsh(
        table @ turned if len(series) <= series.shape[2] else turned @ table
    )
    return values[:, ::-1] * series.shape[2] / values.sum(axis=1, keepdims=True).clip(1e-300)


def factors(draws: Draws) -> Factors | None:
    """Count the strong factors. Unlike a mean correlation, they still show after time effects."""
    if not draws.observed.any():  # the fit and the filter have left nothing
        return None
    (found,), n_units = _eigenvalues(draws.observed), draws.grid.n_units
    chance = np.vstack(
        [_eigenvalues(z) for z in draws.prewhitened(np.random.default_rng(1), _DRAWS)]
    )
    mean, limit = chance.mean(axis=0), chance.mean(axis=0) + 3 * chance.std(axis=0)
    # Noise adds about N/T to a factor's eigenvalue, which chance's largest one reveals.
    needed = np.maximum(limit, (mean[0] ** 0.5 - 1) ** 2 + n_units**0.5)
    n_strong = int(np.cumprod(found > needed).sum())
    share, chance_share = (float(v[: max(n_strong, 1)].sum() / n_units) for v in (found, mean))
    return Factors(n_strong, share, chance_share, found[0] / n_units, needed[0] / n_units)


def chance_abs_corr(selection: PairSelection, draws: Draws) -> float:
    """Find the mean absolute correlation of such units' residuals."""
    residuals, layout = selection.residuals, selection.layout
    generator, found = np.random.default_rng(1), []
    errors, rows = np.zeros((1, layout.n_rows)), layout.spread(has_errors(residuals))
    for _ in range(_CHANCE_DRAWS):
        drawn = draws.grid.gather(draws.model.errors(1, generator))
        errors[:, rows] = draws.grid.in_first_order(drawn)
        resid = residuals.projection.residuals(errors)[0]
        if has_time_effects(residuals) and not residuals.specification.time_effects:
            resid = resid - (layout.period_sum(resid) / layout.period_counts)[layout.period]
        series = standardize(layout, resid, np.zeros(layout.n_units))[0]
        pairs = Pairs(series, selection.pairs.chosen)
        found.append(pairs.absolute(selection.workers) / pairs.linear().n_pairs)
    return float(np.mean(found))


@dataclass(frozen=True)
class Extent:
    """What a report says of the size of the dependence. Whatever is not known is None."""

    factors: Factors | None = None
    mean_corr: float | None = None
    mean_abs_corr: float | None = None
    chance_abs_corr: float | None = None


def measure(selection: PairSelection, draws: Draws | None, seconds: float) -> Extent:
    """Measure the extent, but for the correlations if they would take over so many seconds."""
    found = None if draws is None else factors(draws)
    if (1 + _CHANCE_DRAWS) * selection.pairs.walk_cost > seconds:
        return Extent(found)
    sums, chance = selection.sums, None
    # The draws of independent units do not repeat a dynamic model's fit.
    if draws is not None and not selection.specification.lagged_response:
        chance = chance_abs_corr(selection, draws)
    absolute = selection.pairs.absolute(selection.workers)
    return Extent(found, sums.r / sums.n_pairs, absolute / sums.n_pairs, chance)
