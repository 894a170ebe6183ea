"""The data as the search for outliers reads it: in standard units, with the channels of a pixel last."""

import math
from dataclasses import dataclass

import numpy as np

from ...algebra.modes import other_axes
from ...algebra.robust import (
    MAD_TO_DEVIATION,
    centre_and_spread,
    mean_of_known,
    median_of_known,
    quantum,
)
from ...algebra.types import Array, Axes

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
    centre: Array
    scale: Array

    @classmethod
    def of(cls, x: Array, ordered: Axes, variables: Axes) -> "Readings":
        """`x` has NaN in its gaps."""
        short = [
            axis for axis in other_axes(x.ndim, *ordered) if 1 < x.shape[axis] <= _MOST_CHANNELS and len(ordered) > 1
        ]
        channel_axis = short[-1] if short and x.ndim > 1 else None
        known = ~np.isnan(x)
        spread, step = centre_and_spread(x, known)[1], quantum(x[known])
        x = x[..., None] if channel_axis is None else np.moveaxis(x, channel_axis, -1)
        ordered, variables = (
            tuple(axis - (channel_axis is not None and axis > channel_axis) for axis in axes if axis != channel_axis)
            for axes in (ordered, variables)
        )
        series_axes = ordered or other_axes(x.ndim - 1, *variables)

        centre = np.nan_to_num(median_of_known(x, series_axes))
        x = x - centre
        scale = _scales(np.abs(x), series_axes, spread)
        with np.errstate(over="ignore"):
            values = np.ascontiguousarray((x / scale).clip(-_FARTHEST, _FARTHEST), np.float32)
            rounding = step / 2 / scale
        return cls(
            values, ordered, series_axes, rounding.clip(_FINEST, 1).astype(np.float32), channel_axis, centre, scale
        )

    def restored(self, x: Array) -> Array:
        """An array that is laid out like the values, in the problem's shape."""
        return x[..., 0] if self.channel_axis is None else np.ascontiguousarray(np.moveaxis(x, -1, self.channel_axis))


def _scales(distances: Array, series_axes: Axes, fallback: float) -> Array:
    """A spread for each series. It is a product of one factor for each axis, which leaves every rank as it is."""
    spreads = MAD_TO_DEVIATION * median_of_known(distances, series_axes).astype(np.float64)
    spreads = np.where(spreads > 0, spreads, mean_of_known(distances, series_axes))
    logs = np.log(np.where(spreads > 0, spreads, np.nan))
    fitted = mean_of_known(logs, tuple(range(logs.ndim)), math.log(fallback))
    for axis in other_axes(logs.ndim, *series_axes):
        fitted = fitted + mean_of_known(logs - fitted, other_axes(logs.ndim, axis))
    return np.exp(fitted)
