"""TRPCA-TNN: Lu et al.'s tensor robust PCA with the t-SVD nuclear norm, model (2) of Huang, Liu and Zhu, 2019."""

import math
from dataclasses import dataclass

import numpy as np

from ...algebra.tubal import shrink_tubal
from ...algebra.types import Array
from ...core.problem import Problem
from .pursuit import Pursuit, Shrink


@dataclass(frozen=True)
class TRPCATNN(Pursuit):
    """A part of low tubal rank, plus sparse errors. Gaps are allowed.

    The first two axes are the rows and columns of the t-SVD, and all later ones form its tubes.

    Parameters
    ----------
    sparsity : float, optional
        λ, the weight of ‖S‖₁. By default 1/√(p·max(rows, columns)·tube length), p being the observed share.
    """

    name = "trpca-tnn"

    def full_sparsity(self, problem: Problem) -> float:
        return (max(problem.shape[:2]) * math.prod(problem.shape[2:])) ** -0.5

    def norms(self, problem: Problem, tol: float) -> list[Shrink]:
        def shrink(x: Array, step: float) -> tuple[Array, float]:
            # The first Fourier slice holds the mean of all slices. In float32, its rounding keeps L from settling.
            return shrink_tubal(x.astype(np.float64, copy=False), step, np.empty_like(x))

        return [shrink]
