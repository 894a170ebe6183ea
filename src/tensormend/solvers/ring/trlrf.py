"""TRLRF: Yuan, Li, Cao and Zhao, "Rank minimization on tensor ring", Machine Learning, 2020, model (17)."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ...algebra.thresholding import shrink_mode
from ...algebra.types import Array
from .low_rank_factors import LowRankFactors


class _OverlappedNorm:
    """One low-rank copy M of the core for each of its three modes, with the multipliers Y."""

    copies: ClassVar[int] = 3

    def __init__(self, start: Array) -> None:
        self.low_rank = np.stack([start] * 3)
        self.multipliers = np.zeros_like(self.low_rank)

    def pull(self, mu: float) -> Array:
        return mu * self.low_rank.sum(0) + self.multipliers.sum(0)

    def update(self, core: Array, mu: float) -> float:
        shifted = core - self.multipliers / mu
        norms = [shrink_mode(shifted[mode], mode, 1 / mu, out=self.low_rank[mode])[1] for mode in range(3)]  # (24)
        self.multipliers = mu * (self.low_rank - shifted)  # (27)
        return sum(norms)


@dataclass(frozen=True)
class TRLRF(LowRankFactors):
    """A tensor ring whose cores are of low rank in all three of their modes, so that too high a rank does little harm.

    Parameters
    ----------
    rank : int or sequence of int, optional
        The size of every bond, or of the bond in front of each core. By default it is chosen on held-out entries.
    fidelity : float, optional
        The paper's λ: the weight of the fit against the nuclear norms. By default it is set from the error on held-out
        entries during the fit. About 3 suits a photo, and data with less noise takes more.

    Notes
    -----
    The directions of a bond that have died are cut, so the result's model has the rank that was found.

    The penalty grows by μ ← min(1.015 μ, 100) from 5; the paper prints max, and its quicker schedule is not robust
    to rank. The identity in (22) has the size R_n·R_{n+1}. A small tensor is scaled up to the norm of a photo, for
    which the constants were made. Above order 4, or if random cores shrink to zero, it starts from fitted ones. The
    fill runs ahead with momentum, and the bonds are balanced now and then: both only reach the minimum sooner.

    Examples
    --------
    >>> import tensormend as tm
    >>> x = np.einsum("i,j,k,l->ijkl", *np.random.default_rng(0).uniform(1, 2, (4, 6)))
    >>> tm.complete(x, gaps=tm.masks.random(x.shape, 0.3), method=tm.methods.TRLRF(rank=3)).model
    TensorRing(shape=(6, 6, 6, 6), rank=(1, 1, 1, 1))
    """

    name = "trlrf"
    usual_fidelity = 3.0

    def prior(self, start: Array) -> _OverlappedNorm:
        return _OverlappedNorm(start)
