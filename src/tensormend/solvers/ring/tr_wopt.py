"""TR-WOPT: Yuan, Cao, Zhao, Wu and Zhao, "Higher-dimension tensor completion via low-rank tensor ring decomposition",
2018."""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...algebra.factors.ring import normal_equations, ring_to_array
from ...algebra.fused import relative
from ...algebra.lbfgs import lbfgs
from ...algebra.modes import fold, squared_norm, unfold
from ...algebra.types import Array
from ...core.method import Fit, Iterate
from ...core.problem import Problem
from ...core.run import Run
from ...models.base import TensorRing
from .base import RingMethod

_START = 0.1  # the size of the first ring, as a share of the data's


@dataclass(frozen=True)
class TRWOPT(RingMethod):
    """A tensor ring, fitted to the observed entries by L-BFGS on all cores at once.

    Parameters
    ----------
    rank : int or sequence of int, optional
        For all bonds, or for the one in front of each core. Too high a rank overfits, so by default it is chosen on
        held-out entries.

    Notes
    -----
    Each core is scaled by the length of its axis, so that all have about the same curvature. No subchain is formed.
    """

    name = "tr-wopt"
    parameters_per_entry = 0.5
    default_max_iter = 2000
    default_tol = 1e-4

    def steps(self, problem: Problem, run: Run) -> Iterator[Iterate]:
        cores, size = self.random_cores(problem), squared_norm(problem.values)
        gain = (_START**2 * size / problem.count / math.prod(self.bonds(problem))) ** (0.5 / problem.order)
        shapes, full = [core.shape for core in cores], np.empty_like(problem.values)
        cuts = np.cumsum([core.size for core in cores])[:-1]
        scales = [gain * math.sqrt(core.shape[1]) for core in cores]

        def ring(point: Array) -> list[Array]:
            parts = zip(np.split(point, cuts), shapes, scales, strict=True)
            return [np.ascontiguousarray(fold(scale * part, 1, shape)) for part, shape, scale in parts]

        def objective(point: Array) -> tuple[float, Array]:
            cores = ring(point)
            residual = np.subtract(ring_to_array(cores, full), problem.values, out=full)
            residual *= problem.observed
            gradients = {n: products.ravel() for n, products, _ in normal_equations(residual, cores)}
            return squared_norm(residual) / 2, np.concatenate([scales[n] * gradients[n] for n in range(len(cores))])

        def fit(point: Array) -> Fit:
            return Fit(ring_to_array(ring(point)), TensorRing(factors=tuple(ring(point))))

        start = np.concatenate([unfold(core, 1).ravel() * (1 / math.sqrt(core.shape[1])) for core in cores])
        residuals = deque([math.inf], 11)
        for point, value in lbfgs(objective, start):
            residuals.append(relative(2 * value, size))
            fall = (residuals[0] - residuals[-1]) / (10 * residuals[-1] or 1)
            yield Iterate(min(10 * residuals[-1], fall), value, partial(fit, point))
