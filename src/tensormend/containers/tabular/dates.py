"""Dates and times of day, as people spell them."""

import datetime as dt
import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...algebra.types import Array

SECOND = 1_000_000  # every time is a count of microseconds
HOUR = 3600 * SECOND
DAY = 24 * HOUR
WEEK = 7 * DAY
UNKNOWN = np.iinfo(np.int64).min  # NumPy's NaT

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
_PLAIN_ISO = re.compile(r"\d{4}-\d\d-\d\d([ T]\d\d:\d\d(:\d\d(\.\d+)?)?)?")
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


def _read_date(date: str, order: str) -> int:
    fields = {role: token[0] for role, token in date_fields(date, order) or ()}
    if not fields:
        return UNKNOWN
    year = int(fields["y"])
    if len(fields["y"]) <= 2:
        year += 2000 if year < 69 else 1900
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
    date, clock = split(expanded(text))
    return read_clock(clock)[0] != UNKNOWN and any(_read_date(date, order) != UNKNOWN for order in ("dmy", "mdy"))


def is_clock(text: str) -> bool:
    return ":" in text and read_clock(text)[0] != UNKNOWN


def read_dates(texts: Sequence[str], order: str | None) -> Times:
    """Read distinct, non-empty texts. `order` is "dmy", "mdy" or "ymd"; None leaves it to the dates themselves."""
    if _PLAIN_ISO.fullmatch(texts[0]) and len(set(map(len, texts))) == 1:
        with suppress(ValueError):
            return Times(pd.to_datetime(texts, format="ISO8601").as_unit("us").asi8)
    if _COMPACT.match(texts[0]):
        texts = [expanded(text) for text in texts]
    (date_codes, dates), (clock_codes, clocks) = _split_all(texts)
    since_midnight, offset = np.array([read_clock(clock) for clock in clocks], np.int64)[clock_codes].T
    readings = {}
    for candidate in [order] if order else ["dmy", "mdy"]:
        days = np.array([_read_date(date, candidate) for date in dates], np.int64)[date_codes]
        readings[candidate] = np.where((days == UNKNOWN) | (since_midnight == UNKNOWN), UNKNOWN, days + since_midnight)

    best = min(readings, key=lambda candidate: np.count_nonzero(readings[candidate] == UNKNOWN))
    if (readings[best] == UNKNOWN).any():
        row = int(np.argmax(readings[best] == UNKNOWN))
        advice = (
            f"in the order of --dates {order}"
            if order
            else "like the others; correct it, or give other keys in --index"
        )
        raise CellError(row, f"{texts[row]!r} is not a date {advice}")
    guessed, both = False, not order and all((wall != UNKNOWN).all() for wall in readings.values())
    if both and (differ := readings["dmy"] != readings["mdy"]).any():
        row = int(np.argmax(differ))
        if "." not in dates[date_codes[row]]:  # nobody puts the month first between points
            best, guessed = _evenly_spaced(readings, row, texts[row]), True
    mattered = any((wall != readings[best]).any() for wall in readings.values())
    return Times(readings[best], offset if offset.any() else None, best, guessed, mattered)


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


def _evenly_spaced(readings: dict[str, Array], row: int, text: str) -> str:
    """The order that gives a steady series, if the other gives one that is mostly holes."""
    filled = {}
    for order, wall in readings.items():
        steps = np.diff(np.unique(wall))
        filled[order] = np.median(steps) / steps.mean() if len(steps) > 1 else 1.0
    best = max(filled, key=lambda order: filled[order])
    if filled[best] < 0.5 or min(filled.values()) > 0.25:
        raise CellError(row, f"{text!r} may have the day or the month first; pass --dates dmy or --dates mdy")
    return best
