"""NetCDF 3 and 4. The output is a copy of the file in which one variable is patched."""

import math
import shutil
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from ...algebra.types import Array
from ..kinds import NETCDF
from ..source import Request, Source
from ..stored import Decoded, Patch, choose, require_length, variable_name
from ..streaming import LIBRARY_LOCK, Locked, Region
from . import cf
from .cf import Described, GridFile
from .cf import check as check


@dataclass(frozen=True)
class NetcdfVariable:
    path: Path
    name: str

    def __getitem__(self, region: Region) -> Array:
        with LIBRARY_LOCK, _open(self.path, "r") as file:
            variable = file[self.name]
            # The file is closed again at once, so a cache of chunks would only take memory.
            if file.disk_format == "HDF5":
                variable.set_var_chunk_cache(0)
            return variable[region]


@dataclass(kw_only=True)
class NetcdfFile(GridFile):
    def write_copy(self, path: Path, fills: Any) -> None:
        shutil.copyfile(self.path, path)
        with self.stores.together():
            file = self.stores.opened(path, lambda: _open(path, "r+"))
            variable = file[self.variable]
            # Where this attribute is set, the library rounds all that is written, observed values included.
            if "least_significant_digit" in variable.ncattrs():
                type(variable)._has_lsd.__set__(variable, False)
            self.stores.store(fills, Patch(Locked(variable), self.encoding))


def _open(path: Path, mode: Any) -> Any:
    file = netCDF4.Dataset(path.absolute(), mode)
    file.set_auto_maskandscale(False)
    file.set_auto_chartostring(False)
    return file


def _walk(group: Any, prefix: str = "") -> Iterator[tuple[str, Described]]:
    for name, variable in group.variables.items():
        dtype = variable.datatype if isinstance(variable.datatype, np.dtype) else np.dtype(object)
        yield prefix + name, Described(variable.dimensions, variable.shape, dtype, dict(variable.__dict__))
    for name, inner in group.groups.items():
        yield from _walk(inner, f"{prefix}{name}/")


def read(path: Path, request: Request) -> Source:
    with _open(path, "r") as file:
        if file.disk_format == "NETCDF3":
            require_length(path, _classic_length(file))
        variables = dict(_walk(file))
        name, understood = choose(path, cf.entries(variables), request.variable)
        packing = tuple(chunks) if isinstance(chunks := file[name].chunking(), list) else None
    _, shape, dtype, attributes = variables[name]
    # Without a fill value of its own, a variable has the library's, unless it holds bytes.
    default = netCDF4.default_fillvals.get(dtype.str[1:])
    implied = [] if "_FillValue" in attributes or dtype.itemsize == 1 or default is None else [default]
    encoding = cf.encoding_of(dtype, attributes, *implied).with_missing(request.missing)
    decoded = Decoded(path, NETCDF, NetcdfVariable(path.absolute(), name), encoding, shape, packing)
    source = NetcdfFile(
        path=path,
        kind=NETCDF,
        encoding=encoding,
        array=decoded.load(request, lambda: path.stat().st_size),
        variable=name,
        attributes=attributes,
        understood=understood,
    )
    with _open(path, "r") as file:
        source.locate(variables, lambda other: np.asarray(file[other][...]))
    return source


def _classic_length(file: Any) -> int:
    """The least size of a NetCDF 3 file with this header. The library reads zeros past the end of a shorter one."""

    def padded(size: int) -> int:
        return 4 + size + -size % 4

    def named(name: str) -> int:
        return padded(len(name.encode()))

    def attributes(holder: Any) -> int:
        sizes = ((name, len(v) if isinstance(v, str) else np.asarray(v).nbytes) for name, v in holder.__dict__.items())
        return 8 + sum(named(name) + 4 + padded(size) for name, size in sizes)

    header = 24 + sum(named(name) + 4 for name in file.dimensions) + attributes(file)
    return header + sum(
        named(name) + 16 + 4 * item.ndim + attributes(item) + math.prod(item.shape) * item.dtype.itemsize
        for name, item in file.variables.items()
    )


def create(path: Path, array: Any, companion: str | None, like: Source) -> None:
    dimensions, name = cf.dimensions_of(like), variable_name(like, companion)
    with like.stores.together():
        group = like.stores.opened(path, lambda: _open(path, "r+" if path.exists() else "w"))
        if like.variable in dict(_walk(group)):
            group = group[like.variable].group()
        elif not group.dimensions:
            for dimension, size in dict(zip(dimensions, array.shape, strict=True)).items():
                group.createDimension(dimension, size)
            for support, (own, stored, attributes) in cf.supports_of(like).items():
                text = stored.dtype.kind in "OU"
                _add(group, support, own, str if text else stored.dtype, attributes)[...] = stored
        attributes = cf.attributes_of(like, companion, array.dtype)
        if array.dtype == bool:
            array = array.astype(np.int8)
        else:
            attributes["_FillValue"] = np.nan
        variable = group.variables.get(name)
        if variable is None:
            variable = _add(group, name, dimensions, array.dtype, attributes, cf.chunks_of(like))
        like.stores.store(array, Locked(variable))


def _add(
    group: Any, name: str, dimensions: tuple[str, ...], dtype: Any, attributes: dict[str, Any], chunks: Any = None
) -> Any:
    compressed = bool(dimensions) and dtype is not str
    fill = attributes.get("_FillValue")
    variable = group.createVariable(
        name, dtype, dimensions, zlib=compressed, complevel=1, chunksizes=chunks, fill_value=fill
    )
    variable.set_auto_maskandscale(False)
    plain = {key: value for key, value in attributes.items() if np.asarray(value).dtype.kind in "iufSU"}
    variable.setncatts({key: value for key, value in plain.items() if key not in ("_FillValue", "bounds")})
    return variable
