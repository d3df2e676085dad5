"""Remove each safeguard of the dependence test in turn, on the same data and the same draws."""

from dataclasses import dataclass
from functools import partial
from unittest import mock

import numpy as np

from panelcd.null_model import calibration, constants, draws, factor
from panelcd.null_model.prewhitening import Prewhitening
from panelcd.stats.dependence import parts
from tests.scorecard.answers import attempt
from tests.scorecard.designs import (
    ALL_AT_ONCE,
    DEPENDENCE,
    NULL_SEEDS,
    POWER_DESIGNS,
    Design,
    random_design,
)


@dataclass(frozen=True)
class Safeguard:
    """What to replace in order to remove it, and a design that needs it for size or power."""

    removal: tuple
    design: Design

    @property
    def is_for_power(self):
        return not {"loadings", "linked_pairs"}.isdisjoint(dict(self.design.options))


def _design(n, t, fit, **options):
    return Design(n, t, fit, tuple(options.items()))


CANCELLING = {**ALL_AT_ONCE, **DEPENDENCE["cancelling"]}
SAFEGUARDS = {
    "winsorising": Safeguard(
        (Prewhitening, "winsorise", lambda self, series: series),
        _design(40, 25, "within", errors="t3", linked_pairs=2),
    ),
    "a better factor after CCE": Safeguard(
        (draws, "with_better_factor", lambda grid, *_: grid),
        _design(20, 60, "cce", ar=1.0, scales=1),
    ),
    "that factor's weights from changes": Safeguard(
        (factor, "_roughness", lambda grid: grid.roughness),
        _design(100, 40, "cce", ar=1.0, ma=0.8),
    ),
    "that factor wherever units wander": Safeguard(
        (constants, "WANDERING", np.inf), _design(100, 40, "cce", ar=1.0, ma=0.8)
    ),
    "that factor only where it adds much": Safeguard(
        (constants, "WORTH_ADDING", 0.0), _design(50, 25, "cce", **DEPENDENCE["cancelling"])
    ),
    "the hidden first innovation": Safeguard(
        (constants, "FIRST_INNOVATION_HIDDEN", (2.0, 3.0)),
        _design(80, 40, "twoways", ar=1.0, ma=0.8, volatility=0.5),
    ),
    "less weight on jumps": Safeguard(
        (constants, "HALVING_JUMP", np.inf),
        _design(300, 12, "twoways", ar=(0.0, 0.9), crisis=8),
    ),
    "less weight on the filter's lags": Safeguard(
        (parts, "trust_by_lag", lambda prewhitening: np.sign(np.arange(prewhitening.grid.length))),
        _design(150, 25, "twoways", overlap=6, seasonal=0.5, volatility=0.5),
    ),
    "taking out additive outliers": Safeguard(
        (constants, "MOST_OUTLIERS", 0.0),
        _design(60, 40, "twoways", overlap=3, seasonal=0.5, crisis=4, outliers=0.02),
    ),
    "the draws' own volatility": Safeguard(
        (parts, "noise_followed", lambda prewhitening: 0.0),
        _design(33, 29, "within", crisis=4, drift=0.33, errors="chi2_1"),
    ),
    "smoothed volatility": Safeguard(
        (calibration, "_smoothed", calibration._shrunk),
        _design(50, 25, "heterogeneous", **CANCELLING),
    ),
    "a lone crisis": Safeguard(
        (constants, "STANDS_OUT", np.inf),
        _design(60, 100, "twoways", ar=0.5, overlap=3, crisis=5, garch=True, errors="t3"),
    ),
    "the innovations' shape": Safeguard(
        (constants, "SHAPE_GAINS", (0.0, 0.0)), _design(50, 25, "cce", **CANCELLING)
    ),
    "steady volatility for zeros": Safeguard(
        (draws, "is_mostly_one_value", lambda residuals: False),
        _design(60, 30, "within", response="zeros"),
    ),
    "a lagged response's mean": Safeguard(
        (draws, "_lagged_last", lambda dynamics: None),
        _design(400, 12, "heterogeneous", lagged=0.8, trending=True),
    ),
    "persistent units in single pairs": Safeguard(
        (constants, "LARGE_FILTER", (1e3, 1e4)),
        _design(80, 60, "twoways", ar=(0.5, 1.1), overlap=3, crisis=4, scales=1),
    ),
    "size correction for skew": Safeguard(
        (constants, "PER_SKEWNESS", 0.0), _design(400, 10, "within", ar=0.7, errors="chi2_1")
    ),
    "less of it in a small panel": Safeguard(
        (constants, "HARMLESS", 0.0),
        _design(50, 25, "heterogeneous", **ALL_AT_ONCE, **DEPENDENCE["common factor"]),
    ),
    "size correction for a large filter": Safeguard(
        (constants, "PER_FILTER_TERM", 0.0), _design(300, 15, "twoways", overlap=4, crisis=2)
    ),
    "size correction for any filter": Safeguard(
        (constants, "FOR_ANY_FILTER", 0.0), _design(150, 14, "twoways", overlap=3, outliers=0.02)
    ),
    "less of that in a small panel": Safeguard(
        (constants, "FULL_FROM", 1), _design(20, 40, "twoways", ma=0.8, linked_pairs=2)
    ),
}
POWER_CELLS = [one.plus(kind) for one in POWER_DESIGNS.values() for kind in DEPENDENCE.values()]


def compare(removal, designs, rng, reps=39):
    """Run the test with and without a safeguard, on one of some designs."""
    design, seed = designs[rng.integers(len(designs))], rng.integers(1 << 32)
    ours = attempt(design(np.random.default_rng(seed)).dependence_test, reps, rng=seed)
    with mock.patch.object(*removal):
        without = attempt(design(np.random.default_rng(seed)).dependence_test, reps, rng=seed)
    if ours is None or without is None:
        return dict.fromkeys(["rejects", "without it", "rise in the statistic"], np.nan)
    return {
        "rejects": ours.pvalue <= 0.05,
        "without it": without.pvalue <= 0.05,
        "rise in the statistic": np.clip(without.statistic - ours.statistic, -3, 3),
    }


STUDIES = {
    "safeguards": {
        (name, on): partial(compare, safeguard.removal, designs)
        for name, safeguard in SAFEGUARDS.items()
        for on, designs in {
            f"its own {'alternative' if safeguard.is_for_power else 'null'}": [safeguard.design],
            "random nulls": [random_design(seed) for seed in NULL_SEEDS],
            "power cells": POWER_CELLS,
        }.items()
    }
}
