"""CP by alternating least squares on a dense tensor."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...algebra.factors.cp import column_gram, cp_equations, cp_to_array, mttkrp
from ...algebra.factors.nonnegative import updated
from ...algebra.linear import explained, upright_signs
from ...algebra.modes import other_axes
from ...algebra.types import Array, Shape
from ...core.problem import Problem
from ...core.run import Run
from ...models.cp import CP, even_factors, normalized_cp
from ..alternating import Alternating, Blocks, Compressing, Sweep

_RACE = 60  # rounds for each start


@dataclass(frozen=True)
class _CPBlocks(Alternating):
    def to_array(self, blocks: Blocks, out: Array | None = None) -> Array:
        return cp_to_array(blocks, out)

    def model(self, blocks: Blocks) -> CP:
        return normalized_cp(blocks)

    def blocks(self, model: CP) -> Blocks:
        return even_factors(model)

    def sweep(self, x: Array, blocks: Blocks) -> float:
        for n in self.nonnegative:
            blocks[n] = np.maximum(blocks[n], 0)
        for n, right, gram in cp_equations(x, blocks):
            blocks[n] = updated(blocks[n], gram, right, n in self.nonnegative)
        return explained(blocks[n], gram, right)


@dataclass(frozen=True)
class DenseCP(_CPBlocks, Compressing):
    name = "cp"

    def widths(self, order: int) -> Shape:
        return self.rank * order

    def drawn(self, core: Array, rng: np.random.Generator, attempt: int) -> Blocks:
        """First the leading singular vectors, as far as they go; then random columns."""
        blocks = [_normal((size, *self.rank), core.dtype, rng) / size**0.5 for size in core.shape]
        for block in () if attempt else blocks:
            block[:, : len(block)] *= 0.01
            block += np.eye(*block.shape)
        return blocks


def _normal(shape: Shape, dtype: np.dtype[Any], rng: np.random.Generator) -> Array:
    if dtype.kind == "c":
        return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)).astype(dtype) / 2**0.5
    return rng.standard_normal(shape, dtype)


@dataclass(frozen=True)
class NonnegativeCP(_CPBlocks):
    """The iteration of `NCPC` along the `nonnegative` axes, on data that may dip below zero."""

    name = "nonnegative cp"
    default_tol = 2e-5

    def start(self, x: Array, problem: Problem, run: Run) -> Blocks:
        """The signed fit is often nonnegative but for noise, and then nothing can beat it."""
        signed = self._signed(x, problem, run)
        good = 1.002 * signed.misfit if self.trusts_fill(problem) else 0
        race = run.inner(max_iter=min(run.max_iter or _RACE, _RACE))
        starts = self._starts(x, signed.blocks, problem.rng())
        return self.best(problem.values, problem.observed, starts, good, max(run.tol or 0, 2e-4), race).blocks

    def starts(self, x: Array, problem: Problem, run: Run) -> Iterator[Blocks]:
        return self._starts(x, self._signed(x, problem, run).blocks, problem.rng())

    def _signed(self, x: Array, problem: Problem, run: Run) -> Sweep:
        return DenseCP(self.rank, self.guess).compressed(x, problem, run.inner(max_iter=100, tol=1e-3))

    def _starts(self, x: Array, signed: Blocks, rng: np.random.Generator) -> Iterator[Blocks]:
        for n in self.nonnegative:
            signed[n] = np.maximum(signed[n] * upright_signs(signed[n]), 0) + np.abs(signed[n]).mean(0) / 100
        yield self._with_signs(x, signed)
        while True:
            yield self._with_signs(x, self.drawn(x.shape, np.abs(x).mean(), rng))

    def _with_signs(self, x: Array, blocks: Blocks) -> Blocks:
        """A free factor is fitted first. Else a component of the wrong sign would be cut to nothing."""
        for n in other_axes(x.ndim, *self.nonnegative)[:1]:
            gram = math.prod(column_gram(block) for block in blocks[:n] + blocks[n + 1 :])
            blocks[n] = updated(blocks[n], np.asarray(gram), mttkrp(x, blocks, n), False)
        return blocks

    def drawn(self, shape: Shape, mean: np.floating, rng: np.random.Generator) -> Blocks:
        gain = 2 * (mean / self.rank[0]) ** (1 / len(shape))
        return [gain * rng.random((size, *self.rank), mean.dtype) for size in shape]
