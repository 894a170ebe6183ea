"""The period that hides in a long axis, and folding that axis by it."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from ..algebra.types import Array, Shape
from ..core.axes import AxisInfo
from ..core.order import likeness, sample_fibres
from ..core.problem import Problem
from ..core.transform import Transform

_SHORTEST, _CYCLES = 4, 3  # the least length of a period, and how often it must fit in
_LINE = 25  # times the power round it: noise does not reach so high at any of thousands of frequencies
_HARMONIC = 4  # and a multiple of a frequency that is in question needs less
_FINE = 4  # frequencies are taken this much closer than the length of the series resolves
_SHORTEST_SERIES = 48
_SAMPLE = 100_000
_DAY, _YEAR = 86_400, 365.2425  # in seconds, and in days
_NEAR = 0.025  # as a share: how well a few cycles show their length
_LONGEST = 1 << 17  # steps: a period that needs more to show says little about a gap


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
    # A bent trend leaks through the taper in lobes, which look like lines and fall off as the sixth power.
    slow = 2 * _FINE
    leak = power[:slow].max() * (slow / np.maximum(np.arange(len(power)), slow)) ** 6
    return np.maximum(np.repeat(np.maximum(*floors), _FINE)[: len(power)], 3 * leak / _LINE)


class _Series:
    """The periodogram and the autocorrelation of a sample of the series along an axis."""

    def __init__(self, problem: Problem, axis: int) -> None:
        from scipy.fft import irfft, rfft

        rows, known = sample_fibres(problem.values, problem.observed, axis, _SAMPLE, np.random.default_rng(0))
        rows, known, self.size = rows[:200], known[:200], min(problem.shape[axis], _LONGEST)
        if rows.shape[1] > _LONGEST:
            parts = [slice(start, start + _LONGEST) for start in range(0, rows.shape[1] - _LONGEST + 1, _LONGEST // 2)]
            fullest = max(parts, key=lambda part: int(np.count_nonzero(known[:, part])))
            rows, known = rows[:, fullest], known[:, fullest]
        rows, self.padded = _standardised(rows, known), _FINE * self.size

        def power(x: Array) -> Array:
            return np.sum(np.abs(rfft(x, self.padded)) ** 2, 0)

        self.correlation = (irfft(power(rows)) / np.maximum(irfft(power(known)), 10))[: self.size]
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
        from scipy.ndimage import uniform_filter1d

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
        # Less its running mean over a cycle, or a slower swing would favour the shortest.
        peaks = self.correlation - uniform_filter1d(self.correlation, round(rough))
        day = int(near[np.argmax(peaks[near[:, None] * cycles].mean(1))])
        if day * _CYCLES > 1.02 * self.size:
            return None
        # A period that is no whole number of steps drifts through the fold.
        return day if self.harmonics(day) > 0.3 * max(powers) or abs(day - rough) < doubt - 1 else None


def with_period(problem: Problem) -> Problem:
    """The problem, with the period of its time axis or its longest ordered one, if it has any."""
    timed = [axis for axis in problem.ordered if problem.axes[axis].role == "time"]
    axis = max(timed or problem.ordered, key=lambda axis: problem.shape[axis], default=None)
    if axis is None or problem.shape[axis] < _SHORTEST_SERIES or problem.axes[axis].positions is not None:
        return problem
    rivals = [other for other in problem.ordered if other != axis and 4 * problem.shape[other] > problem.shape[axis]]
    if rivals and not timed and problem.order > 2:  # in a cube or a colour picture, no axis stands out as time
        return problem
    axes = list(problem.settled)
    series = _Series(problem, axis)
    period = series.day()
    if period:
        # The strongest line may be that of a few days, or of the week. The day is what the others are built from.
        day = _steps_of_a_day(axes[axis]) or period // 7
        if day >= _SHORTEST and period % day == 0 and period <= 7 * day and series.harmonics(day):
            period = day
    axes[axis] = replace(axes[axis], period=period)
    return replace(problem, axes=tuple(axes))


def _steps_of_a_day(axis: AxisInfo) -> int | None:
    """By the labels, if a day is a whole number of steps."""
    if not axis.step or axis.positions is not None:
        return None
    steps = _DAY / axis.step
    return round(steps) if abs(steps - round(steps)) < 1e-4 * steps else None


class Cycles(NamedTuple):
    """The cycles that a series may have, by its labels or its period. The values are yet to show how strong each is."""

    day: int  # steps of the shortest cycle, of which a week and a year are made; 1 if the steps are days or longer
    has_weeks: bool
    year: float | None  # in such days

    @classmethod
    def of(cls, axis: AxisInfo, size: int) -> Self | None:
        """None if there is none that fits often enough into so many steps."""
        has_times = bool(axis.step) and axis.positions is None
        steps_in_year = _YEAR * _DAY / axis.step if axis.step and has_times else None
        day = axis.period or _steps_of_a_day(axis) or 1
        is_daily = day == 7 or abs(day / _YEAR - 1) < _NEAR or (day == 1 and _steps_of_a_day(axis) == 1)
        if is_daily:
            day, year = 1, _YEAR
        elif steps_in_year is None:
            year = _YEAR if day > 1 else 0  # the cycle may be a day
        elif day > 24 and abs(day / steps_in_year - 1) < _NEAR:  # a year is no whole number of weeks
            day, year = 1, steps_in_year
        else:
            year = steps_in_year / day

        n_days = size / day
        span = n_days if axis.kept is None else (axis.kept[-1] + 1) / day
        has_weeks = n_days >= 14 and (day > 1 or is_daily)
        has_years = 24 < year <= span / 1.9  # a shorter one, as of months, is a period in its own right
        if n_days < _CYCLES or not (day > 1 or has_weeks or has_years):
            return None
        return cls(day, has_weeks, year if has_years else None)


@dataclass(frozen=True)
class Folding(Transform):
    """`axis` becomes cycles × steps, with its end padded by entries outside the domain."""

    axis: int
    period: int
    ordered: bool  # whether one cycle is like the next
    size: int

    @classmethod
    def of(cls, problem: Problem) -> Self | None:
        for axis, info in enumerate(problem.axes):
            if info.period and problem.shape[axis] >= 2 * info.period:
                folding = cls(axis, info.period, False, problem.shape[axis])
                values, observed = map(folding.folded, (problem.values, problem.observed))
                return replace(folding, ordered=likeness(values, observed, axis).ordered)
        return None

    def resized(self, shape: Shape) -> Self:
        return replace(self, size=shape[self.axis])

    def folded(self, x: Array) -> Array:
        padding = [(0, -size % self.period * (axis == self.axis)) for axis, size in enumerate(x.shape)]
        return np.pad(x, padding).reshape(*x.shape[: self.axis], -1, self.period, *x.shape[self.axis + 1 :])

    def forward(self, problem: Problem) -> Problem:
        info, axes = problem.settled[self.axis], list(problem.settled)
        cycles = {(1, "day"): "days", (1, "week"): "weeks", (1, "year"): "years"}.get(
            info.duration(self.period) or (0, ""), f"the cycles of {info}"
        )
        axes[self.axis : self.axis + 1] = (
            AxisInfo(info.number, cycles, ordered=self.ordered, settled=True),
            AxisInfo(info.number, f"{info} within a cycle", ordered=True, settled=True),
        )
        inside = np.ones(problem.shape, bool) if problem.domain is None else problem.domain
        return replace(problem, domain=inside).rearranged(self.folded, axes)

    def inverse(self, x: Array) -> Array:
        merged = x.reshape(*x.shape[: self.axis], -1, *x.shape[self.axis + 2 :])
        return np.ascontiguousarray(merged[(slice(None),) * self.axis + (slice(self.size),)])
