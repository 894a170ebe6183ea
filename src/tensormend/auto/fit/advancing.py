"""Rows that come one after another: series by a filter, and anything else in a window that moves with them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...algebra.types import Array
from ...core.method import Fit
from ...core.problem import Problem
from ...structure.limits import unbroken
from ...uncertainty.posterior import Calibrated
from ...uncertainty.sampler import Sampler
from .filtering import Belief
from .fitted import Filled, Fitted

_WINDOW = 3  # earlier steps
_WARM_UP = 500
_REMEMBERED = 600  # observed values, in the running surprise


class Progression(NamedTuple):
    belief: Belief | None
    recent: Array  # the window's earlier rows, with NaN in their gaps
    limits: tuple[Array, Array]  # those that no row has passed
    surprise: float


def started(fitted: Fitted, history: Problem) -> Progression:
    """At the end of the history."""
    steps, rows = history.shape[0], np.where(history.observed, history.values, np.nan)
    first, limits = max(0, steps - _WARM_UP), fitted.errors.limits
    assert limits
    if not fitted.filter:
        return Progression(None, rows[steps - _WINDOW * (0 in history.ordered) :], limits, 1.0)
    belief = fitted.filter.advanced(_rows(history, first), first, fitted.filter.first_belief(), limits)[2]
    return Progression(belief, rows[:0], limits, 1.0)


def advanced(fitted: Fitted, before: Progression, seen: Problem, first: int, jump: int) -> tuple[Filled, Progression]:
    """The first row of `seen` is only a stand-in for the past. The others start at step `first`, after a `jump`."""
    new = _rows(seen, 1)
    limits = unbroken(before.limits, new, causal=True)
    if fitted.filter and before.belief:
        fit, trace, belief = fitted.filter.advanced(new, first, fitted.filter.skipped(before.belief, jump), limits)
        surprise, after = trace.surprise / fitted.usual_surprise, before._replace(belief=belief)
    else:
        (fit, surprise), after = _in_windows(fitted, before, new, first, jump)
    kept = np.exp(-new.count / _REMEMBERED)
    assert isinstance(fit.posterior, Calibrated)
    posterior = replace(fit.posterior, limits=limits).with_first_row()
    after = after._replace(
        limits=(limits[0][-1:], limits[1][-1:]), surprise=float(kept * before.surprise + (1 - kept) * surprise)
    )
    return Filled(replace(fit, estimate=posterior.estimate, posterior=posterior), surprise), after


def _in_windows(fitted: Fitted, before: Progression, new: Problem, first: int, jump: int) -> tuple[Filled, Progression]:
    width = len(before.recent)
    rows = np.concatenate([before.recent, np.full((min(jump, width), *new.shape[1:]), np.nan)])
    rows = np.concatenate([rows[len(rows) - width :], np.where(new.observed, new.values, np.nan)]).astype(new.dtype)
    parts, surprises = [], []
    for step in range(new.shape[0]):
        window = rows[step : step + width + 1] if width else np.stack([np.nan * rows[step], rows[step]])
        known = ~np.isnan(window)
        inside = np.concatenate([known[:-1], (new.gaps | new.observed)[step : step + 1]])
        fit, surprise = fitted.completed(
            replace(new, values=np.nan_to_num(window), observed=known, domain=inside), first + step - width, True
        )
        last = fit.posterior
        assert isinstance(last, Calibrated)
        parts.append([x[-1] for x in (last.estimate, last.error, last.skew, last.classes)])
        surprises.append(surprise)
    estimate, error, skew, classes = map(np.stack, zip(*parts, strict=True))
    sampler = Sampler(new, fitted.ensemble.structure, fitted.members.parameters[0].on(new, first).sampler())
    assert isinstance(last, Calibrated)
    posterior = replace(last, estimate=estimate, error=error, skew=skew, classes=classes, sampler=sampler)
    others = tuple(axis for axis in range(new.order) if axis not in fitted.ensemble.structure.variables)
    squares = np.square(error * posterior.tails.rms[classes]).sum(others, keepdims=True, where=new.gaps)
    expected = np.sqrt(squares / np.maximum(new.gaps.sum(others, keepdims=True), 1))
    filled = Filled(Fit(estimate, posterior=posterior, expected_error=expected), float(np.mean(surprises)))
    return filled, before._replace(recent=rows[len(rows) - width :])


def _rows(problem: Problem, first: int) -> Problem:
    return problem.rearranged(lambda x: x[first:], problem.axes)
