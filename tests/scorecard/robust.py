"""The robust results of the four tests, and the default errors where few units or dates count."""

from functools import partial
from itertools import product
from unittest import mock

import numpy as np
import pandas as pd

from panelcd import PanelDataError, PanelRegression
from panelcd.simulation.parts import arma, long_table
from panelcd.stats.method import Method
from tests.scorecard.answers import REPS
from tests.scorecard.designs import random_design
from tests.scorecard.real_fits import REAL_FITS, real_fit
from tests.scorecard.real_nulls import REAL_NULLS

# No other study uses these.
SEEDS = range(91_000, 91_040)
TESTS = ("CD", "LM", "spacings", "bootstrap")


def four_tests(residuals, rng):
    """Give each test's result, unless the published test itself cannot be run."""
    calls = (
        residuals.cd_test,
        residuals.lm_test,
        residuals.spacings_test,
        partial(residuals.bootstrap_lm, REPS, rng=rng),
    )
    for name, call in zip(TESTS, calls, strict=True):
        try:
            yield name, call()
        except PanelDataError:
            continue


def answers(residuals, rng):
    found = {}
    # The seed is fixed in use. Here it varies, or every draw would share one set of random numbers.
    seed = mock.patch("panelcd.stats.method.SEED", int(rng.integers(2**31)))
    with seed, mock.patch.object(Method, "default_reps", REPS):
        for name, test in four_tests(residuals, rng):
            found[f"{name}, published"] = test.pvalue <= 0.05
            found[f"{name}, answered"] = test.robust is not None
            if test.robust is not None:
                found[name] = test.robust.pvalue <= 0.05
    return found


def simulated(design, rng):
    return answers(design(rng), rng)


def real(key, rng):
    return answers(real_fit(*key), rng)


def _series(n, t, ar, rng):
    steps = rng.standard_normal((n, t + 50))
    return arma(steps + rng.normal(1, 0.6, (n, 1)) * rng.standard_normal(t + 50), ar)[:, 50:]


def thin_evidence(kind, n, t, ar, rng):
    """The errors have a factor, and the true slope is zero but in the projection."""
    u, x = _series(n, t, ar, rng), _series(n, t, ar, rng)
    units, periods = np.indices((n, t))
    formula, estimator, term, truth = "y ~ x", "twoways", "x", 0.0
    if kind.endswith("treated"):
        x = 1.0 * (units < int(kind[0])) * (periods >= t // 2)
    elif kind.startswith("one date"):
        x, estimator = 1.0 * (periods == t // 2), "within"
        u[:, t // 2] *= 3 if "crisis" in kind else 1
    elif kind == "the lag in a projection":
        formula, estimator, term, truth = "lag(y, -4) ~ x + y", "within", "y", ar**4
    others = {}
    if kind == "five averages":
        others = {f"z{j}": _series(n, t, ar, rng) for j in range(3)}
        formula, estimator = " + ".join([formula, *others]), "ccep"
    model = PanelRegression.from_formula(formula, long_table(y=u, x=x, **others), "entity", "time")
    table = model.fit(estimator).compare_intervals(term, cov_types=["clustered", "spectral"])
    table = table.to_frame().loc[term].drop("reported")
    return ((table["lower"] <= truth) & (truth <= table["upper"])).to_dict()


THIN = (
    *(("few units", n, 25) for n in (3, 6)),
    *((f"{k} treated", 30, 20) for k in (1, 2, 4)),
    ("one date", 40, 12),
    ("one date", 40, 60),
    ("one date, in a crisis", 40, 30),
    ("five averages", 40, 11),
    ("the lag in a projection", 10, 200),
)
STUDIES = {
    "robust": {
        **{
            (design.fit, design.features, design.n, design.t): partial(simulated, design)
            for design in map(random_design, SEEDS)
        },
        **{("real", name, "", ""): partial(simulated, one) for name, one in REAL_NULLS.items()},
    },
    "robust_real": {key: partial(real, key) for key in REAL_FITS},
    "thin_evidence": {
        (kind, f"AR {ar}", n, t): partial(thin_evidence, kind, n, t, ar)
        for (kind, n, t), ar in product(THIN, (0.3, 0.8))
    },
}
DRAWS = {"robust": 60, "robust_real": 1, "thin_evidence": 100}
# A design's size counts in the overview if the test gave so many numbers there.
FEWEST_NUMBERS = 50


def tables(study, cells):
    """Name a study's tables. A size is over all the numbers that were given."""
    keys = ["panel", "form", "fit"] if study == "robust_real" else ["design", "errors", "N", "T"]
    rates = 100 * pd.DataFrame([cell["mean"] for cell in cells.values()])
    table = pd.DataFrame(list(cells), columns=keys).join(rates.round(1))
    if study != "robust":
        return {f"scorecard_{study}": table}
    counts = pd.DataFrame([cell["n"] for cell in cells.values()])
    rows = []
    for name in TESTS:
        sizes = rates[name][counts[name] >= FEWEST_NUMBERS]
        rows.append(
            {
                "test": name,
                "published, median": rates[f"{name}, published"].median(),
                "robust, median": sizes.median(),
                "robust, highest": sizes.max(),
                "no test holds": 100 - rates[f"{name}, answered"].mean(),
            }
        )
    return {"scorecard_robust": pd.DataFrame(rows).round(1), "scorecard_robust_cells": table}
