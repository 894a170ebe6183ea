"""Pairs of variables of which one is never above the other, as the dew point is never above the temperature.

That no row breaks an order proves little: one station may just be warmer than the next. The difference must also stop
short at 0, where chance would have carried it across; or else the names must say so.
"""

import math
import re
from collections.abc import Sequence

import numpy as np

from ...algebra.types import Array

_FEWEST_ROWS = 20
_FEWEST_LEVELS = 8
_SCREENED_ROWS = 200
_CHECKED_ROWS = 20_000
_EVIDENCE = 12  # crossings that chance would have made, besides the logarithm of the number of pairs: p < exp(-12)
_OVERLAP = 0.02  # the share of shuffled rows that must break the order; with fewer, the levels alone keep it
# Words that rank a variable among those whose names are otherwise the same; and names that are ranked as wholes.
_RANKS = {"min": 0, "minimum": 0, "low": 0, "mean": 1, "avg": 1, "average": 1, "max": 2, "maximum": 2, "high": 2}
_RANKED = re.compile(rf"(.*?)({'|'.join(sorted(_RANKS, key=len, reverse=True))})(.*)")
_PAIRS = (
    (r".*(dew|wet.?bulb).*|td|d2m", r"(air|dry.?bulb)?.?temp.*|a?tmp|ta|t|tair|t2m"),
    (r"wind.?speed.*|wspd", r".*gust.*|gst"),
    (r"pm.?2.?5.*", r"pm.?10.*"),
    (r"low", r"open|close"),
    (r"open|close", r"high"),
)


def find_orders(table: Array, usable: Array, names: Sequence[str]) -> Array:
    """A row for each pair of `usable` columns, with the lower one first. The table has NaN in its gaps."""
    few = table[:: math.ceil(len(table) / _SCREENED_ROWS)]
    is_possible = ~(few[:, :, None] > few[:, None]).any(0) & usable & usable[:, None]
    is_possible &= np.fmax.reduce(table, 0)[:, None] > np.fmin.reduce(table, 0)
    np.fill_diagonal(is_possible, False)
    needed = _EVIDENCE + math.log(max(1, math.comb(int(usable.sum()), 2)))

    pairs = []
    for lower, upper in np.argwhere(is_possible):
        both = table[:, [lower, upper]]
        both = both[~np.isnan(both).any(1)].astype(np.float64)
        if len(both) < _FEWEST_ROWS or (both[:, 0] > both[:, 1]).any() or (both[:, 0] == both[:, 1]).all():
            continue
        low, high = both[:: math.ceil(len(both) / _CHECKED_ROWS)].T
        if _are_ranked(names[lower], names[upper]) or _evidence(low, high) > needed:
            pairs.append((lower, upper))
    return np.array(pairs, np.intp).reshape(-1, 2)


def _are_ranked(lower: str, upper: str) -> bool:
    """
    >>> _are_ranked("tmin", "tmean"), _are_ranked("dew_point", "Temperature"), _are_ranked("min_rh", "max_temp")
    (True, True, False)
    """
    lower, upper = lower.lower(), upper.lower()
    if any(re.fullmatch(below, lower) and re.fullmatch(above, upper) for below, above in _PAIRS):
        return True
    first, second = _RANKED.fullmatch(lower), _RANKED.fullmatch(upper)
    return bool(first and second and first.group(1, 3) == second.group(1, 3) and _RANKS[first[2]] < _RANKS[second[2]])


def _evidence(low: Array, high: Array) -> float:
    """How many independent rows would have broken the order, if nothing held it."""
    if min(len(np.unique(low)), len(np.unique(high))) < _FEWEST_LEVELS:
        return 0
    if np.mean(np.random.default_rng(0).permutation(low) > high) < _OVERLAP:
        return 0
    # Two amounts that rest together, as at night, show nothing there.
    is_active = high > low.min()
    low, high = low[is_active], high[is_active]
    crossings = _expected_crossings(high - low)
    if low.min() >= 0:  # the difference of two amounts in proportion is skewed, and their ratio is not
        crossings = min(crossings, _expected_crossings(np.log(high[low > 0] / low[low > 0])))
    return max(crossings, _touches(high - low))


def _expected_crossings(differences: Array) -> float:
    """Under a normal distribution with their mean and variance. It counts only if they come near 0."""
    deviation = differences.std() if len(differences) >= _FEWEST_ROWS else 0
    if not deviation or differences.min() > deviation / 2:
        return 0
    share = math.erfc(differences.mean() / deviation / math.sqrt(2)) / 2
    return share * _effective_count(differences)


def _effective_count(x: Array) -> float:
    """The number of independent values that would tell as much: by the autocorrelation, or by the means of batches."""
    scores = (x - x.mean()) / x.std()
    memory = max(0.0, float(np.mean(scores[1:] * scores[:-1])))
    n_batches = min(20, len(x))
    between = np.var([batch.mean() for batch in np.array_split(scores, n_batches)]) + 1e-12
    return float(min(len(x) * (1 - memory) / (1 + memory), n_batches / between))


def _touches(differences: Array) -> float:
    """The separate times at which the two are equal, if differences pile up at 0 and do not thin out towards it."""
    is_equal = differences == 0
    levels, counts = np.unique(differences[~is_equal].astype(np.float32).round(6), return_counts=True)
    if len(levels) < _FEWEST_LEVELS or is_equal.sum() < counts[0]:
        return 0
    return float(np.count_nonzero(is_equal[1:] & ~is_equal[:-1]))


def in_order(pairs: Array, rows: Array, free: Array) -> Array:
    """The `rows`, in which the `free` entries keep the orders. An entry that is NaN binds no other.

    A fill stops at a reading. Two fills in the wrong order change places, which keeps each a value that was foreseen.
    """
    rows = rows.copy()
    for _ in range(len(pairs) + 1):
        is_settled = True
        for lower, upper in pairs:
            wrong = np.flatnonzero((rows[:, lower] > rows[:, upper]) & (free[:, lower] | free[:, upper]))
            below, above = rows[wrong, lower], rows[wrong, upper]
            rows[wrong, lower] = np.where(free[wrong, lower], above, below)
            rows[wrong, upper] = np.where(free[wrong, upper], below, above)
            is_settled = is_settled and not len(wrong)
        if is_settled:
            break
    return rows
