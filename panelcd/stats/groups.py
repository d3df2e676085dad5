"""A table of tests within and between groups of units."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
import pandas as pd

from panelcd.checks.concern import Cause, Concern, announce, distinct
from panelcd.checks.remedies import Remedy
from panelcd.correlation.selection import NoPairsError
from panelcd.data.groups import read_groups
from panelcd.data.panel import Panel
from panelcd.display.wording import listing
from panelcd.errors import warned


def group_table(
    groups: Any,
    panel: Panel,
    cell: Callable[..., tuple[float, Sequence[Concern]]],
    announced: set[Cause],
) -> pd.DataFrame:
    """Call `cell` on the pairs within each group and between each two."""
    members, notes = read_groups(groups, panel)
    names = list(members)
    cells = np.full((len(names), len(names)), np.nan)
    concerns: list[Concern] = []
    empty = []
    for i, j in combinations_with_replacement(range(len(names)), 2):
        first, second = members[names[i]], members[names[j]]
        try:
            value, found = cell(units=first) if i == j else cell(between=(first, second))
        except NoPairsError:
            empty.append(names[i] if i == j else (names[i], names[j]))
            continue
        cells[i, j] = cells[j, i] = value
        concerns += found
    if empty:
        notes.append(
            warned(f"These cells have no usable pair of units, and are NaN: {listing(empty)}.")
        )
    table = pd.DataFrame(cells, index=names, columns=names)
    # No one test stands in for a whole table, so the neighbour test for groups is the advice.
    once = [c.advising(c.remedy and Remedy.NEIGHBORS_IN_GROUPS) for c in distinct(concerns)]
    announce(once, announced)
    table.attrs["notes"] = tuple(map(str, (*once, *notes, *panel.notes)))
    return table
