"""New pixels for the pages of a TIFF file, stored as the old ones were. No tag changes but where the strips lie."""

import io
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from ...algebra.types import Array

# How each codec that can lose detail is told to lose none, by a part of its name.
_EXACT: dict[str, Any] = {
    "2000": {"reversible": True},
    "XL": {"lossless": True},
    "XR": {"level": 1.0},
    "WEBP": {"lossless": True},
}
_JPEG = ("JPEG", "OJPEG", "JPEG_LOSSY", "ALT_JPEG")
# How a cloud-optimized GeoTIFF is told that its tiles have moved.
_IN_ORDER, _EDITED = b"KNOWN_INCOMPATIBLE_EDITION=NO\n ", b"KNOWN_INCOMPATIBLE_EDITION=YES\n"


class _Complaints(logging.Filter):
    """tifffile logs a broken chain of pages, and goes on with the pages before it."""

    def filter(self, record: logging.LogRecord) -> bool:
        if record.levelno >= logging.ERROR:
            raise ValueError(record.getMessage().rpartition("> ")[2])
        return False


@contextmanager
def opened(path: Path, mode: Any = "rb") -> Iterator[Any]:
    complaints = _Complaints()
    tifffile.logger().addFilter(complaints)
    try:
        with tifffile.TiffFile(path, mode=mode) as file:
            yield file
    finally:
        tifffile.logger().removeFilter(complaints)


def replace_series(file: Any, series: list[Any], new: Array, old: Array) -> None:
    if all(one.dataoffset is not None for one in series):
        for one, pixels in zip(series, new.reshape(len(series), -1), strict=True):
            file.filehandle.seek(one.dataoffset)
            file.filehandle.write(pixels.astype(file.byteorder + pixels.dtype.char).tobytes())
        return
    pages = [page for one in series for page in one.pages]
    shape = (len(pages), *pages[0].shape)
    for page, pixels, before in zip(pages, new.reshape(shape), old.reshape(shape), strict=True):
        if pixels.tobytes() != before.tobytes():
            replace_pixels(file, page.aspage(), pixels)


def is_lossy(page: Any) -> bool:
    """Whether new strips for `page` change their pixels. That is so only in JPEG, apart from its lossless process."""
    if page.compression.name not in _JPEG:
        return False
    start, size = max(segments(page), key=lambda segment: segment[1])
    page.parent.filehandle.seek(start)
    return b"\xff\xc3" not in page.parent.filehandle.read(size).partition(b"\xff\xda")[0]


def refusal(page: Any) -> str | None:
    """Why tifffile cannot write pixels as `page` stores them, if it cannot."""
    try:
        _encoded(page, np.zeros([min(size, 64) for size in page.shape], page.dtype))
    except Exception as error:
        return str(error)
    return None


def _encoded(page: Any, pixels: Array) -> list[bytes]:
    """The strips or tiles of `pixels`, laid out and compressed like those of `page`."""
    if page.fillorder != 1:
        raise ValueError("its bits are in reverse order")
    jpeg, memory = page.compression.name == "JPEG", io.BytesIO()
    exact: Any = next((one for name, one in _EXACT.items() if name in page.compression.name), {})
    settings = dict(exact)
    if page.compression.name in _JPEG:
        settings = {"level": 95} if is_lossy(page) else {"lossless": True}
    if jpeg and page.photometric.name == "RGB":
        settings["outcolorspace"] = "RGB"
    if page.compression.name == "LERC":
        settings["compression"] = (None, "deflate", "zstd")[page.tags.valueof(50674, (0, 0))[1]]
    if page.predictor == 2 and pixels.dtype.kind == "f":  # libtiff takes differences of the bits
        pixels = np.ascontiguousarray(pixels).view(pixels.dtype.str.replace("f", "u"))
    colour = jpeg and page.photometric.name in ("RGB", "YCBCR")
    tifffile.imwrite(
        memory,
        pixels,
        byteorder=page.parent.byteorder,
        bigtiff=True,
        photometric="rgb" if colour or page.photometric.name == "RGB" else "minisblack",
        planarconfig=page.planarconfig if page.samplesperpixel > 1 else None,
        extrasamples=page.extrasamples if page.photometric.name == "RGB" else None,
        bitspersample=page.bitspersample,
        tile=page.tile,
        rowsperstrip=None if page.is_tiled else page.rowsperstrip,
        compression=page.compression,
        compressionargs=settings,
        predictor=page.predictor,
        subsampling=page.subsampling if colour and page.photometric.name == "YCBCR" else None,
        metadata=None,
    )
    memory.seek(0)
    with tifffile.TiffFile(memory) as file:
        if exact and not np.array_equal(file.asarray().reshape(pixels.shape), pixels, True):
            raise ValueError("its compression would change values outside the gaps")
        return [memory.getbuffer()[start : start + size].tobytes() for start, size in segments(file.pages[0])]


def segments(page: Any) -> Iterator[tuple[int, int]]:
    return zip(page.dataoffsets, page.databytecounts, strict=True)


def all_pages(file: Any) -> list[Any]:
    """Those in the file's chain, and those that hang from them."""
    pages = [page.aspage() for page in file.pages]
    for page in pages:  # the list grows
        pages.extend(one.aspage() for one in page.pages or ())
    return pages


def all_segments(path: Path) -> list[tuple[int, int]]:
    with opened(path) as file:
        return [segment for page in all_pages(file) for segment in segments(page)]


def replace_pixels(file: Any, page: Any, pixels: Array) -> None:
    """Put the new strips where the old ones lay, as far as they fit, and the rest at the end."""
    handle, strips = file.filehandle, _encoded(page, pixels)
    free: list[list[int]] = []
    for start, size in sorted(set(segments(page))):
        if free and start == free[-1][1]:
            free[-1][1] += size
        elif size:
            free.append([start, start + size])
    offsets = []
    for segment in strips:
        while free and free[-1][1] - free[-1][0] < len(segment):
            free.pop()
        offsets.append(handle.seek(free[-1][0]) if free else handle.seek(0, io.SEEK_END))
        handle.write(segment)
        if free:
            free[-1][0] += len(segment)
    unit, wide = "Tile" if page.is_tiled else "Strip", "LONG8" if file.is_bigtiff else "LONG"
    for tag, numbers in ("Offsets", offsets), ("ByteCounts", list(map(len, strips))):
        page.tags[unit + tag].overwrite(numbers, dtype=tifffile.DATATYPE[wide])
    handle.seek(0)
    if _IN_ORDER in (head := handle.read(1024)):
        handle.seek(head.index(_IN_ORDER))
        handle.write(_EDITED)
