"""Reading by the CF conventions, which NetCDF, Zarr and HDF5 files share: packing, fill values and coordinates."""

import math
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...algebra.types import Array, Shape
from ...containers import is_lazy
from ...containers.labels import places_beside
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
        self.taken |= {part for path, one in variables.items() for part in (*path.split("/"), *one.dimensions)}
        self.note(Content.OTHER_ARRAYS, len(variables) > len(self.supports) + len(self.linked) + 1)
        self.note(Content.ATTRIBUTES, descriptive(self.attributes).keys() - set(LINKS))
        if dimensions:
            label(self, dimensions, self._roles(dimensions))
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
        for path, (own, _, dtype, attributes) in variables.items():
            is_name = dtype.kind in "OSU" or str(attributes.get("cf_role", "")).endswith("_id")
            if is_name and own[:1] and own[0] in dimensions and not set(own[1:]) & set(dimensions):
                axis = dimensions.index(own[0])
                if axis not in self.coordinates and axis != self.time_axis and len(own) <= 1 + (dtype.kind == "S"):
                    names = labels_of(Coordinate(own, read(path), {}))
                    self.coordinates |= {axis: names} if len(set(map(str, names))) == len(names) else {}

    def _roles(self, dimensions: tuple[str, ...]) -> list[str | None]:
        roles = {
            name: role(name, self.supports[name].attributes if name in self.supports else {}) for name in dimensions
        }
        found = [(role(name, attributes), own) for name, (own, _, attributes) in self.supports.items()]
        timed = {name for letter, own in [*found, *((roles[d], (d,)) for d in roles)] if letter == "T" for name in own}
        # Latitudes on two axes make a curvilinear grid, unless they change with time: that is a track.
        for letter, own in found:
            if letter == "Y" and len(own) == 2 and not timed & set(own) and not any(map(_counts_tracks, own)):
                roles |= {own[0]: "Y", own[1]: "X"}
        return [roles[name] for name in dimensions]


def _is_small(variable: Described) -> bool:
    """Whether it may be read whole, and written in any of the formats."""
    dimensions, shape, dtype, _ = variable
    return math.prod(shape) <= _LARGEST_COORDINATE and len(dimensions) == len(shape) and dtype.kind in "iufOSUT"


def _read_whole(variable: Described, read: Callable[[], Array]) -> Coordinate:
    return Coordinate(variable.dimensions, read(), variable.attributes)


def _counts_tracks(dimension: str) -> bool:
    return bool(re.fullmatch(r"(n_?)?(traj(ector(y|ies))?|obs(ervations?)?|profiles?|stations?)", dimension.lower()))


def entries(variables: Mapping[str, Described]) -> dict[str, Entry]:
    linked = {name for variable in variables.values() for name in named_in(variable.attributes, (*LINKS, *ATTACHED))}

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

    declared = dtype
    if other := {("i", "true"): "u", ("u", "false"): "i"}.get((dtype.kind, str(attributes.get("_Unsigned")).lower())):
        dtype = np.dtype(dtype.str.replace(dtype.kind, other))
    scale, offset = float((numbers("scale_factor") or [1])[0]) or 1.0, float((numbers("add_offset") or [0])[0])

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
    if dtype.kind in "iu" and all(isinstance(end, float | np.floating) for end in ends) and (scale, offset) != (1, 0):
        as_values = sorted(round((float(end) - offset) / scale, 2) for end in ends)
        if _means_values([low, high], as_values, np.iinfo(dtype)):
            low, high = as_values
    codes = (*numbers("_FillValue"), *numbers("missing_value"), *other_codes)
    return Encoding(dtype, scale, offset, tuple(map(stored, codes)), (low, high) if low < high else Encoding.valid)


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
    return bool(
        np.ptp(np.clip(as_values, integers.min, integers.max)) > np.ptp(np.clip(as_stored, integers.min, integers.max))
    )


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
