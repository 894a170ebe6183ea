"""Where Dask's tasks run: on local threads, or on a `dask.distributed` cluster."""

import asyncio
import logging
import math
import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from itertools import accumulate, pairwise
from typing import Any

from ..runtime.extras import require
from ..runtime.progress import Progress
from .grid import Region
from .streams import blockwise
from .tiles import abandon_tiles

_CONNECT_SECONDS = 4
_progress: ContextVar[Progress | None] = ContextVar("progress", default=None)


@contextmanager
def computing(scheduler: str | None = None, progress: bool | None = None) -> Iterator[None]:
    """Run what Dask computes inside on the cluster at the address `scheduler`, or else on local threads."""
    shown = Progress(progress)
    with ExitStack() as stack:
        stack.callback(_progress.reset, _progress.set(shown))
        stack.callback(shown.close)
        if scheduler is not None:
            stack.enter_context(_connected(scheduler))
        try:
            yield
        except BaseException:
            abandon_tiles()  # Ctrl-C does not reach Dask's threads
            raise


@contextmanager
def _connected(address: str) -> Iterator[None]:
    require("running on a cluster", "dask", "distributed")
    from concurrent.futures import CancelledError

    import dask
    from distributed import Client, KilledWorker
    from distributed.comm import CommClosedError

    advice = "start one with `dask scheduler`, and give the address that it prints"
    with dask.config.set({"distributed.comm.timeouts.connect": f"{_CONNECT_SECONDS}s"}), _hushed():
        try:
            asyncio.run(asyncio.wait_for(_greet(address), _CONNECT_SECONDS))
            client = Client(address, timeout=_CONNECT_SECONDS)
        except (OSError, TimeoutError):
            raise ValueError(f"no Dask scheduler answers at {address}; {advice}") from None
        except (ValueError, TypeError, RuntimeError) as error:
            raise ValueError(f"{address!r} is not the address of a Dask scheduler ({error}); {advice}") from None
        with client:
            try:
                client.wait_for_workers(1, timeout=_CONNECT_SECONDS)
            except TimeoutError:
                raise ValueError(f"the cluster at {address} has no workers; run `dask worker {address}`") from None
            try:
                yield
            except KilledWorker:
                raise ValueError(f"a tile killed several workers of {address}; give less memory to tiles") from None
            except (CancelledError, CommClosedError):
                raise ValueError(f"the Dask scheduler at {address} stopped answering") from None


async def _greet(address: str) -> None:
    """A `Client` would wait for ever on a port that accepts the connection and then says nothing."""
    from distributed import Security, rpc

    async with rpc(address, connection_args=Security().get_connection_args("client")) as scheduler:
        await scheduler.identity()


@contextmanager
def _hushed() -> Iterator[None]:
    """Dask logs a traceback for each of the failures that are reported here in one line."""
    logger = logging.getLogger("distributed.client")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        logger.setLevel(level)


def workers_see(path: str) -> bool:
    """Whether all that run Dask's tasks share this folder."""
    client = _client()
    return client is None or all(client.run(os.path.isdir, path).values())


def _client() -> Any:
    with suppress(ValueError):
        return sys.modules["distributed"].get_client() if "distributed" in sys.modules else None
    return None


def for_each_block(function: Callable[..., object], *arrays: Any, purpose: str = "mending", here: bool = False) -> None:
    """Compute Dask arrays of one shape in one pass, and call `function(region, *blocks)` for each block.

    The calls come one at a time and in this process, so that a worker that dies cannot leave a file half written.
    With `here`, the blocks are computed in this process too.
    """
    import dask.array as da

    chunks = arrays[0].chunks
    aligned = [da.asarray(array).rechunk(chunks, method="tasks") for array in arrays]
    parts = [[slice(*ends) for ends in pairwise(accumulate(lengths, initial=0))] for lengths in chunks]
    total, done, lock, shown = math.prod(map(len, chunks)), 0, threading.Lock(), _progress.get()

    def deliver(index: tuple[int, ...], *blocks: Any) -> None:
        nonlocal done
        region: Region = tuple(along[i] for along, i in zip(parts, index, strict=True))
        with lock:
            function(region, *blocks)
            done += 1
            if shown:
                shown.update(f"{purpose}: block {done} of {total}")

    client = None if here else _client()
    boxes = blockwise(_bundle if client else deliver, [[1] * len(lengths) for lengths in chunks], object, *aligned)
    if client is None:
        boxes.compute(scheduler="threads")
        return

    from distributed import as_completed, futures_of

    for future in as_completed(futures_of(client.persist(boxes))):
        deliver(*future.result().item())
        future.release()


def _bundle(*index_and_blocks: Any) -> tuple[Any, ...]:
    return index_and_blocks
