"""Faults of a cube that its other bands reveal: stripes, and bands that are drowned in noise.

Taking its own mean from each line takes out any stripe, so the covariance of the bands can be learned unspoiled.
"""

import numpy as np

from ...algebra.fields.smoothing import pyramid_fill
from ...algebra.modes import leading_vectors, other_axes
from ...algebra.robust import MAD_TO_DEVIATION, mean_of_known, median_of_known, thinned
from ...algebra.types import Array, Axes
from .jumps import if_blatant

_BANDS = range(8, 500)
_SHORTEST_LINE = 16
_PIXELS_PER_BAND = 10
_PARTS = 8
_DROWNED = 4.0  # times the noise of most bands


class Cube:
    """The data as lines × their length × bands, without gaps or impulses. Successive lines are neighbours."""

    def __init__(self, x: Array, across: int, along: int, bands: int) -> None:
        self._axes = (*other_axes(x.ndim, across, along, bands), across, along, bands)
        self._shape = x.transpose(self._axes).shape
        lines = x.transpose(self._axes).astype(np.float32, order="C").reshape(-1, *self._shape[-2:])
        steps = np.diff(lines, axis=1)
        with np.errstate(invalid="ignore"):
            usual = 2 * median_of_known(np.abs(thinned(steps.reshape(-1, lines.shape[2]), 2000)), (0,))
        lines[:, 1:-1][-steps[:, 1:] * steps[:, :-1] > (6 * usual) ** 2] = np.nan
        known = ~np.isnan(lines)
        self.means = mean_of_known(lines, (1,), np.nan)
        self.centred = np.where(known, lines - self.means, 0)
        self.empty = known.mean(1) < 0.5
        self.means = pyramid_fill(np.nan_to_num(self.means), ~np.isnan(self.means), (0,), 0)
        if known.mean() < 0.999:
            self.centred = pyramid_fill(self.centred, known, (1,), 0)
            for _ in range(6):
                basis = leading_vectors(
                    thinned(self.centred.reshape(-1, lines.shape[2]), 5000), 1, min(8, lines.shape[2] // 4)
                )
                np.copyto(self.centred, self.centred @ basis @ basis.T, where=~known)
                self.means += (shift := self.centred.mean(1, keepdims=True))
                self.centred -= shift

    def restored(self, by_line: Array) -> Array:
        """An array of lines × bands, so that it broadcasts to the data."""
        return by_line.reshape(*self._shape[:-2], 1, -1).transpose(np.argsort(self._axes))


def _precision(x: Array) -> Array:
    sample = thinned(x.reshape(-1, x.shape[-1]), 10_000).astype(np.float64)
    covariance = sample.T @ sample / len(sample)
    return np.linalg.inv(covariance + np.diag(1e-6 * np.diag(covariance) + 1e-8 * covariance.max() + 1e-30))


def _residuals(x: Array, precision: Array) -> Array:
    """What is left of each band by a regression on the others."""
    return x @ (precision / np.diag(precision)).astype(x.dtype)


def band_axis(x: Array, ordered: Axes) -> int | None:
    """The axis across whose slices a picture stays most nearly the same, if there is one."""

    def tail(axis: int) -> float:
        rng, turned = np.random.default_rng(0), np.moveaxis(x, axis, -1)
        pixels = turned[tuple(rng.integers(size, size=2000) for size in turned.shape[:-1])].astype(np.float64)
        known = ~np.isnan(pixels)
        pixels = np.where(known, pixels - np.nansum(pixels, 0) / np.maximum(known.sum(0), 1), 0)
        pixels /= np.sqrt(np.sum(pixels**2, 0)) + 1e-300
        variances, count = np.linalg.eigvalsh(pixels.T @ pixels), min(6, x.shape[axis] // 3)
        return float(variances[:-count].mean())

    able = [
        axis
        for axis, size in enumerate(x.shape)
        if size in _BANDS and x.size >= _PIXELS_PER_BAND * size**2
        if sum(x.shape[other] >= _SHORTEST_LINE for other in ordered if other != axis) >= 2
    ]
    return min(able, key=tail, default=None)


def stripe_offsets(cube: Cube, sensitivity: float) -> tuple[Array, Array, Array]:
    """For each line and band: its offset or 0, its standard error, and whether that is all that is wrong."""
    jumps, common = np.diff(cube.centred, axis=0), np.diff(cube.means[:, 0], axis=0).astype(np.float64)
    precision, length = _precision(jumps), jumps.shape[1]
    noise, offsets = np.diag(precision) ** -0.5, _sparse_offsets(common, precision, length)
    # A mean is also moved by a thing that fills part of the line. A median is not.
    jumps += (common - np.diff(offsets, axis=0))[:, None].astype(np.float32)
    # Noise averages out within each part of a line, and what is truly in the scene differs from part to part.
    edges = np.arange(_PARTS) * length // _PARTS
    parts = np.add.reduceat(jumps, edges, 1) / np.diff(edges, append=length)[:, None]
    parts = np.pad(_residuals(parts, precision), ((1, 1), (0, 0), (0, 0)), "edge")
    middle, scatter = np.median(parts, 1), parts.std(1)
    usual, scatter = np.maximum(np.median(scatter, 0), noise / np.sqrt(length)), np.minimum(scatter[1:], scatter[:-1])
    left = np.maximum(np.abs(middle[1:]), np.abs(middle[:-1]))
    sharpness = np.abs(offsets) / np.maximum(np.maximum(scatter, usual), 3 * left) * ~cube.empty
    found = if_blatant(lambda ease: offsets * (sharpness * ease > 2), sensitivity)
    return cube.restored(found), cube.restored(np.maximum(scatter, usual) / 2), cube.restored(scatter < 3 * usual)


def _sparse_offsets(jumps: Array, precision: Array, length: int) -> Array:
    """The few offsets of lines that leave the `jumps` between them like other spectra, by reweighting as in FOCUSS."""
    from scipy.sparse.linalg import LinearOperator, cg

    def gathered(x: Array) -> Array:  # the transpose of a difference
        return -np.diff(x, axis=0, prepend=0, append=0)

    def reweighted(offsets: Array) -> Array:
        left = jumps - np.diff(offsets, axis=0)
        pulls = left @ precision
        # Each jump has a size of its own: a true edge is large in all bands.
        weights = 1 / (np.minimum(np.median(pulls**2 / np.diag(precision), 1, keepdims=True) * 8, 1) + 4 / length)
        diagonal = (np.pad(weights, ((1, 0), (0, 0))) + np.pad(weights, ((0, 1), (0, 0)))) * np.diag(precision)
        alone = offsets + gathered(weights * pulls) / diagonal
        ridge = 1 / (alone**2 * np.minimum(alone**2 * diagonal, 1) + 1e-6 / diagonal)
        scale = (diagonal + ridge) ** -0.5

        def product(x: Array) -> Array:
            x = x.reshape(scale.shape) * scale
            return ((gathered(weights * np.diff(x, axis=0) @ precision) + ridge * x) * scale).ravel()

        right = (gathered(weights * jumps @ precision) * scale).ravel()
        operator = LinearOperator((scale.size, scale.size), product, dtype=float)
        return cg(operator, right, (offsets / scale).ravel(), maxiter=15)[0].reshape(scale.shape) * scale

    offsets = np.zeros((len(jumps) + 1, len(precision)))
    for _ in range(8):
        offsets = reweighted(offsets)
    return offsets


def drowned(cube: Cube, own_units: bool, sensitivity: float) -> Array:
    """For each band, its noise if that hides it and is far above that of the others; else 0."""
    lines = thinned(cube.centred, max(8, 10_000 // cube.centred.shape[1]))
    # What is left of a band that is only unlike the others is smooth, and has small steps.
    steps = np.diff(lines, axis=1)
    noise = MAD_TO_DEVIATION * np.median(np.abs(_residuals(steps, _precision(steps))), (0, 1)) / np.sqrt(2)
    spread = lines.std((0, 1)) + 1e-30
    sizes = noise / spread if own_units else noise
    return noise * ((sensitivity * sizes > _DROWNED * np.median(sizes)) & (sensitivity * noise > spread / 3))
