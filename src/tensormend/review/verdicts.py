"""A byte for each entry that says what `repair` did to it. Unlike events, it can be lazy, and be cut as the data is.

It is 0 for an entry with no known fault, and else the number of the fault's kind; negative if that was corrected.
"""

import math
from collections.abc import Iterable
from typing import cast

import numpy as np

from ..algebra.types import Array, Shape
from ..auto.repair.events import WORDING, Event, Kind

UNNAMED = cast(Kind, "outlier")  # the kind of what a named method flags, or a review lists with no kind of its own
_KINDS = (UNNAMED, UNNAMED, *WORDING)


def verdict(kind: str, corrected: bool) -> int:
    number = _KINDS.index(kind, 1) if kind in _KINDS else 1
    return -number if corrected else number


def painted(events: Iterable[Event], shape: Shape, corner: Shape = ()) -> Array:
    """The verdicts in a part of the data, which starts at `corner`."""
    verdicts = np.zeros(shape, np.int8)
    for event in filter(lambda event: event.count, events):
        places = np.stack(event.entries, 1) - (corner or 0)
        inside = ((places >= 0) & (places < shape)).all(1)
        verdicts[tuple(places[inside].T)] = verdict(event.kind, event.corrected)
    return verdicts


def events_from(entries: tuple[Array, ...], verdicts: Array) -> list[Event]:
    """One for each verdict on these `entries`. Their sizes are left to be measured."""
    events = []
    for one in np.unique(verdicts).tolist():
        own = tuple(index[verdicts == one] for index in entries)
        events.append(Event(None, None, None, _KINDS[abs(one)], math.nan, one < 0, "", own))
    return events


def unexplained(outliers: Array) -> list[Event]:
    entries = np.nonzero(outliers)
    return events_from(entries, np.zeros(len(entries[0]), np.int8))
