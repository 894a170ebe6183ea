"""Stretches that lie between two sharp jumps which cancel. They need no other series to be seen."""

from collections.abc import Callable, Iterator
from itertools import pairwise

import numpy as np

from ...algebra.robust import usual_step
from ...algebra.types import Array
from .events import Fault
from .reference import shared

STRICT = 0.4  # the sensitivity at which a stretch counts as blatant
_LONGEST_RUN = 48
_MISMATCH = 0.3  # between the jump out and the jump back
_HABIT = 0.2  # a series that spends more of its time in such runs is switched on and off by nature


def shifted_runs(x: Array, peers: list[Array], sensitivity: float) -> list[Fault]:
    """In series × steps: where one jumps away in one step, and soon jumps back by as much. Corrects `x`."""
    jumps, usual = np.diff(x), usual_step(x, 1, (1,))
    sharpness = np.abs(jumps) / usual
    # Rain leaves its resting level, and comes back to it.
    sharpness *= np.count_nonzero(jumps == 0, 1, keepdims=True) < np.count_nonzero(np.abs(jumps) > 0, 1, keepdims=True)

    def find(ease: float, widths: range = range(3, _LONGEST_RUN + 1)) -> Array:
        offsets = between(jumps, ease * sharpness > 6, 1, widths, 2.5 / ease)
        return offsets * (np.count_nonzero(offsets, 1, keepdims=True) < _HABIT * x.shape[1])

    # Two spikes in a row can hide each other from the search, but prove nothing about longer runs.
    offsets, found = if_blatant(find, sensitivity) + find(STRICT * sensitivity, range(2, 3)), []
    sharp = np.pad(sharpness > 3, ((0, 0), (1, 0)))
    common = shared(sharp, x, peers)
    for series in np.flatnonzero(offsets.any(1)).tolist():
        for start, stop in _runs(offsets[series]):
            if not common[series, start] & common[series, stop]:
                x[series, start:stop] -= (offset := float(offsets[series, start]))
                found.append(Fault(series, start, stop, "offset", offset, error=float(usual[series, 0])))
    return found


def changed_units(x: Array, number: int) -> Iterator[Fault]:
    """Where a positive series jumps by a power of ten, more exactly than chance would make it. Corrects `x`."""
    steps = np.flatnonzero(~np.isnan(x))
    if len(steps) < 20 or x[steps].min() <= 0:
        return
    jumps = np.diff(np.log10(x[steps]))
    powers = np.rint(jumps)
    large, usual = np.abs(jumps) > 0.7, np.median(np.abs(jumps))
    # A front can cut a concentration to a tenth within a step.
    exact = (np.abs(jumps - powers) < 6 * usual) & (np.abs(powers) >= max(2, 40 * usual))
    if not 0 < large.sum() <= 2 + len(steps) // 200 or not exact[large].all():
        return
    levels = np.append(0, np.cumsum(powers * large))
    levels -= np.sort(levels)[len(levels) // 2]
    for start, stop in _runs(levels):
        inside = np.abs(jumps[start : stop - 1])
        if stop - start > 2 and usual / 3 < np.median(inside) < 3 * usual:  # as lively as the rest, unlike a standby
            x[steps[start:stop]] /= 10 ** levels[start]
            yield Fault(
                number, steps[start], steps[stop - 1] + 1, "unit", 10 ** levels[start], error=1e-6 * x[steps[start]]
            )


def _runs(x: Array) -> list[tuple[int, int]]:
    """The start and the stop of each run of one value other than 0."""
    edges = np.flatnonzero(np.diff(x, prepend=0, append=0)).tolist()
    return [(start, stop) for start, stop in pairwise(edges) if x[start]]


def if_blatant(find: Callable[[float], Array], sensitivity: float) -> Array:
    """Nature makes such stretches too, but few blatant ones. Only where those are common do the subtle ones count."""
    blatant, subtle = find(STRICT * sensitivity), find(sensitivity)
    common = np.count_nonzero(blatant) > 0.25 * np.count_nonzero(subtle)
    return np.where(blatant != 0, blatant, subtle) if common else blatant


def between(jumps: Array, sharp: Array, axis: int, widths: range, abruptness: float) -> Array:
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
