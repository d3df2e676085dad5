"""The rank tests of Friedman (1937) and Frees (1995)."""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy import optimize, special

from panelcd.checks import model, shape, shared_regressors, smoothness
from panelcd.checks.concerns import Cause, Concern, Remedy
from panelcd.checks.pair_selection import PairSelection
from panelcd.correlation.pairs import Pairs
from panelcd.correlation.ranks import rank_table
from panelcd.correlation.selection import ChosenPairs
from panelcd.display.wording import count, listing
from panelcd.errors import PanelDataError, warned
from panelcd.stats.cd import MEAN_CORRELATION, ON_THE_SUM, WHITE_NOISE
from panelcd.stats.lm import ASYMPTOTIC, LM_REMEDIES, SOME_CORRELATION
from panelcd.stats.method import Method, described
from panelcd.stats.result import LEVELS, TestResult, chi_squared

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(200)
_FEWEST_PERIODS = 4
# Above this share of ties, the null distributions are off.
MANY_TIES = 0.1


def frees_pvalue(statistic: float, n_periods: int) -> float:
    """Integrate the upper tail of a (X1 - d1) + b (X2 - d2) over X1."""
    t = n_periods
    d1, d2 = t - 1, t * (t - 3) / 2
    a = 4 * (t + 2) / (5 * (t - 1) ** 2 * (t + 1))
    b = 2 * (5 * t + 6) / (5 * t * (t - 1) * (t + 1))
    level = statistic + a * d1 + b * d2
    if level <= 0:
        return 1.0
    # Where a X1 alone exceeds the level, the probability is one. In sqrt(X1) the rest is smooth.
    top = min(level / a, special.chdtri(d1, 1e-100))
    low, high = np.sqrt([min(special.chdtri(d1, 1 - 1e-15), top), top])
    root = low + (high - low) * (_NODES + 1) / 2
    log_density = (d1 - 1) * np.log(root) - root**2 / 2 - (d1 / 2 - 1) * np.log(2)
    density = np.exp(log_density - special.gammaln(d1 / 2))
    beyond = special.chdtrc(d2, np.maximum(level - a * root**2, 0.0) / b)
    return float((high - low) / 2 * (_WEIGHTS @ (density * beyond)) + special.chdtrc(d1, level / a))


@lru_cache(maxsize=256)
def _frees_critical_values(n_periods: int) -> dict[str, float]:
    return {
        name: optimize.brentq(lambda x, p=level: frees_pvalue(x, n_periods) - p, 0, 40 / n_periods)
        for name, level in LEVELS.items()
    }


def _ranked(
    method: Method, selection: PairSelection
) -> tuple[PairSelection, int, list[str], list[Concern]]:
    """Rank the periods that all units have. Also returns their number, notes and concerns."""
    series = selection.pairs.series
    layout = series.layout
    common = layout.period_counts == layout.n_units
    n, t = layout.n_units, int(common.sum())
    if t < _FEWEST_PERIODS:
        raise PanelDataError(
            f"rank_test needs at least {_FEWEST_PERIODS} periods common to all units, and this "
            f"panel has {t}.{method.instead(selection)}"
        )
    table = series.values[common[layout.period]].reshape(n, t)
    flat = np.ptp(table, axis=1) ** 2 <= series.floor
    if flat.any():
        raise PanelDataError(
            f"rank_test cannot rank {listing(selection.residuals.panel.entities[flat])}: they are "
            "constant over the periods common to all units. Leave them out."
        )
    notes = []
    if t < layout.n_periods:
        notes.append(
            warned(
                f"Rank tests use only the {t} periods common to all units, which leaves out "
                f"{count(layout.n_rows - n * t, 'row')}."
            )
        )
    concerns = []
    if np.mean(np.diff(np.sort(table, axis=1), axis=1) == 0) > MANY_TIES:
        detail = "the null distribution assumes that no two of a unit's residuals are equal"
        concerns.append(Concern(Cause.TIES, detail, effect="the p-value is unreliable"))
    return (
        replace(selection, pairs=Pairs(rank_table(table), ChosenPairs.everything(n))),
        t,
        notes,
        concerns,
    )


@described(
    "rank_test",
    "frees",
    title="Frees rank test",
    reference="Frees (1995)",
    remedies=LM_REMEDIES,
    checks=(
        *ASYMPTOTIC,
        shared_regressors.uncorrected,
        model.lagged_response,
        smoothness.mostly_one_value,
    ),
)
def frees(method: Method, selection: PairSelection) -> TestResult:
    """Compute N (mean R_ij^2 - 1/(T - 1)), with R_ij the Spearman correlations."""
    selection, t, notes, concerns = _ranked(method, selection)
    statistic = selection.n_units * (
        selection.pairs.squares() / t / selection.sums.n_pairs - 1 / (t - 1)
    )
    return TestResult(
        **{**method.describe(selection, SOME_CORRELATION, notes, concerns), "n_periods": t},
        statistic=statistic,
        pvalue=frees_pvalue(statistic, t),
        distribution="Frees' Q",
        critical_values=_frees_critical_values(t),
    )


@described(
    "rank_test",
    "friedman",
    title="Friedman rank test",
    reference="Friedman (1937)",
    remedies=(Remedy.SERIAL_CD,),
    checks=(
        *ON_THE_SUM,
        *WHITE_NOISE,
        shape.skew_in_ranks,
        smoothness.mostly_one_value,
    ),
)
def friedman(method: Method, selection: PairSelection) -> TestResult:
    """Compute (T - 1) ((N - 1) mean R_ij + 1), with R_ij the Spearman correlations."""
    selection, t, notes, concerns = _ranked(method, selection)
    statistic = (t - 1) * ((selection.n_units - 1) * selection.sums.r / selection.sums.n_pairs + 1)
    fields = method.describe(selection, MEAN_CORRELATION["greater"], notes, concerns)
    return TestResult(**chi_squared(statistic, t - 1), **{**fields, "n_periods": t})
