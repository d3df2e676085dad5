"""Whether a panel's units change category together more often than chance."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from panelcd._typing import Array, Data, Freq, Name, RowLabel, Seed
from panelcd.arguments import check_draws, check_rng, naming_our_keywords
from panelcd.categorical.inputs import read_categories
from panelcd.data.layout import Layout
from panelcd.display import cells, plots
from panelcd.display.wording import count, listing
from panelcd.errors import Refusal
from panelcd.estimators.orthogonal import factorize
from panelcd.estimators.projections import UnitProjection
from panelcd.estimators.residuals import reciprocal
from panelcd.stats.result import BootstrapResult, from_draws, on_few_draws

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_HIGHEST_DEGREE = 6


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class SynchronyResult(BootstrapResult):
    """
    The `TestResult` of `synchrony_test`.

    Attributes
    ----------
    concordance : float
        The share of their common periods in which two units have the same category, over all pairs.
    chance_concordance : float
        That share for independent units that spend as much time in each category.
    categories : pandas.Series
        Each row's category, indexed by unit and period.
    """

    concordance: float
    chance_concordance: float
    categories: pd.Series

    def _facts(self) -> list[tuple[str, str]]:
        return [
            ("Mean concordance", cells.fixed(self.concordance)),
            ("Concordance by chance", cells.fixed(self.chance_concordance)),
            *super()._facts(),
        ]

    def _shown_statistic(self) -> str:
        return cells.fixed(self.statistic)

    def _setting(self) -> str:
        found, chance = map(cells.fixed, (self.concordance, self.chance_concordance))
        return cells.phrase("mean concordance ", found, ", against ", chance, " by chance")

    def plot(self, ax: Axes | None = None, *, figsize: plots.Size = None) -> Figure:
        """
        Plot each unit's categories over time, under the share of the units in each.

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
        return plots.categories_over_time(self.categories, ax, figsize)


def _concordances(layout: Layout, indicators: Array) -> tuple[float, float]:
    """Sum over each period's pairs, as a square less its diagonal, so that no pair is visited."""
    shares = layout.spread(layout.sum(indicators) / layout.counts)
    n_pairs = np.sum(layout.period_counts * (layout.period_counts - 1.0))
    found, chance = (
        (np.sum(layout.period_sum(values) ** 2) - np.sum(values**2)) / n_pairs
        for values in (indicators, shares)
    )
    return float(found), float(chance)


def _returns(layout: Layout, codes: Array, n_categories: int) -> Array:
    """
    Mark the units that come back to a category which they have left.

    A unit that only moves on, as in adopting a policy, would move early or late by its own hazard,
    which no rotation repeats.
    """
    starts_spell = np.diff(codes, prepend=-1) != 0
    starts_spell[layout.bounds[:-1]] = True
    spells = layout.unit[starts_spell] * n_categories + codes[starts_spell]
    counts = np.bincount(spells, minlength=layout.n_units * n_categories)
    return np.asarray(counts.reshape(layout.n_units, n_categories).max(axis=1) > 1)


def _surprises(layout: Layout, indicators: Array, last: Array) -> Array:
    """Take from the indicators their mean over the unit's periods with the same last category."""
    alike = pd.factorize(layout.unit * len(indicators) + last)[0]
    means = np.array([np.bincount(alike, row) for row in indicators]) / np.bincount(alike)
    return indicators - means[:, alike]


def _lengths(layout: Layout, surprises: Array) -> Array:
    return np.sqrt(layout.sum(np.sum(surprises**2, axis=0)))


def _mean_product(layout: Layout, surprises: Array) -> float:
    """Average the inner products over the pairs of units, whose surprises have length one."""
    n = layout.n_units
    return float((np.sum(layout.period_sum(surprises) ** 2) - n) / (n * (n - 1)))


def _rotated(layout: Layout, surprises: Array, generator: np.random.Generator) -> Array:
    """Rotate each unit's surprises by a random number of its own periods."""
    starts, lengths = layout.spread(layout.bounds[:-1]), layout.spread(layout.counts)
    shifts = layout.spread(generator.integers(layout.counts))
    return surprises[:, starts + (np.arange(layout.n_rows) - starts + shifts) % lengths]


def _null_draws(
    layout: Layout, surprises: Array, reps: int, generator: np.random.Generator
) -> Array:
    """
    Rotate the surprises about each unit's own trend, which stays in place.

    Trends of independent units are in step by chance, and a rotation would undo that. A trend is a
    polynomial whose degree is about the cube root of T.
    """
    time = layout.demean(layout.clock[layout.period] / layout.step)
    degree = min(round(np.median(layout.counts) ** (1 / 3)), _HIGHEST_DEGREE)
    powers = [time**power for power in range(1, degree + 1)]
    detrending = UnitProjection(layout, factorize(layout, powers, True)[0])
    rest = detrending.residuals(surprises)
    trends, lengths, draws = surprises - rest, _lengths(layout, rest), np.empty(reps)
    for number in range(reps):
        rotated = detrending.residuals(_rotated(layout, rest, generator))
        rotated *= layout.spread(lengths * reciprocal(_lengths(layout, rotated)))
        draws[number] = _mean_product(layout, trends + rotated)
    return draws


@naming_our_keywords
def synchrony_test(
    data: Data,
    column: Name,
    entity: RowLabel = None,
    time: RowLabel = None,
    *,
    reps: int = 999,
    rng: Seed = None,
    freq: Freq = None,
) -> SynchronyResult:
    """
    Test whether a panel's units are in the same category together more often than chance.

    Parameters
    ----------
    data : DataFrame
        A long table, with one row per unit and period. It may have gaps.
    column : str
        The categories, such as recession and expansion. There may be any number up to 30.
    entity, time, freq
        As in `PanelRegression.from_formula`.
    reps : int
        The number of draws under the null.
    rng : int or numpy.random.Generator, optional
        The source of the draws.

    Returns
    -------
    SynchronyResult

    Raises
    ------
    PanelDataError
        If fewer than two units ever return to a category, as when each adopts a policy once.

    Notes
    -----
    A unit's *surprises* are its indicators of the categories, less their mean over its periods that
    had the same last category. The statistic is the mean correlation of two units' surprises, and
    each draw rotates every unit's about its own trend. This is our combination of published parts.
    It finds changes in the same period, and not those that follow with a lag. Time and memory are
    linear in the units.

    References
    ----------
    [Pesaran2006b]_, [Harding2006]_

    Examples
    --------
    >>> import panelcd
    >>> df = panelcd.simulation.error_panel(20, 40, loadings=(0.5, 1.5), rng=0)
    >>> df["phase"] = (df["y"] - df["x"] < 0).map({True: "recession", False: "expansion"})
    >>> panelcd.synchrony_test(df, "phase", "entity", "time", rng=0).pvalue
    0.001
    """
    reps, generator = check_draws("reps", reps), check_rng(rng)
    panel, codes, categories = read_categories(data, column, entity, time, freq)
    panel.step.require_order("synchrony_test()")
    layout, indicators = panel.layout, 1.0 * (codes == np.arange(len(categories))[:, None])

    earlier = layout.earlier_rows(1)
    usable = (earlier >= 0) & layout.spread(_returns(layout, codes, len(categories)))
    surprises = np.zeros(indicators.shape)
    if usable.any():
        last = codes[earlier[usable]]
        surprises[:, usable] = _surprises(
            panel.keep_rows(usable).layout, indicators[:, usable], last
        )
    lengths = _lengths(layout, surprises)
    has_surprises = lengths > 0
    if has_surprises.sum() < 2:
        raise Refusal(
            "synchrony_test() needs two units that return to a category which they have left, and "
            f"whose next category is not fixed by their last. The time step is {panel.step.text}. "
            "Check the column and freq.",
            "too few changes",
        )
    usable &= layout.spread(has_surprises)
    tested = panel.keep_rows(usable).layout
    if tested.period_counts.max() < 2:
        raise Refusal("synchrony_test() needs units that share periods. Check time.", "no overlap")
    surprises = surprises[:, usable] / tested.spread(lengths[has_surprises])

    statistic = _mean_product(tested, surprises)
    draws = _null_draws(tested, surprises, reps, generator)

    notes = [*on_few_draws(reps), *panel.notes]
    if not has_surprises.all():
        notes.append(
            f"Only the concordances count the {count(int((~has_surprises).sum()), 'unit')} whose "
            "categories never recur, or follow from the last: "
            f"{listing(panel.entities[~has_surprises])}."
        )
    concordance, chance = _concordances(layout, indicators)
    index = pd.MultiIndex(
        [panel.entities, panel.periods],
        [layout.unit, layout.period],
        names=[panel.entities.name, panel.periods.name],
    )
    return SynchronyResult(
        **from_draws(statistic, draws, "greater"),
        distribution="rotations",
        name="Synchrony test",
        null="The units change category independently of each other.",
        alternative="They move into the same category in the same period.",
        n_entities=tested.n_units,
        n_periods=layout.n_periods,
        n_pairs=tested.n_units * (tested.n_units - 1) // 2,
        notes=tuple(notes),
        concordance=concordance,
        chance_concordance=chance,
        categories=pd.Series(pd.Categorical.from_codes(codes, categories), index, name=column),
    )
