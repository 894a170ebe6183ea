"""A method between the transforms that the user's keywords ask for, with error bars if they are wanted."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..algebra.types import Array
from ..core import checks
from ..core.loop import Outcome, solve
from ..core.method import Method
from ..core.problem import Problem
from ..core.run import Run
from ..core.transform import Transform
from ..models.tensorization import Reshaping, Tensorization, visual_layout
from ..uncertainty.calibration import with_errors


@dataclass(frozen=True, eq=False)
class Solver:
    tensorize: Any = None

    def __call__(self, method: Method, problem: Problem, run: Run) -> Outcome:
        """The outcome has the problem's own shape."""
        layout = _layout(method.tensorizes(problem) if self.tensorize is None else self.tensorize, problem)
        if layout is None:
            return _with_error_bars(method, problem, run)
        outcome = _with_error_bars(method, _Tensorized(layout).forward(problem), run)
        fit = outcome.fit.inverse(_Tensorized(layout))
        return replace(outcome, fit=replace(fit, model=fit.model and replace(fit.model, _layout=layout)))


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
