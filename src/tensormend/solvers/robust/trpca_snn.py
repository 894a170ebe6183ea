"""TRPCA-SNN: robust tensor PCA with the sum of nuclear norms, model (1) of Huang, Liu and Zhu, 2019."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Self

from ...algebra.thresholding import shrink_mode
from ...algebra.types import Array
from ...core import checks
from ...core.problem import Problem
from ...core.run import Run
from ..nuclear.consensus import mode_weights, weighted_axes
from .pursuit import Pursuit, Shrink


@dataclass(frozen=True)
class TRPCASNN(Pursuit):
    """A part whose unfoldings along single axes are of low rank, plus sparse errors. Gaps are allowed.

    Parameters
    ----------
    weights : sequence of float, optional
        One for each axis; they are scaled to sum to 1. By default they are equal, but an axis of up to four entries,
        such as colour, gets none.
    sparsity : float, optional
        λ, the weight of ‖S‖₁. By default the weighted mean of 1/√(p·max(rows, columns)) over the unfoldings, p being
        the observed share.
    """

    weights: tuple[float, ...] | float | None = None

    name = "trpca-snn"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(weights=checks.weights("weights", self.weights))

    def resolve(self, problem: Problem, run: Run) -> Self:
        return replace(super().resolve(problem, run), weights=mode_weights(self.weights, problem.shape))

    def full_sparsity(self, problem: Problem) -> float:
        weighted = zip(mode_weights(self.weights, problem.shape), problem.shape, strict=True)
        return sum(weight * max(rows, problem.values.size // rows) ** -0.5 for weight, rows in weighted)

    def norms(self, problem: Problem, tol: float) -> list[Shrink]:
        weights = mode_weights(self.weights, problem.shape)

        def shrink(axis: int, x: Array, step: float) -> tuple[Array, float]:
            copy, nuclear = shrink_mode(x, axis, weights[axis] * step)
            return copy, weights[axis] * nuclear

        return [partial(shrink, axis) for axis in weighted_axes(weights, problem.shape)]
