"""Known entries to hide, in the shapes of the real gaps. A method that is good at one shape may be poor at another."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..algebra.modes import other_axes
from ..algebra.moments import moments
from ..algebra.neighbours import FAR, connected, steps_to_observed
from ..algebra.types import Array, Axes
from ..core.problem import Problem
from ..structure.gaps import GapKind, gap_kinds, linked_variables, outages, spans_a_station

_SHIFTS = 100  # rare gaps are laid over the data again and again, until enough is hidden
_LEAST_TESTED = 0.3
_BURST = 10  # spreads from the mean
_LONG_RUN = 4  # gaps
_COPIES = 4  # in each fold, of a run that begins or ends at a burst
_MOSTLY = 0.6
_MOST_PLACES = 400_000  # gaps to move about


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
        truth = values[window][hidden[window]].astype(np.float64)
        return Holdout(self.train.cropped(window), np.flatnonzero(hidden[window]), truth)

    def errors(self, estimate: Array) -> Array:
        return estimate.take(self.where) - self.truth

    def rmse(self, estimate: Array) -> float:
        return math.sqrt(np.mean(self.errors(estimate) ** 2))


def hold_out(
    problem: Problem, share: float = 0.1, *, folds: int = 1, kinds: list[GapKind] | None = None, variables: Axes = ()
) -> list[Holdout]:
    """Up to `folds` ways to hide about `share` of the observed entries, and none twice while others are left.

    Each kind of gap gets its share of the hidden entries. No gap moves along the axes of `variables`, so each is tested
    on its own gaps. The list is empty if there is too little to hide.
    """
    rng = np.random.default_rng([problem.seed, 1])
    scattered = _Mover(GapKind((), np.ones(problem.shape, bool), (1,) * problem.order, 1), problem, share, ())
    kinds = gap_kinds(problem) if kinds is None else kinds
    kinds = outages(kinds, problem) if variables else kinds
    total, available = sum(kind.entries for kind in kinds), problem.observed.copy()
    movers = [_Mover(kind, problem, share * kind.entries / total, variables) for kind in kinds] or [scattered]
    bursts = _bursts_at_edges(problem)
    # The errors of all stations cancel, where those of a few would pass for a bias. So each gets its turn.
    least_left = share / 2 if any(spans_a_station(kind.whole, problem) for kind in kinds) else 0.45
    holdouts = []
    for fold in range(folds):
        if np.count_nonzero(available) < least_left * problem.count:
            available = problem.observed.copy()
        hidden = _open_ends(problem, fold, share / 2, rng) | _beside_bursts(problem, bursts, fold, share / 2)
        for mover in movers:
            hidden |= mover.hide(available & ~hidden, rng)
        if not 0 < np.count_nonzero(hidden) <= problem.count / 2:
            hidden = scattered.hide(available, rng)
        if 0 < np.count_nonzero(hidden) < problem.count:
            holdouts.append(Holdout.of(problem, hidden))
            available &= ~hidden
    return holdouts


class _Mover:
    """Lays whole pieces of one kind of gap over other places."""

    def __init__(self, kind: GapKind, problem: Problem, share: float, variables: Axes) -> None:
        self.kind, shape, self.periods = kind, kind.mask.shape, [axis.period or 1 for axis in problem.axes]
        self.observed = problem.observed
        self.between = _between_whole_slices(kind, problem)
        free = [axis for axis in other_axes(problem.order, *variables) if shape[axis] > 1]
        self.fixed = tuple(axis for axis in variables if shape[axis] > 1) if free else ()
        self.wanted = np.array([share * problem.count])
        if not kind.runs and not self.fixed:
            return
        worth = problem.observed.sum(kind.whole, keepdims=True) if kind.whole else problem.observed
        places, families = np.nonzero(kind.mask), linked_variables(kind.mask, self.fixed)
        family = np.broadcast_to(families, shape)[places]
        if self.fixed:
            others = other_axes(problem.order, *self.fixed)
            counts = worth.sum(others, keepdims=True) * kind.mask.any(others, keepdims=True)
            known, lost = (
                np.bincount(families.ravel(), counts.ravel()),
                np.bincount(family, minlength=families.max() + 1),
            )
            rates = lost / np.maximum(known + lost, 1)  # a variable with few gaps must not outvote those with many
            self.wanted = share * known * np.sqrt(rates / rates.max()).clip(_LEAST_TESTED)
        units = self.wanted[family] * (np.count_nonzero(worth) / max(1, worth.sum()))
        pieces = _pieces(kind, places, units)
        if families.max() + 1 < families.size:  # gaps that begin together in linked variables stay together
            steps = np.ravel_multi_index([places[axis] for axis in free], [shape[axis] for axis in free])
            starts = np.full(pieces.max() + 1, steps.max())
            np.minimum.at(starts, pieces, steps)
            pieces = np.unique(starts[pieces] // math.prod(kind.extent) * families.size + family, return_inverse=True)[
                1
            ]
        if len(pieces) > _MOST_PLACES:
            kept = (np.random.default_rng(0).random(pieces.max() + 1) < _MOST_PLACES / len(pieces))[pieces]
            places, pieces, family = tuple(index[kept] for index in places), pieces[kept], family[kept]
        self.places, self.pieces, self.family = places, pieces, np.zeros(pieces.max(initial=0) + 1, np.intp)
        self.family[pieces] = family

    def hide(self, available: Array, rng: np.random.Generator) -> Array:
        worth = available.sum(self.kind.whole, keepdims=True) if self.kind.whole else available
        chosen, wanted = np.zeros(worth.shape, bool), self.wanted.copy()
        if not self.kind.runs and not self.fixed:
            units = np.flatnonzero(worth)
            if self.between is not None and len(apart := _apart(self.between & (worth.ravel() > 0), rng)):
                units = apart
            chosen.flat[units[_draw(worth.take(units), np.zeros(len(units), np.int8), wanted, rng)]] = True
            return self.observed & chosen
        places, pieces = self.places, self.pieces
        for attempt in range(_SHIFTS):
            shifts = [rng.integers(size) * (axis not in self.fixed) for axis, size in enumerate(worth.shape)]
            if attempt < _SHIFTS // 2:  # gaps have their hours, and so have errors
                shifts = [shift - shift % period for shift, period in zip(shifts, self.periods, strict=True)]
            moved = np.ravel_multi_index(tuple(map(np.add, places, shifts)), worth.shape, "wrap")
            gains = np.bincount(pieces, worth.take(moved) * ~chosen.take(moved), len(self.family))
            useful = np.flatnonzero(gains)
            taken = np.zeros(len(gains), bool)
            taken[useful[_draw(gains[useful], self.family[useful], wanted, rng)]] = True
            chosen.put(moved[taken[pieces]], True)
            wanted -= np.bincount(self.family, gains * taken, len(wanted))
            wanted[self.family[useful[~taken[useful]]]] = 0
            going_on = (wanted[self.family] > 0)[pieces]
            if not going_on.any():
                break
            places, pieces = tuple(index[going_on] for index in places), pieces[going_on]
        return (self.observed if self.kind.whole else available) & chosen  # a lost series must leave nothing behind


def _between_whole_slices(kind: GapKind, problem: Problem) -> Array | None:
    """If single frames are lost, which others have both their neighbours. To hide any other would be a harder test."""
    long = [axis for axis, size in enumerate(kind.mask.shape) if size > 1]
    if not kind.whole or len(long) != 1 or long[0] not in problem.ordered or len(problem.ordered) < 2:
        return None
    is_lost = np.r_[True, kind.mask.ravel(), True]
    is_between = ~is_lost[:-2] & ~is_lost[2:]
    return is_between if is_between[is_lost[1:-1]].mean() > _MOSTLY else None


def _apart(allowed: Array, rng: np.random.Generator) -> Array:
    """Random indices that are allowed, of which no two are adjacent."""
    lots = np.r_[0, rng.random(len(allowed)) * allowed, 0]
    return np.flatnonzero(lots[1:-1] > np.maximum(lots[:-2], lots[2:]))


def _draw(gains: Array, families: Array, wanted: Array, rng: np.random.Generator) -> Array:
    """Random indices whose gains add up to about what each family wants: at least one, if it has one."""
    order = rng.permutation(len(gains))
    if len(wanted) > 1:
        order = order[np.argsort(families[order], kind="stable")]
    shuffled, families = gains[order].astype(np.float64), families[order]
    totals = np.bincount(families, shuffled, len(wanted))
    before = np.cumsum(shuffled) - shuffled - (np.cumsum(totals) - totals)[families]
    return order[(before + shuffled / 2 < wanted[families]) | (before == 0)]


def _pieces(kind: GapKind, places: tuple[Array, ...], largest: Array) -> Array:
    """For each gap, a number for the connected piece that it is in. One past `largest` is cut up."""
    if not kind.runs:
        return np.arange(len(places[0]))
    runs = kind.runs[-3:]
    pieces = connected(kind.mask, runs)[places].astype(np.int64)

    vast = np.bincount(pieces)[pieces] > np.maximum(1.5 * largest, 2)
    stretch = (largest / math.prod(kind.extent[axis] for axis in runs)) ** (1 / len(runs))
    for axis in runs:
        side = np.maximum(2, np.rint(stretch * kind.extent[axis])).astype(np.int64)
        pieces = pieces * kind.mask.shape[axis] + vast * (places[axis] // side)
    return np.unique(pieces, return_inverse=True)[1]


def _open_ends(problem: Problem, fold: int, share: float, rng: np.random.Generator) -> Array:
    """Where a series lacks its start or its end, as much again beside it; in the second fold, at its other end."""
    hidden = np.zeros(problem.shape, bool)
    if fold > 1 or len(problem.ordered) != 1:
        return hidden
    (axis,), size = problem.ordered, problem.shape[problem.ordered[0]]
    steps = [steps_to_observed(problem.observed, axis, way) for way in (1, -1)]
    leads = [np.where(x.take([end], axis) < FAR, x.take([end], axis), 0) for x, end in zip(steps, (0, -1), strict=True)]
    lengths = [
        (problem.gaps & (steps[1 - side] == FAR) & (leads[side] > 0)).sum(axis, keepdims=True) for side in (0, 1)
    ]
    most = problem.observed.sum(axis, keepdims=True) // 4
    place = np.arange(size).reshape([-1 if other == axis else 1 for other in range(problem.order)])
    for side in (0, 1):
        length = np.minimum(lengths[side ^ fold], most) * (lengths[side ^ fold] > 1)
        hidden |= (size - 1 - place if side else place) < leads[side] + length
    hidden &= problem.observed
    chance = max(share * problem.count / max(1, int(hidden.sum())), 2 / max(1, int(np.sum(hidden.any(axis)))))
    return hidden & (rng.random(most.shape) < chance)


class _Burst(NamedTuple):
    """A run of gaps beside an extreme reading."""

    series: tuple[slice | int, ...]
    sign: float  # of the reading, from its series' mean
    offsets: Array  # of the gaps from the reading


def _bursts_at_edges(problem: Problem) -> list[_Burst]:
    """For each series, the long run with the largest burst at an edge, as when a storm knocks out its own gauge."""
    if len(problem.ordered) != 1 or 2 * problem.count < problem.values.size:
        return []
    (axis,) = problem.ordered
    _, means, spreads = moments(problem.values, problem.observed, (axis,))
    excess = (problem.values - means.astype(problem.dtype)) * problem.observed
    places = np.argwhere((np.abs(excess) > _BURST * spreads) & (spreads > 0))
    found = {}
    for place in sorted(map(tuple, places.tolist()), key=lambda place: abs(excess[place])):
        series: tuple[slice | int, ...] = (*place[:axis], slice(None), *place[axis + 1 :])
        for way in (-1, 1):
            beyond = problem.gaps[series][place[axis] :: way][1:]
            if len(beyond) >= _LONG_RUN and beyond[:_LONG_RUN].all():
                length = len(beyond) if beyond.all() else int(beyond.argmin())
                found[place[:axis], place[axis + 1 :]] = _Burst(
                    series, np.sign(excess[place]), way * np.arange(1, length + 1)
                )
    return list(found.values())


def _beside_bursts(problem: Problem, bursts: list[_Burst], fold: int, share: float) -> Array:
    """The same runs beside their series' next largest readings. Runs at random would never show how fast those fade."""
    hidden = np.zeros(problem.shape, bool)
    for series, sign, offsets in bursts:
        observed, own = problem.observed[series], hidden[series]
        ranked = np.argsort(np.where(observed, -sign * problem.values[series], np.inf), kind="stable")
        n_copies = min(_COPIES, int(share * observed.sum() / len(offsets)))
        edges: list[int] = []
        for edge in np.roll(ranked[: 8 * _COPIES], -_COPIES * fold).tolist():
            steps = (edge + offsets).clip(0, len(own) - 1)
            is_free = observed[steps[0]] and not own[edge] and not np.isin(edges, steps).any()
            if is_free and len(edges) < n_copies:
                own[steps] = True
                edges.append(edge)
    return hidden & problem.observed
