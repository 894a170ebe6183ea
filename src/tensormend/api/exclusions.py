"""The entries that are not to be used, or not to be filled, although no mask says so.

Each function takes the layers, and returns them with its marks and with any notes for the user.
"""

from functools import partial
from typing import Any

import numpy as np

from ..algebra.modes import along, other_axes
from ..algebra.types import Array, Axes
from ..containers import Container
from ..core.axes import AxisInfo
from ..core.empty_slices import occupied
from ..core.inputs import Left, as_booleans
from ..core.notes import Note, Remark
from ..structure.land import Land, is_chance
from ..structure.runs import LongestRun, left_empty
from ..tiling.census import Census
from ..tiling.sources import Layers, Window
from .keywords import Selection


def without_land(
    layers: Layers, census: Census, container: Container, covariates: Selection | None
) -> tuple[Layers, list[Note]]:
    """In a series of maps, the cells that are never observed lie outside the domain, variable by variable."""
    assert container.cell_axes is not None and census.seen_cells is not None
    across_maps = other_axes(len(layers.shape), *container.cell_axes, *container.columns)
    maps = int(np.prod([layers.shape[axis] for axis in across_maps]))
    inside = census.seen_cells | _lasting_marks(layers, across_maps)

    variables: list[tuple[Any, Any]] = [(container.name, ...)]
    counts = census.counts.reshape(census.series_shape)
    if container.columns:
        (axis,) = container.columns
        if axis not in census.variables:  # the census has pooled them
            counts = np.repeat(counts // layers.shape[axis], layers.shape[axis], axis)
        variables = [(name, (*[slice(None)] * axis, n)) for n, name in enumerate(container.coordinates[axis])]
    notes: list[Note] = []
    for place, (name, own) in enumerate(variables):
        cells = inside[own].size
        never = cells - np.count_nonzero(inside[own])
        readings = counts[own].sum()
        is_covariate = covariates is not None and place in covariates.places
        if never in (0, cells) or is_covariate or (census.is_complete and is_chance(never, cells, maps, readings)):
            inside[own] = True
        else:
            notes.append(Land(name, inside[own]))
    return (layers.within(inside) if notes else layers), notes


def _lasting_marks(layers: Layers, across_maps: Axes) -> Array:
    """The cells that the user's mask asks for in every map. One that changes, as clouds do, passes over land too."""
    if "gaps" in layers.arrays:
        wanted = as_booleans("gaps", layers.arrays["gaps"])
    elif "observed" in layers.arrays:
        wanted = ~as_booleans("observed", layers.arrays["observed"])
    else:
        return np.zeros((), bool)
    with_all_axes = wanted[(None,) * (len(layers.shape) - wanted.ndim)]
    return np.asarray(with_all_axes.all(across_maps, keepdims=True))


def without_empty_variables(
    layers: Layers, census: Census, labelled: tuple[AxisInfo, ...]
) -> tuple[Layers, list[Note]]:
    """Nothing tells the size of a labelled variable that has no value, so its gaps stay empty."""
    notes: list[Note] = []
    has_gaps = census.gap_counts.reshape(census.series_shape) > 0
    has_values = census.counts.reshape(census.series_shape) > 0
    for axis in census.variables:
        is_empty = occupied(has_gaps, axis) & ~occupied(has_values, axis)
        if labelled[axis].role == "variable" and is_empty.any():
            layers = layers.leaving(along(is_empty * np.int8(Left.NO_VALUE), axis, len(labelled)))
            fate = "has no value at all, and stays" if is_empty.sum() == 1 else "have no value at all, and stay"
            notes.append(Remark(f"{labelled[axis].slices(np.flatnonzero(is_empty))} {fate} empty"))
    return layers, notes


def without_runs(layers: Layers, axis: int, time: AxisInfo, longest: LongestRun | None, extrapolate: bool) -> Layers:
    """Runs of gaps along `axis` that pass the `longest` stay empty; and without `extrapolate`, those at the ends."""
    return layers.leaving(layers.along(axis, partial(_run_marks, axis, time, longest, extrapolate)))


def _run_marks(axis: int, time: AxisInfo, longest: LongestRun | None, extrapolate: bool, window: Window) -> Array:
    return left_empty(window.known, axis, time, longest, extrapolate) * window.to_fill
