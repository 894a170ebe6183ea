"""The parts of JPEG that Pillow leaves out: every segment of metadata, and what follows the picture."""

import re
import struct

_MARKER = re.compile(rb"\xff[^\x00\xd0-\xd8\xff]")
_END, _JFIF, _ADOBE, _COMMENT = 0xD9, 0xE0, 0xEE, 0xFE
_MP_ENTRIES = 0xB002


def split(content: bytes) -> tuple[list[bytes], bytes, bytes]:
    """The segments of metadata; the rest of the first picture; and all that follows it."""
    metadata: list[bytes] = []
    rest, position = [], 2
    while (found := _MARKER.search(content, position)) and found[0][1] != _END:
        start, marker = found.start(), found[0][1]
        end = start + 2 + int.from_bytes(content[start + 2 : start + 4])
        rest.append(content[position:start])
        # Adobe's segment says how the colours are coded, so it belongs with the pixels.
        describes = (marker & 0xF0 == _JFIF and marker != _ADOBE) or marker == _COMMENT
        (metadata if describes else rest).append(content[start:end])
        position = end
    end = found.end() if found else len(content)
    return metadata, b"".join([*rest, content[position:end]]), content[end:]


def with_metadata(new: bytes, old: bytes) -> bytes:
    """The pixels of `new`, with all else of `old`."""
    (metadata, _, trailer), pixels = split(old), split(new)[1]
    size, position = 2 + sum(map(len, metadata)) + len(pixels), 2
    for number, segment in enumerate(metadata):
        if segment[4:8] == b"MPF\0":
            moved = size - (len(old) - len(trailer)) + old.index(segment) - position
            metadata[number] = segment[:8] + _moved_index(segment[8:], size, moved)
        position += len(segment)
    return b"".join([old[:2], *metadata, pixels, trailer])


def _moved_index(index: bytes, size: int, moved: int) -> bytes:
    """The index of a multi-picture file (CIPA DC-007), which counts its offsets from its own start."""
    order, new = "<" if index.startswith(b"II") else ">", bytearray(index)
    (directory,) = struct.unpack_from(order + "I", index, 4)
    for field in range(struct.unpack_from(order + "H", index, directory)[0]):
        tag, _, length, start = struct.unpack_from(order + "HHII", index, directory + 2 + 12 * field)
        for entry in range(start + 4, start + length, 16) if tag == _MP_ENTRIES else ():
            own, offset = struct.unpack_from(order + "II", index, entry)
            struct.pack_into(order + "II", new, entry, *((own, offset + moved) if offset else (size, 0)))
    return bytes(new)
