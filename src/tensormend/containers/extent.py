"""What the variables beside a variable say of where it has values: land masks, padding, and ragged arrays.

DataArrays, Datasets and files share this. The sections that are cited are those of the CF conventions.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..algebra.types import Array
from .base import Instances, Surface
from .labels import cf_axis

_LAND_NAME = re.compile(r"(is_?)?land|lsm|(land|sea|ocean|water|ls|(land|sea)_?(land|sea|ocean|water))_?mask|mask_rho")
_LAND_STANDARD_NAME = re.compile(r"(land|sea)_(binary_mask|area_fraction)")
_AT_ENDS = 0.8


class Neighbour(NamedTuple):
    """A variable of the same file or Dataset."""

    dimensions: tuple[str, ...]
    attributes: Mapping[str, Any]
    read: Callable[[], Array]  # its values, with NaN or NaT in its gaps
    is_coordinate: bool


class Extent(NamedTuple):
    present: Array | None  # false for padding; it broadcasts to the data
    surface: Surface | None
    instances: Instances | None


def extent_of(dimensions: Sequence[str], neighbours: Mapping[str, Neighbour]) -> Extent:
    """For a variable with these `dimensions`."""
    within = {
        name: one for name, one in neighbours.items() if one.dimensions and set(one.dimensions) <= set(dimensions)
    }
    return Extent(
        present=_without_padding(dimensions, within),
        surface=_surface(dimensions, within),
        instances=_instances(dimensions, neighbours),
    )


def is_land_mask(name: str, attributes: Mapping[str, Any]) -> bool:
    has_land_flag = "mask" in name.lower() and "land" in str(attributes.get("flag_meanings", "")).split()
    is_standard = _LAND_STANDARD_NAME.fullmatch(str(attributes.get("standard_name", "")))
    return bool(has_land_flag or is_standard or _LAND_NAME.fullmatch(name.lower()))


def is_ragged_index(attributes: Mapping[str, Any]) -> bool:
    return "instance_dimension" in attributes or "sample_dimension" in attributes


def _laid_over(values: Array, own: Sequence[str], dimensions: Sequence[str]) -> Array:
    turned = values.transpose([own.index(name) for name in dimensions if name in own])
    return turned[tuple(slice(None) if name in own else None for name in dimensions)]


def _without_padding(dimensions: Sequence[str], within: Mapping[str, Neighbour]) -> Array | None:
    """9.6: where a coordinate of several dimensions has no value, the element is unused storage."""
    present: Any = np.True_
    for name, one in within.items():
        places_data = (one.is_coordinate or "axis" in one.attributes) and cf_axis(name, one.attributes)
        if len(one.dimensions) > 1 and places_data and (values := one.read()).dtype.kind in "fmM":
            present = present & _laid_over(~_padding(np.isnan(values)), one.dimensions, dimensions)
    return None if present.all() or not present.any() else present


def _padding(missing: Array) -> Array:
    """The runs at the ends of the lines along one axis, if those are nearly all that is missing. Holes are gaps."""

    def at_ends(axis: int) -> Array:
        leading = np.logical_and.accumulate(missing, axis)
        return leading | np.flip(np.logical_and.accumulate(np.flip(missing, axis), axis), axis)

    for axis in reversed(range(missing.ndim)):
        if np.count_nonzero(ends := at_ends(axis)) >= _AT_ENDS * np.count_nonzero(missing):
            return ends
    return np.zeros_like(missing)


def _surface(dimensions: Sequence[str], within: Mapping[str, Neighbour]) -> Surface | None:
    for name, one in within.items():
        if len(one.dimensions) > 1 and is_land_mask(name, one.attributes):
            values = one.read()
            if values.dtype.kind in "biuf" and sum(size > 1 for size in values.shape) == 2:
                return Surface(name, _laid_over(values, one.dimensions, dimensions))
    return None


def _instances(dimensions: Sequence[str], neighbours: Mapping[str, Neighbour]) -> Instances | None:
    """9.3.3 gives the number of observations of each instance, and 9.3.4 the instance of each observation."""
    for one in neighbours.values():
        if len(one.dimensions) != 1:
            continue
        if (along := str(one.attributes.get("sample_dimension"))) in dimensions:
            counts = np.nan_to_num(one.read()).astype(np.intp).clip(0)
            name, owners = one.dimensions[0], np.repeat(np.arange(len(counts)), counts)
        elif "instance_dimension" in one.attributes and (along := one.dimensions[0]) in dimensions:
            name, owners = str(one.attributes["instance_dimension"]), np.nan_to_num(one.read(), nan=-1).astype(np.intp)
        else:
            continue
        beside = {cf_axis(key, x.attributes): x for key, x in neighbours.items() if x.dimensions == (along,)}
        placing = beside.get("T") or beside.get("Z")
        return Instances(dimensions.index(along), name, owners, placing.read() if placing else None, "T" in beside)
    return None
