"""The way through tiles: for Dask arrays, big pictures, and jobs past the memory budget."""

import math
from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..algebra.types import Array, Shape
from ..auto.complete.method import Auto
from ..containers import Container, is_lazy
from ..core import checks
from ..core.axes import AxisInfo
from ..core.inputs import Left
from ..core.method import Method
from ..core.notes import Note, Remark
from ..core.records import Plain, Question, Recovery
from ..core.run import Run
from ..solvers.gaussian.stencil import is_picture
from ..tiling.budget import LARGEST_TILE, Budget
from ..tiling.grid import Chunks, Grid
from ..tiling.local import require_room, run_locally
from ..tiling.plan import is_vast_picture, round_a_gap, schedule
from ..tiling.sources import Layers, Window
from ..tiling.survey import Survey, surveyed_axes
from ..tiling.tiles import Recipe
from .call import Description
from .solver import Solver


def may_be_vast_picture(shape: Shape, method: Method) -> bool:
    return type(method) is Auto and method.effort != "best" and math.prod(shape) > LARGEST_TILE and is_picture(shape)


def recover_in_tiles(
    container: Container, method: Method, description: Description, run: Run, budget: Budget, needed: bool
) -> tuple[Recovery, tuple[Note, ...]] | None:
    """None if tiles are not `needed`, and the data turns out to be no big picture with few gaps."""
    array, lazy = container.array, is_lazy(container.array)
    if checks.is_sequence(description.tensorize):
        if not needed:
            return None
        raise ValueError("tensorize= cannot be a shape for data that is solved in tiles; reshape the data first")
    dtype, axes, bounds, seed, left = description.checked(container)
    layers = _layers(container, description)
    if not lazy:
        require_room(layers, dtype)
    axes = surveyed_axes(layers, axes, budget.tile_entries)
    ordered = tuple(number for number, axis in enumerate(axes) if axis.ordered)
    if (time := description.limited_axis(axes, layers.shape)) is not None:
        left = np.maximum(layers.along(time, partial(_left, description, time, axes[time])), left)
    if is_lazy(left) or left.any():
        layers = replace(layers, arrays=layers.arrays | {"left": left})
    grid = Grid.of(layers.shape, ordered, budget.tile_entries)
    survey = Survey.of(layers, grid, run, needs_gaps="complete" in method.jobs)
    recipe = Recipe(grid=grid, method=method, solver=Solver(), axes=axes, bounds=bounds, seed=seed)
    (sample,) = layers.map(partial(round_a_gap, recipe=recipe), [grid.window(*survey.typical([0.5], by_gaps=True))])
    problem = recipe.pose(sample)[0].problem if sample.known.any() else None
    solver = description.solver(container, method, problem) if problem else Solver(description.tensorize)
    recipe = replace(recipe, solver=solver, exact=bool(solver.kinds))
    if may_be_vast_picture(layers.shape, method) and is_vast_picture(problem, survey, recipe):
        recipe = replace(recipe, method=method.for_vast_picture())  # type: ignore[attr-defined]
    elif not needed:
        return None

    settled = schedule(layers, survey, recipe, run)
    if lazy:
        from ..tiling.graph import build_graph

        found, notes = build_graph(layers, settled, run, dtype, budget.slots(grid.tile))  # type: ignore[arg-type]
    else:
        found, notes = run_locally(layers, settled, run, dtype, budget.slots(grid.tile))
        before = np.asarray(array, dtype) if recipe.repairs else found.data
        arrays = found.data, found.was_filled, found.domain, found.outliers, found.std
        found = replace(found, _plain=Plain(before, *arrays, ordered, container.axis_names))
    found = replace(found, _left=_stayed_empty(layers), _kinds=solver.kinds.along(array.ndim) if solver.kinds else None)
    return found, (*map(Remark, container.notes), *settled.notes, *notes)


def _left(description: Description, axis: int, time: AxisInfo, window: Window) -> Array:
    return description.left(window.known, axis, time) * window.gaps


def _layers(container: Container, description: Description) -> Layers:
    arrays = description.masks(container) | {"data": container.array, "masked": container.masked}
    arrays = {name: array for name, array in arrays.items() if array is not None}
    if not is_lazy(container.array):
        return Layers({name: np.asarray(array) for name, array in arrays.items()})

    from ..tiling.graph import LazyLayers

    return LazyLayers.of(arrays)


def _stayed_empty(layers: Layers) -> Any:
    left = layers.arrays.get("left")
    return None if left is None else left * (left != Left.COVARIATE)


def loaded(container: Container, method: Method, description: Description) -> tuple[Container, Method, Description]:
    """The same call, with all that is lazy computed in one pass."""
    import dask

    lazy = _layers(container, description).arrays
    arrays = dict(zip(lazy, dask.compute(*lazy.values()), strict=True))
    plain = copy(container)
    plain.array, plain.masked, plain.present = arrays.pop("data"), arrays.pop("masked", None), None
    return plain, method, replace(description, **arrays)


def made_lazy(found: Recovery, chunks: Chunks) -> Recovery:
    arrays = {name: getattr(found, name) for name in ("data", "was_filled", "domain", "outliers", "std")}
    lazy = {name: _lazy(array, chunks) for name, array in arrays.items() if array is not None}
    return replace(found, converged=None, _answers=found._answers and _LazyAnswers(found._answers, chunks), **lazy)


def _lazy(array: Any, chunks: Chunks) -> Any:
    import dask.array as da

    return da.from_array(array, chunks, name=False)


@dataclass(frozen=True, eq=False)
class _LazyAnswers:
    answers: Callable[[Question], Any]
    chunks: Chunks

    def __call__(self, question: Question) -> Any:
        return _lazy(self.answers(question), self.chunks)
