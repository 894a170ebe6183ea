"""A slice of a scan that lost its signal, as when the subject moves: the same picture, but darker."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from ...algebra.modes import other_axes
from ...algebra.robust import MAD_TO_DEVIATION, mean_of_known, median_of_known
from ...algebra.types import Array, Axes
from .scene import Patch, Scene, lines

_SMALLEST = 16  # the side of a slice
_NEARBY = 2  # slices on either side
_LEAST_LOSS = 0.15  # of the signal
_SIGNIFICANT = 10.0
_FITS = 2.5  # a corrected slice may be so many times as far from its neighbours as they are from each other


def dark_slices(scene: Scene) -> Iterator[Patch]:
    """Slices that are darker than their place and their time explain; or in one volume, than their neighbours.

    A single dark band or date may be true, so a cube and a stack of pictures are left alone.
    """
    x = scene.x
    long = [axis for axis, size in enumerate(x.shape) if size > 2 * _NEARBY]
    is_volume = len(long) == 3 == len(scene.ordered) and scene.bands is None
    is_volume = is_volume and all(axis.role != "time" for axis in scene.axes)
    if not (is_volume or len(long) > 3) or np.count_nonzero(x < 0) > x.size / 100:
        return
    for plane in combinations([axis for axis in scene.ordered if x.shape[axis] >= _SMALLEST], 2):
        stack = tuple(axis for axis in long if axis not in plane)
        means = mean_of_known(x, plane, np.nan).astype(np.float64)
        means[np.isnan(x).mean(plane, keepdims=True) > 0.5] = np.nan
        if not (means > 0).any():
            continue
        bright = np.nanmax(means)
        logs = np.log(means.clip(1e-3 * bright))
        losses = logs - _median_nearby(logs, stack[0]) if is_volume else _interactions(logs, stack)
        is_lit = logs - losses > np.log(0.1 * bright)  # beside the subject there is only noise
        if not is_lit.any():
            continue
        usual = MAD_TO_DEVIATION * np.median(np.abs(losses[is_lit]))
        least = max(-np.log1p(-_LEAST_LOSS), _SIGNIFICANT * usual) / scene.sensitivity
        for place, index in lines(is_lit & (losses < -least)):
            if patch := _mended(x, place, index, stack, float(np.exp(losses[place]))):
                yield patch


def _median_nearby(logs: Array, axis: int) -> Array:
    padded = np.pad(logs, [(_NEARBY * (n == axis),) * 2 for n in range(logs.ndim)], "edge")
    windows = np.lib.stride_tricks.sliding_window_view(padded, 2 * _NEARBY + 1, axis)
    return median_of_known(windows, (logs.ndim,))[..., 0]


def _interactions(logs: Array, stack: Axes) -> Array:
    """Tukey's median polish: what is left beside an effect of each place and one of each time."""
    for axis in (*stack[::-1], *stack[::-1]):
        logs = logs - median_of_known(logs, (axis,))
    return logs


def _mended(x: Array, place: Axes, index: tuple[slice, ...], stack: Axes, gain: float) -> Patch | None:
    """Corrected if that brings it as close to its neighbours as they are to each other, and else taken out."""
    own, accounts = x[index], []
    for axis in stack:
        others = [i for i in range(place[axis] - _NEARBY, place[axis] + _NEARBY + 1) if 0 <= i < x.shape[axis]]
        others.remove(place[axis])
        beside = x[(*index[:axis], slice(None), *index[axis + 1 :])].take(others, axis)
        expected = median_of_known(beside, (axis,))
        scatter = median_of_known(mean_of_known(np.abs(beside - expected), other_axes(x.ndim, axis)), (axis,))
        accounts.append((scatter.item(), expected))
    scatter, expected = min(accounts, key=lambda account: account[0])
    known = ~np.isnan(own + expected)
    if known.sum() < _SMALLEST:
        return None
    evidence = f"the slice has {gain:.0%} of the signal that those around it lead to expect"
    misfit = float(np.abs(own / gain - expected)[known].mean())
    if misfit < _FITS * scatter and np.ptp(own[known]):
        own /= gain
        return Patch(index, "gain", evidence, gain, max(misfit / 4, 1e-30))
    return Patch(index, "dropout", evidence)
