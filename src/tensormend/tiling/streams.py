"""Dask arrays that come straight from storage.

Dask keeps a chunk until every tile that touches it has run, which can mean whole planes of a large array. Where the
store itself is at hand, each tile reads its own window instead, and nothing is kept.
"""

import math
import uuid
from bisect import bisect_right
from collections.abc import Callable, Sequence
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from ..algebra.types import Shape
from ..runtime.extras import require
from .grid import Chunks

CHUNK_ENTRIES = 2**21
_stores: WeakValueDictionary[str, Any] = WeakValueDictionary()


def lazy(reader: Any, chunks: Chunks | None = None) -> Any:
    """A Dask array of `reader`, which has a shape and a dtype, takes tuples of slices, and is safe across threads.

    If the store is packed in chunks, `reader.packing` is their shape, and none of them is split.
    """
    require("working on data that is larger than memory", "dask")
    import dask.array as da

    shape = tuple(reader.shape)
    sides = _whole_chunks(shape, getattr(reader, "packing", None) or (1,) * len(shape))
    meta = np.empty((0,) * len(shape), reader.dtype)
    array = da.from_array(reader, chunks or sides, name=f"tensormend-{uuid.uuid4().hex}", asarray=True, meta=meta)
    _stores[array.name] = reader
    return array


def _whole_chunks(shape: Shape, packing: Shape) -> Shape:
    """A block of whole chunks that is about as near a cube as they allow."""

    def block(side: int) -> Shape:
        return tuple(min(size, max(1, side // chunk) * chunk) for size, chunk in zip(shape, packing, strict=True))

    return block(bisect_right(range(1, 2 * max(shape)), CHUNK_ENTRIES, key=lambda side: math.prod(block(side))))


def store_of(array: Any) -> Any:
    """The reader behind an array from `lazy`. None for any other, whose chunks the user chose and expects back."""
    return _stores.get(array.name)


def blockwise(function: Callable[..., Any], chunks: Sequence[Sequence[int]], dtype: Any, *arrays: Any) -> Any:
    """A Dask array of `function(index, *blocks)`. With the type `object`, each block holds just what that returns."""
    import dask.array as da

    task, meta = _Task(function, dtype is object), np.empty((0,) * len(chunks), dtype)
    return da.map_blocks(task, *arrays, chunks=tuple(map(tuple, chunks)), dtype=dtype, meta=meta)


class _Task:
    def __init__(self, function: Callable[..., Any], boxed: bool) -> None:
        self.function, self.boxed, self.token = function, boxed, uuid.uuid4().hex

    def __dask_tokenize__(self) -> str:
        """Or Dask would hash every array that the function holds."""
        return self.token

    def __call__(self, *blocks: Any, block_id: tuple[int, ...] = ()) -> Any:
        found = self.function(tuple(map(int, block_id)), *blocks)
        if not self.boxed:
            return found
        box = np.empty((1,) * len(block_id), object)
        box[(0,) * len(block_id)] = found
        return box
