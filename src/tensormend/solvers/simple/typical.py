"""The simplest fills, which the default keeps beside the clever ones: they cannot overfit."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...algebra.fields.layers import layered_fill
from ...algebra.modes import other_axes
from ...algebra.moments import moments
from ...algebra.types import Array, Axes
from ...core.method import Fit, Iterate, Method
from ...core.problem import Problem
from ...core.run import Run
from .interpolation import straight_lines


@dataclass(frozen=True)
class Averages(Method):
    """What the slices of the unordered axes have in common, plus a smooth fill along the ordered ones."""

    name = "averages"
    least_order = 1

    def bridged_axes(self, problem: Problem) -> Axes:
        return tuple(range(problem.order))

    def steps(self, problem: Problem, run: Run) -> Iterator[Iterate]:
        yield Iterate(0, 0, lambda: Fit(averages(problem)))


@dataclass(frozen=True)
class Means(Averages):
    """The mean of each variable."""

    def steps(self, problem: Problem, run: Run) -> Iterator[Iterate]:
        counts, means, _ = moments(problem.values, problem.observed, other_axes(problem.order, *problem.variables))
        filled = np.where(problem.observed, problem.values, np.where(counts, means, problem.mean).astype(problem.dtype))
        yield Iterate(0, 0, lambda: Fit(filled))


@dataclass(frozen=True)
class Typical(Method):
    """For a lost day: the median of the days along `axis`, or the line between the nearest ones, lightly smoothed."""

    axis: int = 0
    nearest: bool = False

    name = "typical"

    def bridged_axes(self, problem: Problem) -> Axes:
        return tuple(range(problem.order))

    def steps(self, problem: Problem, run: Run) -> Iterator[Iterate]:
        from scipy.ndimage import gaussian_filter

        filled = averages(problem)
        known = (
            problem.observed.any(problem.ordered, keepdims=True)
            if self.axis not in problem.ordered
            else problem.observed
        )
        known = np.ascontiguousarray(np.broadcast_to(known, problem.shape))
        if self.nearest:
            typical = straight_lines(filled, known, (self.axis,), filled.copy())
        else:
            counts, ranked = known.sum(self.axis, keepdims=True), np.sort(np.where(known, filled, np.inf), self.axis)
            middle = sum(np.take_along_axis(ranked, index, self.axis) for index in ((counts - 1) // 2, counts // 2)) / 2
            typical = np.where(counts > 0, middle, filled)
        smooth = gaussian_filter(
            typical, [1.0 * (a in problem.ordered and a != self.axis) for a in range(problem.order)]
        )
        yield Iterate(0, 0, lambda: Fit(np.where(known, filled, smooth)))


def averages(problem: Problem) -> Array:
    counts, means, _ = moments(problem.values, problem.observed, other_axes(problem.order, *problem.variables))
    mean = np.where(counts, means, problem.mean).astype(problem.dtype)
    return layered_fill((problem.values - mean) * problem.observed, problem.observed, problem.ordered) + mean
