"""The rows that `apply=` takes, from whatever holds them."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import is_dataclass
from typing import Any, NamedTuple

import numpy as np

from ..containers import is_instance
from ..core.axes import listed
from ..core.notes import KeywordError
from .rulers import EVERY, number

REQUIRED = ("series", "start", "end")
NUMBERS = ("size", "count", "offset", "error")
# A spreadsheet saves a truth value in its own language.
_TRUE = "true 1 yes y x wahr ja vrai oui verdadero sí vero verdadeiro sim waar sant sand tosi prawda pravda igaz истина"
_FALSE = "false 0 no n falsch nein faux non falso não onwaar nee falskt falsk usann epätosi fałsz nepravda hamis ложь"


class Row(NamedTuple):
    """One event to mend. Its place is still text, and a number that it lacks is NaN."""

    name: str  # for messages, such as "events.csv, line 3"
    series: str
    start: str
    end: str
    kind: str
    corrected: bool
    evidence: str
    size: float
    n_readings: float
    offset: float
    error: float

    def fault(self, problem: str, for_command: str = "") -> ValueError:
        return KeywordError(f"{self.name}: {problem}", f"{self.name}: {for_command or problem}")


class Review(NamedTuple):
    rows: tuple[Row, ...]
    date_order: str | None = None  # as --dates gives it


def review_of(events: Any) -> Review:
    """From `Result.events` or some of them, from mappings, or from a data frame."""
    if isinstance(events, Review):
        return events
    if is_instance(events, "pandas", "DataFrame"):
        events = events.to_dict("records")
    elif is_instance(events, "polars", "DataFrame"):
        events = events.to_dicts()
    elif is_instance(events, "pyarrow", "Table"):
        events = events.to_pylist()
    if isinstance(events, str | Mapping) or not isinstance(events, Iterable):
        raise ValueError(
            f"apply takes a list of events or of dicts, or a data frame, not {events!r:.60}; "
            "read a file with pandas.read_csv"
        )
    rows = (row_of(_fields(event), f"event {count} of apply") for count, event in enumerate(events, 1))
    return Review(tuple(filter(None, rows)))


def _fields(event: Any) -> Mapping[Any, Any]:
    if is_dataclass(event):
        # `method.events` has no name for the only series.
        return vars(event) | ({"series": EVERY} if getattr(event, "series", "") is None else {})
    if hasattr(event, "_asdict"):
        return dict(event._asdict())
    return dict(zip(REQUIRED, event, strict=False)) if isinstance(event, tuple | list) else dict(event)


def row_of(fields: Mapping[Any, Any], name: str) -> Row | None:
    """None for an empty row. Fields of other names are the reviewer's own notes."""
    cells = {str(key).strip().casefold(): _text(value) for key, value in fields.items() if key != "entries"}
    if not any(cells.get(key) for key in (*REQUIRED, "kind")) and cells.keys() >= {*REQUIRED}:
        return None
    if lacking := [key for key in REQUIRED if not cells.get(key)]:
        raise KeywordError(*[f"{name} has no {listed(lacking)}; each event needs a series, a start and an end"] * 2)
    corrected = cells.get("corrected", "").casefold().removesuffix(".0")
    if corrected not in ("", *_TRUE.split(), *_FALSE.split()):
        raise KeywordError(*[f"{name}: corrected is {cells['corrected']!r}; write true or false"] * 2)
    size, count, offset, error = (number(cells.get(key, "")) for key in NUMBERS)
    return Row(
        name=name,
        series=cells["series"],
        start=cells["start"],
        end=cells["end"],
        kind=cells.get("kind", "").casefold(),
        corrected=corrected in _TRUE.split(),
        evidence=cells.get("evidence", ""),
        size=size,
        n_readings=count,
        offset=0.0 if math.isnan(offset) else offset,
        error=0.0 if math.isnan(error) else error,
    )


def _text(value: Any) -> str:
    if isinstance(value, tuple):
        return ", ".join(map(_text, value))
    is_missing = value is None or (isinstance(value, float | np.floating) and np.isnan(value))
    return "" if is_missing or str(value) in ("NaT", "<NA>") else str(value).strip()
