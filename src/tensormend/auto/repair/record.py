"""The readings of some series, as their detectors see them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...algebra.types import Array, Shape
from .reference import closest_peers

_NEARBY = 49  # steps that show how lively a series is at some time
_WORTH = 0.3  # of the interquartile range
_HUGE = 30  # times the median step: however many of those there are nearby, they do not count as usual


@dataclass(frozen=True, eq=False)
class Record:
    """A detector reads `x`, and writes its corrections there. What it takes out is NaN for the next one."""

    x: Array  # series × steps, in the user's units, with NaN in the gaps
    sensitivity: float = 1.0
    names: Sequence[str] = ()  # of the series
    step: float | None = None  # in seconds
    listing: Shape = ()  # the shape in which the series are listed, such as sensors × days

    @cached_property
    def peers(self) -> list[Array]:
        return closest_peers(self.x)

    def readings(self, fewest: int) -> Iterator[tuple[int, Array, Array]]:
        """For each series that has so many: its number, the steps that have a reading, and those readings."""
        for number, series in enumerate(self.x):
            steps = np.flatnonzero(~np.isnan(series))
            if len(steps) >= fewest:
                yield number, steps, series[steps].astype(np.float64)


def usual_steps(sizes: Array) -> Array:
    """For each of the `sizes` of a series' steps, the upper quartile of those nearby. Some must be positive."""
    from scipy.ndimage import percentile_filter

    median = np.median(sizes[sizes > 0])
    ordinary = np.flatnonzero(sizes < _HUGE * median)
    nearby = percentile_filter(sizes[ordinary], 75, min(_NEARBY, len(ordinary)), mode="reflect")
    return np.maximum(np.interp(np.arange(len(sizes)), ordinary, nearby), 0.7 * median)


def is_lively(readings: Array) -> bool:
    """Whether a series changes often enough to have a usual step. Rain, a setpoint and a switch do not."""
    return bool(np.count_nonzero(np.diff(readings)) >= len(readings) / 10)


def matters(readings: Array) -> float:
    """The least error that is worth a change. A probe that is very steady has glitches that are sharp, but tiny."""
    return _WORTH * float(np.ptp(np.quantile(readings, (0.25, 0.75))))


def spans(marks: Array) -> Array:
    """The start and the stop of each run of true values, as rows."""
    return np.flatnonzero(np.diff(marks, prepend=False, append=False)).reshape(-1, 2)
