"""What the default reads from names and values where the user has said nothing: kinds of values, and relations."""

from dataclasses import replace

import numpy as np

from ..containers import Container
from ..core.axes import listed
from ..core.problem import Problem
from ..structure.kinds.encoding import KINDS, Kinds
from ..structure.kinds.inference import in_radians, inferred_kind
from ..structure.meaning import Meaning
from ..structure.table import time_axis
from ..structure.totals import find_sums
from ..tiling.census import Census
from .description import Description
from .keywords import given_kinds
from .related import inferred_relations

_SHOWN = 12  # names that a sentence lists


def with_given_kinds(meaning: Meaning, container: Container, description: Description) -> Meaning:
    """`meaning` with just the kinds that the user gave. That is all that a named method gets."""
    axis, given = given_kinds(container, description, meaning.axes)
    return replace(meaning, kinds=_kinds(container, meaning, axis, given))


def with_inferences(
    meaning: Meaning, container: Container, description: Description, census: Census, sample: Problem, everywhere: bool
) -> Meaning:
    """`meaning` with the kinds that the user gave, and with the kinds and relations that the values show.

    The `census` covers the whole data. The `sample` is an unbroken part of it that holds every variable, and shows
    how they move in time. Unless `everywhere`, a variable without gaps gets no kind: it has no fill to shape.
    """
    given_axis, given = given_kinds(container, description, meaning.axes)
    findings = []
    for axis in [given_axis] if given else _axes_of_kinds(container, sample, census):
        inferred = _inferred_kinds(container, axis, set(given), census, sample, everywhere)
        if kinds := _kinds(container, meaning, axis, given | inferred):
            meaning = replace(meaning, kinds=kinds)
            if inferred:
                findings.append(_kinds_finding(kinds, inferred))
            break

    sums = None
    if len(census.variables) == 1:
        sums = find_sums(census.sample, census.variables[0], meaning.is_count)
    if sums:
        findings.append(sums.finding(meaning.axes[sums.axis]))
    meaning = replace(meaning, sums=sums)
    relations, sentences = inferred_relations(meaning, container, census, sample)
    return replace(meaning, relations=relations, findings=(*findings, *sentences))


def _axes_of_kinds(container: Container, sample: Problem, census: Census) -> list[int | None]:
    """The axes along which the kinds may differ, the likeliest first. None stands for one kind in all."""
    is_table = sample.order == 2
    labelled = [axis.number for axis in reversed(sample.axes) if axis.role == "variable"]
    by_values = [
        number
        for number in census.variables
        if sample.axes[number].places is None and (is_table or number in container.coordinates)
    ]
    axes: list[int | None] = list(dict.fromkeys(labelled + by_values))
    is_one_named_variable = container.name and not container.columns
    has_columns = labelled or (by_values and is_table)
    if is_one_named_variable or not has_columns:
        axes.insert(0, None)
    return axes


def _names(container: Container, axis: int | None) -> list[str]:
    """The name of each variable along `axis`, or "" where there is none."""
    if axis is None:
        return [container.name or ""]
    if axis not in container.coordinates:
        return [""] * container.array.shape[axis]
    return list(map(str, container.coordinates[axis]))


def _inferred_kinds(
    container: Container, axis: int | None, skipped: set[int], census: Census, sample: Problem, everywhere: bool
) -> dict[int, str]:
    """By their places along `axis`, the kinds of the variables that are evidently no plain real numbers."""
    time = time_axis(sample.settled, sample.shape)
    long_axes = sum(size > 1 for size in container.array.shape)
    is_column = axis is not None or long_axes == 1 or (long_axes == 2 and container.time_axis is not None)
    is_map = not is_column and (long_axes == 2 or container.cell_axes is not None)
    is_map |= container.cell_axes is not None and axis in container.columns
    found = {}
    for place, name in enumerate(_names(container, axis)):
        own = tuple(slice(place, place + 1) if n == axis else slice(None) for n in range(sample.order))
        if place in skipped or not (everywhere or census.has_gaps(own)):
            continue
        stretch = np.where(sample.observed[own], sample.values[own] * sample.dtype.type(sample.unit), np.nan)
        attributes = container.variables.get(name, {})
        kind = inferred_kind(name, attributes, census.readings(own), stretch, time, is_column, is_map)
        if kind != "real":
            found[place] = kind
    return found


def _kinds(container: Container, meaning: Meaning, axis: int | None, by_place: dict[int, str]) -> Kinds | None:
    """None if all are real."""
    if set(by_place.values()) <= {"real"}:
        return None
    names = _names(container, axis)
    if axis is None:
        titles = [container.name or "the data"]
    else:
        info = replace(meaning.axes[axis], labels=container.coordinates.get(axis))
        titles = [info.slices([place]) for place in range(len(names))]
    return Kinds(
        axis=axis,
        names=tuple(titles),
        kinds=tuple(by_place.get(place, "real") for place in range(len(names))),
        radians=tuple(in_radians(container.variables.get(name, {})) for name in names),
    )


def _kinds_finding(kinds: Kinds, inferred: dict[int, str]) -> str:
    by_kind: dict[str, list[str]] = {}
    for place, kind in inferred.items():
        by_kind.setdefault(kind, []).append(kinds.names[place])
    clauses = []
    for kind, names in by_kind.items():
        more = " and more" if len(names) > _SHOWN else ""
        clauses.append(f"{listed(names[:_SHOWN])}{more} as {KINDS[kind].phrase}")
    return f"It treats {'; '.join(clauses)}; kinds= overrules that."
