"""The CF conventions, which NetCDF, Zarr and HDF5 files share: packing, fill values, coordinates and flags."""

import math
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...algebra.types import Array, Shape
from ...containers import is_lazy
from ..axes import label, role
from ..encoding import Encoding
from ..source import Source
from ..stored import COMPANIONS, Entry, Stored, variable_name

_LINKS = ("coordinates", "grid_mapping")
_DESCRIPTIVE = ("units", "long_name", "standard_name", *_LINKS)
_SECONDS = {"second": 1, "minute": 60, "hour": 3600, "day": 86400}
_LARGEST_COORDINATE = 1 << 25  # entries


class Described(NamedTuple):
    """A variable, before it is read."""

    dimensions: tuple[str, ...]
    shape: Shape
    dtype: np.dtype[Any]
    attributes: dict[str, Any]


class Coordinate(NamedTuple):
    dimensions: tuple[str, ...]
    stored: Array
    attributes: dict[str, Any]


@dataclass(kw_only=True)
class GridFile(Stored):
    supports: dict[str, Coordinate] = field(default_factory=dict)  # the variables that place the data

    def locate(self, variables: Mapping[str, Described], read: Callable[[str], Array]) -> None:
        """Read the coordinates, and learn from them which axes are time and space."""
        dimensions = variables[self.variable or ""].dimensions
        for name in (*dimensions, *_linked(self.attributes, _LINKS)):
            path = _nearest(name, self.variable or "", variables)
            if path and math.prod(variables[path].shape) <= _LARGEST_COORDINATE:
                own, _, dtype, attributes = variables[path]
                if set(own) <= set(dimensions) and dtype.kind in "iufOSU":
                    self.supports[name] = Coordinate(own, read(path), attributes)
        if not dimensions:
            return
        roles = [role(name, self.supports[name].attributes if name in self.supports else {}) for name in dimensions]
        for name, (own, _, attributes) in self.supports.items():
            if len(own) == 2 and role(name, attributes) == "Y":  # a curvilinear grid
                roles[dimensions.index(own[0])], roles[dimensions.index(own[1])] = "Y", "X"
            elif own == (name,):
                self.coordinates[dimensions.index(name)] = _labels(self.supports[name])
        label(self, dimensions, roles)


def entries(variables: Mapping[str, Described]) -> dict[str, Entry]:
    kinds = (*_LINKS, "bounds", "ancillary_variables")
    linked = {name for variable in variables.values() for name in _linked(variable.attributes, kinds)}

    def is_auxiliary(name: str, variable: Described) -> bool:
        flags = {"flag_values", "flag_masks"} & set(variable.attributes)
        return name in linked or name in variable.dimensions or bool(flags)

    return {
        path: Entry(variable.shape, variable.dtype, is_auxiliary(path.rpartition("/")[2], variable))
        for path, variable in variables.items()
    }


def encoding_of(dtype: np.dtype[Any], attributes: Mapping[str, Any], *other_codes: Any) -> Encoding:
    def numbers(name: str) -> list[Any]:
        with suppress(KeyError, ValueError, TypeError):
            found = np.ravel(attributes[name])
            return list(found if found.dtype.kind in "iuf" else found.astype(float))
        return []

    signed = dtype
    if dtype.kind == "i" and str(attributes.get("_Unsigned")).lower() == "true":
        dtype = np.dtype(dtype.str.replace("i", "u"))
    scale, offset = float((numbers("scale_factor") or [1])[0]) or 1.0, float((numbers("add_offset") or [0])[0])

    def stored(number: Any) -> Any:
        number = np.asarray(number).item()
        return number + 256**dtype.itemsize if signed != dtype and number < 0 else number

    ends = numbers("valid_range")
    if len(ends) != 2:
        ends = (numbers("valid_min") or [-math.inf])[:1] + (numbers("valid_max") or [math.inf])[:1]
    # A valid range is in stored units, but one in floats beside packed integers can only mean values.
    if dtype.kind in "iu" and all(isinstance(end, float | np.floating) for end in ends) and (scale, offset) != (1, 0):
        low, high = sorted(round((float(end) - offset) / scale, 2) for end in ends)
    else:
        low, high = (stored(end) if math.isfinite(end) else float(end) for end in ends)
    codes = (*numbers("_FillValue"), *numbers("missing_value"), *other_codes)
    return Encoding(dtype, scale, offset, tuple(map(stored, codes)), (low, high) if low < high else Encoding.valid)


def dimensions_of(like: Source) -> tuple[str, ...]:
    names = like.axis_names or tuple(f"dim_{axis}" for axis in range(like.array.ndim))
    return tuple(name.replace("/", "_") for name in names)


def supports_of(like: Source) -> dict[str, Coordinate]:
    return like.supports if isinstance(like, GridFile) else {}


def chunks_of(like: Source) -> Shape | None:
    """For a new variable: the blocks in which a streamed array is written, so that each chunk is packed once."""
    return like.array.chunksize if is_lazy(like.array) else None


def attributes_of(like: Source, companion: str | None, dtype: np.dtype[Any]) -> dict[str, Any]:
    """The attributes of a new variable that holds the data of `like`, or one of its companions."""
    kept = {name: like.attributes[name] for name in _DESCRIPTIVE if name in like.attributes}
    if companion is None:
        return kept
    standard = kept.pop("standard_name", None)
    kept["long_name"] = f"{variable_name(like, None)}: {COMPANIONS[companion]}"
    if companion == "std" and standard:
        kept["standard_name"] = f"{standard} standard_error"
    if dtype.kind == "b":
        kept.pop("units", None)
        kept |= {"flag_values": np.array([0, 1], np.int8), "flag_meanings": "no yes"}
    return kept


def check(path: Path, like: Source) -> list[str]:
    return [f"{path.name} is in another format, so it holds only {like.variable}"] if like.variable else []


def _linked(attributes: Mapping[str, Any], kinds: tuple[str, ...]) -> list[str]:
    return [name for kind in kinds for name in str(attributes.get(kind, "")).split()]


def _nearest(name: str, start: str, variables: Mapping[str, Described]) -> str | None:
    """The path of `name` in the group of `start`, or in the closest group above it."""
    groups = start.split("/")[:-1]
    paths = ("/".join([*groups[:depth], name]) for depth in range(len(groups), -1, -1))
    return next((path for path in paths if path in variables), None)


def _labels(coordinate: Coordinate) -> Array:
    _, stored, attributes = coordinate
    if stored.dtype.kind not in "iuf":
        return stored
    values = encoding_of(stored.dtype, attributes).decode(stored)
    since = re.match(
        r"(second|minute|hour|day)s? since (\d{4}-\d\d-\d\d([ T]\d\d:\d\d)?)", str(attributes.get("units"))
    )
    if since and attributes.get("calendar", "standard") in ("standard", "gregorian", "proleptic_gregorian"):
        with suppress(ValueError):
            return np.datetime64(since[2]) + (values.astype(float) * _SECONDS[since[1]]).astype("timedelta64[s]")
    return values
