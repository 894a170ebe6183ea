"""The step of `prepare` that takes codes such as -9999 out of the readings: those that were given, and those found."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..algebra.types import Array
from ..containers import Container
from ..core.axes import AxisInfo
from ..core.method import Verb
from ..core.notes import KeywordError, Note
from ..structure.codes import EvidentCodes, SparedCode, SuspectCodes, holding_codes, series_shape
from ..structure.evident_codes import may_be_reading, readings_among_codes
from ..tiling.census import Census
from ..tiling.sources import Layers
from .description import Description
from .flagged import trusted_codes
from .keywords import variables_named

_PART = 2**20  # entries


class Codes(NamedTuple):
    """Two stacks of arrays that broadcast to the data, with NaN for a series that has no value in that layer."""

    missing: Array  # these stand for a gap
    keep: Array  # these are readings, whatever they look like


def given_codes(container: Container, description: Description, axes: tuple[AxisInfo, ...]) -> Codes:
    """The keywords `missing` and `keep`, but for what the latter says of quality flags."""
    keep = description.keep
    if isinstance(keep, Mapping):
        of_flags = trusted_codes(container, description)
        keep = {name: values for name, values in keep.items() if name not in of_flags}
    return Codes(_stack("missing", description.missing, container, axes), _stack("keep", keep, container, axes))


def _stack(keyword: str, given: Any, container: Container, axes: tuple[AxisInfo, ...]) -> Array:
    """In a mapping, the key None stands for all series."""
    shape = container.array.shape
    layers = [np.empty((0, *[1] * len(shape)))]
    for name, values in given.items() if isinstance(given, Mapping) else [(None, given)]:
        axis, places = (None, []) if name is None else variables_named(keyword, [name], container, axes)
        layer = _numbers(keyword, values).reshape(-1, *[1] * len(shape))
        if axis is not None:
            is_named = (np.arange(shape[axis]) == places[0]).reshape(series_shape(shape, (axis,)))
            layer = np.where(is_named, layer, np.nan)
        layers.append(layer)
    return joined(*layers)


def _numbers(keyword: str, values: Any) -> Array:
    try:
        numbers = np.array([] if values is None else list(values) if isinstance(values, set) else values)
        if numbers.dtype.kind in "iuf" and numbers.ndim < 2:
            return numbers.astype(np.float64)
    except (TypeError, ValueError):
        pass
    raise KeywordError.about(keyword, f"takes a number, a list of numbers, or those by name; not {values!r:.60}")


def joined(*stacks: Array) -> Array:
    shape = np.broadcast_shapes(*(stack.shape[1:] for stack in stacks))
    return np.concatenate([np.broadcast_to(stack, (len(stack), *shape)) for stack in stacks])


def without_given_codes(layers: Layers, codes: Codes, axes: tuple[AxisInfo, ...]) -> tuple[Layers, Codes, list[Note]]:
    """A code for all series spares those in which it is evidently a reading. Returns the codes as they then hold."""
    missing = codes.missing
    notes: list[Note] = []
    columns = [axis.number for axis in axes if axis.role == "variable" and axis.labels is not None]
    data = layers.arrays["data"]
    if len(missing) and len(columns) == 1:
        shape = series_shape(data.shape, tuple(columns))
        missing = joined(missing, np.empty((0, *shape))).copy()
        for layer in missing:
            if (layer == layer.flat[0]).all() and (spared := _spared(layer.flat[0], layers, columns[0])):
                names = np.asarray(axes[columns[0]].labels)[spared]
                notes.append(SparedCode.of(layer.flat[0], list(map(str, names))))
                layer.flat[spared] = np.nan
    if len(missing):
        marks = holding_codes(data, missing)
        layers = layers.with_gaps(marks & ~holding_codes(data, codes.keep) if len(codes.keep) else marks)
    return layers, codes._replace(missing=missing), notes


def _spared(code: float, layers: Layers, axis: int) -> list[int]:
    if not may_be_reading(code):
        return []
    return readings_among_codes(code, list(Census.of(layers, (axis,), part_size=_PART).sample.T))


class Survey(NamedTuple):
    """The layers, and what their readings show."""

    layers: Layers
    census: Census
    axes: tuple[AxisInfo, ...]


def without_found_codes(
    survey: Survey, codes: Codes, verb: Verb, survey_again: Callable[[Layers], Survey]
) -> tuple[Survey, Codes, list[Note]]:
    """An evident code is a gap. Any other value that lies far from the rest is kept, but no method gets to see it.

    `repair` counts both among its outliers, and needs no warning. `separate` puts them in the foreground.
    Codes mislead a survey, so it is taken again without them.
    """
    are_wrong = verb in ("repair", "separate")
    layers, census, axes = survey
    data = layers.arrays["data"]
    notes: list[Note] = []

    evident = census.evident_codes(codes.keep)
    if len(evident):
        marks = holding_codes(data, evident)
        survey = survey_again(layers.with_codes(marks, are_wrong=True) if are_wrong else layers.with_gaps(marks))
        notes.append(EvidentCodes.of(evident, _codes_since(census, survey.census, are_wrong), axes))
        codes = codes._replace(missing=joined(codes.missing, evident))
        layers, census, axes = survey

    suspect = census.suspect_codes(codes.keep)
    if len(suspect):
        survey = survey_again(layers.with_codes(holding_codes(data, suspect), are_wrong=are_wrong))
        note = SuspectCodes.of(suspect, _codes_since(census, survey.census, are_wrong), axes)
        notes.append(replace(note, is_kept=not are_wrong))
    return survey, codes, [] if verb == "repair" else notes


def _codes_since(before: Census, after: Census, are_wrong: bool) -> Array:
    """How many readings each series has lost. Without the codes, the census may see other series."""
    lost = [(one.code_counts if are_wrong else -one.counts).reshape(one.series_shape) for one in (before, after)]
    if before.variables != after.variables:
        lost = [counts.sum(keepdims=True) for counts in lost]
    return lost[1] - lost[0]
