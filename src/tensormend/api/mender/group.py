"""Series that share their axes, and so are learned and filled together. A table is one group.

Only this file calls the estimator. Time is the first axis of every array here.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ...algebra.types import Array
from ...auto.complete.decision import Decision
from ...auto.complete.effort import EFFORTS
from ...auto.complete.method import Auto
from ...auto.fit.advancing import advanced, started
from ...auto.fit.model import HistoryModel
from ...auto.fit.training import trained
from ...containers import Container
from ...containers.aligned import Aligned, Layout
from ...core.loop import Outcome
from ...core.method import Fit
from ...core.notes import Note, Remark
from ...core.problem import Problem
from ...core.records import Recovery
from ...core.run import Run
from ...structure.censoring import Censoring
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
from .state import State, Tail, check_times, last_readings, present_time

_CHANGED = 4.0  # times the usual squared error
_FEWEST_TO_TELL = 40  # observed values
_LEAD = 3  # empty rows before a tail, so that even an empty one fills the window in which maps are advanced
_NOTHING_NEW = "the mender has seen all these rows before, so they are given back, and it stays where it was"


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
        )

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
            tail=Tail.of(readings),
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

    def complete(self, container: Container, masks: Description, uncertainty: bool) -> tuple[Result, list[Note]]:
        """Fill a stretch of any length, from all of its rows."""
        aligned = Aligned(container, self.layout)
        prepared = self.precedent.prepare(aligned, masks)
        censoring = self._censoring(prepared)
        encoded, entered = self._entered(prepared.given.problem, censoring)
        # Some kinds need the spread of the real numbers to decode them.
        filled = self.fitted.completed(entered, aligned.first or 0, uncertainty or bool(encoded))
        fit = self._decoded(filled.fit, prepared.given.problem, censoring, encoded, uncertainty)

        notes = [*prepared.notes, *(note for note in filled.fit.notes if uncertainty or not isinstance(note, Untested))]
        if entered.count >= _FEWEST_TO_TELL:
            notes += _change_notes(filled.surprise)
        return assemble(prepared, self._written(prepared, fit)), notes

    def advance(
        self, state: State, container: Container, masks: Description, uncertainty: bool
    ) -> tuple[Result, list[Note], State]:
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
            prepared, found, notes, after = self._next(state, rows, masks, uncertainty)
            return assemble(prepared, found), notes, after

        old = Aligned(container, self.layout, lead=1, until=now)
        earlier = self._state_at(state.step - old.steps if old.first is None else old.first, state)
        prepared, given_back, notes, _ = self._next(earlier, old, masks, uncertainty)
        if rows.times.max() <= now:
            return assemble(prepared, given_back), [*notes, Remark(_NOTHING_NEW)], state
        new = Aligned(container, self.layout, lead=1, after=now)
        said = prepared.notes
        prepared, found, notes, after = self._next(state, new, masks, uncertainty)
        found = Joint(rows.array.shape, old.steps, new.steps).of(given_back, found)
        return assemble(replace(prepared, container=rows), found), [*said, *notes], after

    def _next(
        self, state: State, aligned: Aligned, masks: Description, uncertainty: bool
    ) -> tuple[Prepared, Recovery, list[Note], State]:
        """For rows that all lie after `state`. Those with no even times follow the last ones directly."""
        first = state.step if aligned.first is None else aligned.first
        jump = first - state.step
        prepared, ages, extremes = self.precedent.prepare_next(aligned, masks, state.ages + jump, state.extremes)
        given = prepared.given
        problem = _with_first_row(given.problem, state.row)

        censoring = self._censoring(prepared)
        encoded, entered = self._entered(problem, censoring, first_is_reading=ages[0] == 0)
        filled, progression = advanced(self.fitted, state.progression, entered, first, jump)
        fit = self._decoded(filled.fit, problem, censoring, encoded, uncertainty)

        last = aligned.steps
        row = np.where(problem.observed[last], given.data[last], fit.estimate[last] * given.scale)
        after = State(
            step=first + last,
            time=aligned.last_time,
            began=None if aligned.times is None else float(aligned.times.min()),
            row=row.astype(np.float64),
            ages=ages[last],
            extremes=extremes,
            tail=state.tail.followed_by(np.where(problem.observed, given.data, np.nan)[1:], jump),
            progression=progression,
        )
        notes = [*prepared.notes, *filled.fit.notes, *_change_notes(progression.surprise)]
        return prepared, self._written(prepared, fit), notes, after

    def _state_at(self, step: int, state: State) -> State:
        """The state before an earlier step, as far as the tail tells. A filter soon forgets where it was started."""
        tail = state.tail.without_last(state.step - step)
        readings = np.concatenate([np.full((_LEAD, *self.layout.sizes), np.nan), tail.readings])
        past = self._entered(self.precedent.posed(readings), None)[1]
        progression = started(self.fitted, past, step - len(readings))
        row, ages = last_readings(readings)
        progression = progression._replace(limits=state.progression.limits)
        return state._replace(step=step, row=row, ages=ages, tail=tail, progression=progression)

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
            fit = censoring.decoded(fit)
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
