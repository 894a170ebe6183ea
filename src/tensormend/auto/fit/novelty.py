"""Readings that are unlike anything in the history, as when a gauge that was dry all through it wakes.

No learner knows the scale of such a series, or its ties to the others. So these readings are kept from the learners,
and spoil no other fill. The gaps beside them get a straight line, or the last reading, with an error as large as their
departure from what the learners expect.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...algebra.modes import other_axes
from ...algebra.types import Array
from ...core.method import Fit
from ...core.notes import Remark
from ...core.problem import Problem
from ...core.transform import Chain
from ...solvers.simple.interpolation import straight_lines
from ...uncertainty.posterior import PartlyNormal
from ..complete.fitted import Fitted


@dataclass(frozen=True, eq=False)
class Novelty:
    problem: Problem
    is_novel: Array  # for each reading
    was_flat: Array  # for each series: whether it never varied in the history
    was_nonnegative: Array
    is_ordered: bool  # whether a gap may be filled from the rows beside it

    @classmethod
    def of(cls, fitted: Fitted, problem: Problem) -> Self:
        units, errors = fitted.view.units, fitted.errors
        assert units and errors.usual and errors.ranges
        unsorted = Chain(fitted.view.orders).inverse
        spreads = units.inverse_errors(unsorted(errors.ranges.spread))
        was_flat = spreads == 0
        floors = units.inverse(unsorted(errors.ranges.low))  # of a flat series, its one value
        is_novel = was_flat & ~np.isclose(problem.values, floors, rtol=1e-5, atol=0)

        is_ordered = 0 in errors.structure.ordered
        if is_ordered:  # an independent row has nothing better to go by than the learners, however far out it is
            centres = units.inverse(unsorted(errors.usual.centre))
            is_far = np.abs(problem.values - centres) > 10 * spreads
            is_a_record = np.abs(problem.values - units.offset) > 2 * units.scale  # the scale holds all the history
            is_novel = is_novel | (is_far & is_a_record)
        return cls(problem, is_novel & problem.observed, was_flat, floors >= 0, is_ordered)

    def hidden(self) -> Problem:
        """The problem without the novel readings."""
        problem = self.problem
        if not self.is_novel.any():
            return problem
        return replace(problem, values=problem.values * ~self.is_novel, observed=problem.observed & ~self.is_novel)

    def departures(self, fit: Fit, before: Array | None = None) -> Array:
        """For each entry, how far the readings next to it lie from the `fit` of the hidden problem, if they are novel.

        A series that was flat stays in doubt once it has moved. With `before`, which stands for the first row, only
        the past counts.
        """
        sizes = np.abs(self.problem.values - fit.estimate) * self.is_novel
        observed = self.problem.observed
        if before is None:
            beside = np.maximum(_carried(sizes, observed), _carried(sizes[::-1], observed[::-1])[::-1])
            return np.where(self.was_flat, sizes.max(0), beside)
        sizes[:1] = before
        return np.where(self.was_flat, np.maximum.accumulate(sizes), _carried(sizes, observed))

    def restored(self, fit: Fit, departures: Array, causal: bool) -> Fit:
        """The fit of the hidden problem, with a plain fill in the gaps that have `departures`."""
        problem = self.problem
        is_plain = (departures > 0) & problem.gaps
        if not is_plain.any() or not self.is_ordered:
            return fit
        if causal:
            lines = _carried(problem.values, problem.observed)
        else:
            lines = straight_lines(problem.values, problem.observed, (0,), problem.values.copy())

        spread = np.where(self.was_flat, departures / 2, departures)  # the largest of many is about two spreads out
        floor = np.where(self.was_nonnegative & (lines >= 0), 0, -np.inf)

        assert fit.expected_error is not None
        pooled = tuple(axis for axis, size in enumerate(fit.expected_error.shape) if size == 1)
        squares = np.where(is_plain, spread, fit.expected_error) ** 2
        counts = np.maximum(problem.gaps.sum(pooled, keepdims=True), 1)
        names = [
            problem.axes[axis].slices(np.flatnonzero(is_plain.any(other_axes(problem.order, axis))))
            for axis in range(1, problem.order)
        ]
        where = f"in {', '.join(names)}, " if names else ""
        note = f"{where}some readings are unlike any in the history, so the gaps by them got a plain fill; fit again"
        return replace(
            fit,
            estimate=np.where(is_plain, lines, fit.estimate),
            posterior=fit.posterior and PartlyNormal(fit.posterior, is_plain, lines, spread, floor),
            expected_error=np.sqrt(squares.sum(pooled, keepdims=True, where=problem.gaps) / counts),
            notes=(*fit.notes, Remark(note)),
        )


def _carried(x: Array, observed: Array) -> Array:
    """Each row with the last observed value of each series, or else that of the first row."""
    steps = np.arange(len(x)).reshape(-1, *[1] * (x.ndim - 1))
    return np.take_along_axis(x, np.maximum.accumulate(steps * observed), 0)
