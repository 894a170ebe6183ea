"""Refine a fill patch by patch: condition each on a Gaussian that is fitted to the patches most like it nearby."""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...runtime.threads import parallel_map
from ..modes import mode_gram
from ..types import Array, Shape

_GROUP = 100  # similar patches to which each Gaussian is fitted
_LANES = 8
_PRIOR_SAMPLES = 6000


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


def _corners(wanted: Array, patches: PatchShape, phase: int) -> Array:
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


class _Lattice:
    """Where the patches of an array lie in its flat form, and the search among them. Channels are last."""

    def __init__(self, guide: Array, channels: int, patches: PatchShape) -> None:
        """Patches are compared on `guide`, which has no channels."""
        self.shape, self.channels, self.reach = guide.shape, channels, np.array(patches.reach)
        size, self._guide = np.array(patches.size), _padded(guide)
        self.last = np.array(self.shape) - size
        self._pixels = _offsets(size, self.shape)
        self.entries = (self._pixels[:, None] * channels + np.arange(channels)).ravel()
        starts = np.arange(len(self.entries)).reshape(-1, size[-1] * channels)[:, ::_LANES].ravel()
        starts = np.pad(starts, (0, -len(starts) % 8), "edge")
        self.runs = np.stack([self.entries[starts], starts], 1)

        self._box = np.minimum(2 * self.reach, self.last) + 1
        lines, steps = (
            _offsets(self._box, self.shape)[:: self._box[-1]],
            np.arange(-self._box[-1] % _LANES + self._box[-1]),
        )
        places, barred = (
            (lines[:, None] + steps).ravel(),
            np.tile(np.where(steps < self._box[-1], 0, np.inf), len(lines)),
        )
        spare = (0, -len(places) % (4 * _LANES))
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


def _padded(x: Array) -> Array:
    """Flat, with room for a vector that starts at its last entry."""
    return np.concatenate([x.reshape(-1), np.zeros(_LANES, np.float32)], dtype=np.float32)


def refine_patches(pilot: Array, observed: Array, wanted: Array, patches: PatchShape, phase: int = 0) -> Array:
    """One round on a float32 array of about unit variance, channels last, that holds the data where observed.

    Only patches with a `wanted` pixel are visited. Each `phase` lays them on another grid.
    """
    from .patch_kernels import condition

    *grid, channels = pilot.shape
    shape, size, flat, ones = tuple(grid), patches.size, _padded(pilot), np.ones(channels, np.float32)
    lattice = _Lattice((pilot.reshape(-1, channels) @ ones).reshape(shape), channels, patches)
    energies = (np.square(pilot).reshape(-1, channels) @ ones).reshape(-1) / len(lattice.entries)
    for axis, length in enumerate(size):  # the mean square of the patch at each corner
        step, one = math.prod(shape[axis + 1 :]), energies.copy()
        for shift in range(step, length * step, step):
            energies[:-shift] += one[shift:]

    starts = np.random.default_rng(phase).integers(lattice.last + 1, size=(_PRIOR_SAMPLES, len(shape)))
    windows = sliding_window_view(pilot.reshape(*shape[:-1], -1), (*size[:-1], size[-1] * channels))
    samples = windows[(*starts.T[:-1], starts[:, -1] * channels)].reshape(_PRIOR_SAMPLES, -1)
    samples -= np.ones(len(samples), np.float32) @ samples / len(samples)
    prior = np.pad(mode_gram(samples, 1) / len(samples), ((0, 0), (0, _LANES)))
    bells = np.meshgrid(*(np.sin(np.pi * (np.arange(n) + 0.5) / n) for n in size), indexing="ij")
    taper = np.repeat(np.sqrt(np.prod(bells, 0)).ravel(), channels).astype(np.float32)
    sums, weight = np.zeros((2, pilot.size), np.float32)

    def visit(at: Array) -> None:
        corners, similar = lattice.similar(at, _GROUP)
        energy = energies.take(similar).mean(1)
        similar *= channels
        layout = lattice.entries, lattice.runs, prior, taper
        condition(flat, observed.reshape(-1), energy, corners * channels, similar, *layout, sums, weight)

    corners = _corners(wanted, patches, phase)
    # Bands that do not touch each other can add to the sums at the same time.
    longest = int(np.argmax(shape))
    band = corners[:, longest] // max(size[longest], shape[longest] // 32)
    for parity in (0, 1):
        parallel_map(visit, [corners[band == b] for b in np.unique(band) if b % 2 == parity])
    sums /= np.maximum(weight, np.float32(1e-30))
    return np.where(observed | (weight == 0).reshape(pilot.shape), pilot, sums.reshape(pilot.shape))
