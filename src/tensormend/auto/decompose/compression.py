"""The smallest model of a tensor with no gaps that meets an error, at about the cost of its SVDs.

A first, generous truncation leaves most of the error unspent. Then cuts that spend it alternate with sweeps of least
squares that win some back, until nothing more can be cut.
"""

import math
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import islice

import numpy as np

from ...algebra.factors.ring import balanced_bond
from ...algebra.factors.truncation import train_within, trimmed_train, trimmed_tucker, tucker_within
from ...algebra.fused import relative
from ...algebra.linear import in_double
from ...algebra.modes import squared_norm
from ...algebra.types import Array, Shape
from ...core.run import Run
from ...models.base import Model, TensorRing
from ...solvers.alternating import Alternating, Blocks, Sweep
from ...solvers.ring.dense import DenseRing, DenseTrain
from ...solvers.tucker.dense import HOOI
from .families import Family
from .targets import RankFit

_FIRST = 0.1  # of the squared error: what the first truncation may spend
_SINGLE_ENOUGH = 0.02  # a smaller error is sought in double precision
_MARGIN = 1e-4  # of the squared error, for rounding
_WORTH_A_SWEEP = 0.005  # of the model's size: a smaller cut is the last
_BULKY = 0.25  # of the data's size: on a larger model, a sweep costs as much as the SVDs, and wins back too little
_RESOLVED = 10**6  # times the rounding error of a sum of squares
_RING_TOL = 3e-3
_RING_ROUNDS = 40
_RING_WORK = 3 * 10**9  # multiplications, a few seconds' worth: then the best train or ring so far will do
_HOPELESS = 1.1  # times the size of the best train: a closed ring this large that misses the error ends the search


def compressions(family: Family, x: Array, limit: float, run: Run) -> list[RankFit]:
    """The models that were made on the way to a relative error of `limit`. Some of them may miss it."""
    x = in_double(x) if limit < _SINGLE_ENOUGH else x
    size = float(np.square(np.abs(x)).sum(dtype=np.float64))
    budget = (1 - _MARGIN) * limit**2 * size
    made = {"tucker": _tuckers, "train": _trains, "ring": _rings}[family.name](x, budget, run)
    return [RankFit(family.typed(model), relative(misfit, size)) for model, misfit in made]


def _tuckers(x: Array, budget: float, run: Run) -> Iterator[tuple[Model, float]]:
    def trimmed(blocks: Blocks, spare: float) -> Blocks:
        core, factors = trimmed_tucker(blocks[-1], blocks[:-1], spare)
        return [*factors, core]

    core, factors = tucker_within(x, _FIRST * budget)
    return _trimming(HOOI(core.shape), x, [*factors, core], trimmed, budget, run)


def _trains(x: Array, budget: float, run: Run, lengths: Shape | None = None) -> Iterator[tuple[Model, float]]:
    """If `x` is a core, a number in the model costs by the `lengths` of the data's own axes."""
    cores, trimmed = train_within(x, _FIRST * budget), partial(trimmed_train, shape=lengths or x.shape)
    return _trimming(DenseTrain(tuple(map(len, cores))), x, cores, trimmed, budget, run)


def _trimming(
    method: Alternating, x: Array, blocks: Blocks, trimmed: Callable[[Blocks, float], Blocks], budget: float, run: Run
) -> Iterator[tuple[Model, float]]:
    misfit = _misfit(method, x, blocks, budget)
    yield method.model(blocks), misfit
    while misfit <= budget:
        before, blocks = _size(blocks), trimmed(blocks, budget - misfit)
        if _size(blocks) == before:
            return
        is_last = _size(blocks) > min((1 - _WORTH_A_SWEEP) * before, _BULKY * x.size) or run.out_of_time
        if is_last and (misfit := _misfit(method, x, blocks)) <= budget:
            yield method.model(blocks), misfit
            return
        method.sweep(x, blocks)
        misfit = _misfit(method, x, blocks, budget)
        yield method.model(blocks), misfit


def _size(blocks: Blocks) -> int:
    return sum(block.size for block in blocks)


def _misfit(method: Alternating, x: Array, blocks: Blocks, budget: float = 0) -> float:
    """Give the `budget` only for a projection of `x`, whose last block has its norm: a difference may then do."""
    size = squared_norm(x) if budget else 0
    if budget > _RESOLVED * np.finfo(x.dtype).eps * size > 0:
        return max(0.0, size - squared_norm(blocks[-1]))
    residual = method.to_array(blocks)
    residual -= x
    return squared_norm(residual)


def _rings(x: Array, budget: float, run: Run) -> Iterator[tuple[Model, float]]:
    """A ring that is cut open at any bond is a train, so those are the ones to beat. All work on a Tucker core."""
    core, bases = tucker_within(x, _FIRST * budget)
    lost = _misfit(HOOI(core.shape), x, [*bases, core])
    core, budget = in_double(core), budget - lost

    def expanded(cores: Sequence[Array]) -> TensorRing:
        return TensorRing(factors=tuple(basis @ one.astype(x.dtype) for basis, one in zip(bases, cores, strict=True)))

    smallest = math.inf
    for first in range(x.ndim):
        turned = np.ascontiguousarray(core.transpose(np.roll(range(x.ndim), -first)))
        trains = _trains(turned, budget, run, x.shape[first:] + x.shape[:first])
        train, misfit = min(trains, key=lambda made: (max(made[1], budget), made[0].size))
        ring = expanded(train.factors[-first:] + train.factors[:-first])
        smallest = min(smallest, ring.size)
        yield ring, misfit + lost

    work = 0
    for fit, cost in _closed_rings(core, budget, run) if x.ndim > 2 else ():
        ring, work = expanded(fit.blocks), work + cost
        yield ring, fit.misfit + lost
        if (fit.misfit > budget and ring.size > _HOPELESS * smallest) or work > _RING_WORK or run.out_of_time:
            return


def _closed_rings(x: Array, budget: float, run: Run) -> Iterator[tuple[Sweep, int]]:
    """Widen all bonds until the budget is met, and then narrow one at a time. Each fit starts from the one before.

    With each comes about how many multiplications it took.
    """
    method, rng = DenseRing((2,) * x.ndim), np.random.default_rng(0)

    def fitted(cores: Blocks) -> tuple[Sweep, int]:
        for rounds, fit in enumerate(islice(method.descent(x, np.True_, cores), _RING_ROUNDS), 1):
            if (fit.change < _RING_TOL and rounds > 3) or run.out_of_time:
                break
        columns = max(map(len, cores)) ** 2
        return fit, rounds * (x.size * columns + x.ndim * columns**3)

    yield (made := fitted(method.drawn(x, rng, 0)))
    while made[0].misfit > budget:
        yield (made := fitted([_widened(core, rng) for core in made[0].blocks]))
    best, bonds = made[0].blocks, deque(range(x.ndim))
    while bonds:
        if len(best[n := bonds.popleft()]) > 1:
            cores = list(best)
            before, after = balanced_bond(cores[n - 1], cores[n])
            cores[n - 1], cores[n] = before[..., :-1], after[:-1]
            yield (made := fitted(cores))
            if made[0].misfit <= budget:
                best = made[0].blocks
                bonds.append(n)


def _widened(core: Array, rng: np.random.Generator) -> Array:
    """With one more direction at each bond: small, so that the fit is kept, but not 0, where it would stay."""
    wider = 0.03 * core.std() * rng.standard_normal((len(core) + 1, core.shape[1], core.shape[2] + 1))
    wider[:-1, :, :-1] = core
    return wider
