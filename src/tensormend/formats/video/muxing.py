"""Encoding frames at their own times, beside the other tracks of the file that they came from."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from fractions import Fraction
from itertools import chain, pairwise
from pathlib import Path
from typing import Any

import av

from ..kinds import suffix
from .containers import CONTAINERS, STATISTICS, main_stream, opened

# The options by which a codec that may lose detail loses none.
EXACT = {
    "h264": {"qp": "0"},
    "libx264rgb": {"qp": "0"},
    "hevc": {"x265-params": "log-level=none:lossless=1"},
    "vp9": {"lossless": "1", "cpu-used": "4"},
    "jpegls": {},
    "jpeg2000": {"pred": "dwt53"},
}
QUALITY = {
    "h264": {"crf": "12"},
    "libx264rgb": {"crf": "12"},
    "hevc": {"crf": "14", "x265-params": "log-level=none"},
    "vp8": {"crf": "4", "qmax": "8", "b": "100M", "auto-alt-ref": "0"},
    "vp9": {"crf": "15", "b": "0", "cpu-used": "4"},
    "prores": {},
    **{codec: {"qmin": "1", "qmax": "2"} for codec in ("mpeg4", "mjpeg", "mpeg1video", "mpeg2video", "msmpeg4v3")},
}
_NEW_CODECS = {"avi": "ffv1", "matroska": "ffv1", "webm": "vp9", "mov": "h264", "mp4": "h264"}
_IN_X264 = {"master-display": "mastering-display", "max-cll": "cll"}
_FASTEST_AVI = 240  # frames a second, most of them empty


@dataclass(frozen=True)
class VideoSettings:
    """How to write a video."""

    codec: str
    pixel_format: str
    settings: dict[str, Any] = field(default_factory=dict)  # of the encoder
    options: dict[str, str] = field(default_factory=dict)
    matrix: list[int] | None = None
    tracks: tuple[int, ...] = ()  # the source's other streams that come along
    native: bool = False  # fills are patched into the source's own frames, as they are stored
    lossless: bool = False
    parameters: dict[str, str] = field(default_factory=dict)  # for x265
    templated: bool = False  # the stream starts as a copy of the source's, with all that the container says of it

    @property
    def encoder_options(self) -> dict[str, str]:
        options = (EXACT if self.lossless else QUALITY).get(self.codec, {}) | self.options
        if self.codec == "hevc":
            options["x265-params"] += "".join(f":{key}={value}" for key, value in self.parameters.items())
        elif self.codec == "h264" and self.parameters:
            options["x264-params"] = ":".join(f"{_IN_X264[key]}={value}" for key, value in self.parameters.items())
        return options


def can_write(recipe: VideoSettings) -> bool:
    """Whether it is known how to get the wanted quality from its codec."""
    if not recipe.lossless:
        return recipe.codec in QUALITY
    return recipe.codec in EXACT or not av.Codec(recipe.codec).lossy


def new_codec(path: Path) -> str:
    codec = _NEW_CODECS[CONTAINERS[suffix(path)]]
    return "mpeg4" if codec == "h264" and "libx264" not in av.codecs_available else codec


def fitted_times(path: Path, times: list[Fraction], rate: Any) -> list[Fraction]:
    """An AVI counts time in frames from zero. It can leave some empty, but no more than that."""
    if suffix(path) != ".avi":
        return times
    step, times = 1 / Fraction(rate).limit_denominator(1001), [time - times[0] for time in times]
    snapped = [round(time / step) * step for time in times[:-1]]
    if same_times(times, [*snapped, times[-1]]) and len(set(snapped)) == len(snapped):
        return [*snapped, snapped[-1] + step]
    return times if 1 / _tick(times) <= _FASTEST_AVI else [index * step for index in range(len(times))]


def same_times(ours: list[Fraction], theirs: list[Fraction]) -> bool:
    """Whether the frames start together, to within the millisecond in which Matroska counts."""
    return all(abs(a - ours[0] - b + theirs[0]) <= 0.0011 for a, b in zip(ours[:-1], theirs[:-1], strict=True))


def _tick(times: list[Fraction]) -> Fraction:
    common = math.lcm(*(time.denominator for time in times))
    return Fraction(math.gcd(*(int(time * common) for time in times)), common)


def write(
    path: Path,
    frames: Iterator[Any],
    times: list[Fraction],
    rate: Any,
    recipe: VideoSettings,
    source: Any = None,
    trial: Any = None,
) -> None:
    """`source` is the open container whose tags and tracks come along. A `trial` is a buffer for the first frame."""
    times, first = fitted_times(path, times, rate), next(frames)
    tick, main = _tick(times), source and main_stream(source)
    rate = 1 / tick if suffix(path) == ".avi" else Fraction(rate).limit_denominator(1001)
    own_keys = source and any("." in key for key in source.metadata) and CONTAINERS[suffix(path)] in ("mov", "mp4")
    with opened(path, "w", trial, **({"movflags": "use_metadata_tags"} if own_keys else {})) as container:
        copies = {}
        old: Any
        for old in source.streams if source else [None]:
            if old is main:
                new = stream = _add_video(container, main, recipe, rate)
            elif old.index in recipe.tracks:
                new = copies[old.index] = container.add_stream_from_template(old, opaque=True)
            else:
                continue
            if old is not None:
                new.metadata.update(
                    {key: value for key, value in old.metadata.items() if old is not main or _lasts(key)}
                )
                new.disposition = old.disposition
        stream.width, stream.height, stream.pix_fmt = first.width, first.height, recipe.pixel_format
        stream.codec_context.time_base = tick
        stream.time_base = main.time_base if main and suffix(path) != ".avi" else tick
        for name, value in recipe.settings.items():
            setattr(stream.codec_context, name, value)
        if recipe.matrix:
            stream.set_display_matrix(recipe.matrix)
        if source:
            container.metadata.update(source.metadata)
            container.set_chapters(source.chapters())

        others = _copied(source, copies)
        for packet in _encoded(stream, chain([first], () if trial else frames), times, tick):
            if trial or len(times) <= 3:  # two frames are never reordered, and x265 leaves their dts unset
                packet.dts = packet.pts
            now = (packet.dts or 0) * packet.time_base
            container.mux(packet)
            for other in others:  # in step, or the muxer would hold a whole track in memory
                ahead = other.time_base and (other.dts or 0) * other.time_base > now
                container.mux(other)
                if ahead:
                    break
        for other in () if trial else others:
            container.mux(other)


def _lasts(tag: str) -> bool:
    """Whether a tag of a video holds for its new frames."""
    return tag.lower() != "alpha_mode" and not STATISTICS.fullmatch(tag)


def _add_video(container: Any, old: Any, recipe: VideoSettings, rate: Fraction) -> Any:
    if not recipe.templated:
        return container.add_stream(recipe.codec, rate, recipe.encoder_options)
    # PyAV has no other way to put a projection, a stereo layout or HDR metadata into a container.
    stream = container.add_stream_from_template(old, opaque=False)
    encoder = stream.codec_context
    encoder.options, encoder.framerate, encoder.bit_rate, encoder.extradata = recipe.encoder_options, rate, 0, None
    if container.format.flags & av.format.Flags.global_header.value:
        encoder.flags |= av.codec.context.Flags.global_header
    return stream


def _encoded(stream: Any, frames: Iterable[Any], times: list[Fraction], tick: Fraction) -> Iterator[Any]:
    durations = {int(start / tick): int((end - start) / tick) for start, end in pairwise(times)}
    for frame, start in chain(zip(frames, durations, strict=False), [(None, None)]):
        if frame is not None:
            frame.pts, frame.time_base, frame.pict_type = start, tick, av.video.frame.PictureType.NONE
        for packet in stream.encode(frame):
            packet.duration = durations.get(packet.pts, packet.duration)
            yield packet


def _copied(source: Any, copies: dict[int, Any]) -> Iterator[Any]:
    for packet in source.demux(*(source.streams[index] for index in copies)) if copies else ():
        if packet.size:
            packet.stream = copies[packet.stream.index]
            yield packet
