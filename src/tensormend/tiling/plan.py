"""The choices that are made once for all tiles: the method's parameters, and the error to expect."""

from dataclasses import dataclass, replace

import numpy as np

from ..algebra.types import Array
from ..core.loop import Outcome
from ..core.method import Method
from ..core.run import Run
from .errors import measure, root_mean_square, with_guessed_gaps
from .grid import Index
from .guide import Guide
from .reach import Sight
from .sources import Source, Window
from .survey import Survey
from .tiles import Job

_LIVELY = 0.6  # the sample is a little livelier than the median tile: that is where the errors are
_MOST_TRIALS = 8
_TILES_PER_TRIAL = 3


@dataclass(frozen=True, eq=False)
class Plan:
    job: Job
    busy: list[Index]  # the tiles that may have work
    sample: Outcome
    expected_error: Array | None
    notes: tuple[str, ...]


def plan(source: Source, survey: Survey, job: Job, run: Run, quick: Method | None = None) -> Plan:
    """Settle `job`, which has no guide yet, and whose method may have choices left. `quick` replaces the default."""
    grid, is_default = job.grid, job.method.name == "auto" and not job.repairs
    job = replace(job, method=quick or job.method, follows_gaps=is_default)
    busy = [tile for tile in grid if job.repairs or survey.may_have_gaps(tile)]
    sight, notes = Sight(grid, job.ordered, survey.known_slices), []
    if is_blind := survey.has_blind_gaps(job.ordered):
        notes.append(
            "some gaps lie too far from the observed entries of their tile, and got a guess from a coarse version "
            "of the whole"
        )
    if is_blind or not survey.is_whole or not all(tally.known for tally in survey.tallies.values()):
        from ..auto.complete.method import Auto

        job = replace(job, guide=Guide.of(source, survey, sight, Auto(effort="fast"), job.seed, run))

    (typical,) = survey.typical([_LIVELY], by_gaps=not job.repairs)
    (window,) = source.map(_itself, [grid.window(typical)])
    given, _ = job.pose(job.focused(window))
    trial = run.inner("on a sample", share=max(0.2, 1 / (1 + len(busy))), max_iter=run.max_iter, tol=run.tol)
    sample = job.solve(job.method, given.problem, replace(trial, uncertainty=run.uncertainty))
    job = replace(job, method=sample.method)
    notes += survey.notes(job.ordered, job.method.bridged_axes(given.problem))

    error = sample.fit.expected_error
    if quick:
        error = np.std(given.problem.values, where=given.problem.observed, keepdims=True)
    if error is not None:
        error = error.astype(np.float64) * given.scale
        cut = tuple(axis for axis, count in enumerate(grid.counts) if count > 1 or axis in job.ordered)
        error = root_mean_square(error, cut)
        trials = _MOST_TRIALS if quick else min(_MOST_TRIALS, len(busy) // _TILES_PER_TRIAL)
        if trials > 1 and not job.repairs:
            error, factor = measure(source, survey, job, run, trials, error)
            job = replace(job, std_factor=factor)
        if is_blind and job.guide:
            error = with_guessed_gaps(source, survey, job.guide, error)
    return Plan(job, busy, sample, error, tuple(notes))


def _itself(window: Window) -> Window:
    return window
