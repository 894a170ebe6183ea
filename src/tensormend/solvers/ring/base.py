"""What the methods that fit a tensor ring share: the ranks, and the ADMM round of Yuan et al."""

import math
import statistics
from abc import abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, Protocol, Self

import numpy as np

from ...algebra.factors.ring import normal_equations, ring_to_array, storage_order, working_size
from ...algebra.fused import Refilled, refill
from ...algebra.linear import solve_positive
from ...algebra.modes import fold, norm, unfold
from ...algebra.types import Array, Shape
from ...core import checks
from ...core.method import Fit, Iterate, Method
from ...core.notes import Remark
from ...core.problem import Problem
from ...core.run import Run
from ...models.base import TensorRing
from ...runtime.threads import parallel_map
from ...validation.search import choose_size, ladder

_PHOTO_NORM = 256.0  # the paper's constants suit data of about this Frobenius norm
_RANDOM_START_ORDER = 4
_FAINT = 1e-2  # of the data's norm
_PATIENCE = 5  # rounds for which a ring may stay faint


@dataclass(frozen=True)
class RingMethod(Method):
    rank: int | tuple[int, ...] | None = None

    # The largest rank that is tried has this many parameters for each observed entry.
    parameters_per_entry: ClassVar[float] = 3
    trial_rounds: ClassVar[int] = 150

    def __post_init__(self) -> None:
        self._set(rank=checks.ranks("rank", self.rank))

    def check(self, problem: Problem) -> None:
        super().check(problem)
        if self.rank is not None:
            needed = 8 * self.working_size(problem, self.bonds(problem))
            checks.require_memory(needed, f"{self.name} at rank {self.rank}", "lower the rank, or leave it out")

    def working_size(self, problem: Problem, bonds: Shape) -> int:
        return working_size(problem.shape, bonds)

    def bonds(self, problem: Problem) -> Shape:
        return checks.per_axis("rank", self.rank, problem.order)

    def resolve(self, problem: Problem, run: Run) -> Self:
        if self.rank is not None:
            return self
        most = math.isqrt(int(self.parameters_per_entry * problem.count / sum(problem.shape)))
        sizes = ladder(2 if most > 2 else 1, min(max(most, 1), 20))
        if len(sizes) > 1 and sizes[-1] < 1.2 * sizes[-2]:  # the two dearest trials would tell the same
            sizes.pop()
        rank = choose_size(lambda size: replace(self, rank=size), sizes, problem, run, max_iter=self.trial_rounds)
        return replace(self, rank=rank)

    def random_cores(self, problem: Problem) -> list[Array]:
        bonds, rng = self.bonds(problem), problem.rng()
        shapes = [(bonds[n], size, bonds[(n + 1) % problem.order]) for n, size in enumerate(problem.shape)]
        return [rng.standard_normal(shape).astype(problem.dtype) for shape in shapes]


class CorePrior(Protocol):
    """The auxiliary variables and multipliers that pull one core towards low rank."""

    copies: ClassVar[int]  # how many constraints tie them to the core

    def pull(self, mu: float) -> Array:
        """Their term on the right-hand side of the core's normal equations."""

    def update(self, core: Array, mu: float) -> float:
        """Shrink them towards `core`, move the multipliers, and return the sum of the nuclear norms."""


@dataclass(frozen=True)
class LowRankFactors(RingMethod):
    """min Σ_n (nuclear norms of core n) + fidelity/2·‖X − ring‖², with X fixed where observed."""

    fidelity: float = 1.0

    default_tol = 1e-4

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(fidelity=checks.number("fidelity", self.fidelity, strict=True))

    @abstractmethod
    def prior(self, start: Array) -> CorePrior:
        """Auxiliary variables that agree with a core of the value `start`."""

    def steps(self, problem: Problem, run: Run) -> Iterator[Iterate]:
        # Zero is always a local minimum. The paper's random start can fall into it, and at a high order it mostly does.
        if problem.order <= _RANDOM_START_ORDER:
            for iterate, vanished in self._rounds(problem, fitted_start=False):
                if vanished:
                    break
                yield iterate
        for iterate, _ in self._rounds(problem, fitted_start=True):
            yield iterate

    def _rounds(self, problem: Problem, *, fitted_start: bool) -> Iterator[tuple[Iterate, bool]]:
        """Each round, and whether its ring has shrunk to nothing."""
        size = norm(problem.values)
        gain = max(1.0, _PHOTO_NORM * math.sqrt(problem.count / problem.values.size) / (size or 1))
        axes, start = storage_order(problem.shape), self.random_cores(problem)
        x = np.multiply(problem.mean_filled().transpose(axes), gain, order="C")
        observed = np.ascontiguousarray(problem.observed.transpose(axes))
        cores, full, mu = [start[axis] for axis in axes], np.empty_like(x), 5.0
        if fitted_start:
            cores = _fitted(x, cores)
        priors = [self.prior(core if fitted_start else np.zeros_like(core)) for core in cores]
        faint_rounds, last = 0, 0.0

        def fit() -> Fit:
            note = f"{self.name} found no structure, and filled in zeros; raise its fidelity or max_iter"
            back = np.argsort(axes)
            ring = TensorRing(factors=tuple(cores[n] for n in back))._scaled(1 / gain)
            return Fit(
                np.divide(x.transpose(back), gain, order="C"), ring, notes=(Remark(note),) if faint_rounds else ()
            )

        def update_fill() -> Refilled:
            return refill(x, ring_to_array(cores, full), observed)

        while True:
            for n, products, gram in normal_equations(x, cores):
                right = products + unfold(priors[n].pull(mu), 1) / self.fidelity
                solution = solve_positive(gram, right, ridge=priors[n].copies * mu / self.fidelity)
                cores[n] = np.ascontiguousarray(fold(solution, 1, cores[n].shape))
            # No core's update reads another's auxiliary variables, so those can wait, and run beside the fill.
            updates: list[Callable[[], Any]] = [update_fill]
            updates += [partial(prior.update, core, mu) for prior, core in zip(priors, cores, strict=True)]
            (change, misfit), *norms = parallel_map(lambda update: update(), updates)
            if problem.count == x.size:  # the fill cannot move, so the ring's own progress counts
                change, last = abs(misfit - last) / (misfit or 1) / 10, misfit
            faint = misfit > 0.9 * (gain * size) ** 2 and norm(full) < _FAINT * gain * size
            faint_rounds = faint_rounds + 1 if faint else 0
            vanished = faint_rounds > _PATIENCE
            if faint and not vanished:  # it may yet grow, and the best fits do pass through this state
                change = 1.0
            mu = min(mu * 1.015, 100)
            yield Iterate(change, (sum(norms) + self.fidelity / 2 * misfit) / gain**2, fit), vanished


def _fitted(x: Array, cores: list[Array]) -> list[Array]:
    """`cores` after a sweep of least squares, and scaled to equal norms."""
    cores = [core * (math.sqrt(len(core)) / norm(core)) for core in cores]  # so that long products stay near 1
    for n, products, gram in normal_equations(x, cores):
        solution = solve_positive(gram, products, ridge=1e-3 * float(gram.diagonal().mean()))
        cores[n] = np.ascontiguousarray(fold(solution, 1, cores[n].shape))
    norms = [norm(core) or 1.0 for core in cores]
    return [core * (statistics.geometric_mean(norms) / own) for core, own in zip(cores, norms, strict=True)]
