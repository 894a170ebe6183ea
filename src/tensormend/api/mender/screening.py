"""Which of a mender's new readings are wrong. Time is the first axis of every array here.

A fault that was open at the end of the last rows goes on for as long as it explains the readings better than the
mender's own forecast does. A run of one value is a new fault if the forecast says that the series should have moved.
All other faults are sought by the default of `repair`, in the tail followed by the new rows.
Earlier faults are gaps in that tail, so that even one that lasts for months never comes to look usual.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...algebra.robust import median_of_known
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
from .precedent import Precedent
from .tail import Tail, Verdict

_AT_ONE_VALUE = ("stuck", "dead", "dropout")
_SHIFTED = ("offset", "drift", "gain", "unit")
_RECENT = 48  # readings of a fault, from which its present form is taken
_REVIVAL = 3  # readings at a fault's value that one other reading outweighs
_CORRELATED = 4  # errors of a forecast that count as one
_SHORTEST_RUN = 5  # readings
_FEWEST_RUNS = 50
# In standard errors of the forecast: a distance that speaks for neither side, the most that one counts, and their sum.
_ORDINARY, _FARTHEST, _CONVINCING = 1.25, 5.0, 8.0
_GOES_ON = "it goes on from the rows before"

Forecast = Callable[[Array], tuple[Array, Array]]  # of all entries, with their standard errors, without some readings


class Screened(NamedTuple):
    past: Tail  # in which a fault that reaches into the new rows is marked from its start
    rows: Tail


def screened(precedent: Precedent, past: Tail, rows: Tail, forecast: Forecast, sensitivity: float) -> Screened:
    """The `rows` follow the `past` directly, and may bring verdicts of their own."""
    n_past = len(past.readings)
    whole = past.joined(rows).marking(_going_on(past, rows.readings, forecast))
    if precedent.meaning.ordered == (0,):
        whole = whole.marking(_standing_still(precedent, whole, n_past, forecast, sensitivity))
    events = _searched(precedent, whole, sensitivity)
    whole = whole.marking([(event.entries, _finding(event)) for event in events if event.entries[0].max() >= n_past])
    return Screened(whole.cut(slice(n_past)), whole.cut(slice(n_past, None)))


def _finding(event: Event) -> Finding:
    """What was measured by the search's own fill is to be measured again by the mender's."""
    reason = reason_of(event)
    return Finding(event.kind, reason, event.size if reason == event.evidence else math.nan)


def _searched(precedent: Precedent, rows: Tail, sensitivity: float) -> tuple[Event, ...]:
    # Spikes stay in: if the next readings are as far out, they were the start of something true.
    readings = np.where(rows.of_kinds("spike", "code") | (rows.causes == 0), rows.readings, np.nan)
    if np.isnan(readings).all():
        return ()
    meaning = replace(precedent.meaning, verb="repair", sums=None, relations=None)
    given = Layers({"data": readings}).within(~np.isnan(readings)).leaving(precedent.left).whole().pose(meaning)
    outcome = solve_as_meant(AutoRepair("fast"), given.problem, meaning, Run(sensitivity=sensitivity))
    assert isinstance(outcome.method, AutoRepair)
    return outcome.method.with_events(given, outcome.fit, outcome.fit.estimate * given.scale).events


def _going_on(past: Tail, readings: Array, forecast: Forecast) -> list[Verdict]:
    """The `readings` that still have a fault that was open. Their steps count on from those of the past."""
    found = []
    is_shifted = past.is_open(*_SHIFTED)
    expected, errors = forecast(np.broadcast_to(is_shifted, readings.shape)) if is_shifted.any() else (readings,) * 2
    for series in map(tuple, np.argwhere(past.is_open(*_AT_ONE_VALUE, *_SHIFTED))):
        own = (slice(None), *series)
        earlier, causes = past.readings[own], past.causes[own]
        last = np.flatnonzero(~np.isnan(earlier))[-1]
        finding = past.findings[causes[last] - 1]
        steps = np.flatnonzero(~np.isnan(readings[own]))
        x = readings[own][steps]
        if finding.kind in _AT_ONE_VALUE:
            values = earlier[causes == causes[last]][-_RECENT:]
            scores = np.append(0, np.cumsum(np.where((x >= values.min()) & (x <= values.max()), 1, -_REVIVAL)))
        else:
            line = _Line(_gain(finding), float(past.offsets[series]))
            scores = _level_scores(line, x, expected[own][steps], errors[own][steps])
            times = np.append(last - len(earlier), steps)
            scores += _return_scores(line, np.append(earlier[last], x), times, np.where(causes, np.nan, earlier))
        if n_wrong := int(np.argmax(scores)):
            found.append(((len(earlier) + steps[:n_wrong], *series), Finding(finding.kind, _GOES_ON, finding.size)))
    return found


def _standing_still(
    precedent: Precedent, rows: Tail, n_past: int, forecast: Forecast, sensitivity: float
) -> list[Verdict]:
    """Runs of one value that reach into the new rows, and from which the forecast departs while they last."""
    sound = rows.sound
    may_be_wrong = np.isin(
        precedent.meaning.kind_names if precedent.meaning.kinds else "real", ("real", "count", "angle")
    )
    may_be_wrong = np.broadcast_to(may_be_wrong & (precedent.left == 0), (1, *sound.shape[1:]))[0]
    runs = [
        (steps, *series)
        for series in map(tuple, np.argwhere(may_be_wrong))
        for steps in _unusual_runs(sound[(slice(None), *series)], n_past)
    ]
    if not runs:
        return []
    hidden = rows.causes > 0
    for entries in runs:
        hidden[entries] = True
    expected, errors = forecast(hidden[n_past:])

    found = []
    for steps, *series in runs:
        level = float(sound[(steps[0], *series)])
        new = (steps[steps >= n_past] - n_past, *series)
        distances = sensitivity * np.abs(level - expected[new]) / np.maximum(errors[new], 1e-30)
        if np.nansum(distances.clip(max=_FARTHEST) - _ORDINARY) > _CONVINCING:
            worst = expected[new][np.nanargmax(distances)]
            evidence = f"it stays at {level:.6g} for {len(steps):,} readings, while the forecast goes to {worst:.4g}"
            found.append(((steps, *series), Finding("stuck" if level else "dead", evidence, level)))
    return found


def _unusual_runs(x: Array, n_past: int) -> Iterator[Array]:
    """The steps of each run that ends among the new rows, and is twice as long as any earlier one at its value."""
    steps = np.flatnonzero(~np.isnan(x))
    starts = np.flatnonzero(np.diff(x[steps], prepend=np.nan))
    lengths, levels = np.diff(starts, append=len(steps)), x[steps[starts]]
    is_new = steps[starts + lengths - 1] >= n_past
    if np.count_nonzero(~is_new) < _FEWEST_RUNS:  # nothing is known of its habits
        return
    for run in np.flatnonzero(is_new & (lengths >= max(_SHORTEST_RUN, 2 * np.quantile(lengths[~is_new], 0.9)))):
        if lengths[run] > 2 * lengths[~is_new & (levels == levels[run])].max(initial=0):
            yield steps[starts[run] : starts[run] + lengths[run]]


class _Line(NamedTuple):
    """reading = gain · truth + offset"""

    gain: float
    offset: float

    def undone(self, x: Array) -> Array:
        return (x - self.offset) / self.gain


def _gain(finding: Finding) -> float:
    return finding.size if finding.kind in ("gain", "unit") and finding.size > 0 else 1.0


def _level_scores(line: _Line, x: Array, expected: Array, errors: Array) -> Array:
    """For each n, the log of the likelihood that the first n readings have the fault, over that of none having it.

    The errors of the forecast are taken to follow a Laplace law.
    """
    ratios = (np.abs(x - expected) - np.abs(line.undone(x) - expected)) / np.maximum(errors, 1e-30)
    return np.append(0, np.cumsum(np.nan_to_num(ratios))) / _CORRELATED


def _return_scores(line: _Line, x: Array, times: Array, sound: Array) -> Array:
    """Likewise for the steps between readings, as a fault ends with a jump back. `x` starts with an earlier one."""
    usual = median_of_known(np.abs(np.diff(sound)), (0,)).item()
    if not usual > 0:
        return np.zeros(len(x))
    going_on = np.abs(line.undone(x[1:]) - line.undone(x[:-1]))
    returning = np.abs(x[1:] - line.undone(x[:-1]))
    return np.append((going_on - returning) / (usual * np.sqrt(np.diff(times))), 0)


def continued(screening: Screened, written: Array) -> Tail:
    """The next tail. It has the offset that each open fault has reached, by what was `written` for its readings."""
    past, rows = screening
    offsets = past.offsets.copy()
    for series in map(tuple, np.argwhere(rows.is_open(*_SHIFTED))):
        own = (slice(None), *series)
        cause = rows.causes[own][~np.isnan(rows.readings[own])][-1]
        departures = (rows.readings[own] - _gain(rows.findings[cause - 1]) * written[own])[rows.causes[own] == cause]
        is_new = rows.findings[cause - 1].evidence != _GOES_ON
        share = 1.0 if is_new else min(1.0, len(departures) / _RECENT)
        offsets[series] += share * (np.median(departures[-_RECENT:]) - offsets[series])
    return past.joined(rows)._replace(offsets=offsets).shortened()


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
