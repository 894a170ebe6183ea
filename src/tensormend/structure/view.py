"""The data as the default works on it: the same whatever its units, and the order of its axes and of its variables."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..algebra.modes import other_axes
from ..algebra.moments import moments
from ..algebra.neighbours import adjacent_pairs
from ..algebra.types import Array, Axes
from ..core.axes import AxisInfo
from ..core.problem import Problem
from ..core.transform import Chain, Reorder, Transform, Transpose
from .periods import with_period
from .positions import pooled_over_stations, station_axis

_THIN = 16  # shorter axes go first, where BLAS transforms them without a copy
_SIZES = 1000
_DWARFS = 30  # a mean of this many spreads


@dataclass(frozen=True, eq=False)
class Units(Transform):
    """Each variable over its spread, and without an offset that dwarfs its signal."""

    offset: Array
    scale: Array

    @classmethod
    def of(cls, problem: Problem) -> Self | None:
        """None if the data may stay as it is."""
        others = other_axes(problem.order, *problem.variables)
        counts, means, spreads = moments(problem.values, problem.observed, others)
        dwarfed = np.abs(means) > _DWARFS * spreads
        if not problem.variables and not dwarfed.any() and np.abs(problem.values).max() > 0.01:
            return None
        offset = means * dwarfed  # 0 keeps its meaning wherever it is within reach
        scale = np.where(spreads > 0, spreads, np.where(means != 0, np.abs(means) * 1e-3, 1e-30))
        if any(
            axis.role == "series" for axis in problem.settled
        ):  # sizes that one quantity may have still mean something
            scale /= (scale / np.median(scale[counts > 0])).clip(1 / _SIZES, _SIZES)
        if (axis := station_axis(problem)) is not None:  # stations measure one thing, and their levels tell of places
            offset, scale = (pooled_over_stations(x, counts > 0, problem, axis) for x in (offset, scale))
            counts = pooled_over_stations(counts, counts > 0, problem, axis)
        if not counts.all():  # an empty variable is taken to be like the others
            offset[counts == 0], scale[counts == 0] = offset[counts > 0].mean(), scale[counts > 0].mean()
        sizes = [f(problem.values, others, keepdims=True, where=problem.observed, initial=i) for f, i in _ENDS]
        largest = (np.maximum(sizes[1] - offset, offset - sizes[0]) / scale).max()
        return cls(offset.astype(problem.dtype), (scale * (largest if largest > 0 else 1)).astype(problem.dtype))

    def forward(self, problem: Problem) -> Problem:
        values = problem.values - self.offset
        values *= problem.observed
        values /= self.scale
        bounds = None
        if problem.bounds:
            low, high = ((end.astype(problem.dtype) - self.offset) / self.scale for end in problem.bounds)
            bounds = low, high
        return replace(problem, values=values, axes=problem.settled, bounds=bounds)

    def inverse(self, x: Array) -> Array:
        return x * self.scale + self.offset

    def inverse_errors(self, errors: Array) -> Array:
        return errors * self.scale


_ENDS = (np.min, np.inf), (np.max, -np.inf)


@dataclass(frozen=True, eq=False)
class View:
    """A standard order of the axes and of the variables, so that held-out entries fall alike in any layout.

    It holds nothing of the data's size, and so serves any part of the same data.
    """

    axes: Axes  # the user's, in the standard order; the other fields count in that order
    found: tuple[AxisInfo, ...]
    orders: tuple[Reorder, ...] = ()
    units: Units | None = None  # if they are fixed; else each problem gets its own

    @classmethod
    def of(cls, problem: Problem) -> Self:
        def place(axis: int) -> tuple[bool, bool, int, int]:
            size = problem.shape[axis]
            tied = problem.shape.count(size) > 1  # then anything that belongs to the axis itself will do
            return size >= _THIN, axis in problem.ordered, size, adjacent_pairs(problem.observed, axis) if tied else 0

        axes = tuple(sorted(range(problem.order), key=place))
        even = cls(axes, tuple(problem.settled[axis] for axis in axes)).entered(problem)[0]
        orders = _orders(even)
        found = with_period(Chain(orders).forward(even)).axes
        return cls(axes, tuple(AxisInfo(a.number, None, a.role, a.ordered, period=a.period) for a in found), orders)

    @classmethod
    def of_history(cls, history: Problem) -> Self:
        """For any stretch of the same series. Time stays the first axis, and the units stay those of the history."""
        units = Units.of(history) or Units(np.zeros((), history.dtype), np.ones((), history.dtype))
        is_table = len(history.ordered) < 2
        found = []
        for axis in range(history.order):
            lists_variables = axis > 0 and (is_table or axis in history.variables)
            found.append(AxisInfo(axis, None, "variable" if lists_variables else "unknown", axis in history.ordered))
        view = cls(tuple(range(history.order)), tuple(found), units=units)
        return replace(view, orders=_orders(view.entered(history)[0]))

    def is_like(self, other: "View") -> bool:
        """Whether the two were read from data of one kind: with the same order, period and number of variables."""

        def kind(view: View) -> list[object]:
            found = sorted((axis.number, axis.ordered, axis.period, axis.is_variables) for axis in view.found)
            return [found, [len(order.index) for order in view.orders]]

        return kind(self) == kind(other)

    def entered(self, problem: Problem) -> tuple[Problem, Transform]:
        """The problem as the default sees it, and the way there."""
        axes = list(problem.axes)
        for axis, found in zip(self.axes, self.found, strict=True):
            axes[axis] = replace(axes[axis], role=found.role, ordered=found.ordered, period=found.period, settled=True)
        steps: list[Transform] = [Transpose(self.axes)]
        problem = steps[0].forward(replace(problem, axes=tuple(axes)))
        if units := self.units or Units.of(problem):
            steps.append(units)
        steps += [order for order in self.orders if len(order.index) == problem.shape[order.axis]]
        return Chain(steps[1:]).forward(problem), Chain(steps)


def _orders(problem: Problem) -> tuple[Reorder, ...]:
    """The variables, sorted by what their values are and not by where they stood."""
    axes = (axis for axis in problem.variables if problem.axes[axis].role == "variable" and axis not in problem.ordered)
    return tuple(Reorder(axis, np.argsort(_signatures(problem, axis), kind="stable")) for axis in axes)


def _signatures(problem: Problem, axis: int) -> Array:
    """For each slice, a number that only its own values decide."""
    shape = [1 if other in problem.variables else size for other, size in enumerate(problem.shape)]
    weights = np.random.default_rng(0).standard_normal(shape, np.float32)
    return ((problem.values + problem.observed) * weights).sum(other_axes(problem.order, axis), dtype=np.float64)
