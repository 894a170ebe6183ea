"""Known entries to hide, in the shapes of the real gaps. A method that is good at one shape may be poor at another."""

import math
from dataclasses import dataclass

import numpy as np

from ..algebra.types import Array
from ..core.problem import Problem
from ..structure.gaps import GapKind, gap_kinds

_FEWEST_PIECES = 2  # larger holes are cut up; smaller ones would be easier to fill than the real ones
_SHIFTS = 200  # rare gaps are laid over the data again and again, until enough is hidden


@dataclass(frozen=True, eq=False)
class Holdout:
    """A problem with more gaps than the real one, and the true values in the new gaps."""

    train: Problem
    where: Array  # flat indices
    truth: Array

    @classmethod
    def of(cls, problem: Problem, hidden: Array) -> "Holdout":
        where = np.flatnonzero(hidden)
        return cls(problem.without(hidden), where, problem.values.take(where).astype(np.float64))

    def cropped(self, window: tuple[slice, ...]) -> "Holdout":
        values, hidden = self.train.values.copy(), np.zeros(self.train.shape, bool)
        values.put(self.where, self.truth)
        hidden.put(self.where, True)
        train = self.train.cropped(window)
        return Holdout(train, np.flatnonzero(hidden[window]), values[window][hidden[window]].astype(np.float64))

    def errors(self, estimate: Array) -> Array:
        return estimate.take(self.where) - self.truth

    def rmse(self, estimate: Array) -> float:
        return math.sqrt(np.mean(self.errors(estimate) ** 2))


def hold_out(
    problem: Problem, share: float = 0.1, *, folds: int = 1, kinds: list[GapKind] | None = None
) -> list[Holdout]:
    """Up to `folds` ways to hide about `share` of the observed entries; no entry is hidden twice.

    Each kind of gap gets its share of the hidden entries. The list is empty if there is too little to hide.
    """
    rng = np.random.default_rng([problem.seed, 1])
    scattered = GapKind((), np.ones(problem.shape, bool), (1,) * problem.order, 1)
    kinds = (gap_kinds(problem) if kinds is None else kinds) or [scattered]
    total, available = sum(kind.entries for kind in kinds), problem.observed.copy()
    holdouts = []
    for _ in range(folds):
        hidden = np.zeros(problem.shape, bool)
        for kind in kinds:
            hidden |= _hide(kind, available & ~hidden, share * problem.count * kind.entries / total, rng)
        if not 0 < np.count_nonzero(hidden) <= problem.count / 2:
            hidden = _hide(scattered, available, share * problem.count, rng)
        if 0 < np.count_nonzero(hidden) < problem.count:
            holdouts.append(Holdout.of(problem, hidden))
            available &= ~hidden
    return holdouts


def _hide(kind: GapKind, available: Array, wanted: float, rng: np.random.Generator) -> Array:
    """About `wanted` of the available entries, under whole pieces of the real gaps that are moved elsewhere."""
    worth = available.sum(kind.whole, keepdims=True) if kind.whole else available
    chosen = np.zeros(worth.shape, bool)
    if not kind.runs:
        units = np.flatnonzero(worth)
        chosen.flat[units[_draw(worth.take(units), wanted, rng)]] = True
        return available & chosen

    places, pieces = _pieces(kind, wanted / _FEWEST_PIECES * np.count_nonzero(worth) / max(1, worth.sum()))
    for _ in range(_SHIFTS):
        moved = tuple((index + rng.integers(size)) % size for index, size in zip(places, worth.shape, strict=True))
        gains = np.bincount(pieces, worth[moved] * ~chosen[moved])
        useful = np.flatnonzero(gains)
        drawn = useful[_draw(gains[useful], wanted, rng)]
        taken = np.isin(pieces, drawn)
        chosen[tuple(index[taken] for index in moved)] = True
        wanted -= gains[drawn].sum()
        if len(drawn) < len(useful) or wanted <= 0:
            break
    return available & chosen


def _draw(gains: Array, wanted: float, rng: np.random.Generator) -> Array:
    """Random indices whose gains add up to about `wanted`: at least one, if there is one."""
    order = rng.permutation(len(gains))
    shuffled = gains[order].astype(np.float64)
    return order[: max(1, np.searchsorted(np.cumsum(shuffled) - shuffled / 2, wanted))]


def _pieces(kind: GapKind, largest: float) -> tuple[tuple[Array, ...], Array]:
    """The indices of the gaps, and a number for the connected piece that each is in. One past `largest` is cut up."""
    from scipy import ndimage

    places = np.nonzero(kind.mask)
    # The structuring element has 3**order entries, so the axes without runs are folded into one.
    runs = kind.runs[-3:]
    last = tuple(range(-len(runs), 0))
    stacked = np.moveaxis(kind.mask, runs, last)
    touching = np.zeros((3,) * (len(runs) + 1), bool)
    touching[1] = ndimage.generate_binary_structure(len(runs), 1)
    labels = ndimage.label(stacked.reshape(-1, *stacked.shape[-len(runs) :]), touching)[0]
    pieces = np.moveaxis(labels.reshape(stacked.shape), last, runs)[places].astype(np.int64)

    stretch = max(2, (largest / math.prod(kind.extent[axis] for axis in runs)) ** (1 / len(runs)))
    sides = {axis: round(stretch * kind.extent[axis]) for axis in runs}
    vast = np.bincount(pieces)[pieces] > math.prod(sides.values())
    for axis, side in sides.items():
        pieces = pieces * (kind.mask.shape[axis] // side + 1) + vast * (places[axis] // side)
    return places, np.unique(pieces, return_inverse=True)[1]
