"""The steps from an event's start to its end, however a person or a spreadsheet has spelled the two."""

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ..containers.tabular.dates import DAY, ORDERS, SECOND, UNKNOWN, CellError, read_dates
from .rows import Row
from .rulers import Ruler, Span, number

_ZONED = re.compile(r"(.*:\d\d(?:[.,]\d+)?) ?(?:Z|UTC|([+-])(\d\d):?(\d\d)?)")
_YEAR_FIRST = re.compile(r"\d{4}[-/.]")
_SERIALS = (10_000, 100_000)  # a spreadsheet counts days, and these are the years 1927 to 2173
_SERIAL_OF_1970 = 25_569
_MINUTE = 60 * SECOND


class _Moment(NamedTuple):
    wall: int
    offset: int | None  # from UTC, if it states one
    lasts: int  # a date stands for its whole day, and a time with no seconds for its whole minute


def time_spans(rows: Sequence[Row], ruler: Ruler, order: str | None) -> list[Span]:
    """Whether 01/02 is in January or in February, all the rows tell together: each must lie within the data."""
    texts = list(dict.fromkeys(text for row in rows for text in (row.start, row.end)))
    orders = ORDERS[:1] if all(map(_YEAR_FIRST.match, texts)) else ORDERS
    readings: dict[str, list[Span]] = {}
    failures: list[tuple[int, ValueError]] = []
    for one in orders:
        moments = dict(zip(texts, _moments(texts, one), strict=True))
        spans: list[Span] = []
        try:
            spans.extend(_span(row, moments[row.start], moments[row.end], ruler) for row in rows)
            readings[one] = spans
        except ValueError as error:
            failures.append((len(spans), error))
    if not readings:
        raise max(failures, key=lambda failure: failure[0])[1]
    if order in readings:
        return readings[order]

    first, *others = readings.values()
    differing = (row for place, row in enumerate(rows) if any(other[place] != first[place] for other in others))
    row = next(differing, None)
    if row is None or ("dmy" in readings and re.match(r"\d+\.\d+\.\d{4}", row.start)):  # nobody writes mm.dd.yyyy
        return first
    cause = f"{row.start!r} to {row.end!r} may have the day or the month first"
    raise row.fault(f"{cause}; put the year first", f"{cause}; pass --dates dmy or --dates mdy")


def _moments(texts: Sequence[str], order: str) -> list[_Moment]:
    zoned = [_ZONED.fullmatch(text) for text in texts]
    local = [found[1] if found else text for text, found in zip(texts, zoned, strict=True)]
    serials = {text: days for text in local if _SERIALS[0] < (days := number(text)) < _SERIALS[1]}
    walls = {text: round((days - _SERIAL_OF_1970) * 86_400) * SECOND for text, days in serials.items()}
    walls |= _walls([text for text in dict.fromkeys(local) if text not in serials], order)

    moments = []
    for text, found in zip(local, zoned, strict=True):
        offset = None
        if found:
            offset = int(f"{found[2] or '+'}1") * (60 * int(found[3] or 0) + int(found[4] or 0)) * _MINUTE
        lasts = {0: DAY if walls[text] % DAY == 0 else 1, 1: _MINUTE}.get(text.count(":"), 1)
        moments.append(_Moment(walls[text], offset, 1 if text in serials else lasts))
    return moments


def _walls(texts: list[str], order: str) -> dict[str, int]:
    """Rows that were added by hand may be spelled in another way than the rest, so each spelling is read by itself."""
    by_spelling: dict[str, list[str]] = {}
    for text in texts:
        by_spelling.setdefault(re.sub(r"\d{1,2}", "0", re.sub(r"[^\W\d]+", "a", text)), []).append(text)
    walls = dict.fromkeys(texts, UNKNOWN)
    for alike in by_spelling.values():
        try:
            walls |= zip(alike, read_dates(alike, order).wall.tolist(), strict=True)
        except CellError:
            for text in alike:
                with suppress(CellError):
                    walls[text] = int(read_dates([text], order).wall[0])
    return walls


def _span(row: Row, start: _Moment, end: _Moment, ruler: Ruler) -> Span:
    for text, moment in (row.start, start), (row.end, end):
        if moment.wall == UNKNOWN:
            raise row.fault(f"{text!r} is not a date")
    first, last = _instant(start, ruler, is_end=False), _instant(end, ruler, is_end=True)
    if last + end.lasts <= first:
        raise row.fault(f"it ends at {row.end}, before it starts at {row.start}")
    low, high = np.searchsorted(ruler.keys, [first, last + end.lasts]).tolist()
    if low == high:
        raise row.fault(f"the data has no step from {row.start} to {row.end}; it has {ruler}")

    # A row with a count came from `repair`, which spells out each step.
    if not np.isnan(row.n_readings) and np.ptp(np.searchsorted(ruler.keys, [last, last + end.lasts])) > 1:
        lost = "time of day" if end.lasts == DAY else "seconds"
        raise row.fault(
            f"{row.end!r} has lost its {lost}; save the file with the times in full, or list the events in an .xlsx "
            "file, or empty the row's count to mend all of that time"
        )
    return low, high - 1


def _instant(moment: _Moment, ruler: Ruler, is_end: bool) -> int:
    """In the terms of the ruler's keys. A time with no offset is on the data's own clock."""
    if moment.offset is not None:
        return moment.wall - moment.offset
    if ruler.offsets is None:
        return moment.wall
    # Where a clock is put back, an hour comes twice: an event starts in the first, and ends in the second.
    offsets = ruler.offsets[ruler.order]
    distances = np.abs(ruler.keys + offsets - moment.wall)
    nearest = np.flatnonzero(distances == distances.min())
    return moment.wall - int(offsets[nearest[-1 if is_end else 0]])
