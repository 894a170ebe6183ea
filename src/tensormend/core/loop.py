"""The one loop. It owns stopping, history, progress, time limits and warnings for every method."""

import math
import time
from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import dataclass, replace

import numpy as np

from ..runtime.threads import one_thread
from .empty_slices import EmptySlices
from .method import Fit, Iterate, Method
from .notes import Note, Unconverged
from .problem import Problem
from .run import Run, Step

_TINY = 2500  # entries: on no more, the time goes to the interpreter, and threads would only queue for it


class DivergedError(ValueError):
    """A method's numbers overflowed."""


@dataclass(frozen=True, eq=False)
class Outcome:
    fit: Fit
    method: Method
    history: tuple[Step, ...]
    converged: bool
    notes: tuple[Note, ...]  # to be raised as warnings, if this is the fit that the user asked for


def solve(method: Method, problem: Problem, run: Run) -> Outcome:
    """Run `method` on `problem` until it converges or `run` stops it."""
    method.check(problem)
    empty = EmptySlices.of(problem, method.bridged_axes(problem))
    compact = empty.removed()
    with one_thread() if problem.values.size <= _TINY else nullcontext():
        method = method.resolve(compact, run)
        outcome = follow(method, method.steps(compact, run), run)
    fit = outcome.fit
    if problem.is_constant:  # shrinkage would leave a method a little off
        fit = replace(fit, estimate=np.full_like(fit.estimate, problem.mean))
    return replace(outcome, fit=empty.restored(fit, compact), notes=(*empty.notes(), *outcome.notes))


def follow(method: Method, rounds: Iterator[Iterate], run: Run) -> Outcome:
    """Take the `rounds` of a resolved method until they converge or `run` stops them."""
    max_iter = method.default_max_iter if run.max_iter is None else run.max_iter
    tol = method.default_tol if run.tol is None else run.tol

    history: list[Step] = []
    converged, notes = True, []
    for iteration, iterate in enumerate(rounds, 1):
        step = Step(iteration, float(iterate.change), float(iterate.objective), time.perf_counter() - run.started)
        history.append(step)
        if math.isnan(step.change):
            raise _diverged(method)
        run.progress.update(f"{run.purpose}{': ' if run.purpose else ''}{method.name}, round {iteration}")
        stopped = bool(run.callback and run.callback(step))
        if step.change < tol:
            break
        if stopped or run.out_of_time or iteration >= max_iter:
            converged = False
            if not stopped:
                limit = "time_limit" if iteration < max_iter else "max_iter"
                notes.append(Unconverged(method.name, limit, iteration, step.change, tol))
            break

    fit = iterate.fit()
    if not np.isfinite(fit.estimate).all():
        raise _diverged(method)
    return Outcome(fit, fit.method or method, tuple(history), converged, (*notes, *fit.notes))


def _diverged(method: Method) -> DivergedError:
    return DivergedError(f"{method!r} diverged on this data; try its default parameters, or float64 input")
