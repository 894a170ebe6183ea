"""Sets of held-out entries, sorted by their kind of gap, their variable and their hole."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from ..algebra.modes import other_axes
from ..algebra.moments import moments
from ..algebra.neighbours import connected
from ..algebra.types import Array
from ..core.problem import Problem
from ..structure.gaps import GapKind, spans_a_station
from ..structure.reading import Structure
from .holdout import Holdout, hold_out

POWER = 1.5  # between the squared error, which a few spikes decide, and the absolute one, which ignores them
_WANTED = 15_000  # held-out entries: more would change little
_WANTED_PIECES = 300
_FEWEST_FRAMES = 3  # in a set, if whole ones are lost: fewer tell no bias from luck, and large data gets one set
_FEWEST_STATIONS = 6  # likewise, where some never reported; five sets then hide nearly all of a small network
_FEWEST_WANTED, _FEWEST_IN_A_SET = 200, 2000


def loss(errors: Array) -> float:
    sizes = np.abs(errors)
    return float(np.mean(sizes * np.sqrt(sizes)) ** (1 / POWER))


class Strata(NamedTuple):
    """For each held-out entry."""

    classes: Array  # of its gap
    series: Array  # its variable
    holes: Array  # a number that the entries of one hole share: their errors are alike

    def evidence(self, errors: Array) -> float:
        """How many holes decide between some fills, whose errors are columns. A few large errors may do it alone."""
        shares = np.bincount(self.holes, np.median(errors**2, 1)) + 1e-100
        return float(1 / np.sum((shares / shares.sum()) ** 2))

    def holes_in(self, groups: Array, count: int) -> Array:
        """On how many independent holes each of some groups is tested. Specks count for little beside a cloud."""
        cells, sizes = np.unique(self.holes.astype(np.int64) * count + groups, return_counts=True)
        entries, squares = (np.bincount(cells % count, x, count) for x in (sizes, sizes.astype(np.float64) ** 2))
        return entries**2 / np.maximum(squares, 1)


@dataclass(frozen=True, eq=False)
class ValidationSet:
    holdout: Holdout
    structure: Structure
    kinds: list[GapKind]

    @property
    def train(self) -> Problem:
        return self.holdout.train

    def errors(self, estimate: Array) -> Array:
        return self.holdout.errors(estimate) * self.weights

    @cached_property
    def weights(self) -> Array:
        """Series count halfway between the data's units and their own sizes: the user may care for either."""
        train = self.train
        if not any(axis.role == "series" for axis in train.axes):
            return np.ones(len(self.holdout.where))
        spread = moments(train.values, train.observed, other_axes(train.order, *train.variables))[2].ravel()
        varied = spread[spread > 0] if spread.any() else np.ones(1)
        spread = np.where(spread > 0, np.maximum(spread, np.quantile(varied, 0.25)), np.median(varied))
        return spread[self.strata.series] ** -0.5

    def loss(self, estimate: Array) -> float:
        return loss(self.errors(estimate))

    def cropped(self, window: tuple[slice, ...]) -> Self:
        return replace(self, holdout=self.holdout.cropped(window))

    @cached_property
    def strata(self) -> Strata:
        structure, shape, where = self.structure, self.train.shape, self.holdout.where
        index, classes = np.unravel_index(where, shape), structure.classified(self.train.observed).take(where)
        plain, blocks = structure.classes - len(structure.spans), np.zeros(len(where), np.int64)
        for number, span in enumerate([(), *structure.spans], plain - 1):
            extent = next((kind.extent for kind in self.kinds if kind.whole == span), (1,) * len(shape))
            cells = [i // (shape[a] if a in span else 3 * extent[a] - 2) for a, i in enumerate(index)]
            blocks = np.where(np.maximum(classes, plain - 1) == number, np.ravel_multi_index(cells, shape), blocks)
        if len(structure.ordered) == 1:  # a long run is one hole, however short most are
            (axis,) = structure.ordered
            ahead = np.cumsum(self.train.observed, axis, np.int32).take(where)
            runs = np.ravel_multi_index([ahead if a == axis else i for a, i in enumerate(index)], shape, "clip")
            blocks = np.where((classes > 0) & (classes < plain), runs, blocks)
        if structure.wide:  # and so is the middle of a wide one
            middles = structure.classified(self.train.observed) == 1
            blocks = np.where(classes == 1, connected(middles, structure.wide).take(where), blocks)
        holes = np.unique(blocks * structure.classes + classes, return_inverse=True)[1]
        return Strata(classes.astype(np.intp), np.broadcast_to(structure.series(shape), shape)[index], holes)


def joined(sets: list[ValidationSet]) -> Strata:
    firsts = np.cumsum([0, *(one.strata.holes.max() + 1 for one in sets)])
    parts = [one.strata._replace(holes=one.strata.holes + first) for one, first in zip(sets, firsts, strict=False)]
    return Strata(*map(np.concatenate, zip(*parts, strict=True)))


def occasions(sets: list[ValidationSet]) -> Array:
    """Like the holes of `joined`, but holes that begin together in several variables are one: they share their luck."""
    variables = sets[0].structure.variables
    holes = joined(sets).holes
    if not variables:
        return holes
    moments_of_sets = []
    for number, one in enumerate(sets):
        index = np.unravel_index(one.holdout.where, one.train.shape)
        moment = np.ravel_multi_index([i * (axis not in variables) for axis, i in enumerate(index)], one.train.shape)
        moments_of_sets.append(moment * len(sets) + number)
    starts = np.full(holes.max() + 1, np.iinfo(np.int64).max)
    np.minimum.at(starts, holes, np.concatenate(moments_of_sets))
    return np.unique(starts, return_inverse=True)[1][holes]


def validation_sets(
    problem: Problem, structure: Structure, kinds: list[GapKind], most: int, plenty: float = 1
) -> list[ValidationSet]:
    """More sets where one holds few entries or few holes, or `plenty` times as many are wanted, up to the `most`."""
    # Tests that far outnumber the gaps would cost more than there is to gain.
    enough: float = _FEWEST_WANTED + sum(kind.entries for kind in kinds)
    enough = min(_WANTED, enough) * (plenty if enough >= _WANTED else 1)
    share = min(0.1, max(enough * (2.5 if enough == _WANTED else 1), _FEWEST_IN_A_SET) / problem.count)
    widest = max(kinds, key=lambda kind: kind.entries, default=None)
    piece = math.prod(widest.extent) * math.prod(problem.shape[axis] for axis in widest.whole) if widest else 1
    if widest and widest.whole and not widest.runs and len(problem.ordered) > 1:
        share = max(share, min(0.25, _FEWEST_FRAMES * piece / problem.count))
    if widest and spans_a_station(widest.whole, problem):
        share = max(share, min(0.23, _FEWEST_STATIONS * piece / problem.count))
    wanted = max(enough, _WANTED_PIECES * piece) / (share * problem.count)
    folds = max(1, min(round(wanted), most))
    holdouts = hold_out(problem, share, folds=folds, kinds=kinds, variables=structure.variables)
    return [ValidationSet(held, structure, kinds) for held in holdouts if not held.train.is_constant]
