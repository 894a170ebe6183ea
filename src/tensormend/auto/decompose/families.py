"""The kinds of model: how each is fitted, how large it is, and which rank to try next."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from ...algebra.factors.ring import working_size
from ...algebra.factors.truncation import feasible_bonds
from ...algebra.factors.tucker import clipped_rank, hosvd
from ...algebra.modes import along
from ...algebra.types import Array, Axes, Shape
from ...core import checks
from ...core.method import Method
from ...core.problem import Problem
from ...models.base import Model, TensorRing, TensorTrain, Tucker
from ...models.cp import CP
from ...solvers.alternating import Alternating, stretched
from ...solvers.cp.cp_als import CPALS
from ...solvers.cp.dense import DenseCP, NonnegativeCP
from ...solvers.ring.dense import DenseRing, DenseTrain
from ...solvers.ring.tr_als import TRALS
from ...solvers.tucker.dense import HOOI, NonnegativeTucker

_THIN = 0.15  # with a smaller share observed, a list of entries is quicker and surer than a dense tensor
_GROWTH = 1.5  # of a model's size, from one rank that is tried to the next
_NEWCOMER = 0.1  # the weight of a new component, as a share of the mean of the others


@dataclass(frozen=True)
class Family(ABC):
    shape: Shape
    nonnegative: Axes = ()

    name: ClassVar[str]
    title: ClassVar[str]
    model: ClassVar[type[Model]]

    def rank(self, given: int | Shape) -> Shape:
        """The user's rank as a tuple, cut to what the data can need."""
        return checks.per_axis("rank", given, len(self.shape))

    @abstractmethod
    def size(self, rank: Shape) -> int: ...

    @abstractmethod
    def method(self, rank: Shape, guess: Array | None) -> Alternating: ...

    def on_entries(self, rank: Shape, share: float) -> Method | None:
        """A method on a list of entries, if that is better for data of which this `share` is observed."""
        return None

    @abstractmethod
    def larger(self, rank: Shape, problem: Problem | None, fitted: Model) -> Shape: ...

    def moved(self, rank: Shape, n: int, step: int) -> Shape:
        """With one of its numbers changed."""
        return self.rank((*rank[:n], max(1, rank[n] + step), *rank[n + 1 :]))

    def grown(self, smaller: Model | None, rank: Shape) -> Model | None:
        """A start for a trial of `rank`, if one that is made from a smaller fit is better than the method's own."""
        return None

    def typed(self, model: Model) -> Model:
        """A method's model as one of this family."""
        return replace(model, nonnegative=self.nonnegative)

    @property
    def ends_exact(self) -> bool:
        """Whether a model of full rank meets any error."""
        return False

    @property
    def has_unique_factors(self) -> bool:
        """Whether two fits that are equally good should have the same columns."""
        return False

    def columns(self, rank: Shape) -> int:
        """In the widest factor."""
        return max(rank)

    def working_size(self, rank: Shape) -> int:
        return 12 * self.size(rank) + 24 * self.columns(rank) ** 2


class CPFamily(Family):
    name = "cp"
    title = "CP"
    model = CP

    def rank(self, given: int | Shape) -> Shape:
        return (min(int(np.max(given)), math.prod(self.shape) // max(self.shape)),)

    def size(self, rank: Shape) -> int:
        return rank[0] * (1 + sum(self.shape))

    def method(self, rank: Shape, guess: Array | None) -> Alternating:
        return (NonnegativeCP if self.nonnegative else DenseCP)(rank, guess, self.nonnegative)

    def on_entries(self, rank: Shape, share: float) -> Method | None:
        return CPALS(rank[0]) if share < _THIN and not self.nonnegative else None

    def larger(self, rank: Shape, problem: Problem | None, fitted: Model) -> Shape:
        return self.rank(round(_GROWTH * rank[0]))

    def grown(self, smaller: Model | None, rank: Shape) -> Model | None:
        """Nonnegative components cannot cancel, so those of a smaller fit do not trap a larger one."""
        if not isinstance(smaller, CP) or len(self.nonnegative) < len(self.shape):
            return None
        rng, extra = np.random.default_rng(rank[0]), rank[0] - smaller.rank
        columns = [rng.random((size, extra)) ** 2 for size in self.shape]
        columns = [column / np.linalg.norm(column, axis=0) for column in columns]
        weights = np.append(smaller.weights, np.full(extra, _NEWCOMER * smaller.weights.mean()))
        pairs = zip(smaller.factors, columns, strict=True)
        return CP(weights=weights, factors=tuple(np.hstack([old, new]) for old, new in pairs))

    @property
    def has_unique_factors(self) -> bool:
        return bool(self.nonnegative) or sum(size > 1 for size in self.shape) > 2

    def working_size(self, rank: Shape) -> int:
        return super().working_size(rank) + 2 * rank[0] * math.prod(self.shape) // sorted(self.shape)[-2]


class TuckerFamily(Family):
    name = "tucker"
    title = "Tucker"
    model = Tucker

    def rank(self, given: int | Shape) -> Shape:
        return clipped_rank(super().rank(given), self.shape)

    def size(self, rank: Any) -> Any:
        return math.prod(rank) + sum(size * own for size, own in zip(self.shape, rank, strict=True))

    def method(self, rank: Shape, guess: Array | None) -> Alternating:
        return (NonnegativeTucker if self.nonnegative else HOOI)(rank, guess, self.nonnegative)

    def larger(self, rank: Shape, problem: Problem | None, fitted: Model) -> Shape:
        """The corner of a wider HOSVD core that holds the most, among those that are not too much larger."""
        assert problem
        x = problem.values if problem.count == problem.values.size else stretched(problem, fitted.to_array())
        widest = tuple(min(2 * own + 2, x.size // size) for own, size in zip(rank, x.shape, strict=True))
        held = np.square(np.abs(hosvd(x, self.rank(widest))[0]), dtype=np.float64)
        for axis in range(x.ndim):
            np.cumsum(held, axis, out=held)
        sizes = self.size([along(np.arange(1, most + 1), axis, x.ndim) for axis, most in enumerate(held.shape)])
        most = max(_GROWTH * self.size(rank), self.size([own + 1 for own in rank]))
        held[(sizes <= self.size(rank)) | (sizes > most)] = -1
        corner = np.unravel_index(held.argmax(), held.shape)
        return rank if held[corner] < 0 else tuple(int(index) + 1 for index in corner)

    @property
    def ends_exact(self) -> bool:
        return not self.nonnegative


class RingFamily(Family):
    name = "ring"
    title = "tensor ring"
    model: ClassVar[type[Model]] = TensorRing

    def rank(self, given: int | Shape) -> Shape:
        """TensorLy lists the first bond again at the end."""
        if isinstance(given, tuple) and len(given) == len(self.shape) + 1:
            if given[0] != given[-1]:
                raise ValueError(
                    f"a rank that lists the closing bond twice must end as it starts, and {given} does not"
                )
            given = given[:-1]
        rank = super().rank(given)
        return feasible_bonds(rank, self.shape) if 1 in rank else rank

    def size(self, rank: Shape) -> int:
        return sum(size * rank[n] * rank[(n + 1) % len(rank)] for n, size in enumerate(self.shape))

    def method(self, rank: Shape, guess: Array | None) -> Alternating:
        return (DenseTrain if 1 in rank else DenseRing)(rank, guess)

    def on_entries(self, rank: Shape, share: float) -> Method | None:
        return TRALS(rank) if share < _THIN else None

    def larger(self, rank: Shape, problem: Problem | None, fitted: Model) -> Shape:
        return tuple(max(bond + 1, round(bond * _GROWTH**0.5)) for bond in rank)

    def columns(self, rank: Shape) -> int:
        return max(bond * rank[n - 1] for n, bond in enumerate(rank))

    def working_size(self, rank: Shape) -> int:
        return 12 * self.size(rank) + 2 * math.prod(self.shape) if 1 in rank else working_size(self.shape, rank)


class TrainFamily(RingFamily):
    """Its ranks are those of a ring: they list the bond of 1 once, in front."""

    name = "train"
    title = "tensor train"
    model = TensorTrain

    def rank(self, given: int | Shape) -> Shape:
        """The inner bonds, with or without those of 1 at the ends."""
        order = len(self.shape)
        bonds = given if isinstance(given, tuple) else (given,) * (order - 1)
        if len(bonds) == order - 1:
            bonds = (1, *bonds)
        if len(bonds) not in (order, order + 1) or bonds[0] != 1 or bonds[order:] not in ((), (1,)):
            example = (1, *[4] * (order - 1), 1)
            raise ValueError(f"a train of {order} axes has a rank such as 4, {example[1:-1]} or {example}; not {given}")
        return feasible_bonds(bonds[:order], self.shape)

    def larger(self, rank: Shape, problem: Problem | None, fitted: Model) -> Shape:
        return self.rank(super().larger(rank[1:], problem, fitted))

    def moved(self, rank: Shape, n: int, step: int) -> Shape:
        return super().moved(rank, n, step) if n else rank

    def typed(self, model: Model) -> Model:
        return TensorTrain(factors=model.factors)

    @property
    def ends_exact(self) -> bool:
        return True

    def columns(self, rank: Shape) -> int:
        return max(rank)


FAMILIES: dict[str, type[Family]] = {one.name: one for one in (CPFamily, TuckerFamily, TrainFamily, RingFamily)}


def family_of(model: Model) -> type[Family]:
    return next(family for family in FAMILIES.values() if type(model) is family.model)
