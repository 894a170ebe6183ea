"""Spectra on a torus, whose axes are the last two of an array. Unlike those of the DCT, they can tell / from \\."""

import numpy as np

from ..modes import mode_products
from ..types import Array, Axes, Shape
from .spectral import Basis, Splines, hats

_DIRECTIONS = 8
_OCTAVE = 1.3  # knots in each
_SLANTS = 4  # bands of frequency, each with its own anisotropy


def hartley(x: Array) -> Array:
    """Real, orthonormal, and its own inverse. It makes any stationary covariance on the torus diagonal."""
    from scipy.fft import rfft2

    half, width = rfft2(x, norm="ortho"), x.shape[-1]
    out, kept = np.empty_like(x), half.shape[-1]
    np.subtract(half.real, half.imag, out=out[..., :kept])
    mirrored = half[..., width - kept : 0 : -1]
    for rows, sources in (slice(1), slice(1)), (slice(1, None), slice(None, 0, -1)):
        np.add(mirrored.real[..., sources, :], mirrored.imag[..., sources, :], out=out[..., rows, kept:])
    return out


class TorusBasis(Basis):
    def __init__(self, shape: Shape, movable: Axes) -> None:
        super().__init__(shape, tuple(range(len(shape) - 2)), movable)

    def analyse(self, x: Array) -> Array:
        return hartley(super().analyse(x) if x.ndim > 2 else x)

    def synthesise(self, coefficients: Array) -> Array:
        x = hartley(coefficients)
        return super().synthesise(x) if x.ndim > 2 else x


class PolarSplines(Splines):
    """On the torus, the knots lie at `radii`, in cycles for each step, and in a few directions."""

    def __init__(self, shape: Shape, knots: list[Array]) -> None:
        from scipy.sparse import csr_array

        self.plane = shape[-2:]
        down, across = np.meshgrid(*map(np.fft.fftfreq, self.plane), indexing="ij")
        lowest = 1 / max(self.plane)
        self.radii = np.geomspace(lowest, 0.65, round(_OCTAVE * np.log2(0.65 / lowest)) + 1)
        radius = np.interp(np.log(np.hypot(down, across).ravel() + 1e-9), np.log(self.radii), range(len(self.radii)))
        angle = np.arctan2(down, across).ravel() % np.pi * (_DIRECTIONS / np.pi)
        ring, ray = np.minimum(radius, len(self.radii) - 2).astype(np.int32), angle.astype(np.int32)
        corners = [(i, j) for i in (0, 1) for j in (0, 1)]
        columns = np.stack([(ring + i) * _DIRECTIONS + (ray + j) % _DIRECTIONS for i, j in corners], 1)
        weights = np.stack([(1 - abs(radius - ring - i)) * (1 - abs(angle - ray - j)) for i, j in corners], 1)
        self._polar = csr_array(
            (weights.astype(np.float32).ravel(), columns.ravel(), 4 * np.arange(len(ring) + 1, dtype=np.int32)),
            (len(ring), len(self.radii) * _DIRECTIONS),
        )
        super().__init__(shape, knots)

    def expand(self, at_knots: Array) -> Array:
        front = at_knots.shape[:-2]
        flat = at_knots.reshape(-1, self._polar.shape[1]).astype(np.float32)
        return super().expand(np.ascontiguousarray((self._polar @ flat.T).T).reshape(*front, *self.plane))

    def pool(self, x: Array) -> Array:
        x = super().pool(x)
        return (x.reshape(-1, self._polar.shape[0]) @ self._polar).reshape(*x.shape[:-2], -1, _DIRECTIONS)

    def log_ratio(self, found: Array, expected: Array, prior: float) -> Array:
        """One for each radius; and one for each direction in a few wide bands, since slow waves are too few to tell."""
        rings = super().log_ratio(found.sum(-1, keepdims=True), expected.sum(-1, keepdims=True), prior)
        axis, count = found.ndim - 2, len(self.radii)
        bands = hats(count, np.linspace(min(3, count // 3), count - 1, _SLANTS))
        found, expected = (mode_products(x, {axis: bands.T.astype(x.dtype)}) for x in (found / np.exp(rings), expected))
        return rings + mode_products(super().log_ratio(found, expected, 10 * prior), {axis: bands.astype(found.dtype)})
