"""The level and the spread of each series in a tensor, pooled so that short and empty series have them too."""

import numpy as np

from .fields.smoothing import pyramid_fill
from .modes import other_axes
from .types import Array, Axes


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
    counts = observed.sum(along, keepdims=True)
    means = values.sum(along, keepdims=True, dtype=np.float64) / np.maximum(counts, 1)
    squares = (((values - means.astype(values.dtype)) * observed).astype(np.float64) ** 2).sum(along, keepdims=True)
    freedom = np.maximum(counts - 1, 0)
    variance = squares / np.maximum(freedom, 1)
    varies = variance > (8 * np.finfo(values.dtype).eps * means) ** 2
    if not varies.any():
        return np.ones((1,) * values.ndim)
    # A constant series has no scale of its own: it counts for a little, at a small one.
    logs = np.log(np.where(varies, variance, np.quantile(variance[varies], 0.02)))
    product = np.exp(main_effects(logs, freedom * np.where(varies, 1, 0.01), ordered))
    for axis in other_axes(values.ndim, *along):  # logs understate a series that has a few bursts
        others = other_axes(values.ndim, axis)
        product *= ((squares / product).sum(others, keepdims=True) + 2) / (freedom.sum(others, keepdims=True) + 2)
    return np.sqrt(product)
