"""`denoise`: remove the noise that lies on every value."""

from collections.abc import Callable, Mapping, Sequence
from datetime import timedelta
from typing import Any

from .. import methods
from ..auto.denoise.method import AutoDenoise
from ..core.method import Method
from ..core.run import Run, Step
from .description import Bounds, Description
from .result import Result
from .router import recover


def denoise(
    x: Any,
    *,
    noise: Any = None,
    method: str | Method = "auto",
    gaps: Any = None,
    observed: Any = None,
    missing: Any = None,
    keep: Any = None,
    domain: Any = None,
    ordered: int | str | Sequence[int | str] | None = None,
    bounds: Bounds | Mapping[Any, Bounds] | None = None,
    coords: Mapping[int | str, Any] | None = None,
    periodic: int | str | Sequence[int | str] | None = None,
    covariates: Any = None,
    kinds: str | Mapping[Any, str] | None = None,
    max_gap: int | str | timedelta | None = None,
    extrapolate: bool = True,
    seed: int = 0,
    time_limit: float | None = None,
    progress: bool | None = None,
    callback: Callable[[Step], object] | None = None,
    memory: int | str | None = None,
) -> Result:
    """Remove the noise from a series, table, picture, volume or cube, and fill its gaps. `x` is not modified.

    Noise is what is independent from one entry to the next. Its level is in `Result.noise`. Spikes and other wrong
    values are not noise: `repair` those first.

    Parameters
    ----------
    x : array, masked array, Series, DataFrame, DataArray or Dataset
        NaN, or a masked array's mask, marks a gap.
    noise : float, array or mapping, optional
        The standard deviation of the noise, in the data's units: one figure, an array with one for each series or
        band that broadcasts to `x`, or ``{name: figure}`` for the columns to denoise. By default it is found.
    method : "auto" or methods.Auto, default "auto"
        ``Auto(effort=...)`` trades time for accuracy.
    kinds : str or mapping, optional
        As in `complete`. Only real values and counts are denoised.
    gaps, observed, domain, ordered, bounds, seed, time_limit, progress, callback, memory
        As in `complete`.
    missing, keep
        Likewise.
    coords, periodic, covariates, max_gap, extrapolate
        Likewise. They serve the filling of gaps.

    Examples
    --------
    >>> import numpy as np
    >>> wave = np.sin(np.arange(2000) / 30)
    >>> result = denoise(wave + np.random.default_rng(0).normal(0, 0.3, 2000))
    >>> result.noise.round(1), bool(np.std(result.data - wave) < 0.07)
    (array([0.3]), True)
    """
    run = Run.checked(None, None, time_limit, callback, progress)
    chosen = methods._resolve(method, "denoise")
    assert isinstance(chosen, methods.Auto)
    description = Description(
        noise=noise,
        gaps=gaps,
        observed=observed,
        missing=missing,
        keep=keep,
        domain=domain,
        ordered=ordered,
        bounds=bounds,
        seed=seed,
        coords=coords,
        periodic=periodic,
        covariates=covariates,
        kinds=kinds,
        max_gap=max_gap,
        extrapolate=extrapolate,
    )
    return recover("denoise", x, AutoDenoise(chosen.effort), description, run, memory)
