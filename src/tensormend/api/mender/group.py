"""Series that share their axes, and so are learned and filled together. A table is one group.

Only this file calls the estimator. Time is the first axis of every array here.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np

from ...algebra.types import Array
from ...auto.complete.decision import Decision
from ...auto.complete.effort import EFFORTS
from ...auto.complete.method import Auto
from ...auto.fit.advancing import advanced, started
from ...auto.fit.model import HistoryModel
from ...auto.fit.training import trained
from ...auto.repair.events import Finding
from ...containers import Container
from ...containers.aligned import Aligned, Layout
from ...core.loop import Outcome
from ...core.method import Fit
from ...core.notes import Note, Remark
from ...core.problem import Problem
from ...core.records import Recovery
from ...core.run import Run
from ...structure.censoring import Censoring
from ...structure.dropouts import dropouts
from ...structure.kinds.encoding import Encoded
from ...structure.relations.keeping import keeping_relations
from ...structure.table import time_axis
from ...uncertainty.calibration import Untested
from ..assemble import assemble, written_in
from ..description import Description
from ..prepare import Prepared, prepare
from ..result import Result
from .overlap import Joint
from .precedent import Precedent
from .screening import Screened, continued, recorded, screened
from .state import State, check_times, last_readings, present_time
from .tail import Tail

_CHANGED = 4.0  # times the usual squared error
_FEWEST_TO_TELL = 40  # observed values
_LEAD = 3  # empty rows before a tail, so that even an empty one fills the window in which maps are advanced
_APART = 50  # empty rows between a tail and a stretch from another time, where there is no cycle to go by
_NOTHING_NEW = "the mender has seen all these rows before, so they are given back, and it stays where it was"


class Request(NamedTuple):
    masks: Description
    uncertainty: bool
    sensitivity: float | None = None  # of the search for wrong readings, if there is to be one


class _Filled(NamedTuple):
    """Some rows in the mender's layout."""

    prepared: Prepared
    found: Recovery
    notes: list[Note]
    after: State | None = None  # if they were advanced by
    causes: Any = 0  # of the wrong readings, as in a `Tail`
    findings: tuple[Finding, ...] = ()


@dataclass(frozen=True, eq=False)
class Group:
    """What was learned from the history of some series. It never changes; `advance` hands back a new `State`."""

    layout: Layout
    precedent: Precedent
    fitted: HistoryModel

    @classmethod
    def learn(
        cls, container: Container, description: Description, method: Auto, run: Run, time: int | None = None
    ) -> tuple[Self, State, tuple[Note, ...]]:
        """Also returns the state at the end of the history, and the warnings. The `time` axis is found by default."""
        # The limits on runs are for later fills. In the history, every gap shows what gaps are like.
        unlimited = replace(description, max_gap=None, extrapolate=True)
        prepared = prepare(container, unlimited, infers=True, for_later=True)
        problem = prepared.given.exact().problem
        unordered = tuple(number for number, axis in enumerate(problem.settled) if not axis.ordered)
        layout = Layout.of(container, time_axis_of(prepared) if time is None else time, unordered)
        aligned = Aligned(container, layout)
        precedent = Precedent.of(prepared, aligned, description)
        meaning = precedent.meaning
        history = Problem(
            values=aligned.placed(problem.values, 0),
            observed=aligned.placed(problem.observed, False),
            domain=aligned.placed(problem.observed | problem.gaps, False),
            axes=meaning.axes,
            seed=problem.seed,
            unit=problem.unit,
        ).within(meaning.bounds)

        if censoring := Censoring.of(history, aligned.limits):
            precedent = precedent.with_censored(history, censoring)
            history = censoring.as_readings(history, meaning.is_amount)
        encoded = Encoded(meaning.kinds, history, False) if meaning.kinds else None
        numbers = encoded.problem if encoded else history
        has_times = aligned.first is not None
        fitted, notes = trained(numbers, _owners(numbers, encoded), has_times, EFFORTS[method.effort], run)
        fitted = replace(fitted, findings=(*prepared.meaning.findings, *fitted.findings))
        if encoded:
            precedent = replace(precedent, meaning=replace(meaning, kinds=encoded.learned()))

        readings = np.where(history.observed, history.values * history.unit, np.nan)
        row, ages = last_readings(readings)
        state = State(
            step=history.shape[0],
            time=aligned.last_time,
            began=aligned.last_time,
            row=row,
            ages=ages,
            extremes=precedent.extremes,
            tail=Tail.of(readings).shortened(),
            progression=started(fitted, numbers),
        )
        return cls(layout, precedent, fitted), state, (*prepared.notes, *notes)

    @property
    def method(self) -> Auto:
        return Auto(_decision=Decision(self.fitted.findings, self.fitted.trials))

    @property
    def variables(self) -> tuple[str, ...]:
        """The names of the columns or variables that it fills."""
        return tuple(name for name in self.precedent.columns if name not in self.precedent.covariates)

    @property
    def categories(self) -> dict[str, list[Any]]:
        return self.precedent.categories

    def complete(self, state: State, container: Container, request: Request) -> tuple[Result, list[Note]]:
        """Fill a stretch of any length, from all of its rows. A search for faults compares it with the state's tail."""
        aligned = Aligned(container, self.layout)
        if request.sensitivity is None:
            filled = self._completed(aligned, request)
            return self._result(filled, request), filled.notes
        past = _tail_before(aligned.first, state, self.precedent.meaning.axes[0].period)
        rows = self._screened(aligned, request, past, self._completed).rows
        filled = self._completed(aligned.rejecting(rows.causes > 0), request)
        return self._result(filled._replace(causes=rows.causes, findings=rows.findings), request), filled.notes

    def _completed(self, aligned: Aligned, request: Request) -> _Filled:
        uncertainty = request.uncertainty
        prepared = self.precedent.prepare(aligned, request.masks)
        censoring = self._censoring(prepared) or dropouts(prepared.given.problem, prepared.meaning.is_real)
        encoded, entered = self._entered(prepared.given.problem, censoring)
        # Some kinds need the spread of the real numbers to decode them.
        filled = self.fitted.completed(entered, aligned.first or 0, uncertainty or bool(encoded))
        fit = self._decoded(filled.fit, prepared.given.problem, censoring, encoded, uncertainty)

        notes = [*prepared.notes, *(note for note in filled.fit.notes if uncertainty or not isinstance(note, Untested))]
        notes += censoring.notes if censoring else ()
        if entered.count >= _FEWEST_TO_TELL:
            notes += _change_notes(filled.surprise)
        return _Filled(prepared, self._written(prepared, fit), notes)

    def advance(self, state: State, container: Container, request: Request) -> tuple[Result, list[Note], State]:
        """Fill the rows that follow `state`, each from itself and the past alone.

        Rows that it has seen before are filled again from the tail before them, and leave no trace in the new state.
        """
        if not self.precedent.extrapolate:
            raise ValueError("advance fills past the last value, which extrapolate=False forbids; use complete")
        # One more row goes before the new ones. It gets the last values, so that a meter can count on from them.
        rows = Aligned(container, self.layout, lead=1)
        check_times(rows, state, self.layout)
        now = present_time(state, self.layout)
        if rows.times is None or now is None or rows.times.min() > now:
            filled = self._next(state, rows, request)
        else:
            filled = self._overlapping(state, rows, now, request)
        assert filled.after
        return self._result(filled, request), filled.notes, filled.after

    def _overlapping(self, state: State, rows: Aligned, now: float, request: Request) -> _Filled:
        """Rows of which those up to `now` have been seen before."""
        assert rows.times is not None
        old_rows = Aligned(rows.inner, self.layout, lead=1, until=now)
        n_back = old_rows.steps if old_rows.first is None else state.step - old_rows.first
        old = self._next(self._state_before(n_back, state), old_rows, request, state.tail.last(n_back))
        if rows.times.max() <= now:
            return old._replace(notes=[*old.prepared.notes, Remark(_NOTHING_NEW)], after=state)

        new_rows = Aligned(rows.inner, self.layout, lead=1, after=now)
        new = self._next(state, new_rows, request)
        joint = Joint(rows.array.shape, old_rows.steps, new_rows.steps)
        return _Filled(
            prepared=replace(new.prepared, container=rows),
            found=joint.of(old.found, new.found),
            notes=[*old.prepared.notes, *new.notes],
            after=new.after,
            causes=joint(old.causes, np.where(new.causes, new.causes + len(old.findings), 0)),
            findings=(*old.findings, *new.findings),
        )

    def _next(self, state: State, aligned: Aligned, request: Request, seen: Tail | None = None) -> _Filled:
        """Rows that all lie after `state`. They may have been `seen` and judged before."""
        past = state.tail.skipping(0 if aligned.first is None else aligned.first - state.step)
        if request.sensitivity is None:
            filled = self._advanced(state, aligned, request)
            given = filled.prepared.given
            screening = Screened(past, Tail.of(np.where(given.problem.observed, given.data, np.nan)[1:]))
        else:
            screening = self._screened(aligned, request, past, partial(self._advanced, state), seen)
            filled = self._advanced(state, aligned.rejecting(_with_lead(screening.rows.causes > 0)), request)
        assert filled.after
        after = filled.after._replace(tail=continued(screening, filled.found.data[1:]))
        return filled._replace(after=after, causes=_with_lead(screening.rows.causes), findings=screening.rows.findings)

    def _advanced(self, state: State, aligned: Aligned, request: Request) -> _Filled:
        """Rows with no even times follow the last ones directly. The tail is left as it was."""
        first = state.step if aligned.first is None else aligned.first
        jump = first - state.step
        prepared, ages, extremes = self.precedent.prepare_next(
            aligned, request.masks, state.ages + jump, state.extremes
        )
        given = prepared.given
        problem = _with_first_row(given.problem, state.row)

        censoring = self._censoring(prepared)
        encoded, entered = self._entered(problem, censoring, first_is_reading=ages[0] == 0)
        filled, progression = advanced(self.fitted, state.progression, entered, first, jump)
        fit = self._decoded(filled.fit, problem, censoring, encoded, request.uncertainty)

        last = aligned.steps
        row = np.where(problem.observed[last], given.data[last], fit.estimate[last] * given.scale)
        after = state._replace(
            step=first + last,
            time=aligned.last_time,
            began=None if aligned.times is None else float(aligned.times.min()),
            row=row.astype(np.float64),
            ages=ages[last],
            extremes=extremes,
            progression=progression,
        )
        notes = [*prepared.notes, *filled.fit.notes, *_change_notes(progression.surprise)]
        return _Filled(prepared, self._written(prepared, fit), notes, after)

    def _state_before(self, n_rows: int, state: State) -> State:
        """As it was so many rows ago, as far as the tail tells. A filter soon forgets where it was started."""
        tail, step = state.tail.cut(slice(-n_rows)), state.step - n_rows
        readings = np.concatenate([np.full((_LEAD, *self.layout.sizes), np.nan), tail.sound])
        past = self._entered(self.precedent.posed(readings), None)[1]
        progression = started(self.fitted, past, step - len(readings))
        row, ages = last_readings(readings)
        progression = progression._replace(limits=state.progression.limits)
        return state._replace(step=step, row=row, ages=ages, tail=tail, progression=progression)

    def _screened(
        self,
        aligned: Aligned,
        request: Request,
        past: Tail,
        fill: Callable[[Aligned, Request], _Filled],
        seen: Tail | None = None,
    ) -> Screened:
        """The verdicts on the rows after the lead. Those on readings that have been `seen` before stand."""
        assert request.sensitivity
        lead = aligned.lead

        def forecast(hidden: Array) -> tuple[Array, Array]:
            hiding = aligned.rejecting(np.concatenate([np.zeros_like(hidden[:1])] * lead + [hidden]))
            found = fill(hiding, request._replace(uncertainty=True)).found
            return found.data[lead:], found.std[lead:]

        rows = Tail.of(self.precedent.readings(aligned, request.masks)[lead:])
        if seen:
            seen = seen.cut(slice(len(rows.readings)))
            rows = rows._replace(causes=seen.causes * np.isclose(seen.readings, rows.readings), findings=seen.findings)
        return screened(self.precedent, past, rows, forecast, request.sensitivity)

    def _result(self, filled: _Filled, request: Request) -> Result:
        prepared, found, _, _, causes, findings = filled
        if request.sensitivity is None:
            return assemble(prepared, found)
        assert isinstance(prepared.container, Aligned)
        time, *others = self.precedent.meaning.axes
        axes = replace(time, labels=prepared.container.time_labels), *others
        return assemble(prepared, recorded(found, causes, findings, axes, self.precedent.is_map))

    def _censoring(self, prepared: Prepared) -> Censoring | None:
        precedent = self.precedent
        return Censoring.of(prepared.given.problem, prepared.meaning.limits, precedent.variables, precedent.quantiles)

    def _entered(
        self, problem: Problem, censoring: Censoring | None, first_is_reading: Array | None = None
    ) -> tuple[Encoded | None, Problem]:
        """The problem as the estimator takes it: in real numbers."""
        if censoring:
            problem = censoring.as_readings(problem, self.precedent.meaning.is_amount)
        kinds = self.precedent.meaning.kinds
        encoded = Encoded(kinds, problem, False, first_is_reading) if kinds else None
        return encoded, encoded.problem if encoded else problem

    def _decoded(
        self, fit: Fit, problem: Problem, censoring: Censoring | None, encoded: Encoded | None, uncertainty: bool
    ) -> Fit:
        """The way back from `_entered`."""
        if encoded:
            fit = encoded.decoded(fit, uncertainty)
        if censoring:
            fit = censoring.decoded(fit, problem)
        if not uncertainty:
            fit = replace(fit, posterior=None)
        return keeping_relations(fit, problem, self.precedent.meaning.sums, self.precedent.meaning.relations)

    def _written(self, prepared: Prepared, fit: Fit) -> Recovery:
        return written_in(prepared, Outcome(fit, self.method, history=(), converged=True, notes=()))


def time_axis_of(history: Prepared) -> int:
    """The axis that the labels call time, or the only ordered one, or else the first."""
    problem = history.given.problem
    return time_axis(problem.settled, problem.shape) or 0


def _owners(numbers: Problem, encoded: Encoded | None) -> Array:
    """For each series, the first one that encodes the same variable. A variable's series are held out together."""
    owners = np.arange(numbers.values[0].size).reshape(numbers.shape[1:])
    if encoded:
        owners = owners.take(np.searchsorted(encoded.owners, encoded.owners), encoded.axis - 1)
    return owners.ravel()


def _with_lead(x: Array) -> Array:
    return np.concatenate([np.zeros_like(x[:1]), x])


def _tail_before(first: int | None, state: State, period: int | None) -> Tail:
    """What a stretch that starts at this step is compared with. A tail from another time keeps its phase to it."""
    tail = state.tail
    jump = 0 if first is None else first - state.step
    if first is not None and -len(tail.readings) / 2 < jump <= len(tail.readings):
        return tail.skipping(jump) if jump >= 0 else tail.cut(slice(jump))
    cycle = period or _APART
    return Tail.of(tail.sound).skipping(cycle + jump % cycle)


def _with_first_row(problem: Problem, row: Array) -> Problem:
    values = problem.values.copy()
    observed = problem.observed.copy()
    observed[0] = ~np.isnan(row)
    values[0] = np.where(observed[0], row / problem.unit, 0)
    return replace(problem, values=values, observed=observed)


def _change_notes(surprise: float) -> list[Note]:
    """`surprise` is the mean squared error with which readings were foreseen, as a multiple of the history's."""
    if surprise < _CHANGED:
        return []
    return [
        Remark(
            f"new values stray from what the mender foresees {surprise**0.5:.1f} times as far as its history did, "
            "so its fills and their errors are in doubt; it is time to fit again"
        )
    ]
