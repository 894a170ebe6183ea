"""The part of JPEG that Pillow leaves out: keeping every segment of metadata."""

import re

from . import previews

_MARKER = re.compile(rb"\xff[^\x00\xd0-\xd8\xff]")
_END, _JFIF, _ADOBE, _COMMENT = 0xD9, 0xE0, 0xEE, 0xFE
# The segments that hold a thumbnail or a thermal picture, or that describe the pictures after the file's own.
_OF_PICTURES = (b"JFXX\0", b"FLIR\0", b"MPF\0", b"urn:iso:std:iso:ts:21496")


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
    """The pixels of `new`, with all else of `old` but for its other pictures."""
    (metadata, _, trailer), pixels = split(old), split(new)[1]
    # A long block is spread over segments with one marker and one name, and only the first shows how it begins.
    kinds = [segment[:2] + segment[4:6] for segment in metadata]
    pictured = {kind for kind, segment in zip(kinds, metadata, strict=True) if previews.holds_picture(segment)}
    kept = []
    for kind, segment in zip(kinds, metadata, strict=True):
        if body := _cleaned(segment[4:], kind in pictured):
            kept.append(segment[:2] + (len(body) + 2).to_bytes(2) + body)
    return b"".join([old[:2], *kept, pixels, b"" if previews.holds_picture(trailer) else trailer])


def _cleaned(body: bytes, has_picture: bool) -> bytes:
    """What a copy gets of a segment, if anything."""
    if body.startswith(b"JFIF\0"):
        return body[:12] + b"\0\0"  # the size of its thumbnail
    if body.startswith(b"Exif\0"):
        return previews.clean_exif(body)
    if body.startswith(b"Photoshop 3.0\0"):
        return previews.clean_photoshop(body)
    if body.startswith(b"http://ns.adobe.com/xap/"):
        return previews.clean_xmp(body)
    if body.startswith(b"ICC_PROFILE\0"):
        return body
    return b"" if has_picture or body.startswith(_OF_PICTURES) else body
