"""Where no axis is ordered, no neighbour tells anything, and the search starts from robust PCA."""

import numpy as np

from ...algebra.robust import centre_and_spread
from ...algebra.types import Array
from ...core.loop import solve
from ...core.problem import Problem
from ...core.run import Run
from ...solvers.robust.rtrc import RTRC

# In standard units:
_EXACT = 2e-3
_CLOSE = 0.1
_FAR = 3.0
_WILD = 3000.0  # farther values would only slow the fit

_HIDDEN = 0.02
_FEWEST_HIDDEN = 20


def exact_fit(x: Array, rng: np.random.Generator, run: Run) -> tuple[Array, float] | None:
    """Robust PCA and its tolerance, if it predicts most held-out entries exactly. `x` has NaN in its gaps."""
    known = ~np.isnan(x)
    centre, spread = centre_and_spread(x, known)
    hidden = known & (rng.random(x.shape, np.float32) < _HIDDEN)
    # In data that is mostly one value, a flat fit would pass.
    if np.count_nonzero(hidden) < _FEWEST_HIDDEN or np.mean(x[hidden] == centre) > 0.25:
        return None
    fit = _robust_pca(np.where(hidden, np.nan, x), centre, spread, run)
    return (fit, 10 * _EXACT * spread) if np.median(np.abs(fit - x)[hidden]) < _EXACT * spread else None


def first_guess(values: Array, run: Run) -> Array:
    """A robust estimate of each entry."""
    guess = _robust_pca(values, 0, 1, run)
    if np.nanquantile(np.abs(values - guess), 0.7) < _CLOSE:
        return guess
    # A loose fit suspects too many values, and once they are replaced by it, the peers would confirm it.
    return np.where(np.abs(values - guess) < _FAR, values, guess)


def _robust_pca(x: Array, centre: float, spread: float, run: Run) -> Array:
    observed = np.squeeze(~np.isnan(x))
    if observed.ndim < 2:
        return np.full_like(x, centre)
    unit = abs(centre) + _WILD * spread
    values = np.nan_to_num(x.clip(centre - _WILD * spread, centre + _WILD * spread) / unit).reshape(observed.shape)
    problem = Problem(values, observed).with_order(())
    return solve(RTRC(), problem, run.inner("robust PCA", share=0.2, max_iter=120)).fit.estimate.reshape(x.shape) * unit
