"""A folder: read as an archive of files, and written anew as frames."""

from pathlib import Path
from typing import Any

from ..archives.archive import Archive, Frames
from ..archives.opening import read as read
from ..folders import check_replaced
from ..pictures.pixels import as_pixels, check_pixels
from ..pictures.stills import save
from ..source import Source


def _names(like: Source) -> list[str]:
    if isinstance(like, Archive) and like.float_frames:
        return [file.name for file in like.files]
    if isinstance(like, Frames) and len({file.stem for file in like.files}) == len(like.files):
        return [f"{file.stem}.png" for file in like.files]
    return [f"frame-{index:06}.png" for index in range(len(like.array))]


def check(path: Path, like: Source) -> list[str]:
    check_replaced(path, _names(like))
    return [] if like.float_frames else check_pixels(path, like, 3, 4)


def create(path: Path, array: Any, companion: str | None, like: Source) -> None:
    path.mkdir()
    for name, frame in zip(_names(like), as_pixels(array, like, 3), strict=True):
        save(path / name, frame, {})
