"""`prepare`: settle what the data means and which entries are to be filled, once, for every verb and route."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..algebra.modes import along
from ..algebra.types import Array, Axes
from ..containers import Container, is_lazy
from ..core.axes import AxisInfo
from ..core.inputs import Input, Left, float_type, require_working_memory
from ..core.method import Verb
from ..core.notes import KeywordError, Note, Remark
from ..structure.censoring import CensoredCells
from ..structure.kinds.encoding import Kinds
from ..structure.meaning import Meaning
from ..structure.runs import longest_run
from ..structure.table import time_axis
from ..tiling.census import Census
from ..tiling.sources import Layers, Window
from ..tiling.survey import settled_despite_codes, surveyed_axes
from . import keywords
from .coded import Codes, Survey, given_codes, without_found_codes, without_given_codes
from .description import Description
from .exclusions import without_empty_variables, without_land, without_runs
from .extent import map_axes, without_masked_land, without_voids
from .flagged import trusted_codes, without_flagged
from .inference import with_given_kinds, with_inferences


@dataclass(frozen=True, eq=False, kw_only=True)
class Prepared:
    """The data, with all that is understood of it."""

    container: Container  # which takes the result back to the user's kind of object
    layers: Layers  # the values, and what is to be used and filled; any window of them poses a problem
    meaning: Meaning
    census: Census | None = None  # if it was prepared for later data, which is judged by it
    codes: Codes | None = None  # likewise: those that were given, and those that were found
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
    probe_size: int | None = None,
) -> Prepared:
    """Read the keywords, the labels and the values, in that order of rank.

    1. The keywords and the labels give the axes, the masks, the flags, the covariates and the bounds.
    2. The values settle what the labels leave open of the axes.
    3. A census of the values finds codes such as -9999, which are gaps.
    4. Land, variables with no value, and the runs of gaps that the user rules out are marked to stay empty.
    5. The census shows the kinds of values, the totals, and the other relations.

    Parameters
    ----------
    infers : bool
        Also find the kinds of values and the totals, as the default method does. A named method gets only the kinds
        that the user gave.
    for_later : bool
        Keep the census, and find the kinds of all variables, as those with no gap here may have some later.
    part_size : int, optional
        Hold only about this many entries in memory at a time. What is understood still comes from the whole.
    probe_size : int, optional
        Settle the axes on a few probes of this many entries, as in tiles. That is enough to tell where codes lie.
    """
    if container.instances is not None:
        raise ValueError(f"a ragged array mixes the series of each {container.instances.name}; give them an axis first")
    meaning = keywords.declared_meaning(container, description, verb)
    labelled = meaning.axes
    covariates = keywords.covariates(container, description, labelled)
    layers = masked_layers(container, description).leaving(_covariate_marks(container, covariates))
    notes: list[Note] = [Remark(text) for text in container.notes]
    layers, codes, code_notes = without_given_codes(layers, given_codes(container, description, labelled), labelled)
    has_mask = description.gaps is not None or description.observed is not None
    layers, flag_notes = without_flagged(layers, container, trusted_codes(container, description), codes.keep, has_mask)
    notes += code_notes + flag_notes
    if container.limits:
        notes.append(CensoredCells(int(container.limits.stated.sum())))

    first = None  # the whole problem, before anything more is marked in it
    if part_size is None:
        require_working_memory(container.array)
        layers = layers.loaded()
        first = layers.whole().pose(meaning)
        axes = settled_despite_codes(first) if probe_size is None else surveyed_axes(layers, labelled, probe_size)
    else:
        axes = surveyed_axes(layers, labelled, part_size)
        meaning = replace(meaning, axes=axes)
    unmarked = layers

    cell_axes = None
    if container.cell_axes is not None and description.domain is None:
        cell_axes = (*container.cell_axes, *container.columns)
    census = Census.of(layers, _variables(axes, layers), cell_axes, part_size)

    def survey_again(layers: Layers) -> Survey:
        settled = layers.whole().pose(meaning).problem.settled if part_size is None else axes
        return Survey(layers, Census.of(layers, _variables(settled, layers), cell_axes, part_size), settled)

    (layers, census, axes), codes, code_notes = without_found_codes(
        Survey(layers, census, axes), codes, verb, survey_again
    )
    notes += code_notes

    if cell_axes is not None:
        layers, land_notes = without_land(layers, census, container, covariates)
        notes += land_notes
    elif container.surface is not None and description.domain is None:
        layers, land_notes = without_masked_land(layers, container, part_size)
        notes += land_notes
    layers, empty_notes = without_empty_variables(layers, census, labelled)
    notes += empty_notes
    if description.limits_runs:
        layers = _without_runs(layers, description, axes)
    if container.limits:  # such a cell was measured, so it is no part of an outage
        layers = layers.filling(container.limits.stated)
    if container.rejected is not None:
        layers = layers.filling(container.rejected)

    if first is not None and layers is unmarked:
        sample = first
    else:
        (window,) = layers.map(_itself, [census.fullest])
        sample = window.pose(meaning)
    if infers:
        everywhere = for_later or meaning.changes_readings
        meaning = with_inferences(meaning, container, description, census, sample.problem, everywhere)
    else:
        meaning = with_given_kinds(meaning, container, description)
    if meaning.kinds and part_size is not None:
        meaning = replace(meaning, kinds=_learned_from_whole(meaning.kinds, layers, census, part_size))

    whole = None
    if part_size is None:
        whole = sample.exact() if meaning.copies_readings else sample
    return Prepared(
        container=container,
        layers=layers,
        meaning=meaning,
        census=census if for_later else None,
        codes=codes if for_later else None,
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


def _learned_from_whole(kinds: Kinds, layers: Layers, census: Census, part_size: int) -> Kinds:
    """A tile may lack a class, or hold no negative angle, so it must not learn such things by itself."""
    if kinds.axis is not None and kinds.axis not in census.variables:
        census = Census.of(layers, (kinds.axis,), None, part_size)
    before = (slice(None),) * (kinds.axis or 0)
    series = [()] if kinds.axis is None else [(*before, slice(n, n + 1)) for n in range(len(kinds.kinds))]
    return kinds.learned_from(map(census.readings, series))


def _covariate_marks(container: Container, covariates: keywords.Selection | None) -> Array:
    if covariates is None or covariates.axis is None:
        return np.zeros((), np.int8)
    marks = np.zeros(container.array.shape[covariates.axis], np.int8)
    marks[covariates.places] = Left.COVARIATE
    return along(marks, covariates.axis, container.array.ndim)


def _variables(axes: tuple[AxisInfo, ...], layers: Layers) -> Axes:
    return tuple(number for number, axis in enumerate(axes) if axis.is_variables and layers.shape[number] > 1)


def _without_runs(layers: Layers, description: Description, axes: tuple[AxisInfo, ...]) -> Layers:
    """The layers, in which the gaps that `max_gap` and `extrapolate` rule out are marked to stay empty."""
    if plane := map_axes(axes, layers.shape):
        return without_voids(layers, description, axes, plane)
    axis = time_axis(axes, layers.shape)
    if axis is None:
        cause = f"count along time, and no axis is that; give one of {', '.join(map(str, axes))} as"
        raise KeywordError(
            f"max_gap and extrapolate {cause} ordered=", f"--max-gap and --no-extrapolate {cause} --ordered"
        )
    longest = None if description.max_gap is None else longest_run(description.max_gap, axes[axis])
    return without_runs(layers, axis, axes[axis], longest, description.extrapolate)


def _itself(window: Window) -> Window:
    return window
