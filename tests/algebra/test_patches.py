"""The patch kernels against the same algebra in plain NumPy."""

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

from tensormend.algebra.fields import patches
from tensormend.algebra.fields.lattice import PatchShape

SHAPES = {
    "colour": ((27, 33, 3), PatchShape((8, 8), (4, 4), (12, 12))),
    "one patch wide": ((8, 41, 1), PatchShape((8, 8), (4, 4), (12, 12))),
    "stack": ((5, 17, 14, 1), PatchShape((2, 6, 6), (1, 4, 4), (3, 6, 6))),
    "volume": ((9, 11, 13, 2), PatchShape((4, 4, 4), (3, 3, 3), (4, 4, 4))),
}


def made(shape):
    x = np.random.default_rng(0).standard_normal(shape).cumsum(0).cumsum(1)
    return (x / x.std()).astype(np.float32)


@pytest.mark.parametrize("name", SHAPES)
def test_the_group_holds_the_nearest_patches_within_reach(name):
    shape, layout = SHAPES[name]
    guide = made(shape)[..., 0]
    windows = sliding_window_view(guide, layout.size)
    places = np.argwhere(np.ones(windows.shape[: guide.ndim]))
    _, groups = patches.Lattice(guide, 1, layout).similar(places, 20)
    for place, group in zip(places, groups, strict=True):
        span = np.minimum(2 * np.array(layout.reach), places[-1])
        first = (place - layout.reach).clip(0, places[-1] - span)
        near = places[((places >= first) & (places <= first + span)).all(1)]
        distances = ((windows[tuple(near.T)] - windows[tuple(place)]) ** 2).reshape(len(near), -1).sum(1)
        assert set(group) == set(np.ravel_multi_index(tuple(near[distances.argsort()[:20]].T), guide.shape))


@pytest.mark.parametrize("share", [0, 0.2, 0.9])
@pytest.mark.parametrize("name", SHAPES)
def test_a_patch_gets_the_conditional_mean_under_its_group(name, share, monkeypatch):
    shape, layout = SHAPES[name]
    x, observed = made(shape), np.random.default_rng(1).random(shape) < share
    monkeypatch.setattr(patches, "corners_of", lambda *_: np.zeros((1, len(layout.size)), int))
    monkeypatch.setattr(patches, "_PRIOR_SAMPLES", 1)  # which leaves nothing to borrow
    lattice = patches.Lattice(x.sum(-1), shape[-1], layout)
    (group,) = lattice.similar(np.zeros((1, len(layout.size)), int), 100)[1]
    rows, known = x.ravel()[group[:, None] * shape[-1] + lattice.entries], observed.ravel()[lattice.entries]
    centre, covariance = rows.mean(0), np.cov(rows.T, bias=True)
    ridge = (4e-4 + 1e-4 * rows.var(0).mean()) * np.eye(known.sum())
    own = x.ravel()[lattice.entries]
    mean = centre + covariance[:, known] @ np.linalg.solve(covariance[known][:, known] + ridge, (own - centre)[known])
    refined = patches.refine_patches(x, observed, np.ones(shape[:-1], bool), layout)
    np.testing.assert_allclose(refined.ravel()[lattice.entries], np.where(known, own, mean), atol=2e-3)
