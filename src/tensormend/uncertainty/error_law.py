"""A log-linear model of the size of the error. Unlike a network, it extrapolates to deeper holes."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..algebra.types import Array

# One slope for each column of `Features.difficulty`: the depth in the hole, the roughness near by and farther off,
# the spread of the other guesses, the learners' disagreement, and the depth past the rim in one of many maps.
_PRIOR_SLOPES = np.array([0.5, 0.2, 0.5, 0.2, 0.0, -0.5])
_LEAST_SLOPES = np.array([0, -0.5, -0.5, -0.5, -0.5, -1])
_PRIOR_PRECISION = 25.0
_ENTRIES_PER_HOLE = 5  # the errors within one hole are worth so many independent ones


@dataclass(frozen=True, eq=False)
class ErrorLaw:
    """log E|error| = intercept + slopes · d, where d holds the logs of some measures of a gap's difficulty."""

    slopes: Array
    intercept: float
    deepest: float  # past this log depth, twice the greatest that was tested, the error is taken to level off

    def __call__(self, difficulty: Array) -> Array:
        """The log of the absolute error to expect in each gap."""
        log_depth = difficulty[:, 0]
        is_past_rim = difficulty[:, -1] > 0.01
        slope_of_depth = self.slopes[0] + self.slopes[-1] * is_past_rim
        levelling = slope_of_depth * np.maximum(log_depth - self.deepest, 0)
        return difficulty @ self.slopes - levelling + np.float32(self.intercept)

    @classmethod
    def fitted(cls, difficulty: Array, sizes: Array, n_holes: int) -> Self:
        """The posterior mode under a Laplace likelihood of the absolute errors `sizes`, by damped Fisher scoring.

        With r = size / its expectation, the score is Dᵀ(r − 1) and the information DᵀD, each plus the prior's part.
        """
        centre = difficulty.mean(0, dtype=np.float64)
        design = difficulty - centre
        sizes = sizes + 1e-6 * sizes.mean() + 1e-20
        # Entries that share a hole are not independent, which is the same as a stronger prior.
        precision = _PRIOR_PRECISION * max(1, len(sizes) / (_ENTRIES_PER_HOLE * n_holes))
        information = design.T @ design + precision * np.eye(len(_PRIOR_SLOPES))

        slopes = _PRIOR_SLOPES.copy()
        for _ in range(8):
            ratios = sizes * np.exp(-design @ slopes)
            ratios = np.minimum(ratios / _winsorised_mean(ratios), 10)
            score = design.T @ (ratios - 1) - precision * (slopes - _PRIOR_SLOPES)
            slopes += 0.7 * np.linalg.solve(information, score)
            slopes = slopes.clip(_LEAST_SLOPES, 2)
            slopes[-1] = max(slopes[-1], -slopes[0])  # the error may level off with depth, but not fall

        level = np.log(_winsorised_mean(sizes * np.exp(-design @ slopes)))
        deepest = difficulty[:, 0].max() + np.log(2)
        return cls(slopes.astype(np.float32), float(level - centre @ slopes), float(deepest))


def _winsorised_mean(x: Array) -> float:
    return np.minimum(x, np.quantile(x, 0.995)).mean()
