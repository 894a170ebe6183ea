"""NCPC: Xu and Yin, "A block coordinate descent method for regularized multiconvex optimization with applications to
nonnegative tensor factorization and completion", 2013."""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...algebra.factors.cp import cp_to_array, mttkrp
from ...algebra.factors.nonnegative import NonnegativeBlock, curvature
from ...algebra.fused import refill, relative
from ...algebra.modes import squared_norm
from ...algebra.types import Shape
from ...core import checks
from ...core.method import Fit, Iterate
from ...core.problem import Problem
from ...core.run import Run
from ...models.cp import normalized_cp
from ...validation.search import choose_size, ladder
from ..ranked import RankedMethod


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
        sizes = ladder(1, max(1, most))
        return replace(
            self, rank=choose_size(lambda size: replace(self, rank=size), sizes, problem, run, max_iter=200, tol=1e-3)
        )

    def steps(self, problem: Problem, run: Run) -> Iterator[Iterate]:
        rank, rng, size = checks.integer("rank", self.rank), problem.rng(), squared_norm(problem.values)
        gain = 2 * (problem.mean / rank) ** (1 / problem.order)
        factors = [gain * rng.random((length, rank), problem.dtype) for length in problem.shape]
        x, full = problem.mean_filled(), np.empty_like(problem.values)
        before, residuals, streak = factors, deque([math.inf], 4), 0

        def fit() -> Fit:
            return Fit(x, normalized_cp(factors))

        while True:
            momentum = streak / (streak + 3)
            before, factors = (
                factors,
                [np.maximum(new + momentum * (new - old), 0) for new, old in zip(factors, before, strict=True)],
            )
            if len(residuals) > 1:
                refill(x, cp_to_array(factors, full), problem.observed)
            grams = [factor.T @ factor for factor in factors]
            for n in range(problem.order):
                gram, block = np.prod(grams[:n] + grams[n + 1 :], 0), NonnegativeBlock(factors[n])
                block.step(gram.__rmatmul__, mttkrp(x, factors, n), curvature(gram, by_column=True), 0, repeats=5)
                factors[n], grams[n] = block.value, block.value.T @ block.value
            misfit = refill(x, cp_to_array(factors, full), problem.observed).misfit
            residuals.append(relative(misfit, size))
            streak = streak + 1 if residuals[-1] < residuals[-2] else 0
            change = min(residuals[-1], (max(residuals) - min(residuals)) / (3 * residuals[-1] or 1))
            yield Iterate(change, misfit / 2, fit)
