"""The result of `factors`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd
from statsmodels.iolib.summary import Summary

from panelcd.checks.concerns import Concern
from panelcd.display import cells, plots
from panelcd.display.summary import Displayed, PanelSummary
from panelcd.display.tables import Table, by_columns
from panelcd.display.wording import count, hint, listing

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_FEWEST_SHOWN = 3
_SOURCES = {
    "IC2": "Bai and Ng (2002)",
    "ER": "Ahn and Horenstein (2013)",
    "GR": "Ahn and Horenstein (2013)",
    "Onatski": "Onatski (2010)",
}
_BESIDE_THE_REPORT = (
    "This counts the factors that stand out from the other components. diagnose() counts only "
    "those that are strong for this N, so the two can differ."
)


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class FactorResult(Displayed):
    """
    A panel's common factors, by principal components. It is a description, and no test.

    Attributes
    ----------
    n_factors : int
    criteria : pandas.DataFrame
        The counts of ``"IC2"``, ``"ER"``, ``"GR"`` and ``"Onatski"``, both ``as_published`` and
        ``prewhitened``. As published, they mistake persistence and volatile periods for factors.
    shares : pandas.Series
        Each component's share of the variance, from the first. With gaps, that is the fall in the
        sum of squares when it is added.
    loadings : pandas.DataFrame
        Units by factors. Each unit is standardised, so without gaps a loading is its correlation
        with the factor. Those of ``fit("interactive")`` are in the response's units. A unit
        with too few periods has NaN.
    factors : pandas.DataFrame
        Periods by factors, which are uncorrelated and have mean zero and variance one. Each sign
        makes the mean loading positive or, if that is zero, the value furthest from zero. A
        period with too few units has NaN.
    unit_rsquared : pandas.Series
        The share of each unit's variance that the factors explain.
    max_factors : int
        The largest count that the criteria could choose.
    notes : tuple of str
        What was done and what was dropped.
    concerns : tuple of str
        Empty, but for results that earlier releases stored.
    """

    n_factors: int
    criteria: pd.DataFrame
    shares: pd.Series
    loadings: pd.DataFrame
    factors: pd.DataFrame
    unit_rsquared: pd.Series
    max_factors: int
    notes: tuple[str, ...]
    _how: str
    concerns: tuple[Concern, ...] = ()
    _standardised: bool = True

    def __repr__(self) -> str:
        return str(self)

    def _paragraph(self) -> str:
        size = f"{count(len(self.loadings), 'unit')} over {count(len(self.factors), 'period')}"
        what = "the standardised series" if self._standardised else "what the regressors leave"
        number = self.n_factors
        if not number:
            return (
                f"The {size} have no common factor, {self._how}. The first principal component "
                f"explains {self.shares.iloc[0]:.0%} of the variance of {what}."
            )
        explained = self.unit_rsquared.dropna().sort_values(ascending=False, kind="stable")
        return (
            f"The {size} have {count(number, 'common factor')}, {self._how}. "
            f"{'It explains' if number == 1 else 'They explain'} "
            f"{self.shares.iloc[:number].sum():.0%} of the variance of {what}. By unit, that "
            "share runs from "
            f"{max(explained.iloc[-1], 0):.0%} for {listing(explained.index[-1:])} to "
            f"{explained.iloc[0]:.0%} for {listing(explained.index[:1])}."
        )

    def _components(self) -> Table:
        shown = self.shares.iloc[: max(self.n_factors + 1, _FEWEST_SHOWN)]
        blanks = [""] * (len(shown) - self.n_factors)
        columns: dict[str, Any] = {
            "component": map(str, shown.index),
            "share": map(cells.fixed, shown),
            "cumulative": map(cells.fixed, shown.cumsum()),
        }
        loadings = [self.loadings[number].dropna() for number in self.loadings]
        if loadings:
            positive = [f"{(one > 0).mean():.0%}" for one in loadings]
            columns["positive loadings"] = map(str, positive + blanks)
            for heading, pick in (("highest", pd.Series.idxmax), ("lowest", pd.Series.idxmin)):
                columns[heading] = map(str, [*map(pick, loadings), *blanks])
        return by_columns(columns, "Common factors", "lrrrll"[: len(columns)])

    def _criteria(self) -> Table:
        counts = self.criteria.astype(float)
        columns = {
            "criterion": counts.index,
            "source": map(_SOURCES.__getitem__, counts.index),
            "as published": cells.degrees(counts["as_published"]),
            "prewhitened": cells.degrees(counts["prewhitened"]),
        }
        return by_columns(columns, f"Number of factors, of at most {self.max_factors}", "llr")

    def summary(self) -> Summary:
        """
        Summarise the factors: a paragraph, the leading components, and each criterion's count.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        blocks: list[Table | str] = [self._paragraph(), self._components(), self._criteria()]
        return PanelSummary(blocks, [*self.notes, hint(_BESIDE_THE_REPORT)])

    def to_frame(self) -> pd.DataFrame:
        """
        Export the units, one row each.

        Returns
        -------
        pandas.DataFrame
            With the columns ``loading_1``, ``loading_2`` and so on, and ``rsquared``.
        """
        table = self.loadings.add_prefix("loading_").rename_axis(columns=None)
        return table.assign(rsquared=self.unit_rsquared)

    def to_dict(self) -> dict[str, Any]:
        """
        Export the result in plain Python types, leaving out the loadings and the factors.

        Returns
        -------
        dict
        """
        return {
            "n_factors": self.n_factors,
            "max_factors": self.max_factors,
            "n_entities": len(self.loadings),
            "n_periods": len(self.factors),
            "shares": self.shares.tolist(),
            "criteria": {
                form: {name: None if pd.isna(n) else int(n) for name, n in counts.items()}
                for form, counts in self.criteria.items()
            },
            "notes": list(map(str, self.notes)),
            "concerns": list(map(str, self.concerns)),
        }

    def plot(self, ax: Axes | None = None, *, figsize: tuple[float, float] | None = None) -> Figure:
        """
        Plot the components' shares of the variance, and the factors over time.

        Parameters
        ----------
        ax : matplotlib.axes.Axes or a pair of them, optional
            Where to draw. A single one is split in two. By default, a new figure.
        figsize : tuple of float, optional
            The new figure's width and height in inches.

        Returns
        -------
        matplotlib.figure.Figure
        """
        shown = self.shares.iloc[: max(self.max_factors, self.n_factors) + 2]
        return plots.factors(shown, self.factors, ax, figsize)
