"""A reference series, as in the homogenisation of climate records: what the series most like one predict of it."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...algebra.robust import MAD_TO_DEVIATION, median_of_known, thinned
from ...algebra.types import Array
from ...runtime.threads import split

_MOST_PEERS = 6
_LAG = 8  # changes over so many steps show what series share; over one step they are mostly noise
_ALIKE = 0.3  # the least correlation of those changes
_BLOCK = 2000  # series among which peers are sought
_SAMPLE = 3000
_BINS = 6
_LOOSEST = 0.8  # a residual over the spread of the reference
_FINEST = 0.05  # of the spread: series that are copies of each other still part now and then


class Reference(NamedTuple):
    """Each is NaN where fewer than two peers are known."""

    expected: Array
    scale: Array  # of an ordinary residual at that level
    lines: Array  # peers × steps: what each predicts by itself


def closest_peers(x: Array) -> list[Array]:
    """For each series, those whose changes follow its own most closely. A lasting fault hardly alters the changes."""
    at = thinned(np.arange(x.shape[1] - _LAG), _SAMPLE)
    peers = []
    if len(x) < 2 or len(at) < _LAG:
        return [np.empty(0, np.intp)] * len(x)
    for block in split(len(x), math.ceil(len(x) / _BLOCK)):
        changes = x[block, at + _LAG] - x[block, at]
        known, sizes = ~np.isnan(changes), np.abs(changes)
        changes = np.nan_to_num(np.tanh(changes / (3 * median_of_known(np.where(sizes > 0, sizes, np.nan), (1,)))))
        changes *= (
            np.count_nonzero(sizes, 1, keepdims=True) - np.count_nonzero(~known, 1, keepdims=True)
            > known.sum(1, keepdims=True) / 2
        )
        changes -= changes.sum(1, keepdims=True) / np.maximum(known.sum(1, keepdims=True), 1) * known  # a trend
        squares = changes**2 @ known.T.astype(x.dtype) + 1
        alike = np.abs(changes @ changes.T) / np.sqrt(squares * squares.T)
        np.fill_diagonal(alike, 0)
        least = max(_ALIKE, math.sqrt(_LAG * math.log(len(alike)) / x.shape[1]))  # what the best of many has by chance
        for row in alike:
            best = np.argsort(-row, kind="stable")[:_MOST_PEERS]
            peers.append(block.start + best[row[best] > max(least, 0.8 * row[best[:2]].min())])
    return peers


def shared(flags: Array, x: Array, peers: list[Array]) -> Array:
    """Where most of a series' peers are flagged too, which makes it an event. A row of zeros is a logger's fault."""
    found, by_chance = np.zeros(flags.shape, bool), 10 * flags.mean()
    for number in np.flatnonzero(flags.any(1)):
        at = np.flatnonzero(flags[number] & (x[number] != 0))
        among = np.ix_(peers[number], at)
        found[number, at] = 2 * np.count_nonzero(flags[among], 0) > np.count_nonzero(~np.isnan(x[among]), 0) + by_chance
    return found


def reference(x: Array, peers: Array) -> Reference | None:
    """The median of one robust line for each of the `peers`, so that a fault in one of them does not show."""
    at = np.flatnonzero(~np.isnan(x) & (np.count_nonzero(~np.isnan(peers), 0) >= 2))
    if len(at) < 6 * _LAG:
        return None
    before, after = thinned(np.stack([at[:-_LAG], at[_LAG:]], 1), _SAMPLE).T
    own, others = x[after].astype(np.float64), peers[:, after].astype(np.float64)
    changes, known = own - x[before], ~np.isnan(others)
    with np.errstate(invalid="ignore", divide="ignore"):
        theirs = others - peers[:, before]
        ratios = np.where(changes * theirs != 0, np.abs(changes / theirs), np.nan)
        slopes = median_of_known(ratios, (1,)) * np.sign(np.nansum(np.sign(changes * theirs), 1, keepdims=True))
        offsets = median_of_known(own - slopes * others, (1,))
        for _ in range(4):
            lines = offsets + slopes * others
            expected = median_of_known(lines, (0,))[0]
            if np.isnan(expected).any() or not (bins := _scales(own, expected))[1].all():
                return None
            scale = _at_level(expected, *bins)
            weights = np.nan_to_num(1 / (1 + ((own - lines) / (3 * scale)) ** 2) ** 2 / scale**2)
            weights /= weights.sum(1, keepdims=True)
            # The median is the instrument: a plain regression on a noisy peer would come out too flat.
            pulls, filled = weights * (expected - (weights @ expected)[:, None]), np.where(known, others, 0)
            slopes = ((pulls @ own) / (pulls * filled).sum(1))[:, None]
            offsets = (weights * (own - slopes * filled)).sum(1, keepdims=True)
    if np.median(scale) > _LOOSEST * expected.std():
        return None
    lines = (offsets + slopes * peers).astype(x.dtype)
    expected = np.where(np.count_nonzero(~np.isnan(lines), 0) >= 2, median_of_known(lines, (0,))[0], np.nan)
    return Reference(expected, _at_level(expected, *bins), lines)


def _scales(x: Array, expected: Array) -> tuple[Array, Array]:
    """Some levels, and the deviation of the residuals at each."""
    order, bins = np.argsort(expected, kind="stable"), min(_BINS, 1 + len(x) // 100)
    order = order[len(order) % bins :].reshape(bins, -1)
    sizes = np.abs(x - expected)
    scales = MAD_TO_DEVIATION * np.median(sizes[order], 1)
    return np.median(expected[order], 1), np.maximum(scales, max(0.5 * np.median(sizes), _FINEST * expected.std()))


def _at_level(expected: Array, levels: Array, scales: Array) -> Array:
    """Beyond the highest level, errors go on growing as they did over all of them."""
    growth = max(scales[-1] - scales[0], 0) / (np.ptp(levels) or 1)
    return np.interp(expected, levels, scales) + growth * np.maximum(expected - levels[-1], 0)


def log_student(z: Array) -> Array:
    """The log-density of a residual, but for a constant: a Student t with four degrees of freedom."""
    return -2.5 * np.log1p(z * z / 4)


def rising_sums(gains: Array, least: int) -> Iterator[tuple[int, int]]:
    """Page's CUSUM: each stretch of `least` steps or more over which the sum of `gains` climbs by more than that."""
    sums = np.append(0, np.cumsum(gains))
    sums -= np.minimum.accumulate(sums)
    lows = np.append(np.flatnonzero(sums == 0), len(sums))
    for one in np.flatnonzero(np.maximum.reduceat(sums, lows[:-1]) > least):
        stop = lows[one] + int(sums[lows[one] : lows[one + 1]].argmax())
        if stop - lows[one] >= least:
            yield int(lows[one]), int(stop)
