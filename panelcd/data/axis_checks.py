"""Guards on the finished time axis, for misreadings that no rule on spellings would catch."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from panelcd._typing import Array
from panelcd.data.layout import Layout
from panelcd.data.time_axis import TimeStep, place_on_axis, reads_as_calendar
from panelcd.display.wording import Worded, advised, count, listing, show
from panelcd.errors import PanelDataError

TIME_NAMES = ("year", "yr", "date", "time", "period", "quarter", "month", "time_period")
_COUNTER_NAMES = ("t", "wave", "round", "day", "week")
_CALENDAR_FREQS = ("Y", "Q", "M", "W", "B", "D")
# One gap of this many steps is more likely a break in the coding than in the data.
_HUGE_JUMP = 20
# A reading is regular if this share of each unit's rows follow the one before.
_REGULAR = 0.8
# Units that are out of step with each other cannot fill more of the table than this.
_INTERLEAVED_BELOW = 0.6


def _unit_steps(layout: Layout, clock: Array) -> Array:
    """List the distances between each unit's consecutive rows."""
    return np.delete(np.diff(clock[layout.period]), layout.bounds[1:-1] - 1)


def _calendar_freq(layout: Layout, periods: pd.Index) -> str | None:
    """Find a calendar unit in which each unit has one row after another, more than it has now."""
    now = np.sum(_unit_steps(layout, layout.clock) == layout.step)
    for freq in _CALENDAR_FREQS:
        try:
            clock, step = place_on_axis(periods, freq)
        except PanelDataError:
            continue
        steps = _unit_steps(layout, clock)
        if (
            not step.unordered
            and len(steps)
            and steps.min() > 0
            and np.mean(steps == 1) >= _REGULAR
            and np.sum(steps == 1) > now
        ):
            return freq
    return None


def mending_advice(layout: Layout, periods: pd.Index) -> str:
    """Name the value of freq under which the units' rows follow one another."""
    if freq := _calendar_freq(layout, periods):
        return f"Pass freq={freq!r} to count time in that unit."
    if len(steps := _unit_steps(layout, np.arange(layout.n_periods))) and np.mean(steps == 1) < 0.5:
        return (
            "Give the same period the same label in every unit; then freq='observed' counts them."
        )
    return "If the periods are consecutive, pass freq='observed'; else convert them to dates."


def _shared_gap(layout: Layout, periods: pd.Index, step: TimeStep) -> str | None:
    steps = np.diff(layout.clock) // layout.step
    if not (gaps := np.flatnonzero(steps > 1)).size:
        return None
    sizes, times = np.unique(steps[gaps], return_counts=True)
    recurs = times.max() > 1 or (len(gaps) > 1 and 3 * len(gaps) > len(steps))
    if not recurs and sizes[-1] < min(_HUGE_JUMP, max(layout.n_periods - 1, 5)):
        return None
    size = sizes[times.argmax()] if recurs else sizes[-1]
    at = int(np.argmax(steps == size))
    return (
        f"In steps of {step.text}, every unit has {count(len(gaps), 'gap')} in time"
        f"{', such as the' if len(gaps) > 1 else ': the'} "
        f"{size:,} steps from {show(periods[at])} to {show(periods[at + 1])}. Lags stop at a gap."
    )


def _out_of_step(layout: Layout, entities: pd.Index, periods: pd.Index) -> str | None:
    if layout.n_rows > _INTERLEAVED_BELOW * layout.n_units * layout.n_periods:
        return None
    first, last = layout.period[layout.bounds[:-1]], layout.period[layout.bounds[1:] - 1]
    links = sparse.coo_matrix(
        (np.ones(layout.n_rows), (layout.spread(first), layout.period)), (layout.n_periods,) * 2
    )
    group = connected_components(links, directed=False)[1][first]
    order = np.argsort(first, kind="stable")
    reach = np.maximum.accumulate(last[order])
    # The unit that reaches furthest so far overlaps any that starts before it ends.
    holder = order[np.maximum.accumulate(np.where(last[order] == reach, np.arange(len(order)), 0))]
    apart = (
        (first[order][1:] < reach[:-1])
        & (group[order][1:] != group[holder][:-1])
        & (layout.counts[order][1:] > 2)
    )
    if apart.any():
        a, b = holder[apart.argmax()], order[apart.argmax() + 1]
        return (
            f"Some units share no period although their spans overlap, so those pairs are lost: "
            f"{show(entities[a])} has {show(periods[first[a]])} and {show(entities[b])} has "
            f"{show(periods[first[b]])}."
        )
    steps = _unit_steps(layout, layout.clock)
    if (
        len(steps)
        and np.mean(steps == layout.step) < 1 - _REGULAR
        and _calendar_freq(layout, periods)
    ):
        return (
            "The units date their periods differently, as in "
            f"{listing(periods[:3])}, so lags and pairs are lost."
        )
    return None


def _is_named_as_time(labels: pd.Index, names: tuple[str, ...]) -> bool:
    return str(labels.name).casefold() in names


def _swapped(entities: pd.Index, periods: pd.Index, step: TimeStep) -> Worded | None:
    counts_time = _is_named_as_time(periods, TIME_NAMES + _COUNTER_NAMES) and not step.unordered
    if counts_time or reads_as_calendar(periods):
        return None
    if not (_is_named_as_time(entities, TIME_NAMES) or reads_as_calendar(entities)):
        return None
    return advised(
        f"Units and periods look swapped: the units are {listing(entities[:3])}, which look like "
        f"time, and the periods are {listing(periods[:3])}.",
        "Exchange entity and time, or transpose a wide table with .T.",
    )


def axis_warning(
    layout: Layout, entities: pd.Index, periods: pd.Index, step: TimeStep, freq_given: bool
) -> Worded | None:
    """Say what looks wrong with the axis, if anything. A step that the user gave may have gaps."""
    if swapped := _swapped(entities, periods, step):
        return swapped
    fact = None if layout.is_balanced else _out_of_step(layout, entities, periods)
    if not (fact or freq_given or step.unordered):
        fact = _shared_gap(layout, periods, step)
    return advised(fact, mending_advice(layout, periods)) if fact else None
