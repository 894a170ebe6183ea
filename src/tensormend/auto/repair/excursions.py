"""Spikes, dropouts and brief offsets: a series leaves its course by a jump, and comes back to it by another.

The world jumps too. But it stays at the new level, as after a front, or comes back gradually, as after a flood.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...algebra.types import Array
from .events import Fault, Kind
from .record import Record, is_lively, matters, spans, usual_steps
from .spikes import natural_limit, scheduled, taming

_FEWEST = 24
_SHARP = 10.0  # usual steps, in the jump out; half as many in the jump back
_ABRUPT = 0.4  # of the way back, in a single step
_DEEP = 7.0  # times as far as the series usually moves in that time
_FAR = 5.0  # times the width of the bulk of the readings
_SUBTLE = 3.0  # the factor on the sensitivity at which doubtful excursions are sought
_COMMON = 0.1  # the share of the doubtful offsets that must be blatant, for all of them to count
_PARTS, _HABIT = 20, 4  # a series that has bursts in so many of so many parts of its record has them by nature
_BURSTS_REACH = 4.0  # times their usual height
_WITNESSES = 3  # related series that jump the same way at once, which makes it an event


class _Excursion(NamedTuple):
    """The readings `start:stop` of a series, counted without its gaps."""

    start: int
    stop: int
    height: float  # with its sign
    evidence: str


def excursions(record: Record) -> Iterator[Fault]:
    x, jumps = record.x, np.zeros(record.x.shape, np.float32)
    sure: dict[Fault, float] = {}  # with their heights
    doubtful: dict[Fault, float] = {}
    for number, steps, readings in record.readings(_FEWEST):
        if not is_lively(readings):
            continue
        course = _Course(readings, steps)
        jumps[number, steps[1:]] = course.jumps
        far = list(course.far_stretches(record.sensitivity))
        blatant, subtle = (list(course.excursions(ease * record.sensitivity)) for ease in (1, _SUBTLE))
        reach = _reach_of_bursts([*far, *subtle, *course.waves], readings)
        is_on_time = scheduled(np.isin(np.arange(x.shape[1]), [steps[one.start] for one in blatant])[None])[0]
        for found, faults in (far + blatant, sure), (subtle, doubtful):
            for one in found:
                if not (0 < one.height < reach or is_on_time[steps[one.start]]):
                    faults[_named(one, number, steps, readings)] = one.height

    # Nature shifts a series for a while too, but seldom blatantly. Where that is common, subtle shifts count as well.
    offsets = {fault: height for fault, height in doubtful.items() if fault.kind == "offset"}
    if sum(fault.kind == "offset" for fault in sure) >= max(3, _COMMON * len(offsets)):
        sure |= offsets

    taken = np.zeros(x.shape, bool)
    for fault, height in sure.items():
        part = np.s_[fault.series, fault.start : fault.stop]
        witnesses = np.count_nonzero(np.sign(height) * jumps[record.peers[fault.series], fault.start] > _SHARP / 3)
        if taken[part].any() or (witnesses >= _WITNESSES and x[part][0] != 0):  # a row of zeros is a logger's fault
            continue
        taken[part] = True
        if fault.error:
            x[part] -= fault.size
        yield fault


class _Course:
    """How one series moves by itself. `_y` has its readings on a scale that tames a long upper tail."""

    def __init__(self, readings: Array, steps: Array) -> None:
        self._readings = readings
        self.waves: set[_Excursion] = set()  # what the searches so far have taken for true
        self._y = y = taming(readings)(readings)
        self._median = np.median(y)
        changes = np.diff(y) / np.sqrt(np.diff(steps))  # a random walk moves farther across a gap
        self.jumps = changes / usual_steps(np.abs(changes))
        # A series with a heavy tail needs a larger jump. The cap keeps frequent faults from passing for such a tail.
        self._sharp = np.clip(natural_limit(np.abs(self.jumps), 1), _SHARP, 3 * _SHARP)

        # The variogram: how far it usually moves in so many steps, or fewer.
        self._lags, stride = np.unique(np.geomspace(1, len(y) // 2, 16).astype(np.intp)), 1 + len(y) // 2000
        moves = [np.median(np.abs(y[lag::stride] - y[:-lag:stride])) for lag in self._lags]
        moves = np.maximum(moves, np.median(np.abs(changes[changes != 0])))
        self._depths = np.maximum(_DEEP * np.maximum.accumulate(moves), matters(y))

    def excursions(self, ease: float) -> Iterator[_Excursion]:
        y, sharpness, free = self._y, ease * np.abs(self.jumps) / self._sharp, 0
        for start in (1 + np.flatnonzero(sharpness > 1)).tolist():
            if start <= free or not (stop := self._return(start, ease)):
                continue
            level, length, last = y[start - 1], stop - start, np.s_[max(stop - 2, start) : stop]
            inside, depth = np.median(y[start:stop]), np.median(np.abs(y[start:stop] - level))
            if ease * depth < self._least_depth(length):
                continue
            is_abrupt = np.abs(y[1:][last] - y[last]).max() > _ABRUPT * min(depth, abs(y[start] - level))
            if sharpness[last].max() < 0.5 or not is_abrupt or self._is_a_wave(start, stop):
                self.waves.add(self._excursion(start, stop, self._readings[start - 1], ""))
                continue
            # The sound readings between two faults, or the rest between two bursts, also lie between two jumps.
            around = np.median(y[max(start - 10 * length, 0) : stop + 10 * length])
            is_usual = length > 2 and abs(inside - self._median) < depth / 20
            if is_usual or abs(level - around) > abs(inside - around):
                continue
            free = stop = self._settled(stop, level)
            evidence = f"it jumps by {abs(self.jumps[start - 1]):.0f} times its usual step, and back"
            yield self._excursion(start, stop, self._readings[start - 1], evidence)

    def far_stretches(self, sensitivity: float) -> Iterator[_Excursion]:
        """Those that lie far from the bulk from their first reading to their last.

        They need no step to be judged by, so they are seen beside a long gap, at an end, or where every step is wild.
        """
        x = self._readings
        middle, high = np.quantile(x, (0.5, 0.8))
        steps = np.abs(np.diff(x))
        width = max(2.5 * np.median(np.abs(x - middle)), _SHARP / _FAR * np.median(steps[steps > 0]))
        distances = np.abs(x - middle) / np.where(x > middle, max(width, 2 * (high - middle)), width)
        ease = sensitivity * np.where(
            np.abs(x) < 0.05 * middle, 2, 1
        )  # next to nothing is what a probe reads in the air
        for start, stop in spans(ease * distances > _FAR / 3).tolist():
            nearest = min(start, stop - 1, key=distances.__getitem__)
            if start == 0 or stop == len(x):  # a longer one may be a new state of things
                is_sharp = sensitivity * abs(self.jumps[start - 1 if start else stop - 1]) > self._sharp
                is_seen = is_sharp and stop - start <= len(x) / 10
            else:
                is_seen = stop - start > 4  # a briefer one must pass the test of its jumps
            if is_seen and ease[nearest] * distances[nearest] > _FAR:
                evidence = f"it jumps to {distances[nearest]:.0f} times as far from its median as the bulk is wide"
                yield self._excursion(start, stop, middle, evidence)

    def _is_a_wave(self, start: int, stop: int) -> bool:
        """Whether it was under way before its jump, swings through to the other side, or recedes as a flood does."""
        y = self._y
        jump = y[start] - y[start - 1]
        after = (y[stop : stop + 3] - y[start - 1]) / jump
        recedes = jump > 0 and after[0] > 0.2 and after[-1] > 0.1 and (np.diff(after) < 0).all()
        return bool(recedes or np.median(after) < -0.5 or (y[start - 1] - y[max(start - 2, 0)]) / jump > _ABRUPT)

    def _excursion(self, start: int, stop: int, level: float, evidence: str) -> _Excursion:
        heights = self._readings[start:stop] - level
        return _Excursion(start, stop, float(heights[np.abs(heights).argmax()]), evidence)

    def _least_depth(self, length: int) -> float:
        return float(np.interp(length, self._lags, self._depths))

    def _return(self, start: int, ease: float) -> int | None:
        """The first reading that is halfway back, unless the series could have got there by itself in that time."""
        y, reach = self._y, 16
        jump = abs(y[start] - y[start - 1])
        while not (is_back := np.abs(y[start : start + reach] - y[start - 1]) < jump / 2).any():
            if start + reach >= len(y) or self._least_depth(reach) > 2 * ease * jump:
                return None
            reach *= 8
        return start + int(is_back.argmax())

    def _settled(self, stop: int, level: float) -> int:
        """The first reading from `stop` on that is not still on its way back to the `level`."""
        y = self._y
        while stop < len(y) - 1 and abs(self.jumps[stop]) > 4 and 2 * abs(y[stop + 1] - level) < abs(y[stop] - level):
            stop += 1
        return stop


def _reach_of_bursts(found: list[_Excursion], readings: Array) -> float:
    """How high a series rises by nature, as a load or a network's traffic does; 0 if it has no such habit."""
    heights = np.zeros(_PARTS)
    for start, stop, height, _ in found:
        if np.ptp(readings[start:stop]):  # neither a single spike nor a code
            part = _PARTS * start // len(readings)
            heights[part] = max(heights[part], height)
    median = np.median(readings)  # a lull between two bursts stays above it, and is no fall
    falls = sum(one.height < 0 and readings[one.start : one.stop].max() < median for one in found)
    if sum(one.height > 0 for one in found) <= 2 * falls or np.count_nonzero(heights) < _HABIT:
        return 0.0
    return _BURSTS_REACH * float(np.median(heights[heights > 0]))


def _named(one: _Excursion, number: int, steps: Array, readings: Array) -> Fault:
    """It is an offset, to be corrected, if it has two square edges that cancel, and moves as usual between them."""
    start, stop = one.start, one.stop
    place, inside = (number, int(steps[start]), int(steps[stop - 1]) + 1), readings[start:stop]
    is_lost = one.height < 0 and inside.min() > 0.02 * one.height and inside.max() < -0.2 * one.height
    is_unbroken = start > 0 and stop < len(steps) and steps[stop] - steps[start - 1] == len(inside) + 1
    if len(inside) > 2 and is_unbroken and not is_lost:
        out, back = inside[0] - readings[start - 1], inside[-1] - readings[stop]
        before, after = readings[max(start - 12, 0) : start], readings[stop : stop + 12]
        before, within, after = (np.abs(np.diff(part)) for part in (before, inside, after))
        usual = float(np.quantile(np.r_[before, after], 0.75))
        is_square = np.r_[before[-1:], within, after[:1]].max() < _ABRUPT * min(abs(out), abs(back))
        if is_square and abs(out - back) < 5 * usual and 0 < np.median(within) < 4 * usual:
            evidence = f"it jumps by {out:+.3g} and back by {-back:+.3g}, where {usual:.2g} is a usual step"
            return Fault(*place, "offset", float(out + back) / 2, evidence, usual)
    kind: Kind = "dropout" if is_lost or (one.height < 0 and len(inside) > 1) else "spike"
    return Fault(*place, kind, evidence=one.evidence)
