"""What a TIFF derives from its pixels: overviews, thumbnails and statistics. Each is made anew, or dropped."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ...algebra.types import Array, Shape
from ..sidecars import without_statistics
from . import previews
from .tiff_pages import all_pages

_CLEANERS: dict[int, Callable[[bytes], bytes]] = {
    700: previews.clean_xmp,
    34377: previews.clean_photoshop,
    37724: lambda layers: layers.partition(b"\0")[0] + b"\0",  # Photoshop's layers, of which only the heading stays
    42112: without_statistics,
}
_EXTREMES: dict[int, Any] = {280: np.ma.min, 281: np.ma.max, 340: np.ma.min, 341: np.ma.max}
_EXIF = 34665


def overviews(file: Any, pages: list[Any]) -> list[tuple[Any, int]]:
    """Each page that shows one of `pages` at a smaller size, with the number of that page."""
    numbers = {page.offset: number for number, page in enumerate(pages)}
    shown = {}
    for series in file.series:
        for level in series.levels[1:] if series.pages[0].offset in numbers else ():
            for place, page in enumerate(level.pages):
                full = series.pages[place * len(series.pages) // len(level.pages)]
                shown[page.offset] = numbers.get(full.offset, 0)
    found, number = [], 0
    for page in all_pages(file):
        number = numbers.get(page.offset, number)
        is_of_the_slide = "\nlabel" in page.description or "\nmacro" in page.description  # in a scanner's file
        is_smaller = page.offset in shown or (page.is_reduced and not is_of_the_slide)
        if is_smaller and page.offset not in numbers and not page.is_mask:
            found.append((page, shown.get(page.offset, number)))
    return found


def way_of(overview: Any, page: Any, pixels: Array, gaps: Array) -> Callable[[Array, Shape, Array], Array]:
    """The way to shrink `pixels` that comes closest to `overview`. It averages only where its maker did."""
    if (overview.dtype, overview.axes, overview.samplesperpixel) != (page.dtype, page.axes, page.samplesperpixel):
        return lambda *_: np.zeros(overview.shape, overview.dtype)  # a thumbnail in other colours turns black
    before = overview.asarray().astype(float)
    ways = [partial(picked, share=0.5), partial(picked, share=0)]
    if page.photometric.name != "PALETTE":
        ways.append(partial(means_of))
    return min(ways, key=lambda way: np.median(np.nan_to_num(np.abs(way(pixels, overview.shape, gaps) - before))))


def picked(pixels: Array, shape: Shape, gaps: Array | None = None, share: float = 0.5) -> Array:
    """One pixel for each cell of a coarser grid: the one that lies this `share` of the way through it."""
    pairs = zip(shape, pixels.shape, strict=True)
    return pixels[np.ix_(*(((np.arange(few) + share) * many / few).astype(int) for few, many in pairs))]


def means_of(pixels: Array, shape: Shape, gaps: Array) -> Array:
    """The mean of the pixels in each cell, apart from the `gaps`."""
    sums, counts = np.where(gaps, 0, pixels), ~gaps
    for axis, (few, many) in enumerate(zip(shape, pixels.shape, strict=True)):
        starts = np.arange(few) * many // few
        sums, counts = (np.add.reduceat(one, starts, axis, float) for one in (sums, counts))
    means = sums / np.maximum(counts, 1)
    rounded = means if pixels.dtype.kind == "f" else np.rint(means)
    return np.where(counts > 0, rounded, picked(pixels, shape)).astype(pixels.dtype)


def update_tags(file: Any, page: Any, old: Array, new: Array) -> None:
    """Take previews and GDAL's statistics out of a page's tags. `old` and `new` are its pixels, masked at the gaps."""
    handle = file.filehandle
    for tag in page.tags:
        if tag.code in _CLEANERS:
            handle.seek(tag.valueoffset)
            content = handle.read(tag.valuebytecount)
            if (cleaned := _CLEANERS[tag.code](content)) != content:
                tag.overwrite(cleaned, erase=True)
        elif tag.code in _EXTREMES and not np.ma.getmaskarray(new).all():
            tag.overwrite(_extremes(tag, page, old, new))
        elif tag.code == _EXIF and isinstance(tag.value, dict):
            _blank_maker_note(handle, tag.value.get("MakerNote"))


def _extremes(tag: Any, page: Any, old: Array, new: Array) -> list[Any]:
    """The least or the greatest sample. A stated one that was not the data's is a limit, and only widens."""
    extreme, stated = _EXTREMES[tag.code], np.ravel(tag.value)
    axes = tuple(axis for axis, letter in enumerate(page.axes) if letter != "S" or len(stated) == 1)
    truths = extreme(old, axes), extreme(old), extreme(np.asarray(old))
    was_true = np.any([np.isclose(stated, np.ma.getdata(truth)) for truth in truths], 0)
    measured = np.ravel(extreme(new, axes))
    return np.where(was_true, measured, extreme(np.ma.stack([stated, measured]), 0)).astype(stated.dtype).tolist()


def _blank_maker_note(handle: Any, note: Any) -> None:
    if isinstance(note, bytes) and (cleaned := previews.blanked(note)) != note:
        handle.seek(0)
        handle.seek(handle.read().index(note))
        handle.write(cleaned)
