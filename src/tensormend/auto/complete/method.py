"""The default method."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Literal

from ...algebra.types import Axes
from ...core.method import Iterate, Method
from ...core.problem import Problem
from ...core.run import Run
from .decision import Decision, Trial
from .effort import EFFORTS, VAST_PICTURE
from .steps import completion_steps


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
    _decision: Decision | None = field(default=None, repr=False, compare=False, kw_only=True)
    _assumed: tuple[str, ...] = field(default=(), repr=False, compare=False, kw_only=True)
    _vast: bool = field(default=False, repr=False, compare=False, kw_only=True)

    name = "auto"
    least_order = 1
    default_tol = 0.0
    jobs = ("complete", "repair", "separate", "denoise")

    def __post_init__(self) -> None:
        if not isinstance(self.effort, str) or self.effort not in EFFORTS:
            raise ValueError(f"effort must be 'fast', 'normal' or 'best', not {self.effort!r}")

    @property
    def findings(self) -> tuple[str, ...]:
        return (*self._assumed, *self._decision.findings) if self._decision else ()

    @property
    def trials(self) -> tuple[Trial, ...]:
        return self._decision.trials if self._decision else ()

    def __str__(self) -> str:
        return " ".join((*self.findings, self._decision.choice)) if self._decision else repr(self)

    def for_vast_picture(self) -> "Auto":
        """With work that follows the gaps, unless the user asked to spare no effort."""
        return replace(self, _vast=self.effort != "best")

    def for_other_series(self) -> "Auto":
        """With no weights of their own for the series that it was fitted on."""
        if not (self._decision and self._decision.fitted):
            return self
        return replace(self, _decision=replace(self._decision, fitted=self._decision.fitted.for_other_series()))

    def bridged_axes(self, problem: Problem) -> Axes:
        return tuple(range(problem.order))

    def steps(self, problem: Problem, run: Run) -> Iterator[Iterate]:
        effort = VAST_PICTURE if self._vast else EFFORTS[self.effort]
        return completion_steps(problem, effort, self._decision, run, lambda made: replace(self, _decision=made))
