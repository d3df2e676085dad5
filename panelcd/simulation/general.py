"""One design whose features can be switched on one at a time."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import signal

from panelcd._typing import Array, Seed
from panelcd.arguments import check_between, check_choice, check_integer, naming_our_keywords
from panelcd.errors import PanelDataError
from panelcd.simulation.parts import (
    BURN_IN,
    RESPONSES,
    arma,
    long_table,
    shocks,
    spatial_lag,
    start,
)

_LINK = 0.9
_OUTLIER_SIZE = 6.0
_GARCH_NEWS, _GARCH_MEMORY = 0.2, 0.75


def _link_pairs(innovations: Array, n_pairs: int) -> None:
    if 2 * check_integer("linked_pairs", n_pairs, 0) > len(innovations):
        raise PanelDataError(f"linked_pairs={n_pairs} needs at least {2 * n_pairs} units.")
    first, second = innovations[0 : 2 * n_pairs : 2], innovations[1 : 2 * n_pairs : 2]
    second[:] = _LINK * first + (1 - _LINK**2) ** 0.5 * second


def _garch(innovations: Array) -> Array:
    result, variance = np.empty_like(innovations), np.ones(len(innovations))
    for period, column in enumerate(innovations.T):
        result[:, period] = column * np.sqrt(variance)
        variance = _GARCH_NEWS * result[:, period] ** 2 + _GARCH_MEMORY * variance
        variance += 1 - _GARCH_NEWS - _GARCH_MEMORY
    return result


def _volatility_path(n_periods: int, halfway: float, crisis: float, drift: float) -> Array:
    for name, factor in (("crisis", crisis), ("drift", drift)):
        check_between(name, factor, 0, np.inf)
    path = drift ** np.linspace(0, 1, n_periods)
    path[n_periods // 2 :] *= halfway
    path[n_periods // 3] *= crisis
    return np.concatenate([np.ones(BURN_IN), path])


def _own_persistence(
    errors: Array, bounds: tuple[float, float], generator: np.random.Generator
) -> Array:
    coefficients = np.minimum(generator.uniform(*bounds, len(errors)), 1.0)
    result = errors.T.copy()
    for period in range(1, len(result)):
        result[period] += coefficients * result[period - 1]
    return result.T


def _with_gaps(table: pd.DataFrame, missing: float, n_periods: int, rng: Seed) -> pd.DataFrame:
    generator, unit = np.random.default_rng(rng), table["entity"].to_numpy() - 1
    entry = generator.integers(0, round(missing * n_periods) + 1, unit[-1] + 1)
    entered = (table["time"] - table["time"].min()).to_numpy() >= entry[unit]
    present = generator.random(len(table)) < (1 - missing) / (1 - missing / 2)
    return table[entered & present].reset_index(drop=True)


@naming_our_keywords
def error_panel(
    n_entities: int,
    n_periods: int,
    *,
    errors: str = "normal",
    ar: float | tuple[float, float] = 0.0,
    ma: float = 0.0,
    seasonal: float = 0.0,
    season: int = 4,
    overlap: int = 1,
    volatility: float = 1.0,
    crisis: float = 1.0,
    drift: float = 1.0,
    garch: bool = False,
    scales: float = 0.0,
    outliers: float = 0.0,
    trending: bool = False,
    lagged: float = 0.0,
    missing: float = 0.0,
    time_effects: bool = False,
    shared_factor: bool = False,
    loadings: tuple[float, float] = (0.0, 0.0),
    spatial: float = 0.0,
    linked_pairs: int = 0,
    response: str = "smooth",
    rng: Seed = None,
) -> pd.DataFrame:
    """
    Draw ``y = a_i + x + u``, with an AR(1) regressor and unit variances from 0.5 to 1.5.

    This is the design behind the manual's scorecard. The errors are independent across
    units unless `loadings`, `spatial` or `linked_pairs` is given.

    Parameters
    ----------
    n_entities, n_periods : int
        The size of the panel.
    errors : {"normal", "chi2_1", "chi2_2", "t5", "t3"}
        The innovations, standardised.
    ar : float or tuple of float
        The errors' autoregressive coefficient, or the range from which each unit draws its
        own. Draws above one become unit roots.
    ma : float
        Their moving-average coefficient.
    seasonal, season : float and int
        A further autoregressive coefficient, and its lag.
    overlap : int
        Each error sums this many consecutive innovations, as overlapping returns do.
    volatility : float
        The factor by which the innovations' standard deviation changes halfway.
    crisis : float
        The factor by which it is higher in one period, a third of the way through.
    drift : float
        The factor by which it changes smoothly from the first period to the last.
    garch : bool
        Whether each unit has its own GARCH(1,1), with coefficients 0.2 and 0.75.
    scales : float
        The standard deviation of the logarithm of a further scale for each unit's errors.
    outliers : float
        The share of errors that get an extra normal shock of six times the unit's scale.
    trending : bool
        Whether ``x`` is a random walk plus a drifting one that all units share.
    lagged : float
        The coefficient of ``lag(y)``. If it is not zero the table also has a period 0.
    missing : float
        The expected share of rows left out, below 0.5: half by late entry, half at random.
    time_effects : bool
        Whether to add a shock that moves ``y`` and ``x`` of all units equally.
    shared_factor : bool
        Whether to add a factor with varied loadings to both ``y`` and ``x``, as CCE allows.
    loadings : tuple of float
        The range of the uniform loadings on a factor in the innovations.
    spatial : float
        The innovations' first-order spatial coefficient.
    linked_pairs : int
        How many pairs of units have innovations that are correlated at 0.9.
    response : str
        Other than ``"smooth"``, ``y`` is made from the errors alone. It is ``"zeros"`` in 80% of
        the rows, ``"censored"`` at zero, a ``"rare"`` event, Poisson ``"counts"``, a level that
        takes ``"steps"`` in 15% of the periods, or is ``"carried"`` forward from or
        ``"interpolated"`` between every fifth period.
    rng : int or numpy.random.Generator, optional
        The source of randomness.

    Returns
    -------
    pandas.DataFrame
        With the columns ``entity``, ``time``, ``y`` and ``x``.
    """
    generator = start(n_entities, n_periods, rng)
    for name, share in (("missing", missing), ("outliers", outliers)):
        if share:
            check_between(name, share, 0, 0.5)
    check_choice("response", response, ("smooth", *RESPONSES))
    length = BURN_IN + n_periods
    shape, by_unit = (n_entities, length), (n_entities, 1)
    innovations = spatial_lag(shocks(errors, generator, shape), spatial)
    innovations += generator.uniform(*loadings, by_unit) * generator.standard_normal(length)
    _link_pairs(innovations, linked_pairs)
    if garch:
        innovations = _garch(innovations)
    innovations *= np.sqrt(generator.uniform(0.5, 1.5, by_unit))
    innovations *= _volatility_path(n_periods, volatility, crisis, drift)
    if seasonal or overlap != 1:
        by_season = [1.0, *[0.0] * (check_integer("season", season, 2) - 1), -seasonal]
        window = np.ones(check_integer("overlap", overlap, 1))
        innovations = signal.lfilter(window, by_season, innovations)
    if isinstance(ar, tuple | list):
        u = _own_persistence(arma(innovations, 0.0, ma), ar, generator)
    else:
        u = arma(innovations, ar, ma)
    if outliers:
        struck = generator.random(shape) < outliers
        u = u + _OUTLIER_SIZE * struck * generator.standard_normal(shape)
    if scales:
        u = u * generator.lognormal(0, check_between("scales", scales, 0, np.inf), by_unit)
    own_errors = u
    x = arma(generator.standard_normal(shape), 1.0 if trending else 0.6)
    if trending:
        x = x + generator.uniform(0.5, 1.5, by_unit) * generator.normal(0.3, 1, length).cumsum()
    if time_effects:
        effect = generator.standard_normal(length)
        x, u = x + 0.5 * effect, u + effect
    if shared_factor:
        factor = arma(generator.standard_normal(length), 0.5)
        x = x + generator.normal(0.5, 0.5, by_unit) * factor
        u = u + generator.normal(1.0, 0.5, by_unit) * factor
    y = arma(generator.normal(1, 1, by_unit) + x + u, lagged)
    if response != "smooth":
        y = RESPONSES[response](own_errors, generator)
    first = 0 if lagged else 1
    kept = slice(BURN_IN - 1 + first, None)
    table = long_table(first, y=y[:, kept], x=x[:, kept])
    return _with_gaps(table, missing, n_periods, generator) if missing else table
