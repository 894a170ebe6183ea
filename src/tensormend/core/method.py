"""What a method is: checked parameters, and a generator of steps."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Literal, NamedTuple, Self

from ..algebra.fused import refill
from ..algebra.types import Array, Axes
from ..models.base import Model
from .notes import Note
from .problem import Problem
from .run import Run
from .state import Posterior, State
from .transform import Transform

Verb = Literal["complete", "repair", "denoise", "separate"]


@dataclass(frozen=True, eq=False)
class Fit:
    """A solver's answer, in the problem's units."""

    estimate: Array  # `complete` reads only its gaps; `repair` reads its outliers too
    model: Model | None = None
    posterior: Posterior | None = None  # if the run asks for uncertainty
    expected_error: Array | None = None  # broadcasts to the estimate
    outliers: Array | None = None
    method: "Method | None" = None  # from a method that makes its choices as it runs
    notes: tuple[Note, ...] = ()
    tested: tuple[Array, Array] | None = None  # with a posterior: held-out fills and their standard errors, else NaN
    noise: Array | None = None  # from `denoise`: the standard deviation of what it removed; it broadcasts likewise
    causes: Array | None = None  # from the default of `repair`: the number of each outlier's finding, and else 0

    def inverse(self, transform: Transform) -> "Fit":
        """The fit of a transformed problem, as one of the problem itself."""
        return replace(
            self,
            estimate=transform.inverse(self.estimate),
            posterior=self.posterior and transform.inverse_posterior(self.posterior),
            expected_error=None if self.expected_error is None else transform.inverse_errors(self.expected_error),
            tested=self.tested and (transform.inverse(self.tested[0]), transform.inverse_errors(self.tested[1])),
            outliers=None if self.outliers is None else transform.inverse_flags(self.outliers),
            noise=None if self.noise is None else transform.inverse_errors(self.noise),
            causes=None if self.causes is None else transform.inverse(self.causes),
        )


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
    follows_positions: ClassVar[bool] = False  # whether it gets its slices in the order of their coordinates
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


@dataclass(frozen=True)
class Learner(Method):
    """A method whose rounds leave a `State`, which can go on with other gaps."""

    least_order = 1
    follows_positions = True
    default_tol = 1e-6

    @abstractmethod
    def start(self, problem: Problem, run: Run) -> State:
        """The state of a resolved method before its first round."""

    @abstractmethod
    def resolve(self, problem: Problem, run: Run) -> Self: ...

    def learning(self, problem: Problem, run: Run, rounds: int, x: Array) -> Iterator[Iterate]:
        """So many rounds, each of which writes its estimate into the gaps of `x`."""
        state = self.start(problem, run)
        for left in reversed(range(rounds)):
            state.step()
            moved = refill(x, state.predict(exact=not left), problem.observed)
            yield Iterate(moved.change, moved.misfit, lambda: Fit(x))
