"""Columns that add up to another, or to a constant, still do so where they are filled."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from ..algebra.robust import quantum, thinned
from ..algebra.types import Array
from ..core.axes import listed
from ..core.method import Fit
from ..core.problem import Problem
from ..core.state import Posterior

_WIDEST = 100
_ROUNDS = 40


class Sums(NamedTuple):
    """Along the axis of the variables, `signs` @ x = `constants`. The other fields run over the variables."""

    signs: Array
    constants: Array
    steps: Array  # the last digit of its values in the user's units, or 0
    floor: Array
    sizes: Array


@dataclass(frozen=True, eq=False)
class Totals:
    problem: Problem
    sums: Sums

    @classmethod
    def found(cls, problem: Problem, whole: Array | bool = False) -> Self | None:
        if len(problem.variables) != 1 or not 1 < (width := problem.shape[problem.variables[0]]) <= _WIDEST:
            return None
        values, observed = (
            np.moveaxis(x, problem.variables[0], -1).reshape(-1, width) for x in (problem.values, problem.observed)
        )
        rows = thinned(values[observed.all(1)], 500).astype(np.float64)
        if len(rows) < width + 8 or (varies := np.ptp(rows, 0) > 0).sum() < 2:
            return None
        if np.linalg.eigvalsh(np.corrcoef(rows[:, varies].T))[0] > 2e-3:
            return None
        from scipy.optimize import nnls

        signs, constants, steps = [], [], np.array([quantum(column) for column in rows.T])
        for total in [*np.flatnonzero(varies), None]:
            others = varies & (np.arange(width) != total)
            weights = np.zeros(width)
            weights[others] = nnls(
                rows[:, others], np.ones(len(rows)) if total is None else rows[:, total], maxiter=30 * width
            )[0]
            parts = (weights > 0.5 * (weights.max() if total is None else 1)) - 1.0 * (np.arange(width) == total)
            added = rows @ parts
            constant = float(np.median(added)) if total is None else 0.0
            # Each was rounded by itself; but so coarse a rounding that anything would pass proves nothing.
            slack = min(np.abs(parts) @ steps / 2, 0.05 * rows[:, parts != 0].std(0).min(initial=np.inf))
            exact = np.mean(np.abs(added - constant) <= slack + 1e-6 * np.abs(rows) @ np.abs(parts)) > 0.98
            if exact and (parts > 0).sum() > 1:
                signs.append(parts)
                constants.append(constant)
        if not signs:
            return None
        digits = [_last_digit(column * problem.unit, float(np.finfo(problem.dtype).eps)) for column in rows.T]
        floor = np.where(values.min(0) >= 0, 0, -np.inf)
        sizes = np.abs(values).max(0) * np.where(floor == 0, 1e-3, 1) + 1e-30
        return cls(problem, Sums(np.array(signs), np.array(constants), np.where(whole, 1, digits), floor, sizes))

    def findings(self) -> list[str]:
        axis, found = self.problem.axes[self.problem.variables[0]], []
        for signs, constant in zip(self.sums.signs, self.sums.constants * self.problem.unit, strict=True):
            total = axis.slices(np.flatnonzero(signs < 0)) if signs.min() < 0 else f"{constant:.6g}"
            found.append(f"{axis.slices(np.flatnonzero(signs > 0))} add up to {total}")
        return [f"The columns {listed(found)}, and so do their fills."]

    def kept(self, fit: Fit) -> Fit:
        totals = self if fit.outliers is None else replace(self, problem=self.problem.without(fit.outliers))
        return replace(
            fit, estimate=totals.balanced(fit.estimate), posterior=fit.posterior and _Balanced(fit.posterior, totals)
        )

    def balanced(self, x: Array) -> Array:
        """Each gap takes a share of what is lacking that follows its size, so that no amount turns negative."""
        problem, axis = self.problem, self.problem.variables[0]
        filled = np.moveaxis(np.where(problem.observed, problem.values, x), axis, -1).astype(np.float64)
        free = np.moveaxis(~problem.observed, axis, -1) & self.sums.signs.any(0)
        rows, free = filled[touched := free.any(-1)], free[touched]
        every, constants, steps, floor, sizes = self.sums
        # Rounded one by one, coarsest first: the sums would not survive a file that rounds each fill by itself.
        rounded = [n for n in np.argsort(-steps, kind="stable") if steps[n] and every[:, n].any()]
        for column in [None, *rounded]:
            if column is not None:
                step = steps[column] / problem.unit
                rows[:, column], free[:, column] = np.rint(rows[:, column] / step) * step, False
            for _ in range(_ROUNDS if len(every) > 1 else 4):
                for signs, constant in zip(every, constants, strict=True):
                    shares = free * (np.abs(rows) * (floor == 0) + sizes) * signs
                    lacking = (constant - rows @ signs) / np.maximum(shares @ signs, 1e-300)
                    rows = np.maximum(rows + shares * (lacking * (shares @ signs > 0))[:, None], floor)
        filled[touched] = rows
        return np.where(problem.observed, x, np.moveaxis(filled, -1, axis)).astype(x.dtype)


def _last_digit(values: Array, precision: float) -> float:
    slack = 4 * precision * np.abs(values).max()
    steps = (step for step in 10.0 ** -np.arange(7) if step > 20 * slack)
    return next((step for step in steps if np.abs(values - np.rint(values / step) * step).max() <= slack), 0)


@dataclass(frozen=True, eq=False)
class _Balanced:
    """Draws add up; the quantiles of parts do not."""

    inner: Posterior
    totals: Totals

    def std(self) -> Array:
        return self.inner.std()

    def quantile(self, level: float) -> Array:
        return self.inner.quantile(level)

    def draw(self, rng: np.random.Generator) -> Array:
        return self.totals.balanced(self.inner.draw(rng))
