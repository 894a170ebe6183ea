"""GIF, still or animated. Each frame gets a palette of its own colours, so pixels outside the gaps stay exact."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from PIL import GifImagePlugin, Image, ImageSequence

from ...algebra.types import Array
from ..encoding import Encoding
from ..kinds import GIF
from ..pictures import stills
from ..pictures.pixels import (
    USUAL_RATE,
    Moving,
    as_pixels,
    check_pixels,
    moving_axes,
    nearest_colours,
    to_8_bits,
)
from ..source import Request, Source
from ..stored import lossy, require_room

_COLOURS = 256


@dataclass(kw_only=True)
class Animation(Moving):
    stored: Array  # frames × rows × columns × channels
    durations: list[int]
    loop: int | None

    def write_copy(self, path: Path, fills: Any) -> None:
        fills = fills.reshape(self.stored.shape)
        frames = self.encoding.patched(self.stored, fills)
        _save(path, frames, ~np.isnan(fills).all(-1), self.durations, self.loop, self.encoding)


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
    return Animation(
        path=path,
        kind=GIF,
        encoding=encoding,
        array=array,
        **moving_axes(array),
        rate=1000 * count / sum(durations) if any(durations) else USUAL_RATE,
        stored=stored,
        durations=durations,
        loop=loop,
    )


def _axes(like: Source) -> int:
    shape = like.array.shape
    return 2 if len(shape) == 2 or (len(shape) == 3 and shape[2] in (3, 4)) else 3


def check(path: Path, like: Source) -> list[str]:
    exact = like.array.ndim == _axes(like) and like.bounds == (0, 255)
    return check_pixels(path, like, _axes(like)) + ([] if exact else [lossy(path, ".png, .mkv or .npy")])


def create(path: Path, array: Any, companion: str | None, like: Source) -> None:
    pixels = to_8_bits(as_pixels(array, like, _axes(like)))
    frames = (pixels if _axes(like) == 3 else pixels[None])[..., :3]
    rate = like.rate if isinstance(like, Moving) else USUAL_RATE
    durations = like.durations if isinstance(like, Animation) else [round(1000 / rate)] * len(frames)
    _save(path, frames, np.ones(frames.shape[:3], bool), durations, 0, Encoding(frames.dtype))


def _save(path: Path, frames: Array, new: Array, durations: list[int], loop: int | None, encoding: Encoding) -> None:
    """Frame by frame, because Pillow's own writer would join frames that are equal."""
    shown: Array | None = None
    with path.open("wb") as file:
        for frame, fresh, duration in zip(frames, new, durations, strict=True):
            colours = np.broadcast_to(frame, (*fresh.shape, 3))
            # Earlier frames show through, which is how a frame comes to have more than 256 colours.
            drawn = np.ones(fresh.shape, bool)
            if shown is not None and len(_distinct(colours[~fresh])) > _COLOURS:
                drawn = (colours != shown).any(-1)
            room = _COLOURS - (not drawn.all())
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
            clear: dict[str, Any] = {} if drawn.all() else {"transparency": _COLOURS - 1}
            file.writelines(
                GifImagePlugin.getdata(image, duration=duration, disposal=1, include_color_table=True, **clear)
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
