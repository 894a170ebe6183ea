"""Quality flags in files: those that a variable is linked to, and the codes that --gaps NAME=CODES picks."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..structure.flags import Flag, holding, named_codes
from .source import FileError, Source


def split_codes(text: str) -> tuple[str, list[str] | None]:
    """Where a mask is, and the codes that mark it, if any are listed.

    >>> split_codes("SCL=3,8,9"), split_codes("clouds.tif")
    (('SCL', ['3', '8', '9']), ('clouds.tif', None))
    """
    where, _, codes = text.rpartition("=")
    if not where or Path(text).exists() or re.search(r"[/\\:]", codes):  # a folder may be called year=2024
        return text, None
    return where, codes.split(",")


def marked(option: str, name: str, values: Any, attributes: Any, codes: Sequence[str]) -> Any:
    try:
        return holding(values, named_codes(codes, attributes))
    except ValueError as error:
        raise FileError(f"{option} names {name}, which {error}") from None


def own_flags(name: str, data: Source) -> list[Flag]:
    """The columns of a table that `name` stands for; or else the band of that name, as the flag of all the others."""
    if found := data.columns_as_flags(name):
        return found
    named = {axis: tuple(labels) for axis, labels in data.coordinates.items() if labels.dtype.kind in "OU"}
    for axis, labels in (named | data.band_names).items():
        if name in labels:
            place = labels.index(name)
            front = (slice(None),) * axis
            codes = data.array[(*front, slice(place, place + 1))]
            others = slice(place), slice(place + 1, None)
            return [Flag(name=name, variable="", codes=codes, region=(*front, part)) for part in others]
    return []


def marked_by(option: str, flags: Sequence[Flag], codes: Sequence[str], data: Source) -> Any:
    """The mask of --gaps or --observed. What none of the flags speaks of stays as it is."""
    gaps = np.zeros(data.array.shape, bool)
    for flag in flags:
        marks = np.asarray(marked(option, flag.name, flag.codes, flag.attributes, codes))
        gaps[flag.region or ...] |= marks if option == "--gaps" else ~marks
    return gaps if option == "--gaps" else ~gaps
