"""The validation page's figures, drawn from the scorecard's tables."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

DPI = 90


def describe(figure):
    """Name a figure's axes and add up what they draw, so that a change in its data shows."""
    parts = []
    for ax in figure.axes:
        drawn = [line.get_xydata() for line in ax.lines] + [one.get_array() for one in ax.images]
        drawn += [bar.get_bbox().get_points() for bar in ax.patches]
        total = sum(np.nansum(np.abs(np.ma.filled(values, 0))) for values in drawn)
        if drawn:
            parts.append(f"{ax.get_title() or ax.get_xlabel()} (checksum {total:.4g})")
    return f"<Figure: {'; '.join(parts)}>"


def _table(name):
    return pd.read_csv(Path(__file__).parent / f"results/scorecard_{name}.csv")


def _strips(ax, groups, label, line=None):
    for place, values in enumerate(groups.values()):
        ax.plot(values, place + np.linspace(-0.25, 0.25, len(values)), ".", alpha=0.6)
    ax.set_yticks(range(len(groups)), groups)
    ax.set(xlabel=label, ylim=(len(groups) - 0.5, -0.5))
    if line:
        ax.axvline(line, color="0.4", linewidth=0.8)


def _axes(count, height):
    return plt.subplots(1, count, figsize=(7, height), sharey=True, layout="constrained")[1]


def intervals():
    tables = _table("intervals_cells").query("seed < 31000"), _table("placebos_cells")
    for ax, table, name in zip(_axes(2, 3.6), tables, ("designs", "placebos"), strict=True):
        methods = table.reindex(columns=_table("intervals")["cov_type"].unique())
        _strips(ax, dict(methods.items()), f"size in {len(table)} {name}", 5)
    return ax.figure


def power():
    for ax, (name, cells) in zip(_axes(2, 3), _table("power_cells").groupby("errors"), strict=True):
        for kind, rows in cells.groupby("dependence"):
            ax.plot(rows["best other"], rows["power"], "o", markersize=4, label=kind)
        ax.plot([0, 100], [0, 100], color="0.4", linewidth=0.8)
        ax.set(title=name, xlabel="power of the best other test", ylabel="ours")
    marks = ax.get_legend_handles_labels()
    ax.figure.legend(*marks, frameon=False, loc="outside upper center", ncols=4)
    return ax.figure


def other_tests():
    tables = {
        name: _table(name.replace(" ", "_"))
        for name in ("neighbours", "slopes", "unit roots", "synchrony")
    }
    size, found = _axes(2, 2.4)
    _strips(size, {name: table["size"] for name, table in tables.items()}, "size", 5)
    _strips(found, {name: table.get("power", []) for name, table in tables.items()}, "power")
    return size.figure


def dynamic():
    table, ax = _table("dynamic"), _axes(1, 4)
    names = table.apply("{0[design]}, {0[N]} x {0[T]}, {0[errors]}".format, axis=1)
    for column, mark, label in (
        ("covers, plain", "x", "lag, plain"),
        ("covers lag", "o", "lag, corrected"),
        ("covers long run", "+", "long run, corrected"),
    ):
        ax.plot(table[column], names, mark, label=label)
    ax.axvline(95, color="0.4", linewidth=0.8)
    ax.set(xlabel="coverage of the 95% interval", ylim=(len(names) - 0.5, -0.5))
    ax.figure.legend(frameon=False, loc="outside upper center", ncols=3)
    return ax.figure


FIGURES = {draw.__name__: draw for draw in (intervals, power, other_tests, dynamic)}
