"""Series that never varied in the history, as a gauge in a dry season. No learner knows their scale or their ties.

Once such a series moves, its readings are kept from the learners, so that they spoil no other. Its own gaps get a
straight line, or the last reading, with an error as large as its farthest departure from what the learners expect.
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
class FlatSeries:
    problem: Problem
    moved: Array  # the readings that differ from all that the history held of their series
    is_ordered: bool  # whether a gap may be filled from the rows beside it

    @classmethod
    def of(cls, fitted: Fitted, problem: Problem) -> Self:
        view, errors = fitted.view, fitted.errors
        assert view.units and errors.limits and errors.spreads is not None
        unsorted = Chain(view.orders).inverse
        is_flat = unsorted(errors.spreads == 0)
        constants = view.units.inverse(unsorted(errors.limits[0]))
        moved = is_flat & problem.observed & ~np.isclose(problem.values, constants, rtol=1e-5, atol=0)
        return cls(problem, moved, 0 in errors.structure.ordered)

    def calmed(self) -> Problem:
        problem = self.problem
        if not self.moved.any():
            return problem
        return replace(problem, values=problem.values * ~self.moved, observed=problem.observed & ~self.moved)

    def departures(self, fit: Fit) -> Array:
        return np.abs(self.problem.values - fit.estimate) * self.moved

    def restored(self, fit: Fit, spread: Array, causal: bool) -> Fit:
        """The fit of the calmed problem, with fills of their own wherever the `spread` is not 0."""
        problem = self.problem
        if not spread.any() or not self.is_ordered:
            return fit
        if causal:
            steps = np.arange(problem.shape[0]).reshape(-1, *[1] * (problem.order - 1))
            lines = np.take_along_axis(problem.values, np.maximum.accumulate(steps * problem.observed), 0)
        else:
            lines = straight_lines(problem.values, problem.observed, (0,), problem.values.copy())
        is_awake = np.broadcast_to(spread > 0, problem.shape)
        assert fit.expected_error is not None
        summed = tuple(axis for axis, size in enumerate(fit.expected_error.shape) if size == 1)
        names = [
            problem.axes[axis].slices(np.flatnonzero(is_awake.any(other_axes(problem.order, axis))))
            for axis in range(1, problem.order)
        ]
        note = f"{', '.join(names) or 'the series'} never varied in the history, so it gets a plain fill; fit again"
        return replace(
            fit,
            estimate=np.where(is_awake, lines, fit.estimate),
            posterior=fit.posterior and PartlyNormal(fit.posterior, is_awake, lines, spread),
            expected_error=np.maximum(fit.expected_error, (spread * problem.gaps).max(summed, keepdims=True)),
            notes=(*fit.notes, Remark(note)),
        )
