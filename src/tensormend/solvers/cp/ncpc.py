"""NCPC: Xu and Yin, "A block coordinate descent method for regularized multiconvex optimization with applications to
nonnegative tensor factorization and completion", 2013."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

from ...algebra.types import Shape
from ...core import checks
from ...core.loop import solve
from ...core.method import Iterate
from ...core.problem import Problem
from ...core.run import Run
from ...validation.growth import best_so_far
from ...validation.search import ladder
from ..ranked import RankedMethod, pooled_error, steady_holdouts
from .dense import NonnegativeCP


@dataclass(frozen=True)
class NCPC(RankedMethod):
    """A sum of `rank` nonnegative outer products, by extrapolated prox-linear steps. The data must not be negative.

    Parameters
    ----------
    rank : int, optional
        By default it is chosen on held-out entries.

    Notes
    -----
    Each factor takes a few steps in a round, sized column by column, and the fill of the gaps is extrapolated along
    with the factors. The paper takes one step and extrapolates only the factors, which needs many more rounds.
    """

    name = "ncpc"
    default_max_iter = 2000
    default_tol = 1e-4

    def check(self, problem: Problem) -> None:
        super().check(problem)
        if problem.values.min() < 0:
            raise ValueError(f"{self.name} needs data with no negative value; for signed data, use method='cp-als'")

    def working_size(self, shape: Shape, rank: int) -> int:
        return super().working_size(shape, rank) + 2 * rank * math.prod(shape) // sorted(shape)[-2]

    def resolve(self, problem: Problem, run: Run) -> Self:
        if self.rank is not None:
            return self
        most = min(48, problem.values.size // max(problem.shape), problem.count // sum(problem.shape))
        holdouts, trial = (
            steady_holdouts(problem, run),
            run.inner("choosing the rank", share=0.6, max_iter=200, tol=1e-3),
        )
        if not holdouts:
            return replace(self, rank=1)

        def error(rank: int) -> float:
            method = replace(self, rank=rank)
            return pooled_error(one.rmse(solve(method, one.train, trial).fit.estimate) for one in holdouts)

        trials = ((rank, error(rank)) for rank in ladder(1, max(1, most)))
        return replace(self, rank=best_so_far(trials, holdouts[0], trial)[0])

    def steps(self, problem: Problem, run: Run) -> Iterator[Iterate]:
        solver = NonnegativeCP((checks.integer("rank", self.rank),), nonnegative=tuple(range(problem.order)))
        return solver.rounds(problem, solver.drawn(problem.shape, problem.dtype.type(problem.mean), problem.rng()))
