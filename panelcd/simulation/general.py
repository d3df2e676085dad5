"""One design whose features can be switched on one at a time."""

from __future__ import annotations

import numpy as np
import pandas as pd

from panelcd._typing import Seed
from panelcd.errors import check_between
from panelcd.simulation.parts import BURN_IN, arma, long_table, shocks, spatial_lag, start


def error_panel(
    n_entities: int,
    n_periods: int,
    *,
    errors: str = "normal",
    ar: float = 0.0,
    ma: float = 0.0,
    volatility: float = 1.0,
    lagged: float = 0.0,
    missing: float = 0.0,
    time_effects: bool = False,
    shared_factor: bool = False,
    loadings: tuple[float, float] = (0.0, 0.0),
    spatial: float = 0.0,
    rng: Seed = None,
) -> pd.DataFrame:
    """
    Draw ``y = a_i + x + u``, with an AR(1) regressor and unit variances from 0.5 to 1.5.

    This is the design behind the manual's scorecard. The errors are independent across
    units unless `loadings` or `spatial` is given.

    Parameters
    ----------
    n_entities, n_periods : int
        The size of the panel.
    errors : {"normal", "chi2_1", "chi2_2", "t5"}
        The innovations, standardised.
    ar, ma : float
        The errors' ARMA(1,1) coefficients.
    volatility : float
        The factor by which their standard deviation changes halfway.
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
    rng : int or numpy.random.Generator, optional
        The source of randomness.

    Returns
    -------
    pandas.DataFrame
        With the columns ``entity``, ``time``, ``y`` and ``x``.
    """
    generator = start(n_entities, n_periods, rng)
    if missing:
        check_between("missing", missing, 0, 0.5)
    length = BURN_IN + n_periods
    shape, by_unit = (n_entities, length), (n_entities, 1)
    innovations = spatial_lag(shocks(errors, generator, shape), spatial)
    innovations += generator.uniform(*loadings, by_unit) * generator.standard_normal(length)
    innovations *= np.sqrt(generator.uniform(0.5, 1.5, by_unit))
    innovations[:, BURN_IN + n_periods // 2 :] *= volatility
    u = arma(innovations, ar, ma)
    x = arma(generator.standard_normal(shape), 0.6)
    if time_effects:
        effect = generator.standard_normal(length)
        x, u = x + 0.5 * effect, u + effect
    if shared_factor:
        factor = arma(generator.standard_normal(length), 0.5)
        x = x + generator.normal(0.5, 0.5, by_unit) * factor
        u = u + generator.normal(1.0, 0.5, by_unit) * factor
    y = arma(generator.normal(1, 1, by_unit) + x + u, lagged)
    first = 0 if lagged else 1
    kept = slice(BURN_IN - 1 + first, None)
    table = long_table(first, y=y[:, kept], x=x[:, kept])
    if not missing:
        return table
    entry = generator.integers(0, round(missing * n_periods) + 1, n_entities)
    entered = table["time"].to_numpy() - first >= entry[table["entity"].to_numpy() - 1]
    present = generator.random(len(table)) < (1 - missing) / (1 - missing / 2)
    return table[entered & present].reset_index(drop=True)
