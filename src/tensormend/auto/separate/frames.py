"""The video as the default reads it: frames × pixels × channels, and which axis is time."""

import math
from dataclasses import dataclass

import numpy as np

from ...algebra.modes import other_axes
from ...algebra.robust import median_of_known
from ...algebra.types import Array, Axes, Shape
from ...core.order import sample_fibres
from ...core.problem import Problem

_MOST_CHANNELS = 4
_SAMPLE = 50_000


def stillest_axis(problem: Problem) -> int:
    """The axis along which values stay nearest to their median. An axis as short as a colour axis is a last resort."""
    rng = np.random.default_rng(0)

    def unrest(axis: int) -> tuple[float, float]:
        rows, known = sample_fibres(problem.values, problem.observed, axis, _SAMPLE, rng)
        rows = np.where(known, rows, np.nan)[known.sum(1) > 1]
        if not rows.size:
            return math.inf, math.inf
        # Light moves all fibres together, so what they share is no unrest.
        rows = rows - np.nanmedian(rows, 1, keepdims=True)
        rows -= np.nan_to_num(median_of_known(rows, (0,)))
        return problem.shape[axis] <= _MOST_CHANNELS, float(np.nanmean(np.sqrt(np.abs(rows))))

    return min(range(problem.order), key=unrest)


@dataclass(frozen=True)
class Layout:
    """Between the problem's axes and channels × frames × pixels."""

    shape: Shape
    time_axis: int

    @property
    def channel_axes(self) -> Axes:
        axes = other_axes(len(self.shape), self.time_axis)
        return tuple(axis for axis in axes if 1 < self.shape[axis] <= _MOST_CHANNELS and len(axes) > 1)[-1:]

    @property
    def picture(self) -> Shape:
        return tuple(self.shape[axis] for axis in self._order[len(self.channel_axes) + 1 :])

    def in_picture(self, axes: Axes) -> Axes:
        """Those of the problem's `axes` that belong to the picture, by their place in it."""
        return tuple(place for place, axis in enumerate(self._order[len(self.channel_axes) + 1 :]) if axis in axes)

    def forward(self, x: Array) -> Array:
        frames = np.ascontiguousarray(x.transpose(self._order))
        return frames.reshape(-1, self.shape[self.time_axis], math.prod(self.picture))

    def backward(self, x: Array) -> Array:
        turned = x.reshape([self.shape[axis] for axis in self._order])
        return np.ascontiguousarray(turned.transpose(np.argsort(self._order)))

    @property
    def _order(self) -> Axes:
        front = (*self.channel_axes, self.time_axis)
        return (*front, *other_axes(len(self.shape), *front))
