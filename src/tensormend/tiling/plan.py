"""The choices that are made once for all tiles: the method's parameters, and the error to expect."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..algebra.types import Array, Axes
from ..auto.complete.method import Auto
from ..core.loop import Outcome
from ..core.notes import Note, Remark
from ..core.problem import Problem
from ..core.run import Run
from ..runtime.threads import one_thread
from ..structure.meaning import Meaning
from ..structure.periods import with_period
from ..structure.traits import low_rank_axis
from .blind import BlindSpots
from .grid import Grid, Index
from .guide import Guide
from .sources import Layers, Window
from .survey import Survey
from .tiles import CROP_ENTRIES, Allowance, Recipe

_LIVELY = 0.6  # the sample is a little livelier than the median tile: that is where the errors are
_MOST_TRIALS = 8
_TILES_PER_TRIAL = 3
_FEW_GAPS = 0.1


@dataclass(frozen=True, eq=False)
class Schedule:
    recipe: Recipe
    busy: list[Index]  # the tiles that may have work
    sample: Outcome
    expected_error: Array | None
    noise: Array | None
    notes: tuple[Note, ...]


def surveyed(layers: Layers, meaning: Meaning, entries: int, run: Run) -> Survey:
    """On a grid that keeps an axis such as wavelength whole: each of its slices tells of all others, near or far."""
    survey = partial(Survey.of, layers, run=run, needs_gaps=not meaning.changes_readings)
    first = survey(Grid.of(layers.shape, meaning.ordered, entries))
    if sum(first.grid.counts[axis] > 1 for axis in meaning.ordered) < 3:
        return first
    (typical,) = first.typical([_LIVELY], by_gaps=False)
    (axis,) = layers.map(partial(_low_rank_axis, meaning=meaning), [first.grid.window(typical)])
    if axis not in meaning.ordered:
        return first
    grid = Grid.of(layers.shape, tuple(other for other in meaning.ordered if other != axis), entries)
    return survey(grid) if grid.counts[axis] == 1 else first


def _low_rank_axis(window: Window, meaning: Meaning) -> int | None:
    return low_rank_axis(window.pose(meaning).problem)


def tiles_lose_nothing(survey: Survey, ordered: Axes) -> bool:
    """Whether the data is a field, of which each tile has all variables, many readings, and some near each gap.

    A table goes on gaining from more rows, by a per cent or two.
    """
    grid = survey.grid
    is_field = len(ordered) > 1 and all(count == 1 or axis in ordered for axis, count in enumerate(grid.counts))
    n_readings = (1 - survey.gap_share) * math.prod(grid.tile)
    return is_field and n_readings >= CROP_ENTRIES and not survey.has_blind_gaps(ordered)


def is_vast_picture(sample: Problem | None, survey: Survey, recipe: Recipe) -> bool:
    """Whether an array with the shape of a big picture is one, and has few gaps. A table has times or a period."""
    shape = recipe.grid.shape
    long = [recipe.meaning.axes[axis] for axis in sorted(range(len(shape)), key=shape.__getitem__)[-2:]]
    if (
        survey.gap_share > _FEW_GAPS
        or recipe.meaning.kinds
        or any(not axis.ordered or axis.role == "time" for axis in long)
    ):
        return False
    return not (sample and any(axis.period for axis in with_period(sample).axes))


def schedule(layers: Layers, survey: Survey, recipe: Recipe, run: Run) -> Schedule:
    """Settle a recipe that has no guide yet, and whose method may have choices left."""
    grid, meaning, ordered = recipe.grid, recipe.meaning, recipe.meaning.ordered
    is_default = meaning.verb == "complete" and isinstance(recipe.method, Auto)
    recipe = replace(recipe, follows_gaps=is_default)
    busy = [tile for tile in grid if recipe.repairs or survey.may_have_gaps(tile)]
    notes: list[Note] = []
    if is_blind := survey.has_blind_gaps(ordered):
        text = "some gaps lie too far from the observed entries of their tile, and got a guess from a coarse version"
        notes.append(Remark(f"{text} of the whole"))
    if is_blind or not survey.is_whole or not all(tally.known for tally in survey.tallies.values()):
        blind_spots = BlindSpots(grid, ordered, survey.known_slices)
        recipe = replace(recipe, guide=Guide.of(layers, survey, blind_spots, Auto(effort="fast"), meaning.seed, run))

    (typical,) = survey.typical([_LIVELY], by_gaps=not recipe.repairs)
    (window,) = layers.map(recipe.focused, [grid.window(typical)])
    given, _ = recipe.pose(window)
    trial = run.inner("on a sample", share=max(0.2, 1 / (1 + len(busy))), max_iter=run.max_iter, tol=run.tol)
    sample = recipe.solve(window, given, replace(trial, uncertainty=run.uncertainty))
    cut, method = tuple(axis for axis, count in enumerate(grid.counts) if count > 1), sample.method
    if isinstance(method, Auto) and not set(cut) <= set(ordered):
        method = method.for_other_series()
    recipe = replace(recipe, method=method)
    notes += survey.notes(meaning.axes, method.bridged_axes(given.problem))

    error, noise = given.in_user_units(sample.fit.expected_error), given.in_user_units(sample.fit.noise)
    pooled = (0, *(axis + 1 for axis in cut))
    if noise is not None:
        noise = _root_mean_square(noise[None], pooled)[0]
    if error is not None:
        errors, trials = [error], min(_MOST_TRIALS, len(busy) // _TILES_PER_TRIAL)
        if trials > 1 and is_default:  # from calm tiles to lively ones
            cells = survey.typical([(trial + 0.5) / trials for trial in range(trials)], by_gaps=True)
            measure = partial(_measured, recipe=recipe, allowance=Allowance.of(run, 0.2 / trials))
            errors = [one for one in layers.map(measure, map(grid.window, cells)) if one is not None] or errors
        error = _root_mean_square(np.stack(np.broadcast_arrays(*errors)), pooled)[0]
        if is_blind and recipe.guide:
            error = _with_guessed_gaps(layers, survey, recipe.guide, error)
    return Schedule(recipe, busy, sample, error, noise, tuple(notes))


def round_a_gap(window: Window, recipe: Recipe) -> Window:
    gaps, rng = np.flatnonzero(window.gaps), np.random.default_rng([part.start for part in window.region])
    middle = np.unravel_index(rng.choice(gaps) if len(gaps) else 0, window.gaps.shape)
    return window.part(recipe.around(window.region, [(int(i), int(i) + 1) for i in middle]))


def _measured(window: Window, recipe: Recipe, allowance: Allowance) -> Array | None:
    """The error that the method finds on held-out entries round one of the window's gaps."""
    part = round_a_gap(window, recipe)
    if not part.known.any() or not part.gaps.any():
        return None
    given = recipe.pose(part)[0]
    with one_thread():
        error = recipe.solve(part, given, replace(allowance.start(), uncertainty=True)).fit.expected_error
    return given.in_user_units(error)


def _with_guessed_gaps(layers: Layers, survey: Survey, guide: Guide, error: Array) -> Array:
    """Held-out entries say nothing of the gaps that are filled from the guide. Those count with the guide's error."""
    unit = float(max(error.max(), guide.spread.max())) or 1.0
    regions = [survey.grid.own(cell) for cell, tally in survey.tallies.items() if tally.gaps]
    squares, counts = np.sum(layers.map(partial(_summed_squares, guide=guide, error=error, unit=unit), regions), 0)
    return np.where(counts > 0, np.sqrt(squares / np.maximum(counts, 1)) * unit, error)


def _summed_squares(window: Window, guide: Guide, error: Array, unit: float) -> Array:
    blind = guide.blind_spots.gaps_in(window)
    errors = error if blind is None else np.where(blind, guide.std(window.region), error)
    shared = tuple(axis for axis, size in enumerate(error.shape) if size == 1)
    return np.stack([x.sum(shared, keepdims=True) for x in (window.gaps * (errors / unit) ** 2, window.gaps)])


def _root_mean_square(x: Array, axes: tuple[int, ...]) -> Array:
    """Over the figures that are not 0, which stands for a series without gaps."""
    unit = x.max() or 1
    return (
        np.sqrt(np.sum((x / unit) ** 2, axes, keepdims=True) / np.maximum((x > 0).sum(axes, keepdims=True), 1)) * unit
    )
