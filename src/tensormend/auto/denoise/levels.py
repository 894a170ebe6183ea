"""The level of the noise in each channel. Every way to read it also counts some signal, so the lowest one holds."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...algebra.fields.spectral import Basis
from ...algebra.robust import MAD_TO_DEVIATION, thinned
from ...algebra.types import Array
from .channels import Components

FEWEST = 16  # values of a channel
FINEST = 1e-4  # of a channel's spread: less noise than this is none
_SAMPLE = 30_000
_BANDS = 32
_SIDES = {2: 8, 3: 4}


def noise_levels(x: Array, observed: Array, ordered: bool) -> Array:
    """For a stack of centred channels with a fill in their gaps. 0 where there are too few values to tell."""
    rows, seen = x.reshape(len(x), -1), observed.reshape(len(x), -1)
    spreads = np.sqrt(np.mean(np.square(rows), 1, np.float64))
    levels = spreads.copy()
    if ordered:
        for channel, (values, known) in enumerate(zip(x, observed, strict=True)):
            own = _spectral_floor(values[known]) if x.ndim == 2 else _patch_floor(values, known, _SAMPLE // len(x))
            levels[channel] = min(own, spreads[channel])
    if (live := levels > FINEST * spreads).sum() > 2:
        sites = thinned(np.arange(rows.shape[1]), _SAMPLE)
        levels[live] = _unshared(rows[np.ix_(live, sites)], seen[np.ix_(live, sites)], levels[live])
    counts = seen.sum(1)
    levels *= (levels > FINEST * spreads) & (counts >= (FEWEST if ordered else 4))
    if levels.all() and np.log(levels).std() < 0.02 + 1 / math.sqrt(counts.mean()):  # as alike as chance allows
        levels[:] = math.sqrt(np.mean(levels**2))
    return levels


def _spectral_floor(series: Array) -> float:
    """The least nugget of a Matérn spectrum that fits about as well as any, by Whittle's likelihood.

    The gaps are closed up, which leaves the noise white. A random walk is rough, but has no nugget.
    """
    from scipy.fft import dct

    if len(series) < FEWEST:
        return 0.0
    series = series.astype(np.float64)
    # Bursts have a flat spectrum too, but leave most of the series calm.
    calm = 1.2 * MAD_TO_DEVIATION * float(np.median(np.abs(np.diff(series, 2)))) / math.sqrt(6)
    size = min(len(series), 4096)
    starts = np.linspace(0, len(series) - size, min(16, math.ceil(len(series) / size))).astype(int)
    squares = dct(sliding_window_view(series, size)[starts], norm="ortho") ** 2
    bands = np.array_split(np.arange(max(1, size // 32), size), min(_BANDS, size // 4))
    counts = len(starts) * np.array([len(band) for band in bands])
    power = np.array([np.minimum(own := squares[:, band], 30 * np.median(own)).mean() for band in bands]) + 1e-300
    roughness = np.array([2 - 2 * math.cos(math.pi * band.mean() / size) for band in bands])

    slopes, knees, nuggets = np.meshgrid([1, 1.5, 2, 3, 5], [0, 0.03, 0.3], np.r_[0, np.geomspace(0.1, 1e7, 60)])
    shapes = ((4 + knees[..., None]) / (roughness + knees[..., None])) ** slopes[..., None] + nuggets[..., None]
    scales = np.average(power / shapes, -1, counts)
    ratios = power / shapes / scales[..., None]
    deviance = (ratios - 1 - np.log(ratios)) @ counts
    plausible = deviance <= deviance.min() + max(1, deviance.min() / len(bands))
    quietest = min(part.mean() for part in np.array_split(power, 4)) * (1 + 4 / math.sqrt(counts.sum()))
    return min(calm, math.sqrt(min((scales * nuggets)[plausible].min(), quietest)))


def _patch_floor(picture: Array, observed: Array, count: int) -> float:
    """The power at the high frequencies of those patches that have the least at the low ones.

    White noise is independent at the two, so the choice does not bias the figure. After Ponomarenko and others, "An
    automatic approach to lossy compression of AVIRIS images" (IGARSS 2007).
    """
    box = [min(_SIDES[picture.ndim], size // 2) for size in picture.shape]
    windows, known = sliding_window_view(picture, box), sliding_window_view(observed, box)
    corners, within = windows.shape[: picture.ndim], tuple(range(1, picture.ndim + 1))
    at = np.unravel_index(thinned(np.arange(math.prod(corners)), max(count, 1000)), corners)
    patches, shares = windows[at], known[at].mean(within)
    # A patch that is partly saturated or blank has lost some of its noise, and so has one that is mostly filled.
    usable = (
        (patches.min(within) > patches.min()) & (patches.max(within) < patches.max()) & (np.ptp(patches, within) > 0)
    )
    if not (usable := usable & (shares > 0)).any():
        return 0.0
    usable &= shares >= np.median(shares[usable])
    squares = Basis((1, *box), within).analyse(patches[usable].astype(np.float32)).reshape(-1, math.prod(box)) ** 2
    frequency = np.mean([index / side for index, side in zip(np.indices(box), box, strict=True)], 0).ravel()
    is_high = frequency > np.median(frequency)
    calm = np.argsort(squares @ (~is_high & (frequency > 0)))[: max(len(squares) // 8, 50)]
    return math.sqrt(squares[calm][:, is_high].mean() / shares[usable][calm].mean())


def _unshared(rows: Array, seen: Array, most: Array) -> Array:
    """What the factors that the channels share leave of each, if the factors are few enough to tell."""
    levels = most
    for _ in range(6):
        white = rows / levels[:, None]
        components = Components.of(white)
        if not 0 < (rank := components.rank) < min(rows.shape) / 2:
            break
        factors = components.vectors[:, :rank]
        left = np.sum((white - factors @ (factors.T @ white)) ** 2 * seen, 1) / np.maximum(seen.sum(1) - rank - 1, 1)
        shares = left / np.maximum(1 - np.sum(factors**2, 1), 0.05)
        levels = np.clip(levels * np.sqrt(shares), FINEST * most, most)
    return levels
