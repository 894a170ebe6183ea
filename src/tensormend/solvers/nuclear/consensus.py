"""What the methods that shrink the singular values of every unfolding share."""

from collections.abc import Iterator, Sequence

import numpy as np

from ...algebra.fused import consensus
from ...algebra.thresholding import shrink_mode
from ...algebra.types import Array, Shape
from ...core import checks
from ...core.method import Fit, Iterate
from ...core.problem import Problem
from ...runtime.threads import parallel_map

_SHORT = 4  # an unfolding with this few rows is not of low rank


def mode_weights(given: tuple[float, ...] | float | None, shape: Shape) -> tuple[float, ...]:
    """One weight for each unfolding; they sum to 1."""
    if given is None:
        least = _SHORT + 1 if sum(size > _SHORT for size in shape) > 1 else min(2, max(shape))
        given = tuple(float(size >= least) for size in shape)
    return summing_to_one(checks.per_axis("weights", given, len(shape)))


def summing_to_one(weights: Sequence[float]) -> tuple[float, ...]:
    if not any(weights):
        raise ValueError("at least one of the weights must be above 0")
    return tuple(weight / sum(weights) for weight in weights)


def weighted_axes(weights: Sequence[float], shape: Shape) -> list[int]:
    """The axes that have a weight, the slowest to shrink first."""
    return sorted((axis for axis, weight in enumerate(weights) if weight), key=lambda axis: -shape[axis])


def consensus_steps(
    problem: Problem,
    x: Array,
    weights: Sequence[float],
    penalty: float,
    growth: float,
    largest_penalty: float,
    relaxation: float,
    unshrunk: Sequence[int] | None = None,
) -> Iterator[Iterate]:
    """ADMM for min Σ weights[n]·‖X_(n)‖_* with X fixed where observed. `x` is the start, and is updated in place."""
    axes = weighted_axes(weights, problem.shape)
    inputs = np.stack([x] * len(axes))
    copies = np.empty_like(inputs)

    def shrink(n: int) -> float:
        axis = axes[n]
        keep = unshrunk[axis] if unshrunk else 0
        return weights[axis] * shrink_mode(inputs[n], axis, weights[axis] / penalty, keep, copies[n])[1]

    while True:
        objective = sum(parallel_map(shrink, range(len(axes))))
        last, penalty = penalty, min(penalty * growth, largest_penalty)
        change = consensus(x, copies, inputs, problem.observed, relaxation, last / penalty)
        yield Iterate(change, objective, lambda: Fit(x))
