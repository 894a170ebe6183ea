"""The level and the spread of each series in a tensor, pooled so that short and empty series have them too."""

import numpy as np
from numpy.typing import DTypeLike

from .fields.smoothing import pyramid_fill
from .modes import other_axes
from .types import Array, Axes

_LONG = 16  # slices: what is left of the array after they are summed is small beside it


def moments(values: Array, observed: Array, along: Axes) -> tuple[Array, Array, Array]:
    """The count, mean and spread of each series that runs `along` some axes. A spread within rounding is 0."""
    counts = _reduced(np.add, observed, along, np.intp)
    means = _reduced(np.add, values, along, np.float64) / np.maximum(counts, 1)
    centred = values - means.astype(values.dtype)
    centred *= observed
    sizes = _reduced(np.maximum, np.abs(centred, out=centred), along, values.dtype)
    centred /= np.where(sizes > 0, sizes, 1)  # the squares of a faint series must not underflow
    squares = _reduced(np.add, np.square(centred, out=centred), along, np.float64)
    spreads = sizes * np.sqrt(squares / np.maximum(counts - 1, 1))
    return counts, means, np.where(spreads > 4 * np.finfo(values.dtype).eps * np.abs(means), spreads, 0)


def _reduced(operation: np.ufunc, x: Array, along: Axes, dtype: DTypeLike) -> Array:
    """A long outer axis goes first and alone. With all at once, NumPy crawls if the last axis is short."""
    if len(along) > 1 and x.shape[along[0]] >= _LONG:
        x = operation.reduce(x, along[0], dtype, keepdims=True)
    return np.asarray(operation.reduce(x, along, dtype, keepdims=True))


def main_effects(table: Array, weights: Array, ordered: Axes = ()) -> Array:
    """The best fit to `table` by a sum of one term for each axis. A slice with no weight takes after its neighbours."""
    fit = np.full(table.shape, np.vdot(table, weights) / max(weights.sum(), 1e-300))
    for axis in [axis for axis in range(table.ndim) if table.shape[axis] > 1] * 3:
        others = other_axes(table.ndim, axis)
        total = weights.sum(others, keepdims=True)
        effect = ((table - fit) * weights).sum(others, keepdims=True) / np.where(total > 0, total, 1)
        fit += pyramid_fill(effect, total > 0, ordered, 0)
    return fit


def series_spread(values: Array, observed: Array, along: Axes, ordered: Axes = ()) -> Array:
    """The spread of each series that runs `along` some axes, as a product of one factor for each of the others."""
    counts, _, spreads = moments(values, observed, along)
    freedom, variance, varies = np.maximum(counts - 1, 0), spreads**2, spreads > 0
    squares = variance * freedom
    if not varies.any():
        return np.ones((1,) * values.ndim)
    # A constant series has no scale of its own: it counts for a little, at a small one.
    logs = np.log(np.where(varies, variance, np.quantile(variance[varies], 0.02)))
    product = np.exp(main_effects(logs, freedom * np.where(varies, 1, 0.01), ordered))
    for axis in other_axes(values.ndim, *along):  # logs understate a series that has a few bursts
        others = other_axes(values.ndim, axis)
        product *= ((squares / product).sum(others, keepdims=True) + 2) / (freedom.sum(others, keepdims=True) + 2)
    return np.sqrt(product)
