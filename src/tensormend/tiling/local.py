"""Tiles on the package's own threads, into arrays in memory. Needs no Dask."""

import threading
import time
from dataclasses import replace
from functools import partial

import numpy as np

from ..algebra.types import Array
from ..auto.repair.events import Event
from ..auto.repair.method import AutoRepair
from ..core import checks
from ..core.inputs import float_type
from ..core.loop import Outcome
from ..core.notes import Note, Remark
from ..core.records import Question, Recovery
from ..core.run import Run, Step
from ..runtime.progress import Progress
from ..runtime.threads import one_thread, parallel_map, thread_count
from .blend import Cell, blended
from .grid import Index
from .notes import merged_notes
from .plan import Schedule
from .sources import Layers
from .tiles import Piece, Recipe, Solved, gate, solve_tile


def require_room(data: Array) -> None:
    needed = np.prod(data.shape, dtype=float) * (float_type(data).itemsize + 1)
    advice = "pass it as a Dask array, or use the command, which writes the result as it goes"
    checks.require_memory(int(needed), f"the result for an array of shape {data.shape}", advice)


def run_locally(
    layers: Layers, schedule: Schedule, run: Run, dtype: np.dtype, slots: int
) -> tuple[Recovery, list[Note]]:
    """A cell is blended as soon as its last tile is done, so that only the seams wait."""
    recipe, grid, busy = schedule.recipe, schedule.recipe.grid, set(schedule.busy)
    answering: dict[Index, Solved] = {}
    events: dict[Index, tuple[Event, ...]] = {}
    values = Cell(
        np.empty(grid.shape, dtype),
        np.empty(grid.shape, dtype) if run.uncertainty else None,
        np.empty(grid.shape, bool) if recipe.repairs else None,
    )
    gaps = np.empty(grid.shape, bool)
    domain = np.empty(grid.shape, bool) if "domain" in layers.arrays else None
    left = np.empty(grid.shape, np.int8) if layers.leaves_gaps else None
    clock = _Clock(run, len(busy), min(slots, thread_count()))
    pieces: dict[Index, dict[Index, Piece]] = {cell: {} for cell in grid}
    awaited, lock = {cell: len(grid.tiles_over(cell)) for cell in grid}, threading.Lock()

    def finish(cell: Index) -> None:
        window = layers.read(grid.own(cell))
        parts = blended(
            grid, cell, window, pieces.pop(cell), std=run.uncertainty, outliers=recipe.repairs, mixes=recipe.mixes
        )
        for whole, part in zip((*values, gaps, domain), (*parts, window.to_fill, window.domain), strict=True):
            if whole is not None:
                whole[window.region] = part
        if left is not None:
            left[window.region] = window.stays_empty

    def work(tile: Index) -> None:
        with gate(slots), one_thread():
            if tile in busy and not run.abandoned.is_set():
                solved = solve_tile(recipe, tile, layers.read(grid.window(tile)), clock.start())
                clock.stop(solved.outcome)
                events[tile] = solved.events
                if solved.answers:
                    answering[tile] = solved
                for cell, piece in solved.pieces.items():
                    pieces[cell][tile] = piece
            with lock:
                for cell in grid.cells_under(tile):
                    awaited[cell] -= 1
                ready = [cell for cell in grid.cells_under(tile) if not awaited[cell]]
            for cell in ready:
                finish(cell)

    parallel_map(work, grid)
    method = recipe.method
    if isinstance(method, AutoRepair) and values.outliers is not None:
        readings = (gaps.size if domain is None else np.count_nonzero(domain)) - np.count_nonzero(gaps)
        listed = [event for tile in sorted(events) for event in events[tile]]
        method = method.with_events_of(listed, values.outliers, recipe.meaning.axes, int(readings))
    found = Recovery(
        data=values.data,
        was_filled=gaps,
        domain=domain,
        outliers=values.outliers,
        std=values.std,
        expected_error=schedule.expected_error,
        noise=schedule.noise,
        method=method,
        converged=clock.converged,
        history=tuple(clock.history),
        _left=left,
        _answers=partial(_answer, recipe, Layers({"data": values.data}), answering) if run.uncertainty else None,
    )
    return found, clock.notes()


def _answer(recipe: Recipe, filled: Layers, solved: dict[Index, Solved], question: Question) -> Array:
    grid, answer = recipe.grid, np.empty_like(filled.arrays["data"])
    with one_thread():
        pieces = {tile: one.answer(question) for tile, one in solved.items()}
    for cell in grid:
        own = {tile: pieces[tile][cell] for tile in grid.tiles_over(cell) if cell in pieces.get(tile, ())}
        mixes = recipe.mixes and question.level is not None
        answer[grid.own(cell)] = blended(grid, cell, filled.read(grid.own(cell)), own, mixes=mixes).data
    return answer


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
        return replace(inner, progress=Progress(), is_part=True, deadline=0 if self._stopped else inner.deadline)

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

    def notes(self) -> list[Note]:
        notes = merged_notes(self._outcomes, len(self._outcomes))
        if self._hurried and not self._stopped:
            notes.append(
                Remark(
                    f"{self._hurried} of {self._tiles} tiles did not converge: time_limit was reached before they "
                    "began, and they got only a quick smooth fill; raise time_limit for a better fit"
                )
            )
        return notes
