"""xarray's DataArray: its labels come back on every array of the result."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from ..algebra.types import Array
from ..structure.flags import Flag, links_in
from .base import Container
from .conventions import Packing, map_cells
from .extent import Neighbour, extent_of
from .labels import places_beside
from .matching import matched

_TIME_NAMES = ("time", "t", "date", "datetime", "frame")
_MOST_FLAGS = 3  # different values outside a valid range that stand for kinds of gaps
_CODES = ("_FillValue", "missing_value")


class DataArrayContainer(Container):
    def __init__(self, x: Any, dataset: Any = None) -> None:
        """The other variables of a `dataset` that holds `x` may tell where it has values."""
        if isinstance(x, xr.Dataset):
            names = ", ".join(map(repr, x.data_vars)) or "none"
            first = next(iter(x.data_vars), "name")
            raise ValueError(
                f"a Dataset holds several variables ({names}); pass one DataArray, as in dataset[{first!r}], "
                "or dataset.to_dataarray() to take them together"
            )
        self._x = x
        self.array = x.data if x.chunks else np.asarray(x)
        # Where a file was opened without decoding, its codes for a gap are still among the values.
        codes = [code for key in _CODES for code in np.ravel(x.attrs.get(key, [])) if isinstance(code, np.number)]
        if codes := [code for code in codes if not np.isnan(code)]:
            self.masked = np.isin(self.array, np.array(codes).astype(x.dtype) if x.dtype.kind == "f" else codes)
        self.axis_names = tuple(map(str, x.dims))
        self.coordinates = {axis: x.coords[name].values for axis, name in enumerate(x.dims) if name in x.coords}
        self.name = None if x.name is None else str(x.name)
        self.variables = {str(name): one.attrs for name, one in x.coords.items()} | {self.name or "": x.attrs}
        beside = {str(name): (tuple(map(str, one.dims)), one.data, one.attrs) for name, one in x.coords.items()}
        self.places = places_beside(self.axis_names, beside)
        self.cell_axes = map_cells(self.axis_names, x.shape, beside)
        dated = [axis for axis, name in enumerate(x.dims) if name in x.coords and _holds_times(x.coords[name])]
        named = [axis for axis, name in enumerate(self.axis_names) if name.lower() in _TIME_NAMES]
        self.time_axis = next(iter(dated + named), None)
        self.present, self.surface, self.instances = extent_of(
            self.axis_names, _neighbours(x if dataset is None else dataset)
        )
        self._heed_valid_range()
        self.flags = flags_of(x, x.coords, links_in(self.variables))

    def _heed_valid_range(self) -> None:
        """Values outside it are gaps, and no fill lies outside it."""
        x = self._x
        if x.dtype.kind not in "fiu" or not x.attrs.keys() & {"valid_range", "valid_min", "valid_max"}:
            return
        low, high, slack = _valid_values(x)
        blocks = self.array.blocks.ravel() if x.chunks else [self.array]  # type: ignore[attr-defined]
        if _is_in_other_units(blocks, low - slack, high + slack):
            return
        outside = (self.array < low - slack) | (self.array > high + slack)
        if self.masked is not None:
            outside &= ~self.masked
        self.masked = outside if self.masked is None else self.masked | outside
        self.valid = np.array(low), np.array(high)
        count = None if x.chunks else int(np.count_nonzero(outside))
        if count != 0:
            which = "any values" if count is None else f"{count:,} value" if count == 1 else f"{count:,} values"
            owner = self.name or "the data"
            self.notes = [f"took {which} outside the valid range of {owner}, {low:g} to {high:g}, as gaps"]

    def mask(self, name: str, mask: Any) -> Any:
        """A labelled mask is matched by the names of its dimensions and by its coordinates, in whatever order."""
        if not isinstance(mask, xr.DataArray):
            return super().mask(name, mask)
        data = self._aligned(name, mask)
        # xarray reads a mask that has a fill value as floats with NaN.
        return np.where(np.isnan(data), 0, data) if data.dtype.kind == "f" else data

    def covariate(self, given: Any) -> Any:
        return (
            self._aligned("a covariate", given, np.nan) if isinstance(given, xr.DataArray) else super().covariate(given)
        )

    def _aligned(self, name: str, other: Any, absent: Any = None) -> Any:
        for dimension in other.dims:
            if dimension not in self._x.dims:
                raise ValueError(f"{name} has the dimension {dimension!r}, but those of the data are {self._x.dims}")
        return xr.Variable(other.dims, in_order_of(self._x, name, other, absent)).set_dims(self._x.dims).data

    def wrap(self, data: Array, domain: Array | None) -> Any:
        wrapped = self._x.copy(deep=False, data=data)
        if not _can_store(wrapped.encoding, data):
            wrapped.encoding = {key: value for key, value in wrapped.encoding.items() if key not in _PACKING}
        return wrapped

    def wrap_companion(self, array: Array) -> Any:
        return xr.DataArray(array, self._x.coords, self._x.dims, self._x.name, self._units(array))

    def wrap_summary(self, array: Array) -> Any:
        x = self._x
        shared = {name: 0 for name, size in zip(x.dims, array.shape, strict=True) if size != x.sizes[name]}
        coordinates = {name: labels for name, labels in x.coords.items() if not shared.keys() & set(labels.dims)}
        values = xr.Variable(x.dims, array).isel(shared)
        return xr.DataArray(values, coordinates, name=x.name, attrs=self._units(array))

    def _units(self, array: Array) -> dict[str, Any]:
        return {"units": self._x.attrs["units"]} if "units" in self._x.attrs and array.dtype != bool else {}


_PACKING = ("dtype", "scale_factor", "add_offset", "_FillValue", "missing_value", "_Unsigned")


def flags_of(x: Any, beside: Mapping[Any, Any], links: Mapping[str, list[str]]) -> list[Flag]:
    """Those of the variables `beside` the DataArray `x` that are linked to it as its flags."""
    own = "" if x.name is None else str(x.name)
    return [
        Flag(name=str(name), variable=own, codes=one.variable.set_dims(x.dims).data, attributes=one.attrs)
        for name, one in beside.items()
        if own in links.get(str(name), ()) and set(one.dims) <= set(x.dims) and one.dtype.kind in "fiub"
    ]


def _neighbours(x: Any) -> dict[str, Neighbour]:
    variables = x.variables if isinstance(x, xr.Dataset) else x.coords
    return {
        str(name): Neighbour(tuple(map(str, one.dims)), one.attrs, partial(np.asarray, one), name in x.coords)
        for name, one in variables.items()
    }


def in_order_of(x: Any, name: str, other: Any, absent: Any = None) -> Any:
    """The values of the DataArray `other`, matched to `x` along the dimensions that they share.

    A covariate is `absent` at the times that it lacks. A mask may lack none, but one of length 1 serves all.
    """
    values = other.data
    for axis, dimension in enumerate(other.dims):
        serves_all = values.shape[axis] == 1 and absent is None
        if dimension not in x.dims or serves_all:
            continue
        if dimension in other.indexes and dimension in x.indexes:
            lacking = absent if _holds_times(x[dimension]) else None
            values = matched(name, values, axis, other[dimension].values, x[dimension].values, dimension, lacking)
        if values.shape[axis] != x.sizes[dimension]:
            raise ValueError(
                f"{name} has {values.shape[axis]} entries along {dimension!r}, and the data {x.sizes[dimension]}"
            )
    return values


def _valid_values(x: Any) -> tuple[float, float, float]:
    """The valid range in the units of the array's values, and how far rounding may have carried a value past it."""
    is_still_packed = x.attrs.keys() & {"scale_factor", "add_offset"}
    if is_still_packed:
        return *Packing.of(x.dtype, x.attrs).valid, 0.0
    # xarray moves what it has decoded from the attributes to the encoding.
    packing = Packing.of(np.dtype(x.encoding.get("dtype", x.dtype)), x.attrs | x.encoding)
    ends = np.array(packing.valid, float)
    is_integer = packing.dtype.kind in "iu"
    if is_integer:
        ends = np.array([np.ceil(ends[0]), np.floor(ends[1])])
    # The ends are unpacked with the same roundings as the values, so that a value at an end does not lie past it.
    with np.errstate(over="ignore"):
        ends = ends.astype(np.result_type(x.dtype, np.float32))
        ends *= x.encoding.get("scale_factor", 1)
        ends += x.encoding.get("add_offset", 0)
    low, high = np.sort(ends).tolist()
    return low, high, abs(packing.scale) / 2 if is_integer else 0.0


def _is_in_other_units(blocks: Any, low: float, high: float) -> bool:
    """Whether the values vary, and none lies in the range. Arithmetic keeps a range that no longer holds."""
    varies = False
    for block in map(np.asarray, blocks):
        if ((block >= low) & (block <= high)).any():
            return False
        varies = varies or len(np.unique(block[~np.isnan(block)])) > _MOST_FLAGS
    return varies


def _can_store(encoding: dict[str, Any], data: Any) -> bool:
    """Whether every value survives the packing of the file that the data came from."""
    dtype = np.dtype(encoding.get("dtype", float))
    if dtype.kind not in "iu":
        return True
    if not isinstance(data, np.ndarray) or "_Unsigned" in encoding:
        return False
    stored = np.rint((data[~np.isnan(data)] - encoding.get("add_offset", 0)) / encoding.get("scale_factor", 1))
    codes = [code for key in _CODES for code in np.ravel(encoding.get(key, []))]
    inside = (stored >= np.iinfo(dtype).min) & (stored <= np.iinfo(dtype).max)
    return bool(inside.all() and not np.isin(stored, codes).any())


def _holds_times(labels: Any) -> bool:
    return labels.dtype.kind in "mM" or labels.attrs.get("axis") == "T" or isinstance(labels.to_index(), xr.CFTimeIndex)
