"""A quick fill that uses unordered axes as well as ordered ones."""

import numpy as np

from ..modes import other_axes
from ..types import Array, Axes
from .cascade import cascade_fill
from .smoothing import pyramid_fill


def layered_fill(values: Array, observed: Array, ordered: Axes, power: float | None = None) -> Array:
    """What the slices of each unordered axis have in common, plus a smooth fill of the rest.

    `values` is centred, and 0 where not observed. With a `power` of the Laplacian, deep holes are filled with care.
    """
    unordered = [axis for axis in other_axes(values.ndim, *ordered) if values.shape[axis] > 1]
    rest, common = values, np.zeros((1,) * values.ndim, values.dtype)
    for axes in [tuple(unordered), *((axis,) for axis in unordered if len(unordered) > 1)] if unordered else []:
        counts = observed.sum(axes, keepdims=True, dtype=values.dtype)
        means = rest.sum(axes, keepdims=True) / np.maximum(counts, 1)
        common = common + pyramid_fill(means, counts > 0, ordered, 0)
        rest = (values - common) * observed
    smooth = pyramid_fill(rest, observed, ordered, 0) if power is None else cascade_fill(rest, observed, ordered, power)
    return np.where(observed, values, common + smooth)
