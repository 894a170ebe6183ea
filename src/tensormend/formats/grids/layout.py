"""What a new NetCDF, Zarr or HDF5 variable takes from its source: names, coordinates and attributes."""

import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ...algebra.types import Shape
from ...containers import is_lazy
from ..source import Content, Coordinate, Source
from ..stored import COMPANIONS, variable_name
from . import statistics, times

LINKS = ("coordinates", "grid_mapping")
ATTACHED = (
    "bounds",
    "climatology",
    "cell_measures",
    "formula_terms",
    "ancillary_variables",
)
_PACKING = ("scale_factor", "add_offset", "missing_value", "valid_range", "valid_min", "valid_max", "_Unsigned")
_OF_THE_FILE = (*ATTACHED, "least_significant_digit")  # wrong or harmful in another


def keeps(path: Path, like: Source) -> set[Content]:
    placed = {Content.PLACE} if like.supports else set()
    return {Content.COORDINATES, Content.ATTRIBUTES} | placed


def named_in(attributes: Mapping[str, Any], keys: tuple[str, ...]) -> list[str]:
    """The variables that these attributes name. A word with a colon is a term, but in a grid mapping a name too."""
    words = ((key, word) for key in keys for word in str(attributes.get(key, "")).split())
    return [word.rstrip(":") for key, word in words if key in LINKS or not word.endswith(":")]


def legal(name: str) -> str:
    """A slash would make a group, and NetCDF wants a name to start with a letter or digit."""
    return re.sub(r"[/\\\0-\x1f]|^[^\w\x80-\U0010ffff]|\s$|^$", "_", name)


def name_of(like: Source, companion: str | None) -> str:
    name = variable_name(like, companion, legal)
    return f"{name}_values" if name in map(legal, like.supports or _labels(like)) else name


def dimensions_of(like: Source) -> tuple[str, ...]:
    return tuple(map(legal, like.axis_names or (f"dim_{axis}" for axis in range(like.array.ndim))))


def supports_of(like: Source) -> dict[str, Coordinate]:
    """The coordinates and the variables that are linked to the data, in types that every format has."""
    supports = dict(like.supports or _labels(like))
    for attributes in like.attributes, *(support.attributes for support in like.supports.values()):
        links = named_in(_links(like, attributes), ATTACHED)
        supports |= {name: like.linked[name]() for name in links if name in like.linked}
    return {legal(name): _portable(support, like) for name, support in supports.items()}


def _labels(like: Source) -> dict[str, Coordinate]:
    """The coordinates of a table are the labels along its axes."""
    dimensions = dimensions_of(like)
    return {dimensions[axis]: Coordinate((dimensions[axis],), one, {}) for axis, one in like.coordinates.items()}


def _links(like: Source, attributes: Mapping[str, Any]) -> dict[str, str]:
    """The attributes that name other variables, if all of those come along."""
    known = {*like.supports, *like.linked}
    return {
        key: attributes[key] for key in ATTACHED if key in attributes and known >= set(named_in(attributes, (key,)))
    }


def _portable(support: Coordinate, like: Source) -> Coordinate:
    stored, given = np.asarray(support.stored), support.attributes
    attributes = descriptive(given) | _links(like, given) | {key: given[key] for key in _PACKING if key in given}
    if times.are_dates(stored):
        stored, units = times.encoded(stored)
        attributes |= units
    elif stored.dtype.kind not in "iuf":
        stored = np.array([_text(item) for item in stored.flat], object).reshape(stored.shape)
    else:
        stored = stored.astype("f4" if stored.dtype.char == "e" else stored.dtype.newbyteorder("="))
        if "_FillValue" in given and not np.isnan(given["_FillValue"]).all():  # each format has its own place for it
            attributes.setdefault("missing_value", given["_FillValue"])
    return Coordinate(tuple(map(legal, support.dimensions)), stored, attributes)


def _text(item: Any) -> str:
    return item.decode(errors="replace") if isinstance(item, bytes) else str(item)


def chunks_of(like: Source) -> Shape | None:
    """For a new variable: the blocks in which a streamed array is written, so that each chunk is packed once."""
    return like.array.chunksize if is_lazy(like.array) else None


def descriptive(attributes: Mapping[str, Any]) -> dict[str, Any]:
    """Those that tell what the values mean, and not how they are stored; as text or numbers, which any format holds."""
    kept: dict[str, Any] = {}
    for key, value in attributes.items():
        if key.startswith("_") or key in (*_PACKING, *_OF_THE_FILE):
            continue
        nested = isinstance(value, list) and any(isinstance(item, list | dict) for item in value)
        array = np.asarray(None if nested else value)
        if array.dtype.kind in "iuf" and array.ndim < 2 and array.size:
            kept[legal(key)] = array.astype("f4" if array.dtype.char == "e" else array.dtype.newbyteorder("="))[()]
        else:
            plain = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
            kept[legal(key)] = plain if isinstance(plain, str) else json.dumps(plain, default=_text)
    return kept


def attributes_of(like: Source, companion: str | None, dtype: np.dtype[Any]) -> dict[str, Any]:
    """The attributes of a new variable that holds the data of `like`, or one of its companions."""
    given = descriptive(like.attributes)
    if companion is None:
        for key in statistics.outdated(like.attributes, like.array):
            given.pop(legal(key), None)
        return given | _links(like, like.attributes)
    kept = {key: given[key] for key in ("units", *LINKS) if key in given}
    kept["long_name"] = f"{like.name}: {COMPANIONS[companion]}"
    if companion == "std" and "standard_name" in given:
        kept["standard_name"] = f"{given['standard_name']} standard_error"
    if dtype.kind == "b":
        kept.pop("units", None)
        kept |= {"flag_values": np.array([0, 1], np.int8), "flag_meanings": "no yes"}
    return kept


def with_ancillary(attributes: Mapping[str, Any], name: str) -> dict[str, str]:
    """The attribute by which a variable names its errors and flags, with one more."""
    earlier = attributes.get("ancillary_variables", "")
    return {"ancillary_variables": f"{_text(earlier)} {name}".strip()}
