"""Refine a fill patch by patch: condition each on a Gaussian that is fitted to the patches most like it nearby."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..modes import mode_gram
from ..types import Array
from .lattice import LANES, Lattice, PatchShape, corners_of, in_bands, padded, taper

_GROUP = 100  # similar patches to which each Gaussian is fitted
_PRIOR_SAMPLES = 6000


def refine_patches(pilot: Array, observed: Array, wanted: Array, patches: PatchShape, phase: int = 0) -> Array:
    """One round on a float32 array of about unit variance, channels last, that holds the data where observed.

    Only patches with a `wanted` pixel are visited. Each `phase` lays them on another grid.
    """
    from .patch_kernels import condition

    *grid, channels = pilot.shape
    shape, size, flat, ones = tuple(grid), patches.size, padded(pilot), np.ones(channels, np.float32)
    lattice = Lattice((pilot.reshape(-1, channels) @ ones).reshape(shape), channels, patches)
    energies = (np.square(pilot).reshape(-1, channels) @ ones).reshape(-1) / len(lattice.entries)
    for axis, length in enumerate(size):  # the mean square of the patch at each corner
        step, one = math.prod(shape[axis + 1 :]), energies.copy()
        for shift in range(step, length * step, step):
            energies[:-shift] += one[shift:]

    corners = corners_of(wanted, patches, phase)
    count = min(_PRIOR_SAMPLES, 1000 + len(corners))
    starts = np.random.default_rng(phase).integers(lattice.last + 1, size=(count, len(shape)))
    windows = sliding_window_view(pilot.reshape(*shape[:-1], -1), (*size[:-1], size[-1] * channels))
    samples = windows[(*starts.T[:-1], starts[:, -1] * channels)].reshape(count, -1)
    samples -= np.ones(len(samples), np.float32) @ samples / len(samples)
    prior = np.pad(mode_gram(samples, 1) / len(samples), ((0, 0), (0, LANES)))
    window = np.repeat(taper(size), channels)
    sums, weight = np.zeros((2, pilot.size), np.float32)

    def visit(at: Array) -> None:
        corners, similar = lattice.similar(at, _GROUP)
        energy = energies.take(similar).mean(1)
        similar *= channels
        layout = lattice.entries, lattice.runs, prior.reshape(-1), prior.shape[1], window
        condition(flat, observed.reshape(-1), energy, corners * channels, similar, *layout, sums, weight)

    in_bands(visit, corners, shape, size)
    sums /= np.maximum(weight, np.float32(1e-30))
    return np.where(observed | (weight == 0).reshape(pilot.shape), pilot, sums.reshape(pilot.shape))
