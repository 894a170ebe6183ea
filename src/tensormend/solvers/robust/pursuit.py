"""What the robust methods share: min Σ_n w_n‖L‖_(n) + λ‖S‖₁ with L + S equal to the data where it is observed."""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from ...algebra.fused import relative
from ...algebra.robust import bulk_deviation, centre_and_spread
from ...algebra.types import Array
from ...core import checks
from ...core.method import Fit, Iterate, Method
from ...core.problem import Problem
from ...core.run import Run
from ...runtime.compiled import compiled
from ...runtime.threads import parallel_map, split, thread_count

# The proximal step of one weighted norm: (argument, 1/μ) to the result and its weighted norm.
Shrink = Callable[[Array, float], tuple[Array, float]]

_GROWTH = 0.12  # of μ in a round, if all is observed; gaps take more rounds to fill
_RELAXATION = 1.5
_MOST_AT_ONCE = 3
_WORTH_A_THREAD = 1 << 18


@dataclass(frozen=True)
class Pursuit(Method):
    """A split into a low-rank and a sparse part, by ADMM with one copy of L for each norm."""

    sparsity: float | None = field(default=None, kw_only=True)

    jobs = ("repair", "separate")
    default_tol = 1e-4

    def __post_init__(self) -> None:
        if self.sparsity is not None:
            self._set(sparsity=checks.number("sparsity", self.sparsity, strict=True))

    @abstractmethod
    def norms(self, problem: Problem, tol: float) -> list[Shrink]:
        """The proximal step of each norm. It may be off by `tol`, relative to its argument."""

    @abstractmethod
    def full_sparsity(self, problem: Problem) -> float:
        """The default λ if nothing were missing."""

    def resolve(self, problem: Problem, run: Run) -> Self:
        share = problem.count / problem.values.size
        return replace(self, sparsity=self.sparsity or self.full_sparsity(problem) / share**0.5)

    def steps(self, problem: Problem, run: Run) -> Iterator[Iterate]:
        assert self.sparsity is not None
        norms = self.norms(problem, self.default_tol if run.tol is None else run.tol)
        centre, spread = centre_and_spread(problem.values, problem.observed)
        low_rank = np.where(problem.observed, problem.values, centre)
        inputs = np.stack([low_rank] * len(norms))  # L − Z_n/μ, which stand in for the multipliers Z_n
        # The threshold of S is λ/(Nμ). It falls as μ grows; from much lower, L would freeze short of its own peaks.
        threshold, least = 0.2 * max(spread, float(np.abs(low_rank - centre).max())), 1e-4 * spread
        to_step = len(norms) / self.sparsity
        blur = 2 * float(np.finfo(problem.dtype).eps) ** 0.5  # Gram matrices bring the copies no closer to L

        # The many unfoldings of a high order are nearly square, and each needs several times the data's memory.
        mapped = parallel_map if len(norms) <= _MOST_AT_ONCE else map

        def shrink(n: int) -> tuple[float, float]:
            copy, nuclear = norms[n](inputs[n], threshold * to_step)
            return nuclear, _absorb(inputs[n].reshape(-1), copy.reshape(-1), low_rank.reshape(-1))

        def fit() -> Fit:
            return Fit(low_rank, outliers=_large(problem, low_rank, spread, run.sensitivity))

        while True:
            nuclear, apart = np.sum(list(mapped(shrink, range(len(norms)))), 0)
            following = max(threshold / (1 + _GROWTH * problem.count / low_rank.size), least)
            moved, size, sparse = _split(problem, low_rank, inputs, threshold, following / threshold)
            threshold, change = following, max(relative(moved, size), relative(apart / len(norms), size) - blur)
            yield Iterate(change, nuclear + self.sparsity * sparse, fit)


def _large(problem: Problem, low_rank: Array, spread: float, sensitivity: float) -> Array:
    """Where S stands out. On real data it also holds the small part of the texture that L leaves."""
    sizes = np.abs(problem.values - low_rank)
    usual = bulk_deviation(sizes[problem.observed])
    return problem.observed & (sizes > max(4 * usual, 3e-3 * spread) / sensitivity)


@compiled
def _absorb(given: Array, copy: Array, low_rank: Array) -> float:
    """Turn L − Z_n/μ into X_n + Z_n/μ, with X_n over-relaxed, so that no copy need be kept. Returns ‖X_n − L‖²."""
    relax, apart = given.dtype.type(_RELAXATION), 0.0
    for i in range(len(given)):
        step = copy[i] - low_rank[i]
        given[i] = low_rank[i] + relax * step + (low_rank[i] - given[i])
        apart += step * step
    return apart


def _split(problem: Problem, low_rank: Array, inputs: Array, threshold: float, decay: float) -> Array:
    """The steps of S, L and the multipliers. Returns the squared change and norm of L, and ‖S‖₁."""
    values, observed, flat = (array.reshape(-1) for array in (problem.values, problem.observed, low_rank))
    inputs = inputs.reshape(len(inputs), -1)

    def update(part: slice) -> tuple[float, float, float]:
        return _split_part(values, observed, flat, inputs, part.start, part.stop, threshold, decay)

    return np.sum(parallel_map(update, split(flat.size, min(thread_count(), flat.size // _WORTH_A_THREAD))), 0)


@compiled
def _split_part(
    values: Array,
    observed: Array,
    low_rank: Array,
    inputs: Array,
    start: int,
    stop: int,
    threshold: float,
    decay: float,
) -> tuple[float, float, float]:
    real = values.dtype.type
    share, limit, shrink = real(1 / len(inputs)), real(threshold), real(decay)
    moved = size = sparse = 0.0
    buffer = np.empty(2048, values.dtype)  # a block at a time, so that every inner loop is one vector loop in cache
    for low in range(start, stop, len(buffer)):
        high = min(low + len(buffer), stop)
        data, known, old, new = values[low:high], observed[low:high], low_rank[low:high], buffer[: high - low]
        for i in range(len(new)):
            new[i] = 0
        for n in range(len(inputs)):
            given = inputs[n][low:high]
            for i in range(len(new)):
                new[i] += share * given[i]
        for i in range(len(new)):
            step = min(max(data[i] - new[i], -limit), limit)  # S takes the rest of the residual
            new[i] += step if known[i] else real(0)
        for n in range(len(inputs)):
            given = inputs[n][low:high]
            for i in range(len(new)):
                given[i] = new[i] - shrink * (given[i] - new[i])
        for i in range(len(new)):
            moved += np.float64(new[i] - old[i]) ** 2
            size += np.float64(new[i]) ** 2
            sparse += abs(data[i] - new[i]) if known[i] else real(0)
            old[i] = new[i]
    return moved, size, sparse
