"""The fill of complex data.

The default for real numbers sees the two parts as two variables, and so follows whatever is smooth. It cannot see that
a wave is one component, as complex CP and Tucker models do. Held-out entries weigh the three.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..algebra.modes import norm
from ..algebra.types import Array, Shape
from ..core.axes import AxisInfo
from ..core.empty_slices import EmptySlices
from ..core.loop import solve
from ..core.method import Fit, Iterate, Method
from ..core.notes import Guessed, Note
from ..core.problem import Problem
from ..core.run import Run
from ..solvers.ranked import pooled_error, steady_holdouts
from .complete.decision import Decision, Trial
from .complete.method import Auto
from .decompose.families import CPFamily, Family, TuckerFamily
from .decompose.starts import ONE, Starts
from .decompose.targets import Dense

_GAIN = 0.98  # a higher rank must cut the held-out error to this share
_PATIENCE = 3  # ranks in a row that may fail to
_TRIAL_ROUNDS = 100
_TRIAL_TOL = 2e-3
_MOST_WORK = 3 * 10**7  # entries times columns, in one round
_LEAST_WEIGHT = 0.05  # a smaller one is not worth another fit
_EXACT = 1e-6  # of the largest value


@dataclass(frozen=True, eq=False)
class _Fold:
    train: Problem
    where: Array  # flat indices
    truth: Array

    def rmse(self, estimate: Array) -> float:
        return norm(estimate.take(self.where) - self.truth) / math.sqrt(len(self.truth))


@dataclass(frozen=True)
class ComplexFill(Method):
    """What runs in place of the default, or of `CPALS`, on complex data."""

    wanted: Any

    default_tol = 0.0

    @property
    def name(self) -> str:  # type: ignore[override]
        return str(self.wanted.name)

    @property
    def follows_positions(self) -> bool:  # type: ignore[override]
        return isinstance(self.wanted, Auto)

    def check(self, problem: Problem) -> None:
        self.wanted.check(problem)

    def bridged_axes(self, problem: Problem) -> tuple[int, ...]:
        return tuple(self.wanted.bridged_axes(problem))

    def steps(self, problem: Problem, run: Run) -> Iterator[Iterate]:
        fit = _blend(self.wanted, problem, run) if isinstance(self.wanted, Auto) else _cp(self.wanted, problem, run)
        yield Iterate(-math.inf, 0, lambda: fit)


def _cp(method: Any, problem: Problem, run: Run) -> Fit:
    family = CPFamily(problem.shape)
    if method.rank is not None:
        rank = family.rank(method.rank)
    else:
        rank = _chosen(family, folds, run)[0] if (folds := _folds(problem, run)) else (1,)
    return replace(_fitted(family, rank, problem, run), method=replace(method, rank=rank[0]))


def _blend(auto: Auto, problem: Problem, run: Run) -> Fit:
    auto, quick = Auto(auto.effort), Auto("fast")
    has_axes = sum(size > 1 for size in problem.shape) > 1
    folds = _folds(problem, run) if has_axes and problem.gaps.any() and not problem.is_constant else []
    if not folds:
        return _by_parts(auto, problem, run)

    fold, cp, tucker = folds[0], CPFamily(problem.shape), TuckerFamily(problem.shape)
    parts = _by_parts(quick, fold.train, run.inner("real and imaginary parts", share=0.2))
    cp_rank, cp_fill = _chosen(cp, folds, run.inner(share=0.3))
    tucker_rank, tucker_fill = _chosen(tucker, [fold], run.inner(share=0.2))
    tested = np.stack([fill.take(fold.where) for fill in (parts.estimate, cp_fill, tucker_fill)], 1).astype(complex)
    weights = _weights(tested, fold.truth)

    estimate, notes, occupied = np.zeros_like(problem.values), tuple[Note, ...](), EmptySlices.of(problem).kept
    if weights[0] or occupied:
        leads = weights[0] == weights.max()  # only then is the default's whole search worth its time
        parts = _by_parts(auto if leads else quick, problem, run.inner(share=0.7))
        estimate += float(weights[0]) * parts.estimate
        notes = tuple(note for note in parts.notes if leads or isinstance(note, Guessed))
    for family, rank, fill, weight in (
        (cp, cp_rank, cp_fill, weights[1]),
        (tucker, tucker_rank, tucker_fill, weights[2]),
    ):
        if weight:
            estimate += float(weight) * _fitted(family, rank, problem, run.inner(), fill).estimate
    # Low rank says nothing of an empty slice, and held-out entries may not have shown that.
    for axis, kept in occupied.items():
        empty = (slice(None),) * axis + (np.setdiff1d(np.arange(problem.shape[axis]), kept),)
        estimate[empty] = parts.estimate[empty]

    names = "the default on the real and imaginary parts", f"complex cp (rank {cp_rank[0]})", "complex tucker"
    errors, blended = np.linalg.norm(tested - fold.truth[:, None], axis=0), norm(tested @ weights - fold.truth)
    trials = map(Trial, names, (errors / (blended or 1)).tolist(), weights.tolist())
    method = replace(auto, _decision=Decision(("The values are complex.",), tuple(trials)))
    expected = np.full((1,) * problem.order, blended / math.sqrt(len(fold.truth)))
    return Fit(estimate, expected_error=expected, method=method, notes=notes)


def _weights(fills: Array, truth: Array) -> Array:
    """For the columns of `fills`: real, nonnegative, and with a sum of 1."""
    from scipy.optimize import nnls

    weights = nnls(np.vstack([fills.real, fills.imag]), np.concatenate([truth.real, truth.imag]))[0]
    weights[weights < _LEAST_WEIGHT * weights.sum()] = 0
    return np.asarray(weights / weights.sum() if weights.any() else np.eye(len(weights))[0])


def _by_parts(auto: Auto, problem: Problem, run: Run) -> Fit:
    def doubled(mask: Array) -> Array:
        return np.stack([mask, mask], -1)

    axes = (*problem.axes, AxisInfo(problem.order, "part", "variable", ordered=False))
    values, domain = np.stack([problem.values.real, problem.values.imag], -1), problem.domain
    parts = Problem(
        values, doubled(problem.observed), domain if domain is None else doubled(domain), axes, problem.seed
    )
    outcome = solve(auto, parts, run)
    fit, errors = outcome.fit, outcome.fit.expected_error
    if errors is not None:
        errors = np.linalg.norm(np.broadcast_to(errors, (*np.shape(errors)[:-1], 2)), axis=-1)
    estimate = (fit.estimate[..., 0] + 1j * fit.estimate[..., 1]).astype(problem.dtype)
    return Fit(estimate, expected_error=errors, method=outcome.method, notes=outcome.notes)


def _folds(problem: Problem, run: Run) -> list[_Fold]:
    folds = []
    for holdout in steady_holdouts(replace(problem, values=np.abs(problem.values)), run):
        train = problem.without(~holdout.train.observed)
        folds.append(_Fold(train, holdout.where, problem.values.take(holdout.where).astype(complex)))
    return folds


def _fitted(
    family: Family, rank: Shape, problem: Problem, run: Run, guess: Array | None = None, starts: Starts | None = None
) -> Fit:
    empty = EmptySlices.of(problem)
    compact = empty.removed()
    for axis, kept in empty.kept.items():
        guess = None if guess is None else guess.take(kept, axis)
    family = replace(family, shape=compact.shape)
    if starts is None:
        starts = Starts.affordable(compact.values.size * rank[0]) if family.has_unique_factors else ONE
    found = Dense(compact, problem.seed).fitted(family, family.rank(rank), run, starts, guess=guess)
    return empty.restored(Fit(found.model.to_array().astype(problem.dtype), found.model, notes=found.notes), compact)


def _chosen(family: Family, folds: Sequence[_Fold], run: Run) -> tuple[Shape, Array]:
    """The rank that fills the held-out entries best, and its fill of the first fold."""
    run = run.inner(f"complex {family.name}", max_iter=_TRIAL_ROUNDS, tol=_TRIAL_TOL)
    train, rank, least, failures = folds[0].train, family.rank(1), math.inf, 0
    guesses: list[Any] = [None] * len(folds)
    while True:
        fits = [_fitted(family, rank, fold.train, run, guess, ONE) for fold, guess in zip(folds, guesses, strict=True)]
        error = pooled_error(fold.rmse(fit.estimate) for fold, fit in zip(folds, fits, strict=True))
        failures += 1
        if error < _GAIN * least:
            best, least, failures, guesses = rank, error, 0, [fit.estimate for fit in fits]
        assert fits[0].model
        # One component at a time while they are few: a model with just the true number fills far better.
        larger = (
            family.moved(rank, 0, 1 + rank[0] // 8) if len(rank) == 1 else family.larger(rank, train, fits[0].model)
        )
        is_too_large = family.size(larger) > train.count or train.values.size * family.columns(larger) > _MOST_WORK
        if failures == _PATIENCE or larger == rank or is_too_large or least < _EXACT or run.out_of_time:
            return best, guesses[0]
        rank = larger
