"""A ragged array, in which the observations of many stations share one axis, with an axis for the stations."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..algebra.modes import along
from ..algebra.types import Array, Axes
from ..core import checks
from .base import Container, Rearranged

_SPARSEST = 5  # cells for each observation, if the stations are to share one axis of times


def by_instance(container: Container) -> Container:
    """The container itself, unless it is ragged."""
    return container if container.instances is None else Unfolded(container)


class Unfolded(Rearranged):
    """The axis of the observations becomes two: the steps, and the stations, profiles or tracks."""

    def __init__(self, inner: Container) -> None:
        assert inner.instances is not None
        self.inner = inner
        self._axis, name, owners, places, is_time = inner.instances
        axis, count = self._axis, inner.array.shape[self._axis]
        if len(owners) > count:
            raise ValueError(f"the ragged array lists {len(owners):,} observations, and the data has {count:,}")
        # Observations that belong to no instance are unused storage.
        owners = np.append(owners, np.full(count - len(owners), -1))
        is_used = owners >= 0
        labels, owners = np.unique(owners, return_inverse=True)
        steps, shared = _steps(owners, places)
        self._sizes = int(steps.max()) + 1, len(labels)
        self._cells = np.ravel_multi_index((steps, owners), self._sizes)
        cells = self._sizes[0] * self._sizes[1]
        checks.require_memory(8 * cells, f"the ragged array has {cells:,} cells once padded, which", "split it")
        self._sources = np.zeros(cells, np.intp)
        self._sources[self._cells] = np.arange(count)

        self.array = self._unfolded(inner.array)
        self.masked = None if inner.masked is None else self._unfolded(inner.masked)
        is_cell = np.zeros(cells, bool)
        is_cell[self._cells] = is_used
        self.present = self._split(along(is_cell, axis, inner.array.ndim), self._sizes)
        if inner.present is not None:
            self.present = self.present & self._unfolded(inner.present)

        names = inner.axis_names or ()
        self.axis_names = (*names[: axis + 1], name, *names[axis + 1 :])
        self.coordinates = {self._moved(n): x for n, x in inner.coordinates.items() if n != axis}
        self.coordinates[axis + 1] = labels.astype(str)
        if shared is not None:
            self.coordinates[axis] = shared
        self.time_axis = axis if is_time else None
        self.columns = tuple(map(self._moved, inner.columns))
        for label in ("valid", "name", "variables", "classes", "covariates", "notes", "flags"):
            setattr(self, label, getattr(inner, label))

    def _moved(self, axis: int) -> int:
        return axis + (axis > self._axis)

    def _split(self, x: Any, sizes: Axes) -> Any:
        return x.reshape(*x.shape[: self._axis], *sizes, *x.shape[self._axis + 1 :])

    def _unfolded(self, x: Any) -> Any:
        """A cell with no observation repeats the first; it is not `present`."""
        x = x[(None,) * (self.inner.array.ndim - x.ndim)]
        if x.shape[self._axis] == 1:
            return self._split(x, (1, 1))
        return self._split(x[(slice(None),) * self._axis + (self._sources,)], self._sizes)

    def own(self, x: Any, absent: Any = 0) -> Any:
        axis = self._axis
        before, after = x.shape[:axis], x.shape[axis + 2 :]
        flat = np.broadcast_to(x, (*before, *self._sizes, *after)).reshape(*before, len(self._sources), *after)
        return flat[(slice(None),) * axis + (self._cells,)]

    def own_summary(self, x: Any) -> Any:
        is_shared = x.shape[self._axis : self._axis + 2] == (1, 1)
        return x.squeeze(self._axis) if is_shared else self.own(x)

    def mask(self, name: str, mask: Any) -> Any:
        mask = self.inner.mask(name, mask)
        return self._unfolded(mask if hasattr(mask, "shape") else np.asarray(mask))

    def flagged(self, judge: Callable[..., Any]) -> Any:
        marks = self.inner.flagged(judge)
        return None if marks is None else self._unfolded(marks)

    def axes(self, name: str, axes: Any) -> Any:
        numbers = self.inner.axes(name, axes)
        return None if numbers is None else tuple(map(self._moved, checks.axes(name, numbers, self.inner.array.ndim)))


def _steps(owners: Array, places: Array | None) -> tuple[Array, Array | None]:
    """The step of each observation; and the times or depths of the steps, if the instances share them.

    If they do not, each instance has its own observations one after the other.
    """
    count = len(owners)
    ranks = np.arange(count)
    if places is not None:
        shared, ranks = np.unique(places, return_inverse=True)
        cells = len(shared) * (owners.max() + 1)
        is_whole = shared.dtype.kind not in "fmM" or not np.isnan(shared).any()
        if is_whole and cells <= _SPARSEST * count and len(np.unique(owners * len(shared) + ranks)) == count:
            return ranks, shared
    order = np.lexsort((ranks, owners))
    steps = np.empty(count, np.intp)
    steps[order] = np.arange(count) - np.searchsorted(owners[order], owners[order])
    return steps, None
