"""Prox-linear steps on nonnegative blocks, after Xu and Yin, "A block coordinate descent method…", 2013."""

import math
from collections.abc import Callable

import numpy as np

from ..linear import improved
from ..modes import largest_eigenvalue
from ..types import Array


def curvature(gram: Array, *, by_column: bool) -> Array:
    """A diagonal that is at least `gram`: its largest eigenvalue throughout, or one scaled to each column's size."""
    diagonal = gram.diagonal() if by_column else np.ones(len(gram), gram.dtype)
    diagonal = np.maximum(diagonal, 1e-6 * diagonal.max() + 1e-12)
    return diagonal * largest_eigenvalue(gram / np.sqrt(np.outer(diagonal, diagonal)))


class NonnegativeBlock:
    """A block z ≥ 0, on which the objective is ½⟨z, hessian(z)⟩ − ⟨z, right⟩ while the other blocks stay fixed."""

    def __init__(self, value: Array) -> None:
        self.value = self._last = value
        self._lipschitz = math.inf

    def step(
        self, hessian: Callable[[Array], Array], right: Array, lipschitz: Array, momentum: float, repeats: int
    ) -> None:
        """Projected gradient steps from an extrapolated point; redone without extrapolation if the objective rises."""
        old, lipschitz = self.value, np.maximum(lipschitz, 1e-12)
        typical = float(lipschitz.mean())
        for weight in (min(momentum, 0.9999 * math.sqrt(self._lipschitz / typical)), 0):
            ahead = new = old + weight * (old - self._last)
            for k in range(repeats):
                before, new = new, np.maximum(ahead - (hessian(ahead) - right) / lipschitz, 0)
                ahead = new + k / (k + 3) * (new - before)
            if not weight or np.vdot(new - old, hessian(new + old) / 2 - right) <= 0:
                break
        self.value, self._last, self._lipschitz = new, old, typical


def updated(z: Array, gram: Array, right: Array, nonnegative: bool, repeats: int = 5) -> Array:
    """A better z for ½⟨z, z·gram⟩ − ⟨z, right⟩: the best one, or after some projected steps if it must stay ≥ 0."""
    if not nonnegative:
        return improved(z, gram, right)
    # Gershgorin's bound, on columns of one size. It takes no eigenvalue, and is about as tight where gram ≥ 0.
    squares = gram.diagonal()
    sizes = np.sqrt(np.maximum(squares, 1e-12 * squares.max() + 1e-30))
    lipschitz = sizes * np.maximum(np.abs(gram) @ (1 / sizes), sizes)
    slope, pull = (gram / -lipschitz).astype(z.dtype), (right / lipschitz).astype(z.dtype)
    slope.flat[:: len(slope) + 1] += 1
    ahead = z
    for k in range(repeats):
        before, z = z, np.maximum(ahead @ slope + pull, 0)
        ahead = z + k / (k + 3) * (z - before) if 0 < k < repeats - 1 else z
    return z


def chosen_columns(z: Array, gram: Array, right: Array, wanted: int, penalty: float) -> Array:
    """The columns of `z` to keep, to minimise ½⟨z, z·gram⟩ − ⟨z, right⟩ + penalty·(how many − wanted)².

    They are sorted by the fit that each gives alone, and the best prefix is taken, cross terms included.
    """
    pairs, linear = (z.T @ z * gram).astype(np.float64), np.einsum("ij,ij->j", z, right)
    alone = pairs.diagonal() / 2 - linear
    order = np.argsort(alone, kind="stable")
    fits = np.cumsum(alone[order] + np.tril(pairs[order][:, order], -1).sum(1))
    count = 1 + np.argmin(fits + penalty * (np.arange(1.0, len(order) + 1) - wanted) ** 2)
    kept = np.zeros(len(order), bool)
    kept[order[:count]] = True
    return kept
