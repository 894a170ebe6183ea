"""Tucker models of a dense tensor. The blocks are the factors, and then the core."""

from dataclasses import dataclass
from functools import partial, reduce

import numpy as np

from ...algebra.factors.nonnegative import NonnegativeBlock, curvature
from ...algebra.factors.tucker import factor_gram, hosvd, projections, tucker_to_array
from ...algebra.linear import orthonormal
from ...algebra.modes import mode_inner, mode_product, mode_products, squared_norm
from ...algebra.types import Array
from ...core.problem import Problem
from ...core.run import Run
from ...models.base import Tucker
from ..alternating import Alternating, Blocks


@dataclass(frozen=True)
class HOOI(Alternating):
    name = "tucker"
    window = 2

    def start(self, x: Array, problem: Problem, run: Run) -> Blocks:
        core, factors = hosvd(x, self.rank)
        return [*factors, core]

    def sweep(self, x: Array, blocks: Blocks) -> float:
        factors = [_nearest_basis(factor, factor) for factor in blocks[:-1]]
        for n, projected in projections(x, factors):
            wide = projected.astype(np.float64)  # the step squares the range of the singular values
            factors[n] = _nearest_basis(mode_inner(wide, mode_product(wide, factors[n].T, n), n), factors[n])
        blocks[:] = *factors, mode_product(projected, factors[n].T, n)
        return squared_norm(blocks[-1].astype(np.float64))

    def to_array(self, blocks: Blocks, out: Array | None = None) -> Array:
        return tucker_to_array(blocks[-1], blocks[:-1], out)

    def model(self, blocks: Blocks) -> Tucker:
        return Tucker(core=blocks[-1], factors=tuple(blocks[:-1]))


def _nearest_basis(columns: Array, old: Array) -> Array:
    """The orthonormal basis of `columns` that is nearest to `old`, so that momentum sees no idle turn."""
    basis = orthonormal(columns.astype(np.float64))
    left, _, right = np.linalg.svd(basis.T @ old)
    return (basis @ (left @ right)).astype(old.dtype)


@dataclass(frozen=True)
class NonnegativeTucker(HOOI):
    name = "nonnegative tucker"
    window = 5

    def start(self, x: Array, problem: Problem, run: Run) -> Blocks:
        from scipy.linalg import qr

        core, bases = hosvd(x, self.rank)
        picked = [basis[qr(basis.T, mode="r", pivoting=True)[1][: basis.shape[1]]] for basis in bases]
        factors = [np.maximum(basis @ np.linalg.inv(rows), 1e-3) for basis, rows in zip(bases, picked, strict=True)]
        core = np.maximum(tucker_to_array(core, picked), 0)
        return [*factors, core]

    def sweep(self, x: Array, blocks: Blocks) -> float:
        *factors, core = (np.maximum(block, 0) for block in blocks)
        grams = [factor.T @ factor for factor in factors]
        bound = partial(curvature, by_column=True)
        for n, projected in projections(x, factors):
            gram, right = factor_gram(core, grams, n), mode_inner(projected, core, n)
            block = NonnegativeBlock(factors[n])
            block.step(gram.__rmatmul__, right, bound(gram), 0, 10)
            factors[n], grams[n] = block.value, block.value.T @ block.value
        right, lipschitz = mode_product(projected, factors[n].T, n), reduce(np.multiply.outer, map(bound, grams))
        hessian, block = partial(mode_products, matrices=dict(enumerate(grams))), NonnegativeBlock(core)
        block.step(hessian, right, lipschitz, 0, 19)
        blocks[:] = *factors, block.value
        return float(np.vdot(block.value.astype(float), 2 * right - hessian(block.value)))
