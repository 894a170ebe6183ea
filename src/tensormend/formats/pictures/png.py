"""The parts of PNG that Pillow leaves out: 16-bit colour, and keeping every chunk of metadata."""

import re
import struct
import zlib

import numpy as np
from PIL import Image

from ...algebra.types import Array
from . import previews

Chunks = list[tuple[bytes, bytes]]

_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_COLOUR_TYPES = {1: 0, 2: 4, 3: 2, 4: 6}  # by the number of channels
_PIXEL_CHUNKS = {b"IHDR", b"PLTE", b"tRNS", b"IDAT", b"IEND"}
_IN_SAMPLES = {b"sBIT", b"bKGD"}  # these hold only for one depth and colour type
_STANDARD = b"sBIT bKGD cHRM gAMA iCCP sRGB cICP mDCV cLLI sPLT tIME pCAL sCAL sTER eXIf".split()
# What comes before the text in each chunk that has one. The group says whether it is compressed.
_TEXTS = {b"tEXt": rb"[^\0]*\0()", b"zTXt": rb"[^\0]*\0().", b"iTXt": rb"[^\0]*\0(.).[^\0]*\0[^\0]*\0"}
_LONGEST_TEXT = 1 << 26


def split(content: bytes) -> Chunks:
    chunks: Chunks = []
    position = len(_SIGNATURE)
    while not chunks or chunks[-1][0] != b"IEND":
        if position + 12 > len(content):
            raise ValueError("the end is missing")
        length, name = struct.unpack_from(">I4s", content, position)
        chunks.append((name, content[position + 8 : position + 8 + length]))
        position += length + 12
    return chunks


def join(chunks: Chunks) -> bytes:
    return _SIGNATURE + b"".join(
        struct.pack(">I", len(body)) + name + body + struct.pack(">I", zlib.crc32(name + body)) for name, body in chunks
    )


def with_metadata(new: bytes, old: bytes) -> bytes:
    """The pixels of `new`, with the profile, text and all else of `old`."""
    pixels, chunks = [chunk for chunk in split(new) if chunk[0] in _PIXEL_CHUNKS], split(old)
    trailer = old[len(_SIGNATURE) + sum(len(body) + 12 for _, body in chunks) :]
    chunks = [(name, _cleaned(name, body)) for name, body in chunks if _survives_edits(name, body)]
    dropped = _PIXEL_CHUNKS | (set() if pixels[0][1][8:10] == chunks[0][1][8:10] else _IN_SAMPLES)
    early = [chunk for chunk in chunks if chunk[0] not in dropped | {b"bKGD"}]
    late = [chunk for chunk in chunks if chunk[0] in {b"bKGD"} - dropped]  # it follows the palette
    first = [name for name, _ in pixels].index(b"IDAT")
    content = join([pixels[0], *early, *pixels[1:first], *late, *pixels[first:]])
    # Some editors leave the end of the uncropped picture there.
    return content if previews.holds_picture(trailer) or b"IEND" in trailer else content + trailer


def _survives_edits(name: bytes, body: bytes) -> bool:
    """A capital as its last letter marks a chunk that depends on the pixels, such as a histogram or a signature."""
    if name in (*_PIXEL_CHUNKS, *_STANDARD, *_TEXTS):
        return True
    return name[3:].islower() and not previews.holds_picture(body)


def _cleaned(name: bytes, body: bytes) -> bytes:
    """A chunk without the previews in its EXIF, its XMP or ImageMagick's profiles in hexadecimal."""
    if name == b"eXIf":
        return previews.clean_exif(body)
    found = re.match(_TEXTS[name], body, re.DOTALL) if name in _TEXTS else None
    if found is None:
        return body
    is_packed, old = name == b"zTXt" or found[1] == b"\1", body[found.end() :]
    if is_packed:
        old = zlib.decompressobj().decompress(old, _LONGEST_TEXT)
    new = previews.clean_xmp(old)
    if profile := re.fullmatch(rb"(\n(\w+)\n) *\d+\n([0-9a-f\s]+)", old):
        content = bytes.fromhex(profile[3].decode())
        clean = previews.clean_exif if profile[2].lower() in (b"exif", b"app1") else previews.clean_photoshop
        if (cleaned := clean(content)) != content:
            new = b"%b%8d\n%b\n" % (profile[1], len(cleaned), cleaned.hex("\n", -36).encode())
    if new == old:
        return body
    return found[0] + (zlib.compress(new) if is_packed else new)


def colour_key(chunks: Chunks) -> Array | None:
    """The colour that stands for transparency, with samples of under 8 bits stretched as Pillow stretches pixels."""
    key, depth = dict(chunks).get(b"tRNS"), chunks[0][1][8]
    return None if key is None else np.frombuffer(key, ">u2").astype(int) * max(1, 255 // (2**depth - 1))


def is_deep_colour(chunks: Chunks) -> bool:
    depth, colour_type = chunks[0][1][8:10]
    return depth == 16 and colour_type != 0


def decode_deep(chunks: Chunks) -> Array:
    """Rows × columns × channels. Pillow keeps one byte of each sample, so it is asked for each byte in turn."""
    width, height, _, colour_type, _, _, interlaced = struct.unpack(">IIBBBBB", chunks[0][1])
    compressed = b"".join(body for name, body in chunks if name == b"IDAT")

    def unpacked(mode: str, layout: str) -> Array:
        return np.asarray(Image.frombytes(mode, (width, height), compressed, "zip", layout, interlaced))

    if colour_type == _COLOUR_TYPES[2]:
        return unpacked("RGBA", "RGBA").view(">u2").astype(np.uint16)
    mode = "RGB" if colour_type == _COLOUR_TYPES[3] else "RGBA"
    return unpacked(mode, f"{mode};16B").astype(np.uint16) << 8 | unpacked(mode, f"{mode};16L")


def encode_deep(pixels: Array) -> Chunks:
    height, width, channels = pixels.shape
    rows = pixels.astype(">u2", order="C").reshape(height, -1).view(np.uint8)
    filtered = np.empty((height, 1 + rows.shape[1]), np.uint8)
    filtered[:, 0] = 2  # each row is stored as its difference from the row above
    filtered[:, 1:] = rows
    filtered[1:, 1:] -= rows[:-1]
    header = struct.pack(">IIBBBBB", width, height, 16, _COLOUR_TYPES[channels], 0, 0, 0)
    return [(b"IHDR", header), (b"IDAT", zlib.compress(filtered.data)), (b"IEND", b"")]
