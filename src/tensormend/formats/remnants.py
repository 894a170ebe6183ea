"""Wiping what is left of replaced blocks. A library puts a new compressed block elsewhere, and leaves the old one."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

Span = tuple[int, int]  # where a block starts in a file, and its size
_RUN = 17  # bytes: other content never agrees with an old block for so long by chance


def wipe(original: Path, copy: Path, old: Iterable[Span], new: Iterable[Span]) -> None:
    """Write zeros over the bytes of `copy` that belonged to an `old` block of `original`, and are in no `new` one."""
    from scipy.ndimage import minimum_filter1d

    live = set(new)
    starts, sizes = np.array(sorted(live), np.int64).reshape(-1, 2).T
    ends = starts + sizes
    with original.open("rb") as source, copy.open("r+b") as file:
        for start, size in set(old) - live:
            source.seek(start)
            file.seek(start)
            now = np.frombuffer(file.read(size), np.uint8).copy()
            # The library may have put other things in the room that became free.
            is_left = minimum_filter1d(now == np.frombuffer(source.read(len(now)), np.uint8), _RUN, mode="nearest")
            for block in range(np.searchsorted(ends, start, "right"), np.searchsorted(starts, start + size)):
                is_left[max(starts[block] - start, 0) : ends[block] - start] = False
            now[is_left] = 0
            file.seek(start)
            file.write(now.tobytes())


def wipe_chunks(original: Path, copy: Path) -> None:
    """The same for an HDF5 file that has been patched and closed."""
    wipe(original, copy, _chunks(original), _chunks(copy))


def _chunks(path: Path) -> list[Span]:
    import h5py

    spans: list[Span] = []

    def visit(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and item.chunks:
            item.id.chunk_iter(lambda chunk: spans.append((chunk.byte_offset, chunk.size)))

    with h5py.File(path, "r") as file:
        file.visititems(visit)
    return spans
