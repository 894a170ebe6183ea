"""A tensor as a stack of maps or pictures."""

import math
from dataclasses import dataclass

import numpy as np

from ..algebra.modes import other_axes
from ..algebra.types import Array, Axes, Shape
from ..core.problem import Problem
from .reading import Structure

_SHORTEST_SIDE = 16
_MOST_CHANNELS = 4


@dataclass(frozen=True)
class AsStack:
    """The shape (channel, frame, row, column). The channels are whatever axes are left."""

    frames: Axes
    plane: Axes
    shape: Shape  # of the tensor

    @property
    def _order(self) -> Axes:
        return (*other_axes(len(self.shape), *self.frames, *self.plane), *self.frames, *self.plane)

    def stack(self, x: Array) -> Array:
        n_frames = math.prod(self.shape[axis] for axis in self.frames)
        turned = np.ascontiguousarray(x.transpose(self._order))
        return turned.reshape(-1, n_frames, *(self.shape[axis] for axis in self.plane))

    def inverse(self, x: Array) -> Array:
        turned = x.reshape([self.shape[axis] for axis in self._order])
        return np.ascontiguousarray(turned.transpose(np.argsort(self._order)))


def plane_axes(problem: Problem, structure: Structure, but: Axes = ()) -> Axes:
    """The two axes of each map or picture, if there are any: by the labels, the shape of the gaps, or their length."""
    long = (axis for axis in problem.ordered if problem.shape[axis] >= _SHORTEST_SIDE)
    sides = [axis for axis in long if axis not in but and problem.axes[axis].role != "time"]
    lost = {axis for span in structure.spans if len(set(span) & set(sides)) == 2 for axis in span}

    def claim(axis: int) -> tuple[bool, bool, bool, int]:
        return problem.axes[axis].role == "space", axis in structure.wide, axis in lost, problem.shape[axis]

    return tuple(sorted(sorted(sides, key=claim)[-2:])) if len(sides) > 1 else ()


def frame_axis(problem: Problem, plane: Axes) -> int | None:
    """The axis along which the maps follow each other: time, or else the longest that does not list channels.

    It need not seem ordered, since a quick pan leaves no pixel like the same pixel of the next frame.
    """
    others = other_axes(problem.order, *plane) if plane else ()
    timed = [axis for axis in others if problem.axes[axis].role == "time" and problem.shape[axis] > 2]
    long = [axis for axis in others if problem.shape[axis] > _MOST_CHANNELS and problem.axes[axis].role != "variable"]
    return max(timed or long, key=problem.shape.__getitem__, default=None)
