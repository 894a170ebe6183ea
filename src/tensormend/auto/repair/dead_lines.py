"""Dead lines in a picture: runs of one value, too long for chance, that do not fit their surroundings."""

import math
from collections.abc import Iterator

import numpy as np

from ...algebra.modes import along, other_axes
from ...algebra.robust import usual_step
from ...algebra.types import Array, Axes
from .scene import Patch, Scene
from .stuck import MOSTLY_FLAT, SHORTEST

_THICK = 7  # a flat region as wide as this is part of the scene
_STEPS_OFF = 3.0


def dead_lines(scene: Scene) -> Iterator[Patch]:
    from scipy.ndimage import find_objects, label

    numbers, _ = label(_stuck(scene.x, scene.ordered, scene.sensitivity))
    for number, index in enumerate(find_objects(numbers), 1):
        where = numbers[index] == number
        yield Patch(index, "dead", f"{where.sum():,} entries in line hold one value", where=where)


def _stuck(x: Array, ordered: Axes, sensitivity: float) -> Array:
    """Where `x`, which has NaN in its gaps, is stuck."""
    known, stuck = ~np.isnan(x), np.zeros(x.shape, bool)
    for axis in ordered:
        runs = _long_runs(x, known, axis, x.shape[axis] // 4)
        flat = runs > 0
        suspect = flat & ~_flat_by_nature(flat, known, ordered, axis)
        if suspect.any():
            off = sensitivity * _steps_off(x, known & ~suspect, axis, ordered)[flat] * suspect[flat]
            # A value that is mostly out of place is a fault's code. One that mostly fits is a floor or a ceiling.
            codes = _mostly(off > _STEPS_OFF, np.unique(x[flat], return_inverse=True)[1])
            suspect[flat] &= codes | _mostly(off > 4 * _STEPS_OFF, runs[flat])
            stuck |= _without_frame(suspect, other_axes(x.ndim, axis), ordered)
    return stuck


def _mostly(votes: Array, groups: Array) -> Array:
    return (np.bincount(groups, votes) > 0.45 * np.bincount(groups))[groups]


def _steps_off(x: Array, live: Array, axis: int, ordered: Axes) -> Array:
    """How far each value is from the nearest live ones, in usual steps: across the line."""
    rest, off = np.where(live, x, np.nan), np.full(x.shape, np.nan, x.dtype)
    turned = np.moveaxis(x, axis, 0)
    np.moveaxis(rest, axis, 0)[1:-1][turned[2:] == turned[:-2]] = np.nan  # a spike that cuts a run is not its end
    for across in [other for other in ordered if other != axis]:
        before, after = _carried(rest, across), np.flip(_carried(np.flip(rest, across), across), across)
        before, after = np.abs(x - before), np.abs(x - after)
        np.fmin(off, (np.fmin(before, after) + np.fmax(before, after)) / 2 / usual_step(rest, across, ordered), out=off)
    return off


def _carried(x: Array, axis: int) -> Array:
    """`x` with the last value before each NaN in its place."""
    places = along(np.arange(x.shape[axis], dtype=np.int32), axis, x.ndim) * ~np.isnan(x)
    return np.take_along_axis(x, np.maximum.accumulate(places, axis), axis)


def _long_runs(x: Array, known: Array, axis: int, least: int) -> Array:
    """Each run of equal values along `axis` that chance does not explain gets a number; all else gets 0."""
    inside = np.moveaxis(known, axis, -1)
    seen, counts = np.moveaxis(x, axis, -1)[inside], inside.sum(-1).ravel()
    starts = np.append(True, seen[1:] != seen[:-1])
    starts[(np.cumsum(counts) - counts)[counts > 0]] = True
    lengths = np.diff(np.flatnonzero(starts), append=len(seen))
    repeats = max(1 - len(lengths) / np.minimum(lengths, SHORTEST).sum(), 1e-9)
    long = lengths >= max(SHORTEST, least, math.log(100 * len(seen)) / -math.log(repeats))
    runs = np.zeros(x.shape, np.int32)
    if long.any():
        np.moveaxis(runs, axis, -1)[inside] = np.repeat(np.cumsum(long, dtype=np.int32) * long, lengths)
    return runs


def _flat_by_nature(flat: Array, known: Array, ordered: Axes, axis: int) -> Array:
    from scipy.ndimage import grey_opening

    natural = np.zeros(flat.shape, bool)
    if not flat.any():
        return natural
    box = [_THICK if other in ordered and other != axis else 1 for other in range(flat.ndim)]
    natural |= grey_opening(flat | ~known, box)
    for axes in [other_axes(flat.ndim, series) for series in other_axes(flat.ndim, *ordered)] or [ordered]:
        natural |= (flat & ~natural).sum(axes, keepdims=True) > MOSTLY_FLAT * known.sum(axes, keepdims=True)
    return natural


def _without_frame(stuck: Array, across: Axes, ordered: Axes) -> Array:
    """Lines that lie only along the edges of a picture are its frame."""
    inner = tuple(slice(3, -3) if axis in across and axis in ordered else slice(None) for axis in range(stuck.ndim))
    return stuck & stuck[inner].any()
