"""The keywords that say what the data means, checked against its labels."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..algebra.modes import along
from ..algebra.types import Array
from ..containers import Container
from ..containers.labels import with_positions
from ..containers.places import as_places
from ..core import checks
from ..core.axes import AxisInfo, listed
from ..core.inputs import as_bounds
from ..core.problem import Problem
from ..structure.kinds.encoding import KINDS, Kinds
from ..structure.kinds.inference import in_radians, inferred_kind
from ..structure.table import time_axis

_SHOWN = 12


def with_coordinates(
    axes: tuple[AxisInfo, ...], container: Container, coords: Any, periodic: Any, covariates: list[Any]
) -> tuple[AxisInfo, ...]:
    found, shape = list(axes), container.array.shape
    if coords is not None and not isinstance(coords, Mapping):
        raise ValueError("coords must be a dict from an axis to its positions, as in coords={'columns': places}")
    for key, given in (coords or {}).items():
        (number,) = checks.axes("coords", container.axes("coords", key), len(axes))
        axis, size = found[number], shape[number]
        if (hasattr(given, "keys") and np.ndim(given) != 1) or np.ndim(given) == 2:
            found[number] = replace(axis, role="series", ordered=False, places=as_places(given, axis, size, covariates))
        elif np.shape(given) != (size,):
            raise ValueError(f"coords gives {np.size(given)} positions for {axis}, which has {size}")
        else:
            placed = with_positions(replace(axis, ordered=True, positions=None, step=None), given)
            if placed is None:
                raise ValueError(f"the coords of {axis} must be numbers or times, with none missing")
            found[number] = replace(placed, role="time" if placed.step or axis.role == "time" else "space")
    if periodic is not None:
        wrapping = () if periodic is False else checks.axes("periodic", container.axes("periodic", periodic), len(axes))
        found = [
            replace(a, wraps=True, ordered=True) if n in wrapping else replace(a, wraps=False)
            for n, a in enumerate(found)
        ]
    return tuple(found)


def variables_named(
    keyword: str, names: Iterable[Any], container: Container, axes: tuple[AxisInfo, ...]
) -> tuple[int | None, list[int]]:
    """The axis that lists these variables, and their places along it. None stands for the data as a whole."""
    names, shape, choices = list(names), container.array.shape, list[str]()
    for axis in sorted(axes, key=lambda axis: (axis.role != "variable", -axis.number)):
        if axis.labels is not None and not axis.ordered:
            labels = list(map(str, axis.labels))
            if all(str(name) in labels for name in names):
                return axis.number, [labels.index(str(name)) for name in names]
            if not choices or any(str(name) in labels for name in names):
                choices = labels
    if container.name is not None and all(str(name) == container.name for name in names):
        return None, [0] * len(names)
    if not choices and len(shape) > 1 and all(isinstance(n, int | np.integer) and 0 <= n < shape[-1] for n in names):
        return len(shape) - 1, names
    choices = choices or ([container.name] if container.name else [])
    unknown = next((name for name in names if str(name) not in choices), names[0])
    offer = (
        f"the choices are {', '.join(choices[:_SHOWN])}{', …' * (len(choices) > _SHOWN)}"
        if choices
        else (
            f"the data has no names, so count along its last axis, from 0 to {shape[-1] - 1}"
            if len(shape) > 1
            else "the data has no names"
        )
    )
    raise ValueError(f"{keyword} names {unknown!r}, which is not a variable; {offer}")


def bounds_of(bounds: Any, container: Container, axes: tuple[AxisInfo, ...]) -> tuple[Array, Array]:
    if not isinstance(bounds, Mapping) or not bounds:
        return as_bounds(bounds or None if isinstance(bounds, Mapping) else bounds)
    axis, places = variables_named("bounds", bounds, container, axes)
    ends = np.array([as_bounds(pair) for pair in bounds.values()])
    if axis is None:
        return as_bounds(ends[0])
    table = np.tile([-np.inf, np.inf], (container.array.shape[axis], 1))
    table[places] = ends
    return along(table[:, 0], axis, len(axes)), along(table[:, 1], axis, len(axes))


def noise_of(noise: Any, container: Container, axes: tuple[AxisInfo, ...]) -> Array:
    """Its standard deviation, with as many axes as the data. A variable that a mapping leaves out has none."""
    shape, by_name = container.array.shape, isinstance(noise, Mapping)
    try:
        levels = np.array(list(noise.values()) if by_name else noise, float)
    except (TypeError, ValueError):
        levels = np.array(np.nan)
    if not (np.isfinite(levels) & (levels >= 0)).all():
        raise ValueError(f"noise must be a standard deviation, finite and not negative, not {noise!r}")
    if by_name:
        axis, places = variables_named("noise", noise, container, axes) if noise else (None, [])
        table = np.zeros(1 if axis is None else shape[axis])
        table[places] = levels
        return along(table, axis or 0, len(shape))
    if levels.ndim > len(shape) or any(n not in (1, m) for n, m in zip(levels.shape[::-1], shape[::-1], strict=False)):
        raise ValueError(f"noise has shape {levels.shape}, which does not broadcast to the data's shape {shape}")
    return levels.reshape((1,) * (len(shape) - levels.ndim) + levels.shape)


def given_kinds(kinds: Any, container: Container, axes: tuple[AxisInfo, ...]) -> tuple[int | None, dict[int, str]]:
    """The axis of the variables, if the labels or `kinds` tell; and the kinds that are given along it."""
    for kind in kinds.values() if isinstance(kinds, Mapping) else [kinds] * (kinds is not None):
        if not isinstance(kind, str) or kind not in KINDS:
            raise ValueError(f"{kind!r} is not a kind; the choices are {', '.join(KINDS)}")
    if isinstance(kinds, Mapping) and kinds:
        axis, places = variables_named("kinds", kinds, container, axes)
        return axis, dict(zip(places, kinds.values(), strict=True))
    axis = next((axis.number for axis in reversed(axes) if axis.role == "variable"), None)
    return axis, dict.fromkeys(range(1 if axis is None else container.array.shape[axis]), kinds) if kinds else {}


def settled_kinds(
    axis: int | None, given: dict[int, str], container: Container, sample: Problem, infers: bool, repairs: bool
) -> tuple[Kinds | None, list[str]]:
    """None if all are real. Also returns sentences on those that were inferred from the labels and a `sample`."""
    for one in [axis] if given else _axes_of_kinds(container, sample) if infers else []:
        kinds, findings = _kinds_along(one, given, container, sample, infers, repairs)
        if kinds:
            return kinds, findings
    return None, []


def _axes_of_kinds(container: Container, sample: Problem) -> list[int | None]:
    """Those along which the kinds may differ, the likeliest first. None stands for one kind in all."""
    labelled = [axis.number for axis in reversed(sample.axes) if axis.role == "variable"]
    found = [
        number
        for number in sample.variables
        if sample.axes[number].places is None and (sample.order == 2 or number in container.coordinates)
    ]
    is_one = (container.name and not container.columns) or not (labelled or (found and sample.order == 2))
    return [*[None] * bool(is_one), *dict.fromkeys(labelled + found)]


def _kinds_along(
    axis: int | None, given: dict[int, str], container: Container, sample: Problem, infers: bool, repairs: bool
) -> tuple[Kinds | None, list[str]]:
    info, size = (None, 1) if axis is None else (sample.axes[axis], container.array.shape[axis])
    labels = container.coordinates.get(-1 if axis is None else axis)
    names = (
        [container.name or "the data"]
        if info is None
        else [replace(info, labels=labels).slices([n]) for n in range(size)]
    )
    words = [container.name or ""] if axis is None else [""] * size if labels is None else list(map(str, labels))
    attributes = [container.variables.get(word, {}) for word in words]
    kinds, time, inferred = (
        [given.get(n, "real") for n in range(size)],
        time_axis(sample.settled if infers else (), sample.shape),
        dict[str, list[str]](),
    )
    for number in set(range(size)) - set(given) if infers and (axis is None or sample.shape[axis] == size) else ():
        own = (slice(None),) * (axis or 0) + (slice(None) if axis is None else slice(number, number + 1),)
        if not repairs and not sample.gaps[own].any():
            continue
        long_axes = sum(size > 1 for size in sample.shape)
        is_column = axis is not None or long_axes == 1 or (long_axes == 2 and container.time_axis is not None)
        values = np.where(sample.observed[own], sample.values[own] * sample.dtype.type(sample.unit), np.nan)
        if (kind := inferred_kind(words[number], attributes[number], values, time, is_column)) != "real":
            kinds[number] = kind
            inferred.setdefault(kind, []).append(names[number])
    if set(kinds) == {"real"}:
        return None, []
    said = [
        f"{listed(some[:_SHOWN])}{' and more' * (len(some) > _SHOWN)} as {KINDS[kind].phrase}"
        for kind, some in inferred.items()
    ]
    findings = [f"It treats {'; '.join(said)}; kinds= overrules that."] * bool(said)
    return Kinds(axis, tuple(names), tuple(kinds), tuple(map(in_radians, attributes))), findings
