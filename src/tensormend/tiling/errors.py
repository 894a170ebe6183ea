"""The error to expect over all tiles."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from ..algebra.types import Array, Shape
from ..core.run import Run
from ..runtime.threads import one_thread
from ..validation.holdout import hold_out
from .guide import Guide
from .sources import Source, Window
from .survey import Survey
from .tiles import Job, Limits

_HIDDEN_SHARE = 0.03
_TIME_SHARE = 0.2
_COVERED, _BARS = 0.9, 1.645  # the share of the errors that lies within so many standard errors


class Measured(NamedTuple):
    error: Array  # the RMSE
    std_factor: float  # by which the method's standard errors, which it calibrated on one tile, are too small


def measure(source: Source, survey: Survey, job: Job, run: Run, trials: int, guess: Array) -> Measured:
    """Hide entries in tiles from calm to lively. The error has the shape of `guess`, which stands in for none."""
    cells = survey.typical([(trial + 0.5) / trials for trial in range(trials)], by_gaps=True)
    trial = partial(_trial, job=job, shape=guess.shape, limits=Limits.of(run, _TIME_SHARE / trials))
    errors, ratios = zip(*source.map(trial, map(job.grid.window, cells)), strict=True)
    pooled = np.concatenate(ratios)
    factor = float(np.quantile(pooled, _COVERED)) / _BARS if len(pooled) else 1.0
    return Measured(root_mean_square(np.where(np.isnan(errors), guess, errors), (0,))[0], factor or 1.0)


def _trial(window: Window, job: Job, shape: Shape, limits: Limits) -> tuple[Array, Array]:
    """The RMSE round one of the window's gaps, or NaN; and each error there over its standard error."""
    gaps, rng = np.flatnonzero(window.gaps), np.random.default_rng([part.start for part in window.region])
    middle = np.unravel_index(rng.choice(gaps) if len(gaps) else 0, window.gaps.shape)
    part = window.part(job.around(window.region, [(int(i), int(i) + 1) for i in middle]))
    given = job.pose(part)[0] if part.known.any() else None
    holdouts = hold_out(given.problem, _HIDDEN_SHARE) if given else []
    if not given or not holdouts:
        return np.full(shape, np.nan), np.empty(0)

    (holdout,) = holdouts
    with one_thread():
        fit = job.solve(job.method, holdout.train, limits.start()).fit
    real = part.known.take(holdout.where)  # and not from the guide
    where, errors = holdout.where[real], np.abs(holdout.errors(fit.estimate)[real])
    groups = np.broadcast_to(np.arange(math.prod(shape)).reshape(shape), part.known.shape).flat[where]
    squares, counts = (np.bincount(groups, x, math.prod(shape)).reshape(shape) for x in (errors**2, None))
    std = np.zeros(len(where)) if fit.std is None or not limits.uncertainty else fit.std.take(where)
    rmse = np.where(counts > 0, np.sqrt(squares / np.maximum(counts, 1)) * given.scale, np.nan)
    return rmse, errors[std > 0] / std[std > 0]


def with_guessed_gaps(source: Source, survey: Survey, guide: Guide, error: Array) -> Array:
    """Held-out entries say nothing of the gaps that are filled from the guide. Those count with the guide's error."""
    unit = float(max(error.max(), guide.spread.max())) or 1.0
    regions = [survey.grid.own(cell) for cell, tally in survey.tallies.items() if tally.gaps]
    squares, counts = np.sum(source.map(partial(_summed_squares, guide=guide, error=error, unit=unit), regions), 0)
    return np.where(counts > 0, np.sqrt(squares / np.maximum(counts, 1)) * unit, error)


def _summed_squares(window: Window, guide: Guide, error: Array, unit: float) -> Array:
    blind = guide.sight.blind_gaps(window)
    errors = error if blind is None else np.where(blind, guide.std(window.region), error)
    shared = tuple(axis for axis, size in enumerate(error.shape) if size == 1)
    return np.stack([x.sum(shared, keepdims=True) for x in (window.gaps * (errors / unit) ** 2, window.gaps)])


def root_mean_square(x: Array, axes: tuple[int, ...]) -> Array:
    unit = x.max() or 1
    return np.sqrt(np.mean((x / unit) ** 2, axes, keepdims=True)) * unit
