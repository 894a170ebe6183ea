"""TIFF, of one page or many, and GeoTIFF. The output is a copy with new pixels, so every tag stays as it is."""

import io
import logging
import math
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from ...algebra.types import Array
from ..encoding import Encoding
from ..kinds import TIFF
from ..source import FileError, Request, Source
from ..stored import Stored, lossy, require_length, require_room
from .pixels import nearest_colours, painted, upright

_GEO_TAGS = (33550, 33922, 34264, 34735, 34736, 34737)
_NODATA = 42113
_LOSSY = ("JPEG", "OJPEG", "JPEG_LOSSY", "WEBP", "JPEG2000", "JPEGXL", "JPEGXR")
_NAMES = {"Y": "row", "X": "column", "S": "channel", "C": "band", "T": "time", "Z": "slice"}
# How a cloud-optimized GeoTIFF is told that its tiles have moved.
_IN_ORDER, _EDITED = b"KNOWN_INCOMPATIBLE_EDITION=NO\n ", b"KNOWN_INCOMPATIBLE_EDITION=YES\n"


@dataclass(kw_only=True)
class TiffFile(Stored):
    stored: Array
    orientation: int
    has_alpha: bool
    is_colour: bool
    palette: Array | None  # a colour for each stored index, and NaN for those that stand for a gap
    geo_tags: list[tuple[Any, ...]]

    def marks(self) -> Any:
        return painted(self.array, self.array.ndim - 1, 0) if self.is_colour else super().marks()

    def check_copy(self, path: Path) -> list[str]:
        with _opened(self.path) as file:
            page, overviews = file.series[0].keyframe, len(file.series[0].levels) > 1
            try:
                _encoded(page, np.zeros([min(size, 64) for size in page.shape], page.dtype))
            except Exception as error:
                raise FileError(f"cannot write pixels as {self.path} stores them ({error}); use .npy") from None
        losses = [lossy(path, ".npy")] if page.compression.name in _LOSSY else []
        return losses + [f"the overviews in {path.name} still show the gaps; build them again"] * overviews

    def write_copy(self, path: Path, fills: Any) -> None:
        stored = self.stored.copy()
        colours, alpha = _split(upright(stored, self.orientation), self.has_alpha)
        if self.palette is None:
            colours[...] = self.encoding.patched(colours, fills)
        else:
            # An index may be a class, as in a map of land cover, so only those that are in use are written.
            changed, in_use = ~np.isnan(fills).all(-1), np.isin(np.arange(len(self.palette)), stored)
            wanted = np.where(np.isnan(fills), self.array, fills)[changed]
            colours[changed] = nearest_colours(wanted, self.palette, in_use & ~np.isnan(self.palette[:, 0]))
        if alpha is not None:
            alpha[(alpha == 0) & ~np.isnan(fills).all(-1)] = 1 if alpha.dtype.kind == "f" else self.encoding.limits[1]
        shutil.copyfile(self.path, path)
        with _opened(path, "r+b") as file:
            series = _main_series(file)
            if all(one.dataoffset is not None for one in series):
                for one, pixels in zip(series, stored.reshape(len(series), -1), strict=True):
                    file.filehandle.seek(one.dataoffset)
                    file.filehandle.write(pixels.astype(file.byteorder + pixels.dtype.char).tobytes())
                return
            pages = [page for one in series for page in one.pages]
            shape = (len(pages), *pages[0].shape)
            for page, new, old in zip(pages, stored.reshape(shape), self.stored.reshape(shape), strict=True):
                if new.tobytes() != old.tobytes():
                    _replace_pixels(file, page.aspage(), new)
            file.filehandle.seek(0)
            if _IN_ORDER in (head := file.filehandle.read(1024)):
                file.filehandle.seek(head.index(_IN_ORDER))
                file.filehandle.write(_EDITED)


def _encoded(page: Any, pixels: Array) -> list[bytes]:
    """The strips or tiles of `pixels`, laid out and compressed like those of `page`."""
    if page.fillorder != 1:
        raise ValueError("its bits are in reverse order")
    jpeg, memory = page.compression.name == "JPEG", io.BytesIO()
    settings: dict[str, Any] = {"level": 95} if page.compression.name in _LOSSY else {}
    if jpeg and page.photometric.name == "RGB":
        settings["outcolorspace"] = "RGB"
    if page.compression.name == "LERC":
        settings["compression"] = (None, "deflate", "zstd")[page.tags.valueof(50674, (0, 0))[1]]
    colour = jpeg and page.photometric.name in ("RGB", "YCBCR")
    tifffile.imwrite(
        memory,
        pixels,
        byteorder=page.parent.byteorder,
        bigtiff=True,
        photometric="rgb" if colour or page.photometric.name == "RGB" else "minisblack",
        planarconfig=page.planarconfig if page.samplesperpixel > 1 else None,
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
        return [memory.getbuffer()[start : start + size].tobytes() for start, size in _segments(file.pages[0])]


def _segments(page: Any) -> Iterator[tuple[int, int]]:
    return zip(page.dataoffsets, page.databytecounts, strict=True)


def _replace_pixels(file: Any, page: Any, pixels: Array) -> None:
    """Put the new strips where the old ones lay, as far as they fit, and the rest at the end."""
    handle, segments = file.filehandle, _encoded(page, pixels)
    free: list[list[int]] = []
    for start, size in sorted(set(_segments(page))):
        if free and start == free[-1][1]:
            free[-1][1] += size
        elif size:
            free.append([start, start + size])
    offsets = []
    for segment in segments:
        while free and free[-1][1] - free[-1][0] < len(segment):
            free.pop()
        offsets.append(handle.seek(free[-1][0]) if free else handle.seek(0, io.SEEK_END))
        handle.write(segment)
        if free:
            free[-1][0] += len(segment)
    unit, wide = "Tile" if page.is_tiled else "Strip", "LONG8" if file.is_bigtiff else "LONG"
    for tag, numbers in ("Offsets", offsets), ("ByteCounts", list(map(len, segments))):
        page.tags[unit + tag].overwrite(numbers, dtype=tifffile.DATATYPE[wide])


def _main_series(file: Any) -> list[Any]:
    """The first image, and those like it: some programs write each page of a stack as an image of its own."""
    first = file.series[0]
    return [one for one in file.series if (one.shape, one.dtype) == (first.shape, first.dtype)]


def _split(pixels: Array, has_alpha: bool) -> tuple[Array, Array | None]:
    return (pixels[..., :-1], pixels[..., -1]) if has_alpha else (pixels, None)


class _Complaints(logging.Filter):
    """tifffile logs a broken chain of pages, and goes on with the pages before it."""

    def filter(self, record: logging.LogRecord) -> bool:
        if record.levelno >= logging.ERROR:
            raise ValueError(record.getMessage().rpartition("> ")[2])
        return False


@contextmanager
def _opened(path: Path, mode: Any = "rb") -> Iterator[Any]:
    complaints = _Complaints()
    tifffile.logger().addFilter(complaints)
    try:
        with tifffile.TiffFile(path, mode=mode) as file:
            yield file
    finally:
        tifffile.logger().removeFilter(complaints)


def read(path: Path, request: Request) -> Source:
    with _opened(path) as file:
        return _read(path, file, request)


def _read(path: Path, file: Any, request: Request) -> Source:
    series = _main_series(file)
    page, axes = series[0].keyframe, "I" * (len(series) > 1) + series[0].axes
    require_room(path, (len(series),) * (len(series) > 1) + series[0].shape, series[0].dtype)
    pages = [page for one in series for page in one.pages]
    if any(page is None or page.parent is not file for page in pages):
        raise FileError(f"{path} is one of several files that make up an image; join them into one first")
    require_length(path, max(start + size for page in pages for start, size in _segments(page)))
    stored = np.stack([one.asarray() for one in series]) if len(series) > 1 else series[0].asarray()

    nodata = page.tags.valueof(_NODATA)
    odd_bits = stored.dtype.kind == "u" and page.bitspersample % 8
    encoding = Encoding(
        stored.dtype,
        codes=() if nodata is None else (float(nodata.replace(",", ".")),),
        valid=(0, 2**page.bitspersample - 1) if odd_bits else (-math.inf, math.inf),
    ).with_missing(request.missing)
    orientation = int(page.tags.valueof("Orientation", 1)) if axes.startswith("YX") else 1
    # Writers call any fourth sample alpha, so it counts as such only if it is mostly opaque or clear.
    is_colour = axes.endswith("S") and page.photometric.name in ("RGB", "YCBCR") and stored.dtype.kind == "u"
    has_alpha = is_colour and page.extrasamples in ((1,), (2,))
    has_alpha = has_alpha and bool(np.isin(stored[..., -1], (0, encoding.limits[1])).mean() > 0.5)
    colours, alpha = _split(upright(stored, orientation), has_alpha)
    palette = None
    if page.photometric.name == "PALETTE" and not file.is_imagej:  # ImageJ's only colours the display
        palette = (page.colormap.T >> (8 if page.colormap.max() > 255 else 0)).astype(np.float32)
        palette[np.isnan(encoding.decode(np.arange(len(palette))))] = np.nan
        encoding, axes, is_colour = Encoding(np.dtype(np.uint8)), axes + "S", True
    array = encoding.decode(colours) if palette is None else palette[colours.astype(np.intp)]
    if alpha is not None:
        array[alpha == 0] = np.nan

    names = tuple(_NAMES.get(letter, "page") for letter in axes)
    plane = (axes.index("Y"), axes.index("X")) if "X" in axes and "Y" in axes else None
    source = TiffFile(
        path=path,
        kind=TIFF,
        encoding=encoding,
        array=array,
        axis_names=names if len(set(names)) == len(names) else None,
        time_axis=axes.index("T") if "T" in axes else None,
        plane=plane,
        stored=stored,
        orientation=orientation,
        has_alpha=has_alpha,
        is_colour=is_colour,
        palette=palette,
        geo_tags=[(tag.code, tag.dtype, tag.count, tag.value, True) for tag in page.tags if tag.code in _GEO_TAGS],
    )
    # Bands that lack data in the very same cells are one map with holes, and not a series of maps.
    if source.geo_tags and plane:
        gaps, bands = np.isnan(array), tuple(axis for axis in range(array.ndim) if axis not in plane)
        source.is_map = True
        source.cell_axes = plane if (gaps.any(bands) != gaps.all(bands)).any() else None
    if len(series) < len(file.series):
        source.understood.append("The file holds images of several sizes; took the first.")
    return source


def create(path: Path, array: Any, companion: str | None, like: Source) -> None:
    tags = like.geo_tags if isinstance(like, TiffFile) else []
    if array.dtype == bool:
        array = array * np.uint8(255)
    elif tags:
        tags = [*tags, (_NODATA, "s", 0, "nan", True)]
    channels_last = like.plane == (array.ndim - 3, array.ndim - 2)
    colour = array.ndim > 2 and array.shape[-1] == 3 and (channels_last or like.plane is None)
    bands = "contig" if colour or channels_last else "separate" if tags and array.ndim == 3 else None
    tifffile.imwrite(
        path,
        np.atleast_2d(array),
        photometric="rgb" if colour else "minisblack",
        planarconfig=bands,
        compression="zlib",
        extratags=tags,
    )
