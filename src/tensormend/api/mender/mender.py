"""`Mender`: mends other data of the series that it was fitted on."""

import os
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...algebra.types import Array
from ...auto.complete.decision import Decision
from ...auto.complete.method import Auto
from ...auto.fit.advancing import advanced
from ...auto.fit.fitted import Fitted
from ...containers import Container
from ...containers.aligned import Aligned, Schema
from ...core.inputs import Input, Left, as_mask, check_finite
from ...core.method import Fit
from ...core.notes import Note, Remark
from ...core.problem import Problem
from ...core.records import Answers, Plain, Question, Recovery
from ...core.run import Run
from ...structure.kinds.encoding import Encoded
from ...structure.limits import without_codes
from ...structure.runs import left_empty
from ...structure.totals import Totals
from ..call import Description, running, warn
from ..result import Result
from ..router import wrapped
from . import file
from .rules import Rules, Standing, unpacked

_CHANGED = 4.0  # times the usual squared error
_FEWEST_TO_TELL = 40  # observed values


class Mender:
    """What `fit` has learned. It is made by `fit` and by `load_mender`."""

    def __init__(self, schema: Schema, rules: Rules, fitted: Fitted, position: Standing) -> None:
        self._schema, self._rules, self._fitted, self._position = schema, rules, fitted, position

    @property
    def method(self) -> Auto:
        """What it found and chose, as on a `Result`."""
        return Auto(_decision=Decision(self._fitted.findings, self._fitted.trials))

    def complete(self, x: Any, *, gaps: Any = None, observed: Any = None, uncertainty: bool = False) -> Result:
        """Fill another stretch of the same series, however short.

        Nothing is learned, and the mender does not change.
        """
        with running(Run()):
            inner, aligned, given, notes = self._read(x, gaps, observed, 0)
            rules, problem = self._rules, given.problem
            if rules.longest or not rules.extrapolate:
                runs = left_empty(problem.observed, 0, rules.axes[0], rules.longest, rules.extrapolate)
                given = given.leaving(np.maximum(rules.left, runs * problem.gaps))
            encoded, seen = self._entered(given.problem, notes)
            filled = self._fitted.completed(seen, aligned.first or 0, uncertainty or bool(encoded))
            result = self._result(
                inner, aligned, given, self._decoded(given, encoded, filled.fit, uncertainty), uncertainty
            )
        warn([*notes, *(filled.fit.notes if uncertainty else ()), *_changed(filled.surprise, seen.count)])
        return result

    def advance(self, x: Any, *, gaps: Any = None, observed: Any = None, uncertainty: bool = False) -> Result:
        """Fill the rows that come next, each from its own time and the past alone, and move on past them.

        The fills are the same however the rows are split between calls. A call that fails changes nothing.
        """
        rules, here = self._rules, self._position
        if not rules.extrapolate:
            raise ValueError("advance fills past the last value, which extrapolate=False forbids; use complete")
        with running(Run()):
            inner, aligned, given, notes = self._read(x, gaps, observed, 1)
            first, times = here.step if aligned.first is None else aligned.first, aligned.times
            if first < here.step or (times is not None and here.time is not None and times.min() <= here.time):
                raise ValueError(
                    "these rows go back in time: the mender has already advanced to or past the first of them; "
                    "pass only later rows, or use complete for an earlier stretch"
                )
            problem, steps = given.problem, np.arange(given.data.shape[0]).reshape(-1, *[1] * here.ages.ndim)
            ages = steps - np.maximum.accumulate(np.where(problem.observed, steps, -here.ages - (first - here.step)))
            if rules.longest:
                size = (rules.axes[0].step or 1) if rules.longest[1] else 1
                too_long = (ages * size > rules.longest[0] * (1 + 1e-9)) & problem.gaps
                given = given.leaving(np.maximum(rules.left, too_long * np.int8(Left.TOO_LONG)))
            # The last row goes first, so that a meter can count on from it.
            before = ~np.isnan(here.row)
            problem.values[0], problem.observed[0] = np.where(before, here.row / rules.unit, 0), before
            encoded, seen = self._entered(replace(given.problem), None, ages[0] == 0)
            filled, progression = advanced(self._fitted, here.progression, seen, first, first - here.step)
            fit = self._decoded(given, encoded, filled.fit, uncertainty)
            result, last = (
                self._result(inner, aligned, given, fit, uncertainty),
                fit.estimate[aligned.steps] * rules.unit,
            )
            row = np.where(problem.observed[aligned.steps], given.data[aligned.steps], last).astype(np.float64)
        time = None if times is None else float(times.max())
        self._position = Standing(first + aligned.steps, time, row, ages[aligned.steps], progression)
        warn([*notes, *_changed(progression.surprise, _FEWEST_TO_TELL)])
        return result

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the mender to exactly `path`. An earlier file there stays whole until the new one is complete."""
        file.save((self._schema, self._rules, self._fitted, self._position), path)

    def __repr__(self) -> str:
        return f"Mender(shape=({', '.join(['time', *map(str, self._schema.sizes)])}), steps={self._position.step})"

    def _read(self, x: Any, gaps: Any, observed: Any, lead: int) -> tuple[Container, Aligned, Input, list[Note]]:
        rules = self._rules
        inner = unpacked(x, rules.columns, rules.categories)
        aligned = Aligned(inner, self._schema, lead)
        masks, data = Description(gaps=gaps, observed=observed).masks(aligned), aligned.array
        inside = masks["domain"] if rules.domain is None else masks["domain"] & rules.domain
        known = inside & ~np.isnan(data) & ~as_mask("gaps", masks.get("gaps", False), data.shape)
        known &= as_mask("observed", masks.get("observed", True), data.shape) & (
            aligned.masked is None or ~aligned.masked
        )
        values = np.where(known, data, 0)
        check_finite(values)
        problem = Problem(values / data.dtype.type(rules.unit), known, inside, rules.axes, unit=rules.unit)
        given = Input(data, problem, rules.unit, rules.bounds, inside).leaving(rules.left)
        return inner, aligned, given, list(map(Remark, inner.notes))

    def _entered(
        self, problem: Problem, notes: list[Note] | None, read: Array | None = None
    ) -> tuple[Encoded | None, Problem]:
        if notes is not None and problem.count > 1:
            problem, codes = without_codes(problem)
            notes += codes
        encoded = Encoded(self._rules.kinds, problem, False, read) if self._rules.kinds else None
        return encoded, self._fitted.entered(encoded.problem if encoded else problem)

    def _decoded(self, given: Input, encoded: Encoded | None, fit: Fit, uncertainty: bool) -> Fit:
        fit = fit.inverse(self._fitted.units)
        fit = encoded.decoded(fit, uncertainty) if encoded else fit
        return Totals(given.problem, self._rules.sums).kept(fit) if self._rules.sums else fit

    def _result(self, inner: Container, aligned: Aligned, given: Input, fit: Fit, uncertainty: bool) -> Result:
        gaps = given.problem.gaps
        posterior = fit.posterior if uncertainty else None
        data, filled, domain = (
            aligned.own(given.filled(fit.estimate), np.nan),
            aligned.own(gaps),
            aligned.own(np.asarray(given.domain)),
        )
        std = aligned.own(np.where(gaps, posterior.std() * given.scale, 0).astype(data.dtype)) if posterior else None
        assert fit.expected_error is not None
        found = Recovery(
            data=data,
            was_filled=filled,
            domain=domain,
            std=std,
            expected_error=aligned.summary(fit.expected_error.astype(np.float64) * given.scale),
            method=self.method,
            converged=True,
            _plain=Plain(aligned.own(given.data, np.nan), data, filled, domain, None, std, None, inner.axis_names),
            _left=aligned.own(given.left * ~given.problem.observed * (given.left != Left.COVARIATE))
            if given.left.any()
            else None,
            _kinds=aligned.summary(kinds.along(data.ndim)) if (kinds := self._rules.kinds) else None,
            _answers=_Unaligned(Answers(given, posterior, gaps), aligned) if posterior else None,
        )
        return wrapped(inner, found)


@dataclass(frozen=True, eq=False)
class _Unaligned:
    answers: Answers
    aligned: Aligned

    def __call__(self, question: Question) -> Array:
        return self.aligned.own(self.answers(question), np.nan)


def _changed(surprise: float, count: int) -> list[Note]:
    if surprise < _CHANGED or count < _FEWEST_TO_TELL:
        return []
    return [
        Remark(
            f"new values stray from what the mender foresees {surprise**0.5:.1f} times as far as its history did, "
            f"so its fills and their errors are in doubt; it is time to fit again"
        )
    ]


def load_mender(path: str | os.PathLike[str]) -> Mender:
    """Open a file that `Mender.save` wrote. It holds no pickle, so nothing in it is run."""
    return Mender(*file.load(path, (Schema, Rules, Fitted, Standing)))
