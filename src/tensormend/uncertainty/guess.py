"""A first guess at some gaps, and the situations in which their errors are alike."""

from typing import NamedTuple, Self

import numpy as np

from ..algebra.modes import other_axes
from ..algebra.moments import moments
from ..algebra.types import Array, Axes
from ..core.problem import Problem
from ..structure.limits import limits
from ..structure.positions import pooled_over_stations, station_axis

# A fill's room is its distance from the nearer limit, in sizes of its error. These are the upper ends of some bands
# of room; beyond the last, a limit cuts off too little to matter.
ROOMS = np.array([0.05, 0.15, 0.35, 0.7, 1.4, 2.8, 5], np.float32)
# Each side has its own bands. Rain lies on its lower limit, where wind merely comes near, so the two do not share any.
LOWER, UPPER, RESTING = SIDES = range(3)
N_BANDS = len(SIDES) * len(ROOMS)
_OFTEN = 0.1  # the share of a series' readings on its lower limit, for it to rest there
LEVELS = np.array([-1, -0.5, 0, 0.5, 1, 2, 4])  # between the bands of a fill's level, in spreads from its series' mean


class Ranges(NamedTuple):
    """Of each series, or of the series of each gap."""

    low: Array  # the limits
    high: Array
    mean: Array
    spread: Array
    rests: Array  # whether it often lies on the lower limit

    @classmethod
    def of(cls, problem: Problem, variables: Axes) -> Self:
        others = other_axes(problem.order, *variables)
        counts, mean, spread = moments(problem.values, problem.observed, others)
        low, high = limits(problem)
        on_limit = np.count_nonzero((problem.values == low) & problem.observed, others, keepdims=True)
        ranges = cls(low, high, mean, spread, rests=on_limit > _OFTEN * counts)
        axis = station_axis(problem)
        if axis is None or axis not in variables or counts.all():
            return ranges
        # A station that never reported is like the others, and keeps to what they all keep to.
        known = counts > 0
        low = np.min(ranges.low, axis, keepdims=True, where=known, initial=np.inf)
        high = np.max(ranges.high, axis, keepdims=True, where=known, initial=-np.inf)
        rests = np.all(ranges.rests, axis, keepdims=True, where=known)
        usual = low, high, *(pooled_over_stations(x, known, problem, axis) for x in (mean, spread)), rests
        is_silent = ~known & known.any(axis, keepdims=True)
        return cls(*(np.where(is_silent, theirs, own) for own, theirs in zip(ranges, usual, strict=True)))

    def at(self, where: Array, shape: tuple[int, ...]) -> "Ranges":
        """Those of the entries with these flat indices."""
        return Ranges(*(picked(x, where, shape) for x in self))

    @property
    def is_two_valued(self) -> Array:
        """Whether all values lie on the limits: only then does the variance reach (mean − low)(high − mean)."""
        is_bounded = np.isfinite(self.low) & np.isfinite(self.high) & (self.low < self.high)
        low, high = (np.where(is_bounded, end, self.mean) for end in (self.low, self.high))
        return is_bounded & (self.spread**2 >= 0.999 * (self.mean - low) * (high - self.mean))


def picked(x: Array, where: Array, shape: tuple[int, ...]) -> Array:
    """The entries with these flat indices, of an array that broadcasts to `shape`."""
    if x.size == 1:
        return np.broadcast_to(x.reshape(()), where.shape)
    return x.take(where) if x.shape == shape else np.broadcast_to(x, shape).flat[where]


class Guess(NamedTuple):
    """Its arrays broadcast to each other."""

    fill: Array  # within the limits
    size: Array  # of the error to expect
    skew: Array  # the log of the factor by which that is larger above the fill, and smaller below
    classes: Array  # of the gaps
    series: Array
    ranges: Ranges

    def situations(self, n_classes: int) -> Array:
        """A gap's class; or near a limit, where errors take another shape, `n_classes` plus its band of room."""
        below = self.fill - self.ranges.low
        above = self.ranges.high - self.fill
        band = np.searchsorted(ROOMS, np.minimum(below, above) / self.size)
        side = np.where(above < below, UPPER, np.where(self.ranges.rests, RESTING, LOWER))
        return np.where(band < len(ROOMS), n_classes + band + len(ROOMS) * side, self.classes)

    def levels(self) -> Array:
        """The band of each fill's level."""
        return np.searchsorted(LEVELS, (self.fill - self.ranges.mean) / (self.ranges.spread + 1e-30))
