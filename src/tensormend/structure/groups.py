"""Labels that sort the rows of a table into groups, such as a species, as columns to predict from."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..algebra.types import Array, Shape
from ..core.problem import Problem
from ..core.transform import Transform


@dataclass(frozen=True)
class WithGroups(Transform):
    """A matrix gets one more column for each class but the commonest, which is ½ in its rows and −½ in the others."""

    rows: int  # the axis that has the groups
    width: int

    @classmethod
    def of(cls, problem: Problem) -> Self | None:
        rows = next((number for number, axis in enumerate(problem.axes) if axis.groups is not None), None)
        return None if rows is None or problem.order != 2 else cls(rows, problem.shape[1 - rows])

    def resized(self, shape: Shape) -> Self:
        return replace(self, width=shape[1 - self.rows])

    def forward(self, problem: Problem) -> Problem:
        axes, across = list(problem.settled), 1 - self.rows
        groups = axes[self.rows].groups
        marks = [labels == one for labels in (() if groups is None else groups.T) for one in _rarer_classes(labels)]
        if not marks:
            return problem
        signs = np.stack(marks, across) - problem.dtype.type(0.5)  # signed, so that no root is taken of them

        owners = axes[across].owners
        if owners is not None:
            owners = np.r_[owners, owners.max() + 1 + np.arange(len(marks))]
        axes[across] = replace(axes[across], labels=None, units=None, owners=owners)
        observed = np.concatenate([problem.observed, np.ones(signs.shape, bool)], across)
        values = np.concatenate([problem.values, signs], across, dtype=problem.dtype)
        return Problem(values, observed, None, tuple(axes), problem.seed, problem.unit)

    def inverse(self, x: Array) -> Array:
        return x.take(range(self.width), 1 - self.rows)


def _rarer_classes(labels: Array) -> Array:
    classes, counts = np.unique(labels, return_counts=True)
    return np.delete(classes, counts.argmax())
