"""What a quick look at the observed entries tells: heavy tails, series with their own scale, and alike slices."""

import math
from typing import Literal

import numpy as np

from ..algebra.modes import other_axes, unfold
from ..algebra.moments import series_spread
from ..algebra.neighbours import adjacent_pairs
from ..algebra.types import Array, Axes
from ..core.problem import Problem
from .gaps import GapKind
from .window import busiest_window

Texture = Literal["scattered", "mixed", "holes"]

_SAMPLE = 40_000
LONGEST_LEARNED = 1000  # a longer axis costs too large an eigenproblem


def nonnegative_series(problem: Problem, axes: Axes) -> Array:
    """For each slice along `axes`, whether none of its values is negative."""
    return np.asarray(problem.values.min(other_axes(problem.order, *axes), keepdims=True) >= 0)


def taming_power(problem: Problem, own_scale: Axes) -> float:
    """1, ½ or ¼: the largest power that leaves the nonnegative series without a long upper tail."""
    where = np.flatnonzero(problem.observed & nonnegative_series(problem, own_scale))
    if len(where) < max(100, problem.count / 3):
        return 1.0
    where = where[np.random.default_rng(0).integers(len(where), size=_SAMPLE)] if len(where) > _SAMPLE else where
    values = problem.values.take(where).astype(np.float64)
    if _skew(values) < 1.2:
        return 1.0
    if own_scale:  # a mix of large and small series has a tail that none of them has
        spread = series_spread(problem.values, problem.observed, other_axes(problem.order, *own_scale))
        values /= np.broadcast_to(spread, problem.shape)[np.unravel_index(where, problem.shape)]
    return 0.5 if _skew(np.sqrt(values)) < 1.9 else 0.25


def _skew(values: Array) -> float:
    centred = values - values.mean()
    squares = centred * centred
    return float(np.mean(squares * centred) / max(np.mean(squares) ** 1.5, 1e-300))


def own_scale_axes(problem: Problem, ratio: float = 2.5) -> Axes:
    """The variables, and any other unordered axis whose larger slices vary `ratio` times as much as its smaller."""
    found = list(problem.variables)
    for axis in other_axes(problem.order, *problem.ordered, *found):
        if problem.shape[axis] > 1 and problem.count >= 10 * problem.shape[axis]:
            spread = series_spread(problem.values, problem.observed, other_axes(problem.order, axis))
            low, high = np.quantile(spread, [0.1, 0.9], method="nearest")
            # Without an ordered axis this may be a low-rank tensor, whose slices differ in size by chance.
            found += [axis] * bool(high > (ratio if problem.ordered else 4 * ratio) * low)
    return tuple(sorted(found))


def effective_rank(problem: Problem, axis: int) -> float:
    """About how many independent slices there are along `axis`, from the correlations of their fine detail."""
    from scipy.ndimage import uniform_filter1d

    size, share = problem.shape[axis], problem.count / problem.values.size
    window = busiest_window(problem, math.ceil(size * 80 / share**2), (axis,))
    detail, known = problem.values[window], problem.observed[window]
    for other in set(problem.ordered) - {axis}:
        width = 2 * math.ceil(1.5 / share) + 1
        sums, counts = (uniform_filter1d(x, width, other) for x in (detail, known.astype(detail.dtype)))
        detail = (detail - sums / np.maximum(counts, 0.5 / width)) * known
    rows, known = unfold(detail, axis).T, unfold(known, axis).T
    seen = known.astype(np.float32)
    centred = ((rows - rows.sum(0) / np.maximum(seen.sum(0), 1)) * seen).astype(np.float32)
    centred /= np.maximum(np.abs(centred).max(0), 1e-30)
    squares, pairs = ((centred * centred).T @ seen).astype(np.float64), seen.T @ seen
    usable = (pairs > 4) & (np.minimum(squares, squares.T) > 1e-12)
    if not usable.any():
        return float(size)
    shared = (centred.T @ centred)[usable] ** 2 / (squares * squares.T)[usable]
    return 1 / max(float(np.mean(shared - (1 - shared) / pairs[usable])), 1 / size)


def low_rank_axis(problem: Problem) -> int | None:
    """An ordered axis whose slices have far more in common than those of the others, such as wavelength."""
    if len(problem.ordered) < 2:
        return None
    short = [
        a
        for a in problem.ordered
        if problem.shape[a] <= LONGEST_LEARNED and problem.shape[a] ** 2 <= 4 * problem.values.size
    ]
    ranks = sorted((effective_rank(problem, axis), axis) for axis in short)
    if ranks and (ranks[0][0] < 3 or (len(ranks) > 1 and 2.5 * ranks[0][0] < ranks[1][0])):
        return ranks[0][1]
    return None


def gap_texture(problem: Problem, kinds: list[GapKind]) -> Texture:
    """Scattered gaps; holes in data that is otherwise whole; or both at once."""
    wide = sum(kind.entries for kind in kinds if kind.runs or set(kind.whole) & set(problem.ordered))
    if wide <= 0.2 * sum(kind.entries for kind in kinds):
        return "scattered"
    beside = [adjacent_pairs(problem.observed, axis) for axis in problem.ordered]
    return "holes" if beside and np.mean(beside) > 0.6 * problem.count else "mixed"


def on_lattice(problem: Problem) -> bool:
    """Whether most gaps lie in variables whose entries are hardly ever neighbours, where chance would make many."""
    others = other_axes(problem.order, *problem.variables)
    counts, gaps = np.count_nonzero(problem.observed, others), np.count_nonzero(problem.gaps, others)
    by_chance = counts**2 * (counts.size / problem.values.size)
    for axis in problem.ordered:
        turned = np.moveaxis(problem.observed, axis, 0)
        pairs = np.count_nonzero(np.moveaxis(turned[1:] & turned[:-1], 0, axis), others)
        if 2 * np.sum(gaps * ((by_chance > 8) & (pairs < by_chance / 10))) > np.sum(gaps):
            return True
    return False
