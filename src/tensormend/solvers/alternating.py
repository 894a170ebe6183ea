"""Least squares on a dense tensor, one block of the model at a time. The gaps hold the model's own values."""

import math
from abc import abstractmethod
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import count, islice
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ..algebra.factors.tucker import clipped_rank, hosvd
from ..algebra.fused import refill, relative
from ..algebra.modes import squared_norm
from ..algebra.types import Array, Shape
from ..core.loop import follow
from ..core.method import Fit, Iterate, Method
from ..core.problem import Problem
from ..core.run import Run
from ..models.base import Model

Blocks = list[Array]

_STARTS = 5  # at most
_SPARE_WORK = 4 * 10**6  # entries times columns, over all starts beyond the second
_SUSPECT = 3  # times the misfit of the Tucker model that contains it: a fit this much worse may be stuck


class Sweep(NamedTuple):
    change: float  # the error's recent fall in a round, as a share of itself
    misfit: float
    blocks: Blocks


@dataclass(frozen=True)
class Alternating(Method):
    rank: Shape  # a CP model has one number
    guess: Array | None = field(default=None, repr=False, compare=False)  # of the gaps, from a fit of another rank

    default_max_iter = 2000
    default_tol = 1e-4
    trusted_share: ClassVar[float] = 0.85  # with this much observed, a `guess` is a good enough fill
    window: ClassVar[int] = 5  # rounds over which progress is averaged: with momentum, it pauses whenever it turns

    @abstractmethod
    def start(self, x: Array, problem: Problem, run: Run) -> Blocks:
        """`x` is the problem's tensor, with a first fill in its gaps."""

    @abstractmethod
    def sweep(self, x: Array, blocks: Blocks) -> float:
        """Replace each block in turn. Returns the part of ‖x‖² that the new model explains."""

    @abstractmethod
    def to_array(self, blocks: Blocks, out: Array | None = None) -> Array: ...

    @abstractmethod
    def model(self, blocks: Blocks) -> Model: ...

    def steps(self, problem: Problem, run: Run) -> Iterator[Iterate]:
        x = problem.values if problem.count == problem.values.size else self._first_fill(problem, run)
        return self.rounds(problem, self.start(x, problem, run))

    def rounds(self, problem: Problem, start: Blocks) -> Iterator[Iterate]:
        def fit(blocks: Blocks) -> Fit:
            return Fit(self.to_array(blocks), self.model(blocks))

        for change, misfit, blocks in self.descent(problem.values, problem.observed, start):
            yield Iterate(change, misfit / 2, partial(fit, blocks))

    def descent(self, values: Array, observed: Any, blocks: Blocks) -> Iterator[Sweep]:
        """Sweep for ever, with momentum. A push that does harm is undone."""
        share, size = np.count_nonzero(observed) / observed.size, squared_norm(values)
        x, full = values if share == 1 else values.copy(), np.empty_like(values)
        blur = 10 * math.sqrt(np.finfo(x.dtype).eps) * size  # a smaller misfit is lost in a difference of squares
        before, streak, least, errors = blocks, 0, math.inf, deque[float](maxlen=self.window + 1)
        while True:
            momentum = max(0, streak - 1) / (streak + 2)
            pushed = [new + momentum * (new - old) for new, old in zip(blocks, before, strict=True)]
            if share < 1:
                refill(x, self.to_array(pushed, full), observed)
            misfit = size - self.sweep(x, pushed)
            if share < 1 or misfit < blur:
                np.subtract(self.to_array(pushed, full), values, out=full)
                misfit = squared_norm(full if share == 1 else np.multiply(full, observed, out=full))
            if misfit > least and momentum:
                streak = 0
            else:
                before, blocks, streak, least = blocks, pushed, streak + 1, misfit
            errors.append(relative(least, size))
            # Gaps hold the fit back in proportion to their share.
            fall = max(0, errors[0] - errors[-1]) / ((len(errors) - 1) * errors[-1] * share or 1)
            yield Sweep(min(fall, 1e6 * errors[-1]) if len(errors) > 1 else 1, least, blocks)

    def best(self, x: Array, observed: Any, starts: Iterable[Blocks], good: float, tol: float, run: Run) -> Sweep:
        """The best fit from some starts. They end once its misfit is `good`."""
        best, rounds = Sweep(1, math.inf, []), run.max_iter or self.default_max_iter
        for start in islice(starts, min(_STARTS, 2 + _SPARE_WORK // (x.size * max(self.rank)))):
            for number, last in enumerate(islice(self.descent(x, observed, start), rounds)):
                if (last.change < tol and number >= self.window) or run.out_of_time:
                    break
            best = min(last, best, key=lambda sweep: sweep.misfit)
            if best.misfit <= good or run.out_of_time:
                break
        return best

    def trusts_fill(self, problem: Problem) -> bool:
        """If not, the first fill's faults loosen every bound on the misfit, so all starts are tried that come cheap."""
        return problem.count >= problem.values.size * (1 if self.guess is None else self.trusted_share)

    def _first_fill(self, problem: Problem, run: Run) -> Array:
        """From a fit of half the rank. One of the full rank would spend components on the faults of a cruder fill."""
        guess = self.guess
        if guess is None and max(self.rank) > 1:
            half = replace(self, rank=tuple((size + 1) // 2 for size in self.rank))
            rough = run.inner(share=0.5, max_iter=30, tol=1e-2)
            guess = follow(half, half.steps(problem, rough), rough).fit.estimate
        return problem.mean_filled() if guess is None else stretched(problem, guess)


def stretched(problem: Problem, guess: Array) -> Array:
    """`guess` plus its residual, which is stretched to make up for the entries that are not observed."""
    stretch = max(1, 0.75 * (1 + int(np.count_nonzero(problem.gaps)) / problem.count))
    return guess + (problem.values - guess) * problem.observed * stretch


@dataclass(frozen=True)
class Compressing(Alternating):
    """It first fits a small Tucker core of the data, where a sweep costs next to nothing (Bro and Andersson, 1998)."""

    @abstractmethod
    def widths(self, order: int) -> Shape:
        """For each axis, the most dimensions that the model can span along it."""

    @abstractmethod
    def drawn(self, core: Array, rng: np.random.Generator, attempt: int) -> Blocks:
        """A start on a core, whose slices are sorted by size."""

    def start(self, x: Array, problem: Problem, run: Run) -> Blocks:
        return self.compressed(x, problem, run).blocks

    def compressed(self, x: Array, problem: Problem, run: Run) -> Sweep:
        """The core's fit, as one of `x`."""
        widths, rng = self.widths(x.ndim), problem.rng()
        core, bases = hosvd(x, clipped_rank(tuple(2 * width + 2 for width in widths), x.shape))
        core = core.astype(np.float64) if 8 * core.size < max(x.size, 100_000) else core
        size = squared_norm(core)
        good = size * max(1e-14, 300 * float(np.finfo(x.dtype).eps) ** 2)
        if self.trusts_fill(problem) or core.size * max(self.rank) > _SPARE_WORK:
            good += _SUSPECT * (size - squared_norm(core[tuple(map(slice, widths))]))
        starts = (self.drawn(core, rng, attempt) for attempt in count())
        change, misfit, blocks = self.best(core, np.True_, starts, good, (run.tol or self.default_tol) / 2, run)
        blocks = [(basis @ block).astype(x.dtype) for basis, block in zip(bases, blocks, strict=True)]
        return Sweep(change, misfit + max(0, squared_norm(x) - size), blocks)
