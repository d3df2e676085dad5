"""Building blocks of the designs. Arrays are units by periods."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import linalg, signal

from panelcd._typing import Array, Seed
from panelcd.arguments import check_between, check_choice, check_integer, check_rng

BURN_IN = 50
_SURVEY_EVERY = 5


def start(n_entities: int, n_periods: int, rng: Seed) -> np.random.Generator:
    """Check a design's size, and return its generator."""
    check_integer("n_entities", n_entities, 2)
    check_integer("n_periods", n_periods, 2)
    return check_rng(rng)


def shocks(errors: str, generator: np.random.Generator, shape: tuple[int, ...]) -> Array:
    """Draw independent values with mean zero and variance one."""
    check_choice("errors", errors, ("normal", "t5", "t3", "chi2_1", "chi2_2"))
    df = {"t5": 5, "t3": 3}.get(errors)
    if df:
        return generator.standard_t(df, shape) * ((df - 2) / df) ** 0.5
    if errors == "chi2_2":
        return generator.standard_exponential(shape) - 1
    normal = generator.standard_normal(shape)
    return normal if errors == "normal" else (normal**2 - 1) / 2**0.5


def arma(innovations: Array, ar: float = 0.0, ma: float = 0.0) -> Array:
    """Filter innovations into an ARMA(1,1), starting from zero."""
    return signal.lfilter([1.0, ma], [1.0, -ar], innovations) if ar or ma else innovations


def spatial_lag(errors: Array, strength: float) -> Array:
    """Solve u_i = strength (u_{i-1} + u_{i+1})/2 + e_i, for units on a line."""
    if check_between("spatial", strength, -1, 1) == 0:
        return errors
    bands = np.repeat([[-strength / 2], [1.0], [-strength / 2]], len(errors), axis=1)
    return linalg.solve_banded((1, 1), bands, errors)


def long_table(first_period: int = 1, **variables: Array) -> pd.DataFrame:
    """Stack arrays into a long table with the columns entity and time."""
    n_entities, n_periods = next(iter(variables.values())).shape
    labels = {
        "entity": np.repeat(np.arange(1, n_entities + 1), n_periods),
        "time": np.tile(np.arange(first_period, first_period + n_periods), n_entities),
    }
    return pd.DataFrame({**labels, **{name: array.ravel() for name, array in variables.items()}})


def _standardised(u: Array) -> Array:
    return u / u.std(axis=1, keepdims=True)


def _mostly_zero(u: Array, generator: np.random.Generator) -> Array:
    return (generator.random(u.shape) < 0.2) * np.exp(np.minimum(_standardised(u), 4.0))


def _counts(u: Array, generator: np.random.Generator) -> Array:
    levels = generator.normal(0, 1, (len(u), 1))
    return 1.0 * generator.poisson(np.exp(levels + np.minimum(_standardised(u), 4.0) / 2))


def _between_surveys(u: Array, share: Array | float) -> Array:
    """Go some share of the way from each period's last survey to its next."""
    periods = np.arange(u.shape[1])
    last = periods - (periods - BURN_IN) % _SURVEY_EVERY
    before, after = (u[:, np.clip(last + k, 0, periods[-1])] for k in (0, _SURVEY_EVERY))
    return before + share * (after - before)


def _interpolated(u: Array, generator: np.random.Generator) -> Array:
    return _between_surveys(u, (np.arange(u.shape[1]) - BURN_IN) % _SURVEY_EVERY / _SURVEY_EVERY)


RESPONSES: dict[str, Callable[[Array, np.random.Generator], Array]] = {
    "zeros": _mostly_zero,
    "censored": lambda u, _: np.maximum(_standardised(u) - 0.5, 0.0),
    "rare": lambda u, _: 1.0 * (_standardised(u) > 1.3),
    "counts": _counts,
    "steps": lambda u, generator: np.cumsum((generator.random(u.shape) < 0.15) * u, axis=1),
    "carried": lambda u, _: _between_surveys(u, 0.0),
    "interpolated": _interpolated,
}
