"""BGCP: Chen, He and Sun, "A Bayesian tensor decomposition approach for spatiotemporal traffic data
imputation", 2019."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...algebra.factors.cp import cp_to_array
from ...algebra.factors.entries import Entries, Equations, map_equations
from ...algebra.fused import relative
from ...algebra.modes import squared_norm
from ...algebra.types import Array
from ...core import checks
from ...core.method import Fit, Iterate
from ...core.problem import Problem
from ...core.run import Run
from ..ranked import RankedMethod
from .cp_als import cp_start

_VAGUE = 1e-6  # the shape and the rate of the Gamma prior on the noise's precision


@dataclass(frozen=True)
class BGCP(RankedMethod):
    """Bayesian CP with Gaussian-Wishart priors on the rows of each factor: the mean of Gibbs samples.

    The mean of many CP tensors is not of their rank, so the result has no `model`.

    Parameters
    ----------
    rank : int, optional
        By default, the one that CP-ALS chooses on held-out entries.
    burn_in, samples : int, default 100 and 100
        How many draws to discard, and how many to average.

    Notes
    -----
    The chain starts from a CP-ALS fit, not from noise, so that a short burn-in is enough.
    """

    burn_in: int = 100
    samples: int = 100

    name = "bgcp"
    default_max_iter = 1_000_000  # the chain ends by itself
    default_tol = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(burn_in=checks.integer("burn_in", self.burn_in, 0), samples=checks.integer("samples", self.samples))

    def steps(self, problem: Problem, run: Run) -> Iterator[Iterate]:
        search, start = cp_start(problem, self.rank, run)
        start = search.settled(start) if self.rank is None else search.best_from(start)
        factors, entries, rng = start.factors, search.entries, search.rng
        mean, misfit = cp_to_array(factors), start.misfit

        def fit() -> Fit:
            return Fit(mean, method=replace(self, rank=start.rank))

        # A run that may stop early must still have something to average.
        burn_in = min(self.burn_in, run.max_iter // 2) if run.max_iter else self.burn_in
        for draw in range(-burn_in, self.samples):
            precision = rng.gamma(_VAGUE + len(entries) / 2, 1 / (_VAGUE + misfit / 2))
            for axis in range(problem.order):
                misfit = _draw_factor(entries, factors, axis, precision, rng)
            change = 1.0
            if draw >= 0:
                step = (cp_to_array(factors) - mean) / (draw + 1)
                mean += step
                change = relative(squared_norm(step), squared_norm(mean))
            yield Iterate(change, misfit / 2, fit)


def _draw_prior(factor: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """The rows' mean and precision, under the Gaussian-Wishart prior with μ₀ = 0, β₀ = 1, W₀ = I and ν₀ = the rank."""
    size, rank = factor.shape
    average = factor.mean(0)
    scatter = np.eye(rank) + (factor - average).T @ (factor - average) + size / (size + 1) * np.outer(average, average)
    bartlett = np.tril(rng.standard_normal((rank, rank)), -1) + np.diag(
        np.sqrt(rng.chisquare(size + rank - np.arange(rank)))
    )
    root = np.linalg.solve(np.linalg.cholesky(scatter).T, bartlett)
    offset = np.linalg.solve(root.T, rng.standard_normal(rank)) / np.sqrt(size + 1)
    return size / (size + 1) * average + offset, root @ root.T


def _draw_factor(
    entries: Entries, factors: list[Array], axis: int, precision: float, rng: np.random.Generator
) -> float:
    """Draw `factors[axis]` in place, given the others. Returns the sum of the squared residuals."""
    factor = factors[axis]
    mean, prior = _draw_prior(factor.astype(np.float64), rng)
    noise = rng.standard_normal((*factor.shape, 1))  # drawn here, so that the threads' order does not matter
    rounding = 1 + 100 * float(np.finfo(factor.dtype).eps) * np.eye(len(prior))

    def draw(equations: Equations) -> float:
        system = (precision * equations.gram + prior) * rounding
        pull = precision * equations.gradient - (factor[equations.rows] - mean) @ prior
        step = np.linalg.solve(system, pull[..., None] + np.linalg.cholesky(system) @ noise[equations.rows])[..., 0]
        factor[equations.rows] += step
        return equations.misfit_after(step)

    return sum(map_equations(draw, entries, factors, axis))
