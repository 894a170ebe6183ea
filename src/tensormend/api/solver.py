"""A method between the transforms that the user's keywords ask for, with error bars if they are wanted."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..algebra.types import Array
from ..auto.complete.method import Auto
from ..core import checks
from ..core.loop import Outcome, solve
from ..core.method import Method
from ..core.problem import Problem
from ..core.run import Run
from ..core.transform import Chain, Transform
from ..models.tensorization import Reshaping, Tensorization, visual_layout
from ..structure.kinds.encoding import Encoded, Kinds
from ..structure.limits import SuspectCodes
from ..structure.positions import placements
from ..structure.totals import Totals
from ..tiling.sources import mask_region
from ..uncertainty.calibration import Untested, with_errors


@dataclass(frozen=True, eq=False)
class Solver:
    tensorize: Any = None
    kinds: Kinds | None = None
    findings: tuple[str, ...] = ()  # what was inferred of them
    noise: Array | None = None  # in the user's units

    def __call__(self, method: Method, problem: Problem, run: Run) -> Outcome:
        """The outcome has the problem's own shape."""
        is_default, findings = isinstance(method, Auto), list(self.findings)
        if self.noise is not None:
            problem = replace(problem, noise=self.noise / (problem.unit or 1))
        # A named method's model must keep the user's indices, so only those without one get their slices sorted.
        steps = placements(problem, pads=is_default) if is_default or method.follows_positions else []
        findings += _placed(problem)
        placed = Chain(steps).forward(problem)
        if self.kinds and method.jobs == ("denoise",):
            outcome = self._real_values_only(method, placed, run)
        elif self.kinds:
            encoded = Encoded(self.kinds, placed, "complete" not in method.jobs)
            outcome = self._tensorized(method, encoded.problem, replace(run, uncertainty=True))
            unwanted = SuspectCodes if run.uncertainty else SuspectCodes | Untested
            notes = (*encoded.notes, *(note for note in outcome.notes if not isinstance(note, unwanted)))
            outcome = replace(outcome, fit=encoded.decoded(outcome.fit, run.uncertainty), notes=notes)
        else:
            outcome = self._tensorized(method, placed, run)
        fit, counts = outcome.fit, np.array([kind == "count" for kind in self.kinds.kinds] if self.kinds else False)
        if is_default and (totals := Totals.found(placed, counts)):
            fit, findings = totals.kept(fit), findings + totals.findings()
        method = (
            replace(outcome.method, _assumed=tuple(findings)) if isinstance(outcome.method, Auto) else outcome.method
        )
        return replace(outcome, fit=fit.inverse(Chain(steps)), method=method)

    def taken(self, region: tuple[slice, ...]) -> "Solver":
        """For a part of the data."""
        kinds, noise = self.kinds, self.noise
        return replace(
            self,
            kinds=kinds.taken(region[kinds.axis]) if kinds and kinds.axis is not None else kinds,
            noise=None if noise is None else noise[mask_region(noise.shape, region)],
        )

    def _real_values_only(self, method: Method, problem: Problem, run: Run) -> Outcome:
        """The other kinds only get their gaps filled."""
        assert self.kinds and isinstance(method, Auto)
        spared = ~np.isin(self.kinds.along(problem.order), ("real", "count"))
        certain = spared if problem.certain is None else spared | problem.certain
        outcome = solve(method, replace(problem, certain=certain), run)
        if not (spared & problem.gaps).any():
            return outcome
        filled = self(Auto(method.effort), problem, run.inner("filling")).fit.estimate
        return replace(outcome, fit=replace(outcome.fit, estimate=np.where(spared, filled, outcome.fit.estimate)))

    def _tensorized(self, method: Method, problem: Problem, run: Run) -> Outcome:
        layout = _layout(method.tensorizes(problem) if self.tensorize is None else self.tensorize, problem)
        if layout is None:
            return _with_error_bars(method, problem, run)
        outcome = _with_error_bars(method, _Tensorized(layout).forward(problem), run)
        fit = outcome.fit.inverse(_Tensorized(layout))
        return replace(outcome, fit=replace(fit, model=fit.model and replace(fit.model, _layout=layout)))


def _placed(problem: Problem) -> Iterator[str]:
    for axis in problem.axes:
        if axis.positions is not None:
            yield f"The steps of {axis} are uneven or out of order, and its coordinates place them."
        if axis.places is not None:
            yield f"The places of {axis} tell which are near each other."
        if axis.wraps:
            yield f"The two ends of {axis} meet; periodic=() overrules that."


def _with_error_bars(method: Method, problem: Problem, run: Run) -> Outcome:
    """A method that has none of its own runs once more for each held-out set, with the parameters that it chose."""
    outcome = solve(method, problem, run)
    if not run.uncertainty or outcome.fit.posterior:
        return outcome
    inner, fit = run.inner("error bars", max_iter=run.max_iter, tol=run.tol), replace(outcome.fit, notes=())
    if fit.outliers is not None:
        problem = problem.without(fit.outliers)
    fit = with_errors(fit, problem, lambda train: solve(outcome.method, train, inner).fit.estimate, None, True)
    return replace(outcome, fit=fit, notes=(*outcome.notes, *fit.notes))


@dataclass(frozen=True)
class _Tensorized(Transform):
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
