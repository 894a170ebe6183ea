"""The error model: learned on held-out entries, and applied to the real gaps."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from ..algebra.modes import other_axes
from ..algebra.types import Array, Axes
from ..core.method import Fit
from ..core.notes import Note
from ..core.problem import Problem
from ..core.state import Samples
from ..runtime.threads import parallel_map, split
from ..solvers.simple.typical import averages
from ..structure.limits import limits, unbroken
from ..structure.reading import Structure, checkable
from ..validation.sets import ValidationSet, joined, occasions, validation_sets
from .features import Features, Surroundings, Usual
from .gate import Gate, Residuals
from .guess import Guess, Ranges, picked
from .maps import neighbour_axes
from .marginals import Marginals
from .network import COPIES
from .posterior import Calibrated
from .sampler import Sampler
from .unseen import UnseenPhases, unseen_change, unseen_phases

_HOLES_TO_CORRECT = 12  # of one class, for the gate to correct its fills
_HOLES_TO_TEST = 2.5  # and to call its error tested
_UNTESTED_DEPTH = np.log(1.7)  # a gap that is so much deeper than any held-out entry of its class is untested
_CHUNK = 8192  # gaps at a time: the gate's layers stay in the cache
_CAUSES = {
    "depth": "lie deeper in a hole, or farther past the end, than entries could be held out",
    "lattice": "lie between regular samples, which hold no finer detail",
    "phase": "lie at a time of the day, week or year at which their series was never observed",
}


@dataclass(frozen=True)
class Untested(Note):
    """A share of the gaps is like no held-out entry."""

    share: float
    cause: str

    def __str__(self) -> str:
        cause = _CAUSES[self.cause]
        return f"{100 * self.share:.3g} % of the gaps {cause}, so their error bars are untested, and rest on the model"


class Tests(NamedTuple):
    """How the final fill did on the held-out entries."""

    where: Array  # flat indices
    truth: Array
    misses: Array  # the truth less the fill
    std: Array

    def spread_over(self, problem: Problem) -> tuple[Array, Array]:
        """The fills and their standard errors in the problem's shape, with NaN where nothing was held out."""
        fills, std = np.full((2, *problem.shape), np.nan, problem.dtype)
        fills.put(self.where, self.truth - self.misses)
        std.put(self.where, self.std)
        return fills.clip(*limits(problem)), std


@dataclass(frozen=True, eq=False)
class ErrorModel:
    """The gate corrects a blend and guesses the size of its error, and `marginals` makes a distribution of that."""

    structure: Structure
    neighbour_axes: Axes
    gate: Gate
    trusted: Array  # for each class of gap: whether the gate saw enough holes to correct its fills
    deepest: Array  # and the log of the depth to which it was tested
    marginals: Marginals
    # If it is to serve short stretches, what they cannot tell by themselves:
    usual: Usual | None = None
    ranges: Ranges | None = None
    unseen: tuple[UnseenPhases, ...] | None = None

    @property
    def corrects(self) -> bool:
        """Whether it moves any fill."""
        return bool(self.gate.trust and self.trusted.any()) or self.marginals.lean.moves

    @classmethod
    def trained(
        cls,
        sets: list[ValidationSet],
        blends: list[Array],
        fills: list[list[Array]],
        steps: int,
        corrects: bool,
        history: Problem | None = None,
        groups: Array | None = None,
        keeps_fill: bool = False,
    ) -> tuple[Self, Tests]:
        """From a blend, and the fills that went into it, for each set.

        Sets that are cut from a `history` overlap, unless they are in different `groups`. Unless it `keeps_fill`,
        it moves each fill to its mean, even if the gate never `corrects` one.
        """
        first = sets[0].train
        structure = sets[0].structure
        strata = joined(sets)
        axes = neighbour_axes(history or first, structure.ordered)
        holes = strata.holes_in(strata.classes, structure.classes)
        trusted = (holes >= _HOLES_TO_CORRECT) & (corrects and not structure.lattice)

        ranges = Ranges.of(history or first, structure.variables)
        usual = unseen = None
        if history:
            usual = Surroundings(history, averages(history), [], structure, axes).usual
            unseen = unseen_phases(history, structure.variables)

        def features_of(number: int) -> Features:
            around = Surroundings(sets[number].train, blends[number], fills[number], structure, axes, usual)
            return around.at(sets[number].holdout.where)

        parts = parallel_map(features_of, range(len(sets)))
        features = Features(*map(np.concatenate, zip(*parts, strict=True)))

        rng = np.random.default_rng([first.seed, 4])
        n_holes = int(strata.holes.max()) + 1
        if groups is None or len(set(groups)) < COPIES:
            groups = rng.permutation(n_holes)[strata.holes] % COPIES
        else:
            groups = groups.repeat([len(one.weights) for one in sets])
        residuals = Residuals(
            misses=-np.concatenate([one.holdout.errors(blend) for one, blend in zip(sets, blends, strict=True)]),
            weights=np.concatenate([one.weights for one in sets]),
            groups=groups,
            movable=trusted[strata.classes],
            n_holes=n_holes,
        )
        gate, predicted = Gate.trained(features, residuals, steps, rng)

        truth = np.concatenate([one.holdout.truth for one in sets])
        series = structure.series(first.shape)
        own = ranges.at(strata.series, series.shape)
        fill = (truth - residuals.misses + predicted.correction).clip(own.low, own.high)
        guess = Guess(fill, predicted.error, predicted.skew, strata.classes, strata.series, own)
        shape = structure.classes, series.size
        marginals = Marginals.fitted(
            guess, truth, strata.holes, occasions(sets), shape, keeps_fill or structure.lattice
        )

        laws = marginals(guess)
        where = np.concatenate([one.holdout.where for one in sets])
        std = laws.error * marginals.tails.bars[laws.situations]
        tests = Tests(where, truth, truth - (fill if keeps_fill else laws.mean), std)
        deepest = _tested_depths(structure, strata.classes, features.difficulty[:, 0], holes)
        return cls(
            structure, axes, gate, trusted, deepest, marginals, usual, ranges if history else None, unseen
        ), tests

    def applied(
        self,
        problem: Problem,
        blend: Array,
        fills: list[Array],
        model: Samples | None,
        uncertainty: bool,
        phase: int = 0,
    ) -> Fit:
        """The mean of each gap, with its distribution. `model` knows how the errors vary together.

        The problem starts `phase` steps after the history, if there is one.
        """
        structure = self.structure
        visited = problem.gaps
        if not (uncertainty or self.corrects or structure.variables):
            # Only one figure for the error is wanted, and a sample of the gaps gives it.
            share = 30_000 / max(1, int(np.count_nonzero(visited)))
            visited = visited & (problem.rng().random(problem.shape, np.float32) < share)
        around = Surroundings(problem, blend, fills, structure, self.neighbour_axes, self.usual)
        sampler = Sampler(problem, structure, model)
        classes = structure.classified(problem.observed)
        posterior, untested = self._gated(around, blend, classes, visited, self._ranges(problem), sampler, uncertainty)
        domain = checkable(problem, structure.blind_axis)
        counted = visited if domain is None else visited & domain

        def share_of(some: Array) -> float:
            return float(np.mean(some, where=counted)) if counted.any() else 0

        if untested.any() and (uncertainty or share_of(untested) > 0.05):
            posterior = _at_least(posterior, sampler.spread, untested, classes)
        unseen = unseen_phases(problem, structure.variables) if self.unseen is None else self.unseen
        change = unseen_change(unseen, problem.shape, phase)
        posterior = posterior.widened(change)

        expected_error = posterior.rmse(counted, structure.variables)
        if not uncertainty:
            return Fit(posterior.estimate, expected_error=expected_error)
        share = share_of(untested | (change > 0))
        cause = "lattice" if structure.lattice else "phase" if unseen else "depth"
        notes = (Untested(share, cause),) if share > 0.01 else ()
        return Fit(posterior.estimate, posterior=posterior, expected_error=expected_error, notes=notes)

    def _ranges(self, problem: Problem) -> Ranges:
        if self.ranges is None:
            return Ranges.of(problem, self.structure.variables)
        if not self.structure.ordered:  # an independent row must not depend on those that come with it
            return self.ranges
        low, high = unbroken(self.ranges[:2], problem)
        return self.ranges._replace(low=low, high=high)

    def _gated(
        self,
        around: Surroundings,
        blend: Array,
        classes: Array,
        visited: Array,
        ranges: Ranges,
        sampler: Sampler,
        with_skew: bool,
    ) -> tuple[Calibrated, Array]:
        """The distributions of the `visited` gaps, and whether each is untested."""
        shape = blend.shape
        series = self.structure.series(shape)
        marginals = self.marginals
        if marginals.sizes.factors.shape[1] != series.size:
            marginals = marginals.for_other_series()

        estimate = blend.clip(ranges.low, ranges.high)
        error = np.zeros(shape, np.float32)
        skew = np.zeros(shape if with_skew else (), np.float16)
        situations = classes.copy()
        untested = np.zeros(shape, bool)
        flat = visited.reshape(-1)

        def visit(part: slice) -> None:
            where = np.flatnonzero(flat[part]) + part.start
            if not len(where):
                return
            features = around.at(where)
            predicted = self.gate(features)
            own, ends = classes.take(where), ranges.at(where, shape)
            fill = (blend.take(where) + predicted.correction * self.trusted[own]).clip(ends.low, ends.high)
            laws = marginals(Guess(fill, predicted.error, predicted.skew, own, picked(series, where, shape), ends))
            estimate.put(where, laws.mean)
            error.put(where, laws.error * (ends.low < ends.high))  # a constant series has none
            situations.put(where, laws.situations)
            is_too_deep = features.difficulty[:, 0] > self.deepest[own] + _UNTESTED_DEPTH
            untested.put(where, is_too_deep | self.structure.lattice)
            if with_skew:
                skew.put(where, predicted.skew)

        parallel_map(visit, split(flat.size, int(np.count_nonzero(flat)) // _CHUNK + 1))
        return Calibrated(estimate, error, skew, situations, marginals.tails, ranges, sampler), untested


def _at_least(posterior: Calibrated, spreads: Array, untested: Array, classes: Array) -> Calibrated:
    """Where held-out entries cannot tell, the error is at least the Gaussian model's, of so many `spreads`.

    That model knows no limits. A mean at the distance d from one leaves room for a variance of about d (d + spread).
    """
    ranges, mean = posterior.ranges, posterior.estimate
    distance = np.minimum(mean - ranges.low, ranges.high - mean)
    floor = np.minimum(spreads * ranges.spread, np.sqrt(distance * (distance + ranges.spread)))
    rms = posterior.tails.rms
    is_raised = untested & (floor > posterior.error * rms[posterior.situations])
    error = np.where(is_raised, floor / rms[classes], posterior.error).astype(np.float32)
    return replace(posterior, error=error, situations=np.where(is_raised, classes, posterior.situations))


def _tested_depths(structure: Structure, classes: Array, log_depths: Array, holes: Array) -> Array:
    """For each class of gap, the log of the depth down to which held-out entries speak for it."""
    deepest = np.full(structure.classes, -np.inf)
    np.maximum.at(deepest, classes, log_depths)
    deepest[holes < _HOLES_TO_TEST] = -np.inf
    # Classes that differ only in their size speak for each other, and any test speaks for the shortest runs.
    deepest[: structure.runs] = np.maximum(deepest[: structure.runs].max(), 0)
    if len(structure.ordered) == 1:  # it also does for a step or two past the end
        deepest[structure.runs] = max(deepest[structure.runs], 1)
    return deepest


def with_errors(
    fit: Fit, problem: Problem, fill: Callable[[Problem], Array], model: Samples | None, uncertainty: bool
) -> Fit:
    """A fit with the errors that `fill`, the way in which it was made, leaves on held-out entries. Its values stay."""
    structure, kinds = Structure.read(problem)
    sets = validation_sets(problem, structure, kinds, min(5, 30_000 // problem.values.size)) if kinds else []
    if not sets:
        return untested(fit, problem, uncertainty)
    blends = [fill(one.train) for one in sets]
    errors, tests = ErrorModel.trained(sets, blends, [[] for _ in sets], steps=900, corrects=False, keeps_fill=True)
    measured = errors.applied(problem, fit.estimate, [], model, uncertainty)
    return replace(
        fit,
        posterior=measured.posterior,
        expected_error=measured.expected_error,
        notes=(*fit.notes, *measured.notes),
        tested=tests.spread_over(problem) if uncertainty else None,
    )


def untested(fit: Fit, problem: Problem, uncertainty: bool) -> Fit:
    """With nothing to test on, the spread of the data is all that is known of the error."""
    has_gaps = problem.gaps.any(other_axes(problem.order, *problem.variables), keepdims=True)
    ranges = Ranges.of(problem, problem.variables)
    spread = ranges.spread * has_gaps
    if not uncertainty:
        return replace(fit, expected_error=spread)
    tails = Marginals.usual().tails
    error = spread / tails.rms[0] * ~problem.observed
    zero = np.zeros((), np.int8)
    mean = fit.estimate.clip(ranges.low, ranges.high)
    return replace(fit, expected_error=spread, posterior=Calibrated(mean, error, zero, zero, tails, ranges, None))
