"""Rows that come one after another: series by a filter, and maps in a window that moves with them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...algebra.types import Array
from ...core.method import Fit
from ...core.problem import Problem
from ...core.run import Run
from ...structure.limits import unbroken
from ...uncertainty.guess import Ranges
from ...uncertainty.posterior import Calibrated
from ...uncertainty.sampler import Sampler
from ...uncertainty.unseen import unseen_change
from .kalman import FilterState
from .model import Filled, HistoryModel
from .novelty import Novelty

_WINDOW = 3  # earlier steps
_WARM_UP = 500  # steps
_MEMORY = 600  # readings, in the running surprise


class Progression(NamedTuple):
    """What the rows so far leave for the next. All but the departures are as the estimator's view has them."""

    state: FilterState | None
    recent: Array  # the window's earlier rows, with NaN in their gaps
    limits: tuple[Array, Array]  # those that no row has passed
    surprise: float  # a moving average
    departures: Array  # of the last row; see `Novelty`


def started(model: HistoryModel, history: Problem, phase: int = 0) -> Progression:
    """At the end of the history; or of another stretch, which starts `phase` steps after that did."""
    seen = model.fitted.view.entered(Novelty.of(model.fitted, history).hidden())[0]
    n_steps = seen.shape[0]
    limits = _ranges(model)[:2]
    state, n_recent = None, 0
    if model.filter:
        first = max(0, n_steps - _WARM_UP)
        learners = model.filter.learners
        state = learners.guesses(_rows_from(seen, first), phase + first, learners.model.first).state
    elif 0 in seen.ordered:
        n_recent = _WINDOW
    recent = _with_nan(_rows_from(seen, n_steps - n_recent))
    return Progression(state, recent, limits, surprise=1.0, departures=np.zeros((1, *seen.shape[1:])))


def advanced(
    model: HistoryModel, before: Progression, problem: Problem, first: int, jump: int
) -> tuple[Filled, Progression]:
    """The first row of `problem` is only a stand-in for the past. The others start at step `first`, after a `jump`."""
    novelty = Novelty.of(model.fitted, problem)
    seen, transform = model.fitted.view.entered(novelty.hidden())
    new = _rows_from(seen, 1)
    limits = unbroken(before.limits, new, causal=True) if new.ordered else before.limits
    ranges = _ranges(model)._replace(low=limits[0], high=limits[1])
    if model.filter and before.state:
        state = model.filter.learners.model.skipped(before.state, jump)
        posterior, surprise, state = model.filter.advanced(new, first, state, ranges)
        posterior = posterior.widened(unseen_change(model.fitted.errors.unseen or (), new.shape, first))
        after = before._replace(state=state)
    elif new.ordered:
        posterior, surprise, recent = _in_windows(model, before.recent, new, first, jump)
        after = before._replace(recent=recent)
    else:  # independent rows have no past
        posterior, surprise = _predicted(model, new, first)
        after = before

    expected_error = posterior.rmse(new.gaps, model.fitted.ensemble.structure.variables)
    posterior = replace(posterior, ranges=ranges).with_first_row()
    fit = Fit(posterior.estimate, posterior=posterior, expected_error=expected_error)
    fit = model.rested(fit, first - 1).inverse(transform)
    departures = novelty.departures(fit, before.departures)
    memory = np.exp(-new.count / _MEMORY)
    after = after._replace(
        limits=(limits[0][-1:], limits[1][-1:]),
        surprise=float(memory * before.surprise + (1 - memory) * surprise),
        departures=departures[-1:],
    )
    return Filled(novelty.restored(fit, departures, causal=True), surprise), after


def _ranges(model: HistoryModel) -> Ranges:
    assert model.fitted.errors.ranges
    return model.fitted.errors.ranges


def _predicted(model: HistoryModel, seen: Problem, phase: int) -> tuple[Calibrated, float]:
    fit, surprise = model.predict(seen, phase, uncertainty=True)
    assert isinstance(fit.posterior, Calibrated)
    return fit.posterior, surprise


def _in_windows(
    model: HistoryModel, recent: Array, new: Problem, first: int, jump: int
) -> tuple[Calibrated, float, Array]:
    """Each row as the last of a short stretch. Also returns the mean surprise, and the rows for the next window."""
    n_recent = len(recent)
    skipped = np.full((min(jump, n_recent), *new.shape[1:]), np.nan)
    rows = np.concatenate([recent[len(skipped) :], skipped, _with_nan(new)]).astype(new.dtype)
    wanted = new.gaps | new.observed

    last_rows, surprises = [], []
    for step in range(new.shape[0]):
        window = rows[step : step + n_recent + 1]
        known = ~np.isnan(window)
        domain = np.concatenate([known[:-1], wanted[step : step + 1]])
        stretch = replace(new, values=np.nan_to_num(window), observed=known, domain=domain)
        posterior, surprise = _predicted(model, stretch, first + step - n_recent)
        last_rows.append(posterior.last_row())
        surprises.append(surprise)

    ensemble = model.fitted.ensemble
    samplers = (one.on(new, first, Run()).sampler() for one in ensemble.learners if one.parameters)
    sampler = Sampler(new, ensemble.structure, next(filter(None, samplers), None))
    posterior = replace(Calibrated.stacked(last_rows), sampler=sampler)
    return posterior, float(np.mean(surprises)), rows[len(rows) - n_recent :]


def _rows_from(problem: Problem, first: int) -> Problem:
    return problem.rearranged(lambda x: x[first:], problem.axes)


def _with_nan(problem: Problem) -> Array:
    return np.where(problem.observed, problem.values, np.nan)
