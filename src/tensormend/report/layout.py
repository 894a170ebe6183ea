"""How the labels of some data divide it into series and periods."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ..algebra.modes import other_axes
from ..algebra.types import Array, Axes
from ..containers import Container
from ..containers.labels import cf_axis
from .periods import Periods, dates_of
from .scene import Axis
from .tally import Cells, Region


@dataclass(frozen=True, eq=False)
class Layout:
    """The series and the periods of some data, as its labels tell. A map is one series."""

    labels: Container
    series_axes: Axes
    periods: Periods | None  # None if the data has no dates
    cells: Cells

    @classmethod
    def of(cls, labels: Container, unit: str, most_series: float = math.inf) -> Self:
        """Beyond `most_series`, the longest axes are pooled."""
        shape, time, dates = labels.array.shape, labels.time_axis, dates_of(labels)
        periods = None if dates is None else Periods.of(dates, unit, time in labels.regular)
        own = _series_axes(labels)
        while math.prod(shape[axis] for axis in own) > most_series:
            own.remove(max(own, key=lambda axis: (axis not in labels.columns, shape[axis])))

        offsets = [np.zeros(size, np.intp) for size in shape]
        stride = count = 1 if periods is None else len(periods.names)
        if time is not None and periods is not None:
            offsets[time] = periods.steps
        for axis in reversed(own):
            offsets[axis] = np.arange(shape[axis]) * stride
            stride *= shape[axis]
        return cls(labels, tuple(own), periods, Cells((stride // count, count), offsets, _areas(labels, own)))

    def names(self) -> list[str]:
        """A table's series go by their keys and column, and a grid's by the variable and its other coordinates."""
        labels, shape = self.labels, self.labels.array.shape
        axes = [
            Axis.of(n, shape[n], labels.axis_names and labels.axis_names[n], labels.coordinates.get(n))
            for n in self.series_axes
        ]
        is_table = bool(labels.columns or labels.regular)
        if is_table and len(axes) == 1:
            return [axes[0].label(index, exact=True) for index in range(self.cells.shape[0])]
        variable = [labels.name] if labels.name and not labels.columns else []
        return [
            ", ".join([*variable, *(axis.caption(i, exact=True) for axis, i in zip(axes, index, strict=True))]) or "all"
            for index in np.ndindex(*(shape[axis] for axis in self.series_axes))
        ]

    def by_series(self, x: Any) -> Array:
        """Something that broadcasts to the data and is the same all through a series, once for each."""
        shape = self.labels.array.shape
        firsts = tuple(slice(None) if axis in self.series_axes else 0 for axis in range(len(shape)))
        return np.ravel(np.broadcast_to(x, shape)[firsts])

    def regions(self) -> Iterator[Region]:
        """The entries of each series."""
        shape = self.labels.array.shape
        for index in np.ndindex(*(shape[axis] for axis in self.series_axes)):
            own = {axis: slice(i, i + 1) for axis, i in zip(self.series_axes, index, strict=True)}
            yield tuple(own.get(axis, slice(None)) for axis in range(len(shape)))

    def spread(self, x: Array) -> Array:
        """The way back from `by_series`."""
        return x.reshape([n if axis in self.series_axes else 1 for axis, n in enumerate(self.labels.array.shape)])

    def real_steps(self) -> Array:
        """Where clocks change, a table's axis has steps that only keep the days in phase, and repeat a label."""
        labels, time, dates = self.labels, self.labels.time_axis, dates_of(self.labels)
        assert time is not None
        if dates is None or labels.present is None or time not in labels.regular:
            return np.ones(labels.array.shape[time], bool)
        has_row = labels.present.any(other_axes(labels.array.ndim, time))
        return has_row | np.r_[True, dates[1:] != dates[:-1]]

    def following(self) -> Array:
        """For each step the next in time. The last one follows itself."""
        order, dates = np.flatnonzero(real := self.real_steps()), dates_of(self.labels)
        if dates is not None and self.labels.time_axis not in self.labels.regular:
            order = np.argsort(dates, kind="stable")
        following = np.arange(len(real))
        following[order[:-1]] = order[1:]
        return following


def _series_axes(labels: Container) -> list[int]:
    shape = labels.array.shape
    if labels.time_axis is None:
        return list(labels.columns)
    names = labels.axis_names or [""] * len(shape)
    letters = [cf_axis(name, labels.variables.get(name, {})) for name in names]
    plane = [axis for axis, letter in enumerate(letters) if letter in ("X", "Y")]
    if len(plane) < 2 or labels.columns:
        plane = [axis for axis in labels.cell_axes or () if letters[axis] != "Z"]
    return [axis for axis in range(len(shape)) if axis != labels.time_axis and axis not in plane]


def _areas(labels: Container, series_axes: Sequence[int]) -> dict[int, Array]:
    """The cells of a grid in degrees shrink towards the poles, as the cosine of their latitude."""
    for axis, name in enumerate(labels.axis_names or ()):
        attributes, degrees = labels.variables.get(name, {}), np.asarray(labels.coordinates.get(axis, ()))
        in_degrees = "degree" in str(attributes.get("units")) or "lat" in name.lower()
        is_latitude = cf_axis(name, attributes) == "Y" and in_degrees and degrees.dtype.kind in "fiu" and degrees.size
        if is_latitude and axis not in series_axes and np.abs(degrees).max() <= 90:
            return {axis: np.cos(np.radians(degrees.astype(np.float64)))}
    return {}
