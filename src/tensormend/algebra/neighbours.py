"""Neighbours along an axis: how many pairs a mask has, and how far the nearest observed entries are."""

import math

import numpy as np

from ..runtime.compiled import compiled, unless_small
from .types import Array, Axes

FAR = np.iinfo(np.int16).max


def adjacent_pairs(mask: Array, axis: int) -> int:
    """How many pairs of neighbours along `axis` are both true."""
    turned = np.moveaxis(mask, axis, 0)
    return int(np.count_nonzero(turned[1:] & turned[:-1]))


def _count_steps_plainly(observed: Array, steps: Array, backwards: bool) -> None:
    way, places = -1 if backwards else 1, np.arange(observed.shape[1])[:, None]
    steps[:, ::way] = np.minimum(places - np.maximum.accumulate(np.where(observed[:, ::way], places, -FAR), 1), FAR)


@unless_small(_count_steps_plainly)
@compiled
def _count_steps(observed: Array, steps: Array, backwards: bool) -> None:
    before, size, after = observed.shape
    for b in range(before):
        last = size - 1 if backwards else 0
        for a in range(after):
            steps[b, last, a] = 0 if observed[b, last, a] else FAR
        for j in range(1, size):
            i = size - 1 - j if backwards else j
            for a in range(after):
                steps[b, i, a] = 0 if observed[b, i, a] else min(steps[b, last, a] + 1, FAR)
            last = i


def steps_to_observed(observed: Array, axis: int, direction: int) -> Array:
    """How far each entry is from the nearest observed one before it (−1) or after it (+1); `FAR` if there is none."""
    shape = math.prod(observed.shape[:axis]), observed.shape[axis], math.prod(observed.shape[axis + 1 :])
    steps = np.empty(shape, np.int16)
    _count_steps(observed.reshape(shape), steps, direction > 0)
    return steps.reshape(observed.shape)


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
