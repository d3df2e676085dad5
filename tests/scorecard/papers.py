"""The papers' tests in the forms that are meant for real panels."""

from functools import partial
from itertools import product

import numpy as np
import pandas as pd

import panelcd
from panelcd import simulation
from tests.scorecard.answers import REPS, answer, attempt, published
from tests.scorecard.designs import Design, random_design
from tests.scorecard.real_nulls import REAL_NULLS

# No earlier study used these.
SPACINGS_SEEDS = range(90_090, 90_120)


def spacings_null(design, rng):
    return answer(attempt(design(rng).spacings_test, null="simulated", reps=REPS, rng=rng))


def robust_lm(design, rng):
    residuals = design(rng)
    return {
        "Breusch-Pagan bootstrap": residuals.bootstrap_lm(REPS, rng=rng).pvalue <= 0.05,
        **published("robust", residuals.lm_test("heteroskedastic")),
        **published(
            "robust bootstrap", residuals.bootstrap_lm(REPS, rng=rng, statistic="heteroskedastic")
        ),
    }


def serial(design, rng):
    residuals = design(rng)
    return {
        **published("clustered", residuals.serial_test()),
        **published("DKA", residuals.serial_test(cov_type="dka")),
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
        pairs = attempt(panelcd.categorical_pairs, data, "state", "i", "t", **options)
        if pairs is None:
            pairs = pd.DataFrame(np.nan, [0, 1], ["pvalue", "pvalue_adjusted"])
        given = pairs.dropna(subset="pvalue")
        others = given.drop(index=0, errors="ignore")
        figures[f"{name}, refused"] = 1 - len(given) / len(pairs)
        figures[f"{name}, first pair"] = (given["pvalue"] <= 0.05).get(0, np.nan)
        is_false = others["pvalue_adjusted"] <= 0.05
        figures[f"{name}, a false pair"] = is_false.any() if len(others) else np.nan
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
        (fit, name, n, t): partial(serial, _design(n, t, fit, options))
        for (n, t, fit), (name, options) in product(
            ((30, 40, "within"), (200, 8, "within"), (50, 20, "heterogeneous")),
            SERIAL_ERRORS.items(),
        )
    },
    "rare_events": {
        (
            " and ".join(map("{:.0%}".format, shares)) + " events",
            f"persistence {ar}, correlation {r}",
            n,
            t,
        ): partial(rare_events, n, t, shares, ar, r)
        for n, t, shares, ar, r in (
            (10, 69, [0.1], 0.0, 0.0),
            (10, 69, [0.1], 0.7, 0.0),
            (10, 69, [0.1], 0.5, 0.8),
            (12, 40, [0.2], 0.5, 0.0),
            (12, 150, [0.2], 0.8, 0.0),
            (10, 60, [0.08, 0.08], 0.5, 0.0),
            (10, 150, [0.3, 0.3], 0.5, 0.0),
        )
    },
}
DRAWS = {"spacings": 50, "robust_lm": 400, "serial": 400, "rare_events": 50}
