"""NetCDF 3 and 4. The output is a copy of the file in which the filled variables are patched."""

import math
import re
import shutil
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from ...algebra.types import Array
from ...runtime.extras import require
from ...runtime.links import in_utf8
from ...runtime.text import printable
from ..kinds import NETCDF
from ..remnants import wipe_chunks
from ..source import Content, Request, Source
from ..stored import Decoded, Entry, Patch, choose, lossy, require_length
from ..streaming import LIBRARY_LOCK, Locked, Region
from . import cf, layout
from .cf import Described, GridFile
from .layout import keeps as keeps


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
    def check_copy(self, path: Path) -> list[str]:
        # The library trims the digits of all that is written, and only BitRound leaves trimmed ones as they are.
        trims = any(re.match("_Quantize(BitGroom|Granular)", key) for key in self.attributes)
        return [lossy(path, "another format, such as .zarr,")] * trims

    def write_copy(self, path: Path, fills: Any) -> None:
        if not path.exists():
            shutil.copyfile(self.path, path)
        with self.stores.together():
            file = self.stores.opened(path, lambda: _output(path, self))
            variable = file[self.variable]
            # Where this attribute is set, the library rounds all that is written, observed values included.
            if "least_significant_digit" in variable.ncattrs():
                type(variable)._has_lsd.__set__(variable, False)
            for key, value in self.new_statistics(fills).items():
                if value is None:
                    variable.delncattr(key)
                else:
                    variable.setncattr(key, value)
            self.stores.store(fills, Patch(Locked(variable), self.encoding))
            if any((variable.filters() or {}).values()):
                require("a copy of a compressed NetCDF file", "h5py")
                self.stores.afterwards(partial(wipe_chunks, self.path, path))


def _open(path: Path, mode: Any) -> Any:
    with in_utf8(path) as name:
        file = netCDF4.Dataset(name, mode)
    file.set_auto_maskandscale(False)
    file.set_auto_chartostring(False)
    return file


def _output(path: Path, like: Source) -> Any:
    """Open for writing, with the command on top of its history."""
    file = _open(path, "r+" if path.exists() else "w")
    earlier = getattr(file, "history", "")
    lines = [earlier] if isinstance(earlier, str) else list(map(str, np.ravel(earlier)))
    command = printable(like.history)
    if command and not lines[0].startswith(command):
        file.history = "\n".join(filter(None, [command, *lines]))
    return file


def _walk(group: Any, prefix: str = "") -> Iterator[tuple[str, Described]]:
    for name, variable in group.variables.items():
        dtype = variable.datatype if isinstance(variable.datatype, np.dtype) else np.dtype(object)
        yield prefix + name, Described(variable.dimensions, variable.shape, dtype, dict(variable.__dict__))
    for name, inner in group.groups.items():
        yield from _walk(inner, f"{prefix}{name}/")


def entries(path: Path) -> dict[str, Entry]:
    with _open(path, "r") as file:
        return cf.entries(dict(_walk(file)))


def read(path: Path, request: Request) -> Source:
    with _open(path, "r") as file:
        if file.disk_format == "NETCDF3":
            require_length(path, _classic_length(file))
        variables = dict(_walk(file))
        name, understood = choose(path, cf.entries(variables), request.variable)
        packing = tuple(chunks) if isinstance(chunks := file[name].chunking(), list) else None
        described, groups = bool(file.ncattrs()), frozenset(file[name].group().groups | file[name].group().dimensions)
    _, shape, dtype, attributes = variables[name]
    # Without a fill value of its own, a variable has the library's, unless it holds bytes.
    default = netCDF4.default_fillvals.get(dtype.str[1:])
    implied = [] if "_FillValue" in attributes or dtype.itemsize == 1 or default is None else [default]
    encoding = cf.encoding_of(dtype, attributes, *implied).with_missing(request.missing)
    decoded = Decoded(path, NETCDF, NetcdfVariable(path.absolute(), name), encoding, shape, packing)
    array, warnings = decoded.load(request, lambda: path.stat().st_size)
    source = NetcdfFile(
        path=path,
        kind=NETCDF,
        encoding=encoding,
        array=array,
        warnings=warnings,
        variable=name,
        attributes=attributes,
        understood=understood,
        taken=groups,
    )
    source.note(Content.METADATA, described)
    source.locate(variables, partial(_read_whole, path))
    return source


def _read_whole(path: Path, name: str) -> Array:
    with LIBRARY_LOCK, _open(path, "r") as file:
        return np.asarray(file[name][...])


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
    dimensions, name = layout.dimensions_of(like), layout.name_of(like, companion)
    with like.stores.together():
        group = like.stores.opened(path, lambda: _output(path, like))
        if isinstance(like, NetcdfFile) and like.variable in dict(_walk(group)):
            group = group[like.variable].group()
        else:
            supports = layout.supports_of(like)
            for own, shape in (dimensions, array.shape), *((x.dimensions, x.stored.shape) for x in supports.values()):
                for dimension, size in zip(own, shape, strict=True):
                    if dimension not in group.dimensions:
                        group.createDimension(dimension, size)
            for support, (own, stored, attributes) in supports.items():
                if support not in group.variables:
                    _add(group, support, own, str if stored.dtype.hasobject else stored.dtype, attributes)[...] = stored
        attributes = layout.attributes_of(like, companion, array.dtype)
        if array.dtype == bool:
            array = array.astype(np.int8)
        else:
            attributes["_FillValue"] = np.nan
        variable = _add(group, name, dimensions, array.dtype, attributes, layout.chunks_of(like))
        if companion and (main := group.variables.get(layout.name_of(like, None))) is not None:
            main.setncatts(layout.with_ancillary(main.__dict__, name))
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
    variable.setncatts({key: value for key, value in attributes.items() if key != "_FillValue"})
    return variable
