"""TNN: Zhang, Ely, Aeron, Hao and Kilmer, "Novel methods for multilinear data completion and de-noising based on
tensor-SVD", 2014, with the norm of Lu et al., 2019."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...algebra.fused import consensus
from ...algebra.modes import norm
from ...algebra.tubal import shrink_tubal
from ...core.method import Fit, Iterate, Method
from ...core.problem import Problem
from ...core.run import Run


@dataclass(frozen=True)
class TNN(Method):
    """The fill with the least tensor nuclear norm of the t-SVD, by ADMM.

    The first two axes are the rows and columns of the slices, and the Fourier transform runs along all the others.
    On a matrix, this is the ordinary nuclear norm.

    Notes
    -----
    The penalty stays fixed, at a size that follows the spread of the data, and the steps are over-relaxed.
    Neither moves the minimum.
    """

    name = "tnn"
    default_tol = 3e-4

    def steps(self, problem: Problem, run: Run) -> Iterator[Iterate]:
        x = problem.mean_filled()
        threshold = (norm(x - problem.mean) or 1e-9) * math.sqrt(math.prod(problem.shape[2:]) / min(problem.shape[:2]))
        inputs, copies = x[None].copy(), np.empty_like(x[None])
        while True:
            objective = shrink_tubal(inputs[0], threshold, copies[0])[1]
            change = consensus(x, copies, inputs, problem.observed, relaxation=1.7, decay=1.0)
            yield Iterate(change, objective, lambda: Fit(x))
