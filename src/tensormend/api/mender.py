"""`fit`: learn from a history once, and then mend other data of the same series."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import timedelta
from typing import Any, NamedTuple

import numpy as np

from .. import methods
from ..algebra.types import Array
from ..auto.complete.decision import Decision
from ..auto.complete.effort import EFFORTS
from ..auto.complete.method import Auto
from ..auto.fit.advancing import Progression, advanced, started
from ..auto.fit.fitted import Fitted
from ..auto.fit.training import trained
from ..containers import Container, is_instance, unpack
from ..containers.aligned import Aligned, Schema
from ..core.axes import AxisInfo
from ..core.inputs import Input, Left, as_mask, check_finite
from ..core.method import Fit, Method
from ..core.notes import Note, Remark
from ..core.problem import Problem
from ..core.records import Answers, Plain, Question, Recovery
from ..core.run import Run
from ..structure.kinds.encoding import Encoded, Kinds
from ..structure.limits import without_codes
from ..structure.runs import left_empty, longest_run
from ..structure.table import time_axis
from ..structure.totals import Sums, Totals
from . import meaning, mender_file
from .call import Bounds, Description, running, warn
from .result import Result
from .router import wrapped

_CHANGED = 4.0  # times the usual squared error
_FEWEST_TO_TELL = 40  # observed values


class Rules(NamedTuple):
    """The keywords of `fit`, in the history's layout."""

    unit: float
    axes: tuple[AxisInfo, ...]
    bounds: tuple[Array, Array]
    left: Array  # the series that are never written
    domain: Array | None
    longest: tuple[float, bool] | None
    extrapolate: bool
    kinds: Kinds | None
    sums: Sums | None
    columns: tuple[str, ...]
    categories: dict[str, list[Any]]


class Position(NamedTuple):
    """Where `advance` stands."""

    step: int  # of the next row
    time: float | None  # of the last one
    row: Array  # that row, filled
    ages: Array  # steps since each series' last reading
    progression: Progression


class Mender:
    """What `fit` has learned. It is made by `fit` and by `load_mender`."""

    def __init__(self, schema: Schema, rules: Rules, fitted: Fitted, position: Position) -> None:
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
        self._position = Position(first + aligned.steps, time, row, ages[aligned.steps], progression)
        warn([*notes, *_changed(progression.surprise, _FEWEST_TO_TELL)])
        return result

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the mender to exactly `path`. An earlier file there stays whole until the new one is complete."""
        mender_file.save((self._schema, self._rules, self._fitted, self._position), path)

    def __repr__(self) -> str:
        return f"Mender(shape=({', '.join(['time', *map(str, self._schema.sizes)])}), steps={self._position.step})"

    def _read(self, x: Any, gaps: Any, observed: Any, lead: int) -> tuple[Container, Aligned, Input, list[Note]]:
        rules = self._rules
        inner = _unpacked(x, rules.columns, rules.categories)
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
            problem = without_codes(problem, notes)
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


def _unpacked(x: Any, named: Sequence[Any], categories: Mapping[str, Any]) -> Container:
    if is_instance(x, "xarray", "Dataset"):
        from ..containers.datasets import whole_dataset

        return whole_dataset(x)
    if is_instance(x, "pandas", "DataFrame"):
        x = x.copy(deep=False)
        for label in x.columns:
            if str(label) in named and str(label) not in categories and x[label].isna().all():
                x[label] = np.nan  # pandas gives an empty column any type
        named = [label for label in x.columns if str(label) in named]
        return unpack(
            x, named=named, categories={label: categories[str(label)] for label in named if str(label) in categories}
        )
    return unpack(x)


def fit(
    x: Any,
    *,
    method: str | Method = "auto",
    gaps: Any = None,
    observed: Any = None,
    domain: Any = None,
    ordered: int | str | Sequence[int | str] | None = None,
    bounds: Bounds | Mapping[Any, Bounds] | None = None,
    coords: Mapping[int | str, Any] | None = None,
    periodic: int | str | Sequence[int | str] | None = None,
    covariates: Any = None,
    kinds: str | Mapping[Any, str] | None = None,
    max_gap: int | str | timedelta | None = None,
    extrapolate: bool = True,
    seed: int = 0,
    progress: bool | None = None,
) -> Mender:
    """Learn from a history all that is needed to mend other stretches of the same series, and the rows that follow.

    Parameters
    ----------
    x : array, Series, DataFrame, DataArray or Dataset
        A table, or a grid with a time axis. It need not have gaps. Without labels, time is the only ordered axis, or
        else the first.
    method : "auto" or Auto(effort=...)
    gaps, observed, domain, ordered, bounds, coords, periodic, covariates, kinds, max_gap, extrapolate, seed, progress
        As in `complete`. All but the first two also hold for what the mender fills later. Covariates go by name.

    Examples
    --------
    >>> import numpy as np
    >>> waves = np.sin(np.arange(402)[:, None] / 5 + [0, 1])
    >>> mender = fit(waves[:400], method=methods.Auto("fast"))
    >>> bool(abs(mender.advance(np.full((2, 2), np.nan)).data - waves[400:]).max() < 0.01)
    True
    """
    chosen, run = methods._resolve(method, "complete"), Run.checked(None, None, None, None, progress)
    if not isinstance(chosen, Auto):
        raise ValueError(f"only the default can be fitted once, not {chosen.name}; leave method out")
    description = Description(
        gaps=gaps,
        observed=observed,
        domain=domain,
        ordered=ordered,
        bounds=bounds,
        seed=seed,
        coords=coords,
        periodic=periodic,
        covariates=covariates,
        kinds=kinds,
        max_gap=max_gap,
        extrapolate=extrapolate,
    )
    with running(run):
        inner = _unpacked(x, (), {}) if is_instance(x, "xarray", "Dataset") else description.unpacked(x)
        if inner.covariates:
            raise ValueError("a mender takes its covariates by name; add them to the data as columns or variables")
        given, _, notes = replace(description, max_gap=None, extrapolate=True).read(inner)
        problem = given.problem
        time = time_axis(problem.settled, problem.shape) or 0
        found, assumed = meaning.settled_kinds(
            *meaning.given_kinds(kinds, inner, problem.axes), inner, problem, True, True
        )
        schema = Schema.of(inner, time)
        aligned = Aligned(inner, schema)
        rules = _rules(description, inner, given.exact(), time, found)
        history = Problem(
            aligned.placed(given.exact().problem.values, 0),
            aligned.placed(problem.observed, False),
            aligned.placed(problem.observed | problem.gaps, False),
            rules.axes,
            problem.seed,
            rules.unit,
        )
        history = without_codes(history, notes)
        totals = Totals.found(
            history, np.array([kind == "count" for kind in rules.kinds.kinds] if rules.kinds else False)
        )
        encoded = rules.kinds and Encoded(rules.kinds, history, False)
        inside = encoded.problem if encoded else history
        owners = np.arange(inside.values[0].size).reshape(inside.shape[1:])
        owners = owners.take(np.searchsorted(encoded.owners, encoded.owners), encoded.axis - 1) if encoded else owners
        fitted, tests = trained(inside, owners.ravel(), aligned.first is not None, EFFORTS[chosen.effort], run)
        fitted = replace(fitted, findings=(*assumed, *(totals.findings() if totals else ()), *fitted.findings))
        seen = fitted.entered(inside)
        rules = rules._replace(
            kinds=encoded.learned(fitted.units.inverse(tests.spread_over(seen)[0])) if encoded else None,
            sums=totals.sums if totals else None,
        )
        steps = np.arange(history.shape[0]).reshape(-1, *[1] * (history.order - 1))
        last = np.where(history.observed, steps, -1).max(0)
        row = np.where(last >= 0, np.take_along_axis(history.values, last[None], 0)[0] * rules.unit, np.nan)
        end = None if aligned.times is None else float(aligned.times.max())
        position = Position(
            history.shape[0], end, row.astype(np.float64), history.shape[0] - 1 - last, started(fitted, seen)
        )
    warn(notes)
    return Mender(schema, rules, fitted, position)


def _rules(description: Description, inner: Container, given: Input, time: int, kinds: Kinds | None) -> Rules:
    problem = given.problem
    order = (time, *(axis for axis in range(problem.order) if axis != time))

    def turned(x: Array) -> Array:
        return np.array(x, ndmin=problem.order).transpose(order)

    axes = tuple(
        replace(problem.settled[axis], number=n, positions=None if axis == time else problem.axes[axis].positions)
        for n, axis in enumerate(order)
    )
    axes = (replace(axes[0], labels=None), *axes[1:])
    domain: Any = (
        None
        if description.domain is None
        else turned(problem.observed | problem.gaps | (given.left > 0)).any(0, keepdims=True)
    )
    longest = None if description.max_gap is None else longest_run(description.max_gap, axes[0])
    kinds = kinds and replace(kinds, axis=None if kinds.axis is None else order.index(kinds.axis))
    columns = tuple(map(str, inner.coordinates[inner.columns[0]])) if len(inner.columns) == 1 else (inner.name or "",)
    bounds = turned(given.bounds[0]), turned(given.bounds[1])
    return Rules(
        given.scale,
        axes,
        bounds,
        turned(given.left),
        domain,
        longest,
        description.extrapolate,
        kinds,
        None,
        columns,
        inner.categories(),
    )


def load_mender(path: str | os.PathLike[str]) -> Mender:
    """Open a file that `Mender.save` wrote. It holds no pickle, so nothing in it is run."""
    return Mender(*mender_file.load(path, (Schema, Rules, Fitted, Position)))
