"""`evaluate`: hide known entries, and score methods on them."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import methods as registry
from ..algebra.types import Array
from ..containers import is_instance, unpack
from ..core import checks
from ..core.inputs import Input
from ..core.loop import DivergedError
from ..core.method import Method
from ..core.notes import Remark
from ..core.problem import Problem
from ..core.run import Run
from ..structure.reading import Structure
from ..validation.holdout import hold_out
from .call import Description, running, warn
from .scores import Score, Scores
from .solver import Solver

USUAL_METHODS = ("auto", "kriging", "interpolation", "lr-setd", "truncated-nn", "halrtc")
_WANTED = 3000  # hidden entries: small data is scored on several sets of them
_MOST_FOLDS = 5


def evaluate(
    x: Any,
    *,
    methods: Any = None,
    gaps: Any = None,
    observed: Any = None,
    domain: Any = None,
    ordered: int | str | Sequence[int | str] | None = None,
    seed: int = 0,
    time_limit: float | None = None,
    progress: bool | None = None,
) -> Scores:
    """Hide a tenth of the known entries of `x`, in the shapes of its gaps, and score how each method fills them.

    Parameters
    ----------
    x, gaps, observed, domain, ordered, seed, progress
        As for `complete`. Where `x` has no gaps, the hidden entries are scattered.
    methods : sequence, optional
        Names, objects from `tensormend.methods`, or your own methods: a function, or an object with a method
        ``complete`` or ``fit_transform``, that takes an array with NaN in its gaps and returns it filled. By default
        the default and five quick methods to compare it with.
    time_limit : float, optional
        Seconds for each of tensormend's methods.

    Examples
    --------
    >>> import numpy as np
    >>> x = np.outer(np.sin(np.arange(40) / 5), np.cos(np.arange(30) / 4))
    >>> scores = evaluate(x, methods=["interpolation", np.nan_to_num])
    >>> [score.method for score in scores]
    ['interpolation', 'nan_to_num']
    """
    run = Run.checked(None, None, time_limit, None, progress)
    if is_instance(x, "scipy.sparse", "sparray", "spmatrix"):
        raise ValueError(
            "evaluate takes dense data; put the listed entries into an array of NaN, if that fits in memory"
        )
    given, _, notes = Description(gaps=gaps, observed=observed, domain=domain, ordered=ordered, seed=seed).read(
        unpack(x)
    )
    problem, entrants = given.problem, _entrants(methods, given.problem)

    scores = []
    with running(run):
        folds = min(_MOST_FOLDS, math.ceil(10 * _WANTED / problem.count))
        holdouts = hold_out(problem, folds=folds, kinds=Structure.read(problem)[1], variables=problem.variables)
        if not holdouts:
            raise ValueError("too few entries are observed to hide any")
        for entrant in entrants:
            started, errors = time.perf_counter(), []
            for holdout in holdouts:
                deadline = math.inf if time_limit is None else time.perf_counter() + time_limit / len(holdouts)
                try:
                    estimate = entrant.fill(
                        holdout.train, given, Run(deadline=deadline, progress=run.progress, abandoned=run.abandoned)
                    )
                except DivergedError as error:  # one failure must not cost the other scores
                    estimate = np.full(problem.shape, np.inf)
                    notes.append(Remark(str(error)))
                errors.append(np.abs(holdout.errors(estimate)))
            sizes, seconds = np.concatenate(errors), (time.perf_counter() - started) / len(holdouts)
            scores.append(
                Score(
                    entrant.name, math.sqrt(np.mean(sizes**2)) * given.scale, float(sizes.mean()) * given.scale, seconds
                )
            )
    warn(notes)
    return Scores(tuple(sorted(scores, key=lambda score: score.rmse)))


@dataclass(frozen=True)
class _Entrant:
    name: str
    fill: Callable[[Problem, Input, Run], Array]  # in the problem's units


def _entrants(methods: Any, problem: Problem) -> list[_Entrant]:
    if methods is None:
        methods = [name for name in USUAL_METHODS if problem.order >= registry._resolve(name, "complete").least_order]
    listed = list(methods) if checks.is_sequence(methods) else [methods]
    if not listed:
        raise ValueError("methods is empty; list at least one, or leave it out")
    return [_ours(item, problem) if _is_ours(item) else _theirs(item) for item in listed]


def _is_ours(item: Any) -> bool:
    return isinstance(item, str | Method) or (isinstance(item, type) and issubclass(item, Method))


def _ours(item: Any, problem: Problem) -> _Entrant:
    method = registry._resolve(item, "complete")
    method.check(problem)
    defaults = vars(type(method)()) if type(method) in registry._by_name().values() else {}
    settings = ", ".join(
        f"{k}={v!r}" for k, v in vars(method).items() if k[0] != "_" and (k not in defaults or v != defaults[k])
    )
    name = f"{method.name}({settings})" if settings else method.name
    return _Entrant(name, lambda train, given, run: Solver()(method, train, run).fit.estimate)


def _theirs(item: Any) -> _Entrant:
    function = getattr(item, "complete", None) or getattr(item, "fit_transform", None) or item
    if isinstance(item, type) or not callable(function):
        raise ValueError(
            f"{item!r} is not a method; give a name, an object from tensormend.methods, or a function or an object "
            "with .complete(x) that fills the NaN in an array"
        )
    name = str(getattr(item, "name", None) or getattr(item, "__name__", type(item).__name__))

    def fill(train: Problem, given: Input, run: Run) -> Array:
        run.progress.update(name)
        returned = function(np.where(train.observed, given.data, np.nan))
        filled = np.asarray(returned.data if is_instance(returned, "tensormend", "Result") else returned, np.float64)
        if filled.shape != train.shape:
            raise ValueError(f"{name} returned shape {filled.shape} for data of shape {train.shape}")
        if not np.isfinite(filled[given.problem.observed & ~train.observed]).all():
            raise ValueError(f"{name} left NaN or infinity in some of the hidden entries")
        return filled / (given.scale or 1)

    return _Entrant(name, fill)
