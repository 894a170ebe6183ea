"""One run at a time may change a mender's file."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..runtime.text import printable

_PATIENCE = 600  # seconds: behind a run that hangs, those of a schedule would pile up


@contextmanager
def locked(path: Path, quiet: bool) -> Iterator[None]:
    """Wait for any other run. The system frees the lock of one that is killed.

    The lock is on an empty file beside the mender, since saving puts a new file in the place of the mender's own.
    """
    from filelock import FileLock, Timeout

    target = path.resolve()
    # Whoever may replace the mender may take its lock.
    lock = FileLock(target.with_name(f".{target.name}.lock"), mode=target.stat().st_mode & 0o666 | 0o600)
    try:
        lock.acquire(timeout=0)
    except Timeout:
        if not quiet:
            print(printable(f"Waiting for another run that is using {path}."), file=sys.stderr, flush=True)
        try:
            lock.acquire(timeout=_PATIENCE)
        except Timeout:
            raise ValueError(f"another run is still using {path}; try again when it has ended") from None
    try:
        yield
    finally:
        lock.release()
