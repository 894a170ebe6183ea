"""A candidate at work on one problem."""

from contextlib import suppress
from dataclasses import replace
from typing import Self

import numpy as np

from ...algebra.types import Array
from ...core.loop import DivergedError, solve
from ...core.problem import Problem
from ...core.run import Run
from ...solvers.gaussian.kriging import Kriging, KrigingFit
from ...structure.traits import Texture
from .candidates import Candidate


class Attempt:
    """Kriging learns round by round, and can go on with more data. Any other method runs to its end at once."""

    def __init__(self, candidate: Candidate, problem: Problem, texture: Texture, slack: float = 1) -> None:
        self.candidate, self.problem, self.texture, self.slack = candidate, problem, texture, slack
        self.rounds = 0
        self._fit: KrigingFit | None = None
        self.estimate: Array = problem.values

    @property
    def learns(self) -> bool:
        return isinstance(self.candidate.method, Kriging)

    def _seen(self) -> Problem:
        return self.candidate.unfolding.unfolded(self.problem) if self.candidate.unfolding else self.problem

    def advance(self, rounds: int, run: Run) -> Self:
        method = self.candidate.method
        if isinstance(method, Kriging):
            self._fit = self._fit or KrigingFit(method, self._seen(), self.texture, self.slack)
            for _ in range(rounds):
                self.rounds += 1
                run.progress.update(f"{run.purpose}: {method.name}, round {self.rounds}")
                self.estimate = self._fit.learn().reshape(self.problem.shape)
                if run.out_of_time:
                    break
        elif not self.rounds:
            self.rounds, self.estimate = 1, self.problem.mean_filled()
            with suppress(DivergedError):
                outcome = solve(method, self._seen(), run.inner(max_iter=self.candidate.max_iter))
                self.estimate = outcome.fit.estimate.reshape(self.problem.shape)
                self.candidate = replace(self.candidate, method=outcome.method)
        return self

    def settle(self, exact: bool) -> Self:
        """If `exact`, solve more exactly than a round of learning needs to."""
        if self._fit and exact:
            self.estimate = self._fit.mean().reshape(self.problem.shape)
        if not np.isfinite(self.estimate).all():
            self.estimate = self.problem.mean_filled()
        return self

    def release(self) -> None:
        """Keep the estimate alone."""
        self._fit = None

    def moved_to(self, problem: Problem) -> "Attempt":
        """An attempt on the same data with fewer gaps. It takes over what this one has learned."""
        attempt = Attempt(self.candidate, problem, self.texture, self.slack)
        if self._fit:
            attempt._fit, attempt.rounds, self._fit = self._fit.given(attempt._seen()), self.rounds, None
        return attempt
