"""The three kinds of model: how each is fitted, how large it is, and which rank to try next."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ...algebra.factors.ring import working_size
from ...algebra.factors.tucker import clipped_rank, hosvd
from ...algebra.modes import along
from ...algebra.types import Array, Shape
from ...core import checks
from ...core.method import Method
from ...core.problem import Problem
from ...models.base import Model
from ...solvers.alternating import stretched
from ...solvers.cp.cp_als import CPALS
from ...solvers.cp.dense import DenseCP, NonnegativeCP
from ...solvers.ring.dense import DenseRing
from ...solvers.ring.tr_als import TRALS
from ...solvers.tucker.dense import HOOI, NonnegativeTucker

_THIN = 0.15  # with a smaller share observed, a list of entries is quicker and surer than a dense tensor
_GROWTH = 1.5  # of a model's size, from one rank that is tried to the next


@dataclass(frozen=True)
class Family(ABC):
    shape: Shape
    nonnegative: bool

    name: ClassVar[str]

    def rank(self, given: int | Shape) -> Shape:
        """The user's rank as a tuple, cut to what the data can need."""
        return checks.per_axis("rank", given, len(self.shape))

    @abstractmethod
    def size(self, rank: Shape) -> int: ...

    @abstractmethod
    def method(self, rank: Shape, share: float, guess: Array | None) -> Method:
        """For data of which this `share` is observed."""

    @abstractmethod
    def larger(self, rank: Shape, problem: Problem, fitted: Model) -> Shape: ...

    def columns(self, rank: Shape) -> int:
        """In the widest factor."""
        return max(rank)

    def working_size(self, rank: Shape) -> int:
        return 12 * self.size(rank) + 24 * self.columns(rank) ** 2


class CPFamily(Family):
    name = "cp"

    def rank(self, given: int | Shape) -> Shape:
        return (min(int(np.max(given)), math.prod(self.shape) // max(self.shape)),)

    def size(self, rank: Shape) -> int:
        return rank[0] * (1 + sum(self.shape))

    def method(self, rank: Shape, share: float, guess: Array | None) -> Method:
        if self.nonnegative:
            return NonnegativeCP(rank, guess)
        return CPALS(rank[0]) if share < _THIN else DenseCP(rank, guess)

    def larger(self, rank: Shape, problem: Problem, fitted: Model) -> Shape:
        return self.rank(round(_GROWTH * rank[0]))

    def working_size(self, rank: Shape) -> int:
        return super().working_size(rank) + 2 * rank[0] * math.prod(self.shape) // sorted(self.shape)[-2]


class TuckerFamily(Family):
    name = "tucker"

    def rank(self, given: int | Shape) -> Shape:
        return clipped_rank(super().rank(given), self.shape)

    def size(self, rank: Any) -> Any:
        return math.prod(rank) + sum(size * own for size, own in zip(self.shape, rank, strict=True))

    def method(self, rank: Shape, share: float, guess: Array | None) -> Method:
        return (NonnegativeTucker if self.nonnegative else HOOI)(rank, guess)

    def larger(self, rank: Shape, problem: Problem, fitted: Model) -> Shape:
        """The corner of a wider HOSVD core that holds the most, among those that are not too much larger."""
        x = problem.values if problem.count == problem.values.size else stretched(problem, fitted.to_array())
        widest = tuple(min(2 * own + 2, x.size // size) for own, size in zip(rank, x.shape, strict=True))
        held = np.square(hosvd(x, self.rank(widest))[0], dtype=np.float64)
        for axis in range(x.ndim):
            np.cumsum(held, axis, out=held)
        sizes = self.size([along(np.arange(1, most + 1), axis, x.ndim) for axis, most in enumerate(held.shape)])
        most = max(_GROWTH * self.size(rank), self.size([own + 1 for own in rank]))
        held[(sizes <= self.size(rank)) | (sizes > most)] = -1
        corner = np.unravel_index(held.argmax(), held.shape)
        return rank if held[corner] < 0 else tuple(int(index) + 1 for index in corner)


class RingFamily(Family):
    name = "ring"

    def size(self, rank: Shape) -> int:
        return sum(size * rank[n] * rank[(n + 1) % len(rank)] for n, size in enumerate(self.shape))

    def method(self, rank: Shape, share: float, guess: Array | None) -> Method:
        return TRALS(rank) if share < _THIN else DenseRing(rank, guess)

    def larger(self, rank: Shape, problem: Problem, fitted: Model) -> Shape:
        return tuple(max(bond + 1, round(bond * _GROWTH**0.5)) for bond in rank)

    def columns(self, rank: Shape) -> int:
        return max(bond * rank[n - 1] for n, bond in enumerate(rank))

    def working_size(self, rank: Shape) -> int:
        return working_size(self.shape, rank)


FAMILIES: dict[str, type[Family]] = {family.name: family for family in (CPFamily, TuckerFamily, RingFamily)}
