"""The table of a test within and between groups of units."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import combinations_with_replacement

import numpy as np
import pandas as pd

from panelcd._typing import Groups
from panelcd.checks.concerns import Concern, Remedy, distinct
from panelcd.correlation.selection import NoPairsError
from panelcd.data.groups import read_groups
from panelcd.data.panel import Panel
from panelcd.display.frames import NotedFrame
from panelcd.display.wording import listing
from panelcd.errors import WarnOnce, warned


def group_table(
    groups: Groups | None,
    panel: Panel,
    cell: Callable[..., tuple[float, Sequence[Concern]]],
    warning: WarnOnce,
    value: str,
    title: str,
) -> pd.DataFrame:
    """Call `cell` on the pairs within each group and between each two."""
    members, notes = read_groups(groups, panel)
    names = list(members)
    values = np.full((len(names), len(names)), np.nan)
    concerns: list[Concern] = []
    empty = []
    for i, j in combinations_with_replacement(range(len(names)), 2):
        first, second = members[names[i]], members[names[j]]
        try:
            figure, found = cell(units=first) if i == j else cell(between=(first, second))
        except NoPairsError:
            empty.append(names[i] if i == j else (names[i], names[j]))
            continue
        values[i, j] = values[j, i] = figure
        concerns += found
    if empty:
        notes.append(
            warned(f"These cells have no usable pair of units, and are NaN: {listing(empty)}.")
        )
    table = NotedFrame(values, index=names, columns=names)
    # No one test stands in for a whole table, so the neighbour test for groups is the advice.
    once = [c.advising(c.remedy and Remedy.NEIGHBORS_IN_GROUPS) for c in distinct(concerns)]
    warning(" ".join(once))
    table.attrs = {"notes": (*once, *notes, *panel.notes), "value": value, "title": title}
    return table
