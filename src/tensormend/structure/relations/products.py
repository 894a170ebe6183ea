"""Variables whose product, with small whole exponents, is constant: weight / height² = bmi, or price × count = cost.

In logarithms that is a linear relation, so the covariance of its members has an eigenvalue near 0.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ...algebra.robust import thinned
from ...algebra.types import Array
from ..totals import last_digit

_FEWEST_ROWS = 20
_SCREENED_ROWS = 100
_CHECKED_ROWS = 5000
_MOST_SETS = {2: 5000, 3: 40_000, 4: 2000}  # that are screened, for each number of members
_MOST_TRIED = 200
_BATCH = 2000
_LARGEST_EXPONENT = 3
_SIX_DIGITS = 1e-5  # the relative rounding that any export may have
_KEPT = 0.99  # the share of the rows that must keep a relation
_BY_CHANCE = 0.2  # the share that may still do so once a member is shuffled


class Product(NamedTuple):
    """prod(x[members] ** exponents) = constant, in the user's units."""

    members: Array  # their places among the variables
    exponents: Array
    constant: float
    steps: Array  # the last digit of each member's values, or 0
    spreads: Array  # the standard deviation of each member's logarithm

    def slack(self, rows: Array) -> Array:
        """How far rounding may carry the logarithm of the product, in each of these rows of the members."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return (self.steps / 2 / np.abs(rows) + _SIX_DIGITS) @ np.abs(self.exponents)

    def formula(self, names: Sequence[str]) -> str:
        """
        >>> Product(np.arange(3), np.array([-2, 1, -1]), 1e-4, np.zeros(3), np.ones(3)).formula(["h", "w", "bmi"])
        'w = 0.0001 × h² × bmi'
        """
        powers = {1: "", 2: "²", 3: "³"}
        terms = [(names[n] + powers[abs(int(e))], e > 0) for n, e in zip(self.members, self.exponents, strict=True)]
        left = [term for term, is_above in terms if is_above]
        right = [term for term, is_above in terms if not is_above]
        if not right or abs(self.constant - 1) > 1e-3:
            right.insert(0, f"{self.constant:.4g}")
        return f"{' × '.join(left)} = {' × '.join(right)}"


def find_products(table: Array, usable: Array) -> list[Product]:
    """Those among the `usable` columns of a table, which has NaN in its gaps."""
    rows = thinned(table, _CHECKED_ROWS)
    precision = float(np.finfo(table.dtype).eps)
    rows = rows.astype(np.float64)
    logs = np.log(np.abs(np.where(rows == 0, np.nan, rows)))
    columns = [int(n) for n in np.flatnonzero(usable) if len(np.unique(logs[~np.isnan(logs[:, n]), n])) > 2]
    # The fullest rows, in an order that is not that of time, as a short stretch may hardly vary.
    shuffled = np.random.default_rng(0).permutation(len(logs))
    fullest = shuffled[np.argsort(np.isnan(logs[shuffled][:, columns]).sum(1), kind="stable")[:_SCREENED_ROWS]]

    found: list[Product] = []
    for size, most in _MOST_SETS.items():
        if math.comb(len(columns), size) > most:
            break
        for members, exponents in _candidates(logs[fullest], columns, size):
            if _follows_from(found, members, exponents, table.shape[1]):
                continue
            if product := _verified(rows[:, members], members, exponents, precision):
                found.append(product)
    return found


def _candidates(logs: Array, columns: list[int], size: int) -> Iterator[tuple[Array, Array]]:
    """The sets of columns with one linear relation, no more, whose coefficients are near small whole numbers."""
    every = np.array(list(combinations(columns, size)), np.intp).reshape(-1, size)
    tried = 0
    for start in range(0, len(every), _BATCH):
        sets = every[start : start + _BATCH]
        x = logs.T[sets]
        is_complete = ~np.isnan(x).any(1, keepdims=True)
        counts = is_complete.sum(2, keepdims=True)
        x = np.where(is_complete, x, 0)
        x = (x - x.sum(2, keepdims=True) / np.maximum(counts, 1)) * is_complete
        norms = np.sqrt((x**2).sum(2)) + 1e-150
        x /= norms[..., None]
        correlations = x @ x.transpose(0, 2, 1)
        near = np.flatnonzero((counts.ravel() >= _FEWEST_ROWS) & (np.linalg.det(correlations) < 0.05))
        values, vectors = np.linalg.eigh(correlations[near])
        weights = vectors[..., 0] / norms[near]
        with np.errstate(all="ignore"):
            weights /= np.abs(weights).min(1, keepdims=True)
            exponents = np.rint(weights)
            is_whole = (np.abs(weights / exponents - 1) < 0.1).all(1) & (np.abs(exponents) <= _LARGEST_EXPONENT).all(1)
        is_single = (values[:, 0] < 0.01) & (values[:, 1] > 10 * values[:, 0] + 1e-6)
        for place in np.flatnonzero(is_whole & is_single)[: _MOST_TRIED - tried]:
            tried += 1
            own = exponents[place]
            is_turned = (own > 0).sum() > (own < 0).sum() > 0 or (own < 0).all()
            yield sets[near[place]], -own if is_turned else own


def _follows_from(found: list[Product], members: Array, exponents: Array, width: int) -> bool:
    matrix = np.zeros((len(found) + 1, width))
    for row, product in zip(matrix, found, strict=False):
        row[product.members] = product.exponents
    matrix[-1, members] = exponents
    return bool(np.linalg.matrix_rank(matrix) == len(found))


def _verified(rows: Array, members: Array, exponents: Array, precision: float) -> Product | None:
    """The relation, if the rows keep it within their rounding, and would not if any one member were shuffled."""
    rows = rows[~np.isnan(rows).any(1)]
    zeros = rows[(rows == 0).any(1)] == 0
    if len(zeros) and np.mean(zeros[:, exponents > 0].any(1) & zeros[:, exponents < 0].any(1)) < 0.5:
        return None
    rows = rows[(rows != 0).all(1)]
    logs = np.log(np.abs(rows))
    signs = np.prod(np.sign(rows) ** exponents, 1)
    sign = 1.0 if signs.mean() >= 0 else -1.0
    steps = np.array([last_digit(column, precision) for column in rows.T])
    product = Product(members, exponents, sign, steps, logs.std(0))
    # Whole numbers that are few, as counts of items are, have not been rounded.
    exact = product._replace(steps=np.where((steps == 1) & (np.median(np.abs(rows), 0) < 30), 0, steps))
    for one in exact, product:
        slack = 1.1 * one.slack(rows)
        level = float(np.median(logs @ exponents))
        if abs(level) < np.median(slack) / 4:
            level = 0.0
        misses = logs @ exponents - level
        shuffled = logs[np.random.default_rng(0).permutation(len(logs))]
        by_chance = np.abs(misses[:, None] + (shuffled - logs) * exponents) <= slack[:, None]
        # A member with few levels often gets its own again, which shows nothing.
        is_moved = shuffled != logs
        luck = (by_chance & is_moved).sum(0) / np.maximum(is_moved.sum(0), 1)
        holds = (np.abs(misses) <= slack) & (signs == sign)
        if holds.mean() >= _KEPT and luck.max() <= _BY_CHANCE and is_moved.sum(0).min() >= _FEWEST_ROWS / 2:
            return one._replace(constant=sign * math.exp(level))
    return None


def solved(product: Product, rows: Array, free: Array) -> Array:
    """The `rows` of its members, in which those that are `free` have moved so that the product holds.

    One gap gets the exact solution. Several share the correction of the logarithm, each by its variance. A row that
    has no solution, or any number of them, as with a price for no items, stays as it is.
    """
    exponents = product.exponents
    is_alone = free.sum(1, keepdims=True) == 1
    start = np.where(free & is_alone, 1, rows)
    shares = free * exponents * product.spreads**2
    with np.errstate(all="ignore"):
        lacking = math.log(abs(product.constant)) - np.log(np.abs(start)) @ exponents
        moved = start * np.exp(shares * (lacking / (shares @ exponents))[:, None])
        sign = np.sign(product.constant) * np.prod(np.where(start < 0, -1.0, 1) ** exponents, 1, keepdims=True)
    # An even power has lost its sign, and the method's fill knows that best.
    moved *= np.where(is_alone, np.where(exponents % 2 == 1, sign, np.where(rows < 0, -1, 1)), 1)
    # If the signs of several gaps disagree, a negative one turns; or else the one that varies most, as it passes 0.
    may_turn = free & ~is_alone & (exponents % 2 == 1) & (sign < 0)
    turning = np.argmax(np.where(may_turn, np.where(rows < 0, np.inf, product.spreads), -1), 1)
    moved *= np.where(may_turn & (np.arange(len(exponents)) == turning[:, None]), -1, 1)
    is_solved = (np.isfinite(moved) | ~free).all(1, keepdims=True)
    return np.where(free & is_solved, moved + 0.0, rows)
