"""Whether a variable that holds only a few different values can hold no others.

A count or a rounded measurement has few values too. But it thins out towards its ends, skips no step, and passes
through the steps between two values on its way from one to the other. Levels break one of those rules.
"""

import re

import numpy as np

from ...algebra.types import Array

_ORDINAL_NAME = re.compile(r"(.* )?(grade|stage|rating|stars|severity|likert|oktas?)\d*( .*)?")
_CLASS_NAME = re.compile(r"(.* )?(class|classes|classification|category|type|arm|land ?cover|land ?use|lulc)")
_MOST_STEPS = 11  # of a scale, as from 0 to 10
_TOPS = (5, 7, 10)  # of the usual scales
_MOST_CLASSES = 48
_WHITES = (255, 65535)
_FEWEST = 30  # readings
_MOST_UNSEEN = 0.02  # the chance that the next reading is a new value
_ABSENT = 6  # readings that were due and never came: chance does that once in exp(6), or 400, times
_UNORDERED = 0.8  # of the readings are as good as independent: they are no rounded series
_LASTING = 0.6  # the share of a class's cells whose neighbour has the same class
_JUMPS = 0.25  # the share of borders between classes whose numbers are not adjacent


def kind_of_levels(words: str, seen: Array, stretch: Array, *, is_column: bool, is_map: bool) -> str | None:
    """The kind "ordinal" or "category", or None if the variable has no evident levels.

    `words` is its name, `seen` a sample of its readings, and `stretch` an unbroken part with NaN in its gaps.
    """
    levels, counts = np.unique(seen.astype(np.float64), return_counts=True)
    if not 2 <= len(levels) <= _MOST_CLASSES or (2 * levels % 1).any() or len(seen) < 3 * len(levels):
        return None
    is_few = len(levels) <= _MOST_STEPS
    if _CLASS_NAME.fullmatch(words):
        return "category"
    if is_few and _ORDINAL_NAME.fullmatch(words):
        return "ordinal"

    # Good and Turing: a new value is as likely as the share of the readings that were seen just once.
    if len(seen) < _FEWEST or np.count_nonzero(counts == 1) > _MOST_UNSEEN * len(seen):
        return None
    if len(seen) - counts.max() < _ABSENT:  # a constant with a few spikes
        return None
    first, second = _neighbours(stretch, levels)
    if is_map and _is_drawing(levels):
        return None
    if is_map and _has_patches(first, second, counts):
        return "category"
    if not is_few:
        return None

    independent = _independent_share(first, second, counts)
    weights = counts * independent
    step = np.gcd.reduce(np.diff(2 * levels).astype(np.int64)) / 2
    places = (levels - levels[0]) / step
    if (is_column or is_map) and _skipped(places, weights) >= 2 * _ABSENT:
        return "category" if is_map else "ordinal"

    has_top_marks = levels[0] <= 3 and levels[-1] in _TOPS and counts[-1] > counts[0]  # nobody gave the lowest
    is_scale = levels[0] in (0, step, max(step, 1)) or levels[0] == -levels[-1] or has_top_marks
    if not is_scale or not (step == 1 or is_column or is_map):
        return None
    absent = _cut_off(levels, weights)
    if step == 1 and levels[0] in (0, 1) and independent > _UNORDERED:
        absent = max(absent, _beyond_poisson(levels, weights))
    if absent < _ABSENT:
        return None
    return "category" if len(levels) == 2 else "ordinal"


def _neighbours(stretch: Array, levels: Array) -> tuple[Array, Array]:
    """The ranks of the levels in pairs of adjacent entries, along the longest axis."""
    lines = np.moveaxis(stretch, int(np.argmax(stretch.shape)), -1)
    first, second = lines[..., :-1], lines[..., 1:]
    both = ~np.isnan(first) & ~np.isnan(second)
    return np.searchsorted(levels, first[both]), np.searchsorted(levels, second[both])


def _independent_share(first: Array, second: Array, counts: Array) -> float:
    """The effective sample size over the true one: how often neighbours differ, over how often strangers do."""
    is_sorted = np.count_nonzero(first != second) < len(counts)  # as patients are by their treatment
    if len(first) < _FEWEST or is_sorted:
        return 1.0
    strangers_differ = 1 - np.sum((counts / counts.sum()) ** 2)
    return min(1.0, float(np.mean(first != second) / strangers_differ))


def _is_drawing(levels: Array) -> bool:
    """Pure black and pure white are the marks of a drawing or a scan, and of the specks that `repair` is to remove."""
    return bool(levels[0] == 0 and levels[-1] in _WHITES)


def _has_patches(first: Array, second: Array, counts: Array) -> bool:
    """Whether each value fills areas, and borders on values that are not the next in size."""
    in_front = first != np.argmax(counts)  # the commonest value may be a plain background
    borders = first != second
    if np.count_nonzero(borders) < max(_FEWEST, 5 * len(counts)) or not in_front.any():
        return False
    lasting = np.mean(~borders[in_front])
    jumps = np.mean(np.abs(first - second)[borders] > 1)
    return bool(lasting >= _LASTING and jumps >= _JUMPS)


def _skipped(places: Array, counts: Array) -> float:
    """The readings that were due on the steps between the levels, were each as common as its rarer neighbour."""
    is_skipped = np.diff(places) > 1
    return float(np.minimum(counts[:-1], counts[1:])[is_skipped].sum())


def _cut_off(levels: Array, counts: Array) -> float:
    """The readings that were due one step beyond the ends, if the tails went on. A count ends at 0 by itself.

    With n at an end and m next to it, a geometric tail has n²/m there. Poisson's and the normal's fall faster.
    """

    def beyond(end: float, inner: float) -> float:
        return 2 / 3 * end * min(1, end / inner)

    above = beyond(counts[-1], counts[-2])
    return above if levels[0] == 0 else above + beyond(counts[0], counts[1])


def _beyond_poisson(levels: Array, counts: Array) -> float:
    """The readings that a Poisson count with the same mean would have outside the range of the levels."""
    from scipy.special import pdtr

    mean = np.average(levels, weights=counts)
    below = pdtr(levels[0] - 1, mean) if levels[0] else 0
    return float(counts.sum() * (below + 1 - pdtr(levels[-1], mean)))
