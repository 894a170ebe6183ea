"""Scores of an estimate against the truth.

Each is called as ``f(truth, estimate)`` on arrays of one shape, and computes in float64. `where` is a boolean array,
broadcast to that shape, that picks the entries to score, such as the gaps. An entry whose truth is NaN or masked is
left out. A NaN in the estimate, at an entry that is scored, makes the score NaN.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .algebra.types import Array
from .api.result import Result
from .containers import is_instance
from .core import checks
from .core.inputs import as_mask

__all__ = ["nmae", "psnr", "rmse", "rse", "ssim"]

_WINDOW = 7


def rse(truth: ArrayLike, estimate: ArrayLike, *, where: ArrayLike | None = None) -> float:
    """The relative error ‖estimate − truth‖ / ‖truth‖, in Frobenius norms.

    >>> rse([3, 4], [3, 5])
    0.2
    """
    values, errors = _values_and_errors(truth, estimate, where)
    return _ratio(_norm(errors), _norm(values))


def rmse(truth: ArrayLike, estimate: ArrayLike, *, where: ArrayLike | None = None) -> float:
    """The root mean square error, in the data's units.

    >>> rmse([1, 2, 3], [1, 2, 7], where=[False, False, True])
    4.0
    """
    _, errors = _values_and_errors(truth, estimate, where)
    return _norm(errors) / math.sqrt(errors.size)


def nmae(truth: ArrayLike, estimate: ArrayLike, *, where: ArrayLike | None = None) -> float:
    """The normalised mean absolute error, Σ|estimate − truth| / Σ|truth|.

    >>> nmae([10, -10], [11, -8])
    0.15
    """
    values, errors = _values_and_errors(truth, estimate, where)
    return _ratio(float(np.abs(errors).sum()), float(np.abs(values).sum()))


def psnr(
    truth: ArrayLike, estimate: ArrayLike, *, data_range: float | None = None, where: ArrayLike | None = None
) -> float:
    """The peak signal-to-noise ratio in decibels, as scikit-image defines it. The estimate is not clipped.

    `data_range` is the distance from the least to the greatest possible value. By default it comes from `truth`: the
    range of its type for integers of 8 or 16 bits, 1 for floats in [0, 1], 2 for floats in [−1, 1], and otherwise the
    span of its values and zero. So pass ``data_range=255`` for a photo that was converted to floats.

    >>> round(psnr(np.uint8([0, 200]), np.uint8([10, 190])), 2)
    28.13
    """
    error = rmse(truth, estimate, where=where)
    peak = _data_range(truth, data_range, count_unused_sign=False)
    return math.inf if error == 0 else 20 * (math.log10(peak) - math.log10(error))


def ssim(
    truth: ArrayLike,
    estimate: ArrayLike,
    *,
    data_range: float | None = None,
    channel_axis: int | None = None,
    where: ArrayLike | None = None,
) -> float:
    """The mean structural similarity (Wang et al., 2004), as scikit-image computes it by default.

    The window is uniform, and 7 long on each axis. It does not reach across `channel_axis`, nor across any axis that
    is shorter than 7, so colour needs no keyword. `data_range` is as for `psnr`. `where` picks the windows by their
    centres.

    >>> picture = np.random.default_rng(0).random((20, 20, 3))
    >>> round(ssim(picture, picture), 2), round(ssim(picture, picture / 2), 2)
    (1.0, 0.64)
    """
    from scipy.ndimage import maximum_filter, uniform_filter

    x, y, scored = _aligned(truth, estimate, where)
    channels = () if channel_axis is None else checks.axes("channel_axis", channel_axis, x.ndim)
    window = [1 if axis in channels or size < _WINDOW else _WINDOW for axis, size in enumerate(x.shape)]
    count = math.prod(window)
    if count == 1:
        raise ValueError(f"ssim needs an axis of at least {_WINDOW} entries, but the shape is {x.shape}")
    inner = tuple(slice(width // 2, size - width // 2) for width, size in zip(window, x.shape, strict=True))
    scored = (scored & ~maximum_filter(~np.isfinite(x), window))[inner]
    if not scored.any():
        raise ValueError("there is nothing to score: no chosen entry has a whole window of known truth around it")
    if maximum_filter(~np.isfinite(y), window)[inner][scored].any():
        return math.nan

    def mean(values: Array) -> Array:
        return uniform_filter(values, window)[inner][scored]

    # The filter keeps a running sum, which one NaN would spoil for the rest of its line.
    peak = _data_range(truth, data_range, count_unused_sign=True)
    x, y = (np.where(np.isfinite(values), values / peak, 0) for values in (x, y))
    mean_x, mean_y, unbiased = mean(x), mean(y), count / (count - 1)
    squares = mean_x**2 + mean_y**2
    variances = unbiased * (mean(x * x + y * y) - squares)
    covariance = unbiased * (mean(x * y) - mean_x * mean_y)
    luminance = (2 * mean_x * mean_y + 0.01**2) / (squares + 0.01**2)
    return float(np.mean(luminance * (2 * covariance + 0.03**2) / (variances + 0.03**2)))


def _in_order_of(truth: Any, x: Any) -> Any:
    """A DataArray's axes are matched by name, so that a transposed square one is not scored wrongly."""
    if all(is_instance(array, "xarray", "DataArray") for array in (truth, x)) and set(x.dims) <= set(truth.dims):
        return x.variable.set_dims(truth.dims).values
    return x


def _floats(name: str, x: Any) -> Array:
    if isinstance(x, Result):
        raise ValueError(f"{name} is a Result; pass its .data")
    if is_instance(x, "pandas", "Series", "DataFrame"):
        try:
            return np.asarray(x.to_numpy(np.float64, na_value=np.nan))
        except (TypeError, ValueError):
            raise ValueError(f"{name} has columns that are not numbers; pass its .select_dtypes('number')") from None
    array: Array = np.ma.asarray(x)
    if array.dtype.kind not in "biuf":
        raise ValueError(f"{name} must be an array of real numbers, not of {array.dtype}")
    return np.asarray(np.ma.filled(array.astype(np.float64), np.nan))


def _aligned(truth: ArrayLike, estimate: ArrayLike, where: ArrayLike | None) -> tuple[Array, Array, Array]:
    """Both arrays as floats, and which of their entries to score."""
    x, y = _floats("truth", truth), _floats("estimate", _in_order_of(truth, estimate))
    if x.shape != y.shape:
        raise ValueError(f"truth has shape {x.shape} and estimate has shape {y.shape}; they must be the same")
    scored = ~np.isnan(x) if where is None else ~np.isnan(x) & as_mask("where", _in_order_of(truth, where), x.shape)
    if not scored.any():
        raise ValueError("there is nothing to score: no entry is both chosen and known in truth")
    if np.isinf(x[scored]).any():
        raise ValueError("truth holds an infinity; leave it out with where=numpy.isfinite(truth)")
    return x, y, scored


def _values_and_errors(truth: ArrayLike, estimate: ArrayLike, where: ArrayLike | None) -> tuple[Array, Array]:
    x, y, scored = _aligned(truth, estimate, where)
    values = x[scored]
    return values, y[scored] - values


def _norm(x: Array) -> float:
    largest = float(np.abs(x).max())
    if not 0 < largest < math.inf:
        return largest
    unit = 2.0 ** (math.frexp(largest)[1] - 1)  # keeps the squares in range, and rounds nothing
    return unit * float(np.linalg.norm(x / unit))


def _ratio(error: float, size: float) -> float:
    if size == 0:
        return math.inf if error > 0 else error
    return error / size


def _data_range(truth: ArrayLike, given: float | None, *, count_unused_sign: bool) -> float:
    """scikit-image counts the negative half of a signed type for SSIM always, and for PSNR only where it is used."""
    if given is not None:
        return checks.number("data_range", given, strict=True)
    values: Array = np.ma.asarray(truth).compressed()
    if values.dtype == object:  # pandas' nullable types
        values = _floats("truth", truth)
    values = values[np.isfinite(values)]
    low, high = min(0.0, float(values.min())), max(0.0, float(values.max()))
    if values.dtype.kind in "iu" and values.dtype.itemsize <= 2:
        limits = np.iinfo(values.dtype)
        return float(limits.max - (limits.min if count_unused_sign or low < 0 else 0))
    if max(high, -low) <= 1:
        return 2.0 if low < 0 else 1.0
    return high - low
