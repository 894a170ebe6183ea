"""Faults that were still there in the last rows. Time is the first axis of every array here.

Such a fault goes on for as long as it explains the new readings better than the mender's own forecast does. The scores
are log likelihoods, one for each number of new readings that may still have it, and the highest tells where it ends.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...algebra.robust import median_of_known
from ...algebra.types import Array
from ...auto.repair.events import Finding
from .tail import Tail, Verdict

_AT_ONE_VALUE = ("stuck", "dead", "dropout")
_SHIFTED = ("offset", "drift", "gain", "unit")
_GOES_ON = "it goes on from the rows before"
_RECENT = 48  # readings of a fault, from which its present form is taken
_REVIVAL = 3  # readings at a fault's value that one other reading outweighs
_CORRELATED = 4  # errors of a forecast that count as one
_PERSISTENCE = 1.0  # the log odds that a fault outlasts rows which say nothing either way

# The expected value of each new entry and its standard error, if the marked readings are left out.
Forecast = Callable[[Array], tuple[Array, Array]]


class _Line(NamedTuple):
    """reading = gain · truth + offset"""

    gain: float
    offset: float

    @classmethod
    def of(cls, finding: Finding, offset: float) -> "_Line":
        return cls(finding.size if finding.kind in ("gain", "unit") and finding.size > 0 else 1.0, offset)


def going_on(past: Tail, readings: Array, forecast: Forecast) -> list[Verdict]:
    """The `readings` that still have a fault that was open. Their steps count on from those of the past."""
    found = []
    is_shifted = past.is_open(*_SHIFTED)
    expected, errors = forecast(np.broadcast_to(is_shifted, readings.shape)) if is_shifted.any() else (readings,) * 2
    for series in map(tuple, np.argwhere(past.is_open(*_AT_ONE_VALUE, *_SHIFTED))):
        own = (slice(None), *series)
        earlier, causes = past.readings[own], past.causes[own]
        last = np.flatnonzero(~np.isnan(earlier))[-1]
        finding = past.findings[causes[last] - 1]
        steps = np.flatnonzero(~np.isnan(readings[own]))
        if not len(steps):
            continue
        x = readings[own][steps]

        if finding.kind in _AT_ONE_VALUE:
            values = earlier[causes == causes[last]][-_RECENT:]
            scores = np.append(0, np.cumsum(np.where((x >= values.min()) & (x <= values.max()), 1, -_REVIVAL)))
        else:
            line = _Line.of(finding, float(past.offsets[series]))
            if line.gain == 1 and abs(line.offset) < np.median(errors[own][steps]):  # it has faded into the noise
                continue
            scores = _level_scores(line, x, expected[own][steps], errors[own][steps])
            times = np.append(last - len(earlier), steps)
            scores += _return_scores(line, np.append(earlier[last], x), times, np.where(causes, np.nan, earlier))
            scores[-1] += _PERSISTENCE
        if n_wrong := int(np.argmax(scores)):
            found.append(((len(earlier) + steps[:n_wrong], *series), Finding(finding.kind, _GOES_ON, finding.size)))
    return found


def _level_scores(line: _Line, x: Array, expected: Array, errors: Array) -> Array:
    """By how near the readings lie to the forecast, whose errors are taken to follow a Laplace law.

    A gain widens the errors of the readings. A loss is not trusted to narrow them.
    """
    width = max(line.gain, 1)
    sound = np.abs(x - expected)
    faulty = np.abs(x - line.gain * expected - line.offset) / width
    ratios = (sound - faulty) / np.maximum(errors, 1e-30) - np.log(width)
    return np.append(0, np.cumsum(np.nan_to_num(ratios))) / min(len(x), _CORRELATED)


def _return_scores(line: _Line, x: Array, times: Array, sound: Array) -> Array:
    """By the steps between readings, as a fault ends with a jump back. `x` starts with an earlier reading."""
    usual = median_of_known(np.abs(np.diff(sound)), (0,)).item()
    if not usual > 0 or line.gain < 0.5:  # a weak signal tells too little of where the truth has got to
        return np.zeros(len(x))
    truths = (x - line.offset) / line.gain
    staying, returning = np.abs(np.diff(truths)), np.abs(x[1:] - truths[:-1])
    return np.append((staying - returning) / (usual * np.sqrt(np.diff(times))), 0)


def offsets_after(rows: Tail, written: Array, before: Array) -> Array:
    """The offset that each open fault has reached, by what was `written` in place of its last readings."""
    offsets = before.copy()
    for series in map(tuple, np.argwhere(rows.is_open(*_SHIFTED))):
        own = (slice(None), *series)
        cause = rows.causes[own][~np.isnan(rows.readings[own])][-1]
        finding = rows.findings[cause - 1]
        departures = (rows.readings[own] - _Line.of(finding, 0).gain * written[own])[rows.causes[own] == cause]
        share = min(1.0, len(departures) / _RECENT) if finding.evidence == _GOES_ON else 1.0
        offsets[series] += share * (np.median(departures[-_RECENT:]) - offsets[series])
    return offsets
