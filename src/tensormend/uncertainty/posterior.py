"""What the true values may be: each gap's own distribution, and a Gaussian copula that ties them together."""

from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from statistics import NormalDist
from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from ..algebra.modes import other_axes
from ..algebra.types import Array, Axes
from ..core.state import Posterior
from ..runtime.threads import split
from .guess import ROOMS, Ranges, picked
from .tails import SCORES, Tails

_REACH = 1.2 * ROOMS[-1]  # sizes of the error: a limit that is farther from the mean hardly changes it
_MOST_STRETCH = 20
_CHUNK = 2048  # gaps at a time, with all their quantiles in the cache


class Copula(Protocol):
    def scores(self, rng: np.random.Generator) -> Array:
        """A draw in which each gap is about standard normal."""


@dataclass(frozen=True, eq=False)
class _AfterFirstRow:
    inner: Copula

    def scores(self, rng: np.random.Generator) -> Array:
        scores = self.inner.scores(rng)
        return np.concatenate([0 * scores[:1], scores])


class _Placed(NamedTuple):
    """The gaps, each with the distribution clip(centre + scale · ratio)."""

    where: Array  # flat indices
    centre: Array
    scale: Array
    stretch: Array  # exp(skew), for the ratios above 0; those below are divided by it
    situations: Array
    low: Array
    high: Array

    def values(self, ratios: Array) -> Array:
        """The last axis of the `ratios` runs over the gaps."""
        factors = np.where(ratios > 0, self.scale * self.stretch, self.scale / self.stretch)
        return (self.centre + factors * ratios).clip(self.low, self.high)

    def part(self, index: Array | slice) -> "_Placed":
        return _Placed(*(x[index] for x in self))


@dataclass(frozen=True, eq=False)
class Calibrated:
    """One distribution for each gap, whose mean is `estimate`. Quantiles and draws are both read from it.

        value = clip(centre + scale · q · exp(skew · sign q))

    Here q is a quantile of the held-out ratios of the gap's situation. The centre and the scale start at `estimate`
    and `error`, and are then moved until the mean is right.
    """

    estimate: Array
    error: Array  # the mean size to expect, and 0 where there is no gap
    skew: Array
    situations: Array
    tails: Tails
    ranges: Ranges
    sampler: Copula | None  # None takes the errors to be independent
    unseen: Array = field(default_factory=lambda: np.zeros(()))  # the share of the variance that no test could show

    def widened(self, change: Array) -> Self:
        """With a further error that repeats in every cycle, of so many spreads."""
        if not change.any():
            return self
        further = np.where(self.error > 0, change * self.ranges.spread / self.tails.bars[self.situations], 0)
        error = np.hypot(self.error, further).astype(np.float32)
        return replace(self, error=error, unseen=np.square(further / (error + 1e-30), dtype=np.float32))

    def _by_entry(self) -> dict[str, Array]:
        names = "estimate", "error", "skew", "situations", "unseen"
        return {name: np.broadcast_to(getattr(self, name), self.error.shape) for name in names}

    def last_row(self) -> Self:
        """With no copula."""
        rows: dict[str, Any] = {name: x[-1:] for name, x in self._by_entry().items()}
        return replace(self, **rows, sampler=None)

    @classmethod
    def stacked(cls, rows: list[Self]) -> Self:
        parts = [row._by_entry() for row in rows]
        joined: dict[str, Any] = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        return replace(rows[-1], **joined)

    def with_first_row(self) -> Self:
        """With a row of zeros before the others."""
        padded: dict[str, Any] = {name: np.concatenate([0 * x[:1], x]) for name, x in self._by_entry().items()}
        ranges = Ranges(*(np.concatenate([x[:1], x]) if len(x) > 1 else x for x in self.ranges))
        return replace(self, **padded, ranges=ranges, sampler=self.sampler and _AfterFirstRow(self.sampler))

    def std(self) -> Array:
        return (self.error * self.tails.bars.astype(np.float32)[self.situations]).astype(self.estimate.dtype)

    def rmse(self, where: Array, variables: Axes) -> Array:
        """The root mean square error to expect over the entries `where`, for each series."""
        others = other_axes(where.ndim, *variables)
        squares = np.square(self.error * self.tails.rms.astype(np.float32)[self.situations], dtype=np.float64)
        counts = np.maximum(np.count_nonzero(where, others, keepdims=True), 1)
        return np.sqrt(squares.sum(others, keepdims=True, where=where) / counts)

    def quantile(self, level: float) -> Array:
        return self._at(np.full(len(self._placed.where), NormalDist().inv_cdf(level), np.float32))

    def draw(self, rng: np.random.Generator) -> Array:
        where = self._placed.where
        own = self.sampler.scores(rng).take(where) if self.sampler else rng.standard_normal(len(where), np.float32)
        shared = np.maximum(self._picked(self.unseen, where), self.tails.shared, dtype=np.float32)
        return self._at(np.sqrt(1 - shared.clip(0, 1)) * own + np.sqrt(shared) * rng.standard_normal())

    def _picked(self, x: Array, where: Array) -> Array:
        return picked(x, where, self.error.shape)

    def _at(self, scores: Array) -> Array:
        """The value of each gap that has this normal score."""
        gaps = self._placed
        # Linear interpolation in the table of each gap's situation.
        table = self.tails.quantiles.astype(np.float32)
        place = (scores - np.float32(SCORES[0])) / np.float32(SCORES[1] - SCORES[0])
        place = place.clip(0, len(SCORES) - 1.001)
        left = np.floor(place)
        index = left.astype(np.int32) + gaps.situations * np.int32(len(SCORES))
        ratios = table.take(index)
        ratios += (table.take(index + 1) - ratios) * (place - left)
        values = gaps.values(ratios)

        if self.ranges.is_two_valued.any():  # the mean then says it all
            from scipy.special import ndtr

            own = np.flatnonzero(self._picked(self.ranges.is_two_valued, gaps.where))
            low, high = gaps.low[own], gaps.high[own]
            chance_of_low = (high - self.estimate.take(gaps.where[own])) / (high - low)
            values[own] = np.where(ndtr(scores[own]) < chance_of_low, low, high)
        x = self.estimate.copy()
        x.put(gaps.where, values)
        return x

    @cached_property
    def _placed(self) -> _Placed:
        """Far from the limits each distribution is shifted to its mean; and near one, stretched about that."""
        where = np.flatnonzero(self.error)
        mean, error, situations = (self._picked(x, where) for x in (self.estimate, self.error, self.situations))
        stretch = np.exp(self._picked(self.skew, where), dtype=np.float32)
        low, high = (self._picked(end, where) for end in self.ranges[:2])

        table, weights = self.tails.quantiles, _weights()
        above, below = ((part @ weights)[situations] for part in (table.clip(0), table.clip(None, 0)))
        is_near = np.minimum(mean - low, high - mean) < _REACH * error
        centre = mean - ~is_near * error * (above * stretch + below / stretch)
        gaps = _Placed(where, centre.astype(mean.dtype), error.astype(np.float32), stretch, situations, low, high)

        near = np.flatnonzero(is_near)
        for part in split(len(near), len(near) // _CHUNK + 1):
            own = near[part]
            gaps.centre[own], gaps.scale[own] = _stretched(gaps.part(own), mean[own], self.tails)
        return gaps


@cache
def _weights() -> Array:
    """Of the quantiles at `SCORES`, in the mean of their distribution."""
    density = np.exp(-(SCORES**2) / 2)
    return (density / density.sum()).astype(np.float32)


def _stretched(gaps: _Placed, mean: Array, tails: Tails) -> tuple[Array, Array]:
    """The centres and scales that give these means. A stretch about the nearer limit keeps what lies on it there.

    One step is exact, unless the other limit cuts in. Few holes cannot show that a gap is certain to lie on a limit,
    so they bound how far its distribution may shrink.
    """
    pivot = np.where(mean - gaps.low <= gaps.high - mean, gaps.low, gaps.high)
    ratios = tails.quantiles.astype(np.float32)[gaps.situations].T
    least = 1 / (1 + tails.holes[gaps.situations]) ** 2
    factor = np.ones(len(mean))
    placed = gaps
    for _ in range(3 if np.isfinite(gaps.high - gaps.low).any() else 1):
        reached = np.abs(_weights() @ (placed.values(ratios) - pivot))
        factor = (factor * np.abs(mean - pivot) / (reached + 1e-30)).clip(least, _MOST_STRETCH)
        centre = (pivot + factor * (gaps.centre - pivot)).astype(gaps.centre.dtype)
        placed = gaps._replace(centre=centre, scale=(factor * gaps.scale).astype(np.float32))
    return placed.centre, placed.scale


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
