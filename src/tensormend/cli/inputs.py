"""The files that a command reads as its data."""

import os
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import NamedTuple

from ..formats.folders import listed_files, members
from ..formats.kinds import FRAMES, Kind, input_kind
from ..formats.source import listed


class Inputs(NamedTuple):
    path: Path  # of the one file, or of the folder that holds them all
    kind: Kind  # of each file
    files: tuple[Path, ...] = ()  # if there are several
    others: tuple[str, ...] = ()  # in the folder, but not among the data
    is_list: bool = False

    @classmethod
    def of(cls, paths: Sequence[Path], apart: Collection[Path]) -> "Inputs":
        """Files that other flags name are set `apart`, even if they lie among the data."""
        if len(paths) > 1:
            spared = {file.resolve() for file in apart}
            files = listed_files([path for path in paths if path.resolve() not in spared] or paths)
            mixed = len({file.is_absolute() for file in files}) > 1
            folder = os.path.commonpath([(file.absolute() if mixed else file).parent for file in files])
            return cls(Path(folder), input_kind(files[0]), tuple(files), is_list=True)
        if (kind := input_kind(paths[0])) is not FRAMES:
            return cls(paths[0], kind)
        files, others = members(paths[0], apart)
        return cls(paths[0], input_kind(files[0]), tuple(files), tuple(others))

    @property
    def first(self) -> Path:
        return self.files[0] if self.files else self.path

    @property
    def read(self) -> Sequence[Path]:
        """What no output may replace, or lie in."""
        return self.files if self.is_list else [self.path]

    @property
    def size(self) -> int:
        tops = self.files or [self.path]
        return sum(file.stat().st_size for top in tops for file in (top.rglob("*") if top.is_dir() else [top]))

    def warnings(self, output: Path | None) -> list[str]:
        others = listed(self.others)
        whole = f"{output.name} gets" if output else "the data set is"
        return [f"{whole} the {len(self.files):,} files like {self.first.name} alone, without {others}"] * bool(others)
