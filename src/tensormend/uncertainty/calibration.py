"""The one error model: learned on held-out entries, and applied to the real gaps."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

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
from .features import Features, Surroundings, Usual, neighbour_axes
from .gate import Gate
from .network import COPIES
from .posterior import Calibrated
from .sampler import Sampler
from .tails import Tails

_FEW_HOLES = 12  # of one class, for the gate to correct its fills
_FEWEST_HOLES = 2.5  # and to call its error tested
_DEEPER = np.log(1.7)  # than any held-out entry of its class: the error of such a gap is untested
_SAMPLE = 30_000  # gaps
_WORST = 4  # no value is larger than 1
_CHUNK = 8192  # gaps at a time: the gate's layers stay in the cache
_STEPS = 900


@dataclass(frozen=True)
class Untested(Note):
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
    """The held-out entries."""

    where: Array
    truth: Array
    misses: Array  # the truth less the fill
    std: Array

    def spread_over(self, problem: Problem) -> tuple[Array, Array]:
        fills, std = np.full((2, *problem.shape), np.nan, problem.dtype)
        fills.put(self.where, self.truth - self.misses)
        std.put(self.where, self.std)
        return fills.clip(*limits(problem)), std


@dataclass(frozen=True, eq=False)
class ErrorModel:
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

    @classmethod
    def trained(
        cls,
        sets: list[ValidationSet],
        blends: list[Array],
        experts: list[list[Array]],
        steps: int,
        corrects: bool,
        history: Problem | None = None,
        thirds: Array | None = None,
    ) -> tuple[Self, "Tests"]:
        """From a blend and its experts for each set. Sets from a `history` overlap, except between its `thirds`."""
        first, structure, strata = sets[0].train, sets[0].structure, joined(sets)
        axes, holes = (
            neighbour_axes(history or first, structure.ordered),
            strata.holes_in(strata.classes, structure.classes),
        )
        trusted = (holes >= _FEW_HOLES) & (corrects and not structure.lattice)

        known: tuple[Any, ...] = (None,)
        if history:
            whole, others = (
                Surroundings(history, averages(history), [], structure, axes),
                other_axes(history.order, *structure.variables),
            )
            known = (
                Usual(whole.centre, whole.typical, whole.overall),
                limits(history),
                moments(history.values, history.observed, others)[2],
            )

        def read(number: int) -> Features:
            one = sets[number]
            return Surroundings(one.train, blends[number], experts[number], structure, axes, known[0]).at(
                one.holdout.where
            )

        features = Features(*map(np.concatenate, zip(*parallel_map(read, range(len(sets))), strict=True)))
        misses = -np.concatenate([one.holdout.errors(blend) for one, blend in zip(sets, blends, strict=True)])
        weights = np.concatenate([one.weights for one in sets])
        rng = np.random.default_rng([first.seed, 4])
        count = int(strata.holes.max()) + 1
        if thirds is None or len(set(thirds)) < COPIES:
            thirds = rng.permutation(count)[strata.holes] % COPIES
        else:
            thirds = thirds.repeat([len(one.weights) for one in sets])
        gate, verdict = Gate.trained(features, misses, weights, count, thirds, trusted[strata.classes], steps, rng)
        misses -= verdict.correction
        deepest = np.full(structure.classes, -np.inf)
        np.maximum.at(deepest, strata.classes, features.signs[:, 0])
        # Short runs differ little, so any test speaks for them.
        deepest = np.where(holes >= _FEWEST_HOLES, deepest, -np.inf)
        deepest[: structure.runs] = np.maximum(deepest[: structure.runs].max(), 0)
        if len(structure.ordered) == 1:  # and so it does for a step or two past the end
            deepest[structure.runs] = max(deepest[structure.runs], 1)
        series = structure.series(first.shape).size
        tails = Tails.fitted(misses, verdict.error, verdict.skew, strata, structure.classes, series)
        where, truth = (np.concatenate([getattr(one.holdout, name) for one in sets]) for name in ("where", "truth"))
        std = verdict.error * tails.factors[strata.classes, strata.series] * tails.bars[strata.classes]
        return cls(structure, axes, gate, trusted, deepest, tails, *known), Tests(where, truth, misses, std)

    def applied(
        self, problem: Problem, blend: Array, experts: list[Array], state: Samples | None, uncertainty: bool
    ) -> Fit:
        """The blend after the gate's corrections, with its errors. `state` knows how they vary together."""
        structure, tails = self.structure, self.tails
        around = Surroundings(problem, blend, experts, structure, self.neighbour_axes, self.usual)
        classes, series = structure.classified(problem.observed), structure.series(problem.shape)
        factors = tails.factors if tails.factors.shape[1] == series.size else tails.factors.mean(1, keepdims=True)
        series = np.broadcast_to(series % factors.shape[1], problem.shape)
        estimate, error, flat = blend.copy(), np.zeros(problem.shape, np.float32), problem.gaps.reshape(-1)
        skew, untested = np.zeros(problem.shape if uncertainty else 0, np.float16), np.zeros(problem.shape, bool)
        if not (uncertainty or (self.gate.trust and self.trusted.any()) or structure.variables):
            share = _SAMPLE / max(1, int(np.count_nonzero(flat)))  # a sample gives the one figure
            flat = flat & (problem.rng().random(flat.size, np.float32) < share)

        def finish(part: slice) -> None:
            where = np.flatnonzero(flat[part]) + part.start
            if len(where):
                features, own = around.at(where), classes.take(where)
                verdict = self.gate(features)
                estimate.put(where, blend.take(where) + verdict.correction * self.trusted[own])
                error.put(where, np.minimum(verdict.error * factors[own, series.flat[where]], _WORST))
                untested.put(where, structure.lattice | (features.signs[:, 0] > self.deepest[own] + _DEEPER))
                if uncertainty:
                    skew.put(where, verdict.skew)

        parallel_map(finish, split(flat.size, int(np.count_nonzero(flat)) // _CHUNK + 1))
        ends, sampler = (
            unbroken(self.limits, problem) if self.limits else limits(problem),
            Sampler(problem, structure, state),
        )
        estimate.clip(*ends, out=estimate)
        domain = checkable(problem, structure.blind_axis)
        counted = flat.reshape(problem.shape) & (domain is None or domain)
        share = float(np.mean(untested, where=counted)) if counted.any() else 0
        others = other_axes(problem.order, *structure.variables)
        if untested.any() and (uncertainty or share > 0.05):
            spreads = moments(problem.values, problem.observed, others)[2] if self.spreads is None else self.spreads
            floor = sampler.spread * spreads / tails.rms[classes]
            np.maximum(error, floor, out=error, where=untested, casting="same_kind")
        error *= ends[0] < ends[1]
        squares = np.square(error * tails.rms.astype(np.float32)[classes], dtype=np.float64)
        counts = np.maximum(np.count_nonzero(counted, others, keepdims=True), 1)
        return Fit(
            estimate,
            posterior=Calibrated(estimate, error, skew, classes, tails, ends, sampler) if uncertainty else None,
            expected_error=np.sqrt(squares.sum(others, keepdims=True, where=counted) / counts),
            notes=(Untested(share, structure.lattice),) if uncertainty and share > 0.01 else (),
        )


def with_errors(
    fit: Fit, problem: Problem, fill: Callable[[Problem], Array], state: Samples | None, uncertainty: bool
) -> Fit:
    """A fit with the errors that `fill`, the way in which it was made, leaves on held-out entries. Its values stay."""
    structure, kinds = Structure.read(problem)
    sets = validation_sets(problem, structure, kinds, min(5, 30_000 // problem.values.size)) if kinds else []
    if not sets:
        return untested(fit, problem, uncertainty)
    model, tests = ErrorModel.trained(
        sets, [fill(one.train) for one in sets], [[] for _ in sets], _STEPS, corrects=False
    )
    done = model.applied(problem, fit.estimate, [], state, uncertainty)
    return replace(
        fit,
        posterior=done.posterior,
        expected_error=done.expected_error,
        notes=(*fit.notes, *done.notes),
        tested=tests.spread_over(problem) if uncertainty else None,
    )


def untested(fit: Fit, problem: Problem, uncertainty: bool) -> Fit:
    """With nothing to test on, the spread of the data is all that is known of the error."""
    others, tails = other_axes(problem.order, *problem.variables), Tails.usual()
    spread = moments(problem.values, problem.observed, others)[2] * problem.gaps.any(others, keepdims=True)
    if not uncertainty:
        return replace(fit, expected_error=spread)
    error, zeros = np.broadcast_to(spread / tails.rms, problem.shape), np.zeros(problem.shape, np.int8)
    posterior = Calibrated(fit.estimate, error, zeros, zeros, tails, limits(problem), None)
    return replace(fit, expected_error=spread, posterior=posterior)
