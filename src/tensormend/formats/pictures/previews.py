"""Pictures inside a picture's metadata. They still show what was painted out, so no copy gets them."""

import re
import struct
import warnings

import numpy as np
from PIL import ExifTags, Image

# How a JPEG, a PNG and an MP4 video begin; and the first two in Base64.
_PICTURE = re.compile(rb"\xff\xd8\xff[\xc0-\xc4\xdb\xe0-\xfe]|\x89PNG\r\n|ftyp(mp4|iso|qt|hei|avi)|/9j/|iVBORw0KGgo")
_IN_XML = re.compile(rb"""(?<=[>"'])\s*(?:/9j/|iVBORw0KGgo)[^<"']*""")
_JPEG = re.compile(rb"(?s)\xff\xd8\xff[\xc0-\xc4\xdb\xe0-\xfe].*?\xff\xda.*?(\xff\xd9|\Z)")
_PHOTOSHOP_THUMBNAIL = re.compile(rb"(?s)8BIM\x04[\x09\x0c]\0\0(....)")
_THUMBNAIL_TAGS = ((0x201, 0x202), (0x111, 0x117))  # where it lies and how long it is: as a JPEG, or in strips


def holds_picture(block: bytes) -> bool:
    return bool(_PICTURE.search(block))


def blanked(block: bytes) -> bytes:
    """With zeros in place of each JPEG."""
    return _JPEG.sub(lambda found: bytes(len(found[0])), block)


def clean_xmp(xmp: bytes) -> bytes:
    """With spaces in place of each picture, so that its length stays."""
    return _IN_XML.sub(lambda found: b" " * len(found[0]), xmp)


def clean_photoshop(resources: bytes) -> bytes:
    while found := _PHOTOSHOP_THUMBNAIL.search(resources):
        size = int.from_bytes(found[1])
        resources = resources[: found.start()] + resources[found.end() + size + size % 2 :]
    return blanked(clean_xmp(resources))


def clean_exif(exif: bytes) -> bytes:
    """Without its thumbnail. Nothing moves, since a maker's notes count on where things lie."""
    start = 6 if exif.startswith(b"Exif\0\0") else 0
    tiff = bytearray(exif[start:])
    order = "<" if tiff.startswith(b"II") else ">"
    try:
        with warnings.catch_warnings(action="ignore"):
            parsed = Image.Exif()
            parsed.load(exif)
            thumbnail = parsed.get_ifd(ExifTags.IFD.IFD1)
        for tags in _THUMBNAIL_TAGS:
            for offset, size in zip(*(np.ravel(thumbnail.get(tag, ())) for tag in tags), strict=False):
                tiff[offset : offset + size] = bytes(len(tiff[offset : offset + size]))
        if thumbnail:  # end the chain of directories after the first
            (first,) = struct.unpack_from(order + "I", tiff, 4)
            (count,) = struct.unpack_from(order + "H", tiff, first)
            struct.pack_into(order + "I", tiff, first + 2 + 12 * count, 0)
    except (SyntaxError, struct.error, TypeError, ValueError):  # damaged EXIF is still searched for pictures below
        pass
    return exif[:start] + blanked(bytes(tiff))
