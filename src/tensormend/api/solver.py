"""Run a method between the transforms that the data's meaning asks for, with error bars if they are wanted."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..algebra.types import Array
from ..auto.complete.method import Auto
from ..auto.repair.lumps import counted_twice
from ..core import checks
from ..core.loop import Outcome, solve
from ..core.method import Method
from ..core.problem import Problem
from ..core.run import Run
from ..core.transform import Chain, Transform
from ..models.tensorization import Reshaping, Tensorization, visual_layout
from ..structure.censoring import Censoring
from ..structure.dropouts import dropouts
from ..structure.kinds.encoding import Encoded
from ..structure.meaning import Meaning
from ..structure.positions import placements
from ..structure.relations.keeping import keeping_relations
from ..uncertainty.calibration import Untested, with_errors


def solve_as_meant(method: Method, problem: Problem, meaning: Meaning, run: Run) -> Outcome:
    """Sort the slices, turn the kinds into real numbers, tensorize, solve, and go back the same way.

    The outcome has the shape and the unit of `problem`, and its fills keep the relations.
    """
    is_default = isinstance(method, Auto)
    problem = problem.within(meaning.bounds)
    if meaning.noise is not None:
        problem = replace(problem, noise=meaning.noise / (problem.unit or 1))
    # A named method's model must keep the user's indices, so only those without one get their slices sorted.
    placement = Chain()
    if is_default or method.follows_positions:
        placement = Chain(placements(problem, pads=is_default))
    censoring = Censoring.of(problem, meaning.limits)
    if is_default and not censoring:
        censoring = dropouts(problem, meaning.is_real)
    entered = problem
    if censoring and not meaning.changes_readings:  # a search for faults is to see true readings only
        entered = censoring.as_readings(problem, meaning.is_amount)
    placed = placement.forward(entered)

    if not meaning.kinds:
        outcome = _solve_tensorized(method, placed, meaning.tensorize, run)
    elif meaning.verb == "denoise":
        outcome = _denoise_real_values(method, placed, meaning, run)
    else:
        outcome = _solve_encoded(method, placed, meaning, run)

    fit = outcome.fit.inverse(placement)
    if censoring:
        fit = censoring.decoded(fit, problem)
        outcome = replace(outcome, notes=(*outcome.notes, *censoring.notes))
    fit = keeping_relations(fit, problem, meaning.sums, meaning.relations)
    method = outcome.method
    if isinstance(method, Auto):
        method = replace(method, _assumed=(*meaning.findings, *_position_findings(problem)))
    notes = outcome.notes
    if is_default and meaning.verb == "complete":
        notes = (*notes, *counted_twice(problem))
    return replace(outcome, fit=fit, method=method, notes=notes)


def _position_findings(problem: Problem) -> Iterator[str]:
    for axis in problem.axes:
        if axis.positions is not None:
            yield f"The steps of {axis} are uneven or out of order, and its coordinates place them."
        if axis.places is not None:
            yield f"The places of {axis} tell which are near each other."
        if axis.wraps:
            yield f"The two ends of {axis} meet; periodic=() overrules that."


def _solve_encoded(method: Method, problem: Problem, meaning: Meaning, run: Run) -> Outcome:
    """Some kinds need the spread of the real numbers to decode them, so it is measured whether asked for or not."""
    assert meaning.kinds
    encoded = Encoded(meaning.kinds, problem, meaning.changes_readings)
    outcome = _solve_tensorized(method, encoded.problem, meaning.tensorize, replace(run, uncertainty=True))
    notes = tuple(note for note in outcome.notes if run.uncertainty or not isinstance(note, Untested))
    return replace(outcome, fit=encoded.decoded(outcome.fit, run.uncertainty), notes=notes)


def _denoise_real_values(method: Method, problem: Problem, meaning: Meaning, run: Run) -> Outcome:
    """Denoise real values and counts. The other kinds only get their gaps filled."""
    assert meaning.kinds and isinstance(method, Auto)
    spared = ~np.isin(meaning.kinds.along(problem.order), ("real", "count"))
    certain = spared if problem.certain is None else spared | problem.certain
    outcome = solve(method, replace(problem, certain=certain), run)
    if not (spared & problem.gaps).any():
        return outcome
    filling = solve_as_meant(
        Auto(method.effort), problem, replace(meaning, verb="complete", limits=None), run.inner("filling")
    )
    estimate = np.where(spared, filling.fit.estimate, outcome.fit.estimate)
    return replace(outcome, fit=replace(outcome.fit, estimate=estimate))


def _solve_tensorized(method: Method, problem: Problem, tensorize: Any, run: Run) -> Outcome:
    layout = _layout(method.tensorizes(problem) if tensorize is None else tensorize, problem)
    if layout is None:
        return _solve_with_error_bars(method, problem, run)
    transform = _Tensorized(layout)
    outcome = _solve_with_error_bars(method, transform.forward(problem), run)
    fit = outcome.fit.inverse(transform)
    if fit.model:
        fit = replace(fit, model=replace(fit.model, _layout=layout))
    return replace(outcome, fit=fit)


def _solve_with_error_bars(method: Method, problem: Problem, run: Run) -> Outcome:
    """A method that has none of its own runs once more for each held-out set, with the parameters that it chose."""
    outcome = solve(method, problem, run)
    if not run.uncertainty or outcome.fit.posterior:
        return outcome
    inner = run.inner("error bars", max_iter=run.max_iter, tol=run.tol)

    def refill(train: Problem) -> Array:
        return solve(outcome.method, train, inner).fit.estimate

    fit = replace(outcome.fit, notes=())
    if fit.outliers is not None:
        problem = problem.without(fit.outliers)
    fit = with_errors(fit, problem, refill, None, True)
    return replace(outcome, fit=fit, notes=(*outcome.notes, *fit.notes))


@dataclass(frozen=True)
class _Tensorized(Transform):
    """The same entries at a higher order. Any padding that this takes lies outside the domain."""

    layout: Tensorization

    def forward(self, problem: Problem) -> Problem:
        inside = np.ones(problem.shape, bool) if problem.domain is None else problem.domain
        return replace(problem, domain=inside).rearranged(self.layout.forward)

    def inverse(self, x: Array) -> Array:
        return self.layout.backward(x)

    def inverse_errors(self, errors: Array) -> Array:
        if errors.size >= math.prod(self.layout.outer):
            return self.inverse(errors)
        return np.sqrt(np.mean(errors**2)).reshape((1,) * len(self.layout.outer))


def _layout(tensorize: Any, problem: Problem) -> Tensorization | None:
    """What the keyword asks for: no change, visual data tensorization, or a shape in which one size may be -1."""
    if isinstance(tensorize, bool | np.bool_):
        return visual_layout(problem.shape, problem.ordered) if tensorize else None
    if not checks.is_sequence(tensorize):
        raise ValueError(f"tensorize must be True, False or a shape, not {tensorize!r}")
    sizes = list(tensorize)
    known = math.prod(checks.integer("each size in tensorize", size) for size in sizes if size != -1)
    shape = tuple(problem.values.size // known if size == -1 else int(size) for size in sizes)
    if math.prod(shape) != problem.values.size or sizes.count(-1) > 1:
        raise ValueError(f"tensorize={tuple(sizes)} does not hold the {problem.values.size} entries of the data")
    return Reshaping(problem.shape, shape)
