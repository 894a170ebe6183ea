"""The cells of a map that are to stay empty: land by the mask beside it, the outside, and wide voids."""

from functools import partial
from typing import Any

import numpy as np

from ..algebra.modes import other_axes
from ..algebra.types import Array, Axes
from ..containers import Container
from ..core.axes import AxisInfo
from ..core.inputs import Left
from ..core.notes import Note
from ..structure.land import MaskedLand, types_without_values
from ..structure.runs import left_empty, longest_run, wide_voids
from ..tiling.census import Census
from ..tiling.sources import Layers, Window
from .description import Description

_MOST_CHANNELS = 4


def without_masked_land(layers: Layers, container: Container, part_size: int | None) -> tuple[Layers, list[Note]]:
    """In a single map, the types of surface that hold no values lie outside the domain, variable by variable."""
    assert container.surface is not None
    name, types = container.surface
    types = types[(..., *[None] * (len(layers.shape) - types.ndim))]  # variables were stacked along a last axis
    cell_axes = tuple(axis for axis, size in enumerate(types.shape) if size > 1)
    seen = Census.of(layers, container.columns, (*cell_axes, *container.columns), part_size).seen_cells
    assert seen is not None

    variables: list[tuple[Any, Any]] = [(container.name, ...)]
    if container.columns:
        (axis,) = container.columns
        variables = [(own, (*[slice(None)] * axis, n)) for n, own in enumerate(container.coordinates[axis])]
    inside = np.ones(seen.shape, bool)
    notes: list[Note] = []
    for variable, own in variables:
        inside[own] = ~types_without_values(np.broadcast_to(types, seen.shape)[own], seen[own])
        if not inside[own].all() and variable not in container.covariates:
            notes.append(MaskedLand(variable, inside[own], name))
    return (layers.within(inside) if notes else layers), notes


def map_axes(axes: tuple[AxisInfo, ...], shape: tuple[int, ...]) -> Axes:
    """The axes of one map, picture or volume, if the data is that and does not change with time."""
    long = [number for number, size in enumerate(shape) if size > 1]
    if any(axes[number].role == "time" for number in long):
        return ()
    placed = tuple(number for number in long if axes[number].role == "space")
    if len(placed) > 1:
        return placed
    wide = tuple(number for number in long if shape[number] > _MOST_CHANNELS and axes[number].role != "variable")
    return wide if len(wide) == 2 and all(axes[number].ordered for number in wide) else ()


def without_voids(layers: Layers, description: Description, axes: tuple[AxisInfo, ...], plane: Axes) -> Layers:
    """The gaps of a map that `extrapolate` and `max_gap` rule out are marked to stay empty."""
    for axis in () if description.extrapolate else plane:
        if not axes[axis].wraps:
            layers = layers.leaving(layers.along(axis, partial(_outside, axis, axes[axis])))
    if description.max_gap is not None:
        widest = int(longest_run(description.max_gap, axes[plane[0]]).length)
        layers = layers.leaving(layers.along(plane, partial(_too_wide, plane, widest)))
    return layers


def _outside(axis: int, info: AxisInfo, window: Window) -> Array:
    """The gaps that do not lie between two values along this axis."""
    return left_empty(window.known, axis, info, None, extrapolate=False) * window.to_fill


def _too_wide(plane: Axes, widest: int, window: Window) -> Array:
    reasons = np.zeros(window.data.shape, np.int8)
    others = other_axes(reasons.ndim, *plane)
    voids, marks = (x.transpose(*others, *plane) for x in (window.to_fill, reasons))
    for one_map in np.ndindex(voids.shape[: len(others)]):
        marks[one_map][wide_voids(voids[one_map], widest)] = Left.TOO_LONG
    return reasons
