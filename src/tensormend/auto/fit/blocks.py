"""Folds in blocks of time: learn on two thirds of a history, and test on short stretches of the third that is left."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...algebra.types import Array, Axes, Shape
from ...core.problem import Problem
from ...core.run import Run
from ...runtime.threads import parallel_map
from ...solvers.simple.typical import averages
from ...structure.gaps import GapKind, run_lengths
from ...structure.periods import Cycles
from ...structure.reading import Structure
from ...validation.holdout import Holdout
from ...validation.sets import ValidationSet
from ..complete.candidates import Candidate
from ..complete.effort import Effort
from ..complete.folds import Fold, Holdouts
from ..complete.learner import BaseLearner

_SHARES = (0.05, 0.1, 0.1, 0.2, 0.3, 0.5, 0.7, 0.9)  # of scattered gaps


@dataclass(frozen=True, eq=False)
class BlockFold(Fold):
    """Its sets are stretches that `train` does not hold, so a learner fills them by its parameters."""

    starts: list[int]  # the step of the history at which each set begins
    levels: Array | None

    def start(self, candidate: Candidate) -> BaseLearner:
        return BaseLearner(candidate, self.train, self.levels)

    def follow(self, learner: BaseLearner, run: Run) -> BaseLearner:
        return self.start(learner.candidate).learn(learner.rounds, run)  # afresh, since that one has seen our sets

    def fills(self, learner: BaseLearner, run: Run, exact: bool) -> list[Array]:
        trained = learner.trained(with_parameters=True)

        def fill(number: int) -> Array:
            return trained.on(self.sets[number].train, self.starts[number], run).fill(run)

        return parallel_map(fill, range(len(self.sets)))


def cell_levels(history: Problem) -> Array | None:
    """In a series of maps, the mean of each cell, which a field knows nothing of. Series learn their own."""
    if history.ordered in ((), (0,)):
        return None
    return np.asarray(averages(history).mean(0, keepdims=True))


class Blocks:
    """A history cut into thirds, each of which is made of blocks of whole periods from all over it.

    Series that have the same number in `owners` are hidden together, as the sine and the cosine of an angle must be.
    """

    def __init__(self, history: Problem, structure: Structure, owners: Array, cycle: int | None) -> None:
        self.history = history
        self.structure = structure
        self.owners = owners
        self.rng = np.random.default_rng([history.seed, 7])
        # A stretch does not know where in the cycle it is; the learners are told that by its start.
        self._unphased = replace(history, axes=(replace(history.axes[0], period=None), *history.axes[1:]))

        cycle = min(cycle or 24, 150)
        is_map = len(structure.ordered) > 1 or owners.size > 600
        self.lengths = (2, 4, 6) if is_map else (cycle, 2 * cycle, 2 * cycle, 4 * cycle, 7 * cycle)
        cycles = Cycles.of(history.axes[0], history.shape[0])
        period = history.axes[0].period or (cycles.day if cycles else 1)
        self.thirds = _interleaved_thirds(history.shape[0], period, 2 * max(self.lengths))

    def without(self, third: int) -> Problem:
        is_kept = self.thirds != third
        time, *others = self.history.axes
        time = replace(time, kept=np.flatnonzero(is_kept))
        rest = self.history.rearranged(partial(np.compress, is_kept, axis=0), (time, *others))
        return rest if rest.count else self.history

    def stretch(self, length: int) -> tuple[int, Problem]:
        """Up to `length` steps from within one random block, and where they start."""
        edges = np.flatnonzero(np.diff(self.thirds, prepend=-1, append=-1))
        block = self.rng.integers(len(edges) - 1)
        first, end = edges[block], edges[block + 1]
        start = int(self.rng.integers(first, max(first, end - length) + 1))
        others = [slice(None)] * (self.history.order - 1)
        return start, self._unphased.cropped((slice(start, min(start + length, end)), *others))

    def hidden(self, part: Problem) -> Array:
        """Entries of a stretch to hide: mostly in made-up gaps, and at times in the history's own from elsewhere."""
        length = part.shape[0]
        if self.rng.random() < 0.3 and self.history.gaps.mean() > 0.01:
            start = self.rng.integers(self.history.shape[0] - length + 1)
            return np.asarray(self.history.gaps[start : start + length] & part.observed)
        gaps = _made_up_gaps(part.shape, self.structure.ordered, self.rng)
        return np.asarray(gaps.reshape(length, -1)[:, self.owners].reshape(part.shape) & part.observed)

    def holdouts(self, effort: Effort) -> Holdouts:
        affordable = 4 * effort.most_entries / (self.owners.size * np.mean(self.lengths))
        useful = max(40, self.history.shape[0] / 2)  # more would only repeat the same rows
        count = int(np.clip(min(affordable, useful), 8, effort.gate_steps))
        most_tested = 130 * effort.gate_steps // count  # entries of each set

        tests = []
        for _ in range(count):
            start, part = self.stretch(int(self.rng.choice(self.lengths)))
            hidden = self.hidden(part)
            if 0 < np.count_nonzero(hidden) < part.count:
                tests.append((start, self._validation_set(part, hidden, most_tested)))
        if not tests:
            raise ValueError("the history has too few values to learn from")

        folds = []
        for third in range(3):
            own = [(start, one) for start, one in tests if self.thirds[start] == third]
            if own:
                starts, sets = map(list, zip(*own, strict=True))
                train = self.without(third)
                folds.append(BlockFold(train, sets, starts, cell_levels(train)))
        sample = replace(folds[0], sets=folds[0].sets[:100], starts=folds[0].starts[:100])
        return Holdouts([*folds], sample, history=self.history)

    def _validation_set(self, part: Problem, hidden: Array, most_tested: int) -> ValidationSet:
        held = Holdout.of(part, hidden)
        chosen = np.sort(self.rng.permutation(len(held.where))[:most_tested])
        held = replace(held, where=held.where[chosen], truth=held.truth[chosen])
        if len(self.structure.ordered) < 2:
            return ValidationSet(held, self.structure, [])
        return ValidationSet(held, self.structure, [GapKind((), hidden, run_lengths(hidden, part.observed), 1)])


def _interleaved_thirds(n_steps: int, period: int, shortest: int) -> Array:
    """For each step, its third. The blocks are no shorter than `shortest`, unless there are just three."""
    n_blocks = 3 * int(np.clip(n_steps // (3 * shortest), 1, 4))
    if n_steps < 3 * period:
        period = 1
    blocks = np.arange(n_steps) // period * n_blocks // (n_steps // period)
    return np.minimum(blocks, n_blocks - 1) % 3


def _made_up_gaps(shape: Shape, ordered: Axes, rng: np.random.Generator) -> Array:
    """Scattered entries, outages or clouds, steps at which all is out, or lost series. Time is the first axis."""
    from scipy.ndimage import gaussian_filter

    if not ordered:
        return rng.random(shape) < rng.choice(_SHARES[:-2])
    kind = rng.choice(["scattered", "outages", "steps", "series"], p=[0.4, 0.38, 0.15, 0.07])
    if kind == "scattered":
        return rng.random(shape) < rng.choice(_SHARES)

    n_steps, *cells = shape
    share = rng.uniform(0.08, 0.5)
    if len(ordered) > 1 and kind != "steps":
        widths = [size * rng.uniform(0.01, 0.1) for size in cells]
        clouds = gaussian_filter(rng.standard_normal(shape), [0, *widths])
        return np.asarray(clouds < np.quantile(clouds, share))
    if kind == "series":
        gaps = rng.random((1, *cells)) < share / 2
    else:
        length = math.ceil((n_steps / 2) ** rng.random())
        independent = cells if kind == "outages" else [1] * len(cells)
        steps = np.arange(n_steps).reshape(-1, *[1] * len(cells))
        slots = (steps + rng.integers(length, size=independent)) // length
        gaps = np.take_along_axis(rng.random((n_steps // length + 2, *independent)) < share, slots, 0)
    return np.asarray(gaps | (rng.random(shape) < rng.choice([0, 0, 0.05])))
