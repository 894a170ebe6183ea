"""The work on one tile."""

import threading
import time
import weakref
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ..algebra.fields.smoothing import pyramid_fill
from ..algebra.types import Array
from ..auto.repair.events import Event
from ..auto.repair.method import AutoRepair
from ..core.inputs import Input
from ..core.loop import Outcome
from ..core.method import Fit, Method
from ..core.problem import Problem
from ..core.records import Answers, Question
from ..core.run import Run
from ..structure.meaning import Meaning
from ..uncertainty.calibration import untested
from ..uncertainty.posterior import PartlyNormal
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
    std: Array | None = None
    outliers: Array | None = None


@dataclass(frozen=True, eq=False)
class Solved:
    pieces: dict[Index, Piece]
    outcome: Outcome | None = None  # with no arrays; None if no method ran
    tile: Index = ()
    places: dict[Index, Region] = field(default_factory=dict)  # of each piece, in what the method was given
    answers: Answers | None = None
    events: tuple[Event, ...] = ()  # from `repair`; their entries count from the corner of the whole

    def answer(self, question: Question) -> dict[Index, Piece]:
        """The same pieces, of a quantile or a draw."""
        if not self.answers:
            return {}
        values, written = self.answers(question._replace(seed=(*question.seed, *self.tile))), self.answers.written
        return {cell: Piece(self.pieces[cell].where, values[at][written[at]]) for cell, at in self.places.items()}


class Allowance(NamedTuple):
    """What a tile needs of the `Run`, which cannot travel to another process."""

    max_iter: int | None
    tol: float | None
    seconds: float
    uncertainty: bool
    sensitivity: float

    @classmethod
    def of(cls, run: Run, share: float) -> "Allowance":
        """With this share of the time that is left."""
        seconds = max(0.0, run.deadline - time.perf_counter()) * share
        return cls(run.max_iter, run.tol, seconds, run.uncertainty, run.sensitivity)

    def start(self) -> Run:
        deadline = time.perf_counter() + self.seconds
        run = Run(
            self.max_iter, self.tol, deadline, uncertainty=self.uncertainty, sensitivity=self.sensitivity, is_part=True
        )
        _running.add(run.abandoned)
        return run


_running: weakref.WeakSet[threading.Event] = weakref.WeakSet()


def abandon_tiles() -> None:
    """Stop every run of this process that was started from `Allowance`."""
    for abandoned in list(_running):
        abandoned.set()


@dataclass(frozen=True, eq=False, kw_only=True)
class Recipe:
    """All that a worker must know to solve any tile."""

    grid: Grid
    method: Method
    meaning: Meaning  # of the whole data
    solver: Callable[[Method, Problem, Meaning, Run], Outcome]
    guide: Guide | None = None
    follows_gaps: bool = False  # whether the method may be given only the part of a tile that lies round its gaps

    @property
    def mixes(self) -> bool:
        """Whether a mean of two fills is a fill, which it is not for kinds such as classes, or in a product."""
        relations = self.meaning.relations
        return not (self.meaning.kinds or (relations and relations.products))

    @property
    def repairs(self) -> bool:
        return self.meaning.changes_readings

    def solve(self, window: Window, given: Input, run: Run) -> Outcome:
        return self.solver(self.method, given.problem, self.meaning.taken(window.region), run)

    def pose(self, window: Window) -> tuple[Input, Array | None]:
        """The window as a problem, and the gaps that it takes for observed, with values from the coarse whole."""
        blind = self.guide.blind_spots.gaps_in(window) if self.guide else None
        if self.guide and blind is not None:
            data = window.data.astype(np.result_type(window.data.dtype, np.float32))
            np.copyto(data, self.guide.values(window.region), "same_kind", blind)
            window = replace(window, data=data, known=window.known | blind)
        return window.pose(self.meaning), blind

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
        least = shrunk(shape, self.meaning.ordered, CROP_ENTRIES)
        for part, size, side, seam, (start, stop) in zip(region, shape, least, self.grid.seam, spans, strict=True):
            length = min(size, max(side, stop - start + 2 * max(seam, _LEAST_MARGIN)))
            first = part.start + min(max(0, (start + stop - length) // 2), size - length)
            parts.append(slice(first, first + length))
        return tuple(parts)


def solve_tile(recipe: Recipe, tile: Index, window: Window, run: Run) -> Solved:
    """Run this on one thread: sums then come in one order, whatever runs the tiles."""
    if not (recipe.repairs and window.known.any()) and not window.part(recipe.grid.reach(tile)).gaps.any():
        return Solved({})
    part = recipe.focused(window)
    given, guided = recipe.pose(part)
    problem, outcome = given.problem, None
    if part.known.any() and not run.out_of_time:
        outcome = recipe.solve(part, given, run)
        fit = outcome.fit
        outcome = replace(outcome, fit=Fit(np.empty(0)))
    else:
        fit = untested(
            Fit(pyramid_fill(problem.values, problem.observed, problem.ordered, problem.mean)), problem, run.uncertainty
        )

    outliers = given.outliers(None if fit.outliers is None else fit.outliers & part.known)
    where = part.gaps
    if fit.outliers is not None:
        where = where | (outliers if recipe.method.keeps_inliers else part.known & (part.left == 0))
    estimate, posterior = fit.estimate, fit.posterior
    if recipe.guide and guided is not None:
        estimate = np.where(guided, problem.values, estimate)
        posterior = posterior and PartlyNormal(
            posterior, guided, estimate, recipe.guide.std(part.region) / (given.scale or 1)
        )
    std, values = posterior.std() * given.scale if posterior else None, given.filled(estimate, where)

    pieces, places = {}, {}
    for cell in recipe.grid.cells_under(tile):
        share = recipe.grid.share(tile, cell)
        common = intersection(share, part.region)
        here = within(common, part.region)
        if (chosen := where[here]).any():
            mask = np.zeros(shape_of(share), bool)
            mask[within(common, share)] = chosen
            pieces[cell] = Piece(
                mask, values[here][chosen], *(None if x is None else x[here][chosen] for x in (std, outliers))
            )
            places[cell] = here
    events = []
    if isinstance(method := outcome.method if outcome else recipe.method, AutoRepair) and outliers is not None:
        for event in method.with_events(given, fit, values).events:
            entries = tuple(index + span.start for index, span in zip(event.entries, part.region, strict=True))
            events.append(replace(event, entries=entries))
    return Solved(pieces, outcome, tile, places, Answers(given, posterior, where) if posterior else None, tuple(events))


_gates: dict[int, threading.Semaphore] = {}


def gate(slots: int) -> threading.Semaphore:
    """Lets that many tiles at a time into the memory of this process, however many threads there are."""
    return _gates.setdefault(slots, threading.Semaphore(slots))
