"""LRTC-TNN: Chen, Yang and Sun, "A nonconvex low-rank tensor completion model for spatiotemporal traffic data
imputation", 2020."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

from ...algebra.modes import norm
from ...core import checks
from ...core.method import Iterate, Method
from ...core.problem import Problem
from ...core.run import Run
from .consensus import consensus_steps, mode_weights


@dataclass(frozen=True)
class TruncatedNN(Method):
    """HaLRTC that leaves the largest singular values of each unfolding unshrunk.

    Parameters
    ----------
    truncation : float, default 0.1
        The paper's θ: the share of each unfolding's singular values that is not shrunk, rounded up.
    weights : sequence of float, optional
        One for each axis. By default they are equal, but an axis of up to four entries, such as colour, gets none.

    Notes
    -----
    The first penalty follows the spread of the data, where the paper's suits one data set's units, and the
    steps are over-relaxed. The gaps start at the observed mean.
    """

    truncation: float = 0.1
    weights: tuple[float, ...] | float | None = None

    name = "truncated-nn"
    default_tol = 1e-3

    def __post_init__(self) -> None:
        self._set(
            truncation=checks.number("truncation", self.truncation, most=1),
            weights=checks.weights("weights", self.weights),
        )

    def resolve(self, problem: Problem, run: Run) -> Self:
        return replace(self, weights=mode_weights(self.weights, problem.shape))

    def steps(self, problem: Problem, run: Run) -> Iterator[Iterate]:
        weights = mode_weights(self.weights, problem.shape)
        counts = [min(size, problem.values.size // size) for size in problem.shape]
        unshrunk = [min(math.ceil(round(self.truncation * count, 9)), max(1, count - 1)) for count in counts]
        x = problem.mean_filled()
        first = 2 * max(weights) / (norm(x - problem.mean) or 1)
        return consensus_steps(problem, x, weights, first, 1.06, 1e6 * first, 1.3, unshrunk)
