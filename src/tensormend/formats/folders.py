"""The files of a folder that make up one data set, and the dates in their names."""

import os
import re
from collections.abc import Collection, Iterable, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from ..algebra.types import Array
from ..containers.tabular.date_order import evenly_spaced
from .kinds import FRAMES, JPEG, PICTURE, PNG, SPARSE, TABLE, TIFF, ZARR, by_suffix, stem, unzipped_suffix
from .sidecars import sidecars
from .source import FileError, listed

_YEAR, _TWO, _MARK = r"((?:1[89]|2[01])\d\d)", r"(\d\d)", r"[-_.]?"
_DAY = _MARK.join([_YEAR, _TWO, _TWO])
# The longest first.
_DATES = {
    f"{_DAY}[-_.T ]?{_TWO}[-_.:]?{_TWO}[-_.:]?{_TWO}": ["%Y %m %d %H %M %S"],
    f"{_DAY}[-_.T ]?{_TWO}[-_.:]?{_TWO}": ["%Y %m %d %H %M"],
    f"{_DAY}[-_.T ]?{_TWO}": ["%Y %m %d %H"],
    _DAY: ["%Y %m %d"],
    _MARK.join([_TWO, _TWO, _YEAR]): ["%d %m %Y", "%m %d %Y"],
    rf"{_YEAR}{_MARK}(\d\d\d)": ["%Y %j"],
    _MARK.join([_YEAR, _TWO]): ["%Y %m"],
    _YEAR: ["%Y"],
}
_ORDERS = {"%d %m %Y": "dmy", "%m %d %Y": "mdy"}
_PICTURES = "pictures"


def _family(file: Path) -> str | None:
    kind = by_suffix(file)
    if kind is None or kind in (FRAMES, SPARSE) or file.is_dir() != (kind is ZARR):
        return None
    return _PICTURES if kind in (PNG, JPEG, PICTURE, TIFF) else unzipped_suffix(file) if kind is TABLE else kind.name


def in_natural_order(files: Iterable[Path]) -> list[Path]:
    """So that frame9 comes before frame10."""

    def key(file: Path) -> list[Any]:
        return [int(part) if index % 2 else part for index, part in enumerate(re.split(r"(\d+)", file.name.lower()))]

    return sorted(files, key=key)


def _without_sidecars(files: list[Path]) -> list[Path]:
    beside = {sidecar for file in files for sidecar in sidecars(file).values()}
    return [file for file in files if file not in beside]


def members(folder: Path, apart: Collection[Path] = ()) -> tuple[list[Path], list[str]]:
    """The files in the folder's most common format, and the names of the others. Those set `apart` are neither."""
    spared = {file.resolve() for file in apart}
    every = in_natural_order(one for one in folder.iterdir() if one.name[0] != "." and one.resolve() not in spared)
    every = _without_sidecars(every)
    families: dict[str | None, list[Path]] = {}
    for file in every:
        families.setdefault(_family(file), []).append(file)
    families.pop(None, None)
    if not families:
        raise FileError(f"{folder} is a folder, but no Zarr store, and it holds no tables, grids, arrays or pictures")
    # Frames often come with a note for each.
    weights = {_PICTURES: 2, ".txt": 0.9}
    chosen = families[max(families, key=lambda name: len(families[name]) * weights.get(name or "", 1))]
    return chosen, [file.name for file in sorted(set(every) - set(chosen))]


def listed_files(paths: Sequence[Path]) -> list[Path]:
    """Inputs that were named one by one."""
    for path in paths:
        if not path.exists():
            raise FileError(f"{path} does not exist")
        if _family(path) is None:
            raise FileError(f"{path} cannot be one of several inputs; name files of one format, or one folder")
        if by_suffix(path) is not by_suffix(paths[0]) and _family(path) != _family(paths[0]):
            raise FileError(f"{paths[0]} and {path} are in different formats, so they are not one data set")
    names = [path.name.casefold() for path in paths]
    if len(set(names)) < len(names):
        twins = [str(path) for path, name in zip(paths, names, strict=True) if names.count(name) > 1]
        raise FileError(f"{listed(twins, 4)} share a name, and the output is one folder; give each its own")
    return in_natural_order(paths)


def holds_only_data(folder: Path) -> bool:
    return all(map(_family, _without_sidecars(list(folder.iterdir()))))


def check_replaced(path: Path, names: Collection[str]) -> None:
    held = _without_sidecars(list(path.iterdir())) if path.is_dir() else []
    others = sorted({file.name for file in held} - set(names))
    if others:
        raise FileError(f"cannot write {path}: it holds other files, such as {others[0]}; name a new folder")


def label_of(file: Path) -> str:
    """A file's name as text, without its suffix. A name that is not UTF-8 keeps its other bytes as escapes."""
    return os.fsencode(stem(file)).decode(errors="backslashreplace")


def without_date(name: str) -> str:
    """
    >>> without_date("oslo_2024-03"), without_date("72503")
    ('oslo', '72503')
    """
    return re.sub(rf"{_MARK}(?<!\d)(?:{'|'.join(_DATES)})(?!\d)", "", name).strip("-_. ")


def dates_in(names: Sequence[str], order: str | None = None) -> Array | None:
    """If each name holds another. `order` is "dmy" or "mdy"; None leaves it to the dates themselves.

    >>> dates_in(["A2020366.h17", "A2021001.h17"]).astype("M8[D]"), dates_in(["01.02.2020", "02.02.2020"])[1]
    (array(['2020-12-31', '2021-01-01'], dtype='datetime64[D]'), np.datetime64('2020-02-02T00:00:00'))
    """
    for pattern, forms in _DATES.items():
        found = [re.search(rf"(?<!\d){pattern}(?!\d)", name) for name in names]
        readings = {}
        for form in forms if all(found) else ():
            if order and _ORDERS.get(form, order) != order:
                continue
            try:
                dates = [datetime.strptime(" ".join(match.groups()), form) for match in found if match]
            except ValueError:
                continue
            if len(set(dates)) == len(names):
                readings[form] = np.array(dates, "M8[s]")
        if not readings:
            continue
        first, *others = readings.values()
        has_points = found[0] and "." in found[0][0]  # nobody puts the month first between points
        if not others or has_points or np.array_equal(first, others[0]):
            return first
        steady = evenly_spaced({form: dates.astype(np.int64) for form, dates in readings.items()})
        if steady is None:
            name = names[int(np.argmax(first != others[0]))]
            raise FileError(f"the date in {name} may have the day or the month first; pass --dates dmy or --dates mdy")
        return readings[steady]
    return None
