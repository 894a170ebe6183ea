"""The ADMM that TRLRF and TRLNN share: Yuan, Li, Cao and Zhao, "Rank minimization on tensor ring", 2020."""

import itertools
import math
from abc import abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, Protocol

import numpy as np

from ...algebra.factors.ring import normal_equations, ring_to_array, storage_order
from ...algebra.fused import Refilled, refill
from ...algebra.linear import solve_positive
from ...algebra.modes import fold, norm, unfold
from ...algebra.types import Array
from ...core import checks
from ...core.method import Fit, Iterate
from ...core.notes import Remark
from ...core.problem import Problem
from ...core.run import Run
from ...models.base import TensorRing
from ...runtime.threads import parallel_map
from ...validation.search import UNSETTLED
from .base import RingMethod
from .bonds import Pruning, alive, fitted
from .fidelity import Fidelity

_PHOTO_NORM = 256.0  # the paper's constants suit data of about this Frobenius norm
_RANDOM_START_ORDER = 4
_FAINT = 1e-2  # of the data's norm
_PATIENCE = 5  # rounds for which a ring may stay faint
_MOMENTUM = 0.9  # times the share that is missing, since that share of each fill only repeats the last
_PLAIN_ROUNDS = 10  # before momentum starts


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

    fidelity: float | None = None

    usual_fidelity: ClassVar[float]  # the best λ for a photo, from which the choice of λ starts
    default_tol = 1e-4
    rank_growth = 2  # the fit finds the ranks in between

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.fidelity is not None:
            self._set(fidelity=checks.number("fidelity", self.fidelity, strict=True))

    def margin(self) -> float:
        # Under a chosen λ, too high a rank does less harm than the luck of one trial, so the higher one wins a tie.
        return 1.05 if self.fidelity is None else super().margin()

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
        observed = np.array(problem.observed.transpose(axes), order="C")
        choice = None
        if self.fidelity is None:
            choice = Fidelity(self.usual_fidelity, x, observed, max(self.bonds(problem)), problem.rng())
        lam = self.fidelity or self.usual_fidelity
        cores, full, mu = [start[axis] for axis in axes], np.empty_like(x), 5.0
        if fitted_start:
            cores = fitted(x, cores)
        priors = [self.prior(core if fitted_start else np.zeros_like(core)) for core in cores]
        faint_rounds, last = 0, 0.0
        pruning = Pruning(x)

        def fit() -> Fit:
            note = f"{self.name} found no structure, and filled in zeros; raise its fidelity or max_iter"
            if earlier := choice and choice.stop():
                update_fill(earlier)
            back, found = np.argsort(axes), alive(earlier or cores)
            return Fit(
                np.divide(x.transpose(back), gain, order="C"),
                TensorRing(factors=tuple(found[n] for n in back))._scaled(1 / gain),
                method=replace(self, fidelity=float(f"{choice.value:.3g}") if choice else lam),
                notes=(Remark(note),) if faint_rounds else (),
            )

        def update_fill(ring: list[Array]) -> Refilled:
            return refill(x, ring_to_array(ring, full), observed)  # (26)

        for number in itertools.count(1):
            before = list(cores)
            for n, products, gram in normal_equations(x, cores):  # (22), (30)
                right = products + unfold(priors[n].pull(mu), 1) / lam
                solution = solve_positive(gram, right, ridge=priors[n].copies * mu / lam)
                cores[n] = np.ascontiguousarray(fold(solution, 1, cores[n].shape))
            momentum = _MOMENTUM * (1 - problem.count / x.size) if number > _PLAIN_ROUNDS else 0.0
            ahead = [core + momentum * (core - old) for core, old in zip(cores, before, strict=True)]
            # No core's update reads another's auxiliary variables, so those can wait, and run beside the fill.
            updates: list[Callable[[], Any]] = [partial(update_fill, ahead)]
            updates += [partial(prior.update, core, mu) for prior, core in zip(priors, cores, strict=True)]
            (change, misfit), *norms = parallel_map(lambda update: update(), updates)
            objective = (sum(norms) + lam / 2 * misfit) / gain**2

            if problem.count == x.size:  # the fill cannot move, so the ring's own progress counts
                change, last = abs(misfit - last) / (misfit or 1) / 10, misfit
            faint = misfit > 0.9 * (gain * size) ** 2 and norm(full) < _FAINT * gain * size
            faint_rounds = faint_rounds + 1 if faint else 0
            vanished = faint_rounds > _PATIENCE
            if faint and not vanished:  # it may yet grow, and the best fits do pass through this state
                change = 1.0
            if choice and not choice.is_settled:
                if earlier := choice.update(full, cores):
                    cores, priors = earlier, list(map(self.prior, earlier))
                    update_fill(cores)
                    faint, faint_rounds, vanished = False, 0, False
                mu *= math.sqrt(min(1, choice.value / lam))  # or the ridge μ/λ would hold the cores still
                lam, change = choice.value, max(change, UNSETTLED)
            if not faint and (pruned := pruning.after(number, cores, misfit)):
                cores, priors = pruned, list(map(self.prior, pruned))
            change = max(change, pruning.change)  # a fill can be exact long before the spare directions have died
            mu = min(mu * 1.015, 100)
            yield Iterate(change, objective, fit), vanished
