"""t-CTV: Wang, Peng, Qin, Wang and Meng, "Guaranteed tensor recovery fused low-rankness and smoothness", 2023."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...algebra.fields.smoothing import pyramid_fill
from ...algebra.fused import refill, relative
from ...algebra.modes import along, norm, squared_norm
from ...algebra.tubal import shrink_tubal
from ...algebra.types import Array, Axes
from ...core import checks
from ...core.method import Fit, Iterate, Method
from ...core.problem import Problem
from ...core.run import Run
from ...runtime.threads import thread_count
from ..parameters import listed_axes

_RELAXATION = 1.7


def _gradient(x: Array, axis: int) -> Array:
    return np.roll(x, -1, axis) - x


@dataclass(frozen=True)
class TCTV(Method):
    """The fill whose gradients have the least mean tensor nuclear norm: one term for low rank and smoothness.

    Parameters
    ----------
    directions : int or sequence of int, optional
        The paper's Γ: the axes of the gradients, which wrap round. By default the ordered axes, or else the first two.

    Notes
    -----
    The start is a smooth fill, the penalty stays fixed at a size that follows its gradients, and the steps are
    over-relaxed. None of these moves the minimum.
    """

    directions: tuple[int, ...] | int | None = None

    name = "t-ctv"
    default_tol = 5e-4

    def __post_init__(self) -> None:
        self._set(directions=listed_axes("directions", self.directions))

    def bridged_axes(self, problem: Problem) -> Axes:
        return problem.ordered if self.directions is None else checks.axes("directions", self.directions, problem.order)

    def resolve(self, problem: Problem, run: Run) -> Self:
        return replace(self, directions=self.bridged_axes(problem) or (0, 1))

    def steps(self, problem: Problem, run: Run) -> Iterator[Iterate]:
        from scipy import fft

        axes, shape = self.bridged_axes(problem), problem.shape
        z = np.where(
            problem.observed, problem.values, pyramid_fill(problem.values, problem.observed, axes, problem.mean)
        )
        x, multiplier = z.copy(), np.zeros_like(z)  # Z is the copy of X that is fixed where observed
        multipliers = [np.zeros_like(z) for _ in axes]  # of G_k = ∇_k X; all are divided by the penalty
        frequencies = [fft.rfftfreq(shape[axis]) if axis == axes[-1] else fft.fftfreq(shape[axis]) for axis in axes]
        squares = (
            along(2 - 2 * np.cos(2 * np.pi * f), axis, z.ndim) for f, axis in zip(frequencies, axes, strict=True)
        )
        inverse = (1 / sum(squares, np.ones(1))).astype(z.dtype)
        roughness = max(norm(_gradient(z, axis)) for axis in axes) or 1e-9
        threshold = roughness * math.sqrt(math.prod(shape[2:]) / min(shape[:2]))

        while True:
            change = refill(z, x + multiplier, problem.observed).change
            multiplier -= x + _RELAXATION * (z - x)
            # Until X is new, each multiplier is short of its term in X, which makes it the pull on X.
            pull, objective = -multiplier, 0.0
            for axis, own in zip(axes, multipliers, strict=True):
                objective += _shrink_gradient(x, axis, own, threshold) / len(axes)
                pull += own
                pull -= np.roll(own, 1, axis)
            pull = fft.rfftn(pull, axes=axes, workers=thread_count())
            pull *= inverse
            x = fft.irfftn(pull, [shape[axis] for axis in axes], axes, overwrite_x=True, workers=thread_count())
            multiplier += x
            for axis, own in zip(axes, multipliers, strict=True):
                own += _gradient(x, axis)
            yield Iterate(max(change, relative(squared_norm(x - z), squared_norm(z))), objective, lambda: Fit(z))


def _shrink_gradient(x: Array, axis: int, multiplier: Array, threshold: float) -> float:
    """Take G_k, over-relaxed, from its multiplier. Returns its tensor nuclear norm."""
    work = _gradient(x, axis) + multiplier
    multiplier += (_RELAXATION - 1) * (work - multiplier)
    nuclear = shrink_tubal(work, threshold, work)[1]
    multiplier -= _RELAXATION * work
    return nuclear
