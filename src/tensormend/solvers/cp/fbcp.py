"""FBCP: Zhao, Zhang and Cichocki, "Bayesian CP factorization of incomplete tensors with automatic rank determination",
2015."""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...algebra.factors.cp import cp_to_array, mttkrp, without_weakest
from ...algebra.modes import leading_vectors, squared_norm
from ...algebra.types import Array
from ...core import checks
from ...core.method import Fit, Iterate, Method
from ...core.problem import Problem
from ...core.run import Run
from ...models.cp import normalized_cp

_VAGUE = 1e-6  # the shape and the rate of every Gamma prior, on data with a mean square of 1
_HIGHEST_RANK = 50
_AT_ONCE = 1 << 18  # numbers in a partial contraction, unless the tensor itself has more
_STALLED = 1e-3
_TRIAL_ROUNDS = 200
_MOST_MOMENTUM = 0.95
# τ rises slowly and stops short of exact: where it is vast, no prior can switch off a component that repeats another.
_FIRST_TAU, _TAU_GROWTH, _HIGHEST_TAU = 200.0, 1.3, 1e6


@dataclass(frozen=True)
class FBCP(Method):
    """Variational Bayesian CP. A precision for each component, shared by all factors, switches off those not needed.

    Parameters
    ----------
    max_rank : int, optional
        The number of components to start from. By default 50, or fewer where the observed entries cannot carry
        that many. The rank that is found is `result.model.rank`.

    Notes
    -----
    The bound is the paper's, and four additions climb it faster and further: the means have momentum, the noise's
    precision τ rises gradually, a component's columns are rescaled against each other after each round, and a fit
    that has stalled drops its weakest component if that raises the bound. The work is in float64.
    """

    max_rank: int | None = None

    name = "fbcp"
    default_tol = 5e-5

    def __post_init__(self) -> None:
        self._set(max_rank=None if self.max_rank is None else checks.integer("max_rank", self.max_rank))

    def check(self, problem: Problem) -> None:
        super().check(problem)
        needed = 8 * (sum(problem.shape) + 3 * max(problem.shape)) * self._max_rank(problem) ** 2
        checks.require_memory(needed, f"{self.name} from rank {self._max_rank(problem)}", "lower max_rank")

    def _max_rank(self, problem: Problem) -> int:
        most = min(_HIGHEST_RANK, problem.values.size // max(problem.shape), problem.count // sum(problem.shape))
        return self.max_rank or max(1, most)

    def resolve(self, problem: Problem, run: Run) -> Self:
        return replace(self, max_rank=self._max_rank(problem))

    def steps(self, problem: Problem, run: Run) -> Iterator[Iterate]:
        scale = math.sqrt(squared_norm(problem.values) / problem.count) or 1
        values, mask = problem.values.astype(np.float64) / scale, problem.observed.astype(np.float64)
        posterior = _Posterior(values, mask, _start(problem, self._max_rank(problem)), _FIRST_TAU)

        def fit() -> Fit:
            factors = [(mean * scale ** (1 / problem.order)).astype(problem.dtype) for mean in posterior.means]
            return Fit(cp_to_array(factors), normalized_cp(factors))

        may_drop = True
        while True:
            change = posterior.update()
            if change < _STALLED and may_drop:
                smaller = posterior.smaller(run)
                may_drop = smaller is not None
                if smaller is not None:
                    posterior, change = smaller, 1.0
            yield Iterate(change, posterior.bounds[-1], fit)


def _start(problem: Problem, rank: int) -> list[Array]:
    """The leading singular vectors of each unfolding, and random columns where an axis is too short."""
    x, rng, factors = problem.mean_filled(), problem.rng(), []
    for axis, size in enumerate(problem.shape):
        vectors = leading_vectors(x, axis, min(rank, size, x.size // size)) * math.sqrt(size)
        factors.append(np.hstack([vectors, rng.standard_normal((size, rank - vectors.shape[1]))]))
    return [factor * rank ** (-0.5 / problem.order) for factor in factors]


class _Posterior:
    """The variational posterior: a Gaussian for each row of each factor, and the means of λ and τ."""

    def __init__(self, values: Array, mask: Array, factors: list[Array], tau: float) -> None:
        self.values, self.mask, self.count = values, mask, float(mask.sum())
        self.means, self.tau = factors, tau
        self._before, self._streak = factors, -5
        self.bounds = deque([math.inf], 4)  # the negative lower bounds on the evidence, lately, less a constant
        self.covariances = [np.zeros((*factor.shape, factor.shape[1])) for factor in factors]
        self.relevance: Array = sum(values.shape) / ((np.concatenate(factors) ** 2).sum(0) + _VAGUE)  # λ

    def _expected_grams(self, axis: int) -> Array:
        """For each slice, the sum over its observed entries of the other factors' second moments, multiplied."""
        rank = len(self.relevance)
        rows, columns = np.triu_indices(rank)
        grams = np.empty((self.mask.shape[axis], rank, rank))
        step = max(1, max(_AT_ONCE, self.mask.size) * sorted(self.mask.shape)[-2] // self.mask.size)
        for start in range(0, len(rows), step):
            r, s = rows[start : start + step], columns[start : start + step]
            moments = [a[:, r] * a[:, s] + v[:, r, s] for a, v in zip(self.means, self.covariances, strict=True)]
            grams[:, r, s] = grams[:, s, r] = mttkrp(self.mask, moments, axis)
        return grams

    def update(self) -> float:
        """One round of coordinate ascent. Returns the recent change of the bound, for each round and observed entry."""
        self._prune()
        momentum = min(1 - 3 / (max(self._streak, 0) + 3), _MOST_MOMENTUM)
        before, self._before = self._before, self.means
        self.means = [now + momentum * (now - old) for now, old in zip(self.means, before, strict=True)]
        rows, entropy = sum(self.mask.shape), 0.0
        for axis in range(self.mask.ndim):
            system, right = self._expected_grams(axis), mttkrp(self.values, self.means, axis)
            system *= self.tau
            system += np.diag(self.relevance)
            entropy -= np.linalg.slogdet(system)[1].sum()
            self.covariances[axis] = system  # frees the old ones before the new ones are made
            covariance = self.covariances[axis] = np.linalg.inv(system)
            mean = self.means[axis] = self.tau * (covariance @ right[..., None])[..., 0]
        # Since system·mean = τ·right and system·covariance = I, the expected misfit needs no Gram matrix.
        second = (mean**2).sum(0) + np.einsum("irr->r", covariance)
        misfit = max(
            0.0, squared_norm(self.values) - np.vdot(mean, right) + (mean.size - self.relevance @ second) / self.tau
        )
        self.tau = min((_VAGUE + self.count / 2) / (_VAGUE + misfit / 2), _TAU_GROWTH * self.tau, _HIGHEST_TAU)

        pairs = list(zip(self.means, self.covariances, strict=True))
        squares = np.array([((mean**2).sum(0) + np.einsum("irr->r", spread)) / len(mean) for mean, spread in pairs])
        common = np.exp(np.log(squares).mean(0))
        for (mean, spread), gain in zip(pairs, np.sqrt(common / squares), strict=True):
            mean *= gain
            spread *= np.outer(gain, gain)
            entropy += 2 * len(mean) * np.log(gain).sum()
        powers = rows * common
        self.relevance = (_VAGUE + rows / 2) / (_VAGUE + powers / 2)
        fit = self.tau * misfit - self.count * math.log(self.tau)
        self.bounds.append(float(fit - rows * np.log(self.relevance).sum() - entropy) / 2)
        self._streak = self._streak + 1 if self.bounds[-1] < self.bounds[-2] else 0
        return (max(self.bounds) - min(self.bounds)) / (3 * self.count)

    def smaller(self, run: Run) -> "_Posterior | None":
        """A posterior with one component less, if one soon reaches a better bound."""
        if len(self.relevance) == 1:
            return None
        trial = _Posterior(self.values, self.mask, without_weakest(self.means), self.tau)
        for left in reversed(range(_TRIAL_ROUNDS)):
            pace = trial.update() * self.count
            behind = trial.bounds[-1] - self.bounds[-1]
            if behind < 0:
                return trial
            if behind > left * pace or run.out_of_time:
                break
        return None

    def _prune(self) -> None:
        """Drop the components that the prior has driven to nothing."""
        powers = np.prod([(mean**2).mean(0) for mean in self.means], 0)
        kept = powers > 1e-3 / (self.tau * self.count)
        kept[powers.argmax()] = True
        if kept.all():
            return
        self.means, self.relevance = [mean[:, kept] for mean in self.means], self.relevance[kept]
        self._before = [mean[:, kept] for mean in self._before]
        self.covariances = [covariance[:, kept][:, :, kept] for covariance in self.covariances]
