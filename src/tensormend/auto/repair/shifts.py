"""Stretches that keep their own variation but are off as a whole: stripes in a picture, and runs in a series."""

from collections.abc import Callable
from itertools import permutations

import numpy as np

from ...algebra.modes import other_axes
from ...algebra.robust import median_of_known, usual_step
from ...algebra.types import Array, Axes

_SHORTEST_STRIPE = 24
_WIDEST_STRIPE = 4
_LONGEST_RUN = 48
_STRICT = 0.4  # the sensitivity at which a stretch counts as blatant
_MISMATCH = 0.3  # between the jump out and the jump back
_HABIT = 0.2  # a series that spends more of its time in such runs is switched on and off by nature


def shifted_runs(x: Array, ordered: Axes, sensitivity: float) -> Array:
    """Where a series along the one ordered axis jumps away in one step, and soon jumps back by as much."""
    (axis,) = ordered
    jumps = np.diff(x, axis=axis)
    sharpness = np.abs(jumps) / usual_step(x, axis, (axis,))

    def find(ease: float, widths: range = range(3, _LONGEST_RUN + 1)) -> Array:
        runs = _between(jumps, ease * sharpness > 6, axis, widths, 2.5 / ease)
        return runs & (runs.mean(axis, keepdims=True) < _HABIT)

    # Two spikes in a row can hide each other from the search, but prove nothing about longer runs.
    return _if_blatant(find, sensitivity) | find(_STRICT * sensitivity, range(2, 3))


def stripes(x: Array, ordered: Axes, sensitivity: float) -> Array:
    """Whole lines that are offset from the lines beside them, or far noisier."""
    found = np.zeros(x.shape, bool)
    for along, across in permutations(ordered, 2):
        if min(x.shape[along], x.shape[across]) >= _SHORTEST_STRIPE:
            found |= _offset(x, along, across, ordered, sensitivity) | _noisy(x, along, across, ordered, sensitivity)
    return found


def _offset(x: Array, along: int, across: int, ordered: Axes, sensitivity: float) -> Array:
    jumps = np.diff(x, axis=across)
    common = median_of_known(jumps, (along,))
    scatter = median_of_known(np.abs(jumps - common), (along,))
    if rest := tuple(axis for axis in ordered if axis not in (along, across)):
        common = common - median_of_known(common, rest)  # a dark band of a cube, or a flash in a video, is no stripe
    usual = np.maximum(usual_step(x, across, ordered), 2 * median_of_known(np.abs(common), ordered))
    sharpness = np.abs(common) / np.maximum(scatter, usual)
    sharpness *= _long_enough(jumps, along)
    widths = range(1, _WIDEST_STRIPE + 1)
    return _if_blatant(lambda ease: _between(common, ease * sharpness > 1.8, across, widths, 2 / ease), sensitivity)


def _if_blatant(find: Callable[[float], Array], sensitivity: float) -> Array:
    """Nature makes such stretches too, but few blatant ones. Only where those are common do the subtle ones count."""
    blatant, subtle = find(_STRICT * sensitivity), find(sensitivity)
    return blatant | subtle if np.count_nonzero(blatant) > 0.25 * np.count_nonzero(subtle) else blatant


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


def _between(jumps: Array, sharp: Array, axis: int, widths: range, abruptness: float) -> Array:
    """What lies between two sharp jumps that cancel, and are `abruptness` times any step between or beside them."""
    turned = np.moveaxis(jumps, axis, -1)
    rows = turned.reshape(-1, turned.shape[-1])
    row, place = np.nonzero(np.moveaxis(sharp, axis, -1).reshape(rows.shape))
    sizes, found = rows[row, place], np.zeros((len(rows), rows.shape[1] + 1), bool)
    cancel = np.abs(sizes[1:] + sizes[:-1]) < _MISMATCH * np.maximum(np.abs(sizes[1:]), np.abs(sizes[:-1]))
    closed = -1
    for pair in np.flatnonzero(cancel & (np.diff(row) == 0) & (np.diff(place) < widths.stop)).tolist():
        if pair == closed:  # the end of one stretch does not start the next
            continue
        steps, out, back, closed = rows[row[pair]], place[pair], place[pair + 1], pair + 1
        if back - out in widths:
            others = np.concatenate([steps[max(out - 1, 0) : out], steps[out + 1 : back], steps[back + 1 : back + 2]])
            calm = not (abruptness * np.abs(others) > abs(sizes[pair])).any()
            found[row[pair], out + 1 : back + 1] = calm
    return np.moveaxis(found.reshape(*turned.shape[:-1], -1), -1, axis)
