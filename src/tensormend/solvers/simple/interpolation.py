"""Fills that use nothing but the order of the entries."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np

from ...algebra.fields.cascade import Smoother
from ...algebra.fields.layers import layered_fill
from ...algebra.fused import refill
from ...algebra.neighbours import FAR, steps_to_observed
from ...algebra.types import Array, Axes
from ...core import checks
from ...core.axes import AxisInfo
from ...core.method import Fit, Iterate, Method
from ...core.problem import Problem
from ...core.run import Run

_POWERS = {"linear": 1, "harmonic": 1, "biharmonic": 2}
_STEPS = 40  # of conjugate gradients in a round


@dataclass(frozen=True)
class Interpolation(Method):
    """Linear, harmonic or biharmonic interpolation.

    Parameters
    ----------
    kind : {"linear", "harmonic", "biharmonic"}, optional
        Straight lines between the nearest observed entries, averaged over the axes by their nearness; or the fill
        with the least squared gradient; or that with the least squared Laplacian. By default linear along one axis,
        and biharmonic along several.
    axes : sequence of int, optional
        By default the ordered axes, or all if none is ordered.

    Examples
    --------
    >>> import tensormend as tm
    >>> tm.complete([1, float("nan"), float("nan"), 4], method="interpolation").data
    array([1., 2., 3., 4.])
    """

    kind: Literal["linear", "harmonic", "biharmonic"] | None = None
    axes: Axes | None = None

    name = "interpolation"
    least_order = 1
    follows_positions = True
    default_tol = 5e-4

    def __post_init__(self) -> None:
        if self.kind not in (None, *_POWERS):
            raise ValueError(f"kind must be 'linear', 'harmonic' or 'biharmonic', not {self.kind!r}")
        self._set(axes=checks.axis_list("axes", self.axes))
        if self.axes == ():
            raise ValueError("axes must list at least one axis")

    def _axes(self, problem: Problem) -> Axes:
        return checks.axes("axes", self.axes or problem.ordered or range(problem.order), problem.order)

    def bridged_axes(self, problem: Problem) -> Axes:
        return self._axes(problem) if self.axes else problem.ordered

    def resolve(self, problem: Problem, run: Run) -> Self:
        axes = self._axes(problem)
        return replace(self, axes=axes, kind=self.kind or ("linear" if len(axes) == 1 else "biharmonic"))

    def steps(self, problem: Problem, run: Run) -> Iterator[Iterate]:
        axes, mean = self._axes(problem), problem.dtype.type(problem.mean)
        # This start also stands where nothing at all is observed along the axes.
        power, centred = _POWERS[self.kind or "linear"], (problem.values - mean) * problem.observed
        state = layered_fill(centred, problem.observed, axes, None if self.kind == "linear" else power)
        x = problem.mean_filled()
        if self.kind == "linear":
            change = refill(
                x, straight_lines(problem.values, problem.observed, axes, state + mean, problem.axes), problem.observed
            ).change
            yield Iterate(change, sum(float(np.sum(np.diff(x, axis=a) ** 2)) for a in axes), lambda: Fit(x))
            return

        smoother = Smoother(problem.observed, axes, power, problem.dtype.type)
        while True:
            roughness = smoother.improve(state, _STEPS)
            yield Iterate(refill(x, state + mean, problem.observed).change, roughness, lambda: Fit(x))


def straight_lines(
    values: Array, observed: Array, axes: Axes, fallback: Array, infos: tuple[AxisInfo, ...] = ()
) -> Array:
    """Linear interpolation, written into `fallback`. Each neighbour counts by the inverse of its distance."""
    where = np.flatnonzero(~observed)
    total, weight = np.zeros(len(where)), np.zeros(len(where))
    for axis in axes:
        for direction in (-1, 1):
            steps = steps_to_observed(observed, axis, direction).take(where).astype(np.intp)
            found = steps < FAR
            nearest = where + found * steps * (direction * math.prod(values.shape[axis + 1 :]))
            if infos and (positions := infos[axis].positions) is not None:
                index = np.unravel_index(where, values.shape)[axis]
                steps = np.abs(positions[index + found * steps * direction] - positions[index]) + 1e-12
            total += found / steps * values.take(nearest)
            weight += found / steps
    fallback.put(where[weight > 0], total[weight > 0] / weight[weight > 0])
    return fallback
