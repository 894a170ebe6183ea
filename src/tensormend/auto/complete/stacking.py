"""Stacked regression (Breiman, 1996): nonnegative weights that sum to one, fitted to the errors on held-out entries.

With the learners' errors as the columns of E, the weights minimise Σ |Ew|^1.5. Reweighted least squares turns that
into the least wᵀGw for a Gram matrix G, and so all that a group of gaps needs to keep is its G.
"""

import math

import numpy as np

from ...algebra.types import Array
from ...validation.sets import POWER, Strata, loss

_PRIOR_HOLES = 6  # a group that was tested on no more keeps near the weights of the wider group
_PRIORS_OF_SERIES = (6, 40, 400)  # the same for a series; cross-validation chooses
_FEWEST_HOLES = 1.5  # for a group of classes to be judged by itself
_FOLDS = 4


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


def _regularised(grams: Array, n_rows: Array | int) -> Array:
    """With a ridge, in units of the best column. With few rows, errors that seem to cancel do so by chance."""
    diagonal = np.einsum("...kk->...k", grams)
    floor = 1e-14 * diagonal.max(-1, keepdims=True) + 1e-200
    ridge = diagonal * (1e-9 + 1 / np.maximum(n_rows, 1))[..., None] + floor
    unit = diagonal.min(-1, keepdims=True) + floor
    return (grams + ridge[..., None] * np.eye(grams.shape[-1])) / unit[..., None]


def _reweighted(errors: Array) -> Array:
    """The errors, with each row scaled so that least squares minimises `loss`."""
    weights = np.eye(errors.shape[1])[np.argmin([loss(column) for column in errors.T])]
    for _ in range(3):
        sizes = np.abs(errors @ weights)
        scaled = errors * ((sizes + 0.3 * sizes.mean() + 1e-100) ** (POWER / 2 - 1))[:, None]
        weights = _on_simplex(_regularised(scaled.T @ scaled, len(errors)))
    return scaled


class _Cells:
    """Sums over the held-out entries. Their axes are the fold that is left out, the class of gap, and the series.

    The last along the first axis leaves no fold out.
    """

    def __init__(self, errors: Array, strata: Strata, folds: Array, n_classes: int, n_series: int) -> None:
        self._shape = (_FOLDS, n_classes, n_series)
        self._cells = np.ravel_multi_index((folds, strata.classes, strata.series % n_series), self._shape)
        scaled = _reweighted(errors)
        count = errors.shape[1]
        self.grams = np.empty((_FOLDS + 1, n_classes, n_series, count, count))
        for i, j in zip(*np.triu_indices(count), strict=True):
            self.grams[..., i, j] = self.grams[..., j, i] = self._summed(scaled[:, i] * scaled[:, j])
        self.n_rows = self._summed(None)
        # A hole counts by its share of the loss: where a few large errors decide, there are in effect few holes.
        shares = np.median(scaled**2, 1)
        self.loss = self._summed(shares)
        self.squared_losses = self._summed(shares * np.bincount(strata.holes, shares)[strata.holes])

    def _summed(self, x: Array | None) -> Array:
        sums = np.bincount(self._cells, x, math.prod(self._shape)).reshape(self._shape)
        return np.concatenate([sums.sum(0) - sums, sums.sum(0, keepdims=True)])

    def merit(self, peers: Array) -> Array:
        """Weights by each learner's own loss. Even a few holes show which learners are far behind."""
        squares = _pooled(np.einsum("fcskk->fcsk", self.grams), peers) + 1e-200
        merit = (squares.min(-1, keepdims=True) / squares) ** 3
        return merit / merit.sum(-1, keepdims=True)

    def weights(self, peers: Array | None, prior: Array, prior_holes: float, allowed: Array | bool) -> Array:
        """Those with the least wᵀGw + λ‖w − prior‖², perhaps with the cells pooled. More holes, less λ."""
        grams, n_rows, total, squares = (
            x if peers is None else _pooled(x, peers) for x in (self.grams, self.n_rows, self.loss, self.squared_losses)
        )
        identity = np.eye(grams.shape[-1])
        grams = _regularised(np.where(n_rows[..., None, None] > 0, grams, identity), n_rows)
        # Kish's effective number. The penalty is singular, so even with no hole it must not drown G in rounding.
        n_holes = np.maximum(2 * total**2 / (squares + 1e-200), 0.01)
        penalty = prior_holes / n_holes * (1 + 20 / n_holes)
        away = identity - prior[..., None, :]  # since the weights sum to one, w − prior = awayᵀ w
        return _on_simplex(grams + away @ away.mT * penalty[..., None, None], allowed)


def _pooled(sums: Array, peers: Array) -> Array:
    """For each fold and class, the total over all series and over the classes that are its `peers`."""
    return np.einsum("cd,fd...->fc...", peers.astype(np.float64), sums.sum(2, keepdims=True))


def stacking_weights(
    errors: Array,
    strata: Strata,
    n_classes: int,
    n_series: int = 1,
    allowed: Array | None = None,
    groups: Array | None = None,
) -> tuple[Array, Array]:
    """Weights for each class of gap and each series: those of a series lean on its class's, and those on all.

    Also returns weights for each row that were fitted without its hole, so that they leave an honest error.
    `allowed` says for each class which learners have a say. Classes in different `groups` tell nothing of each other.
    """
    if errors.shape[1] == 1:
        return np.ones((n_classes, 1, 1)), np.ones((len(errors), 1))
    folds = np.random.default_rng(0).permutation(strata.holes.max() + 1)[strata.holes] % _FOLDS
    cells = _Cells(errors, strata, folds, n_classes, n_series)
    usable = True if allowed is None else allowed[:, None]

    def out_of_fold(weights: Array) -> Array:
        return weights[folds, strata.classes, strata.series % weights.shape[2]]

    peers = np.ones((n_classes, n_classes), bool)
    if groups is not None:
        is_untested = strata.holes_in(groups[strata.classes], n_classes)[groups] < _FEWEST_HOLES
        peers = (groups[:, None] == groups) | is_untested[:, None]
    overall = cells.weights(peers, cells.merit(peers), _PRIOR_HOLES, True)
    weights = cells.weights(np.eye(n_classes, dtype=bool), overall, _PRIOR_HOLES, usable)
    if n_series > 1:
        choices = [cells.weights(None, weights, prior_holes, usable) for prior_holes in _PRIORS_OF_SERIES]
        weights = min(choices, key=lambda choice: loss(np.einsum("ik,ik->i", errors, out_of_fold(choice))))
    return weights[-1], out_of_fold(weights)


def forward_selection(errors: Array, strata: Strata, min_gains: list[float]) -> list[int]:
    """Start from the best column, and add others for as long as one cuts the blend's loss by its own least share."""
    count = errors.shape[1]
    step = math.ceil(len(errors) / 30_000)
    errors, classes = errors[::step], strata.classes[::step]
    parts = [errors[classes == number] for number in np.unique(classes)]
    grams = [_regularised(scaled.T @ scaled, len(scaled)) for scaled in map(_reweighted, parts)]

    def losses_with_each(kept: list[int]) -> Array:
        allowed = np.eye(count, dtype=bool) | np.isin(np.arange(count), kept)
        weights = [_on_simplex(np.broadcast_to(gram, (count, count, count)), allowed) for gram in grams]
        blends = np.hstack([own @ part.T for own, part in zip(weights, parts, strict=True)])
        return np.array([loss(blend) for blend in blends])

    losses = losses_with_each([])
    kept = [int(losses.argmin())]
    while True:
        least = losses[kept[-1]]
        losses = losses_with_each(kept)
        charged = losses * np.exp(min_gains)
        charged[kept] = np.inf
        if not charged.min() < least:
            return kept
        kept.append(int(charged.argmin()))


def blended(fills: list[Array], weights: Array, classes: Array | int, series: Array) -> Array:
    """The weighted sum of the fills. The class and the number of the series of each entry broadcast to them."""
    if weights.shape[1] != series.size:  # these are other series than it was fitted on
        weights = weights.mean(1, keepdims=True)
        series = np.zeros((), np.int32)
    cells = classes * np.int32(weights.shape[1]) + series
    total = np.zeros_like(fills[0])
    for fill, own in zip(fills, weights.reshape(-1, len(fills)).T.astype(total.dtype), strict=True):
        total += fill * own[cells]
    return total
