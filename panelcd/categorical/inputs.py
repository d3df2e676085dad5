"""Read two categorical series onto one time axis."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from panelcd._typing import Array, Data, Freq, Name, RowLabel, Vector
from panelcd.data.axis_checks import shared_gaps
from panelcd.data.labels import label_columns, read_labels
from panelcd.data.layout import Layout, compact, on_even_grid
from panelcd.data.panel import Panel, complete_rows, read_panel
from panelcd.data.spelling import with_one_spelling
from panelcd.data.tables import as_frame, as_series, column
from panelcd.data.time_axis import TimeStep, place_on_axis, reads_as_calendar
from panelcd.display.wording import count, show
from panelcd.errors import PanelDataError

_MAX_CATEGORIES = 30


@dataclass(frozen=True, eq=False)
class SeriesPair:
    """
    Two series of codes, in time order, on the periods where both are known.

    Attributes
    ----------
    y, x : ndarray
        Codes into `y_labels` and `x_labels`.
    clock : ndarray
        Each row's place on the time axis.
    """

    y: Array
    x: Array
    y_labels: pd.Index
    x_labels: pd.Index
    clock: Array
    step: TimeStep
    notes: tuple[str, ...]

    @property
    def is_binary(self) -> bool:
        """Whether both series have two categories."""
        return len(self.y_labels) == len(self.x_labels) == 2

    def swapped(self) -> SeriesPair:
        """Exchange the two series."""
        return replace(self, y=self.x, x=self.y, y_labels=self.x_labels, x_labels=self.y_labels)

    def smallest_expected(self, lags: int = 0) -> float:
        """Find the smallest count that independence gives a cell, on the rows that lags leave."""
        rows = self.history(lags)[0]
        y, x = (np.bincount(codes[rows]) for codes in (self.y, self.x))
        return float(y[y > 0].min() * x[x > 0].min() / len(rows))

    def history(self, lags: int) -> Array:
        """List the rows at lags 0 to `lags`, for each row whose whole history is known."""
        if lags:
            self.step.require_order("A test with lags")
        rows = np.arange(len(self.y))
        layout = Layout(np.array([len(rows)]), rows, self.clock, self.step.size)
        table = np.array([rows, *(layout.earlier_periods(lag) for lag in range(1, lags + 1))])
        return table[:, (table >= 0).all(axis=0)]

    def on_grid(self, values: Array, rows: Array, longest_gap: int) -> Array:
        """Place values that belong to some of the rows on the time axis, for a kernel."""
        self.step.require_order("A HAC variance")
        return on_even_grid(values, self.clock[rows], self.step.size, longest_gap)


def encode(values: pd.Series, name: str) -> tuple[Array, pd.Index]:
    """Code the categories that occur, with -1 for missing, and refuse a continuous series."""
    values = with_one_spelling(values)
    try:
        codes, labels = pd.factorize(values, sort=True)
    except TypeError:  # labels of mixed types
        codes, labels = pd.factorize(values)
    labels = pd.Index(np.asarray(labels))
    n_rows = int(np.count_nonzero(codes >= 0))
    fractional = labels.dtype.kind == "f" and (labels.to_numpy() % 1 != 0).any()
    if len(labels) > _MAX_CATEGORIES or len(labels) > max(n_rows / (4 if fractional else 2), 5):
        raise PanelDataError(
            f"{name} has {len(labels):,} distinct values in {count(n_rows, 'row')}, so it looks "
            "continuous rather than categorical. Cut it into a few categories first, with "
            "pd.qcut or a comparison such as x > 0."
        )
    return codes, labels


def read_categories(
    data: Data, name: Name, entity: RowLabel, time: RowLabel, freq: Freq
) -> tuple[Panel, Array, pd.Index]:
    """Read a long table's column as the codes of a panel's sorted rows, and their categories."""
    frame = as_frame(data)
    codes, categories = encode(column(frame, name), show(name))
    labels = read_labels(*label_columns(frame, entity, time), freq)
    is_missing = codes < 0
    panel = read_panel(labels, frame, freq)
    panel = complete_rows(panel, labels, {str(name): is_missing}, is_missing, "drop")
    if panel.layout.n_units < 2:
        raise PanelDataError("The test needs at least two usable units. Check entity.")
    return panel, panel.arrange(codes), categories


def pair_from_codes(
    y: tuple[Array, pd.Index],
    x: tuple[Array, pd.Index],
    clock: Array,
    step: TimeStep,
    notes: list[str],
) -> SeriesPair:
    """Keep the periods in which both series are known, and the categories that occur there."""
    known = (y[0] >= 0) & (x[0] >= 0)
    if known.sum() < 5:
        raise PanelDataError(
            f"y and x are both known in only {count(int(known.sum()), 'period')}, which is too "
            "few rows for a test. Check that their indexes match."
        )
    if not known.all():
        notes = [
            *notes,
            f"Dropped {count(int((~known).sum()), 'period')} in which y or x is missing.",
        ]
    sides = []
    for name, (codes, labels) in (("y", y), ("x", x)):
        codes, used = compact(codes[known], len(labels))
        if len(used) < 2:
            raise PanelDataError(
                f"{name} is constant: it is always {show(labels[used[0]])}. A test of dependence "
                "needs at least two categories in each series."
            )
        sides.append((codes, labels if len(used) == len(labels) else labels[used]))
    (y_codes, y_labels), (x_codes, x_labels) = sides
    return SeriesPair(y_codes, x_codes, y_labels, x_labels, clock[known], step, tuple(notes))


def _aligned(y: Vector, x: Vector) -> tuple[pd.Series, pd.Series]:
    left, right = as_series(y, "y"), as_series(x, "x")
    for series in (left, right):
        if series.index.nlevels > 1 or series.index.has_duplicates or series.index.hasnans:
            raise PanelDataError(
                "y and x must each be one time series, with one row per period in its index. For "
                "a panel use categorical_pairs; to go by position, pass arrays."
            )
    if isinstance(y, pd.Series) and isinstance(x, pd.Series):
        if left.index.equals(right.index):
            return left, right
        periods = left.index.union(right.index, sort=False)
        return left.astype(object).reindex(periods).infer_objects(), right.astype(object).reindex(
            periods
        ).infer_objects()
    if len(left) != len(right):
        raise PanelDataError(
            f"y has length {len(left):,} and x has length {len(right):,}. Give both the same "
            "length, or pass two Series to align them on their index."
        )
    index = left.index if isinstance(y, pd.Series) else right.index
    return left.set_axis(index), right.set_axis(index)


def _same_order(y: Vector, x: Vector) -> bool:
    return not (isinstance(y, pd.Series) and isinstance(x, pd.Series)) or y.index.equals(x.index)


def _refuse_row_numbers(index: pd.Index) -> None:
    """Refuse unsorted integers, which may be time or the row numbers from before a sort."""
    if index.dtype.kind not in "iu" or index.name is not None or index.is_monotonic_increasing:
        return
    if index.is_monotonic_decreasing and reads_as_calendar(index):
        return
    raise PanelDataError(
        "The index of y and x holds integers that are not in rising order. If it is time, call "
        "sort_index(). If it holds old row numbers, call reset_index(drop=True) or pass arrays."
    )


def read_pair(y: Vector, x: Vector, freq: Freq = None) -> SeriesPair:
    """Align two series on their index, which is taken to be time."""
    left, right = _aligned(y, x)
    index = left.index
    if len(index) == 0:
        raise PanelDataError("y and x are empty. Give two series of categories.")
    if isinstance(index, pd.RangeIndex) and index.step > 0 and freq is None:
        clock, step = np.arange(len(index)), TimeStep(1, "1")
    elif isinstance(index, pd.CategoricalIndex):
        clock, step = place_on_axis(
            pd.Index(np.asarray(index)), freq, index.codes if index.ordered else None
        )
    else:
        clock, step = place_on_axis(index, freq)
    order = np.argsort(clock, kind="stable")
    if (np.diff(clock[order]) == 0).any():
        raise PanelDataError(
            "Several rows of y and x fall in one period. Check the index and freq."
        )
    if _same_order(y, x):
        _refuse_row_numbers(index)
    notes = []
    if freq is None and not step.unordered and not isinstance(index, pd.CategoricalIndex):
        notes = shared_gaps(clock[order], index[order], step)
    (y_codes, y_labels), (x_codes, x_labels) = encode(left, "y"), encode(right, "x")
    return pair_from_codes(
        (y_codes[order], y_labels), (x_codes[order], x_labels), clock[order], step, notes
    )
