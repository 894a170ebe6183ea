"""Find the column, or the several columns, that tell each row's time."""

import datetime as dt
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...algebra.types import Array
from . import dates, names
from .date_order import full_years
from .dates import DAY, HOUR, SECOND, UNKNOWN, CellError, Times

_SAMPLE = 40
_SERIAL_ORIGIN = -25569 * DAY  # spreadsheets count days from 30 December 1899
# For a count of time: its unit, its origin, and the range in which it is believable.
COUNTS = {
    "serial": (DAY, _SERIAL_ORIGIN, 20_000, 80_000),
    "unix s": (SECOND, 0, 3e8, 5e9),
    "unix ms": (1000, 0, 3e11, 5e12),
    "unix us": (1, 0, 3e14, 5e15),
}
DIGITS = {8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S", 6: "%Y%m"}
_ORDERS = {"%d%m": "dmy", "%m%d": "mdy", "%y%m": "ymd"}  # by how the layout in a column's name begins
_RANGES = {"year": (0, 9999), "quarter": (1, 4), "month": (1, 12), "week": (0, 53), "day of year": (1, 366)}
_RANGES |= {"day": (1, 31), "hour": (0, 24), "minute": (0, 59), "second": (0, 60)}
_UNITS = {"hour": HOUR, "minute": 60 * SECOND, "second": SECOND}


@dataclass(frozen=True, eq=False)
class TimeKey:
    roles: dict[int, str]  # for each column: "stamp", "clock", "digits", "hhmm", a kind of count or a calendar part
    times: Times


def is_number(column: pd.Series) -> bool:
    return getattr(column.dtype, "kind", "O") in "iuf"


def as_floats(column: pd.Series) -> Array:
    return column.to_numpy(np.float64, na_value=np.nan)


def find_time(columns: dict[int, pd.Series], titles: Sequence[str], order: str | None = None) -> TimeKey | None:
    stamps, failure = {}, None
    for number, column in columns.items():
        try:
            if found := _read_stamps(column, titles[number], order):
                stamps[number] = found
        except CellError as error:
            error.column, failure = number, failure or error
    stamps = {number: found for number, found in stamps.items() if (found[1].wall != UNKNOWN).mean() > 0.5}
    counts = {number: len(pd.unique(times.wall)) for number, (_, times) in stamps.items()} if len(stamps) > 1 else {}
    parts = _calendar_parts(columns, titles)
    if stamps:
        number = max(stamps, key=lambda number: counts.get(number, 0))
        key: TimeKey | None = TimeKey({number: stamps[number][0]}, stamps[number][1])
    elif failure:
        raise failure
    else:
        key = _from_calendar(parts)
    return _with_time_of_day(key, columns, titles, parts)


def _read_stamps(column: pd.Series, title: str, order: str | None) -> tuple[str, Times] | None:
    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.to_timestamp()
    if getattr(column.dtype, "kind", "O") == "M":
        index = pd.DatetimeIndex(column).as_unit("us")
        wall = index.tz_localize(None).asi8
        return "stamp", Times(wall, None if index.tz is None else wall - index.asi8)
    if is_number(column):
        return _read_counts(as_floats(column), names.date_layout(title)) if names.names_time(title) else None
    if not _mostly(column, dates.is_date):
        return None
    codes, texts = _distinct_texts(column)
    try:
        times = dates.read_dates(texts, order or _ORDERS.get((names.date_layout(title) or "")[:4].lower())).take(codes)
    except CellError as error:
        raise CellError(int(np.argmax(codes == error.row)), str(error)) from None
    return "stamp", times._replace(wall=np.where(codes < 0, UNKNOWN, times.wall))


def _mostly(column: pd.Series, test: Callable[[str], bool]) -> bool:
    sample = column.iloc[:: max(1, len(column) // _SAMPLE)].dropna()
    passed = [isinstance(cell, str | dt.date | dt.time) and test(str(cell).strip()) for cell in sample]
    return sum(passed) > 0.6 * len(passed)


def _distinct_texts(column: pd.Series) -> tuple[Array, list[str]]:
    if isinstance(column.dtype, pd.CategoricalDtype):  # to factorize these would hash every text again
        codes, used = pd.factorize(column.cat.codes.where(column.notna()))
        distinct = column.cat.categories[used.astype(np.intp)]
    else:
        codes, distinct = pd.factorize(column)
    return codes, [str(cell).strip() for cell in distinct.tolist()]


def _read_counts(numbers: Array, layout: str | None) -> tuple[str, Times] | None:
    """Dates written as numbers: 20240131, a spreadsheet's serial days, or Unix time."""
    known = np.isfinite(numbers)
    if not known.any():
        return None
    seen, wall = numbers[known], np.full(len(numbers), UNKNOWN)
    low, high = seen.min(), seen.max()
    length = len(f"{low:.0f}")
    if layout is None and length in DIGITS and 18 <= low / 10 ** (length - 2) <= high / 10 ** (length - 2) < 22:
        layout = DIGITS[length]
    if layout and not (seen % 1).any():
        codes, distinct = pd.factorize(seen.astype(np.int64))
        width = len(dt.datetime(2000, 1, 1).strftime(layout))  # as a number, a date has lost any zero in front
        read = pd.to_datetime([f"{number:0{width}}" for number in distinct.tolist()], format=layout, errors="coerce")
        if not read.hasnans:
            moments = read.as_unit("us").to_numpy()
            if "%y" in layout:  # pandas begins every century of such years in 1969
                years, months = read.year.to_numpy(np.int64), moments.astype("M8[M]")
                moments = months + 12 * (full_years(years % 100) - years) + (moments - months)
            wall[known] = moments.astype(np.int64)[codes]
            return "digits", Times(wall)
    for kind, (unit, origin, least, most) in COUNTS.items():
        if least <= low and high <= most:
            grain = SECOND if kind == "serial" else 1
            wall[known] = np.rint(seen * (unit / grain)).astype(np.int64) * grain + origin
            return kind, Times(wall)
    return None


def _calendar_parts(columns: dict[int, pd.Series], titles: Sequence[str]) -> dict[str, tuple[int, Array]]:
    parts: dict[str, tuple[int, Array]] = {}
    for number, column in columns.items():
        part = names.calendar_part(titles[number])
        if part == "month" and "month" in parts and titles[number].strip().lower() == "mm":
            part = "minute"
        if part not in _RANGES or part in parts:
            continue
        if is_number(column):
            values = as_floats(column)
        else:
            codes, texts = _distinct_texts(column)
            read = [part_number(text) for text in texts]
            values = as_floats(pd.to_numeric(pd.Series([*read, None], dtype=object), errors="coerce"))[codes]
        seen = values[~np.isnan(values)]
        if part == "day" and len(seen) and seen.max() > 31:
            part = "day of year"
        low, high = _RANGES[part]
        if len(seen) > 0.9 * len(values) and low <= seen.min() and seen.max() <= high and not (seen % 1).any():
            parts[part] = number, values
    return parts


def part_number(text: str) -> int | None:
    """The number that a part of a date stands for.

    >>> [part_number(text) for text in ("07", "Q3", "March", "6-7", "?")]
    [7, 3, 3, 6, None]
    """
    digits = re.fullmatch(r"[QqWw]?(\d+)(?:\.0| ?[-–] ?\d\d?)?", text)
    return int(digits[1]) if digits else dates.month_number(text)


def _from_calendar(parts: dict[str, tuple[int, Array]]) -> TimeKey | None:
    choices = (("month", "day"), ("day of year",), ("week",), ("month",), ("quarter",))
    used = next((("year", *choice) for choice in choices if {"year", *choice} <= parts.keys()), None)
    if used is None:
        return None
    known = ~np.isnan(sum(parts[part][1] for part in used))
    field = {part: np.where(known, parts[part][1], 1).astype(np.int64) for part in used}
    year = field["year"].copy()
    if (is_short := known & (year < 100)).any():
        year[is_short] = full_years(year[is_short])
    month = (12 * (year - 1970) + field.get("month", 3 * field.get("quarter", 1) - 2) - 1).astype("M8[M]")
    day = month.astype("M8[D]").astype(np.int64) + field.get("day", field.get("day of year", 1)) - 1
    if "week" in field:
        day += 3 - (day + 6) % 7 + 7 * (field["week"] - 1)  # week 1 holds the fourth of January
    if "day" in field and (beyond := day.astype("M8[D]").astype("M8[M]") != month).any():
        row = int(np.argmax(beyond))
        raise CellError(
            row, f"{month[row]} has no day {field['day'][row]}; correct it, or remove the row", parts["day"][0]
        )
    return TimeKey({parts[part][0]: part for part in used}, Times(np.where(known, day * DAY, UNKNOWN)))


def _with_time_of_day(
    key: TimeKey | None, columns: dict[int, pd.Series], titles: Sequence[str], parts: dict[str, tuple[int, Array]]
) -> TimeKey | None:
    """Add the time of day to dates that have none. A clock with no date is a time too."""
    if key and (key.times.wall[key.times.wall != UNKNOWN] % DAY).any():
        return key
    others = {number: column for number, column in columns.items() if not key or number not in key.roles}
    found = next(filter(None, (_read_clocks(n, column, titles[n], bool(key)) for n, column in others.items())), None)
    if key is None:
        return found
    if found is None and "hour" in parts:
        used = [part for part in _UNITS if part in parts and (part != "second" or "minute" in parts)]
        since = sum(parts[part][1] * _UNITS[part] for part in used)
        wall = np.where(np.isnan(since), UNKNOWN, np.nan_to_num(since).astype(np.int64))
        found = TimeKey({parts[part][0]: part for part in used}, Times(wall))
    if found is None:
        return key
    days, clock = key.times.wall, found.times.wall
    wall = np.where((days == UNKNOWN) | (clock == UNKNOWN), UNKNOWN, days + clock)
    if len(pd.unique(wall)) < 1.5 * len(pd.unique(days)):  # such as the time of sunrise
        return key
    return TimeKey(key.roles | found.roles, key.times._replace(wall=wall, offset=found.times.offset))


def _read_clocks(number: int, column: pd.Series, title: str, dated: bool) -> TimeKey | None:
    if getattr(column.dtype, "kind", "O") == "m":
        return TimeKey({number: "clock"}, Times(pd.TimedeltaIndex(column).as_unit("us").asi8))
    if is_number(column):
        if not dated or not (names.names_time(title) or names.calendar_part(title) == "hour"):
            return None
        hours, minutes = np.divmod(as_floats(column), 100)
        if not (hours.min() >= 0 and 1 <= hours.max() <= 24 and minutes.max() < 60):
            return None
        return TimeKey({number: "hhmm"}, Times((60 * hours + minutes).astype(np.int64) * 60 * SECOND))
    if not _mostly(column, dates.is_clock):
        return None
    codes, texts = _distinct_texts(column)
    wall, offset = np.array([*map(dates.read_clock, dates.starts(texts)), (UNKNOWN, 0)])[codes].T
    return TimeKey({number: "clock"}, Times(wall, offset if offset.any() else None))
