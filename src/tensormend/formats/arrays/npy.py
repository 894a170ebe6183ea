"""NumPy's .npy files."""

import math
import os
import shutil
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np

from ...algebra.types import Array, Shape
from ..encoding import Encoding
from ..kinds import NPY
from ..source import Request, Source
from ..stored import Decoded, Patch, Stored, require_length, require_numbers
from ..streaming import Region

_MAPPED_BYTES = 32 << 20


@dataclass(frozen=True)
class NpyVariable:
    """The array in a file. Mapped pages count as memory, so only a slab at a time is mapped."""

    path: Path

    def __getitem__(self, region: Any) -> Array:
        view = np.load(self.path, mmap_mode="r")[region]
        block = np.empty(view.shape, view.dtype)
        for slab in _slabs(view):
            block[slab] = np.load(self.path, mmap_mode="r")[region][slab]
        return block

    def __setitem__(self, region: Region, block: Array) -> None:
        for slab in _slabs(np.load(self.path, mmap_mode="r")[region]):
            np.load(self.path, mmap_mode="r+")[region][slab] = block[slab]


@dataclass(frozen=True)
class Spilled(NpyVariable):
    """An array in a new file, with room set aside for it."""

    shape: Shape
    dtype: np.dtype[Any]

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @classmethod
    def create(cls, path: Path, shape: Shape, dtype: np.dtype[Any]) -> "Spilled":
        np.lib.format.open_memmap(path, "w+", dtype, tuple(map(int, shape)))
        # A full disk would otherwise end the process with a bus error, at some later write.
        if hasattr(os, "posix_fallocate"):
            with path.open("r+b") as file:
                os.posix_fallocate(file.fileno(), 0, path.stat().st_size)
        return cls(path, shape, dtype)


def _slabs(view: Array) -> Iterator[Any]:
    if not view.ndim:
        yield ...
        return
    axis = int(np.argmax([stride * (size > 1) for stride, size in zip(view.strides, view.shape, strict=True)]))
    step = max(1, _MAPPED_BYTES // max(1, view.strides[axis]))
    for start in range(0, view.shape[axis], step):
        yield (slice(None),) * axis + (slice(start, start + step),)


@dataclass(kw_only=True)
class NpyFile(Stored):
    def write_copy(self, path: Path, fills: Any) -> None:
        shutil.copyfile(self.path, path)
        self.stores.store(fills, Patch(NpyVariable(path), self.encoding))


def read_header(file: IO[bytes]) -> tuple[Shape, np.dtype[Any]]:
    first = np.lib.format.read_magic(file) == (1, 0)
    shape, _, dtype = (np.lib.format.read_array_header_1_0 if first else np.lib.format.read_array_header_2_0)(file)
    return shape, dtype


def read(path: Path, request: Request) -> Source:
    with path.open("rb") as file:
        shape, dtype = read_header(file)
        require_numbers(path, shape, dtype)
        require_length(path, file.tell() + math.prod(shape) * dtype.itemsize)
    encoding = Encoding(dtype).with_missing(request.missing)
    decoded = Decoded(path, NPY, NpyVariable(path.absolute()), encoding, shape)
    array, _ = decoded.load(request, lambda: path.stat().st_size)
    return NpyFile(path=path, kind=NPY, encoding=encoding, array=array)


def create(path: Path, array: Any, companion: str | None, like: Source) -> None:
    like.stores.store(array, Spilled.create(path, array.shape, array.dtype))
