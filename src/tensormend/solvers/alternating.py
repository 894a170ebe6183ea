"""Least squares on a dense tensor, one block of the model at a time. The gaps hold the model's own values."""

import math
from abc import abstractmethod
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import count, islice
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ..algebra.factors.tucker import clipped_rank, hosvd
from ..algebra.fused import relative
from ..algebra.linear import in_double
from ..algebra.modes import squared_norm
from ..algebra.types import Array, Axes, Shape
from ..core.loop import follow
from ..core.method import Fit, Iterate, Method
from ..core.problem import Problem
from ..core.run import Run
from ..models.base import Model

Blocks = list[Array]

_STARTS = 5  # at most
_SPARE_WORK = 4 * 10**6  # entries times columns, over all starts beyond the second
_LEAST_EXPLAINED = 1e-4  # of the size
_SUSPECT = 3  # times the misfit of the Tucker model that contains it: a fit this much worse may be stuck


class Sweep(NamedTuple):
    change: float  # the error's recent fall in a round, as a share of itself
    misfit: float
    blocks: Blocks


def extrapolated(new: Array, old: Array, momentum: float) -> Array:
    return new + momentum * (new - old)


def descent(
    sweep: Callable[[Blocks], float],
    blocks: Blocks,
    size: float,
    window: int,
    share: float = 1,
    push: Callable[[Array, Array, float], Array] = extrapolated,
) -> Iterator[Sweep]:
    """Sweep for ever, with momentum. A push that does harm is undone.

    Parameters
    ----------
    sweep
        Replaces each block in turn, and returns the misfit.
    size
        The misfit of a model that explains nothing.
    window
        The rounds over which progress is averaged: with momentum, it pauses whenever it turns.
    share
        Of the entries that are observed. Gaps hold a fit back in proportion to theirs.
    """
    before, streak, least, errors = blocks, 0, math.inf, deque[float](maxlen=window + 1)
    while True:
        momentum = max(0, streak - 1) / (streak + 2)
        pushed = [push(new, old, momentum) for new, old in zip(blocks, before, strict=True)]
        misfit = sweep(pushed)
        if momentum and not misfit <= least:
            streak = 0
        else:
            before, blocks, streak, least = blocks, pushed, streak + 1, misfit
        errors.append(error := relative(least, size))
        # Where a model explains little, as of a sparse tensor, progress is measured against that little.
        standard = min(error, max(1 - error**2, _LEAST_EXPLAINED))
        fall = max(0, errors[0] - error) / ((len(errors) - 1) * standard * share or 1)
        yield Sweep(min(fall, 1e6 * error) if len(errors) > 1 else 1, least, blocks)


@dataclass(frozen=True)
class Alternating(Method):
    rank: Shape  # a CP model has one number
    guess: Array | None = field(default=None, repr=False, compare=False)  # of the gaps, from a fit of another rank
    nonnegative: Axes = ()

    default_max_iter = 2000
    default_tol = 1e-4
    trusted_share: ClassVar[float] = 0.85  # with this much observed, a `guess` is a good enough fill
    window: ClassVar[int] = 5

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
        return self.rounds(problem, self.start(self.first_fill(problem, run), problem, run))

    def starts(self, x: Array, problem: Problem, run: Run) -> Iterator[Blocks]:
        """Ever more of them. After the first, each comes from the data under random weights."""
        yield self.start(x, problem, run)
        rng = problem.rng()
        while True:
            yield self.start(x * rng.exponential(size=x.shape).astype(x.real.dtype), problem, run)

    @abstractmethod
    def blocks(self, model: Any) -> Blocks:
        """The inverse of `model`."""

    def rounds(self, problem: Problem, start: Blocks) -> Iterator[Iterate]:
        def fit(blocks: Blocks) -> Fit:
            return Fit(self.to_array(blocks), self.model(blocks))

        for change, misfit, blocks in self.descent(problem.values, problem.observed, start):
            yield Iterate(change, misfit / 2, partial(fit, blocks))

    def descent(self, values: Array, observed: Any, blocks: Blocks) -> Iterator[Sweep]:
        share, size = np.count_nonzero(observed) / observed.size, squared_norm(values)
        x, full, gaps = values if share == 1 else values.copy(), np.empty_like(values), ~observed
        blur = 10 * math.sqrt(np.finfo(x.dtype).eps) * size  # a smaller misfit is lost in a difference of squares

        def sweep(blocks: Blocks) -> float:
            if share < 1:
                np.add(values, np.multiply(self.to_array(blocks, full), gaps, out=full), out=x)
            misfit = size - self.sweep(x, blocks)
            if share == 1 and misfit >= blur:
                return misfit
            np.subtract(self.to_array(blocks, full), values, out=full)
            return squared_norm(full if share == 1 else np.multiply(full, observed, out=full))

        return descent(sweep, blocks, size, self.window, share)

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

    def first_fill(self, problem: Problem, run: Run) -> Array:
        """From a fit of half the rank. One of the full rank would spend components on the faults of a cruder fill."""
        if problem.count == problem.values.size:
            return problem.values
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

    def starts(self, x: Array, problem: Problem, run: Run) -> Iterator[Blocks]:
        rng, (core, bases) = problem.rng(), self._core(x)
        for attempt in count():
            fit = self.best(core, np.True_, [self.drawn(core, rng, attempt)], 0, self._core_tol(run), run)
            yield _expanded(fit.blocks, bases)

    def _core(self, x: Array) -> tuple[Array, list[Array]]:
        core, bases = hosvd(x, clipped_rank(tuple(2 * width + 2 for width in self.widths(x.ndim)), x.shape))
        return in_double(core) if 8 * core.size < max(x.size, 100_000) else core, bases

    def _core_tol(self, run: Run) -> float:
        return (run.tol or self.default_tol) / 2

    def compressed(self, x: Array, problem: Problem, run: Run) -> Sweep:
        """The best of a few fits to the core, as one of `x`."""
        widths, rng = self.widths(x.ndim), problem.rng()
        core, bases = self._core(x)
        size = squared_norm(core)
        good = size * max(1e-14, 300 * float(np.finfo(x.dtype).eps) ** 2)
        if self.trusts_fill(problem) or core.size * max(self.rank) > _SPARE_WORK:
            good += _SUSPECT * (size - squared_norm(core[tuple(map(slice, widths))]))
        starts = (self.drawn(core, rng, attempt) for attempt in count())
        change, misfit, blocks = self.best(core, np.True_, starts, good, self._core_tol(run), run)
        return Sweep(change, misfit + max(0, squared_norm(x) - size), _expanded(blocks, bases))


def _expanded(blocks: Blocks, bases: list[Array]) -> Blocks:
    return [(basis @ block).astype(basis.dtype) for basis, block in zip(bases, blocks, strict=True)]
