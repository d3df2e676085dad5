"""The spacings test of Ng (2006), whose formulas are in `statistic`."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import special

from panelcd.arguments import check_between, check_choice, check_integer
from panelcd.checks import heteroskedasticity, model, scales, serial, size, smoothness, time_effects
from panelcd.checks.concerns import Cause, Concern, Remedy
from panelcd.checks.pair_selection import PairSelection
from panelcd.config import check_pairs_fit
from panelcd.correlation import ranks
from panelcd.display.wording import count
from panelcd.stats import costs
from panelcd.stats.method import Method, described
from panelcd.stats.rank import MANY_TIES
from panelcd.stats.spacings.result import PEARSON, OrderedPairs, SpacingsResult, split_in_two
from panelcd.stats.spacings.statistic import null_scores


def check_options(n_units: int, q: int, trim: float, center: str) -> tuple[int, float]:
    """Check the options that both nulls take, and that the pairs fit in memory."""
    check_pairs_fit("spacings_test()", n_units, 100, "dependence_test() or exponent()")
    check_choice("center", center, ("auto", "sample", "null"))
    return check_integer("q", q, 2), 0.0 if trim == 0 else check_between("trim", trim, 0, 0.5)


def _transform(correlation: str, fisher: bool) -> str:
    """Write the transform that `null_scores` leads to."""
    symbol = {"pearson": "r", "spearman": r"\rho", "kendall": r"\tau"}[correlation]
    if correlation == "pearson" and not fisher:
        return PEARSON
    size = rf"\mathrm{{atanh}}\,{symbol}" if fisher else symbol
    return rf"$\Phi(|{size}|\,/\,\mathrm{{s.e.}})$"


@described(
    "spacings_test",
    title="Ng spacings test",
    reference="Ng (2006)",
    options=("q", "trim", "correlation", "fisher", "center"),
    checks=(
        serial.in_variance,
        heteroskedasticity.in_variance,
        time_effects.in_squares,
        scales.in_squares,
        size.for_spacings,
        model.unknown_order,
        smoothness.mostly_one_value,
    ),
    cost=costs.sorted_pairs,
    remedies=(Remedy.SIMULATED_SPACINGS,),
)
def spacings(
    method: Method,
    selection: PairSelection,
    q: int = 2,
    trim: float = 0.1,
    correlation: str = "pearson",
    fisher: bool = False,
    center: str = "auto",
) -> SpacingsResult:
    """Sort Phi(sqrt(T_ij) |r_ij|), find the break in its spacings, and test both sides."""
    q, trim = check_options(selection.n_units, q, trim, center)
    check_choice("correlation", correlation, ("pearson", "spearman", "kendall"))
    pairs, notes = selection.pairs.everything(), []
    needed = 5 if correlation == "kendall" else 4
    short = pairs.overlap < needed
    if fisher and short.any():
        pairs = pairs.take(~short)
        notes.append(
            f"Left out {count(int(short.sum()), 'pair')} with fewer than {needed} common periods, "
            "which Fisher's z needs."
        )
    r = pairs.r
    if correlation != "pearson":
        r = (ranks.spearman if correlation == "spearman" else ranks.kendall)(
            selection.pairs.series, pairs
        )
    scores = null_scores(r, pairs.overlap, correlation, fisher)
    order = np.argsort(scores)
    scores = scores[order]
    ties = None
    if np.count_nonzero(scores[1:] <= scores[:-1] * (1 + 1e-13)) > MANY_TIES * len(scores):
        detail = (
            "the spacings test assumes that no two correlations are equal, unlike those "
            "of ranks or of very few periods"
        )
        ties = Concern(Cause.TIES, detail)
    about, tails = method.describe(selection, "", notes, [ties]), special.ndtr(-scores)
    entities, remedy = selection.residuals.panel.entities, method.what_holds(selection)
    options = (q, trim, center, about, remedy, _transform(correlation, fisher))
    ordered = OrderedPairs(pairs.take(order), tails, entities, len(tails), *options)
    other = None if correlation == "pearson" else ("rank_corr", r[order])
    return split_in_two(replace(ordered, other_corr=other))
