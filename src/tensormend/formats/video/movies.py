"""Video, through PyAV. A copy keeps the codec, the timing, the rotation and the sound."""

import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Any

import av
import numpy as np

from ...algebra.types import Array
from ..encoding import Encoding
from ..kinds import VIDEO, suffix
from ..pictures.pixels import USUAL_RATE, Moving, as_pixels, check_pixels, moving_axes, to_8_bits
from ..source import FileError, Request, Source
from ..stored import lossy, require_length, require_room

# Naming the container keeps FFmpeg from following a playlist that only poses as a video.
_CONTAINERS = {".avi": "avi", ".mkv": "matroska", ".webm": "webm", ".mov": "mov", ".mp4": "mp4", ".m4v": "mp4"}
_NEW_CODECS = {"avi": "ffv1", "matroska": "ffv1", "webm": "vp9", "mov": "h264", "mp4": "h264"}
_LOSSLESS = ("ffv1", "rawvideo", "png", "huffyuv", "ffvhuff", "utvideo", "magicyuv", "qtrle")
_QUALITY = {
    "h264": {"crf": "12"},
    "hevc": {"crf": "14", "x265-params": "log-level=none"},
    "vp9": {"crf": "15", "b": "0", "cpu-used": "4"},
    **{codec: {"qmin": "1", "qmax": "2"} for codec in ("mpeg4", "mjpeg", "mpeg2video", "msmpeg4v3")},
}
_PLANAR = re.compile(r"yuvj?4\d\dp")
_EXACT = re.compile(r"yuvj?4\d\dp|gray(16le)?|gbrp|(rgb|bgr)(24|0|a)")
_COLOUR_TAGS = ("colorspace", "color_range", "color_primaries", "color_trc")


@dataclass(kw_only=True)
class Video(Moving):
    codec: str
    pixel_format: str
    quarter_turns: int

    def can_copy(self, path: Path) -> bool:
        return suffix(path) == suffix(self.path) and self.codec in (*_LOSSLESS, *_QUALITY) and self._is_writable()

    def _is_writable(self) -> bool:
        if not (_EXACT.fullmatch(self.pixel_format) and _can_encode(self.codec)):
            return False
        if self.codec == "hevc" and min(self.array.shape[1:3]) < 64:  # x265 crashes on frames so small
            return False
        formats = av.Codec(self.codec, "w").video_formats
        return formats is None or self.pixel_format in (one.name for one in formats)

    def check_copy(self, path: Path) -> list[str]:
        return [lossy(path, ".mkv or .npy" if suffix(path) != ".mkv" else ".avi or .npy")] if self.smudged else []

    def write_copy(self, path: Path, fills: Any) -> None:
        with _open(self.path, "r") as old, _open(path, "w") as new:
            source = old.streams.video[0]
            stream = _add_stream(new, self.codec, source.guessed_rate or self.rate, self.pixel_format, source)
            if suffix(path) != ".avi":  # where time is counted in frames
                stream.codec_context.time_base = stream.time_base = source.time_base
            for tag in (*_COLOUR_TAGS, "sample_aspect_ratio"):
                if getattr(source.codec_context, tag) is not None:
                    setattr(stream.codec_context, tag, getattr(source.codec_context, tag))
            if self.quarter_turns:
                stream.set_display_rotation(90 * self.quarter_turns)
            new.metadata.update(old.metadata)
            sounds = {sound.index: new.add_stream_from_template(sound) for sound in old.streams.audio}
            remaining = enumerate(np.rot90(fills, -self.quarter_turns, (1, 2)))
            for packet in old.demux(source, *old.streams.audio):
                if packet.stream.index in sounds:
                    if packet.dts is not None:
                        packet.stream = sounds[packet.stream.index]
                        new.mux(packet)
                    continue
                for frame in packet.decode():
                    index, frame_fills = next(remaining)
                    mended = self._mended(frame, frame_fills)
                    if suffix(path) != ".avi" and frame.pts is not None:
                        mended.pts, mended.time_base = frame.pts, frame.time_base
                    else:
                        mended.pts, mended.time_base = index, 1 / Fraction(source.guessed_rate or self.rate)
                    new.mux(stream.encode(mended))
            new.mux(stream.encode())

    def _mended(self, frame: Any, fills: Array) -> Any:
        layout = _layout(self.pixel_format)
        mended = av.VideoFrame.from_ndarray(self.encoding.patched(frame.to_ndarray(format=layout), fills), layout)
        if not _PLANAR.fullmatch(self.pixel_format):
            return mended.reformat(format=self.pixel_format)
        # The way to RGB and back is not exact, so the samples outside the gaps are taken from the file's own planes.
        mended.colorspace = frame.colorspace
        mended = mended.reformat(format=self.pixel_format, dst_color_range=frame.color_range)
        changed = ~np.isnan(fills).all(-1)
        for new, old in zip(_planes(mended), _planes(frame), strict=True):
            touched = changed
            for axis, size in enumerate(new.shape):
                touched = np.logical_or.reduceat(touched, np.arange(size) * -(-changed.shape[axis] // size), axis)
            np.copyto(new, old, where=~touched)
        return mended


def _planes(frame: Any) -> Iterator[Array]:
    for plane in frame.planes:
        yield np.frombuffer(plane, np.uint8).reshape(plane.height, plane.line_size)[:, : plane.width]


def _open(path: Path, mode: Any) -> Any:
    return av.open(f"file:{path.absolute()}", mode, format=_CONTAINERS[suffix(path)])


def _layout(pixel_format: str) -> str:
    return "gray" if pixel_format == "gray" else "gray16le" if pixel_format.startswith("gray") else "rgb24"


def _can_encode(codec: str) -> bool:
    try:
        return bool(av.Codec(codec, "w"))
    except ValueError:
        return False


def _add_stream(container: Any, codec: str, rate: Any, pixel_format: str, size: Any) -> Any:
    stream = container.add_stream(codec, Fraction(rate).limit_denominator(1001), dict(_QUALITY.get(codec, {})))
    stream.width, stream.height, stream.pix_fmt = size.width, size.height, pixel_format
    return stream


def _promised_length(path: Path) -> int:
    """Where the container says that the file ends. FFmpeg plays what there is of one that is cut off."""
    end = 0
    with path.open("rb") as file:
        while len(head := file.read(16)) >= 8:
            if head.startswith(b"RIFF"):
                size = 8 + struct.unpack_from("<I", head, 4)[0]
            elif head[:4] in (b"\x1a\x45\xdf\xa3", b"\x18\x53\x80\x67") and head[4]:  # Matroska's header and segment
                width = 9 - head[4].bit_length()
                length = int.from_bytes(head[4 : 4 + width]) - (1 << 7 * width)
                size = 0 if length == (1 << 7 * width) - 1 else 4 + width + length
            elif re.fullmatch(rb"[a-z]{4}", head[4:8]):
                size = int.from_bytes(head[:4])
                size = int.from_bytes(head[8:]) if size == 1 else size
            else:
                break
            if size < 8 or (size > 0xFFFFFFFF and head.startswith(b"RIFF")):  # written to a pipe: the length is unknown
                break
            end = file.seek(end + size)
    return end


def read(path: Path, request: Request) -> Source:
    with _open(path, "r") as container:
        require_length(path, _promised_length(path))
        if not container.streams.video:
            raise FileError(f"{path} holds no video")
        stream = container.streams.video[0]
        stream.thread_type = "AUTO"
        pixel_format, codec = stream.format.name, stream.codec_context.codec.canonical_name
        depth = stream.format.components[0].bits
        rate, frames, turns = stream.average_rate or stream.guessed_rate or USUAL_RATE, [], 0
        expected = stream.frames or int((container.duration or 0) / av.time_base * rate)
        for frame in container.decode(stream):
            frames.append(frame.to_ndarray(format=_layout(pixel_format)))
            turns = round(frame.rotation / 90) % 4
            if len(frames) % 64 == 1:
                require_room(path, (max(expected, len(frames)), *frames[0].shape), frames[0].dtype)
    if not frames:
        raise ValueError("it has no frame")
    encoding = Encoding(frames[0].dtype).with_missing(request.missing)
    array = encoding.decode(np.rot90(np.stack(frames), turns, (1, 2)))
    return Video(
        path=path,
        kind=VIDEO,
        encoding=encoding,
        array=array,
        **moving_axes(array),
        warnings=[f"{path.name} has {depth} bits a channel, of which 8 were read"] * (depth > 8 and array.ndim == 4),
        rate=rate,
        smudged=codec not in _LOSSLESS,
        codec=codec,
        pixel_format=pixel_format,
        quarter_turns=turns,
    )


def _new_codec(path: Path) -> str:
    codec = _NEW_CODECS[_CONTAINERS[suffix(path)]]
    return "mpeg4" if codec == "h264" and not _can_encode(codec) else codec


def check(path: Path, like: Source) -> list[str]:
    losses = check_pixels(path, like, 3)
    if _new_codec(path) not in _LOSSLESS or (like.bounds == (0, 65535) and like.array.ndim == 4):
        losses.append(lossy(path, ".mkv or .npy" if like.bounds == (0, 255) else ".npy"))
    if isinstance(like, Video):
        with _open(like.path, "r") as container:
            losses += [f"{path.name} is encoded anew, and has no sound"] * bool(container.streams.audio)
    return losses


def create(path: Path, array: Any, companion: str | None, like: Source) -> None:
    frames, codec = as_pixels(array, like, 3)[..., :3], _new_codec(path)
    grey, exact = frames.shape[-1] == 1, codec in _LOSSLESS
    frames = frames if grey and exact else to_8_bits(frames)
    layout = "rgb24" if not grey else "gray" if frames.dtype == np.uint8 else "gray16le"
    even = not (frames.shape[1] % 2 or frames.shape[2] % 2)
    pixel_format = (layout if grey else "bgr0") if exact else "yuv420p" if even or codec == "mpeg4" else "yuv444p"
    with _open(path, "w") as container:
        for index, pixels in enumerate(frames):
            frame = av.VideoFrame.from_ndarray(np.ascontiguousarray(pixels[..., 0] if grey else pixels), layout)
            if index == 0:
                rate = like.rate if isinstance(like, Moving) else USUAL_RATE
                stream = _add_stream(container, codec, rate, pixel_format, frame)
            frame = (
                frame if exact else frame.reformat(format=pixel_format, src_color_range="JPEG", dst_color_range="MPEG")
            )
            container.mux(stream.encode(frame))
        container.mux(stream.encode())
