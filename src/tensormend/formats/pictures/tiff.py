"""TIFF, of one page or many, and GeoTIFF. The output is a copy with new pixels, stored like the old ones."""

import math
import shutil
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from ...algebra.types import Array
from ..encoding import Encoding
from ..grids.layout import LINKS, descriptive
from ..kinds import TIFF
from ..remnants import wipe
from ..sidecars import sidecars
from ..source import Content, FileError, Request, Source
from ..stored import Stored, lossy, require_length, require_room
from . import geotiff, tiff_derived
from .geotiff import Raster
from .pixels import nearest_colours, painted, took_transparent, upright
from .tiff_pages import all_pages, all_segments, is_lossy, opened, refusal, replace_pixels, replace_series, segments

_GEO_TAGS = (33550, 33922, 34264, 34735, 34736, 34737, 50844)
_GDAL_METADATA, _NODATA = 42112, 42113
_TAGS = {
    Content.PROFILE: (34675,),
    Content.EXIF: (34665, 34853),
    Content.METADATA: (269, 271, 272, 306, 315, 700, 33432, 33723, 34377),  # names, dates, XMP, IPTC and the like
}
_NAMES = {"Y": "row", "X": "column", "S": "channel", "C": "band", "T": "time", "Z": "slice"}


@dataclass(kw_only=True)
class TiffFile(Stored):
    stored: Array
    axes: str  # of `stored`
    orientation: int
    opaque: Any  # the value of an opaque pixel, if the last sample is alpha
    is_colour: bool
    palette: Array | None  # a colour for each stored index, and NaN for those that stand for a gap
    by_gdal: bool  # which reads and writes some single pages that tifffile does not
    geo_tags: list[tuple[Any, ...]]

    def marks(self) -> Any:
        return painted(self.array, self.array.ndim - 1, 0) if self.is_colour else super().marks()

    def _is_packed_tightly(self) -> bool:
        """Whether a band's packing just spans its own values, so that a fill from the other bands would not fit."""
        if not (np.ndim(self.encoding.scale) or np.ndim(self.encoding.offset)) or self.plane is None:
            return False
        low, high = self.encoding.limits
        stored = np.ma.masked_invalid((self.array - self.encoding.offset) / self.encoding.scale)
        return bool((stored.max(self.plane) - stored.min(self.plane) > 0.99 * (high - low)).any())

    def check_copy(self, path: Path) -> list[str]:
        if self._is_packed_tightly():
            raise FileError(f"each band of {self.path} is packed to its own range, which would clip the fills; use .nc")
        with opened(self.path) as file:
            pages = _main_pages(file)
            written = [pages[0].aspage(), *(page for page, _ in tiff_derived.overviews(file, pages))]
            for page in () if self.by_gdal else written:
                if reason := refusal(page):
                    raise FileError(f"cannot write pixels as {self.path} stores them ({reason}); use .npy")
            return [lossy(path, ".npy")] if is_lossy(written[0]) else []

    @property
    def can_erase(self) -> bool:
        return self.palette is None and super().can_erase

    def write_copy(self, path: Path, fills: Any) -> None:
        stored, changed = self.stored.copy(), np.zeros(self.stored.shape, bool)
        colours, alpha = _split(upright(stored, self.orientation), self.axes, self.opaque)
        written = _split(upright(changed, self.orientation), self.axes, self.opaque)[0]
        if self.palette is None:
            colours[...], written[...] = self.encoding.patched(colours, fills), ~np.isnan(fills)
        else:
            # An index may be a class, as in a map of land cover, so only those that are in use are written.
            written[...] = ~np.isnan(fills).all(-1)
            in_use = np.isin(np.arange(len(self.palette)), colours[~np.isnan(self.array[..., 0])])
            wanted = np.where(np.isnan(fills), self.array, fills)[written]
            colours[written] = nearest_colours(wanted, self.palette, in_use)
        if alpha is not None:
            alpha[(alpha == 0) & written.any(self.axes.index("S"), keepdims=True)] = self.opaque
        shutil.copyfile(self.path, path)
        if self.by_gdal:
            geotiff.write_pixels(
                path, np.moveaxis(stored, self.axes.index("S"), 0) if "S" in self.axes else stored[None]
            )
        else:
            with opened(path, "r+b") as file:
                replace_series(file, _main_series(file), stored, self.stored)
        with opened(path, "r+b") as file:
            pages = _main_pages(file)
            self._derive(file, pages, stored, changed)
            flags = changed.reshape(len(pages), *pages[0].shape)
            if "S" in pages[0].keyframe.axes:
                flags = flags.any(1 + pages[0].keyframe.axes.index("S"))
            _unmask(file, _masks(file, pages), flags)
        wipe(self.path, path, all_segments(self.path), all_segments(path))
        if mask := sidecars(path).get(".msk"):
            with opened(mask, "r+b") as file:
                _unmask(file, [(0, page) for page in all_pages(file)], flags)

    def _derive(self, file: Any, pages: list[Any], stored: Array, changed: Array) -> None:
        """Bring the overviews and the tags in line with the new `stored` pixels."""
        was_gap = np.zeros(stored.shape, bool)
        gaps = np.isnan(self.array) if self.palette is None else np.isnan(self.array[..., 0])
        _split(upright(was_gap, self.orientation), self.axes, self.opaque)[0][...] = gaps
        old, new, was_gap, is_gap = (
            one.reshape(len(pages), *pages[0].shape) for one in (self.stored, stored, was_gap, was_gap & ~changed)
        )
        for overview, number in () if self.by_gdal else tiff_derived.overviews(file, pages):
            way = tiff_derived.way_of(overview, pages[0].keyframe, old[number], was_gap[number])
            replace_pixels(file, overview, way(new[number], overview.shape, is_gap[number]))
        for number, page in enumerate(pages):
            values = (np.ma.array(x[number], mask=mask[number]) for x, mask in ((old, was_gap), (new, is_gap)))
            tiff_derived.update_tags(file, page.aspage(), *values)


def _unmask(file: Any, masks: list[tuple[int, Any]], filled: Array) -> None:
    """Mark the pixels that were `filled` as valid, in each mask and at each of its sizes."""
    for number, mask in masks:
        old = mask.asarray()
        shares, nowhere = filled[number].astype(np.float32), np.zeros_like(filled[number])
        flags = tiff_derived.means_of(shares, (mask.imagelength, mask.imagewidth), nowhere) > 0
        flags = flags[..., None] if mask.axes.endswith("S") else flags
        valid = old.max() or (1 if mask.bitspersample == 1 else 255)
        replace_pixels(file, mask, np.where(flags & (old == 0), valid, old).astype(old.dtype))


def _main_pages(file: Any) -> list[Any]:
    return [page for series in _main_series(file) for page in series.pages]


def _main_series(file: Any) -> list[Any]:
    """The first image, and those like it: some programs write each page of a stack as an image of its own."""
    first = file.series[0]
    alike = (one for one in file.series if (one.shape, one.dtype) == (first.shape, first.dtype))
    return [one for one in alike if one is first or not one.keyframe.is_mask]


def _masks(file: Any, pages: list[Any]) -> list[tuple[int, Any]]:
    """The masks that follow each of these pages, with the number of that page."""
    if not any(one.keyframe.is_mask for one in file.series[1:]):
        return []
    numbers, number, masks = {page.offset: number for number, page in enumerate(pages)}, 0, []
    for page in (page.aspage() for page in file.pages):
        number = numbers.get(page.offset, number)
        if page.is_mask and (page.is_reduced or page.imagewidth == pages[0].keyframe.imagewidth):
            masks.append((number, page))
    return masks


def _split(pixels: Array, axes: str, opaque: Any) -> tuple[Array, Array | None]:
    """Views of the colours, and of the alpha band if there is one."""
    if opaque is None:
        return pixels, None
    colours, alpha = np.split(pixels, [-1], axes.index("S"))
    return colours, alpha


def _opaque(page: Any, stored: Array, axes: str, encoding: Encoding) -> tuple[Any, bool]:
    """The value of an opaque pixel, if the last sample is alpha; and whether that is in doubt."""
    if "S" not in axes or page.extrasamples[-1:] not in ((1,), (2,)) or page.photometric.name == "PALETTE":
        return None, False
    alpha = stored.take(-1, axes.index("S"))
    top, most = alpha.max(), encoding.limits[1]
    if top in (1, 255, most) and ((alpha == 0) | (alpha == top)).mean() > 0.5:
        return top, False
    # Writers call any fourth sample alpha. One that varies like data is data, unless GDAL would hide pixels by it.
    hides = stored.dtype in ("u1", "u2") and page.samplesperpixel in (2, 4) and not encoding.codes and not alpha.all()
    return most if hides else None, hides


def _needs_gdal(page: Any) -> bool:
    lerc_alpha = page.compression.name == "LERC" and page.extrasamples[-1:] == (2,)  # which it keeps in its own mask
    plain = page.photometric.name in ("MINISBLACK", "MINISWHITE", "RGB", "PALETTE")  # GDAL converts other colours
    return plain and (lerc_alpha or refusal(page) is not None)


def _rasters(path: Path, file: Any, pages: list[Any]) -> list[Raster]:
    """GDAL's view of each page, for a file that has any of its conventions."""
    first = pages[0].keyframe
    tagged = any(code in first.tags for code in (*_GEO_TAGS, _GDAL_METADATA, _NODATA))
    wanted = tagged or first.compression.name == "LERC" or sidecars(path) or _masks(file, pages)
    return [geotiff.read(path, page.index) for page in pages] if wanted else []


def _laid_out(bands: list[Array], page: Any, shape: tuple[int, ...]) -> Array:
    """Arrays of bands × rows × columns, one for each page, in the shape of the stored pixels."""
    return np.stack([np.moveaxis(one, 0, -1) if page.axes.endswith("S") else one for one in bands]).reshape(shape)


def _packing(rasters: list[Raster], field: str, page: Any, stored: Array, axes: str, opaque: Any) -> Any:
    """One scale or offset for all of the data, or an array of those of its bands."""
    shape = tuple(1 if letter in "YX" else size for letter, size in zip(axes, stored.shape, strict=True))
    numbers = _split(_laid_out([getattr(one, field)[:, None, None] for one in rasters], page, shape), axes, opaque)[0]
    return numbers if np.ptp(numbers) else float(numbers.flat[0])


def read(path: Path, request: Request) -> Source:
    with opened(path) as file:
        return _read(path, file, request)


def _read(path: Path, file: Any, request: Request) -> Source:
    series = _main_series(file)
    page, axes = series[0].keyframe, "I" * (len(series) > 1) + series[0].axes
    require_room(path, (len(series),) * (len(series) > 1) + series[0].shape, series[0].dtype)
    pages = _main_pages(file)
    if any(page is None or page.parent is not file for page in pages):
        raise FileError(f"{path} is one of several files that make up an image; join them into one first")
    require_length(path, max(start + size for page in pages for start, size in segments(page)))
    by_gdal = len(pages) == 1 and axes == page.axes and _needs_gdal(page)
    if by_gdal:
        stored = _laid_out([geotiff.read_pixels(path)], page, page.shape).astype(page.dtype)
    else:
        stored = np.stack([one.asarray() for one in series]) if len(series) > 1 else series[0].asarray()
    rasters = _rasters(path, file, pages)

    odd_bits = stored.dtype.kind == "u" and page.bitspersample % 8
    encoding = Encoding(
        stored.dtype,
        codes=tuple(one.nodata for one in rasters[:1] if one.nodata is not None),
        valid=(0, 2**page.bitspersample - 1) if odd_bits else (-math.inf, math.inf),
    )
    opaque, doubtful = _opaque(page, stored, axes, encoding.with_missing(request.missing))
    gaps = _laid_out([one.gaps for one in rasters], page, stored.shape) if rasters else np.zeros(stored.shape, bool)
    if rasters:
        scale, offset = (_packing(rasters, field, page, stored, axes, opaque) for field in ("scales", "offsets"))
        encoding = replace(encoding, scale=scale, offset=offset)
    if page.compression.name == "LERC" and stored.dtype.kind == "f":
        stored[gaps & (stored == 0)] = np.nan
    encoding = encoding.with_missing(request.missing)

    orientation = int(page.tags.valueof("Orientation", 1)) if axes.startswith("YX") and not rasters else 1
    colours, alpha = _split(upright(stored, orientation), axes, opaque)
    is_colour = axes.endswith("S") and page.photometric.name in ("RGB", "YCBCR") and stored.dtype.kind == "u"
    palette, shown = None, axes
    if page.photometric.name == "PALETTE" and not (
        file.is_imagej or "S" in axes or encoding.packed or request.categories
    ):
        palette = (page.colormap.T >> (8 if page.colormap.max() > 255 else 0)).astype(np.float32)
        palette[np.isnan(encoding.decode(np.arange(len(palette))))] = np.nan
        encoding, shown, is_colour = Encoding(np.dtype(np.uint8)), axes + "S", True
    array = encoding.decode(colours) if palette is None else palette[colours.astype(np.intp)]
    array[_split(upright(gaps, orientation), axes, opaque)[0]] = np.nan
    if alpha is not None:
        np.copyto(array, np.nan, where=alpha == 0)

    names = tuple(_NAMES.get(letter, "page") for letter in shown)
    source = TiffFile(
        path=path,
        kind=TIFF,
        encoding=encoding,
        array=array,
        axis_names=names if len(set(names)) == len(names) else None,
        time_axis=axes.index("T") if "T" in axes else None,
        plane=(axes.index("Y"), axes.index("X")) if "X" in axes and "Y" in axes else None,
        understood=took_transparent(alpha),
        warnings=["the last band is marked as alpha, but varies like data; if it is, pass --missing 0"] * doubtful,
        stored=stored,
        axes=axes,
        orientation=orientation,
        opaque=opaque,
        is_colour=is_colour,
        palette=palette,
        by_gdal=by_gdal,
        geo_tags=[(tag.code, tag.dtype, tag.count, tag.value, True) for tag in page.tags if tag.code in _GEO_TAGS],
    )
    source.note(Content.TRANSPARENCY, alpha is not None and ((alpha != 0) & (alpha != opaque)).any())
    _note_tags(source, file, page)
    if rasters:
        _note_place(source, rasters[0])
    if any(not (one.keyframe.is_mask or one.keyframe.is_reduced or one in series) for one in file.series):
        source.understood.append("The file holds images of several sizes; took the first.")
        source.holds.add(Content.OTHER_ARRAYS)
    return source


def _note_tags(source: TiffFile, file: Any, page: Any) -> None:
    for content, codes in _TAGS.items():
        source.note(content, any(code in page.tags for code in codes))
    source.note(Content.METADATA, page.description and not file.is_shaped)
    source.note(Content.RESOLUTION, page.resolution != (1, 1))
    source.note(Content.COLOUR_MODEL, page.photometric.name not in ("MINISBLACK", "RGB", "YCBCR"))


def _note_place(source: TiffFile, raster: Raster) -> None:
    source.note(Content.METADATA, raster.described)
    source.note(Content.PLACE, raster.placed or source.geo_tags)
    source.note(Content.ATTRIBUTES, raster.units)
    source.supports = raster.supports if source.axis_names else {}
    for axis, name in enumerate(source.axis_names or ()):
        if name in source.supports:
            source.coordinates[axis] = source.supports[name].stored
    across = [axis for axis in range(source.array.ndim) if axis not in (source.plane or ())]
    if len(across) == 1 and source.array.shape[across[0]] == len(raster.names):
        source.band_names = {across[0]: raster.names}
    source.attributes = {"units": raster.units} if raster.units else {}
    source.attributes |= {"grid_mapping": "crs"} if "crs" in source.supports else {}
    if Content.PLACE in source.holds and source.plane:
        # Bands that lack data in the very same cells are one map with holes, and not a series of maps.
        gaps, bands = np.isnan(source.array), tuple(set(range(source.array.ndim)) - set(source.plane))
        source.is_map = True
        source.cell_axes = source.plane if (gaps.any(bands) != gaps.all(bands)).any() else None


def keeps(path: Path, like: Source) -> set[Content]:
    if geotiff.place_of(like) is None:
        return set()
    return {Content.PLACE, *([] if descriptive(like.attributes).keys() - {"units", *LINKS} else [Content.ATTRIBUTES])}


def create(path: Path, array: Any, companion: str | None, like: Source) -> None:
    tags = like.geo_tags if isinstance(like, TiffFile) else []
    place = None if tags else geotiff.place_of(like)
    mapped, units = bool(tags or place), like.attributes.get("units") if array.dtype != bool else None
    if array.dtype == bool:
        array = array * np.uint8(255)
    elif mapped and array.dtype.kind == "f":
        tags = [*tags, (_NODATA, "s", 0, "nan", True)]
    channels_last = like.plane == (array.ndim - 3, array.ndim - 2)
    colour = array.ndim > 2 and array.shape[-1] == 3 and (channels_last or like.plane is None)
    bands = "contig" if colour or channels_last else "separate" if mapped and array.ndim == 3 else None
    tifffile.imwrite(
        path,
        np.atleast_2d(array),
        photometric="rgb" if colour else "minisblack",
        planarconfig=bands if bands and array.shape[-1 if bands == "contig" else 0] > 1 else None,
        compression="zlib",
        extratags=tags,
    )
    if place or (mapped and isinstance(units, str)):
        geotiff.describe(path, place, units if isinstance(units, str) else None)
