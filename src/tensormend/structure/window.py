"""A part of a large tensor to try things on."""

import math

import numpy as np

from ..algebra.modes import other_axes
from ..algebra.types import Array, Axes
from ..core.problem import Problem

_SHORTEST = 24


def busiest_window(problem: Problem, entries: int, whole: Axes = (), wanted: Array | None = None) -> tuple[slice, ...]:
    """A box of about `entries`, where most is observed, or most of the flat indices `wanted` lie.

    The longest axes give way first, and those in `whole` last."""
    sizes = list(problem.shape)
    for axes in (other_axes(problem.order, *whole), whole):
        while math.prod(sizes) > entries * (1 if axes is not whole else 4) and axes:
            longest = max(axes, key=lambda axis: sizes[axis] * (2 if axis in problem.ordered else 1))
            if sizes[longest] <= _SHORTEST:
                break
            sizes[longest] = max(_SHORTEST, int(0.9 * sizes[longest]))
    window, observed = [], problem.observed
    if wanted is not None:
        observed = np.zeros(problem.shape, bool)
        observed.put(wanted, True)
    for axis, size in enumerate(sizes):
        start = 0
        if size < problem.shape[axis]:
            running = np.append(0, np.cumsum(observed.sum(other_axes(problem.order, axis))))
            counts = running[size:] - running[:-size]
            good = np.flatnonzero(counts >= 0.9 * counts.max())
            start = int(good[np.argmin(np.abs(good - len(counts) // 2))])  # the edges of a picture are the dullest
            observed = observed[(slice(None),) * axis + (slice(start, start + size),)]
        window.append(slice(start, start + size))
    return tuple(window)
