"""Faults of series that have only just begun. Time is the first axis of every array here.

The readings alone show them once they have ended, or have lasted long. What the mender has learned shows them at once.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ...algebra.types import Array
from ...auto.repair.events import Finding
from .open_faults import Forecast
from .tail import Verdict

_SHORTEST = 5  # readings
_HABITS = 50  # earlier steps, from which a series' habits can be told
# In standard errors of the forecast: a distance that speaks for neither side, the most that one counts, and their sum.
_ORDINARY, _FARTHEST, _CONVINCING = 1.25, 5.0, 8.0
_LEAP = 4.0  # times the largest steps that a series takes by itself


def standing_still(x: Array, n_past: int, may_be_wrong: Array, forecast: Forecast, sensitivity: float) -> list[Verdict]:
    """Runs of one value that reach into the new rows, and from which the forecast departs while they last."""
    runs = [(steps, series) for series, own in _each(x, may_be_wrong) for steps in _unusual_runs(own, n_past)]
    if not runs:
        return []
    hidden = np.isnan(x)
    for steps, series in runs:
        hidden[(steps, *series)] = True
    expected, errors = forecast(hidden[n_past:])

    found = []
    for steps, series in runs:
        level = float(x[(steps[0], *series)])
        new: tuple[Any, ...] = (steps[steps >= n_past] - n_past, *series)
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
    if np.count_nonzero(~is_new) < _HABITS:
        return
    for run in np.flatnonzero(is_new & (lengths >= max(_SHORTEST, 2 * np.quantile(lengths[~is_new], 0.9)))):
        if lengths[run] > 2 * lengths[~is_new & (levels == levels[run])].max(initial=0):
            yield steps[starts[run] : starts[run] + lengths[run]]


def leaps(x: Array, n_past: int, may_be_wrong: Array, usual: tuple[Array, Array], sensitivity: float) -> list[Verdict]:
    """Series that leave their whole range in one step, and go on calmly out there to the last row, as in another unit.

    A flood rises and falls, so it is no such step. One that most series take together is left alone.
    `usual` has the lowest and the highest quantile of each series in the history.
    """
    found = []
    for series, own in _each(x, may_be_wrong):
        steps = np.flatnonzero(~np.isnan(own))
        readings = own[steps]
        if len(steps) < _HABITS + _SHORTEST or steps[-1] < n_past:
            continue
        # The leap is the largest step that is late enough not to have been judged before.
        sizes = np.abs(np.diff(readings))
        first = max(_HABITS, int(np.searchsorted(steps, n_past)) - _SHORTEST)
        start = first + int(np.argmax(sizes[first - 1 :]))
        before, after, leap = readings[:start], readings[start:], readings[start] - readings[start - 1]
        low, high = np.fmin(before.min(), usual[0][series]), np.fmax(before.max(), usual[1][series])
        largest = max(np.quantile(sizes[: start - 1], 0.995), sizes[start:].max(initial=0))
        is_outside = (after > high).all() or (after < low).all()
        if len(after) >= _SHORTEST and is_outside and sensitivity * abs(leap) > _LEAP * largest > 0 and np.ptp(after):
            evidence = f"it leaps by {leap:+.3g} in one step, and stays outside its range of {low:.4g} to {high:.4g}"
            found.append(((steps[start:], *series), Finding("offset", evidence, float(leap))))
    return found if len(found) <= max(1, np.count_nonzero(may_be_wrong) / 2) else []


def _each(x: Array, chosen: Array) -> Iterator[tuple[tuple[Any, ...], Array]]:
    return ((series, x[(slice(None), *series)]) for series in map(tuple, np.argwhere(chosen)))
