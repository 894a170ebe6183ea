"""Fits of one rank after another, until the least is found that is good enough."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import product, zip_longest
from statistics import fmean
from typing import NamedTuple

import numpy as np

from ...algebra.types import Array, Shape
from ...core.run import Run
from ...models.base import Model
from .families import Family
from .parts import RankTrial
from .targets import Dense, RankFit, Target

_TRIAL_ROUNDS = 200
_GROWN_TOL = 1e-3  # a fit that starts from a smaller one has no swamp to cross, and is only to be compared
_MOST_COLUMNS = 64  # unless an error is to be met, and seems within reach
_NEGLIGIBLE = 0.004  # of a mean square error
_CONSISTENT = 50  # per cent
_ELBOW = 5  # times what any later component gains


class Tried(NamedTuple):
    fits: list[RankFit]  # one for each fold
    squares: Array  # the losses on the held-out entries, over those of a model that explains nothing

    @property
    def trial(self) -> RankTrial:
        model, consistencies = self.fits[0].model, [fit.core_consistency or 0 for fit in self.fits]
        return RankTrial(
            model.rank,
            model.size,
            fmean(fit.error for fit in self.fits),
            math.sqrt(self.squares.mean()) if self.squares.size else None,
            None if self.fits[0].core_consistency is None else fmean(consistencies),
        )


@dataclass
class RankSearch:
    """With a `limit`, a rank is good enough if it meets it. Else, if no other predicts held-out entries clearly better.

    The search has a seed of its own, so that the user's cannot change its answer.
    """

    family: Family
    target: Target  # with the seed 0
    limit: float | None
    run: Run
    tried: dict[Shape, Tried] = field(default_factory=dict)
    unfinished: bool = False  # it gave up while larger ranks still gained

    def __post_init__(self) -> None:
        self._folds = self.target.folds() if self.limit is None else []
        self._trains = [fold.train for fold in self._folds] or [self.target]
        self._exact = self.target.exact
        if self._folds:
            self.run = replace(self.run, max_iter=min(self.run.max_iter or _TRIAL_ROUNDS, _TRIAL_ROUNDS))

    def among(self, ranks: Sequence[Shape]) -> Shape:
        for rank in ranks:
            self._try(rank)
            if self.run.out_of_time:
                break
        return self._elbow() or self._chosen()

    def free(self) -> Shape:
        low = self._climb()
        if not self.unfinished:
            self._narrow(low)
        if last := max(self._readable(), default=0):  # an elbow shows only among neighbouring ranks
            for rank in range(2, self._chosen()[0]):
                if self.run.out_of_time or (not self._is_consistent((rank,)) and rank > last):
                    break
        elbow = self._elbow()
        self.unfinished &= elbow is None
        return elbow or self._chosen()

    def _narrow(self, low: Shape) -> None:
        """Halve the last step, and then move one number of the rank at a time."""
        while (
            middle := self.family.rank(_halfway(low, self._chosen()))
        ) not in self.tried and not self.run.out_of_time:
            low = low if self._wins(middle) else middle
        for way, n in product((1, -1) if self._folds else (-1,), range(len(low))):
            step = 1
            while step and not self.run.out_of_time:
                rank = self._chosen()
                moved = self.family.moved(rank, n, way * step)
                step = 2 * step if moved != rank and self._wins(moved) else step // 2

    def _climb(self) -> Shape:
        """In long steps. Returns the rank that came before the best one."""
        path = [self.family.rank(1)]
        while True:
            last = self._try(path[-1])
            best = path.index(self._chosen())
            if self.limit is None:
                done = best < len(path) - 2 or not self._folds or last.squares.mean() < self._exact
            else:
                done = last.fits[0].error <= self.limit
            if done or self.run.out_of_time:
                break
            problem = self._trains[0].problem if isinstance(self._trains[0], Dense) else None
            rank = self.family.larger(path[-1], problem, last.fits[0].model)
            if rank == path[-1] or not self._is_worth(rank, path):
                wide = rank != path[-1] and self.family.columns(path[-1]) >= _MOST_COLUMNS
                self.unfinished = self.limit is not None or (wide and best == len(path) - 1)
                break
            path.append(rank)
        return path[max(0, best - 1)]

    def _is_worth(self, rank: Shape, path: list[Shape]) -> bool:
        size, entries, narrow = (
            self.family.size(rank),
            self.target.count,
            self.family.columns(path[-1]) < _MOST_COLUMNS,
        )
        if self.limit is None:
            return narrow and size < 2 * entries
        if self.family.ends_exact:
            return True
        if narrow or size > entries:
            return size <= max(3 * entries, 2000)
        # At the rate of the last step, the limit must be met before the model outgrows the data.
        before, now = (self.tried[own].fits[0].error for own in path[-2:])
        rate = math.log(before / now) / (self.family.size(path[-1]) - self.family.size(path[-2]))
        return rate * (entries - self.family.size(path[-1])) > math.log(now / self.limit)

    def _is_consistent(self, rank: Shape) -> bool:
        return (self._try(rank).trial.core_consistency or 0) >= _CONSISTENT

    def _readable(self) -> list[int]:
        """The CP ranks from 2 on that have a consistent core, if the one that predicts best has none."""
        if not self._folds or self._is_consistent(best := self._chosen()):
            return []
        return sorted(rank[0] for rank in self.tried if (1,) < rank < best and self._is_consistent(rank))

    def _elbow(self) -> Shape | None:
        """The last of those to which the error drops steeply. Further components mop up what is not multilinear."""
        errors = {rank[0]: math.log(one.trial.error or 1e-300) for rank, one in sorted(self.tried.items())}
        for own in reversed(self._readable()):
            gains = {rank: (errors[own] - error) / (rank - own) for rank, error in errors.items() if rank != own}
            before, after = ([gain for rank, gain in gains.items() if (rank > own) == later] for later in (False, True))
            if before and before[-1] > _ELBOW * max(after):
                return (own,)
        return None

    def _wins(self, rank: Shape) -> bool:
        self._try(rank)
        return self._chosen() == rank

    def _try(self, rank: Shape) -> Tried:
        if rank not in self.tried:
            run = replace(self.run, purpose=f"trying rank {', '.join(map(str, rank))}")
            # The gaps start from a smaller model, since a larger one may be wild there.
            smaller = [one for own, one in self.tried.items() if self.family.size(own) < self.family.size(rank)]
            guesses = [fit.model for fit in min(smaller, key=lambda one: one.trial.error).fits] if smaller else []
            fits = [self._fit(train, rank, guess, run) for train, guess in zip_longest(self._trains, guesses)]
            losses = [fold.losses(fit.model) for fold, fit in zip(self._folds, fits, strict=False)]
            self.tried[rank] = Tried(fits, np.concatenate([np.empty(0), *losses]))
        return self.tried[rank]

    def _fit(self, train: Target, rank: Shape, guess: Model | None, run: Run) -> RankFit:
        init = self.family.grown(guess, rank) if isinstance(train, Dense) else None
        if init and self._folds:
            run = replace(run, tol=run.tol or _GROWN_TOL)
        return train.fitted(self.family, rank, run, init=init, guess=guess)

    def _chosen(self) -> Shape:
        ranks = sorted(self.tried, key=self.family.size)
        if not self._folds:
            return min(ranks, key=lambda rank: max(self.tried[rank].fits[0].error, self.limit or math.inf))
        best = min((one.squares for one in self.tried.values()), key=np.mean)

        def ties(squares: Array) -> bool:
            """Whether it is within one standard error of the best, entry by entry."""
            excess = squares - best
            return bool(excess.mean() <= max(excess.std() / len(best) ** 0.5, _NEGLIGIBLE * best.mean(), self._exact))

        return next(rank for rank in ranks if ties(self.tried[rank].squares))


def _halfway(low: Shape, high: Shape) -> Shape:
    return tuple((first + second + 1) // 2 for first, second in zip(low, high, strict=True))
