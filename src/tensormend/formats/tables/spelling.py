"""Write a new time as the table's other rows write theirs."""

import calendar
import datetime as dt
import re

import numpy as np
import pandas as pd

from ...algebra.types import Array
from ...containers.tabular import dates, names
from ...containers.tabular.dates import DAY, SECOND
from ...containers.tabular.time_columns import COUNTS, DIGITS, TimeKey, part_number
from .number_style import NumberStyle
from .table import Column, Edit, Edits

_SAMPLE = 500
_OF_THE_DAY = ("clock", "hhmm", "hour", "minute", "second")
_WEEKDAY = re.compile(r"\b(?:Mon|Tue|Wed|Thu|Fri|Sat|Sun)([a-z]*day)?\b")
_ORDINAL = re.compile(r"(\d+)(?:st|nd|rd|th)\b")


def time_cells(columns: list[Column], time: TimeKey, rows: Array, wall: Array, offset: Array | None) -> Edits:
    """The cells of all the columns that tell the time, for new `rows`."""
    daily = [number for number, role in time.roles.items() if role in _OF_THE_DAY]
    ends_day = {number for number in daily if _counts_to_24(columns[number], time.roles[number])}
    day = (wall - bool(ends_day)) // DAY * DAY if daily else wall
    edits = {}
    for number, role in time.roles.items():
        edits[number] = edit = _cells(columns[number], role, time, rows, wall if number in daily else day, offset)
        for place in np.flatnonzero(wall % DAY == 0) if number in ends_day else ():
            edit.values[place] = "2400" if role == "hhmm" else re.sub("^0+", "24", edit.values[place])
    return edits


def _counts_to_24(column: Column, role: str) -> bool:
    """Whether midnight is the end of a day, and not the start of the next."""
    pattern, number = {"hour": ("24", 24), "hhmm": ("2400", 2400), "clock": ("24:.*", 0)}.get(role, ("", 0))
    stored = column.numbers is not None and number and (column.numbers == number).any()
    return bool(stored or (pattern and any(re.fullmatch(pattern, text) for text in column.texts.to_pylist())))


def _cells(column: Column, role: str, time: TimeKey, rows: Array, wall: Array, offset: Array | None) -> Edit:
    times = pd.DatetimeIndex(wall.astype("M8[us]"))
    sample = [column.text(row) for row in range(0, len(column.codes), max(1, len(column.codes) // _SAMPLE) | 1)]
    if role in COUNTS:
        unit, origin, _, _ = COUNTS[role]
        return Edit(rows, (wall - origin) / unit, NumberStyle())
    if role in ("stamp", "clock"):
        if column.times is not None:
            sample = ["00:00:00.000000" if role == "clock" else "2000-01-01 00:00:00.000000"]
            sample[0] += "+00:00" if getattr(column.times.dtype, "tz", None) else ""
        shifts = np.zeros(len(wall), np.int64) if offset is None else offset
        sample = [text for text in sample if dates.is_date(text) or dates.is_clock(text)]
        spell = _spell if dates.starts(sample) == sample else _spell_spans
        texts = spell(sample, time.times.order, times, shifts)
    elif role == "digits":
        layout = names.date_layout(column.title) or DIGITS[max(len(text) for text in sample if text.isdecimal())]
        texts = times.strftime(layout).tolist()
    else:
        spelled = {part_number(text): text for text in sample}
        width = min((len(text) for text in sample if text.isdecimal()), default=1)
        numbers = _part(times, role, "week" in time.roles.values())
        numbers = numbers % 100 if role == "year" and width == 2 else numbers
        padded = any(re.match(r"0\d", text) for text in sample)
        form = "{0:0{2}}"
        if span := re.fullmatch(r"\d+( ?[-–] ?)\d+", sample[0]):  # hours such as 6-7
            form, width = form + span[1] + "{1:0{2}}", 2
        texts = [spelled.get(n) or form.format(n, n + 1, width if padded else 1) for n in numbers.tolist()]
    return Edit(rows, np.array(texts, object))


def _spell(sample: list[str], order: str, times: pd.DatetimeIndex, offsets: Array) -> list[str]:
    pairs = zip(times.to_pydatetime(), offsets.tolist(), strict=True)
    if not dates.has_fields(sample[0]) and (form := dates.pandas_format(sample[0], order)):
        zoned = (time.replace(tzinfo=dt.timezone(dt.timedelta(microseconds=offset))) for time, offset in pairs)
        return [time.strftime(form) for time in zoned]
    pattern = _Pattern(sample, order)
    return [pattern.spell(time, offset) for time, offset in pairs]


def _spell_spans(sample: list[str], order: str, times: pd.DatetimeIndex, offsets: Array) -> list[str]:
    """Each span ends as another that starts so does, or else lasts as long as the first."""
    spans = [found for found in map(dates.SPAN.fullmatch, sample) if found]
    begins, ends = (dates.read_clock(dates.split(spans[0][part])[1])[0] for part in ("start", "end"))
    later = times + pd.Timedelta(microseconds=(ends - begins) % DAY or DAY)
    starts = _spell([found["start"] for found in spans], order, times, offsets)
    stops = _spell([found["end"] for found in spans], order, later, offsets)
    known = {found["start"]: found[0] for found in spans}
    return [known.get(start, start + spans[0]["dash"] + stop) for start, stop in zip(starts, stops, strict=True)]


def _part(times: pd.DatetimeIndex, role: str, weekly: bool) -> Array:
    if weekly and role in ("year", "week"):
        return times.isocalendar()[role].to_numpy(np.int64)
    return np.asarray(100 * times.hour + times.minute if role == "hhmm" else getattr(times, role.replace(" ", "_")))


class _Pattern:
    """The longest of some dates, with its fields replaced."""

    def __init__(self, sample: list[str], order: str) -> None:
        template = max(sample, key=len)
        self.compact = template if dates.expanded(template) != template else None
        self.date, self.clock = dates.split(template)
        self.fields = dates.date_fields(self.date, order) or []
        seen = [field for text in sample for field in dates.date_fields(dates.split(text)[0], order) or ()]
        self.short = {role for role, token in seen if len(token[0]) == 1}
        self.months = {dates.month_number(token[0]): token[0] for role, token in seen if role == "b"}
        clocks = [found for text in sample if (found := dates.CLOCK.fullmatch(dates.split(text)[1]))]
        self.short |= {"hour" for found in clocks if len(found["hour"]) == 1}
        self.zones = {dates.read_clock(found[0])[1]: found["zone"] for found in clocks}

    def spell(self, time: dt.datetime, offset: int) -> str:
        if self.compact:
            digits = iter(f"{time:%Y%m%d%H%M%S}")
            return re.sub(r"\d", lambda _: next(digits), self.compact)
        return self._date(time) + (self._clock(time, offset) if self.clock else "")

    def _date(self, time: dt.datetime) -> str:
        text, week = self.date, time.isocalendar()
        weekly = any(role == "w" for role, _ in self.fields)
        numbers = {"y": week.year if weekly else time.year, "m": time.month, "d": time.day, "w": week.week}
        numbers["q"] = (time.month + 2) // 3
        for role, token in reversed(self.fields):
            if role == "b":
                english = calendar.month_name[time.month][: 3 if len(token[0]) == 3 else None]
                new = self.months.get(time.month, english.upper() if token[0].isupper() else english)
            else:
                width = 1 if role in self.short else len(token[0])
                new = f"{numbers[role] % 100 if role == 'y' and width <= 2 else numbers[role]:0{width}}"
            text = text[: token.start()] + new + text[token.end() :]
        ending = "th" if time.day in (11, 12, 13) else {1: "st", 2: "nd", 3: "rd"}.get(time.day % 10, "th")
        text = _ORDINAL.sub(rf"\1{ending}", text)
        return _WEEKDAY.sub(lambda found: calendar.day_name[time.weekday()][: None if found[1] else 3], text)

    def _clock(self, time: dt.datetime, offset: int) -> str:
        found, text = dates.CLOCK.fullmatch(self.clock), self.clock
        assert found is not None
        half = (found["half"] or "").translate(str.maketrans("APap", "PPpp" if time.hour >= 12 else "AAaa"))
        hours, minutes = divmod(abs(offset) % DAY // (60 * SECOND), 60)
        signed = f"{'-' if offset < 0 else '+'}{hours:02}{':' * (':' in (found['offset'] or ''))}{minutes:02}"
        new = {
            "hour": f"{(time.hour + 11) % 12 + 1 if half else time.hour:0{1 if 'hour' in self.short else 2}}",
            "minute": f"{time.minute:02}",
            "second": f"{time.second:02}",
            "fraction": f"{time.microsecond:06}000"[: len(found["fraction"] or "")],
            "half": half,
            "zone": self.zones.get(offset) or found["zone"],
            "offset": signed if minutes or len(found["offset"] or "") > 3 else signed[:3],
        }
        for name in reversed(new):
            if found[name]:
                text = text[: found.start(name)] + new[name] + text[found.end(name) :]
        return text
