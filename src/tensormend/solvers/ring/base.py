"""What the methods that fit a tensor ring share: the ranks, and how they are chosen."""

import math
from dataclasses import dataclass, replace
from typing import ClassVar, Self

from ...algebra.factors.ring import working_size
from ...algebra.types import Array, Shape
from ...core import checks
from ...core.method import Method
from ...core.problem import Problem
from ...core.run import Run
from ...validation.search import WORTHWHILE, choose_size, ladder


@dataclass(frozen=True)
class RingMethod(Method):
    rank: int | tuple[int, ...] | None = None

    # The largest rank that is tried has this many parameters for each observed entry.
    parameters_per_entry: ClassVar[float] = 3
    trial_rounds: ClassVar[int] = 150
    rank_growth: ClassVar[float] = 1.5  # from one trial to the next

    def __post_init__(self) -> None:
        self._set(rank=checks.ranks("rank", self.rank))

    def check(self, problem: Problem) -> None:
        super().check(problem)
        if self.rank is not None:
            needed = 8 * self.working_size(problem, self.bonds(problem))
            checks.require_memory(needed, f"{self.name} at rank {self.rank}", "lower the rank, or leave it out")

    def working_size(self, problem: Problem, bonds: Shape) -> int:
        return working_size(problem.shape, bonds)

    def bonds(self, problem: Problem) -> Shape:
        return checks.per_axis("rank", self.rank, problem.order)

    def resolve(self, problem: Problem, run: Run) -> Self:
        if self.rank is not None:
            return self
        most = math.isqrt(int(self.parameters_per_entry * problem.count / sum(problem.shape)))
        sizes = ladder(2 if most > 2 else 1, min(max(most, 1), 20), self.rank_growth)
        if len(sizes) > 1 and sizes[-1] < 1.2 * sizes[-2]:  # the two dearest trials would tell the same
            sizes.pop()
        rank = choose_size(
            lambda size: replace(self, rank=size), sizes, problem, run, max_iter=self.trial_rounds, margin=self.margin()
        )
        return replace(self, rank=rank)

    def margin(self) -> float:
        """A higher rank is chosen if it cuts the held-out error to this share."""
        return WORTHWHILE

    def random_cores(self, problem: Problem) -> list[Array]:
        bonds, rng = self.bonds(problem), problem.rng()
        shapes = [(bonds[n], size, bonds[(n + 1) % problem.order]) for n, size in enumerate(problem.shape)]
        return [rng.standard_normal(shape).astype(problem.dtype) for shape in shapes]
