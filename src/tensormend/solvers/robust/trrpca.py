"""TRRPCA: Huang, Liu and Zhu's tensor ring robust principal component analysis, 2019, model (4)."""

from dataclasses import dataclass

import numpy as np

from ...core.problem import Problem
from .rtrc import RTRC


@dataclass(frozen=True)
class TRRPCA(RTRC):
    """A part whose balanced cyclic unfoldings are of low rank, plus sparse errors, for data without gaps.

    It takes the parameters of `RTRC`, whose steps are (7) to (9) when everything is observed.

    Examples
    --------
    >>> import tensormend as tm
    >>> x = np.einsum("i,j,k,l->ijkl", *np.random.default_rng(0).uniform(1, 2, (4, 6)))
    >>> x[1, 2, 3, 4] = 0
    >>> np.argwhere(tm.repair(x, method="trrpca").outliers)
    array([[1, 2, 3, 4]])
    """

    name = "trrpca"

    def check(self, problem: Problem) -> None:
        super().check(problem)
        if count := np.count_nonzero(problem.gaps):
            raise ValueError(f"trrpca takes no gaps, and the data has {count:,}; use method='rtrc' (RTRC), which does")
