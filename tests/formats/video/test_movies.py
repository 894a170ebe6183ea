"""What a video holds besides its colours."""

from fractions import Fraction
from pathlib import Path

import av
import numpy as np
import pytest
from PIL import Image, ImageSequence

from tensormend.formats.video.bitstream import chroma_siting

GREY = (20 + np.tensordot([1, 1], np.indices((64, 96)), 1)).astype(np.uint8)
CLIP = np.stack([np.dstack([GREY, 255 - GREY, GREY // 2]) + frame for frame in range(3)])
HOLES = np.zeros(GREY.shape, bool)
HOLES[4:6, 10:14] = True
STARTS = [0, 1, 5]


@pytest.fixture(autouse=True)
def holes(mend):
    Image.fromarray(HOLES).save("holes.png")


def save(path, codec, pixel_format, frames=CLIP, prepare=lambda container, stream: None):
    with av.open(path, "w") as container:
        stream = container.add_stream(codec, 25, {"x265-params": "log-level=none"} if codec == "hevc" else {})
        stream.height, stream.width, stream.pix_fmt = *frames.shape[1:3], pixel_format
        prepare(container, stream)
        for start, pixels in zip(STARTS, frames, strict=True):
            frame = av.VideoFrame.from_ndarray(pixels, "rgb24" if pixels.shape[2] == 3 else "rgba")
            frame.pts, frame.time_base = start, Fraction(1, 25)
            container.mux(stream.encode(frame))
        container.mux(stream.encode())


def frames_of(path):
    with av.open(path) as container:
        return list(container.decode(video=0))


def pixels_of(path, layout):
    return np.stack([frame.to_ndarray(format=layout) for frame in frames_of(path)])


@pytest.mark.parametrize(
    ("name", "codec", "pixel_format", "output"),
    [
        ("in.mov", "png", "rgba", "out.mov"),
        ("in.mov", "qtrle", "argb", "out.mkv"),
        ("in.mkv", "ffv1", "yuva444p", "out.mkv"),
    ],
)
def test_alpha_is_kept_and_clear_pixels_are_gaps(mend, name, codec, pixel_format, output):
    alpha = np.broadcast_to(np.where(HOLES, 0, GREY)[..., None], (*CLIP.shape[:3], 1))
    save(name, codec, pixel_format, np.concatenate([CLIP, alpha], -1))
    said = mend(f"{name} -o {output}")
    before, after = pixels_of(name, "rgba"), pixels_of(output, "rgba")
    np.testing.assert_array_equal(after[:, ~HOLES], before[:, ~HOLES])
    assert (said["filled"], said["warnings"], after[:, HOLES, 3].min()) == (9 * HOLES.sum(), "", 255)
    assert "transparency" in mend(f"{name} -o out.mp4")["warnings"]


def test_the_alpha_of_webm_is_seen_and_written_again(mend):
    save("in.webm", "vp9", "yuva420p", np.concatenate([CLIP, CLIP[..., :1]], -1))
    mend("in.webm --gaps holes.png -o middle.webm")
    mend("middle.webm --gaps holes.png -o out.mkv")
    assert np.abs(pixels_of("out.mkv", "rgba")[..., 3] - CLIP[..., 0].astype(float)).mean() < 2


@pytest.mark.parametrize("output", ["out.mkv", "out.avi"])
def test_the_bits_that_are_not_read_are_kept(mend, output):
    save("in.mkv", "ffv1", "gbrp10le")
    mend(f"in.mkv --gaps holes.png -o {output}")
    np.testing.assert_array_equal(pixels_of(output, "gbrp10le")[:, ~HOLES], pixels_of("in.mkv", "gbrp10le")[:, ~HOLES])


@pytest.mark.parametrize("mirrored", [False, True])
@pytest.mark.parametrize("turns", range(4))
def test_a_mask_lies_over_the_video_as_it_is_shown(mend, turns, mirrored):
    def stored(frames):
        return np.ascontiguousarray(np.rot90(frames[:, :, ::-1] if mirrored else frames, -turns, (1, 2)))

    holed = np.where(HOLES[..., None], 0, CLIP)
    save("in.mov", "png", "rgb24", stored(holed), lambda _, stream: stream.set_display_rotation(90 * turns, mirrored))
    for output in "out.mov", "out.avi":
        assert not mend(f"in.mov --gaps holes.png -o {output}")["warnings"]
    np.testing.assert_allclose(pixels_of("out.mov", "rgb24"), stored(CLIP), atol=2)
    np.testing.assert_allclose(pixels_of("out.avi", "rgb24"), CLIP, atol=2)
    old, new = (Path(name).read_bytes().partition(b"tkhd")[2][40:76] for name in ("in.mov", "out.mov"))
    assert new == old


@pytest.mark.parametrize(
    ("name", "codec", "pixel_format", "tag"),
    [("in.mp4", "hevc", "yuv420p", "hvc1"), ("in.avi", "mpeg4", "yuv420p", "XVID")],
)
def test_the_codec_tag_is_kept(mend, name, codec, pixel_format, tag):
    save(name, codec, pixel_format, prepare=lambda _, stream: setattr(stream.codec_context, "codec_tag", tag))
    assert "does not keep" not in mend(f"{name} --gaps holes.png -o new-{name}")["warnings"]
    with av.open(f"new-{name}") as container:
        assert container.streams.video[0].codec_context.codec_tag == tag


def test_frame_times_come_through_every_moving_format(mend):
    save("in.mkv", "ffv1", "bgr0")
    for source, output in zip(
        ["in.mkv", "a.mp4", "b.gif", "c.avi"], ["a.mp4", "b.gif", "c.avi", "d.webm"], strict=True
    ):
        assert "frame times" not in mend(f"{source} --gaps holes.png -o {output} --was-filled flags.mkv")["warnings"]
    for name in "d.webm", "flags.mkv":
        assert [frame.time for frame in frames_of(name)] == pytest.approx(np.divide(STARTS, 25))
    with Image.open("b.gif") as image:
        assert [one.info["duration"] for one in ImageSequence.Iterator(image)] == [40, 160, 40]


def test_chapters_and_attachments_are_kept_or_named(mend):
    def prepare(container, _):
        chapter = {"id": 1, "start": 0, "end": 2, "time_base": Fraction(1, 25), "metadata": {"title": "one"}}
        container.set_chapters([chapter])
        container.add_attachment("notes.txt", "text/plain", b"ramp")

    save("in.mkv", "ffv1", "bgr0", prepare=prepare)
    assert not mend("in.mkv --gaps holes.png -o out.mkv")["warnings"]
    with av.open("out.mkv") as container:
        assert (container.chapters()[0]["metadata"], container.streams[1].data) == ({"title": "one"}, b"ramp")
    assert "chapters, attachment in track 2" in mend("in.mkv --gaps holes.png -o out.avi")["warnings"]


def test_a_codec_that_is_replaced_is_named(mend):
    save("in.avi", "rawvideo", "yuyv422")
    assert "does not keep the input's codec" in mend("in.avi --gaps holes.png -o out.avi")["warnings"]


DISPLAY = "G(13250,34500)B(7500,3000)R(34000,16000)WP(15635,16450)L(10000000,1)"


@pytest.mark.parametrize(
    ("name", "codec", "pixel_format", "options"),
    [
        ("in.mp4", "libx264", "yuv420p", {"qp": "0"}),
        ("in.mkv", "libx264rgb", "rgb24", {"qp": "0"}),
        ("in.mp4", "hevc", "yuv420p", {"x265-params": "lossless=1:log-level=none"}),
        ("in.webm", "vp9", "yuv420p", {"lossless": "1"}),
        ("in.mov", "jpeg2000", "rgb24", {"pred": "dwt53"}),
    ],
)
def test_a_lossless_video_stays_lossless(mend, name, codec, pixel_format, options):
    save(name, codec, pixel_format, prepare=lambda _, stream: setattr(stream.codec_context, "options", options))
    assert not mend(f"{name} --gaps holes.png -o new-{name}")["warnings"]
    np.testing.assert_array_equal(pixels_of(f"new-{name}", "rgb24")[:, 10:], pixels_of(name, "rgb24")[:, 10:])


@pytest.mark.parametrize("output", ["out.mp4", "out.mkv"])
def test_hdr_metadata_and_chroma_siting_are_kept(mend, output):
    options = {"x265-params": f"log-level=none:master-display={DISPLAY}:max-cll=1000,400:chromaloc=2"}
    save("in.mp4", "hevc", "yuv420p10le", prepare=lambda _, stream: setattr(stream.codec_context, "options", options))
    assert "does not keep" not in mend(f"in.mp4 --gaps holes.png -o {output}")["warnings"]
    old, new = frames_of("in.mp4")[0], frames_of(output)[0]
    for kind in "MASTERING_DISPLAY_METADATA", "CONTENT_LIGHT_LEVEL":
        assert bytes(new.side_data.get(kind)) == bytes(old.side_data.get(kind))
    assert chroma_siting(new) == "topleft"


def test_a_copy_that_would_lose_exactness_is_refused_with_a_way_out(refused):
    save("in.mov", "rawvideo", "uyvy422")
    assert "exact values; .avi would" in refused("in.mov --gaps holes.png -o out.mov")


def test_a_cover_picture_is_left_out(mend):
    Image.fromarray(CLIP[0]).save("cover.png")
    cover = Path("cover.png").read_bytes()
    save("in.mkv", "ffv1", "bgr0", prepare=lambda file, _: file.add_attachment("cover.png", "image/png", cover))
    assert "cover picture" in mend("in.mkv --gaps holes.png -o out.mkv")["warnings"]
    assert cover not in Path("out.mkv").read_bytes()
