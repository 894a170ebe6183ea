"""A quick fill that uses unordered axes as well as ordered ones."""

import numpy as np

from ..modes import other_axes
from ..types import Array, Axes
from .cascade import cascade_fill
from .smoothing import pyramid_fill

_BURST = 4  # times the root mean square of a series


def layered_fill(values: Array, observed: Array, ordered: Axes, power: float | None = None) -> Array:
    """What the slices of each unordered axis have in common, plus a smooth fill of the rest.

    `values` is centred, and 0 where not observed. With a `power` of the Laplacian, deep holes are filled with care.
    """
    unordered = [axis for axis in other_axes(values.ndim, *ordered) if values.shape[axis] > 1]
    calm = _without_bursts(values, observed, ordered) if 0 < len(ordered) <= 2 else values
    rest, common = calm, np.zeros((1,) * values.ndim, values.dtype)
    for axes in [tuple(unordered), *((axis,) for axis in unordered if len(unordered) > 1)] if unordered else []:
        counts = observed.sum(axes, keepdims=True, dtype=values.dtype)
        means = rest.sum(axes, keepdims=True) / np.maximum(counts, 1)
        common = common + pyramid_fill(means, counts > 0, ordered, 0)
        rest = (calm - common) * observed
    smooth = pyramid_fill(rest, observed, ordered, 0) if power is None else cascade_fill(rest, observed, ordered, power)
    return np.where(observed, values, common + smooth)


def _without_bursts(values: Array, observed: Array, ordered: Axes) -> Array:
    """Each reading that lies far out, as the median of itself and the readings before and after it.

    A lone burst at the edge of a gap would be drawn all across it. A model that starts from such a fill takes the
    series to be smooth, and EM does not find its way back.
    """
    counts = np.maximum(np.count_nonzero(observed, ordered, keepdims=True), 1)
    squares = values * values
    is_far = squares > _BURST**2 * squares.sum(ordered, keepdims=True) / counts.astype(values.dtype)
    if not is_far.any():
        return values
    axis = ordered[-1]
    calm = values.copy()
    series, known = np.moveaxis(calm, axis, -1), np.moveaxis(observed, axis, -1)
    readings = series[known]
    far = np.flatnonzero(np.moveaxis(is_far, axis, -1)[known])
    ends = np.cumsum(np.count_nonzero(known, -1))
    own = np.searchsorted(ends, far, "right")
    trios = (far + np.array([[-1], [0], [1]])).clip(np.r_[0, ends][own], ends[own] - 1)
    readings[far] = np.median(readings[trios], 0)
    series[known] = readings
    return calm
