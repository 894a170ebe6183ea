"""Attributes that sum up a variable's values, and so go out of date with them."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ...algebra.types import Array
from ..encoding import Encoding

_NAME = re.compile(
    r"(?i)(actual|data|statistics|stats?|)_?(min|max|mean|range|stddev|valid_percent)(?:imum)?(?:_value)?"
)
_MEASURES: dict[str, Any] = {
    "min": np.nanmin,
    "max": np.nanmax,
    "mean": np.nanmean,
    "range": lambda values: np.array([np.nanmin(values), np.nanmax(values)]),
    "stddev": np.nanstd,
    "valid_percent": lambda values: 100 * np.mean(~np.isnan(values)),
}


def outdated(attributes: Mapping[str, Any], values: Any) -> Iterator[str]:
    """The names of the statistics. A bare name such as `max` may be a limit, so it counts only if it is true."""
    for key, stated in attributes.items():
        found = _NAME.fullmatch(key)
        if found and (found[1] or (isinstance(values, np.ndarray) and _agrees(stated, _measured(key, values)))):
            yield key


def restated(key: str, stated: Any, values: Array, encoding: Encoding) -> Any:
    """The statistic for new values, in the type of the old one. None if that is text or may be in packed units."""
    dtype, measured = np.asarray(stated).dtype, _measured(key, values)
    if dtype.kind == "f" or (dtype.kind in "iu" and not encoding.packed and not np.any(measured % 1)):
        return np.asarray(measured).astype(dtype)[()]
    return None


def _measured(key: str, values: Array) -> Any:
    found = _NAME.fullmatch(key)
    assert found is not None
    return _MEASURES[found[2].lower()](values)


def _agrees(stated: Any, measured: Any) -> bool:
    stated = np.squeeze(stated)
    return stated.dtype.kind in "iuf" and stated.shape == np.shape(measured) and np.allclose(stated, measured, 1e-4, 0)
