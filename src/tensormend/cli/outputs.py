"""Output paths: checked before any work, and replaced only by a file that is whole."""

import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from ..formats.folders import holds_only_data
from ..formats.kinds import FRAMES, ZARR, Kind, is_zarr, output_kind, stem, suffix
from ..formats.sidecars import sidecars
from ..runtime import permissions
from . import replacing

_OWN_SUFFIXES = {"report": (".html", ".htm"), "model": (".npz",), "totals": (".csv", ".tsv", ".xlsx", ".parquet")}


def flag_of(name: str) -> str:
    flags = {"output": "-o", "std": "--uncertainty", "draw": "--draws"}
    return flags.get(name.rstrip("_0123456789"), f"--{name.replace('_', '-')}")


def draws_beside(output: Path, count: int) -> dict[str, Path]:
    """
    >>> [str(path) for path in draws_beside(Path("air.csv.gz"), 2).values()]
    ['air_draw1.csv.gz', 'air_draw2.csv.gz']
    """
    ending, width = output.name.removeprefix(stem(output)), len(str(count))
    return {f"draw_{n}": output.with_name(f"{stem(output)}_draw{n:0{width}}{ending}") for n in range(1, count + 1)}


class Outputs:
    """The files that a command writes, by their role: "output", "report", "model", or the name of a companion."""

    def __init__(self, paths: Mapping[str, Path | None], inputs: Iterable[Path], members: Kind | None = None) -> None:
        """`members` is the format of the input's files, if there are several: a folder gets files like them."""
        self.members = members
        self.paths = {role: path for role, path in paths.items() if path is not None}
        own = (*_OWN_SUFFIXES, "events")  # they hold no array in the layout of the data
        self.kinds = {role: output_kind(path) for role, path in self.paths.items() if role not in own}
        self._targets = {role: Path(os.path.realpath(path)) for role, path in self.paths.items()}
        self.annotations: tuple[str, ...] = ()  # the companions that --annotate puts into the output
        self.per: str | None = None  # the period of --totals
        self.named_kinds: tuple[str, ...] = ()  # the series of --kind, whose totals go by the user's word
        self.lists_events = False  # in a file, in the JSON or in the report
        self._inputs = [Path(os.path.realpath(path)) for path in inputs]
        for role, path in self.paths.items():
            if role in _OWN_SUFFIXES and suffix(path) not in _OWN_SUFFIXES[role]:
                raise ValueError(f"--{role} must end in {_OWN_SUFFIXES[role][0]}, but it is {path}")
            _check_apart(path, self._targets[role], self._inputs)
            _check_writable(path, self._targets[role], self.kinds.get(role))
            self._check_shared(role)
        for role in self.paths.keys() & {"model", "events"}:
            replacing.check_model(self.paths[role])
        if self.draws:
            replacing.check_draws(self.paths["output"], [self.paths[role] for role in self.draws])

    def _check_shared(self, role: str) -> None:
        for other, target in self._targets.items():
            if other == role or not self._targets[role].is_relative_to(target):
                continue
            kind = self.kinds.get(role)
            if not (
                target == self._targets[role] and kind and self.format(role).several and self.kinds.get(other) is kind
            ):
                first, second = flag_of(role), flag_of(other)
                raise ValueError(f"{first} and {second} both write to {self.paths[other]}; give each its own path")

    def format(self, role: str) -> Kind:
        """Of the file, or of each file in the folder."""
        return self.members if self.members and self.kinds[role] is FRAMES else self.kinds[role]

    @property
    def draws(self) -> list[str]:
        return [role for role in self.paths if role.startswith("draw_")]

    @property
    def shares_output(self) -> bool:
        return list(self._targets.values()).count(self._targets.get("output", Path())) > 1

    def require_space(self, needed: int) -> None:
        free, needed = shutil.disk_usage(self._targets["output"].parent).free, needed * (1 + len(self.draws))
        if free < needed:
            raise ValueError(f"{self.paths['output']} needs about {needed:,} bytes, and its disk has {free:,} free")

    @contextmanager
    def staged(self, keep: bool = True) -> Iterator[dict[str, Path]]:
        """Temporary paths to write to. With `keep`, they take the outputs' places once all are written."""
        files: dict[Path, Path] = {}
        try:
            staged = {}
            for role, target in self._targets.items():
                if target not in files:
                    files[target] = _temporary_folder(target) / self.paths[role].name
                staged[role] = files[target]
            yield staged
            outdated = [file for target, one in files.items() for file in replacing.outdated_sidecars(one, target)]
            if keep:
                for file in outdated:
                    file.unlink(missing_ok=True)
                for target, written in files.items():
                    self._deliver(written, target)
        except (OSError, RuntimeError) as error:  # the NetCDF library reports a full disk as the latter
            reason = os.strerror(error.errno) if isinstance(error, OSError) and error.errno else error
            raise ValueError(
                f"cannot write {', '.join(map(str, dict.fromkeys(self.paths.values())))}: {reason}"
            ) from error
        finally:
            for written in files.values():
                shutil.rmtree(written.parent, ignore_errors=True)

    def _deliver(self, written: Path, target: Path) -> None:
        """Move an output into its place, with the files beside it."""
        members = (file for path in self._inputs if path.is_dir() for file in path.glob("[!.]*"))
        read = [file for file in (*self._inputs, *members) if file.exists()]
        endings = {file: file.name.removeprefix(stem(written)) for file in sidecars(written).values()}
        places = {file: target.with_name(stem(target) + ending) for file, ending in endings.items()}
        for file, place in (places | {written: target}).items():
            permissions.inherit(file, place)
            permissions.restrict(file, read)
            _move(file, place)


def _temporary_folder(target: Path) -> Path:
    return Path(tempfile.mkdtemp(prefix=".tensormend-", suffix=".partial", dir=target.parent))


def _check_apart(path: Path, target: Path, inputs: list[Path]) -> None:
    for source in inputs:
        if target == source or (target.exists() and source.exists() and target.samefile(source)):
            raise ValueError(f"{path} is an input, and an input is never replaced; choose another name")
        if target.is_relative_to(source) or source.is_relative_to(target):
            raise ValueError(f"{path} and the input {source} lie one inside the other; write somewhere else")


def _check_writable(path: Path, target: Path, kind: Kind | None) -> None:
    if not target.parent.is_dir():
        raise ValueError(f"cannot write {path}: the folder {target.parent} does not exist")
    if target.is_dir():
        if not _is_replaceable(target, kind):
            raise ValueError(
                f"cannot write {path}: it is a folder that holds other things; name a file or a new folder"
            )
    elif target.exists() and (kind in (ZARR, FRAMES) or not target.is_file()):
        wanted = "a folder" if kind in (ZARR, FRAMES) else "a regular file"
        raise ValueError(f"cannot write {path}: it exists, and is not {wanted}")
    if target.exists() and not os.access(target, os.W_OK):
        raise ValueError(f"cannot write {path}: it is read-only")
    try:
        _temporary_folder(target).rmdir()
    except OSError as error:
        raise ValueError(f"cannot write {path}: {error.strerror}") from None


def _is_replaceable(folder: Path, kind: Kind | None) -> bool:
    """Replacing a folder deletes what is in it, so it must be empty or an earlier output."""
    if kind not in (ZARR, FRAMES):
        return False
    if not any(folder.iterdir()):
        return True
    return is_zarr(folder) if kind is ZARR else holds_only_data(folder)


def _move(written: Path, target: Path) -> None:
    if written.is_file():
        with written.open("rb+") as file:
            os.fsync(file.fileno())
    if not target.is_dir():
        os.replace(written, target)
        return
    # A folder cannot replace another in one step.
    earlier = written.with_name(f"{written.name}.earlier")
    try:
        os.replace(target, earlier)
        os.replace(written, target)
    finally:
        if not target.exists():
            os.replace(earlier, target)
