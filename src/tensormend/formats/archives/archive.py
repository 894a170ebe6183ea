"""The files as one source, and a result written back into a copy of each."""

import shutil
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ...containers import is_lazy
from .. import open_source, sidecars
from ..folders import check_replaced
from ..kinds import FRAMES, output_kind, suffix
from ..pictures.pixels import Moving
from ..source import FileError, Request, listed
from ..stored import Stored
from .joining import Joined


def open_member(file: Path, request: Request) -> Stored:
    member = open_source(file, replace(request, files=()))
    assert isinstance(member, Stored)
    return member


@dataclass(kw_only=True)
class Archive(Stored):
    joined: Joined
    request: Request
    too_narrow: list[str]  # the files whose packing or valid range does not hold the values of the others

    @property
    def files(self) -> list[Path]:
        return [member.path for member in self.joined.members]

    @property
    def can_erase(self) -> bool:
        return open_member(self.files[0], self.request).can_erase

    def check_copy(self, path: Path) -> list[str]:
        check_replaced(path, [file.name for file in self.files])
        if self.too_narrow:
            raise FileError(
                f"each file is packed to a range of its own, and that of {listed(self.too_narrow, 4)} would clip "
                "the fills; write one file, such as -o filled.nc, which holds any value"
            )
        formats = {suffix(file): file for file in self.files}.values()
        return [loss for file in formats for loss in open_member(file, self.request).check_copy(path / file.name)]

    def _shares(self, folder: Path, array: Any) -> Iterator[tuple[Stored, Path, Any]]:
        folder.mkdir(exist_ok=True)
        for number, file in enumerate(self.files):
            member, share = open_member(file, self.request), self.joined.part(number, array)
            member.history, member.taken = self.history, member.taken if self.taken else frozenset()
            member.stores.shared = {folder / file.name} if folder in self.stores.shared else set()
            yield member, folder / file.name, share if is_lazy(member.array) else np.asarray(share)

    def write_copy(self, path: Path, fills: Any) -> None:
        for member, target, share in self._shares(path, fills):
            sidecars.carry(member.path, target, is_copy=True)
            if member.kind.pixels and np.isnan(share).all():
                shutil.copyfile(member.path, target)
            else:
                member.write_copy(target, share)

    def write_companion(self, path: Path, array: Any, name: str) -> None:
        if not (self.float_frames and output_kind(path) is FRAMES):
            super().write_companion(path, array, name)
            return
        for member, target, share in self._shares(path, array):
            member.write_companion(target, share, name)


@dataclass(kw_only=True)
class Frames(Archive, Moving):
    """A folder of pictures."""
