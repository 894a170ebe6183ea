"""A Gaussian model of the rows of a matrix, which fills the gaps of a new row from its other entries."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...algebra.types import Array

_NOISES = 10.0 ** np.arange(-7, 2.1, 0.5)
_MOST_FACTORS = 300
_FOLDS = 4
_TEST_ENTRIES = 4000
_BLOCK = 1 << 22  # numbers gathered at once


@dataclass(frozen=True, eq=False)
class RowModel:
    """A row is `mean + scale * z`, where z has the covariance `factors @ factors.T + noise * I`."""

    mean: Array
    scale: Array
    factors: Array  # with orthogonal columns
    noise: float

    @classmethod
    def learn(cls, rows: Array, known: Array, rng: np.random.Generator) -> Self:
        """From rows with no gaps. The noise is the one that best restores `known` entries of held-out rows."""
        errors, order = np.zeros(len(_NOISES)), rng.permutation(len(rows))
        share = np.clip(1 - known.mean(), 0.2, 0.5)
        for fold in range(_FOLDS if len(rows) >= _FOLDS else 0):
            held = order[fold::_FOLDS]
            model = cls._of(np.delete(rows, held, 0))
            held = held[: max(2, _TEST_ENTRIES // rows.shape[1])]
            hidden = known[held] & (rng.random(known[held].shape) < share)
            test = np.where(known[held] & ~hidden, rows[held], np.nan)
            for place, noise in enumerate(_NOISES):
                errors[place] += np.abs((replace(model, noise=noise).filled(test) - rows[held]) / model.scale)[
                    hidden
                ].sum()
        return replace(cls._of(rows), noise=float(_NOISES[errors.argmin()]) if errors.any() else 1.0)

    @classmethod
    def _of(cls, rows: Array) -> Self:
        mean, scale = rows.mean(0), np.where(np.ptp(rows, 0) > 0, rows.std(0), 1)
        standard = (rows - mean) / (scale * np.sqrt(len(rows)))
        if len(rows) > rows.shape[1]:
            variances, vectors = np.linalg.eigh(standard.T @ standard)
            factors = vectors * np.sqrt(variances.clip(0))
        else:
            factors = standard.T @ np.linalg.eigh(standard @ standard.T)[1]
        return cls(mean, scale, factors[:, -_MOST_FACTORS:], 1.0)

    def filled(self, rows: Array) -> Array:
        """Each NaN as its conditional mean. With A the weighted factors of a row's gaps, that is (I − AAᵀ)⁻¹ A c."""
        gaps = np.isnan(rows)
        standard = np.where(gaps, 0, (rows - self.mean) / self.scale)
        weighted = self.factors / np.sqrt(np.sum(self.factors**2, 0) + self.noise)
        scores, counts, rank = standard @ weighted, gaps.sum(1), weighted.shape[1]
        for count in np.unique(counts[counts > 0]):
            alike = np.flatnonzero(counts == count)
            for block in np.array_split(alike, min(len(alike), -(-len(alike) * count * rank // _BLOCK))):
                columns = np.nonzero(gaps[block])[1].reshape(len(block), count)
                a, c = weighted[columns], scores[block, :, None]
                if count <= rank:
                    fills = np.linalg.solve(np.eye(count) - a @ a.mT, a @ c)
                else:
                    fills = a @ np.linalg.solve(np.eye(rank) - a.mT @ a, c)
                standard[block[:, None], columns] = fills[..., 0]
        return np.where(gaps, self.mean + self.scale * standard, rows)
