"""A lump: the use during an outage, booked all at once in the first reading after it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...algebra.types import Array
from ...core.axes import listed, spelled
from ...core.notes import Note
from ...core.problem import Problem
from ...structure.table import AsTable, time_axis
from .events import Fault
from .record import Record, spans

_NEARBY = 24  # readings on either side, at least, that show the usual use
_ABOVE = 1.3  # times the highest of those
_MISMATCH = 1.6  # the most by which a lump and the usual use over its outage may differ, as a factor
_NAMED = 8


def lumps(record: Record) -> Iterator[Fault]:
    """Each covers its outage too. That reads NaN, or 0 in a series which seldom does."""
    for number, series in enumerate(record.x):
        count, used = np.count_nonzero(~np.isnan(series)), np.count_nonzero(series > 0)
        if used < max(_NEARBY, count / 3) or (series < 0).any():
            continue
        silent = ~(series > 0) if used > 0.8 * count else np.isnan(series)
        outages = spans(silent)
        outages = outages[outages[:, 1] < len(series)]
        ordinary = ~silent
        ordinary[outages[:, 1]] = False
        steps = np.flatnonzero(ordinary)
        if len(steps) < _NEARBY:
            continue
        readings, lengths = series[steps], outages[:, 1] - outages[:, 0] + 1
        found = []
        for start, stop in outages[series[outages[:, 1]] > _ABOVE * np.quantile(readings, 0.9)].tolist():
            middle, reach = np.searchsorted(steps, stop), max(_NEARBY, stop - start)
            nearby, lump = readings[max(middle - reach, 0) : middle + reach], series[stop]
            due = nearby.mean() * (stop - start + 1)
            if lump > _ABOVE * nearby.max() and due / _MISMATCH < lump < due * _MISMATCH:
                evidence = f"the {stop - start + 1} steps since the last reading would usually add up to {due:.4g}"
                found.append(Fault(number, start, stop + 1, "lump", evidence=evidence))
        # A meter that catches up does so after most outages. Among many of them, a few spikes are chance.
        if found and 3 * len(found) >= np.count_nonzero(lengths >= min(one.stop - one.start for one in found)):
            yield from found


def spread(estimate: Array, values: Array, causes: Array, is_lump: Array) -> Array:
    """The `estimate`, scaled over each outage and its lump so that it adds up to the `values` there.

    `is_lump` has an entry for each of the `causes`.
    """
    where = is_lump[causes]
    numbers, shares = causes[where], estimate[where].clip(1e-30)
    estimate = estimate.copy()
    estimate[where] = shares / np.bincount(numbers, shares)[numbers] * np.bincount(numbers, values[where])[numbers]
    return estimate


@dataclass(frozen=True)
class CountedTwice(Note):
    places: tuple[str, ...]

    def __str__(self) -> str:
        more = [f"{len(self.places) - _NAMED:,} more"] if len(self.places) > _NAMED else []
        return (
            f"the readings at {listed([*self.places[:_NAMED], *more])} seem to hold all the use of the gaps before "
            "them, which the fills then count twice; repair spreads such a reading over its gap, and keeps the total"
        )


def counted_twice(problem: Problem) -> Iterator[CountedTwice]:
    """For `complete`, which changes no reading."""
    time = time_axis(problem.axes, problem.shape)
    if time is None or problem.order > 2 or not problem.axes[time].ordered:
        return
    table = AsTable((time,), problem.shape)
    x, gaps = table.table(np.where(problem.observed, problem.values, np.nan)).T, table.table(problem.gaps).T
    rows, places = problem.axes[time], []
    for lump in lumps(Record(np.ascontiguousarray(x))):
        if gaps[lump.series, lump.start : lump.stop].any():
            when = spelled(rows.first + lump.stop - 1 if rows.labels is None else rows.labels[lump.stop - 1])
            places.append(f"{when} in {problem.axes[1 - time].slices([lump.series])}" if len(x) > 1 else when)
    if places:
        yield CountedTwice(tuple(places))
