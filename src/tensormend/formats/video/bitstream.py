"""What a video's own headers say, where PyAV has no attribute for it; and the same as options for an encoder."""

import re
import struct
from contextlib import suppress
from fractions import Fraction
from typing import Any

import av
import av.bitstream
import av.filter

# The fields by which H.264, HEVC, VP9 and AV1 switch off their quantization.
_UNQUANTIZED = re.compile(r"(transform_bypass_flag|transquant_bypass_enabled_flag) +1 = 1|base_q_idx +0+ = 0")


def _logged(action: Any) -> str:
    """What FFmpeg prints while `action` runs. A filter that does not take the codec prints nothing of use."""
    level = av.logging.get_level()
    av.logging.set_level(av.logging.INFO)
    try:
        with av.logging.Capture() as lines, suppress(av.FFmpegError):
            action()
    finally:
        av.logging.set_level(level)
    return "".join(line[2] for line in lines)


def is_lossless(container: Any, stream: Any) -> bool:
    """By its codec, or else by the headers of its first frame. This takes a packet from the container."""
    codec = stream.codec_context.codec
    if codec.lossless and (not codec.lossy or codec.name in ("jpeg2000", "jpegls")):
        return True
    packet = next(container.demux(stream))
    headers = _logged(lambda: av.bitstream.BitStreamFilterContext("trace_headers", stream).filter(packet))
    return bool(_UNQUANTIZED.search(headers))


def chroma_siting(frame: Any) -> str | None:
    """Where the colour samples lie among those of brightness, such as "topleft". None if there are as many of each."""

    def show() -> None:
        graph = av.filter.Graph()
        source = graph.add_buffer(None, frame.width, frame.height, frame.format, time_base=Fraction(1))
        graph.link_nodes(source, graph.add("showinfo", "checksum=0"), graph.add("buffersink")).configure()
        graph.push(frame)
        graph.pull()

    found = re.search(r" cl:(\w+)", _logged(show)) if re.match(r"yuv.?4(?!44)", frame.format.name) else None
    return found[1] if found and found[1] != "unspecified" else None


def hdr_parameters(frame: Any) -> dict[str, str]:
    """Those by which x265 writes the frame's mastering display and light levels."""
    found = {}
    if (display := frame.side_data.get("MASTERING_DISPLAY_METADATA")) is not None:
        pairs = list(struct.iter_unpack("ii", bytes(display)[:80]))  # red, green, blue and white; least and most light
        red, green, blue, white = (
            "{},{}".format(*(_scaled(pair, 50_000) for pair in pairs[n : n + 2])) for n in (0, 2, 4, 6)
        )
        light = f"{_scaled(pairs[9], 10_000)},{_scaled(pairs[8], 10_000)}"
        found["master-display"] = f"G({green})B({blue})R({red})WP({white})L({light})"
    if (levels := frame.side_data.get("CONTENT_LIGHT_LEVEL")) is not None:
        found["max-cll"] = "{},{}".format(*struct.unpack_from("II", levels))
    return found


def _scaled(ratio: tuple[int, ...], unit: int) -> int:
    return round(unit * ratio[0] / (ratio[1] or 1))
