"""What is usual for each series at each hour of the day, day of the week and time of the year.

    usual(d, h) = daily(h) + Σₖ P(day d is of kind k) · weekly(k, h) + Σⱼ harmonicⱼ(d) · yearly(j, h)

A "day" is the shortest cycle, and may be a single step. A kind is a day of the week, but a day is of the kind that its
readings look like, so a holiday counts as a Sunday. Every term is shrunk by Wiener's gain, 1 − noise / power, and so
a cycle that the data does not show adds nothing.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...algebra.fields.smoothing import pyramid_fill
from ...algebra.types import Array
from ...core.problem import Problem
from ...structure.periods import Cycles

_ROUNDS = 4  # of EM, in which the gaps get the usual values and a smooth fill of what those leave
_DOUBT = 1.5  # times the noise, since a power that is measured is itself noisy
_EVIDENT = 6  # times the noise: a series has no cycle unless one of its harmonics stands out so far
_SURPRISING = 25  # the same, for a day that only the labels speak of
_WEEKS = (7, 5, 2, 3, 4, 6, 8, 9, 10, 12)  # the lengths that are tried, in days
_ODD_DAYS = 0.02  # the share of days that are of another kind than their place in the week says
_MOST_EVIDENCE = 16  # independent readings that one day is worth
_NEARBY = 3  # days, over which the weight of another day falls by e
_HARMONICS = (3, 25)  # of the year: for each year of the record, and at most. Many show a dip at Christmas


@dataclass(frozen=True, eq=False)
class Calendar:
    """The last two axes of each array are the steps of a day, and the series."""

    daily: Array
    weekly: Array | None = None  # for each kind of day
    noise: Array | None = None  # the variance that is left, by which a day's kind is judged
    yearly: Array | None = None  # for the cosine and the sine of each harmonic
    year: float | None = None  # in days

    @classmethod
    def fitted(cls, values: Array, table: Problem) -> Self:
        """To the centred `values` of a table of series."""
        cycles = Cycles.of(table.axes[0], len(values))
        calendar = cls(np.zeros((1, values.shape[1]), np.float32))
        if cycles is None:
            return calendar
        known = _by_day(table.observed, cycles.day, 0)
        values = _by_day(values, cycles.day, 0)
        days = _day_numbers(table, cycles.day, 0)
        share = np.maximum(known.mean((0, 1)), 0.01)

        usual = np.zeros_like(values)
        for number in range(_ROUNDS):
            # At first, a line across a lost day would flatten the cycle.
            left = (values - usual) * known if number else _plain_cycle(values, known)
            if number:
                left = pyramid_fill(left.reshape(-1, len(share)), known.reshape(-1, len(share)), (0,), 0)
            filled = np.where(known, values, usual + left.reshape(values.shape))
            kinds = calendar._kinds(values, known, days)

            calendar = cls(_daily(filled, share, _EVIDENT if table.axes[0].period else _SURPRISING))
            if cycles.year:
                calendar = replace(calendar, yearly=_yearly(filled, days, cycles.year, share), year=cycles.year)
            if cycles.has_weeks:
                left = filled - calendar._without_week(days)
                calendar = calendar._with_week(left, known, days, kinds if number > 1 else None, share)
            usual = calendar._by_day(values, known, days)
        return calendar

    def usual(self, values: Array, table: Problem, phase: int, looks_ahead: bool = True) -> Array:
        """For a table that starts `phase` steps after the one that was fitted.

        Unless it `looks_ahead`, no reading has a say, and each day is what its place in the week makes it.
        """
        day = len(self.daily)
        if day == 1 and self.weekly is None and self.yearly is None:
            return self.daily
        known = _by_day(table.observed & looks_ahead, day, phase)
        usual = self._by_day(_by_day(values, day, phase), known, _day_numbers(table, day, phase))
        return usual.reshape(-1, usual.shape[-1])[phase % day :][: len(values)]

    def _without_week(self, days: Array) -> Array:
        if self.yearly is None or self.year is None:
            return np.broadcast_to(self.daily, (len(days), *self.daily.shape))
        return np.asarray(self.daily + np.tensordot(_waves(days, self.year, len(self.yearly) // 2), self.yearly, 1))

    def _by_day(self, values: Array, known: Array, days: Array) -> Array:
        kinds = self._kinds(values, known, days)
        if kinds is None or self.weekly is None:
            return self._without_week(days)
        return np.asarray(self._without_week(days) + np.tensordot(kinds, self.weekly, 1))

    def _kinds(self, values: Array, known: Array, days: Array) -> Array | None:
        """For each day, the chance of each kind: P(k) ∝ prior(k) · (mean squared residual under k)^(−evidence / 2).

        That is a Student's likelihood. The readings of all series count, so a lost day is told by its neighbours.
        """
        if self.weekly is None or self.noise is None:
            return None
        week = len(self.weekly)
        is_own = days[:, None] % week == np.arange(week)
        left = (values - self._without_week(days)) * known
        left -= _level(left - self.weekly[days % week], known, 2 * week + 1)

        weights = (known / self.noise).reshape(len(days), -1)
        left, weekly = left.reshape(len(days), -1), self.weekly.reshape(week, -1)
        squares = np.sum(weights * left**2, 1)[:, None] - 2 * (weights * left) @ weekly.T + weights @ weekly.T**2
        counts = known.sum((1, 2))[:, None]
        evidence = np.minimum(np.sqrt(2 * counts), _MOST_EVIDENCE)
        scores = -evidence / 2 * np.log(squares.clip(0) / np.maximum(counts, 1) + 0.5)
        chances = np.exp(scores - scores.max(1, keepdims=True)) * np.where(is_own, 1, _ODD_DAYS / (week - 1))
        return np.asarray(chances / chances.sum(1, keepdims=True), np.float32)

    def _with_week(self, left: Array, known: Array, days: Array, kinds: Array | None, share: Array) -> Self:
        """The kinds' profiles, under a prior that is separable: a power for each harmonic × a covariance of kinds.

        That covariance finds out which days are alike, and these then share their readings.
        """
        harmonics = np.fft.rfft(left - _running_mean(left, 7), axis=1)
        if kinds is None:
            weeks = [
                week
                for week in (_WEEKS if left.shape[1] > 1 else _WEEKS[:1])
                if week == 7 or 2.5 * week <= days[-1] + 1
            ]
            choices = [np.eye(week, dtype=np.float32)[days % week] for week in weeks]
            kinds = max(
                choices, key=lambda kinds: _contrasts(harmonics, kinds, share)[2].sum() * (len(kinds.T) - 1) ** 0.5
            )
        means, scores, power = _contrasts(harmonics, kinds, share)
        if not power.any():
            return self

        week = kinds.shape[1]
        gains = power / (power + 1)
        covariance = np.einsum("khs,lhs->skl", scores * gains, scores.conj()).real
        strengths, directions = np.linalg.eigh(covariance / (gains.sum(0)[:, None, None] + 1e-9))
        strengths = (strengths - 1).clip(0) + 1e-9
        signal = (strengths * (week - 1) / strengths.sum(1, keepdims=True)).T[:, None] * power
        turned = np.einsum("skj,khs->jhs", directions, means) * signal / (signal + 1)
        weekly = np.fft.irfft(np.einsum("skj,jhs->khs", directions, turned), left.shape[1], 1)
        weekly = _without_seams(weekly, left, kinds).astype(np.float32)

        left = left - np.tensordot(kinds, weekly, 1)
        squares = (left - _level(left, known, 2 * week + 1)) ** 2 * known
        noise = squares.sum(0) / np.maximum(known.sum(0), 1)
        noise = (noise + noise.mean(0)) / 2 + 1e-6  # a quiet hour must not decide alone
        return replace(self, weekly=weekly, noise=noise.astype(np.float32))


def nearby_days(left: Array, table: Problem) -> Array:
    """How the shape of the days before and after differs from the calendar, by what that has `left` of the readings.

    No day has a say in its own value. So the readings show honestly how far to trust it, by a regression of their
    changes from step to step.
    """
    from scipy.ndimage import convolve1d

    cycles = Cycles.of(table.axes[0], len(left))
    if not cycles or cycles.day == 1 or not table.axes[0].period:
        return np.zeros((), left.dtype)
    known = _by_day(table.observed, cycles.day, 0)
    filled = _by_day(pyramid_fill(left, table.observed, (0,), 0), cycles.day, 0)
    shapes = (filled - _running_mean(filled, 1)) * known

    distances = np.abs(np.arange(-4 * _NEARBY, 4 * _NEARBY + 1))
    weights = np.exp(-distances / _NEARBY) * (distances > 0)
    sums, counts = (convolve1d(x, weights, 0, left.dtype, mode="constant") for x in (shapes, known.view(np.uint8)))
    nearby = (sums / (counts + 0.3)).reshape(-1, left.shape[1])[: len(left)]  # far from any day it fades to 0

    changes = np.diff(nearby, axis=0) * (table.observed[1:] & table.observed[:-1])
    slopes = np.sum(changes * np.diff(left, axis=0), 0) / (np.sum(changes**2, 0) + 1e-30)
    return np.asarray(nearby * slopes.clip(0, 1))


def _by_day(x: Array, day: int, phase: int) -> Array:
    """Days × steps × series, with zeros to make the first and the last day whole."""
    before = phase % day
    whole = np.zeros((-(-(before + len(x)) // day) * day, x.shape[1]), x.dtype)
    whole[before : before + len(x)] = x
    return whole.reshape(-1, day, x.shape[1])


def _day_numbers(table: Problem, day: int, phase: int) -> Array:
    """Counted from the first day that was fitted. A table from which whole days were cut says which steps it has."""
    kept = table.axes[0].kept
    return np.arange(phase // day, -(-(phase + table.shape[0]) // day)) if kept is None else kept[::day] // day


def _plain_cycle(values: Array, known: Array) -> Array:
    """The mean at each step of the day, plus the level of the days around."""
    cycle = np.zeros(values.shape[1:], values.dtype)
    for _ in range(2):
        level = _level(values - cycle, known, 3)
        means = ((values - level) * known).sum(0) / np.maximum(known.sum(0), 1).astype(values.dtype)
        cycle = pyramid_fill(means, np.asarray(known.any(0)), (0,), 0)
    return np.asarray(level + cycle)


def _level(x: Array, known: Array, n_days: int) -> Array:
    """The running mean of the known values over so many days."""
    from scipy.ndimage import uniform_filter1d

    sums, counts = (
        uniform_filter1d(y.sum(1, keepdims=True, dtype=x.dtype), n_days, 0, mode="constant") for y in (x * known, known)
    )
    return np.asarray(sums / np.maximum(counts, 0.5 / n_days))


def _running_mean(filled: Array, n_days: int) -> Array:
    """Over so many days, step by step. Near the ends it stays at that of the first or the last whole window."""
    steps = filled.reshape(-1, filled.shape[-1])
    window = n_days * filled.shape[1]
    sums = np.cumsum(steps, 0, np.float64)
    means = (sums[window:] - sums[:-window]).astype(filled.dtype) / window
    return np.asarray(means[(np.arange(len(steps)) - window // 2 - 1).clip(0, len(means) - 1)].reshape(filled.shape))


def _smoothed(power: Array, axis: int) -> Array:
    """Halfway to the mean of the harmonics nearby."""
    from scipy.ndimage import uniform_filter1d

    return np.asarray(power + uniform_filter1d(power, 5, axis)) / 2


def _daily(filled: Array, share: Array, evident: float) -> Array:
    """The noise of each harmonic is how much it varies from day to day."""
    harmonics = np.fft.rfft(filled - _running_mean(filled, 1), axis=1)  # a trend would look like a daily sawtooth
    mean = harmonics.mean(0)
    noise = harmonics.var(0) / (len(filled) - 1) / share**2
    mean[0] = 0
    power = _smoothed(np.abs(mean) ** 2, 0) + 1e-30
    gains = (1 - _DOUBT * noise / power).clip(0) * (power > evident * noise).any(0)
    return np.fft.irfft(mean * gains, filled.shape[1], 0).astype(np.float32)


def _contrasts(harmonics: Array, kinds: Array, share: Array) -> tuple[Array, Array, Array]:
    """How each kind's harmonics differ from the mean's; the same in standard errors; and their power above chance."""
    n_days, week = kinds.shape
    counts = kinds.sum(0) + 0.1
    centred = harmonics - harmonics.mean(0)
    means = np.tensordot((kinds / counts).T, centred, 1)
    within = np.sum(np.abs(centred - np.tensordot(kinds, means, 1)) ** 2, 0) / (n_days - week)
    scores = means / np.sqrt(within / share**2 * week / n_days + 1e-12)
    power = np.sum(np.abs(scores) ** 2, 0) / (week - 1)
    is_evident = (power > 1 + _EVIDENT / (week - 1) ** 0.5).any(0)
    return means, scores, (_smoothed(power, 0) - _DOUBT).clip(0) * is_evident


def _without_seams(weekly: Array, left: Array, kinds: Array) -> Array:
    """Days that were shrunk one by one meet with a jump at midnight, which would spoil the fill of a smooth series.

    So each harmonic of the whole week is kept only as far as the data's own changes from step to step bear it out.
    """
    steps = left.reshape(-1, left.shape[-1])
    changes = np.diff(steps, axis=0, prepend=steps[:1]).reshape(left.shape)
    seen = np.tensordot((kinds / (kinds.sum(0) + 1e-9)).T, changes, 1)
    week = weekly.reshape(-1, steps.shape[1])
    seen, own = (np.fft.rfft(x, axis=0) for x in (seen.reshape(week.shape), week - np.roll(week, 1, 0)))
    gains = _smoothed((seen * own.conj()).real, 0) / (_smoothed(np.abs(own) ** 2, 0) + 1e-30)
    return np.fft.irfft(np.fft.rfft(week, axis=0) * gains.clip(0, 1), len(week), 0).reshape(weekly.shape)


def _waves(days: Array, year: float, count: int, shift: float = 0) -> Array:
    angles = 2 * np.pi * days[:, None] / year * (np.arange(1, count + 1) + shift)
    return np.hstack([np.cos(angles), np.sin(angles)], dtype=np.float32)


def _yearly(filled: Array, days: Array, year: float, share: Array) -> Array:
    """Least squares, beside a trend. The noise is the power of what is left, halfway between the harmonics."""
    table = filled.reshape(len(days), -1)
    count = int(min(_HARMONICS[0] * (days[-1] + 1) / year, _HARMONICS[1], year / 2 - 1))
    waves, between = _waves(days, year, count), _waves(days, year, count, 0.5)
    design = np.column_stack([waves, np.ones(len(days)), (days - days.mean()) / len(days)]).astype(table.dtype)
    slopes = np.linalg.pinv(design) @ table
    chance = np.linalg.pinv(between) @ (table - design @ slopes)

    shape = (2, count, *filled.shape[1:])
    found, chance = (np.fft.rfft(x.reshape(shape), axis=2) for x in (slopes[: 2 * count], chance))
    power, noise = (np.sum(np.abs(x) ** 2, 0) for x in (found, chance))
    gains = (1 - _smoothed(noise, 0) / share**2 / (_smoothed(power, 0) + 1e-30)).clip(0)
    return np.fft.irfft(found * gains, filled.shape[1], 2).reshape(-1, *filled.shape[1:]).astype(np.float32)
