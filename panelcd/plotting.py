"""Pictures of the correlations and of the tests. They need matplotlib."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special
from scipy.cluster import hierarchy
from scipy.spatial.distance import squareform

from panelcd._typing import Array
from panelcd.correlation.pairs import Pairs
from panelcd.correlation.walk import PairBlock
from panelcd.data.groups import read_groups
from panelcd.data.panel import Panel
from panelcd.errors import check_choice, check_integer
from panelcd.parallel import Workers
from panelcd.summary import probability

_BLUE, _RED = "#4878a8", "#b2182b"
_MAX_TICKS = 50
_MAX_ANNOTATED = 12
_MAX_POINTS = 4000


def _axes(ax: Any, size: tuple[float, float] = (6.8, 4.4)) -> Any:
    if ax is not None:
        return ax
    try:
        import matplotlib.pyplot as plt
    except ImportError as error:
        raise ImportError(
            "Plots need matplotlib. Install the 'plot' extra, or run: pip install matplotlib"
        ) from error
    return plt.subplots(figsize=size, layout="constrained")[1]


def _finish(ax: Any, title: str, xlabel: str, ylabel: str, legend: str = "best") -> Any:
    ax.set(title=title, xlabel=xlabel, ylabel=ylabel)
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(frameon=False, loc=legend)
    return ax.figure


def _literal(label: Any) -> str:
    """Shorten a label, and keep matplotlib from reading it as mathematics."""
    text = str(label)
    return (text if len(text) <= 28 else text[:27] + "\u2026").replace("$", r"\$")


def _arrangement(corr: pd.DataFrame, panel: Panel, order: Any) -> tuple[Array, dict[Any, int]]:
    """Return the order in which to show the units, and the size of each group."""
    if order is None:
        return np.arange(len(corr)), {}
    if isinstance(order, str):
        check_choice("order", order, ("cluster",))
        distances = squareform(1 - np.nan_to_num(corr.to_numpy()), checks=False)
        return hierarchy.leaves_list(hierarchy.linkage(distances, "average")), {}
    members = {
        name: corr.index.get_indexer(units) for name, units in read_groups(order, panel)[0].items()
    }
    if len(rest := np.setdiff1d(np.arange(len(corr)), np.concatenate(list(members.values())))):
        members["(no group)"] = rest
    return np.concatenate(list(members.values())), {
        name: len(units) for name, units in members.items()
    }


def plot_heat_map(corr: pd.DataFrame, panel: Panel, order: Any, ax: Any) -> Any:
    """Draw a matrix of correlations."""
    positions, groups = _arrangement(corr, panel, order)
    ax = _axes(ax, (7.6, 6.4))
    n, labels = len(corr), corr.index[positions]
    values = corr.to_numpy()[np.ix_(positions, positions)]
    np.fill_diagonal(values, np.nan)
    ax.set_facecolor("0.8")  # shows through where there is no correlation
    image = ax.imshow(
        values,
        cmap="RdBu_r",
        vmin=-1,
        vmax=1,
        interpolation="antialiased" if n > 200 else "nearest",
    )
    ax.figure.colorbar(image, ax=ax, label="correlation", shrink=0.8)
    every = 1 if n <= _MAX_TICKS else -(-n // 25)
    ticks, texts = np.arange(0, n, every), [_literal(label) for label in labels[::every]]
    title = "Correlations between units" + (f" (one label in {every})" if every > 1 else "")
    edges = np.cumsum([0, *groups.values()]) - 0.5
    for edge in edges[1:-1]:
        ax.axhline(edge, color="black", linewidth=0.8)
        ax.axvline(edge, color="black", linewidth=0.8)
    if groups:
        side = ax.secondary_yaxis("right")
        side.set_yticks(
            (edges[1:] + edges[:-1]) / 2, [_literal(name) for name in groups], fontsize=9
        )
        side.tick_params(length=0)
    size = 9 if len(ticks) <= 25 else 7
    ax.set_xticks(ticks, texts, rotation=90, fontsize=size)
    ax.set_yticks(ticks, texts, fontsize=size)
    ax.set_title(title)
    if n <= _MAX_ANNOTATED:
        for row, column in np.argwhere(~np.isnan(values)):
            value = values[row, column]
            colour = "white" if abs(value) > 0.6 else "black"
            ax.text(column, row, f"{value:.2f}", ha="center", va="center", fontsize=7, color=colour)
    return ax.figure


def _tally(bins: int, n_periods: int, block: PairBlock) -> Array:
    """Count the pairs by bin of correlation, and then by overlap."""
    listed = block.as_list()
    by_overlap = np.bincount(listed.overlap.astype(np.intp), minlength=n_periods + 1)
    return np.concatenate([np.histogram(listed.r, bins, (-1, 1))[0], by_overlap])


def plot_histogram(pairs: Pairs, bins: int | None, ax: Any) -> Any:
    """Draw the correlations against their exact density for independent normal series."""
    sums = pairs.linear(Workers())
    if bins is None:
        bins = int(np.clip(sums.n_pairs ** (1 / 3), 5, 20) * max(sums.mean_overlap**0.5 * 0.6, 3))
    measure = partial(_tally, check_integer("bins", bins, 1), pairs.series.layout.n_periods)
    ax = _axes(ax)
    counts, by_overlap = np.split(pairs.walk().fold(measure, 0, workers=Workers()), [bins])
    edges = np.linspace(-1, 1, bins + 1)
    heights = counts / sums.n_pairs * bins / 2
    ax.bar(
        edges[:-1],
        heights,
        2 / bins,
        align="edge",
        color=_BLUE,
        edgecolor="white",
        linewidth=0.3,
        label=f"{sums.n_pairs:,} pairs",
    )
    filled = np.flatnonzero(counts)
    reach = min(
        1.0, 1.1 * max(-edges[filled[0]], edges[filled[-1] + 1], 4 / sums.mean_overlap**0.5)
    )
    r = np.linspace(-reach, reach, 403)[1:-1]
    lengths = np.flatnonzero(by_overlap[3:]) + 3
    shape = (lengths[:, None] - 2) / 2
    densities = np.exp((shape - 1) * np.log1p(-(r**2)) - special.betaln(0.5, shape))
    ax.plot(
        r, by_overlap[lengths] @ densities / sums.n_pairs, color="black", label="independent errors"
    )
    mean = sums.r / sums.n_pairs
    ax.axvline(mean, color=_RED, linestyle="--", label=f"mean {mean:.3f}")
    ax.set_xlim(-reach, reach)
    return _finish(ax, "Correlations between units", "correlation", "density")


def plot_spacings(transformed: Array, n_small: int, with_null: bool, ax: Any) -> Any:
    """Draw Ng's plot of the ordered, transformed correlations."""
    ax = _axes(ax)
    n = len(transformed)
    shown = np.unique(np.linspace(0, n - 1, _MAX_POINTS).astype(int))
    for part, colour, name in (
        (shown[shown < n_small], _BLUE, "small"),
        (shown[shown >= n_small], _RED, "large"),
    ):
        ax.plot(
            part + 1,
            transformed[part],
            "o",
            markersize=4 if n < 300 else 1.5,
            color=colour,
            label=f"{name} correlations",
        )
    if with_null:
        ax.plot([0, n + 1], [0.5, 1.0], color="black", linewidth=1, label="no correlation")
    ax.axvline(
        n_small + 0.5, color="0.4", linestyle="--", label=f"break, at a share of {n_small / n:.2f}"
    )
    ylabel = r"$\Phi(\sqrt{T}\,|r|)$"
    return _finish(
        ax, "Ordered correlations", "pairs, from weakest to strongest", ylabel, "lower right"
    )


def plot_null_distribution(
    draws: Array, statistic: float, pvalue: float, name: str, ax: Any
) -> Any:
    """Draw resampled statistics and the observed one."""
    ax = _axes(ax)
    bins = int(np.clip(len(draws) ** 0.5, 5, 50))
    ax.hist(draws, bins, color=_BLUE, label=f"{len(draws):,} draws under the null")
    ax.axvline(
        statistic,
        color=_RED,
        linewidth=2,
        label=f"observed {statistic:,.2f} (p = {probability(pvalue)})",
    )
    ax.set_ylim(top=1.25 * ax.get_ylim()[1])
    figure = _finish(ax, name, "statistic", "draws")
    ax.legend(loc="upper center", framealpha=1, edgecolor="none")
    return figure
