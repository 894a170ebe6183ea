"""Columns that add up to another, or to a constant, still do so where they are filled."""

from typing import NamedTuple

import numpy as np

from ..algebra.robust import quantum, thinned
from ..algebra.types import Array
from ..core.axes import AxisInfo, listed

_WIDEST = 100
_ROUNDS = 40


class Sums(NamedTuple):
    """Along `axis`, `signs` @ x = `constants`. The other fields run over the variables. All is in the user's units."""

    axis: int
    signs: Array  # a row for each sum: 1 for a part, -1 for the total, and else 0
    constants: Array
    steps: Array  # the last digit of a variable's values, or 0
    floor: Array  # 0 for a variable that is never negative, and else minus infinity
    sizes: Array  # the least share that a variable takes of what a sum lacks

    def lie_within(self, region: tuple[slice, ...]) -> bool:
        """Whether this part of the data holds all the variables."""
        part = region[self.axis]
        return part.stop - part.start == len(self.steps)

    def reordered(self, index: Array) -> "Sums":
        return self._replace(
            signs=self.signs[:, index], steps=self.steps[index], floor=self.floor[index], sizes=self.sizes[index]
        )

    def finding(self, axis: AxisInfo) -> str:
        clauses = []
        for signs, constant in zip(self.signs, self.constants, strict=True):
            total = axis.slices(np.flatnonzero(signs < 0)) if signs.min() < 0 else f"{constant:.6g}"
            clauses.append(f"{axis.slices(np.flatnonzero(signs > 0))} add up to {total}")
        return f"The columns {listed(clauses)}, and so do their fills."


def find_sums(table: Array, axis: int, is_whole: Array) -> Sums | None:
    """The sums that the complete rows of `table` keep. It has NaN in its gaps, and its columns lie along `axis`."""
    width = table.shape[1]
    if not 1 < width <= _WIDEST:
        return None
    table = np.where(np.isnan(table).all(0), 0, table)  # a column with no value takes no part
    rows = thinned(table[~np.isnan(table).any(1)], 500).astype(np.float64)
    if len(rows) < width + 8:
        return None
    varies = np.ptp(rows, 0) > 0
    if varies.sum() < 2:
        return None
    unit = float(np.abs(rows).max())
    scaled = rows / unit
    if np.linalg.eigvalsh(np.corrcoef(scaled[:, varies].T))[0] > 2e-3:
        return None

    found = [one for total in [*np.flatnonzero(varies), None] if (one := _sum_to(total, scaled, varies))]
    if not found:
        return None
    signs, constants = map(np.array, zip(*found, strict=True))
    digits = [last_digit(column, float(np.finfo(table.dtype).eps)) for column in rows.T]
    floor = np.where(np.nanmin(table, 0) >= 0, 0, -np.inf)
    sizes = np.nanmax(np.abs(table), 0) * np.where(floor == 0, 1e-3, 1) + 1e-30 * unit
    return Sums(axis, signs, constants * unit, np.where(is_whole, 1, digits), floor, sizes)


def _sum_to(total: int | None, rows: Array, varies: Array) -> tuple[Array, float] | None:
    """The signs and the constant, if some columns add up to the column `total`, or with None to a constant."""
    from scipy.optimize import nnls

    width = rows.shape[1]
    is_total = np.arange(width) == total
    others = varies & ~is_total
    target = np.ones(len(rows)) if total is None else rows[:, total]
    weights = np.zeros(width)
    weights[others] = nnls(rows[:, others], target, maxiter=30 * width)[0]
    signs = (weights > 0.5 * (weights.max() if total is None else 1)) - 1.0 * is_total
    if (signs > 0).sum() < 2:
        return None
    added = rows @ signs
    constant = float(np.median(added)) if total is None else 0.0
    # Each was rounded by itself; but so coarse a rounding that anything would pass proves nothing.
    steps = np.array([quantum(column) for column in rows.T])
    slack = min(np.abs(signs) @ steps / 2, 0.05 * rows[:, signs != 0].std(0).min(initial=np.inf))
    holds = np.abs(added - constant) <= slack + 1e-6 * np.abs(rows) @ np.abs(signs)
    return (signs, constant) if holds.mean() > 0.98 else None


def balanced(x: Array, free: Array, sums: Sums) -> Array:
    """The rows `x`, in which the `free` entries have moved onto the sums. A sum with a member that is NaN is let be.

    Each takes a share of what is lacking that follows its size, so that no amount turns negative.
    """
    constants, steps, sizes = sums.constants, sums.steps, sums.sizes
    filled = np.nan_to_num(x)
    free = free & sums.signs.any(0)
    touched = free.any(-1)
    rows, free = filled[touched], free[touched]
    is_written = free.copy()
    is_open = np.isnan(x[touched]) @ (sums.signs != 0).T
    # Rounded one by one, coarsest first: the sums would not survive a file that rounds each fill by itself.
    rounded = [n for n in np.argsort(-steps, kind="stable") if steps[n] and sums.signs[:, n].any()]
    for column in [None, *rounded]:
        if column is not None:
            rows[:, column] = np.rint(rows[:, column] / steps[column]) * steps[column]
            free[:, column] = False
        for _ in range(_ROUNDS if len(sums.signs) > 1 else 4):
            for signs, constant, skips in zip(sums.signs, constants, is_open.T, strict=True):
                shares = (free & ~skips[:, None]) * (np.abs(rows) * (sums.floor == 0) + sizes) * signs
                lacking = (constant - rows @ signs) / np.maximum(shares @ signs, 1e-300)
                rows = np.maximum(rows + shares * (lacking * (shares @ signs > 0))[:, None], sums.floor)
    moved = x.copy()
    moved[touched] = np.where(is_written, rows, x[touched])
    return moved


def last_digit(values: Array, precision: float) -> float:
    """The power of ten to which the values were rounded, or 0. `precision` is the epsilon of their type."""
    slack = 4 * precision * np.abs(values).max()
    steps = (step for step in 10.0 ** -np.arange(7) if step > 20 * slack)
    return next((step for step in steps if np.abs(values - np.rint(values / step) * step).max() <= slack), 0)
