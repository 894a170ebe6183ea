"""What the names of axes say about them: which is time, and which make a map."""

import re
from collections.abc import Mapping

from ..algebra.types import Shape
from ..containers.labels import cf_axis as role
from .source import Source


def label(source: Source, names: tuple[str, ...], roles: list[str | None] | None = None) -> None:
    """Give `source` its axis names, and what follows from them."""
    roles = roles or [role(name, {}) for name in names]
    source.axis_names = names
    source.time_axis = roles.index("T") if "T" in roles else None
    if "Y" in roles and "X" in roles:
        source.plane, source.is_map = (roles.index("Y"), roles.index("X")), True
        cell = tuple(axis for axis, letter in enumerate(roles) if letter in ("X", "Y", "Z"))
        if any(size > 1 for axis, size in enumerate(source.array.shape) if axis not in cell):
            source.cell_axes = cell


def label_by_vectors(source: Source, shapes: Mapping[str, Shape]) -> None:
    """In a format without named axes, a vector such as `lat` names the only axis that has its length."""
    shape = source.array.shape
    names = [f"axis_{axis}" for axis in range(len(shape))]
    for path, vector in shapes.items():
        name, lengths = re.split(r"[/.]", path)[-1], [size for size in vector if size != 1]
        if path != source.variable and len(lengths) == 1 and shape.count(lengths[0]) == 1 and role(name, {}):
            names[shape.index(lengths[0])] = name
    if any(role(name, {}) for name in names) and len(set(names)) == len(names):
        label(source, tuple(names))
