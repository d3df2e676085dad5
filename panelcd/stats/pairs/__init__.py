"""
Which pairs of units are correlated, and what share.

The statistic and the rules for many tests are published. Their combination is our own.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from panelcd._typing import Array, Seed
from panelcd.arguments import check_between, check_draws
from panelcd.checks.concerns import Cause, Concern, Remedy
from panelcd.checks.pair_selection import PairSelection
from panelcd.config import check_pairs_fit, options
from panelcd.correlation.walk import PairBlock
from panelcd.display.frames import NotedFrame
from panelcd.display.wording import advised, count
from panelcd.errors import PanelDataError
from panelcd.estimators.residuals import Residuals
from panelcd.null_model import limits
from panelcd.null_model.grid import unit_dot
from panelcd.stats import costs
from panelcd.stats.factors import FactorModel
from panelcd.stats.method import Method, described, sign_flips_instead
from panelcd.stats.pairs.flips import InnovationPairs, adjusted, correlated_share, pair_pvalues
from panelcd.stats.pairs.result import PairsResult

# From this share of the pairs or of the variance, factors are the simpler account.
_MOST = 0.5
# This product of two autocorrelations makes a score a tenth too large.
_MOST_LEFT = 0.1


def _behind_factors(residuals: Residuals, share: float) -> list[str]:
    try:
        model = FactorModel(residuals)
        number, explained = model.n_factors, model.explained
    except PanelDataError:  # the factors cannot be counted
        return []
    if not number or max(share, explained) < _MOST:
        return []
    fact = (
        f"{count(number, 'common factor')} {'explains' if number == 1 else 'explain'} "
        f"{explained:.0%} of the variance, so many pairs may be linked by nothing else."
    )
    return [advised(fact, f"To look behind that, use {Remedy.DEFACTOR}.{Remedy.CORRELATED_PAIRS}.")]


def _too_few_draws(reps: int, alpha: float) -> list[str]:
    if 1 / reps <= alpha:
        return []
    return [
        f"Naming a lone pair at {100 * alpha:g}% takes {np.ceil(1 / alpha):.0f} draws, not {reps}."
    ]


def _still_persistent(found: InnovationPairs, named: Array) -> Concern | None:
    """Check the named pairs for what the filter left: g's variance rises by 2 rho_i rho_j."""
    if not len(named):
        return None
    z = found.draws.observed
    rho = unit_dot(z[1:], z[:-1])[0] / (unit_dot(z, z)[0] + 1e-30)
    first, second = (rho[side[named]] for side in found.blocks.units())
    if np.median(first * second) <= _MOST_LEFT:
        return None
    detail = "the innovations of the named pairs are still autocorrelated"
    return Concern(Cause.SERIAL_CORRELATION, detail, effect="many of those pairs would be false")


def _links(named: PairBlock, entities: pd.Index) -> pd.DataFrame:
    ends, signs = np.r_[named.first, named.second], np.tile(named.r > 0, 2)
    kinds = {"positive": signs, "negative": ~signs}
    counts = {
        name: np.bincount(ends[rows], minlength=len(entities)) for name, rows in kinds.items()
    }
    return NotedFrame(counts, entities)


@described(
    "correlated_pairs",
    title="Correlated pairs",
    options=("alpha", "reps", "rng"),
    checks=limits.PAIR_CHECKS,
    applies=lambda one: limits.applies(one) and one.pairs.chosen.size <= options.max_pairs,
    cost=costs.pair_flips,
    refusal=sign_flips_instead,
    after_factors=True,
)
def correlated_pairs(
    method: Method, selection: PairSelection, alpha: float = 0.05, reps: int = 199, rng: Seed = None
) -> PairsResult:
    """Name the pairs at a false discovery rate. The smallest adjusted p-value is Simes's test."""
    alpha, reps = check_between("alpha", alpha, 0, 1), check_draws("reps", reps)
    check_pairs_fit(str(method.call), selection.n_units, 150, "factors() or pairs(top=k)")
    selection, residuals = selection.with_rough_counts(), selection.residuals
    found, entities = InnovationPairs(selection), residuals.panel.entities
    evidence = pair_pvalues(found, selection, reps, rng)
    pairs, innovation_corr = found.pairs.take(evidence.order), found.innovation_corr()
    innovation_corr, corrected = innovation_corr[evidence.order], adjusted(evidence.pvalues)
    n_named, share = int(np.sum(corrected <= alpha)), correlated_share(evidence.pvalues)

    method.refuse_if(selection, _still_persistent(found, evidence.order[:n_named]))
    notes = _behind_factors(residuals, share) if n_named else []
    if evidence.identical < np.quantile(evidence.chance_largest, 1 - alpha):
        notes.append(
            "With so few periods for so many pairs, a lone pair is not likely to be named even if "
            "it is perfectly correlated. Larger groups of linked units can be."
        )
    notes += [*_too_few_draws(reps, alpha), *filter(None, [limits.shared_trend(residuals)])]
    about = method.describe(selection, "Some pairs are correlated.", notes + found.notes)
    about.update(
        null="No pair of units is correlated.",
        n_entities=found.draws.grid.n_units,
        n_pairs=len(corrected),
    )
    table = {
        "first": entities[pairs.first],
        "second": entities[pairs.second],
        "corr": pairs.r,
        "innovation_corr": innovation_corr,
        "nobs": pairs.overlap.astype(np.int64),
        "pvalue": evidence.pvalues,
        "pvalue_adjusted": corrected,
    }
    links = PairBlock(pairs.first, pairs.second, innovation_corr, pairs.overlap)
    return PairsResult(
        statistic=evidence.largest,
        pvalue=corrected[0],
        distribution="sign flips",
        **about,
        alpha=alpha,
        reps=reps,
        n_named=n_named,
        share=share,
        pairs=NotedFrame(table, copy=False),
        units=_links(links.take(np.arange(n_named)), entities),
    )
