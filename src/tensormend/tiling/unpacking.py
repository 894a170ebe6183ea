"""Stores whose chunks cut across the tiles.

A store that compresses each map by itself would be unpacked once for every tile on that map, and packed again as
often. It is far quicker to pass through scratch files, so that each chunk is unpacked once and packed once.
"""

import math
import shutil
import tempfile
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from ..algebra.types import Array, Shape
from .cluster import for_each_block, workers_see
from .grid import Chunks, Region, shrunk
from .scratch import Scratch
from .streams import CHUNK_ENTRIES, lazy, store_of

_MOST_WASTE = 2  # entries unpacked for each one that is wanted
_ROOM = 5  # times the data: for it, the fills, their errors and flags, and the output itself
_passage: ContextVar[tuple[Path, Chunks] | None] = ContextVar("passage", default=None)


@contextmanager
def unpacked(array: Any, folder: Path) -> Iterator[Any]:
    """The same array, read from scratch files in `folder` if that is quicker and there is room for them."""
    packing = getattr(store_of(array), "packing", None)
    if (
        not packing
        or _waste(array.shape, packing) <= _MOST_WASTE
        or shutil.disk_usage(folder).free < _ROOM * array.size * array.dtype.itemsize
    ):
        yield array
        return
    with tempfile.TemporaryDirectory(".partial", ".tensormend-", folder.absolute(), ignore_cleanup_errors=True) as name:
        token = _passage.set((Path(name), array.chunks))
        try:
            if workers_see(name):
                scratch = Scratch(Path(name, "input"), array.chunks, array.dtype)
                for_each_block(scratch.__setitem__, array, purpose="unpacking", here=True)
                array = lazy(scratch)
            yield array
        finally:
            _passage.reset(token)


def store_blocks(store: Callable[..., object], *arrays: Any) -> None:
    """`for_each_block`, but inside `unpacked` the regions are made of whole chunks of the store."""
    passage = _passage.get()
    if passage is None or any(array.shape != tuple(map(sum, passage[1])) for array in arrays):
        for_each_block(store, *arrays)
        return
    folder, chunks = passage
    scratches = [Scratch(folder / uuid.uuid4().hex, arrays[0].chunks, array.dtype) for array in arrays]

    def set_aside(region: Region, *blocks: Array) -> None:
        for scratch, block in zip(scratches, blocks, strict=True):
            scratch[region] = block

    for_each_block(set_aside, *arrays)
    for_each_block(store, *(lazy(scratch, chunks) for scratch in scratches), purpose="writing", here=True)


def _waste(shape: Shape, packing: Shape) -> float:
    tile = shrunk(shape, tuple(range(len(shape))), CHUNK_ENTRIES)
    return math.prod(min(size, side + chunk - 1) / side for size, side, chunk in zip(shape, tile, packing, strict=True))
