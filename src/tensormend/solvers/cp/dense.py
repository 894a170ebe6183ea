"""CP by alternating least squares on a dense tensor."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...algebra.factors.cp import cp_equations, cp_to_array
from ...algebra.factors.nonnegative import NonnegativeBlock, curvature
from ...algebra.linear import explained, improved, upright_signs
from ...algebra.types import Array, Shape
from ...core.problem import Problem
from ...core.run import Run
from ...models.cp import CP, normalized_cp
from ..alternating import Alternating, Blocks, Compressing

_RACE = 60  # rounds for each start


@dataclass(frozen=True)
class _CPBlocks(Alternating):
    def to_array(self, blocks: Blocks, out: Array | None = None) -> Array:
        return cp_to_array(blocks, out)

    def model(self, blocks: Blocks) -> CP:
        return normalized_cp(blocks)


@dataclass(frozen=True)
class DenseCP(_CPBlocks, Compressing):
    name = "cp"

    def widths(self, order: int) -> Shape:
        return self.rank * order

    def drawn(self, core: Array, rng: np.random.Generator, attempt: int) -> Blocks:
        """First the leading singular vectors, as far as they go; then random columns."""
        blocks = [rng.standard_normal((size, *self.rank), core.dtype) / size**0.5 for size in core.shape]
        for block in () if attempt else blocks:
            block[:, : len(block)] *= 0.01
            block += np.eye(*block.shape)
        return blocks

    def sweep(self, x: Array, blocks: Blocks) -> float:
        for n, right, gram in cp_equations(x, blocks):
            blocks[n] = improved(blocks[n], gram, right)
        return explained(blocks[n], gram, right)


@dataclass(frozen=True)
class NonnegativeCP(_CPBlocks):
    """The iteration of `NCPC`, on data that may dip below zero."""

    name = "nonnegative cp"
    default_tol = 2e-5

    def start(self, x: Array, problem: Problem, run: Run) -> Blocks:
        """The signed fit is often nonnegative but for noise, and then nothing can beat it."""
        signed, rng = (
            DenseCP(self.rank, self.guess).compressed(x, problem, run.inner(max_iter=100, tol=1e-3)),
            problem.rng(),
        )

        def starts() -> Iterator[Blocks]:
            yield [np.maximum(block * upright_signs(block), 0) + np.abs(block).mean(0) / 100 for block in signed.blocks]
            while True:
                yield self.drawn(x.shape, np.abs(x).mean(), rng)

        good = 1.002 * signed.misfit if self.trusts_fill(problem) else 0
        race = run.inner(max_iter=min(run.max_iter or _RACE, _RACE))
        return self.best(problem.values, problem.observed, starts(), good, max(run.tol or 0, 2e-4), race).blocks

    def drawn(self, shape: Shape, mean: np.floating, rng: np.random.Generator) -> Blocks:
        gain = 2 * (mean / self.rank[0]) ** (1 / len(shape))
        return [gain * rng.random((size, *self.rank), mean.dtype) for size in shape]

    def sweep(self, x: Array, blocks: Blocks) -> float:
        blocks[:] = [np.maximum(block, 0) for block in blocks]
        for n, right, wide in cp_equations(x, blocks):
            block, gram = NonnegativeBlock(blocks[n]), wide.astype(x.dtype)
            block.step(gram.__rmatmul__, right, curvature(gram, by_column=True), 0, repeats=5)
            blocks[n] = block.value
        return explained(blocks[n], wide, right)
