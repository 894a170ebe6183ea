"""Nonnegative tensor completion by a Tucker decomposition with an adjustable core size, model (PM) of its paper."""

import itertools
import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Literal, Self

import numpy as np

from ...algebra.factors.nonnegative import NonnegativeBlock, chosen_columns, curvature
from ...algebra.factors.tucker import factor_gram, projections, tucker_to_array
from ...algebra.fused import refill, relative
from ...algebra.modes import mode_inner, mode_product, mode_products, norm, squared_norm
from ...algebra.types import Array, Shape
from ...core import checks
from ...core.method import Fit, Iterate, Method
from ...core.problem import Problem
from ...core.run import Run
from ...models.base import Tucker
from .growth import chosen_ranks, growing_fits

_PEAK = 255.0  # the paper's first λ suits data of this size
_LARGEST_PENALTY = 1e30
_SETTLING = 15  # rounds in which the blocks, still nearly random, may not overwrite the grown fill


def _times(gram: Array, z: Array) -> Array:
    return z @ gram


@dataclass(frozen=True)
class AdaptiveNTD(Method):
    """A nonnegative Tucker model that shares a budget of ranks among its modes. The data must not be negative.

    Parameters
    ----------
    budget : int, optional
        The paper's c: the sum of the ranks. By default it is chosen on held-out entries.
    start : "grown" or "printed", default "grown"
        "printed" starts from ranks of 1, as the paper does. Then the first mode takes most of the budget at once, and
        the penalty locks it there. It is here only to show that.

    Notes
    -----
    So that the ranks do adapt, an unconstrained Tucker model is first grown to the budget, always in the modes with the
    largest singular values. The paper's iteration starts from those ranks and that fill, which it leaves alone for 15
    rounds; it repeats each prox-linear step on the small Gram matrices, with a step size for each column.
    λ is capped, and each Lipschitz constant has a floor. The paper names no stopping rule: this one watches the
    relative residual on the observed entries, and its change over three rounds.
    """

    budget: int | None = None
    start: Literal["grown", "printed"] = "grown"

    name = "adaptive-ntd"
    default_max_iter = 1000
    default_tol = 5e-4

    def __post_init__(self) -> None:
        if self.budget is not None:
            self._set(budget=checks.integer("budget", self.budget))
        if self.start not in ("grown", "printed"):
            raise ValueError(f"start must be 'grown' or 'printed', not {self.start!r}")

    def check(self, problem: Problem) -> None:
        super().check(problem)
        if problem.values.min() < 0:
            where = tuple(int(index) for index in np.unravel_index(problem.values.argmin(), problem.shape))
            raise ValueError(
                f"{self.name} needs nonnegative data, and the value at {where} is negative; "
                "subtract the least value first, or use method='lr-setd'"
            )
        if self.budget is not None and self.budget < problem.order:
            raise ValueError(f"budget is the sum of the ranks, so {problem.order} axes need at least {problem.order}")

    def resolve(self, problem: Problem, run: Run) -> Self:
        return replace(self, budget=min(self.budget or sum(chosen_ranks(problem, run)), sum(problem.shape)))

    def _beginning(self, problem: Problem, run: Run, budget: int) -> tuple[Array, Shape, Shape, float]:
        """The first fill, ranks, numbers of columns to choose from, and λ."""
        if self.start == "printed":
            x = problem.values.copy()
            return x, (1,) * x.ndim, tuple(min(size, budget) for size in x.shape), 4 * norm(x) / _PEAK
        *_, (ranks, x) = growing_fits(problem, budget, run.inner(share=0.7))
        return np.maximum(x, 0, out=x), ranks, ranks, _LARGEST_PENALTY

    def steps(self, problem: Problem, run: Run) -> Iterator[Iterate]:
        assert self.budget is not None
        x, ranks, widths, penalty = self._beginning(problem, run, self.budget)
        grown = self.start == "grown"
        rng, size, full = problem.rng(), norm(x) ** (1 / (x.ndim + 1)), np.empty_like(x)

        def random_block(shape: Shape) -> NonnegativeBlock:
            value = np.maximum(rng.standard_normal(shape), 1e-3).astype(x.dtype)
            return NonnegativeBlock(value * (size / norm(value)))

        core, blocks = random_block(widths), [random_block(shape) for shape in zip(x.shape, widths, strict=True)]
        for block in blocks:
            if grown and block.value.shape == (len(block.value),) * 2:  # no other factor has so wide a cone
                block.value[...] = np.eye(len(block.value))
        kept = [np.arange(width) < rank for width, rank in zip(widths, ranks, strict=True)]
        for block, columns in zip(blocks, kept, strict=True):
            block.value *= columns
        factors = [block.value for block in blocks]
        grams = [factor.T @ factor for factor in factors]

        def fit() -> Fit:
            chosen = tuple(factor[:, columns] for factor, columns in zip(factors, kept, strict=True))
            return Fit(x, Tucker(core=core.value[np.ix_(*kept)], factors=chosen))

        bound, repeats = partial(curvature, by_column=grown), 10 if grown else 1
        t, misfits, observed_size = 1.0, deque([math.inf], 4), squared_norm(problem.values)
        everything = np.ones(x.shape, bool)
        for iteration in itertools.count():
            last_t, t = t, (1 + math.sqrt(1 + 4 * t * t)) / 2
            momentum = (last_t - 1) / t
            for n, projected in projections(x, factors):
                gram, right = factor_gram(core.value, grams, n), mode_inner(projected, core.value, n)
                blocks[n].step(partial(_times, gram), right, bound(gram), momentum, repeats)  # (2)
                if not grown:  # (AT¹); grown ranks meet the budget already, so the penalty would keep every column
                    others = sum(map(np.count_nonzero, kept)) - np.count_nonzero(kept[n])
                    kept[n] = chosen_columns(blocks[n].value, gram, right, self.budget - int(others), penalty)
                factors[n] = blocks[n].value = blocks[n].value * kept[n]
                grams[n] = factors[n].T @ factors[n]
            right, lipschitz = mode_product(projected, factors[n].T, n), reduce(np.multiply.outer, map(bound, grams))
            hessian = partial(mode_products, matrices=dict(enumerate(grams)))
            core.step(hessian, right, lipschitz, momentum, 2 * repeats - 1)  # (3)
            settling = grown and iteration < _SETTLING
            fixed = everything if settling else problem.observed
            misfits.append(refill(x, tucker_to_array(core.value, factors, full), fixed).misfit)  # (4)

            fall = 1.0 if settling else abs(1 - relative(misfits[-1], misfits[0])) / 3
            excess = int(sum(map(np.count_nonzero, kept))) - self.budget
            yield Iterate(min(relative(misfits[-1], observed_size), fall), misfits[-1] / 2 + penalty * excess**2, fit)
            penalty = min(2 * penalty, _LARGEST_PENALTY)
