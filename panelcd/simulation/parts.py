"""Building blocks of the designs. Arrays are units by periods."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import linalg, signal

from panelcd._typing import Array, Seed
from panelcd.arguments import check_between, check_choice, check_integer, check_rng

BURN_IN = 50


def start(n_entities: int, n_periods: int, rng: Seed) -> np.random.Generator:
    """Check a design's size, and return its generator."""
    check_integer("n_entities", n_entities, 2)
    check_integer("n_periods", n_periods, 2)
    return check_rng(rng)


def shocks(errors: str, generator: np.random.Generator, shape: tuple[int, ...]) -> Array:
    """Draw independent values with mean zero and variance one."""
    check_choice("errors", errors, ("normal", "t5", "t3", "chi2_1", "chi2_2"))
    if df := {"t5": 5, "t3": 3}.get(errors):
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
