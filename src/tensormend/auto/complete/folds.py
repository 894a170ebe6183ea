"""A fold is some data to learn from, with the held-out entries to test on. Those here are shaped like the real gaps."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...algebra.types import Array
from ...core.problem import Problem
from ...core.run import Run
from ...structure.window import busiest_window
from ...validation.sets import ValidationSet, validation_sets
from .candidates import Candidate
from .effort import Effort
from .learner import BaseLearner
from .setting import Setting

_SAMPLE = 250_000  # entries
_FEWEST_IN_SAMPLE = 500  # held-out entries


@dataclass(frozen=True, eq=False)
class Fold(ABC):
    train: Problem
    sets: list[ValidationSet]

    @abstractmethod
    def start(self, candidate: Candidate) -> BaseLearner:
        """A learner on `train`, before its first round."""

    @abstractmethod
    def follow(self, learner: BaseLearner, run: Run) -> BaseLearner:
        """A learner on `train` that has come as far as one on another fold."""

    @abstractmethod
    def fills(self, learner: BaseLearner, run: Run, exact: bool) -> list[Array]:
        """One for each set."""

    def errors(self, fills: list[Array]) -> Array:
        return np.concatenate([one.errors(fill) for one, fill in zip(self.sets, fills, strict=True)])


class Holdouts(NamedTuple):
    """All that an estimator is fitted on."""

    folds: list[Fold]
    sample: Fold  # for the race: the first fold, or a part of it
    window: tuple[slice, ...] | None = None  # of the first set, if that part is cut from it
    history: Problem | None = None  # if the sets are short stretches of this


class GapFold(Fold):
    """Its one set lies in `train` itself, among the real gaps."""

    def start(self, candidate: Candidate) -> BaseLearner:
        return BaseLearner(candidate, self.train)

    def follow(self, learner: BaseLearner, run: Run) -> BaseLearner:
        return learner.moved_to(self.train, 2, run)

    def fills(self, learner: BaseLearner, run: Run, exact: bool) -> list[Array]:
        return [learner.fill(run, exact)]


def gap_holdouts(setting: Setting, effort: Effort) -> Holdouts | None:
    """None if too little is observed to hold any out."""
    problem, structure = setting.problem, setting.structure
    factor = effort.series_factor if setting.is_series else 1
    affordable = factor * effort.most_entries // problem.values.size
    # Patches cost too much to repeat, and a picture has plenty of holes to learn from, unless they are wide.
    if setting.patches and not structure.wide and not setting.is_series:
        affordable //= 16
    most_sets = effort.most_sets
    if setting.is_short_record and structure.texture != "scattered" and effort.curiosity:
        most_sets *= 2  # a set holds just a few long gaps, and luck would decide the weights
    sets = validation_sets(problem, structure, setting.kinds, min(most_sets, affordable), factor)
    if not sets:
        return None
    folds: list[Fold] = [GapFold(one.train, [one]) for one in sets]
    window = sample_window(sets[0], setting) if effort.curiosity else None
    if window is None:
        return Holdouts(folds, folds[0])
    part = sets[0].cropped(window)
    return Holdouts(folds, GapFold(part.train, [part]), window)


def sample_window(held: ValidationSet, setting: Setting) -> tuple[slice, ...] | None:
    """A part of the data that is large enough to race on; or None if that is most of it."""
    train = held.train
    if setting.few_gaps:
        return None
    # Low rank needs a number of observed entries, where smoothness needs a density.
    stretch = 1 if train.ordered else max(1, train.values.size / train.count / 2)
    entries = int(stretch * _SAMPLE)
    index = np.unravel_index(held.holdout.where, train.shape)
    while 1.8 * entries < train.values.size:
        whole = {axis for span in held.structure.spans for axis in span if train.shape[axis] <= 400}
        whole |= set(train.variables if setting.folding else setting.related_axes)
        window = busiest_window(train, entries, tuple(sorted(whole)), held.holdout.where)
        inside = np.all([(part.start <= i) & (i < part.stop) for i, part in zip(index, window, strict=True)], 0)
        if np.count_nonzero(inside) >= _FEWEST_IN_SAMPLE:
            return window
        entries *= 4  # the larger the data, the more thinly the held-out entries lie
    return None
