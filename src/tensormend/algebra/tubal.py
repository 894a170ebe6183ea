"""The t-SVD: matrix algebra on the frontal slices of a tensor, after a Fourier transform along the tubes.

The first two axes are the rows and columns of each slice. All later axes, if there are any, form the tubes.
"""

import math

import numpy as np

from ..runtime.threads import parallel_map, split, thread_count
from .types import Array, Shape


def to_fourier(x: Array) -> Array:
    """Half of the Fourier slices, as a stack of matrices. The rest are their complex conjugates."""
    from scipy import fft

    tubes = tuple(range(x.ndim - 2))
    front = np.moveaxis(x, (0, 1), (-2, -1))
    spectrum = fft.rfftn(front, axes=tubes, workers=thread_count()) if tubes else front
    return np.ascontiguousarray(spectrum).reshape(-1, *x.shape[:2])


def from_fourier(slices: Array, shape: Shape) -> Array:
    """The inverse of `to_fourier`, as a view that is not in C order."""
    from scipy import fft

    if len(shape) == 2:
        return slices[0]
    spectrum = slices.reshape(*shape[2:-1], -1, *shape[:2])
    front = fft.irfftn(spectrum, shape[2:], axes=tuple(range(len(shape) - 2)), workers=thread_count())
    return np.moveaxis(front, (-2, -1), (0, 1))


def _multiplicities(tubes: Shape) -> Array:
    """How many of all the Fourier slices each one of `to_fourier` stands for."""
    length = tubes[-1] if tubes else 1
    return np.tile(np.where(2 * np.arange(length // 2 + 1) % length == 0, 1, 2), math.prod(tubes[:-1]))


def shrink_slices(slices: Array, threshold: float) -> Array:
    """Singular value thresholding of a stack of matrices, in place. Returns the nuclear norm of each result."""
    wide = slices if slices.shape[1] <= slices.shape[2] else slices.transpose(0, 2, 1)
    # The Gram matrix squares the condition number, so its eigenproblem is solved in double precision.
    gram = (wide @ wide.conj().transpose(0, 2, 1)).astype(np.result_type(wide, np.float64))
    squares, vectors = np.linalg.eigh(gram)
    values = np.sqrt(np.maximum(squares, 0))
    reduced = np.maximum(values - threshold, 0)
    dropped = int(np.count_nonzero(~reduced.any(0)))
    basis = vectors[:, :, dropped:].astype(wide.dtype)
    gains = (reduced / np.where(values > 0, values, 1))[:, None, dropped:].astype(wide.real.dtype)
    wide[...] = (basis * gains) @ (basis.conj().transpose(0, 2, 1) @ wide)
    return reduced.sum(1)


def shrink_tubal(x: Array, threshold: float, out: Array | None = None) -> tuple[Array, float]:
    """The proximal operator of `threshold` times the tensor nuclear norm, and that norm of the result.

    The norm is that of Lu et al. (2019): the mean of the nuclear norms of the Fourier slices.

    >>> shrink_tubal(np.ones((2, 2, 3)), 3.0)[0].mean().round(6)
    np.float64(0.5)
    """
    slices = to_fourier(x) if x.ndim > 2 else x[None].copy()
    batches = split(len(slices), max(2 * thread_count(), slices.size >> 16))

    def shrink(batch: slice) -> Array:
        part = slices[batch]
        if part.dtype.kind == "c" and not part.imag.any():  # a real eigenproblem costs a third of a complex one
            real = np.ascontiguousarray(part.real)
            norms = shrink_slices(real, threshold)
            part[...] = real
            return norms
        return shrink_slices(part, threshold)

    norms = np.concatenate(parallel_map(shrink, batches))
    if out is None:
        out = np.empty(x.shape, x.dtype)
    out[...] = from_fourier(slices, x.shape)
    return out, float(norms @ _multiplicities(x.shape[2:])) / math.prod(x.shape[2:])
