"""New data, laid out as the history of a mender was: time first, in its steps, and the series in its order."""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass
from datetime import UTC, date, datetime
from typing import Any, Self

import numpy as np

from ..algebra.modes import along, other_axes
from ..algebra.types import Array, Axes
from ..core.axes import AxisInfo, listed
from ..core.inputs import rearranged
from ..structure.censoring import Limits
from .base import Container, Rearranged
from .units import is_same_unit

_DAYS_IN_A_YEAR = {"360_day": 360, "noleap": 365, "all_leap": 366, "julian": 365.25}
_REAL_CALENDARS = ("standard", "gregorian", "proleptic_gregorian")
_SPARSEST = 10**7  # cells
_MISTYPED_YEAR = 360 * 86_400  # seconds
_SHOWN = 8  # labels that a message lists


@dataclass(frozen=True, eq=False, kw_only=True)
class Layout:
    """The axes of a mender's history, and their labels."""

    time: int  # the number of that axis in the history
    names: tuple[str, ...] | None  # of all axes, in the history's order
    labels: tuple[tuple[str, ...] | None, ...]  # for each other axis
    sizes: tuple[int, ...]  # of those
    places: tuple[Array, ...]  # for each of those, where the mender keeps each of its slices
    origin: float | None  # the first time, in seconds or in the labels' own unit
    step: float | None  # None if the times are uneven, and so each row is one step
    longest_jump: float | None  # between two later rows, likewise
    clock: str | None  # the calendar of dates, or the units of times that are numbers, if that is known
    units: dict[str, str]  # of the variables that state theirs; "" stands for the data as a whole

    @classmethod
    def of(cls, container: Container, time: int, unordered: Axes = ()) -> Self:
        """The slices along `unordered` axes are sorted by their labels, so that their given order cannot matter."""
        shape = container.array.shape
        others = other_axes(len(shape), time)
        labels = tuple(_words(container.coordinates.get(axis)) for axis in others)
        places = [
            np.argsort(np.argsort(own, kind="stable")) if own and axis in unordered else np.arange(shape[axis])
            for axis, own in zip(others, labels, strict=True)
        ]
        clock = _clock(container, time)
        times = _times(container, time, clock)
        return cls(
            time=time,
            names=container.axis_names,
            labels=labels,
            sizes=tuple(shape[axis] for axis in others),
            places=tuple(places),
            origin=None if times is None else float(times.min()),
            step=None if times is None else _even_step(times, clock),
            longest_jump=None if times is None else _longest_jump(times, _time_labels(container, time)),
            clock=clock,
            units=_units(container),
        )

    def check_units(self, container: Container, time: int) -> None:
        """Refuse data whose attributes say that it is measured, or timed, in another way than the history."""
        for name, unit in _units(container).items():
            if name in self.units and not is_same_unit(unit, self.units[name]):
                raise ValueError(
                    f"{name or container.name or 'the data'} is in {unit}, and in the history it was in "
                    f"{self.units[name]}; convert it, or fit again"
                )
        clock = _clock(container, time)
        if self.clock and clock and clock != self.clock:
            raise ValueError(f"the times are in {clock}, and the history's were in {self.clock}; convert them")


def _units(container: Container) -> dict[str, str]:
    names = {"": container.name or ""}
    if len(container.columns) == 1:
        names = {str(label): str(label) for label in container.coordinates[container.columns[0]]}
    units = {key: container.variables.get(name, {}).get("units") for key, name in names.items()}
    return {key: unit for key, unit in units.items() if isinstance(unit, str) and unit.strip()}


def _even_step(times: Array, clock: str | None) -> float | None:
    """The step of which nearly all distances between times are a multiple, if there is one."""
    distances = np.diff(np.unique(times))
    if not len(distances):
        return None
    step = float(np.median(distances))
    month = 86_400 * _DAYS_IN_A_YEAR.get(clock or "", 365.2425) / 12
    months = round(step / month)
    if months and abs(step / (months * month) - 1) < 0.03:
        step = months * month
    multiples = distances / step
    is_whole = np.abs(multiples - np.rint(multiples).clip(1)) < 0.15
    return step if is_whole.mean() > 0.999 else None


def _longest_jump(times: Array, labels: Any) -> float:
    """The length of the history. In a long one of frequent dates, a jump of a year is still most likely a slip."""
    span = float(np.ptp(times))
    is_frequent = labels.dtype.kind in "MO" and np.diff(np.sort(times)).max(initial=0) < _MISTYPED_YEAR / 2
    return min(span, _MISTYPED_YEAR) if is_frequent else span


def _words(labels: Any) -> tuple[str, ...] | None:
    """Floats are compared to six digits, so that a grid is the same in single and in double precision."""
    if labels is None:
        return None
    return tuple(f"{label:.6g}" if isinstance(label, float | np.floating) else str(label) for label in labels)


def _time_labels(container: Container, axis: int) -> Array | None:
    labels = container.coordinates.get(axis) if axis == container.time_axis else None
    return None if labels is None else np.asarray(labels)


def _time_units(container: Container, axis: int) -> str | None:
    units = container.variables.get(container.axis_names[axis], {}).get("units") if container.axis_names else None
    return " ".join(units.split()) if isinstance(units, str) else None


def _clock(container: Container, axis: int) -> str | None:
    labels = _time_labels(container, axis)
    if labels is None:
        return None
    if labels.dtype.kind in "fiu":
        return _time_units(container, axis)
    if labels.dtype.kind != "M" and not hasattr(labels[0], "timetuple"):
        return None
    calendar = getattr(labels[0], "calendar", "standard")
    return "standard" if calendar in _REAL_CALENDARS else calendar


def _times(container: Container, axis: int, clock: str | None) -> Array | None:
    """Dates as the seconds since 1970 began in their calendar, and numbers as they are. `clock` is the history's."""
    labels = _time_labels(container, axis)
    if labels is None:
        return None
    if labels.dtype.kind == "M":
        seconds = labels.astype("M8[us]").astype(np.int64) / 1e6
        return seconds if container.utc_offsets is None else seconds - container.utc_offsets / 1e6
    if hasattr(labels[0], "calendar"):
        import cftime

        # A history with no clock had a file's own counts of these dates.
        units = (clock is None and _time_units(container, axis)) or "seconds since 1970-01-01"
        return np.asarray(cftime.date2num(labels, units), np.float64)
    if hasattr(labels[0], "timetuple"):
        return np.array([_seconds(label) for label in labels])
    return labels.astype(np.float64) if labels.dtype.kind in "fiu" else None


def _seconds(moment: date) -> float:
    """Since 1970 began. A time with no zone counts as one in UTC, as NumPy's do."""
    if not isinstance(moment, datetime):
        moment = datetime(moment.year, moment.month, moment.day)
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()


class Aligned(Rearranged):
    """The `inner` container's array in a `Layout`. Steps and series that it lacks lie outside the domain.

    Series that the history lacked have no place here, and `own` hands them back as they came.

    Attributes
    ----------
    order : the inner container's axes, in the order that they have here
    times : those of its rows, if both it and the history have any
    first : the step of the history at which it starts, if times tell
    steps : how many steps its rows span
    """

    def __init__(
        self, inner: Container, layout: Layout, lead: int = 0, after: float = -np.inf, until: float = np.inf
    ) -> None:
        """`lead` more rows go before the data. Of rows with times, it takes those `after` one and `until` another."""
        self.inner, self.lead = inner, lead
        shape = inner.array.shape
        if len(shape) != len(layout.sizes) + 1:
            raise ValueError(f"the data has {len(shape)} axes, and the history had {len(layout.sizes) + 1}")
        self.order = _axis_order(inner, layout)
        time, *others = self.order
        layout.check_units(inner, time)
        present = np.broadcast_to(True if inner.present is None else inner.present, shape)
        self._rows = np.flatnonzero(present.any(tuple(others)))

        times = None if layout.origin is None else _times(inner, time, layout.clock)
        if times is not None:
            self._rows = self._rows[~((times[self._rows] <= after) | (times[self._rows] > until))]
        self.times = None if times is None else times[self._rows]
        slots = self._slots(layout)
        self.first = int(slots.min()) if self.times is not None and layout.step else None
        self.steps = int(np.ptp(slots)) + 1
        self._shape = (max(2, self.steps + lead), *layout.sizes)
        if np.prod(self._shape, dtype=float) > max(_SPARSEST, 20 * inner.array.size):
            raise ValueError(
                f"the rows span {self._shape[0]:,} steps of the history; look for a mistyped date, or split them"
            )
        self.notes: list[str] = list(inner.notes)
        found = [self._places(*one) for one in zip(others, layout.labels, layout.sizes, strict=True)]
        self._taken = np.ix_(self._rows, *(np.flatnonzero(own >= 0) for own in found))
        places = [kept_at[own[own >= 0]] for own, kept_at in zip(found, layout.places, strict=True)]
        self._index = np.ix_(slots - slots.min() + lead, *places)

        self.array = self.placed(inner.array.astype(np.result_type(inner.array.dtype, np.float32), copy=False), np.nan)
        self.masked = None if inner.masked is None else self.placed(inner.masked, False)
        self.rejected = None if inner.rejected is None else self.placed(inner.rejected, False)
        if inner.limits:
            self.limits = Limits(self.placed(inner.limits.low, -np.inf), self.placed(inner.limits.high, np.inf))
        self.present = self.placed(present, False)
        self.axis_names = inner.axis_names and tuple(inner.axis_names[axis] for axis in self.order)

    @property
    def last_time(self) -> float | None:
        return None if self.times is None else float(self.times.max())

    def label_at(self, time: float) -> Any:
        """The user's label of the row at one of the `times`, or None."""
        rows = self._rows[self.times == time]
        return self.inner.coordinates[self.order[0]][rows[0]] if len(rows) else None

    @property
    def time_labels(self) -> Array:
        """For each row here, the user's label or index of that row, or else of the next."""
        rows = self._rows[np.argsort(self._index[0].ravel())]
        nearest = rows[
            np.searchsorted(np.sort(self._index[0].ravel()), np.arange(self._shape[0])).clip(max=len(rows) - 1)
        ]
        labels = self.inner.coordinates.get(self.order[0])
        return nearest if labels is None else np.asarray(labels)[nearest]

    def rejecting(self, wrong: Array) -> Self:
        """The same, in which these readings are gaps."""
        other = copy(self)
        other.masked = wrong if self.masked is None else self.masked | wrong
        other.rejected = wrong if self.rejected is None else self.rejected | wrong
        return other

    def _slots(self, layout: Layout) -> Array:
        """The step of each row."""
        if self.times is None:
            if layout.step:
                raise ValueError("the history had times, and the data has none; pass it in the same form")
            return self._rows
        if not layout.step:
            return np.argsort(np.argsort(self.times, kind="stable"))
        slots = np.rint((self.times - layout.origin) / layout.step).astype(np.intp)
        if len(np.unique(slots)) < len(slots):
            count, unit = AxisInfo(0, step=layout.step).duration(1) or (0, "")
            step = f"{count} {unit}s" if count > 1 else f"{count} {unit}"
            raise ValueError(f"some rows repeat a time, or lie closer than the history's step of {step}")
        return slots

    def _places(self, axis: int, labels: tuple[str, ...] | None, size: int) -> Array:
        """Where each slice along an axis of the inner container lies among the history's, or -1 for a new series."""
        own = _words(self.inner.coordinates.get(axis))
        if own is None or labels is None or len(set(labels)) < size:
            if (length := self.inner.array.shape[axis]) != size:
                raise ValueError(
                    f"axis {axis} has {length} entries and no labels to match them by, and the history had {size}"
                )
            return np.arange(size)
        places = {label: place for place, label in enumerate(labels)}
        if unknown := [label for label in own if label not in places]:
            known = ", ".join([*labels[:_SHOWN], "…"] if size > _SHOWN else labels)
            is_grid = np.asarray(self.inner.coordinates[axis]).dtype.kind == "f" and axis not in self.inner.columns
            if is_grid or len(unknown) == len(own):
                raise ValueError(
                    f"the history had no {listed(unknown[:_SHOWN])}, only {known}; leave that out, or fit again"
                )
            self.notes.append(passed_through(unknown))
        return np.array([places.get(label, -1) for label in own], np.intp)

    def placed(self, x: Array, absent: Any) -> Array:
        """An array of the inner container's shape, in this layout."""
        placed = np.full(self._shape, absent, x.dtype)
        placed[self._index] = x.transpose(self.order)[self._taken]
        return placed

    @property
    def sources(self) -> list[Array]:
        """If the inner container is the history itself: for each axis, the slice that went to each place here."""
        return [np.arange(self.inner.array.shape[self.order[0]]), *(np.argsort(x.ravel()) for x in self._index[1:])]

    def turned(self, x: Any) -> Array:
        """An array that broadcasts to the history itself, as one that broadcasts to this layout but for its times."""
        return rearranged(x, self.order, self.sources)

    def own(self, x: Any, absent: Any = 0) -> Any:
        own = np.full([self.inner.array.shape[axis] for axis in self.order], absent, x.dtype)
        if np.isnan(absent):  # these are values, and not flags or errors
            own[...] = self.inner.array.transpose(self.order)
        own[self._taken] = np.broadcast_to(x, self._shape)[self._index]
        return np.ascontiguousarray(own.transpose(np.argsort(self.order)))

    def own_summary(self, x: Any) -> Any:
        for axis, index in enumerate(self._index):
            if x.shape[axis] > 1:
                places = np.full(self.inner.array.shape[self.order[axis]], -1)
                places[self._taken[axis].ravel()] = index.ravel()
                is_new = along(places < 0, axis, x.ndim)
                x = np.where(is_new, "real" if x.dtype.kind == "U" else np.nan, x.take(places, axis))
        return x.transpose(np.argsort(self.order))

    def mask(self, name: str, mask: Any) -> Any:
        return self.placed(np.broadcast_to(self.inner.mask(name, mask), self.inner.array.shape), 0)

    def flagged(self, judge: Callable[..., Any]) -> Any:
        marks = self.inner.flagged(judge)
        return None if marks is None else self.placed(np.asarray(marks), False)


def passed_through(names: Sequence[str]) -> str:
    """The warning about series that the history lacked."""
    shown = listed([*names[:_SHOWN], f"{len(names) - _SHOWN} more"] if len(names) > _SHOWN else names)
    they = "it passes" if len(names) == 1 else "they pass"
    return f"the history had no {shown}, so {they} through unchecked and unfilled; fit again to take new series in"


def _axis_order(inner: Container, layout: Layout) -> Axes:
    """Time, and then the other axes: by their names if those are the history's, and else as they come."""
    order = len(layout.sizes) + 1
    if inner.axis_names and layout.names and set(inner.axis_names) == set(layout.names):
        wanted = (layout.time, *other_axes(order, layout.time))
        return tuple(inner.axis_names.index(layout.names[axis]) for axis in wanted)
    time = layout.time if inner.time_axis is None else inner.time_axis
    return (time, *other_axes(order, time))
