"""What the methods that take one rank share."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from statistics import geometric_mean

from ..algebra.types import Shape
from ..core import checks
from ..core.method import Method
from ..core.problem import Problem
from ..core.run import Run
from ..structure.gaps import gap_kinds
from ..validation.holdout import Holdout, hold_out

_FEW = 20_000  # observed entries
_FOLDS = 4


@dataclass(frozen=True)
class RankedMethod(Method):
    rank: int | None = None

    def __post_init__(self) -> None:
        self._set(rank=None if self.rank is None else checks.integer("rank", self.rank))

    def check(self, problem: Problem) -> None:
        super().check(problem)
        self.check_memory(problem.shape)

    def check_memory(self, shape: Shape) -> None:
        if self.rank is not None:
            needed = 8 * self.working_size(shape, self.rank)
            checks.require_memory(needed, f"{self.name} at rank {self.rank}", "lower the rank, or leave it out")

    def working_size(self, shape: Shape, rank: int) -> int:
        """About how many numbers a round holds at once, beside the data."""
        return rank * (10 * sum(shape) + (16 + 2 * len(shape)) * rank)


def steady_holdouts(problem: Problem, run: Run) -> list[Holdout]:
    """Entries on which to choose a rank that people will read, so that it does not hang on one draw.

    They are the same for every seed. Where few entries or few holes make a noisy test, there are several sets.
    """
    if run.purpose:  # a fit inside another, whose factors nobody sees
        return hold_out(problem)
    kinds = gap_kinds(problem)
    noisy = problem.count < _FEW or any(kind.whole or kind.runs for kind in kinds)
    return hold_out(replace(problem, seed=0), folds=_FOLDS if noisy else 1, kinds=kinds)


def pooled_error(errors: Iterable[float]) -> float:
    """Their geometric mean: one set of holes can be many times as hard as another."""
    return geometric_mean(max(error, 1e-300) for error in errors)
