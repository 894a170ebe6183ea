"""The default of `repair`."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import ClassVar, NamedTuple, Self

import numpy as np

from ...core.empty_slices import EmptySlices
from ...core.loop import solve
from ...core.method import Fit, Iterate
from ...core.problem import Problem
from ...core.run import Run
from ...uncertainty.calibration import untested
from ...uncertainty.posterior import PartlyNormal
from ..complete.method import Auto
from ..denoise.reading import has_dense_noise
from .detection import Detection
from .events import Event
from .means import moved_means

_MOST_ROUNDS = {"fast": 2, "normal": 5, "best": 10}
_LISTED = 5  # events in the findings
_DENSE_NOISE = "There is also noise on all values, which `repair` leaves and `denoise` removes."
_CODED = "with a wild code"


class _Verdict(NamedTuple):
    counts: dict[str, int]  # of the wrong values, by what is wrong with them
    readings: int
    has_dense_noise: bool = False

    def __str__(self) -> str:
        if not any(self.counts.values()):
            return "No value looks wrong."
        listed = ", ".join(f"{count:,} {kind}" for kind, count in self.counts.items() if count)
        return f"{100 * sum(self.counts.values()) / self.readings:.2g} % of the values look wrong: {listed}."


@dataclass(frozen=True)
class AutoRepair(Auto):
    """Finds the wrong values in rounds. After the last one, the default of `complete` fills them and the gaps.

    Attributes
    ----------
    events : tuple of Event
        The faults that last, each with its `series`, `start`, `end`, `kind`, `size` and whether it was `corrected`.
    """

    events: tuple[Event, ...] = field(default=(), repr=False, compare=False, kw_only=True)
    _verdict: _Verdict | None = field(default=None, repr=False, compare=False, kw_only=True)

    jobs: ClassVar[tuple[str, ...]] = ("repair",)  # type: ignore[assignment]
    keeps_inliers = True
    default_tol = 0.03

    @property
    def findings(self) -> tuple[str, ...]:
        if self._verdict is None:
            return ()
        found = [str(self._verdict)]
        for text in map(str, self.events[:_LISTED]):
            starts_with_a_name = not text.startswith(("the ", "series ", "band "))
            found.append(f"{text}." if starts_with_a_name else f"{text[0].upper()}{text[1:]}.")
        if len(self.events) > _LISTED:
            found.append(f"{len(self.events) - _LISTED:,} more such faults are in `events`.")
        if self._verdict.has_dense_noise:
            found.append(_DENSE_NOISE)
        return (*found, *super().findings)

    def with_codes(self, count: int) -> Self:
        """With a verdict that also counts so many codes, which were taken out before the method saw the data."""
        assert self._verdict is not None
        counts = self._verdict.counts | {_CODED: self._verdict.counts.get(_CODED, 0) + count}
        return replace(self, _verdict=self._verdict._replace(counts=counts, readings=self._verdict.readings + count))

    def __str__(self) -> str:
        return super().__str__() if self._decision else " ".join(self.findings) or repr(self)

    def steps(self, problem: Problem, run: Run) -> Iterator[Iterate]:
        detection = Detection(problem, run)
        searching = run.inner(share=0.4)  # the rest of the time is the fill's
        for _ in range(_MOST_ROUNDS[self.effort]):
            change, log_likelihood = detection.advance()
            yield Iterate(change, -log_likelihood, lambda: self._mended(problem, detection, run))
            if searching.out_of_time:
                return

    def _mended(self, problem: Problem, detection: Detection, run: Run) -> Fit:
        counts = {kind: int(np.count_nonzero(flags)) for kind, flags in detection.close().items()}
        x, errors = detection.corrections()
        trusted, corrected = ~np.isnan(x), errors > 0
        outliers = problem.observed & (~trusted | corrected)
        sound = replace(problem, values=np.where(corrected, x, problem.values) * trusted, observed=trusted)
        del x
        verdict = _Verdict(counts, problem.count, bool(sound.count and has_dense_noise(sound)))
        found = replace(self, _verdict=verdict, events=tuple(detection.events))
        # Low rank says nothing of an empty slice; the default of `complete` warns of one.
        if not sound.gaps.any():
            fit = Fit(sound.values, method=found)
            fit = untested(fit, sound, True) if run.uncertainty else fit
        elif not trusted.any():
            raise ValueError("every value lies outside the bounds, so nothing is left to repair them from")
        elif (exact := detection.exact) is not None and not run.uncertainty and not EmptySlices.of(problem).kept:
            error = np.sqrt(np.mean((exact - problem.values) ** 2, where=trusted, keepdims=True))
            fit = Fit(exact, expected_error=error, method=found)
        else:
            filling = replace(run.inner("filling"), uncertainty=run.uncertainty)
            outcome = solve(Auto(self.effort, _decision=self._decision), sound, filling)
            assert isinstance(outcome.method, Auto)
            fit = replace(outcome.fit, method=replace(found, _decision=outcome.method._decision), notes=outcome.notes)
        if corrected.any():
            posterior = fit.posterior and PartlyNormal(fit.posterior, corrected, sound.values, errors)
            fit = replace(fit, estimate=np.where(corrected, sound.values, fit.estimate), posterior=posterior)
        fit = replace(fit, outliers=outliers)
        return replace(fit, notes=(*moved_means(problem, fit, detection.layout), *fit.notes))
