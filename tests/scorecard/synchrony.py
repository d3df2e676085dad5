"""The size and power of the test of synchronised categories."""

from functools import partial

import numpy as np

from panelcd import synchrony_test
from panelcd.simulation.parts import arma, long_table
from tests.scorecard.answers import REPS, answer, attempt, rejects

# The test was tried out on seeds below 1,000.
SEEDS = range(92_000, 92_040)
SHARES = ((0.5,), (0.15,), (0.05,), (0.3, 0.6), (0.1, 0.2), (0.2, 0.4, 0.6, 0.8))
KINDS = ("stationary", "a cycle", "own trends", "gaps", "one start", "random walks")
CORRELATION = 0.15


def categories(n, t, shares, ar, kind, correlation, rng):
    """Cut latent series at their quantiles."""
    shocks = (1 - correlation) ** 0.5 * rng.standard_normal((n, t + 50))
    shocks += correlation**0.5 * rng.standard_normal(t + 50)
    if kind in ("one start", "random walks"):
        shocks[:, :50] = 0
    latent = arma(shocks, 1.0 if kind == "random walks" else ar, 0.8 * (kind == "a cycle"))[:, 50:]
    latent /= latent.std()
    if kind == "own trends":
        latent += rng.standard_normal((n, 1)) * np.linspace(-1, 1, t)
    data = long_table(y=np.digitize(latent, np.quantile(latent, shares)))
    if kind != "gaps":
        return data
    entry = np.repeat(rng.integers(0, t // 3, n), t)
    return data[(data["time"] > entry) & (rng.random(n * t) > 0.1)]


def draw(design, rng):
    null, linked = (
        attempt(
            synchrony_test, categories(*design, r, rng), "y", "entity", "time", reps=REPS, rng=rng
        )
        for r in (0, CORRELATION)
    )
    return {**answer(null), "power": rejects(linked)}


def cells(seeds):
    found = {}
    for seed in seeds:
        rng = np.random.default_rng(seed)
        n, t = (
            np.rint(np.exp(rng.uniform(np.log([5, 12]), np.log([150, 150])))).astype(int).tolist()
        )
        shares, ar = SHARES[rng.integers(len(SHARES))], float(rng.choice([0, 0.5, 0.8, 0.95]))
        kind = KINDS[seed % len(KINDS)]
        key = (kind, f"cuts at {' and '.join(map(str, shares))}, AR {ar}", n, t)
        found[key] = partial(draw, (n, t, shares, ar, kind))
    return found


STUDIES = {"synchrony": cells(SEEDS)}
DRAWS = {"synchrony": 300}
