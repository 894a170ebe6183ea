"""The data as the default works on it: its axes in a standard order, in even units, and folded by its period."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..algebra.neighbours import adjacent_pairs
from ..algebra.types import Array, Axes
from ..core.method import Fit
from ..core.problem import Problem
from ..core.transform import Transpose
from .periods import Folding
from .units import Units, variables_axis

_THIN = 16  # shorter axes go first, where BLAS transforms them without a copy


@dataclass(frozen=True)
class View:
    """Holds no array, so that it serves any part of the same data."""

    axes: Axes  # the user's, in the standard order; the other fields count in that order
    variables: int | None = None  # the axis whose slices are different quantities
    folding: Folding | None = None

    @classmethod
    def of(cls, problem: Problem) -> Self:
        """The standard order makes the held-out entries, and so the result, the same however the axes were given."""

        def place(axis: int) -> tuple[bool, bool, int, int]:
            size = problem.shape[axis]
            tied = problem.shape.count(size) > 1  # then anything that belongs to the axis itself will do
            return size >= _THIN, axis in problem.ordered, size, adjacent_pairs(problem.observed, axis) if tied else 0

        view = cls(tuple(sorted(range(problem.order), key=place)))
        turned = view._turned(problem, problem.ordered)
        return replace(view, variables=variables_axis(turned), folding=Folding.found(turned))

    def findings(self, problem: Problem) -> list[str]:
        found = [self.folding.finding(problem.named((self.axes[self.folding.axis],)))] if self.folding else []
        if self.variables is not None:
            where = problem.named((self.axes[self.variables],))
            found.append(f"The series along {where} differ so much that each is fitted in its own units.")
        return found

    @property
    def folded_variables(self) -> int | None:
        if self.variables is None or not self.folding or self.variables < self.folding.axis:
            return self.variables
        return self.variables + len(self.folding.periods)

    def _turned(self, problem: Problem, ordered: Axes) -> Problem:
        return Transpose(self.axes).forward(problem.with_order(ordered))

    def entered(self, problem: Problem, ordered: Axes | None = None) -> tuple[Problem, Units | None]:
        """`ordered` are the ordered axes of the result, if they are known."""
        turned = self._turned(problem, problem.ordered if ordered is None else ())
        units = Units.of(turned, self.variables)
        even = units.evened(turned) if units else turned
        if self.folding:
            return self.folding.folded(even, ordered), units
        return (even if ordered is None else even.with_order(ordered)), units

    def left(self, fit: Fit, problem: Problem, units: Units | None) -> Fit:
        """A fit in the shape and the units of `problem`."""
        estimate, std, error = fit.estimate, fit.std, fit.expected_error
        assert error is not None
        if folding := self.folding:
            shape = tuple(problem.shape[axis] for axis in self.axes)
            estimate, std = folding.backward(estimate, shape), None if std is None else folding.backward(std, shape)
            error = folding.merged(np.sqrt(np.mean(error**2, folding.axes, keepdims=True)))
        if units:
            estimate, error = (estimate * units.scale + units.offset).astype(problem.dtype), error * units.scale
            std = None if std is None else std * units.scale.astype(problem.dtype)

        def back(x: Array) -> Array:
            return np.ascontiguousarray(x.transpose(np.argsort(self.axes)))

        return Fit(back(estimate), std=None if std is None else back(std), expected_error=back(error))
