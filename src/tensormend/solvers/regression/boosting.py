"""Gradient boosting of regression trees under the squared error (Friedman, 2002), on binned features.

    F₀ = mean(y),    Fₘ = Fₘ₋₁ + rate · treeₘ,    where treeₘ is fitted to y − Fₘ₋₁

Each tree sees a random part of the rows, and each node a random half of the features.

scikit-learn has the same, but its trees can be stored only by pickling them, and it spends a quarter of a second on
even the smallest table. These are three plain arrays.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from ...algebra.types import Array
from ...runtime.compiled import compiled

_MOST_BINS = 128
_DEEPEST = 7
_ROW_SHARE = 0.8  # of the rows that each tree is grown on


@dataclass(frozen=True, eq=False)
class Trees:
    """Each array has a row for each tree, and a column for each node. The children of node k are 2k + 1 and 2k + 2."""

    features: Array  # the column that a node asks about, or −1 in a leaf
    values: Array  # its threshold, up to which a row goes left; or in a leaf, what it adds to the prediction
    gaps_go_left: Array

    @classmethod
    def blank(cls, n_trees: int, depth: int) -> Self:
        shape = (n_trees, 2 ** (depth + 1) - 1)
        return cls(np.full(shape, -1, np.int16), np.zeros(shape, np.float32), np.zeros(shape, bool))

    @classmethod
    def fitted(cls, features: Array, targets: Array, n_trees: int, seed: int) -> Self:
        """`features` may have NaN. Each split learns which way to send those."""
        n_rows, n_features = features.shape
        least_leaf = int(np.clip(n_rows // 100, 2, 20))
        depth = int(np.clip(math.log2(n_rows / (4 * least_leaf)) + 1, 1, _DEEPEST))
        bins, edges = _binned(features, n_bins=int(np.clip(n_rows // 8, 8, _MOST_BINS)))

        rng = np.random.default_rng(seed)
        n_asked = n_features if n_features <= 6 else n_features // 2
        # The nodes take turns through these random halves; their number is a prime, so that no two trees agree.
        asked = rng.permuted(np.tile(np.arange(n_features), (251, 1)), axis=1)[:, :n_asked]
        trees = cls.blank(n_trees, depth)
        mean = float(targets.mean())
        _grow(
            bins,
            edges,
            targets.astype(np.float64) - mean,
            np.ascontiguousarray(asked),
            rng.random((n_trees, n_rows), np.float32) < _ROW_SHARE,
            min(0.5, 6 / n_trees),
            least_leaf,
            trees.features,
            trees.values,
            trees.gaps_go_left,
        )
        trees.values[0, trees.features[0] < 0] += mean
        return trees

    def predict(self, features: Array) -> Array:
        rows = np.ascontiguousarray(features, np.float32)
        return _predict(rows, self.features, self.values, self.gaps_go_left)


def _binned(features: Array, n_bins: int) -> tuple[Array, Array]:
    """The bin of each value, with `n_bins` for NaN; and for each feature, the upper edges of its bins.

    The edges lie halfway between two values that were seen, so that rounding moves no value across one.
    """
    bins = np.full(features.shape, n_bins, np.uint8)
    edges = np.full((features.shape[1], n_bins), np.inf, np.float32)
    for number, column in enumerate(features.T.astype(np.float32)):
        known = ~np.isnan(column)
        ranked = np.sort(column[known])
        steps = np.flatnonzero(np.diff(ranked) > 1e-4)  # the features have a spread of about 1
        if len(steps) >= n_bins:
            wanted = np.arange(1, n_bins) * len(ranked) // n_bins
            steps = np.unique(steps[np.searchsorted(steps, wanted).clip(max=len(steps) - 1)])
        edges[number, : len(steps)] = (ranked[steps] + ranked[steps + 1]) / 2
        bins[known, number] = np.searchsorted(edges[number], column[known])
    return bins, edges


@compiled
def _grow(
    bins: Array,
    edges: Array,
    residuals: Array,
    asked: Array,
    in_bag: Array,
    rate: float,
    least_leaf: int,
    features: Array,
    values: Array,
    gaps_go_left: Array,
) -> None:
    """Grow each tree node by node, into the last three arrays. A split maximises Σ over its sides of sum² / count."""
    n_rows, n_bins = len(bins), edges.shape[1]
    n_nodes, n_asked = features.shape[1], asked.shape[1]
    sums = np.empty((n_asked, n_bins + 1))
    counts = np.empty((n_asked, n_bins + 1), np.int32)
    # The rows of a node are rows[starts[node] : stops[node]].
    rows = np.arange(n_rows)
    starts = np.zeros(n_nodes, np.int64)
    stops = np.zeros(n_nodes, np.int64)
    for tree in range(len(features)):
        stops[:] = 0
        stops[0] = n_rows
        for node in range(n_nodes):
            start, stop = starts[node], stops[node]
            if stop == 0:
                continue
            may_split = 2 * node + 2 < n_nodes and stop - start >= 2 * least_leaf
            columns = asked[(tree * n_nodes + node) % len(asked)]
            if may_split:
                sums[:] = 0
                counts[:] = 0
            total, count = 0.0, 0
            for row in rows[start:stop]:
                if in_bag[tree, row]:
                    total += residuals[row]
                    count += 1
                    for k in range(n_asked if may_split else 0):
                        sums[k, bins[row, columns[k]]] += residuals[row]
                        counts[k, bins[row, columns[k]]] += 1

            best, feature, last_bin, gaps_left = total**2 / max(count, 1) + 1e-12, -1, 0, False
            for k in range(n_asked if may_split else 0):
                has_gaps = counts[k, n_bins] > 0
                for with_gaps in range(1 + has_gaps):
                    left_sum, n_left = with_gaps * sums[k, n_bins], with_gaps * counts[k, n_bins]
                    for upper in range(n_bins):
                        left_sum += sums[k, upper]
                        n_left += counts[k, upper]
                        if counts[k, upper] and least_leaf <= n_left <= count - least_leaf:
                            gain = left_sum**2 / n_left + (total - left_sum) ** 2 / (count - n_left)
                            if gain > best * (1 + 1e-5):  # a tie must not be decided by rounding
                                best, feature, last_bin = gain, columns[k], upper
                                gaps_left = with_gaps == 1 if has_gaps else 2 * n_left > count

            if feature < 0:
                values[tree, node] = rate * total / max(count, 1)
                for row in rows[start:stop]:
                    residuals[row] -= values[tree, node]
                continue
            features[tree, node] = feature
            values[tree, node] = edges[feature, last_bin]
            gaps_go_left[tree, node] = gaps_left
            middle = start
            for place in range(start, stop):
                own = bins[rows[place], feature]
                if gaps_left if own == n_bins else own <= last_bin:
                    rows[place], rows[middle] = rows[middle], rows[place]
                    middle += 1
            starts[2 * node + 1], stops[2 * node + 1] = start, middle
            starts[2 * node + 2], stops[2 * node + 2] = middle, stop


@compiled
def _predict(rows: Array, features: Array, values: Array, gaps_go_left: Array) -> Array:
    totals = np.zeros(len(rows))
    for tree in range(len(features)):
        for row in range(len(rows)):
            node = 0
            while features[tree, node] >= 0:
                x = rows[row, features[tree, node]]
                goes_left = gaps_go_left[tree, node] if np.isnan(x) else x <= values[tree, node]
                node = 2 * node + 2 - goes_left
            totals[row] += values[tree, node]
    return totals
