"""Every change of a repair, as rows. A row is a box: one run along an axis, on a range of each of the others."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..algebra.types import Array
from ..auto.repair.events import Event
from ..containers import Container
from .rulers import Box, Rulers


@dataclass(frozen=True)
class Change:
    """One row of `Result.events`.

    Attributes
    ----------
    series
        The label of a series; or a text such as "Oslo, rain" or "lat=35.5, lon=-4..-2" if several axes place it.
    start, end
        The labels of its first and its last step. Without time, they go along the axis that `series` does not name.
    kind : str
        What is wrong, such as "spike", "stuck" or "offset".
    size : float
        The excess, the factor or the wrong reading, by kind.
    corrected : bool
        Whether the fault was taken out of the readings. If not, they were filled as gaps.
    evidence : str
        Why it was judged wrong.
    count : int
        The readings that were changed.
    offset, error : float
        Of a correction: the offset that comes with a gain or a unit, or at which a drift starts; and its error.
    """

    series: Any
    start: Any
    end: Any
    kind: str
    size: float
    corrected: bool
    evidence: str
    count: int
    offset: float
    error: float


class Placed(NamedTuple):
    """A change, and where it lies."""

    change: Change
    box: Box
    along: int
    entries: tuple[Array, ...]
    event: Event  # of which it is the whole or a part


@dataclass(frozen=True, eq=False)
class Listing:
    """The arrays are in the container's layout. Rows are made when they are asked for, as there may be millions."""

    container: Container
    events: Sequence[Event]
    before: Any
    after: Any
    std: Any
    changed: tuple[Array, ...] = ()  # the outliers and the gaps that were filled, if they are in memory
    variable: str | None = None  # its name, if it is one of several that have a listing each

    @cached_property
    def rulers(self) -> Rulers:
        return Rulers.of(self.container)

    @cached_property
    def rows(self) -> list[Placed]:
        """By their start."""
        rows = []
        for event in self.events:
            if event.count:
                along, parts = self._parts(event)
                rows += [self._row(event, entries, along, is_whole=len(parts) == 1) for entries in parts]
        return sorted(rows, key=lambda row: (row.along, row.box[row.along][0], row.box))

    def spelled(self, row: Placed) -> dict[str, Any]:
        """With its place as text, for a file."""
        ruler, (first, last) = self.rulers[row.along], row.box[row.along]
        ends = {"start": ruler.text(first), "end": ruler.text(last)} if ruler.is_dates or ruler.is_text else {}
        return asdict(row.change) | {"series": str(row.change.series)} | ends

    def _ranks(self, entries: Sequence[Array]) -> Array:
        return np.stack([ruler.ranks[index] for ruler, index in zip(self.rulers, entries, strict=True)], 1)

    def _parts(self, event: Event) -> tuple[int, list[tuple[Array, ...]]]:
        """The axis along which the event's rows run, and the entries of each."""
        rulers = self.rulers
        ranks = self._ranks(event.entries)
        varying = np.flatnonzero(np.ptp(ranks, axis=0)).tolist()
        along = rulers.usual
        if rulers.time is None and event.start is not None and len(varying) == 1 and not rulers[varying[0]].is_text:
            along = varying[0]
        is_run = event.start is not None and set(varying) <= {along}  # it owns every reading between its ends
        if is_run:
            return along, [event.entries]
        mergeable = [axis for axis in varying if axis != along and not rulers[axis].is_text]
        has_own_sizes = event.corrected and event.kind != "stripe" and math.isnan(event.size)
        parts = _split(event.entries, _boxes(ranks, [along] if has_own_sizes else [along, *mergeable]))
        if event.corrected and event.kind == "stripe":
            parts = [line for part in parts for line in self._lines(part)]
        return along, parts

    def _lines(self, entries: tuple[Array, ...]) -> list[tuple[Array, ...]]:
        """A box of stripes line by line, as each has an offset of its own."""
        ranks = self._ranks(entries)
        return _split(entries, _boxes(ranks, [int(np.argmax(np.ptp(ranks, axis=0)))]))

    def _row(self, event: Event, entries: tuple[Array, ...], along: int, is_whole: bool) -> Placed:
        ranks = self._ranks(entries)
        box = tuple(zip(ranks.min(0).tolist(), ranks.max(0).tolist(), strict=True))
        before, after = self.before[entries].astype(np.float64), self.after[entries].astype(np.float64)
        size, evidence = event.size, event.evidence
        if not is_whole or math.isnan(size):
            size, evidence = _measured(event, before, after)
        offset = error = 0.0
        # `apply` needs the digits of a correction, as far as the data has them.
        digits = 9 if event.corrected and self.after[entries].dtype == np.float64 else 6
        if event.corrected:
            in_time = np.argsort(ranks[:, along])
            size, offset = _correction(event, size, before[in_time], after[in_time])
            error = 0.0 if self.std is None else float(np.median(self.std[entries]))
        start, end = map(self.rulers[along].label, box[along])
        series = self.rulers.series(box, along)
        if self.variable is not None and series != self.variable:
            series = f"{self.variable}, {series}"
        change = Change(
            series=series,
            start=start,
            end=end,
            kind=event.kind,
            size=_rounded(size, digits),
            corrected=bool(event.corrected),
            evidence=evidence or _measured(event, before, after)[1],
            count=len(ranks),
            offset=_rounded(offset, digits),
            error=_rounded(error, 3),
        )
        return Placed(change, box, along, entries, event)


def _measured(event: Event, before: Array, after: Array) -> tuple[float, str]:
    """The size and the evidence of a part of an event, by its worst entry."""
    worst = np.argmax(np.nan_to_num(np.abs(before - after)))
    size = event.size
    if event.kind in ("spike", "stripe") or math.isnan(size):
        size = before[worst] - after[worst]
    elif event.kind in ("impossible", "code", "dropout", "stuck", "dead"):
        size = before[worst]
    reason = reason_of(event)
    measured = f"reads {before[worst]:.6g} where {after[worst]:.4g} is expected"
    return float(size), f"{measured}; {reason}" if reason else measured


def reason_of(event: Event) -> str:
    """Its evidence, without the reading and the fill that `events_of` puts first."""
    return event.evidence.partition("; ")[2] if event.evidence.startswith("reads ") else event.evidence


def _correction(event: Event, size: float, before: Array, after: Array) -> tuple[float, float]:
    """The size and the offset from which `apply` makes the same correction."""
    offset = 0.0
    if event.kind == "stripe":
        size = float(np.median(before - after))
    elif event.kind == "drift":
        offset, size = (before - after)[[0, -1]]
    elif event.kind in ("gain", "unit"):
        if math.isnan(event.size):
            size = before.std() / after.std() if np.ptp(after) else before[0] / (after[0] or 1)
        offset = np.median(before - size * after)
    elif event.kind == "clock":
        size = event.size
    return size, offset if abs(offset) > 1e-6 * np.abs(before).max() else 0.0  # what is less is rounding


def _rounded(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}") + 0.0


def _boxes(ranks: Array, axes: Sequence[int]) -> Array:
    """Cover entries by boxes, exactly: along each of the `axes` in turn, boxes that abut and are alike become one.

    Returns the number of each entry's box.

    >>> _boxes(np.argwhere([[1, 1, 0], [1, 1, 0], [0, 0, 1]]), [0, 1])
    array([0, 0, 0, 0, 1])
    """
    low, high, owners = ranks, ranks, np.arange(len(ranks))
    for axis in axes:
        others = np.delete(np.concatenate([low, high], 1), [axis, axis + ranks.shape[1]], 1)
        order = np.lexsort([low[:, axis], *others.T])
        abuts = (others[order][1:] == others[order][:-1]).all(1) & (low[order, axis][1:] == high[order, axis][:-1] + 1)
        is_first = np.append(True, ~abuts)
        numbers = np.empty(len(order), np.intp)
        numbers[order] = np.cumsum(is_first) - 1
        low, high, owners = low[order][is_first], high[order][np.append(~abuts, True)], numbers[owners]
    return owners


def _split(entries: Sequence[Array], owners: Array) -> list[tuple[Array, ...]]:
    order = np.argsort(owners, kind="stable")
    breaks = np.flatnonzero(np.diff(owners[order])) + 1
    return list(zip(*(np.split(index[order], breaks) for index in entries), strict=True))
