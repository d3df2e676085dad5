"""
The dependence test: clean the residuals, simulate their null, and compare three parts.

The method is our own. The manual's page on methods describes it and its limits.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from panelcd._typing import Array, Seed
from panelcd.arguments import check_integer
from panelcd.checks import advice
from panelcd.checks.concern import Cause, Concern
from panelcd.checks.remedies import Remedy
from panelcd.checks.scope import Scope
from panelcd.estimators.facts import Refit
from panelcd.parallel import batch_seeds
from panelcd.stats import costs
from panelcd.stats.dependence.allowances import allowances
from panelcd.stats.dependence.draws import Draws
from panelcd.stats.dependence.from_fit import on_grid
from panelcd.stats.dependence.result import PARTS, DependenceResult
from panelcd.stats.method import LEVEL, Method, described
from panelcd.stats.resampled import draws_pvalue, few_draws, from_draws

# Subtracted from the standardised parts. Those with longer tails would else take most of the 5%.
_HANDICAPS = np.array([0.1, 0.0, 0.8])
# A rejection by `squares` alone is in doubt if this much more, in units of N^2, would undo it:
# for time structure beyond the null model's, where N is so many times T; and for one
# regressor that the units share, where the model is unknown.
_TIME_STRUCTURE, _FAR_ABOVE = 0.05, 5
_UNKNOWN_REGRESSOR = 1.0
_BATCHES_PER_TASK = 8
_SECONDS_WORTH_THREADS = 0.5


def _scores(table: Array, used: Array) -> Array:
    """Standardise each row by all the others, which treats the data and the draws alike."""
    n, spread = len(table), table.std(axis=0)
    varies = spread > 1e-5 * np.abs(table).max(axis=0)
    z = (table - table.mean(axis=0)) / np.where(varies, spread, np.inf)
    scores = z * np.sqrt(n / np.maximum(n - 1 - z**2, 1e-9)) - _HANDICAPS
    return np.where(used, scores, np.nan)


def _pvalue(table: Array, used: Array) -> float:
    highest = np.nanmax(_scores(table, used), axis=1)
    return draws_pvalue(highest[0], highest[1:], "greater")


def _ambiguity(scope: Scope, draws: Draws, table: Array) -> Concern | None:
    """Check whether a slightly wider null would explain a rejection."""
    grid = draws.grid
    per_period = grid.layout.n_rows / grid.layout.n_periods
    if scope.facts.refit is Refit.UNKNOWN:
        allowed = _UNKNOWN_REGRESSOR
        source = "one regressor that the units share would leave, and the model is not known"
    elif per_period > _FAR_ABOVE * grid.layout.n_periods:
        allowed = _TIME_STRUCTURE
        source = (
            "independent units give, with N this far above T, if their time structure is richer"
        )
    else:
        return None
    lenient = table.copy()
    lenient[0, 1] -= allowed * per_period**2
    if not _pvalue(table, draws.used) <= LEVEL < _pvalue(lenient, draws.used):
        return None
    return Concern(
        Cause.AMBIGUOUS, f"the excess correlation is no more than {source}", Remedy.NEIGHBORS
    )


def _left_out(used: Array) -> list[str]:
    notes = (
        "The part 'mean' is left out, because time effects fix the mean correlation.",
        "",
        "The part 'largest' is left out above "
        f"{costs.MOST_UNITS_FOR_LARGEST:,} units, so a few linked "
        "pairs can go unseen.",
    )
    return [note for note, kept in zip(notes, used, strict=True) if not kept]


def _histogram(correlations: Array) -> Array:
    spread = max(float(correlations[1:].std()), 0.02) if correlations.size else 1.0
    bins = int(np.clip(correlations.shape[1] ** (1 / 3), 3, 12) / spread / 1.5) + 5
    places = np.minimum(((correlations + 1) * (bins / 2)).astype(np.intp), bins - 1)
    counts = np.array([np.bincount(row, minlength=bins) for row in places])
    return counts / max(correlations.shape[1], 1)


@described(
    "dependence_test",
    title="Dependence test",
    options=("reps", "rng"),
    checks=advice.FOR_DEPENDENCE_TEST,
    cost=costs.dependence,
    shared=(),
)
def dependence_test(
    method: Method, scope: Scope, reps: int = 999, rng: Seed = None
) -> DependenceResult:
    """Compare the largest of three standardised parts with its values in draws."""
    reps = check_integer("reps", reps, 1)
    scope = scope.with_rough_counts()
    draws = Draws(on_grid(scope.subject))
    tasks, workers = batch_seeds(rng, reps, draws.batch * _BATCHES_PER_TASK), scope.workers
    if method.cost(scope, reps) > _SECONDS_WORTH_THREADS:
        workers = workers.on_blas_threads()
    table = np.vstack([draws.observed, *workers.map(draws, tasks, "Null draws")])

    largest = float(table[0, 2])
    table[0] -= allowances(draws, table[1:].std(axis=0))
    scores = _scores(table, draws.used)
    highest = np.nanmax(scores, axis=1)
    pvalues = [
        np.nan if np.isnan(s) else draws_pvalue(s, highest[1:], "greater") for s in scores[0]
    ]

    fields = method.describe(
        scope,
        "Some units are correlated: all alike, with either sign, or in a few pairs.",
        notes=_left_out(draws.used),
        concerns=[few_draws(reps), _ambiguity(scope, draws, table)],
    )
    fields["null"] = "The units' errors are independent, each with its own scale and persistence."
    correlations = draws.correlations()
    sizes = np.abs(correlations).sum(axis=1, dtype=float) / max(correlations.shape[1], 1)
    return DependenceResult(
        **from_draws(highest[0], highest[1:], "greater"),
        **fields,
        distribution="simulated",
        parts=pd.DataFrame({"statistic": scores[0], "pvalue": pvalues}, index=list(PARTS)),
        mean_abs_corr=float(sizes[0]),
        chance_mean_abs_corr=float(sizes[1:].mean()),
        largest_corr=largest,
        chance_largest_corr=float(table[1:, 2].mean()),
        histogram=_histogram(correlations),
    )
