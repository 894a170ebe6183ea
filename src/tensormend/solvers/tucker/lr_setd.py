"""LR-SETD: Pan et al., "Low-rank and sparse enhanced Tucker decomposition for tensor completion", 2020."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...algebra.factors.tucker import clipped_rank, factor_gram, hosvd, projections, tucker_to_array
from ...algebra.fields.smoothing import pyramid_fill, roughness, smooth_in_place
from ...algebra.fused import blend
from ...algebra.linear import solve_positive
from ...algebra.modes import largest_eigenvalue, mode_inner, mode_product, mode_products
from ...algebra.thresholding import shrink_mode, soft_threshold
from ...algebra.types import Array, Axes, Shape
from ...core import checks
from ...core.loop import solve
from ...core.method import Fit, Iterate, Method
from ...core.problem import Problem
from ...core.run import Run
from ...models.base import Tucker
from ...runtime.threads import parallel_map
from ...validation.growth import best_so_far
from ...validation.holdout import hold_out
from ...validation.search import ladder
from .growth import chosen_ranks

_PEAK = 255.0  # the paper's constants suit data of this size


class _LowRankFactor:
    """The low-rank copy Y of one factor, and its multiplier T. The penalty β is 1."""

    def __init__(self, factor: Array, alpha: float) -> None:
        self.copy, self.multiplier, self.alpha = factor, np.zeros_like(factor), alpha

    def update(self, factor: Array) -> float:
        self.copy, nuclear = shrink_mode(factor + self.multiplier, 1, self.alpha)  # (20)
        self.multiplier += factor - self.copy  # (29)
        return self.alpha * nuclear


@dataclass(frozen=True)
class LRSETD(Method):
    """A Tucker model with a sparse core and low-rank factors, whose fill is smooth along the ordered axes.

    Parameters
    ----------
    rank : int or sequence of int, optional
        The size of the core, cut to the length of each axis. By default it is chosen on held-out entries.
    smoothness : float or sequence of float, optional
        The paper's ω: one for each axis, or one for all the ordered axes. By default 1 on those, and 0 on the others.
    fidelity : float, default 10
        The paper's λ: how closely the fill follows the Tucker model.
    sparsity, low_rank : float, default 1
        The paper's σ, on the ℓ1 norm of the core, and the sum of its α, on the nuclear norms of the factors.

    Notes
    -----
    The paper's λ is 0.01, with which smoothing does all the work and the rank has no effect. Differences are taken
    between neighbours only: the paper's square Toeplitz matrix pulls the last slice to 0. The stopping rule divides
    by the iterate, not by the truth. (14) lacks β/2, and 3β in (24) counts the smooth axes. The paper gives neither β
    nor a start: β is 1, and the start is the HOSVD of a smooth fill.
    """

    rank: int | tuple[int, ...] | None = None
    smoothness: float | tuple[float, ...] | None = None
    fidelity: float = 10.0
    sparsity: float = 1.0
    low_rank: float = 1.0

    name = "lr-setd"
    default_tol = 1e-4

    def __post_init__(self) -> None:
        self._set(
            rank=checks.ranks("rank", self.rank),
            smoothness=checks.weights("smoothness", self.smoothness),
            fidelity=checks.number("fidelity", self.fidelity, strict=True),
            sparsity=checks.number("sparsity", self.sparsity),
            low_rank=checks.number("low_rank", self.low_rank),
        )

    def _omega(self, problem: Problem) -> tuple[float, ...]:
        if isinstance(self.smoothness, tuple):
            return checks.per_axis("smoothness", self.smoothness, problem.order)
        weight = 1.0 if self.smoothness is None else self.smoothness
        return tuple(weight if weight and axis in problem.ordered else 0.0 for axis in range(problem.order))

    def bridged_axes(self, problem: Problem) -> Axes:
        return tuple(axis for axis, weight in enumerate(self._omega(problem)) if weight and problem.shape[axis] > 1)

    def resolve(self, problem: Problem, run: Run) -> Self:
        method, rank = replace(self, smoothness=self._omega(problem)), self.rank
        rank = checks.per_axis("rank", rank or method._chosen_rank(problem, run), problem.order)
        return replace(method, rank=clipped_rank(rank, problem.shape))

    def _chosen_rank(self, problem: Problem, run: Run) -> int | Shape:
        if not self.bridged_axes(problem):
            return chosen_ranks(problem, run)
        second, holdouts = sorted(problem.shape)[-2], hold_out(problem)
        most = min(second, max(second // 2, 12))  # a larger core is slow, and holds the fill to nothing
        if not holdouts:
            return 1
        holdout, trial = holdouts[0], run.inner("choosing the rank", share=0.6, max_iter=40, tol=3e-4)

        def error(size: int) -> float:
            # Ranks differ little here, and a few spikes would decide a mean square.
            return np.abs(holdout.errors(solve(replace(self, rank=size), holdout.train, trial).fit.estimate)).mean()

        # Smoothing makes a high rank nearly harmless, so the steps are wide, and any gain counts.
        trials = ((size, error(size)) for size in ladder(min(3, most), most, 2))
        return best_so_far(trials, holdout, trial, patience=3, margin=0.999)[0]

    def steps(self, problem: Problem, run: Run) -> Iterator[Iterate]:
        omega, smooth, lam = self._omega(problem), self.bridged_axes(problem), self.fidelity
        z = _PEAK * pyramid_fill(problem.values, problem.observed, smooth, problem.mean)
        core, factors = hosvd(z, checks.per_axis("rank", self.rank, problem.order))
        grams = [factor.T @ factor for factor in factors]
        priors = [_LowRankFactor(factor, self.low_rank / problem.order) for factor in factors]
        full, w = np.empty_like(z), np.broadcast_to(z, (len(smooth), *z.shape)).copy()
        w_inputs = w.copy()

        def smooth_copy(i: int) -> None:
            smooth_in_place(w[i], smooth[i], 2 * omega[smooth[i]])

        def fit() -> Fit:
            return Fit(z / _PEAK, Tucker(core=core / _PEAK, factors=tuple(factors)))

        last = math.inf
        while True:
            for n, projected in projections(z, factors):  # (16) to (18)
                right = mode_inner(projected, core, n) + (priors[n].copy - priors[n].multiplier) / lam
                factors[n] = solve_positive(factor_gram(core, grams, n), right, ridge=1 / lam)
                grams[n] = factors[n].T @ factors[n]
            nuclear = sum(prior.update(factor) for prior, factor in zip(priors, factors, strict=True))

            gradient = mode_products(core, dict(enumerate(grams))) - mode_product(projected, factors[n].T, n)
            lipschitz = max(math.prod(map(largest_eigenvalue, grams)), 1e-12)
            core = soft_threshold(core - gradient / lipschitz, self.sparsity / (lam * lipschitz))  # (22)

            # The copies are smoothed before Z reads them: else round 1 could change nothing, and stop the run.
            parallel_map(smooth_copy, range(len(smooth)))  # (27)
            change, misfit = blend(
                z, tucker_to_array(core, factors, full), w, w_inputs, problem.observed, lam
            )  # (24), (28)
            rough = sum(omega[axis] * roughness(z, axis) for axis in smooth)
            objective = rough + nuclear + self.sparsity * np.abs(core).sum() + lam / 2 * misfit
            if problem.count == z.size:  # the fill cannot move, so the model's own progress counts
                own = objective - rough
                change, last = abs(last - own) / (own or 1), own
            yield Iterate(change, objective / _PEAK**2, fit)
