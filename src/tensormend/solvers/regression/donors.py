"""What the other rows of a table say of one entry: a linear prediction, and the values in the nearest rows."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...algebra.types import Array
from ...runtime.compiled import compiled

N_NEAREST = 16
_LEADING = (2, 4)  # drivers: further searches go by these alone, since in many dimensions no row is near
_LOTS = 2 * N_NEAREST
_NO_DONOR = 2**63 - 1
_SAME = 0.02  # of a spread: donors that are nearer than this count about alike


@dataclass(frozen=True, eq=False)
class Donors:
    """The rows that have a value of the target column. All columns are standardised, and the target comes last."""

    rows: Array  # their drivers, with any gaps filled, and their target
    covariance: Array  # of the same columns
    weights: Array  # of the drivers in a distance, the largest first

    def features(self, drivers: Array, own: Array) -> Array:
        """A row for each row of `drivers`, which may have NaN. One that is itself a donor has its number in `own`."""
        drivers = np.ascontiguousarray(drivers, np.float32)
        linear = _conditional_means(self.covariance, drivers)
        places = _tamed(drivers)
        columns, width = [linear], len(self.weights)
        for count in [*(count for count in _LEADING if count < width), width]:
            nearest, distances = _nearest(places, self._places[:count], self.weights, own)
            values = self.rows[:, -1][nearest]
            closeness = 1 / (distances + _SAME) ** 2
            closeness /= closeness.sum(1, keepdims=True)
            columns += [
                values[:, 0],
                values[:, :4].mean(1),
                np.sum(closeness * values, 1),
                linear + np.sum(closeness * self._residuals[nearest], 1),
                values[:, :7].std(1),
                distances[:, 0],
            ]
        return np.column_stack([*columns, drivers])

    @cached_property
    def _places(self) -> Array:
        return np.ascontiguousarray(_tamed(self.rows[:, :-1]).T)

    @cached_property
    def _residuals(self) -> Array:
        """What a linear prediction misses in each donor."""
        slopes = np.linalg.solve(self.covariance[:-1, :-1], self.covariance[:-1, -1])
        return np.asarray(self.rows[:, -1] - self.rows[:, :-1] @ slopes, np.float32)


def _tamed(x: Array) -> Array:
    """One value far out in a tail must not decide a distance."""
    return np.asarray(np.arcsinh(2 * x) / 1.3, np.float32)


@compiled
def _conditional_means(covariance: Array, drivers: Array) -> Array:
    """For each row, Σ_to Σ_oo⁻¹ x_o, where o are its observed drivers and t is the last column of the covariance.

    With Σ_oo = LLᵀ, that is (L⁻¹Σ_ot) · (L⁻¹x_o). Cholesky's method finds both, as two more rows of L.
    """
    width = drivers.shape[1]
    means = np.zeros(len(drivers), np.float32)
    observed = np.empty(width, np.int64)
    lower = np.empty((width + 2, width))
    for row in range(len(drivers)):
        count = 0
        for column in range(width):
            observed[count] = column
            count += not np.isnan(drivers[row, column])
        for j in range(count):
            for i in range(j, count):
                lower[i, j] = covariance[observed[j], observed[i]]
            lower[count, j] = covariance[observed[j], width]
            lower[count + 1, j] = drivers[row, observed[j]]
            pivot = 1.0
            for i in range(j, count + 2):
                left = lower[i, j]
                for k in range(j):
                    left -= lower[i, k] * lower[j, k]
                if i == j:
                    pivot = 1 / np.sqrt(max(left, 1e-12))
                lower[i, j] = left * pivot
            means[row] += lower[count, j] * lower[count + 1, j]
    return means


@compiled
def _nearest(rows: Array, donors: Array, weights: Array, own: Array) -> tuple[Array, Array]:
    """For each row, its nearest donors other than its `own`, and their distances. `donors` has a column for each.

    A distance is the weighted mean of |difference| over the drivers that the row has. The nearest are picked by
    counting, since the branches of a sort cannot be foreseen, and take several times as long.
    """

    def rank(key: Any, keys: Array) -> int:
        count = 0
        for other in range(len(keys)):
            count += keys[other] < key
        return count

    n_drivers, n_donors = donors.shape
    nearest = np.zeros((len(rows), N_NEAREST), np.int32)
    distances = np.full((len(rows), N_NEAREST), 1e9, np.float32)
    n_places = (n_donors // _LOTS + 1) * _LOTS
    sums = np.zeros(n_places, np.float32)
    bits = sums.view(np.int32)  # they sort as the sums do, which are not negative
    keys = np.full(n_places, _NO_DONOR)  # a sum's bits and then the donor's number, so that no two tie
    firsts = np.empty(_LOTS, np.int64)
    near = np.empty(n_places, np.int64)
    for row in range(len(rows)):
        sums[:] = 0
        total = np.float32(1e-6)
        for driver in range(n_drivers):
            x, weight = rows[row, driver], weights[driver]
            if not np.isnan(x):
                total += weight
                for donor in range(n_donors):
                    sums[donor] += weight * abs(x - donors[driver, donor])
        for donor in range(n_donors):
            keys[donor] = np.int64(bits[donor]) << 32 | donor
        if own[row] >= 0:
            keys[own[row]] = _NO_DONOR

        # The winners of some lots give a limit within which the nearest all lie, and few others do.
        firsts[:] = _NO_DONOR
        for start in range(0, n_places, _LOTS):
            lots = keys[start : start + _LOTS]
            for lot in range(len(lots)):
                firsts[lot] = min(firsts[lot], lots[lot])
        limit: Any = 0
        for key in firsts:
            limit = max(limit, key * (rank(key, firsts) < N_NEAREST))
        n_near = 0
        for donor in range(n_donors):
            near[n_near] = keys[donor]
            n_near += keys[donor] <= min(limit, _NO_DONOR - 1)

        for key in near[:n_near]:
            place = rank(key, near[:n_near])
            if place < N_NEAREST:
                donor = key & 0xFFFFFFFF
                nearest[row, place], distances[row, place] = donor, sums[donor] / total
    return nearest, distances
