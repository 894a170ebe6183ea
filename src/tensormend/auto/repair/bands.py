"""Faults of a cube that its other bands reveal: stripes, and bands that are drowned in noise.

Taking its own mean from each line takes out any stripe, so the covariance of the bands can be learned unspoiled.
"""

from collections.abc import Iterator

import numpy as np

from ...algebra.fields.smoothing import pyramid_fill
from ...algebra.modes import leading_vectors, other_axes
from ...algebra.robust import MAD_TO_DEVIATION, mean_of_known, median_of_known, thinned
from ...algebra.types import Array, Axes
from .scene import Patch, Scene
from .stripes import if_blatant, stripes

_SHORTEST_LINE = 16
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


def _directions(scene: Scene) -> list[Axes]:
    """The two ways across the largest plane, if the scene has bands."""
    pairs = (
        [] if scene.bands is None else [pair for pair in scene.directions(_SHORTEST_LINE) if scene.bands not in pair]
    )
    return sorted(pairs, key=lambda pair: (sorted(scene.x.shape[axis] for axis in pair), sorted(pair)))[-2:]


def cube_stripes(scene: Scene) -> Iterator[Patch]:
    for along, across in _directions(scene):
        assert scene.bands is not None
        found = _stripe_offsets(Cube(scene.x, across, along, scene.bands), scene.sensitivity)
        yield from stripes(scene, along, across, *found)


def drowned_bands(scene: Scene) -> Iterator[Patch]:
    if scene.bands is None or not (directions := _directions(scene)):
        return
    across, along = directions[0]
    cube = Cube(scene.x, across, along, scene.bands)
    noise, usual = _drowned(cube, scene.bands in scene.variables, scene.sensitivity)
    for band in np.flatnonzero(noise).tolist():
        index = (slice(None),) * scene.bands + (slice(band, band + 1),)
        yield Patch(index, "noise", f"its noise is {usual[band]:.0f} times that of most bands", float(noise[band]))


def _stripe_offsets(cube: Cube, sensitivity: float) -> tuple[Array, Array, Array]:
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


def _drowned(cube: Cube, own_units: bool, sensitivity: float) -> tuple[Array, Array]:
    """For each band, its noise if that hides it and is far above that of the others, or else 0; and by what factor."""
    lines = thinned(cube.centred, max(8, 10_000 // cube.centred.shape[1]))
    # What is left of a band that is only unlike the others is smooth, and has small steps.
    steps = np.diff(lines, axis=1)
    noise = MAD_TO_DEVIATION * np.median(np.abs(_residuals(steps, _precision(steps))), (0, 1)) / np.sqrt(2)
    spread = lines.std((0, 1)) + 1e-30
    sizes = noise / spread if own_units else noise
    has_values = ~cube.empty.all(0)
    factors = sizes / (np.median(sizes[has_values]) + 1e-30) if has_values.any() else 0 * sizes
    return noise * ((sensitivity * factors > _DROWNED) & (sensitivity * noise > spread / 3)), factors
