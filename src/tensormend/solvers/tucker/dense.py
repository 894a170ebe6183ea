"""Tucker models of a dense tensor. The blocks are the factors, and then the core."""

from dataclasses import dataclass
from functools import partial, reduce

import numpy as np

from ...algebra.factors.nonnegative import NonnegativeBlock, curvature, updated
from ...algebra.factors.tucker import factor_gram, hosvd, projections, tucker_to_array
from ...algebra.linear import in_double, nearest_basis, solve_positive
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
        factors = [nearest_basis(factor, factor) for factor in blocks[:-1]]
        for n, projected in projections(x, factors):
            wide = in_double(projected)  # the step squares the range of the singular values
            factors[n] = nearest_basis(mode_inner(wide, mode_product(wide, factors[n].conj().T, n), n), factors[n])
        blocks[:] = *factors, mode_product(projected, factors[n].conj().T, n)
        return squared_norm(in_double(blocks[-1]))

    def to_array(self, blocks: Blocks, out: Array | None = None) -> Array:
        return tucker_to_array(blocks[-1], blocks[:-1], out)

    def model(self, blocks: Blocks) -> Tucker:
        return Tucker(core=blocks[-1], factors=tuple(blocks[:-1]))

    def blocks(self, model: Tucker) -> Blocks:
        return [*model.factors, model.core]


@dataclass(frozen=True)
class NonnegativeTucker(HOOI):
    """The core is nonnegative too if all the factors are. Else it takes the signs of those that are free."""

    name = "nonnegative tucker"
    window = 5

    def start(self, x: Array, problem: Problem, run: Run) -> Blocks:
        from scipy.linalg import qr

        core, bases = hosvd(x, self.rank)
        factors, picked = list(bases), {}
        for n in self.nonnegative:
            picked[n] = bases[n][qr(bases[n].T, mode="r", pivoting=True)[1][: bases[n].shape[1]]]
            factors[n] = np.maximum(bases[n] @ np.linalg.inv(picked[n]), 1e-3)
        core = mode_products(core, picked)
        return [*factors, np.maximum(core, 0) if len(picked) == x.ndim else core]

    def sweep(self, x: Array, blocks: Blocks) -> float:
        *factors, core = (np.maximum(block, 0) if n in self.nonnegative else block for n, block in enumerate(blocks))
        is_signed = len(self.nonnegative) < x.ndim
        core = core if is_signed else np.maximum(core, 0)
        grams = [factor.T @ factor for factor in factors]
        for n, projected in projections(x, factors):
            gram, right = factor_gram(core, grams, n), mode_inner(projected, core, n)
            factors[n] = updated(factors[n], gram, right, n in self.nonnegative, repeats=10)
            grams[n] = factors[n].T @ factors[n]

        right, hessian = (
            mode_product(projected, factors[n].T, n),
            partial(mode_products, matrices=dict(enumerate(grams))),
        )
        if is_signed:
            inverses = {n: solve_positive(gram, np.eye(len(gram), dtype=x.dtype)) for n, gram in enumerate(grams)}
            core = core + mode_products(right - hessian(core), inverses)
        else:
            block = NonnegativeBlock(core)
            block.step(hessian, right, reduce(np.multiply.outer, (curvature(g, by_column=True) for g in grams)), 0, 19)
            core = block.value
        blocks[:] = *factors, core
        return float(np.vdot(in_double(core), 2 * right - hessian(core)))
