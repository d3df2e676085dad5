"""The Monte Carlo designs of the five source papers."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import linalg, special

from panelcd._typing import Array, Seed
from panelcd.arguments import check_between, check_choice, check_integer, naming_our_keywords
from panelcd.errors import PanelDataError
from panelcd.simulation.parts import BURN_IN, arma, long_table, shocks, spatial_lag, start

# Ng's Table 1: the share of units with a loading, whether the loadings are random,
# and the first row of the Toeplitz matrix that mixes the idiosyncratic errors.
_NG_DESIGNS: dict[int, tuple[float, bool, list[float]]] = {
    1: (0.0, False, [1.0]),
    2: (1.0, True, [0.2**0.5]),
    3: (1.0, True, [1.0]),
    4: (0.0, False, [1.0, 0.8]),
    5: (0.0, False, [1.0, -0.5, 0.3]),
    6: (0.4, False, [1.0]),
    7: (0.8, False, [1.0]),
    8: (0.4, True, [1.0]),
    9: (0.8, True, [1.0]),
    10: (0.8, True, [0.2**0.5]),
}


@naming_our_keywords
def pesaran_2004(
    n_entities: int,
    n_periods: int,
    *,
    dynamics: str = "heterogeneous",
    errors: str = "normal",
    loadings: tuple[float, float] = (0.0, 0.0),
    spatial: float = 0.0,
    rng: Seed = None,
) -> pd.DataFrame:
    """
    Draw the dynamic panel of Pesaran (2004), to be fitted with ``y ~ lag(y)``.

    Parameters
    ----------
    n_entities, n_periods : int
        The size of the sample after the lag: the table also has a period 0.
    dynamics : {"heterogeneous", "single_break", "multiple_breaks", "unit_root"}
        The designs of his Tables 1, 3, 4 and 5.
    errors : {"normal", "chi2_1", "chi2_2", "t5"}
        The idiosyncratic errors, standardised.
    loadings : tuple of float
        The range of the uniform factor loadings; he uses (0.1, 0.3) for power.
    spatial : float
        The first-order spatial coefficient; he uses 0.1 and -0.1.
    rng : int or numpy.random.Generator, optional
        The source of randomness. The units' parameters are drawn anew in each call.

    Returns
    -------
    pandas.DataFrame
        With the columns ``entity``, ``time`` and ``y``.
    """
    generator = start(n_entities, n_periods, rng)
    check_choice(
        "dynamics", dynamics, ("heterogeneous", "single_break", "multiple_breaks", "unit_root")
    )
    time = np.arange(-BURN_IN, n_periods + 1)
    shape = (n_entities, len(time))
    slope: Array = generator.uniform(size=(n_entities, 1))
    sigma: Array = np.ones(1)
    if dynamics == "single_break":
        early = time <= n_periods / 2
        slope, sigma = np.where(early, 0.6, 0.8), np.where(early, 1.5**0.5, 1.0)
    elif dynamics != "heterogeneous":
        sigma = np.sqrt(generator.standard_exponential(shape))
        varying = np.where(time > 0, generator.uniform(size=shape), 0.5)
        slope = np.ones(1) if dynamics == "unit_root" else varying
    common = np.outer(
        generator.uniform(*loadings, n_entities), generator.standard_normal(len(time))
    )
    y = spatial_lag(sigma * shocks(errors, generator, shape), spatial) + common
    slope = np.broadcast_to(slope, shape)
    for t in range(1, len(time)):
        y[:, t] += slope[:, t] * y[:, t - 1]
    return long_table(0, y=y[:, BURN_IN:] + generator.normal(1, 1, (n_entities, 1)))


@naming_our_keywords
def godfrey_yamagata_2010(
    n_entities: int,
    n_periods: int,
    *,
    volatility: str = "constant",
    errors: str = "normal",
    rho: float = 0.0,
    regressors: str = "lognormal",
    rng: Seed = None,
) -> pd.DataFrame:
    """
    Draw the panel of Godfrey and Yamagata (2010), to be fitted with ``y ~ x1 + x2``.

    Parameters
    ----------
    n_entities, n_periods : int
        The size of the panel.
    volatility : {"constant", "break", "trend", "conditional"}
        Their schemes VAR1 to VAR4.
    errors : {"normal", "chi2_2", "t5", "chi2_1"}
        The shocks, standardised.
    rho : float
        The loading on the common shock; they use 0.2 for power.
    regressors : {"lognormal", "autoregressive"}
        A 25 by 25 block of lognormal values, repeated to fill the panel, or AR(1) at 0.8.
    rng : int or numpy.random.Generator, optional
        The source of randomness. The regressors are drawn anew in each call.

    Returns
    -------
    pandas.DataFrame
        With the columns ``entity``, ``time``, ``y``, ``x1`` and ``x2``.
    """
    generator = start(n_entities, n_periods, rng)
    check_choice("volatility", volatility, ("constant", "break", "trend", "conditional"))
    check_choice("regressors", regressors, ("lognormal", "autoregressive"))
    check_between("rho", rho, -1, 1)
    shape, time = (n_entities, n_periods), np.arange(n_periods)
    if regressors == "lognormal":
        logs = generator.standard_normal((2, 25, 25))[:, np.arange(n_entities) % 25][..., time % 25]
        x = np.exp(logs)
    else:
        innovations = generator.standard_normal((2, n_entities, BURN_IN + n_periods)) / 0.6
        x = logs = arma(innovations, 0.8)[..., BURN_IN:]
    sigma = {
        "constant": 1.0,
        "break": np.where(time < n_periods // 2, 1.0, 1.2),
        "trend": np.linspace(1.0, 1.2, n_periods),
        # Their stated variance ratio of 22 fits the logarithm of the lognormal regressor.
        "conditional": np.exp(0.25 * logs[0]),
    }[volatility]
    mixed = (1 - rho**2) ** 0.5 * shocks(errors, generator, shape) + rho * shocks(
        errors, generator, (n_periods,)
    )
    return long_table(y=sigma * mixed, x1=x[0], x2=x[1])


@naming_our_keywords
def baltagi_kao_peng_2016(
    n_entities: int,
    n_periods: int,
    *,
    process: str = "iid",
    errors: str = "normal",
    dependence: str | None = None,
    rng: Seed = None,
) -> pd.DataFrame:
    """
    Draw the panel of Baltagi, Kao and Peng (2016), to be fitted with ``y ~ x``.

    Parameters
    ----------
    n_entities, n_periods : int
        The size of the panel.
    process : {"iid", "ma", "ar", "arma"}
        The errors over time, with an MA coefficient of 0.8 and an AR one of 0.6.
    errors : {"normal", "chi2_2", "chi2_1", "t5"}
        The innovations, standardised.
    dependence : {None, "factor", "spatial"}
        Loadings uniform on (0.1, 0.3), or a spatial coefficient of 0.4.
    rng : int or numpy.random.Generator, optional
        The source of randomness. The units' parameters are drawn anew in each call.

    Returns
    -------
    pandas.DataFrame
        With the columns ``entity``, ``time``, ``y`` and ``x``.
    """
    generator = start(n_entities, n_periods, rng)
    check_choice("process", process, ("iid", "ma", "ar", "arma"))
    check_choice("dependence", dependence, (None, "factor", "spatial"))
    shape, by_unit = (n_entities, BURN_IN + n_periods), (n_entities, 1)
    x_scale = generator.chisquare(6, by_unit) / 6 / 0.8
    x = arma(x_scale * generator.standard_normal(shape), 0.6)[:, BURN_IN:]
    innovations = np.sqrt(generator.standard_exponential(by_unit)) * shocks(
        errors, generator, shape
    )
    u = arma(innovations, 0.6 * ("ar" in process), 0.8 * ("ma" in process))[:, BURN_IN:]
    if dependence == "factor":
        u = u + generator.uniform(0.1, 0.3, by_unit) * generator.standard_normal(n_periods)
    elif dependence == "spatial":
        u = spatial_lag(u, 0.4)
    return long_table(
        y=generator.normal(1, 1, by_unit) + generator.normal(1, 0.2, by_unit) * x + u, x=x
    )


@naming_our_keywords
def ng_2006(
    n_entities: int, n_periods: int, *, design: int = 1, errors: str = "normal", rng: Seed = None
) -> pd.DataFrame:
    """
    Draw one of the ten designs of Ng (2006), to be tested with `from_residuals`.

    Parameters
    ----------
    n_entities, n_periods : int
        The size of the panel.
    design : int
        The row of her Table 1, from 1 to 10. Design 1 is the null.
    errors : {"normal", "arch", "chi2_1"}
        The idiosyncratic errors: ARCH(1) at 0.5, or a centred chi-squared with variance 2.
    rng : int or numpy.random.Generator, optional
        The source of randomness. The loadings are drawn anew in each call.

    Returns
    -------
    pandas.DataFrame
        With the columns ``entity``, ``time`` and ``y``.
    """
    generator = start(n_entities, n_periods, rng)
    if design not in _NG_DESIGNS:
        raise PanelDataError(f"design must be a whole number from 1 to 10, not {design!r}.")
    check_choice("errors", errors, ("normal", "arch", "chi2_1"))
    share, random_loadings, band = _NG_DESIGNS[design]
    if errors == "arch":
        e = generator.standard_normal((n_entities, BURN_IN + n_periods))
        for t in range(1, e.shape[1]):
            e[:, t] *= np.sqrt(0.5 + 0.5 * e[:, t - 1] ** 2)
        e = e[:, BURN_IN:]
    else:
        e = shocks(errors, generator, (n_entities, n_periods)) * (
            2**0.5 if errors == "chi2_1" else 1
        )
    e = (
        e * band[0]
        if len(band) == 1
        else linalg.toeplitz((band + [0.0] * n_entities)[:n_entities]) @ e
    )
    loadings = generator.standard_normal(n_entities) if random_loadings else np.ones(n_entities)
    loadings[round(share * n_entities) :] = 0.0
    return long_table(y=np.outer(loadings, generator.standard_normal(n_periods)) + e)


@naming_our_keywords
def pesaran_timmermann_2006(
    n_periods: int,
    *,
    n_categories: int = 2,
    persistence: float = 0.0,
    correlation: float = 0.0,
    rng: Seed = None,
) -> pd.DataFrame:
    """
    Draw the two categorical series of Pesaran and Timmermann (2006).

    Two Gaussian AR(1) series are cut into equally probable categories.

    Parameters
    ----------
    n_periods : int
        The length of the series.
    n_categories : int
        The number of categories of each.
    persistence : float
        The AR coefficient of both.
    correlation : float
        The correlation of their innovations; zero is the null.
    rng : int or numpy.random.Generator, optional
        The source of randomness.

    Returns
    -------
    pandas.DataFrame
        With the integer columns ``y`` and ``x``.
    """
    generator = start(2, n_periods, rng)
    check_integer("n_categories", n_categories, 2)
    check_between("persistence", persistence, -1, 1)
    check_between("correlation", correlation, -1, 1)
    innovations = generator.standard_normal((2, n_periods))
    innovations[1] = correlation * innovations[0] + (1 - correlation**2) ** 0.5 * innovations[1]
    innovations[:, 1:] *= (1 - persistence**2) ** 0.5  # unit variance from the first period on
    cuts = special.ndtri(np.arange(1, n_categories) / n_categories)
    y, x = np.searchsorted(cuts, arma(innovations, persistence))
    return pd.DataFrame({"y": y, "x": x})
