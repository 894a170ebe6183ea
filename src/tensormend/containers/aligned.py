"""New data, laid out as the history of a mender was: time first, in its steps, and the series in its order."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ..algebra.modes import other_axes
from ..algebra.types import Array
from ..core.axes import AxisInfo, listed
from .base import Container

_MONTH, _SPARSEST = 2_629_746, 10**7  # seconds; cells
_SHOWN = 8


@dataclass(frozen=True, eq=False)
class Schema:
    """What a mender knows of the layout of its history."""

    time: int  # the axis
    names: tuple[str, ...] | None
    labels: tuple[tuple[str, ...] | None, ...]  # for each other axis
    sizes: tuple[int, ...]  # of those
    origin: float | None  # the first time, in seconds or in the labels' own unit
    step: float | None  # None if the times are uneven, and so each row is one step

    @classmethod
    def of(cls, container: Container, time: int) -> Self:
        shape, times = container.array.shape, _times(container, time)
        others, step = other_axes(len(shape), time), None
        if times is not None and len(steps := np.diff(np.unique(times))):
            step = float(np.median(steps))
            months = step / _MONTH
            step = round(months) * _MONTH if round(months) and abs(months / round(months) - 1) < 0.03 else step
            step = step if np.mean(np.abs(steps / step - np.rint(steps / step).clip(1)) < 0.15) > 0.999 else None
        labels = tuple(_words(container.coordinates.get(axis)) for axis in others)
        origin = None if times is None else float(times.min())
        return cls(time, container.axis_names, labels, tuple(shape[axis] for axis in others), origin, step)


def _words(labels: Any) -> tuple[str, ...] | None:
    """Floats are compared to six digits, so that a grid is the same in single and in double precision."""
    if labels is None:
        return None
    return tuple(f"{label:.6g}" if isinstance(label, float | np.floating) else str(label) for label in labels)


def _times(container: Container, axis: int) -> Array | None:
    labels = container.coordinates.get(axis) if axis == container.time_axis else None
    if labels is None:
        return None
    labels = np.asarray(labels)
    if labels.dtype.kind == "M":
        seconds = labels.astype("M8[us]").astype(np.int64) / 1e6
        return seconds if container.utc_offsets is None else seconds - container.utc_offsets / 1e6
    if labels.dtype.kind == "O" and hasattr(labels[0], "timetuple"):
        epoch = labels[0].replace(year=1970, month=1, day=1, hour=0, minute=0, second=0, microsecond=0)
        return np.array([(one - epoch).total_seconds() for one in labels])
    return labels.astype(np.float64) if labels.dtype.kind in "fiu" else None


class Aligned(Container):
    """`first` is the step of the history at which it starts, and `times` are those of its rows, if it has any."""

    def __init__(self, inner: Container, schema: Schema, lead: int = 0) -> None:
        """`lead` more rows go before it."""
        self._inner, shape = inner, inner.array.shape
        if len(shape) != len(schema.sizes) + 1:
            raise ValueError(f"the data has {len(shape)} axes, and the history had {len(schema.sizes) + 1}")
        names, time = inner.axis_names, schema.time if inner.time_axis is None else inner.time_axis
        self._order = (time, *other_axes(len(shape), time))
        if names and schema.names and set(names) == set(schema.names):
            self._order = tuple(
                names.index(schema.names[axis]) for axis in (schema.time, *other_axes(len(shape), schema.time))
            )
        rows = np.ones(shape[time], bool) if inner.present is None else inner.present.any(other_axes(len(shape), time))
        self._rows, self.times = np.flatnonzero(rows), _times(inner, time)
        slots = self._slots(schema)
        self.first = int(slots.min()) if self.times is not None and schema.step else None
        places = [
            self._places(axis, *known)
            for axis, *known in zip(self._order[1:], schema.labels, schema.sizes, strict=True)
        ]
        self._index = np.ix_(slots - slots.min() + lead, *places)
        self._shape = (max(2, int(np.ptp(slots)) + 1 + lead), *schema.sizes)
        if np.prod(self._shape, dtype=float) > max(_SPARSEST, 20 * inner.array.size):
            raise ValueError(
                f"the rows span {self._shape[0]:,} steps of the history; look for a mistyped date, or split them"
            )
        self.steps = int(np.ptp(slots)) + 1
        self.array = self.placed(inner.array.astype(np.result_type(inner.array.dtype, np.float32), copy=False), np.nan)
        self.masked = None if inner.masked is None else self.placed(inner.masked, False)
        self.present = self.placed(np.broadcast_to(inner.present is None or inner.present, shape), False)
        self.axis_names = names and tuple(names[axis] for axis in self._order)

    def _slots(self, schema: Schema) -> Array:
        if schema.origin is None:
            self.times = None
        if self.times is None:
            if schema.origin is not None and schema.step:
                raise ValueError("the history had times, and the data has none; pass it in the same form")
            return self._rows
        self.times = self.times[self._rows]
        if not schema.step:
            return np.argsort(np.argsort(self.times, kind="stable"))
        slots = np.rint((self.times - schema.origin) / schema.step).astype(np.intp)
        if len(np.unique(slots)) < len(slots):
            count, unit = AxisInfo(0, step=schema.step).duration(1) or (0, "")
            raise ValueError(
                f"some rows repeat a time, or lie closer than the history's step of {count} {unit}{'s' * (count > 1)}"
            )
        return slots

    def _places(self, axis: int, labels: Any, size: Any) -> Array:
        own, length = _words(self._inner.coordinates.get(axis)), self._inner.array.shape[axis]
        if own is None or labels is None or len(set(labels)) < size:
            if length != size:
                raise ValueError(
                    f"axis {axis} has {length} entries and no labels to match them by, and the history had {size}"
                )
            return np.arange(size)
        places = {label: place for place, label in enumerate(labels)}
        if unknown := [label for label in own if label not in places]:
            known = ", ".join(labels[:_SHOWN]) + ", …" * (size > _SHOWN)
            raise ValueError(
                f"the history had no {listed(unknown[:_SHOWN])}, only {known}; leave that out, or fit again"
            )
        return np.array([places[label] for label in own], np.intp)

    def placed(self, x: Array, absent: Any) -> Array:
        placed = np.full(self._shape, absent, x.dtype)
        placed[self._index] = x.transpose(self._order)[self._rows]
        return placed

    def own(self, x: Array, absent: Any = 0) -> Array:
        """An array of this layout, in that of the user's data."""
        own = np.full([self._inner.array.shape[axis] for axis in self._order], absent, x.dtype)
        own[self._rows] = np.broadcast_to(x, self._shape)[self._index]
        return np.ascontiguousarray(own.transpose(np.argsort(self._order)))

    def summary(self, x: Array) -> Array:
        """The same for one with length 1 along time and perhaps other axes."""
        for axis, index in enumerate(self._index):
            x = x.take(index.ravel(), axis) if x.shape[axis] > 1 else x
        return x.transpose(np.argsort(self._order))

    def mask(self, name: str, mask: Any) -> Any:
        return self.placed(np.broadcast_to(self._inner.mask(name, mask), self._inner.array.shape), 0)
