"""Reading by the CF conventions, which NetCDF, Zarr and HDF5 files share: packing, fill values and coordinates."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...algebra.types import Array, Shape
from ...containers import is_lazy
from ...containers.conventions import Packing, structural
from ...containers.extent import Neighbour, extent_of, is_land_mask, is_ragged_index
from ...containers.labels import places_beside
from ...structure.flags import links_in
from ...structure.limits import looks_like_code
from ..axes import label, role
from ..encoding import Encoding
from ..source import Content, Coordinate
from ..stored import Entry, Stored
from . import statistics, times
from .layout import ATTACHED, LINKS, descriptive, named_in

_LARGEST_COORDINATE = 1 << 25  # entries


class Described(NamedTuple):
    """A variable, before it is read."""

    dimensions: tuple[str, ...]
    shape: Shape
    dtype: np.dtype[Any]
    attributes: dict[str, Any]


@dataclass(kw_only=True)
class GridFile(Stored):
    def new_statistics(self, fills: Any) -> dict[str, Any]:
        """The attributes that sum up the values, as they are with `fills`. None is for one that has to go."""
        keys = list(statistics.outdated(self.attributes, self.array))
        if not keys or is_lazy(fills) or self.stores.is_trial:
            return dict.fromkeys(keys)
        values, written = np.array(self.array), ~np.isnan(fills)
        values[written] = self.encoding.decode(self.encoding.encode(fills[written]))
        return {key: statistics.restated(key, self.attributes[key], values, self.encoding) for key in keys}

    def locate(self, variables: Mapping[str, Described], read: Callable[[str], Array]) -> None:
        """Read the coordinates, and learn from them which axes are time and space. `read` may be called later too."""
        dimensions = variables[self.variable or ""].dimensions
        # Many files do not link the time of a single map, or the places of their stations.
        unlinked = [
            name
            for path, one in variables.items()
            if len(one.shape) < 2 and role(name := path.rpartition("/")[2], one.attributes) in ("T", "X", "Y")
            if not one.shape or re.match("lat|lon", name.lower())
        ]
        for name in (*dimensions, *named_in(self.attributes, LINKS), *unlinked):
            path = _nearest(name, self.variable or "", variables)
            if path and path != self.variable and _is_small(variables[path]):
                own, _, _, attributes = variables[path]
                if set(own) <= set(dimensions):
                    self.supports[name] = Coordinate(own, read(path), attributes)
        for attributes in self.attributes, *(support.attributes for support in self.supports.values()):
            for name in named_in(attributes, ATTACHED):
                path = _nearest(name, self.variable or "", variables)
                if path and name not in self.supports and _is_small(variables[path]):
                    self.linked[name] = partial(_read_whole, variables[path], partial(read, path))
        self.flag_names = tuple(
            path
            for name in _flags_of(self.variable or "", variables)
            if (path := _nearest(name, self.variable or "", variables))
            and set(variables[path].dimensions) <= set(dimensions)
            and variables[path].shape
            and variables[path].dtype.kind in "biuf"
        )
        self.taken |= {part for path, one in variables.items() for part in (*path.split("/"), *one.dimensions)}
        self.note(Content.OTHER_ARRAYS, len(variables) > len(self.supports) + len(self.linked) + 1)
        self.note(Content.ATTRIBUTES, descriptive(self.attributes).keys() - set(LINKS))
        if dimensions:
            label(self, dimensions)
        for name, support in self.supports.items():
            if support.dimensions == (name,):
                self.coordinates[dimensions.index(name)] = labels_of(support)
            on_map = self.plane and set(support.dimensions) <= {dimensions[axis] for axis in self.plane}
            placing = on_map and (support.dimensions or name in named_in(self.attributes, ("grid_mapping",)))
            self.holds.add(Content.PLACE if placing else Content.COORDINATES)
        vectors = {name: x for name, x in self.supports.items() if len(x.dimensions) == 1}
        self.places = places_beside(
            dimensions, {n: (x.dimensions, labels_of(x), x.attributes) for n, x in vectors.items()}
        )
        self.domain, self.surface, self.instances = extent_of(dimensions, self._neighbours(variables, read))
        for path, (own, _, dtype, attributes) in variables.items():
            is_name = dtype.kind in "OSU" or str(attributes.get("cf_role", "")).endswith("_id")
            if is_name and own[:1] and own[0] in dimensions and not set(own[1:]) & set(dimensions):
                axis = dimensions.index(own[0])
                if axis not in self.coordinates and axis != self.time_axis and len(own) <= 1 + (dtype.kind == "S"):
                    names = labels_of(Coordinate(own, read(path), {}))
                    self.coordinates |= {axis: names} if len(set(map(str, names))) == len(names) else {}

    def _neighbours(self, variables: Mapping[str, Described], read: Callable[[str], Array]) -> dict[str, Neighbour]:
        """The variables of numbers that its group can see."""

        def values(path: str) -> Array:
            return labels_of(_read_whole(variables[path], partial(read, path)))

        found = {}
        for path, one in variables.items():
            name = path.rpartition("/")[2]
            if one.dtype.kind in "iuf" and _is_small(one) and _nearest(name, self.variable or "", variables) == path:
                found[name] = Neighbour(one.dimensions, one.attributes, partial(values, path), name in self.supports)
        return found


def _by_name(variables: Mapping[str, Described]) -> dict[str, dict[str, Any]]:
    return {path.rpartition("/")[2]: variable.attributes for path, variable in variables.items()}


def _flags_of(path: str, variables: Mapping[str, Described]) -> list[str]:
    """A flag that names no variable speaks of the only one, if there is just one."""
    own = path.rpartition("/")[2]
    links = links_in(_by_name(variables) | {own: variables[path].attributes})
    is_only = [other for other, entry in entries(variables).items() if entry.shape and not entry.auxiliary] == [path]
    return [flag for flag, owners in links.items() if flag != own and (own in owners or (is_only and not owners))]


def _is_small(variable: Described) -> bool:
    """Whether it may be read whole, and written in any of the formats."""
    dimensions, shape, dtype, _ = variable
    return math.prod(shape) <= _LARGEST_COORDINATE and len(dimensions) == len(shape) and dtype.kind in "iufOSUT"


def _read_whole(variable: Described, read: Callable[[], Array]) -> Coordinate:
    return Coordinate(variable.dimensions, read(), variable.attributes)


def entries(variables: Mapping[str, Described]) -> dict[str, Entry]:
    linked = {name for variable in variables.values() for name in named_in(variable.attributes, (*LINKS, *ATTACHED))}
    linked |= {*links_in(_by_name(variables)), *structural(_by_name(variables))}

    def is_auxiliary(name: str, variable: Described) -> bool:
        flags = {"flag_values", "flag_masks"} & set(variable.attributes)
        tells_extent = is_land_mask(name, variable.attributes) or is_ragged_index(variable.attributes)
        return name in linked or name in variable.dimensions or bool(flags) or tells_extent

    return {
        path: Entry(variable.shape, variable.dtype, is_auxiliary(path.rpartition("/")[2], variable))
        for path, variable in variables.items()
    }


def encoding_of(dtype: np.dtype[Any], attributes: Mapping[str, Any], *other_codes: Any) -> Encoding:
    return Encoding(*Packing.of(dtype, attributes, *other_codes))


def implied_codes(fill: Any, dtype: np.dtype[Any]) -> list[Any]:
    """What HDF5 and Zarr give for a chunk that was never written is a code for a gap only if it is no likely value."""
    if fill is None or dtype.kind not in "iuf":
        return []
    is_top = dtype.kind != "f" and fill == np.iinfo(dtype).max
    return [fill] if fill < 0 or is_top or (fill >= 999 and looks_like_code(float(fill))) else []


def _nearest(name: str, start: str, variables: Mapping[str, Described]) -> str | None:
    """The path of `name` in the group of `start`, or in the closest group above it."""
    groups = start.split("/")[:-1]
    paths = ("/".join([*groups[:depth], name]) for depth in range(len(groups), -1, -1))
    return next((path for path in paths if path in variables), None)


def labels_of(coordinate: Coordinate) -> Array:
    """Times become dates, and rows of letters become names."""
    _, stored, attributes = coordinate
    if stored.dtype.kind == "S":
        rows = stored.reshape(len(stored), -1)  # NetCDF 3 holds a name as a row of letters
        return np.array([b"".join(row).decode(errors="replace").strip() for row in rows], object)
    if stored.dtype.kind not in "iuf":
        return stored
    encoding = encoding_of(stored.dtype, attributes)
    if stored.dtype.itemsize == 8:  # a count of nanoseconds need not be exact
        encoding = replace(encoding, dtype=np.dtype(float))
    values = encoding.decode(stored)
    dates = times.decoded(values, attributes)
    return values if dates is None else dates
