"""Pictures of the correlations and of the tests. They need matplotlib."""

from __future__ import annotations

import sys
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from panelcd._typing import Array
from panelcd.errors import PanelDataError

Size = tuple[float, float] | None
_BLUE, _RED = "#4878a8", "#b2182b"
_MAX_TICKS = 50
_MAX_ANNOTATED = 12
_MAX_POINTS = 4000
_MOST_TIMES = 25
_STUDY, _STUDIES = "event study", ((_BLUE, "o"), (_RED, "s"), ("#1b7837", "^"), ("0.25", "D"))
# An interval is cut if it is this many times as wide as the median one.
_FAR_WIDER = 4


def _axes(ax: Any, figsize: Size, default: tuple[float, float] = (6.8, 4.4)) -> Any:
    if ax is not None:
        if figsize is not None:
            raise PanelDataError("figsize sizes a new figure, so give either it or ax.")
        return ax
    try:
        import matplotlib.pyplot as plt
    except ImportError as error:
        raise ImportError(
            "Plots need matplotlib. Install the 'plot' extra, or run: pip install matplotlib"
        ) from error
    figure, ax = plt.subplots(figsize=figsize or default, layout="constrained")
    if "inline" in plt.get_backend() and "IPython" in sys.modules:
        _show_once(figure, plt)
    return ax


def _show_once(figure: Any, plt: Any) -> None:
    """Keep a notebook from showing a figure both as a cell's value and as an open figure."""
    shell = sys.modules["IPython"].get_ipython()
    if shell is None:
        return

    def close_if_shown() -> None:
        shell.events.unregister("post_execute", close_if_shown)
        if shell.user_ns.get("_") is figure:
            plt.close(figure)

    # This must run before the inline backend shows the open figures.
    shell.events.callbacks["post_execute"].insert(0, close_if_shown)


def _finish(ax: Any, title: str, xlabel: str, ylabel: str, legend: str = "best") -> Any:
    ax.set(title=title, xlabel=xlabel, ylabel=ylabel)
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(frameon=False, loc=legend)
    return ax.figure


def _literal(label: Any) -> str:
    """Shorten a label, and keep matplotlib from reading it as mathematics."""
    text = str(label)
    return (text if len(text) <= 28 else text[:27] + "\u2026").replace("$", r"\$")


def _label_units(ax: Any, labels: pd.Index, title: str) -> None:
    every = 1 if len(labels) <= _MAX_TICKS else -(-len(labels) // 25)
    ticks, texts = np.arange(0, len(labels), every), [_literal(one) for one in labels[::every]]
    size = 9 if len(ticks) <= 25 else 7
    ax.set_xticks(ticks, texts, rotation=90, fontsize=size)
    ax.set_yticks(ticks, texts, fontsize=size)
    ax.set_title(title + (f" (one label in {every})" if every > 1 else ""))


def links(signs: Array, labels: pd.Index, title: str, ax: Any, figsize: Size) -> Any:
    """Draw a matrix of links, which are 1, -1 or 0 for none."""
    ax = _axes(ax, figsize, (7.2, 6.4))
    from matplotlib.colors import LinearSegmentedColormap

    colours = LinearSegmentedColormap.from_list("links", [_BLUE, "white", _RED], 255)
    ax.imshow(signs, cmap=colours, vmin=-1, vmax=1)
    ax.axline((0, 0), (1, 1), color="0.8", linewidth=0.8)
    for colour, name in ((_RED, "positive"), (_BLUE, "negative")):
        ax.plot([], [], "s", color=colour, label=name)
    ax.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1), handletextpad=0)
    _label_units(ax, labels, title)
    return ax.figure


def _two_axes(ax: Any, figsize: Size) -> Any:
    if np.shape(ax) == (2,):
        return [_axes(one, figsize) for one in ax]
    ax = _axes(ax, figsize, (9.2, 3.8))
    figure, place = ax.figure, ax.get_subplotspec()
    if place is None:
        raise PanelDataError("This plot has two panels. Give a subplot, or a pair of axes.")
    left, right = place.subgridspec(1, 2, width_ratios=(2, 3))
    ax.set_subplotspec(left)
    return ax, figure.add_subplot(right)


def factors(shares: pd.Series, paths: pd.DataFrame, ax: Any, figsize: Size) -> Any:
    """Draw the scree, and beside it the factors over time."""
    (scree, over_time), number = _two_axes(ax, figsize), paths.shape[1]
    for part, colour, name in (
        (shares.iloc[:number], _BLUE, "factors"),
        (shares.iloc[number:], "0.7", "other components"),
    ):
        if len(part):
            scree.bar(part.index, part.to_numpy(), color=colour, label=name)
    scree.set_xticks(shares.index)
    times = paths.index.to_timestamp() if isinstance(paths.index, pd.PeriodIndex) else paths.index
    if times.dtype.kind not in "iufM":
        every, times = -(-len(times) // 8), np.arange(len(times))
        over_time.set_xticks(times[::every], [_literal(one) for one in paths.index[::every]])
    elif times.dtype.kind in "iu":
        over_time.xaxis.get_major_locator().set_params(integer=True)
    for name, path in paths.items():
        over_time.plot(times, path.to_numpy(), label=f"factor {name}")
    if not number:
        over_time.plot(times, np.zeros(len(times)), color="0.7", label="no factor")
    _finish(over_time, "Factors over time", _literal(paths.index.name or ""), "")
    return _finish(scree, "Share of the variance", "component", "")


def heat_map(
    corr: pd.DataFrame, positions: Array, groups: Mapping[Any, int], ax: Any, figsize: Size
) -> Any:
    """Draw a matrix of correlations in the order of `positions`, with the groups' sizes."""
    ax = _axes(ax, figsize, (7.6, 6.4))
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
    _label_units(ax, labels, "Correlations between units")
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
    if n <= _MAX_ANNOTATED:
        for row, column in np.argwhere(~np.isnan(values)):
            value = values[row, column]
            colour = "white" if abs(value) > 0.6 else "black"
            ax.text(column, row, f"{value:.2f}", ha="center", va="center", fontsize=7, color=colour)
    return ax.figure


def histogram(counts: Array, by_overlap: Array, mean: float, ax: Any, figsize: Size) -> Any:
    """Draw the correlations against their exact density for independent normal series."""
    ax, bins, n_pairs = _axes(ax, figsize), len(counts), int(by_overlap.sum())
    mean_overlap = by_overlap @ np.arange(len(by_overlap)) / n_pairs
    edges = np.linspace(-1, 1, bins + 1)
    heights = counts / n_pairs * bins / 2
    ax.bar(
        edges[:-1],
        heights,
        2 / bins,
        align="edge",
        color=_BLUE,
        edgecolor="white",
        linewidth=0.3,
        label=f"{n_pairs:,} pairs",
    )
    filled = np.flatnonzero(counts)
    reach = min(1.0, 1.1 * max(-edges[filled[0]], edges[filled[-1] + 1], 4 / mean_overlap**0.5))
    r = np.linspace(-reach, reach, 403)[1:-1]
    lengths = np.flatnonzero(by_overlap[3:]) + 3
    shape = (lengths[:, None] - 2) / 2
    densities = np.exp((shape - 1) * np.log1p(-(r**2)) - special.betaln(0.5, shape))
    ax.plot(
        r, by_overlap[lengths] @ densities / n_pairs, color="black", label="independent white noise"
    )
    ax.axvline(mean, color=_RED, linestyle="--", label=f"mean {mean:.3f}")
    ax.set_xlim(-reach, reach)
    return _finish(ax, "Correlations between units", "correlation", "density")


def against_chance(shares: Array, title: str, ax: Any, figsize: Size) -> Any:
    """Draw a histogram of correlations, in the first row, against those of draws in the rest."""
    ax, bins = _axes(ax, figsize), shares.shape[1]
    edges, heights = np.linspace(-1, 1, bins + 1), shares * bins / 2
    centres = (edges[1:] + edges[:-1]) / 2
    ax.bar(centres, heights[0], 2 / bins, color=_BLUE, edgecolor="white", label="observed")
    low, high = heights[1:].min(axis=0), heights[1:].max(axis=0)
    label = f"range of {len(heights) - 1} draws"
    ax.fill_between(centres, low, high, color="0.2", alpha=0.25, linewidth=0, label=label)
    ax.plot(centres, heights[1:].mean(axis=0), color="black", label="independent units")
    reach = np.abs(centres[heights.any(axis=0)]).max(initial=0.1) + 2 / bins
    ax.set_xlim(-min(reach, 1), min(reach, 1))
    return _finish(ax, title, "correlation of the filtered residuals", "density", "upper left")


def spacings(
    transformed: Array, ylabel: str, n_small: int, with_null: bool, ax: Any, figsize: Size
) -> Any:
    """Draw Ng's plot of the ordered, transformed correlations."""
    ax = _axes(ax, figsize)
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
    return _finish(
        ax, "Ordered correlations", "pairs, from weakest to strongest", ylabel, "lower right"
    )


def null_draws(
    draws: Array, statistic: float, pvalue: str, name: str, ax: Any, figsize: Size
) -> Any:
    """Draw resampled statistics and the observed one."""
    ax = _axes(ax, figsize)
    bins = int(np.clip(len(draws) ** 0.5, 5, 50))
    ax.hist(draws, bins, color=_BLUE, label=f"{len(draws):,} draws under the null")
    ax.axvline(
        statistic,
        color=_RED,
        linewidth=2,
        label=f"observed {statistic:,.2f} ({pvalue})",
    )
    ax.set_ylim(top=1.25 * ax.get_ylim()[1])
    figure = _finish(ax, name, "statistic", "draws")
    ax.legend(loc="upper center", framealpha=1, edgecolor="none")
    return figure


def intervals(
    table: pd.DataFrame,
    coverage: float,
    labels: tuple[str, str],
    other: str,
    ax: Any,
    figsize: Size,
) -> Any:
    """Draw each term's interval, and below it the one whose columns start with `other`."""
    ax = _axes(ax, figsize, (6.8, 2.2 + 0.45 * len(table)))
    places, coef = np.arange(len(table)), table["coef"].to_numpy()
    for prefix, shift, colour, label in (
        ("", -0.12, _BLUE, labels[0]),
        (f"{other}_", 0.12, "0.55", labels[1]),
    ):
        margin = table[f"{prefix}upper"].to_numpy() - coef
        ax.errorbar(coef, places + shift, xerr=margin, fmt="o", color=colour, label=label)
    ax.axvline(0, color="0.8", linewidth=0.8, zorder=0)
    ax.set_yticks(places, [_literal(name) for name in table.index])
    ax.set_ylim(len(table) - 0.4, -1.0)
    return _finish(ax, f"{100 * coverage:g}% intervals", "estimate", "")


def event_study(
    table: pd.DataFrame,
    reference: float,
    coverage: float,
    label: str,
    ax: Any,
    figsize: Size,
) -> Any:
    """Draw intervals that are indexed by time, and the reference period at zero."""
    ax, coef = _axes(ax, figsize), table["coef"].to_numpy()
    number = sum(line.get_gid() == _STUDY for line in ax.lines)
    times = np.sort([*table.index, reference])
    # Each further study stands a little to the side, in turn to the right and to the left.
    shift = 0.14 * np.diff(times).min() * ((number + 1) // 2) * (1 if number % 2 else -1)
    colour, marker = _STUDIES[number % len(_STUDIES)]
    taken = ax.get_legend_handles_labels()[1]
    label = label if label not in taken else f"{label} ({number + 1})"
    margin = table["upper"].to_numpy() - coef
    ax.errorbar(table.index + shift, coef, margin, fmt=marker, color=colour, capsize=3, label=label)
    hollow = {"color": colour, "markerfacecolor": "white", "gid": _STUDY}
    ax.plot([reference + shift], [0], marker, label="_" * number + "reference period", **hollow)
    ax.axhline(0, color="0.6", linewidth=0.8, zorder=0)
    ax.axvline(reference, color="0.6", linewidth=0.8, linestyle="--", zorder=0)
    times = np.union1d(times, ax.get_xticks() if number else [])
    if len(times) <= _MOST_TIMES:
        ax.set_xticks(times, [f"{t:g}" for t in times])
    return _finish(ax, f"{100 * coverage:g}% intervals", "time", "estimate")


def _drawn_bounds(table: pd.DataFrame) -> tuple[Array, Array]:
    """Cut the intervals that are so wide that the others would shrink to points."""
    margin, coef = (table["upper"] - table["coef"]).to_numpy(), table["coef"].to_numpy()
    known = np.sort(margin[~np.isnan(margin)])
    usual = known[known <= _FAR_WIDER * known[(len(known) - 1) // 2]] if len(known) else known
    drawn = np.minimum(margin, 1.5 * usual.max(initial=0))
    return coef - drawn, coef + drawn


def forest(tables: Mapping[Any, pd.DataFrame], coverage: float, ax: Any, figsize: Size) -> Any:
    """Draw each term's interval under each covariance, one below the other."""
    n_rows = sum(len(table) + 1 for table in tables.values())
    ax, labels = _axes(ax, figsize, (6.8, 1.3 + 0.26 * n_rows)), list[str]()
    for term, table in tables.items():
        ax.text(
            0.01,
            len(labels),
            _literal(term),
            weight="bold",
            va="center",
            transform=ax.get_yaxis_transform(),
        )
        labels.append("")
        for row, lower, upper in zip(table.itertuples(), *_drawn_bounds(table), strict=True):
            colour = _BLUE if row.allows else "0.45"
            ax.plot([lower, upper], [len(labels)] * 2, color=colour)
            if row.upper - upper > 1e-6 * (upper - lower):
                for end, arrow, bound in ((lower, "<", row.lower), (upper, ">", row.upper)):
                    ax.plot(end, len(labels), arrow, color=colour, markersize=5)
                    side = "left" if arrow == "<" else "right"
                    ax.text(end, len(labels) - 0.2, f"to {bound:.3g}", fontsize=7, ha=side)
            if np.isfinite(row.lower):
                face = "white" if row.concerns else colour
                ax.plot(row.coef, len(labels), "o", color=colour, markerfacecolor=face)
            labels.append(_literal(row.errors))
    ax.plot([], [], "o", color=_BLUE, markerfacecolor="white", label="has a concern")
    ax.axvline(0, color="0.8", linewidth=0.8, zorder=0)
    ax.set_yticks(range(n_rows), labels)
    ax.tick_params(axis="y", length=0)
    ax.set_ylim(n_rows - 0.4, -0.8)
    return _finish(ax, f"{100 * coverage:g}% intervals", "estimate", "", "upper right")


def categories_over_time(categories: pd.Series, ax: Any, figsize: Size) -> Any:
    """Draw each unit's categories, which are indexed by unit and period, under their shares."""
    ax = _axes(ax, figsize, (7.2, 5.6))
    from matplotlib import colormaps
    from matplotlib.colors import ListedColormap

    (units, periods), names = categories.index.levels, categories.cat.categories
    table = np.full((len(units), len(periods)), np.nan)
    table[tuple(categories.index.codes)] = categories.cat.codes
    palette = colormaps["tab10" if len(names) <= 10 else "turbo"]
    colors = palette(np.arange(len(names)) if len(names) <= 10 else np.linspace(0, 1, len(names)))
    limits = {"vmin": -0.5, "vmax": len(names) - 0.5}
    ax.imshow(table, ListedColormap(colors), aspect="auto", interpolation="nearest", **limits)
    for set_ticks, labels, most in ((ax.set_xticks, periods, 7), (ax.set_yticks, units, 30)):
        every = -(-len(labels) // most)
        texts = labels[::every].astype(str)
        set_ticks(np.arange(0, len(labels), every), list(map(_literal, texts)), fontsize=8)

    above = ax.inset_axes((0, 1.03, 1, 0.3))
    counts = np.array([np.sum(table == code, axis=0) for code in range(len(names))])
    shares = np.repeat(counts / counts.sum(axis=0), 2, axis=1)
    edges = np.repeat(np.arange(len(periods) + 1) - 0.5, 2)[1:-1]
    bands = above.stackplot(edges, shares, colors=colors)
    above.set(xlim=ax.get_xlim(), ylim=(0, 1), xticks=[], ylabel="share of units")
    above.legend(
        bands,
        list(map(_literal, names)),
        frameon=False,
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        ncols=min(len(names), 5),
    )
    return ax.figure
