"""Dates and times of day, as people spell them.

pandas reads every column for which it finds a format. What is left is read here, field by field: months in other
languages, years of two digits, quarters and weeks, 24:00, named zones, and columns that mix several spellings.
"""

import datetime as dt
import re
import unicodedata
import warnings
from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.tseries.api import guess_datetime_format

from ...algebra.types import Array
from .date_order import evenly_spaced, full_years, has_year_first

SECOND = 1_000_000  # every time is a count of microseconds
HOUR = 3600 * SECOND
DAY = 24 * HOUR
WEEK = 7 * DAY
UNKNOWN = np.iinfo(np.int64).min  # NumPy's NaT
ORDERS = ("dmy", "mdy", "ymd")

# English first, then German, French, Spanish, Italian, Portuguese and Dutch.
_MONTHS = (
    "january januar janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_ZONES = {"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "MEZ": 1, "CEST": 2, "MESZ": 2, "EET": 2}
_ZONES |= {"EEST": 3, "EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}
_FILLER = re.compile(r"(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?|st|nd|rd|th|of|de|at|t|[年月日년월일]")

TOKEN = re.compile(r"\d+|[^\W\d_]+")
CLOCK = re.compile(
    r"(?P<hour>\d{1,2})(?::(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,](?P<fraction>\d+))?)?)?\s*(?P<half>[AaPp]\.?[Mm]\.?)?"
    r"\s*(?P<zone>[A-Z]{1,4})?\s*(?P<offset>[+-]\d\d?(?::?\d\d)?)?"
)
_CLOCK_START = re.compile(r"\d{1,2}:\d\d|(?<= )\d{1,2} ?[AaPp][Mm]$|(?<=\dT)\d\dZ?$")
_MOMENT = r".*?\d:\d\d(?::\d\d)?(?: ?[AaPp][Mm])?"
SPAN = re.compile(rf"(?P<start>{_MOMENT})(?P<dash> ?(?:[-–—~]|to) ?)(?P<end>{_MOMENT})")
_OFFSET = re.compile(r"-(0?\d|1[0-2]):[03]0")
_SAMPLE = 500
_THREE_SHORT_FIELDS = re.compile(r"\d\d([-/._])\d\d?\1\d\d?(?!\d)")
_COMPACT = re.compile(r"^(\d{4})(\d\d)(\d\d)(?:[T_ ](\d\d):?(\d\d)?:?(\d\d)?)?(?=Z?$)")


class CellError(ValueError):
    """A cell that cannot be read. Whoever knows the file adds where the cell is."""

    def __init__(self, row: int, problem: str, column: int = 0) -> None:
        super().__init__(problem)
        self.row, self.column = row, column


class Times(NamedTuple):
    wall: Array  # what the local clock showed, or UNKNOWN
    offset: Array | None = None  # how far that clock was ahead of UTC
    order: str = "dmy"  # how 01/02/2024 was read
    guessed: bool = False  # whether only the spacing of the dates told the order
    mattered: bool = False  # whether the other order would have read them otherwise

    def take(self, rows: Any) -> "Times":
        return self._replace(wall=self.wall[rows], offset=None if self.offset is None else self.offset[rows])


def month_number(word: str) -> int | None:
    plain = unicodedata.normalize("NFKD", word).encode("ascii", "ignore").decode().lower().rstrip(".")
    found = (n for n, names in enumerate(_MONTHS, 1) if any(name.startswith(plain) for name in names.split()))
    return next(found, None) if len(plain) >= 3 else None


def split(text: str) -> tuple[str, str]:
    """The date and the time of day, either of which may be empty."""
    found = _CLOCK_START.search(text)
    return (text[: found.start()], text[found.start() :]) if found else (text, "")


def date_fields(date: str, order: str) -> list[tuple[str, re.Match[str]]] | None:
    """The tokens of a date, each with what it stands for: y, m, d, b (a month's name), q (quarter) or w (week)."""
    tokens = [token for token in TOKEN.finditer(date) if not _FILLER.fullmatch(token[0].lower())]
    shape = "".join(_shape(token[0]) for token in tokens)
    if shape in ("4q2", "4m2", "4w2", "q24"):
        roles = {"4q2": "y-q", "4m2": "y-m", "4w2": "y-w", "q24": "-qy"}[shape]
    elif shape in ("42", "24"):
        roles = ("ym" if shape == "42" else "my") if re.fullmatch(r"\d+[-/]\d+|.*[月월]", date) else ""
    elif shape in ("222", "224", "422") and re.search(r"[-/._年년]", date):
        roles = "ymd" if shape == "422" else order if shape == "222" or order != "ymd" else ""
    else:
        named = {
            "2b4": "dby",
            "2b2": "dby",
            "b24": "bdy",
            "b22": "bdy",
            "4b2": "ybd",
            "b4": "by",
            "4b": "yb",
            "b2": "by",
        }
        roles = named.get(shape, "")
    return [(role, token) for role, token in zip(roles, tokens, strict=True) if role != "-"] if roles else None


def _shape(token: str) -> str:
    if token.isdecimal():
        return {1: "2", 2: "2", 4: "4"}.get(len(token), "?")
    return token.lower() if token in ("Q", "M", "W", "q") else "b" if month_number(token) else "?"


def _read_days(dates: Sequence[str], order: str) -> Array:
    """They are read together, as all the years tell the century of each."""
    every = [{role: token[0] for role, token in date_fields(date, order) or ()} for date in dates]
    years = np.array([int(fields.get("y", 0)) for fields in every])
    is_short = np.array([0 < len(fields.get("y", "")) <= 2 for fields in every])
    if is_short.any():
        years[is_short] = full_years(years[is_short])
    return np.array(list(map(_read_day, every, years.tolist())), np.int64)


def _read_day(fields: dict[str, str], year: int) -> int:
    if not fields:
        return UNKNOWN
    month = month_number(fields["b"]) if "b" in fields else int(fields.get("m", 3 * int(fields.get("q", 1)) - 2))
    try:
        if "w" in fields:
            day = dt.date.fromisocalendar(year, int(fields["w"]), 1)
        else:
            day = dt.date(year, month or 0, int(fields.get("d", 1)))
    except ValueError:
        return UNKNOWN
    return (day - dt.date(1970, 1, 1)).days * DAY


def read_clock(clock: str) -> tuple[int, int]:
    """The time since midnight and the offset from UTC. 24:00 is the end of the day."""
    found = CLOCK.fullmatch(clock or "0:00")
    if not found or int(found["hour"]) > 24 or int(found["minute"] or 0) > 59:
        return UNKNOWN, 0
    hour = int(found["hour"])
    if found["half"]:
        hour = hour % 12 + 12 * (found["half"][0] in "Pp")
    seconds = 3600 * hour + 60 * int(found["minute"] or 0) + float(f"{found['second'] or 0}.{found['fraction'] or 0}")
    offset = _ZONES.get(found["zone"], 0) * HOUR
    if found["offset"]:
        digits = found["offset"][1:].replace(":", "")
        hours, minutes = divmod(int(digits), 100) if len(digits) > 2 else (int(digits), 0)
        offset = int(f"{found['offset'][0]}1") * (60 * hours + minutes) * 60 * SECOND
    return round(seconds * SECOND), offset


def expanded(text: str) -> str:
    """20240131T0930 as 2024-01-31 09:30:00; any other text as it is."""
    return _COMPACT.sub(lambda found: "{}-{}-{} {}:{}:{}".format(*found.groups("00")), text)


def is_date(text: str) -> bool:
    text = _start(text)
    return has_fields(text) or any(pandas_format(text, order) for order in ("dmy", "mdy"))


def has_fields(text: str) -> bool:
    """Whether it can be read field by field."""
    date, clock = split(expanded(text))
    return read_clock(clock)[0] != UNKNOWN and any(_read_days([date], order)[0] != UNKNOWN for order in ORDERS)


def is_clock(text: str) -> bool:
    return ":" in text and read_clock(_start(text))[0] != UNKNOWN


def _start(text: str) -> str:
    found = SPAN.fullmatch(text)
    return found["start"] if found else text


def starts(texts: Sequence[str]) -> Sequence[str]:
    """The start of each span of time, such as 6:00-6:59. Texts whose ends are offsets from UTC stay as they are."""
    spans = [found for text in texts[:: max(1, len(texts) // _SAMPLE) | 1] if (found := SPAN.fullmatch(text))]
    if all(_OFFSET.fullmatch(found["dash"] + found["end"]) for found in spans):
        # Each start has an end of its own, and a later one. An offset serves many times of day.
        pairs = {(read_clock(split(found["start"])[1])[0], read_clock(found["end"])[0]) for found in spans}
        ends = [end for _, end in sorted(pairs)]
        if len(pairs) < 2 or any(end <= start for start, end in pairs) or ends != sorted(set(ends)):
            return texts
        if len({start for start, _ in pairs}) < len(pairs):
            return texts
    return [_start(text) for text in texts]


@lru_cache(4096)
def pandas_format(text: str, order: str) -> str | None:
    """The format that pandas finds, if that is a whole date with its day and its month in this `order`."""
    if not re.search(r"\d{4}", text) or len(text) > 50:
        return None
    with warnings.catch_warnings(action="ignore"), suppress(ValueError, OverflowError):
        form = guess_datetime_format(text) or ""
        if re.search("%[md].*%Y", form):
            form = guess_datetime_format(text, dayfirst=order == "dmy") or ""
        fields = "".join(re.findall("%([YmdbB])", form)).lower()
        has_words = re.search(r"[^\W\d]{2}", re.sub("%.", " ", form))  # such as PM or CET, which it would pass over
        if len(fields) == 3 and not has_words and ("b" in fields or fields in ("ymd", order)):
            return form
    return None


def _by_pandas(texts: Sequence[str], order: str) -> Times | None:
    # One text may not show the format: May is a month's full name and its short one.
    for form in dict.fromkeys(pandas_format(texts[place], order) for place in (0, len(texts) // 2, -1)):
        if form is None or "%z" in form[:-2]:
            continue
        with suppress(ValueError):
            moments = pd.to_datetime(texts, format=form, utc=True).as_unit("us").asi8
            if not form.endswith("%z"):
                return Times(moments)
            local = [re.sub(r"\s*(Z|[-+][\d:]+)$", "", text) for text in texts]
            wall = pd.to_datetime(local, format=form[:-2].rstrip()).as_unit("us").asi8
            return Times(wall, wall - moments)
    return None


def _by_fields(texts: Sequence[str], order: str) -> Times:
    if _COMPACT.match(texts[0]):
        texts = [expanded(text) for text in texts]
    (date_codes, dates), (clock_codes, clocks) = _split_all(texts)
    since_midnight, offset = np.array([read_clock(clock) for clock in clocks], np.int64)[clock_codes].T
    days = _read_days(dates, order)[date_codes]
    return Times(np.where((days == UNKNOWN) | (since_midnight == UNKNOWN), UNKNOWN, days + since_midnight), offset)


def read_dates(texts: Sequence[str], order: str | None) -> Times:
    """Read distinct, non-empty texts. `order` is "dmy", "mdy" or "ymd"; None leaves it to the dates themselves."""
    texts, orders = starts(texts), [order] if order else ["dmy", "mdy"]
    if re.match(r"\d{4}", texts[0]):  # after the year, the month always comes first
        orders = orders[:1]
    found = {one: times for one in orders if (times := _by_pandas(texts, one))}
    found = found or {one: _by_fields(texts, one) for one in orders}
    may_start_with_year = order is None and bool(_THREE_SHORT_FIELDS.match(texts[0]))
    if may_start_with_year and (times := _with_year_first(texts, found)):
        return times
    readings = {one: times.wall for one, times in found.items()}

    best = min(readings, key=lambda candidate: np.count_nonzero(readings[candidate] == UNKNOWN))
    if (readings[best] == UNKNOWN).any():
        row = int(np.argmax(readings[best] == UNKNOWN))
        advice = (
            f"in the order of --dates {order}"
            if order
            else "like the others; correct it, or give other keys in --index"
        )
        raise CellError(row, f"{texts[row]!r} is not a date {advice}")
    guessed, both = False, len(readings) == 2 and all((wall != UNKNOWN).all() for wall in readings.values())
    if both and (differ := readings["dmy"] != readings["mdy"]).any():
        row = int(np.argmax(differ))
        if not re.search(r"\d\.\d+\.\d", texts[row]):  # nobody puts the month first between points
            steady = evenly_spaced(readings)
            if steady is None:
                raise CellError(
                    row, f"{texts[row]!r} may have the day or the month first; pass --dates dmy or --dates mdy"
                )
            best, guessed = steady, True
    mattered = len(orders) > len(readings) or any((wall != readings[best]).any() for wall in readings.values())
    return _as_read(found[best], best, guessed, mattered or may_start_with_year)


def _as_read(times: Times, order: str, guessed: bool, mattered: bool) -> Times:
    has_offsets = times.offset is not None and times.offset.any()
    return Times(times.wall, times.offset if has_offsets else None, order, guessed, mattered)


def _with_year_first(texts: Sequence[str], others: dict[str, Times]) -> Times | None:
    """The times, if dates such as 21.10.28 begin with their year."""
    times = _by_fields(texts, "ymd")
    if (times.wall == UNKNOWN).any():
        return None
    rivals = [other.wall for other in others.values() if (other.wall != UNKNOWN).all()]
    if not rivals:
        # A slip in one date must not turn all the others round.
        most_read = max(others.values(), key=lambda other: np.count_nonzero(other.wall != UNKNOWN)).wall
        is_read = most_read != UNKNOWN
        if is_read.mean() > 0.5 and not has_year_first(times.wall[is_read], [most_read[is_read]]):
            return None
    elif (verdict := has_year_first(times.wall, rivals)) is None:
        raise CellError(0, f"{texts[0]!r} may have the year first or last; pass --dates ymd, dmy or mdy")
    elif not verdict:
        return None
    return _as_read(times, "ymd", guessed=True, mattered=True)


def _split_all(texts: Sequence[str]) -> tuple[tuple[Array, Sequence[str]], ...]:
    """The distinct dates and the distinct clocks, each with a code for every text. They are far fewer than texts."""
    # Whatever follows the first colon belongs to the clock, so only what is before it needs a close look.
    cuts = [text.find(":") + 1 or len(text) for text in texts]
    head_codes, heads = pd.factorize(np.array([text[:cut] for text, cut in zip(texts, cuts, strict=True)], object))
    tail_codes, tails = pd.factorize(np.array([text[cut:] for text, cut in zip(texts, cuts, strict=True)], object))
    dates = [split(head + "00" * head.endswith(":"))[0] for head in heads]
    hour_codes, hours = pd.factorize(np.array([head[len(d) :] for head, d in zip(heads, dates, strict=True)], object))
    date_codes, distinct_dates = pd.factorize(np.array(dates, object))
    clock_codes, pairs = pd.factorize(hour_codes[head_codes] * len(tails) + tail_codes)
    clocks = [hours[pair // len(tails)] + tails[pair % len(tails)] for pair in pairs]
    return (date_codes[head_codes], distinct_dates), (clock_codes, clocks)
