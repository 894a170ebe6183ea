"""Share a budget of ranks among the modes of a Tucker model, by the singular values of the unfoldings."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from ...algebra.factors.tucker import tucker_to_array
from ...algebra.fused import refill
from ...algebra.modes import mode_products, singular_step, squared_norm
from ...algebra.types import Array, Shape
from ...core.problem import Problem
from ...core.run import Run
from ...runtime.threads import parallel_map
from ...validation.growth import best_so_far
from ...validation.holdout import hold_out

_SPARE = 3  # singular vectors that are tracked beyond those that a mode could take next
_STALLED = 0.9  # a round that leaves more than this share of the misfit ends its stage
_ROUNDS = 60  # at most, in a stage


def shared_ranks(values: Sequence[Array], budget: int) -> Shape:
    """One for each mode, and the rest of `budget` to the largest further singular values.

    >>> shared_ranks([np.array([9.0, 5, 4]), np.array([8.0, 1]), np.array([7.0, 6])], 6)
    (3, 1, 2)
    """
    modes = np.concatenate([np.full(len(some) - 1, mode) for mode, some in enumerate(values)])
    largest = np.argsort(-np.concatenate([some[1:] for some in values]), kind="stable")[: budget - len(values)]
    return tuple((1 + np.bincount(modes[largest], minlength=len(values))).tolist())


def growing_fits(problem: Problem, budget: int, run: Run) -> Iterator[tuple[Shape, Array]]:
    """Ranks whose sum grows to `budget`, each with the tensor as an unconstrained Tucker model of those ranks fills it.

    Every round shares out the ranks afresh, so a mode can lose a column that it took too early.
    """
    x, rng, total = problem.mean_filled(), problem.rng(), problem.order
    full, target = np.empty_like(x), x.copy()
    bases = [np.empty((size, 0), x.dtype) for size in problem.shape]
    ranks, exact = (1,) * problem.order, 1e-10 * squared_norm(problem.values)
    # Stretching the residual makes up for the entries that are not observed. It is cut back whenever it overshoots.
    stretch = 0.75 * x.size / problem.count

    def singular_values(axis: int) -> Array:
        values, bases[axis] = singular_step(target, bases[axis], axis)
        return values

    while True:
        step = 1 + total // 24
        for axis, basis in enumerate(bases):
            lacking = min(ranks[axis] + step + _SPARE, len(basis)) - basis.shape[1]
            if lacking > 0:
                wider = np.hstack([basis, rng.standard_normal((len(basis), lacking)).astype(x.dtype)])
                bases[axis] = singular_step(target, np.linalg.qr(wider)[0], axis)[1]
        misfit, stalls = math.inf, 0
        for _ in range(_ROUNDS):
            ranks = shared_ranks(parallel_map(singular_values, range(x.ndim)), total)
            factors = [basis[:, :rank] for basis, rank in zip(bases, ranks, strict=True)]
            core = mode_products(target, {axis: factor.T for axis, factor in enumerate(factors)})
            last, misfit = misfit, refill(x, tucker_to_array(core, factors, full), problem.observed).misfit
            if misfit > 1.02 * last:
                stretch *= 0.7
            np.subtract(x, full, out=target)
            target *= max(stretch, 1)
            target += full
            stalls += misfit > _STALLED * last
            if stalls > 4 * (total == budget) or misfit <= exact or run.out_of_time:
                break
        run.progress.update(f"{run.purpose or 'sharing out the ranks'}: {ranks}")
        yield ranks, x
        if total == budget:
            return
        total = budget if run.out_of_time else min(budget, total + step)


def chosen_ranks(problem: Problem, run: Run) -> Shape:
    """The ranks, among those of `growing_fits`, that fill held-out entries best."""
    for holdout in hold_out(problem):
        trial = run.inner("choosing the rank", share=0.6)
        trials = ((ranks, holdout.rmse(x)) for ranks, x in growing_fits(holdout.train, sum(problem.shape), trial))
        return best_so_far(trials, holdout, trial, patience=2 * problem.order + 2, margin=0.995)[0]
    return (1,) * problem.order
