"""Files: open one as an array, and write a result back into a copy of it."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from ..runtime.extras import MissingExtraError
from .folders import members
from .kinds import FRAMES, TABLE, Kind, input_kind
from .source import FileError, Request, Source
from .typed_codes import typed_for


def open_source(path: Path, request: Request) -> Source:
    """With `request.files`, the path is only the name of them all."""
    if not request.files and input_kind(path) is FRAMES:
        request = replace(request, files=tuple(members(path)[0]))
    kind = input_kind(request.files[0] if request.files else path)
    module = kind.load()
    if request.dates not in (None, "dmy", "mdy", "ymd"):
        raise FileError(f"--dates takes 'dmy' or 'mdy' or 'ymd', not {request.dates!r}")
    if kind is TABLE:
        return module.open_table(path, request)
    if request.variable is not None and not kind.several:
        raise FileError(f"{path} holds one array, so there is no variable {request.variable!r} to choose")
    for flag in ("index", "values", "dates", "decimal", "duplicates", "encoding"):
        if getattr(request, flag) and not (flag == "dates" and request.files):
            raise FileError(f"--{flag.replace('_', '-')} is for tables, and {path} is {kind.name}")
    request = replace(request, missing=typed_for(None, request.missing))  # the library knows the names
    with reading(path, kind):
        return (FRAMES.load() if request.files else module).read(path, request)


@contextmanager
def reading(path: Path, kind: Kind) -> Iterator[None]:
    """Each library has its own errors for a damaged file. This turns them all into one."""
    try:
        yield
    except (FileError, MissingExtraError, MemoryError, PermissionError):
        raise
    except Exception as error:
        reason = str(getattr(error, "strerror", None) or error) or type(error).__name__
        raise FileError(f"cannot read {path} as {kind.name}; it may be cut off or damaged ({reason})") from error
