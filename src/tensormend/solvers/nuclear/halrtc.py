"""HaLRTC: Liu, Musialski, Wonka and Ye, "Tensor completion for estimating missing values in visual data", 2013."""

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
class HaLRTC(Method):
    """The fill with the least weighted sum of the nuclear norms of its unfoldings, by ADMM.

    Parameters
    ----------
    weights : sequence of float, optional
        One for each axis. By default they are equal, but an axis of up to four entries, such as colour, gets none.

    Notes
    -----
    The first penalty follows the spread of the data, and the steps are over-relaxed. Neither moves the minimum.
    """

    weights: tuple[float, ...] | float | None = None

    name = "halrtc"
    default_tol = 1e-3

    def __post_init__(self) -> None:
        self._set(weights=checks.weights("weights", self.weights))

    def resolve(self, problem: Problem, run: Run) -> Self:
        return replace(self, weights=mode_weights(self.weights, problem.shape))

    def steps(self, problem: Problem, run: Run) -> Iterator[Iterate]:
        weights = mode_weights(self.weights, problem.shape)
        x = problem.mean_filled()
        first = 3 * max(weights) / (norm(x - problem.mean) or 1)
        return consensus_steps(problem, x, weights, first, growth=1.3, largest_penalty=30 * first, relaxation=1.7)
