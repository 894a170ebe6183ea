"""All that the default has learned from a history. Time is the first axis of every problem here."""

from dataclasses import dataclass, replace
from typing import NamedTuple

from ...algebra.types import Array
from ...core.method import Fit
from ...core.problem import Problem
from ...core.state import GaussianState, Parameters
from ...solvers.simple.interpolation import straight_lines
from ...structure.view import Units
from ...uncertainty.calibration import ErrorModel
from ..complete.decision import Trial
from ..complete.ensemble import Ensemble
from .filtering import Filter


class Filled(NamedTuple):
    fit: Fit
    surprise: float  # the squared errors with which the model foresaw the observed values, as a multiple of its own


@dataclass(frozen=True, eq=False)
class Members:
    """Those that have learned, and after them a straight line if the data is series."""

    parameters: tuple[Parameters, ...]
    means: Array  # of each cell, which they leave aside
    has_line: bool

    def fills(self, problem: Problem, phase: int) -> tuple[list[Array], GaussianState]:
        """`phase` counts the steps since the history began. Also returns the state of the first."""
        anomalies = replace(problem, values=(problem.values - self.means.astype(problem.dtype)) * problem.observed)
        states = [one.on(anomalies, phase) for one in self.parameters]
        fills = [(state.predict() + self.means).astype(problem.dtype) for state in states]
        if self.has_line:
            fills.append(straight_lines(problem.values, problem.observed, (0,), fills[0].copy()))
        return fills, states[0]


@dataclass(frozen=True, eq=False)
class Fitted:
    units: Units
    members: Members
    ensemble: Ensemble
    errors: ErrorModel
    filter: Filter | None  # for series; other data is advanced in a moving window
    usual_surprise: float
    findings: tuple[str, ...]
    trials: tuple[Trial, ...]

    def entered(self, problem: Problem) -> Problem:
        structure = self.ensemble.structure
        axes = tuple(
            replace(
                axis,
                ordered=n in structure.ordered,
                role="variable" if n in structure.variables else "unknown",
                settled=True,
            )
            for n, axis in enumerate(problem.axes)
        )
        return self.units.forward(replace(problem, axes=axes))

    def completed(self, seen: Problem, phase: int, uncertainty: bool) -> Filled:
        """Of a problem that was `entered`."""
        fills, state = self.members.fills(seen, phase)
        blend = self.ensemble.blend(seen, fills)
        fit = self.errors.applied(seen, blend, fills, state.sampler() if uncertainty else None, uncertainty)
        return Filled(fit, state.surprise() / self.usual_surprise)
