"""Which pairs of units a test looks at, from the user's labels and neighbours."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from panelcd._typing import Array, Neighbors, Units
from panelcd.arguments import check_integer
from panelcd.data.labelling import require_sorted_units
from panelcd.data.panel import Panel
from panelcd.data.spelling import find_labels
from panelcd.data.tables import is_name, only_counts
from panelcd.display.wording import count, listing, suggestion
from panelcd.errors import PanelDataError


def locate(entities: pd.Index, labels: Any, what: str) -> Array:
    """Find the user's labels among the units, naming any that do not match."""
    if is_name(labels):
        labels = [labels]
    if not isinstance(labels, pd.Index):
        labels = pd.Index(list(labels), tupleize_cols=False)
    positions = find_labels(entities, labels)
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


def neighbour_links(weights: Any, panel: Panel, needed: Array) -> tuple[Array, Array, Array]:
    """Read any form of neighbours as two positions among all units, and a size, for each link."""
    entities, usable = panel.all_entities, panel.usable
    is_square = isinstance(weights, pd.DataFrame) and weights.shape == (len(entities),) * 2
    if is_square and all(map(only_counts, weights.axes)):
        weights = weights.to_numpy()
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
    labelled = "a DataFrame with the units as its index and columns, each axis with a name"
    if shape not in ((len(entities),) * 2, (len(usable),) * 2):
        raise PanelDataError(
            f"weights has shape {shape}, but the panel has {count(len(entities), 'unit')}. Give "
            f"{labelled}."
        )
    require_sorted_units(panel, "weights", labelled)
    if shape[0] == len(entities):
        return first, second, sizes
    return usable[first], usable[second], sizes


class NoPairsError(PanelDataError):
    """The selection holds no pair that counts."""


@dataclass(frozen=True, eq=False)
class ChosenPairs:
    """
    Pairs of unit positions, each pair once.

    Attributes
    ----------
    regions : tuple
        Each is (units, None) for all pairs among those units, or (units, others) for
        all pairs across two disjoint sets.
    listed : tuple of ndarray, or None
        Pairs given one by one, in place of regions.
    text : str
        The selection in words; empty for all pairs.
    """

    regions: tuple[tuple[Array, Array | None], ...] = ()
    listed: tuple[Array, Array] | None = None
    text: str = ""

    @classmethod
    def everything(cls, n_units: int) -> ChosenPairs:
        """Select all pairs."""
        return cls(((np.arange(n_units), None),))

    @property
    def size(self) -> int:
        """Number of pairs, before any are lost to short overlaps."""
        if self.listed is not None:
            return len(self.listed[0])
        return sum(
            len(a) * (len(a) - 1) // 2 if b is None else len(a) * len(b) for a, b in self.regions
        )

    @property
    def is_complete(self) -> bool:
        """Whether these are all the pairs among the units involved."""
        return len(self.regions) == 1 and self.regions[0][1] is None

    @property
    def key(self) -> tuple[bytes, ...]:
        """A value that is equal for the same selection."""
        sides = self.listed or [side for region in self.regions for side in region]
        return (self.text.encode(), *(b"" if side is None else side.tobytes() for side in sides))

    def as_list(self) -> tuple[Array, Array]:
        """Give the two units of every pair."""
        if self.listed is not None:
            return self.listed
        parts = []
        for units, others in self.regions:
            if others is None:
                parts.append(units[np.array(np.triu_indices(len(units), 1))])
            else:
                parts.append(np.array([np.repeat(units, len(others)), np.tile(others, len(units))]))
        first, second = np.hstack(parts)
        return first, second

    @cached_property
    def units(self) -> Array:
        """The units involved."""
        if self.is_complete:
            return self.regions[0][0]
        parts = self.listed or [side for region in self.regions for side in region]
        return np.unique(np.concatenate([part for part in parts if part is not None]))


def _in_line(line: Array, order: int) -> tuple[Array, Array]:
    distances = range(1, order + 1)
    return (
        np.concatenate([line[:-distance] for distance in distances]),
        np.concatenate([line[distance:] for distance in distances]),
    )


def _refuse_text_order(entities: pd.Index) -> None:
    """Refuse names such as R1, R10, R2, whose numbers have another order than their text."""
    if entities.dtype.kind not in "OU" or not entities.astype(str).is_monotonic_increasing:
        return
    padded = [re.sub(r"\d+", lambda found: found[0].zfill(20), str(name)) for name in entities]
    if padded != sorted(padded):
        raise PanelDataError(
            f"order takes the units in sorted order, and as text that is {listing(entities, 4)}, "
            "which is not the order of their numbers. Make the entity column numeric, or a "
            "Categorical in the order that you mean."
        )


def _mask(entities: pd.Index, positions: Array) -> Array:
    return np.bincount(positions, minlength=len(entities)) > 0


def _across(first: Array, second: Array) -> tuple[tuple[Array, Array | None], ...]:
    """Cover the pairs with one unit in each of two masks, which may share units."""
    masks = first & second, first & ~second, second & ~first, second
    both, only_first, only_second, second = (np.nonzero(mask)[0] for mask in masks)
    regions: list[tuple[Array, Array | None]] = [
        (a, b) for a, b in ((only_first, second), (both, only_second)) if len(a) and len(b)
    ]
    return (*regions, (both, None)) if len(both) > 1 else tuple(regions)


def select_pairs(
    panel: Panel,
    order: int | None = None,
    weights: Neighbors | None = None,
    units: Units | None = None,
    between: tuple[Units, Units] | None = None,
) -> ChosenPairs:
    """Turn the user's options into pairs of positions among the units that have residuals."""
    entities, usable = panel.all_entities, panel.usable
    if order is not None and weights is not None:
        raise PanelDataError("order and weights both define neighbours. Give only one of them.")
    slot = np.full(len(entities), -1)
    slot[usable] = np.arange(len(usable))
    words = []
    line = np.arange(len(entities))
    if units is not None:
        line = np.unique(locate(entities, units, "units"))
        words.append(f"among {count(len(line), 'chosen unit')}")
    kept = line[slot[line] >= 0]
    is_kept, sides = _mask(entities, kept), None
    if between is not None:
        if isinstance(between, str) or not hasattr(between, "__len__") or len(between) != 2:
            raise PanelDataError(
                "between must be two lists of units, as in (['UK'], ['FR', 'DE'])."
            )
        sides = [_mask(entities, locate(entities, side, "between")) & is_kept for side in between]
        words.append("between groups of {:,} and {:,} units".format(*map(np.count_nonzero, sides)))
    links = None
    if order is not None:
        if check_integer("order", order, 1) >= len(line):
            raise PanelDataError(
                f"order must be below the number of units, {len(line):,}, not {order}. Leave it "
                "out to use all pairs."
            )
        words.insert(0, f"neighbours up to order {order}")
        if order < len(line) - 1:
            _refuse_text_order(entities[line])
            links = _in_line(line, order)
    elif weights is not None:
        words.insert(0, "neighbours")
        links = neighbour_links(weights, panel, kept)[:2]

    text = ", ".join(words)
    if links is not None:
        first, second = (side.astype(np.int64) for side in links)
        a, b = sides or (is_kept, is_kept)
        wanted = ((a[first] & b[second]) | (b[first] & a[second])) & (first != second)
        first, second = slot[first[wanted]], slot[second[wanted]]
        cells = np.unique(np.minimum(first, second) * len(usable) + np.maximum(first, second))
        chosen = ChosenPairs(listed=np.divmod(cells, len(usable)), text=text)
    elif sides is not None:
        chosen = ChosenPairs(_across(sides[0][usable], sides[1][usable]), text=text)
    else:
        chosen = ChosenPairs(((slot[kept], None),), text=text)
    if chosen.size == 0:
        raise NoPairsError(
            f"The selection ({text}) holds no pair of usable units. Choose at least two "
            "different units that have residuals."
        )
    return chosen
