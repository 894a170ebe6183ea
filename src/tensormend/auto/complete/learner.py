"""A candidate at work on one problem, and what is kept of it to fill others."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...algebra.modes import other_axes
from ...algebra.types import Array
from ...core.empty_slices import occupied
from ...core.loop import DivergedError, solve
from ...core.method import Learner
from ...core.problem import Problem
from ...core.run import Run
from ...core.state import GaussianState, Parameters, Reusable, Samples, Sampling, State
from ...core.transform import Chain, Transform, Viewed
from ...solvers.gaussian.places import PlaceParameters
from ...solvers.simple.seasonal import longer_cycles
from .candidates import Candidate

_FEWEST_TO_CARRY = 20_000  # observed entries


class BaseLearner:
    """A `Learner` goes round by round, and can go on with other gaps. Any other method runs to its end at once.

    One whose arithmetic fails answers with the mean from then on, and so drops out. Any other error is a bug, and is
    raised. The method sees the data less some `levels`, if it is given any. One that sees days side by side
    knows nothing of weeks and years, so those cycles are taken out for it.
    """

    def __init__(self, candidate: Candidate, problem: Problem, levels: Array | None = None) -> None:
        self.candidate = candidate
        self.levels = levels
        self.offset = offset = longer_cycles(problem) if candidate.view else levels
        self.problem = problem
        if offset is not None:
            self.problem = replace(problem, values=(problem.values - offset.astype(problem.dtype)) * problem.observed)
        self.view: Transform = candidate.view.resized(problem.shape) if candidate.view else Chain()
        self.state: State | None = None
        self.rounds = 0
        self.failed = False
        self._fill: Array | None = None

    @property
    def has_rounds(self) -> bool:
        return isinstance(self.candidate.method, Learner) and not self.failed

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            with np.errstate(all="ignore"):
                yield
        except (np.linalg.LinAlgError, DivergedError, FloatingPointError, OverflowError):
            self.failed = True
            self.state = None

    def learn(self, rounds: int, run: Run) -> Self:
        """So many more rounds, if the method has any."""
        method = self.candidate.method
        if not isinstance(method, Learner) or self.failed or not self.problem.count:
            return self
        with self._guarded():
            if self.state is None:
                seen = self.view.forward(self.problem)
                self.state = method.resolve(seen, run).start(seen, run)
            for _ in range(rounds):
                self.rounds += 1
                run.progress.update(f"{run.purpose}: {method.name}, round {self.rounds}")
                self.state.step()
                if run.out_of_time:
                    break
        return self

    def fill(self, run: Run, exact: bool = True) -> Array:
        """An estimate of every gap. Unless `exact`, whatever the last round left will do."""
        with self._guarded():
            if self.state:
                self._fill = self.view.inverse(self.state.predict(exact))
            elif self._fill is None and self.problem.count and not self.failed:
                inner = run.inner(max_iter=self.candidate.max_iter)
                outcome = solve(self.candidate.method, self.view.forward(self.problem), inner)
                self.candidate = replace(self.candidate, method=outcome.method)  # with what it chose, such as a rank
                self._fill = self.view.inverse(outcome.fit.estimate)
            if self._fill is not None and not np.abs(self._fill).max() <= 1e3 * max(1, self._largest):
                raise OverflowError
        fill = self._fill
        if fill is None or self.failed:
            fill = self.problem.mean_filled() if self.problem.count else self.problem.values
        return fill if self.offset is None else (fill + self.offset).astype(self.problem.dtype)

    @property
    def _largest(self) -> float:
        return float(max(self.problem.values.max(), -self.problem.values.min()))

    def moved_to(self, problem: Problem, more_rounds: int, run: Run) -> "BaseLearner":
        """A learner for the same data with other gaps. It takes over what this one has learned, and goes on.

        From few entries, that would give away those that are now hidden, and be easily upset by new ones. It would also
        give away a slice that is now hidden whole. Then it starts afresh, and learns for as long as this one did.
        """
        moved = BaseLearner(self.candidate, problem)
        unordered = other_axes(problem.order, *problem.ordered)
        newly_empty = (occupied(self.problem.observed, axis) & ~occupied(problem.observed, axis) for axis in unordered)
        if not self.state or problem.count < _FEWEST_TO_CARRY or any(slices.any() for slices in newly_empty):
            return moved.learn(max(self.rounds, more_rounds), run)
        with moved._guarded():
            moved.state = self.state.condition(self.view.forward(moved.problem))
            moved.rounds = self.rounds
        return moved.learn(more_rounds, run)

    def sampler(self) -> Samples | None:
        return Viewed(self.state.sampler(), self.view) if isinstance(self.state, Sampling) else None

    def surprise(self) -> float | None:
        """After `fill`, from a Gaussian model: how far the observed values lie from what it foresaw."""
        return self.state.surprise() if isinstance(self.state, GaussianState) else None

    def trained(self, with_parameters: bool) -> "Trained":
        parameters = None
        if with_parameters and isinstance(self.state, Reusable):
            with self._guarded():
                parameters = self.state.parameters()
        return Trained(self.candidate, self.rounds, parameters, self.levels)


@dataclass(frozen=True, eq=False)
class Trained:
    """A base learner without its data. One that has no `parameters` learns anew on each problem, for so many rounds."""

    candidate: Candidate
    rounds: int
    parameters: Parameters | None = None
    levels: Array | None = None

    @property
    def guess_errors(self) -> Array | None:
        """If it goes by place: its standard error at each station that never reported, and 0 at the others."""
        return self.parameters.guess_errors if isinstance(self.parameters, PlaceParameters) else None

    def on(self, problem: Problem, phase: int, run: Run) -> BaseLearner:
        """Ready to fill a `problem` that starts `phase` steps after the data that it learned from."""
        learner = BaseLearner(self.candidate, problem, self.levels)
        if not self.parameters:
            return learner.learn(max(self.rounds, 1), run)
        with learner._guarded():
            learner.state = self.parameters.on(learner.problem, phase)
        return learner
