"""Whole lines of a picture that are offset from the lines beside them, or far noisier."""

from collections.abc import Iterator
from itertools import permutations

import numpy as np

from ...algebra.modes import other_axes
from ...algebra.robust import median_of_known, usual_step
from ...algebra.types import Array, Axes
from .jumps import between, if_blatant

_SHORTEST_STRIPE = 24
_WIDEST_STRIPE = 4


def offset_lines(x: Array, ordered: Axes, sensitivity: float) -> Iterator[tuple[Array, Array, Array]]:
    """In each direction: the offset of each line or 0, its standard error, and whether that is all that is wrong."""
    return (_offset(x, along, across, ordered, sensitivity) for along, across in _directions(x, ordered))


def noisy_lines(x: Array, ordered: Axes, sensitivity: float) -> Array:
    found = np.zeros(x.shape, bool)
    for along, across in _directions(x, ordered):
        found |= _noisy(x, along, across, ordered, sensitivity)
    return found


def _directions(x: Array, ordered: Axes) -> list[Axes]:
    return [pair for pair in permutations(ordered, 2) if min(x.shape[axis] for axis in pair) >= _SHORTEST_STRIPE]


def _offset(x: Array, along: int, across: int, ordered: Axes, sensitivity: float) -> tuple[Array, Array, Array]:
    from scipy.ndimage import median_filter

    jumps = np.diff(x, axis=across)
    common = median_of_known(jumps, (along,))
    scatter = median_of_known(np.abs(jumps - common), (along,))
    if rest := tuple(axis for axis in ordered if axis not in (along, across)):
        common = common - median_of_known(common, rest)  # a dark band of a cube, or a flash in a video, is no stripe
    usual = np.maximum(usual_step(x, across, ordered), 2 * median_of_known(np.abs(common), ordered))
    sharpness = np.abs(common) / np.maximum(scatter, usual)
    sharpness *= _long_enough(jumps, along)
    widths = range(1, _WIDEST_STRIPE + 1)
    offsets = if_blatant(lambda ease: between(common, ease * sharpness > 1.8, across, widths, 2 / ease), sensitivity)
    scatter = np.nan_to_num(np.fmax(scatter, usual)).take(np.arange(x.shape[across]) - 1, across, mode="clip")
    beside = median_filter(scatter, [4 * _WIDEST_STRIPE + 1 if axis == across else 1 for axis in range(x.ndim)])
    return offsets, scatter / 2, scatter < 1.5 * beside


def _noisy(x: Array, along: int, across: int, ordered: Axes, sensitivity: float) -> Array:
    from scipy.ndimage import median_filter

    steps = np.moveaxis(np.abs(np.diff(x, axis=along)), along, 0)
    steps = np.moveaxis(np.fmin(np.fmin(steps[2:], steps[1:-1]), steps[:-2]), 0, along)  # single wrong values drop out
    roughness = np.nan_to_num(median_of_known(steps, (along,)))
    roughness *= _long_enough(steps, along)
    beside = median_filter(roughness, [7 if axis == across else 1 for axis in range(x.ndim)], mode="mirror")
    noisy = sensitivity * roughness > np.maximum(5 * beside, 2 * usual_step(x, along, ordered))
    rest = other_axes(x.ndim, along, across, *other_axes(x.ndim, *ordered))
    return noisy & (noisy.mean(rest, keepdims=True) < 0.5) if rest else noisy


def _long_enough(steps: Array, along: int) -> Array:
    """A few entries among gaps make no line."""
    return np.isfinite(steps).sum(along, keepdims=True) >= max(0.75 * _SHORTEST_STRIPE, steps.shape[along] / 3)
