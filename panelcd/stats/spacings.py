"""The spacings test of Ng (2006): split the correlations into small and large, and test each."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from panelcd._typing import Array
from panelcd.arguments import check_between, check_choice, check_integer
from panelcd.checks import heteroskedasticity, model, scales, serial, size, smoothness, time_effects
from panelcd.checks.concerns import Cause, Concern, Remedy
from panelcd.checks.pair_selection import PairSelection
from panelcd.config import check_pairs_fit
from panelcd.correlation import ranks
from panelcd.correlation.walk import PairBlock
from panelcd.display import cells, plots
from panelcd.display.tables import Table
from panelcd.display.wording import count
from panelcd.errors import PanelDataError
from panelcd.stats import costs
from panelcd.stats.lm import LM_REMEDIES
from panelcd.stats.method import Method, described
from panelcd.stats.rank import MANY_TIES
from panelcd.stats.result import TestResult, normal

# With fewer pairs in a group, or in all, the variance ratio rejects too often.
_SMALL_GROUP = 25
_FEW_PAIRS = 100


@dataclass(frozen=True, eq=False)
class _Ordered:
    """Pairs from the weakest correlation to the strongest, and the options of the test."""

    pairs: PairBlock
    tails: Array
    entities: pd.Index
    n_all: int
    q: int
    trim: float
    center: str
    described: dict[str, Any]
    remedy: Remedy | None = None


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class SpacingsResult(TestResult):
    """
    The `TestResult` of the spacings test. Its statistic and p-value are those of `large`.

    Attributes
    ----------
    theta : float
        The share of pairs in the group of small correlations.
    n_small, n_large : int
        The sizes of the two groups.
    small : TestResult
        The test on the small correlations. A rejection says that everything is correlated.
    large : TestResult
        The test on the large ones. A rejection says that something is correlated.
    full : TestResult
        The test on all of them.
    """

    theta: float
    n_small: int
    n_large: int
    small: TestResult
    large: TestResult
    full: TestResult
    _ordered: _Ordered = field(repr=False)

    @cached_property
    def pairs(self) -> pd.DataFrame:
        """Both labels, the correlation, its common periods and its group, weakest first."""
        table = pair_frame(self._ordered.pairs, self._ordered.entities)
        codes = (np.arange(len(table)) >= self.n_small).astype(np.int8)
        return table.assign(group=pd.Categorical.from_codes(codes, ["small", "large"]))

    def _facts(self) -> list[tuple[str, Any]]:
        return [
            ("Share of small pairs", cells.fixed(self.theta)),
            ("Large pairs", cells.whole(self.n_large)),
        ]

    def _tables(self) -> list[Table]:
        groups = {"small": self.small, "large": self.large, "all": self.full}
        rows = [
            [
                name,
                cells.whole(test.n_pairs),
                cells.number(test.statistic, 2),
                cells.probability(test.pvalue),
            ]
            for name, test in groups.items()
        ]
        return [Table(rows, ["correlations", "pairs", "statistic", "p-value"])]

    def split(self, group: str = "small") -> SpacingsResult:
        """
        Split one group again, and test its two parts.

        Parameters
        ----------
        group : {"small", "large"}
            The group to split.

        Returns
        -------
        SpacingsResult
            Its p-values take no account of the first split's tests.
        """
        check_choice("group", group, ("small", "large"))
        rows = np.split(np.arange(self.n_pairs), [self.n_small])[group == "large"]
        old = self._ordered
        described = {
            **old.described,
            "name": f"{old.described['name']}, {group} group split again",
            "notes": (*old.described["notes"], "These p-values ignore the earlier split's tests."),
        }
        center = "sample" if old.center == "auto" else old.center
        pairs, tails = old.pairs.take(rows), old.tails[rows]
        return _split(replace(old, pairs=pairs, tails=tails, center=center, described=described))

    def plot(self, ax: Any = None, *, figsize: tuple[float, float] | None = None) -> Any:
        """
        Plot the ordered, transformed correlations with the null line and the break.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, a new figure.
        figsize : tuple of float, optional
            The new figure's width and height in inches.

        Returns
        -------
        matplotlib.figure.Figure
        """
        whole = self.n_pairs == self._ordered.n_all
        return plots.spacings(1 - self._ordered.tails, self.n_small, whole, ax, figsize)


def pair_frame(pairs: PairBlock, entities: pd.Index) -> pd.DataFrame:
    """Label a list of pairs."""
    return pd.DataFrame(
        {
            "first": entities[pairs.first],
            "second": entities[pairs.second],
            "corr": pairs.r,
            "n_periods": pairs.overlap.astype(np.int64),
        }
    )


def find_break(spacings: Array, trim: float, smallest: int) -> int:
    """Find the least-squares shift in the mean spacing; return the size of the first group."""
    n = len(spacings) + 1
    margin = max(int(trim * n), smallest)
    sizes = np.arange(margin, n - margin + 1)
    scaled = spacings / (spacings.max() or 1.0)
    running = np.cumsum(scaled - scaled.mean())[sizes - 1]
    return int(sizes[np.argmax(running**2 / (sizes * (n - 1.0 - sizes)))])


def variance_ratio(tails: Array, q: int, mean: float | None) -> float | None:
    """
    Compute sqrt(h) (s_q^2 / s_1^2 - 1) / sqrt(2 (2q - 1)(q - 1) / (3q)) for a group of h pairs.

    s_q^2 is the variance of the q-step spacings, over q. None if the spacings do not vary.
    """
    h = len(tails)
    scale = mean or tails[0]  # tiny tail areas would underflow when squared
    if scale == 0:
        return None
    one, many = (tails[:-1] - tails[1:]) / scale, (tails[:-q] - tails[q:]) / scale
    if mean is None:
        one_step = np.sum((one - one.mean()) ** 2) / h
        q_step = np.sum((many - many.mean()) ** 2) / (q * (h - q) * (1 - q / h))
    else:  # a known mean needs no correction for bias
        one_step, q_step = np.mean((one - 1) ** 2), np.mean((many - q) ** 2) / q
    if one_step < 1e-22:
        return None
    return float((q_step / one_step - 1) * np.sqrt(h * 3 * q / (2 * (2 * q - 1) * (q - 1))))


def _group_test(ordered: _Ordered, rows: slice, group: str) -> TestResult:
    tails, described = ordered.tails[rows], ordered.described
    on_null = ordered.center == "null" or (ordered.center == "auto" and group != "small")
    null_mean = 0.5 / ordered.n_all
    statistic = variance_ratio(tails, ordered.q, null_mean if on_null else None)
    notes, concerns = list(described["notes"]), list(described["concerns"])
    if statistic is None:
        statistic = variance_ratio(tails, ordered.q, null_mean) or 0.0
        notes.append(
            f"The {group} group's spacings do not vary, so they are centred on the null mean."
        )
    if len(tails) < _SMALL_GROUP or ordered.n_all < _FEW_PAIRS:
        detail = (
            f"with {count(len(tails), 'pair')} in the {group} group, of {ordered.n_all:,} in all, "
            "the spacings test rejects too often"
        )
        concerns.append(Concern(Cause.SMALL_GROUPS, detail, ordered.remedy))
    which = "pairs" if group == "full" else f"pairs in the {group} group"
    fields = {
        **described,
        "name": f"{described['name']}: {'all pairs' if group == 'full' else group + ' group'}",
        "null": f"The {which} are uncorrelated.",
        "alternative": f"Some {which} are correlated.",
        "n_pairs": len(tails),
        "notes": tuple(notes),
        "concerns": tuple(concerns),
    }
    return TestResult(**normal(statistic, "two-sided"), **fields)


def _split(ordered: _Ordered) -> SpacingsResult:
    n, smallest = len(ordered.tails), ordered.q + 2
    if n < 2 * smallest:
        raise PanelDataError(
            f"The spacings test needs at least {2 * smallest} pairs to split with q={ordered.q}, "
            f"and has {n}. It needs more units."
        )
    m = find_break(-np.diff(ordered.tails), ordered.trim, smallest)
    groups = {"small": slice(m), "large": slice(m, None), "full": slice(None)}
    small, large, full = (_group_test(ordered, rows, group) for group, rows in groups.items())
    own = {"name": ordered.described["name"], "n_pairs": n, "notes": (*large.notes, *small.notes)}
    if ordered.described["concerns"] != large.concerns:
        own["notes"] = large.notes  # one note on small groups is enough
    return SpacingsResult(
        **{**vars(large), **own},
        theta=m / n,
        n_small=m,
        n_large=n - m,
        small=small,
        large=large,
        full=full,
        _ordered=ordered,
    )


def _null_scores(r: Array, t: Array, correlation: str, fisher: bool) -> Array:
    """Divide each correlation by its standard error under the null."""
    if fisher:
        # For rank correlations, the variances of Fieller, Hartley and Pearson (1957).
        precision = {"pearson": t - 3, "spearman": (t - 3) / 1.06, "kendall": (t - 4) / 0.437}
        with np.errstate(divide="ignore"):
            return np.arctanh(np.minimum(np.abs(r), 1.0)) * np.sqrt(precision[correlation])
    if correlation == "kendall":
        return np.abs(r) * np.sqrt(9 * t * (t - 1) / (2 * (2 * t + 5)))
    return np.abs(r) * np.sqrt(t if correlation == "pearson" else t - 1)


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
    remedies=LM_REMEDIES,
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
    check_pairs_fit("spacings_test()", selection.n_units, 100, "dependence_test() or exponent()")
    q = check_integer("q", q, 2)
    trim = 0.0 if trim == 0 else check_between("trim", trim, 0, 0.5)
    check_choice("correlation", correlation, ("pearson", "spearman", "kendall"))
    check_choice("center", center, ("auto", "sample", "null"))
    pairs, notes = selection.pairs.everything(), []
    needed = 5 if correlation == "kendall" else 4
    if fisher and (short := pairs.overlap < needed).any():
        pairs = pairs.take(~short)
        notes.append(
            f"Left out {count(int(short.sum()), 'pair')} with fewer than {needed} common periods, "
            "which Fisher's z needs."
        )
    if correlation != "pearson":
        r = (ranks.spearman if correlation == "spearman" else ranks.kendall)(
            selection.pairs.series, pairs
        )
        pairs = PairBlock(pairs.first, pairs.second, r, pairs.overlap)
    scores = _null_scores(pairs.r, pairs.overlap, correlation, fisher)
    order = np.argsort(scores)
    scores = scores[order]
    ties = None
    if np.count_nonzero(scores[1:] <= scores[:-1] * (1 + 1e-13)) > MANY_TIES * len(scores):
        detail = (
            "the spacings test assumes that no two correlations are equal, unlike those "
            "of ranks or of very few periods"
        )
        ties = Concern(Cause.TIES, detail)
    fields, tails = method.describe(selection, "", notes, [ties]), special.ndtr(-scores)
    entities, remedy = selection.residuals.panel.entities, method.what_holds(selection)
    return _split(
        _Ordered(pairs.take(order), tails, entities, len(tails), q, trim, center, fields, remedy)
    )
