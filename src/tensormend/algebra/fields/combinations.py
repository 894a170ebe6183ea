"""Denoise by linear combinations of similar patches, in rounds that each leave less of the noise.

After Herbreteau and Kervrann, "Linear combinations of patches are unreasonably effective for single-image denoising"
(IEEE Transactions on Image Processing 33, 2024). Here each group is centred, so that a shift of the data shifts the
result.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..types import Array, Shape
from .lattice import Lattice, PatchShape, corners_of, in_bands, taper

# By the number of axes: the side of a patch in the first round and in the others, the stride, and the reach.
_SIDES = {1: (48, 24, 16, 400), 2: (10, 6, 5, 16), 3: (5, 4, 5, 5)}
_GROUP = 48
_FIRST_KEPT = 0.75
_JOINT, _JOINT_ENTRIES, _JOINT_GROUP = 12, 64, 96  # the most pictures, the entries of a patch, and its group


class _Round(NamedTuple):
    phase: int  # each lays the patches on another grid
    group: int
    extra: float  # as in `combine`
    kept: float


_FIRST = _Round(0, 16, 0.25, 0.0)


def has_patches(shape: Shape) -> bool:
    return len(shape) in _SIDES and min(shape) >= 2 * _SIDES[len(shape)][0]


def combined_patches(noisy: Array, rounds: int) -> Iterator[Array]:
    """Ever better estimates of a stack of float32 pictures with noise of variance 1. The first is searched."""
    first, side, stride, reach = _SIDES[order := noisy.ndim - 1]
    current = pilot = noisy
    for phase in range(rounds + 1):
        patches = PatchShape((side if phase else first,) * order, (stride,) * order, (reach,) * order)
        step = _Round(phase, _GROUP, 0.0, _FIRST_KEPT * (1 - phase / rounds)) if phase else _FIRST
        pilot, later = _round(noisy, current, pilot, current[0], patches, step)
        current = later if phase else noisy
        yield pilot
    if len(noisy) > 1 and order > 1:  # what one picture says of another is seen only in patches that span them
        side = max(2, round((_JOINT_ENTRIES / len(noisy[:_JOINT])) ** (1 / order)))
        patches = PatchShape((side,) * order, (side,) * order, (reach,) * order)
        together, guide = (np.ascontiguousarray(np.moveaxis(x[:_JOINT], 0, -1))[None] for x in (noisy, pilot))
        joint = _round(together, together, guide, pilot[0], patches, _Round(0, _JOINT_GROUP, 0.0, 0.0))[0]
        yield np.concatenate([(pilot[:_JOINT] + np.moveaxis(joint[0], -1, 0)) / 2, pilot[_JOINT:]])


def _round(
    noisy: Array, current: Array, pilot: Array, guide: Array, patches: PatchShape, step: _Round
) -> tuple[Array, Array]:
    """Of stacks of pictures with the shape of `guide`, or with channels after that."""
    from .patch_kernels import combine

    channels = noisy[0].size // guide.size
    lattice, window = Lattice(guide, channels, patches), np.repeat(taper(patches.size), channels)
    sums = np.zeros((len(noisy), noisy[0].size, 3), np.float32)

    def visit(at: Array) -> None:
        similar = lattice.similar(at, step.group)[1] * channels
        for *pictures, own in zip(noisy, current, pilot, sums, strict=True):
            one, two, three = (picture.reshape(-1) for picture in pictures)
            combine(one, two, three, similar, lattice.entries, window, step.extra, step.kept, own)

    widths = tuple(size + 3 * reach for size, reach in zip(patches.size, patches.reach, strict=True))
    in_bands(visit, corners_of(np.ones(guide.shape, bool), patches, step.phase), guide.shape, widths)
    mixes, later, weights = np.moveaxis(sums, -1, 0).reshape(3, *noisy.shape)
    return (
        np.divide(mixes, weights, out=pilot.copy(), where=weights > 0),
        np.divide(later, weights, out=current.copy(), where=weights > 0),
    )
