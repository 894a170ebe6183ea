"""Changes of scale that bring data closer to a Gaussian field: a power for heavy tails, and a scale for each series."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ...algebra.modes import other_axes
from ...algebra.moments import main_effects, series_spread
from ...algebra.types import Array, Axes
from ...core.problem import Problem
from ...structure.traits import nonnegative_series


@dataclass(frozen=True, eq=False)
class Warp:
    """x ↦ x^power / spread − centre, where the spread and the centre belong to a series."""

    power: Array  # 1 for a series with negative values
    spread: Array
    centre: Array
    dtype: str  # of the problem

    @classmethod
    def fitted(cls, problem: Problem, power: float, along: Axes, own_scale: Axes) -> Self:
        """A series runs `along` some axes. Its spread varies along the axes `own_scale` only."""
        powers = np.where(nonnegative_series(problem, own_scale), power, 1.0)
        values = raised(problem.values, powers)
        observed = problem.observed
        along = along or tuple(range(problem.order))
        spread = series_spread(values, observed, other_axes(problem.order, *own_scale), problem.ordered)
        scaled = values / spread.astype(values.dtype)
        counts = observed.sum(along, keepdims=True)
        if across := other_axes(problem.order, *along):
            # A series that lacks its peak hours would seem low, so what all have in common goes first.
            means = scaled.sum(along, keepdims=True) / np.maximum(counts, 1).astype(values.dtype)
            seen = observed.sum(across, keepdims=True).astype(values.dtype)
            common = ((scaled - means) * observed).sum(across, keepdims=True) / (seen + 1)
            scaled -= common * observed
        means = scaled.sum(along, keepdims=True, dtype=np.float64) / np.maximum(counts, 1)
        centre = main_effects(means, counts.astype(np.float64), problem.ordered)
        return cls(powers, spread, centre, problem.dtype.name)

    def values(self, problem: Problem, dtype: type = np.float32) -> Array:
        """The warped values, 0 where not observed."""
        centred = raised(problem.values, self.power) - (self.centre * self.spread).astype(problem.dtype)
        centred *= problem.observed
        centred /= self.spread.astype(problem.dtype)
        return centred.astype(dtype, copy=False)

    def inverse(self, warped: Array) -> Array:
        scaled = warped * self.spread.astype(self.dtype)
        scaled += (self.centre * self.spread).astype(self.dtype)
        return raised(scaled, 1 / self.power)


def raised(x: Array, powers: Array) -> Array:
    """sign(x) · |x|^power."""
    if powers.min() == powers.max():  # NumPy has quick ways for a single power
        return x if powers.max() == 1 else np.copysign(np.abs(x) ** float(powers.max()), x)
    return np.copysign(np.abs(x) ** powers.astype(x.dtype), x)
