"""Storing arrays block by block, so that one which is streamed never has to fit in memory."""

import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..algebra.types import Array, Shape
from ..containers import is_lazy

Region = tuple[slice, ...]

# The HDF5 and NetCDF libraries take one thread at a time, whichever file it is for.
LIBRARY_LOCK = threading.RLock()


def whole(shape: Shape) -> Region:
    return tuple(slice(0, size) for size in shape)


class Stores:
    """Writes arrays into targets. Lazy ones of one shape that are stored `together` share one pass over the data."""

    def __init__(self) -> None:
        self._pending: list[tuple[Any, Any]] = []
        self._files: dict[Path, Any] = {}
        self._actions: list[Callable[[], None]] = []
        self._closing: ExitStack | None = None
        self.shared: set[Path] = set()  # the files that get several arrays
        self.is_trial = False  # the values are stand-ins
        self.dry = False  # files are laid out, but no values are stored

    @contextmanager
    def together(self) -> Iterator[None]:
        """May be nested: the pass runs when the outermost ends."""
        if self._closing is not None:
            yield
            return
        self._closing, self._actions = ExitStack(), []
        try:
            yield
            for shape in dict.fromkeys(array.shape for array, _ in self._pending):
                _store([pair for pair in self._pending if pair[0].shape == shape])
        finally:
            closing, self._closing, self._pending, self._files = self._closing, None, [], {}
            with LIBRARY_LOCK:
                closing.close()
        for action in () if self.dry else self._actions:
            action()

    def opened(self, path: Path, open_file: Callable[[], Any]) -> Any:
        """One handle for each file, which stays open until the pass is over. Call it inside `together`."""
        assert self._closing is not None
        if path not in self._files:
            self._files[path] = self._closing.enter_context(open_file())
        return self._files[path]

    def afterwards(self, action: Callable[[], None]) -> None:
        """Run this when the pass is over and its files are closed. Call it inside `together`."""
        self._actions.append(action)

    def store(self, array: Any, target: Any) -> None:
        if self.dry:
            return
        if not is_lazy(array):
            target[whole(array.shape)] = array
            return
        with self.together():
            self._pending.append((array, target))


@dataclass(frozen=True)
class Locked:
    """A variable of an open HDF5 or NetCDF file, while other threads read another."""

    variable: Any

    def __getitem__(self, region: Region) -> Array:
        with LIBRARY_LOCK:
            return self.variable[region]

    def __setitem__(self, region: Region, block: Array) -> None:
        with LIBRARY_LOCK:
            self.variable[region] = block


class TrueCount:
    """A target that only counts the true entries."""

    count = 0

    def __setitem__(self, region: Region, block: Array) -> None:
        self.count += int(np.count_nonzero(block))


def _store(pairs: list[tuple[Any, Any]]) -> None:
    from ..tiling.unpacking import store_blocks

    arrays, targets = zip(*pairs, strict=True)
    writing, over = threading.Lock(), threading.Event()

    def store_block(region: Region, *blocks: Array) -> None:
        with writing:
            if not over.is_set():
                for target, block in zip(targets, blocks, strict=True):
                    target[region] = block

    try:
        store_blocks(store_block, *arrays)
    finally:
        # After Ctrl-C, Dask's threads go on, and would write into files that are being closed and removed.
        over.set()
        with writing:
            pass
