"""The default method."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal

from ...algebra.types import Axes
from ...core.method import Iterate, Method
from ...core.problem import Problem
from ...core.run import Run
from .effort import EFFORTS

if TYPE_CHECKING:
    from .decision import Decision, Trial


@dataclass(frozen=True)
class Auto(Method):
    """Read the data's structure, test candidates on held-out entries that are shaped like the gaps, and blend them.

    Parameters
    ----------
    effort : {"fast", "normal", "best"}, default "normal"
        "fast" skips the race and the patches. "best" tries more candidates, for longer, on more held-out entries.

    Attributes
    ----------
    findings : tuple of str
        On `Result.method`: what was found in the data, in sentences. ``str()`` adds what was chosen.
    trials : tuple
        On `Result.method`: for each candidate its `name`, its held-out `error` as a multiple of the result's, and
        its `weight` in the blend.

    Notes
    -----
    Given `Result.method` again, for data of the same kind with the same axes, `complete` skips the search.
    """

    effort: Literal["fast", "normal", "best"] = "normal"
    _decision: "Decision | None" = field(default=None, repr=False, compare=False, kw_only=True)

    name = "auto"
    least_order = 1
    default_tol = 0.0
    jobs = ("complete", "repair", "separate")

    def __post_init__(self) -> None:
        if not isinstance(self.effort, str) or self.effort not in EFFORTS:
            raise ValueError(f"effort must be 'fast', 'normal' or 'best', not {self.effort!r}")

    @property
    def findings(self) -> tuple[str, ...]:
        return self._decision.findings if self._decision else ()

    @property
    def trials(self) -> "tuple[Trial, ...]":
        return self._decision.trials if self._decision else ()

    def __str__(self) -> str:
        return " ".join((*self.findings, self._decision.choice)) if self._decision else repr(self)

    def bridged_axes(self, problem: Problem) -> Axes:
        return tuple(range(problem.order))

    def steps(self, problem: Problem, run: Run) -> Iterator[Iterate]:
        from .steps import completion_steps

        return completion_steps(
            problem, EFFORTS[self.effort], self._decision, run, lambda made: Auto(self.effort, _decision=made)
        )
