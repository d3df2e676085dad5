"""How far the exponent's estimate lies from the truth, and how often its interval covers it."""

from functools import partial

import numpy as np
import pandas as pd

import panelcd
from panelcd import simulation
from tests.scorecard.answers import attempt

SIZES = ((30, 30), (200, 50), (100, 200))
EXPONENTS = (0.5, 0.7, 0.85, 1.0)


def factor_table(n, t, alpha, rng):
    """Let one factor move N^alpha units; at one half, none."""
    loadings = np.zeros(n)
    loaded = round(n**alpha) if alpha > 0.5 else 0
    loadings[:loaded] = rng.uniform(1.0, 1.5, loaded)
    return np.outer(rng.standard_normal(t), loadings) + rng.standard_normal((t, n))


def analyse(alpha, table, rng):
    found = attempt(panelcd.from_residuals(table).exponent, reps=199, rng=rng)
    if found is None:
        return {"mean estimate": np.nan, "coverage": np.nan, "refused": True}
    return {
        "mean estimate": found.alpha,
        "coverage": found.conf_int[0] <= alpha <= found.conf_int[1],
        "refused": False,
    }


def exponent_table(draws, n_jobs=None):
    rows = []
    for n, t in SIZES:
        for alpha in EXPONENTS:
            design, estimate = partial(factor_table, n, t, alpha), partial(analyse, alpha)
            found = simulation.simulate(design, estimate, draws, rng=0, n_jobs=n_jobs)
            rows.append({"N": n, "T": t, "true exponent": alpha, **found.mean().round(3)})
    return pd.DataFrame(rows)
