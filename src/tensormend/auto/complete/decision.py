"""What the default found and chose, for the user to read and for a later call to use again."""

from dataclasses import dataclass
from typing import NamedTuple

from ...algebra.types import Shape
from ...core.problem import Problem
from ...structure.view import View
from .plan import Plan


class Trial(NamedTuple):
    """How a candidate did on held-out entries."""

    name: str
    error: float  # its RMSE over that of the result
    weight: float  # in the blend


@dataclass(frozen=True, eq=False)
class Decision:
    findings: tuple[str, ...]
    trials: tuple[Trial, ...] = ()
    shape: Shape = ()  # of the data that it was made for
    view: View | None = None
    plan: Plan | None = None  # None if there was nothing to test on

    def suits(self, problem: Problem) -> bool:
        """Whether it can be used again on `problem`: the axes agree, and so do the quantities along one of them."""
        if self.view is None or problem.order != len(self.shape):
            return False
        axis = None if self.view.variables is None else self.view.axes[self.view.variables]
        return axis is None or problem.shape[axis] == self.shape[axis]

    @property
    def choice(self) -> str:
        used = sorted((trial for trial in self.trials if trial.weight >= 0.005), key=lambda trial: -trial.weight)
        if not used:
            return "No candidate was tested."
        parts = [f"{100 * trial.weight:.0f} % {trial.name}" for trial in used]
        chosen = used[0].name if len(used) == 1 else f"a blend of {', '.join(parts[:-1])} and {parts[-1]}"
        if len(self.trials) == 1:
            return f"With so little to test on, it chose {chosen}."
        return f"Of {len(self.trials)} candidates tested on held-out entries, it chose {chosen}."
