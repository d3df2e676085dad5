"""Guards on the finished time axis, for misreadings that no rule on spellings would catch."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from panelcd._typing import Array, Freq
from panelcd.data.layout import Layout
from panelcd.data.time_axis import (
    TimeStep,
    are_dates,
    may_be_codes,
    place_on_axis,
    reads_as_calendar,
)
from panelcd.display.wording import advised, count, listing, show
from panelcd.errors import PanelDataError

TIME_NAMES = ("year", "yr", "date", "time", "period", "quarter", "month", "time_period")
_COUNTER_NAMES = ("t", "wave", "round", "day", "week")
_CALENDAR_FREQS = ("Y", "Q", "M", "W", "B", "D")
# One gap of this many steps is more likely a break in the coding than in the data.
_HUGE_JUMP = 20
# Codes jump at least once in so many periods, as months do at the year's end.
_LONGEST_CYCLE = 13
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
    freq = _calendar_freq(layout, periods)
    if freq:
        return f"Pass freq={freq!r} to count time in that unit."
    steps = _unit_steps(layout, np.arange(layout.n_periods))
    if len(steps) and np.mean(steps == 1) < 0.5:
        return (
            "Give the same period the same label in every unit; then freq='observed' counts them."
        )
    return "If the periods are consecutive, pass freq='observed'; else convert them to dates."


def _gaps(clock: Array, step: TimeStep) -> tuple[Array, int]:
    """Give the steps between the periods, and a gap's size if gaps recur or one is huge."""
    steps = np.diff(clock) // step.size
    sizes, times = np.unique(steps[steps > 1], return_counts=True)
    if not len(sizes):
        return steps, 0
    usual = int(sizes[times.argmax()])
    # A few single periods can be missing by chance.
    recurs = times.max() >= max(len(steps) / _LONGEST_CYCLE, 2 if usual > 2 else 4)
    if recurs or (len(steps) > 4 and times.sum() > _REGULAR * len(steps)):
        return steps, usual
    return steps, int(sizes[-1]) if sizes[-1] >= min(_HUGE_JUMP, max(len(steps), 5)) else 0


def shared_gaps(clock: Array, periods: pd.Index, step: TimeStep) -> list[str]:
    """
    Note gaps that every unit has, if they recur or one is huge.

    Between dates or years they are real. Between codes such as 2001.4 and 2002.1, or counts of
    days, they may not be, and are refused.
    """
    steps, size = _gaps(clock, step)
    if not size:
        return []
    at = int(np.argmax(steps == size))
    fact = (
        f"In steps of {step.text}, time has {count(int(np.sum(steps > 1)), 'gap')}, as in the "
        f"{size:,} steps from {show(periods[at])} to {show(periods[at + 1])}."
    )
    advice = "If the periods are consecutive, pass freq='observed'."
    if may_be_codes(periods):
        raise PanelDataError(
            f"{fact} {advice} If the gaps are real, give the step as freq, or convert time to "
            "dates."
        )
    return [advised(f"{fact} Lags stop at a gap.", advice)]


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
            "Some units share no period although their spans overlap, so those pairs would be "
            f"lost: {show(entities[a])} has {show(periods[first[a]])} and {show(entities[b])} has "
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
            f"{listing(periods[:3])}, so lags and pairs would be lost."
        )
    return None


def _is_named_as_time(labels: pd.Index, names: tuple[str, ...]) -> bool:
    return str(labels.name).casefold() in names


def _refuse_swapped(entities: pd.Index, periods: pd.Index, step: TimeStep) -> None:
    names = TIME_NAMES + _COUNTER_NAMES
    if (_is_named_as_time(periods, names) and not step.unordered) or reads_as_calendar(periods):
        return
    if _is_named_as_time(entities, names) or reads_as_calendar(entities):
        raise PanelDataError(
            f"Units and periods look swapped: the units are {listing(entities[:3])}, which look "
            f"like time, and the periods are {listing(periods[:3])}. Exchange entity and time, or "
            "transpose a wide table with .T. If they are right, name the time column 'time', and "
            "give it numbers."
        )


def check_axis(
    layout: Layout, entities: pd.Index, periods: pd.Index, step: TimeStep, freq: Freq
) -> list[str]:
    """Refuse an axis that may be misread, and note real gaps. A given step may have any gaps."""
    _refuse_swapped(entities, periods, step)
    fact = None if layout.is_balanced else _out_of_step(layout, entities, periods)
    if fact and freq is None and are_dates(periods):
        raise PanelDataError(
            f"{fact} {mending_advice(layout, periods)} If the units really have different periods, "
            "give the step as freq."
        )
    if freq is not None or step.unordered:
        return []
    return shared_gaps(layout.clock, periods, step)
