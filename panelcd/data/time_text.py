"""Read periods written as text or as numeric codes."""

from __future__ import annotations

import re
import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd

from panelcd._typing import Array
from panelcd.display.wording import listing, show

MONTHS = (
    "january", "february", "march", "april", "may", "june",
    "july", "august", "september", "october", "november", "december",
)  # fmt: skip
_YEAR = r"(?P<year>\d{4})"
_GAP = r"[-_/.:, ]*"
# Each notation, with the number of its periods in a year.
_WITHIN_YEAR = (
    (rf"{_YEAR}{_GAP}q(?P<part>[1-4])", 4),
    (rf"q(?P<part>[1-4]){_GAP}{_YEAR}", 4),
    (rf"{_YEAR}{_GAP}[hs](?P<part>[12])", 2),
    (rf"{_YEAR}{_GAP}m(?P<part>\d\d?)", 12),
    (rf"{_YEAR}[-/](?P<part>\d\d?)", 12),
    (rf"m?(?P<part>\d\d?)[-/. ]{_YEAR}", 12),
    (rf"(?P<part>[a-z]{{3,9}}){_GAP}{_YEAR}", 12),
    (rf"{_YEAR}{_GAP}(?P<part>[a-z]{{3,9}})", 12),
)
# The shares of its span that a regular reading fills, and that a wrong one does.
_REGULAR, _IRREGULAR = 0.6, 0.3
_DAY_MONTH_SHORT_YEAR = r"(\d\d?)[-. ]*([a-z]{3,9})[-. ]*(\d\d)"
_SPAN_OF_YEARS = r"(\d{4}) ?[-/\u2013] ?(\d{2}|\d{4})"


class UnorderedTime(Exception):
    """The labels do not tell the order of the periods; the message says why."""


def _match_all(pattern: str, texts: Sequence[str]) -> list[re.Match[str]]:
    matches = []
    for text in texts:
        match = re.fullmatch(pattern, text)
        if match is None:
            return []
        matches.append(match)
    return matches


def _part_number(part: str) -> int:
    if part.isdigit():
        return int(part)
    return next((number for number, name in enumerate(MONTHS, 1) if name.startswith(part)), 0)


def _periods(years: Array, parts: Array, per_year: int) -> pd.Index | None:
    if parts.min() < 1 or parts.max() > per_year:
        return None
    first_months = (years - 1970) * 12 + (parts - 1) * (12 // per_year)
    months = pd.PeriodIndex(pd.arrays.PeriodArray(first_months, dtype=pd.PeriodDtype("M")))
    return months.asfreq("Q") if per_year == 4 else months


def one_zone(stamps: Sequence[pd.Timestamp]) -> pd.DatetimeIndex:
    """Join stamps whose offsets differ. Dates stay local; only times within a day go to UTC."""
    local = pd.DatetimeIndex([stamp.tz_localize(None) for stamp in stamps])
    days = {(stamp.utcoffset(), stamp.date()) for stamp in stamps}
    return (
        local
        if len(days) == len(set(zip(local, map(pd.Timestamp.utcoffset, stamps), strict=True)))
        else pd.to_datetime(list(stamps), utc=True)
    )


def _dates(texts: Sequence[str], form: str) -> pd.Index | None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for utc in (False, True):  # pandas reads offsets that differ only as UTC
            try:
                dates = pd.to_datetime(list(texts), format=form, utc=utc)
            except (ValueError, OverflowError):
                continue
            if isinstance(dates, pd.DatetimeIndex) and not dates.hasnans:
                return one_zone([pd.Timestamp(text) for text in texts]) if utc else dates
    return None


def _weeks(years: Array, weeks: Array) -> pd.Index | None:
    dates = _dates([f"{y}-{w:02d}-1" for y, w in zip(years, weeks, strict=True)], "%G-%V-%u")
    if dates is None or weeks.max() != 52:
        return dates
    # No year has a week 53, as in Stata, so week 1 follows week 52.
    counted = 52 * years + weeks
    return dates.min() + pd.to_timedelta(7 * (counted - counted.min()), unit="D")


def _full_years(years: Sequence[str]) -> Array:
    """Give two-digit years the centuries that keep them together."""
    numbers = np.array([int(year) for year in years])
    if len(years[0]) == 4:
        return numbers
    distinct = np.unique(numbers)
    first = distinct[np.diff(distinct, prepend=distinct[-1] - 100).argmax()]
    return (numbers - first) % 100 + first + (1900 if first >= 40 else 2000)


def _filled_share(dates: pd.Index) -> float:
    """Find the share of an even series of months, or else of days, that the dates fill."""
    distinct = np.unique(dates.to_numpy().astype("datetime64[D]"))
    months = np.unique(distinct.astype("datetime64[M]"))
    steps = np.diff(months if len(months) == len(distinct) else distinct).astype(np.int64)
    return len(steps) / (steps.sum() / np.gcd.reduce(steps)) if len(steps) else 1.0


def read_codes(values: Array) -> pd.Index | None:
    """Read integers such as 20014, 200112 and 20011231 as calendar periods, if they are."""
    low, high = int(values.min()), int(values.max())
    if low >= 18000101 and high <= 22001231:
        return _dates([str(value) for value in values], "%Y%m%d")
    if low >= 180001 and high <= 220053:
        years, parts = np.divmod(values, 100)
        if years.min() == years.max():
            return None  # within one year the codes count correctly as they are
        if parts.max() >= 52 and parts.min() >= 1 and parts.max() <= 53:
            return _weeks(years, parts)
        return _periods(years, parts, 4 if set(parts) == {1, 2, 3, 4} else 12)
    if low >= 18001 and high <= 22004:
        years, parts = np.divmod(values, 10)
        if parts.max() == 4 and len(set(parts)) == 4:
            return _periods(years, parts, 4)
    return None


def _day_month_dates(matches: list[re.Match[str]], labels: Sequence[str]) -> pd.Index | None:
    years = _full_years([match[3] for match in matches])
    texts = [
        f"{m[1]}/{m[2]}/{year} {m[4] or '0:00'}{m[5] or ':00'}"
        for m, year in zip(matches, years, strict=True)
    ]
    day_first = _dates(texts, "%d/%m/%Y %H:%M:%S")
    month_first = _dates(texts, "%m/%d/%Y %H:%M:%S")
    if day_first is None or month_first is None:
        return month_first if day_first is None else day_first
    # One date a year orders and spaces the same under both readings.
    if len({(m[1], m[2]) for m in matches}) == 1:
        return day_first
    worse, better = sorted((day_first, month_first), key=_filled_share)
    if _filled_share(worse) < _IRREGULAR and _filled_share(better) > _REGULAR:
        return better
    example = labels[int(np.argmax(day_first != month_first))]
    raise UnorderedTime(
        f"dates such as {show(example)} could be day-first or month-first. Convert them with "
        "pd.to_datetime(..., format='%d/%m/%Y') or format='%m/%d/%Y'"
    )


def _months_with_short_years(matches: list[re.Match[str]]) -> pd.Index | None:
    """Read 'Jan-20' as a spreadsheet means it, unless the numbers could be a month's days."""
    numbers = {int(match[2]) for match in matches}
    parts = np.array([_part_number(match[1]) for match in matches])
    periods = _periods(_full_years([match[2] for match in matches]), parts, 12)
    if periods is None or _filled_share(periods.to_timestamp()) <= _REGULAR:
        return None
    days = {(int(part), int(match[2])) for part, match in zip(parts, matches, strict=True)}
    return None if numbers == set(range(1, 32)) and (2, 30) not in days else periods


def _odd_ones(labels: Sequence[str]) -> list[str]:
    """Find the few labels that are written unlike the rest."""
    shapes = [re.sub(r"[^\W\d]+", "a", re.sub(r"\d+", "9", label.strip())) for label in labels]
    usual = max(set(shapes), key=shapes.count)
    odd = [label for label, shape in zip(labels, shapes, strict=True) if shape != usual]
    return odd if "9" in usual and 2 * len(odd) < len(labels) else []


def read_text(labels: Sequence[str]) -> pd.Index:
    """Read text labels as numbers, periods or dates."""
    # World Bank exports repeat the period in brackets: "2001 [YR2001]".
    texts = [re.sub(r"\s*\[.*\]$", "", " ".join(label.split())).casefold() for label in labels]
    if _match_all(r"[-+]?\d+(\.\d*)?", texts):
        return pd.Index(pd.to_numeric(texts))
    for pattern, per_year in _WITHIN_YEAR:
        matches = _match_all(rf"(?:yr)?{pattern}", texts)
        if matches:
            years = np.array([int(match["year"]) for match in matches])
            parts = np.array([_part_number(match["part"]) for match in matches])
            fiscal = "[-/]" in pattern and len(texts) > 1 and (parts == (years + 1) % 100).all()
            periods = None if fiscal else _periods(years, parts, per_year)
            if periods is not None:
                return periods
    matches = _match_all(rf"(?:fy ?)?{_SPAN_OF_YEARS}", texts)
    if matches:
        starts = pd.Index([int(match[1]) for match in matches])
        if starts.is_unique:
            return starts
    matches = _match_all(rf"{_YEAR}{_GAP}w(?P<part>\d\d?)", texts)
    if matches:
        numbers = np.array([[int(m["year"]), int(m["part"])] for m in matches])
        weeks = _weeks(*numbers.T)
        if weeks is not None:
            return weeks
    short_years = _match_all(r"([a-z]{3,9})[-. ']*(\d\d)", texts)
    periods = _months_with_short_years(short_years) if short_years else None
    if periods is not None:
        return periods
    matches = _match_all(r"(\D*)(\d+)(\D*)", texts)
    if matches and len({(match[1], match[3]) for match in matches}) == 1:
        counted = pd.Index([int(match[2]) for match in matches])
        # Two-digit years such as FY99, FY00 wrap around; their numbers are not their order.
        if not (counted.max() == 99 and counted.min() == 0 and len(counted) < 100):
            return counted
    dates = None
    day_month = r"(\d\d?)[-/.](\d\d?)[-/.](\d{4}|\d\d)(?: (\d\d?:\d\d)(:\d\d)?)?"
    matches = _match_all(day_month, texts)
    if matches:
        dates = _day_month_dates(matches, labels)
    elif _match_all(r"\d{4}[-/.]\d\d?[-/.]\d\d?([ t].*)?", texts):
        dates = _dates([text.upper() for text in texts], "ISO8601")
    elif _match_all(r"(\d\d?[-. ]*[a-z]{3,9}|[a-z]{3,9}[. ]+\d\d?)[-., ]*\d{4}", texts):
        dates = _dates(texts, "mixed")
    elif _match_all(_DAY_MONTH_SHORT_YEAR, texts):
        matches = _match_all(_DAY_MONTH_SHORT_YEAR, texts)
        years = _full_years([match[3] for match in matches])
        dates = _dates(
            [f"{m[1]} {m[2]} {year}" for m, year in zip(matches, years, strict=True)], "mixed"
        )
    odd = _odd_ones(labels) if dates is None else []
    if odd:
        usual = next(label for label in labels if label not in odd)
        raise UnorderedTime(
            f"the labels {listing(odd, 3)} are not written as the others are, such as "
            f"{show(usual)}. Write them the same way"
        )
    if dates is None:
        raise UnorderedTime(
            f"labels such as {listing(list(labels), 3)} are not in one known form of period. "
            "Convert them to integers, dates, Periods or an ordered Categorical"
        )
    return dates
