"""The labels of a container's axes, as an events table spells them and reads them back.

A *rank* counts the slices of an axis in the order of their labels. A *box* has a first and a last rank for each axis.
"""

import unicodedata
from collections.abc import Sequence
from datetime import timedelta, timezone
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from ..algebra.types import Array
from ..containers import Container
from ..core.axes import listed

Span = tuple[int, int]
Box = tuple[Span, ...]

EVERY = "*"  # as a series: all of them
_THROUGH = ".."
_NEAR = 0.01  # of the smallest step: a spreadsheet may round a coordinate so far
_SHOWN = 6  # labels that a message lists


class Ruler:
    """One axis. Slices that have no labels, or none that tell them apart, go by their index."""

    def __init__(self, name: str, size: int, labels: Any, offsets: Array | None) -> None:
        self.name, self.size, self.offsets = name, size, offsets
        self.labels = _distinct(labels, size)
        self.is_dates = self.labels.dtype.kind == "M"
        self.is_text = self.labels.dtype.kind not in "Mfiu"
        keys = np.arange(size) if self.is_text else self.labels
        if self.is_dates:
            keys = self.labels.astype(np.int64) - (0 if offsets is None else offsets)
        self.order = np.argsort(keys, kind="stable")  # the slice at each rank
        self.ranks = np.argsort(self.order)
        self.keys = keys[self.order]

    def label(self, rank: int) -> Any:
        """As a Python value. A time has its offset from UTC, since a clock that is put back repeats an hour."""
        label = self.labels[self.order[rank]]
        if self.is_dates and self.offsets is not None:
            return label.item().replace(tzinfo=timezone(timedelta(microseconds=int(self.offsets[self.order[rank]]))))
        if isinstance(label, np.floating):
            return float(str(label))  # without the digits that single precision never had
        return label.item() if isinstance(label, np.generic) else label

    def text(self, rank: int) -> str:
        label = self.label(rank)
        return str(label.date() if self._is_daily else label)

    @cached_property
    def _is_daily(self) -> bool:
        return self.is_dates and bool((self.labels == self.labels.astype("M8[D]")).all())

    @cached_property
    def texts(self) -> dict[str, int]:
        return {self.text(rank).strip(): rank for rank in range(self.size)}

    @cached_property
    def _respelled(self) -> dict[str, int | None]:
        """None where several labels would be respelled alike."""
        found: dict[str, int | None] = {}
        for text, rank in self.texts.items():
            found[_respelling(text)] = None if _respelling(text) in found else rank
        return found

    @cached_property
    def _tolerance(self) -> float:
        return _NEAR * float(np.diff(self.keys).min(initial=1))

    def span(self, first: str, last: str) -> Span | None:
        """The ranks from one label to another. Numbers need not be labels themselves. None if there are none."""
        if self.is_text or self.is_dates:
            low, high = self._matches(first), self._matches(last)
            return (low[0], high[-1]) if low and high and low[0] <= high[-1] else None
        ends = [number(first), number(last)]
        if np.isnan(ends).any():
            return None
        start = np.searchsorted(self.keys, min(ends) - self._tolerance)
        stop = np.searchsorted(self.keys, max(ends) + self._tolerance, "right")
        return (int(start), int(stop) - 1) if start < stop else None

    def _matches(self, text: str) -> Sequence[int]:
        rank = self.texts.get(text, self._respelled.get(_respelling(text)))
        if rank is None and hasattr(self.labels[0], "calendar"):  # a model's date may be given without its time of day
            return [rank for label, rank in self.texts.items() if label.startswith(f"{text} ")]
        return [] if rank is None else [rank]

    def named(self, text: str) -> Span | None:
        """One label, or two with `..` between them."""
        first, through, last = text.partition(_THROUGH)
        return self.span(text, text) or (self.span(first.strip(), last.strip()) if through else None)

    def __str__(self) -> str:
        if not self.is_text:
            return f"{self.name} {self.text(0)} to {self.text(self.size - 1)}"
        shown = [self.text(rank) for rank in range(min(self.size, _SHOWN))]
        return f"{self.name} {listed([*shown, f'{self.size - _SHOWN:,} more'] if self.size > _SHOWN else shown)}"


def _distinct(labels: Any, size: int) -> Array:
    if labels is None or np.shape(labels) != (size,):
        return np.arange(size)
    labels = np.ma.getdata(np.asarray(labels))
    if labels.dtype.kind == "M":
        return labels.astype("M8[us]")
    if labels.dtype == object and all(isinstance(one, Real) and not isinstance(one, bool) for one in labels):
        labels = np.array(labels.tolist())
    if labels.dtype.kind in "fiu":
        return labels if len(np.unique(labels[np.isfinite(labels)])) == size else np.arange(size)
    labels = labels.astype("m8[us]") if labels.dtype.kind == "m" else labels
    return labels if len({str(label).strip() for label in labels} - {""}) == size else np.arange(size)


def number(text: str) -> float:
    """With either decimal mark; NaN if it is none."""
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return np.nan


def _respelling(text: str) -> str:
    """The same for a label and for what a spreadsheet makes of it.

    >>> _respelling("007") == _respelling("7"), _respelling("'=Flow  A") == _respelling("=flow a")
    (True, True)
    """
    text = " ".join(unicodedata.normalize("NFKC", text).removeprefix("'").casefold().split())
    return text if np.isnan(number(text)) else f"{number(text):.15g}"


class Rulers(tuple[Ruler, ...]):
    """All axes. `start` and `end` go along one of them, and `series` says where an event lies on the others."""

    time: int | None
    usual: int  # along which `start` and `end` go, unless `series` names it
    name: str | None  # of the data as a whole

    @classmethod
    def of(cls, container: Container) -> "Rulers":
        shape = container.array.shape
        names = container.axis_names or [f"axis_{axis}" for axis in range(len(shape))]
        offsets = {container.time_axis: container.utc_offsets}
        rulers = cls(
            Ruler(names[axis], size, container.coordinates.get(axis), offsets.get(axis))
            for axis, size in enumerate(shape)
        )
        rulers.time, rulers.name = container.time_axis, container.name
        rows = [axis for axis in range(len(shape)) if axis not in container.columns] or [0]
        rulers.usual = max(rows, key=shape.__getitem__) if rulers.time is None else rulers.time
        return rulers

    def index(self, box: Box) -> tuple[Array, ...]:  # type: ignore[override]
        """Of the box's entries in the array, in the order of their labels."""
        return np.ix_(*(ruler.order[low : high + 1] for ruler, (low, high) in zip(self, box, strict=True)))

    def _listing(self, along: int) -> list[int]:
        return [axis for axis, ruler in enumerate(self) if axis != along and (ruler.size > 1 or ruler.is_text)]

    @cached_property
    def _speak_for_themselves(self) -> set[int]:
        """The axes whose labels are words that no other axis has."""
        worded = {axis: set(self[axis].texts) for axis in self._listing(self.usual) if self[axis].is_text}
        return {axis for axis, own in worded.items() if sum(not own.isdisjoint(x) for x in worded.values()) == 1}

    def series(self, box: Box, along: int) -> Any:
        """The label of one series; or else a text such as "Oslo, rain" or "lat=35.5, lon=-4..-2"."""
        listing = self._listing(along)
        if not listing:
            return self.name or EVERY
        if len(listing) == 1 and along == self.usual and box[listing[0]][0] == box[listing[0]][1]:
            return self[listing[0]].label(box[listing[0]][0])
        pieces = []
        for axis in sorted(listing, key=lambda axis: not self[axis].is_text):
            ruler, (low, high) = self[axis], box[axis]
            text = ruler.text(low) if low == high else f"{ruler.text(low)}{_THROUGH}{ruler.text(high)}"
            pieces.append(text if low == high and axis in self._speak_for_themselves else f"{ruler.name}={text}")
        return ", ".join(pieces)

    def spans(self, series: str) -> dict[int, Span] | None:
        """What a text from `series` says of some axes. None if the data has no such series."""
        if series == EVERY or (self.name is not None and _respelling(series) == _respelling(self.name)):
            return self._read([series]) or {}
        return self._read(series.split(","))

    def _read(self, pieces: list[str]) -> dict[int, Span] | None:
        """A label may itself hold commas, so the longest run of pieces that names something is tried first."""
        if not pieces:
            return {}
        for length in range(len(pieces), 0, -1):
            found = self._meanings(",".join(pieces[:length]).strip())
            if len(found) == 1 and (rest := self._read(pieces[length:])) is not None and not found.keys() & rest:
                return found | rest
        return None

    def _meanings(self, text: str) -> dict[int, Span]:
        listing = self._listing(self.usual)
        for axes in [axis for axis in listing if self[axis].is_text], listing:
            if found := {axis: span for axis in axes if (span := self[axis].span(text, text))}:
                return found
        name, _, labels = text.partition("=")
        named = (axis for axis, ruler in enumerate(self) if _respelling(ruler.name) == _respelling(name))
        return {axis: span for axis in named if (span := self[axis].named(labels.strip()))}

    def along(self, named: Sequence[int]) -> int | None:
        """The axis of `start` and `end`, if `series` has `named` these."""
        free = [axis for axis, ruler in enumerate(self) if axis not in named and ruler.size > 1 and not ruler.is_text]
        return self.usual if self.usual not in named else max(free, key=lambda axis: self[axis].size, default=None)
