"""Where each file lies in the whole: one after the other in time, or side by side."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...algebra.types import Array, Shape
from ..folders import dates_in, label_of
from ..source import FileError, listed
from ..streaming import Region


class FilePart(NamedTuple):
    """What is kept of each file."""

    path: Path
    shape: Shape
    reader: Any  # takes slices
    times: Array | None  # along its time axis; or, with no such axis, the one that it states
    place: tuple[float, float] | None  # its latitude and longitude, if it is one station
    cells: Callable[[], Array] | None  # reads the bounds of its times


@dataclass(frozen=True, eq=False)
class Joined:
    """An array that reads from the files. Either or both of `slots` and `steps` place them."""

    members: Sequence[FilePart]
    shape: Shape
    dtype: np.dtype[Any]
    slots: Array | None  # of each file, along a new first axis
    time: int | None  # the files' own time axis
    steps: Sequence[Array] = ()  # for each file, where its times lie among all

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def packing(self) -> Shape:
        return (1,) * (self.slots is not None) + self.members[0].shape

    def __getitem__(self, region: Region) -> Array:
        spans = [slice(*part.indices(size)[:2]) for part, size in zip(region, self.shape, strict=True)]
        whole = np.full([part.stop - part.start for part in spans], np.nan, self.dtype)
        for number, member in enumerate(self.members):
            target, inner = whole, list(spans)
            if self.slots is not None:
                if not spans[0].start <= self.slots[number] < spans[0].stop:
                    continue
                target, inner = whole[self.slots[number] - spans[0].start], inner[1:]
            if self.time is None:
                target[...] = member.reader[tuple(inner)]
                continue
            steps, span = self.steps[number], inner[self.time]
            if len(own := np.flatnonzero((steps >= span.start) & (steps < span.stop))):
                inner[self.time] = slice(own[0], own[-1] + 1)
                block = member.reader[tuple(inner)].take(own - own[0], self.time)
                target[(slice(None),) * self.time + (steps[own] - span.start,)] = block
        return whole

    def part(self, number: int, array: Any) -> Any:
        """One file's share of an array of the whole's shape."""
        if self.slots is not None:
            array = array[self.slots[number] : self.slots[number] + 1].reshape(array.shape[1:])
        if self.time is None:
            return array
        steps, before = self.steps[number], (slice(None),) * self.time
        array = array[(*before, slice(steps.min(), steps.max() + 1))]
        return array if (np.diff(steps) == 1).all() else np.asarray(array).take(steps - steps.min(), self.time)

    def present(self) -> Array | None:
        """False where a file lacks a time that another has."""
        if self.slots is None or self.time is None:
            return None
        found = np.zeros([size if axis in (0, self.time + 1) else 1 for axis, size in enumerate(self.shape)], bool)
        for slot, steps in zip(self.slots, self.steps, strict=True):
            found[slot].flat[steps] = True
        return None if found.all() else found


class Joint(NamedTuple):
    joined: Joined
    times: Array | None  # of the whole
    sentence: str


def join(members: Sequence[FilePart], time: int | None, dtype: np.dtype[Any], dated: bool, order: str | None) -> Joint:
    """By the files' own times; or else, if they may be `dated`, by the dates in their names; or else in their order."""
    count, shape = len(members), members[0].shape
    lengths = [1 if time is None else member.shape[time] for member in members]
    own = [member.times for member in members if member.times is not None]
    every = np.concatenate(own) if len(own) == count and len({x.dtype.kind for x in own}) == 1 else None
    repeats = 0 if every is None else len(every) - len(np.unique(every))
    # Maps that all state one time say nothing by it.
    if every is not None and repeats and (max(lengths) > 1 or repeats < count - 1):
        are_stations = len({member.place for member in members}) == count or repeats >= max(count, len(every) / 5)
        if time is None or not are_stations or any(len(np.unique(x)) < len(x) for x in own):
            raise _repeated(members, own)
        return _side_by_side(members, own, time, dtype)

    needs_names = dated and (every is None or repeats or _only_counts(every, lengths))
    named = dates_in([label_of(member.path) for member in members], order) if needs_names else None
    if every is not None and not repeats and named is None:
        how = "their own times"
    elif named is not None:
        every, how = np.repeat(named, lengths), "the dates in their names"
    else:
        every, how = None, "the order of their names"
    ranks = np.arange(sum(lengths)) if every is None else np.argsort(np.argsort(every, kind="stable"))
    if time is None:
        joined = Joined(members, (count, *shape), dtype, ranks, None)
    else:
        steps = np.split(ranks, np.cumsum(lengths)[:-1])
        joined = Joined(members, (*shape[:time], len(ranks), *shape[time + 1 :]), dtype, None, time, steps)
    owners = np.repeat(np.arange(count), lengths)[[ranks.argmin(), ranks.argmax()]]
    first, last = (members[owner].path.name for owner in owners)
    times = np.sort(every) if every is not None and len(np.unique(every)) == len(every) else None
    return Joint(joined, times, f"Took the {count:,} files one after the other by {how}, from {first} to {last}.")


def _only_counts(times: Array, lengths: list[int]) -> bool:
    return times.dtype.kind in "iuf" and max(lengths) == 1 and times.min() == 0 and times.max() == len(times) - 1


def _repeated(members: Sequence[FilePart], own: list[Array]) -> FileError:
    times, counts = np.unique(np.concatenate(own), return_counts=True)
    moment = times[np.argmax(counts > 1)]
    holders = listed(member.path.name for member, x in zip(members, own, strict=True) if moment in x)
    return FileError(f"the time {moment} comes more than once, in {holders}; leave it in one place")


def _side_by_side(members: Sequence[FilePart], own: list[Array], time: int, dtype: np.dtype[Any]) -> Joint:
    times, shape = np.unique(np.concatenate(own)), members[0].shape
    whole = (len(members), *shape[:time], len(times), *shape[time + 1 :])
    joined = Joined(members, whole, dtype, np.arange(len(members)), time, [np.searchsorted(times, x) for x in own])
    return Joint(joined, times, f"The {len(members):,} files cover the same times, so they lie side by side.")
