"""Who may read an output: nobody who could not read its inputs, or the file that it replaces."""

import os
import shutil
import stat
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path


def inherit(written: Path, replaced: Path) -> None:
    """Give a new file or folder the group and the permissions of the one whose place it takes, if there is one."""
    if not replaced.exists():
        return
    shutil.copymode(replaced, written)
    if not _join_group(written, replaced.stat().st_gid):
        _withhold(written, stat.S_IRWXG)


def restrict(written: Path, inputs: Iterable[Path]) -> None:
    """Close a file, or a folder and all in it, to the group and to others where any input is closed to them."""
    private = [status for status in map(os.stat, inputs) if not status.st_mode & stat.S_IROTH]
    if not private:
        return
    groups = {status.st_gid for status in private}
    for_one_group = len(groups) == 1 and all(status.st_mode & stat.S_IRGRP for status in private)
    for path in written, *written.rglob("*"):
        if for_one_group and _join_group(path, *groups):
            _withhold(path, stat.S_IRWXO)
        else:
            _withhold(path, stat.S_IRWXG | stat.S_IRWXO)


def _join_group(path: Path, group: int) -> bool:
    """Whether the file now belongs to the group. Only a member may hand it over."""
    if path.stat().st_gid != group:
        with suppress(OSError):
            os.chown(path, -1, group)
    return path.stat().st_gid == group


def _withhold(path: Path, rights: int) -> None:
    path.chmod(stat.S_IMODE(path.stat().st_mode) & ~rights)
