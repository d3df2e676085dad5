"""Read the user's labels and neighbours as positions among the units."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from panelcd._typing import Array
from panelcd.data.tables import is_name
from panelcd.display.wording import count, listing, suggestion
from panelcd.errors import PanelDataError


def locate(entities: pd.Index, labels: Any, what: str) -> Array:
    """Find the user's labels among the units, naming any that do not match."""
    if is_name(labels):
        labels = [labels]
    if not isinstance(labels, pd.Index):
        labels = pd.Index(list(labels), tupleize_cols=False)
    positions = entities.get_indexer(labels)
    if (positions < 0).any():
        unknown = labels[positions < 0].unique()
        raise PanelDataError(
            f"{what} names units that are not in the panel: {listing(unknown)}."
            f"{suggestion(unknown[0], entities[:5000])} The panel's units are "
            f"{listing(entities, 5)}. Use the same labels, of the same type."
        )
    return positions


def _refuse_absent(entities: pd.Index, named: Array, needed: Array) -> None:
    absent = np.setdiff1d(needed, named)
    if len(absent):
        raise PanelDataError(
            f"weights says nothing of {count(len(absent), 'unit')}: {listing(entities[absent])}. "
            "Add them, with no neighbours if they have none."
        )


def _links(matrix: Any) -> tuple[Array, Array, Array]:
    try:
        entries = sparse.coo_matrix(
            matrix if sparse.issparse(matrix) else np.asarray(matrix, float)
        )
    except (TypeError, ValueError) as error:
        raise PanelDataError(
            "weights must be a square matrix of numbers, a dict of neighbour "
            "lists, or a table of pairs."
        ) from error
    if not np.isfinite(entries.data).all():
        raise PanelDataError("weights has missing or infinite entries. Use 0 for non-neighbours.")
    linked = entries.data != 0
    return entries.row[linked], entries.col[linked], entries.data[linked]


def _is_pair_list(table: pd.DataFrame, entities: pd.Index) -> bool:
    """Tell two columns of labels, and perhaps one of weights, from a labelled matrix."""
    return table.shape[1] in (2, 3) and not table.columns.isin(entities).any()


def neighbour_links(
    weights: Any, entities: pd.Index, usable: Array, needed: Array
) -> tuple[Array, Array, Array]:
    """Read any form of neighbours as two positions in `entities`, and a size, for each link."""
    if isinstance(weights, pd.Series) and weights.index.nlevels == 1:
        weights = weights.to_dict()
    if isinstance(weights, Mapping):
        lists: list[Any] = [
            [v] if isinstance(v, str) or not isinstance(v, Iterable) else v
            for v in weights.values()
        ]
        named = [v if isinstance(v, Mapping) else dict.fromkeys(v, 1.0) for v in lists]
        owners = np.repeat(locate(entities, list(weights), "weights"), [len(v) for v in named])
        others = locate(entities, [label for labels in named for label in labels], "weights")
        _, kept, sizes = _links([[size for labels in named for size in labels.values()]])
        return owners[kept], others[kept], sizes
    if isinstance(weights, pd.DataFrame) and _is_pair_list(weights, entities):
        first, second = (locate(entities, weights.iloc[:, side], "weights") for side in (0, 1))
        _, kept, sizes = _links(
            [weights.iloc[:, 2] if weights.shape[1] == 3 else np.ones(len(first))]
        )
        return first[kept], second[kept], sizes
    if isinstance(weights, pd.DataFrame):
        rows = locate(entities, weights.index, "The index of weights")
        columns = locate(entities, weights.columns, "The header of weights")
        if not (weights.index.is_unique and weights.columns.is_unique):
            raise PanelDataError("weights names a unit twice. Give each one row and one column.")
        _refuse_absent(entities, np.intersect1d(rows, columns), needed)
        is_sparse = all(isinstance(t, pd.SparseDtype) and t.fill_value == 0 for t in weights.dtypes)
        first, second, sizes = _links(weights.sparse.to_coo() if is_sparse else weights)
        return rows[first], columns[second], sizes
    first, second, sizes = _links(weights)
    shape = weights.shape if sparse.issparse(weights) else np.shape(weights)
    if shape == (len(entities),) * 2:
        return first, second, sizes
    if shape == (len(usable),) * 2:
        return usable[first], usable[second], sizes
    raise PanelDataError(
        f"weights has shape {shape}, but the panel has {count(len(entities), 'unit')}. Give a "
        "square matrix with the units in sorted order, or a DataFrame labelled by unit."
    )
