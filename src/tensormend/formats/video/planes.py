"""Frames as arrays, and fills written into a frame's own planes."""

import re
from collections.abc import Iterator
from typing import Any

import av
import numpy as np

from ...algebra.types import Array
from ..pictures.pixels import upright

# The pixel formats in which each plane holds whole bytes for each of its samples.
PATCHABLE = re.compile(r"(yuv[aj]?4\d\dp|gray|gbra?p|ya|[0a]?(rgb|bgr)[0a]?)((?<=ya)8|24|(9|1[0246]|48|64)[lb]e)?")
_ONE = 1 << 16
# For each EXIF orientation: the signs of a, b, c and d in the display matrix.
_ORIENTATIONS = {
    (-1, 0, 0, 1): 2,
    (-1, 0, 0, -1): 3,
    (1, 0, 0, -1): 4,
    (0, 1, 1, 0): 5,
    (0, 1, -1, 0): 6,
    (0, -1, -1, 0): 7,
    (0, -1, 1, 0): 8,
}


def display_matrix(frame: Any) -> list[int] | None:
    found = frame.side_data.get("DISPLAYMATRIX")
    return None if found is None else np.frombuffer(bytes(found), np.int32).tolist()


def orientation_of(matrix: list[int] | None) -> int:
    signs: Any = tuple(int(np.sign(round(matrix[place] / _ONE))) for place in (0, 1, 3, 4)) if matrix else None
    return _ORIENTATIONS.get(signs, 1)


def has_alpha(pixel_format: str) -> bool:
    return any(component.is_alpha for component in av.VideoFormat(pixel_format).components)


def depth_of(pixel_format: str) -> int:
    return av.VideoFormat(pixel_format).components[0].bits


def pixels_of(frame: Any, orientation: int = 1) -> Array:
    """Grey at its own depth, and colour at 8 bits."""
    name = frame.format.name
    layout = (
        name if name == "gray" else "gray16le" if name.startswith("gray") else "rgba" if has_alpha(name) else "rgb24"
    )
    return upright(frame.to_ndarray(format=layout), orientation)


def frame_of(pixels: Array) -> Any:
    grey = "gray" if pixels.dtype == np.uint8 else "gray16le"
    layout = grey if pixels.ndim == 2 else "rgb24" if pixels.shape[2] == 3 else "rgba"
    return av.VideoFrame.from_ndarray(np.ascontiguousarray(pixels), layout)


def patched(frame: Any, pixels: Array, changed: Array) -> Any:
    """The frame with those of `pixels` that have `changed`. It keeps its other samples and its metadata."""
    frame.make_writable()  # the decoder may still need the old one
    mended = frame_of(pixels)
    mended.colorspace = frame.colorspace
    ranges = {"dst_color_range": frame.color_range} if frame.format.name.startswith("yuv") else {}
    mended = mended.reformat(format=frame.format.name, **ranges)
    for new, old in zip(_planes(mended), _planes(frame), strict=True):
        touched = changed
        for axis, size in enumerate(new.shape[:2]):
            touched = np.logical_or.reduceat(touched, np.arange(size) * -(-changed.shape[axis] // size), axis)
        np.copyto(old, new, where=touched[..., None])
    return frame


def _planes(frame: Any) -> Iterator[Array]:
    """Each as rows × columns × the bytes of a sample."""
    form = frame.format
    size = -(-(form.components[0].bits if len(frame.planes) > 1 else form.padded_bits_per_pixel) // 8)
    for plane in frame.planes:
        rows = np.frombuffer(plane, np.uint8).reshape(plane.height, -1)[:: int(np.sign(plane.line_size))]
        yield rows[:, : plane.width * size].reshape(plane.height, plane.width, size)
