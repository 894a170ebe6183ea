"""Pictures, TIFF and video: each is written by its usual library, mended, and opened by that library again."""

import av
import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image, ImageOps, ImageSequence, PngImagePlugin

from tensormend.cli import run

ROWS, COLUMNS = np.mgrid[:32, :48]
GREY = (20 + 3 * ROWS + 2 * COLUMNS).astype(np.uint8)
COLOUR = np.dstack([GREY, 255 - GREY, GREY // 2 + 30])
CLIP = np.stack([COLOUR + 4 * frame for frame in range(5)])
HOLES = np.zeros(GREY.shape, bool)
HOLES[4:6, 10:14] = HOLES[20:22, 30:32] = True


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Image.fromarray(HOLES).save("holes.png")


def complete(line):
    assert run(["complete", "--method", "halrtc", *line.split()]) == 0


def holed(pixels, value=0, axis=0):
    pixels = pixels.copy()
    pixels[(slice(None),) * axis + (HOLES,)] = value
    return pixels


def assert_mended(after, truth, axis=0, within=4):
    after, truth = (np.moveaxis(np.asarray(x), (axis, axis + 1), (0, 1)) for x in (after, truth))
    assert after.dtype == truth.dtype
    np.testing.assert_array_equal(after[~HOLES], truth[~HOLES])
    np.testing.assert_allclose(after[HOLES].astype(float), truth[HOLES], atol=within)


def opened(path, mode=None):
    with Image.open(path) as image:
        return image.convert(mode) if mode else image.copy()


@pytest.mark.parametrize("pixels", [GREY, COLOUR], ids=["grey", "colour"])
@pytest.mark.parametrize("suffix", ["png", "bmp", "ppm", "tga", "tif"])
def test_lossless_pictures_change_only_in_the_gaps(pixels, suffix):
    Image.fromarray(holed(pixels)).save(f"in.{suffix}")
    complete(f"in.{suffix} --gaps holes.png -o out.{suffix}")
    assert_mended(opened(f"out.{suffix}"), pixels)


@pytest.mark.parametrize("pixels", [GREY, COLOUR], ids=["grey", "colour"])
def test_sixteen_bit_png_keeps_every_bit(pixels, tmp_path):
    deep = pixels.astype(np.uint16) * 251
    (tmp_path / "in.png").write_bytes(imagecodecs.png_encode(holed(deep)))
    complete("in.png --gaps holes.png -o out.png")
    assert_mended(imagecodecs.png_decode((tmp_path / "out.png").read_bytes()), deep, within=1000)


@pytest.mark.parametrize("pixels", [GREY, COLOUR], ids=["grey", "colour"])
def test_transparent_pixels_are_gaps_and_become_opaque(pixels):
    alpha = np.full(GREY.shape, 255, np.uint8)
    alpha[0] = 128
    Image.fromarray(np.dstack([holed(pixels), holed(alpha)])).save("in.png")
    complete("in.png -o out.png")
    assert_mended(opened("out.png"), np.dstack([pixels, alpha]))


@pytest.mark.parametrize("suffix", ["png", "gif", "tif"])
def test_a_palette_is_kept(suffix):
    image = Image.fromarray(COLOUR).quantize(200)
    damaged = image.copy()
    damaged.frombytes(holed(np.asarray(image)).tobytes())
    damaged.save(f"in.{suffix}")
    complete(f"in.{suffix} --gaps holes.png -o out.{suffix}")
    assert opened(f"out.{suffix}").mode == "P"
    assert_mended(opened(f"out.{suffix}", "RGB"), image.convert("RGB"))


@pytest.mark.parametrize(("header", "channels"), [(b"P5 4 4 4095", 1), (b"P6 4 4 65535", 3)])
def test_a_depth_that_would_be_rescaled_is_refused(header, channels, tmp_path, capsys):
    (tmp_path / "in.ppm").write_bytes(header + b"\n" + bytes(32 * channels))
    assert run(["complete", "in.ppm", "--method", "halrtc", "-o", "out.ppm"]) == 2
    assert "PNG and TIFF only" in capsys.readouterr().err


@pytest.mark.parametrize("output", ["out.mp4", "out"])
def test_the_rows_of_a_picture_do_not_become_frames(output):
    Image.fromarray(COLOUR).save("in.png")
    assert run(["complete", "in.png", "--method", "halrtc", "-o", output]) == 2


def test_a_mask_that_is_inverted_or_is_the_photo_is_noticed(capsys):
    Image.fromarray(COLOUR).save("in.png")
    Image.fromarray(~HOLES).save("inverted.png")
    Image.fromarray(np.random.default_rng(0).random(GREY.shape) < 0.9).save("scattered.png")
    for mask, warned in ("--gaps inverted.png", 1), ("--observed inverted.png", 0), ("--gaps scattered.png", 0):
        complete(f"in.png {mask} --max-iter 1 -o out.png")
        assert capsys.readouterr().err.count("if those are the damage") == warned
    assert run(["complete", "in.png", "--gaps", "in.png", "-o", "out.png"]) == 2
    assert "looks like a photo" in capsys.readouterr().err


def test_png_keeps_its_text_and_resolution():
    text = PngImagePlugin.PngInfo()
    text.add_text("Title", "ramp")
    Image.fromarray(COLOUR).save("in.png", pnginfo=text, dpi=(300, 300))
    complete("in.png --gaps holes.png -o out.png")
    assert opened("out.png").info == opened("in.png").info


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("output", ["out.png", "out.bmp"])
def test_a_mask_lies_over_the_picture_as_it_is_shown(orientation, output):
    exif = Image.Exif()
    exif[0x0112] = {6: 8, 8: 6}.get(orientation, orientation)
    Image.fromarray(holed(COLOUR)).save("turned.png", exif=exif)
    exif[0x0112] = orientation
    ImageOps.exif_transpose(opened("turned.png")).save("in.png", exif=exif)
    complete(f"in.png --gaps holes.png -o {output}")
    assert_mended(ImageOps.exif_transpose(opened(output)), COLOUR)


def test_jpeg_keeps_its_tables_and_warns_that_it_is_lossy(capsys):
    Image.fromarray(COLOUR).save("in.jpg", quality=80)
    complete("in.jpg --gaps holes.png -o out.jpg")
    assert "lossy" in capsys.readouterr().err
    with Image.open("in.jpg") as before, Image.open("out.jpg") as after:
        assert after.quantization == before.quantization
        assert np.abs(np.asarray(after, float) - before).mean() < 1
    complete("in.jpg --gaps holes.png -o out.png")
    assert "lossy" not in capsys.readouterr().err
    assert_mended(opened("out.png"), opened("in.jpg"), within=8)


def black_on_clear():
    return Image.fromarray(np.dstack([np.zeros_like(COLOUR), HOLES * np.uint8(255)]))


@pytest.mark.parametrize(
    ("name", "draw"),
    [
        ("red.png", lambda: Image.fromarray(HOLES[..., None] * np.uint8([255, 0, 0]))),
        ("layer.png", black_on_clear),
        ("smudged.jpg", lambda: Image.fromarray(HOLES * np.uint8(255))),
        ("bits.tif", lambda: Image.fromarray(HOLES)),
    ],
)
def test_masks_as_people_paint_them(name, draw):
    draw().save(name)
    Image.fromarray(holed(COLOUR)).save("in.png")
    complete(f"in.png --gaps {name} -o out.png --was-filled flags.png")
    np.testing.assert_array_equal(np.asarray(opened("flags.png")) > 0, HOLES)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"byteorder": ">"},
        {"compression": "zlib", "predictor": True},
        {"compression": "lzw", "rowsperstrip": 5},
        {"compression": "zstd", "tile": (16, 16), "bigtiff": True},
        {"compression": "packbits", "byteorder": ">"},
        {"imagej": True, "metadata": {"axes": "TYX", "finterval": 0.5}},
        {"ome": True, "metadata": {"axes": "ZYX"}},
        {"planarconfig": "separate", "compression": "zlib"},
    ],
    ids=str,
)
@pytest.mark.parametrize("dtype", ["uint16", "float32"])
def test_tiff_stacks_keep_every_tag(settings, dtype):
    stack = CLIP[..., 0].astype(dtype)
    tifffile.imwrite("in.tif", holed(stack, axis=1), photometric="minisblack", resolution=(3, 4), **settings)
    complete("in.tif --missing 0 -o out.tif")
    with tifffile.TiffFile("in.tif") as before, tifffile.TiffFile("out.tif") as after:
        assert_mended(after.asarray(), stack, axis=1)
        for old, new in zip(before.pages, after.pages, strict=True):
            old, new = old.aspage(), new.aspage()
            kept = [tag for tag in old.tags if not tag.name.endswith(("Offsets", "ByteCounts"))]
            assert [new.tags[tag.code].value for tag in kept] == [tag.value for tag in kept]


@pytest.mark.parametrize("compression", [None, "tiff_lzw"])
def test_tiff_pages_from_pillow(compression):
    first, *rest = map(Image.fromarray, holed(CLIP, axis=1))
    first.save("in.tif", save_all=True, append_images=rest, compression=compression)
    complete("in.tif --gaps holes.png -o out.tif")
    with Image.open("out.tif") as after:
        assert_mended([np.asarray(page) for page in ImageSequence.Iterator(after)], CLIP, axis=1)


def test_geotiff_keeps_its_place_and_nodata_and_shares_them_with_flags():
    heights = GREY.astype(np.int16) * 10
    tags = [(33550, "d", 3, (30, 30, 0)), (33922, "d", 6, (0, 0, 0, 5e5, 4e6, 0)), (42113, "s", 0, "-32768")]
    tifffile.imwrite("in.tif", holed(heights, -32768), extratags=tags, compression="zlib", metadata=None)
    complete("in.tif -o out.tif --was-filled flags.tif")
    with tifffile.TiffFile("out.tif") as after, tifffile.TiffFile("flags.tif") as flags:
        assert_mended(after.asarray(), heights, within=40)
        assert after.pages[0].nodata == -32768
        assert after.pages[0].tags[33922].value == flags.pages[0].tags[33922].value == tags[1][3]
        np.testing.assert_array_equal(flags.asarray() > 0, HOLES)


def save_video(path, frames, codec, pixel_format, sound=False):
    with av.open(path, "w") as container:
        stream = container.add_stream(codec, 12)
        stream.height, stream.width, stream.pix_fmt = *frames.shape[1:3], pixel_format
        if sound:
            track = container.add_stream("aac", 8000, layout="mono")
            samples = av.AudioFrame.from_ndarray(np.sin(np.arange(4096, dtype="f4"))[None], "fltp", "mono")
            samples.sample_rate = 8000
            container.mux([*track.encode(samples), *track.encode()])
        for pixels in frames:
            container.mux(stream.encode(av.VideoFrame.from_ndarray(pixels, "rgb24" if pixels.ndim == 3 else "gray")))
        container.mux(stream.encode())


def load_video(path, layout="rgb24"):
    with av.open(path) as container:
        stream = container.streams.video[0]
        facts = stream.codec_context.name, stream.format.name, stream.guessed_rate
        return np.stack([frame.to_ndarray(format=layout) for frame in container.decode(stream)]), facts


@pytest.mark.parametrize(
    ("suffix", "codec", "pixel_format"),
    [("mkv", "ffv1", "bgr0"), ("avi", "rawvideo", "bgr24"), ("mov", "png", "rgb24"), ("avi", "ffv1", "gray")],
)
def test_lossless_video_changes_only_in_the_gaps(suffix, codec, pixel_format, capsys):
    frames, layout = (CLIP[..., 0], "gray") if pixel_format == "gray" else (CLIP, "rgb24")
    save_video(f"in.{suffix}", holed(frames, axis=1), codec, pixel_format)
    complete(f"in.{suffix} --gaps holes.png -o out.{suffix}")
    after, facts = load_video(f"out.{suffix}", layout)
    assert_mended(after, frames, axis=1)
    assert facts == load_video(f"in.{suffix}")[1]
    assert "lossy" not in capsys.readouterr().err


def test_lossless_yuv_video_keeps_its_own_samples():
    save_video("in.mkv", CLIP, "ffv1", "yuv444p")
    complete("in.mkv --gaps holes.png -o out.mkv")
    assert_mended(load_video("out.mkv", "yuv444p")[0], load_video("in.mkv", "yuv444p")[0], axis=2)


@pytest.mark.parametrize(
    ("suffix", "codec", "pixel_format"),
    [("mp4", "h264", "yuv420p"), ("avi", "mpeg4", "yuv420p"), ("avi", "mjpeg", "yuvj420p"), ("webm", "vp9", "yuv420p")],
)
def test_lossy_video_keeps_its_codec_and_warns(suffix, codec, pixel_format, capsys):
    save_video(f"in.{suffix}", CLIP, codec, pixel_format)
    complete(f"in.{suffix} --gaps holes.png -o out.{suffix}")
    (before, old), (after, new) = load_video(f"in.{suffix}"), load_video(f"out.{suffix}")
    assert new == old
    assert np.abs(after.astype(float) - before).mean() < 2
    assert "lossy" in capsys.readouterr().err


def test_video_keeps_its_sound():
    def sound(path):
        with av.open(path) as container:
            return [bytes(packet) for packet in container.demux(audio=0)]

    save_video("in.mp4", CLIP, "h264", "yuv420p", sound=True)
    complete("in.mp4 --gaps holes.png -o out.mp4")
    assert sound("out.mp4") == sound("in.mp4")


@pytest.mark.parametrize("output", ["out.mkv", "out.avi", "out.mp4"])
def test_an_array_becomes_a_video(output):
    np.save("in.npy", holed(CLIP, axis=1))
    complete(f"in.npy --gaps holes.png -o {output}")
    assert np.abs(load_video(output)[0].astype(float) - CLIP).mean() < (3 if output == "out.mp4" else 0.1)


def test_animated_gif_keeps_its_pixels_and_timing():
    def frames(path):
        with Image.open(path) as image:
            shown = [(np.asarray(one.convert("RGB")), one.info["duration"]) for one in ImageSequence.Iterator(image)]
            return np.stack([pixels for pixels, _ in shown]), [duration for _, duration in shown], image.info["loop"]

    first, *rest = map(Image.fromarray, CLIP)
    first.save("in.gif", save_all=True, append_images=rest, duration=[50, 60, 70, 80, 90], loop=3)
    complete("in.gif --gaps holes.png -o out.gif")
    (before, *old), (after, *new) = frames("in.gif"), frames("out.gif")
    assert_mended(after, before, axis=1)
    assert new == old


def test_a_folder_of_frames_keeps_its_names_and_is_read_in_natural_order(tmp_path):
    names = [f"shot{number}.png" for number in range(8, 13)]
    (tmp_path / "in").mkdir()
    for name, frame in zip(names, holed(CLIP, axis=1), strict=True):
        Image.fromarray(frame).save(f"in/{name}")
    for _ in range(2):  # an earlier output is replaced
        complete("in --gaps holes.png -o out")
    assert_mended([opened(f"out/{name}") for name in names], CLIP, axis=1)
    complete("in --gaps holes.png -o out.npy")
    assert_mended(np.load("out.npy").round().astype(np.uint8), CLIP, axis=1)
