"""A clock that is off: for days on end, a series follows its reference some steps early or late."""

from collections.abc import Iterator

import numpy as np

from ...algebra.robust import mean_of_known
from ...algebra.types import Array
from .events import Fault
from .record import Record
from .reference import log_student, reference, rising_sums

_HOURS = (1, 2)  # by which summer time or a wrong zone puts a clock off
_SHORTEST = 48  # steps, and at least
_DAYS = 2  # so many days: weather that travels from one station to the next does so for hours
_GAIN = 0.4  # the log-likelihood that a shift gains at each step of the shortest stretch
_CLOSER = 2.0  # times, that it must bring the readings to the reference
_ORDINARY = 1.3  # the most that the residuals may then be, in their scale


def wrong_clocks(record: Record) -> Iterator[Fault]:
    if record.step is None:
        shifts, shortest = {1, 2, 4}, _SHORTEST
    else:
        shifts = {round(3600 * hours / record.step) for hours in _HOURS} - {0}
        shortest = max(_SHORTEST, round(_DAYS * 86400 / record.step))
    x = record.x
    if not shifts or x.shape[1] < 2 * shortest:
        return
    for number, peers in enumerate(record.peers):
        if len(peers) < 2 or not (fitted := reference(x[number], x[peers])):
            continue
        series, found = x[number], []
        errors = (series - fitted.expected) / fitted.scale
        for shift in sorted({sign * size for size in shifts for sign in (1, -1)}):
            shifted = (_earlier(series, shift) - fitted.expected) / fitted.scale
            gains = np.nan_to_num(log_student(shifted) - log_student(errors)).clip(-4, 4)
            for start, stop in rising_sums(gains / _GAIN - 0.3, shortest):
                both = np.stack([errors[start:stop], shifted[start:stop]]).clip(-8, 8)
                before, after = np.sqrt(mean_of_known(both**2, (1,)))[:, 0]
                if record.sensitivity * before > _CLOSER * max(after, 0.7) and after < _ORDINARY:
                    found.append((gains[start:stop].sum(), start, stop, shift, before / max(after, 1e-3)))
        taken = np.zeros(len(series), bool)
        for _, start, stop, shift, closer in sorted(found, reverse=True):
            if not taken[start:stop].any():
                taken[start:stop] = True
                moved = _earlier(series[start:stop], shift)
                series[start:stop] = np.where(np.isnan(series[start:stop]), np.nan, moved)
                evidence = f"moved by {abs(shift)} steps, it is {closer:.1f} times as close to {len(peers)} like series"
                yield Fault(number, start, stop, "clock", shift, evidence, 1e-3 * float(np.nanmedian(fitted.scale)))


def _earlier(x: Array, shift: int) -> Array:
    """Each step gets the value that comes `shift` steps later, or NaN if none does."""
    padded = np.pad(x, abs(shift), constant_values=np.nan)
    return padded[abs(shift) + shift :][: len(x)]
