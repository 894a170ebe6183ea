"""A candidate at work on one problem."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Self

import numpy as np

from ...algebra.modes import other_axes
from ...core.empty_slices import occupied
from ...core.loop import solve
from ...core.method import Learner
from ...core.problem import Problem
from ...core.run import Run
from ...core.state import Samples, Sampling, State
from ...core.transform import Chain, Transform, Viewed
from .candidates import Candidate

_FEWEST_TO_CARRY = 20_000  # observed entries


class Member:
    """A `Learner` goes round by round, and can go on with other gaps. Any other method runs to its end at once.

    One that fails, for whatever reason, answers with the mean from then on, and so drops out.
    """

    def __init__(self, candidate: Candidate, problem: Problem) -> None:
        self.candidate, self.problem, self.estimate = candidate, problem, problem.values
        self.view: Transform = candidate.view.resized(problem.shape) if candidate.view else Chain()
        self.state: State | None = None
        self.rounds, self.owed, self.failed = 0, 0, False

    @property
    def learns(self) -> bool:
        return isinstance(self.candidate.method, Learner) and not self.failed

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            with np.errstate(all="ignore"):
                yield
                self.failed = not np.abs(self.estimate).max() < 1e3  # no value is larger than 1
        except Exception:
            if os.environ.get("TENSORMEND_TRACEBACK"):
                raise
            self.failed = True
        if self.failed:
            self.state, self.estimate = None, self.problem.mean_filled()

    def advance(self, rounds: int, run: Run, exact: bool = False) -> Self:
        """If `exact`, the estimate is solved more exactly than a round of learning needs."""
        method = self.candidate.method
        if self.failed or (self.rounds and not self.learns):
            return self
        with self._guarded():
            if not isinstance(method, Learner):
                outcome = solve(method, self.view.forward(self.problem), run.inner(max_iter=self.candidate.max_iter))
                self.rounds, self.candidate = 1, replace(self.candidate, method=outcome.method)
                self.estimate = self.view.inverse(outcome.fit.estimate)
                return self
            if self.state is None:
                seen = self.view.forward(self.problem)
                self.state = method.resolve(seen, run).start(seen, run)
            for _ in range(max(rounds, self.owed - self.rounds)):
                self.rounds += 1
                run.progress.update(f"{run.purpose}: {method.name}, round {self.rounds}")
                self.state.step()
                if run.out_of_time:
                    break
            self.estimate = self.view.inverse(self.state.predict(exact))
        return self

    def moved_to(self, problem: Problem) -> "Member":
        """A member for the same data with other gaps. It takes over what this one has learned.

        From few entries, that would give away those that are now hidden, and be easily upset by new ones. It would also
        give away a slice that is now hidden whole. Then it starts afresh, and learns for as long as this one did.
        """
        member = Member(self.candidate, problem)
        unordered = other_axes(problem.order, *problem.ordered)
        lost = (occupied(self.problem.observed, axis) & ~occupied(problem.observed, axis) for axis in unordered)
        if problem.count < _FEWEST_TO_CARRY or any(slices.any() for slices in lost):
            member.owed = self.rounds
        elif self.state:
            with member._guarded():
                member.state, member.rounds = self.state.condition(self.view.forward(problem)), self.rounds
        return member

    def released(self) -> Self:
        """With the estimate alone."""
        self.state = None
        return self

    def sampler(self) -> Samples | None:
        return Viewed(self.state.sampler(), self.view) if isinstance(self.state, Sampling) else None
