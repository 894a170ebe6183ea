"""What pictures and videos share: orientation, transparency, palettes, and any array as pixels."""

from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from ...algebra.types import Array
from ..encoding import Encoding
from ..source import FileError, Source
from ..stored import Stored

USUAL_RATE = 25  # frames a second, where the input has no rate

# For each EXIF orientation: whether to swap rows and columns, and then which of them to reverse.
_TURNS = {2: (0, 1, -1), 3: (0, -1, -1), 4: (0, -1, 1), 5: (1, 1, 1), 6: (1, 1, -1), 7: (1, -1, -1), 8: (1, -1, 1)}


@dataclass(kw_only=True)
class Moving(Stored):
    """Frames × rows × columns, with or without channels."""

    rate: Any = USUAL_RATE
    times: list[Fraction] | None = None  # in seconds: when each frame starts, and when the last one ends
    smudged: bool = False  # by lossy compression

    def marks(self) -> Any:
        return painted(self.array, 3 if self.array.ndim == 4 else None, 127 if self.smudged else 0)


def times_of(like: Source) -> list[Fraction]:
    times = like.times if isinstance(like, Moving) else None
    return times or [Fraction(index, USUAL_RATE) for index in range(len(like.array) + 1)]


def moving_axes(array: Array) -> dict[str, Any]:
    names = ("frame", "row", "column", "channel")
    return {"axis_names": names[: array.ndim] if array.ndim <= len(names) else None, "time_axis": 0, "plane": (1, 2)}


def upright(pixels: Array, orientation: int) -> Array:
    """A view of stored pixels as they are meant to be shown."""
    swapped, rows, columns = _TURNS.get(orientation, (0, 1, 1))
    return (pixels.swapaxes(0, 1) if swapped else pixels)[::rows, ::columns]


def as_stored(pixels: Array, orientation: int) -> Array:
    return upright(pixels, {6: 8, 8: 6}.get(orientation, orientation))


def took_transparent(alpha: Array | None) -> list[str]:
    clear = 0 if alpha is None else np.count_nonzero(alpha == 0)
    return [f"Took the {clear:,} transparent pixels as gaps."] if clear else []


def nearest_colours(colours: Array, palette: Array, allowed: Array) -> Array:
    """For each row of `colours`, the index of the closest allowed row of `palette`."""
    from scipy.spatial import KDTree

    indices = np.flatnonzero(allowed) if allowed.any() else np.arange(len(palette))
    return indices[KDTree(palette[indices]).query(colours)[1]]


def painted(values: Array, channel_axis: int | None, threshold: float) -> Array:
    """Pixels read as a mask: any colour but black marks one, and so does black paint on a transparent layer."""
    marked, opaque = values > threshold, ~np.isnan(values)
    if not marked.any() and not opaque.all():
        marked = opaque
    if channel_axis is None:
        return marked
    # Strokes come in a few colours. A mask with every mix of the three channels was drawn for each channel apart.
    if marked.shape[channel_axis] == 3 and (marked[..., 0] != marked[..., 1]).any():
        mixes = np.bincount(np.packbits(marked, -1, bitorder="little").ravel(), minlength=8)
        if mixes[1:7].all() and len(np.unique(values[opaque])) == 2:
            return marked
    return np.asarray(marked.any(channel_axis))


def check_pixels(path: Path, like: Source, axes: int, channels: int = 3) -> list[str]:
    """Raise unless the array is `axes` axes of pixels, with or without channels, and its values fit 16 bits."""
    shape = like.array.shape
    is_still = axes == len(shape) == 3 and (like.plane == (0, 1) or shape[-1] in (3, 4))
    if is_still or not (len(shape) == axes or (len(shape) == axes + 1 and shape[-1] in (1, 3, 4))):
        layout = "frames × " * (axes - 2) + "rows × columns"
        raise FileError(f"{path} can hold {layout}, in grey or colour, but the data has the shape {shape}; use .npy")
    too_many = len(shape) > axes and shape[-1] > channels
    losses = [f"{path.name} holds three channels, so the fourth is dropped; .npy or .tif would keep it"] * too_many
    if _stored_type(like) is not None:
        return losses
    low, high = float(np.nanmin(like.array)), float(np.nanmax(like.array))
    if low < 0 or high > 65535:
        raise FileError(f"{path} cannot hold values from {low:g} to {high:g}; use .npy or .tif")
    change = "scaled from 0–1 to 0–255 and rounded" if high <= 1 else "rounded to whole numbers"
    return [*losses, f"{path.name} holds integers, so all values are {change}; .npy or .tif would keep them"]


def as_pixels(array: Array, like: Source, axes: int) -> Array:
    """Integers with a last axis of channels. Flags become white on black, and a signed value its size."""
    array = array.reshape(*array.shape[:axes], -1)
    if array.dtype == bool:
        return np.where(array.any(-1, keepdims=True), np.uint8(255), np.uint8(0))
    dtype: Any = _stored_type(like)
    if dtype is None:
        high = np.nanmax(like.array)
        array, dtype = array * 255 if high <= 1 else array, np.uint8 if high <= 255 else np.uint16
    return array if array.dtype == dtype else Encoding(np.dtype(dtype)).encode(np.abs(np.nan_to_num(array)))


def to_8_bits(pixels: Array) -> Array:
    return pixels if pixels.dtype == np.uint8 else np.rint(pixels / 257).astype(np.uint8)


def _stored_type(like: Source) -> Any:
    return {(0, 255): np.uint8, (0, 65535): np.uint16}.get(like.bounds)  # type: ignore[arg-type]
