"""Nonnegative weights that sum to one, fitted to the candidates' errors on held-out entries."""

import math
from functools import cache

import numpy as np

from ...algebra.types import Array

_POWER = 1.5  # between the squared error, which a few spikes decide, and the absolute one, which ignores them
_MOST_ROWS = 30_000
FEW_HOLES, _MANY_HOLES = 12, 40
_ENOUGH = 25  # held-out entries for a kind of gap to get weights of its own


def loss(errors: Array) -> float:
    return float(np.mean(np.abs(errors) ** _POWER) ** (1 / _POWER))


def simplex_weights(errors: Array) -> Array:
    """The weights of the columns of `errors` whose blend has the least `loss`, by reweighted least squares."""
    from scipy.optimize import nnls

    errors = errors[:: -(-len(errors) // _MOST_ROWS)]
    weights = np.eye(errors.shape[1])[np.argmin([loss(column) for column in errors.T])]
    for _ in range(3):
        size = np.abs(errors @ weights)
        if not size.any():
            break
        gram = (errors.T * (size + 0.3 * size.mean()) ** (_POWER - 2)) @ errors
        gram = gram / (weights @ gram @ weights)
        # With few entries, candidates that seem to cancel each other's errors do so by chance.
        gram += np.diag(np.diag(gram)) * (1e-9 + 1 / len(errors))
        root = np.linalg.cholesky(gram).T
        found = nnls(root, np.linalg.solve(root.T, np.ones(len(root))))[0]
        weights = found / found.sum() if found.any() else weights
    return weights


def weights_by_kind(errors: Array, labels: Array, holes: Array) -> Array:
    """One row of weights for each kind of gap, given on how many `holes` each was tested.

    A few lost days tell little about other days. There the weights lean towards equal ones for all plausible columns.
    """
    counts, rows, pooled = np.bincount(labels, minlength=len(holes)), [], cache(lambda: simplex_weights(errors))
    for kind, count in enumerate(counts):
        own = errors[labels == kind]
        say = 1 if count == len(labels) else count / (count + 2 * _ENOUGH) * (count >= _ENOUGH)
        weights = (say * simplex_weights(own) if say else 0) + ((1 - say) * pooled() if say < 1 else 0)
        if count >= _ENOUGH and holes[kind] < _MANY_HOLES:
            doubt = 0.8 * (1 - holes[kind] / _MANY_HOLES)
            weights = (1 - doubt) * weights + doubt * _even_weights(own, holes[kind])
        rows.append(weights)
    return np.stack(rows)


def _plausible(holes: int) -> float:
    """A loss up to this many times the least may owe the difference to the luck of so many holes."""
    return 1 + 0.9 / math.sqrt(holes)


def _even_weights(errors: Array, holes: int) -> Array:
    """Equal weights for the plausible columns, which near copies of each other share."""
    errors = errors[:: -(-len(errors) // _MOST_ROWS)]
    losses, gram = np.array([loss(column) for column in errors.T]), errors.T @ errors
    plausible = losses <= _plausible(holes) * losses.min()
    distances = np.add.outer(np.diag(gram), np.diag(gram)) - 2 * gram
    copies = np.exp(-distances / max(0.05 * np.diag(gram).min(), 1e-300)) @ plausible
    weights = plausible / np.maximum(copies, 1)
    return weights / weights.sum()


def worth_keeping(errors: Array, labels: Array, holes: Array, prices: list[float]) -> list[int]:
    """The columns that cut the blend's loss by more than their price, a share of it. The best one goes first."""
    plenty = np.full_like(holes, _MANY_HOLES)

    def blended(columns: list[int]) -> float:
        return loss(
            np.einsum("ik,ik->i", errors[:, columns], weights_by_kind(errors[:, columns], labels, plenty)[labels])
        )

    kept = [int(np.argmin([loss(column) for column in errors.T]))]
    least = loss(errors[:, kept[0]])
    useful = set(np.flatnonzero(weights_by_kind(errors, labels, plenty).max(0) > 0).tolist()) - set(kept)
    while useful and least > 0:
        losses = {column: blended([*kept, column]) for column in sorted(useful)}
        useful = {column for column, found in losses.items() if found < least * (1 - prices[column])}
        if useful:
            kept.append(min(sorted(useful), key=lambda column: losses[column] / (1 - prices[column])))
            least = losses[kept[-1]]
            useful.remove(kept[-1])
    if (fewest := int(holes[np.unique(labels)].min())) < _MANY_HOLES:
        # The evidence is too thin to drop what costs nothing, or the first column, which was the choice before any.
        own = errors[holes[labels] == fewest]
        losses = dict(enumerate(map(loss, own.T)))
        doubtful = [column for column, price in enumerate(prices) if not (price and column) and column not in kept]
        kept += [column for column in doubtful if losses[column] <= _plausible(fewest) * min(losses.values())]
    return kept
