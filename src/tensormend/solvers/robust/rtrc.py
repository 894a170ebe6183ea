"""RTRC: Huang, Liu and Zhu's robust tensor ring completion, 2019, model (5)."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

from ...algebra.thresholding import WarmStart, shrink_mode
from ...algebra.types import Array, Shape
from ...core import checks
from ...core.problem import Problem
from ...core.run import Run
from ..nuclear.consensus import summing_to_one
from .pursuit import Pursuit, Shrink

_SMALLEST_PICTURE = 32


@dataclass(frozen=True)
class RTRC(Pursuit):
    """A part whose balanced cyclic unfoldings are of low rank, like a tensor ring's, plus sparse errors, with gaps.

    Parameters
    ----------
    unfoldings : int or sequence of int, optional
        Which of the ⌈d/2⌉ unfoldings to use, for data of order d: number k has the ⌈d/2⌉ axes from k on as its rows.
        By default all. The paper's theorem needs only one.
    weights : sequence of float, optional
        The paper's w, one for each unfolding in use; they are scaled to sum to 1. By default they are equal.
    sparsity : float, optional
        The paper's λ: the weight of ‖S‖₁ against the weighted nuclear norms. By default 1.85 − 0.85·Σw² times the
        weighted mean of 1/√(p·max(rows, columns)) over the unfoldings, p being the observed share.

    Notes
    -----
    For one unfolding the default λ is the theorem's. The authors' sum over the unfoldings is N times the mean, and
    leaves the errors of a tensorized photo in place. L and S are updated together, which is exact, so that (12), (13)
    and (15) become one step with no multiplier W. The first μ follows the range of the data, and the steps are
    over-relaxed. Pictures and video are tensorized unless ``tensorize=False``.
    """

    unfoldings: tuple[int, ...] | int | None = None
    weights: tuple[float, ...] | float | None = None

    name = "rtrc"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(weights=checks.weights("weights", self.weights))
        if self.unfoldings is not None:
            listed = self.unfoldings if checks.is_sequence(self.unfoldings) else [self.unfoldings]
            shifts = [checks.integer("each of unfoldings", shift, 0) for shift in listed]  # type: ignore[union-attr]
            if not shifts:
                raise ValueError("unfoldings must list at least one unfolding, such as (0,)")
            self._set(unfoldings=tuple(dict.fromkeys(shifts)))

    def check(self, problem: Problem) -> None:
        super().check(problem)
        count = math.ceil(problem.order / 2)
        if max(self._shifts(problem)) >= count:
            raise ValueError(
                f"data of order {problem.order} has the unfoldings 0 to {count - 1}, not {max(self._shifts(problem))}"
            )
        self._weights(problem)

    def tensorizes(self, problem: Problem) -> bool:
        return problem.order <= 4 and sum(problem.shape[axis] >= _SMALLEST_PICTURE for axis in problem.ordered) >= 2

    def resolve(self, problem: Problem, run: Run) -> Self:
        return replace(super().resolve(problem, run), unfoldings=self._shifts(problem), weights=self._weights(problem))

    def full_sparsity(self, problem: Problem) -> float:
        terms = self._terms(problem)
        mean = sum(weight * max(rows, before * after) ** -0.5 for weight, (before, rows, after) in terms)
        return (1.85 - 0.85 * sum(weight**2 for weight, _ in terms)) * mean

    def norms(self, problem: Problem, tol: float) -> list[Shrink]:
        def shrink(weight: float, view: Shape, warm: WarmStart, x: Array, step: float) -> tuple[Array, float]:
            copy, nuclear = shrink_mode(x.reshape(view), 1, weight * step, warm=warm)  # (7) and (11)
            return copy, weight * nuclear

        return [partial(shrink, *term, WarmStart(tol)) for term in self._terms(problem)]

    def _terms(self, problem: Problem) -> list[tuple[float, Shape]]:
        """Each unfolding that has a weight: that weight, and the shape that shows the unfolding."""
        pairs = zip(self._weights(problem), self._shifts(problem), strict=True)
        return [(weight, _around_rows(problem.shape, shift)) for weight, shift in pairs if weight]

    def _weights(self, problem: Problem) -> tuple[float, ...]:
        count = len(self._shifts(problem))
        if isinstance(self.weights, tuple) and len(self.weights) != count:
            raise ValueError(
                f"weights has {len(self.weights)} entries, and needs one for each of the {count} unfoldings in use "
                f"on data of shape {problem.shape}"
            )
        return summing_to_one(checks.per_axis("weights", 1.0 if self.weights is None else self.weights, count))

    def _shifts(self, problem: Problem) -> tuple[int, ...]:
        return self.unfoldings if isinstance(self.unfoldings, tuple) else tuple(range(math.ceil(problem.order / 2)))


def _around_rows(shape: Shape, shift: int) -> Shape:
    """A shape of order 3 whose middle axis is the rows of a cyclic unfolding, so that nothing need be permuted."""
    end = shift + math.ceil(len(shape) / 2)
    return math.prod(shape[:shift]), math.prod(shape[shift:end]), math.prod(shape[end:])
