"""A change of the data's form, with its way back in the same place."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..algebra.types import Array, Axes
from .problem import Problem


class Transform(ABC):
    @abstractmethod
    def forward(self, problem: Problem) -> Problem: ...

    @abstractmethod
    def inverse(self, x: Array) -> Array:
        """Values of the new form, in the old one."""

    def inverse_errors(self, errors: Array) -> Array:
        """The same for the sizes of errors, which may have length 1 along some axes."""
        return self.inverse(errors)


@dataclass(frozen=True, eq=False)
class Chain(Transform):
    """One transform after another."""

    steps: Sequence[Transform] = ()

    def __iter__(self) -> Iterator[Transform]:
        return iter(self.steps)

    def forward(self, problem: Problem) -> Problem:
        for step in self.steps:
            problem = step.forward(problem)
        return problem

    def inverse(self, x: Array) -> Array:
        for step in reversed(self.steps):
            x = step.inverse(x)
        return x

    def inverse_errors(self, errors: Array) -> Array:
        for step in reversed(self.steps):
            errors = step.inverse_errors(errors)
        return errors


@dataclass(frozen=True)
class Transpose(Transform):
    axes: Axes

    def forward(self, problem: Problem) -> Problem:
        return problem.rearranged(lambda x: x.transpose(self.axes), [problem.settled[axis] for axis in self.axes])

    def inverse(self, x: Array) -> Array:
        return np.ascontiguousarray(x.transpose(np.argsort(self.axes)))


@dataclass(frozen=True, eq=False)
class Reorder(Transform):
    """The slices along `axis`, in the order of `index`."""

    axis: int
    index: Array

    def forward(self, problem: Problem) -> Problem:
        return problem.taken(self.axis, self.index)

    def inverse(self, x: Array) -> Array:
        return x.take(np.argsort(self.index), self.axis) if x.shape[self.axis] > 1 else x
