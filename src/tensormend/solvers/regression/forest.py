"""Extremely randomised trees (Geurts, Ernst and Wehenkel, 2006): each split is the best of a few random ones.

Their mean is smooth and hard to overfit, and they need neither bins nor sorting, so a small table takes milliseconds.
"""

import math

import numpy as np

from ...algebra.types import Array
from ...runtime.compiled import compiled
from .boosting import Trees

_DEEPEST = 10
_FEWEST_TO_SPLIT = 10  # rows
_MARGIN = (
    1e-4  # over a value that was seen, so that rounding moves none across a cut; features have a spread of about 1
)


def extra_trees(features: Array, targets: Array, n_trees: int, rng: np.random.Generator) -> Trees:
    """Trees whose sum predicts `targets`. `features` has a row for each, and may have NaN."""
    n_rows, n_features = features.shape
    depth = min(_DEEPEST, math.ceil(math.log2(n_rows)))
    trees = Trees.blank(n_trees, depth)
    _grow(
        np.ascontiguousarray(features.T, np.float32),
        targets.astype(np.float32),
        max(2, n_features // 4),
        rng.random((4099, 4)),  # a prime, so that no two trees take the same turns through them
        trees.features,
        trees.values,
        trees.gaps_go_left,
    )
    return trees


@compiled
def _grow(
    columns: Array, targets: Array, n_tries: int, chance: Array, features: Array, values: Array, gaps_go_left: Array
) -> None:
    """Grow each tree node by node, into the last three arrays. A split maximises Σ over its sides of sum² / count.

    A try draws a feature, a cut halfway between two of the node's rows, and a side for the gaps.
    """
    n_trees, n_nodes = features.shape
    # The rows of a node are rows[starts[node] : stops[node]].
    rows = np.arange(len(targets)).astype(np.uint32)
    starts = np.zeros(n_nodes, np.int64)
    stops = np.zeros(n_nodes, np.int64)
    own_targets = np.empty_like(targets)
    turn = 0
    for tree in range(n_trees):
        stops[:] = 0
        stops[0] = len(rows)
        for node in range(n_nodes):
            count = stops[node] - starts[node]
            if count <= 0:
                continue
            own = rows[starts[node] : stops[node]]
            total = 0.0
            for i in range(count):
                own_targets[i] = targets[own[i]]
                total += own_targets[i]

            best, feature, best_cut, best_side = total**2 / count + 1e-6, -1, np.float32(0), False
            may_split = 2 * node + 2 < n_nodes and count >= _FEWEST_TO_SPLIT
            for _ in range(n_tries if may_split else 0):
                turn = (turn + 1) % len(chance)
                tried = int(chance[turn, 0] * len(columns))
                first = columns[tried, own[int(chance[turn, 1] * count)]]
                second = columns[tried, own[int(chance[turn, 2] * count)]]
                cut = np.float32((first if np.isnan(second) else (first + second) / 2) + _MARGIN)
                gaps_left = chance[turn, 3] < 0.5
                left_sum, n_left = np.float32(0), np.float32(0)
                for i in range(count):
                    x = columns[tried, own[i]]
                    goes_left = np.float32((x <= cut) | (gaps_left & np.isnan(x)))
                    left_sum += goes_left * own_targets[i]
                    n_left += goes_left
                if 0 < n_left < count:
                    gain = left_sum**2 / n_left + (total - left_sum) ** 2 / (count - n_left)
                    if gain > best * (1 + 1e-5):  # a tie must not be decided by rounding
                        best, feature, best_cut, best_side = gain, tried, cut, gaps_left

            if feature < 0:
                values[tree, node] = total / count / n_trees
                continue
            features[tree, node] = feature
            values[tree, node] = best_cut
            gaps_go_left[tree, node] = best_side
            middle = 0
            for i in range(count):
                x = columns[feature, own[i]]
                own[i], own[middle] = own[middle], own[i]
                middle += (x <= best_cut) | (best_side & np.isnan(x))
            starts[2 * node + 1], stops[2 * node + 1] = starts[node], starts[node] + middle
            starts[2 * node + 2], stops[2 * node + 2] = starts[node] + middle, stops[node]
