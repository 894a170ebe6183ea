"""Gradient boosting of regression trees under the squared error (Friedman, 2002), on binned features.

    F₀ = mean(y),    Fₘ = Fₘ₋₁ + rate · treeₘ,    where treeₘ is fitted to y − Fₘ₋₁

Each tree sees a random part of the rows, the smaller the longer the table, and each node a random half of the features.

scikit-learn has the same, but its trees can be stored only by pickling them, and it spends a quarter of a second on
even the smallest table. These are three plain arrays.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from ...algebra.types import Array
from ...runtime.compiled import compiled

_MOST_BINS = 64
_DEEPEST = 7
_ROW_SHARE = 0.8  # of the rows that each tree is grown on
_ROWS_IN_A_TREE = 2000  # of a long table; or a quarter of them, if that is more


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
        n_in_bag = math.ceil(min(_ROW_SHARE * n_rows, max(_ROWS_IN_A_TREE, n_rows / 4)))
        least_leaf = int(np.clip(n_rows // 100, 2, 20) * min(1, n_in_bag / n_rows / _ROW_SHARE) ** 0.5)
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
            (targets - mean).astype(np.float32),
            np.ascontiguousarray(asked, np.uint16),
            rng.random((n_trees, n_rows), np.float32) < n_in_bag / n_rows,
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
    histograms = np.empty((n_asked, n_bins + 1), np.complex64)  # sum + i · count, so that one addition does both
    # The rows of a node are rows[starts[node] : stops[node]].
    rows = np.empty(n_rows, np.uint32)
    starts = np.zeros(n_nodes, np.int64)
    stops = np.zeros(n_nodes, np.int64)
    last_bins = np.zeros(n_nodes, np.uint8)
    nodes = np.empty(n_rows, np.uint32)
    for tree in range(len(features)):
        stops[:] = 0
        for row in range(n_rows):
            rows[stops[0]] = row
            stops[0] += in_bag[tree, row]
        for node in range(n_nodes):
            own = rows[starts[node] : stops[node]]
            count = len(own)
            if count == 0:
                continue
            total = 0.0
            for row in own:
                total += residuals[row]

            best, feature, last_bin, gaps_left = total**2 / count + 1e-9, -1, 0, False
            if 2 * node + 2 < n_nodes and count >= 2 * least_leaf:
                columns = asked[(tree * n_nodes + node) % len(asked)]
                histograms[:] = 0
                for row in own:
                    term = np.complex64(complex(residuals[row], 1))
                    for k in range(n_asked):
                        histograms[k, bins[row, columns[k]]] += term
                for k in range(n_asked):
                    gaps = histograms[k, n_bins]
                    for with_gaps in range(1 + (gaps.imag > 0)):
                        left = gaps if with_gaps else np.complex64(0)
                        for upper in range(n_bins):
                            left += histograms[k, upper]
                            n_left, n_right = left.imag, count - left.imag
                            if n_right < least_leaf:
                                break
                            gain = left.real**2 * n_right + (total - left.real) ** 2 * n_left
                            # A tie must not be decided by rounding.
                            if (gain > best * (1 + 1e-4) * n_left * n_right) & (n_left >= least_leaf):
                                best, feature, last_bin = gain / (n_left * n_right), columns[k], upper
                                gaps_left = with_gaps == 1 if gaps.imag else n_left > n_right

            if feature < 0:
                values[tree, node] = rate * total / count
                continue
            features[tree, node] = feature
            values[tree, node] = edges[feature, last_bin]
            gaps_go_left[tree, node] = gaps_left
            last_bins[node] = last_bin
            middle = 0
            for i in range(count):
                x = bins[own[i], feature]
                own[i], own[middle] = own[middle], own[i]
                middle += (x <= last_bin) | (gaps_left & (x == n_bins))
            starts[2 * node + 1], stops[2 * node + 1] = starts[node], starts[node] + middle
            starts[2 * node + 2], stops[2 * node + 2] = starts[node] + middle, stops[node]

        # All rows go down the tree, level by level and with no branch, which the processor could not foresee.
        nodes[:] = 0
        for _ in range(int(np.log2(n_nodes))):
            for row in range(n_rows):
                node = nodes[row]
                x = bins[row, max(features[tree, node], 0)]
                goes_left = (x <= last_bins[node]) | (gaps_go_left[tree, node] & (x == n_bins))
                nodes[row] = node + (features[tree, node] >= 0) * (node + 2 - goes_left)
        for row in range(n_rows):
            residuals[row] -= values[tree, nodes[row]]


@compiled
def _predict(rows: Array, features: Array, values: Array, gaps_go_left: Array) -> Array:
    """Level by level and with no branch, as in `_grow`."""
    totals = np.zeros(len(rows))
    nodes = np.empty(len(rows), np.uint32)
    for tree in range(len(features)):
        nodes[:] = 0
        for _ in range(int(np.log2(features.shape[1]))):
            for row in range(len(rows)):
                node = nodes[row]
                x = rows[row, max(features[tree, node], 0)]
                goes_left = (x <= values[tree, node]) | (gaps_go_left[tree, node] & np.isnan(x))
                nodes[row] = node + (features[tree, node] >= 0) * (node + 2 - goes_left)
        for row in range(len(rows)):
            totals[row] += values[tree, nodes[row]]
    return totals
