"""Lasting errors of calibration, found against a reference series: an offset, a gain, a drift or another unit.

A stretch in which the residuals stay large is fitted by each kind of fault. The likelihood ratio of each step sets its
ends. Residuals wander by nature, so the evidence is weighed by how far their mean strays over other stretches as long.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...algebra.robust import MAD_TO_DEVIATION, quantum
from ...algebra.types import Array
from .events import Fault, Kind
from .record import Record
from .reference import log_student, reference, rising_sums

_SHORTEST = 12
_ORDINARY = 1.5  # residuals, in their scale, that speak neither for a fault nor against one
_SIGNIFICANT = 3.2
_BRIEF = 60  # steps: true local events are mostly shorter than this, so a shorter fault must be the larger
_BIAS = 0.1  # the variance by which even a reference that never wanders may be off
_AS_GOOD = 0.08  # of the log-likelihood of a step: the simpler account is taken
_NO_CROWD = 5.0  # a gain beyond this, or below its inverse
_AT_ONCE = 0.6  # of a fault's size, in the step that switches it on or off
_SUDDEN = 5.0  # that step, over the usual one of the residuals
_LASTING = 3  # days: a jam or a closed lane may also begin at once, but is over by then
_CREEPING = 10  # days
_OTHER_UNITS = [(10.0**power, 0.0) for power in range(-9, 10) if power]
_OTHER_UNITS += [(1.0, 273.15), (1.0, -273.15)]
_FAHRENHEIT = [(1.8, 32.0), (1 / 1.8, -32 / 1.8)]
_HOTTEST = 150  # degrees, in either unit


class _Stretch(NamedTuple):
    """Some steps of one series at which both it and its reference are known."""

    steps: Array
    x: Array
    expected: Array
    scale: Array

    def __call__(self, start: int, stop: int) -> "_Stretch":
        return _Stretch(*(array[max(start, 0) : stop] for array in self))

    @property
    def residuals(self) -> Array:
        return (self.x - self.expected) / self.scale


class _Line(NamedTuple):
    """reading = gain · truth + offset + slope · step"""

    gain: float
    offset: float
    slope: float = 0.0

    def corrected(self, x: Array, steps: Array) -> Array:
        return (x - self.offset - self.slope * steps) / self.gain

    def log_ratios(self, data: _Stretch, rounding: float = 0) -> Array:
        """For each step, of the likelihood with this fault over that without."""
        errors = data.x - self.gain * data.expected - self.offset - self.slope * data.steps
        if not self.gain:
            return np.where(errors == 0, -log_student(data.residuals) - 1, -np.inf)
        widths = np.maximum(self.gain, rounding / data.scale) if self.gain < 1 else self.gain
        widths = np.minimum(widths, max(self.gain, 1))
        return log_student(errors / widths / data.scale) - np.log(widths) - log_student(data.residuals)


class _Account(NamedTuple):
    score: float
    line: _Line
    start: int
    stop: int


def miscalibrations(record: Record) -> list[Fault]:
    x, peers = record.x, record.peers
    found: list[Fault] = []
    waiting = {number for number, own in enumerate(peers) if len(own) > 1}
    for _ in range(3):
        # The plainest fault goes first, and whatever leaned on its series is judged again without it.
        claims = [claim for number in sorted(waiting) for claim in _faults(record, number)]
        changed: dict[int, list[Fault]] = {}
        for _, fault, line in sorted(claims, key=lambda claim: -claim[0]):
            near = (one for other in (fault.series, *peers[fault.series]) for one in changed.get(other, ()))
            if not any(one.start < fault.stop and fault.start < one.stop for one in near):
                own = x[fault.series, fault.start : fault.stop]
                own[:] = line.corrected(own, np.arange(fault.start, fault.stop)) if fault.error else np.nan
                changed.setdefault(fault.series, []).append(fault)
                found.append(fault)
        waiting = {n for n, own in enumerate(peers) if len(own) > 1 and not changed.keys().isdisjoint((n, *own))}
    return found


def _faults(record: Record, number: int) -> Iterator[tuple[float, Fault, _Line]]:
    x, peers, sensitivity = record.x, record.peers[number], record.sensitivity
    own, others, sound = x[number], x[peers], x[number].copy()
    for final in (False, True):  # a fault bends the reference, so the second one is fitted without the suspects
        if not (fitted := reference(sound, others)):
            return
        steps = np.flatnonzero(~np.isnan(own + fitted.expected))
        data = _Stretch(steps, *(array[steps].astype(np.float64) for array in (own, fitted.expected, fitted.scale)))
        residuals, suspected = data.residuals.clip(-4, 4), False
        wander = _Wander(residuals)
        for start, stop in rising_sums(np.abs(residuals) - _ORDINARY, _SHORTEST):
            if not (account := _explained(data, start, stop)):
                continue
            score, line, start, stop = account
            length, error = stop - start, wander(start, stop)
            size = 2 * math.sqrt(math.expm1(min(score / length + 0.55, 100) / 2.5))  # the residual that is as unlikely
            doubt = (error**2 + _BIAS) * (1 + _BRIEF / length) * (1 + 2 * length / len(steps)) * (1 + 1 / len(peers))
            significance = sensitivity * size / math.sqrt(doubt) / _SIGNIFICANT
            if not final and significance > 0.6:
                sound[steps[start] : steps[stop - 1] + 1], suspected = np.nan, True
            elif final and significance > 1:
                around = data(start - length // 2, stop + length // 2)
                if not _is_shared(around, fitted.lines[:, around.steps]):
                    fault, line = _named(data(start, stop), line, number, error)
                    if reason := _why_no_event(fault, line, data, start, stop, record.step):
                        evidence = f"it is {size:.0f} usual errors off what {len(peers)} like series predict, {reason}"
                        yield significance, fault._replace(evidence=evidence), line
        if not suspected:
            return


def _explained(data: _Stretch, start: int, stop: int) -> _Account | None:
    """The best fault near a stretch, with its own ends."""
    first = max(3 * start - 2 * stop, 0)
    data, accounts = data(first, 3 * stop - 2 * start), []
    for kind in ("offset", "gain", "drift", "stuck"):
        ends = start - first, stop - first
        for _ in range(4):
            inside = data(*ends)
            line = _fitted(inside, kind)
            ratios = line.log_ratios(data, quantum(inside.x) / 2 if kind == "gain" else 0).clip(-4)
            if kind == "drift":  # it grows from nothing
                ratios[(line.offset + line.slope * data.steps) * line.slope < 0] = -4
            sums = np.append(0, np.cumsum(ratios))
            last = int((sums - np.minimum.accumulate(sums)).argmax())
            before, ends = ends, (last - int(sums[last::-1].argmin()), last)
            if ends == before or ends[1] - ends[0] < _SHORTEST:
                break
        if (length := ends[1] - ends[0]) >= _SHORTEST:
            score = max(sums[ends[1]] - sums[ends[0]] - (kind != "offset") * (_AS_GOOD * length + 3), 0)
            accounts.append(_Account(score, line, first + ends[0], first + ends[1]))
    return max(accounts, default=None)


def _fitted(data: _Stretch, kind: str) -> _Line:
    """By reweighted least squares."""
    steps, x, expected, scale = data
    if kind == "stuck" or not np.ptp(x):
        return _Line(0, float(np.sort(x)[len(x) // 2]))
    gain, slope = 1.0, 0.0
    if kind == "gain" and np.ptp(expected):
        gain = np.abs(x - np.median(x)).mean() / np.abs(expected - np.median(expected)).mean()
    least, offset = gain / 3, float(np.median(x - gain * expected))
    for _ in range(5):
        weights = 1 / (4 * (gain * scale) ** 2 + (x - gain * expected - offset - slope * steps) ** 2)
        weights /= weights.sum()
        if kind == "gain" and np.ptp(expected):
            pulls = weights * (expected - weights @ expected)
            gain = max(float(pulls @ x / (pulls @ expected)), least)
        elif kind == "drift":
            pulls = weights * (steps - weights @ steps)
            slope = pulls @ (x - expected) / (pulls @ steps)
        offset = float(weights @ (x - gain * expected - slope * steps))
    return _Line(float(gain), float(offset), float(slope))


class _Wander:
    """How far the mean of the residuals strays over a stretch of some length, anywhere but there."""

    def __init__(self, residuals: Array) -> None:
        self._sums = np.append(0, np.cumsum(residuals))
        rough = MAD_TO_DEVIATION * np.median(np.abs(np.diff(residuals)))
        self._memory = max(4 / max(rough**2, 0.1) - 1, 1)  # steps that count as one, were they an autoregression

    def __call__(self, start: int, stop: int) -> float:
        length = stop - start
        places = np.linspace(0, len(self._sums) - 1 - length, 500).astype(np.intp)
        places = places[(places + length <= start) | (places >= stop)]
        if 2 * length >= len(self._sums):
            return math.inf
        means = np.abs(self._sums[places + length] - self._sums[places]) / length
        seen = MAD_TO_DEVIATION * float(np.median(means)) if len(places) else 0
        return math.sqrt(seen**2 + 2 * min(self._memory / length, 1))


def _is_shared(data: _Stretch, lines: Array) -> bool:
    """Whether any peer leaves the reference in the same way, at the same time."""
    theirs, own = np.nan_to_num((lines - data.expected) / data.scale).clip(-8, 8), data.residuals.clip(-8, 8)
    return bool((theirs @ own > np.maximum(0.4 * own @ own, 0.7 * np.sqrt((theirs**2).sum(1) * (own @ own)))).any())


def _why_no_event(fault: Fault, line: _Line, data: _Stretch, start: int, stop: int, step: float | None) -> str | None:
    """A crowd or a plume builds up and fades. A fault of calibration is switched on or off, or creeps on for weeks."""
    if fault.kind in ("stuck", "dead"):
        return "and never moves"
    if not 1 / _NO_CROWD < line.gain < _NO_CROWD:
        return f"by a factor of {line.gain:.3g}"
    days = (fault.stop - fault.start) * (step or 3600) / 86400
    is_young = stop + 2 >= len(data.x) and days < _LASTING  # the record ends so soon that the beginning must tell
    sudden = (4 if is_young else 1) * _SUDDEN * np.median(np.abs(np.diff(data.residuals)))
    switches = []
    for edge, sign, verb in (start, 1, "begins"), (stop, -1, "ends"):
        near = data(edge - 2, edge + 2)
        effects = ((line.gain - 1) * near.expected + line.offset + line.slope * near.steps) / near.scale
        # The fault must be plain on both sides of the step: at nightfall any gain seems to end.
        least = np.minimum(np.abs(effects[1:]), np.abs(effects[:-1]))
        changes = sign * np.sign(effects[1:]) * np.diff(near.residuals)
        if ((changes > _AT_ONCE * least) & (np.minimum(changes, least) > sudden)).any():
            switches.append(verb)
    if switches and (days >= _LASTING or (fault.kind != "drift" and (is_young or len(switches) == 2))):
        return f"and that {' and '.join(switches)} within one step"
    return "and that grows steadily" if fault.kind == "drift" and days >= _CREEPING else None


def _named(data: _Stretch, line: _Line, series: int, error: float) -> tuple[Fault, _Line]:
    """The simplest fault that fits about as well as `line`. It is corrected if that leaves ordinary residuals."""
    start, stop = int(data.steps[0]), int(data.steps[-1]) + 1
    if not line.gain or not np.ptp(data.x):
        line = _Line(0, float(np.median(data.x)))
        return Fault(series, start, stop, "stuck" if line.offset else "dead", line.offset), line
    kind: Kind = "drift" if line.slope else "offset" if line.gain == 1 else "gain"
    if kind != "drift":
        weights, rounding = data.expected / data.scale**2, quantum(data.x) / 2
        may_be_degrees = kind == "gain" and np.abs(data.expected).max() < _HOTTEST
        units = _OTHER_UNITS + _FAHRENHEIT if may_be_degrees else _OTHER_UNITS
        simpler: list[tuple[Kind, _Line]] = [("unit", _Line(gain, offset)) for gain, offset in units]
        if kind == "gain" and (plain := weights @ data.x / (weights @ data.expected)) > 0:
            simpler.append(("gain", _Line(plain, 0)))
        scores = [one.log_ratios(data, rounding).mean() - (name == "gain") * _AS_GOOD for name, one in simpler]
        # The reference is itself off by about `error`.
        if np.nanmax(scores) > line.log_ratios(data, rounding).mean() - _AS_GOOD - 3 * error**2:
            kind, line = simpler[int(np.nanargmax(scores))]
    left = np.abs(line.corrected(data.x, data.steps) - data.expected) / data.scale
    fits = np.quantile(left, 0.8) < 2 * _ORDINARY and line.gain * np.median(data.scale) > quantum(data.x) / 2
    size = line.offset + line.slope * (stop - 1) if kind in ("offset", "drift") else line.gain
    error *= float(np.sqrt(np.mean(data.scale**2))) * (1e-6 if kind == "unit" else 1)
    return Fault(series, start, stop, kind, size, error=error * fits), line
