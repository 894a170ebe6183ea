"""What the attributes of a variable say under the CF conventions, whether it is in a file or is a DataArray."""

import math
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple, Self

import numpy as np

from ..algebra.types import Axes, Shape
from .labels import cf_axis

# For each coordinate: its dimensions, its values and its attributes.
Coordinates = Mapping[str, tuple[Any, Any, Mapping[str, Any]]]

_TRACKS = re.compile(r"(n_?)?(traj(ector(y|ies))?|obs(ervations?)?|profiles?|stations?)")


class Packing(NamedTuple):
    """A value is `stored * scale + offset`. The `codes` for a gap and the `valid` range are in stored units."""

    dtype: np.dtype[Any]
    scale: float
    offset: float
    codes: tuple[float, ...]
    valid: tuple[float, float]

    @classmethod
    def of(cls, declared: np.dtype[Any], attributes: Mapping[str, Any], *other_codes: Any) -> Self:
        def numbers(name: str) -> list[Any]:
            with suppress(KeyError, ValueError, TypeError):
                found = np.ravel(attributes[name])
                return list(found if found.dtype.kind in "iuf" else found.astype(float))
            return []

        dtype = declared
        unsigned = str(attributes.get("_Unsigned")).lower()
        if other := {("i", "true"): "u", ("u", "false"): "i"}.get((dtype.kind, unsigned)):
            dtype = np.dtype(dtype.str.replace(dtype.kind, other))
        scale = float((numbers("scale_factor") or [1])[0]) or 1.0
        offset = float((numbers("add_offset") or [0])[0])

        def stored(number: Any) -> Any:
            number = np.asarray(number).item()
            if declared == dtype or not math.isfinite(number):
                return number
            span = 256**dtype.itemsize
            return number + span * (number < 0) if dtype.kind == "u" else number - span * (number >= span // 2)

        ends = numbers("valid_range")
        if len(ends) != 2:
            ends = (numbers("valid_min") or [-math.inf])[:1] + (numbers("valid_max") or [math.inf])[:1]
        low, high = map(stored, ends)
        is_packed = dtype.kind in "iu" and (scale, offset) != (1, 0)
        if is_packed and all(isinstance(end, float | np.floating) for end in ends):
            as_values = sorted(round((float(end) - offset) / scale, 2) for end in ends)
            if _means_values([low, high], as_values, np.iinfo(dtype)):
                low, high = as_values
        codes = (*numbers("_FillValue"), *numbers("missing_value"), *other_codes)
        valid = (low, high) if low < high else (-math.inf, math.inf)
        return cls(dtype, scale, offset, tuple(map(stored, codes)), valid)


def _means_values(as_stored: list[float], as_values: list[float], integers: Any) -> bool:
    """A valid range is in stored units, but many files give one in floats and mean unpacked values."""
    if not all(
        float(end).is_integer() and integers.min <= end <= integers.max for end in as_stored if math.isfinite(end)
    ):
        return True
    span = integers.max - integers.min
    if not all(integers.min - span <= end <= integers.max + span for end in as_values if math.isfinite(end)):
        return False
    # Either could be meant. The wider reading replaces the fewest stored values.
    widths = [np.ptp(np.clip(ends, integers.min, integers.max)) for ends in (as_values, as_stored)]
    return bool(widths[0] > widths[1])


def axis_roles(dimensions: Sequence[str], coordinates: Coordinates) -> list[str | None]:
    """For each dimension T, Y, X, Z or None."""
    roles = {name: cf_axis(name, coordinates[name][2] if name in coordinates else {}) for name in dimensions}
    found = [(cf_axis(name, attributes), own) for name, (own, _, attributes) in coordinates.items()]
    timed = {name for name in dimensions if roles[name] == "T"}
    timed |= {name for role, own in found if role == "T" for name in own}
    # Latitudes on two axes make a curvilinear grid, unless they change with time: that is a track.
    for role, own in found:
        is_track = timed & set(own) or any(_TRACKS.fullmatch(name.lower()) for name in own)
        if role == "Y" and len(own) == 2 and not is_track:
            roles |= {own[0]: "Y", own[1]: "X"}
    return [roles[name] for name in dimensions]


def map_cells(dimensions: Sequence[str], shape: Shape, coordinates: Coordinates) -> Axes | None:
    """In a series of maps, the axes that place a cell. None for any other data.

    Rows and columns that are only called y and x make maps if they change with time, and else a picture with channels.
    """
    roles = axis_roles(dimensions, coordinates)
    cells = tuple(axis for axis, role in enumerate(roles) if role in ("X", "Y", "Z"))
    others = [roles[axis] for axis, size in enumerate(shape) if axis not in cells and size > 1]
    if "Y" not in roles or "X" not in roles or not others:
        return None
    described: dict[str, Mapping[str, Any]] = {name: {} for name in dimensions}
    described |= {name: attributes for name, (own, _, attributes) in coordinates.items() if own}
    is_placed = any(
        cf_axis(name, attributes) == "Y" and (attributes or "lat" in name.lower())
        for name, attributes in described.items()
    )
    return cells if is_placed or "T" in others else None


_STRUCTURE = re.compile(
    r"bounds|climatology|.*_connectivity|(node|edge|face|volume)_coordinates|node_count|part_node_count|interior_ring"
)


def structural(variables: Mapping[str, Mapping[str, Any]]) -> set[str]:
    """The variables that describe cells, meshes and geometries, by CF and UGRID. They are never data.

    >>> sorted(structural({"mesh": {"face_node_connectivity": "corners"}, "time": {"bounds": "edges"}}))
    ['corners', 'edges']
    """
    found = {name for name, attributes in variables.items() if "cf_role" in attributes}
    for attributes in variables.values():
        for key, value in attributes.items():
            if _STRUCTURE.fullmatch(str(key)) and isinstance(value, str):
                found.update(value.split())
    return found
