"""Held-out entries, and how errors on them are counted."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from ..algebra.modes import other_axes
from ..algebra.moments import series_spread
from ..algebra.types import Array
from ..auto.complete.blend import loss
from ..core.problem import Problem
from ..structure.gaps import GapKind
from ..structure.reading import Structure
from .holdout import Holdout, hold_out

_WANTED = 15_000  # held-out entries: more would change little
_WANTED_PIECES = 300
_MOST_FOLDS = 5


@dataclass(frozen=True, eq=False)
class Exam:
    holdout: Holdout
    structure: Structure
    kinds: list[GapKind]

    @cached_property
    def labels(self) -> Array:
        return self.structure.labels(self.holdout.train.observed).take(self.holdout.where)

    @cached_property
    def weights(self) -> Array:
        """Halfway between the data's units and each series' own, since the user may care for either."""
        train, axes = self.holdout.train, self.structure.own_scale
        if not axes:
            return np.ones(len(self.holdout.where))
        spread = series_spread(train.values, train.observed, other_axes(train.order, *axes))
        weights = np.maximum(spread, np.quantile(spread, 0.25)) ** -0.5
        return np.broadcast_to(weights, train.shape).ravel()[self.holdout.where]

    def errors(self, estimate: Array) -> Array:
        return self.holdout.errors(estimate) * self.weights

    def loss(self, estimate: Array) -> float:
        return loss(self.errors(estimate))

    def errors_of_the_mean(self) -> Array:
        """The errors of the mean, of each quantity if there are several."""
        train, variables = self.holdout.train, self.structure.variables
        along = other_axes(train.order, *(variables or ())[:1])
        means = train.values.sum(along, keepdims=True) / np.maximum(train.observed.sum(along, keepdims=True), 1)
        return self.errors(np.broadcast_to(means, train.shape).ravel())

    def cropped(self, window: tuple[slice, ...]) -> Self:
        return type(self)(self.holdout.cropped(window), self.structure, self.kinds)

    @cached_property
    def holes(self) -> Array:
        """A number for each held-out entry, which those of one hole share: their errors are alike."""
        shape = self.holdout.train.shape
        index, blocks = np.unravel_index(self.holdout.where, shape), np.zeros(len(self.labels), np.int64)
        for label, span in enumerate([*self.structure.spans, ()]):
            extent = next((kind.extent for kind in self.kinds if kind.whole == span), (1,) * len(shape))
            cells = [i // (shape[a] if a in span else 3 * extent[a] - 2) for a, i in enumerate(index)]
            blocks = np.where(self.labels // self.structure.blends == label, np.ravel_multi_index(cells, shape), blocks)
        return np.unique(blocks * (int(self.labels.max()) + 1) + self.labels, return_inverse=True)[1]


def all_errors(exams: list[Exam], fills: list[list[Array]]) -> Array:
    """From some fills for each exam: one row for each held-out entry, and one column for each fill."""
    return np.vstack([np.stack([exam.errors(x) for x in some], 1) for exam, some in zip(exams, fills, strict=True)])


def all_labels(exams: list[Exam]) -> Array:
    return np.concatenate([exam.labels for exam in exams])


def overall_rmse(exams: list[Exam], fills: list[Array]) -> float:
    errors = np.concatenate([exam.holdout.errors(fill) for exam, fill in zip(exams, fills, strict=True)])
    return math.sqrt(np.mean(errors**2))


def count_holes(exams: list[Exam]) -> Array:
    """For each label, on how many independent holes the exams test it. Specks count for little beside a cloud."""
    labels = np.concatenate([exam.labels[np.unique(exam.holes, return_index=True)[1]] for exam in exams])
    sizes = np.concatenate([np.bincount(exam.holes) for exam in exams]).astype(np.float64)
    count = (len(exams[0].structure.spans) + 1) * exams[0].structure.blends
    entries, squares = np.bincount(labels, sizes, count), np.bincount(labels, sizes**2, count)
    return np.rint(entries**2 / np.maximum(squares, 1)).astype(np.intp)


def set_exams(problem: Problem, structure: Structure, kinds: list[GapKind], fold_entries: int) -> list[Exam]:
    """More sets where one holds few entries or few holes, as far as the data's size allows."""
    share = min(0.1, max(0.02, 2.5 * _WANTED / problem.count))
    widest = max(kinds, key=lambda kind: kind.entries, default=None)
    piece = math.prod(widest.extent) * math.prod(problem.shape[axis] for axis in widest.whole) if widest else 1
    wanted = max(_WANTED, _WANTED_PIECES * piece) / (share * problem.count)
    folds = max(1, min(round(wanted), _MOST_FOLDS, fold_entries // problem.values.size))
    holdouts = hold_out(problem, share, folds=folds, kinds=kinds)
    return [Exam(held, structure, kinds) for held in holdouts if np.ptp(held.train.values[held.train.observed])]
