"""Tiles as Dask arrays. What a tile or a cell yields travels as the one object in a block."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from operator import attrgetter, methodcaller
from typing import Any

import dask
import dask.array as da
import numpy as np
from dask.array.utils import meta_from_array

from ..algebra.types import Axes
from ..core.inputs import broadcast_part
from ..core.notes import Note
from ..core.records import Question, Recovery
from ..core.run import Run
from ..review.verdicts import painted
from ..runtime.threads import one_thread
from .blend import Cell, blended
from .grid import Grid, Index, Region
from .notes import merged_notes
from .plan import Schedule
from .sources import Layers, Out, Window
from .streams import blockwise, store_of
from .tiles import Allowance, Piece, Recipe, Solved, gate, solve_tile

_SURVEYED_ENTRIES = 2**28
Spans = Sequence[Sequence[slice]]  # for each axis, where its parts lie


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
            plain, flags = np.empty((0,) * data.ndim, data.dtype), np.empty((0,) * data.ndim, bool)
            arrays |= {"data": data.map_blocks(np.ma.getdata, meta=plain)}
            arrays |= {"masked": data.map_blocks(np.ma.getmaskarray, meta=flags)}
        return cls(arrays)

    def loaded(self) -> Layers:
        """All that is lazy is computed in one pass."""
        return Layers(dict(zip(self.arrays, dask.compute(*self.arrays.values()), strict=True)))

    def over(self, function: Callable[..., Any], spans: Spans, *objects: Any, dtype: Any = object) -> Any:
        """`function(index, window, *objects)` for each part. A store is read in the same task, so no window waits."""
        at_hand = {name: store_of(x) if isinstance(x, da.Array) else x for name, x in self.arrays.items()}
        gathered = {name: _gathered(self.arrays[name], spans) for name, x in at_hand.items() if x is None}
        chunks = [[1 if dtype is object else part.stop - part.start for part in parts] for parts in spans]
        task = partial(_on_window, function, spans, {k: x for k, x in at_hand.items() if x is not None}, list(gathered))
        return blockwise(task, chunks, dtype, *gathered.values(), *objects)

    def map(self, function: Callable[[Window], Out], regions: Iterable[Region]) -> list[Out]:
        boxes = (self.over(partial(_without_index, function), [[part] for part in region]) for region in regions)
        return [box.item() for box in dask.compute(*boxes)]

    def along(self, axis: int | Axes, function: Callable[[Window], Any]) -> Any:
        spans = self.spanning(axis if isinstance(axis, tuple) else (axis,))
        return self.over(partial(_without_index, function), spans, dtype=np.int8)

    def in_own_chunks(self, array: Any) -> Any:
        data = self.arrays["data"]
        return array.rechunk(data.chunks, method="tasks") if store_of(data) is None else array


def _gathered(array: Any, spans: Spans) -> Any:
    """An array whose blocks are the parts, which may overlap."""
    array = array[(None,) * (len(spans) - array.ndim)] if array.ndim < len(spans) else array
    for axis, parts in enumerate(spans):
        if array.shape[axis] > 1:
            pieces = [array[(slice(None),) * axis + (part,)].rechunk({axis: -1}, method="tasks") for part in parts]
            array = da.concatenate(pieces, axis)
    return array


def _on_window(
    function: Callable[..., Any], spans: Spans, stores: dict[str, Any], names: list[str], index: Index, *blocks: Any
) -> Any:
    region = tuple(parts[i] for parts, i in zip(spans, index, strict=True))
    arrays = {name: np.asarray(broadcast_part(store, region)) for name, store in stores.items()}
    window = Window.of(region, arrays | dict(zip(names, blocks, strict=False)))
    return function(index, window, *(box.item() for box in blocks[len(names) :]))


def _without_index(function: Callable[[Any], Out], index: Index, one: Any) -> Out:
    return function(one)


def _each(function: Callable[[Index, Any], Any], boxes: Any, grid: Grid | None = None, dtype: Any = object) -> Any:
    """`function(index, object)` for each block."""
    return blockwise(partial(_unboxed, function), grid.chunks if grid else boxes.chunks, dtype, boxes)


def _unboxed(function: Callable[[Index, Any], Any], index: Index, box: Any) -> Any:
    return function(index, box.item())


def _spans(grid: Grid, region: Callable[[Index], Region]) -> Spans:
    return [
        [region((0,) * n + (i,) + (0,) * (len(grid.shape) - n - 1))[n] for i in range(count)]
        for n, count in enumerate(grid.counts)
    ]


def build_graph(
    layers: LazyLayers, schedule: Schedule, run: Run, dtype: np.dtype[Any], slots: int
) -> tuple[Recovery, list[Note]]:
    """One task solves each tile, and one blends each cell. In between, only the written entries travel."""
    recipe, grid = schedule.recipe, schedule.recipe.grid
    allowance = Allowance.of(run, 1 / max(1, len(schedule.busy)))
    solved = layers.over(partial(_solve, recipe, allowance, slots), _spans(grid, grid.window))
    wanted = {"std": run.uncertainty, "outliers": recipe.repairs, "mixes": recipe.mixes}
    cells = _cells(layers, grid, solved, attrgetter("pieces"), wanted)

    def mask(name: str, dtype: Any = bool) -> Any:
        """It can be computed without solving a tile."""
        return layers.in_own_chunks(
            layers.over(partial(_without_index, attrgetter(name)), _spans(grid, grid.own), dtype=dtype)
        )

    found = Recovery(
        data=_field(layers, grid, cells, "data", dtype),
        was_filled=mask("to_fill"),
        domain=mask("domain") if "domain" in layers.arrays else None,
        outliers=_field(layers, grid, cells, "outliers", bool) if recipe.repairs else None,
        std=_field(layers, grid, cells, "std", dtype) if run.uncertainty else None,
        expected_error=schedule.expected_error,
        noise=schedule.noise,
        method=recipe.method,
        converged=None,
        _left=mask("stays_empty", np.int8) if layers.leaves_gaps else None,
        _answers=partial(_answer, layers, recipe, solved, dtype) if run.uncertainty else None,
    )
    if recipe.repairs:
        verdicts = _each(partial(_verdicts, grid), solved, grid, np.int8)
        found = replace(found, _verdicts=layers.in_own_chunks(verdicts))
    return found, merged_notes([schedule.sample])


def _solve(recipe: Recipe, allowance: Allowance, slots: int, tile: Index, window: Window) -> Solved:
    with gate(slots), one_thread():
        return solve_tile(recipe, tile, window, allowance.start())


def _verdicts(grid: Grid, tile: Index, solved: Solved) -> Any:
    own = grid.own(tile)
    return painted(solved.events, tuple(part.stop - part.start for part in own), tuple(part.start for part in own))


def _cells(
    layers: LazyLayers, grid: Grid, solved: Any, pieces: Callable[[Solved], Any], wanted: dict[str, bool]
) -> Any:
    """Each cell gets a piece of its own tile, and of those one step back along the axes that have seams."""
    written = _each(partial(_without_index, pieces), solved)
    steps = list(
        product(*(range(1 + (seam > 0 and count > 1)) for seam, count in zip(grid.seam, grid.counts, strict=True)))
    )
    shifted = []
    for step in steps:
        boxes = _each(partial(_piece_for, step), written)
        for axis in np.flatnonzero(step).tolist():
            nothing = [(1,) if other == axis else sizes for other, sizes in enumerate(boxes.chunks)]
            boxes = da.concatenate(
                [blockwise(_nothing, nothing, object), boxes[(slice(None),) * axis + (slice(-1),)]], axis
            )
        shifted.append(boxes)
    return layers.over(partial(_blend, grid, wanted), _spans(grid, grid.own), *shifted)


def _nothing(index: Index) -> None:
    return None


def _piece_for(step: Index, tile: Index, pieces: dict[Index, Piece]) -> tuple[Index, Piece] | None:
    piece = pieces.get(tuple(np.add(tile, step).tolist()))
    return piece and (tile, piece)


def _blend(grid: Grid, wanted: dict[str, bool], cell: Index, window: Window, *pieces: tuple[Index, Piece]) -> Cell:
    return blended(grid, cell, window, dict(filter(None, pieces)), **wanted)


def _field(layers: LazyLayers, grid: Grid, cells: Any, name: str, dtype: Any) -> Any:
    return layers.in_own_chunks(_each(partial(_without_index, attrgetter(name)), cells, grid, dtype))


def _answer(layers: LazyLayers, recipe: Recipe, solved: Any, dtype: Any, question: Question) -> Any:
    wanted = {"mixes": recipe.mixes and question.level is not None}
    cells = _cells(layers, recipe.grid, solved, methodcaller("answer", question), wanted)
    return _field(layers, recipe.grid, cells, "data", dtype)
