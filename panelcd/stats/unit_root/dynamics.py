"""Give the null draws of CIPS the short-run dynamics of the data's changes."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import fft, optimize, special

from panelcd._typing import Array
from panelcd.null_model.grid import orthonormal, project_out, unit_dot
from panelcd.stats.unit_root.draws import NullDraws
from panelcd.stats.unit_root.regressions import Regressions

_ROUNDS, _PILOT_UNITS, _MOST_LAGS = 7, 1500, 4
_LARGEST_ROOT = 0.95
# Momentum counts from this many standard errors.
_SIGNIFICANT = 2.5
# Changes that undo each other get this many lags. With a lower sum, the null would be white noise.
_LAGS_OF_NOISE, _LOWEST_SUM = 3, -1.0
# So would a moving average that undoes more of each shock.
_MOST_UNDONE = 0.9
# No panel tells white noise from every random walk under noise, so the null must end somewhere.
_MOST_IN_NULL = 0.8
# A model fits clearly better if its deviance is lower by the 5% point of chi-squared(2).
_CLEARLY = 5.99
# Unequal noise is assumed on slight evidence: missing it costs size, and assuming it only power.
_LEVEL_OF_UNEQUAL = 0.2


def _slopes(regressions: Regressions, levels: Array, order: int, with_level: bool) -> Array:
    """Pool the standardised changes' slopes on their own lags, perhaps beside the lagged level."""
    grid, mask = regressions.grid, regressions.rows(order)
    levels = regressions.own_part(levels)  # a factor's dynamics are no evidence on the units'
    changes = np.diff(levels, axis=0)
    columns = [changes[order - k : len(changes) - k] for k in range(order + 1)]
    series = np.array([*columns, *([levels[order : grid.length - 1]] if with_level else [])]) * mask
    series -= mask * series.sum(axis=1, keepdims=True) / mask.sum(axis=0).clip(1)
    sizes = np.sqrt([unit_dot(one, one) for one in series])
    # A unit that has stopped changing says nothing of the dynamics.
    series /= np.where(sizes[0] > 1e-6 * sizes.max(axis=0), sizes[0], np.inf)
    flat = series.reshape(len(series), -1)
    products = flat @ flat.T
    return np.linalg.lstsq(products[1:, 1:], products[0, 1:], rcond=None)[0][:order]


def _pilot(null: NullDraws) -> Array:
    size = min(-(-_PILOT_UNITS // len(null.usable)), 4 * null.batch)
    return null.levels(size, np.random.default_rng(0))


def _shortfall(null: NullDraws, wanted: Array, with_level: bool) -> Array:
    """Give the data's slopes less those of pilot draws, which the fit biases alike."""
    return wanted - _slopes(null.regressions, _pilot(null), len(wanted), with_level)


def _bounded(slopes: Array) -> Array:
    slopes = slopes * _LOWEST_SUM / min(slopes.sum(), _LOWEST_SUM)
    largest = np.abs(np.roots(np.r_[1.0, -slopes])).max(initial=_LARGEST_ROOT)
    return slopes * (_LARGEST_ROOT / largest) ** np.arange(1, len(slopes) + 1)


def _autoregressive(null: NullDraws, levels: Array, order: int, with_level: bool) -> NullDraws:
    """Tune an autoregression of the changes until its draws have the data's slopes."""
    slopes = wanted = _slopes(null.regressions, levels, order, with_level)
    for _ in range(_ROUNDS):
        slopes = _bounded(slopes)
        slopes = slopes + _shortfall(replace(null, short_run=tuple(slopes)), wanted, with_level)
    return replace(null, short_run=tuple(_bounded(slopes)))


def _spectrum(regressions: Regressions, levels: Array) -> Array:
    """Pool the shares of each unit's changes that lie at each frequency."""
    grid = regressions.grid
    # Changes that span the gaps still add up to the levels, so white noise stays white noise.
    changes = grid.changes(regressions.own_part(levels))[1:]
    if regressions.n_trends == 2:
        spans = (grid.previous[1] * grid.present)[1:]
        changes -= spans * changes.sum(axis=0) / spans.sum(axis=0).clip(1)
    # Sine waves are the principal components of any first-order moving average.
    power = fft.dst(changes, type=1, axis=0) ** 2
    total = power.sum(axis=0)
    shares = power * grid.layout.counts / np.where(total > 1e-12 * np.median(total), total, np.inf)
    return shares.mean(axis=(1, 2))


def _misfit_to(regressions: Regressions, levels: Array) -> Callable[[NullDraws], float]:
    """Make Whittle's deviance of the data's changes from a model's draws, up to a constant."""
    wanted = _spectrum(regressions, levels)
    n_changes = regressions.grid.layout.n_rows - regressions.grid.n_units

    def misfit(model: NullDraws) -> float:
        expected = _spectrum(regressions, _pilot(model))
        return float(n_changes * (np.log(np.mean(wanted / expected)) + np.log(expected).mean()))

    return misfit


def _least(misfit: Callable[[float], float], most: float) -> tuple[float, float]:
    """Find the best parameter from zero to `most`, and its misfit."""
    found = optimize.minimize_scalar(misfit, bounds=(0, most), options={"xatol": 0.01})
    return float(found.x), float(found.fun)


def _with_momentum(null: NullDraws, noisy: NullDraws, levels: Array) -> NullDraws | None:
    """
    Give the changes their momentum, if they clearly have more than either null gives them.

    A fit bends a smooth series more than a random walk, which no lags in the test undo.
    """
    regressions = null.regressions
    # What the test's own lags leave is what distorts it, so the draws get one more.
    order = max(min(regressions.lags + 1, _MOST_LAGS, regressions.grid.length // 4), 1)
    wanted = _slopes(regressions, levels, order, True)
    # After a fit the tuning magnifies noise, so momentum is judged before it.
    excess = min(_shortfall(model, wanted, True).sum() for model in (null, noisy))
    if excess * len(levels[0]) ** 0.5 <= _SIGNIFICANT:
        return None
    # The lagged level adds most of that noise, and too much momentum would reject.
    return _autoregressive(null, levels, order, with_level=null.projection is None)


def _shared_dynamics(null: NullDraws, levels: Array) -> NullDraws:
    """
    Give all units the pooled dynamics of the changes.

    Changes that undo each other would pass for the pull of the lagged level. A random walk plus
    white noise has a long echo in its changes, which a few lags cannot give. So that model is
    taken, unless the lags fit clearly better. If a stationary AR(1) fits clearly better than both,
    it explains the echo, and the draws stay plain random walks.
    """
    misfit = _misfit_to(null.regressions, levels)
    undone, of_noise = _least(lambda share: misfit(replace(null, undone=share)), _MOST_UNDONE)
    noisy = replace(null, undone=undone)
    if with_momentum := _with_momentum(null, noisy, levels):
        return with_momentum
    of_stationary = _least(lambda root: misfit(replace(null, root=root)), 1.0)[1]
    if undone > _MOST_IN_NULL:  # so much noise counts as stationary
        of_stationary = min(of_stationary, of_noise)
        of_noise = misfit(replace(null, undone=_MOST_IN_NULL))
    order = min(_LAGS_OF_NOISE, null.regressions.grid.length // 4)
    with_lags = _autoregressive(null, levels, order, False)
    of_lags = misfit(with_lags) + _CLEARLY
    if of_stationary + _CLEARLY < min(of_noise, of_lags):
        return null
    return with_lags if of_lags < of_noise else noisy


def _excess_noise(null: NullDraws, levels: Array) -> Array:
    """Estimate how much more of each shock a unit undoes than the null does, as draws by units."""
    regressions = null.regressions
    changes, known = regressions.changes(regressions.grid.spread(levels)), regressions.rows(0)
    if regressions.averages:
        # A unit's moving average may filter the factor too, so the lagged mean change counts.
        mean = np.diff(regressions.mean_path, axis=0)
        lagged = np.concatenate([np.zeros_like(mean[:1]), mean[:-1]])
        changes = project_out(changes, orthonormal(np.hstack([mean, lagged]) * known))
    # This is a Gauss-Newton step on the sum of squared shocks.
    shocks = null.shocks_behind(changes) * known
    echoes = null.shocks_behind(shocks)[:-1] * known[1:]
    return -unit_dot(shocks[1:], echoes) / (unit_dot(echoes, echoes) + 1e-300)


def _with_unequal_noise(null: NullDraws, levels: Array) -> NullDraws:
    """
    Give each unit its own moving average, if theirs seem to differ.

    The units with most noise lower the mean t-ratio by more than those with least raise it. The
    estimates are not shrunk, since a null with only the data's spread rejects too often.
    """
    excess, n_units = _excess_noise(null, levels)[0], null.usable.sum()
    alike = _excess_noise(null, _pilot(null))[:, null.usable]
    spread = excess[null.usable].var() / (alike.var() + 1e-300)
    if special.chdtrc(n_units - 1, n_units * spread) > _LEVEL_OF_UNEQUAL:
        return null
    own = null.undone + excess - alike.mean()
    return replace(null, undone=own.clip(-_MOST_UNDONE, _MOST_UNDONE))


def with_own_dynamics(null: NullDraws, levels: Array) -> NullDraws:
    """Give the draws' changes the dynamics that the data's units share, and their differences."""
    return _with_unequal_noise(_shared_dynamics(null, levels), levels)
