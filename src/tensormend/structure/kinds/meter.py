"""A cumulative meter. What is filled is its rate, which is then added up to meet the next reading."""

from itertools import pairwise

import numpy as np

from ...algebra.types import Array
from .base import Quantity, Real

_LEAP = 20  # times the upper quartile of a meter's rises


class Cumulative(Real):
    name, phrase, monotone, repairable = "cumulative", "a cumulative meter", False, False

    def __init__(self, quantity: Quantity) -> None:
        super().__init__(quantity)
        if quantity.time is None:
            raise ValueError(f"{quantity.name} cannot be cumulative, as no axis is time; name that axis with ordered=")
        self.time, self.readings = quantity.time, np.moveaxis(quantity.values, quantity.time, -1)
        size, known = self.readings.shape[-1], ~np.isnan(self.readings)
        self.steps = np.r_[1, np.ones(size - 1) if quantity.steps is None else quantity.steps]
        places = np.arange(size)
        self.last = np.maximum.accumulate(np.where(known, places, -1), -1)
        self.next = np.minimum.accumulate(np.where(known, places, size)[..., ::-1], -1)[..., ::-1]
        self.before, self.after = _at(self.readings, self.last), _at(self.readings, self.next)
        if quantity.read is not None:
            self.after = np.full_like(self.after, np.nan)
        self.floor = 0.0 if not (self.readings < 0).any() else -np.inf

    def encode(self) -> tuple[list[Array], Array]:
        rates = np.diff(self.readings, prepend=np.nan) / self.steps
        wanted = np.isnan(rates)
        rates[rates < 0] = np.nan  # a reset
        if self.quantity.read is not None:
            rates[..., 1] = np.where(self.quantity.read, rates[..., 1], np.nan)
        return [np.moveaxis(rates, -1, self.time)], np.moveaxis(wanted, -1, self.time)

    def decode(self, slices: list[Array]) -> Array:
        rates = np.moveaxis(slices[0], self.time, -1).astype(np.float64).clip(0)
        total = np.cumsum((rates + 1e-6 * rates.mean() * (self.quantity.read is None) + 1e-30) * self.steps, -1)
        since, until = total - _at(total, self.last), _at(total, self.next) - total
        with np.errstate(invalid="ignore"):
            bridge = self.before + (self.after - self.before) * since / (since + until)
        backwards = self.after - until
        # After a reset the meter counts up from nothing, so the reset lies as far back as its next reading reaches.
        reset = np.where(backwards >= max(self.floor, 0), backwards, self.before + since)
        filled = np.where(self._is_reset(self.before, self.after), reset, bridge)
        filled = np.where(np.isnan(self.after), self.before + since, filled)
        filled = np.where(np.isnan(self.before), backwards.clip(self.floor), filled)
        return np.moveaxis(np.where(np.isnan(self.readings), np.nan_to_num(filled), self.readings), -1, self.time)

    @staticmethod
    def _is_reset(before: Array, after: Array) -> Array:
        return after < before - 0.05 * np.abs(before)

    def beside(self, best: Array, offset: Array) -> Array:
        rising = self.before <= self.after
        low = np.where(rising | np.isnan(self.after), self.before, self.floor)
        high = np.where(rising | np.isnan(self.before), self.after, np.inf)
        return np.fmin(np.fmax(best + offset, np.moveaxis(low, -1, self.time)), np.moveaxis(high, -1, self.time))

    def faults(self) -> Array:
        """Readings that do not lie between their neighbours, although those rise."""
        size = self.readings.shape[-1]
        before = _at(self.readings, np.concatenate([np.full_like(self.last[..., :1], -1), self.last[..., :-1]], -1))
        after = _at(self.readings, np.concatenate([self.next[..., 1:], np.full_like(self.next[..., :1], size)], -1))
        found = (before <= after) & ((self.readings < before) | (self.readings > after))
        for series in np.ndindex(found.shape[:-1]):
            known = ~np.isnan(self.readings[series])
            dropped = _dropouts(self.readings[series][known])
            if dropped.any():
                found[series][known] |= dropped
        return np.moveaxis(found, -1, self.time)


def _dropouts(readings: Array) -> Array:
    """Where a meter falls by far more than it ever gains in a step, and then regains all of that in one, for good."""
    steps, found = np.diff(readings), np.zeros(len(readings), bool)
    if not (steps > 0).any():
        return found
    leaps = np.flatnonzero(np.abs(steps) > _LEAP * np.quantile(steps[steps > 0], 0.75)) + 1
    for start, stop in pairwise(leaps):
        if readings[start:stop].max() < readings[start - 1] <= readings[stop] <= readings[stop : stop + 2][-1]:
            found[start:stop] = True
    return found


def _at(x: Array, places: Array) -> Array:
    """NaN beyond either end."""
    inside = (places >= 0) & (places < x.shape[-1])
    return np.where(inside, np.take_along_axis(x, places * inside, -1), np.nan)
