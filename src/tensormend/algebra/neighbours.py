"""Neighbours along an axis: how many pairs a mask has, and how far the nearest observed entries are."""

from itertools import pairwise

import numpy as np

from .modes import along
from .types import Array, Axes

FAR = np.iinfo(np.int16).max
_WIDE = 200  # entries of a slice


def adjacent_pairs(mask: Array, axis: int) -> int:
    """How many pairs of neighbours along `axis` are both true."""
    turned = np.moveaxis(mask, axis, 0)
    return int(np.count_nonzero(turned[1:] & turned[:-1]))


def steps_to_observed(observed: Array, axis: int, direction: int) -> Array:
    """How far each entry is from the nearest observed one before it (−1) or after it (+1); `FAR` if there is none."""
    size, way = observed.shape[axis], (slice(None),) * axis + (slice(None, None, -direction),)
    places = along(np.arange(FAR, FAR + size, dtype=np.int32), axis, observed.ndim)
    last = observed[way] * places
    if observed.size < _WIDE * size or axis == observed.ndim - 1:
        np.maximum.accumulate(last, axis, out=last)
    else:  # several times quicker across wide slices
        for before, now in pairwise(np.moveaxis(last, axis, 0)):
            np.maximum(before, now, out=now)
    steps = np.empty(observed.shape, np.int16)
    np.minimum(np.subtract(places, last, out=last), FAR, out=steps[way], casting="unsafe")
    return steps


def connected(mask: Array, axes: Axes) -> Array:
    """A number from 1 for each piece of `mask` that hangs together along `axes`."""
    from scipy import ndimage

    # The structuring element has 3**order entries, so the other axes are folded into one.
    last = tuple(range(-len(axes), 0))
    stacked = np.moveaxis(mask, axes, last)
    touching = np.zeros((3,) * (len(axes) + 1), bool)
    touching[1] = ndimage.generate_binary_structure(len(axes), 1)
    labels = ndimage.label(stacked.reshape(-1, *stacked.shape[-len(axes) :]), touching)[0]
    return np.moveaxis(labels.reshape(stacked.shape), last, axes)
