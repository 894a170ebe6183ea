"""Sensors that stop: a run of one value, far longer than its series makes by itself at that level or at that time."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ...algebra.modes import other_axes
from ...algebra.robust import median_of_known
from ...algebra.types import Array
from .events import Fault, Kind
from .record import Record, is_lively, matters, spans, usual_steps

SHORTEST = 5
MOSTLY_FLAT = 0.35  # a series or a slice with more of it in flat runs is flat by nature
_IMPROBABLE = 15.0  # the log odds against a run by chance, beyond those of finding one in so long a series
_JUMP = 3.0  # usual changes
_SLUGGISH = 0.4  # the log odds against a repeat, where two steps in three are repeats
_NEARBY = 12  # runs on either side
_COMPARABLE = 3  # a run that is so many times shorter is still of the same kind
_FEWEST_STAYS = 6
_FEWEST_PROBES = 3
_RELEASE = 5.0  # usual steps, in the jump that ends a hold of all probes


def stuck_runs(record: Record) -> Iterator[Fault]:
    for number, steps, readings in record.readings(3 * SHORTEST):
        starts = np.flatnonzero(np.diff(readings, prepend=np.nan))
        lengths = np.diff(starts, append=len(readings))
        if lengths.max() < SHORTEST or len(starts) < 2 * SHORTEST:
            continue
        runs = _Runs(readings, starts, lengths, record.sensitivity)
        for run in np.flatnonzero(lengths >= SHORTEST).tolist():
            if evidence := runs.why_stuck(run):
                first, last, level = starts[run], starts[run] + lengths[run] - 1, float(runs.levels[run])
                kind: Kind = "stuck" if level else "dead"
                yield Fault(number, int(steps[first]), int(steps[last]) + 1, kind, level, evidence)


class _Runs:
    """A series as runs of one value. Distances are in its usual change from one run to the next."""

    def __init__(self, readings: Array, starts: Array, lengths: Array, sensitivity: float) -> None:
        self._readings, self._lengths, self._sensitivity = readings, lengths, sensitivity
        self.levels = readings[starts]
        changes = np.abs(np.diff(self.levels))
        self._usual = np.median(changes)
        self._entries = np.append(np.nan, changes) / self._usual
        after = np.append(readings, np.nan)[np.minimum((starts + lengths)[:, None] + np.arange(3), len(readings))]
        self._exits = median_of_known(np.abs(after - self.levels[:, None]), (1,))[:, 0] / self._usual  # past a spike
        self._ranked = np.argsort(self.levels, kind="stable")
        self._ascending = self.levels[self._ranked]
        self._band = len(starts) // 40 + 3  # runs that count as being at about one level
        self._capped = np.minimum(lengths, 10 * np.median(lengths))  # so that stuck runs do not vouch for each other
        self._by_time = np.append(0, np.cumsum(self._capped))
        self._by_level = np.append(0, np.cumsum(self._capped[self._ranked]))

    def why_stuck(self, run: int) -> str | None:
        level, length, count = self.levels[run], self._lengths[run], len(self._readings)
        first, last = (int(np.searchsorted(self._ascending, level, side)) for side in ("left", "right"))
        in_time = _log_odds(self._by_time, run - _NEARBY, run + _NEARBY + 1, self._capped[run])
        at_level = _log_odds(self._by_level, first - self._band, last + self._band, self._capped[run])
        repeated = f"{length:,} equal readings"

        # At an extreme, a series may rest on its floor or its ceiling, as at night or in saturation.
        if min(first, len(self.levels) - last) < self._band / 4 or (level == 0 and first < self._band):
            rests = self._lengths[self._ranked[first:last]]
            rests = rests[rests >= SHORTEST]
            is_switched = len(rests) >= _FEWEST_STAYS and rests.sum() > MOSTLY_FLAT * count  # as a pump is
            distance = np.nanmin([self._entries[run], self._exits[run], self._isolation(level, first, last)])
            is_apart = self._sensitivity * distance > _JUMP and not is_switched
            if is_apart and in_time * (length - 1) > math.log(100 * count):
                return f"{repeated}, reached by a jump, at a level that the series never nears"
            if level == 0 and self._sensitivity * length > self._longest_stay[0]:
                return f"{repeated}, where it seldom stays low for more than {self._longest_stay[1]:,}"
            if len(rests) > 1 or not self._exits[run] > _JUMP:
                return None

        # The world moves on while a sensor is stuck, so a jump at the end is evidence too. Its tail is about cubic.
        log_odds = min(in_time, at_level) * (length - 1) + 3 * np.log(np.fmax(self._exits[run], 1))
        if self._sensitivity * log_odds < _IMPROBABLE + math.log(count) or self._idles(run, in_time):
            return None
        return f"{repeated}, where {1 - math.exp(-min(in_time, at_level)):.0%} of its steps are changes"

    def _isolation(self, level: float, first: int, last: int) -> float:
        """How far one must go from this level to meet a band of other runs."""
        others = np.r_[self._ascending[max(first - self._band, 0) : first], self._ascending[last : last + self._band]]
        return float(np.sort(np.abs(others - level))[: self._band][-1] / self._usual)

    def _idles(self, run: int, log_odds: float) -> bool:
        """Whether it goes on from where it was, and was sluggish then or often rests as long, as a store does."""
        if self._exits[run] > 3 * _JUMP:
            return False
        if log_odds < _SLUGGISH and self._exits[run] <= _JUMP:
            return True
        exits = self._exits[self._lengths >= max(SHORTEST, self._lengths[run] / _COMPARABLE)]
        return bool(np.count_nonzero(exits <= _JUMP) > max(3, 2 * len(exits) / 3))

    @cached_property
    def _longest_stay(self) -> tuple[float, int]:
        """The most steps for which the series may stay low by itself, and the length of a long such stay."""
        sizes = np.abs(self._readings)
        starts, stops = spans(sizes <= np.quantile(sizes[sizes > 0], 0.9) / 4).T
        stays, zeros = stops - starts, np.append(0, np.cumsum(sizes == 0))
        are_silent = zeros[stops] - zeros[starts] >= 2 * SHORTEST
        # Where it is often low and yet counts, as at night, its dead spells must not vouch for each other.
        is_often_low = stays[~are_silent].sum() > np.count_nonzero(sizes) / 7
        if is_often_low and 3 * are_silent.sum() < len(stays) and 2 * zeros[-1] < len(sizes):
            stays = stays[~are_silent]
        if len(stays) < _FEWEST_STAYS:
            return math.inf, 0
        usual, long = np.quantile(stays, (0.5, 0.9), method="lower").tolist()
        # Nights are all about as long. Dry spells are not, and this is twelve times the mean of an exponential.
        return max(long + 6 * (long - usual), 2 * long, 12), long


def _log_odds(totals: Array, first: int, last: int, own: float) -> float:
    """Against one repeat, among the runs `first:last` but for one. `totals` are their cumulative lengths."""
    first, last = max(first, 0), min(last, len(totals) - 1)
    readings = totals[last] - totals[first] - own
    return -math.log((readings - (last - first - 1) + 1) / (readings + 2))


def held_readings(record: Record) -> Iterator[Fault]:
    """A logger that loses its instrument repeats the last reading of every probe. One that then jumps had moved on."""
    x = record.x
    changes = np.diff(x)
    holds = spans(~(np.abs(changes) > 0).any(0) & (np.count_nonzero(changes == 0, 0) >= _FEWEST_PROBES))
    holds = holds[holds[:, 1] < changes.shape[1]]
    if not 0 < np.diff(holds).sum() < x.shape[1] / 10:  # else the table was filled forward on purpose
        return
    for number, steps, readings in record.readings(3 * SHORTEST):
        if not is_lively(readings):
            continue
        sizes, jumps = np.abs(np.diff(readings)), np.zeros(x.shape[1])
        jumps[steps[:-1]] = (sizes > matters(readings)) * sizes / usual_steps(sizes) / np.sqrt(np.diff(steps))
        for start, stop in holds[record.sensitivity * jumps[holds[:, 1]] > _RELEASE].tolist():
            if (level := x[number, stop]) and level == x[number, start]:
                evidence = f"every series repeats its reading, and this one then jumps by {jumps[stop]:.0f} usual steps"
                yield Fault(number, start + 1, stop + 1, "stuck", float(level), evidence)


def dead_series(record: Record) -> Iterator[Fault]:
    """Series that never move, such as one sensor on one day, and lie far from all like them."""
    x, shape = record.x, record.listing
    if sum(size > 1 for size in shape) < 2:  # a column of a table may be constant
        return
    levels = median_of_known(x, (1,))
    dead = ~(np.abs(x - levels) > 0).any(1) & (np.count_nonzero(~np.isnan(x), 1) >= SHORTEST)
    dead, levels, unlike = dead.reshape(shape), levels.reshape(shape), np.zeros(shape, bool)
    live = np.where(dead, np.nan, levels)
    for axis in range(len(shape)):
        usual = median_of_known(live, (axis,))
        enough = np.isfinite(live).sum(axis, keepdims=True) >= 4
        unlike |= enough & (np.abs(levels - usual) > 6 * median_of_known(np.abs(live - usual), (axis,)))
    for axis in range(len(shape)):
        unlike &= dead.mean(other_axes(len(shape), axis), keepdims=True) < MOSTLY_FLAT + (shape[axis] == 1)
    for number in np.flatnonzero(dead & unlike).tolist():
        yield Fault(
            number,
            0,
            x.shape[1],
            "stuck" if levels.flat[number] else "dead",
            float(levels.flat[number]),
            "it never moves, and lies far from all like it",
        )
