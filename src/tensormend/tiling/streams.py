"""Dask arrays that come straight from storage.

Dask keeps a chunk until every tile that touches it has run, which can mean whole planes of a large array. Where the
store itself is at hand, each tile reads its own window instead, and nothing is kept.
"""

import math
import uuid
from bisect import bisect_right
from typing import Any

import numpy as np

from ..algebra.types import Shape
from ..runtime.extras import require
from .grid import Chunks

_PREFIX = "tensormend-stream-"
CHUNK_ENTRIES = 2**21


def lazy(reader: Any, chunks: Chunks | None = None) -> Any:
    """A Dask array of `reader`, which has a shape and a dtype, takes tuples of slices, and is safe across threads.

    If the store is packed in chunks, `reader.packing` is their shape, and none of them is split.
    """
    require("working on data that is larger than memory", "dask")
    import dask.array as da

    shape = tuple(reader.shape)
    sides = _whole_chunks(shape, getattr(reader, "packing", None) or (1,) * len(shape))
    meta = np.empty((0,) * len(shape), reader.dtype)
    return da.from_array(reader, chunks or sides, name=_PREFIX + uuid.uuid4().hex, asarray=True, meta=meta)


def _whole_chunks(shape: Shape, packing: Shape) -> Shape:
    """A block of whole chunks that is about as near a cube as they allow."""

    def block(side: int) -> Shape:
        return tuple(min(size, max(1, side // chunk) * chunk) for size, chunk in zip(shape, packing, strict=True))

    return block(bisect_right(range(1, 2 * max(shape)), CHUNK_ENTRIES, key=lambda side: math.prod(block(side))))


def packing_of(array: Any) -> Shape | None:
    """The shape of the chunks in which the store behind an array from `lazy` is packed."""
    key = None if has_own_chunks(array) else store_key(array)
    return None if key is None else getattr(array.dask[key], "packing", None)


def has_own_chunks(array: Any) -> bool:
    """Whether the user chose the chunks, and so expects them back."""
    return not array.name.startswith(_PREFIX)


def store_key(array: Any) -> str | None:
    """The key of the store in the array's graph, if the array is just that store, read without a lock."""
    from dask.array.core import getter

    key, layers = f"original-{array.name}", array.dask.layers
    task = getattr(layers.get(array.name), "task", None)
    plain = getattr(task, "func", None) is getter and not getattr(task, "kwargs", {}).get("lock")
    return key if plain and set(layers) == {key, array.name} else None
