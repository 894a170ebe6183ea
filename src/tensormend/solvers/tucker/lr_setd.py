"""LR-SETD: Pan et al., "Low-rank and sparse enhanced Tucker decomposition for tensor completion", 2020."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ...algebra.factors.tucker import clipped_rank, factor_gram, hosvd, projections, tucker_to_array
from ...algebra.fields.smoothing import pyramid_fill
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
from ...validation.holdout import Holdout, hold_out
from ...validation.search import ladder
from .growth import chosen_ranks
from .operators import Matrix, Operator, Penalty, checked_operators

_PEAK = 255.0  # the paper's constants suit data of this size
_PAPERS_SPARSITY = 1.0
_HARMLESS = 1.01  # a sparser core may raise the held-out error by this factor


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
    sparsity : float, optional
        The paper's σ, on the ℓ1 norm of the core. By default it is the largest that costs nothing on held-out entries.
    low_rank : float or sequence of float, default 1
        The paper's α, on the nuclear norms of the factors: one for each axis, or their sum.
    operators : sequence, optional
        The paper's A, one for each axis: a dense or sparse matrix with a column for each slice, an order of
        differences, or None for the first differences. The fill keeps A·Z small. An axis that is given one has a
        smoothness even if it has no order. One integer is the order of differences on all ordered axes.

    Notes
    -----
    The paper's λ is 0.01, with which smoothing does all the work and the rank has no effect. Under our λ, its σ of 1
    leaves the core dense. Differences are taken between neighbours only: the paper's square Toeplitz matrix pulls the
    last slice to 0. The stopping rule divides by the iterate, not by the truth. (14) lacks β/2, and 3β in (24) counts
    the smooth axes. The paper gives neither β nor a start: β is 1, or more under a stiffer penalty than the
    paper's, and the start is the HOSVD of a smooth fill.
    """

    rank: int | tuple[int, ...] | None = None
    smoothness: float | tuple[float, ...] | None = None
    fidelity: float = 10.0
    sparsity: float | None = None
    low_rank: float | tuple[float, ...] = 1.0
    operators: Any = None

    name = "lr-setd"
    default_tol = 1e-4

    def __post_init__(self) -> None:
        self._set(
            rank=checks.ranks("rank", self.rank),
            smoothness=checks.weights("smoothness", self.smoothness),
            fidelity=checks.number("fidelity", self.fidelity, strict=True),
            sparsity=None if self.sparsity is None else checks.number("sparsity", self.sparsity),
            low_rank=checks.weights("low_rank", self.low_rank) or checks.number("low_rank", self.low_rank),
            operators=checked_operators(self.operators),
        )

    def check(self, problem: Problem) -> None:
        super().check(problem)
        self._alpha(problem)
        for axis, operator in enumerate(self._operators(problem)):
            if isinstance(operator, Matrix) and operator.entries.shape[1] != problem.shape[axis]:
                raise ValueError(
                    f"the operator of {problem.named([axis])} needs a column for each of its {problem.shape[axis]} "
                    f"slices, and is a {str(operator).strip('<>')}"
                )

    def _operators(self, problem: Problem) -> tuple[Operator, ...]:
        if isinstance(self.operators, int):
            return tuple(self.operators if axis in problem.ordered else None for axis in range(problem.order))
        return checks.per_axis("operators", self.operators, problem.order)

    def _alpha(self, problem: Problem) -> tuple[float, ...]:
        each = self.low_rank if isinstance(self.low_rank, tuple) else self.low_rank / problem.order
        return checks.per_axis("low_rank", each, problem.order)

    def _omega(self, problem: Problem) -> tuple[float, ...]:
        if isinstance(self.smoothness, tuple):
            return checks.per_axis("smoothness", self.smoothness, problem.order)
        weight = 1.0 if self.smoothness is None else self.smoothness
        operators = self._operators(problem)
        return tuple(weight if axis in problem.ordered or operators[axis] else 0.0 for axis in range(problem.order))

    def bridged_axes(self, problem: Problem) -> Axes:
        return tuple(axis for axis, weight in enumerate(self._omega(problem)) if weight and problem.shape[axis] > 1)

    def resolve(self, problem: Problem, run: Run) -> Self:
        method = replace(self, smoothness=self._omega(problem))
        if isinstance(self.operators, tuple):  # an axis that is not smoothed may have lost its empty slices
            pairs = zip(self._operators(problem), method._omega(problem), strict=True)
            method = replace(method, operators=tuple(operator if weight else None for operator, weight in pairs))
        holdouts = hold_out(problem) if self.rank is None or self.sparsity is None else []
        dense = replace(method, sparsity=_PAPERS_SPARSITY) if self.sparsity is None else method
        rank = checks.per_axis("rank", self.rank or dense._chosen_rank(problem, holdouts, run), problem.order)
        dense = replace(dense, rank=clipped_rank(rank, problem.shape))
        if self.sparsity is None and holdouts:
            return replace(dense, sparsity=dense._chosen_sparsity(holdouts[0], run))
        return dense

    def _held_out_error(self, holdout: Holdout, run: Run) -> float:
        """The mean absolute error after a few rounds. Trials differ little, so a few spikes would decide an RMSE."""
        trial = run.inner(max_iter=40, tol=3e-4)
        return float(np.abs(holdout.errors(solve(self, holdout.train, trial).fit.estimate)).mean())

    def _chosen_rank(self, problem: Problem, holdouts: list[Holdout], run: Run) -> int | Shape:
        if not self.bridged_axes(problem):
            return chosen_ranks(problem, run)
        if not holdouts:
            return 1
        second, search = sorted(problem.shape)[-2], run.inner("choosing the rank", share=0.5)
        most = min(second, max(second // 2, 12))  # a larger core is slow, and holds the fill to nothing
        # Smoothing makes a high rank nearly harmless, so the steps are wide, and any gain counts.
        sizes = ladder(min(3, most), most, 2)
        trials = ((size, replace(self, rank=size)._held_out_error(holdouts[0], search)) for size in sizes)
        return best_so_far(trials, holdouts[0], search, patience=3, margin=0.999)[0]

    def _chosen_sparsity(self, holdout: Holdout, run: Run) -> float:
        """The largest σ of a few that fills as well as the paper's.

        (22) drops what is under σ/λ in the core. That is harmless while it is about as large as the noise.
        """
        search = run.inner("choosing the sparsity", share=0.5)
        error = self._held_out_error(holdout, search)
        for threshold in (3 * error, error, error / 3, error / 10):
            sigma = float(f"{self.fidelity * _PEAK * threshold:.2g}")
            if sigma <= _PAPERS_SPARSITY or search.out_of_time:
                break
            if replace(self, sparsity=sigma)._held_out_error(holdout, search) <= _HARMLESS * error:
                return sigma
        return _PAPERS_SPARSITY

    def steps(self, problem: Problem, run: Run) -> Iterator[Iterate]:
        assert self.sparsity is not None
        omega, smooth, lam = self._omega(problem), self.bridged_axes(problem), self.fidelity
        operators = self._operators(problem)
        penalties = [Penalty(operators[axis], omega[axis], axis, problem.shape[axis]) for axis in smooth]
        # Under too small a β, a stiff penalty makes Z swing for ever. Far above λ, the model could not move Z.
        beta = max(1.0, min(max((term.stiffness for term in penalties), default=0), 10 * lam))
        # A matrix may relate slices that are no neighbours.
        in_order = tuple(axis for axis in smooth if not isinstance(operators[axis], Matrix) or axis in problem.ordered)
        z = _PEAK * pyramid_fill(problem.values, problem.observed, in_order, problem.mean)
        core, factors = hosvd(z, checks.per_axis("rank", self.rank, problem.order))
        grams = [factor.T @ factor for factor in factors]
        priors = list(map(_LowRankFactor, factors, self._alpha(problem)))
        full, w = np.empty_like(z), np.broadcast_to(z, (len(smooth), *z.shape)).copy()
        w_inputs = w.copy()
        smoothers = [term.smoother(beta) for term in penalties]

        def smooth_copy(i: int) -> None:
            smoothers[i](w[i])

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
                z, tucker_to_array(core, factors, full), w, w_inputs, problem.observed, lam / beta
            )  # (24), (28)
            rough = sum(term.value(z) for term in penalties)
            objective = rough + nuclear + self.sparsity * np.abs(core).sum() + lam / 2 * misfit
            if problem.count == z.size:  # the fill cannot move, so the model's own progress counts
                own = objective - rough
                change, last = abs(last - own) / (own or 1), own
            yield Iterate(change, objective / _PEAK**2, fit)
