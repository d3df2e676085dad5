"""The result of the spacings test: its groups of pairs, their tests, and a second split."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, fields, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from panelcd._typing import Array
from panelcd.arguments import check_choice
from panelcd.checks.concerns import Cause, Concern, Remedy
from panelcd.correlation.walk import PairBlock
from panelcd.display import cells, plots
from panelcd.display.frames import NotedFrame
from panelcd.display.tables import Table
from panelcd.display.wording import count, hint
from panelcd.errors import PanelDataError
from panelcd.stats.method import LEVEL
from panelcd.stats.pairs.flips import adjusted, correlated_share
from panelcd.stats.pairs.result import headline
from panelcd.stats.result import BootstrapResult, Substitutes, TestResult, from_draws, normal
from panelcd.stats.robust import Substitute
from panelcd.stats.spacings.statistic import GROUPS, group_ratios

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# With fewer pairs in a group, or in all, the variance ratio rejects too often.
_SMALL_GROUP = 25
_FEW_PAIRS = 100
PEARSON = r"$\Phi(\sqrt{T}\,|r|)$"


@dataclass(frozen=True, eq=False)
class OrderedPairs:
    """
    Pairs from the weakest correlation to the strongest, and the options of the test.

    Attributes
    ----------
    tails : ndarray
        One less the transformed correlations.
    transform : str or None
        The transform, as the plot labels it.
    null_ratios : ndarray or None
        The groups' variance ratios in each draw, if the null was simulated.
    earlier : tuple or None
        After a second split, the whole panel's halved p-values and where these start among them.
    pvalues : ndarray or None
        The pairs' own, if they are not twice the tails.
    other_corr : tuple or None
        The name and values of the correlation that was tested, if it is not that of `pairs`.
    """

    pairs: PairBlock
    tails: Array
    entities: pd.Index
    n_all: int
    q: int
    trim: float
    center: str
    described: dict[str, Any]
    remedy: Remedy | None = None
    # Results in older stored formats lack these.
    transform: str | None = None
    null_ratios: Array | None = None
    earlier: tuple[Array, int] | None = None
    pvalues: Array | None = None
    other_corr: tuple[str, Array] | None = None

    @property
    def whole(self) -> tuple[Array, int]:
        """Half the p-value of each of the panel's pairs, and where these start among them."""
        if len(self.tails) == self.n_all:
            return self.tails if self.pvalues is None else self.pvalues / 2, 0
        return self.earlier or (np.full(self.n_all, np.nan), 0)


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class SpacingsResult(TestResult):
    """
    The `TestResult` of the spacings test. Its statistic and p-value are those of `large`.

    Attributes
    ----------
    theta : float
        The share of pairs in the group of small correlations. The break is found whether or not
        anything is correlated, so this means nothing unless the test rejects.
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
    _ordered: OrderedPairs = field(repr=False)

    @property
    def share(self) -> float:
        """
        The estimated share of the panel's pairs that are correlated.

        It is max(0, 1 - 2 s), with s the share of the pairs' p-values above one half (Schweder and
        Spjotvoll 1982; Storey 2002). Under the simulated null it is that of `correlated_pairs`.
        Under the normal null it holds only for serially uncorrelated errors of one variance.
        """
        return correlated_share(2 * self._ordered.whole[0])

    @cached_property
    def _adjusted(self) -> Array:
        pvalues = 2 * self._ordered.whole[0]
        order, found = np.argsort(pvalues, kind="stable"), np.empty(len(pvalues))
        found[order] = adjusted(pvalues[order])
        return found

    @cached_property
    def pairs(self) -> pd.DataFrame:
        """
        The pairs, weakest first: both labels, ``corr``, ``n_periods``, ``group`` and p-values.

        ``pvalue`` is two-sided, and ``pvalue_adjusted`` is that of Benjamini and Hochberg (1995)
        over all the panel's pairs. ``corr`` is that of `PanelResiduals.corr`. A test of another
        correlation has it in a last column, ``rank_corr`` or ``innovation_corr``.
        """
        ordered = self._ordered
        table, start = pair_frame(ordered.pairs, ordered.entities), ordered.whole[1]
        codes = (np.arange(len(table)) >= self.n_small).astype(np.int8)
        own = slice(start, start + len(table))
        return table.assign(
            group=pd.Categorical.from_codes(codes, ["small", "large"]),
            pvalue=2 * ordered.tails if ordered.pvalues is None else ordered.pvalues,
            pvalue_adjusted=self._adjusted[own],
            **dict([ordered.other_corr] if ordered.other_corr else []),
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        # A table that was stored with the result may lack today's columns.
        vars(self).update({name: value for name, value in state.items() if name != "pairs"})

    @property
    def at_floor(self) -> bool:
        """Whether no draw was as extreme as the data, so that `pvalue` is an upper bound."""
        return isinstance(self.large, BootstrapResult) and self.large.at_floor

    def shown_pvalue(self) -> str:
        """Write the p-value as the summary does, as a bound where it is one."""
        return self.large.shown_pvalue()

    def _own_dict(self) -> dict[str, Any]:
        is_older = self._ordered.transform is None  # it exports as it did when it was stored
        return super()._own_dict() | ({} if is_older else {"share": self.share})

    def _with_substitutes(self, substitutes: Substitutes) -> SpacingsResult:
        groups = {
            group: getattr(self, group)._with_substitutes(partial(_for_group, substitutes, group))
            for group in GROUPS
        }
        return replace(super()._with_substitutes(substitutes), **groups)

    def _lead(self) -> list[tuple[str, str]]:
        if self._ordered.null_ratios is None:
            return []
        return headline(int(np.sum(self._adjusted <= LEVEL)), self.share, LEVEL)

    def _facts(self) -> list[tuple[str, str]]:
        if isinstance(self.large, BootstrapResult):
            return self.large._facts()[:1]
        return [("Theta (small group)", cells.fixed(self.theta))]

    def _remarks(self) -> list[str]:
        remarks = [hint(f"For which pairs are correlated, use {Remedy.CORRELATED_PAIRS}.")]
        if self.pvalue <= LEVEL or isinstance(self.large, BootstrapResult):
            return list(remarks)
        return [
            f"The test does not reject at {LEVEL:.0%}, so theta means nothing here: a break is "
            "found among uncorrelated pairs too.",
            *remarks,
        ]

    def _tables(self) -> list[Table]:
        groups = {"small": self.small, "large": self.large, "all": self.full}
        rows = [
            [
                name,
                cells.whole(test.n_pairs),
                cells.number(test.statistic, 2),
                test.shown_pvalue(),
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
            Its p-values are from the normal distribution, and take no account of the first
            split's tests. Its `share` and its pairs' p-values remain those of the whole panel.
        """
        check_choice("group", group, ("small", "large"))
        rows = np.split(np.arange(self.n_pairs), [self.n_small])[group == "large"]
        old, note = self._ordered, "These p-values ignore the earlier split's tests."
        notes = [note, *(["They are not simulated."] if old.null_ratios is not None else [])]
        described = {
            **old.described,
            "name": f"{old.described['name']}, {group} group split again",
            "notes": (*old.described["notes"], " ".join(notes)),
        }
        return split_in_two(
            replace(
                old,
                pairs=old.pairs.take(rows),
                tails=old.tails[rows],
                center="sample" if old.center == "auto" else old.center,
                described=described,
                null_ratios=None,
                pvalues=None if old.pvalues is None else old.pvalues[rows],
                other_corr=old.other_corr and (old.other_corr[0], old.other_corr[1][rows]),
                earlier=(old.whole[0], old.whole[1] + int(rows[0])),
            )
        )

    def plot(self, ax: Axes | None = None, *, figsize: tuple[float, float] | None = None) -> Figure:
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
        ordered = self._ordered
        whole = self.n_pairs == ordered.n_all
        return plots.spacings(
            1 - ordered.tails, ordered.transform or PEARSON, self.n_small, whole, ax, figsize
        )


def _for_group(substitutes: Substitutes, group: str) -> Iterator[Substitute[TestResult]]:
    """Take one group's test from each substitute for the whole."""

    def run(substitute: Substitute[TestResult]) -> TestResult:
        result = substitute.run()
        if isinstance(result, SpacingsResult):
            return getattr(result, group)
        if group == "small":  # the other two ask whether anything is correlated, as any test does
            raise PanelDataError("Only a spacings test asks whether everything is correlated.")
        return result

    for substitute in substitutes():
        yield replace(substitute, run=partial(run, substitute))


def pair_frame(pairs: PairBlock, entities: pd.Index) -> pd.DataFrame:
    """Label a list of pairs."""
    return NotedFrame(
        {
            "first": entities[pairs.first],
            "second": entities[pairs.second],
            "corr": pairs.r,
            "n_periods": pairs.overlap.astype(np.int64),
        }
    )


def _group_test(
    ordered: OrderedPairs, group: str, n_pairs: int, statistic: float, is_flat: bool
) -> TestResult:
    described, draws = ordered.described, ordered.null_ratios
    notes, concerns = list(described["notes"]), list(described["concerns"])
    if is_flat:
        notes.append(
            f"The {group} group's spacings do not vary, so they are centred on the null mean."
        )
    if draws is None and (n_pairs < _SMALL_GROUP or ordered.n_all < _FEW_PAIRS):
        detail = (
            f"with {count(n_pairs, 'pair')} in the {group} group, of {ordered.n_all:,} in all, "
            "the spacings test rejects too often"
        )
        concerns.append(Concern(Cause.SMALL_GROUPS, detail, ordered.remedy))
    which = "pairs" if group == "full" else f"pairs in the {group} group"
    own = {
        **described,
        "name": f"{described['name']}: {'all pairs' if group == 'full' else group + ' group'}",
        "null": f"The {which} are uncorrelated.",
        "alternative": f"Some {which} are correlated.",
        "n_pairs": n_pairs,
        "notes": tuple(notes),
        "concerns": tuple(concerns),
    }
    if draws is None:
        return TestResult(**normal(statistic, "two-sided"), **own)
    simulated = from_draws(statistic, draws[:, GROUPS.index(group)].copy(), "greater")
    return BootstrapResult(**simulated, **own, distribution="simulated")


def require_pairs(n_pairs: int, q: int) -> None:
    """Refuse too few pairs for two groups."""
    if n_pairs < 2 * (q + 2):
        raise PanelDataError(
            f"The spacings test needs at least {2 * (q + 2)} pairs to split with q={q}, and has "
            f"{n_pairs}. It needs more units."
        )


def split_in_two(ordered: OrderedPairs) -> SpacingsResult:
    """Find the break, and test the pairs on either side of it."""
    n = len(ordered.tails)
    require_pairs(n, ordered.q)
    m, ratios, flat = group_ratios(
        ordered.tails, ordered.n_all, ordered.q, ordered.trim, ordered.center
    )
    each = zip(GROUPS, (m, n - m, n), ratios, flat, strict=True)
    small, large, full = (_group_test(ordered, *one) for one in each)
    own = {"name": ordered.described["name"], "n_pairs": n, "notes": (*large.notes, *small.notes)}
    if ordered.described["concerns"] != large.concerns:
        own["notes"] = large.notes  # one note on small groups is enough
    return SpacingsResult(
        **{**{item.name: getattr(large, item.name) for item in fields(TestResult)}, **own},
        theta=m / n,
        n_small=m,
        n_large=n - m,
        small=small,
        large=large,
        full=full,
        _ordered=ordered,
    )
