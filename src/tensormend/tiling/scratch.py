"""An array as uncompressed blocks on disk."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..algebra.types import Array, Shape
from .grid import Chunks, Index, Region, chunks_in, intersection, shape_of, within


@dataclass(frozen=True)
class Scratch:
    """Written a chunk at a time, and read in any region at the cost of that region alone."""

    stem: Path
    chunks: Chunks
    dtype: np.dtype[Any]

    @property
    def shape(self) -> Shape:
        return tuple(map(sum, self.chunks))

    @property
    def ndim(self) -> int:
        return len(self.chunks)

    def __setitem__(self, region: Region, chunk: Array) -> None:
        ((index, _),) = chunks_in(self.chunks, region)
        try:
            with self._file(index).open("wb") as file:
                file.write(np.ascontiguousarray(chunk, self.dtype).data)
        except OSError as error:
            raise ValueError(f"cannot write scratch files in {self.stem.parent}: {error.strerror}") from None

    def __getitem__(self, region: Region) -> Array:
        region = tuple(slice(*part.indices(size)[:2]) for part, size in zip(region, self.shape, strict=True))
        joined = np.empty(shape_of(region), self.dtype)
        for index, span in chunks_in(self.chunks, region):
            common = intersection(region, span)
            chunk = np.memmap(self._file(index), self.dtype, "r", shape=shape_of(span))
            joined[within(common, region)] = chunk[within(common, span)]
        return joined

    def _file(self, index: Index) -> Path:
        return self.stem.with_name("-".join([self.stem.name, *map(str, index)]))
