"""`denoise`: remove the noise that lies on every value."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .. import methods
from ..auto.denoise.method import AutoDenoise
from ..containers.labels import labelled_axes
from ..core.method import Method
from ..core.run import Run, Step
from . import meaning
from .call import Bounds, Description
from .datasets import is_dataset
from .result import Result
from .router import recover


def denoise(
    x: Any,
    *,
    noise: Any = None,
    method: str | Method = "auto",
    gaps: Any = None,
    observed: Any = None,
    domain: Any = None,
    ordered: int | str | Sequence[int | str] | None = None,
    bounds: Bounds | Mapping[Any, Bounds] | None = None,
    coords: Mapping[int | str, Any] | None = None,
    kinds: str | Mapping[Any, str] | None = None,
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
    gaps, observed, domain, ordered, bounds, coords, seed, time_limit, progress, callback, memory
        As in `complete`.

    Examples
    --------
    >>> import numpy as np
    >>> wave = np.sin(np.arange(2000) / 30)
    >>> result = denoise(wave + np.random.default_rng(0).normal(0, 0.3, 2000))
    >>> result.noise.round(1), bool(np.std(result.data - wave) < 0.07)
    (array([0.3]), True)
    """
    run, chosen = Run.checked(None, None, time_limit, callback, progress), methods._resolve(method, "denoise")
    assert isinstance(chosen, methods.Auto)
    description = Description(
        gaps=gaps,
        observed=observed,
        domain=domain,
        ordered=ordered,
        bounds=bounds,
        seed=seed,
        coords=coords,
        kinds=kinds,
    )
    given = None if noise is None else _levels(noise, x, description)
    return _with_noise(recover(x, AutoDenoise(chosen.effort, _noise=given), description, run, memory))


def _levels(noise: Any, x: Any, description: Description) -> Any:
    container = None if is_dataset(x) else description.unpacked(x, lazy=True)
    if container is None and np.ndim(noise) + isinstance(noise, Mapping):
        raise ValueError("noise must be one figure for a Dataset; for a level of its own, denoise a variable alone")
    if container and isinstance(noise, Mapping):
        axis, places = meaning.variables_named("noise", list(noise), container, labelled_axes(container))
        levels = np.zeros([size if n == axis else 1 for n, size in enumerate(container.array.shape)], object)
        levels.flat[places if axis is not None else 0] = list(noise.values())
        noise = levels
    try:
        levels = np.asarray(noise, float)
    except (TypeError, ValueError):
        levels = np.array(np.nan)
    if not (np.isfinite(levels) & (levels >= 0)).all():
        raise ValueError(f"noise must be a standard deviation, finite and not negative, not {noise!r}")
    shape = container.array.shape if container else ()
    if levels.ndim > len(shape) or any(n not in (1, m) for n, m in zip(levels.shape[::-1], shape[::-1], strict=False)):
        raise ValueError(f"noise has shape {levels.shape}, which does not broadcast to the data's shape {shape}")
    return levels


def _with_noise(result: Any) -> Any:
    parts = result._parts and {name: _with_noise(part) for name, part in result._parts.items()}
    plain = result._plain and result._plain._replace(outliers=None)
    return replace(result, noise=result.expected_error, expected_error=None, outliers=None, _plain=plain, _parts=parts)
