"""Tiles on the package's own threads, into arrays in memory. Needs no Dask."""

import threading
import time
from dataclasses import dataclass, field, replace

import numpy as np

from ..algebra.types import Array
from ..core import checks
from ..core.loop import Outcome
from ..core.run import Run, Step
from ..runtime.progress import Progress
from ..runtime.threads import one_thread, parallel_map, thread_count
from .blend import Cell, blended
from .grid import Index
from .notes import merged_notes
from .plan import Plan
from .sources import Source
from .tiles import Piece, gate, solve_tile


@dataclass(frozen=True, eq=False)
class Whole:
    """The result of all tiles, as NumPy or Dask arrays."""

    values: Cell
    gaps: Array
    domain: Array | None
    converged: bool | None
    notes: list[str]
    history: list[Step] = field(default_factory=list)


def require_room(source: Source, dtype: np.dtype) -> None:
    needed = np.prod(source.shape, dtype=float) * (dtype.itemsize + 1)
    advice = "pass it as a Dask array, or use the command, which writes the result as it goes"
    checks.require_memory(int(needed), f"the result for an array of shape {source.shape}", advice)


def run_locally(source: Source, plan: Plan, run: Run, dtype: np.dtype, slots: int) -> Whole:
    """A cell is blended as soon as its last tile is done, so that only the seams wait."""
    job, grid, busy = plan.job, plan.job.grid, set(plan.busy)
    has_std = run.uncertainty and plan.sample.fit.std is not None
    values = Cell(
        np.empty(grid.shape, dtype),
        np.empty(grid.shape, dtype) if has_std else None,
        np.empty(grid.shape, bool) if job.repairs else None,
    )
    gaps = np.empty(grid.shape, bool)
    domain = np.empty(grid.shape, bool) if {"domain", "present"} & set(source.layers) else None
    clock = _Clock(run, len(busy), min(slots, thread_count()))
    pieces: dict[Index, dict[Index, Piece]] = {cell: {} for cell in grid}
    awaited, lock = {cell: len(grid.tiles_over(cell)) for cell in grid}, threading.Lock()

    def finish(cell: Index) -> None:
        window = source.read(grid.own(cell))
        parts = blended(grid, cell, window, pieces.pop(cell), std=has_std, outliers=job.repairs)
        for whole, part in zip((*values, gaps, domain), (*parts, window.gaps, window.domain), strict=True):
            if whole is not None:
                whole[window.region] = part

    def work(tile: Index) -> None:
        with gate(slots), one_thread():
            if tile in busy and not run.abandoned.is_set():
                solved = solve_tile(job, tile, source.read(grid.window(tile)), clock.start())
                clock.stop(solved.outcome)
                for cell, piece in solved.pieces.items():
                    pieces[cell][tile] = piece
            with lock:
                for cell in grid.cells_under(tile):
                    awaited[cell] -= 1
                ready = [cell for cell in grid.cells_under(tile) if not awaited[cell]]
            for cell in ready:
                finish(cell)

    parallel_map(work, grid)
    return Whole(values, gaps, domain, clock.converged, clock.notes(), clock.history)


class _Clock:
    """Shares the time out among the tiles, and reports each as one step."""

    def __init__(self, run: Run, tiles: int, at_once: int) -> None:
        self.history: list[Step] = []
        self._run, self._tiles, self._at_once = run, tiles, at_once
        self._outcomes: list[Outcome] = []
        self._started = self._done = self._hurried = 0
        self._stopped = False
        self._lock = threading.Lock()

    def start(self) -> Run:
        with self._lock:
            share = min(1, self._at_once / (self._tiles - self._started))
            self._started += 1
        run = self._run
        inner = replace(run.inner(share=share, max_iter=run.max_iter, tol=run.tol), uncertainty=run.uncertainty)
        return replace(inner, progress=Progress(), deadline=0 if self._stopped else inner.deadline)

    def stop(self, outcome: Outcome | None) -> None:
        with self._lock:
            self._done += 1
            self._run.progress.update(f"tile {self._done} of {self._tiles}")
            if outcome is None:
                self._hurried += self._stopped or self._run.out_of_time
                return
            self._outcomes.append(outcome)
            seconds = time.perf_counter() - self._run.started
            self.history.append(replace(outcome.history[-1], iteration=len(self.history) + 1, seconds=seconds))
            if self._run.callback and not self._stopped:
                self._stopped = bool(self._run.callback(self.history[-1]))

    @property
    def converged(self) -> bool:
        return not self._hurried and all(outcome.converged for outcome in self._outcomes)

    def notes(self) -> list[str]:
        notes = merged_notes(self._outcomes, len(self._outcomes))
        if self._hurried and not self._stopped:
            notes.append(
                f"{self._hurried} of {self._tiles} tiles did not converge: time_limit was reached before they began, "
                "and they got only a quick smooth fill; raise time_limit for a better fit"
            )
        return notes
