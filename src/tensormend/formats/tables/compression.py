"""Text files that may be compressed with gzip."""

import gzip
from pathlib import Path
from typing import IO

from .table import require_room

_BYTES_PER_BYTE = 20  # of memory, for a file of short cells
_PIECE = 1 << 24


def read_bytes(path: Path) -> bytes:
    """The size that gzip states cannot be trusted, so the room is checked as the text grows."""
    advice = "split it, or save it as Parquet"
    require_room(_BYTES_PER_BYTE * path.stat().st_size, f"reading {path}", advice)
    with path.open("rb") as file:
        if not (_is_zipped(path) and file.read(2) == b"\x1f\x8b"):  # a browser may unpack a file, and keep its name
            return path.read_bytes()
    pieces = list[bytes]()
    with gzip.open(path) as unpacked:
        while piece := unpacked.read(_PIECE):
            pieces.append(piece)
            require_room(_BYTES_PER_BYTE * sum(map(len, pieces)), f"unpacking {path}", advice)
    return b"".join(pieces)


def created(path: Path) -> IO[bytes]:
    return gzip.GzipFile(path, "wb", 6, mtime=0) if _is_zipped(path) else path.open("wb")  # type: ignore[return-value]


def _is_zipped(path: Path) -> bool:
    return path.suffix.lower() == ".gz"
