"""SiLRTC: Liu, Musialski, Wonka and Ye, "Tensor completion for estimating missing values in visual data", 2013."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...algebra.fused import refill
from ...algebra.modes import norm, squared_norm
from ...algebra.thresholding import shrink_mode
from ...core import checks
from ...core.method import Fit, Iterate, Method
from ...core.problem import Problem
from ...core.run import Run
from ...runtime.threads import parallel_map
from .consensus import mode_weights, weighted_axes


@dataclass(frozen=True)
class SiLRTC(Method):
    """HaLRTC's model with a relaxed constraint: shrink each unfolding, and fill the gaps with the weighted mean.

    Parameters
    ----------
    weights : sequence of float, optional
        The paper's α, one for each axis. By default they are equal, but an axis of up to four entries gets none.
    threshold : float, default 1e-3
        The paper's α/β, by which singular values shrink, as a share of the norm of the data about its mean.

    Notes
    -----
    At a small fixed threshold the paper's iteration takes thousands of rounds. Here the threshold falls to its value
    from a large one, and the steps have momentum. Neither moves the minimum.
    """

    weights: tuple[float, ...] | float | None = None
    threshold: float = 1e-3

    name = "silrtc"

    def __post_init__(self) -> None:
        self._set(
            weights=checks.weights("weights", self.weights),
            threshold=checks.number("threshold", self.threshold, strict=True),
        )

    def resolve(self, problem: Problem, run: Run) -> Self:
        return replace(self, weights=mode_weights(self.weights, problem.shape))

    def steps(self, problem: Problem, run: Run) -> Iterator[Iterate]:
        weights = mode_weights(self.weights, problem.shape)
        axes, x = weighted_axes(weights, problem.shape), problem.mean_filled()
        spread, share = norm(x - problem.mean), max(0.2, self.threshold)
        ahead, copies = x.copy(), np.empty((len(axes), *x.shape), x.dtype)
        shares, streak = np.array([weights[axis] for axis in axes], x.dtype), 0

        def shrink(n: int) -> float:
            nuclear = shrink_mode(ahead, axes[n], share * spread, out=copies[n])[1]
            return weights[axes[n]] * (nuclear + squared_norm(copies[n] - ahead) / (2 * share * spread or 1))

        while True:
            objective = sum(parallel_map(shrink, range(len(axes))))
            last = x.copy()
            change = refill(x, shares @ copies.reshape(len(axes), -1), problem.observed).change
            step = x - last
            streak = 0 if np.vdot(ahead - x, step) > 0 else streak + 1
            np.add(x, streak / (streak + 3) * step, out=ahead)
            yield Iterate(max(change, 10 * (share - self.threshold)), objective, lambda: Fit(x))
            share = max(0.9 * share, self.threshold)
