"""Tiles as a Dask graph."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property, partial
from operator import attrgetter, methodcaller
from typing import Any

import dask
import dask.array as da
import numpy as np
from dask.array.utils import meta_from_array

from ..algebra.types import Array
from ..core.notes import Note
from ..core.records import Question, Recovery
from ..core.run import Run
from ..runtime.threads import one_thread
from .blend import Cell, blended
from .grid import Grid, Index, Region, chunks_in, intersection, shape_of, within
from .notes import merged_notes
from .plan import Schedule
from .sources import Layers, Out, Window, mask_region
from .streams import store_of
from .tiles import Allowance, Piece, Recipe, Solved, gate, solve_tile

_SURVEYED_ENTRIES = 2**28


def _task(function: Callable[..., Any], *inputs: Any) -> Any:
    return dask.delayed(function, traverse=False)(*inputs)


@dataclass(frozen=True, eq=False)
class LazyLayers(Layers):
    """Some of the arrays are Dask's. They are read by its scheduler, and never all at once."""

    @property
    def survey_limit(self) -> float:
        """A user's Dask array may be vast or dear to compute, and only a part of the result may be wanted."""
        return _SURVEYED_ENTRIES if store_of(self.arrays["data"]) is None else math.inf

    @classmethod
    def of(cls, arrays: dict[str, Any]) -> "LazyLayers":
        arrays = {name: x if isinstance(x, da.Array) else np.asarray(x) for name, x in arrays.items()}
        if isinstance(meta_from_array(data := arrays["data"]), np.ma.MaskedArray):
            arrays |= {"data": da.ma.getdata(data), "masked": da.ma.getmaskarray(data)}
        return cls(arrays)

    @cached_property
    def _delayed(self) -> dict[str, Any]:
        """The store behind each Dask array, or else its chunks."""
        lazy = {name: (x, store_of(x)) for name, x in self.arrays.items() if isinstance(x, da.Array)}
        return {
            name: x.to_delayed(optimize_graph=False) if store is None else dask.delayed(store, traverse=False)
            for name, (x, store) in lazy.items()
        }

    def task(self, function: Callable[..., Any], region: Region, *more: Any) -> Any:
        """`function(window, *more)`, for later. The window is read in the same task, so that none waits in memory."""
        readers: dict[str, Callable[[Any], Array]] = {}
        inputs = []
        for name, array in self.arrays.items():
            part, delayed = mask_region(array.shape, region), self._delayed.get(name)
            if delayed is None:
                readers[name] = partial(_given, np.asarray(array[part]))
            elif isinstance(delayed, np.ndarray):
                chunks = chunks_in(array.chunks, part)
                readers[name] = partial(_from_chunks, part, [span for _, span in chunks])
                delayed = [delayed[index] for index, _ in chunks]
            else:
                readers[name] = partial(_from_store, part)
            inputs.append(delayed)
        return _task(partial(_on_window, function, region, readers), inputs, *more)

    def map(self, function: Callable[[Window], Out], regions: Iterable[Region]) -> list[Out]:
        return list(dask.compute(*(self.task(function, region) for region in regions)))

    def array(self, grid: Grid, dtype: Any, block: Callable[[Index], Any]) -> Any:
        """One task for each cell, as an array."""
        blocks = np.empty(grid.counts, object)
        for cell in grid:
            blocks[cell] = da.from_delayed(block(cell), shape_of(grid.own(cell)), dtype)
        array, data = da.block(blocks.tolist()), self.arrays["data"]
        return array.rechunk(data.chunks, method="tasks") if store_of(data) is None else array


def build_graph(
    layers: LazyLayers, schedule: Schedule, run: Run, dtype: np.dtype[Any], slots: int
) -> tuple[Recovery, list[Note]]:
    """One task solves each tile, and one blends each cell. In between, only the written entries travel."""
    recipe, grid = schedule.recipe, schedule.recipe.grid
    allowance, shared = Allowance.of(run, 1 / max(1, len(schedule.busy))), dask.delayed(recipe, traverse=False)
    solved = {
        tile: layers.task(partial(_solve, tile, allowance, slots), grid.window(tile), shared) for tile in schedule.busy
    }
    pieces = {tile: _task(attrgetter("pieces"), one) for tile, one in solved.items()}
    cells = _cells(layers, grid, pieces, std=run.uncertainty, outliers=recipe.repairs, mixes=recipe.mixes)

    def field(name: str, dtype: Any) -> Any:
        return layers.array(grid, dtype, lambda cell: _task(attrgetter(name), cells[cell]))

    def mask(name: str) -> Any:
        """It can be computed without solving a tile."""
        return layers.array(grid, bool, lambda cell: layers.task(attrgetter(name), grid.own(cell)))

    found = Recovery(
        data=field("data", dtype),
        was_filled=mask("gaps"),
        domain=mask("domain") if "domain" in layers.arrays else None,
        outliers=field("outliers", bool) if recipe.repairs else None,
        std=field("std", dtype) if run.uncertainty else None,
        expected_error=schedule.expected_error,
        method=recipe.method,
        converged=None,
        _answers=partial(_answer, layers, recipe, solved, dtype) if run.uncertainty else None,
    )
    return found, merged_notes([schedule.sample])


def _cells(layers: LazyLayers, grid: Grid, pieces: dict[Index, Any], **wanted: bool) -> dict[Index, Any]:
    def cell_of(cell: Index) -> Any:
        tiles = [tile for tile in grid.tiles_over(cell) if tile in pieces]
        own = [_task(methodcaller("get", cell), pieces[tile]) for tile in tiles]
        return layers.task(partial(_blend, grid, cell, tiles, wanted), grid.own(cell), own)

    return {cell: cell_of(cell) for cell in grid}


def _answer(layers: LazyLayers, recipe: Recipe, solved: dict[Index, Any], dtype: Any, question: Question) -> Any:
    pieces = {tile: _task(methodcaller("answer", question), one) for tile, one in solved.items()}
    cells = _cells(layers, recipe.grid, pieces, mixes=recipe.mixes and question.level is not None)
    return layers.array(recipe.grid, dtype, lambda cell: _task(attrgetter("data"), cells[cell]))


def _given(value: Any, nothing: None) -> Any:
    return value


def _from_store(region: Region, store: Any) -> Array:
    return np.asarray(store[region])


def _from_chunks(region: Region, spans: list[Region], chunks: list[Array]) -> Array:
    joined = np.empty(shape_of(region), chunks[0].dtype)
    for span, chunk in zip(spans, chunks, strict=True):
        common = intersection(region, span)
        joined[within(common, region)] = chunk[within(common, span)]
    return joined


def _on_window(
    function: Callable[..., Out],
    region: Region,
    readers: dict[str, Callable[[Any], Array]],
    inputs: list[Any],
    *more: Any,
) -> Out:
    return function(
        Window.of(region, {name: read(x) for (name, read), x in zip(readers.items(), inputs, strict=True)}), *more
    )


def _solve(tile: Index, allowance: Allowance, slots: int, window: Window, recipe: Recipe) -> Solved:
    with gate(slots), one_thread():
        return solve_tile(recipe, tile, window, allowance.start())


def _blend(
    grid: Grid, cell: Index, tiles: list[Index], wanted: dict[str, bool], window: Window, pieces: list[Piece | None]
) -> Cell:
    return blended(
        grid, cell, window, {tile: piece for tile, piece in zip(tiles, pieces, strict=True) if piece}, **wanted
    )
