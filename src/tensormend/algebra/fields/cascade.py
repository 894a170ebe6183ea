"""The smoothest fill of deep holes, found on coarse grids first: on a fine one, conjugate gradients crawl inwards."""

from functools import reduce

import numpy as np

from ..types import Array, Axes, Shape
from .conditioning import fill_holes
from .smoothing import doubled, pair_sums, pyramid_fill
from .spectral import Basis, laplacian_eigenvalues

_STEPS = 12
_SHORTEST = 12  # an axis that is no longer is not halved


class Smoother:
    """Improves the gaps of a state towards the least xᵀ(−Δ)^power x."""

    def __init__(self, observed: Array, axes: Axes, power: float, dtype: type) -> None:
        laplacian = reduce(np.add, (laplacian_eigenvalues(observed.shape, axis) for axis in axes))
        self.basis = Basis(observed.shape, axes, dtype=dtype)
        self.spectrum: Array = (1 / (laplacian**power + 1e-30)).astype(dtype)
        self.gains: Array = ((laplacian + 0.003) ** (-0.7 * power)).astype(dtype)
        self.gaps = ~observed & observed.any(axes, keepdims=True)

    def improve(self, state: Array, steps: int) -> float:
        """Returns the roughness that is left."""
        coefficients = fill_holes(state, self.gaps, self.basis, self.spectrum, self.gains, steps, 0)
        return float(np.vdot(coefficients, coefficients / self.spectrum))


def cascade_fill(values: Array, observed: Array, axes: Axes, power: float) -> Array:
    """A start for a `Smoother`. `values` is centred, and 0 where not observed."""
    halved = _longest(values.shape, axes)
    total, count = values, observed.astype(values.dtype)
    for axis in halved:
        total, count = pair_sums(total, axis), pair_sums(count, axis)
    if not halved or not _has_holes(count, halved):
        return pyramid_fill(values, observed, axes, 0)
    # The mean of a cell that is partly observed lies off its centre, which would tilt the fill.
    full = count == 2 ** len(halved)
    known = full if np.count_nonzero(full) > 0.5 * np.count_nonzero(count) else count > 0
    coarse = cascade_fill(total / np.maximum(count, 1) * known, known, axes, power)
    Smoother(known, axes, power, values.dtype.type).improve(coarse, _STEPS if coarse.size > 20_000 else 3 * _STEPS)
    for axis in reversed(halved):
        coarse = doubled(coarse, axis, values.shape[axis])
    return np.where(observed, values, coarse)


def _longest(shape: Shape, axes: Axes) -> Axes:
    return tuple(axis for axis in axes if shape[axis] > _SHORTEST)


def _has_holes(count: Array, axes: Axes) -> bool:
    """Whether any cell of the next coarser grid but one is empty, where something is observed along the axes."""
    for axis in axes:
        count = pair_sums(pair_sums(count, axis), axis)
    return bool(((count == 0) & count.any(axes, keepdims=True)).any())
