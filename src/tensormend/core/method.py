"""What a method is: checked parameters, and a generator of steps."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

from ..algebra.types import Array, Axes
from ..models.base import Model
from .notes import Note
from .problem import Problem
from .run import Run


@dataclass(frozen=True, eq=False)
class Fit:
    """A solver's answer, in the problem's units."""

    estimate: Array  # `complete` reads only its gaps; `repair` reads its outliers too
    model: Model | None = None
    std: Array | None = None  # if the run asks for uncertainty
    expected_error: Array | None = None  # broadcasts to the estimate
    outliers: Array | None = None
    method: "Method | None" = None  # from a method that makes its choices as it runs
    notes: tuple[Note, ...] = ()


class Iterate(NamedTuple):
    """What a solver yields after each round."""

    change: float  # the run has converged once this is below the tolerance
    objective: float
    fit: Callable[[], Fit]  # called once, after the last round, so that a round need not build what nobody reads


@dataclass(frozen=True)
class Method(ABC):
    """The base of all methods. A method's fields are its public face; the rest serves the loop."""

    name: ClassVar[str]
    default_max_iter: ClassVar[int] = 500
    default_tol: ClassVar[float] = 1e-4
    least_order: ClassVar[int] = 2
    jobs: ClassVar[tuple[str, ...]] = ("complete",)  # the verbs that take it
    keeps_inliers: ClassVar[bool] = False  # under `repair`: write the gaps and outliers only, not the whole estimate

    def check(self, problem: Problem) -> None:
        """Raise ValueError if the method cannot take this problem. Runs before any long work."""
        if problem.order < self.least_order:
            raise ValueError(
                f"{self.name} needs at least {self.least_order} axes, and the data has {problem.order}; "
                "use method='auto', or fold the data with tensorize=(rows, columns)"
            )

    def tensorizes(self, problem: Problem) -> bool:
        """Whether to use visual data tensorization when the user does not say."""
        return False

    def bridged_axes(self, problem: Problem) -> Axes:
        """The axes along which the method itself can fill a wholly empty slice."""
        return ()

    def resolve(self, problem: Problem, run: Run) -> "Method":
        """The method with every parameter that was left out filled in."""
        return self

    @abstractmethod
    def steps(self, problem: Problem, run: Run) -> Iterator[Iterate]:
        """Improve an estimate round by round. A generator that ends has converged."""

    def _set(self, **checked: Any) -> None:
        for field, value in checked.items():
            object.__setattr__(self, field, value)
