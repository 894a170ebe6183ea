"""The mask: each pixel's own evidence of motion, weighed against its neighbours' verdicts as in an Ising model."""

import math

import numpy as np

from ...algebra.neighbours import adjacent_pairs
from ...algebra.types import Array, Axes, Shape
from ...runtime.threads import parallel_map, split

_RANGE = 4.0  # of the scene, in its standard units
_TAIL = 4.0  # degrees of freedom of the background's noise
_COUPLING = 6.0  # the log odds that unanimous neighbours add
_STRONGEST = 5.0  # a pixel's own evidence is capped below the coupling: alone, it cannot be foreground
_WEAKEST = -3.0
_REACH = 1.5  # pixels
_SWEEPS = 4
_CHUNK = 1 << 18


def evidence(residuals: Array, noise: Array) -> Array:
    """The log odds that each pixel is foreground, which may take any value in the scene's range; NaN where unseen."""
    known = ~np.isnan(residuals)
    counts, squares = known.sum(0, dtype=np.uint8), np.square(residuals).sum(0, where=known)
    odds = np.log1p(squares / (_TAIL * noise**2)) * ((counts + np.float32(_TAIL)) / 2)
    odds -= np.sqrt(counts, dtype=np.float32) * np.log(_RANGE / (2.7 * noise)).clip(1)
    return np.where(counts, odds, np.nan)


def coherent_axes(odds: Array, picture: Shape) -> Axes:
    """The axes of the picture along which clear motion comes in patches."""
    clear = (odds > 2).reshape(-1, *picture)
    count, axes = np.count_nonzero(clear), []
    for axis in range(len(picture)):
        if adjacent_pairs(clear, axis + 1) > count * (0.3 + count / clear.size):
            axes.append(axis)
    return tuple(axes)


def moving(odds: Array, picture: Shape, axes: Axes) -> Array:
    """frames × pixels: true for the foreground. `axes` are those of the picture along which neighbours agree."""
    from scipy.ndimage import gaussian_filter

    if not axes:
        return odds > 2
    reach = [0, *(_REACH * (axis in axes) for axis in range(len(picture)))]

    def sweep(part: slice) -> Array:
        own = np.nan_to_num(odds[part]).clip(_WEAKEST, _STRONGEST).reshape(-1, *picture)
        field = own
        for _ in range(_SWEEPS):  # mean-field updates
            field = own + _COUPLING * gaussian_filter(np.tanh(field / 2), reach, truncate=2)
        return (field > 0).reshape(len(own), -1)

    return np.concatenate(parallel_map(sweep, split(len(odds), math.ceil(odds.size / _CHUNK))))


def widened(mask: Array, picture: Shape, axes: Axes) -> Array:
    """The mask with a margin, for the blur and the faint shadow round a moving thing."""
    wide = mask.reshape(-1, *picture).copy()
    for axis in axes * 2:
        turned = np.moveaxis(wide, axis + 1, 0)
        turned[1:] |= turned[:-1]
        turned[:-1] |= turned[1:]
    return wide.reshape(mask.shape)
