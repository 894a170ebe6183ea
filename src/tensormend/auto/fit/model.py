"""All that the default has learned from a history. Time is the first axis of every problem here."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...core.method import Fit
from ...core.problem import Problem
from ...core.run import Run
from ..complete.decision import Trial
from ..complete.fitted import Fitted
from ..complete.rests import Rests
from .filtering import Filter
from .novelty import Novelty


class Filled(NamedTuple):
    fit: Fit
    surprise: float  # the squared errors with which the model foresaw the readings, as a multiple of the usual ones


@dataclass(frozen=True, eq=False)
class HistoryModel:
    """The estimator, with what a mender needs besides."""

    fitted: Fitted
    filter: Filter | None  # for series; other data is advanced in a moving window
    usual_surprise: float
    findings: tuple[str, ...]
    trials: tuple[Trial, ...]
    rests: Rests | None = None

    def completed(self, problem: Problem, phase: int, uncertainty: bool) -> Filled:
        """A stretch that starts `phase` steps after the history did, filled from the rows before and after each gap."""
        novelty = Novelty.of(self.fitted, problem)
        seen, transform = self.fitted.view.entered(novelty.hidden())
        fit, surprise = self.predict(seen, phase, uncertainty)
        fit = self.rested(fit, phase).inverse(transform)
        return Filled(novelty.restored(fit, novelty.departures(fit), causal=False), surprise)

    def rested(self, fit: Fit, phase: int) -> Fit:
        """With zero at the hours at which the history always had it."""
        return self.rests.applied(fit, phase) if self.rests else fit

    def predict(self, seen: Problem, phase: int, uncertainty: bool) -> Filled:
        """The same, for a problem that has been through the estimator's view."""
        fit, surprise = self.fitted.predict(seen, replace(Run(), uncertainty=uncertainty), phase)
        return Filled(fit, 1.0 if surprise is None or np.isnan(surprise) else surprise / self.usual_surprise)
