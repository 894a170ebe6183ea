"""Quantities in different units, and offsets that dwarf the signal, are evened out before anything is compared."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..algebra.modes import other_axes
from ..algebra.types import Array, Axes
from ..core.problem import Problem

_UNRELATED = 10  # a ratio of spreads
_FEW = 24  # series: more than this, along with an ordered axis, are sensors of one kind
_DWARFS = 30  # a mean of this many spreads


def _moments(problem: Problem, axes: Axes) -> tuple[Array, Array, Array]:
    """The count, mean and spread of each slice along `axes`."""
    along = other_axes(problem.order, *axes)
    counts = problem.observed.sum(along, keepdims=True)
    means = problem.values.sum(along, keepdims=True, dtype=np.float64) / np.maximum(counts, 1)
    squares = np.square((problem.values - means) * problem.observed).sum(along, keepdims=True)
    spreads = np.sqrt(squares / np.maximum(counts - 1, 1))
    return counts, means, np.where(spreads > 4 * np.finfo(problem.dtype).eps * np.abs(means), spreads, 0)


def variables_axis(problem: Problem) -> int | None:
    """The axis, if any, whose slices seem to be different quantities: their spreads, or their levels, are far apart."""
    for axis in sorted(other_axes(problem.order, *problem.ordered), key=lambda axis: problem.shape[axis]):
        size = problem.shape[axis]
        if size < 2 or problem.count < 8 * size or (size > _FEW and (problem.ordered or size**2 > problem.values.size)):
            continue
        _, means, spreads = _moments(problem, (axis,))
        means, spreads = means[spreads > 0], spreads[spreads > 0]
        if len(spreads) < 2:
            continue
        # A slice of a low-rank tensor can be small by chance, but then it has no level of its own.
        own_levels = np.median(np.abs(means) / spreads) > 0.5
        if (own_levels and spreads.max() > _UNRELATED * spreads.min()) or spreads.max() > _UNRELATED**3 * spreads.min():
            return axis
        if np.ptp(means) > _DWARFS * spreads.max():
            return axis
    return None


@dataclass(frozen=True, eq=False)
class Units:
    offset: Array
    scale: Array

    @classmethod
    def of(cls, problem: Problem, axis: int | None) -> Self | None:
        """None if the data may stay as it is."""
        counts, means, spreads = _moments(problem, () if axis is None else (axis,))
        dwarfed = np.abs(means) > _DWARFS * spreads
        if axis is None and not dwarfed.any():
            return None
        offset = np.where(counts > 0, means * dwarfed, problem.mean)  # 0 keeps its meaning wherever it is within reach
        scale = np.where(
            spreads > 0, spreads, np.where(counts > 0, spreads[spreads > 0].min(initial=1) * 1e-3, spreads.max() or 1)
        )
        return cls(offset, scale * (np.abs((problem.values - offset) * problem.observed / scale).max() or 1))

    def evened(self, problem: Problem) -> Problem:
        values = ((problem.values - self.offset) / self.scale * problem.observed).astype(problem.dtype)
        return replace(problem, values=values, axes=problem.settled)
