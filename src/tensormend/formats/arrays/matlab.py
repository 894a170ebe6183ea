"""MATLAB files: v5, which MATLAB saves as -v6 and -v7, and v7.3, which is HDF5 with the axes reversed."""

import re
import shutil
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...algebra.types import Array
from ..axes import label_by_vectors
from ..encoding import Encoding
from ..kinds import HDF5, MATLAB
from ..remnants import wipe_chunks
from ..source import Content, FileError, Request, Source
from ..stored import UNREAD, Entry, Patch, Stored, choose, require_room, variable_name
from ..streaming import whole
from .mat5 import HEADER, Mat5, MatArray

_CLASSES = {"float64": "double", "float32": "single", "bool": "logical"}
_NUMERIC = re.compile(r"double|single|logical|u?int\d+")
_HEADER_73 = b"MATLAB 7.3 MAT-file, HDF5 schema 1.00 .".ljust(116) + bytes(8) + b"\0\2IM"
_LARGEST_V5 = 2**31  # bytes in one variable


@dataclass(kw_only=True)
class MatFile(Stored):
    @property
    def name(self) -> str:
        return str(self.variable).rpartition(".")[2]


@dataclass(kw_only=True)
class Version5(MatFile):
    file: Mat5
    found: MatArray
    stored: Array

    def write_copy(self, path: Path, fills: Any) -> None:
        old = Mat5(path.read_bytes()) if path.exists() else self.file
        found = next(one for one in old.arrays() if one.name == self.variable) if path.exists() else self.found
        with path.open("wb") as file:
            file.writelines(old.replaced(found, self.encoding.patched(self.stored, fills)))


@dataclass(kw_only=True)
class Version73(MatFile):
    def write_copy(self, path: Path, fills: Any) -> None:
        if not path.exists():
            shutil.copyfile(self.path, path)
        with HDF5.load().h5py.File(path, "r+") as file:
            dataset = file[str(self.variable).replace(".", "/")]
            Patch(dataset, self.encoding)[whole(dataset.shape)] = fills.T
        wipe_chunks(self.path, path)


def _is_hdf5(path: Path) -> bool:
    with path.open("rb") as file:
        head = file.read(HEADER)
    return head.startswith(b"\x89HDF") or head[-4:] in (b"\0\2IM", b"\2\0MI")


def entries(path: Path) -> dict[str, Entry]:
    """The names of all variables, whatever their class."""
    if not _is_hdf5(path):
        return dict.fromkeys(Mat5(path.read_bytes()).names(), UNREAD)
    with HDF5.load().h5py.File(path, "r") as file:
        return {name: UNREAD for name in file if not name.startswith("#")}


def read(path: Path, request: Request) -> Source:
    source, entries = (_read_73 if _is_hdf5(path) else _read_5)(path, request)
    source.note(Content.OTHER_ARRAYS, len(source.taken | entries.keys()) > 1)
    label_by_vectors(source, entries, lambda other: _vector(source, other))
    return source


def _vector(source: Source, name: str) -> Array:
    if isinstance(source, Version5):
        return source.file.read(next(one for one in source.file.arrays() if one.name == name))
    with HDF5.load().h5py.File(source.path, "r") as file:
        return file[name.replace(".", "/")][()]


def _read_5(path: Path, request: Request) -> tuple[Source, dict[str, Entry]]:
    file = Mat5(path.read_bytes())
    arrays = {found.name: found for found in file.arrays()}
    entries = {name: Entry(found.shape, found.dtype) for name, found in arrays.items()}
    name, understood = choose(path, entries, request.variable)
    found = arrays[name]
    require_room(path, found.shape, found.dtype)
    stored = file.read(found)
    # MATLAB stores doubles that are all whole in the smallest integer type. Past 8 bits, rounding a fill costs
    # next to nothing, and the file loads as it did.
    if found.dtype.kind == "f" and stored.dtype.kind in "iu" and stored.dtype.itemsize > 1:
        understood.append(f"{name} is stored as whole numbers ({stored.dtype.name}), and so are its fills.")
    else:
        stored = stored.astype(np.uint8 if found.dtype == bool else found.dtype, copy=False)
    encoding = Encoding(np.dtype(bool) if found.dtype == bool else stored.dtype).with_missing(request.missing)
    source = Version5(
        path=path,
        kind=MATLAB,
        encoding=encoding,
        array=encoding.decode(stored),
        variable=name,
        understood=understood,
        taken=frozenset(file.names()),
        file=file,
        found=found,
        stored=stored,
    )
    return source, entries


def _read_73(path: Path, request: Request) -> tuple[Source, dict[str, Entry]]:
    hdf5 = HDF5.load()
    with hdf5.h5py.File(path, "r") as file:
        entries = {}
        for name, (_, shape, dtype, attributes) in hdf5.datasets(file).items():
            kind = attributes.get("MATLAB_class", "double")
            sparse = "MATLAB_sparse" in file[name].parent.attrs
            if _NUMERIC.fullmatch(kind) and not (name.startswith("#") or sparse or "MATLAB_empty" in attributes):
                own = complex if dtype.names == ("real", "imag") else bool if kind == "logical" else dtype
                entries[name.replace("/", ".")] = Entry(shape[::-1], np.dtype(own))
        name, understood = choose(path, entries, request.variable)
        require_room(path, entries[name].shape, entries[name].dtype)
        dataset = file[name.replace(".", "/")]
        hdf5.require_own_storage(path, dataset)
        encoding = Encoding(entries[name].dtype).with_missing(request.missing)
        array, taken = (
            encoding.decode(_joined(dataset[()]).T),
            frozenset(key for key in file if not key.startswith("#")),
        )
    source = Version73(
        path=path, kind=MATLAB, encoding=encoding, array=array, variable=name, understood=understood, taken=taken
    )
    return source, entries


def _joined(stored: Array) -> Array:
    """MATLAB keeps the parts of a complex number as two fields."""
    return stored["real"] + 1j * stored["imag"] if stored.dtype.names else stored


def check(path: Path, like: Source) -> list[str]:
    if like.array.nbytes >= _LARGEST_V5 and not isinstance(like, Version73):
        raise FileError(f"the data is too large for a MATLAB v5 file such as {path}; use .h5")
    name = _identifier(like.name)
    return [] if name == like.name else [f"MATLAB allows no variable {like.name!r}, so in {path.name} it is {name}"]


def _identifier(name: str) -> str:
    return re.sub(r"\W|^(?![a-zA-Z])", "x", name, flags=re.ASCII)


def create(path: Path, array: Any, companion: str | None, like: Source) -> None:
    name = variable_name(like, companion, _identifier)
    if not isinstance(like, Version73):
        from scipy.io import savemat

        with path.open("ab") as file:  # SciPy writes the header only at the start of a file
            savemat(file, {name: array}, do_compression=True)
        return
    new = not path.exists()
    with HDF5.load().h5py.File(path, "w" if new else "r+", **({"userblock_size": 512} if new else {})) as file:
        dataset = file.create_dataset(name, data=array.T.view(np.uint8) if array.dtype == bool else array.T)
        dataset.attrs["MATLAB_class"] = np.bytes_(_CLASSES[array.dtype.name])
        if array.dtype == bool:
            dataset.attrs["MATLAB_int_decode"] = np.int32(1)
    if new:
        with path.open("r+b") as raw:
            raw.write(_HEADER_73)
