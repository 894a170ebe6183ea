"""What an output may take the place of: an earlier result, and never other data."""

import filecmp
import re
from collections.abc import Collection, Sequence
from pathlib import Path

from ..formats import reading
from ..formats.kinds import ZARR, by_suffix, stem, suffix
from ..formats.sidecars import sidecars
from ..formats.source import FileError, Source, listed
from ..formats.stored import COMPANION, Entry


def check_variables(path: Path, sources: Sequence[Source]) -> None:
    """Raise if `path` is a collection of variables or sheets, and a result from `sources` would lack some of them."""
    held = _entries(path)
    is_store = by_suffix(path) is ZARR
    # A file with one variable is replaced like any other file. A store is a folder, to which people add.
    if not is_store and sum(not entry.auxiliary for entry in held.values()) < 2:
        return
    written = {_plain(name) for source in sources for name in (source.name, *source.supports, *source.linked)}
    if by_suffix(sources[0].path) is by_suffix(path):
        written |= set(map(_plain, _entries(sources[0].path)))
    if lost := [name for name in held if name and _plain(name) not in written]:
        raise _would_lose(path, lost)


def check_model(path: Path) -> None:
    """The same for a model or a mender, whose own file names its `format`; and for a table of events."""
    held = _entries(path)
    if len(held) > 1 and "format" not in held:
        raise _would_lose(path, list(held))


def check_table(path: Path) -> None:
    """The same for a table of the command's own making, which has one sheet."""
    if len(held := _entries(path)) > 1:
        raise _would_lose(path, list(held))


def _would_lose(path: Path, names: list[str]) -> FileError:
    return FileError(f"cannot write {path}: it holds {listed(names)}, which would be lost; name another, or delete it")


def _entries(path: Path) -> dict[str, Entry]:
    """What a file holds, apart from coordinates, and from the errors and flags that a run adds."""
    kind = by_suffix(path)
    if kind is None or not path.exists() or not (kind.several or suffix(path) in (".xlsx", ".xlsm")):
        return {}
    try:
        with reading(path, kind):
            entries = kind.load().entries(path)
    except FileError:  # a damaged file, such as an empty one, has nothing to lose
        return {}
    return {
        name: entry
        for name, entry in entries.items()
        if not (entry.auxiliary and len(entry.shape) == 1) and not COMPANION.fullmatch(name)
    }


def _plain(name: str) -> str:
    """Each format has its own stand-in for a character that it does not allow in a name."""
    return re.sub(r"[^a-wyzA-Z0-9]", "", name)


def check_draws(output: Path, draws: Collection[Path]) -> None:
    """Raise if draws of an earlier run would stay among `draws`, where they would be pooled with them."""
    pattern = re.compile(rf"{re.escape(stem(output))}_draw\d+")
    alike = (
        file for file in output.parent.iterdir() if pattern.fullmatch(stem(file)) and suffix(file) == suffix(output)
    )
    if earlier := sorted({file.name for file in alike} - {draw.name for draw in draws}):
        raise FileError(
            f"{listed(earlier)} of an earlier run would stay among the new draws; delete, or name another -o"
        )


def outdated_sidecars(written: Path, target: Path) -> list[Path]:
    """The files beside `target` that describe an earlier output, and not the one that was `written`.

    One such as map.prj may serve map.shp too. It then stays, and this raises if a different one would take its place.
    """
    old, new = sidecars(target), sidecars(written)
    if not old:
        return []
    others = (file for file in target.parent.iterdir() if file != target and file not in old.values())
    namesake = next((file for file in others if stem(file) == stem(target)), None)
    outdated = []
    for role, file in old.items():
        is_own = file.name.startswith(target.name) or ("world" in role and file not in _used_by(namesake))
        if is_own or (target.exists() and namesake is None):
            outdated.append(file)
        elif role in new and not filecmp.cmp(file, new[role], shallow=False):
            raise FileExistsError(f"{file.name} beside it belongs to other data; choose another name")
    return outdated


def _used_by(file: Path | None) -> Collection[Path]:
    return sidecars(file).values() if file else ()
