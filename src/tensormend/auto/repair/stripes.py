"""Whole lines of a picture that are offset from the lines beside them, or far noisier."""

from collections.abc import Callable, Iterator

import numpy as np

from ...algebra.modes import other_axes
from ...algebra.robust import median_of_known, usual_step
from ...algebra.types import Array, Axes
from .scene import Patch, Scene, lines

_SHORTEST_STRIPE = 24
_WIDEST_STRIPE = 4
_STRICT = 0.4  # the sensitivity at which a stripe counts as blatant
_MISMATCH = 0.3  # between the jump out and the jump back


def offset_lines(scene: Scene) -> Iterator[Patch]:
    for along, across in scene.directions(_SHORTEST_STRIPE):
        yield from stripes(scene, along, across, *_offset(scene.x, along, across, scene.ordered, scene.sensitivity))


def stripes(scene: Scene, along: int, across: int, offsets: Array, errors: Array, is_plain: Array) -> Iterator[Patch]:
    """From each line's offset or 0, its standard error, and whether that is all that is wrong with it."""
    if not offsets.any():
        return
    for place, index in lines((offsets != 0) & ~scene.lasting_lines(along, across)):
        offset, error = float(offsets[place]), max(float(errors[place]), 1e-30)
        scene.x[index] -= offset
        evidence = f"the whole line is off those beside it, by {abs(offset) / error:.0f} standard errors"
        yield Patch(index, "stripe", evidence, offset, error if is_plain[place] else 0)


def noisy_lines(scene: Scene) -> Iterator[Patch]:
    for along, across in scene.directions(_SHORTEST_STRIPE):
        roughness, beside = _noisy(scene.x, along, across, scene.ordered, scene.sensitivity)
        for place, index in lines(roughness > 0):
            evidence = f"the line is {roughness[place] / beside[place]:.0f} times as rough as those beside it"
            yield Patch(index, "noise", evidence, float(roughness[place]))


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
    offsets = if_blatant(lambda ease: _between(common, ease * sharpness > 1.8, across, widths, 2 / ease), sensitivity)
    scatter = np.nan_to_num(np.fmax(scatter, usual)).take(np.arange(x.shape[across]) - 1, across, mode="clip")
    beside = median_filter(scatter, [4 * _WIDEST_STRIPE + 1 if axis == across else 1 for axis in range(x.ndim)])
    return offsets, scatter / 2, scatter < 1.5 * beside


def _noisy(x: Array, along: int, across: int, ordered: Axes, sensitivity: float) -> tuple[Array, Array]:
    """The roughness of each noisy line or else 0, and that of the lines beside it."""
    from scipy.ndimage import median_filter

    steps = np.moveaxis(np.abs(np.diff(x, axis=along)), along, 0)
    steps = np.moveaxis(np.fmin(np.fmin(steps[2:], steps[1:-1]), steps[:-2]), 0, along)  # single wrong values drop out
    roughness = np.nan_to_num(median_of_known(steps, (along,)))
    roughness *= _long_enough(steps, along)
    beside = median_filter(roughness, [7 if axis == across else 1 for axis in range(x.ndim)], mode="mirror")
    beside = np.maximum(beside, 0.4 * usual_step(x, along, ordered))
    noisy = sensitivity * roughness > 5 * beside
    if rest := other_axes(x.ndim, along, across, *other_axes(x.ndim, *ordered)):
        noisy &= noisy.mean(rest, keepdims=True) < 0.5
    return roughness * noisy, beside


def _long_enough(steps: Array, along: int) -> Array:
    """A few entries among gaps make no line."""
    return np.isfinite(steps).sum(along, keepdims=True) >= max(0.75 * _SHORTEST_STRIPE, steps.shape[along] / 3)


def if_blatant(find: Callable[[float], Array], sensitivity: float) -> Array:
    """Nature makes such lines too, but few blatant ones. Only where those are common do the subtle ones count."""
    blatant, subtle = find(_STRICT * sensitivity), find(sensitivity)
    common = np.count_nonzero(blatant) > 0.25 * np.count_nonzero(subtle)
    return np.where(blatant != 0, blatant, subtle) if common else blatant


def _between(jumps: Array, sharp: Array, axis: int, widths: range, abruptness: float) -> Array:
    """The offset of what lies between two sharp jumps that cancel, and are `abruptness` times any step near them."""
    turned = np.moveaxis(jumps, axis, -1)
    rows = turned.reshape(-1, turned.shape[-1])
    row, place = np.nonzero(np.moveaxis(sharp, axis, -1).reshape(rows.shape))
    sizes, found = rows[row, place], np.zeros((len(rows), rows.shape[1] + 1), jumps.dtype)
    cancel = np.abs(sizes[1:] + sizes[:-1]) < _MISMATCH * np.maximum(np.abs(sizes[1:]), np.abs(sizes[:-1]))
    closed = -1
    for pair in np.flatnonzero(cancel & (np.diff(row) == 0) & (np.diff(place) < widths.stop)).tolist():
        if pair == closed:  # the end of one stretch does not start the next
            continue
        steps, out, back, closed = rows[row[pair]], place[pair], place[pair + 1], pair + 1
        if back - out in widths:
            others = np.concatenate([steps[max(out - 1, 0) : out], steps[out + 1 : back], steps[back + 1 : back + 2]])
            if not (abruptness * np.abs(others) > abs(sizes[pair])).any():
                found[row[pair], out + 1 : back + 1] = (sizes[pair] - sizes[pair + 1]) / 2
    return np.moveaxis(found.reshape(*turned.shape[:-1], -1), -1, axis)
