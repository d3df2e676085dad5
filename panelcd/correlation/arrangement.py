"""The order in which to show the units of a matrix of correlations."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy.cluster import hierarchy
from scipy.spatial.distance import squareform

from panelcd._typing import Array
from panelcd.data.groups import read_groups
from panelcd.data.panel import Panel


def arrangement(corr: pd.DataFrame, panel: Panel, order: Any) -> tuple[Array, dict[Any, int]]:
    """Return the order in which to show the units, and the size of each group."""
    if order is None:
        return np.arange(len(corr)), {}
    if isinstance(order, str) and order == "cluster":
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
