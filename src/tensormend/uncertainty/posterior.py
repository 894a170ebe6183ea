"""What the true values may be: each gap's own distribution, and a Gaussian copula that ties them together."""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from ..algebra.types import Array
from ..core.state import Posterior
from .sampler import Sampler
from .tails import SCORES, Tails


@dataclass(frozen=True, eq=False)
class Calibrated:
    estimate: Array
    error: Array  # the mean size to expect
    skew: Array
    classes: Array
    tails: Tails
    limits: tuple[Array, Array]
    sampler: Sampler | None  # None takes the errors to be independent

    def std(self) -> Array:
        return (self.error * self.tails.bars.astype(np.float32)[self.classes]).astype(self.estimate.dtype)

    def quantile(self, level: float) -> Array:
        return self._at(np.float32(NormalDist().inv_cdf(level)))

    def draw(self, rng: np.random.Generator) -> Array:
        return self._at(self.sampler.scores(rng) if self.sampler else rng.standard_normal(self.error.shape, np.float32))

    def _at(self, scores: Array | np.float32) -> Array:
        """The value of each gap that has this normal score."""
        place = ((scores - np.float32(SCORES[0])) / np.float32(SCORES[1] - SCORES[0])).clip(0, len(SCORES) - 1.001)
        table, left = self.tails.quantiles.astype(np.float32), np.floor(place)
        index = left.astype(np.int32) + self.classes * np.int32(len(SCORES))
        ratios = table.take(index)
        ratios += (table.take(index + 1) - ratios) * (place - left)
        ratios *= np.exp(self.skew * np.sign(ratios))
        return (self.estimate + self.error * ratios).astype(self.estimate.dtype).clip(*self.limits)


@dataclass(frozen=True, eq=False)
class PartlyNormal:
    """Some entries did not come from the method: they err together, by a `spread` about an `estimate` of their own."""

    inner: Posterior
    where: Array
    estimate: Array
    spread: Array

    def std(self) -> Array:
        return np.where(self.where, self.spread, self.inner.std())

    def quantile(self, level: float) -> Array:
        return np.where(
            self.where, self.estimate + self.spread * NormalDist().inv_cdf(level), self.inner.quantile(level)
        )

    def draw(self, rng: np.random.Generator) -> Array:
        return np.where(self.where, self.estimate + self.spread * rng.standard_normal(), self.inner.draw(rng))
