"""What the true values may be: each gap's own distribution, and a Gaussian copula that ties them together."""

from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import Any, Protocol, Self

import numpy as np

from ..algebra.modes import other_axes
from ..algebra.types import Array, Axes
from ..core.state import Posterior
from .tails import SCORES, Tails


class Copula(Protocol):
    def scores(self, rng: np.random.Generator) -> Array:
        """A draw in which each gap is about standard normal."""


@dataclass(frozen=True, eq=False)
class _AfterFirstRow:
    inner: Copula

    def scores(self, rng: np.random.Generator) -> Array:
        scores = self.inner.scores(rng)
        return np.concatenate([0 * scores[:1], scores])


@dataclass(frozen=True, eq=False)
class Calibrated:
    """value = estimate + error · q · exp(skew · sign q), where q is a quantile of the held-out ratios of its class."""

    estimate: Array
    error: Array  # the mean size to expect
    skew: Array
    classes: Array  # of the gaps
    tails: Tails
    limits: tuple[Array, Array]
    sampler: Copula | None  # None takes the errors to be independent

    def with_first_row(self) -> Self:
        """With a row of zeros before the others."""
        arrays = {
            name: np.broadcast_to(getattr(self, name), self.error.shape)
            for name in ("estimate", "error", "skew", "classes")
        }
        padded: dict[str, Any] = {name: np.concatenate([0 * x[:1], x]) for name, x in arrays.items()}
        low, high = (np.concatenate([end[:1], end]) if len(end) > 1 else end for end in self.limits)
        return replace(self, **padded, limits=(low, high), sampler=self.sampler and _AfterFirstRow(self.sampler))

    def std(self) -> Array:
        return (self.error * self.tails.bars.astype(np.float32)[self.classes]).astype(self.estimate.dtype)

    def rmse(self, where: Array, variables: Axes) -> Array:
        """The root mean square error to expect over the entries `where`, for each series."""
        others = other_axes(where.ndim, *variables)
        squares = np.square(self.error * self.tails.rms.astype(np.float32)[self.classes], dtype=np.float64)
        counts = np.maximum(np.count_nonzero(where, others, keepdims=True), 1)
        return np.sqrt(squares.sum(others, keepdims=True, where=where) / counts)

    def quantile(self, level: float) -> Array:
        return self._at(np.float32(NormalDist().inv_cdf(level)))

    def draw(self, rng: np.random.Generator) -> Array:
        return self._at(self.sampler.scores(rng) if self.sampler else rng.standard_normal(self.error.shape, np.float32))

    def _at(self, scores: Array | np.float32) -> Array:
        """The value of each gap that has this normal score."""
        # Linear interpolation in the table of each gap's class.
        table = self.tails.quantiles.astype(np.float32)
        place = (scores - np.float32(SCORES[0])) / np.float32(SCORES[1] - SCORES[0])
        place = place.clip(0, len(SCORES) - 1.001)
        left = np.floor(place)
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
    floor: Array | float = -np.inf

    def std(self) -> Array:
        return np.where(self.where, self.spread, self.inner.std())

    def quantile(self, level: float) -> Array:
        return np.where(self.where, self._at(NormalDist().inv_cdf(level)), self.inner.quantile(level))

    def draw(self, rng: np.random.Generator) -> Array:
        return np.where(self.where, self._at(rng.standard_normal()), self.inner.draw(rng))

    def _at(self, score: float) -> Array:
        return np.maximum(self.estimate + self.spread * score, self.floor)
