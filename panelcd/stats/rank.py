"""The rank tests of Friedman (1937) and Frees (1995)."""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy import optimize, special

from panelcd.correlation.pairs import Pairs
from panelcd.correlation.ranks import rank_table
from panelcd.correlation.selection import Selection
from panelcd.errors import PanelDataError, count, listing, warned
from panelcd.stats.cd import MEAN_CORRELATION
from panelcd.stats.result import LEVELS, TestResult, chi_squared
from panelcd.stats.scope import SOME_CORRELATION, Scope

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(200)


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


def rank_test(scope: Scope, method: str) -> TestResult:
    """Test on the Spearman correlations over the periods that all units have."""
    series = scope.pairs.series
    layout = series.layout
    common = layout.period_counts == layout.n_units
    n, t = layout.n_units, int(common.sum())
    if t < 4:
        raise PanelDataError(
            f"rank_test needs at least 4 periods common to all units, and this panel has {t}. "
            'Use cd_test("signflip") or bootstrap_lm(), which need none.'
        )
    table = series.values[common[layout.period]].reshape(n, t)
    if (flat := np.ptp(table, axis=1) ** 2 <= series.floor).any():
        raise PanelDataError(
            f"rank_test cannot rank {listing(scope.features.data.panel.entities[flat])}: they are "
            "constant over the periods common to all units. Leave them out, or use cd_test()."
        )
    notes = []
    if t < layout.n_periods:
        notes.append(
            warned(
                f"Rank tests use only the {t} periods common to all units, which leaves out "
                f"{count(layout.n_rows - n * t, 'row')}."
            )
        )
    doubt = None
    if np.mean(np.diff(np.sort(table, axis=1), axis=1) == 0) > 0.1:
        doubt = 'Many ties: the null distribution assumes none. Use cd_test("signflip").'
    scope = replace(scope, pairs=Pairs(rank_table(table), Selection.everything(n)))
    n_pairs = scope.sums.n_pairs
    if method == "friedman":
        fields = chi_squared((t - 1) * ((n - 1) * scope.sums.r / n_pairs + 1), t - 1)
        name, alternative = "Friedman rank test", MEAN_CORRELATION["greater"]
    else:
        statistic = n * (scope.pairs.squares() / t / n_pairs - 1 / (t - 1))
        fields = {
            "statistic": statistic,
            "pvalue": frees_pvalue(statistic, t),
            "distribution": "Frees' Q",
            "critical_values": _frees_critical_values(t),
        }
        name, alternative = "Frees rank test", SOME_CORRELATION
    described = scope.describe(method, name, alternative, notes=notes, doubts=[doubt])
    return TestResult(**fields, **{**described, "n_periods": t})
