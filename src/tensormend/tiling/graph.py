"""Tiles as a Dask graph."""

import math
import uuid
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from operator import attrgetter
from typing import Any

import dask.array as da
import numpy as np
from dask.base import get_scheduler
from dask.highlevelgraph import HighLevelGraph
from dask.threaded import get as threaded_get

from ..algebra.types import Array
from ..core.run import Run
from ..runtime.threads import one_thread
from .blend import Cell, blended
from .grid import Grid, Index, Region, chunks_in, intersection, shape_of, within
from .local import Whole
from .notes import merged_notes
from .plan import Plan
from .sources import Out, Source, Window, mask_region
from .streams import has_own_chunks, store_key
from .tiles import Job, Limits, Piece, gate, solve_tile

_SURVEYED_ENTRIES = 2**28


@dataclass(frozen=True, eq=False)
class LazySource(Source):
    """Some of the layers are Dask arrays. They are read by Dask's scheduler, and never all at once."""

    @property
    def survey_limit(self) -> float:
        """A user's Dask array may be vast or dear to compute, and only a part of the result may be wanted."""
        return _SURVEYED_ENTRIES if has_own_chunks(self.layers["data"]) else math.inf

    @classmethod
    def of(cls, layers: dict[str, Any]) -> "LazySource":
        layers = {name: x if isinstance(x, da.Array) else np.asarray(x) for name, x in layers.items()}
        data = layers["data"]
        if isinstance(data._meta, np.ma.MaskedArray):
            layers |= {"data": da.ma.getdata(data), "masked": da.ma.getmaskarray(data)}
        return cls(layers)

    def reading(self, region: Region) -> tuple[Callable[[list[Any]], Window], list[Any]]:
        """A function that makes the window, and the keys whose values it takes."""
        readers: dict[str, Callable[[Any], Array]] = {}
        keys, needed = [], list[Any]()
        for name, layer in self.layers.items():
            part = mask_region(layer.shape, region)
            if not isinstance(layer, da.Array):
                readers[name], needed = partial(_given, np.asarray(layer[part])), []
            elif key := store_key(layer):
                readers[name], needed = partial(_from_store, part), [key]
            else:
                chunks = chunks_in(layer.chunks, part)
                readers[name] = partial(_from_chunks, part, [span for _, span in chunks])
                needed = [(layer.name, *index) for index, _ in chunks]
            keys.append(needed)
        return partial(_read, region, readers), keys

    def graph(self, name: str, tasks: dict[Any, Any]) -> HighLevelGraph:
        lazy = [layer for layer in self.layers.values() if isinstance(layer, da.Array)]
        return HighLevelGraph.from_collections(name, tasks, lazy)

    def map(self, function: Callable[[Window], Out], regions: Iterable[Region]) -> list[Out]:
        name, tasks = _name("survey"), {}
        for number, (read, keys) in enumerate(map(self.reading, regions)):
            tasks[name, number] = (partial(_apply, function, read), keys)
        get = get_scheduler() or threaded_get
        return list(get(self.graph(name, tasks).cull(set(tasks)), list(tasks)))

    def cellwise(self, grid: Grid, field: str) -> Any:
        """A boolean field of the windows as an array, which can be computed without solving a tile."""
        name, tasks = _name(field), {}
        for cell in grid:
            read, keys = self.reading(grid.own(cell))
            tasks[name, *cell] = (partial(_apply, attrgetter(field), read), keys)
        return self.array(self.graph(name, tasks), name, grid, np.dtype(bool))

    def array(self, graph: HighLevelGraph, name: str, grid: Grid, dtype: np.dtype[Any]) -> Any:
        array, data = da.Array(graph, name, grid.chunks, dtype=dtype), self.layers["data"]
        return array.rechunk(data.chunks, method="tasks") if has_own_chunks(data) else array


def build_graph(source: LazySource, plan: Plan, run: Run, dtype: np.dtype[Any], slots: int) -> Whole:
    """One task solves each tile, and one blends each cell. In between, only the written entries travel."""
    job, grid, busy = plan.job, plan.job.grid, set(plan.busy)
    has_std = run.uncertainty and plan.sample.fit.std is not None
    limits = Limits.of(run, 1 / max(1, len(busy)))
    settled, solving, cutting, blending = map(_name, ("job", "tile", "piece", "cell"))

    # As data, not as a task: Dask would run all that waits for one task first, whatever piles up meanwhile.
    tasks: dict[Any, Any] = {settled: job}
    for tile in plan.busy:
        read, keys = source.reading(grid.window(tile))
        tasks[solving, *tile] = (partial(_solve, tile, limits, slots, read), settled, keys)
        for cell in grid.cells_under(tile):
            tasks[cutting, *tile, *cell] = (partial(_piece_for, cell), (solving, *tile))
    for cell in grid:
        read, keys = source.reading(grid.own(cell))
        tiles = [tile for tile in grid.tiles_over(cell) if tile in busy]
        blend = partial(_blend, grid, cell, tiles, read, std=has_std, outliers=job.repairs)
        tasks[blending, *cell] = (blend, keys, [(cutting, *tile, *cell) for tile in tiles])
    shared = source.graph(blending, tasks)

    def field(field: str, dtype: np.dtype[Any]) -> Any:
        name = _name(field)
        picks = {(name, *cell): (attrgetter(field), (blending, *cell)) for cell in grid}
        graph = HighLevelGraph({**shared.layers, name: picks}, {**shared.dependencies, name: {blending}})
        return source.array(graph, name, grid, dtype)

    values = Cell(
        field("data", dtype),
        field("std", dtype) if has_std else None,
        field("outliers", np.dtype(bool)) if job.repairs else None,
    )
    domain = source.cellwise(grid, "domain") if {"domain", "present"} & set(source.layers) else None
    return Whole(values, source.cellwise(grid, "gaps"), domain, None, merged_notes([plan.sample]))


def _name(role: str) -> str:
    return f"tensormend-{role}-{uuid.uuid4().hex}"


def _given(value: Any, nothing: list[Any]) -> Any:
    return value


def _from_store(region: Region, stores: list[Any]) -> Array:
    return np.asarray(stores[0][region])


def _from_chunks(region: Region, spans: list[Region], chunks: list[Array]) -> Array:
    joined = np.empty(shape_of(region), chunks[0].dtype)
    for span, chunk in zip(spans, chunks, strict=True):
        common = intersection(region, span)
        joined[within(common, region)] = chunk[within(common, span)]
    return joined


def _read(region: Region, readers: dict[str, Callable[[Any], Array]], inputs: list[Any]) -> Window:
    return Window.of(region, {name: read(x) for (name, read), x in zip(readers.items(), inputs, strict=True)})


def _apply(function: Callable[[Window], Out], read: Callable[[Any], Window], inputs: list[Any]) -> Out:
    return function(read(inputs))


def _solve(
    tile: Index, limits: Limits, slots: int, read: Callable[[Any], Window], job: Job, inputs: list[Any]
) -> dict[Index, Piece]:
    with gate(slots), one_thread():
        return solve_tile(job, tile, read(inputs), limits.start()).pieces


def _piece_for(cell: Index, pieces: dict[Index, Piece]) -> Piece | None:
    return pieces.get(cell)


def _blend(
    grid: Grid,
    cell: Index,
    tiles: list[Index],
    read: Callable[[Any], Window],
    inputs: list[Any],
    pieces: list[Piece | None],
    **wanted: bool,
) -> Cell:
    written = {tile: piece for tile, piece in zip(tiles, pieces, strict=True) if piece}
    return blended(grid, cell, read(inputs), written, **wanted)
