"""Which pairs of units a test looks at."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from panelcd._typing import Array
from panelcd.arguments import check_integer
from panelcd.correlation.neighbours import locate, neighbour_links
from panelcd.display.wording import advised, count, listing
from panelcd.errors import PanelDataError, warned


class NoPairsError(PanelDataError):
    """The selection holds no pair that counts."""


@dataclass(frozen=True, eq=False)
class Selection:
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
    def everything(cls, n_units: int) -> Selection:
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


def _order_note(entities: pd.Index) -> list[str]:
    if entities.dtype.kind not in "OU":
        return []
    numbers = pd.Series(entities.astype(str)).str.extract(r"^(\D*)(\d+)$")
    if numbers[0].nunique(dropna=False) != 1 or numbers[1].hasnans:
        return []
    if not entities.is_monotonic_increasing or numbers[1].map(int).is_monotonic_increasing:
        return []
    message = advised(
        f"The order is that of the labels sorted as text ({listing(entities[:3])}, ...), not by "
        "their numbers.",
        "For another order make the entity column numeric or Categorical.",
    )
    return [warned(message)]


def _across(first: Array, second: Array) -> tuple[tuple[Array, Array | None], ...]:
    """Cover the pairs with one unit in each set, which may share units."""
    both = np.intersect1d(first, second)
    only_first, only_second = np.setdiff1d(first, both), np.setdiff1d(second, both)
    regions: list[tuple[Array, Array | None]] = [
        (a, b) for a, b in ((only_first, second), (both, only_second)) if len(a) and len(b)
    ]
    return (*regions, (both, None)) if len(both) > 1 else tuple(regions)


def select_pairs(
    entities: pd.Index,
    usable: Array,
    order: int | None = None,
    weights: Any = None,
    units: Any = None,
    between: Any = None,
) -> tuple[Selection, list[str]]:
    """
    Turn the user's options into a selection, with any notes on it.

    `entities` holds every unit in the data and `usable` the positions of those that have
    residuals. The selection counts positions among the usable ones.
    """
    if order is not None and weights is not None:
        raise PanelDataError("order and weights both define neighbours. Give only one of them.")
    slot = np.full(len(entities), -1)
    slot[usable] = np.arange(len(usable))
    words, notes = [], []
    line = np.arange(len(entities))
    if units is not None:
        line = np.unique(locate(entities, units, "units"))
        words.append(f"among {count(len(line), 'chosen unit')}")
    kept = line[slot[line] >= 0]
    sides = None
    if between is not None:
        if isinstance(between, str) or not hasattr(between, "__len__") or len(between) != 2:
            raise PanelDataError(
                "between must be two lists of units, as in (['UK'], ['FR', 'DE'])."
            )
        sides = [np.intersect1d(locate(entities, side, "between"), kept) for side in between]
        words.append(f"between groups of {len(sides[0]):,} and {len(sides[1]):,} units")
    links = None
    if order is not None:
        if check_integer("order", order, 1) >= len(line):
            raise PanelDataError(
                f"order must be below the number of units, {len(line):,}, not {order}. Leave it "
                "out to use all pairs."
            )
        words.insert(0, f"neighbours up to order {order}")
        if order < len(line) - 1:
            links, notes = _in_line(line, order), _order_note(entities)
    elif weights is not None:
        words.insert(0, "neighbours")
        links = neighbour_links(weights, entities, usable, kept)[:2]

    text = ", ".join(words)
    if links is not None:
        first, second = (side.astype(np.int64) for side in links)
        a, b = (np.isin(np.arange(len(entities)), side) for side in sides or (kept, kept))
        wanted = ((a[first] & b[second]) | (b[first] & a[second])) & (first != second)
        first, second = slot[first[wanted]], slot[second[wanted]]
        cells = np.unique(np.minimum(first, second) * len(usable) + np.maximum(first, second))
        selection = Selection(listed=np.divmod(cells, len(usable)), text=text)
    elif sides is not None:
        selection = Selection(_across(slot[sides[0]], slot[sides[1]]), text=text)
    else:
        selection = Selection(((slot[kept], None),), text=text)
    if selection.size == 0:
        raise NoPairsError(
            f"The selection ({text}) holds no pair of usable units. Choose at least two "
            "different units that have residuals."
        )
    return selection, notes
