"""From the user's words for a model and its rank to one fit."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ...algebra.modes import other_axes, squared_norm
from ...algebra.types import Shape
from ...core import checks
from ...core.method import Fit, Iterate, Method
from ...core.notes import Note, Remark
from ...core.problem import Problem
from ...core.run import Run
from ...models.cp import CP
from .families import FAMILIES, Family
from .parts import RankTrial
from .search import RankFit, RankSearch, Tried, fitted

_SPELLINGS = {"parafac": "cp", "tensor-ring": "ring"}
_SIGNED = 1 / 3  # of the sum of squares: noise alone puts less than this below zero, unless it drowns the data
_DOMINANT = 0.9
_OPPOSED = -0.85  # the cosine at which two components are degenerate (Krijnen, 1993)


@dataclass(frozen=True)
class Decomposer(Method):
    kind: str
    rank: Any = None  # once checked: the ranks to choose among, or None
    error: float | None = None
    nonnegative: bool = False

    found: RankFit | None = field(default=None, repr=False)
    trials: tuple[RankTrial, ...] = field(default=(), repr=False)

    name = "decompose"

    def __post_init__(self) -> None:
        kind = _SPELLINGS.get(str(self.kind).lower(), str(self.kind).lower())
        if kind not in FAMILIES:
            raise ValueError(f"there is no decomposition {self.kind!r}; the methods are cp, tucker and ring")
        if not isinstance(self.nonnegative, bool | np.bool_):
            raise ValueError(f"nonnegative must be True or False, not {self.nonnegative!r}")
        if self.nonnegative and kind == "ring":
            raise ValueError("there is no nonnegative tensor ring; use method='cp' or method='tucker'")
        if self.error is not None and not 0 < checks.number("error", self.error, strict=True) < 1:
            raise ValueError(f"error is a share of the data's norm, such as 0.05, so it cannot be {self.error}")
        if self.found is None:
            self._set(kind=kind, rank=_candidates(self.rank, kind))
        if self.error is not None and self.rank is not None and len(self.rank) == 1:
            raise ValueError("one rank leaves nothing for error= to choose; give only one of them, or a range of ranks")

    def check(self, problem: Problem) -> None:
        if problem.order < 2:
            raise ValueError("a decomposition needs at least 2 axes; fold a series with tensorize=(rows, columns)")
        if self.nonnegative and problem.values.max() <= 0 and problem.values.min() < 0:
            raise ValueError("no value is above 0, so a nonnegative model has nothing to fit; change the data's sign")

    def steps(self, problem: Problem, run: Run) -> Iterator[Iterate]:
        family = FAMILIES[self.kind](problem.shape, self.nonnegative)
        ranks = sorted(set(map(family.rank, self.rank or ())), key=lambda rank: (family.size(rank), rank))
        if len(ranks) == 1 and self.error is None:
            found = fitted(family, ranks[0], problem, run)
            trials, notes = [Tried([found], np.empty(0)).trial], list[Note]()
        else:
            found, trials, notes = self._searched(family, ranks, problem, run)
        notes += [*found.notes, *self._doubts(problem, found)]
        done = replace(self, found=found, trials=tuple(trials))
        # Nobody reads the estimate: the model is the result.
        yield Iterate(-math.inf, found.error, lambda: Fit(problem.values, found.model, method=done, notes=tuple(notes)))

    def _searched(
        self, family: Family, ranks: list[Shape], problem: Problem, run: Run
    ) -> tuple[RankFit, list[RankTrial], list[Note]]:
        # As in AdaptiveNTD, an unconstrained core finds the ranks: it converges far sooner.
        adjusts = self.kind == "tucker" and not ranks and self.error is None
        inner = run.inner(share=0.7 if self.error is None else 1, max_iter=run.max_iter, tol=run.tol)
        search = RankSearch(replace(family, nonnegative=False) if adjusts else family, problem, self.error, inner)
        rank = search.among(ranks) if ranks else search.free()
        found, trials = search.tried[rank].fits[0], [one.trial for one in search.tried.values()]
        if self.error is None:
            found = fitted(family, rank, problem, run)
        said, shown = [], found.model.rank
        if self.error is not None and found.error > self.error:
            advice = "allow more error" if self.kind == "tucker" else "allow more error, or use method='tucker'"
            advice = "raise time_limit" if inner.out_of_time else "try higher ranks" if ranks else advice
            said.append(f"no rank met an error of {self.error:g}; the best, {shown}, has {found.error:.3g}; {advice}")
        elif inner.out_of_time:
            said.append(f"the search for a rank reached time_limit, so {shown} is only the best so far")
        elif search.unfinished:
            said.append(f"the data has no clear rank: the held-out error still falls at {shown}; give rank= or error=")
        elif self.error is None and trials[0].held_out is None:
            said.append(f"{problem.count} entries are too few to choose a rank on, so it is {shown}; give rank=")
        return found, sorted(trials, key=lambda trial: trial.size), list(map(Remark, said))

    def _doubts(self, problem: Problem, found: RankFit) -> Iterator[Note]:
        for number, axis in enumerate(problem.axes):
            if axis.role == "variable" and problem.shape[number] > 2:
                squares = np.square(problem.values).sum(other_axes(problem.order, number))
                if squares.max() > _DOMINANT * squares.sum():
                    held = f"{axis.slices([int(squares.argmax())])} holds {squares.max() / squares.sum():.0%}"
                    yield Remark(f"{held} of the sum of squares, so the model all but ignores the others; scale them")
        if self.nonnegative:
            share = squared_norm(np.minimum(problem.values, 0)) / (squared_norm(problem.values) or 1)
            if share > _SIGNED:
                yield Remark(f"{share:.0%} of the sum of squares lies below 0, where a nonnegative model cannot follow")
        elif isinstance(found.model, CP) and found.core_consistency is not None and self.error is None:
            cosines = math.prod(factor.T @ factor for factor in found.model.factors)
            if found.error > 1e-4 and np.min(cosines) < _OPPOSED:
                first, second = sorted(divmod(int(np.argmin(cosines)), found.model.rank))
                yield Remark(
                    f"components {first} and {second} nearly cancel, so they mean nothing apart; "
                    "for factors that can be read, lower the rank or pass nonnegative=True"
                )


def _candidates(rank: Any, kind: str) -> tuple[int | Shape, ...] | None:
    """A range or a nested list holds several ranks, and so does any list for CP, whose rank is one number."""
    if rank is None:
        return None
    items = list(rank) if checks.is_sequence(rank) else [rank]
    if not items:
        raise ValueError(f"rank must hold at least one rank, not {rank!r}")
    if kind == "cp" or not checks.is_sequence(rank) or isinstance(rank, range):
        return tuple(checks.integer("rank", item) for item in items)
    items = items if any(map(checks.is_sequence, items)) else [items]
    return tuple(checks.ranks("rank", item) or checks.integer("rank", item) for item in items)
