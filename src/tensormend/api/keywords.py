"""The keywords that describe the data, checked against its labels. No value is read here."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..algebra.modes import along
from ..algebra.types import Array
from ..containers import Container
from ..containers.labels import labelled_axes, with_positions
from ..containers.places import as_places
from ..core import checks
from ..core.axes import AxisInfo, declared
from ..core.inputs import as_bounds, float_type
from ..core.method import Verb
from ..core.notes import KeywordError
from ..structure.kinds.encoding import KINDS
from ..structure.meaning import Meaning
from .description import Description

_SHOWN = 12  # names that a message lists


class Selection(NamedTuple):
    """Some variables: the axis that lists them, and their places along it. No axis stands for the data as a whole."""

    axis: int | None
    places: list[int]


def declared_meaning(container: Container, description: Description, verb: Verb) -> Meaning:
    """What the labels and the keywords say. A keyword that does not fit the data raises ValueError."""
    float_type(container.array)
    axes = _declared_axes(container, description)
    if not isinstance(description.extrapolate, bool | np.bool_):
        raise ValueError(f"extrapolate must be True or False, not {description.extrapolate!r}")
    given_kinds(container, description, axes)
    return Meaning(
        verb=verb,
        axes=axes,
        bounds=_within(_bounds(description.bounds, container, axes), container.valid),
        seed=checks.integer("seed", description.seed, 0),
        noise=None if description.noise is None else _noise(description.noise, container, axes),
        limits=container.limits,
        tensorize=description.tensorize,
    )


def _declared_axes(container: Container, description: Description) -> tuple[AxisInfo, ...]:
    """The labelled axes, overruled by `coords`, `periodic` and `ordered`."""
    axes = list(labelled_axes(container))

    def numbers(keyword: str, given: Any) -> tuple[int, ...]:
        return checks.axes(keyword, container.axes(keyword, given), len(axes))

    if description.coords is not None and not isinstance(description.coords, Mapping):
        raise KeywordError.about(
            "coords", "must be a dict from an axis to its positions, as in coords={'columns': places}"
        )
    covariates = [*description.covariate_names, *container.covariates]
    for key, positions in (description.coords or {}).items():
        (number,) = numbers("coords", key)
        axes[number] = _placed(axes[number], container.array.shape[number], positions, covariates)

    if description.periodic is not None:
        axes = [replace(axis, wraps=False) for axis in axes]
        if description.periodic is not False:
            for number in numbers("periodic", description.periodic):
                axes[number] = replace(axes[number], wraps=True, ordered=True)

    if description.ordered is None:
        return tuple(axes)
    return declared(axes, numbers("ordered", description.ordered))


def _placed(axis: AxisInfo, size: int, given: Any, covariates: list[Any]) -> AxisInfo:
    """The axis with its entry in `coords`: a table of the places of stations, or a vector of positions."""
    is_table = np.ndim(given) == 2 or (hasattr(given, "keys") and np.ndim(given) != 1)
    if is_table:
        return replace(axis, role="series", ordered=False, places=as_places(given, axis, size, covariates))
    if np.shape(given) != (size,):
        raise KeywordError.about("coords", f"gives {np.size(given)} positions for {axis}, which has {size}")
    placed = with_positions(replace(axis, ordered=True, positions=None, step=None), given)
    if placed is None:
        raise ValueError(f"the coords of {axis} must be numbers or times, with none missing")
    return replace(placed, role="time" if placed.step or axis.role == "time" else "space")


def variables_named(keyword: str, names: Iterable[Any], container: Container, axes: tuple[AxisInfo, ...]) -> Selection:
    """Find the variables that a keyword names: among labels, as the data's own name, or by number without labels."""
    names = list(names)
    words = list(map(str, names))
    shape = container.array.shape
    choices: list[str] = []
    for axis in sorted(axes, key=lambda axis: (axis.role != "variable", -axis.number)):
        if axis.labels is None or axis.ordered:
            continue
        labels = list(map(str, axis.labels))
        if all(word in labels for word in words):
            return Selection(axis.number, [labels.index(word) for word in words])
        if not choices or any(word in labels for word in words):
            choices = labels
    if container.name is not None and all(word == container.name for word in words):
        return Selection(None, [0] * len(names))
    are_numbers = all(isinstance(name, int | np.integer) and 0 <= name < shape[-1] for name in names)
    if are_numbers and not choices and len(shape) > 1:
        return Selection(len(shape) - 1, names)

    if not choices and container.name:
        choices = [container.name]
    if len(choices) > _SHOWN:
        offer = f"the choices are {', '.join(choices[:_SHOWN])}, …"
    elif choices:
        offer = f"the choices are {', '.join(choices)}"
    elif len(shape) > 1:
        offer = f"the data has no names, so count along its last axis, from 0 to {shape[-1] - 1}"
    else:
        offer = "the data has no names"
    unknown = next((name for name in names if str(name) not in choices), names[0])
    raise KeywordError.about(keyword, f"names {unknown!r}, which is not a variable; {offer}")


def covariates(container: Container, description: Description, axes: tuple[AxisInfo, ...]) -> Selection | None:
    """The variables that help the fill and are never changed, if there are any."""
    names = [*description.covariate_names, *container.covariates]
    if not names:
        return None
    found = variables_named("covariates", names, container, axes)
    if found.axis is None or len(set(found.places)) == container.array.shape[found.axis]:
        raise ValueError("every variable is a covariate, so nothing is left to fill")
    return found


def given_kinds(
    container: Container, description: Description, axes: tuple[AxisInfo, ...]
) -> tuple[int | None, dict[int, str]]:
    """The axis of the variables whose kinds the user gave, and those kinds by their places along it."""
    kinds = description.kinds
    if kinds is None:
        return None, {}
    for kind in kinds.values() if isinstance(kinds, Mapping) else [kinds]:
        if not isinstance(kind, str) or kind not in KINDS:
            raise ValueError(f"{kind!r} is not a kind; the choices are {', '.join(KINDS)}")
    if not kinds:
        return None, {}
    if isinstance(kinds, Mapping):
        axis, places = variables_named("kinds", kinds, container, axes)
        return axis, dict(zip(places, kinds.values(), strict=True))

    # One kind for all is not meant for the covariates.
    labelled = next((axis.number for axis in reversed(axes) if axis.role == "variable"), None)
    axis, spared = covariates(container, description, axes) or Selection(labelled, [])
    count = 1 if axis is None else container.array.shape[axis]
    return axis, {place: kinds for place in range(count) if place not in spared}


def _bounds(bounds: Any, container: Container, axes: tuple[AxisInfo, ...]) -> tuple[Array, Array]:
    """The lower and the upper ends, as arrays that broadcast to the data."""
    if not isinstance(bounds, Mapping):
        return as_bounds(bounds)
    if not bounds:
        return as_bounds(None)
    axis, places = variables_named("bounds", bounds, container, axes)
    ends = np.array([as_bounds(pair) for pair in bounds.values()])
    if axis is None:
        return as_bounds(ends[0])
    table = np.tile([-np.inf, np.inf], (container.array.shape[axis], 1))
    table[places] = ends
    return along(table[:, 0], axis, len(axes)), along(table[:, 1], axis, len(axes))


def _within(bounds: tuple[Array, Array], valid: tuple[Array, Array] | None) -> tuple[Array, Array]:
    """The bounds, cut to the valid range. If the two do not meet, the user's word holds."""
    if valid is None:
        return bounds
    return np.asarray(valid[0].clip(*bounds)), np.asarray(valid[1].clip(*bounds))


def _noise(noise: Any, container: Container, axes: tuple[AxisInfo, ...]) -> Array:
    """Its standard deviation, with as many axes as the data. A variable that a mapping leaves out has none."""
    shape = container.array.shape
    try:
        levels = np.array(list(noise.values()) if isinstance(noise, Mapping) else noise, float)
    except (TypeError, ValueError):
        levels = np.array(np.nan)
    if not (np.isfinite(levels) & (levels >= 0)).all():
        raise KeywordError.about("noise", f"must be a standard deviation, finite and not negative, not {noise!r}")

    if isinstance(noise, Mapping):
        axis, places = variables_named("noise", noise, container, axes) if noise else Selection(None, [])
        table = np.zeros(1 if axis is None else shape[axis])
        table[places] = levels
        return along(table, axis or 0, len(shape))
    try:
        np.broadcast_to(levels, shape)
    except ValueError:
        raise KeywordError.about(
            "noise", f"has shape {levels.shape}, which does not broadcast to the data's shape {shape}"
        ) from None
    return np.array(levels, ndmin=len(shape))
