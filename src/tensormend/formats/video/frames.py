"""A folder of frames: pictures of one size, in the natural order of their names."""

import re
import shutil
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from .. import open_source
from ..kinds import FRAMES, JPEG, TIFF, is_frame, output_kind, suffix
from ..pictures.pixels import Moving, as_pixels, check_pixels, moving_axes
from ..pictures.stills import save
from ..source import FileError, Request, Source, listed
from ..stored import Stored, require_room


@dataclass(kw_only=True)
class Folder(Moving):
    files: list[Path]
    request: Request

    def check_copy(self, path: Path) -> list[str]:
        _check_replaced(path, [file.name for file in self.files])
        kinds = {suffix(file): file for file in self.files}.values()
        losses = [loss for file in kinds for loss in _frame(file, self.request).check_copy(path / file.name)]
        others = sorted(
            {file.name for file in self.path.iterdir() if file.name[0] != "."} - {f.name for f in self.files}
        )
        return losses + [f"{path.name} gets the pictures alone, without {listed(others)}"] * bool(others)

    def write_companion(self, path: Path, array: Any, name: str) -> None:
        if not (self.float_frames and output_kind(path) is FRAMES):
            super().write_companion(path, array, name)
            return
        path.mkdir()
        for file, frame in zip(self.files, array, strict=True):
            _frame(file, self.request).write_companion(path / file.name, frame, name)

    def write_copy(self, path: Path, fills: Any) -> None:
        path.mkdir()
        for file, frame in zip(self.files, fills, strict=True):
            if np.isnan(frame).all():
                shutil.copyfile(file, path / file.name)
            else:
                _frame(file, self.request).write_copy(path / file.name, frame)


def _frame(file: Path, request: Request) -> Stored:
    frame = open_source(file, request)
    assert isinstance(frame, Stored)
    return frame


def _natural(file: Path) -> list[Any]:
    """So that frame9 comes before frame10."""
    return [int(part) if index % 2 else part for index, part in enumerate(re.split(r"(\d+)", file.name.lower()))]


def read(path: Path, request: Request) -> Source:
    files = sorted(filter(is_frame, path.iterdir()), key=_natural)
    if not files:
        raise FileError(f"{path} is a folder, but neither a Zarr store, nor a Parquet table, nor one of pictures")
    request = replace(request, must_stream=None)
    first = _frame(files[0], request)
    require_room(path, (len(files), *first.array.shape), first.encoding.dtype)
    array = np.empty((len(files), *first.array.shape), first.array.dtype)
    holds, warnings, elsewhere = set(), [], []
    for index, file in enumerate(files):
        frame = _frame(file, request) if index else first
        if (frame.array.shape, frame.encoding.dtype) != (first.array.shape, first.encoding.dtype):
            found = [f"{one.path.name} is {one.array.shape} of {one.encoding.dtype}" for one in (first, frame)]
            raise FileError(f"the frames in {path} differ: {' and '.join(found)}")
        array[index] = frame.array
        holds |= frame.holds
        warnings += frame.warnings
        if not _in_one_place(first, frame):
            elsewhere.append(file.name)
    if elsewhere:
        warnings.append(f"the maps are taken to lie on one grid, but {listed(elsewhere)} and {files[0].name} do not")
    axes, plane = moving_axes(array), first.plane and (first.plane[0] + 1, first.plane[1] + 1)
    if first.axis_names and plane:
        axes |= {"axis_names": ("frame", *first.axis_names), "plane": plane}
    # What 8 or 16 bits cannot hold, or what has a place, would not survive in PNG.
    plain = first.bounds in ((0, 255), (0, 65535)) and not first.is_map
    return Folder(
        path=path,
        kind=FRAMES,
        encoding=first.encoding,
        array=array,
        **axes,
        is_map=first.is_map,
        cell_axes=plane if first.is_map and len(files) > 1 else None,
        attributes=first.attributes,
        supports={} if elsewhere else first.supports,
        holds=holds,
        warnings=warnings,
        float_frames=not plain and all(suffix(file) in TIFF.suffixes for file in files),
        smudged=any(suffix(file) in JPEG.suffixes for file in files),
        files=files,
        request=request,
    )


def _in_one_place(first: Source, other: Source) -> bool:
    if first.supports.keys() != other.supports.keys():
        return False
    pairs = ((one.stored, other.supports[name].stored) for name, one in first.supports.items() if one.stored.size > 1)
    return all(np.abs(ours - theirs).max() < abs(ours[1] - ours[0]) / 2 for ours, theirs in pairs)


def is_own(folder: Path) -> bool:
    return all(map(is_frame, folder.iterdir()))


def _names(like: Source) -> list[str]:
    if isinstance(like, Folder) and like.float_frames:
        return [file.name for file in like.files]
    if isinstance(like, Folder) and len({file.stem for file in like.files}) == len(like.files):
        return [f"{file.stem}.png" for file in like.files]
    return [f"frame-{index:06}.png" for index in range(len(like.array))]


def _check_replaced(path: Path, names: list[str]) -> None:
    others = sorted({file.name for file in path.iterdir()} - set(names)) if path.is_dir() else []
    if others:
        raise FileError(f"cannot write {path}: it holds other files, such as {others[0]}; name a new folder")


def check(path: Path, like: Source) -> list[str]:
    _check_replaced(path, _names(like))
    return [] if like.float_frames else check_pixels(path, like, 3, 4)


def create(path: Path, array: Any, companion: str | None, like: Source) -> None:
    path.mkdir()
    for name, frame in zip(_names(like), as_pixels(array, like, 3), strict=True):
        save(path / name, frame, {})
