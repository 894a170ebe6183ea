"""The error model: learned on held-out entries, and applied to the real gaps."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from ..algebra.modes import other_axes
from ..algebra.moments import moments
from ..algebra.types import Array, Axes
from ..core.method import Fit
from ..core.notes import Note
from ..core.problem import Problem
from ..core.state import Samples
from ..runtime.threads import parallel_map, split
from ..solvers.simple.typical import averages
from ..structure.limits import limits, unbroken
from ..structure.reading import Structure, checkable
from ..validation.sets import ValidationSet, joined, validation_sets
from .features import Features, Surroundings, Usual
from .gate import Gate, Residuals
from .maps import neighbour_axes
from .network import COPIES
from .posterior import Calibrated
from .sampler import Sampler
from .tails import Tails

_HOLES_TO_CORRECT = 12  # of one class, for the gate to correct its fills
_HOLES_TO_TEST = 2.5  # and to call its error tested
_UNTESTED_DEPTH = np.log(1.7)  # a gap that is so much deeper than any held-out entry of its class is untested
_LARGEST_ERROR = 4  # no value is larger than 1
_CHUNK = 8192  # gaps at a time: the gate's layers stay in the cache


@dataclass(frozen=True)
class Untested(Note):
    """A share of the gaps is like no held-out entry."""

    share: float
    lattice: bool

    def __str__(self) -> str:
        cause = (
            "lie between regular samples, which hold no finer detail"
            if self.lattice
            else "lie deeper in a hole, or farther past the end, than entries could be held out"
        )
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
    """truth = blend + correction + size · ratio. The gate gives the correction and the size, and `tails` the ratio."""

    structure: Structure
    neighbour_axes: Axes
    gate: Gate
    trusted: Array  # for each class of gap: whether the gate saw enough holes to correct its fills
    deepest: Array  # and the log of the depth to which it was tested
    tails: Tails
    # If it is to serve short stretches, what they cannot tell by themselves:
    usual: Usual | None = None
    limits: tuple[Array, Array] | None = None
    spreads: Array | None = None

    @property
    def corrects(self) -> bool:
        """Whether it moves any fill."""
        return bool(self.gate.trust and self.trusted.any())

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
    ) -> tuple[Self, Tests]:
        """From a blend, and the fills that went into it, for each set.

        Sets that are cut from a `history` overlap, unless they are in different `groups`.
        """
        first = sets[0].train
        structure = sets[0].structure
        strata = joined(sets)
        axes = neighbour_axes(history or first, structure.ordered)
        holes = strata.holes_in(strata.classes, structure.classes)
        trusted = (holes >= _HOLES_TO_CORRECT) & (corrects and not structure.lattice)

        usual = ends = spreads = None
        if history:
            usual = Surroundings(history, averages(history), [], structure, axes).usual
            ends = limits(history)
            spreads = _spreads(history, structure.variables)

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

        misses = residuals.misses - predicted.correction
        n_series = structure.series(first.shape).size
        tails = Tails.fitted(misses, predicted.error, predicted.skew, strata, structure.classes, n_series)
        deepest = _tested_depths(structure, strata.classes, features.difficulty[:, 0], holes)
        tests = Tests(
            where=np.concatenate([one.holdout.where for one in sets]),
            truth=np.concatenate([one.holdout.truth for one in sets]),
            misses=misses,
            std=predicted.error * tails.factors[strata.classes, strata.series] * tails.bars[strata.classes],
        )
        return cls(structure, axes, gate, trusted, deepest, tails, usual, ends, spreads), tests

    def applied(
        self, problem: Problem, blend: Array, fills: list[Array], model: Samples | None, uncertainty: bool
    ) -> Fit:
        """The blend after the gate's corrections, with its errors. `model` knows how they vary together."""
        structure, tails = self.structure, self.tails
        classes = structure.classified(problem.observed)
        visited = problem.gaps
        if not (uncertainty or self.corrects or structure.variables):
            # Only one figure for the error is wanted, and a sample of the gaps gives it.
            share = 30_000 / max(1, int(np.count_nonzero(visited)))
            visited = visited & (problem.rng().random(problem.shape, np.float32) < share)
        around = Surroundings(problem, blend, fills, structure, self.neighbour_axes, self.usual)
        estimate, error, skew, untested = self._gated(around, blend, classes, visited, uncertainty)

        ends = self.limits or limits(problem)
        if self.limits and structure.ordered:  # an independent row must not depend on those that come with it
            ends = unbroken(self.limits, problem)
        estimate.clip(*ends, out=estimate)
        domain = checkable(problem, structure.blind_axis)
        counted = visited if domain is None else visited & domain
        untested_share = float(np.mean(untested, where=counted)) if counted.any() else 0

        sampler = Sampler(problem, structure, model)
        if untested.any() and (uncertainty or untested_share > 0.05):
            # Where held-out entries cannot tell, the error is at least what the Gaussian model expects.
            spreads = _spreads(problem, structure.variables) if self.spreads is None else self.spreads
            floor = sampler.spread * spreads / tails.rms[classes]
            np.maximum(error, floor, out=error, where=untested, casting="same_kind")
        error *= ends[0] < ends[1]  # a constant series has none

        posterior = Calibrated(estimate, error, skew, classes, tails, ends, sampler)
        expected_error = posterior.rmse(counted, structure.variables)
        if not uncertainty:
            return Fit(estimate, expected_error=expected_error)
        notes = (Untested(untested_share, structure.lattice),) if untested_share > 0.01 else ()
        return Fit(estimate, posterior=posterior, expected_error=expected_error, notes=notes)

    def _gated(
        self, around: Surroundings, blend: Array, classes: Array, visited: Array, with_skew: bool
    ) -> tuple[Array, Array, Array, Array]:
        """In the `visited` gaps: the corrected fill, the size of its error, its skew, and whether it is untested."""
        shape = blend.shape
        factors, series = self.tails.factors, self.structure.series(shape)
        if factors.shape[1] != series.size:  # these are other series than it was trained on
            factors = factors.mean(1, keepdims=True)
        series = np.broadcast_to(series % factors.shape[1], shape)

        estimate = blend.copy()
        error = np.zeros(shape, np.float32)
        skew = np.zeros(shape if with_skew else 0, np.float16)
        untested = np.zeros(shape, bool)
        flat = visited.reshape(-1)

        def visit(part: slice) -> None:
            where = np.flatnonzero(flat[part]) + part.start
            if not len(where):
                return
            features = around.at(where)
            predicted = self.gate(features)
            own = classes.take(where)
            estimate.put(where, blend.take(where) + predicted.correction * self.trusted[own])
            error.put(where, np.minimum(predicted.error * factors[own, series.flat[where]], _LARGEST_ERROR))
            is_too_deep = features.difficulty[:, 0] > self.deepest[own] + _UNTESTED_DEPTH
            untested.put(where, is_too_deep | self.structure.lattice)
            if with_skew:
                skew.put(where, predicted.skew)

        parallel_map(visit, split(flat.size, int(np.count_nonzero(flat)) // _CHUNK + 1))
        return estimate, error, skew, untested


def _spreads(problem: Problem, variables: Axes) -> Array:
    return moments(problem.values, problem.observed, other_axes(problem.order, *variables))[2]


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
    errors, tests = ErrorModel.trained(sets, blends, [[] for _ in sets], steps=900, corrects=False)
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
    spread = _spreads(problem, problem.variables) * has_gaps
    if not uncertainty:
        return replace(fit, expected_error=spread)
    tails = Tails.usual()
    error = np.broadcast_to(spread / tails.rms, problem.shape)
    zeros = np.zeros(problem.shape, np.int8)
    posterior = Calibrated(fit.estimate, error, zeros, zeros, tails, limits(problem), sampler=None)
    return replace(fit, expected_error=spread, posterior=posterior)
