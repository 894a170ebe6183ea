"""The values that a series can take, and those among its readings that it cannot."""

import re

import numpy as np

from ..algebra.modes import other_axes
from ..algebra.robust import thinned
from ..algebra.types import Array, Axes
from ..core.problem import Problem

_PILED_UP = 0.002  # the share of the values at an extreme that shows a limit, such as a sensor's saturation
_FEW_LEVELS = 10
MOST_CODES = 3  # in one series
_CODE = re.compile(r"-?9{2,}(\.9+)?|-(8{3,}|7{3,})|-999\.25|-?[67]999")
_INTEGER_ENDS = np.array([2**15 - 1, 2**15, 2**16 - 1, 2**31 - 1, 2**31, 2**32 - 1])


def limits(problem: Problem) -> tuple[Array, Array]:
    """The range that the fills of each variable keep to.

    They keep the sign that all its values have, and do not pass an extreme at which values pile up, as both do
    where there are just two values. The user's bounds count too, if the readings keep to them.
    """
    others = other_axes(problem.order, *problem.variables)
    counts = np.count_nonzero(problem.observed, others, keepdims=True)
    extremes = [
        extreme(problem.values, others, keepdims=True, where=problem.observed, initial=sign * np.inf)
        for sign, extreme in ((1, np.min), (-1, np.max))
    ]
    piles = [np.count_nonzero((problem.values == end) & problem.observed, others, keepdims=True) for end in extremes]
    is_two_valued = (sum(piles) == counts) & (np.minimum(*piles) > 1) & (counts >= _FEW_LEVELS)
    ends = []
    for sign, end, there in zip((1, -1), extremes, piles, strict=True):
        piled = there >= np.minimum(np.maximum(20, _PILED_UP * counts) + 1, np.maximum(3, counts / 2))
        by_sign = np.where((sign * end >= 0) & (counts > 0), 0, -sign * np.inf)
        ends.append(np.where(piled | is_two_valued, end, by_sign))
    for side, bound in enumerate(problem.bounds or ()):
        sign = 1 - 2 * side
        loosest = np.broadcast_to(sign * bound, problem.shape).min(others, keepdims=True)
        is_kept = loosest <= sign * extremes[side]
        ends[side] = np.where(is_kept, sign * np.maximum(sign * ends[side], loosest), ends[side])
    return ends[0].astype(problem.dtype), ends[1].astype(problem.dtype)


def unbroken(ends: tuple[Array, Array], problem: Problem, causal: bool = False) -> tuple[Array, Array]:
    """Limits from other data, without those that this data passes: at all, or if `causal`, up to each row."""
    others, kept = other_axes(problem.order, *problem.variables, *[0] * causal), []
    for sign, end in zip((1, -1), ends, strict=True):
        passed = ((sign * problem.values < sign * end) & problem.observed).any(others, keepdims=True)
        kept.append(np.where(np.logical_or.accumulate(passed), -sign * np.inf, end).astype(problem.dtype))
    return kept[0], kept[1]


def looks_like_code(value: float) -> bool:
    """
    >>> [looks_like_code(value) for value in (-9999, -99.9, 32767, 1e20, 250)]
    [True, True, True, True, False]
    """
    text = f"{value:.6g}" if abs(value) < 1e6 else f"{value:.0f}"
    return bool(abs(value) >= 1e19 or _CODE.fullmatch(text) or np.isclose(abs(value), _INTEGER_ENDS, 3e-7).any())


def wild_values(x: Array, variables: Axes, unit: float | Array = 1) -> Array:
    """Where `x`, which has NaN in its gaps, holds an extreme that cannot be a reading of its variable.

    It lies ten times as far from all else as that is wide; or less, if in the user's `unit` it is spelled like a code.
    """
    found, others = np.zeros(x.shape, bool), other_axes(x.ndim, *variables)
    for _ in range(MOST_CODES):
        left = ~np.isnan(x) & ~found
        low, high = (
            f(x, others, keepdims=True, where=left, initial=i) for f, i in ((np.min, np.inf), (np.max, -np.inf))
        )
        left &= (x > low) & (x < high)
        inner = [f(x, others, keepdims=True, where=left, initial=i) for f, i in ((np.min, np.inf), (np.max, -np.inf))]
        before = np.count_nonzero(found)
        with np.errstate(invalid="ignore"):
            width = inner[1] - inner[0]
            for end, apart in (low, inner[0] - low), (high, high - inner[1]):
                for cell in np.argwhere((width > 0) & (apart > width / 2)):
                    series = tuple(i if axis in variables else slice(None) for axis, i in enumerate(cell))
                    value, far = end[tuple(cell)], apart[tuple(cell)] > 10 * width[tuple(cell)]
                    typed = float(value * np.broadcast_to(unit, x.shape)[tuple(cell)])
                    if looks_like_code(typed) or (far and _is_varied(x[series][left[series]])):
                        found[series] |= x[series] == value
        if np.count_nonzero(found) == before:
            break
    return found


def _is_varied(values: Array) -> bool:
    """In a series of a few levels, or one that mostly rests as rain does, a lone large value may be true."""
    counts = np.unique(thinned(values, 1000), return_counts=True)[1]
    return len(counts) > _FEW_LEVELS and counts.max() < counts.sum() / 2
