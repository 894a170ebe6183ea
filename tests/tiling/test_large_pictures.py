"""On a big picture with few gaps, the work follows the gaps."""

import numpy as np
import pytest
from skimage import data
from skimage.restoration import inpaint_biharmonic

import tensormend as tm
from tensormend.solvers.gaussian import stencil as autoregression
from tensormend.solvers.gaussian.stencil import Stencils


def scratched(shape):
    i, j = np.ogrid[: shape[0], : shape[1]]
    return (abs((i + 2 * j) % 150 - 70) < 4) | (abs(i - 90 - 20 * np.sin(j / 30)) < 2)


def rmse(a, b):
    return np.sqrt(np.mean((a - b) ** 2))


def test_scratches_are_mended_better_than_by_biharmonic_inpainting():
    photo = data.astronaut()[:280, 100:380] / 255
    gaps = scratched(photo.shape)
    ours = tm.complete(photo, gaps=gaps[..., None], method=Stencils()).data
    assert rmse(ours, photo) < 0.9 * rmse(inpaint_biharmonic(photo, gaps, channel_axis=-1), photo)


def test_only_the_surroundings_of_gaps_are_solved(monkeypatch):
    sizes, fill = [], autoregression.fill_window
    monkeypatch.setattr(autoregression, "fill_window", lambda x, *rest: sizes.append(x.size) or fill(x, *rest))
    x = np.tile(data.camera(), (2, 2)).astype(np.float32)
    x[600:603, 500:560] = np.nan
    tm.complete(x, method=Stencils())
    assert 0 < sum(sizes) < x.size / 100


def test_a_pixel_that_lacks_one_channel_learns_from_its_others():
    photo = data.astronaut()[100:200, 180:280] / 255
    gaps = np.zeros(photo.shape, bool)
    gaps[..., 1] = scratched(photo.shape)
    one, every = (tm.complete(photo, gaps=g, method=Stencils()).data for g in (gaps, gaps.any(2, keepdims=True)))
    assert rmse(one[gaps], photo[gaps]) < 0.4 * rmse(every[gaps], photo[gaps])


@pytest.mark.parametrize("hole", [np.s_[30:110, 20:130], np.s_[:6], np.s_[-40:, -40:]])
def test_deep_holes_and_the_rim_follow_a_smooth_picture(hole):
    i, j = np.ogrid[:141, :153]
    truth = np.sin(i / 90) + j / 200
    x = truth.copy()
    x[hole] = np.nan
    assert np.abs(tm.complete(x, method=Stencils()).data - truth).max() < 0.2


def test_the_place_of_the_channels_does_not_matter():
    photo = data.astronaut()[:90, :120].astype(np.float32)
    x = np.where(scratched(photo.shape)[..., None], np.nan, photo)
    last, first = (tm.complete(y, method=Stencils()).data for y in (x, x.transpose(2, 0, 1)))
    np.testing.assert_array_equal(first.transpose(1, 2, 0), last)


def test_the_default_takes_this_way_on_a_big_picture_and_knows_its_error():
    photo = np.tile(data.astronaut(), (3, 2, 1))
    gaps = np.zeros((*photo.shape[:2], 1), bool)
    gaps[:512, :512, 0] = scratched((512, 512))
    result = tm.complete(photo, gaps=gaps)
    assert [trial.name for trial in result.method.trials] == ["local stencils"]
    np.testing.assert_array_equal(result.data[~result.was_filled], photo[~result.was_filled])
    true_error = rmse(result.data[result.was_filled], photo[result.was_filled])
    assert 0.7 < result.expected_error.mean() / true_error < 1.4
