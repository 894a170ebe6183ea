"""TC-MLFM: Tan et al., "Tensor completion via a multi-linear low-n-rank factorization model", 2014."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from ...algebra.factors.matrix import Factorization
from ...algebra.factors.tucker import clipped_rank, hosvd
from ...algebra.modes import other_axes, squared_norm
from ...algebra.types import Array, Shape
from ...core import checks
from ...core.method import Fit, Iterate, Method
from ...core.notes import Remark
from ...core.problem import Problem
from ...core.run import Run
from ...models.base import Tucker
from ...runtime.threads import parallel_map
from ...validation.growth import best_so_far
from ...validation.holdout import Holdout, hold_out
from ...validation.search import EXACT, UNSETTLED, scattered
from ..nuclear.consensus import summing_to_one

_STALLED = 0.02  # a round that cuts the residual by less than this share calls for more columns
_EXACT_FIT = 1e-4
_SAMPLE = 1 << 18  # entries that are enough to choose a rank on
_OUTCLASSED = 1.5  # a mode whose held-out error is this many times the least gets no weight
_SHARES = np.geomspace(1, 1 / 64, 13)  # of a mode's weight in the paper; never 0, as only it may know some entries


def _fibres(x: Array, axis: int) -> Array:
    """The transposed unfolding: one row for each fibre along `axis`."""
    return np.ascontiguousarray(np.moveaxis(x, axis, -1)).reshape(-1, x.shape[axis])


def _full_rank(shape: Shape, axis: int) -> int:
    return min(shape[axis], math.prod(shape) // shape[axis])


@dataclass(frozen=True)
class TCMLFM(Method):
    """A low-rank factorization of each unfolding, with no SVD in the loop. The fill is their weighted mean.

    Parameters
    ----------
    rank : int or sequence of int, optional
        The paper's D, for all unfoldings or for each. Too high a rank hurts, so by default each is chosen on held-out
        entries. An unfolding that is given its full rank is left out.
    weights : sequence of float, optional
        The paper's λ in (17), one for each axis; they are scaled to sum to 1. By default they are chosen on held-out
        entries, starting from the paper's, which are the lengths of the axes.

    Notes
    -----
    (16) is read as X = orth(LYᵀ), Y = XᵀL, L = XY + P_Ω(M − XY). Gaps start at the observed mean, and X grows to its
    rank from the leading singular vectors: the paper's Y = I fails if the first columns are unobserved. Once a fit is
    nearly exact, momentum speeds it up. The mean (17) gives no weight to a mode of full rank, nor to a fibre with no
    more entries than the rank, since neither can be determined; a fibre has its full weight from twice the rank.

    The result's model is a `Tucker`. Its factors are the X of the filled tensor's unfoldings, and Y is XᵀL.
    """

    rank: int | tuple[int, ...] | None = None
    weights: tuple[float, ...] | float | None = None

    name = "tc-mlfm"
    default_tol = 1e-4

    def __post_init__(self) -> None:
        self._set(rank=checks.ranks("rank", self.rank), weights=checks.weights("weights", self.weights))

    def check(self, problem: Problem) -> None:
        super().check(problem)
        self._weights(problem.shape)

    def _weights(self, shape: Shape) -> tuple[float, ...]:
        """The user's, or else the paper's."""
        return summing_to_one(checks.per_axis("weights", shape if self.weights is None else self.weights, len(shape)))

    def resolve(self, problem: Problem, run: Run) -> Self:
        if self.rank is not None:
            return self
        full, holdouts = [_full_rank(problem.shape, axis) for axis in range(problem.order)], hold_out(problem)
        axes = [axis for axis in range(problem.order) if full[axis] > 1 and self._weights(problem.shape)[axis]]
        if not holdouts or not axes:
            return replace(self, rank=1)
        search = partial(_chosen_rank, problem, holdouts[0], run.inner("choosing the rank", share=0.6))
        chosen = parallel_map(search, axes)
        bar = _OUTCLASSED * max(min(error for _, error in chosen), 3 * EXACT * holdouts[0].truth.std())
        if self.weights is not None:  # the user's weights say which modes count
            bar = math.inf
        ranks = {axis: rank for axis, (rank, error) in zip(axes, chosen, strict=True) if error <= bar}
        return replace(self, rank=tuple(ranks.get(axis, size) for axis, size in enumerate(full)))

    def steps(self, problem: Problem, run: Run) -> Iterator[Iterate]:
        ranks, shape = checks.per_axis("rank", self.rank, problem.order), problem.shape
        weights = np.array(self._weights(shape)) * [rank < _full_rank(shape, n) for n, rank in enumerate(ranks)]
        axes = np.flatnonzero(weights).tolist()
        if not axes:
            note = f"{self.name} filled in the mean: at shape {shape}, no weighted mode has a rank above {self.rank}"
            yield Iterate(0, 0, lambda: Fit(problem.mean_filled(), notes=(Remark(note),)))
            return
        size, weights = squared_norm(problem.values), weights / weights.sum()
        # A few entries are held out until the modes can be weighed. Then they are put back, so no fit is made twice.
        held_out = (
            scattered(problem.observed, problem.rng()) if self.weights is None and len(axes) > 1 else np.arange(0)
        )
        truth, index = problem.values.take(held_out), np.unravel_index(held_out, shape)
        places = {axis: _in_fibres(index, shape, axis) for axis in axes}

        def begin(axis: int) -> Factorization:
            observed = _fibres(problem.observed, axis).copy()
            fibres = ~observed * problem.dtype.type(problem.mean)
            moved = np.moveaxis(problem.values, axis, -1)
            fibres.reshape(moved.shape)[...] += moved
            fibres[places[axis]], observed[places[axis]] = problem.mean, False
            mode = Factorization(fibres, observed, size)
            mode.grow(ranks[axis])
            return mode

        modes = dict(zip(axes, parallel_map(begin, axes), strict=True))

        def advance(axis: int) -> tuple[float, float]:
            mode = modes[axis]
            fall = mode.sweep()  # (16)
            residual, objective = mode.residual, weights[axis] * mode.misfit / 2
            if mode.rank < ranks[axis] and fall < _STALLED:
                mode.grow(ranks[axis] - mode.rank)
                return residual, objective
            return min(residual, 2 * fall), objective  # (19)

        def weigh() -> None:
            errors = np.array([mode.fibres[places[axis]] - truth for axis, mode in modes.items()], np.float64)
            trusts = np.array([_trust(mode)[places[axis][0]] for axis, mode in modes.items()])
            weights[axes] = _chosen_weights(weights[axes], errors, trusts)
            for axis, mode in modes.items():
                mode.fibres[places[axis]], mode.observed[places[axis]] = truth, True

        def fit() -> Fit:  # (17)
            if is_holding:
                weigh()
            total, weight = np.zeros_like(problem.values), np.zeros_like(problem.values)
            for axis, mode in modes.items():
                trust = _trust(mode).reshape(*shape[:axis], *shape[axis + 1 :])
                share = np.expand_dims(weights[axis] * trust, axis).astype(problem.dtype)
                fill = np.moveaxis(mode.fibres.reshape(*trust.shape, -1), -1, axis)
                total += np.multiply(fill, share, out=fill)  # the run is over, so L may be overwritten
                weight += share
            total /= weight
            return Fit(total, _as_tucker(total, ranks), method=replace(self, weights=tuple(weights.tolist())))

        # They are weighed late, because a mode may overfit long after it looked the best.
        nearly_converged = 3 * (self.default_tol if run.tol is None else run.tol)
        latest = 0.8 * (run.max_iter or self.default_max_iter)
        is_holding = bool(len(held_out))
        for number in itertools.count(1):
            changes, objectives = zip(*parallel_map(advance, axes), strict=True)
            yield Iterate(max(*changes, UNSETTLED if is_holding else 0), sum(objectives), fit)
            if is_holding and (max(changes) < nearly_converged or number >= latest):
                weigh()
                is_holding = False


def _in_fibres(index: tuple[Array, ...], shape: Shape, axis: int) -> tuple[Array, Array]:
    """The rows and columns that some entries have in `_fibres`."""
    others = other_axes(len(shape), axis)
    return np.ravel_multi_index([index[n] for n in others], [shape[n] for n in others]), index[axis]


def _trust(mode: Factorization) -> Array:
    """For each fibre, from nearly 0 if it has no more entries than the rank, to 1 if it has twice as many."""
    spare = mode.spare_entries()
    return np.clip(spare / mode.rank, 0, 1) ** 4 + 1e-9 * (spare + mode.rank + 1e-3)


def _chosen_weights(start: Array, errors: Array, trusts: Array) -> Array:
    """The weights under which (17) has the least squared error, one mode at a time. Each row is a mode."""
    best = start
    for mode in [*range(len(start))] * 3:
        trials = np.tile(best, (len(_SHARES), 1))
        trials[:, mode] = _SHARES * start[mode]
        best = trials[np.square(trials @ (trusts * errors) / (trials @ trusts)).sum(1).argmin()]
    return (best / best.sum()).round(4).clip(1e-4)  # they are shown to the user


def _as_tucker(fill: Array, ranks: Shape) -> Tucker:
    """The truncated HOSVD of `fill`. Its factors are the X that (16) gives for L = `fill`."""
    ranks = clipped_rank(ranks, fill.shape)
    core, factors = hosvd(fill, tuple(min(rank, math.prod(ranks) // rank) for rank in ranks))
    return Tucker(core=core, factors=tuple(factors))


def _chosen_rank(problem: Problem, holdout: Holdout, run: Run, axis: int) -> tuple[int, float]:
    """The best rank for one unfolding, and its held-out error. Each rank starts from the fit of the one before."""
    size, most = problem.shape[axis], _full_rank(problem.shape, axis) - 1
    hidden = _fibres(problem.observed & ~holdout.train.observed, axis)
    rows = np.sort(problem.rng().permutation(len(hidden))[: max(_SAMPLE // size, 10 * size)])
    if not hidden[rows].any():
        rows = np.arange(len(hidden))
    sample = Holdout.of(problem.rearranged(lambda x: _fibres(x, axis)[rows]).with_order(()), hidden[rows])
    mode = Factorization(sample.train.mean_filled(), sample.train.observed, squared_norm(sample.train.values))

    def trials() -> Iterator[tuple[int, float]]:
        while mode.rank < most:
            mode.grow(min(1 + mode.rank // 32, most - mode.rank))
            for _ in range(200):
                if mode.sweep() < 3e-3 or mode.residual < _EXACT_FIT or run.out_of_time:
                    break
            run.progress.update(f"{run.purpose}: axis {axis}, rank {mode.rank}")
            # If most held-out entries come out exact, the rank is right, whatever the sparsest fibres do.
            typical = np.quantile(np.abs(sample.errors(mode.fibres)), 0.8)
            proven = mode.residual < 3 * EXACT and typical < EXACT * sample.truth.std()
            yield mode.rank, 0.0 if proven else sample.rmse(mode.fibres)

    return best_so_far(trials(), sample, run, patience=4, margin=0.99)
