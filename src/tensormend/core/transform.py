"""A change of the data's form, with its way back in the same place."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..algebra.types import Array, Axes
from .problem import Problem
from .state import Posterior, Samples


class Transform(ABC):
    @abstractmethod
    def forward(self, problem: Problem) -> Problem: ...

    @abstractmethod
    def inverse(self, x: Array) -> Array:
        """Values of the new form, in the old one."""

    def inverse_errors(self, errors: Array) -> Array:
        """The same for the sizes of errors, which may have length 1 along some axes."""
        return self.inverse(errors)

    def inverse_flags(self, flags: Array) -> Array:
        return self.inverse_errors(flags) != 0

    def inverse_posterior(self, posterior: Posterior) -> Posterior:
        return _Mapped(posterior, self)


@dataclass(frozen=True, eq=False)
class _Mapped:
    """A transform that keeps the order of each entry's values maps quantiles to quantiles."""

    inner: Posterior
    transform: Transform

    def std(self) -> Array:
        return self.transform.inverse_errors(self.inner.std())

    def quantile(self, level: float) -> Array:
        return self.transform.inverse(self.inner.quantile(level))

    def draw(self, rng: np.random.Generator) -> Array:
        return self.transform.inverse(self.inner.draw(rng))


@dataclass(frozen=True, eq=False)
class Viewed:
    """Errors that are drawn in another layout."""

    inner: Samples
    view: Transform

    def sample(self, rng: np.random.Generator) -> Array:
        return self.view.inverse(self.inner.sample(rng))


@dataclass(frozen=True, eq=False)
class Chain(Transform):
    """One transform after another."""

    steps: Sequence[Transform] = ()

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
