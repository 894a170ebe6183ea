"""`prepare`: settle what the data means and which entries are to be filled, once, for every verb and route."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..algebra.modes import along
from ..algebra.types import Array
from ..containers import Container, is_lazy
from ..core.axes import AxisInfo
from ..core.empty_slices import occupied
from ..core.inputs import Input, Left, float_type, require_working_memory
from ..core.method import Verb
from ..core.notes import Note, Remark
from ..structure.meaning import Meaning
from ..structure.runs import LongestRun, left_empty, longest_run
from ..structure.table import time_axis
from ..tiling.census import Census
from ..tiling.sources import Layers, Window
from ..tiling.survey import surveyed_axes
from . import keywords
from .description import Description
from .inference import with_given_kinds, with_inferences


@dataclass(frozen=True, eq=False, kw_only=True)
class Prepared:
    """The data, with all that is understood of it."""

    container: Container  # which takes the result back to the user's kind of object
    layers: Layers  # the values, and what is to be used and filled; any window of them poses a problem
    meaning: Meaning
    notes: tuple[Note, ...] = ()  # to be raised as warnings
    whole: Input | None = None  # all the data as one problem, unless it was prepared in parts
    is_order_given: bool = False  # whether the user named the ordered axes

    @property
    def given(self) -> Input:
        """`whole`, for the routes that have it."""
        assert self.whole is not None, "the data was prepared in parts"
        return self.whole


def prepare(
    container: Container,
    description: Description,
    verb: Verb = "complete",
    *,
    infers: bool = False,
    for_later: bool = False,
    part_size: int | None = None,
) -> Prepared:
    """Read the keywords, the labels and the values, in that order of rank.

    Parameters
    ----------
    infers : bool
        Also find the kinds of values and the totals, as the default method does. A named method gets only the kinds
        that the user gave.
    for_later : bool
        Find the kinds of all variables, since those that have no gap here may have some later.
    part_size : int, optional
        Hold only about this many entries in memory at a time. What is understood still comes from the whole.
    """
    meaning = keywords.declared_meaning(container, description, verb)
    labelled = meaning.axes
    layers = masked_layers(container, description)
    layers = layers.leaving(_covariate_marks(container, description, meaning.axes))

    if part_size is None:
        require_working_memory(container.array)
        layers = layers.loaded()
        first = layers.whole().pose(meaning)
        axes = first.problem.settled
    else:
        axes = surveyed_axes(layers, meaning.axes, part_size)
        meaning = replace(meaning, axes=axes)
    unexamined = layers

    notes: list[Note] = [Remark(text) for text in container.notes]
    variables = tuple(n for n, axis in enumerate(axes) if axis.is_variables and layers.shape[n] > 1)
    census = Census.of(layers, variables, (), part_size)
    if description.limits_runs:
        layers = _leaving_runs(layers, description, axes)
    if part_size is None:
        layers, empty_notes = _leaving_empty_variables(layers, census, labelled)
        notes += empty_notes

    if part_size is None:
        sample = first if layers is unexamined else layers.whole().pose(meaning)
    else:
        (window,) = layers.map(_itself, [census.fullest])
        sample = window.pose(meaning)
    if infers:
        everywhere = for_later or meaning.changes_readings
        meaning = with_inferences(meaning, container, description, census, sample.problem, everywhere)
    else:
        meaning = with_given_kinds(meaning, container, description)

    whole = None
    if part_size is None:
        whole = sample.exact() if meaning.kinds else sample
    return Prepared(
        container=container,
        layers=layers,
        meaning=meaning,
        notes=tuple(notes),
        whole=whole,
        is_order_given=description.ordered is not None,
    )


def masked_layers(container: Container, description: Description) -> Layers:
    """The container's values, under its own masks and those that the user gave."""
    if description.gaps is not None and description.observed is not None:
        raise ValueError("give gaps= or observed=, not both: each is the opposite of the other")
    data = container.array
    if data.dtype == object:
        data = data.astype(float_type(data))
    arrays: dict[str, Any] = {"data": data}
    if container.masked is not None:
        arrays["masked"] = container.masked
    for name in ("gaps", "observed", "domain"):
        if (mask := getattr(description, name)) is not None:
            arrays[name] = container.mask(name, mask)

    if is_lazy(data):
        from ..tiling.graph import LazyLayers

        layers: Layers = LazyLayers.of(arrays)
    else:
        layers = Layers({name: np.asarray(array) for name, array in arrays.items()})
    return layers if container.present is None else layers.within(container.present)


def _covariate_marks(container: Container, description: Description, axes: tuple[AxisInfo, ...]) -> Array:
    found = keywords.covariates(container, description, axes)
    if found is None or found.axis is None:
        return np.zeros((), np.int8)
    marks = np.zeros(container.array.shape[found.axis], np.int8)
    marks[found.places] = Left.COVARIATE
    return along(marks, found.axis, len(axes))


def _leaving_empty_variables(
    layers: Layers, census: Census, labelled: tuple[AxisInfo, ...]
) -> tuple[Layers, list[Note]]:
    """Nothing tells the size of a labelled variable that has no value, so its gaps are marked to stay empty."""
    notes: list[Note] = []
    has_gaps = census.gap_counts.reshape(census.series_shape) > 0
    for axis in census.variables:
        if labelled[axis].role != "variable":
            continue
        is_empty = occupied(has_gaps, axis) & ~occupied(census.counts > 0, axis)
        if is_empty.any():
            layers = layers.leaving(along(is_empty * np.int8(Left.NO_VALUE), axis, len(labelled)))
            fate = "has no value at all, and stays" if is_empty.sum() == 1 else "have no value at all, and stay"
            notes.append(Remark(f"{labelled[axis].slices(np.flatnonzero(is_empty))} {fate} empty"))
    return layers, notes


def _leaving_runs(layers: Layers, description: Description, axes: tuple[AxisInfo, ...]) -> Layers:
    """The layers, in which the gaps that `max_gap` and `extrapolate` rule out are marked to stay empty."""
    axis = time_axis(axes, layers.shape)
    if axis is None:
        choices = ", ".join(map(str, axes))
        raise ValueError(
            f"max_gap and extrapolate count along time, and no axis is that; give one of {choices} as ordered="
        )
    longest = None if description.max_gap is None else longest_run(description.max_gap, axes[axis])
    return leaving_runs(layers, axis, axes[axis], longest, description.extrapolate)


def leaving_runs(layers: Layers, axis: int, time: AxisInfo, longest: LongestRun | None, extrapolate: bool) -> Layers:
    """Mark the runs of gaps along `axis` that pass the `longest`; and without `extrapolate`, those at the ends."""
    return layers.leaving(layers.along(axis, partial(_run_marks, axis, time, longest, extrapolate)))


def _run_marks(axis: int, time: AxisInfo, longest: LongestRun | None, extrapolate: bool, window: Window) -> Array:
    return left_empty(window.known, axis, time, longest, extrapolate) * window.gaps


def _itself(window: Window) -> Window:
    return window
