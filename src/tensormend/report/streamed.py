"""What the page needs of a result that is never whole in memory, gathered while its blocks are written."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ..algebra.modes import other_axes
from ..algebra.types import Array, Shape
from ..containers import Container
from ..core.records import Question, Recovery
from .scene import BAND, Axis, Scene

Region = tuple[slice, ...]
_MOST_ENTRIES = 1 << 21


class Census:
    """How many entries of a mask are true in each slice of each axis."""

    def __init__(self, shape: Shape) -> None:
        self.counts = [np.zeros(size, np.int64) for size in shape]

    @classmethod
    def of(cls, mask: Array) -> "Census":
        census = cls(mask.shape)
        census[(slice(None),) * mask.ndim] = mask
        return census

    def __setitem__(self, region: Region, block: Array) -> None:
        for axis, part in enumerate(region):
            self.counts[axis][part] += block.sum(other_axes(block.ndim, axis))

    @property
    def total(self) -> int:
        return int(self.counts[0].sum())


class _Box:
    """Keeps what falls in one region of an array."""

    def __init__(self, region: Region, dtype: Any) -> None:
        self.region, self.values = region, np.empty([part.stop - part.start for part in region], dtype)

    def __setitem__(self, region: Region, block: Array) -> None:
        shared = [(max(a.start, b.start), min(a.stop, b.stop)) for a, b in zip(region, self.region, strict=True)]

        def within(outer: Region) -> Region:
            return tuple(slice(low - o.start, high - o.start) for (low, high), o in zip(shared, outer, strict=True))

        if all(low < high for low, high in shared):
            self.values[within(self.region)] = block[within(region)]


class Excerpt:
    """A box from the middle of a lazy result, and a census of the whole.

    `store(array, target)` must later assign each block of `array` to its region of `target`, one at a time.
    """

    def __init__(
        self, result: Recovery, given: Any, store: Callable[[Any, Any], object], labels: Container | None = None
    ) -> None:
        self.shape: Shape = given.shape
        self.labels, self._kinds = labels, result._kinds
        sides = list(self.shape)
        while math.prod(sides) > _MOST_ENTRIES:
            sides[int(np.argmax(sides))] //= 2
        self.region = tuple(slice((n - side) // 2, (n + side) // 2) for n, side in zip(self.shape, sides, strict=True))

        self._denoised = result.noise is not None
        masks = {"filled": result.was_filled, "inside": result.domain, "outliers": result.outliers}
        arrays = {"given": given, "mended": result.data, "std": result.std, **masks}
        if result._answers:
            arrays |= {
                end: result._answers(Question((1 + side * BAND) / 2)) for end, side in (("low", -1), ("high", 1))
            }
        self.censuses = {name: Census(self.shape) for name, mask in masks.items() if mask is not None}
        self._boxes = {name: _Box(self.region, array.dtype) for name, array in arrays.items() if array is not None}
        for name, target in (*self.censuses.items(), *self._boxes.items()):
            store(arrays[name], target)

    def scene(self, axes: tuple[Axis, ...], units: str) -> Scene:
        """`axes` are those of the whole."""
        cut = tuple(replace(axis, labels=axis.labels[part]) for axis, part in zip(axes, self.region, strict=True))
        arrays: dict[str, Any] = {name: box.values for name, box in self._boxes.items()}
        kinds = None if self._kinds is None else np.broadcast_to(self._kinds, self.shape)[self.region]
        return Scene(cut, units=units, kinds=kinds, denoised=self._denoised, **arrays)
