"""All the relations of the data, and the step that moves a fit onto them.

A method sees the problem as it is. On the way back, its fills and draws are moved until they keep the relations. A gap
that a relation determines gets that value in its quantiles too, give or take the rounding of the readings.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...algebra.types import Array, Axes
from ...core.inputs import broadcast_part, rearranged
from ...core.method import Fit
from ...core.problem import Problem
from ...core.state import Posterior
from ..totals import Sums, balanced
from .orders import in_order
from .products import Product, solved
from .subjects import Fixed, by_subject

_ROUNDS = 30  # of corrections by products that share a member


class Relations(NamedTuple):
    """Among the variables along `axis`. Sums have a record of their own."""

    axis: int
    is_whole: Array  # for each variable: whether its fills are whole numbers
    products: tuple[Product, ...]
    orders: Array  # a row for each pair of variables, with the lower one first
    fixed: Fixed | None

    def taken(self, region: tuple[slice, ...]) -> "Relations | None":
        """The same for a part of the data, if that holds all the variables."""
        part = region[self.axis]
        if part.stop - part.start != len(self.is_whole):
            return None
        return self._replace(fixed=self.fixed and self.fixed._replace(groups=broadcast_part(self.fixed.groups, region)))

    def rearranged(self, order: Axes, sources: Sequence[Array]) -> "Relations":
        """The same for later rows of the data, with its axes in this `order` and the slices of its `sources`."""
        axis = order.index(self.axis)
        places = np.argsort(sources[axis])
        fixed = self.fixed and self.fixed._replace(groups=rearranged(self.fixed.groups, order, sources))
        return Relations(
            axis=axis,
            is_whole=self.is_whole[sources[axis]],
            products=tuple(product._replace(members=places[product.members]) for product in self.products),
            orders=places[self.orders],
            fixed=fixed if fixed and len(fixed.groups) == 1 else None,  # subjects that go by rows do not come again
        )


def keeping_relations(fit: Fit, problem: Problem, sums: Sums | None, relations: Relations | None) -> Fit:
    """The fit, with fills, quantiles and draws that keep the relations. The values that it calls wrong may move too."""
    if sums is None and relations is None:
        return fit
    if relations is None:
        assert sums is not None
        relations = Relations(sums.axis, np.zeros(len(sums.steps), bool), (), np.empty((0, 2), np.intp), None)
    keeper = _Keeper(problem if fit.outliers is None else problem.without(fit.outliers), sums, relations)
    estimate = keeper.kept(fit.estimate)
    # Held-out fills were made one by one, and there is no row of them to correct.
    return replace(fit, estimate=estimate, posterior=fit.posterior and _Kept(fit.posterior, keeper, estimate))


@dataclass(frozen=True, eq=False)
class _Keeper:
    problem: Problem
    sums: Sums | None
    relations: Relations

    @property
    def unit(self) -> float:
        return self.problem.unit or 1

    def kept(self, x: Array) -> Array:
        """The equations have the last word; an order that they have broken is mended with the other variables."""
        values, free = self._settled(x)
        rows, free = self._rows(values), self._rows(free)
        rows = in_order(self.relations.orders, rows, free)
        if self.sums:
            rows = balanced(rows, free, self.sums)
        rows = self._multiplied(rows, free)
        rows = in_order(self.relations.orders, rows, free & ~self._in_equations)
        return self._written(x, rows)

    def ordered(self, x: Array) -> Array:
        """Quantiles keep the orders too, though not the equations."""
        values, free = self._settled(x)
        return self._written(x, in_order(self.relations.orders, self._rows(values), self._rows(free)))

    def determined(self, estimate: Array) -> Array:
        """For each gap that the readings determine, how far their rounding leaves it open; and elsewhere NaN."""
        values, free = self._settled(estimate)
        rows, unknown = self._rows(values), self._rows(free | np.isnan(values))
        slack = np.where(self._rows(self.problem.gaps & ~free), 0, np.nan)
        for signs in self.sums.signs if self.sums else ():
            assert self.sums is not None
            members = np.flatnonzero(signs)
            alone = unknown[:, members] & (unknown[:, members].sum(1, keepdims=True) == 1)
            slack[:, members] = np.where(alone, self.sums.steps[members].sum() / 2, slack[:, members])
        for product in self.relations.products:
            own = rows[:, product.members]
            alone = unknown[:, product.members] & (unknown[:, product.members].sum(1, keepdims=True) == 1)
            alone &= (own != 0).all(1, keepdims=True)
            with np.errstate(invalid="ignore"):
                width = np.abs(own / product.exponents) * product.slack(own)[:, None]
            slack[:, product.members] = np.where(alone, width, slack[:, product.members])
        slack = np.where(self.relations.is_whole, 0 * slack, slack)
        # A small amount is not carried across 0.
        return self._back(np.minimum(slack, np.where(rows >= 0, rows, np.inf))) / self.unit

    def _settled(self, x: Array) -> tuple[Array, Array]:
        """In the user's units, with each subject's fixed values and NaN for what stays empty; and the free entries."""
        problem = self.problem
        values = np.where(problem.observed, problem.values, np.where(problem.gaps, x, np.nan))
        values = values.astype(np.float64) * self.unit
        if self.relations.fixed is None:
            return values, problem.gaps
        values, is_known = by_subject(self.relations.fixed, values, problem.observed, problem.gaps)
        return values, problem.gaps & ~is_known

    def _multiplied(self, rows: Array, free: Array) -> Array:
        products = self.relations.products
        # What a sum has settled stays, if a product has any other gap to move.
        in_sums = self._in_sums
        free = free.copy()
        for is_rounded in False, True:
            for _ in range(_ROUNDS if len(products) > 1 else 1):
                for product in products:
                    own = free[:, product.members]
                    others = own & ~in_sums[product.members]
                    own = np.where(others.any(1, keepdims=True), others, own)
                    touched = np.ix_(np.flatnonzero(own.any(1)), product.members)
                    rows[touched] = solved(product, rows[touched], own[own.any(1)])
            if is_rounded or not (products and self.relations.is_whole.any()):
                break
            rows = np.where(free & self.relations.is_whole, np.rint(rows), rows)
            free &= ~self.relations.is_whole
        return rows

    @property
    def _in_sums(self) -> Array:
        return np.asarray(self.sums.signs.any(0)) if self.sums else np.zeros(len(self.relations.is_whole), bool)

    @cached_property
    def _in_equations(self) -> Array:
        found = self._in_sums
        for product in self.relations.products:
            found[product.members] = True
        return found

    def _rows(self, x: Array) -> Array:
        return np.moveaxis(x, self.relations.axis, -1).reshape(-1, len(self.relations.is_whole))

    def _back(self, rows: Array) -> Array:
        axis, shape = self.relations.axis, self.problem.shape
        return np.moveaxis(rows.reshape(*shape[:axis], *shape[axis + 1 :], -1), -1, axis)

    def _written(self, x: Array, rows: Array) -> Array:
        return np.where(self.problem.gaps, self._back(rows) / self.unit, x).astype(x.dtype)


@dataclass(frozen=True, eq=False)
class _Kept:
    """A gap that a relation determines is uniform within the rounding."""

    inner: Posterior
    keeper: _Keeper
    estimate: Array

    @cached_property
    def _slack(self) -> Array:
        return self.keeper.determined(self.estimate)

    def std(self) -> Array:
        std = self.inner.std()
        return np.where(np.isnan(self._slack), std, self._slack / np.sqrt(3)).astype(std.dtype)

    def quantile(self, level: float) -> Array:
        quantile = self.inner.quantile(level)
        determined = self.estimate + (2 * level - 1) * self._slack
        return self.keeper.ordered(np.where(np.isnan(self._slack), quantile, determined).astype(quantile.dtype))

    def draw(self, rng: np.random.Generator) -> Array:
        return self.keeper.kept(self.inner.draw(rng))
