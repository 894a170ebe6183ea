"""LMaFit: Wen, Yin and Zhang, "Solving a low-rank factorization model for matrix completion by a nonlinear successive
over-relaxation algorithm", 2012."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...algebra.fused import relative
from ...algebra.linear import orthonormal
from ...algebra.modes import fold, leading_vectors, matmul, squared_norm, unfold
from ...algebra.types import Array, Shape
from ...core import checks
from ...core.method import Fit, Iterate
from ...core.problem import Problem
from ...core.run import Run
from ...validation.growth import best_so_far
from ...validation.holdout import hold_out
from ..ranked import RankedMethod

_SLOW = 0.7  # the paper's γ₁: a step that leaves more of the residual than this raises ω
_STALLED = 0.02  # a step that cuts the residual by less than this share calls for more columns
_COMPARABLE = 0.5  # directions down to this share of the strongest join the model together


class _Product:
    """M ≈ XY with an orthonormal X, and the residual S = P_Ω(M − XY), so that the paper's Z is XY + S."""

    def __init__(self, problem: Problem, axis: int) -> None:
        self.values, self.observed = (np.ascontiguousarray(unfold(x, axis)) for x in (problem.values, problem.observed))
        self.size, self.share = squared_norm(self.values), problem.count / self.values.size
        start = np.where(self.observed, self.values, problem.dtype.type(problem.mean))
        self.x = leading_vectors(start, 0, 1)
        self.y, self.residual, self._trial = self.x.T @ start, start, np.empty_like(start)
        self.misfit, self.omega, self._increment = self._measure(self.x, self.y, self.residual), 1.0, 1.0

    @property
    def rank(self) -> int:
        return len(self.y)

    def _measure(self, x: Array, y: Array, residual: Array) -> float:
        np.subtract(self.values, matmul(x, y, residual), out=residual)
        residual *= self.observed
        return squared_norm(residual)

    def grow(self, most: int) -> None:
        """Add up to `most` of the residual's leading directions."""
        vectors = leading_vectors(self.residual, 0, most)
        strengths = np.linalg.norm(vectors.T @ self.residual, axis=1)
        x = orthonormal(np.hstack([self.x, vectors[:, strengths >= _COMPARABLE * strengths.max()]]))
        self.x, self.y = x, x.T @ self.x @ self.y + x.T @ self.residual
        self.misfit, self.omega, self._increment = self._measure(self.x, self.y, self.residual), 1.0, 1.0

    def step(self) -> float:
        """X = orth(Z_ω Yᵀ) and Y = XᵀZ_ω, where Z_ω = XY + ωS. Returns the share by which the residual fell."""
        pull = matmul(self.residual, self.y.T)
        while True:
            x = orthonormal(self.x @ (self.y @ self.y.T) + self.omega * pull)
            y = x.T @ self.x @ self.y + self.omega * matmul(x.T, self.residual)
            misfit = self._measure(x, y, self._trial)
            if misfit < self.misfit or self.omega == 1:
                break
            self.omega, self._increment = 1.0, max(0.1 * (self.omega - 1), 0.1 * self._increment)
        left = relative(misfit, self.misfit)
        self.x, self.y, self.misfit, self.residual, self._trial = x, y, misfit, self._trial, self.residual
        if left >= _SLOW:
            self._increment = max(self._increment, (self.omega - 1) / 4)
            self.omega = min(self.omega + self._increment, 2 / self.share)
        return abs(1 - left)

    def settle(self, run: Run) -> None:
        fall = math.inf
        for _ in range(200):
            last, fall = fall, self.step()
            if max(last, fall) < _STALLED / 10 or self.misfit < 1e-10 * self.size or run.out_of_time:
                break


@dataclass(frozen=True)
class LMaFit(RankedMethod):
    """One unfolding as a product of two thin matrices, by alternating steps with over-relaxation.

    Parameters
    ----------
    rank : int, optional
        By default it is chosen on held-out entries. It is cut to less than the shorter side of the unfolding.
    axis : int, optional
        The axis that gives the unfolding's rows. By default the longest, which makes it the most nearly square.

    Notes
    -----
    The factors grow to their rank whenever progress stalls, as in the paper's rank-increasing strategy. The paper
    grows them up to a limit that the user sets; held-out entries set it here.
    """

    axis: int | None = None

    name = "lmafit"
    default_max_iter = 1000
    default_tol = 1e-4

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(axis=None if self.axis is None else checks.integer("axis", self.axis, 0))

    def working_size(self, shape: Shape, rank: int) -> int:
        return 0  # the rank is cut to the data, so the factors are never the larger

    def _axis(self, problem: Problem) -> int:
        return int(np.argmax(problem.shape)) if self.axis is None else checks.axes("axis", self.axis, problem.order)[0]

    def resolve(self, problem: Problem, run: Run) -> Self:
        axis = self._axis(problem)
        most = max(1, min(problem.shape[axis], problem.values.size // problem.shape[axis]) - 1)
        return replace(self, axis=axis, rank=min(self.rank or _chosen_rank(problem, axis, most, run), most))

    def steps(self, problem: Problem, run: Run) -> Iterator[Iterate]:
        rank, axis = checks.integer("rank", self.rank), self._axis(problem)
        product, last_fall = _Product(problem, axis), math.inf
        while True:
            fall = product.step()
            residual = relative(product.misfit, product.size)
            # One step may stand still where ω has just been reset, so two must agree.
            change, last_fall = min(residual, max(fall, last_fall)), fall
            if product.rank < rank:
                change = residual
                if fall < _STALLED:
                    product.grow(rank - product.rank)
            yield Iterate(change, product.misfit / 2, lambda: Fit(fold(product.x @ product.y, axis, problem.shape)))


def _chosen_rank(problem: Problem, axis: int, most: int, run: Run) -> int:
    if most == 1 or not (holdouts := hold_out(problem)):
        return 1
    holdout, trial = holdouts[0], run.inner("choosing the rank", share=0.6)
    product = _Product(holdout.train, axis)

    def trials() -> Iterator[tuple[int, float]]:
        while True:
            product.settle(trial)
            trial.progress.update(f"{trial.purpose}: lmafit, rank {product.rank}")
            yield product.rank, holdout.rmse(fold(product.x @ product.y, axis, problem.shape))
            if product.rank == most:
                return
            product.grow(min(1 + product.rank // 16, most - product.rank))

    return best_so_far(trials(), holdout, trial, patience=4, margin=0.99)[0]
