"""A coarse, completed version of the whole array, for the gaps that a tile cannot see across."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..algebra.modes import along
from ..algebra.types import Array, Axes, Shape
from ..core.inputs import read_input
from ..core.loop import solve
from ..core.method import Method
from ..core.run import Run
from .blind import BlindSpots
from .grid import Region, shrunk
from .sources import Layers, Window
from .survey import Survey

_ENTRIES = 2**17
_LEAST_ORDERED_ENTRIES = 64  # below this, the slices of unordered axes are averaged too


@dataclass(frozen=True, eq=False)
class Guide:
    blind_spots: BlindSpots
    bins: Shape  # the entries that one coarse entry stands for, along each axis
    coarse: Array
    spread: Array  # of the data along the ordered axes: the standard error of so rough a fill

    @classmethod
    def of(
        cls, layers: Layers, survey: Survey, blind_spots: BlindSpots, method: Method, seed: int, run: Run
    ) -> "Guide":
        """Average the observed entries in bins, and fill the empty bins with `method`."""
        bins, regions = _bins(layers.shape, blind_spots.ordered), [survey.grid.own(cell) for cell in survey.tallies]
        unit = max(tally.spread for tally in survey.tallies.values()) or 1.0  # squares must not overflow
        sums = np.zeros((3, *(math.ceil(size / width) for size, width in zip(layers.shape, bins, strict=True))))
        for region, part in layers.map(partial(_binned, bins=bins, unit=unit), regions):
            sums[(slice(None), *region)] += part

        count, total, _ = sums
        means = total / np.maximum(count, 1)
        given = read_input(means, observed=count > 0, ordered=blind_spots.ordered, seed=seed)
        if not count.all():
            means = given.filled(solve(method, given.problem, run.inner("a coarse fill", share=0.2)).fit.estimate)
        seen = means[count > 0]
        pooled = sums.sum(tuple(axis + 1 for axis in blind_spots.ordered), keepdims=True)
        spread = np.where(pooled[0] > 1, _deviation(pooled), _deviation(sums.reshape(3, -1).sum(1)))
        return cls(blind_spots, bins, means.clip(seen.min(), seen.max()) * unit, spread * unit)

    def values(self, region: Region) -> Array:
        return self._enlarged(self.coarse, region)

    def std(self, region: Region) -> Array:
        return self._enlarged(self.spread, region)

    def _enlarged(self, coarse: Array, region: Region) -> Array:
        places = []
        for axis, (part, width, size) in enumerate(zip(region, self.bins, coarse.shape, strict=True)):
            fine = np.arange(part.start, part.stop)
            place = (fine + 0.5) / width - 0.5 if axis in self.blind_spots.ordered else fine // width
            places.append(place.clip(0, size - 1))
        coarse = coarse[tuple(slice(int(place[0]), math.ceil(place[-1]) + 1) for place in places)]
        for axis, place in enumerate(places):
            before, after = (rounded(place).astype(np.intp) - int(place[0]) for rounded in (np.floor, np.ceil))
            low = coarse.take(before, axis)
            coarse = low + (coarse.take(after, axis) - low) * along(place % 1, axis, len(places))
        return coarse


def _bins(shape: Shape, ordered: Axes) -> Shape:
    unordered = tuple(axis for axis in range(len(shape)) if axis not in ordered)
    least = min(_LEAST_ORDERED_ENTRIES, math.prod(shape[axis] for axis in ordered))
    others = tuple(1 if axis in ordered else size for axis, size in enumerate(shape))
    kept = shrunk(others, unordered, _ENTRIES // least)
    coarse = shrunk(tuple(shape[a] if a in ordered else kept[a] for a in range(len(shape))), ordered, _ENTRIES)
    return tuple(math.ceil(size / length) for size, length in zip(shape, coarse, strict=True))


def _binned(window: Window, bins: Shape, unit: float) -> tuple[Region, Array]:
    """The bins that the window touches, and for each the count, the sum and the sum of squares of what is observed."""
    pairs = list(zip(window.region, bins, strict=True))
    region = tuple(slice(part.start // width, (part.stop - 1) // width + 1) for part, width in pairs)

    def summed(x: Array) -> Array:
        for axis, ((part, width), coarse) in enumerate(zip(pairs, region, strict=True)):
            starts = np.maximum(np.arange(coarse.start, coarse.stop) * width - part.start, 0)
            x = np.add.reduceat(x, starts, axis, np.float64)
        return x

    values = np.where(window.known, window.data, 0).astype(np.float64) / unit
    return region, np.stack([summed(window.known), summed(values), summed(values**2)])


def _deviation(sums: Array) -> Array:
    count = np.maximum(sums[0], 1)
    return np.sqrt(np.maximum(sums[2] / count - (sums[1] / count) ** 2, 0))
