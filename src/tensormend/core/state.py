"""What a method has learned, and what can be asked of it."""

from abc import ABC, abstractmethod
from typing import Protocol

import numpy as np

from ..algebra.types import Array
from .problem import Problem


class State(ABC):
    """A method at work on one problem."""

    @abstractmethod
    def step(self) -> None:
        """One round of learning."""

    @abstractmethod
    def predict(self, exact: bool = True) -> Array:
        """An estimate of every gap. Unless `exact`, whatever the last round left will do."""

    @abstractmethod
    def condition(self, problem: Problem) -> "State":
        """The same parameters, at work on the same data with other gaps."""


class Samples(Protocol):
    def sample(self, rng: np.random.Generator) -> Array:
        """A draw of the error in the gaps, on a scale on which each series has a variance of about 1."""


class Sampling(State):
    """A state that knows how its errors vary together."""

    @abstractmethod
    def sampler(self) -> Samples:
        """It keeps no more than a draw needs."""


class Reusable(State):
    """A state whose learning serves other stretches of time too."""

    @abstractmethod
    def parameters(self) -> "Parameters":
        """What it has learned, without the data. Time must be the first axis."""


class GaussianState(Sampling, Reusable):
    """A state that gives the observed values a likelihood."""

    @abstractmethod
    def surprise(self) -> float:
        """After `predict`: the mean square of the whitened observed values, which is about 1 if the model holds."""


class Parameters(Protocol):
    def on(self, problem: Problem, phase: int) -> State:
        """At work on another stretch of the same series, which starts `phase` steps after the one that was learned."""


class Posterior(Protocol):
    """What the true values may be. Only its gaps mean anything."""

    def std(self) -> Array: ...

    def quantile(self, level: float) -> Array: ...

    def draw(self, rng: np.random.Generator) -> Array: ...
