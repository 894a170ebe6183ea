"""The values that a series can take, and those among its readings that it cannot."""

import re
from dataclasses import dataclass, replace

import numpy as np

from ..algebra.modes import other_axes
from ..algebra.robust import thinned
from ..algebra.types import Array, Axes
from ..core.notes import Note
from ..core.problem import Problem

_PILED_UP = 0.002  # the share of the values at an extreme that shows a limit, such as a sensor's saturation
_FEW_LEVELS = 10
_MOST_CODES = 3  # in one series
_CODE = re.compile(r"-?9{2,}(\.9+)?|-(8{3,}|7{3,})")
_INTEGER_ENDS = np.array([2**15 - 1, 2**15, 2**16 - 1, 2**31 - 1, 2**31, 2**32 - 1])


def limits(problem: Problem) -> tuple[Array, Array]:
    """The range that the fills of each variable keep to.

    They keep the sign that all its values have, and do not pass an extreme at which values pile up.
    """
    others, ends = other_axes(problem.order, *problem.variables), []
    counts = np.count_nonzero(problem.observed, others, keepdims=True)
    for sign, extreme in (1, np.min), (-1, np.max):
        end = extreme(problem.values, others, keepdims=True, where=problem.observed, initial=sign * np.inf)
        there = np.count_nonzero((problem.values == end) & problem.observed, others, keepdims=True)
        piled = there >= np.minimum(np.maximum(20, _PILED_UP * counts) + 1, np.maximum(3, counts / 2))
        ends.append(np.where(piled, end, np.where((sign * end >= 0) & (counts > 0), 0, -sign * np.inf)))
    return ends[0].astype(problem.dtype), ends[1].astype(problem.dtype)


def unbroken(ends: tuple[Array, Array], problem: Problem, causal: bool = False) -> tuple[Array, Array]:
    """Limits from other data, without those that this data passes: at all, or if `causal`, up to each row."""
    others, kept = other_axes(problem.order, *problem.variables, *[0] * causal), []
    for sign, end in zip((1, -1), ends, strict=True):
        passed = ((sign * problem.values < sign * end) & problem.observed).any(others, keepdims=True)
        kept.append(np.where(np.logical_or.accumulate(passed), -sign * np.inf, end).astype(problem.dtype))
    return kept[0], kept[1]


def looks_like_code(value: float) -> bool:
    """
    >>> [looks_like_code(value) for value in (-9999, -99.9, 32767, 1e20, 250)]
    [True, True, True, True, False]
    """
    text = f"{value:.6g}" if abs(value) < 1e6 else f"{value:.0f}"
    return bool(abs(value) >= 1e19 or _CODE.fullmatch(text) or np.isclose(abs(value), _INTEGER_ENDS, 3e-7).any())


def extremes(table: Array) -> Array:
    """The lowest and the highest distinct values in each column: as many as can be codes, and one more.

    `table` has NaN in its gaps, and so has the result where a column runs out of values.

    >>> extremes(np.array([[3.0], [1], [1], [np.nan], [2]])).ravel()
    array([ 1.,  3.,  2., nan, nan, nan, nan, nan])
    """
    rest = np.array(table.T, order="C")
    found = []
    for _ in range(_MOST_CODES + 1):
        for extreme in np.fmin, np.fmax:
            end = extreme.reduce(rest, 1, initial=np.nan)
            np.putmask(rest, rest == end[:, None], np.nan)
            found.append(end)
    return np.stack(found)


def wild_values(x: Array, variables: Axes, unit: float | Array = 1, codes_only: bool = False) -> Array:
    """Where `x`, which has NaN in its gaps, holds an extreme that cannot be a reading of its variable.

    It lies ten times as far from all else as that is wide; or less, if in the user's `unit` it is spelled like a code.
    """
    found, others = np.zeros(x.shape, bool), other_axes(x.ndim, *variables)
    for _ in range(_MOST_CODES):
        left = ~np.isnan(x) & ~found
        low, high = (
            f(x, others, keepdims=True, where=left, initial=i) for f, i in ((np.min, np.inf), (np.max, -np.inf))
        )
        left &= (x > low) & (x < high)
        inner = [f(x, others, keepdims=True, where=left, initial=i) for f, i in ((np.min, np.inf), (np.max, -np.inf))]
        before = np.count_nonzero(found)
        with np.errstate(invalid="ignore"):
            width = inner[1] - inner[0]
            for end, apart in (low, inner[0] - low), (high, high - inner[1]):
                for cell in np.argwhere((width > 0) & (apart > width / 2)):
                    series = tuple(i if axis in variables else slice(None) for axis, i in enumerate(cell))
                    value, far = end[tuple(cell)], not codes_only and apart[tuple(cell)] > 10 * width[tuple(cell)]
                    typed = float(value * np.broadcast_to(unit, x.shape)[tuple(cell)])
                    if looks_like_code(typed) or (far and _is_varied(x[series][left[series]])):
                        found[series] |= x[series] == value
        if np.count_nonzero(found) == before:
            break
    return found


def _is_varied(values: Array) -> bool:
    """In a series of a few levels, or one that mostly rests as rain does, a lone large value may be true."""
    counts = np.unique(thinned(values, 1000), return_counts=True)[1]
    return len(counts) > _FEW_LEVELS and counts.max() < counts.sum() / 2


@dataclass(frozen=True)
class SuspectCodes(Note):
    values: tuple[str, ...]  # as one would type them
    count: int
    where: str
    is_used: bool = False

    @classmethod
    def of(cls, problem: Problem, wild: Array) -> "SuspectCodes":
        values = np.unique(problem.values[wild])[:_MOST_CODES].astype(np.float64) * problem.unit
        series = [
            problem.axes[axis].slices(np.flatnonzero(wild.any(other_axes(problem.order, axis))))
            for axis in problem.variables
        ]
        typed = tuple(_typed(value, float(np.finfo(problem.dtype).eps)) for value in values)
        return cls(typed, int(np.count_nonzero(wild)), f" in {', '.join(series)}" * bool(series))

    def __str__(self) -> str:
        entries = "that entry was" if self.count == 1 else f"those {self.count:,} entries were"
        fate = "" if self.is_used else f", so {entries} kept but not used"
        return (
            f"{' or '.join(self.values)}{self.where} lies far from all other values{fate}; "
            f"if it stands for a gap, pass gaps=(x == {self.values[0]})"
        )


def _typed(value: float, precision: float) -> str:
    """
    >>> _typed(-99.90000153, 1.2e-7), _typed(-2147483648, 2.2e-16)
    ('-99.9', '-2147483648')
    """
    texts = (f"{value:.{digits}g}" for digits in range(6, 18))
    return next(text for text in texts if abs(float(text) - value) <= precision * abs(value))


def without_codes(problem: Problem) -> tuple[Problem, tuple[SuspectCodes, ...]]:
    """One code such as -9999 would spoil every covariance. It would also mislead the search for the variables."""
    notes = []
    for by_variable in (False, True):
        if by_variable and not problem.variables:
            break
        x = np.where(problem.observed, problem.values, np.nan)
        if (wild := wild_values(x, problem.variables if by_variable else (), problem.unit)).any():
            axes, domain = problem.axes, ~wild if problem.domain is None else problem.domain & ~wild
            notes.append(SuspectCodes.of(problem, wild))
            problem = replace(problem.without(wild), domain=domain, axes=axes)
    return problem, tuple(notes)
