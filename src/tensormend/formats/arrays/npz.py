"""NumPy's .npz archives. The other members are copied as bytes, so none is ever unpickled."""

import shutil
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...algebra.types import Array
from .. import reading
from ..axes import label_by_vectors
from ..encoding import Encoding
from ..kinds import NPZ
from ..source import Content, Request, Source
from ..stored import Entry, Stored, choose, require_room, variable_name
from .npy import read_header


@dataclass(kw_only=True)
class NpzFile(Stored):
    stored: Array

    def check_copy(self, path: Path) -> list[str]:
        with reading(self.path, NPZ), zipfile.ZipFile(self.path) as archive:
            if damaged := archive.testzip():
                raise ValueError(f"a wrong checksum for {damaged}")
        return []

    def write_copy(self, path: Path, fills: Any) -> None:
        earlier = path.replace(path.with_name(f".{path.name}")) if path.exists() else None
        with zipfile.ZipFile(earlier or self.path) as old, zipfile.ZipFile(path, "w") as new:
            new.comment = old.comment
            for member in old.infolist():
                copy = zipfile.ZipInfo(member.filename, member.date_time)
                copy.compress_type, copy.comment = member.compress_type, member.comment
                with old.open(member) as content, new.open(copy, "w", force_zip64=True) as file:
                    if member.filename == f"{self.variable}.npy":
                        np.lib.format.write_array(file, self.encoding.patched(self.stored, fills))
                    else:
                        shutil.copyfileobj(content, file)
        if earlier:
            earlier.unlink()


def _member(path: Path, name: str) -> Array:
    with zipfile.ZipFile(path) as archive, archive.open(f"{name}.npy") as file:
        return np.lib.format.read_array(file, allow_pickle=False)


def entries(path: Path) -> dict[str, Entry]:
    """A member that is no array has no shape."""
    found = {}
    with zipfile.ZipFile(path) as archive:
        for member in archive.namelist():
            with archive.open(member) as file:
                header = read_header(file) if member.endswith(".npy") else ((), np.dtype(bytes))
            found[member.removesuffix(".npy")] = Entry(*header)
    return found


def read(path: Path, request: Request) -> Source:
    held = entries(path)
    name, understood = choose(path, held, request.variable)
    require_room(path, held[name].shape, held[name].dtype)
    stored = _member(path, name)
    encoding = Encoding(stored.dtype).with_missing(request.missing)
    array = encoding.decode(stored)
    source = NpzFile(
        path=path, kind=NPZ, encoding=encoding, array=array, stored=stored, variable=name, understood=understood
    )
    source.taken = frozenset(held)
    source.note(Content.OTHER_ARRAYS, len(held) > 1)
    label_by_vectors(source, held, lambda other: _member(path, other))
    return source


def create(path: Path, array: Any, companion: str | None, like: Source) -> None:
    with (
        zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open(f"{variable_name(like, companion)}.npy", "w", force_zip64=True) as file,
    ):
        np.lib.format.write_array(file, array)
