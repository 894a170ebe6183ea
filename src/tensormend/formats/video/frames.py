"""A folder of frames: pictures of one size, in the natural order of their names."""

import re
import shutil
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from .. import open_source
from ..kinds import FRAMES, JPEG, PICTURE, PNG, TIFF, suffix
from ..pictures.pixels import Moving, as_pixels, check_pixels, moving_axes
from ..pictures.stills import save
from ..source import FileError, Request, Source
from ..stored import Stored, lossy, require_room

_SUFFIXES = (*PNG.suffixes, *JPEG.suffixes, *PICTURE.suffixes, *TIFF.suffixes)


@dataclass(kw_only=True)
class Folder(Moving):
    files: list[Path]
    request: Request

    def check_copy(self, path: Path) -> list[str]:
        _check_replaced(path, [file.name for file in self.files])
        return [lossy(path, ".mkv or .npy")] if self.smudged else []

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


def _is_frame(file: Path) -> bool:
    return file.is_file() and suffix(file) in _SUFFIXES and not file.name.startswith(".")


def _natural(file: Path) -> list[Any]:
    """So that frame9 comes before frame10."""
    return [int(part) if index % 2 else part for index, part in enumerate(re.split(r"(\d+)", file.name.lower()))]


def read(path: Path, request: Request) -> Source:
    files = sorted(filter(_is_frame, path.iterdir()), key=_natural)
    if not files:
        raise FileError(f"{path} is a folder, but neither a Zarr store nor one of pictures")
    request = replace(request, must_stream=None)
    first = _frame(files[0], request)
    require_room(path, (len(files), *first.array.shape), first.encoding.dtype)
    array = np.empty((len(files), *first.array.shape), first.array.dtype)
    for index, file in enumerate(files):
        frame = _frame(file, request) if index else first
        if (frame.array.shape, frame.encoding.dtype) != (first.array.shape, first.encoding.dtype):
            found = [f"{one.path.name} is {one.array.shape} of {one.encoding.dtype}" for one in (first, frame)]
            raise FileError(f"the frames in {path} differ: {' and '.join(found)}")
        array[index] = frame.array
    return Folder(
        path=path,
        kind=FRAMES,
        encoding=first.encoding,
        array=array,
        **moving_axes(array),
        smudged=any(suffix(file) in JPEG.suffixes for file in files),
        files=files,
        request=request,
    )


def is_own(folder: Path) -> bool:
    return all(map(_is_frame, folder.iterdir()))


def _names(like: Source) -> list[str]:
    if isinstance(like, Folder) and len({file.stem for file in like.files}) == len(like.files):
        return [f"{file.stem}.png" for file in like.files]
    return [f"frame-{index:06}.png" for index in range(len(like.array))]


def _check_replaced(path: Path, names: list[str]) -> None:
    others = sorted({file.name for file in path.iterdir()} - set(names)) if path.is_dir() else []
    if others:
        raise FileError(f"cannot write {path}: it holds other files, such as {others[0]}; name a new folder")


def check(path: Path, like: Source) -> list[str]:
    _check_replaced(path, _names(like))
    return check_pixels(path, like, 3)


def create(path: Path, array: Any, companion: str | None, like: Source) -> None:
    path.mkdir()
    for name, frame in zip(_names(like), as_pixels(array, like, 3), strict=True):
        save(path / name, frame, {})
