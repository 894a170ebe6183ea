"""The data under its loss: how a model of one rank is fitted to it, and how held-out entries judge that model."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import count
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np

from ...algebra.factors.cp import congruence, core_consistency
from ...algebra.linear import in_double
from ...algebra.modes import squared_norm
from ...algebra.types import Array, Shape
from ...core import checks
from ...core.method import Iterate, Method
from ...core.notes import Note
from ...core.problem import Problem
from ...core.run import Run
from ...core.zero_filled import ZeroFilled
from ...models.base import Model
from ...models.cp import CP, even_factors
from ...solvers.alternating import Alternating
from ...solvers.cp.zero_filled import PoissonCP, SparseCP, ZeroFilledCP
from .families import Family
from .starts import ONE, Race, Starts, raced

_BLURRED = 1e-5, 2e-3  # errors that float32 may have caused, unless they are as good as none
_HELD_OUT = 2000, 200_000  # entries: the least that is wanted, and the most
_MOST_FOLDS = 5


class RankFit(NamedTuple):
    model: Model
    error: float  # the root of the loss, as a share of that of a model that explains nothing
    core_consistency: float | None = None
    converged: bool = True
    notes: tuple[Note, ...] = ()
    starts: int = 1
    margin: float | None = None


class Fold(NamedTuple):
    train: "Target"
    losses: Callable[[Any], Array]  # of a model on each held-out entry, over the mean of one that explains nothing


class Target(ABC):
    seed: int

    @property
    @abstractmethod
    def count(self) -> int:
        """The entries that are observed, or listed."""

    @property
    @abstractmethod
    def exact(self) -> float:
        """A relative loss that is as good as none."""

    @abstractmethod
    def fitted(
        self, family: Family, rank: Shape, run: Run, starts: Starts = ONE, init: Any = None, guess: Any = None
    ) -> RankFit:
        """`init` is the first start. `guess` tells what lies in the gaps: a fit of another rank, or an array."""

    @abstractmethod
    def folds(self) -> list[Fold]:
        """Scattered entries, since the question is the data's rank and not how well its own gaps can be filled."""

    def _fold_numbers(self) -> Array:
        """For each entry, the fold that holds it out, counted from 1; or 0."""
        size, numbers = min(self.count // 10, _HELD_OUT[1]), np.zeros(self.count, np.int8)
        if size >= 2:
            ways = min(math.ceil(_HELD_OUT[0] / size), _MOST_FOLDS)
            chosen = np.random.default_rng(self.seed).choice(self.count, size * ways, replace=False)
            numbers[chosen] = 1 + np.arange(size * ways) % ways
        return numbers


def _best_of(race: Race, family: Family, error: float) -> RankFit:
    """The winner, with what the second best start says of it."""
    best, *others = race.finalists
    assert best.fit.model
    found = RankFit(family.typed(best.fit.model), error, None, best.converged, best.notes, race.starts, race.margin)
    if isinstance(found.model, CP) and others and others[0].fit.model and family.has_unique_factors:
        agreement = float(congruence(found.model.factors, others[0].fit.model.factors).min())
        found = found._replace(model=replace(found.model, agreement=agreement))
    return found


@dataclass(frozen=True, eq=False)
class Dense(Target):
    """Least squares on the observed entries of an array."""

    problem: Problem
    seed: int = 0

    @property
    def count(self) -> int:
        return self.problem.count

    @property
    def is_single(self) -> bool:
        return bool(np.finfo(self.problem.dtype).bits == 32)

    @property
    def exact(self) -> float:
        return 1e-8 if self.is_single else 1e-12

    def fitted(
        self, family: Family, rank: Shape, run: Run, starts: Starts = ONE, init: Any = None, guess: Any = None
    ) -> RankFit:
        checks.require_memory(8 * family.working_size(rank), f"{family.name} at rank {max(rank)}", "lower the rank")
        problem = self.problem if self.problem.seed == self.seed else replace(self.problem, seed=self.seed)
        share, fill = self.count / problem.values.size, init if guess is None else guess
        if share < 1 and isinstance(fill, Model):
            fill = fill.to_array().astype(problem.dtype)
        method: Method = family.method(rank, fill if share < 1 else None)
        if init is None and problem.dtype.kind != "c":
            method = family.on_entries(rank, share) or method

        size = squared_norm(problem.values)
        race = raced(method, _descents(method, problem, run, starts, init), starts, size, run)
        residual = race.finalists[0].fit.estimate
        np.subtract(problem.values, residual, out=residual)
        if share < 1:
            residual *= problem.observed
        found = _best_of(race, family, math.sqrt(squared_norm(residual) / size) if size else 0.0)

        if self.is_single and _BLURRED[0] < found.error < _BLURRED[1] and not run.out_of_time:
            precise = Dense(replace(problem, values=in_double(problem.values)), self.seed)
            return precise.fitted(family, rank, run, starts, init, found.model)
        if isinstance(found.model, CP) and sum(size > 1 for size in problem.shape) > 2:
            consistency = core_consistency(found.model.weights, found.model.factors, residual, problem.observed)
            found = found._replace(core_consistency=consistency)
        return found

    def folds(self) -> list[Fold]:
        numbers = np.zeros(self.problem.shape, np.int8)
        numbers[self.problem.observed] = self._fold_numbers()
        places = [np.flatnonzero(numbers == fold) for fold in range(1, numbers.max() + 1)]
        truths = [in_double(self.problem.values.take(where)) for where in places]
        power = fmean(squared_norm(truth) / len(truth) for truth in truths) if truths else 1

        def losses(fold: int, model: Model) -> Array:
            return np.abs(model.to_array().take(places[fold]) - truths[fold]) ** 2 / (power or 1)

        trains = (Dense(self.problem.without(numbers == fold + 1), self.seed) for fold in range(len(places)))
        return [Fold(train, partial(losses, fold)) for fold, train in enumerate(trains)]


def _descents(method: Method, problem: Problem, run: Run, starts: Starts, init: Any) -> Iterator[Iterator[Iterate]]:
    if not isinstance(method, Alternating):
        yield method.steps(problem, run)
        rng = problem.rng()
        while True:
            yield method.steps(replace(problem, seed=int(rng.integers(2**31))), run)
    if init is not None:
        yield method.rounds(problem, [block.astype(problem.dtype) for block in method.blocks(init)])
    if starts.most == 1:  # with no race to follow, the method takes more care over its start
        yield method.steps(problem, run)
    for start in method.starts(method.first_fill(problem, run), problem, run):
        yield method.rounds(problem, start)


@dataclass(frozen=True, eq=False)
class Listed(Target):
    """A CP model of a tensor that is zero wherever it lists nothing, by least squares or as counts."""

    data: ZeroFilled
    loss: str
    seed: int = 0

    @property
    def count(self) -> int:
        return len(self.data.entries)

    @property
    def exact(self) -> float:
        return 1e-10

    def _method(self, rank: int, family: Family | None = None) -> ZeroFilledCP:
        return (PoissonCP if self.loss == "poisson" else SparseCP)(rank, family.nonnegative if family else ())

    def fitted(
        self, family: Family, rank: Shape, run: Run, starts: Starts = ONE, init: Any = None, guess: Any = None
    ) -> RankFit:
        checks.require_memory(200 * family.size(rank), f"{family.name} at rank {max(rank)}", "lower the rank")
        method, rng = self._method(rank[0], family), np.random.default_rng(self.seed)

        def descents() -> Iterator[Iterator[Iterate]]:
            for attempt in count():
                is_given = init is not None and not attempt
                yield method.rounds(self.data, even_factors(init) if is_given else method.drawn(self.data, rng))

        race = raced(method, descents(), starts, method.size(self.data), run)
        model = race.finalists[0].fit.model
        assert isinstance(model, CP)
        found = _best_of(race, family, method.error(self.data, even_factors(model)))
        assert isinstance(found.model, CP)
        return found._replace(model=replace(found.model, loss=self.loss))

    def norm_error(self, model: CP) -> float:
        """‖x − model‖ / ‖x‖, whatever the loss."""
        return SparseCP(model.rank).error(self.data, even_factors(model))

    def folds(self) -> list[Fold]:
        """Only listed entries can be held out. Each stands for its share of the zeros, whose loss is known in sum."""
        numbers, size = self._fold_numbers(), self._method(1).size(self.data) or 1

        def losses(fold: int, model: CP) -> Array:
            method, hidden = self._method(model.rank), self.data.entries.subset(numbers == fold)
            factors = method.predictive(self.data, even_factors(model))
            own = method.losses(hidden.values, hidden.predicted(factors))
            return (self.count * own + method.zeros_loss(self.data, factors)) / size

        folds = range(1, numbers.max(initial=0) + 1)
        return [Fold(replace(self, data=self.data.without(numbers == fold)), partial(losses, fold)) for fold in folds]
