"""The data as a review leaves it: the readings of each row are corrected, or else they are gaps."""

import math
from collections.abc import Callable, Collection, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, cast

import numpy as np

from ..algebra.modes import along
from ..algebra.types import Array
from ..auto.repair.events import Event, Kind
from ..auto.repair.method import AutoRepair
from ..containers import Container, is_lazy
from ..containers.base import Rearranged
from ..core.axes import listed
from ..core.inputs import float_type
from ..core.records import Question, Recovery
from ..structure.codes import judged_codes
from .rows import Review, Row
from .rulers import EVERY, Box, Rulers, Span
from .verdicts import UNNAMED, verdict

_BY_OFFSET, _BY_FACTOR = ("offset", "stripe"), ("gain", "unit")
_CORRECTABLE = (*_BY_OFFSET, *_BY_FACTOR, "drift", "clock")


class Located(NamedTuple):
    row: Row
    box: Box
    along: int


def located(review: Review, rulers: Rulers, elsewhere: Collection[str] = ()) -> list[Located]:
    """Rows that name one of the variables that lie `elsewhere` in a data set are passed over."""
    rows = [row for row in review.rows if not any(piece.strip() in elsewhere for piece in row.series.split(","))]
    places = {row.series: _place(row, rulers) for row in {row.series: row for row in reversed(rows)}.values()}
    found = []
    for axis in {axis for _, axis in places.values()}:
        own = [row for row in rows if places[row.series][1] == axis]
        for row, span in zip(own, _spans(own, rulers, axis, review.date_order), strict=True):
            spans = places[row.series][0] | {axis: span}
            found.append(Located(row, tuple(spans.get(n, (0, one.size - 1)) for n, one in enumerate(rulers)), axis))
    return found


def _place(row: Row, rulers: Rulers) -> tuple[dict[int, Span], int]:
    spans = rulers.spans(row.series)
    if spans is None:
        others = [str(ruler) for axis, ruler in enumerate(rulers) if axis != rulers.usual]
        has = "; ".join(others) or f"only {rulers.name or EVERY}"
        raise row.fault(f"the data has no series {row.series!r}, or several by that name; it has {has}")
    axis = rulers.along(list(spans))
    if axis is None:
        raise row.fault(f"{row.series!r} names every axis; leave out the one along which start and end go")
    return spans, axis


def _spans(rows: list[Row], rulers: Rulers, axis: int, date_order: str | None) -> Iterator[Span]:
    ruler = rulers[axis]
    if ruler.is_dates:
        from .times import time_spans

        yield from time_spans(rows, ruler, date_order)
        return
    for row in rows:
        if (span := ruler.span(row.start, row.end)) is None:
            raise row.fault(f"the data has nothing from {row.start} to {row.end}; it has {ruler}")
        yield span


def corrections(row: Row, readings: Array, axis: int) -> Array:
    """The readings without the row's fault, or NaN where they are to be filled.

    reading = gain · truth + offset, in which a drift's offset grows evenly along `axis` to the row's size.
    """
    if math.isnan(row.size) or (row.kind in _BY_FACTOR and not row.size):
        raise row.fault(f"the correction of {row.kind!r} needs its size; give that, or set corrected to false")
    n_steps = readings.shape[axis]
    if row.kind in _BY_FACTOR:
        return (readings - row.offset) / row.size
    if row.kind == "drift":
        return readings - along(
            np.linspace(row.offset if n_steps > 1 else row.size, row.size, n_steps), axis, readings.ndim
        )
    if row.kind == "clock":
        sources = np.arange(n_steps) + round(row.size)
        is_inside = along((sources >= 0) & (sources < n_steps), axis, readings.ndim)
        return np.where(is_inside, readings.take(sources, axis, mode="clip"), np.nan)
    return readings - row.size


def _scaled(answers: Callable[[Question], Array], factors: Array, question: Question) -> Array:
    return answers(question) * factors


class Reviewed(Rearranged):
    """Where rows overlap, a fill outranks a correction. `codes` are numbers that stand for a gap."""

    def __init__(
        self, inner: Container, review: Review, codes: Collection[float] = (), elsewhere: Collection[str] = ()
    ) -> None:
        vars(self).update({name: value for name, value in vars(inner).items() if name[0] != "_"})
        self.inner, shape = inner, inner.array.shape
        self._rulers = Rulers.of(inner)
        self._located = located(review, self._rulers, elsewhere)
        # Pages of zeros take no memory, which matters if the data is streamed.
        self.rejected, self._corrected = np.zeros(shape, bool), np.zeros(shape, bool)
        self._verdicts = np.zeros(shape, np.int8)
        values, self._errors = np.zeros(shape, float_type(inner.array)), np.zeros(shape, np.float32)
        refilled = set()
        for row, box, axis in self._located:
            index = self._rulers.index(box)
            self._verdicts[index] = verdict(row.kind, False)
            if not (row.corrected and row.kind in _CORRECTABLE):
                self.rejected[index] = True
                refilled |= {row.kind or "no kind"} if row.corrected else set()
                continue
            readings = self._readings(index, codes)
            own = corrections(row, np.where(self._corrected[index], values[index], readings), axis)
            self.rejected[index] |= np.isnan(own) & ~np.isnan(readings)
            self._corrected[index] |= ~np.isnan(own + readings)
            values[index], self._errors[index] = np.nan_to_num(own), row.error
        if self._corrected.any():
            self._corrected &= ~self.rejected
            self.array = np.where(self._corrected, values, inner.array.astype(values.dtype, copy=False))
        self._is_reading = ~np.isnan(inner.array.astype(values.dtype, copy=False))
        if inner.masked is not None:
            self._is_reading = self._is_reading & ~inner.masked
        if not is_lazy(inner.array):
            self.rejected = self.rejected & self._is_reading
        self.masked = self.rejected if inner.masked is None else inner.masked | self.rejected
        if refilled:
            said = f"events of {listed(sorted(refilled))} cannot be corrected by their size, and were filled as gaps"
            self.notes = [*inner.notes, said]

    def _readings(self, index: tuple[Array, ...], codes: Collection[float]) -> Array:
        """With NaN in the gaps. A code must not be corrected into something else."""
        around = tuple(slice(int(own.min()), int(own.max()) + 1) for own in index)
        block = np.asarray(self.inner.array[around])
        readings = block[tuple(own - part.start for own, part in zip(index, around, strict=True))].astype(np.float64)
        is_gap = np.isin(readings, [*codes, *judged_codes(readings.reshape(-1, 1))[0].ravel()])
        return np.where(is_gap if self.inner.masked is None else is_gap | self.inner.masked[index], np.nan, readings)

    def recorded(self, found: Recovery) -> tuple[Recovery, list[Event]]:
        """What a fill of this container means as a repair of the inner one; and its events, if it is in memory."""
        replaced = found.was_filled & self.rejected & self._is_reading
        corrected = ~found.was_filled & self._corrected
        outliers = replaced | corrected
        std = None if found.std is None else np.where(corrected, self._errors, found.std).astype(found.std.dtype)
        changes = {"was_filled": found.was_filled & ~replaced, "outliers": outliers, "std": std}
        verdicts = (replaced.astype(np.int8) - corrected) * self._verdicts
        found = replace(found, **changes, _verdicts=verdicts, method=self._as_repair(found.method))
        if found._plain is None or is_lazy(outliers):
            return replace(found, _plain=None), []
        before = self.inner.array.astype(found.data.dtype, copy=False)
        found = replace(found, _plain=found._plain._replace(before=before, **changes))
        return self._with_lumps_spread(found), self._events(replaced, corrected)

    def _with_lumps_spread(self, found: Recovery) -> Recovery:
        """A lump holds the use of the outage before it, so the fills of both are scaled to add up to it."""
        lumps = [one for one in self._located if one.row.kind == "lump"]
        if not lumps:
            return found
        assert found._plain
        factors = np.ones(found.data.shape, found.data.dtype)
        for _, box, axis in lumps:
            first, last = box[axis]
            index = self._rulers.index((*box[:axis], (0, last), *box[axis + 1 :]))
            steps = along(np.arange(last + 1), axis, factors.ndim)
            last_reading = np.where(~found.was_filled[index] & (steps < first), steps, -1).max(axis, keepdims=True)
            is_lump = found.outliers[index] & (steps >= first)
            is_share = is_lump | (found.was_filled[index] & (steps > last_reading))
            booked = np.sum(found._plain.before[index], axis, where=is_lump, keepdims=True)
            filled = np.sum(found.data[index], axis, where=is_share, keepdims=True)
            ratios = np.divide(booked, filled, np.ones_like(filled), where=(filled > 0) & (booked > 0))
            factors[index] = np.where(is_share, ratios, factors[index])
        data = found.data * factors
        answers = found._answers and partial(_scaled, found._answers, factors)
        return replace(found, data=data, _answers=answers, _plain=found._plain._replace(after=data))

    def _as_repair(self, method: Any) -> AutoRepair:
        count = len(self._located)
        said = f"Nothing was searched for: the review lists {count:,} event{'s' * (count != 1)}."
        return AutoRepair(method.effort, _decision=method._decision, _assumed=(said, *method._assumed))

    def _events(self, replaced: Array, corrected: Array) -> list[Event]:
        """Each entry belongs to the first row that explains what became of it."""
        events = []
        unlisted = {False: replaced.copy(), True: corrected.copy()}
        for row, box, axis in self._located:
            index = self._rulers.index(box)
            is_one_series = all(low == high for other, (low, high) in enumerate(box) if other != axis)
            series, start, end = (row.series, row.start, row.end) if is_one_series else (None, None, None)
            for is_corrected in (True, False) if row.corrected and row.kind in _CORRECTABLE else (False,):
                places = np.nonzero(unlisted[is_corrected][index])
                entries = tuple(own.ravel()[at] for own, at in zip(index, places, strict=True))
                unlisted[is_corrected][index] = False
                kind, evidence = cast(Kind, row.kind or UNNAMED), row.evidence or "it was listed in the review"
                events.append(Event(series, start, end, kind, row.size, is_corrected, evidence, entries))
        return events

    def own(self, x: Any, absent: Any = 0) -> Any:
        return x

    def mask(self, name: str, mask: Any) -> Any:
        return self.inner.mask(name, mask)

    def flagged(self, judge: Callable[..., Any]) -> Any:
        return self.inner.flagged(judge)

    def covariate(self, given: Any) -> Any:
        return self.inner.covariate(given)

    def axes(self, name: str, axes: Any) -> Any:
        return self.inner.axes(name, axes)

    def categories(self) -> dict[str, list[Any]]:
        return self.inner.categories()
