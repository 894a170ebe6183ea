"""A stuck sensor: a run of one value, far longer than its series makes by itself at that level or at that time."""

import math
from collections.abc import Iterator

import numpy as np

from ...algebra.modes import other_axes
from ...algebra.robust import median_of_known
from ...algebra.types import Array, Shape
from .events import Fault

SHORTEST = 5
MOSTLY_FLAT = 0.35  # a series with more of it in flat runs is flat by nature, like rainfall
_IMPROBABLE = 25.0  # the log odds against a run by chance, beyond those of finding one in so long a series
_STEPS_OFF = 3.0


def stuck_runs(x: Array, number: int, sensitivity: float) -> Iterator[Fault]:
    """`x` is the series with this `number`, and has NaN in its gaps."""
    steps = np.flatnonzero(~np.isnan(x))
    x = x[steps]
    starts = np.flatnonzero(np.diff(x, prepend=np.nan))
    lengths, levels = np.diff(starts, append=len(x)), x[starts]
    long = lengths >= SHORTEST
    if not long.any() or len(starts) < 2 * SHORTEST or lengths[long].sum() - lengths.max() > MOSTLY_FLAT * len(x):
        return
    jumps, ranked = np.abs(np.diff(levels)), np.argsort(levels, kind="stable")
    usual, ascending = np.median(jumps), levels[ranked]
    capped = np.minimum(lengths, 2 * SHORTEST)
    by_time, by_level, band = *(np.append(0, np.cumsum(n)) for n in (capped, capped[ranked])), len(starts) // 40 + 3
    for run in np.flatnonzero(long).tolist():
        level, length = levels[run], lengths[run]
        first, last = (int(np.searchsorted(ascending, level, side)) for side in ("left", "right"))
        beyond = min(first, len(starts) - last) < band / 4
        if beyond:
            # A floor or a ceiling is reached gradually, and the series often comes near it. A dropout is neither.
            nearest = np.sort(
                np.abs(np.r_[ascending[max(first - band, 0) : first], ascending[last : last + band]] - level)
            )
            off = min(jumps[max(run - 1, 0) : run + 1].min(), nearest[:band][-1])
            stuck = sensitivity * off > _STEPS_OFF * usual
            evidence = _evidence(by_time, run - 12, run + 13, capped[run]) * (length - 1) > math.log(100 * len(x))
            stuck = stuck and evidence
        else:
            nats = min(
                _evidence(by_time, run - 12, run + 13, capped[run]),
                _evidence(by_level, first - band, last + band, capped[run]),
            )
            stuck = sensitivity * nats * (length - 1) > _IMPROBABLE + math.log(len(x))
        if stuck:
            yield Fault(number, steps[starts[run]], steps[starts[run] + length - 1] + 1, "stuck", float(level))


def _evidence(totals: Array, first: int, last: int, own: int) -> float:
    """The log odds against one repeat, among the other runs of some range."""
    first, last = max(first, 0), min(last, len(totals) - 1)
    readings = totals[last] - totals[first] - own
    return -math.log((readings - (last - first - 1) + 1) / (readings + 2))


def dead_series(x: Array, shape: Shape) -> Iterator[Fault]:
    """Among series × steps, those that never move, such as one sensor on one day, and lie far from all like them."""
    if sum(size > 1 for size in shape) < 2:  # a column of a table may be constant
        return
    levels = median_of_known(x, (1,))
    dead = ~(np.abs(x - levels) > 0).any(1) & (np.count_nonzero(~np.isnan(x), 1) >= SHORTEST)
    dead, levels, unlike = dead.reshape(shape), levels.reshape(shape), np.zeros(shape, bool)
    live = np.where(dead, np.nan, levels)
    for axis in range(len(shape)):
        usual = median_of_known(live, (axis,))
        enough = np.isfinite(live).sum(axis, keepdims=True) >= 4
        unlike |= enough & (np.abs(levels - usual) > 6 * median_of_known(np.abs(live - usual), (axis,)))
    for axis in range(len(shape)):
        unlike &= dead.mean(other_axes(len(shape), axis), keepdims=True) < MOSTLY_FLAT + (shape[axis] == 1)
    for number in np.flatnonzero(dead & unlike).tolist():
        yield Fault(number, 0, x.shape[1], "stuck", float(levels.flat[number]))
