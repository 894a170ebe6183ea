"""Which values are codes for a gap beyond doubt, and so are filled. Each series is judged by its own readings.

A code is spelled like one, and stands apart from the readings. The likelier its spelling is as a reading, the more
it takes: a lone 99 may be an age, but 99 again and again beside waves of 1 to 3 m is no wave.
"""

import re
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from ..algebra.types import Array
from .limits import MOST_CODES, looks_like_code

_REPEATED = 3  # times, from which a value beyond all others is no accident
_FAR = 10  # widths of the readings' range
_PILED = 10  # times as frequent as the values beside it
_NEIGHBOURS = 10  # distinct values on each side that show how frequent a reading is
_FEW_LEVELS = 10
_SURVEY_CODE = -9
_VAST = 1e19
_VAST_CODE = re.compile(r"(1\.0+|9\.9+0*)e.*|9\.9692e\+36|3\.40\d\de\+38|1\.7014e\+38|1\.7977e\+308")
_HIDDEN_CODES = (-999, -999.9, -9999, -99999)  # those that are also looked for within the range of the readings


class _Series(NamedTuple):
    readings: Array  # sorted; a sample, with the extremes
    counts: dict[float, int]  # of the extremes, in all the data


def evident_codes(sample: Array, ends: Array, counts: Array) -> Array:
    """A table of the codes of each series, which has no rows if there are none.

    Each table has a column for each series: a `sample` of the readings, their lowest and highest distinct values, and
    how often each of those occurs.
    """
    series = {}
    for column in np.flatnonzero(_may_have_codes(sample, ends)):
        own = np.concatenate([sample[:, column], ends[:, column]])
        tally = dict(zip(ends[:, column].tolist(), counts[:, column].tolist(), strict=True))
        series[column] = _Series(np.sort(own[~np.isnan(own)]), tally)

    # A file keeps to a convention, so a code in one series makes its like more credible in the others.
    proven = {code for one in series.values() for code in _codes_of(one, ())}
    found = {column: _codes_of(one, proven) for column, one in series.items()}
    table = np.full((max(map(len, found.values()), default=0), sample.shape[1]), np.nan, ends.dtype)
    for column, codes in found.items():
        table[: len(codes), column] = codes
    return table


def _may_have_codes(sample: Array, ends: Array) -> Array:
    """A quick look, which spares most series the sorting."""
    distinct = np.unique(ends[np.abs(ends) >= 9])
    spelled = [value for value in distinct.tolist() if _is_spelled(value)]
    lowest = np.fmin.reduce(ends, 0, initial=np.inf)
    is_lone_negative = (lowest < 0) & (np.count_nonzero(ends < 0, 0) == 1)
    found: Array = np.isin(ends, spelled).any(0) | is_lone_negative
    wide = lowest < max(_HIDDEN_CODES)
    found[wide] |= np.isin(sample[:, wide], np.array(_HIDDEN_CODES, sample.dtype)).any(0)
    return found


def _codes_of(series: _Series, proven: Collection[float]) -> list[float]:
    """`proven` are the codes that some series has shown by itself."""
    distinct = np.unique(series.readings).tolist()
    lows = _leading_spelled([value for value in distinct if value < 0])
    highs = _leading_spelled([value for value in reversed(distinct) if value > 0])
    rest = series.readings[~np.isin(series.readings, lows + highs)]
    if not len(rest):
        return [value for value in distinct if _is_never_a_reading(value) or _follows_convention(value, proven)]

    codes: list[float] = []
    for candidates in lows, highs:
        # From the inside out: past a code, all is code; and a value that is none is one more reading.
        for place in reversed(range(len(candidates))):
            value = candidates[place]
            if _stands_apart(value, series.counts.get(value, 1), rest, proven):
                codes += candidates[: place + 1]
                break
            rest = np.sort(np.append(rest, value))
    if not lows and _is_negative_marker(series, proven):
        codes.append(distinct[0])
    hidden = [code for code in np.array(_HIDDEN_CODES, rest.dtype).tolist() if rest[0] < code < rest[-1]]
    return codes + [code for code in hidden if code not in codes and _hides_among(code, rest, proven)]


def _is_spelled(value: float) -> bool:
    """A vast number may be a count of molecules, so only those that programs use as marks will do.

    >>> [_is_spelled(value) for value in (-9, 1e20, 9.96921e36, -9.99e33, 6.02e23)]
    [True, True, True, True, False]
    """
    if abs(value) >= _VAST:
        return bool(_VAST_CODE.fullmatch(f"{abs(value):.4e}"))
    return looks_like_code(value) or value == _SURVEY_CODE


def _leading_spelled(outermost_first: list[float]) -> list[float]:
    found = []
    for value in outermost_first[:MOST_CODES]:
        if not _is_spelled(value):
            break
        found.append(value)
    return found


def _is_never_a_reading(value: float) -> bool:
    """
    >>> [_is_never_a_reading(value) for value in (-9999, -99.9, 1e20, -32768, -99, 9999, 65535)]
    [True, True, True, True, False, False, False]
    """
    return value < -99 or value >= _VAST


def _follows_convention(value: float, proven: Collection[float]) -> bool:
    """99 and 999 are one convention, which fills a field of any width with nines."""
    return value in proven or (_is_nines(value) and any(map(_is_nines, proven)))


def _is_nines(value: float) -> bool:
    return set(f"{value:.6g}") <= set("9.")


def _stands_apart(value: float, count: int, rest: Array, proven: Collection[float]) -> bool:
    """Whether a value that is spelled like a code lies too far beyond the `rest`, which are sorted, to be a reading."""
    width = float(rest[-1]) - float(rest[0])
    decile = len(rest) // 10
    end, shoulder = (rest[0], rest[decile]) if value < rest[0] else (rest[-1], rest[-1 - decile])
    apart = abs(value - float(end))
    tail = abs(float(end) - float(shoulder))
    is_usual = _follows_convention(value, proven)
    is_repeated = count >= _REPEATED or is_usual

    if abs(value) >= _VAST:
        return abs(value) > 1e6 * max(-float(rest[0]), float(rest[-1]))
    if _is_never_a_reading(value):
        # A smooth series that is cut off at its trough has next to no tail, so the width sets a least distance.
        return apart > min(width / 2, max(tail * (1 if is_repeated else 3), width / 20))
    if not width:  # two levels, as of a switch or a mask
        return is_usual
    if value == _SURVEY_CODE:  # beside answers that count from 0 or 1, and not beside temperatures
        return bool(is_repeated and rest[0] >= 0 and apart > 2 * tail)
    if value < 0:
        return apart > width / 2 and (rest[0] >= 0 or is_repeated or apart > 3 * width)
    if _ends_in_nines(rest):
        return apart > _FAR * width
    if is_repeated:
        return apart > width / 2
    return apart > (_FAR if value < 9999 else 3) * width


def _ends_in_nines(readings: Array) -> bool:
    """As prices do."""
    distinct = np.unique(readings)
    return bool(np.mean([f"{value:.6g}".endswith("9") for value in distinct[-100:].tolist()]) > 0.5)


def _is_negative_marker(series: _Series, proven: Collection[float]) -> bool:
    """Any one negative number, such as -200, that recurs far below an amount which is never negative otherwise."""
    value = float(series.readings[0])
    rest = series.readings[series.readings > value]
    if value >= 0 or not len(rest) or rest[0] < 0:
        return False
    if value in proven:
        return True
    is_far = rest[0] - value > _FAR * (rest[-1] - rest[0])
    return bool(is_far and series.counts.get(value, 1) >= _REPEATED and len(np.unique(rest)) > _FEW_LEVELS)


def _hides_among(code: float, readings: Array, proven: Collection[float]) -> bool:
    """Within the range, a code shows by its frequency; or by being exactly that of another series, among fractions."""
    if code not in readings:
        return False
    has_fractions = np.mean(readings != np.rint(readings)) > 0.5
    return _is_piled(code, readings) or bool(code in proven and has_fractions)


def _is_piled(value: float, readings: Array) -> bool:
    distinct, counts = np.unique(readings, return_counts=True)
    place = int(np.searchsorted(distinct, value))
    beside = np.r_[counts[max(0, place - _NEIGHBOURS) : place], counts[place + 1 : place + 1 + _NEIGHBOURS]]
    return bool(len(beside) >= _NEIGHBOURS and counts[place] >= _PILED * beside.mean())


def may_be_reading(code: float) -> bool:
    return 0 < code < 9999 and looks_like_code(code)


def readings_among_codes(code: float, columns: list[Array]) -> list[int]:
    """The `columns` in which a `code` that the user gave for all series is evidently a reading.

    It is one such as 99, which marks the gaps of another series; and here it lies within the range of the others, and
    is no more frequent than they are, as a wind from 99 degrees is.
    """
    if not may_be_reading(code):
        return []
    among = []
    marks_gaps = False
    for number, column in enumerate(columns):
        own = column.dtype.type(code)
        if not (column == own).any():
            continue
        readings = column[~np.isnan(column)]
        higher = np.unique(readings[readings > own])[: MOST_CODES + 1].tolist()
        if readings.min() < own and not all(map(looks_like_code, higher)) and not _is_piled(own, readings):
            among.append(number)
        else:
            marks_gaps = True
    return among if marks_gaps else []
