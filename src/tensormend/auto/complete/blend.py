"""Nonnegative weights that sum to one, fitted to the candidates' errors on held-out entries."""

import numpy as np

from ...algebra.types import Array
from ...validation.sets import POWER, Strata, loss

_MOST_ROWS = 30_000
_PRIOR_HOLES = 6  # a group that was tested on no more keeps near the weights of the wider group
_SERIES_PRIORS = (6, 40, 400)  # the same for a series; they are tried in turn
_FOLDS = 4
_MERIT = 3
_MOST_LUCK = 0.01
_FEW_HOLES = 20  # with fewer, the prior grows stronger still


def _on_simplex(grams: Array, allowed: Array | bool = True) -> Array:
    """For each matrix G, the weights w with the least wᵀGw. The most negative one is dropped until none is left."""
    count = grams.shape[-1]
    active = np.broadcast_to(allowed, grams.shape[:-1]).copy()
    while True:
        system = np.where(active[..., None] & active[..., None, :], grams, np.eye(count))
        weights = np.linalg.solve(system, active[..., None].astype(np.float64))[..., 0]
        negative = (weights < 0) & (weights == weights.min(-1, keepdims=True))
        if not negative.any():
            return weights / weights.sum(-1, keepdims=True)
        active &= ~negative


def _steadied(grams: Array, rows: Array | int) -> Array:
    """In units of the best column. With few rows, columns that seem to cancel each other's errors do so by chance."""
    diagonal = np.einsum("...kk->...k", grams)
    floor = 1e-14 * diagonal.max(-1, keepdims=True) + 1e-200
    ridge = diagonal * (1e-9 + 1 / np.maximum(rows, 1))[..., None] + floor
    return (grams + ridge[..., None] * np.eye(grams.shape[-1])) / (diagonal.min(-1, keepdims=True) + floor)[..., None]


def _emphasis(errors: Array) -> Array:
    """The weight of each row with which least squares minimises `loss`."""
    weights = np.eye(errors.shape[1])[np.argmin([loss(column) for column in errors.T])]
    for _ in range(3):
        size = np.abs(errors @ weights)
        emphasis = (size + 0.3 * size.mean() + 1e-100) ** (POWER - 2)
        weights = _on_simplex(_steadied((errors.T * emphasis) @ errors, len(errors)))
    return emphasis


def blend_weights(
    errors: Array, strata: Strata, classes: int, series: int = 1, allowed: Array | None = None
) -> tuple[Array, Array]:
    """Weights for each class of gap and each series: those of a series lean on its class's, and those on all.

    Also returns weights for each row that were fitted without its hole, so that they leave an honest error.
    `allowed` has a row for each class.
    """
    count, folds = errors.shape[1], np.random.default_rng(0).permutation(strata.holes.max() + 1)[strata.holes] % _FOLDS
    if count == 1:
        return np.ones((classes, 1, 1)), np.ones((len(errors), 1))
    own = strata.series if series > 1 else np.zeros_like(strata.series)
    cells, weighted = (folds * classes + strata.classes) * series + own, errors * np.sqrt(_emphasis(errors))[:, None]

    def summed(x: Array | None) -> Array:
        """Without each fold in turn, and then with all."""
        sums = np.bincount(cells, x, _FOLDS * classes * series).reshape(_FOLDS, classes, series)
        return np.concatenate([sums.sum(0) - sums, sums.sum(0, keepdims=True)])

    grams = np.empty((_FOLDS + 1, classes, series, count, count))
    for i, j in zip(*np.triu_indices(count), strict=True):
        grams[..., i, j] = grams[..., j, i] = summed(weighted[:, i] * weighted[:, j])
    # A hole counts by its share of the loss: where a few large errors decide, there are in effect few holes.
    shares = np.median(weighted**2, 1)
    totals, squares, rows = (
        summed(shares),
        summed(shares * np.bincount(strata.holes, shares)[strata.holes]),
        summed(None),
    )

    def fitted(pooled: tuple[int, ...], prior: Array, strength: float) -> Array:
        gram, total, square, entries = (x.sum(pooled, keepdims=True) for x in (grams, totals, squares, rows))
        holes, away = 2 * total**2 / (square + 1e-200) + 1e-6, np.eye(count) - prior[..., None, :]
        steadied = _steadied(np.where(entries[..., None, None] > 0, gram, np.eye(count)), entries)
        usable = True if allowed is None or 1 in pooled else allowed[:, None]
        return _on_simplex(
            steadied + away @ away.mT * (strength / holes * (1 + _FEW_HOLES / holes))[..., None, None], usable
        )

    # Even a few holes show which members are far behind.
    squares_of = np.einsum("fcskk->fk", grams)[:, None, None] + 1e-200
    merit = (squares_of.min(-1, keepdims=True) / squares_of) ** _MERIT
    weights = fitted((2,), fitted((1, 2), merit / merit.sum(-1, keepdims=True), _PRIOR_HOLES), _PRIOR_HOLES)
    choices = [fitted((), weights, strength) for strength in _SERIES_PRIORS] if series > 1 else [weights]
    weights = min(choices, key=lambda one: loss(np.einsum("ik,ik->i", errors, one[folds, strata.classes, own])))
    return weights[-1], weights[folds, strata.classes, own]


def worth_keeping(errors: Array, strata: Strata, prices: list[float]) -> list[int]:
    """The columns that cut the blend's loss by more than their price, a share of it. The best one goes first."""
    step, count = -(-len(errors) // _MOST_ROWS), errors.shape[1]
    parts = [errors[::step][strata.classes[::step] == number] for number in np.unique(strata.classes[::step])]
    grams = [_steadied((part.T * _emphasis(part)) @ part, len(part)) for part in parts]
    luck = min(1 / strata.evidence(errors), _MOST_LUCK)  # a gain that is no larger may be just that
    kept: list[int] = []
    least = np.inf
    while least > 0:
        allowed = np.eye(count, dtype=bool) | np.isin(np.arange(count), kept)
        weights = (_on_simplex(np.broadcast_to(gram, (count, count, count)), allowed) for gram in grams)
        losses = np.array([loss(x) for x in np.hstack([w @ part.T for w, part in zip(weights, parts, strict=True)])])
        charged = losses / (1 - (np.array(prices) + luck * np.sign(prices)) * bool(kept))
        charged[kept] = np.inf
        if not charged.min() < least:
            break
        kept.append(int(charged.argmin()))
        least = losses[kept[-1]]
    return kept
