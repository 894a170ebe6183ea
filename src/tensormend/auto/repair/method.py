"""The default of `repair`."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import ClassVar

import numpy as np

from ...algebra.types import Array
from ...core.empty_slices import EmptySlices
from ...core.loop import solve
from ...core.method import Fit, Iterate
from ...core.problem import Problem
from ...core.run import Run
from ...uncertainty.calibration import untested
from ..complete.method import Auto
from .detection import Detection

_MOST_ROUNDS = {"fast": 2, "normal": 5, "best": 10}


@dataclass(frozen=True)
class AutoRepair(Auto):
    """Finds the wrong values in rounds. After the last one, the default of `complete` fills them and the gaps."""

    _verdict: str = field(default="", repr=False, compare=False, kw_only=True)

    jobs: ClassVar[tuple[str, ...]] = ("repair",)  # type: ignore[assignment]
    keeps_inliers = True
    default_tol = 0.03

    @property
    def findings(self) -> tuple[str, ...]:
        return (self._verdict, *super().findings) if self._verdict else ()

    def __str__(self) -> str:
        return super().__str__() if self._decision else self._verdict or repr(self)

    def steps(self, problem: Problem, run: Run) -> Iterator[Iterate]:
        detection = Detection(problem, run)
        searching = run.inner(share=0.4)  # the rest of the time is the fill's
        for _ in range(_MOST_ROUNDS[self.effort]):
            change, log_likelihood = detection.advance()
            yield Iterate(change, -log_likelihood, lambda: self._mended(problem, detection, run))
            if searching.out_of_time:
                return

    def _mended(self, problem: Problem, detection: Detection, run: Run) -> Fit:
        kinds = detection.close()
        outliers = np.logical_or.reduce(list(kinds.values()))
        found = replace(self, _verdict=_verdict(kinds, problem.count))
        if not outliers.any() and not problem.gaps.any():
            return (
                untested(Fit(problem.values, outliers=outliers, method=found), problem, True)
                if run.uncertainty
                else Fit(problem.values, outliers=outliers, method=found)
            )

        trusted = problem.observed & ~outliers
        # Low rank says nothing of an empty slice; the default of `complete` warns of one.
        if detection.exact is not None and not run.uncertainty and not EmptySlices.of(problem).kept:
            error = np.sqrt(np.mean((detection.exact - problem.values) ** 2, where=trusted, keepdims=True))
            return Fit(detection.exact, expected_error=error, outliers=outliers, method=found)

        filling = replace(run.inner("filling"), uncertainty=run.uncertainty)
        filler = Auto(self.effort, _decision=self._decision)
        outcome = solve(filler, replace(problem, values=problem.values * trusted, observed=trusted), filling)
        assert isinstance(outcome.method, Auto)
        method = replace(found, _decision=outcome.method._decision)
        return replace(outcome.fit, outliers=outliers, method=method, notes=outcome.notes)


def _verdict(kinds: dict[str, Array], observed: int) -> str:
    counts = {kind: int(np.count_nonzero(flags)) for kind, flags in kinds.items()}
    if not any(counts.values()):
        return "No value looks wrong."
    listed = ", ".join(f"{count:,} {kind}" for kind, count in counts.items() if count)
    return f"{100 * sum(counts.values()) / observed:.2g} % of the values look wrong: {listed}."
