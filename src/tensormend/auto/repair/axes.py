"""What the axes are, read so that neither wrong values nor the units of a column have a say."""

import numpy as np

from ...algebra.robust import thinned
from ...algebra.types import Array, Axes
from ...core.order import likeness, sample_fibres
from ...core.problem import Problem


def read_axes(problem: Problem) -> tuple[Axes, Axes]:
    """The ordered axes, and those that list variables."""
    long = tuple(axis for axis, size in enumerate(problem.shape) if size > 1)
    ordered = tuple(axis for axis in long if problem.axes[axis].ordered)
    asked = tuple(axis for axis in long if problem.axes[axis].ordered is None)
    if len(long) == 1:  # a single series has nothing else to go by
        return ordered + asked, ()
    if asked:
        ordered = tuple(sorted({*ordered, *_ordered(problem, asked, len(long) == 2)}))
    unordered = tuple(axis for axis in long if axis not in ordered)
    if len(long) > 2:
        return ordered, tuple(axis for axis in unordered if axis in problem.variables)
    named = tuple(axis for axis in unordered if problem.axes[axis].is_variables)
    turned = len(unordered) == 2 and problem.variables == long[:1] and problem.shape[long[0]] < problem.shape[long[1]]
    return ordered, named or (long[:1] if turned else unordered[-1:])


def _ordered(problem: Problem, asked: Axes, is_table: bool) -> Axes:
    # Among ranks, a wild value is no farther from its neighbours than any stranger is.
    levels = np.sort(thinned(problem.values[problem.observed], 2000))
    ranks = np.searchsorted(levels, problem.values).astype(np.float32)
    tests = {axis: likeness(ranks, problem.observed, axis) for axis in asked}
    rows = max(range(problem.order), key=lambda axis: (bool(problem.axes[axis].ordered), problem.shape[axis]))
    found = {
        axis: 1 - test.ratio
        for axis, test in tests.items()
        if test.ordered and ((is_table and axis == rows) or not _lists_variables(problem, axis, is_table))
    }
    # Stations that are listed along their line are faintly ordered, but one that differs from the next is no stripe.
    return tuple(axis for axis, strength in found.items() if strength > 0.5 * max(found.values()))


def _lists_variables(problem: Problem, axis: int, is_table: bool) -> bool:
    """Variables that are sorted by size look ordered, but far less so once each is replaced by its own ranks."""
    values, known = sample_fibres(problem.values, problem.observed, axis, 200 * problem.shape[axis], problem.rng())
    ranks = np.zeros(values.shape)
    for column, (x, seen) in enumerate(zip(values.T, known.T, strict=True)):
        ranks[seen, column] = _ranks(x[seen])
    own = likeness(ranks, known, 1)
    return (is_table and own.ratio > 0.6) or (own.ratio > 0.2 and axis in problem.variables)


def _ranks(x: Array) -> Array:
    ascending = np.sort(x)
    return (np.searchsorted(ascending, x) + np.searchsorted(ascending, x, "right")) / max(2 * len(x), 1)
