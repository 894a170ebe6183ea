"""A tensor ring by alternating least squares on a dense tensor."""

import math
from dataclasses import dataclass

import numpy as np

from ...algebra.factors.ring import normal_equations, ring_to_array
from ...algebra.linear import explained, improved
from ...algebra.modes import fold, squared_norm, unfold
from ...algebra.types import Array, Shape
from ...models.base import TensorRing
from ..alternating import Blocks, Compressing

_RIDGES = [0.5 * 0.6**sweep for sweep in range(10)]


@dataclass(frozen=True)
class DenseRing(Compressing):
    name = "ring"
    default_tol = 5e-4
    trusted_share = 1  # rings get stuck far more often

    def widths(self, order: int) -> Shape:
        return tuple(self.rank[n] * self.rank[(n + 1) % order] for n in range(order))

    def drawn(self, core: Array, rng: np.random.Generator, attempt: int) -> Blocks:
        """Random cores, after some sweeps under a fading ridge. Without it, a third of exact rings get stuck."""
        shapes = zip(self.rank, core.shape, self.rank[1:] + self.rank[:1], strict=True)
        blocks = [rng.standard_normal(shape, core.dtype) / math.sqrt(shape[0] * shape[1]) for shape in shapes]
        size, left = squared_norm(core) or 1, 1.0
        for ridge in _RIDGES:
            # It follows the residual, or a large mean would make it crush everything else.
            left = max(1 - self.sweep(core, blocks, ridge * left ** (1 - 1 / core.ndim)) / size, 0)
        return blocks

    def sweep(self, x: Array, blocks: Blocks, ridge: float = 0) -> float:
        cores = [block.astype(np.float64) for block in blocks]  # their Gram matrices cancel in long products
        for n, right, gram in normal_equations(x, cores):
            slices = improved(unfold(blocks[n], 1), gram, right, ridge)
            blocks[n] = np.ascontiguousarray(fold(slices, 1, blocks[n].shape))
            cores[n] = blocks[n].astype(np.float64)
        return explained(slices, gram, right)

    def to_array(self, blocks: Blocks, out: Array | None = None) -> Array:
        return ring_to_array(blocks, out)

    def model(self, blocks: Blocks) -> TensorRing:
        return TensorRing(factors=tuple(blocks))
