"""A mask or a covariate, put in the order of the data's labels. Objects and files share this."""

from typing import Any

import numpy as np

from ..algebra.modes import along
from ..algebra.types import Array
from ..core.axes import spelled

_NEAR = 0.01  # of the smallest step: the same grid differs so little in another precision
_MOST_ABSENT = 0.99


def matched(name: str, array: Any, axis: int, own: Any, wanted: Any, dimension: str, absent: Any = None) -> Any:
    """`array`, which may be lazy, with its slices along `axis` taken from its `own` labels to the `wanted` ones.

    It may have more labels than are wanted. Where it lacks one, the slice is `absent`; with None, that is an error.
    Labels of different types, such as names and numbers, say nothing, so the array then comes back as it is.
    """
    own, wanted = np.asarray(own), np.asarray(wanted)
    if _family(own) != _family(wanted) or (own.shape == wanted.shape and (own == wanted).all()):
        return array
    places = _places(own, wanted)
    lacking = places < 0
    if lacking.mean() > (0 if absent is None else _MOST_ABSENT):
        raise ValueError(
            f"the labels of {name} along {dimension!r} are not those of the data: they run from {_span(own)}, and "
            f"the data's from {_span(wanted)}; regrid or align it first"
        )
    taken = array[(slice(None),) * axis + (places,)]
    return np.where(along(lacking, axis, array.ndim), absent, taken) if lacking.any() else taken


def _family(labels: Array) -> str:
    if labels.dtype.kind in "fiu":
        return "numbers"
    return {"M": "dates", "m": "durations"}.get(labels.dtype.kind, "others")


def _places(own: Array, wanted: Array) -> Array:
    """Where each wanted label lies among the own ones, or -1. A label that is there twice has no place."""
    if own.dtype.kind == "f" or wanted.dtype.kind == "f":
        return _nearest(own.astype(np.float64), wanted.astype(np.float64))
    if own.dtype.kind in "mM":
        own, wanted = (labels.astype(f"{own.dtype.kind}8[us]").astype(np.int64) for labels in (own, wanted))
    known: dict[str, int] = {}
    for place, label in enumerate(map(str, own)):
        known[label] = -1 if label in known else place
    return np.array([known.get(label, -1) for label in map(str, wanted)])


def _nearest(own: Array, wanted: Array) -> Array:
    order = np.argsort(own)
    ascending = own[order]
    steps = np.diff(ascending)
    if not steps.all():
        return np.full(len(wanted), -1)
    places = order[np.searchsorted(ascending[:-1] + steps / 2, wanted)]
    tolerance = _NEAR * steps.min(initial=np.inf)
    # On a fine grid, single precision rounds by more than that.
    rounding = np.abs(wanted) * np.finfo(np.float32).eps
    tolerance = np.clip(rounding, tolerance, 10 * tolerance) if len(steps) else rounding
    return np.where(np.abs(own[places] - wanted) <= tolerance, places, -1)


def _span(labels: Array) -> str:
    return f"{spelled(labels[0])} to {spelled(labels[-1])}"
