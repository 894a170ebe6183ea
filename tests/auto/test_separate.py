import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from scipy.ndimage import gaussian_filter
from skimage import data as pictures

import tensormend as tm

FRAMES = 30
TIME = np.linspace(0, 1, FRAMES)[:, None, None, None]
ACROSS = np.linspace(0, 1, 64)[:, None]
LIGHTS = {
    "steady": 1 + 0 * TIME,
    "dusk": 1.1 - 0.6 * TIME,
    "from one side": 1 + 0.5 * (TIME - 0.5) * ACROSS,
    "flicker": np.random.default_rng(0).normal(1, 0.1, TIME.shape),
}


def clip(light="steady", colour=False, contrast=None):
    """Two textured squares cross a photo. Returns the video, its background and the true mask."""
    rng = np.random.default_rng(0)
    scene = pictures.astronaut()[:256:4, 128:384:4].astype(float)
    video, mask = np.tile(scene, (FRAMES, 1, 1, 1)), np.zeros((FRAMES, 64, 64, 3), bool)
    texture = rng.uniform(0, 255, (4, 4, 3)).repeat(3, 0).repeat(3, 1)
    for frame in range(FRAMES):
        for top, left in [(8, frame * 5 // 3), (50 - frame, 45 - frame)]:
            square = np.s_[frame, top : top + 12, left : left + 12]
            video[square] = texture if contrast is None else scene[square[1:]] + contrast
            mask[square] = True
    video, background = video * LIGHTS[light], scene * LIGHTS[light]
    if not colour:
        video, background, mask = video.mean(-1), background.mean(-1), mask[..., 0]
    return video + rng.normal(0, 2, video.shape), background, mask


def f_measure(flags, truth):
    return 2 * np.count_nonzero(flags & truth) / (np.count_nonzero(flags) + np.count_nonzero(truth))


@pytest.mark.parametrize("colour", [False, True], ids=["grey", "colour"])
@pytest.mark.parametrize("light", LIGHTS)
def test_the_background_follows_the_light_and_the_mask_the_motion(light, colour):
    video, background, mask = clip(light, colour)
    parts = tm.separate(video)
    assert f_measure(parts.mask, mask) > 0.93
    assert tm.metrics.rmse(background, parts.background) < 2
    np.testing.assert_allclose(parts.background + parts.foreground, video, atol=1e-9)
    assert not colour or (parts.mask == parts.mask[..., :1]).all()


@pytest.mark.parametrize("order", [(1, 2, 3, 0), (3, 0, 2, 1), (1, 0, 3, 2)])
def test_the_time_axis_is_found_anywhere(order):
    video, _, mask = clip("dusk", colour=True)
    assert f_measure(tm.separate(1e-9 * video.transpose(order)).mask, mask.transpose(order)) > 0.93


def test_labels_and_names_give_the_time_axis():
    video, _, mask = clip()
    parts = tm.separate(xr.DataArray(video, dims=("shot", "y", "x")), time_axis="shot")
    assert parts.mask.dims == ("shot", "y", "x") and parts.method.time_axis == 0
    assert f_measure(parts.mask.values, mask) > 0.93


def test_an_empty_scene_and_specks_give_an_empty_mask():
    _, background, _ = clip("dusk")
    rng = np.random.default_rng(1)
    video = background + rng.normal(0, 5, background.shape)
    assert not tm.separate(video).mask.any()
    specks = np.where(rng.random(video.shape) < 0.005, 255, video)
    parts = tm.separate(specks)
    assert parts.mask.mean() < 2e-4 and tm.metrics.rmse(background, parts.background) < 2.5


def test_a_road_that_is_covered_most_of_the_time_is_found():
    _, background, _ = clip()
    rng, covered = np.random.default_rng(0), np.zeros(background.shape, bool)
    covered[np.arange(FRAMES) % 3 > 0, 20:40, 20:40] = True
    video = np.where(covered, rng.uniform(0, 60, covered.shape), background) + rng.normal(0, 1, covered.shape)
    assert tm.metrics.rmse(background, tm.separate(video).background) < 2


def test_sensitivity_brings_out_a_faint_thing():
    video, _, mask = clip(contrast=7)
    assert f_measure(tm.separate(video, sensitivity=0.5).mask, mask) < 0.1
    assert f_measure(tm.separate(video, sensitivity=2).mask, mask) > 0.8


def test_gaps_and_dead_pixels_get_the_background():
    video, background, mask = clip(colour=True)
    gaps = np.random.default_rng(0).random(video.shape) < 0.2
    gaps[:, 5, 5] = gaps[7] = True
    with pytest.warns(tm.TensormendWarning) as caught:
        parts = tm.separate(video, gaps=gaps)
    assert any("never observed" in str(warning.message) for warning in caught)
    assert f_measure(parts.mask, mask & ~gaps) > 0.93 and not parts.foreground[gaps].any()
    assert tm.metrics.rmse(background, parts.background, where=gaps) < 3


@pytest.mark.parametrize("method", ["trrpca", "rtrc", "trpca-snn", "trpca-tnn"])
def test_named_methods_separate_too(method):
    video, _, mask = clip()
    parts = tm.separate(video[:, ::2, ::2], method=method)
    np.testing.assert_allclose(parts.background + parts.foreground, video[:, ::2, ::2], atol=1e-9)
    assert f_measure(parts.mask, mask[:, ::2, ::2]) > 4 * mask.mean()  # chance gives about that mean


@pytest.mark.parametrize(
    ("x", "options", "message"),
    [
        (np.ones(9), {}, "use repair"),
        (np.ones((4, 5, 6)), {"time_axis": 3}, "time_axis"),
        (np.ones((4, 5, 6)), {"time_axis": (0, 1)}, "one axis"),
        (np.ones((4, 5, 6)), {"tensorize": True}, "tensorize"),
        (np.ones((4, 5, 6)), {"method": "halrtc"}, "separate takes"),
    ],
)
def test_bad_input_is_named(x, options, message):
    with pytest.raises(ValueError, match=message):
        tm.separate(x, **options)


@pytest.mark.filterwarnings("ignore::tensormend.TensormendWarning")
@settings(max_examples=60, derandomize=True, database=None, deadline=None)
@given(st.data())
def test_any_array_is_the_sum_of_its_parts(data):
    shape = data.draw(arrays.array_shapes(min_dims=2, max_dims=4, max_side=9))
    x = data.draw(arrays.arrays(np.float64, shape, elements=st.floats(-1e6, 1e6, width=32, allow_subnormal=False)))
    gaps = data.draw(arrays.arrays(bool, shape))
    gaps.flat[0] = False
    parts = tm.separate(x, gaps=gaps)
    assert np.isfinite(parts.background).all()
    np.testing.assert_allclose((parts.background + parts.foreground)[~gaps], x[~gaps], atol=1e-6)


@pytest.mark.parametrize(
    "path", [np.arange(30), np.arange(30) // 5, np.arange(30) % 2 * 2], ids=["pan", "creep", "shake"]
)
def test_a_camera_that_moves_is_named(path):
    scene = gaussian_filter(np.random.default_rng(0).normal(size=(48, 100)), 1.5)
    with pytest.warns(tm.TensormendWarning, match="camera seems to move"):
        tm.separate(np.stack([scene[:, at : at + 64] for at in path]), time_axis=0)


@pytest.mark.filterwarnings("error::tensormend.TensormendWarning")
def test_a_large_thing_before_a_faint_scene_is_no_moving_camera():
    video = np.tile(gaussian_filter(np.random.default_rng(0).normal(size=(32, 48)), 3), (16, 1, 1))
    for frame, picture in enumerate(video):
        picture[8:24, 2 * frame : 2 * frame + 10] = 3
    assert tm.separate(video, time_axis=0).mask[0, 8:24, :10].all()
