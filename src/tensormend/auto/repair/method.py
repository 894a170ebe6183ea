"""The default of `repair`."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import ClassVar, NamedTuple, Self

import numpy as np

from ...algebra.types import Array, Axes
from ...core.axes import AxisInfo
from ...core.empty_slices import EmptySlices
from ...core.inputs import Input
from ...core.loop import solve
from ...core.method import Fit, Iterate
from ...core.problem import Problem
from ...core.run import Run
from ...uncertainty.calibration import untested
from ...uncertainty.posterior import PartlyNormal
from ..complete.method import Auto
from ..denoise.reading import has_dense_noise
from .detection import OUT_OF_BOUNDS, Detection
from .events import WORDING, Event, Finding, Kind, events_of, joined
from .lumps import spread
from .means import moved_means
from .series import SeriesLayout

_MOST_ROUNDS = {"fast": 2, "normal": 5, "best": 10}
_BEYOND = 0.5  # of the range of the sound readings: a fault may hide a record
_LISTED = 5  # events in the findings
_DENSE_NOISE = "There is also noise on all values, which `repair` leaves and `denoise` removes."
_CODE = Finding("code", "it lies far from all other values, or is spelled like a code")
_OFF_THE_METER = Finding("dropout", "the meter rises from before it to after it, but not through it")


class _Verdict(NamedTuple):
    findings: tuple[Finding, ...]  # `Fit.causes` counts them from 1
    steps: Axes  # along which the series run
    has_dense_noise: bool
    readings: int = 0  # known once the events are


@dataclass(frozen=True)
class AutoRepair(Auto):
    """Finds the wrong values in rounds. After the last one, the default of `complete` fills them and the gaps.

    Attributes
    ----------
    events : tuple of Event
        Every change, each with its `series`, `start`, `end`, `kind`, `size`, `evidence` and whether it was `corrected`.
    """

    events: tuple[Event, ...] = field(default=(), repr=False, compare=False, kw_only=True)
    _verdict: _Verdict | None = field(default=None, repr=False, compare=False, kw_only=True)

    jobs: ClassVar[tuple[str, ...]] = ("repair",)  # type: ignore[assignment]
    keeps_inliers = True
    default_tol = 0.03

    @property
    def findings(self) -> tuple[str, ...]:
        if not (self._verdict and self._verdict.readings):  # a lazy result has not been searched yet
            return super().findings
        found = [_tally(self.events, self._verdict.readings)]
        lasting = [event for event in self.events if event.kind not in ("spike", "code")]
        for text in map(str, sorted(lasting, key=lambda event: -event.count)[:_LISTED]):
            starts_with_a_name = not text.startswith(("the ", "series ", "slice "))
            found.append(f"{text}." if starts_with_a_name else f"{text[0].upper()}{text[1:]}.")
        if len(lasting) > _LISTED:
            found.append(f"{len(lasting) - _LISTED:,} more such faults are in `events`.")
        if self._verdict.has_dense_noise:
            found.append(_DENSE_NOISE)
        return (*found, *super().findings)

    def with_events(self, given: Input, fit: Fit, written: Array) -> Self:
        """With the events of its `fit` to the `given` data, and of what was found wrong before it saw the data."""
        verdict, problem, outliers = self._verdict, given.problem, given.outliers(fit.outliers)
        assert verdict is not None and outliers is not None
        causes = outliers * (np.int32(0) if fit.causes is None else fit.causes)
        findings = list(verdict.findings)
        for finding, where in (_CODE, given.wrong), (OUT_OF_BOUNDS, problem.impossible), (_OFF_THE_METER, outliers):
            if where is not None:
                findings.append(finding)
                causes[where & outliers & (causes == 0)] = len(findings)
        known = problem.observed | outliers
        steps = verdict.steps if max(verdict.steps, default=0) < problem.order else ()  # else it was tensorized
        events = events_of(findings, causes, np.where(known, given.data, np.nan), written, problem.axes, steps)
        return replace(
            self, events=events, _verdict=verdict._replace(findings=(), steps=steps, readings=int(known.sum()))
        )

    def having_found(self, events: Sequence[Event], readings: int) -> Self:
        """With the `events` that a mender has found among so many readings."""
        return replace(self, events=tuple(events), _verdict=_Verdict((), (), False, readings))

    def with_events_of(self, tiles: Sequence[Event], outliers: Array, axes: Sequence[AxisInfo], readings: int) -> Self:
        """With the events of all `tiles`, whose entries count from the corner of the whole."""
        assert self._verdict is not None
        events = joined(tiles, outliers, axes, self._verdict.steps)
        return replace(self, events=events, _verdict=self._verdict._replace(readings=readings))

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
        causes = detection.close()
        x, errors = detection.corrections()
        trusted, corrected = ~np.isnan(x), errors > 0
        outliers = problem.observed & (~trusted | corrected)
        sound = replace(problem, values=np.where(corrected, x, problem.values) * trusted, observed=trusted)
        del x
        steps = detection.layout.table.rows if detection.layout else ()
        verdict = _Verdict(tuple(detection.findings), steps, bool(sound.count and has_dense_noise(sound)))
        found = replace(self, _verdict=verdict, events=())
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
        if detection.layout and detection.layout.timed:
            fit = replace(fit, estimate=_kept_plausible(fit.estimate, sound, outliers, detection.layout))
        if corrected.any():
            posterior = fit.posterior and PartlyNormal(fit.posterior, corrected, sound.values, errors)
            fit = replace(fit, estimate=np.where(corrected, sound.values, fit.estimate), posterior=posterior)
        if (is_lump := np.array([False, *(finding.kind == "lump" for finding in detection.findings)])).any():
            estimate = spread(fit.estimate, problem.values, causes, is_lump)
            posterior = fit.posterior and PartlyNormal(fit.posterior, is_lump[causes], estimate, fit.posterior.std())
            fit = replace(fit, estimate=estimate, posterior=posterior)
        fit = replace(fit, outliers=outliers, causes=causes)
        return replace(fit, notes=(*moved_means(problem, fit, detection.layout), *fit.notes))


def _kept_plausible(estimate: Array, sound: Problem, outliers: Array, layout: SeriesLayout) -> Array:
    """What replaces a reading stays near the range of its series' sound ones, whatever other series then do."""
    low = sound.values.min(layout.table.rows, keepdims=True, initial=np.inf, where=sound.observed)
    high = sound.values.max(layout.table.rows, keepdims=True, initial=-np.inf, where=sound.observed)
    has_range = low < high
    low, high = np.where(has_range, low, 0), np.where(has_range, high, 0)
    margin = _BEYOND * (high - low)
    return np.where(outliers & has_range, estimate.clip(low - margin, high + margin), estimate)


def _tally(events: Sequence[Event], readings: int) -> str:
    if not events:
        return "No value looks wrong."
    counts: Counter[Kind] = Counter()
    for event in events:
        counts[event.kind] += event.count
    listed = ", ".join(f"{count:,} {WORDING[kind].counted}" for kind, count in counts.most_common())
    return f"{100 * counts.total() / readings:.2g} % of the values look wrong: {listed}."
