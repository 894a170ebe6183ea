"""What a new NetCDF, Zarr or HDF5 variable takes from its source: names, coordinates and attributes."""

import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ...algebra.types import Array, Shape
from ...containers import is_lazy
from ..source import Content, Coordinate, Source
from ..stored import COMPANIONS, variable_name

LINKS = ("coordinates", "grid_mapping")
_PACKING = ("scale_factor", "add_offset", "missing_value", "valid_range", "valid_min", "valid_max", "_Unsigned")
_OF_THE_FILE = ("bounds", "ancillary_variables", "least_significant_digit")  # wrong or harmful in another


def keeps(path: Path, like: Source) -> set[Content]:
    placed = {Content.PLACE} if like.supports else set()
    return {Content.COORDINATES, Content.ATTRIBUTES} | placed


def legal(name: str) -> str:
    """A slash would make a group, and NetCDF wants a name to start with a letter or digit."""
    return re.sub(r"[/\\\0-\x1f]|^[^\w\x80-\U0010ffff]|\s$|^$", "_", name)


def name_of(like: Source, companion: str | None) -> str:
    name = variable_name(like, companion, legal)
    return f"{name}_values" if name in supports_of(like) else name


def dimensions_of(like: Source) -> tuple[str, ...]:
    return tuple(map(legal, like.axis_names or (f"dim_{axis}" for axis in range(like.array.ndim))))


def supports_of(like: Source) -> dict[str, Coordinate]:
    """The coordinates, in types that every format has. Those of a table are the labels along its axes."""
    dimensions = dimensions_of(like)
    labels = {dimensions[axis]: Coordinate((dimensions[axis],), one, {}) for axis, one in like.coordinates.items()}
    return {legal(name): _portable(support) for name, support in (like.supports or labels).items()}


def _portable(support: Coordinate) -> Coordinate:
    stored, given = np.asarray(support.stored), support.attributes
    attributes = descriptive(given) | {key: given[key] for key in _PACKING if key in given}
    if stored.dtype.kind == "M":
        stored, unit = _counted(stored)
        attributes |= {"units": f"{unit} since 1970-01-01", "calendar": "proleptic_gregorian"}
    elif stored.dtype.kind not in "iuf":
        stored = np.array([_text(item) for item in stored.flat], object).reshape(stored.shape)
    else:
        stored = stored.astype("f4" if stored.dtype.char == "e" else stored.dtype.newbyteorder("="))
        if "_FillValue" in given and not np.isnan(given["_FillValue"]).all():  # each format has its own place for it
            attributes.setdefault("missing_value", given["_FillValue"])
    return Coordinate(tuple(map(legal, support.dimensions)), stored, attributes)


def _counted(times: Array) -> tuple[Array, str]:
    whole = (times == times.astype("M8[s]")).all()
    return times.astype("M8[s]" if whole else "M8[us]").astype(np.int64), "seconds" if whole else "microseconds"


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
        return given
    kept = {key: given[key] for key in ("units", *LINKS) if key in given}
    kept["long_name"] = f"{like.name}: {COMPANIONS[companion]}"
    if companion == "std" and "standard_name" in given:
        kept["standard_name"] = f"{given['standard_name']} standard_error"
    if dtype.kind == "b":
        kept.pop("units", None)
        kept |= {"flag_values": np.array([0, 1], np.int8), "flag_meanings": "no yes"}
    return kept
