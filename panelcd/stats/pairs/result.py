"""The result of `correlated_pairs`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from panelcd.data.groups import clustered_order
from panelcd.display import cells, plots
from panelcd.display.tables import Table, by_columns
from panelcd.display.wording import count, listing
from panelcd.stats.result import TestResult

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_PAIRS_SHOWN, _UNITS_SHOWN = 10, 5


def headline(n_named: int, share: float, alpha: float) -> list[tuple[str, str]]:
    """Lead a summary with the pairs that are named, and with their share if there are any."""
    named = (f"Pairs named at {100 * alpha:g}% FDR", cells.whole(n_named))
    return [named, *([("Share of correlated pairs", cells.fixed(share))] if n_named else [])]


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class PairsResult(TestResult):
    """
    The `TestResult` of `PanelResiduals.correlated_pairs`.

    Its statistic is the clearest pair's self-normalised product, and its p-value is the smallest
    adjusted one. So it rejects at `alpha` exactly when a pair is named.

    Attributes
    ----------
    alpha : float
        The false discovery rate: about this share of the named pairs may be false.
    reps : int
        The number of draws.
    n_named : int
    share : float
        The estimated share of the pairs that are correlated. It errs low, since weak correlations
        pass for none. If no pair is named, it is no evidence of anything.
    pairs : pandas.DataFrame
        Every pair, clearest first: its units ``first`` and ``second``, the residuals' ``corr`` as
        in `PanelResiduals.corr`, the ``innovation_corr`` after prewhitening, the ``nobs`` common
        periods, the two-sided ``pvalue``, and Benjamini and Hochberg's ``pvalue_adjusted``.
    units : pandas.DataFrame
        Each unit's numbers of ``positive`` and ``negative`` links among the named pairs, by the
        sign of the innovations' correlation.
    """

    alpha: float
    reps: int
    n_named: int
    share: float
    pairs: pd.DataFrame
    units: pd.DataFrame

    @property
    def named(self) -> pd.DataFrame:
        """The rows of `pairs` whose adjusted p-value is at or below `alpha`."""
        return self.pairs.iloc[: self.n_named]

    def _is_bound(self, pvalue: float) -> bool:
        return bool(pvalue < 1.5 / (1 + self.reps * self.n_pairs))

    @property
    def at_floor(self) -> bool:
        """Whether no draw reached the clearest pair, so that `pvalue` is an upper bound."""
        return self._is_bound(self.pairs["pvalue"].iloc[0])

    def shown_pvalue(self) -> str:
        """Write the p-value as the summary does, as a bound where it is one."""
        return cells.probability(self.pvalue, self.at_floor)

    def _lead(self) -> list[tuple[str, str]]:
        return headline(self.n_named, self.share, self.alpha)

    def _facts(self) -> list[tuple[str, str]]:
        return [("Draws", cells.whole(self.reps))]

    def _setting(self) -> str:
        share = f", and a share of about {self.share:.2f} correlated" if self.n_named else ""
        return f"{self.n_named:,} of {count(self.n_pairs, 'pair')} named{share}"

    def _tables(self) -> list[Table]:
        top = self.named.head(_PAIRS_SHOWN)
        if not len(top):
            return []
        bounds = map(self._is_bound, top["pvalue"])
        columns: dict[str, Any] = {
            "first": map(str, top["first"]),
            "second": map(str, top["second"]),
            "correlation": map(cells.fixed, top["corr"]),
            "of innovations": map(cells.fixed, top["innovation_corr"]),
            "adjusted p-value": map(cells.short_probability, top["pvalue_adjusted"], bounds),
        }
        title = "The named pairs" if len(top) == self.n_named else f"The {len(top)} clearest pairs"
        return [by_columns(columns, title, "llr")]

    def _remarks(self) -> list[str]:
        rate = f"at a false discovery rate of {100 * self.alpha:g}%"
        if not self.n_named:
            return [f"None of the {count(self.n_pairs, 'pair')} is named {rate}."]
        links = self.units.sum(axis=1).sort_values(ascending=False, kind="stable")
        most = links[links > 1].head(_UNITS_SHOWN)
        verb, positive = "is" if self.n_named == 1 else "are", self.units["positive"].sum() // 2
        text = (
            f"Of the {count(self.n_pairs, 'pair')}, {self.n_named:,} {verb} named {rate}: "
            f"{positive:,} with a positive correlation and {self.n_named - positive:,} with a "
            f"negative one. About {self.share:.0%} of all pairs are correlated. That share errs "
            "low, since weak correlations pass for none."
        )
        if len(most):
            each = (f"{listing([unit])} ({number:,})" for unit, number in most.items())
            text += f" The units with the most links are {', '.join(each)}."
        return [text]

    def plot(self, ax: Axes | None = None, *, figsize: tuple[float, float] | None = None) -> Figure:
        """
        Plot the named pairs by sign, with linked units next to each other.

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
        labels, named = self.units.index, self.named
        first, second = (labels.get_indexer(named[side]) for side in ("first", "second"))
        signs = np.zeros((len(labels),) * 2)
        signs[first, second] = signs[second, first] = np.sign(named["innovation_corr"])
        order = clustered_order(np.abs(signs) - (signs < 0) / 2)
        order = order[np.argsort(~np.any(signs[order], axis=1), kind="stable")]
        title = f"{self.n_named:,} of {count(self.n_pairs, 'pair')} named"
        return plots.links(signs[np.ix_(order, order)], labels[order], title, ax, figsize)
