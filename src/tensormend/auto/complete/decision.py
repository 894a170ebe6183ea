"""What the default found and chose, for the user to read and for a later call to use again."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from ...core.problem import Problem
from .fitted import Fitted


class Trial(NamedTuple):
    """How a candidate did on held-out entries."""

    name: str
    error: float  # its RMSE over that of the result
    weight: float  # in the blend


@dataclass(frozen=True, eq=False)
class Decision:
    findings: tuple[str, ...]
    trials: tuple[Trial, ...] = ()
    fitted: Fitted | None = None  # None if there was nothing to test on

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


def axis_findings(problem: Problem) -> Iterator[str]:
    for axis in problem.axes:
        if axis.groups is not None and not problem.ordered:
            yield f"The classes in {axis.groups.shape[1]} of the columns of text help to fill the others."
        if axis.period:
            count, unit = axis.duration(axis.period) or (axis.period, "step")
            yield f"A pattern repeats every {f'{count} {unit}s' if count > 1 else unit} along {axis}."
