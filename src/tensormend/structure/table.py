"""A tensor as a table, with a row for each step or sample and a column for each series."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..algebra.modes import other_axes
from ..algebra.types import Array, Axes, Shape
from ..core.axes import AxisInfo
from ..core.problem import Problem
from ..core.transform import Transform


@dataclass(frozen=True)
class AsTable(Transform):
    rows: Axes  # the slowest first, as days before hours
    shape: Shape  # of the tensor

    @classmethod
    def of(cls, problem: Problem, rows: Axes = ()) -> Self:
        """By default the rows run along time, or the longest ordered axis, or the longest that lists no variables."""

        def claim(axis: int) -> tuple[bool, bool, bool, int]:
            timed = problem.axes[axis].role == "time"
            return axis in problem.ordered, timed, axis not in problem.variables, problem.shape[axis]

        return cls(rows or (max(range(problem.order), key=claim),), problem.shape)

    def resized(self, shape: Shape) -> Self:
        return replace(self, shape=shape)

    @property
    def columns(self) -> Axes:
        return other_axes(len(self.shape), *self.rows)

    @property
    def width(self) -> int:
        return math.prod(self.shape[axis] for axis in self.columns)

    def table(self, x: Array) -> Array:
        return x.transpose(*self.rows, *self.columns).reshape(-1, self.width)

    def forward(self, problem: Problem) -> Problem:
        rows = problem.settled[self.rows[-1]]
        if len(self.rows) > 1:
            rows = AxisInfo(rows.number, rows.name, ordered=True, period=self.shape[self.rows[-1]], settled=True)
        long = [problem.settled[axis] for axis in self.columns if self.shape[axis] > 1]
        columns = replace(long[0] if len(long) == 1 else AxisInfo(1), role="variable", ordered=False, settled=True)
        return problem.rearranged(self.table, [rows, columns])

    def inverse(self, x: Array) -> Array:
        order = (*self.rows, *self.columns)
        return np.ascontiguousarray(x.reshape([self.shape[axis] for axis in order]).transpose(np.argsort(order)))


def time_axis(axes: tuple[AxisInfo, ...], shape: Shape) -> int | None:
    """The axis that the labels call time, or else the only ordered one."""
    timed = [number for number, axis in enumerate(axes) if axis.role == "time"]
    ordered = [number for number, axis in enumerate(axes) if axis.ordered and shape[number] > 1]
    rows = [number for number, axis in enumerate(axes) if not axis.is_variables and len(axes) <= 2]
    return next((found[0] for found in (timed, ordered, rows) if len(found) == 1), None)
