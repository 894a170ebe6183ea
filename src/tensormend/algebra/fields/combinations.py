"""Denoise by linear combinations of similar patches, in rounds that each leave less of the noise.

After Herbreteau and Kervrann, "Linear combinations of patches are unreasonably effective for single-image denoising"
(IEEE Transactions on Image Processing 33, 2024). Here each group is centred, so that a shift of the data shifts the
result.
"""

from collections.abc import Iterator

import numpy as np

from ..types import Array, Shape
from .lattice import Lattice, PatchShape, corners_of, in_bands, taper

# By the number of axes: the side of a patch in the first round and in the others, the stride, and the reach.
_SIDES = {1: (48, 24, 16, 400), 2: (10, 6, 5, 16), 3: (5, 4, 5, 5)}
_FIRST_GROUP, _GROUP = 16, 48
_FIRST_EXTRA = 0.25
_FIRST_KEPT = 0.75


def has_patches(shape: Shape) -> bool:
    return len(shape) in _SIDES and min(shape) >= 2 * _SIDES[len(shape)][0]


def combined_patches(noisy: Array, rounds: int) -> Iterator[Array]:
    """Ever better estimates of a stack of float32 pictures with noise of variance 1. The first is searched."""
    first, side, stride, reach = _SIDES[order := noisy.ndim - 1]
    current = pilot = noisy
    for phase in range(rounds + 1):
        patches = PatchShape((side if phase else first,) * order, (stride,) * order, (reach,) * order)
        pilot, later = _round(noisy, current, pilot, patches, phase, _FIRST_KEPT * (1 - phase / rounds))
        current = later if phase else noisy
        yield pilot


def _round(
    noisy: Array, current: Array, pilot: Array, patches: PatchShape, phase: int, kept: float
) -> tuple[Array, Array]:
    from .patch_kernels import combine

    shape, group, extra = noisy.shape[1:], _GROUP if phase else _FIRST_GROUP, 0.0 if phase else _FIRST_EXTRA
    lattice, window = Lattice(current[0], 1, patches), taper(patches.size)
    sums = np.zeros((len(noisy), noisy[0].size, 3), np.float32)

    def visit(at: Array) -> None:
        similar = lattice.similar(at, group)[1]
        for *pictures, own in zip(noisy, current, pilot, sums, strict=True):
            one, two, three = (picture.reshape(-1) for picture in pictures)
            combine(one, two, three, similar, lattice.entries, window, extra, kept, own)

    widths = tuple(size + 3 * reach for size, reach in zip(patches.size, patches.reach, strict=True))
    in_bands(visit, corners_of(np.ones(shape, bool), patches, phase), shape, widths)
    mixes, later, weights = np.moveaxis(sums, -1, 0).reshape(3, *noisy.shape)
    return (
        np.divide(mixes, weights, out=pilot.copy(), where=weights > 0),
        np.divide(later, weights, out=current.copy(), where=weights > 0),
    )
