"""The papers' tests in the forms that are meant for real panels."""

from functools import partial
from itertools import product

import numpy as np
import pandas as pd

import panelcd
from panelcd import simulation
from tests.scorecard.designs import Design, random_design
from tests.scorecard.real_nulls import REAL_NULLS
from tests.scorecard.workflow import REPS

# No earlier study used these.
SPACINGS_SEEDS = range(90_060, 90_120)


def verdict(name, result):
    rejected = result.pvalue <= 0.05
    return {name: rejected, f"{name}, unwarned": rejected and not result.concerns}


def spacings_null(design, rng):
    result = design(rng).spacings_test(null="simulated", reps=REPS, rng=rng)
    return {**verdict("size", result), "verdicts": not result.concerns}


def robust_lm(design, rng):
    residuals = design(rng)
    return {
        "Breusch-Pagan bootstrap": residuals.bootstrap_lm(REPS, rng=rng).pvalue <= 0.05,
        **verdict("robust", residuals.lm_test("heteroskedastic")),
        **verdict(
            "robust bootstrap", residuals.bootstrap_lm(REPS, rng=rng, statistic="heteroskedastic")
        ),
    }


def serial(design, rng):
    residuals = design(rng)
    return {
        **verdict("clustered", residuals.serial_test()),
        **verdict("DKA", residuals.serial_test(cov_type="dka")),
    }


def rare_events(n, t, shares, persistence, correlation, rng):
    """Cut persistent normal series at quantiles. The first two units may be correlated."""
    shocks = rng.standard_normal((n, t + 50))
    shocks[1] = correlation * shocks[0] + (1 - correlation**2) ** 0.5 * shocks[1]
    series = simulation.parts.arma(shocks, persistence)[:, 50:] * (1 - persistence**2) ** 0.5
    cuts = np.quantile(np.random.default_rng(0).standard_normal(100_000), np.cumsum(shares))
    unit, period = np.divmod(np.arange(n * t), t)
    data = pd.DataFrame({"state": np.digitize(series.ravel(), cuts), "i": unit, "t": period})
    figures = {}
    for name, options in (("default", {}), ("asymptotic", {"pvalue": "asymptotic"})):
        pairs = panelcd.categorical_pairs(data, "state", "i", "t", **options)
        figures[f"{name}, first pair"] = pairs["pvalue"][0] <= 0.05
        figures[f"{name}, a false pair"] = (pairs["pvalue_adjusted"][1:] <= 0.05).any()
    return figures


def _design(n, t, fit, options):
    return Design(n, t, fit, tuple(options.items()))


VARIANCES = {
    "constant variance": {},
    "the s.d. triples": {"volatility": 3},
    "a crisis, and gaps": {"crisis": 4, "missing": 0.1},
    "power: cancelling loadings": {"loadings": (-0.6, 0.6)},
}
SERIAL_ERRORS = {
    "independent": {},
    "a common factor": {"loadings": (0.5, 1.5)},
    "a weak factor, and gaps": {"loadings": (0.2, 0.6), "missing": 0.1},
    "power: AR(1) of 0.3": {"ar": 0.3},
    "power: that and a factor": {"ar": 0.3, "loadings": (0.5, 1.5)},
}
STUDIES = {
    "spacings": {
        **{
            (design.fit, design.features, design.n, design.t): partial(spacings_null, design)
            for design in map(random_design, SPACINGS_SEEDS)
        },
        **{("real", name, "", ""): partial(spacings_null, one) for name, one in REAL_NULLS.items()},
    },
    "robust_lm": {
        (fit, name, n, t): partial(robust_lm, _design(n, t, fit, options))
        for (n, t, fit), (name, options) in product(
            (
                (10, 100, "heterogeneous"),
                (50, 25, "heterogeneous"),
                (40, 30, "twoways"),
                (100, 20, "within"),
                (150, 10, "within"),
            ),
            VARIANCES.items(),
        )
    },
    "serial": {
        ("within", name, n, t): partial(serial, _design(n, t, "within", options))
        for (n, t), (name, options) in product(
            ((30, 40), (50, 20), (200, 8)), SERIAL_ERRORS.items()
        )
    },
    "rare_events": {
        (f"{share:.0%} events", f"persistence {ar}, correlation {r}", n, t): partial(
            rare_events, n, t, [share], ar, r
        )
        for n, t, share, ar, r in (
            (15, 69, 0.1, 0.0, 0.0),
            (15, 69, 0.1, 0.7, 0.0),
            (15, 69, 0.1, 0.5, 0.8),
            (12, 40, 0.2, 0.5, 0.0),
            (12, 150, 0.2, 0.8, 0.0),
        )
    },
}
DRAWS = {"spacings": 200, "robust_lm": 400, "serial": 1000, "rare_events": 200}
