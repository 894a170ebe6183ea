"""Warnings for where held-out entries show the fill to be no better than the mean."""

from collections.abc import Iterator

import numpy as np

from ...algebra.modes import other_axes
from ...algebra.moments import moments
from ...core.notes import Note, Remark
from ...core.problem import Problem
from ...uncertainty.calibration import Tests
from ...validation.sets import POWER, ValidationSet, joined

_FEWEST_TO_JUDGE = 30  # held-out entries
_NO_SKILL = 0.955  # of the mean's loss
_NO_SKILL_IN_LONG_GAPS = 0.9  # their first and last steps are always a little better


def lack_of_skill(problem: Problem, sets: list[ValidationSet], tests: Tests) -> Iterator[Note]:
    """Everywhere, or in the long gaps of some series."""
    structure, strata = sets[0].structure, joined(sets)
    means = moments(problem.values, problem.observed, other_axes(problem.order, *structure.variables))[1]
    weights = np.concatenate([one.weights for one in sets])
    ours = np.abs(tests.misses * weights) ** POWER
    plain = np.abs((tests.truth - means.take(strata.series)) * weights) ** POWER
    if len(ours) >= _FEWEST_TO_JUDGE and ours.sum() > _NO_SKILL * plain.sum() > 1e-15:
        yield Remark("on held-out entries the fill is no better than the mean of the data, so do not rely on it")
        return
    if len(structure.ordered) != 1:
        return

    is_long = strata.classes >= structure.runs - 2
    counts, ours, plain = (np.bincount(strata.series, is_long * x, means.size) for x in (1, ours, plain))
    is_poor = (counts >= _FEWEST_TO_JUDGE) & (ours > _NO_SKILL_IN_LONG_GAPS * plain) & (plain > 1e-15)
    if is_poor.any():
        index = np.nonzero(is_poor.reshape(means.shape))
        names = [problem.axes[axis].slices(np.unique(index[axis])) for axis in structure.variables]
        where = f"in {', '.join(names)}, " if names else ""
        yield Remark(f"{where}long gaps get a fill that is no better than the mean; max_gap would leave them empty")
