"""TRLNN: Yuan, Li, Cao and Zhao, "Rank minimization on tensor ring", Machine Learning, 2020, model (18)."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ...algebra.thresholding import shrink_mode
from ...algebra.types import Array
from .low_rank_factors import LowRankFactors


class _LatentNorm:
    """The core as a sum of three parts W, each of low rank in one mode, with the one multiplier Y."""

    copies: ClassVar[int] = 1

    def __init__(self, start: Array) -> None:
        self.parts = np.stack([start / 3] * 3)
        self.multiplier = np.zeros_like(start)

    def pull(self, mu: float) -> Array:
        return mu * self.parts.sum(0) + self.multiplier

    def update(self, core: Array, mu: float) -> float:
        rest, nuclear = core - self.multiplier / mu - self.parts.sum(0), 0.0
        for mode, part in enumerate(self.parts):  # (32), each part seeing the newest others
            rest += part
            nuclear += shrink_mode(rest, mode, 1 / mu, out=part)[1]
            rest -= part
        self.multiplier = -mu * rest  # (34)
        return nuclear


@dataclass(frozen=True)
class TRLNN(LowRankFactors):
    """A tensor ring whose cores are sums of parts that are each of low rank in one mode. Suits unbalanced ranks.

    Parameters
    ----------
    rank : int or sequence of int, optional
        The size of every bond, or of the bond in front of each core. By default it is chosen on held-out entries.
    fidelity : float, optional
        The paper's λ, by default set as `TRLRF` sets it. The latent norm is the weaker penalty, so it needs about a
        quarter of that λ.

    Notes
    -----
    Departs from the paper as `TRLRF` does. Also, (31) and (32) sum the other two parts, and the three parts are
    updated one after another: in parallel they overflow.
    """

    name = "trlnn"
    usual_fidelity = 0.7

    def prior(self, start: Array) -> _LatentNorm:
        return _LatentNorm(start)
