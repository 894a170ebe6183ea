"""The error as a product of powers of a few signs of difficulty. Unlike a network, it extrapolates to deeper holes."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..algebra.types import Array

# Before any evidence, the powers of: the depth in the hole, the roughness near by and farther off, the spread of the
# other guesses, the experts' disagreement, and the depth again, past the rim of a hole in one of many maps.
_PRIOR = np.array([0.5, 0.2, 0.5, 0.2, 0.0, -0.5])
_PRIOR_PRECISION = 25.0
_LEAST = np.array([0, -0.5, -0.5, -0.5, -0.5, -1])
_BEYOND = 2  # times the greatest depth that was tested
_WORTH_OF_A_HOLE = 5  # in independent entries


@dataclass(frozen=True, eq=False)
class ErrorLaw:
    slopes: Array
    intercept: float
    deepest: float  # past this log depth, the error is taken to level off

    def __call__(self, signs: Array) -> Array:
        """The log of the absolute error to expect, from the logs of the signs."""
        growth = self.slopes[0] + self.slopes[-1] * (signs[:, -1] > 0.01)
        return signs @ self.slopes - growth * np.maximum(signs[:, 0] - self.deepest, 0) + np.float32(self.intercept)

    @classmethod
    def fitted(cls, signs: Array, sizes: Array, holes: int) -> Self:
        """Fisher scoring for the Laplace likelihood of absolute errors `sizes`, which come from so many `holes`."""
        centre = signs.mean(0, dtype=np.float64)
        centred, sizes, slopes = signs - centre, sizes + 1e-6 * sizes.mean() + 1e-20, _PRIOR.copy()
        precision = _PRIOR_PRECISION * max(1, len(sizes) / (_WORTH_OF_A_HOLE * holes))
        information = centred.T @ centred + precision * np.eye(len(slopes))
        for _ in range(8):
            ratios = sizes * np.exp(-centred @ slopes)
            ratios = np.minimum(ratios / np.minimum(ratios, np.quantile(ratios, 0.995)).mean(), 10)
            slopes += 0.7 * np.linalg.solve(information, centred.T @ (ratios - 1) - precision * (slopes - _PRIOR))
            slopes = slopes.clip(_LEAST, 2)
            slopes[-1] = max(slopes[-1], -slopes[0])
        ratios = sizes * np.exp(-centred @ slopes)
        level = np.log(np.minimum(ratios, np.quantile(ratios, 0.995)).mean())
        return cls(
            slopes.astype(np.float32), float(level - centre @ slopes), float(signs[:, 0].max() + np.log(_BEYOND))
        )
