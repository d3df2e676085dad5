"""
The dependence test: prewhiten the residuals, simulate their null, and compare three parts.

The method is our own. The manual's page on methods describes it and its limits.
"""

from __future__ import annotations

from dataclasses import replace
from math import comb

import numpy as np

from panelcd._typing import Array, Seed
from panelcd.arguments import check_draws
from panelcd.checks.pair_selection import PairSelection
from panelcd.display.frames import NotedFrame
from panelcd.estimators.residuals import Residuals
from panelcd.estimators.specification import Refit
from panelcd.null_model import constants as tuned
from panelcd.null_model import limits
from panelcd.null_model.draws import Draws, on_grid
from panelcd.stats import costs
from panelcd.stats.dependence import verdict
from panelcd.stats.dependence.measure import Measure
from panelcd.stats.dependence.result import PARTS, DependenceResult
from panelcd.stats.method import LEVEL, Method, described, sign_flips_instead
from panelcd.stats.result import draws_pvalue, from_draws, on_few_draws


def _left_out(measure: Measure, residuals: Residuals) -> list[str]:
    notes = limits.constant_units(residuals)
    if not measure.used[0]:
        what = "factors" if residuals.specification.removed else "period means"
        notes.append(f"Removing the {what} fixes the mean correlation, so the test leaves it out.")
    if not measure.used[2]:
        why = f"above {tuned.MOST_UNITS_FOR_LARGEST:,} units"
        if measure.draws.grid.steady_volatility:
            why = "where the response is mostly one value"
        notes.append(
            f"The test does not search single pairs {why}, so a few linked ones can go unseen."
        )
    return notes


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
    checks=limits.CHECKS,
    applies=lambda selection: limits.applies(selection) and not selection.limits_overlap,
    cost=costs.dependence,
    after_factors=True,
    refusal=sign_flips_instead,
)
def dependence_test(
    method: Method, selection: PairSelection, reps: int = 999, rng: Seed = None
) -> DependenceResult:
    """Compare the largest of three standardised parts with its values in draws."""
    return with_draws(selection, reps, rng)[0]


def with_draws(selection: PairSelection, reps: int, rng: Seed) -> tuple[DependenceResult, Draws]:
    """Run the test, and keep its null model for a report."""
    method, reps = dependence_test, check_draws("reps", reps)
    method.require_assumptions(selection)
    selection = selection.with_rough_counts()
    draws = Draws(on_grid(selection.residuals), reps)
    measure = Measure(draws)
    table = measure.table(reps, rng, selection.workers, method.cost(selection, reps))

    spread = table[1:].std(axis=0)
    corrections = verdict.size_corrections(draws, spread)
    scores = verdict.scores(verdict.lowered(table, corrections), measure.used)
    highest = np.nanmax(scores, axis=1)
    pvalues = [
        np.nan if np.isnan(s) else draws_pvalue(s, highest[1:], "greater") for s in scores[0]
    ]

    is_known = selection.specification.refit is not Refit.UNKNOWN
    lowered = verdict.lowered(table, corrections)
    method.refuse_if(selection, verdict.only_just_rejected(lowered, measure, is_known))
    on_power = [
        *on_few_draws(reps),
        verdict.only_corrected_away(table, corrections, measure.used),
        limits.shared_trend(selection.residuals),
    ]
    notes = [*filter(None, on_power), *_left_out(measure, selection.residuals)]
    alternative = "Some units are correlated: all alike, with either sign, or in a few pairs."
    fields = method.describe(selection, alternative, notes)
    alike, either = verdict.detectable(measure, table[1:], corrections)
    fields["n_entities"], fields["n_pairs"] = draws.grid.n_units, comb(draws.grid.n_units, 2)
    fields["null"] = "The units' errors are independent, each with its own scale and persistence."
    correlations = draws.correlations()
    sizes = np.abs(correlations).sum(axis=1, dtype=float) / max(correlations.shape[1], 1)
    result = DependenceResult(
        **from_draws(highest[0], highest[1:], "greater"),
        **fields,
        distribution="simulated",
        parts=NotedFrame({"statistic": scores[0], "pvalue": pvalues}, index=list(PARTS)),
        mean_abs_corr=float(sizes[0]),
        chance_mean_abs_corr=float(sizes[1:].mean()),
        largest_corr=float(table[0, 2]),
        chance_largest_corr=float(table[1:, 2].mean()),
        histogram=_histogram(correlations),
        detectable_mean_corr=alike,
        detectable_corr=either,
        _power_is_known=verdict.power_is_known(draws, selection.residuals),
    )
    if result.pvalue <= LEVEL:
        return result, draws
    return replace(result, notes=(result.sensitivity, *result.notes)), draws
