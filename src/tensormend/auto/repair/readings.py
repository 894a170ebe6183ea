"""The data as the search for outliers reads it: in standard units, with the channels of a pixel last."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ...algebra.modes import other_axes
from ...algebra.robust import (
    MAD_TO_DEVIATION,
    centre_and_spread,
    mean_of_known,
    median_of_known,
    quantum,
    thinned,
    usual_step,
)
from ...algebra.types import Array, Axes
from ...core.order import likeness, sample_fibres
from ...core.problem import Problem

_MOST_CHANNELS = 4
_FARTHEST = 1e5  # standard units: whatever lies beyond is as wrong, and would overflow when squared
_FINEST = 1e-3  # of the spread: no prediction is trusted to be closer than this


@dataclass(frozen=True, eq=False)
class Readings:
    """A site is one index along all axes but the last, which holds its channels and may have length 1."""

    values: Array  # float32, with NaN in the gaps
    ordered: Axes
    series_axes: Axes  # one series runs along these
    resolution: Array  # the least error that a prediction has, rounding included; broadcasts to the values
    channel_axis: int | None  # in the problem

    @classmethod
    def of(cls, x: Array, ordered: Axes) -> "Readings":
        """`x` has NaN in its gaps."""
        short = [axis for axis in other_axes(x.ndim, *ordered) if 1 < x.shape[axis] <= _MOST_CHANNELS]
        channel_axis = short[-1] if short and x.ndim > 1 else None
        known = ~np.isnan(x)
        spread, step = centre_and_spread(x, known)[1], quantum(x[known])
        x = x[..., None] if channel_axis is None else np.moveaxis(x, channel_axis, -1)
        ordered = tuple(axis - (channel_axis is not None and axis > channel_axis) for axis in ordered)
        series_axes = ordered or _within_variables(x)

        x = x - np.nan_to_num(median_of_known(x, series_axes))
        scale = _scales(np.abs(x), series_axes, spread)
        with np.errstate(over="ignore"):
            values = np.ascontiguousarray((x / scale).clip(-_FARTHEST, _FARTHEST), np.float32)
            rounding = step / 2 / scale
        resolution = rounding.clip(_FINEST, 1)
        if len(ordered) < 2:
            resolution = np.maximum(resolution, _onsets(values, series_axes))
        return cls(values, ordered, series_axes, resolution.astype(np.float32), channel_axis)

    def unskewed(self) -> "Readings":
        """Each series with a long upper tail, on the shifted logarithmic scale that makes it symmetric."""
        x, axes = self.values, self.series_axes

        def last_octile(side: Array) -> Array:
            quartile = median_of_known(np.where(side > 0, side, np.nan), axes)
            return median_of_known(np.where(side >= quartile, side, np.nan), axes)

        below, above = last_octile(-x), last_octile(x)
        skewed = above > below * (1.1 + 4 / np.sqrt(1 + np.isfinite(x).sum(axes, keepdims=True)))
        bend = np.where(skewed, 1 / below - 1 / above, np.float32(1))
        stretched = 1 + bend * x
        tamed = np.log(np.maximum(stretched, 0.2)) + np.minimum(5 * stretched - 1, 0)  # straight where log would fail
        return replace(self, values=np.where(skewed, tamed / bend, x))

    def restored(self, x: Array) -> Array:
        """An array that is laid out like the values, in the problem's shape."""
        return x[..., 0] if self.channel_axis is None else np.ascontiguousarray(np.moveaxis(x, -1, self.channel_axis))


def ordered_despite_outliers(problem: Problem) -> Axes:
    if all(axis.ordered is not None for axis in problem.axes):
        return problem.ordered
    # Among ranks, a wild value is no farther from its neighbours than any stranger is.
    levels = np.sort(thinned(problem.values[problem.observed], 2000))
    ranks = np.searchsorted(levels, problem.values).astype(np.float32)
    tests = {axis: likeness(ranks, problem.observed, axis) for axis in range(problem.order)}
    found = {
        axis: 1 - test.ratio for axis, test in tests.items() if test.ordered and not _lists_variables(problem, axis)
    }
    # Stations that are listed along their line are faintly ordered, but one that differs from the next is no stripe.
    return tuple(axis for axis, strength in found.items() if strength > 0.5 * max(found.values()))


def _lists_variables(problem: Problem, axis: int) -> bool:
    """Whether neighbouring slices differ so much in spread that they must be in different units."""
    if problem.count < 30 * problem.shape[axis]:
        return False
    rows = np.where(
        *sample_fibres(problem.values, problem.observed, axis, 100 * problem.shape[axis], problem.rng())[::-1], np.nan
    )
    spreads = median_of_known(np.abs(rows - median_of_known(rows, (0,))), (0,))[0]
    steps = np.abs(np.diff(np.log(spreads[spreads > 0])))
    return len(steps) > max(3, 0.8 * len(spreads) - 1) and steps.mean() > 0.6


def _onsets(values: Array, series_axes: Axes) -> Array:
    """A least error for data that is mostly flat, such as rainfall: there, a step of the usual size is no surprise."""
    axis = max(series_axes, key=lambda axis: values.shape[axis])
    steps = np.diff(values, axis=axis)
    pairs = np.maximum((~np.isnan(steps)).sum(series_axes, keepdims=True), 1)
    flat = (steps == 0).sum(series_axes, keepdims=True) / pairs
    # Where steps are very rare, they are the wrong values.
    return (
        0.7 * flat**2 * (15 * (1 - flat - 2 / pairs)).clip(0, 1) * np.nan_to_num(usual_step(values, axis, series_axes))
    )


def _within_variables(x: Array) -> Axes:
    """With no ordered axis: all axes but the one, if any, whose slices are most likely variables in their own units."""
    sites = range(x.ndim - 1)
    candidates = [axis for axis in sites if x.size >= 20 * x.shape[axis] * x.shape[-1]]

    def variety(axis: int) -> float:
        rest = other_axes(x.ndim, axis)
        centres = median_of_known(x, rest)
        spreads = median_of_known(np.abs(x - centres), rest)
        usable = spreads > 0
        if not usable.any():
            return 0.0
        return float(np.log(spreads[usable]).std() + np.log1p(centres[usable].std() / np.median(spreads[usable])) / 4)

    best = max(candidates, key=variety, default=None)
    return tuple(sites) if best is None or variety(best) < 0.3 else other_axes(len(sites), best)


def _scales(distances: Array, series_axes: Axes, fallback: float) -> Array:
    """A spread for each series. It is a product of one factor for each axis, which leaves every rank as it is."""
    spreads = MAD_TO_DEVIATION * median_of_known(distances, series_axes).astype(np.float64)
    spreads = np.where(spreads > 0, spreads, mean_of_known(distances, series_axes))
    logs = np.log(np.where(spreads > 0, spreads, np.nan))
    fitted = mean_of_known(logs, tuple(range(logs.ndim)), math.log(fallback))
    for axis in other_axes(logs.ndim, *series_axes):
        fitted = fitted + mean_of_known(logs - fitted, other_axes(logs.ndim, axis))
    return np.exp(fitted)
