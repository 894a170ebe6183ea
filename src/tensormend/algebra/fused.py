"""Entry-wise updates of whole tensors, each in one pass over memory. All arrays are in C order."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..runtime.compiled import compiled, unless_small
from ..runtime.threads import parallel_map, split, thread_count
from .modes import squared_norm
from .types import Array

_WORTH_A_THREAD = 1 << 18


def _summed(kernel: Callable[[slice], tuple[float, ...]], size: int) -> list[float]:
    parts = parallel_map(kernel, split(size, min(thread_count(), size // _WORTH_A_THREAD)))
    return [math.fsum(terms) for terms in zip(*parts, strict=True)]


def relative(squared_difference: float, squared_size: float) -> float:
    """A ratio of norms, from their squares; 0 where both are 0."""
    return math.sqrt(squared_difference / squared_size) if squared_size else float(squared_difference > 0)


class Refilled(NamedTuple):
    change: float  # of x, relative to its norm
    misfit: float  # ‖x − estimate‖², after the update


def _refill_plainly(x: Array, estimate: Array, observed: Array) -> tuple[float, float, float]:
    old = x.copy()
    np.copyto(x, estimate, "same_kind", ~observed)
    return squared_norm(x - old), squared_norm(x - estimate), squared_norm(x)


@unless_small(_refill_plainly)
@compiled
def _refill(x: Array, estimate: Array, observed: Array) -> tuple[float, float, float]:
    moved = misfit = size = 0.0
    for i in range(len(x)):
        old, new, known = x[i], estimate[i], observed[i]
        kept = old if known else new
        x[i] = kept
        moved += (kept - old) * (kept - old)
        misfit += (kept - new) * (kept - new)
        size += kept * kept
    return moved, misfit, size


def refill(x: Array, estimate: Array, observed: Array) -> Refilled:
    """Copy `estimate` into the gaps of `x`."""
    x, estimate, observed = x.reshape(-1), estimate.reshape(-1), observed.reshape(-1)
    moved, misfit, size = _summed(lambda part: _refill(x[part], estimate[part], observed[part]), x.size)
    return Refilled(relative(moved, size), misfit)


def _consensus_plainly(
    x: Array, copies: Array, inputs: Array, observed: Array, start: int, stop: int, relaxation: float, decay: float
) -> tuple[float, float, float]:
    old, step = x.copy(), float(relaxation) * (copies.mean(0) - x) * ~observed
    x += step
    inputs[:] = x + decay * (inputs + step - (old + relaxation * (copies - old)))
    return squared_norm(step), squared_norm(copies - x) / len(copies), squared_norm(x)


@unless_small(_consensus_plainly)
@compiled
def _consensus(
    x: Array, copies: Array, inputs: Array, observed: Array, start: int, stop: int, relaxation: float, decay: float
) -> tuple[float, float, float]:
    real = x.dtype.type
    share, relax, shrink = real(1 / len(copies)), real(relaxation), real(decay)
    moved = disagreement = size = 0.0
    buffer = np.empty(2048, x.dtype)  # a block at a time, so that every inner loop is one vector loop in cache
    for low in range(start, stop, len(buffer)):
        high = min(low + len(buffer), stop)
        old, known, new = x[low:high], observed[low:high], buffer[: high - low]
        for i in range(len(new)):
            new[i] = 0
        for n in range(len(copies)):
            copy = copies[n][low:high]
            for i in range(len(new)):
                new[i] += copy[i]
        for i in range(len(new)):
            step = relax * (share * new[i] - old[i])
            new[i] = old[i] + (real(0) if known[i] else step)
        apart = real(0)
        for n in range(len(copies)):
            copy, given = copies[n][low:high], inputs[n][low:high]
            for i in range(len(new)):
                multiplier = given[i] - old[i] + new[i] - (old[i] + relax * (copy[i] - old[i]))
                given[i] = new[i] + shrink * multiplier
                apart += (copy[i] - new[i]) * (copy[i] - new[i])
        block_moved = block_size = real(0)
        for i in range(len(new)):
            block_moved += (new[i] - old[i]) * (new[i] - old[i])
            block_size += new[i] * new[i]
            old[i] = new[i]
        moved, disagreement, size = moved + block_moved, disagreement + apart * share, size + block_size
    return moved, disagreement, size


def consensus(x: Array, copies: Array, inputs: Array, observed: Array, relaxation: float, decay: float) -> float:
    """The X and multiplier steps of an ADMM whose constraints are copies[n] = X, with X fixed where observed.

    inputs[n] holds X + Y_n/ρ, the argument of the next proximal step, and stands in for the multiplier Y_n.
    `decay` is the old ρ over the new. Returns the larger of the relative change of X and the copies' distance from it.
    """
    flat = x.reshape(-1), copies.reshape(len(copies), -1), inputs.reshape(len(copies), -1), observed.reshape(-1)
    moved, apart, size = _summed(lambda part: _consensus(*flat, part.start, part.stop, relaxation, decay), x.size)
    return relative(max(moved, apart), size)


@compiled
def _blend(
    x: Array, estimate: Array, copies: Array, inputs: Array, observed: Array, start: int, stop: int, weight: float
) -> tuple[float, float, float]:
    real = x.dtype.type
    own, share = real(weight), real(1 / (weight + len(copies)))
    moved = misfit = size = 0.0
    buffer = np.empty(2048, x.dtype)
    for low in range(start, stop, len(buffer)):
        high = min(low + len(buffer), stop)
        old, model, known, new = x[low:high], estimate[low:high], observed[low:high], buffer[: high - low]
        for i in range(len(new)):
            new[i] = own * model[i]
        block_moved = block_misfit = block_size = real(0)
        for n in range(len(copies)):
            copy, given = copies[n][low:high], inputs[n][low:high]
            for i in range(len(new)):
                given[i] -= copy[i]
                new[i] += copy[i] - given[i]
        for i in range(len(new)):
            before, mixed = old[i], share * new[i]
            after = before if known[i] else mixed
            old[i] = after
            block_moved += (after - before) * (after - before)
            block_misfit += (after - model[i]) * (after - model[i])
            block_size += after * after
        for n in range(len(copies)):
            copy, given = copies[n][low:high], inputs[n][low:high]
            for i in range(len(new)):
                given[i] += old[i]
                copy[i] = given[i]
        moved, misfit, size = moved + block_moved, misfit + block_misfit, size + block_size
    return moved, misfit, size


def blend(x: Array, estimate: Array, copies: Array, inputs: Array, observed: Array, weight: float) -> Refilled:
    """The X step of an ADMM with the constraints copies[n] = X and the term weight/2·‖X − estimate‖², at penalty 1.

    copies[n] is the proximal step of inputs[n], so their difference is the multiplier U_n. Afterwards both hold
    X + U_n, ready for a proximal step in place.
    """
    flat = x.reshape(-1), estimate.reshape(-1), copies.reshape(-1, x.size), inputs.reshape(-1, x.size)
    known = observed.reshape(-1)
    moved, misfit, size = _summed(lambda part: _blend(*flat, known, part.start, part.stop, weight), x.size)
    return Refilled(relative(moved, size), misfit)
