"""From a stack with noise of unit variance to that noise: across the channels first, and then along each component."""

import math
from collections.abc import Iterator

import numpy as np

from ...algebra.fields.combinations import combined_patches, has_patches
from ...algebra.types import Array
from .channels import Components
from .wiener import wiener

_TRIAL = 10_000  # sites on which the two filters are compared
_TRIAL_ROUNDS = 2
_THINNEST = 20
_FAINT = 4  # components that do not stand out, but may once they are smoothed
_NUDGE = 0.2


def noise_in(white: Array, ordered: bool, rounds: int, rng: np.random.Generator) -> Iterator[Array]:
    """Ever better estimates."""
    components = Components.of(white)
    rank, levels = components.rank, np.sqrt(components.noise)
    loadings = (components.vectors * levels).astype(np.float32)
    scores = np.tensordot((components.vectors / levels).T.astype(np.float32), white, 1)
    if not ordered:
        yield np.tensordot(loadings * (levels**2 / components.variances), scores, 1)
        return
    noise, smooth = scores.copy(), wiener(scores[: rank + _FAINT])
    noise[: len(smooth)] -= smooth
    yield np.tensordot(loadings, noise, 1)
    if rank and has_patches(white.shape[1:]):
        weights = _weights(scores[:rank], smooth[:rank], rng)
        for estimate in combined_patches(scores[:rank], rounds) if weights.any() else ():
            noise[:rank] = scores[:rank] - smooth[:rank] - weights * (estimate - smooth[:rank])
            yield np.tensordot(loadings, noise, 1)


def _weights(scores: Array, smooth: Array, rng: np.random.Generator) -> Array:
    """For each component, the share of the patches that has the least of Stein's unbiased risk, on a strip.

    Patches win where things repeat or have edges, and the spectrum where the data is like a Gaussian field.
    """
    axis = 1 + int(np.argmax(scores.shape[1:]))
    size, axes = scores.shape[axis], tuple(range(1, scores.ndim))
    length = min(size, max(_THINNEST, math.ceil(_TRIAL * size / scores[0].size)))
    strip = (slice(None),) * axis + (slice((size - length) // 2, (size + length) // 2),)
    probe = rng.standard_normal(scores.shape, np.float32)

    def difference(noisy: Array, smooth: Array) -> Array:
        *_, patched = combined_patches(np.ascontiguousarray(noisy[strip]), _TRIAL_ROUNDS)
        return patched - smooth[strip]

    plain = difference(scores, smooth)
    nudged = difference(nudged := scores + np.float32(_NUDGE) * probe, wiener(nudged))
    gain = plain * (scores - smooth)[strip] - probe[strip] * (nudged - plain) / _NUDGE
    return np.clip(gain.sum(axes, keepdims=True) / (np.sum(plain**2, axes, keepdims=True) + 1e-9), 0, 1)
