"""Where the patches of an array lie, and the search among them for those that are alike."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...runtime.threads import parallel_map
from ..types import Array, Shape

LANES = 8  # as in `runtime.simd`, which is too slow to import here


class PatchShape(NamedTuple):
    """For each axis but the channels: the size of a patch, the step between patches, and how far to look."""

    size: Shape
    stride: Shape
    reach: Shape


def _flat(places: Array, shape: Shape | Array) -> Array:
    """The flat positions of some places, one in each row."""
    return np.asarray(np.ravel_multi_index(tuple(places.T), tuple(shape)))


def _offsets(box: Array, shape: Shape | Array) -> Array:
    """The flat positions of a box at the origin of an array."""
    return _flat(np.indices(tuple(box)).reshape(len(box), -1).T, shape)


def corners_of(wanted: Array, patches: PatchShape, phase: int) -> Array:
    """The corners, one in each row, of the patches on a grid that hold a wanted pixel."""
    starts = []
    for axis, (size, stride) in enumerate(zip(patches.size, patches.stride, strict=True)):
        last = wanted.shape[axis] - size
        shift = (phase * (stride // 2) + phase // 2 * (axis + 1)) % stride
        starts.append(np.unique(np.arange(-shift, last + stride, stride).clip(0, last)))
        held = wanted.take(starts[-1], axis)
        for step in range(1, size):
            held |= wanted.take(starts[-1] + step, axis)
        wanted = held
    return np.stack([at[index] for at, index in zip(starts, np.nonzero(wanted), strict=True)], 1)


class Lattice:
    """Where the patches of an array lie in its flat form, and the search among them. Channels are last."""

    def __init__(self, guide: Array, channels: int, patches: PatchShape) -> None:
        """Patches are compared on `guide`, which has no channels."""
        self.shape, self.channels, self.reach = guide.shape, channels, np.array(patches.reach)
        size, self._guide = np.array(patches.size), padded(guide)
        self.last = np.array(self.shape) - size
        self._pixels = _offsets(size, self.shape)
        self.entries = (self._pixels[:, None] * channels + np.arange(channels)).ravel()
        starts = np.arange(len(self.entries)).reshape(-1, size[-1] * channels)[:, ::LANES].ravel()
        starts = np.pad(starts, (0, -len(starts) % 8), "edge")
        self.runs = np.stack([self.entries[starts], starts], 1)

        self._box = np.minimum(2 * self.reach, self.last) + 1
        lines, steps = (
            _offsets(self._box, self.shape)[:: self._box[-1]],
            np.arange(-self._box[-1] % LANES + self._box[-1]),
        )
        places, barred = (
            (lines[:, None] + steps).ravel(),
            np.tile(np.where(steps < self._box[-1], 0, np.inf), len(lines)),
        )
        spare = (0, -len(places) % (4 * LANES))
        self._places, self._barred = (
            np.pad(places, spare),
            np.pad(barred, spare, constant_values=np.inf).astype(np.float32),
        )

    def similar(self, at: Array, group: int) -> tuple[Array, Array]:
        """The flat corners of the patches `at` some places, and of the `group` nearby that are most like each."""
        from .patch_kernels import find_similar

        corners, origins = (_flat(x, self.shape) for x in (at, (at - self.reach).clip(0, self.last + 1 - self._box)))
        group = min(group, int(self._box.prod()))
        return corners, find_similar(self._guide, corners, origins, self._pixels, self._places, self._barred, group)


def padded(x: Array) -> Array:
    """Flat, with room for a vector that starts at its last entry."""
    return np.concatenate([x.reshape(-1), np.zeros(LANES, np.float32)], dtype=np.float32)


def taper(size: Shape) -> Array:
    """The weight of each pixel of a patch, which hides the seams between patches."""
    bells = np.meshgrid(*(np.sin(np.pi * (np.arange(n) + 0.5) / n) for n in size), indexing="ij")
    return np.sqrt(np.prod(bells, 0)).ravel().astype(np.float32)


def in_bands(visit: Callable[[Array], None], corners: Array, shape: Shape, widths: Shape) -> None:
    """Visit all corners. Bands that are these `widths` apart do not touch, and can add to sums at the same time."""
    longest = int(np.argmax(shape))
    band = corners[:, longest] // max(widths[longest], shape[longest] // min(32, 4 + len(corners) // 200))
    for parity in (0, 1):
        parallel_map(visit, [corners[band == b] for b in np.unique(band) if b % 2 == parity])
