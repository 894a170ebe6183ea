"""Opening a video file, and listing what it holds besides its frames."""

import re
import struct
from collections.abc import Generator
from pathlib import Path
from typing import Any

import av

from ..kinds import suffix
from .bitstream import chroma_siting
from .planes import display_matrix

# Naming the container keeps FFmpeg from following a playlist that only poses as a video.
CONTAINERS = {".avi": "avi", ".mkv": "matroska", ".webm": "webm", ".mov": "mov", ".mp4": "mp4", ".m4v": "mp4"}
STATISTICS = re.compile(r"duration.*|_statistics.*|bps.*|number_of_.*", re.IGNORECASE)
_OF_THE_WRITER = re.compile(r"encoder|software|(major|compatible)_brands?|minor_version|vendor_id|handler_name")
# What holds for all frames, and says how to show them.
LASTING = {
    "MASTERING_DISPLAY_METADATA": "HDR mastering display",
    "CONTENT_LIGHT_LEVEL": "HDR light levels",
    "SPHERICAL": "spherical projection",
    "STEREO3D": "stereo layout",
    "ICC_PROFILE": "colour profile",
}
_OF_EACH_FRAME = {
    "DYNAMIC_HDR_PLUS": "HDR10+ metadata",
    "DOVI_METADATA": "Dolby Vision metadata",
    "A53_CC": "closed captions",
}
COVER = "cover picture"
_UNSPECIFIED, _FULL_RANGE = 2, 2
_USUAL_MATRICES = (_UNSPECIFIED, 5, 6)  # BT.601, which a player assumes


def opened(path: Path, mode: Any, memory: Any = None, **options: str) -> Any:
    """With `memory`, the path gives only the format."""
    file = f"file:{path.absolute()}" if memory is None else memory
    return av.open(file, mode, CONTAINERS[suffix(path)], container_options=options, metadata_errors="surrogateescape")


def main_stream(container: Any) -> Any:
    """The first video that is no cover picture, or None."""
    return next(
        (one for one in container.streams.video if not one.disposition & av.stream.Disposition.attached_pic), None
    )


def decoded(container: Any) -> Generator[Any, None, None]:
    stream = main_stream(container)
    stream.thread_type, decoder = "AUTO", stream.codec_context
    if tags_of(stream).get("alpha_mode") == "1" and decoder.name in ("vp8", "vp9"):  # FFmpeg's own pass over alpha
        decoder = av.CodecContext.create("libvpx" if decoder.name == "vp8" else "libvpx-vp9", "r")
    for packet in container.demux(stream):
        yield from decoder.decode(packet)


def tags_of(holder: Any) -> dict[str, str]:
    tags = {key.lower(): value for key, value in holder.metadata.items() if not STATISTICS.fullmatch(key)}
    tags = {key: value for key, value in tags.items() if not _OF_THE_WRITER.fullmatch(key)}
    return {key: value for key, value in tags.items() if (key, value) != ("language", "und")}


def other_tracks(container: Any) -> dict[int, str]:
    """Their names, by index. A muxer makes those for the timecode and the chapters itself."""

    def is_derived(one: Any) -> bool:
        return one.type == "data" and ("timecode" in one.metadata or 0 < one.frames == len(container.chapters()))

    others = (one for one in container.streams if one is not main_stream(container) and not is_derived(one))
    return {one.index: f"{_content(one)} in track {one.index + 1}" for one in others}


def _content(stream: Any) -> str:
    if stream.disposition & av.stream.Disposition.attached_pic:
        return COVER
    return "sound" if stream.type == "audio" else stream.type


def facts(container: Any, frame: Any) -> dict[str, Any]:
    """What a copy should have too, by the names that a user knows. `frame` is the first."""
    stream = main_stream(container)
    context, tags = stream.codec_context, tags_of(container) | tags_of(stream)
    colours, yuv = (frame.color_primaries, frame.color_trc), frame.format.name.startswith("yuv")
    found = {
        "codec": context.codec.canonical_name,
        "codec tag": "matroska" not in container.format.name and context.codec_tag.strip("\0"),
        "pixel format": frame.format.name.replace("yuvj", "yuv"),
        "rotation or mirroring": display_matrix(frame),
        "shape of a pixel": stream.sample_aspect_ratio != 1 and stream.sample_aspect_ratio,
        "interlacing": frame.interlaced_frame,
        "chroma siting": chroma_siting(frame),
        "colour space": set(colours) != {_UNSPECIFIED} and colours,
        "colour matrix": yuv and frame.colorspace not in _USUAL_MATRICES and frame.colorspace,
        "full colour range": yuv and frame.color_range == _FULL_RANGE,
        "chapters": [chapter["metadata"].get("title") for chapter in container.chapters()],
    }
    found |= {f"tag {key}": value for key, value in tags.items() if key != "alpha_mode"}
    found |= {name: True for kind, name in (LASTING | _OF_EACH_FRAME).items() if frame.side_data.get(kind) is not None}
    return {name: value for name, value in found.items() if value}


def promised_length(path: Path) -> int:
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
