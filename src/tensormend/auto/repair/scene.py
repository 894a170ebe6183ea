"""A picture, a stack of them or a volume, as its detectors see it."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import permutations
from typing import NamedTuple

import numpy as np

from ...algebra.modes import other_axes
from ...algebra.robust import median_of_known, usual_step
from ...algebra.types import Array, Axes
from ...core.axes import AxisInfo
from .events import Kind

_BANDS = range(8, 500)
_SHORTEST_LINE = 16
_PIXELS_PER_BAND = 10
_MOST_CHANNELS = 4
_FLATTER = 0.5  # the variance that the bands leave unshared, over that along any other axis


class Patch(NamedTuple):
    """A fault of a grid. Sizes are in the units of the scene, but for a gain."""

    window: tuple[slice, ...]
    kind: Kind
    evidence: str
    size: float = np.nan
    error: float = 0.0  # the standard error of the corrected values; 0 if they are to be filled instead
    where: Array | bool = True  # within the window


@dataclass(frozen=True, eq=False)
class Scene:
    """A detector reads `x`, and writes its corrections there. What it takes out is NaN for the next one."""

    x: Array  # NaN in the gaps
    ordered: Axes
    variables: Axes
    axes: tuple[AxisInfo, ...]
    sensitivity: float

    @cached_property
    def bands(self) -> int | None:
        """The axis across whose slices a picture stays nearly the same, as across bands or dates. A volume has none."""
        x = self.x
        able = [
            axis
            for axis, size in enumerate(x.shape)
            if size in _BANDS and x.size >= _PIXELS_PER_BAND * size**2 and self.axes[axis].role != "space"
            if sum(x.shape[other] >= _SHORTEST_LINE for other in self._across if other != axis) >= 2
        ]
        tails = {axis: _tail(x, axis) for axis in able}
        if not tails:
            return None
        best = min(able, key=tails.__getitem__)
        others = [tails[axis] for axis in able if axis != best and axis in self._across]
        return best if best not in self._across or tails[best] < _FLATTER * min(others, default=np.inf) else None

    @property
    def _across(self) -> Axes:
        return tuple(axis for axis in self.ordered if self.axes[axis].role != "time")

    def directions(self, shortest: int) -> list[Axes]:
        """The axis along a line and that across it. Lines lie in a picture: one pixel through all dates makes none."""
        plane = [axis for axis in self._across if axis != self.bands]
        plane = plane if len(plane) > 1 else list(self.ordered)
        return list(permutations([axis for axis in plane if self.x.shape[axis] >= shortest], 2))

    def lasting_lines(self, along: int, across: int) -> Array:
        """The lines that stand out on most dates or in most bands, as a road does. They are part of the scene."""
        x = self.x
        stack = other_axes(x.ndim, along, across)
        stack = tuple(n for n in stack if x.shape[n] > (1 if self.axes[n].role == "time" else _MOST_CHANNELS))
        if not stack:
            return np.zeros((1,) * x.ndim, bool)
        from scipy.ndimage import maximum_filter1d, median_filter

        jumps = median_of_known(np.diff(x, axis=across), (along,)) / usual_step(x, across, (along, across))
        jumps = np.nan_to_num(median_of_known(jumps, stack))
        edges = np.abs(jumps - median_filter(jumps, 5, axes=across)) > 1  # a slope is no line
        edges = np.pad(edges, [(0, int(axis == across)) for axis in range(x.ndim)])
        return maximum_filter1d(edges, 4, across)


def lines(marks: Array) -> Iterator[tuple[Axes, tuple[slice, ...]]]:
    """For each true entry of an array that broadcasts to the scene: its place there, and its index in the scene."""
    for place in map(tuple, np.argwhere(marks).tolist()):
        yield (
            place,
            tuple(slice(i, i + 1) if size > 1 else slice(None) for i, size in zip(place, marks.shape, strict=True)),
        )


def _tail(x: Array, axis: int) -> float:
    """The mean variance that the standardised slices along `axis` have beyond their first few principal components."""
    rng, turned = np.random.default_rng(0), np.moveaxis(x, axis, -1)
    pixels = turned[tuple(rng.integers(size, size=2000) for size in turned.shape[:-1])].astype(np.float64)
    known = ~np.isnan(pixels)
    pixels = np.where(known, pixels - np.nansum(pixels, 0) / np.maximum(known.sum(0), 1), 0)
    pixels /= np.sqrt(np.sum(pixels**2, 0)) + 1e-300
    variances, count = np.linalg.eigvalsh(pixels.T @ pixels), min(6, x.shape[axis] // 3)
    return float(variances[:-count].mean())
