"""Reading by the CF conventions, which NetCDF, Zarr and HDF5 files share: packing, fill values and coordinates."""

import math
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...algebra.types import Array, Shape
from ...containers.conventions import Packing
from ...containers.labels import places_beside, time_units
from ..axes import label, role
from ..encoding import Encoding
from ..source import Content, Coordinate
from ..stored import Entry, Stored
from .layout import LINKS, descriptive

_MIXED = ("standard", "gregorian")  # calendars that are Julian until 1582
_LARGEST_COORDINATE = 1 << 25  # entries


class Described(NamedTuple):
    """A variable, before it is read."""

    dimensions: tuple[str, ...]
    shape: Shape
    dtype: np.dtype[Any]
    attributes: dict[str, Any]


@dataclass(kw_only=True)
class GridFile(Stored):
    def locate(self, variables: Mapping[str, Described], read: Callable[[str], Array]) -> None:
        """Read the coordinates, and learn from them which axes are time and space."""
        dimensions = variables[self.variable or ""].dimensions
        # Many files do not link the time of a single map, or the places of their stations.
        unlinked = [
            name
            for path, one in variables.items()
            if len(one.shape) < 2 and role(name := path.rpartition("/")[2], one.attributes) in ("T", "X", "Y")
            if not one.shape or re.match("lat|lon", name.lower())
        ]
        for name in (*dimensions, *_linked(self.attributes, LINKS), *unlinked):
            path = _nearest(name, self.variable or "", variables)
            if path not in (None, self.variable) and path and math.prod(variables[path].shape) <= _LARGEST_COORDINATE:
                own, shape, dtype, attributes = variables[path]
                if len(own) == len(shape) and set(own) <= set(dimensions) and dtype.kind in "iufOSUT":
                    self.supports[name] = Coordinate(own, read(path), attributes)
        self.taken |= {part for path, one in variables.items() for part in (*path.split("/"), *one.dimensions)}
        self.note(Content.OTHER_ARRAYS, len(variables) > len(self.supports) + 1)
        self.note(Content.ATTRIBUTES, descriptive(self.attributes).keys() - set(LINKS))
        if dimensions:
            label(self, dimensions)
        for name, support in self.supports.items():
            if support.dimensions == (name,):
                self.coordinates[dimensions.index(name)] = labels_of(support)
            on_map = self.plane and set(support.dimensions) <= {dimensions[axis] for axis in self.plane}
            placing = on_map and (support.dimensions or name in _linked(self.attributes, ("grid_mapping",)))
            self.holds.add(Content.PLACE if placing else Content.COORDINATES)
        vectors = {name: x for name, x in self.supports.items() if len(x.dimensions) == 1}
        self.places = places_beside(
            dimensions, {n: (x.dimensions, labels_of(x), x.attributes) for n, x in vectors.items()}
        )
        for path, (own, _, dtype, attributes) in variables.items():
            is_name = dtype.kind in "OSU" or str(attributes.get("cf_role", "")).endswith("_id")
            if is_name and own[:1] and own[0] in dimensions and not set(own[1:]) & set(dimensions):
                axis = dimensions.index(own[0])
                if axis not in self.coordinates and axis != self.time_axis and len(own) <= 1 + (dtype.kind == "S"):
                    names = labels_of(Coordinate(own, read(path), {}))
                    self.coordinates |= {axis: names} if len(set(map(str, names))) == len(names) else {}


def entries(variables: Mapping[str, Described]) -> dict[str, Entry]:
    kinds = (*LINKS, "bounds", "ancillary_variables")
    linked = {name for variable in variables.values() for name in _linked(variable.attributes, kinds)}

    def is_auxiliary(name: str, variable: Described) -> bool:
        flags = {"flag_values", "flag_masks"} & set(variable.attributes)
        return name in linked or name in variable.dimensions or bool(flags)

    return {
        path: Entry(variable.shape, variable.dtype, is_auxiliary(path.rpartition("/")[2], variable))
        for path, variable in variables.items()
    }


def encoding_of(dtype: np.dtype[Any], attributes: Mapping[str, Any], *other_codes: Any) -> Encoding:
    return Encoding(*Packing.of(dtype, attributes, *other_codes))


def _linked(attributes: Mapping[str, Any], kinds: tuple[str, ...]) -> list[str]:
    return [name.rstrip(":") for kind in kinds for name in str(attributes.get(kind, "")).split()]


def _nearest(name: str, start: str, variables: Mapping[str, Described]) -> str | None:
    """The path of `name` in the group of `start`, or in the closest group above it."""
    groups = start.split("/")[:-1]
    paths = ("/".join([*groups[:depth], name]) for depth in range(len(groups), -1, -1))
    return next((path for path in paths if path in variables), None)


def labels_of(coordinate: Coordinate) -> Array:
    """Times become dates, in the calendars that NumPy has."""
    _, stored, attributes = coordinate
    if stored.dtype.kind == "S":
        rows = stored.reshape(len(stored), -1)  # NetCDF 3 holds a name as a row of letters
        return np.array([b"".join(row).decode(errors="replace").strip() for row in rows], object)
    if stored.dtype.kind not in "iuf":
        return stored
    values = encoding_of(stored.dtype, attributes).decode(stored)
    units, calendar = time_units(attributes), str(attributes.get("calendar", "standard")).lower()
    origin = units and re.match(r"(\d+)-(\d+)-(\d+)(?:[ T]+(\d+)(?::(\d+))?(?::(\d+))?)?", units[1])
    if units and origin and (calendar == "proleptic_gregorian" or (calendar in _MIXED and int(origin[1]) > 1582)):
        with suppress(ValueError), np.errstate(invalid="ignore"):
            start = np.datetime64("{:0>4}-{:0>2}-{:0>2}T{:0>2}:{:0>2}:{:0>2}".format(*origin.groups("0")))
            grain = "s" if units[0] > 1 else "ms"
            return start + np.rint(values.astype(float) * units[0] * (1 if grain == "s" else 1000)).astype(
                f"m8[{grain}]"
            )
    return values
