"""GIF, still or animated. Each frame gets a palette of its own colours, so pixels outside the gaps stay exact."""

from dataclasses import dataclass
from fractions import Fraction
from itertools import accumulate
from pathlib import Path
from typing import Any

import numpy as np
from PIL import GifImagePlugin, Image, ImageSequence

from ...algebra.types import Array
from ..encoding import Encoding
from ..kinds import GIF
from ..pictures import gif_blocks, stills
from ..pictures.pixels import (
    USUAL_RATE,
    Moving,
    as_pixels,
    check_pixels,
    moving_axes,
    nearest_colours,
    times_of,
    to_8_bits,
    took_transparent,
)
from ..source import Content, Request, Source
from ..stored import lossy, require_room

_COLOURS = 256


@dataclass(kw_only=True)
class Animation(Moving):
    stored: Array  # frames × rows × columns × channels
    clear: Array
    durations: list[int]
    loop: int | None

    def check_copy(self, path: Path) -> list[str]:
        # A frame has 256 colours of its own, and gets more only by letting earlier frames show through.
        rich = self.clear.any() and any(len(_distinct(_rgb(one).reshape(-1, 3))) >= _COLOURS for one in self.stored)
        return [f"if any pixel stays transparent, frames of {path.name} are cut to 255 colours"] * bool(rich)

    def write_copy(self, path: Path, fills: Any) -> None:
        fills = fills.reshape(self.stored.shape)
        frames = self.encoding.patched(self.stored, fills)
        new = ~np.isnan(fills).all(-1)
        _save(path, frames, new, self.clear & ~new, self.durations, self.loop, self.encoding)
        path.write_bytes(gif_blocks.with_metadata(path.read_bytes(), self.path.read_bytes()))


def read(path: Path, request: Request) -> Source:
    image = stills.open_image(path)
    if not path.read_bytes().rstrip(b"\0\r\n").endswith(b"\0;"):
        raise ValueError("the end is missing")
    count = getattr(image, "n_frames", 1)
    if count == 1:
        return stills.read(path, request)
    require_room(path, (count, image.height, image.width, 3), np.dtype(np.uint8))
    loop, durations, pixels = image.info.get("loop"), [], np.empty((count, image.height, image.width, 4), np.uint8)
    for index, frame in enumerate(ImageSequence.Iterator(image)):
        pixels[index] = frame.convert("RGBA")
        durations.append(frame.info.get("duration", 0))
    clear = pixels[..., 3] == 0
    grey = (clear | (pixels[..., 0] == pixels[..., 1]) & (pixels[..., 1] == pixels[..., 2])).all()
    stored, encoding = pixels[..., : 1 if grey else 3], Encoding(pixels.dtype).with_missing(request.missing)
    array = encoding.decode(stored[..., 0] if grey else stored)
    array[clear] = np.nan
    animation = Animation(
        path=path,
        kind=GIF,
        encoding=encoding,
        array=array,
        **moving_axes(array),
        rate=1000 * count / sum(durations) if any(durations) else USUAL_RATE,
        # Browsers show a frame without a duration for a tenth of a second.
        times=list(accumulate((Fraction(one or 100, 1000) for one in durations), initial=Fraction())),
        understood=took_transparent(pixels[..., 3]),
        stored=stored,
        clear=clear,
        durations=durations,
        loop=loop,
    )
    animation.note(Content.TIMES, any(durations))
    animation.note(Content.METADATA, gif_blocks.metadata(path.read_bytes()))
    return animation


def _axes(like: Source) -> int:
    shape = like.array.shape
    return 2 if len(shape) == 2 or (len(shape) == 3 and shape[2] in (3, 4)) else 3


def check(path: Path, like: Source) -> list[str]:
    exact = like.array.ndim == _axes(like) and like.bounds == (0, 255)
    return check_pixels(path, like, _axes(like)) + ([] if exact else [lossy(path, ".png, .mkv or .npy")])


def keeps(path: Path, like: Source) -> set[Content]:
    """A GIF counts time in hundredths of a second, and browsers slow down a frame of less than two."""
    return {Content.TIMES} if min(_durations(like)) >= 20 else set()


def _durations(like: Source) -> list[int]:
    """The starts are rounded, and not the durations, so that the errors do not add up."""
    if isinstance(like, Animation):
        return like.durations
    return (10 * np.diff([round(100 * time) for time in times_of(like)])).tolist()


def create(path: Path, array: Any, companion: str | None, like: Source) -> None:
    pixels = to_8_bits(as_pixels(array, like, _axes(like)))
    frames = (pixels if _axes(like) == 3 else pixels[None])[..., :3]
    everywhere = np.ones(frames.shape[:3], bool)
    _save(path, frames, everywhere, ~everywhere, _durations(like)[: len(frames)], 0, Encoding(frames.dtype))


def _rgb(frame: Array) -> Array:
    return np.broadcast_to(frame, (*frame.shape[:2], 3))


def _save(
    path: Path, frames: Array, new: Array, clear: Array, durations: list[int], loop: int | None, encoding: Encoding
) -> None:
    """Frame by frame, because Pillow's own writer would join frames that are equal."""
    shown: Array | None = None
    wipes = clear.any()  # a pixel can only turn transparent if the frame before it is wiped
    with path.open("wb") as file:
        for frame, fresh, empty, duration in zip(frames, new, clear, durations, strict=True):
            colours = _rgb(frame)
            # Earlier frames show through, which is how a frame comes to have more than 256 colours.
            drawn = ~empty
            if shown is not None and not wipes and len(_distinct(colours[~fresh])) > _COLOURS:
                drawn = (colours != shown).any(-1)
            room = _COLOURS - bool(wipes or not drawn.all())
            palette = _palette(colours[drawn & ~fresh], colours[drawn & fresh], room)
            indices = np.full(fresh.shape, _COLOURS - 1, np.uint8)
            allowed = np.asarray(~np.isnan(encoding.decode(palette)).any(1))
            indices[drawn & ~fresh] = nearest_colours(colours[drawn & ~fresh], palette, np.ones(len(palette), bool))
            indices[drawn & fresh] = nearest_colours(colours[drawn & fresh], palette, allowed)
            full = np.pad(palette, ((0, _COLOURS - len(palette)), (0, 0)))
            image = Image.fromarray(indices)
            image.putpalette(full.tobytes())
            if shown is None:
                header, _ = GifImagePlugin.getheader(
                    image.copy(), info={"loop": loop, "duration": 1, "optimize": False}
                )
                file.writelines(header)
            key: dict[str, Any] = {} if room == _COLOURS else {"transparency": _COLOURS - 1}
            file.writelines(
                GifImagePlugin.getdata(
                    image, duration=duration, disposal=2 if wipes else 1, include_color_table=True, **key
                )
            )
            shown = full[indices] if shown is None else np.where(drawn[..., None], full[indices], shown)
        file.write(b";")


def _distinct(colours: Array) -> Array:
    packed = np.unique(np.pad(colours, ((0, 0), (0, 1))).view(np.uint32))
    return packed.view(np.uint8).reshape(-1, 4)[:, :3]


def _palette(kept: Array, new: Array, room: int) -> Array:
    """The colours of the pixels that are kept, and as good a choice of the new ones as there is room for."""
    palette = _distinct(np.concatenate([kept, new]))
    if len(palette) <= room:
        return palette if len(palette) else np.zeros((1, 3), np.uint8)
    palette = _distinct(kept)
    if len(palette) > room:
        palette, new = palette[:0], np.concatenate([kept, new])
    if len(palette) == room:
        return palette
    chosen = Image.fromarray(new[None]).quantize(room - len(palette)).convert("RGB")
    return np.concatenate([palette, _distinct(np.asarray(chosen)[0])])
