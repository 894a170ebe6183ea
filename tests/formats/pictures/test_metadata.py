"""The parts of a picture that Pillow would drop."""

import base64
import struct
import zlib
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image, ImageSequence, PngImagePlugin

from tensormend.formats.pictures import png

GREY = (20 + np.tensordot([4, 3], np.indices((16, 24)), 1)).astype(np.uint8)
COLOUR = np.dstack([GREY, 255 - GREY, GREY // 2])
HOLES = np.zeros(GREY.shape, bool)
HOLES[4:6, 10:14] = True


@pytest.fixture(autouse=True)
def holes(mend):
    np.save("holes.npy", HOLES)


@pytest.mark.parametrize("progressive", [False, True])
def test_jpeg_keeps_every_segment_and_what_follows_the_picture(mend, progressive):
    Image.fromarray(COLOUR).save("in.jpg", progressive=progressive, restart_marker_blocks=1)
    segments = b"\xff\xed\0\x08IPTC\xff\xd9" + b"\xff\xfe\0\3a" + b"\xff\xfe\0\3b"
    content, notes = Path("in.jpg").read_bytes(), b"a maker's own notes\xff\xd9"
    Path("in.jpg").write_bytes(content[:20] + segments + content[20:] + notes)
    mend("in.jpg --gaps holes.npy -o out.jpg")
    after = Path("out.jpg").read_bytes()
    assert after.startswith(content[:20] + segments) and after.endswith(b"\xff\xd9" + notes)
    with Image.open("out.jpg") as image:
        assert bool(image.info.get("progressive")) == progressive
        assert np.abs(np.asarray(image, float) - COLOUR).mean() < 3


def test_the_further_pictures_of_a_jpeg_are_left_out_and_named(mend):
    first = Image.fromarray(COLOUR)
    first.save("in.jpg", "MPO", save_all=True, append_images=[first.rotate(180)])
    assert "further pictures" in mend("in.jpg --gaps holes.npy -o out.jpg")["warnings"]
    with Image.open("out.jpg") as after:
        assert (after.format, Path("out.jpg").read_bytes().count(b"\xff\xd8\xff")) == ("JPEG", 1)


def exif_with(thumbnail):
    """An artist in the first directory, and a thumbnail in the second."""
    first = struct.pack("<HHHI4sI", 1, 0x013B, 2, 4, b"Ada", 26)
    second = struct.pack("<HHHIIHHIII", 2, 0x201, 4, 1, 56, 0x202, 4, 1, len(thumbnail), 0)
    return b"Exif\0\0II*\0\x08\0\0\0" + first + second + thumbnail


@pytest.mark.parametrize(
    "names", ["in.jpg out.jpg", "in.png out.png", "in.webp out.webp", "in.jpg out.png", "in.tif out.tif"]
)
def test_no_preview_comes_along(mend, names):
    source, output = names.split()
    Image.fromarray(COLOUR).save("small.jpg")
    preview = Path("small.jpg").read_bytes()
    xmp = b"<x><title>ramp</title><xmpGImg:image>%b</xmpGImg:image></x>" % base64.b64encode(preview)
    photoshop = b"8BIM\x04\x0c\0\0" + len(preview).to_bytes(4) + preview + bytes(len(preview) % 2)
    chunks = PngImagePlugin.PngInfo()
    chunks.add_itxt("XML:com.adobe.xmp", xmp.decode())
    chunks.add(b"prVW", preview)
    if source == "in.tif":
        tifffile.imwrite(source, COLOUR, extratags=[(700, "B", len(xmp), xmp), (34377, "B", len(photoshop), photoshop)])
    else:
        Image.fromarray(COLOUR).save(source, exif=exif_with(preview), xmp=xmp, pnginfo=chunks)
    if source == "in.jpg":
        content, body = Path(source).read_bytes(), b"Photoshop 3.0\0" + photoshop
        segment = b"\xff\xed" + (len(body) + 2).to_bytes(2) + body
        Path(source).write_bytes(content[:20] + segment + content[20:] + preview)
    mend(f"{source} --gaps holes.npy -o {output}")
    for secret in preview[-40:], base64.b64encode(preview)[-40:]:
        assert secret in Path(source).read_bytes() and secret not in Path(output).read_bytes()
    assert (b"<title>ramp" in Path(output).read_bytes()) == (source[3:] == output[4:])
    with Image.open(output) as image:
        assert source == "in.tif" or (image.getexif()[0x013B], image.getexif().get_ifd(-1)) == ("Ada", {})


def test_the_transparent_grey_of_a_four_bit_png_is_a_gap(mend):
    levels = np.where(HOLES, 3, 9).astype(np.uint8)
    rows = np.pad(levels[:, ::2] << 4 | levels[:, 1::2], ((0, 0), (1, 0)))
    header = (24).to_bytes(4) + (16).to_bytes(4) + bytes([4, 0, 0, 0, 0])
    chunks = [(b"IHDR", header), (b"tRNS", b"\0\3"), (b"IDAT", zlib.compress(rows.tobytes())), (b"IEND", b"")]
    Path("in.png").write_bytes(png.join(chunks) + b"appended")
    said = mend("in.png -o out.png")
    assert (said["filled"], "had fewer" in said["warnings"]) == (HOLES.sum(), True)
    assert Path("out.png").read_bytes().endswith(b"appended")


@pytest.mark.parametrize("suffix", ["png", "webp", "tga", "jpg", "bmp", "ppm", "gif", "tif", "npy"])
def test_partial_transparency_is_kept_or_named(mend, suffix):
    Image.fromarray(np.dstack([COLOUR, GREY])).save("in.png")
    said = mend(f"in.png --gaps holes.npy -o out.{suffix}")["warnings"]
    assert ("transparency" in said) == (suffix not in ("png", "webp", "tga"))
    if "transparency" not in said:
        with Image.open(f"out.{suffix}") as image:
            np.testing.assert_array_equal(image.getchannel("A"), GREY)


@pytest.mark.parametrize("suffix", ["jpg", "gif"])
def test_a_fourth_channel_is_not_dropped_in_silence(mend, suffix):
    np.save("in.npy", np.dstack([COLOUR, GREY]))
    assert "fourth is dropped" in mend(f"in.npy --gaps holes.npy -o out.{suffix}")["warnings"]


def test_errors_in_a_picture_are_said_to_be_rounded(mend):
    Image.fromarray(GREY).save("in.png")
    assert "errors are rounded" in mend("in.png --gaps holes.npy -o out.png --uncertainty std.png")["warnings"]


def test_transparent_pixels_outside_the_domain_stay_so_in_an_animation(mend):
    clear = [np.roll(HOLES, 4 * step, 0) for step in range(3)]
    first, *rest = (Image.fromarray(np.dstack([COLOUR, 255 * ~one]).astype(np.uint8)) for one in clear)
    first.save("in.gif", save_all=True, append_images=rest, disposal=2)
    np.save("domain.npy", ~clear[1][None, ..., None].repeat(3, 0))
    mend("in.gif --domain domain.npy -o out.gif")
    with Image.open("out.gif") as image:
        after = [np.asarray(one.convert("RGBA"))[..., 3] == 0 for one in ImageSequence.Iterator(image)]
    np.testing.assert_array_equal(after, [HOLES & False, clear[1], HOLES & False])
