"""HDF5. The output is a copy of the file in which one dataset is patched."""

import shutil
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ...algebra.types import Array
from ..axes import label_by_vectors
from ..kinds import HDF5
from ..source import FileError, Request, Source
from ..stored import Decoded, Patch, choose, variable_name
from ..streaming import LIBRARY_LOCK, Locked, Region
from . import cf
from .cf import Described, GridFile
from .cf import check as check

_OWN_ATTRIBUTES = ("DIMENSION_LIST", "REFERENCE_LIST", "DIMENSION_LABELS", "CLASS", "NAME")


@dataclass(frozen=True)
class Hdf5Variable:
    path: Path
    name: str

    def __getitem__(self, region: Region) -> Array:
        with LIBRARY_LOCK, h5py.File(self.path, "r") as file:
            return file[self.name][region]


@dataclass(kw_only=True)
class Hdf5File(GridFile):
    def write_copy(self, path: Path, fills: Any) -> None:
        shutil.copyfile(self.path, path)
        with self.stores.together():
            file = self.stores.opened(path, lambda: h5py.File(path, "r+"))
            self.stores.store(fills, Patch(Locked(file[self.variable]), self.encoding))


def datasets(file: Any) -> dict[str, Described]:
    """Every dataset in the file itself. Links to other files are not followed."""
    found = {}

    def visit(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset):
            dimensions = [axis.label or (axis[0].name.rpartition("/")[2] if len(axis) else "") for axis in item.dims]
            if item.is_scale and item.ndim == 1:
                dimensions = [name.rpartition("/")[2]]
            attributes = dict(_attributes(item))
            named = tuple(dimensions) if all(dimensions) else ()
            found[name] = Described(named, item.shape or (), item.dtype, attributes)

    file.visititems(visit)
    return found


def _attributes(dataset: Any) -> Iterator[tuple[str, Any]]:
    for key in dataset.attrs:
        if key not in _OWN_ATTRIBUTES:
            with suppress(OSError, TypeError):  # a type that NumPy lacks; the copy keeps it all the same
                value = dataset.attrs[key]
                yield key, value.decode(errors="replace") if isinstance(value, bytes) else value


def require_own_storage(path: Path, dataset: Any) -> None:
    # Writing to such a dataset in the copy would change the other files, which the input shares.
    if dataset.is_virtual or dataset.external:
        raise FileError(f"{dataset.name} in {path} is stored in other files; copy it into one file first")


def read(path: Path, request: Request) -> Source:
    with h5py.File(path, "r") as file:
        variables = datasets(file)
        name, understood = choose(path, cf.entries(variables), request.variable)
        require_own_storage(path, file[name])
        _, shape, dtype, attributes = variables[name]
        # Zero is HDF5's own default, and says nothing.
        fill = file[name].fillvalue
        implied = [fill] if dtype.kind in "iuf" and fill != 0 and "_FillValue" not in attributes else []
        encoding = cf.encoding_of(dtype, attributes, *implied).with_missing(request.missing)
        decoded = Decoded(path, HDF5, Hdf5Variable(path.absolute(), name), encoding, shape, file[name].chunks)
        source = Hdf5File(
            path=path,
            kind=HDF5,
            encoding=encoding,
            array=decoded.load(request, lambda: path.stat().st_size),
            variable=name,
            attributes=attributes,
            understood=understood,
        )
        source.locate(variables, lambda other: np.asarray(file[other][()]))
    if source.axis_names is None:
        label_by_vectors(source, {other: variable.shape for other, variable in variables.items()})
    return source


def create(path: Path, array: Any, companion: str | None, like: Source) -> None:
    with like.stores.together():
        file = like.stores.opened(path, lambda: h5py.File(path, "a"))
        group = file[like.variable].parent if like.variable and like.variable in file else file
        name = variable_name(like, companion)
        if name in group:
            del group[name]
        dataset = group.create_dataset(name, array.shape, array.dtype)
        dataset.attrs.update(cf.attributes_of(like, companion, array.dtype))
        for axis, dimension in enumerate(like.axis_names or ()):
            dataset.dims[axis].label = dimension
        like.stores.store(array, Locked(dataset))
