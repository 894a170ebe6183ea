"""What the names of axes say about them: which is time, and which make a map."""

import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..algebra.types import Array
from ..containers.conventions import Coordinates, axis_roles, map_cells
from ..containers.labels import cf_axis as role
from ..containers.labels import places_beside
from .source import Source


def label(source: Source, names: tuple[str, ...], supports: Coordinates | None = None) -> None:
    """Give `source` its axis names, and what follows from them and from its `supports`, or else these."""
    supports = source.supports if supports is None else supports
    roles = axis_roles(names, supports)
    source.axis_names = names
    source.time_axis = roles.index("T") if "T" in roles else None
    if "Y" in roles and "X" in roles:
        source.plane = roles.index("Y"), roles.index("X")
        source.is_map = True
        source.cell_axes = map_cells(names, source.array.shape, supports)


def label_by_vectors(source: Source, entries: Mapping[str, Any], read: Callable[[str], Array]) -> None:
    """In a format without named axes, a vector such as `lat` names the only axis that has its length, and places it."""
    shape = source.array.shape
    names, vectors = [f"axis_{axis}" for axis in range(len(shape))], {}
    for path, entry in entries.items():
        name, lengths = re.split(r"[/.]", path)[-1], [size for size in entry.shape if size != 1]
        if path != source.variable and len(lengths) == 1 and shape.count(lengths[0]) == 1 and role(name, {}):
            names[axis := shape.index(lengths[0])] = name
            if entry.dtype.kind in "iufM":
                vectors[name] = axis, read(path).ravel()
    if not any(role(name, {}) for name in names) or len(set(names)) < len(names):
        return
    beside: dict[str, Any] = {name: ((str(axis),), x, {}) for name, (axis, x) in vectors.items() if len(name) > 1}
    source.places = places_beside(tuple(map(str, range(len(shape)))), beside)
    for axis in source.places:
        names[axis] = "station"
    label(source, tuple(names))
    for name, (axis, x) in vectors.items():
        # A y that goes up and down is more likely the target of a regression.
        if names[axis] == name and (role(name, {}) in ("T", "Z") or len(set(np.sign(np.diff(x.astype(float))))) == 1):
            source.coordinates[axis] = x
