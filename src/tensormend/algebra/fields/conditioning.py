"""The mean of a Gaussian field, given some of its entries. Its covariance K is diagonal in a `Basis`.

Both solvers improve `state` in place, so that the next call goes on from it, and return the coefficients of the mean.
"""

import numpy as np

from ...runtime.compiled import compiled, unless_small
from ..modes import squared_norm
from ..types import Array
from .spectral import Basis

_TINY = 1e-30


def fill_holes(
    state: Array, gaps: Array, basis: Basis, spectrum: Array, gains: Array, steps: int, goal: float
) -> Array:
    """Conjugate gradients for the gaps that minimise xᵀK⁻¹x, preconditioned by the filter `gains`.

    `state` holds the data where observed. It stops once a step gains less than `goal`. Best where the gaps come in
    runs and patches, and the observed entries do too.
    """
    coefficients = basis.analyse(state)
    residual = basis.synthesise(coefficients / spectrum)
    residual *= gaps
    direction, last = np.zeros_like(state), 1.0
    for step in range(steps):
        smoothed = basis.filter(residual, gains)
        smoothed *= gaps
        size = float(np.vdot(residual, smoothed))
        if size <= _TINY:
            break
        direction *= size / last
        direction -= smoothed
        moved = basis.analyse(direction)
        weighted = np.divide(moved, spectrum, out=smoothed)
        length, last = size / float(np.vdot(moved, weighted)), size
        moved *= length
        coefficients += moved
        state += np.multiply(direction, length, out=moved)
        if step and length * size < goal:
            break
        weighted *= length
        residual += np.multiply(basis.synthesise(weighted), gaps, out=moved)
    return coefficients


def _descend_plainly(
    state: Array,
    scaled: Array,
    filtered: Array,
    direction: Array,
    image: Array,
    observed: Array,
    share: float,
    last: float,
) -> float:
    """One step of Orthomin(1). `scaled` is the residual times the weights, and `filtered` is H of that."""
    weights = np.where(observed, np.float32(1 / share), np.float32(1 / (1 - share)))
    filtered = np.where(observed, filtered, scaled - filtered)
    beta = float(filtered @ (image * weights)) / last
    direction[:], image[:] = scaled - beta * direction, filtered - beta * image
    size = float(image @ (image * weights)) + _TINY
    alpha = float(image @ scaled) / size
    state += alpha * direction
    scaled -= alpha * image * weights
    return size


@unless_small(_descend_plainly)
@compiled
def _descend(
    state: Array,
    scaled: Array,
    filtered: Array,
    direction: Array,
    image: Array,
    observed: Array,
    share: float,
    last: float,
) -> float:
    on, off = np.float32(1 / share), np.float32(1 / (1 - share))
    overlap = 0.0
    for i in range(len(state)):
        filtered[i] = filtered[i] if observed[i] else scaled[i] - filtered[i]
        overlap += filtered[i] * image[i] * (on if observed[i] else off)
    beta = np.float32(overlap / last)
    size = gain = 0.0
    for i in range(len(state)):
        direction[i] = scaled[i] - beta * direction[i]
        image[i] = filtered[i] - beta * image[i]
        size += image[i] * image[i] * (on if observed[i] else off)
        gain += image[i] * scaled[i]
    size += _TINY
    alpha = np.float32(gain / size)
    for i in range(len(state)):
        state[i] += alpha * direction[i]
        scaled[i] -= alpha * image[i] * (on if observed[i] else off)
    return size


def fill_scattered(
    state: Array, data: Array, observed: Array, basis: Basis, wiener: Array, steps: int, goal: float
) -> Array:
    """Find the noisy picture u whose denoising H u fits the data where observed, and equals u in the gaps.

    H = K (K + v)⁻¹ has the gains `wiener`. Any v > 0 gives the same mean H u. If v makes the mean gain equal the
    observed share, and the gaps are scattered, the scaled system is close to the identity however ill-conditioned
    K is: this is the linear part of approximate message passing, with a line search that makes it safe. It stops
    once the mean square of the residual is below `goal`.
    """
    share = min(max(float(wiener.mean()), 1e-4), 1 - 1e-4)
    denoised = basis.filter(state, wiener)
    scaled = np.where(observed, (data - denoised) / share, (denoised - state) / (1 - share))
    del denoised
    direction, image, last = np.zeros(state.size, state.dtype), np.zeros(state.size, state.dtype), 1.0
    for step in range(steps):
        if squared_norm(scaled) <= max(_TINY, goal * scaled.size if step >= 2 else 0):
            break
        filtered = basis.filter(scaled, wiener).reshape(-1)
        last = _descend(
            state.reshape(-1), scaled.reshape(-1), filtered, direction, image, observed.reshape(-1), share, last
        )
    coefficients = basis.analyse(state)
    coefficients *= wiener
    return coefficients
