"""The posterior mean of a Gaussian field whose spectrum is read from the noisy data itself."""

import math

import numpy as np

from ...algebra.fields.spectral import Basis
from ...algebra.types import Array

_WIDEST = 2000  # frequencies in one mean


def wiener(noisy: Array) -> Array:
    """Of a stack of series, pictures or volumes with noise of unit variance."""
    from scipy.ndimage import uniform_filter

    axes, sites = tuple(range(1, noisy.ndim)), noisy[0].size
    basis = Basis(noisy.shape, axes)
    coefficients = basis.analyse(noisy)
    squares = np.square(coefficients, dtype=np.float64)
    # Lepski's rule: the power is the mean over the widest window that no narrower one contradicts.
    power, surprise = np.ones_like(squares), math.log(sites) + 2
    for width in _widths(min(_WIDEST, sites // 4), len(axes)):
        local, cells = uniform_filter(squares, width, axes=axes).clip(1e-30), width ** len(axes)
        ratio = local / power
        differs = cells * (ratio - 1 - np.log(ratio)) > (2 if width == 1 else 1) * surprise
        differs &= (ratio > 1) | (width > 1)
        power[differs] = local[differs].clip(1)
    return basis.synthesise(coefficients * (1 - 1 / power).astype(np.float32))


def _widths(cells: int, order: int) -> list[int]:
    """Odd, and falling to 1."""
    widest = max(cells, 1) ** (1 / order)
    return sorted({int(width) | 1 for width in np.geomspace(1, widest, 6)}, reverse=True)
