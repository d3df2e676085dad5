"""A table of tests within and between groups of units."""

from __future__ import annotations

from collections.abc import Callable
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
import pandas as pd

from panelcd.correlation.selection import NoPairsError
from panelcd.data.groups import read_groups
from panelcd.data.panel import Panel
from panelcd.errors import listing, quiet, warned
from panelcd.stats.result import TestResult


def group_table(
    groups: Any, panel: Panel, test: Callable[..., TestResult], value: str
) -> pd.DataFrame:
    """Run `test` on the pairs within each group and between each two."""
    members, notes = read_groups(groups, panel)
    names = list(members)
    cells = np.full((len(names), len(names)), np.nan)
    concerns: dict[str, str] = {}
    empty = []
    for i, j in combinations_with_replacement(range(len(names)), 2):
        first, second = members[names[i]], members[names[j]]
        try:
            with quiet():  # each cause is given once, below
                result = test(units=first) if i == j else test(between=(first, second))
        except NoPairsError:
            empty.append(names[i] if i == j else (names[i], names[j]))
            continue
        cells[i, j] = cells[j, i] = getattr(result, value)
        for concern in result.concerns:
            concerns.setdefault(concern.partition(":")[0], concern)
    if empty:
        notes.append(
            warned(f"These cells have no usable pair of units, and are NaN: {listing(empty)}.")
        )
    table = pd.DataFrame(cells, index=names, columns=names)
    table.attrs["notes"] = (*map(warned, concerns.values()), *notes, *panel.notes)
    return table
