"""Which series can be added up, and what a meter adds."""

import re
from collections.abc import Collection
from typing import Any

import numpy as np

from ..algebra.types import Array
from ..containers import is_lazy
from ..structure.kinds.inference import inferred_kind
from .layout import Layout

NO_ARITHMETIC = ("angle", "category")  # the kinds that have neither a sum nor a mean
_AMOUNT_KINDS = ("count", "intermittent", "cumulative")
_AMOUNT = re.compile(
    r"(?<![a-z])(rain(fall)?|precip[a-z]*|prcp|snowfall|niederschlag|runoff|evap[a-z]*|energy|[kmg]?wh|consumption|usage"
    r"|volume|counts?|sales|revenue|trips|visits|visitors|passengers|vehicles|cases|amount)(?![a-z])"
)
_RATE = re.compile(r"(?<![a-z])(rate|intensity|flux|per|price|share|percent|probability)(?![a-z])|[/%]|[shd]-1")
_RESET = 0.05  # of a meter's reading: a lesser fall is noise


def kinds_of(layout: Layout, known: Array | None, named: Collection[str]) -> Array:
    """The kind of each series. The default infers none for a series without gaps, but its sum needs one too.

    Series that are `named` have the kind that the user gave; "" names all.
    """
    labels = layout.labels
    kinds = layout.by_series("real" if known is None else known).astype(object)
    if is_lazy(labels.array) or "" in named:
        return kinds
    for number, region in enumerate(layout.regions()):
        titles = [str(labels.coordinates[axis][region[axis]][0]) for axis in labels.columns] or [labels.name or ""]
        if kinds[number] == "real" and not set(titles) & set(named):
            values = np.asarray(labels.array[region], np.float64)
            is_column = values.size == max(values.shape)
            attributes = labels.variables.get(labels.name or "", {})
            readings = values[np.isfinite(values)]
            kinds[number] = inferred_kind(
                " ".join(titles), attributes, readings, values, labels.time_axis, is_column, False
            )
    return kinds


def is_amount(kind: str, words: str) -> bool:
    """Whether the kind of a series, or its name and unit, show that its sum means something.

    >>> [is_amount("real", words) for words in ("Rain_mm", "rain mm/h", "temperature", "station 7")]
    [True, False, False, False]
    """
    words = words.lower()
    return kind == "cumulative" or ((kind in _AMOUNT_KINDS or bool(_AMOUNT.search(words))) and not _RATE.search(words))


def consumed(readings: Any, time: int, following: Array) -> Any:
    """What a meter counts from each reading to the one that follows. After a reset, it counts from nothing."""
    later = readings[(slice(None),) * time + (following,)]
    return np.where(later < readings - _RESET * np.abs(readings), later, later - readings)
