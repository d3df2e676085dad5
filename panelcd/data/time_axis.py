"""Place period labels on a time axis, and infer the step from one period to the next."""

from __future__ import annotations

import datetime
import numbers
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from panelcd._typing import Array, Freq
from panelcd.data.tables import is_numeric, plain
from panelcd.data.time_text import MONTHS, UnorderedTime, one_zone, read_codes, read_text
from panelcd.display.wording import count, show
from panelcd.errors import PanelDataError

_DAY = 86_400
# Each unit's mean length, and how far from a multiple of it a date may fall, in seconds.
_CALENDAR_UNITS = (
    ("month", 30.436875 * _DAY, 5 * _DAY),
    ("week", 7 * _DAY, 1.5 * _DAY),
    ("day", _DAY, 3600),
)
_FREQ_UNITS = {
    **dict.fromkeys(["Y", "A", "YE", "YS", "AS", "BYE", "BYS", "BA"], "year"),
    **dict.fromkeys(["Q", "QE", "QS", "BQ", "BQE", "BQS"], "quarter"),
    **dict.fromkeys(["M", "ME", "MS", "BM", "BME", "BMS"], "month"),
    "W": "week", "B": "business day", "D": "day", "H": "hour", "MIN": "minute", "S": "second",
}  # fmt: skip
_MONTHS_IN = {"month": 1, "quarter": 3, "year": 12}
_WEEKDAYS = ("MON", "TUE", "WED", "THU", "FRI", "SAT", "SUN")
_YEARS = (1500, 2500)
# The first or last business day lies within so many days of the calendar's.
_BUSINESS_SLACK = 3
# Numbers that are taken for years when nothing else says so.
_RECENT_YEARS = (1850, 2100)
_SECONDS = {"hour": 3600, "minute": 60, "second": 1}
_LARGER_UNITS = {
    "month": ((12, "year"), (3, "quarter")),
    "quarter": ((4, "year"),),
    "second": ((3600, "hour"), (60, "minute")),
}


@dataclass(frozen=True)
class TimeStep:
    """
    The distance between consecutive periods.

    Attributes
    ----------
    size : int
        The step, in the clock's own units.
    text : str
        The step in words.
    unordered : str or None
        Why the order of the periods is unknown, if it is.
    """

    size: int
    text: str
    unordered: str | None = None

    @property
    def season(self) -> int | None:
        """Periods in a year, for quarterly and monthly data."""
        return {"1 quarter": 4, "1 month": 12}.get(self.text)

    def require_order(self, purpose: str) -> None:
        """Refuse work that depends on the order of time when that is unknown."""
        if self.unordered:
            raise PanelDataError(f"{purpose} needs the order of time, but {self.unordered}.")


def _step(clock: Array, unit: str, size: int | None = None) -> tuple[Array, TimeStep]:
    size = size or int(np.gcd.reduce(clock - clock.min())) or 1
    number = size
    for factor, larger in _LARGER_UNITS.get(unit, ()):
        if size % factor == 0:
            number, unit = size // factor, larger
            break
    return clock, TimeStep(size, count(number, unit) if unit else str(number))


def _rank(values: Any) -> Array:
    return np.unique(np.asarray(values), return_inverse=True)[1].astype(np.int64)


def _from_numbers(values: Array, freq: Any) -> tuple[Array, TimeStep]:
    if not np.isfinite(values).all():
        raise PanelDataError("The time column holds an infinite value. Remove those rows.")
    whole = bool((values == np.round(values)).all())
    years = whole and values.min() >= _YEARS[0] and values.max() <= _YEARS[1]
    if isinstance(freq, str):
        multiple, unit, _ = _read_freq(freq)
        if not years or unit != "year":
            raise PanelDataError(
                f"freq={show(freq)} needs dates or calendar periods, but time is a plain "
                "number. Give the step as a number, such as freq=1."
            )
        freq = multiple
    if whole and (freq is None or freq == int(freq)):
        return _step(values.astype(np.int64), "year" if years else "", freq and int(freq))
    ordered = np.unique(values)
    gaps = np.diff(ordered)
    width = freq or (float(np.mean(gaps[gaps < 1.5 * gaps.min()])) if len(gaps) else 1.0)
    steps = np.round(gaps / width)
    if (np.abs(gaps / width - steps) > 0.1).any() or (steps == 0).any():
        raise UnorderedTime(
            f"the periods are not evenly spaced in steps of {width:g}. Convert them to integers "
            "or dates, or pass freq='observed' to treat them as consecutive"
        )
    clock = np.concatenate([[0], np.cumsum(steps)]).astype(np.int64)
    return clock[np.searchsorted(ordered, values)], TimeStep(1, f"{width:.4g}")


def _read_freq(freq: str) -> tuple[int, str, int]:
    """Read the multiple, the unit, and the month or weekday in which a period starts."""
    match = re.fullmatch(r"([1-9]\d*)?([A-Z]+)(-[A-Z]{3})?", freq.upper())
    if match is None or match[2] not in _FREQ_UNITS:
        raise PanelDataError(
            f"Unknown freq {show(freq)}. Give a number, 'observed', or one of 'Y', 'Q', 'M', 'W', "
            "'B', 'D', 'h', 'min' and 's', with a multiple if needed, such as '5Y'."
        )
    unit, anchor = _FREQ_UNITS[match[2]], (match[3] or "-")[1:]
    months = [name[:3].upper() for name in MONTHS]
    anchors = {"year": months, "quarter": months, "week": _WEEKDAYS}.get(unit, ())
    if anchor and anchor not in anchors:
        raise PanelDataError(
            f"freq={show(freq)} has no anchor {anchor}. Years and quarters take a month, as in "
            "'Y-JUN', and weeks a day, as in 'W-FRI'."
        )
    # An anchor names the last month or day, except in aliases such as "YS-JUL".
    start = anchors.index(anchor) + (not match[2].endswith("S")) if anchor else 0
    return int(match[1] or 1), unit, start


def _calendar_clock(local: pd.DatetimeIndex, unit: str, start: int = 0) -> Array:
    if unit in _MONTHS_IN:
        return (local.to_numpy().astype("datetime64[M]").astype(np.int64) - start) // _MONTHS_IN[
            unit
        ]
    days = local.to_numpy().astype("datetime64[D]").astype(np.int64)
    return (days + 3 - start) // 7 if unit == "week" else days  # day zero was a Thursday


def _seconds(dates: pd.DatetimeIndex) -> Array:
    utc = dates if dates.tz is None else dates.tz_convert(None)
    return utc.to_numpy().astype("datetime64[s]").astype(np.int64)


def _business_days(local: pd.DatetimeIndex) -> Array:
    days = local.to_numpy().astype("datetime64[D]")
    return np.busday_count(days.min(), days).astype(np.int64)


def _from_dates_with_freq(dates: pd.DatetimeIndex, freq: str) -> tuple[Array, TimeStep]:
    multiple, unit, start = _read_freq(freq)
    local = dates.tz_localize(None)
    if unit in _SECONDS:
        return _step(_seconds(dates) // _SECONDS[unit], unit, multiple)
    if unit != "business day":
        return _step(_calendar_clock(local, unit, start), unit, multiple)
    weekend = local.day_of_week > 4
    if weekend.any():
        raise PanelDataError(
            f"freq={show(freq)} means business days, but {local[weekend][0].date()} falls on a "
            "weekend. Use freq='D' or freq='observed'."
        )
    return _step(_business_days(local), unit, multiple)


def _from_dates(dates: pd.DatetimeIndex, freq: Freq) -> tuple[Array, TimeStep]:
    if isinstance(freq, str):
        return _from_dates_with_freq(dates, freq)
    if freq is not None:
        raise PanelDataError(
            f"Time holds dates, so freq={show(freq)} has no unit. Write it as 'M', 'Q', '5Y' "
            "or the like."
        )
    seconds = _seconds(dates)
    if len(np.unique(seconds)) < dates.nunique():
        return _rank(dates.asi8), TimeStep(1, "observed periods")  # finer than seconds
    # Of the readings that keep the dates apart, take the one with the fewest gaps.
    n_dates = len(np.unique(seconds))
    apart = [one for one in _readings(dates.tz_localize(None)) if len(np.unique(one[0])) == n_dates]
    return min([*apart, _step(seconds, "second")], key=_gaps)


def _gaps(reading: tuple[Array, TimeStep]) -> int:
    return int(np.count_nonzero(np.diff(np.unique(reading[0])) > reading[1].size))


def _readings(local: pd.DatetimeIndex) -> Iterator[tuple[Array, TimeStep]]:
    """Count dates in units of even length, and then by the calendar, as surveys need."""
    elapsed = _seconds(local) - _seconds(local).min()
    for unit, length, slack in _CALENDAR_UNITS:
        clock = np.round(elapsed / length).astype(np.int64)
        if (np.abs(elapsed - clock * length) > slack).any():
            continue
        if (
            unit == "day"
            and local.day_of_week.max() < 5
            and clock.max() > _business_days(local).max()
        ):
            yield _step(_business_days(local), "business day")
        yield _step(clock, unit)
    for unit in _MONTHS_IN:
        yield _step(_calendar_clock(local, unit), unit)
    if elapsed.max() > len(local) * _DAY / 2:  # a day's stamp may vary by hours
        yield _step(_calendar_clock(local, "day"), "day")


def _from_periods(periods: pd.PeriodIndex, freq: Any) -> tuple[Array, TimeStep]:
    unit = _FREQ_UNITS.get(re.sub(r"^\d+|-.*", "", periods.freqstr).upper(), "period")
    if not isinstance(freq, str):
        if freq is not None and freq != int(freq):
            raise PanelDataError(f"freq must be a whole number of {unit}s, not {show(freq)}.")
        return _step(periods.asi8, unit, freq and int(freq))
    return _from_dates_with_freq(periods.to_timestamp(), freq)


def _typed(labels: pd.Index) -> pd.Index:
    """Turn labels of any dtype into an index of numbers, dates or periods."""
    if isinstance(labels, pd.DatetimeIndex | pd.PeriodIndex):
        return labels
    if labels.dtype == np.int64:
        return labels
    if isinstance(labels, pd.TimedeltaIndex):
        return pd.Index(labels.total_seconds())
    series = plain(pd.Series(labels))
    if is_numeric(series):
        return pd.Index(series.astype(np.int64) if series.dtype == bool else series)
    entries = list(labels)
    if all(isinstance(entry, datetime.date) for entry in entries):
        zones = {str(getattr(entry, "tzinfo", None)) for entry in entries}
        return (
            one_zone([pd.Timestamp(entry) for entry in entries])
            if len(zones) > 1
            else pd.to_datetime(entries)
        )
    if all(isinstance(entry, pd.Interval) for entry in entries):
        return pd.Index([entry.right for entry in entries])
    return read_text([str(entry) for entry in entries])


def may_be_codes(labels: pd.Index) -> bool:
    """Tell whether periods are written in bare digits, other than years and whole dates."""
    if isinstance(labels, pd.DatetimeIndex | pd.PeriodIndex):
        return False
    if any(character.isalpha() for character in str(labels[0])):
        return False
    try:
        typed = _typed(labels)
    except UnorderedTime:  # an ordered Categorical
        return False
    if typed.dtype.kind not in "iuf":
        return isinstance(typed, pd.PeriodIndex)
    values = typed.to_numpy()
    if (values != np.round(values)).any():
        return True
    are_years = values.min() >= _YEARS[0] and values.max() <= _YEARS[1]
    return not (are_years or isinstance(read_codes(values.astype(np.int64)), pd.DatetimeIndex))


def are_dates(labels: pd.Index) -> bool:
    """Tell whether labels are days, of which several may stand for one period."""
    try:
        typed = _typed(labels)
    except UnorderedTime:
        return False
    if typed.dtype.kind in "iu":
        typed = read_codes(typed.to_numpy())
    return isinstance(typed, pd.DatetimeIndex)


def reads_as_order(labels: pd.Index) -> bool:
    """Tell whether labels could be periods in a known order."""
    return place_on_axis(labels)[1].unordered is None


def reads_as_calendar(labels: pd.Index) -> bool:
    """Tell whether labels are dates, periods or years."""
    try:
        typed = _typed(labels[:50])
    except (UnorderedTime, PanelDataError):
        return False
    if typed.dtype.kind not in "iuf":
        return True
    return len(typed) > 0 and bool(
        typed.min() >= _RECENT_YEARS[0] and typed.max() <= _RECENT_YEARS[1]
    )


def starts_and_ends(labels: pd.Index) -> Iterator[tuple[str, Array]]:
    """Yield each calendar unit whose first and last days are all the dates, with its clock."""
    try:
        dates = _typed(labels)
    except UnorderedTime:
        return
    if not isinstance(dates, pd.DatetimeIndex):
        return
    days = dates.tz_localize(None).normalize()
    for freq in ("Y", "Q", "M"):
        spans = days.to_period(freq)
        from_edge = np.minimum((days - spans.start_time).days, (spans.end_time - days).days)
        if spans.nunique() < days.nunique() and from_edge.max() <= _BUSINESS_SLACK:
            yield freq, spans.asi8


def _place(labels: pd.Index, freq: Freq) -> tuple[Array, TimeStep]:
    typed = _typed(labels)
    if typed.dtype.kind in "iuf":
        values = typed.to_numpy()
        if np.isfinite(values).all() and (values == np.round(values)).all():
            codes = read_codes(values.astype(np.int64))
            # A numeric step on codes such as 20011231 can only mean plain numbers.
            numeric_step = isinstance(freq, numbers.Real) and isinstance(codes, pd.DatetimeIndex)
            typed = typed if codes is None or numeric_step else codes
    if freq == "observed":
        keys = typed.to_numpy() if typed.dtype.kind in "iuf" else typed.asi8
        return _rank(keys), TimeStep(1, "observed periods")
    if isinstance(typed, pd.PeriodIndex):
        return _from_periods(typed, freq)
    if isinstance(typed, pd.DatetimeIndex):
        return _from_dates(typed, freq)
    return _from_numbers(typed.to_numpy(), freq)


def place_on_axis(
    labels: pd.Index, freq: Freq = None, category_order: Array | None = None
) -> tuple[Array, TimeStep]:
    """
    Give each distinct label its place on the time axis.

    `category_order` holds the labels' codes in an ordered Categorical. It decides
    where the labels cannot be read, or were deliberately put in another order.
    """
    freq = getattr(freq, "freqstr", freq)
    if not (freq is None or isinstance(freq, str) or (isinstance(freq, numbers.Real) and freq > 0)):  # type: ignore[operator]
        raise PanelDataError(f"freq must be a positive number or text, not {show(freq)}.")
    try:
        clock, step = _place(labels, freq)
    except UnorderedTime as reason:
        if category_order is None:
            arbitrary = _rank([str(label) for label in labels])
            return arbitrary, TimeStep(1, "unknown", str(reason))
    else:
        if category_order is None:
            return clock, step
        order = np.argsort(category_order)
        texts = [str(label) for label in labels[order]]
        descending = (np.diff(clock[order]) < 0).all()
        if (np.diff(clock[order]) >= 0).all() or descending or texts == sorted(texts):
            return clock, step
    if freq == "observed":
        return _rank(category_order), TimeStep(1, "observed periods")
    if isinstance(freq, str):
        raise PanelDataError(f"Time holds categories, so freq must be a number, not {show(freq)}.")
    size = max(round(float(freq or 1)), 1)
    return category_order.astype(np.int64), TimeStep(size, f"{size} in category order")
