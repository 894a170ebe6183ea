"""Video, through PyAV. A copy keeps the codec where it can, the timing, the other tracks and the tags."""

import io
from collections.abc import Iterator
from contextlib import closing, suppress
from dataclasses import dataclass, field, replace
from fractions import Fraction
from itertools import pairwise
from pathlib import Path
from typing import Any

import av
import numpy as np

from ...algebra.types import Array
from ..encoding import Encoding
from ..kinds import VIDEO, output_kind, suffix
from ..pictures.pixels import (
    USUAL_RATE,
    Moving,
    as_pixels,
    as_stored,
    check_pixels,
    moving_axes,
    times_of,
    to_8_bits,
    took_transparent,
    upright,
)
from ..source import Content, FileError, Request, Source, listed
from ..stored import lossy, require_length, require_room
from . import bitstream, muxing, planes
from .containers import COVER, LASTING, decoded, facts, main_stream, opened, other_tracks, promised_length, tags_of
from .muxing import VideoSettings, new_codec

_COLOUR_TAGS = ("colorspace", "color_range", "color_primaries", "color_trc")
_PRORES = {"apco": "0", "apcs": "1", "apcn": "2", "apch": "3", "ap4h": "4", "ap4x": "5"}  # profiles by codec tag
_OF_THE_CODEC = ("codec", "codec tag", "pixel format")
_OF_THE_SHOWING = {
    *LASTING.values(),
    *("rotation or mirroring", "shape of a pixel", "interlacing", "chroma siting"),
    *("colour space", "colour matrix", "full colour range"),
}


@dataclass(kw_only=True)
class Video(Moving):
    own: VideoSettings
    facts: dict[str, Any]
    orientation: int
    recipes: dict[str, tuple[VideoSettings, list[str]]] = field(default_factory=dict)  # by suffix, with what each loses

    def can_copy(self, path: Path) -> bool:
        return output_kind(path) is VIDEO

    def keeps_gaps(self, path: Path) -> bool:
        opaque = not planes.has_alpha(self.own.pixel_format)
        return self.can_copy(path) and (opaque or planes.has_alpha(self._recipe(path)[0].pixel_format))

    def check_copy(self, path: Path) -> list[str]:
        recipe, lost = self._recipe(path)
        losses = [f"{path.name} does not keep the input's {listed(lost, 12)}"] if lost else []
        if suffix(path) == suffix(self.path) and (needed := self._spoiled(recipe, lost)):
            others = (ending for ending in VIDEO.suffixes if not self._spoiled(*self._recipe(path.with_suffix(ending))))
            advice = f"{other} would" if (other := next(others, None)) else "another suffix writes a video without that"
            raise FileError(f"{path} cannot keep the input's {listed(needed)}; {advice}")
        if not recipe.lossless:
            losses.insert(0, lossy(path, ".mkv or .npy" if suffix(self.path) != ".mkv" else ".avi or .npy"))
        return losses

    def _spoiled(self, recipe: VideoSettings, lost: list[str]) -> list[str]:
        """What a video lacks, of all that decides how its frames look."""
        spoiled = [name for name in lost if name in _OF_THE_SHOWING]
        return [*spoiled, "exact values"] if self.own.lossless and not recipe.lossless else spoiled

    def write_copy(self, path: Path, fills: Any) -> None:
        self._write(path, self._recipe(path)[0], fills)

    def _recipe(self, path: Path) -> tuple[VideoSettings, list[str]]:
        """The first that spoils least on one frame, with each track that the container takes; and what it loses."""
        if suffix(path) in self.recipes:
            return self.recipes[suffix(path)]
        tried = []
        for recipe in self._candidates(path):
            if found := self._trial(path, recipe):
                tried.append((recipe, self._lost(path, recipe, found)))
                if not self._spoiled(*tried[-1]):
                    break
        if not tried:
            raise FileError(f"this build of FFmpeg cannot write the frames of {self.path} to {path}; use .mkv or .npy")
        recipe, lost = min(tried, key=lambda pair: len(self._spoiled(*pair)))
        with opened(self.path, "r") as container:
            others = other_tracks(container)
        for index, name in others.items():
            wider = replace(recipe, tracks=(*recipe.tracks, index))
            if not name.startswith(COVER) and self._trial(path, wider):  # a cover shows what was painted out
                recipe = wider
            else:
                lost.append(name)
        self.recipes[suffix(path)] = recipe, lost
        return recipe, lost

    def _lost(self, path: Path, recipe: VideoSettings, found: dict[str, Any]) -> list[str]:
        """What the input has and a trial has not, unless that was meant."""
        meant = [*_OF_THE_CODEC] if suffix(path) != suffix(self.path) else []
        if not recipe.native:  # the colours are converted, and the frames themselves turned
            meant += ["colour matrix", "full colour range", "chroma siting"]
            meant += ["rotation or mirroring"] * (self.orientation != 1)
            meant += ["shape of a pixel"] * (self.orientation > 4 and "shape of a pixel" in found)
        lost = [name for name in self.facts if found.get(name) != self.facts[name] and name not in meant]
        kept = keeps(path, self) | ({Content.TRANSPARENCY} if planes.has_alpha(recipe.pixel_format) else set())
        return lost + sorted(self.holds & {Content.TIMES, Content.TRANSPARENCY} - kept)

    def _candidates(self, path: Path) -> Iterator[VideoSettings]:
        """The input's own codec, then the container's usual one, and then H.264, whose headers can say the most."""
        own, (height, width) = self.own, self.array.shape[1:3]
        patchable, is_same = planes.PATCHABLE.fullmatch(own.pixel_format), suffix(path) == suffix(self.path)
        settings = {name: value for name, value in own.settings.items() if name != "codec_tag"}
        crashes = own.codec == "hevc" and min(height, width) < 64  # x265 does, on frames so small
        if is_same and patchable and not crashes and muxing.can_write(own):
            # The decoder of ProRes may give 12 bits, and its encoder takes 10.
            same = replace(own, pixel_format=own.pixel_format.replace("12", "10")) if own.codec == "prores" else own
            if own.codec == "h264" and own.pixel_format == "gbrp":
                same = replace(own, codec="libx264rgb", pixel_format="rgb24")
            if self.facts.keys() & LASTING.values() and "Dolby Vision metadata" not in self.facts:
                yield replace(same, templated=True)
            yield from (same, replace(same, settings=settings))

        is_exact = new_codec(path) == "ffv1" or (is_same and own.lossless)
        options = {key: value for key, value in own.options.items() if key != "profile"}
        unconverted = replace(own, codec=new_codec(path), settings=settings, options=options, lossless=is_exact)
        if patchable and (is_same or (is_exact and planes.depth_of(own.pixel_format) > 8)):  # with the unread bits
            yield unconverted
        settings = {name: value for name, value in settings.items() if name not in _COLOUR_TAGS[:2]}  # those of YUV
        if self.orientation > 4 and "sample_aspect_ratio" in settings:
            settings["sample_aspect_ratio"] **= -1
        channels = 1 if self.array.ndim == 3 else 3 + planes.has_alpha(own.pixel_format)
        yield replace(_new_recipe(path, (height, width, channels), self.encoding.dtype), settings=settings)
        if patchable and suffix(path) != ".avi":  # which keeps no times for frames that are reordered
            yield replace(unconverted, codec="h264")

    def _trial(self, path: Path, recipe: VideoSettings) -> dict[str, Any]:
        """The facts of a video of the first frame, or none if it cannot be written."""
        memory = io.BytesIO()
        with suppress(av.FFmpegError, ValueError, StopIteration):
            self._write(path, recipe, np.full((1, *self.array.shape[1:]), np.nan, np.float32), memory)
            with opened(path, "r", io.BytesIO(memory.getvalue())) as container, closing(decoded(container)) as frames:
                return facts(container, next(frames))
        return {}

    def _write(self, path: Path, recipe: VideoSettings, fills: Array, trial: Any = None) -> None:
        with opened(self.path, "r") as pictures, opened(self.path, "r") as rest, closing(decoded(pictures)) as old:
            frames = (self._mended(*pair, recipe) for pair in zip(old, fills, strict=True))
            muxing.write(path, frames, times_of(self), self.rate, recipe, rest, trial)

    def _mended(self, frame: Any, fills: Array, recipe: VideoSettings) -> Any:
        pixels = planes.pixels_of(frame, self.orientation).copy()
        changed = ~np.isnan(np.atleast_3d(fills)).all(-1)
        colours = pixels[..., :3] if pixels.ndim == 3 else pixels
        colours[...] = self.encoding.patched(colours, fills)
        if pixels.shape[2:] == (4,):
            pixels[..., 3][changed & (pixels[..., 3] == 0)] = 255
        if not recipe.native:
            return _new_frame(np.atleast_3d(pixels), recipe)
        frame = frame.reformat(format=recipe.pixel_format)
        return planes.patched(frame, as_stored(pixels, self.orientation), as_stored(changed, self.orientation))


def _times(stamps: list[tuple[Any, Any, Any]], time_base: Fraction, rate: Any) -> list[Fraction]:
    """From each frame's pts, dts and duration. An AVI has no pts, and a broken file may have neither."""
    for starts in list(zip(*stamps, strict=True))[:2]:
        if None not in starts and all(earlier < later for earlier, later in pairwise(starts)):
            last = stamps[-1][2] * time_base if stamps[-1][2] else 1 / Fraction(rate)
            return [*(start * time_base for start in starts), starts[-1] * time_base + last]
    return [index / Fraction(rate) for index in range(len(stamps) + 1)]


def read(path: Path, request: Request) -> Source:
    with opened(path, "r") as container:
        require_length(path, promised_length(path))
        stream = main_stream(container)
        if stream is None:
            raise FileError(f"{path} holds no video")
        with opened(path, "r") as again:
            lossless = bitstream.is_lossless(again, main_stream(again))
        rate = stream.guessed_rate or stream.average_rate or USUAL_RATE
        expected = stream.frames or int((container.duration or 0) / av.time_base * (stream.average_rate or rate))
        frames: list[Array] = []
        stamps = []
        for frame in decoded(container):
            if not frames:
                own, found = _own_recipe(stream, frame, lossless), facts(container, frame)
            frames.append(planes.pixels_of(frame))
            stamps.append((frame.pts, frame.dts, frame.duration))
            if frames[-1].shape != frames[0].shape:
                raise FileError(f"the frames of {path} change in size at frame {len(frames):,}; split it there")
            if len(frames) % 64 == 1:
                require_room(path, (max(expected, len(frames)), *frames[0].shape), frames[0].dtype)
        if not frames:
            raise ValueError("it has no frame")
        times, tracks = _times(stamps, stream.time_base, rate), other_tracks(container)
        described = tags_of(container) or container.chapters()
    orientation, depth = planes.orientation_of(own.matrix), planes.depth_of(own.pixel_format)
    pixels = np.stack([upright(frame, orientation) for frame in frames])
    encoding, alpha = Encoding(pixels.dtype).with_missing(request.missing), None
    if pixels.shape[3:] == (4,):
        pixels, alpha = pixels[..., :3], pixels[..., 3]
    array = encoding.decode(pixels)
    if alpha is not None:
        array[alpha == 0] = np.nan
    video = Video(
        path=path,
        kind=VIDEO,
        encoding=encoding,
        array=array,
        **moving_axes(array),
        understood=took_transparent(alpha),
        warnings=[f"{path.name} has {depth} bits a channel, of which 8 were read"] * (depth > 8 and array.ndim == 4),
        holds={Content.TIMES},
        rate=rate,
        times=times,
        smudged=not lossless,
        own=own,
        facts=found,
        orientation=orientation,
    )
    video.note(Content.TRANSPARENCY, alpha is not None and ((alpha > 0) & (alpha < 255)).any())
    video.note(Content.TRACKS, tracks)
    video.note(Content.METADATA, described)
    return video


def _own_recipe(stream: Any, frame: Any, lossless: bool) -> VideoSettings:
    context = stream.codec_context
    codec, tag = context.codec.canonical_name, context.codec_tag
    settings = {name: getattr(frame, name) for name in _COLOUR_TAGS}
    settings |= {"codec_tag": tag} if tag.strip("\0") else {}
    settings |= {"sample_aspect_ratio": stream.sample_aspect_ratio} if stream.sample_aspect_ratio else {}
    options = {"profile": _PRORES[tag]} if codec == "prores" and tag in _PRORES else {}
    if siting := bitstream.chroma_siting(frame):
        options["chroma_sample_location"] = siting
    if frame.interlaced_frame:
        options["flags"], settings["field_order"] = "+ildct+ilme", context.field_order
    matrix, parameters = planes.display_matrix(frame), bitstream.hdr_parameters(frame)
    return VideoSettings(
        codec, frame.format.name, settings, options, matrix, native=True, lossless=lossless, parameters=parameters
    )


def _new_recipe(path: Path, shape: tuple[int, ...], dtype: np.dtype[Any]) -> VideoSettings:
    codec, (height, width, channels) = new_codec(path), shape
    if codec == "ffv1":
        layout = {1: "gray" if dtype == np.uint8 else "gray16le", 3: "bgr0", 4: "bgra"}[channels]
        return VideoSettings(codec, layout, lossless=True)
    if codec == "vp9" and channels == 4:
        return VideoSettings(codec, "yuva420p")
    return VideoSettings(codec, "yuv420p" if not (height % 2 or width % 2) or codec == "mpeg4" else "yuv444p")


def _new_frame(pixels: Array, recipe: VideoSettings) -> Any:
    pixels = pixels if recipe.pixel_format == "gray16le" else to_8_bits(pixels)
    frame = planes.frame_of(pixels[..., 0] if pixels.shape[2] == 1 else pixels)
    ranges = {} if recipe.lossless else {"src_color_range": "JPEG", "dst_color_range": "MPEG"}
    return frame.reformat(format=recipe.pixel_format, **ranges)


def _rate(like: Source) -> Any:
    return like.rate if isinstance(like, Moving) else USUAL_RATE


def keeps(path: Path, like: Source) -> set[Content]:
    times = times_of(like)
    return {Content.TIMES} if muxing.same_times(times, muxing.fitted_times(path, times, _rate(like))) else set()


def check(path: Path, like: Source) -> list[str]:
    losses = check_pixels(path, like, 3)
    if new_codec(path) != "ffv1" or (like.bounds == (0, 65535) and like.array.ndim == 4):
        losses.append(lossy(path, ".mkv or .npy" if like.bounds == (0, 255) else ".npy"))
    return losses


def create(path: Path, array: Any, companion: str | None, like: Source) -> None:
    frames = as_pixels(array, like, 3)[..., :3]
    recipe = _new_recipe(path, frames.shape[1:], frames.dtype)
    muxing.write(path, (_new_frame(pixels, recipe) for pixels in frames), times_of(like), _rate(like), recipe)
