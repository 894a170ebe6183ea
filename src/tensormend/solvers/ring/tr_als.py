"""TR-ALS: Wang, Aggarwal and Aeron, "Efficient low rank tensor ring completion", 2017."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ...algebra.factors.entries import Entries, Equations
from ...algebra.factors.ring import ring_to_array
from ...algebra.factors.ring_entries import map_core_equations
from ...algebra.fused import relative
from ...algebra.modes import fold, squared_norm, unfold
from ...algebra.types import Array, Shape
from ...core.method import Fit, Iterate
from ...core.problem import Problem
from ...core.run import Run
from ...models.base import TensorRing
from .base import RingMethod

_DAMPING_DECAY = 0.7
_MOST_MOMENTUM = 0.9


@dataclass(frozen=True)
class TRALS(RingMethod):
    """A tensor ring, fitted to the observed entries by least squares, one slice of one core at a time.

    Parameters
    ----------
    rank : int or sequence of int, optional
        For all bonds, or for the one in front of each core. Too high a rank overfits, so by default it is chosen on
        held-out entries.

    Notes
    -----
    The paper starts from a tensor train of the zero-filled data. Here the cores start at random, under a ridge that
    fades within some twenty rounds, and the sweeps have momentum. The objective at the end is the paper's.
    """

    name = "tr-als"
    parameters_per_entry = 0.5
    trial_rounds = 40
    default_tol = 1e-3
    first_ridge: ClassVar[float] = 1.0  # the paper has none

    def working_size(self, problem: Problem, bonds: Shape) -> int:
        return super().working_size(problem, bonds) + 16 * max(bonds) ** 4

    def steps(self, problem: Problem, run: Run) -> Iterator[Iterate]:
        order, size = problem.order, squared_norm(problem.values)
        entries = Entries.of(problem.values, problem.observed)
        cores = self.random_cores(problem)
        gain = (size / problem.count / math.prod(self.bonds(problem))) ** (0.5 / order)
        cores = [gain * core for core in cores]
        damping, residual, streak, before = self.first_ridge, 1.0, 0, cores

        def fit() -> Fit:
            return Fit(ring_to_array(cores), TensorRing(factors=tuple(cores)))

        while True:
            momentum = min(_MOST_MOMENTUM, max(0, streak - 2) / (streak + 2))
            before, cores = cores, [new + momentum * (new - old) for new, old in zip(cores, before, strict=True)]
            for n in range(order):
                misfit = _update(cores, n, entries, damping)
            last, residual = residual, relative(misfit, size)
            streak = streak + 1 if residual < last else 0
            damping *= _DAMPING_DECAY
            change = max(damping, min(100 * residual, abs(last - residual) / (residual or 1)))
            yield Iterate(change, misfit / 2, fit)


def _update(cores: list[Array], n: int, entries: Entries, damping: float) -> float:
    """Fit each slice of core n to the entries observed in it. Returns the sum of the squared residuals."""
    slices = unfold(cores[n], 1).copy()
    identity, rounding = np.eye(slices.shape[1]), 10 * float(np.finfo(slices.dtype).eps)
    # About the size of a Gram matrix's diagonal: the subchain's mean square, times the entries in a slice.
    squares = np.linalg.multi_dot([*((core**2).mean(1) for core in cores[n + 1 :] + cores[:n]), np.eye(len(cores[n]))])
    typical = float(squares.mean()) * len(entries) / len(slices)

    def solve(equations: Equations) -> float:
        floor = rounding * np.einsum("irr->i", equations.gram)[:, None, None] / len(identity) + 1e-30
        system = equations.gram + (damping * typical + floor) * identity
        pull = equations.gradient - damping * typical * slices[equations.rows]
        step = np.linalg.solve(system, pull[..., None])[..., 0]
        slices[equations.rows] += step
        return equations.misfit_after(step)

    misfit = sum(map_core_equations(solve, entries, cores, n))
    cores[n] = np.ascontiguousarray(fold(slices, 1, cores[n].shape))
    return misfit
