"""Columns that add up to another, or to a constant, still do so where they are filled."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..algebra.robust import quantum, thinned
from ..algebra.types import Array
from ..core.axes import AxisInfo, listed
from ..core.method import Fit
from ..core.problem import Problem
from ..core.state import Posterior
from ..core.transform import Transform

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
    digits = [_last_digit(column, float(np.finfo(table.dtype).eps)) for column in rows.T]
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


def keeping_sums(fit: Fit, problem: Problem, sums: Sums | None) -> Fit:
    """The fit, with fills and draws that add up. The values that it calls wrong may move too."""
    if sums is None:
        return fit
    balance = _Balance(problem if fit.outliers is None else problem.without(fit.outliers), sums)
    # Held-out fills were made one by one, and there is no row of them to add up.
    return replace(fit.inverse(balance), tested=fit.tested)


@dataclass(frozen=True, eq=False)
class _Balance(Transform):
    """A method sees the problem as it is. On the way back, its estimates are moved onto the sums."""

    problem: Problem
    sums: Sums

    def forward(self, problem: Problem) -> Problem:
        return problem

    def inverse(self, x: Array) -> Array:
        """Each gap takes a share of what is lacking that follows its size, so that no amount turns negative."""
        problem, sums = self.problem, self.sums
        constants, steps, sizes = (one / (problem.unit or 1) for one in (sums.constants, sums.steps, sums.sizes))
        filled = np.moveaxis(np.where(problem.observed, problem.values, x), sums.axis, -1).astype(np.float64)
        free = np.moveaxis(~problem.observed, sums.axis, -1) & sums.signs.any(0)
        touched = free.any(-1)
        rows, free = filled[touched], free[touched]
        # Rounded one by one, coarsest first: the sums would not survive a file that rounds each fill by itself.
        rounded = [n for n in np.argsort(-steps, kind="stable") if steps[n] and sums.signs[:, n].any()]
        for column in [None, *rounded]:
            if column is not None:
                rows[:, column] = np.rint(rows[:, column] / steps[column]) * steps[column]
                free[:, column] = False
            for _ in range(_ROUNDS if len(sums.signs) > 1 else 4):
                for signs, constant in zip(sums.signs, constants, strict=True):
                    shares = free * (np.abs(rows) * (sums.floor == 0) + sizes) * signs
                    lacking = (constant - rows @ signs) / np.maximum(shares @ signs, 1e-300)
                    rows = np.maximum(rows + shares * (lacking * (shares @ signs > 0))[:, None], sums.floor)
        filled[touched] = rows
        return np.where(problem.observed, x, np.moveaxis(filled, -1, sums.axis)).astype(x.dtype)

    def inverse_errors(self, errors: Array) -> Array:
        return errors

    def inverse_posterior(self, posterior: Posterior) -> Posterior:
        return _Balanced(posterior, self)


def _last_digit(values: Array, precision: float) -> float:
    slack = 4 * precision * np.abs(values).max()
    steps = (step for step in 10.0 ** -np.arange(7) if step > 20 * slack)
    return next((step for step in steps if np.abs(values - np.rint(values / step) * step).max() <= slack), 0)


@dataclass(frozen=True, eq=False)
class _Balanced:
    """Draws add up; the quantiles of parts do not."""

    inner: Posterior
    balance: _Balance

    def std(self) -> Array:
        return self.inner.std()

    def quantile(self, level: float) -> Array:
        return self.inner.quantile(level)

    def draw(self, rng: np.random.Generator) -> Array:
        return self.balance.inverse(self.inner.draw(rng))
