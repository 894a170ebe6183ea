"""The blocks of a GIF that Pillow does not write again: comments, XMP, profiles and other applications' data."""

from . import previews

_EXTENSION, _IMAGE, _COMMENT, _APPLICATION = 0x21, 0x2C, 0xFE, 0xFF


def metadata(content: bytes) -> list[bytes]:
    """Without the count of loops, which the writers know."""
    blocks, position = [], 13 + _palette_size(content[10])
    while content[position : position + 1] in (bytes([_EXTENSION]), bytes([_IMAGE])):
        start = position
        position += 2 if content[start] == _EXTENSION else 11 + _palette_size(content[start + 9])
        while content[position]:
            position += content[position] + 1
        position += 1
        block = content[start:position]
        if block[0] == _EXTENSION and block[1] in (_COMMENT, _APPLICATION) and block[3:11] != b"NETSCAPE":
            blocks.append(block)
    return blocks


def with_metadata(new: bytes, old: bytes) -> bytes:
    """`new`, which has no metadata of its own, with that of `old` before its first frame."""
    start = 13 + _palette_size(new[10])
    start += 19 if new[start + 3 : start + 11] == b"NETSCAPE" else 0  # which must come first
    # The bytes of XMP double as the lengths of its pieces, and the table that ends it makes up for any of them.
    blocks = (previews.clean_xmp(block) if block[3:11] == b"XMP Data" else block for block in metadata(old))
    kept = (block for block in blocks if not previews.holds_picture(block))
    return b"".join([b"GIF89a", new[6:start], *kept, new[start:]])


def _palette_size(flags: int) -> int:
    return 3 * (2 << (flags & 7)) if flags & 0x80 else 0
