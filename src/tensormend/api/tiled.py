"""The route through tiles: for Dask arrays, big pictures, and jobs past the memory budget."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..algebra.types import Shape
from ..auto.complete.method import Auto
from ..containers import is_lazy
from ..core.inputs import float_type
from ..core.method import Method, Verb
from ..core.notes import Note
from ..core.records import Plain, Question, Recovery
from ..core.run import Run
from ..solvers.gaussian.stencil import is_picture
from ..tiling.budget import LARGEST_TILE, Budget
from ..tiling.grid import Chunks
from ..tiling.local import run_locally
from ..tiling.plan import is_vast_picture, round_a_gap, schedule, surveyed, tiles_lose_nothing
from ..tiling.sources import Layers
from ..tiling.survey import Survey
from ..tiling.tiles import Recipe
from .prepare import Prepared
from .solver import solve_as_meant


def may_be_vast_picture(verb: Verb, shape: Shape, method: Method) -> bool:
    """Whether the default might do best to work only round the gaps, even if the whole would fit in memory."""
    return _may_save_work(verb, method) and math.prod(shape) > LARGEST_TILE and is_picture(shape)


def is_large(verb: Verb, shape: Shape, method: Method) -> bool:
    """Whether the default would take gigabytes, which tiles can spare if they have enough to learn from."""
    return _may_save_work(verb, method) and math.prod(shape) > 2 * LARGEST_TILE


def _may_save_work(verb: Verb, method: Method) -> bool:
    return verb == "complete" and isinstance(method, Auto) and method.effort != "best"


def recover_in_tiles(
    prepared: Prepared, method: Method, run: Run, budget: Budget, needs_tiles: bool, prefers_tiles: bool
) -> tuple[Recovery, tuple[Note, ...]] | None:
    """Choose the method's parameters on a typical tile, solve each tile with them, and blend the seams.

    Unless it `needs_tiles`, returns None for data that would lose by them. A big picture with few gaps always gains.
    """
    layers = prepared.layers
    meaning = prepared.meaning
    survey = surveyed(layers, meaning, budget.tile_entries, run)
    grid = survey.grid
    recipe = Recipe(grid=grid, method=method, meaning=meaning, solver=solve_as_meant)
    if may_be_vast_picture(meaning.verb, layers.shape, method) and _is_vast_picture(layers, survey, recipe):
        recipe = replace(recipe, method=method.for_vast_picture())  # type: ignore[attr-defined]
    elif not (needs_tiles or (prefers_tiles and tiles_lose_nothing(survey, meaning.ordered))):
        return None

    plan = schedule(layers, survey, recipe, run)
    data = layers.arrays["data"]
    dtype = float_type(data)
    slots = budget.slots(grid.tile)
    if is_lazy(data):
        from ..tiling.graph import build_graph

        found, notes = build_graph(layers, plan, run, dtype, slots)  # type: ignore[arg-type]
        return found, (*plan.notes, *notes)

    found, notes = run_locally(layers, plan, run, dtype, slots)
    plain = Plain(
        before=np.asarray(data, dtype) if meaning.changes_readings else found.data,
        after=found.data,
        was_filled=found.was_filled,
        domain=found.domain,
        outliers=found.outliers,
        std=found.std,
        ordered=meaning.ordered,
        axis_names=prepared.container.axis_names,
    )
    return replace(found, _plain=plain), (*plan.notes, *notes)


def _is_vast_picture(layers: Layers, survey: Survey, recipe: Recipe) -> bool:
    (typical,) = survey.typical([0.5], by_gaps=True)
    (window,) = layers.map(partial(round_a_gap, recipe=recipe), [recipe.grid.window(typical)])
    sample = window.pose(recipe.meaning).problem if window.known.any() else None
    return is_vast_picture(sample, survey, recipe)


def made_lazy(found: Recovery, chunks: Chunks) -> Recovery:
    """A Dask array that was small enough to be solved at once still gets a lazy result, in its own chunks."""
    changes: dict[str, Any] = {}
    for name in ("data", "was_filled", "domain", "outliers", "std"):
        if (array := getattr(found, name)) is not None:
            changes[name] = _lazy(array, chunks)
    if found._answers:
        changes["_answers"] = _LazyAnswers(found._answers, chunks)
    return replace(found, converged=None, **changes)


def _lazy(array: Any, chunks: Chunks) -> Any:
    import dask.array as da

    return da.from_array(array, chunks, name=False)


@dataclass(frozen=True, eq=False)
class _LazyAnswers:
    answers: Callable[[Question], Any]
    chunks: Chunks

    def __call__(self, question: Question) -> Any:
        return _lazy(self.answers(question), self.chunks)
