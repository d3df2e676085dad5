"""How far the pilot's seed moves a p-value, on the same data and the same final draws."""

from functools import partial
from unittest import mock

import numpy as np

from panelcd.null_model.draws import Draws
from panelcd.stats import dependence
from tests.scorecard.answers import attempt
from tests.scorecard.designs import NULL_SEEDS, random_design
from tests.scorecard.safeguards import POWER_CELLS


def by_pilot(residuals, n_pilots, reps=999):
    results = []
    for seed in range(n_pilots):
        with mock.patch.object(dependence, "Draws", partial(Draws, pilot_seed=seed)):
            results.append(attempt(residuals.dependence_test, reps, rng=0))
    return results


def in_simulation_errors(results):
    """Give the p-values' standard deviation over that which the final draws' seed causes."""
    pvalues = [result.pvalue for result in results]
    mean, reps = min(np.mean(pvalues), 0.999), results[0].reps
    return np.std(pvalues, ddof=1) / (mean * (1 - mean) / reps) ** 0.5


def compare(designs, rng):
    results = by_pilot(designs[rng.integers(len(designs))](rng), 5)
    verdicts = [result for result in results if result is not None]
    if len(verdicts) < 2:
        return dict.fromkeys(("spread", "within", "disagree"), np.nan)
    spread, rejects = in_simulation_errors(verdicts), {one.pvalue <= 0.05 for one in verdicts}
    return {"spread": spread, "within": spread <= 1, "disagree": len(rejects) > 1}


def table(cells):
    return [
        {
            "on": on,
            "panels": cell["n"]["spread"],
            "median spread": cell["median"]["spread"],
            "95th percentile": cell["upper"]["spread"],
            "within the simulation error": 100 * cell["mean"]["within"],
            "verdicts disagree": 100 * cell["mean"]["disagree"],
        }
        for (on,), cell in cells.items()
    ]


STUDIES = {
    "pilot": {
        ("random nulls",): partial(compare, [random_design(seed) for seed in NULL_SEEDS]),
        ("power cells",): partial(compare, POWER_CELLS),
    }
}
