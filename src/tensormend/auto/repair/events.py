"""What `repair` finds: as a detector gives it, as it is booked, and as the user reads it.

A detector of series gives `Fault`s. Each is booked as a `Finding`, whose number goes into an array of `causes` that has
the shape of the data, so that every changed entry has exactly one. That array goes back through the transforms with
the fill. Then `events_of` makes an `Event` of each run, in the user's labels and units.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple

import numpy as np

from ...algebra.modes import other_axes
from ...algebra.types import Array, Axes, Shape
from ...core.axes import AxisInfo, spelled

Kind = Literal[
    "impossible",
    "code",
    "spike",
    "dropout",
    "stuck",
    "dead",
    "lump",
    "offset",
    "gain",
    "drift",
    "unit",
    "clock",
    "stripe",
    "noise",
]


class Wording(NamedTuple):
    counted: str  # after a count of values
    told: str  # after the name of a series; it takes the size


WORDING: dict[Kind, Wording] = {
    "impossible": Wording("impossible", "has the impossible value {:.4g}"),
    "code": Wording("with a wild code", "holds the code {:.6g}"),
    "spike": Wording("in spikes", "has a spike of {:+.3g}"),
    "dropout": Wording("in dropouts", "drops out to {:.4g}"),
    "stuck": Wording("stuck", "is stuck at {:.4g}"),
    "dead": Wording("dead", "is dead at {:.4g}"),
    "lump": Wording("in lumps after an outage", "books {:.4g} too much after an outage"),
    "offset": Wording("with an offset", "has an offset of {:+.3g}"),
    "gain": Wording("with a wrong gain", "has a gain of {:.3g}"),
    "drift": Wording("in a drift", "drifts to an offset of {:+.3g}"),
    "unit": Wording("in another unit", "is in another unit (×{:.3g})"),
    "clock": Wording("with a wrong clock", "has a clock that is {:+.0f} steps off"),
    "stripe": Wording("in stripes", "is a stripe of {:+.3g}"),
    "noise": Wording("drowned in noise", "is drowned in noise of {:.3g}"),
}
_SIZED_BY_READING = ("impossible", "code", "dropout", "stuck", "dead")


class Finding(NamedTuple):
    """What is wrong with some entries. `Event` explains the fields."""

    kind: Kind
    evidence: str = ""
    size: float = math.nan  # NaN has it measured for each run, from its readings and what was written in their place
    corrected: bool = False


class Fault(NamedTuple):
    """The steps `start:stop` of one series, but for any gaps among them. Sizes are in the units of that series."""

    series: int
    start: int
    stop: int
    kind: Kind
    size: float = math.nan
    evidence: str = ""
    error: float = 0.0  # the standard error of the corrected readings; 0 if they are to be filled instead

    @property
    def finding(self) -> Finding:
        return Finding(self.kind, self.evidence, self.size, self.error > 0)


@dataclass(frozen=True)
class Event:
    """One thing that `repair` changed: a run of one series, or a part of a picture or a grid.

    Attributes
    ----------
    series
        Its label, or else its index; a tuple of those if several axes list the series; None for a single series.
        In a picture or a grid, the labels that all the entries share, such as that of a band.
    start, end
        The first and the last faulty step, likewise. Every reading between them belongs to the event.
        None in a picture or a grid.
    kind : str
        "impossible", "code", "spike", "dropout", "stuck", "dead", "lump", "offset", "gain", "drift", "unit", "clock",
        "stripe" or "noise".
    size : float
        For a spike, a lump, an offset or a stripe, by how much it is too high; for a drift, the offset that it reached;
        for a gain or a unit, the factor; for a clock, the steps by which the readings come late; for noise, its
        standard deviation; otherwise the wrong reading.
    corrected : bool
        Whether the fault was taken out of the readings, which keeps their detail. If not, they were filled as gaps.
    evidence : str
        Why it was judged wrong.
    entries : tuple of arrays
        The index of the changed entries, as from `numpy.nonzero`; a table's rows count in the order of time.
        No entry is in two events.
    """

    series: Any
    start: Any
    end: Any
    kind: Kind
    size: float
    corrected: bool
    evidence: str = ""
    entries: tuple[Array, ...] = field(default=(), repr=False, compare=False)

    @property
    def count(self) -> int:
        """How many entries it changed."""
        return len(self.entries[0]) if self.entries else 0

    def __str__(self) -> str:
        if self.start is None:
            whole, part, when = "the data", "slice", ""
        elif self.start == self.end:
            whole, part, when = "the series", "series", f" at {_text(self.start)}"
        else:
            whole, part, when = "the series", "series", f" from {_text(self.start)} to {_text(self.end)}"
        name = self.series if isinstance(self.series, str) else f"{part} {_text(self.series)}"
        fault = WORDING[self.kind].told.format(self.size)
        action = "corrected" if self.corrected else "filled anew"
        return f"{whole if self.series is None else name} {fault}{when}: {action}"


def events_of(
    findings: Sequence[Finding], causes: Array, before: Array, after: Array, axes: Sequence[AxisInfo], steps: Axes
) -> tuple[Event, ...]:
    """An event for each run of entries with one cause, series by series.

    `causes` is n + 1 where `findings[n]` holds, and 0 elsewhere. `before` has the readings in the user's units, with
    NaN in the gaps, and `after` what was written. Each series runs along the axes `steps`. With none, as in a picture,
    each finding is one event.
    """
    events = []
    for entries in _runs(causes, before, axes, steps) if steps else _groups(causes):
        finding = findings[causes[tuple(index[0] for index in entries)] - 1]
        readings, written = before[entries].astype(np.float64), after[entries]
        worst = np.argmax(np.nan_to_num(np.abs(readings - written)))
        size, evidence = finding.size, finding.evidence
        if math.isnan(size):
            size = readings[worst] - (0 if finding.kind in _SIZED_BY_READING else written[worst])
            measured = f"reads {readings[worst]:.6g} where {written[worst]:.4g} is expected"
            evidence = f"{measured}; {evidence}" if evidence else measured
        place = _place(entries, causes.shape, axes, steps)
        events.append(Event(*place, finding.kind, float(size), finding.corrected, evidence, entries))
    return tuple(events)


def moved(events: Sequence[Event], shape: Shape, move: Callable[[Array], Array]) -> tuple[Event, ...]:
    """The events of an array of this `shape`, with the entries that they have once `move` has rearranged it."""
    numbers = np.zeros(shape, np.int32)
    for number, event in enumerate(events, 1):
        numbers[event.entries] = number
    numbers = np.asarray(move(numbers))
    return tuple(replace(events[numbers[entries][0] - 1], entries=entries) for entries in _groups(numbers))


def joined(events: Sequence[Event], outliers: Array, axes: Sequence[AxisInfo], steps: Axes) -> tuple[Event, ...]:
    """Each fault once and within the `outliers`, although tiles that overlap have each seen a part of it."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    if not events:
        return ()
    places = np.concatenate([np.ravel_multi_index(event.entries, outliers.shape) for event in events])
    claims = np.repeat(np.arange(len(events)), [event.count for event in events])
    places, first, same = np.unique(places, return_index=True, return_inverse=True)
    owners, kinds = claims[first], np.array([event.kind for event in events])
    agree = kinds[claims] == kinds[owners[same]]
    links = coo_array((agree[agree], (claims[agree], owners[same][agree])), (len(events),) * 2)
    faults = connected_components(links, directed=False)[1][owners]
    kept = np.flatnonzero(outliers.flat[places])
    kept = kept[np.argsort(faults[kept], kind="stable")]
    whole = []
    for owner, *entries in _split(
        [owners[kept], *np.unravel_index(places[kept], outliers.shape)], np.diff(faults[kept])
    ):
        series, start, end = _place(entries, outliers.shape, axes, steps)
        whole.append(replace(events[owner[0]], series=series, start=start, end=end, entries=tuple(entries)))
    return tuple(whole)


def _groups(causes: Array) -> list[tuple[Array, ...]]:
    """The entries of each cause."""
    places = np.flatnonzero(causes)
    places = places[np.argsort(causes.flat[places], kind="stable")]
    return _split(np.unravel_index(places, causes.shape), np.diff(causes.flat[places]) != 0)


def _runs(causes: Array, before: Array, axes: Sequence[AxisInfo], steps: Axes) -> list[tuple[Array, ...]]:
    """The entries of each run, in the order of time. A gap does not end a run, but any other reading does."""
    entries, listing = np.nonzero(causes), other_axes(causes.ndim, *steps)
    readings, times = ~np.isnan(before), list(entries)
    for axis in steps:
        if (positions := axes[axis].positions) is not None:
            ascending = np.argsort(positions, kind="stable")
            readings, times[axis] = readings.take(ascending, axis), np.argsort(ascending)[entries[axis]]
    readings = readings.transpose(*listing, *steps)
    places = np.ravel_multi_index([times[axis] for axis in (*listing, *steps)], readings.shape)
    order = np.argsort(places)
    places, entries = places[order], tuple(index[order] for index in entries)
    counts = np.cumsum(readings, axis=None, dtype=np.int32)[places]  # it may wrap: only differences count
    series = places // math.prod(causes.shape[axis] for axis in steps)
    return _split(entries, (np.diff(counts) != 1) | (np.diff(series) != 0) | (np.diff(causes[entries]) != 0))


def _split(entries: Sequence[Array], breaks: Array) -> list[tuple[Array, ...]]:
    if not len(entries[0]):
        return []
    return list(zip(*(np.split(index, np.flatnonzero(breaks) + 1) for index in entries), strict=True))


def _place(entries: Sequence[Array], shape: Shape, axes: Sequence[AxisInfo], steps: Axes) -> tuple[Any, Any, Any]:
    """The series, the start and the end."""

    def label(numbers: Iterable[int], which: int) -> Any:
        labels = [_label(axes[n], int(entries[n][which])) for n in numbers]
        return tuple(labels) if len(labels) > 1 else labels[0] if labels else None

    # The one column of a table still has its name.
    listing = [n for n, axis in enumerate(axes) if shape[n] > 1 or (axis.is_variables and axis.labels is not None)]
    shared = [n for n in listing if n not in steps and (steps or not np.ptp(entries[n]))]
    return label(shared, 0), label(steps, 0), label(steps, -1)


def _label(axis: AxisInfo, index: int) -> Any:
    label = axis.first + index if axis.labels is None else axis.labels[index]
    return label.item() if isinstance(label, np.number | np.str_) and not isinstance(label, np.timedelta64) else label


def _text(place: object) -> str:
    return f"({', '.join(map(spelled, place))})" if isinstance(place, tuple) else spelled(place)
