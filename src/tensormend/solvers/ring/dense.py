"""Tensor rings and trains by alternating least squares on a dense tensor."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ...algebra.factors.ring import normal_equations, ring_to_array
from ...algebra.factors.truncation import feasible_bonds, right_orthonormal
from ...algebra.linear import explained, improved, in_double, nearest_basis
from ...algebra.modes import fold, leading_vectors, matmul, squared_norm, unfold
from ...algebra.types import Array, Shape
from ...core.problem import Problem
from ...core.run import Run
from ...models.base import TensorRing
from ..alternating import Alternating, Blocks, Compressing

_SHORT = 4  # cores
_DAMPING = 1e-3  # of the mean diagonal, times the relative misfit
_RIDGES = [0.5 * 0.6**sweep for sweep in range(10)]


@dataclass(frozen=True)
class _Cores(Alternating):
    def to_array(self, blocks: Blocks, out: Array | None = None) -> Array:
        return ring_to_array(blocks, out)

    def model(self, blocks: Blocks) -> TensorRing:
        return TensorRing(factors=tuple(blocks))

    def blocks(self, model: TensorRing) -> Blocks:
        return list(model.factors)


@dataclass(frozen=True)
class DenseRing(_Cores, Compressing):
    name = "ring"
    default_tol = 5e-4
    trusted_share = 1  # rings get stuck far more often

    def widths(self, order: int) -> Shape:
        return tuple(self.rank[n] * self.rank[(n + 1) % order] for n in range(order))

    def drawn(self, core: Array, rng: np.random.Generator, attempt: int) -> Blocks:
        """Random cores, after some sweeps under a fading ridge. Without it, a third of exact rings get stuck.

        A long ring does not recover from the ridge, so its first start is a train, with faint noise around it.
        """
        shapes = zip(self.rank, core.shape, self.rank[1:] + self.rank[:1], strict=True)
        blocks = [rng.standard_normal(shape, core.dtype) / math.sqrt(shape[0] * shape[1]) for shape in shapes]
        if core.ndim > _SHORT and not attempt:
            return list(map(_padded, DenseTrain((1, *self.rank[1:])).svd(core), blocks))
        size, left = squared_norm(core) or 1, 1.0
        for ridge in _RIDGES:
            # It follows the residual, or a large mean would make it crush everything else.
            left = max(1 - self.sweep(core, blocks, ridge * left ** (1 - 1 / core.ndim)) / size, 0)
        return blocks

    def sweep(self, x: Array, blocks: Blocks, ridge: float = 0) -> float:
        cores = [block.astype(np.float64) for block in blocks]  # their Gram matrices cancel in long products
        size = squared_norm(x) or 1
        for n, right, gram in normal_equations(x, cores):
            slices = unfold(blocks[n], 1)
            # Levenberg's damping, which fades with the misfit. Without it, a long ring takes steps that overflow.
            damping = _DAMPING * min(abs(1 - explained(slices, gram, right) / size), 1) * gram.trace() / len(gram)
            slices = improved(slices, gram + damping * np.eye(len(gram)), right + damping * slices, ridge)
            blocks[n] = np.ascontiguousarray(fold(slices, 1, blocks[n].shape))
            cores[n] = blocks[n].astype(np.float64)
        return explained(slices, gram, right)


def _padded(core: Array, noise: Array) -> Array:
    """`core`, in a corner of the `noise`, which is made faint."""
    padded = noise * (0.03 * float(np.abs(core).mean() / np.abs(noise).mean()))
    padded[: len(core), :, : core.shape[2]] = core
    return padded


@dataclass(frozen=True)
class DenseTrain(_Cores):
    """A ring with a bond of 1. It starts from TT-SVD (Oseledets, 2011), and its cores stay orthonormal, as in HOOI."""

    name = "train"
    window = 2

    def _order(self) -> list[int]:
        """The axes, from the bond of 1 on."""
        return np.roll(range(len(self.rank)), -self.rank.index(1)).tolist()

    def start(self, x: Array, problem: Problem, run: Run) -> Blocks:
        return self.svd(x)

    def svd(self, x: Array) -> Blocks:
        bonds, order = feasible_bonds(self.rank, x.shape), self._order()
        cores, rest = {}, x.transpose(order)
        for n, following in pairwise(order):
            rest = rest.reshape(bonds[n] * x.shape[n], -1)
            basis = leading_vectors(rest, 0, bonds[following])
            cores[n], rest = basis.reshape(bonds[n], x.shape[n], -1), matmul(basis.conj().T, rest)
        cores[order[-1]] = rest[..., None]
        return [cores[n] for n in range(x.ndim)]

    def sweep(self, x: Array, blocks: Blocks) -> float:
        order = self._order()
        tails = [np.ones((1, 1), x.dtype)]  # for each bond, an orthonormal basis of what lies behind it
        for core in reversed(right_orthonormal([blocks[n] for n in order])[1:]):
            tails.append(matmul(core.reshape(-1, core.shape[2]), tails[-1]).reshape(len(core), -1))
        rest = x.transpose(order)
        for n in order[:-1]:
            old = blocks[n].reshape(-1, blocks[n].shape[2])
            rest = rest.reshape(len(old), -1)
            basis = nearest_basis(matmul(rest, tails.pop().conj().T), old)
            blocks[n], rest = basis.reshape(blocks[n].shape), matmul(basis.conj().T, rest)
        blocks[order[-1]] = rest[..., None]
        return squared_norm(in_double(rest))
