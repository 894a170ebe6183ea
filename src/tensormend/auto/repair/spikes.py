"""Which suspected spikes stand apart from what their own series does anyway.

A mixture that all series share takes the tail of a skewed one, or the wet hours of rain, for wrong values. A natural
tail has no gap in it: taken back one by one, as in Atkinson's forward search, its values each vouch for the next.
"""

import math
from collections.abc import Callable

import numpy as np

from ...algebra.robust import median_of_known
from ...algebra.types import Array
from .record import spans, usual_steps

_APART = 5.0  # times the root mean square of the smaller residuals
_SMALL_SAMPLE = 12  # with so many of those, twice as far
_STEEPER = 1.5  # than the slopes that lead up to it
_STEPS_OFF = 4.0  # usual steps at that time
_LONGEST = 4  # readings in a spike
_FEWEST_BEATS = 6
_COMMON, _SHARE = 10, 0.6  # so many suspects, and that share of them, must stand apart for all to count
_POWER = 0.4  # of the root that tames a tail
_Q = 0.1  # the quantile from which that root is taken
_BEND = 4  # the lower half-width of a series, over its upper one, times this is where the root sets in


def confirmed(x: Array, predicted: Array, suspected: Array, timed: bool, sensitivity: float) -> Array:
    """The arrays are series × steps, and `x` has NaN in its gaps."""
    apart, found = np.zeros((2, *x.shape), bool)
    for row in np.flatnonzero(suspected.any(1)):
        known = ~np.isnan(x[row])
        arrays = x[row, known].astype(np.float64), predicted[row, known], suspected[row, known]
        apart[row, known], found[row, known] = _confirmed(*arrays, timed, sensitivity)
    # Where most suspects stand apart, and in most series, it is true faults that the mixture has learned.
    if apart.sum() >= max(_COMMON, _SHARE * suspected.sum()) and apart.any(1).mean() >= 0.5:
        moving = np.count_nonzero(x == median_of_known(x, (1,)), 1) < np.count_nonzero(~np.isnan(x), 1) / 4
        found = apart | (suspected & moving[:, None])
    return found


def _confirmed(x: Array, predicted: Array, suspected: Array, timed: bool, sensitivity: float) -> tuple[Array, Array]:
    """The suspects that stand apart, and those of them that also lie beyond the reach of the tail."""
    levels, counts = np.unique(x, return_counts=True)
    rest = levels[counts.argmax()]
    # The steps at which a series rests, as rain does, say nothing of how far it can go.
    active = x != rest
    if np.count_nonzero(active) < 2:  # one departure from a constant is a glitch; from zero or to it, an event
        glitch = active & suspected & levels.all() & (len(x) > 2 * _SMALL_SAMPLE)
        return glitch, glitch
    y, predicted, levels = map(taming(x), (x, predicted, levels))
    if timed:
        suspected = suspected & _peaks(y, suspected, _STEEPER / sensitivity)
    residuals, ordinary = np.abs(y - predicted), active & ~suspected
    places = np.flatnonzero(suspected)[np.argsort(residuals[suspected], kind="stable")]
    sizes = residuals[places]
    taken = np.count_nonzero(ordinary) + np.arange(len(places))
    variances = (np.sum(residuals[ordinary] ** 2) + np.cumsum(sizes**2) - sizes**2) / np.maximum(taken, 1)
    rounding = np.median(np.diff(levels)) / 2
    apart = sensitivity * sizes * taken > _APART * np.sqrt(variances + rounding**2) * (taken + _SMALL_SAMPLE)
    apart &= np.arange(len(places), 0, -1) <= max(1, np.count_nonzero(active) / 3)
    found = np.zeros(len(x), bool)
    found[places] = np.logical_or.accumulate(apart)
    if timed and _are_bursts(found, y > predicted):
        found &= y < predicted
    if not (timed and ordinary.any()):
        return found, found
    steps = usual_steps(np.abs(np.diff(y, prepend=y[1])))  # a series has lively seasons and quiet ones
    reach = np.maximum(natural_limit(residuals[ordinary], rounding), _STEPS_OFF * steps)
    return found, found & (sensitivity * residuals > reach)


def _are_bursts(found: Array, is_high: Array) -> bool:
    """Whether the spikes point up, and often last for some steps, as those of a load or of a network's traffic do."""
    lengths = np.diff(spans(found & is_high))
    often_last = np.count_nonzero(lengths > 1) >= max(_LONGEST, len(lengths) / 3)
    return bool(often_last and 3 * lengths.sum() > 2 * found.sum())


def natural_limit(sizes: Array, least: float) -> float:
    """The size that about one in a thousand would pass, if the tail of the bulk of the `sizes` went on as a power law.

    For a normal distribution that is five deviations. No quantile counts as smaller than `least`.
    """
    rare = 0.03 + math.sqrt(0.03 / len(sizes))  # less a standard error, or a short record would seem to have any tail
    low, high = np.maximum(np.quantile(sizes, (0.85, max(1 - rare, 0.85))), least)
    return float(high * (high / low) ** 2) if low else 0.0  # each factor makes it five times as rare


def taming(x: Array) -> Callable[[Array], Array]:
    """A scale that is straight for the bulk of a symmetric series `x`, and a root along a long upper tail."""
    levels, counts = np.unique(x, return_counts=True)
    if counts.max() > len(x) / 4:
        origin = levels[counts.argmax()]
        unit = np.median(np.abs(x[x != origin] - origin))
    else:
        origin, middle, high = np.quantile(x, (_Q, 0.5, 1 - _Q))
        unit = (middle - origin) * min(_BEND * (middle - origin) / (high - middle), 3)
    return lambda values: _root((values - origin) / unit)


def _root(x: Array) -> Array:
    return x / (1 + np.abs(x)) ** (1 - _POWER)


def _peaks(x: Array, suspected: Array, steeper: float) -> Array:
    """The suspected values that lie beyond both their neighbours, and by more than the slope there would take them."""
    kept, places = np.flatnonzero(~suspected), np.flatnonzero(suspected)
    found = np.zeros(len(x), bool)
    if len(kept) < 2:
        return found
    after = np.searchsorted(kept, places)
    above = below = np.append(kept, len(x))[after] - np.append(-1, kept)[after] <= 1 + np.where(
        after % len(kept), _LONGEST, 1
    )
    for near, outward in (after - 1, -1), (after, 1):
        inside = (near >= 0) & (near < len(kept))
        near, far = kept[near.clip(0, len(kept) - 1)], kept[(near + outward).clip(0, len(kept) - 1)]
        rise, slope = (
            x[places] - x[near],
            steeper * (x[near] - x[far]) * np.abs(places - near) / np.maximum(np.abs(near - far), 1),
        )
        above, below = above & (~inside | (rise > slope.clip(0))), below & (~inside | (rise < slope.clip(None, 0)))
    found[places] = above | below
    return found


def scheduled(flags: Array) -> Array:
    """Among series × steps, the spikes that come like clockwork, as an hourly job makes them. Those are a habit."""
    found = np.zeros_like(flags)
    for number in np.flatnonzero(flags.sum(1) >= _FEWEST_BEATS):
        at = np.flatnonzero(flags[number])
        spacings, counts = np.unique(np.diff(at), return_counts=True)
        beat = spacings[np.argmax(counts * (spacings > _LONGEST))]
        on_time = at % beat == np.bincount(at % beat).argmax()
        if beat > _LONGEST and on_time.sum() >= max(_FEWEST_BEATS, 0.6 * flags.shape[1] / beat, len(at) / 3):
            found[number, at[on_time]] = True
    return found
