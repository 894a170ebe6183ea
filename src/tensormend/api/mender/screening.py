"""Which of a mender's new readings are wrong. Time is the first axis of every array here.

First come the faults that go on from the last rows. New ones are sought by the default of `repair`, in the tail
followed by the new rows, and by two tests of their onset.
Earlier faults are gaps in that tail, so that even one that lasts for months never comes to look usual.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...algebra.types import Array
from ...auto.complete.method import Auto
from ...auto.repair.events import Event, Finding, events_of
from ...auto.repair.method import AutoRepair
from ...core.axes import AxisInfo
from ...core.records import Recovery
from ...core.run import Run
from ...review.listing import reason_of
from ...tiling.sources import Layers
from ..solver import solve_as_meant
from .onsets import leaps, standing_still
from .open_faults import Forecast, going_on, offsets_after
from .precedent import Precedent
from .tail import Tail


class Screened(NamedTuple):
    past: Tail  # in which a fault that reaches into the new rows is marked from its start
    rows: Tail


def screened(precedent: Precedent, past: Tail, rows: Tail, forecast: Forecast, sensitivity: float) -> Screened:
    """The `rows` follow the `past` directly, and may bring verdicts of their own."""
    n_past = len(past.readings)
    shape = rows.readings.shape[1:]
    kinds = precedent.meaning.kind_names
    is_measured = np.isin("real" if kinds is None else kinds, ("real", "count", "angle")) & (precedent.left == 0)
    series = np.broadcast_to(is_measured & (precedent.meaning.ordered == (0,)), (1, *shape))[0]

    whole = past.joined(rows).marking(going_on(past, rows.readings, forecast))
    whole = whole.marking(standing_still(_suspects(whole), n_past, series, forecast, sensitivity))
    events = _searched(precedent, whole, sensitivity)
    whole = whole.marking([(event.entries, _finding(event)) for event in events if event.entries[0].max() >= n_past])
    whole = whole.marking(leaps(_suspects(whole), n_past, series, precedent.usual_range(shape), sensitivity))
    return Screened(whole.cut(slice(n_past)), whole.cut(slice(n_past, None)))


def _finding(event: Event) -> Finding:
    """What was measured by the search's own fill is to be measured again by the mender's."""
    reason = reason_of(event)
    return Finding(event.kind, reason, event.size if reason == event.evidence else math.nan)


def _suspects(rows: Tail) -> Array:
    """The readings that are not settled. A spike is one: if more as far out follow, it began something else."""
    return np.where(rows.of_kinds("spike", "code") | (rows.causes == 0), rows.readings, np.nan)


def _searched(precedent: Precedent, rows: Tail, sensitivity: float) -> tuple[Event, ...]:
    readings = _suspects(rows)
    if np.isnan(readings).all():
        return ()
    meaning = replace(precedent.meaning, verb="repair", sums=None, relations=None)
    given = Layers({"data": readings}).within(~np.isnan(readings)).leaving(precedent.left).whole().pose(meaning)
    outcome = solve_as_meant(AutoRepair("fast"), given.problem, meaning, Run(sensitivity=sensitivity))
    assert isinstance(outcome.method, AutoRepair)
    return outcome.method.with_events(given, outcome.fit, outcome.fit.estimate * given.scale).events


def continued(screening: Screened, written: Array) -> Tail:
    """The next tail, given what was `written` for the rows."""
    past, rows = screening
    return past.joined(rows)._replace(offsets=offsets_after(rows, written, past.offsets)).shortened()


def recorded(
    found: Recovery, causes: Array, findings: Sequence[Finding], axes: Sequence[AxisInfo], is_map: bool
) -> Recovery:
    """What a fill in which the wrong readings were gaps means as a repair."""
    assert found._plain and isinstance(found.method, Auto)
    outliers = found.was_filled & (causes > 0)
    was_filled = found.was_filled & ~outliers
    readings = np.where(was_filled if found.domain is None else was_filled | ~found.domain, np.nan, found._plain.before)
    events = events_of(findings, causes * outliers, readings, found.data, axes, () if is_map else (0,))
    method = AutoRepair(_decision=found.method._decision).having_found(events, int(np.sum(~np.isnan(readings))))
    plain = found._plain._replace(was_filled=was_filled, outliers=outliers)
    return replace(found, was_filled=was_filled, outliers=outliers, method=method, _plain=plain)
