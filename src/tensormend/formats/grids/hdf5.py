"""HDF5. The output is a copy of the file in which one dataset is patched."""

import shutil
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ...algebra.types import Array
from ..axes import label_by_vectors
from ..kinds import HDF5
from ..remnants import wipe_chunks
from ..source import Content, FileError, Request, Source, listed
from ..stored import Decoded, Entry, Patch, choose, lossy
from ..streaming import LIBRARY_LOCK, Locked, Region
from . import cf, layout
from .cf import Described, GridFile
from .layout import keeps as keeps

_OWN_ATTRIBUTES = ("DIMENSION_LIST", "REFERENCE_LIST", "DIMENSION_LABELS", "CLASS", "NAME")
_BARE_DIMENSION = "This is a netCDF dimension but not"  # how NetCDF 4 names a scale that holds no values
_LOSSY_FILTERS = {32013, 32017, 32019, 32024, 32028}  # ZFP, SZ, JPEG, SZ3 and SPERR


@dataclass(frozen=True)
class Hdf5Variable:
    path: Path
    name: str

    def __getitem__(self, region: Region) -> Array:
        with LIBRARY_LOCK, h5py.File(self.path, "r") as file:
            return file[self.name][region]


@dataclass(kw_only=True)
class Hdf5File(GridFile):
    def check_copy(self, path: Path) -> list[str]:
        with h5py.File(self.path, "r") as file:
            dataset = file[self.variable]
            settings = dataset.id.get_create_plist()
            filters = {settings.get_filter(number)[0] for number in range(settings.get_nfilters())}
            rounds = bool(filters & _LOSSY_FILTERS) or (dataset.scaleoffset is not None and dataset.dtype.kind == "f")
            moved = path.absolute().parent != self.path.absolute().parent
            outside = _kept_outside(file) if moved else []
        advice = f"other files hold {listed(outside)}; the links to them may not hold from the folder of {path}"
        return [lossy(path, ".npy")] * rounds + [advice] * bool(outside)

    def write_copy(self, path: Path, fills: Any) -> None:
        if not path.exists():
            shutil.copyfile(self.path, path)
        with self.stores.together():
            file = self.stores.opened(path, lambda: h5py.File(path, "r+"))
            dataset = file[self.variable]
            for key, value in self.new_statistics(fills).items():
                if value is None:
                    del dataset.attrs[key]
                else:
                    dataset.attrs.modify(key, value)
            self.stores.store(fills, Patch(Locked(dataset), self.encoding))
            self.stores.afterwards(partial(wipe_chunks, self.path, path))


def _kept_outside(file: Any) -> list[str]:
    names = []

    def visit(name: str, link: Any) -> None:
        item = file[name] if isinstance(link, h5py.HardLink) else None
        if isinstance(link, h5py.ExternalLink) or (
            isinstance(item, h5py.Dataset) and (item.is_virtual or item.external)
        ):
            names.append(name)

    file.visititems_links(visit)
    return names


def datasets(file: Any) -> dict[str, Described]:
    """Every dataset in the file itself, under one of its names. Links are not followed."""
    found = {}

    def visit(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and _BARE_DIMENSION not in str(item.attrs.get("NAME")):
            with suppress(TypeError):  # a type that NumPy lacks
                found[name] = _describe(name, item)

    file.visititems(visit)
    return found


def _describe(name: str, item: Any) -> Described:
    dimensions = [axis.label or (axis[0].name.rpartition("/")[2] if len(axis) else "") for axis in item.dims]
    if item.is_scale and item.ndim == 1:
        dimensions = [name.rpartition("/")[2]]
    return Described(
        tuple(dimensions) if all(dimensions) else (), item.shape or (), item.dtype, dict(_attributes(item))
    )


def _attributes(dataset: Any) -> Iterator[tuple[str, Any]]:
    for key in dataset.attrs:
        if key not in _OWN_ATTRIBUTES:
            with suppress(OSError, TypeError):  # a type that NumPy lacks; the copy keeps it all the same
                value = dataset.attrs[key]
                if isinstance(value, np.ndarray) and value.size == 1 and value.dtype.kind in "OS":
                    value = value.item()
                if not isinstance(value, h5py.Empty):
                    yield key, value.decode(errors="replace") if isinstance(value, bytes) else value


def require_own_storage(path: Path, dataset: Any) -> None:
    # Writing to such a dataset in the copy would change the other files, which the input shares.
    if dataset.is_virtual or dataset.external or not path.samefile(dataset.file.filename):
        raise FileError(f"{dataset.name} in {path} is stored in other files; copy it into one file first")


def entries(path: Path) -> dict[str, Entry]:
    with h5py.File(path, "r") as file:
        return cf.entries(datasets(file))


def read(path: Path, request: Request) -> Source:
    with h5py.File(path, "r") as file:
        variables = datasets(file)
        wanted = (request.variable or "").lstrip("/")
        if wanted and wanted not in variables and isinstance(linked := file.get(wanted), h5py.Dataset):
            variables = {other: one for other, one in variables.items() if file[other] != linked}
            variables[wanted] = _describe(wanted, linked)
        name, understood = choose(path, cf.entries(variables), request.variable)
        require_own_storage(path, file[name])
        _, shape, dtype, attributes = variables[name]
        implied = [] if "_FillValue" in attributes else cf.implied_codes(file[name].fillvalue, dtype)
        encoding = cf.encoding_of(dtype, attributes, *implied).with_missing(request.missing)
        decoded = Decoded(path, HDF5, Hdf5Variable(path.absolute(), name), encoding, shape, file[name].chunks)
        array, warnings = decoded.load(request, lambda: path.stat().st_size)
        source = Hdf5File(
            path=path,
            kind=HDF5,
            encoding=encoding,
            array=array,
            warnings=warnings,
            variable=name,
            attributes=attributes,
            understood=understood,
            taken=frozenset(file[name.rpartition("/")[0] or "/"]),
        )
        source.note(Content.METADATA, any(not key.startswith("_") for key in file.attrs))
        source.locate(variables, lambda other: np.asarray(Hdf5Variable(path, other)[()]))
        if source.axis_names is None:
            label_by_vectors(source, variables, lambda other: np.asarray(file[other][()]))
    return source


def create(path: Path, array: Any, companion: str | None, like: Source) -> None:
    with like.stores.together():
        file = like.stores.opened(path, lambda: h5py.File(path, "a"))
        copied = isinstance(like, Hdf5File) and like.variable in file
        group = file[str(like.variable).rpartition("/")[0] or "/"] if copied else file
        dataset = group.create_dataset(layout.name_of(like, companion), array.shape, array.dtype)
        dataset.attrs.update(layout.attributes_of(like, companion, array.dtype))
        scales = [axis.values() for axis in file[like.variable].dims] if copied else _add_supports(file, like)
        for axis, dimension in enumerate(layout.dimensions_of(like) if like.axis_names else ()):
            dataset.dims[axis].label = dimension
            for scale in scales[axis]:
                dataset.dims[axis].attach_scale(scale)
        if companion and (main := file[like.variable] if copied else file.get(layout.name_of(like, None))) is not None:
            main.attrs.update(layout.with_ancillary(main.attrs, layout.name_of(like, companion)))
        like.stores.store(array, Locked(dataset))


def _add_supports(file: Any, like: Source) -> list[list[Any]]:
    """Returns the dimension scales of each axis."""
    supports = layout.supports_of(like)
    for name, (own, stored, attributes) in supports.items():
        if name not in file:
            support = file.create_dataset(
                name, data=stored, dtype=h5py.string_dtype() if stored.dtype.hasobject else None
            )
            support.attrs.update(attributes)
            for axis, dimension in zip(support.dims, own, strict=True):
                axis.label = dimension
            if own == (name,):
                support.make_scale(name)
    return [[file[name]] if name in supports and file[name].is_scale else [] for name in layout.dimensions_of(like)]
