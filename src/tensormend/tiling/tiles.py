"""The work on one tile."""

import threading
import time
import weakref
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..algebra.fields.smoothing import pyramid_fill
from ..algebra.types import Array, Axes
from ..core.inputs import Input, read_input
from ..core.loop import Outcome
from ..core.method import Fit, Method
from ..core.problem import Problem
from ..core.run import Run
from .grid import Grid, Index, Region, intersection, shape_of, shrunk, within
from .guide import Guide
from .sources import Window
from .survey import occupied_slices

CROP_ENTRIES = 2**18  # enough for the default to learn the data's statistics from
_LEAST_MARGIN = 16


class Piece(NamedTuple):
    """What one tile writes into its share of one cell."""

    where: Array
    values: Array  # one for each true entry of `where`, like the next two
    std: Array | None
    outliers: Array | None


class Solved(NamedTuple):
    pieces: dict[Index, Piece]
    outcome: Outcome | None = None  # with no arrays; None if no method ran


class Limits(NamedTuple):
    """What a tile needs of the `Run`, which cannot travel to another process."""

    max_iter: int | None
    tol: float | None
    seconds: float
    uncertainty: bool
    sensitivity: float

    @classmethod
    def of(cls, run: Run, share: float) -> "Limits":
        """With this share of the time that is left."""
        seconds = max(0.0, run.deadline - time.perf_counter()) * share
        return cls(run.max_iter, run.tol, seconds, run.uncertainty, run.sensitivity)

    def start(self) -> Run:
        deadline = time.perf_counter() + self.seconds
        run = Run(self.max_iter, self.tol, deadline, uncertainty=self.uncertainty, sensitivity=self.sensitivity)
        _running.add(run.abandoned)
        return run


_running: weakref.WeakSet[threading.Event] = weakref.WeakSet()


def abandon_tiles() -> None:
    """Stop every run of this process that was started from `Limits`."""
    for abandoned in list(_running):
        abandoned.set()


@dataclass(frozen=True, eq=False, kw_only=True)
class Job:
    """All that a worker must know to solve any tile."""

    grid: Grid
    method: Method
    solve: Callable[[Method, Problem, Run], Outcome]
    ordered: Axes
    bounds: Any
    seed: int
    guide: Guide | None
    follows_gaps: bool = False  # whether the method may be given only the part of a tile that lies round its gaps
    std_factor: float = 1.0

    @property
    def repairs(self) -> bool:
        return "complete" not in self.method.jobs

    def pose(self, window: Window) -> tuple[Input, Array | None]:
        """The window as a problem, and the gaps that it takes for observed, with values from the coarse whole."""
        data, known = window.data, window.known
        blind = self.guide.sight.blind_gaps(window) if self.guide else None
        if self.guide and blind is not None:
            data, known = data.astype(np.result_type(data.dtype, np.float32)), known | blind
            np.copyto(data, self.guide.values(window.region), "same_kind", blind)
        given = read_input(
            data, observed=known, domain=window.domain, ordered=self.ordered, bounds=self.bounds, seed=self.seed
        )
        return given, blind

    def focused(self, window: Window) -> Window:
        """The part of the window that the method gets."""
        if not (self.follows_gaps and window.gaps.any()):
            return window
        spans = [np.flatnonzero(slices)[[0, -1]] for slices in occupied_slices(window.gaps)]
        part = window.part(self.around(window.region, [(int(first), int(last) + 1) for first, last in spans]))
        return part if 2 * np.count_nonzero(part.known) >= part.known.size else window

    def around(self, region: Region, spans: list[tuple[int, int]]) -> Region:
        """The part of `region` that holds these spans, which count from its corner, and enough to learn from."""
        shape, parts = shape_of(region), []
        least = shrunk(shape, self.ordered, CROP_ENTRIES)
        for part, size, side, seam, (start, stop) in zip(region, shape, least, self.grid.seam, spans, strict=True):
            length = min(size, max(side, stop - start + 2 * max(seam, _LEAST_MARGIN)))
            first = part.start + min(max(0, (start + stop - length) // 2), size - length)
            parts.append(slice(first, first + length))
        return tuple(parts)


def solve_tile(job: Job, tile: Index, window: Window, run: Run) -> Solved:
    """Run this on one thread: sums then come in one order, whatever runs the tiles."""
    if not (job.repairs and window.known.any()) and not window.part(job.grid.reach(tile)).gaps.any():
        return Solved({})
    part = job.focused(window)
    given, guided = job.pose(part)
    problem, outcome = given.problem, None
    if part.known.any() and not run.out_of_time:
        outcome = job.solve(job.method, problem, run)
        fit = outcome.fit
        outcome = replace(outcome, fit=Fit(np.empty(0)))
    else:
        fit = _hurried(problem)

    outliers = None if fit.outliers is None else fit.outliers & part.known
    where = part.gaps if outliers is None else part.gaps | (outliers if job.method.keeps_inliers else part.known)
    estimate = fit.estimate if guided is None else np.where(guided, problem.values, fit.estimate)
    std = None if fit.std is None or not run.uncertainty else fit.std * (given.scale * job.std_factor)
    if std is not None and job.guide and guided is not None:
        std = np.where(guided, job.guide.std(part.region), std)

    pieces = {}
    for cell in job.grid.cells_under(tile):
        share = job.grid.share(tile, cell)
        common = intersection(share, part.region)
        here = within(common, part.region)
        if (chosen := where[here]).any():
            mask = np.zeros(shape_of(share), bool)
            mask[within(common, share)] = chosen
            values = replace(given, data=given.data[here][chosen]).filled(estimate[here][chosen], np.array(True))
            pieces[cell] = Piece(mask, values, *(None if x is None else x[here][chosen] for x in (std, outliers)))
    return Solved(pieces, outcome)


def _hurried(problem: Problem) -> Fit:
    """A smooth fill, with the spread of the data for its standard error."""
    estimate = pyramid_fill(problem.values, problem.observed, problem.ordered, problem.mean)
    return Fit(estimate, std=np.broadcast_to(problem.values.std(where=problem.observed), problem.shape))


_gates: dict[int, threading.Semaphore] = {}


def gate(slots: int) -> threading.Semaphore:
    """Lets that many tiles at a time into the memory of this process, however many threads there are."""
    return _gates.setdefault(slots, threading.Semaphore(slots))
