"""Days and weeks that hide in one long time axis, and folding that axis by them."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..algebra.types import Array, Axes, Shape
from ..core.axes import AxisInfo
from ..core.order import likeness, sample_fibres
from ..core.problem import Problem

_SHORTEST, _CYCLES = 4, 3  # the least length of a period, and how often it must fit in
_LINE = 25  # times the power round it: noise does not reach so high at any of thousands of frequencies
_HARMONIC = 4  # and a multiple of a frequency that is in question needs less
_FINE = 4  # frequencies are taken this much closer than the length of the series resolves
_WEEK, _WEEKS = 7, 6  # with fewer weeks than this, a basis that is learned for the days does better than a fold
_SAMPLE = 100_000


def _standardised(rows: Array, known: Array) -> Array:
    """Each row without its line of best fit, at unit variance. A root keeps bursts of counts from deciding."""
    rows = np.sqrt(rows, dtype=np.float64) if rows.min() >= 0 else rows.astype(np.float64)
    counts, steps = np.maximum(known.sum(1, keepdims=True), 1), np.arange(rows.shape[1])
    rows = (rows - rows.sum(1, keepdims=True) / counts) * known
    ramp = (steps - (known @ steps)[:, None] / counts) * known
    rows -= ramp * (rows * ramp).sum(1, keepdims=True) / np.maximum((ramp * ramp).sum(1, keepdims=True), 1e-9)
    return rows / np.sqrt(np.maximum((rows**2).sum(1, keepdims=True) / counts, 1e-24))


def _floor(power: Array) -> Array:
    """The power between the lines. The narrow window follows a steep slope, and the wide one is steadier."""
    from scipy.ndimage import percentile_filter

    coarse = np.append(power[: _CYCLES * _FINE].max(), power[_FINE::_FINE])  # centring took the power at 0 away
    mirrored = np.append(coarse, coarse[:-61:-1])
    floors = [percentile_filter(mirrored, 40, width, mode="nearest") for width in (21, 121)]
    return np.repeat(np.maximum(*floors), _FINE)[: len(power)]


class _Series:
    """The periodogram and the autocorrelation of a sample of the series along an axis."""

    def __init__(self, problem: Problem, axis: int) -> None:
        rng, self.size = np.random.default_rng(0), problem.shape[axis]
        rows, known = (x[:200] for x in sample_fibres(problem.values, problem.observed, axis, _SAMPLE, rng))
        rows, self.padded = _standardised(rows, known), _FINE * self.size

        def power(x: Array) -> Array:
            return np.sum(np.abs(np.fft.rfft(x, self.padded)) ** 2, 0)

        self.correlation = (np.fft.irfft(power(rows)) / np.maximum(np.fft.irfft(power(known)), 10))[: self.size]
        # Tapered, or a slow swing would leak into every frequency and drown the lines.
        tapered = power(rows * np.minimum(1, 1.5 * np.sin(np.pi * (np.arange(self.size) + 0.5) / self.size)) ** 2)
        floor = _floor(tapered)
        self.lines, self.excess = (np.where(tapered > times * floor, tapered, 0) for times in (_LINE, _HARMONIC))
        self.lines[: _CYCLES * _FINE - 1] = 0

    def harmonics(self, period: float) -> float:
        """The power in lines at the first few multiples of a frequency."""
        places = np.rint(self.padded / period * np.arange(1, 9)).astype(np.intp)
        return float(sum(self.excess[max(0, place - 2) : place + 3].max(initial=0) for place in places))

    def _main_line(self) -> int:
        """The strongest; but under a year of hours lies a day, which tells far more about a gap of hours."""
        top = int(np.argmax(self.lines))
        harmonics, faster = self.lines[9 * top : 20 * top], self.lines[20 * top :]
        if faster.max(initial=0) > max(0.01 * self.lines[top], 3 * harmonics.max(initial=0)):
            return 20 * top + int(np.argmax(faster))
        return top

    def day(self) -> int | None:
        """The strongest line may be a harmonic, as two rush hours make it."""
        if not self.lines.any():
            return None
        strongest = self.padded / self._main_line()
        periods = [n * strongest for n in range(1, 5) if _SHORTEST - 0.5 < n * strongest <= 1.1 * self.size / _CYCLES]
        if not periods:
            return None
        powers = [self.harmonics(period) for period in periods]
        rough = next(period for period, power in zip(periods, powers, strict=True) if power > 0.93 * max(powers))
        doubt = rough * rough / self.padded + 1
        near = np.arange(max(_SHORTEST, math.ceil(rough - doubt)), math.floor(rough + doubt) + 1)
        cycles = np.arange(1, min(13, int(0.8 * self.size / near[-1]) + 1))
        day = int(near[np.argmax(self.correlation[near[:, None] * cycles].mean(1))])
        if day * _CYCLES > 1.02 * self.size:
            return None
        # A period that is no whole number of steps drifts through the fold.
        return day if self.harmonics(day) > 0.3 * max(powers) or abs(day - rough) < doubt - 1 else None

    def has_weeks(self, day: int) -> bool:
        by_day = self.correlation[::day]
        if len(by_day) < _WEEKS * _WEEK:
            return False
        weeks = _WEEK * np.arange(1, 5)
        return bool((by_day[weeks] > 0.02 + (by_day[weeks - 2] + by_day[weeks + 2]) / 2).all())


@dataclass(frozen=True)
class Folding:
    """`axis` becomes (cycles, *periods), with its end padded by entries outside the domain."""

    axis: int
    periods: Shape

    @classmethod
    def found(cls, problem: Problem) -> Self | None:
        if not problem.ordered:
            return None
        axis, *others = sorted(problem.ordered, key=lambda axis: -problem.shape[axis])
        if problem.shape[axis] < 48 or any(4 * problem.shape[other] > problem.shape[axis] for other in others):
            return None
        series = _Series(problem, axis)
        day = series.day()
        return cls(axis, (_WEEK, day) if series.has_weeks(day) else (day,)) if day else None

    @property
    def axes(self) -> Axes:
        """The axes of the folded tensor that stand for the one."""
        return tuple(range(self.axis, self.axis + len(self.periods) + 1))

    def finding(self, axis: str) -> str:
        longer = f", and again every {self.periods[0]} cycles" if len(self.periods) > 1 else ""
        return f"A pattern repeats every {self.periods[-1]} steps along {axis}{longer}."

    def forward(self, x: Array) -> Array:
        padding = [(0, -size % math.prod(self.periods) * (axis == self.axis)) for axis, size in enumerate(x.shape)]
        return np.pad(x, padding).reshape(*x.shape[: self.axis], -1, *self.periods, *x.shape[self.axis + 1 :])

    def merged(self, x: Array) -> Array:
        """A folded tensor with one time axis again, padding included."""
        return x.reshape(*x.shape[: self.axis], -1, *x.shape[self.axes[-1] + 1 :])

    def backward(self, x: Array, shape: Shape) -> Array:
        return np.ascontiguousarray(self.merged(x)[tuple(map(slice, shape))])

    def folded(self, problem: Problem, ordered: Axes | None = None) -> Problem:
        inside = np.ones(problem.shape, bool) if problem.domain is None else problem.domain
        values, observed, domain = map(self.forward, (problem.values, problem.observed, inside))
        if ordered is None:
            old = [axis + len(self.periods) * (axis >= self.axis) for axis in problem.ordered]
            ordered = tuple(
                sorted([*old, *(axis for axis in self.axes[:-1] if likeness(values, observed, axis).ordered)])
            )
        parts, info = ("weeks", "days") if len(self.periods) > 1 else ("cycles",), problem.axes[self.axis]
        folded = [AxisInfo(info.number, f"{info} ({part})") for part in (*parts, "within a cycle")]
        axes = (*problem.axes[: self.axis], *folded, *problem.axes[self.axis + 1 :])
        return Problem(values, observed, domain, axes, problem.seed).with_order(ordered)

    def unfolded(self, problem: Problem) -> Problem:
        return problem.rearranged(self.merged).with_order(tuple({self.original(axis) for axis in problem.ordered}))

    def original(self, axis: int) -> int:
        """The user's number for an axis of the folded tensor."""
        return axis if axis < self.axis else max(self.axis, axis - len(self.periods))
