"""Tables in CSV, TSV, Excel and Parquet files: file → `Table` → `Meaning` → `FoldedTable`, and back as edits."""

import importlib
import warnings
import zipfile
from pathlib import Path
from typing import Any

from ...runtime.extras import require
from .. import reading
from ..kinds import TABLE, suffix
from ..source import FileError, Request, Source
from ..stored import UNREAD, Entry

_CHOICES = {"decimal": (".", ","), "duplicates": ("mean", "first", "last")}
_READERS = {".xlsx": "workbook", ".xlsm": "workbook", ".parquet": "parquet", ".pq": "parquet"}
_NAMES = {"workbook": ("a workbook", ".xlsx"), "parquet": ("Parquet", ".parquet"), "delimited": ("text", ".csv")}


def open_table(path: Path, request: Request) -> Source:
    for flag, choices in _CHOICES.items():
        if getattr(request, flag) not in (None, *choices):
            raise FileError(f"--{flag} takes {' or '.join(map(repr, choices))}, not {getattr(request, flag)!r}")
    table = read_table(request.files[0] if request.files else path, request)
    from .folded import FoldedTable
    from .joined import join

    if request.files:
        table = join(path, [table, *(read_table(file, request) for file in request.files[1:])], request)
    return FoldedTable.of(table, request)


def read_table(path: Path, request: Request) -> Any:
    reader = _reader(path)
    if request.variable is not None and reader != "workbook":
        raise FileError(f"--variable chooses a sheet, and {path} has none; --values chooses columns")
    if request.encoding is not None and reader != "delimited":
        raise FileError(f"--encoding is for text files, and {path} is {_NAMES[reader][0]}")
    require("a table", "pandas", "pyarrow", *(["openpyxl"] if reader == "workbook" else []))
    with reading(path, TABLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about parts that it would drop, and that are kept here
        return importlib.import_module(f".{reader}", __name__).read(path, request)


def entries(path: Path) -> dict[str, Entry]:
    """The sheets of a workbook."""
    require("a workbook", "openpyxl")
    from openpyxl import load_workbook

    with warnings.catch_warnings(action="ignore"), path.open("rb") as file:
        return dict.fromkeys(load_workbook(file, read_only=True).sheetnames, UNREAD)


def _reader(path: Path) -> str:
    """The one that the name asks for, if the content agrees."""
    if path.is_dir():
        return "parquet"
    with path.open("rb") as file:
        head = file.read(8)
    if head.startswith(b"\xd0\xcf\x11\xe0"):
        raise FileError(f"{path} is an old .xls workbook, or has a password; save it as .xlsx, with none")
    found = {b"PK\3\4": "workbook", b"PAR1": "parquet"}.get(head[:4], "delimited")
    claimed = _READERS.get(suffix(path), "delimited")
    if found == "workbook" and zipfile.is_zipfile(path):
        with reading(path, TABLE), zipfile.ZipFile(path) as archive:
            if not any(name.startswith("xl/") for name in archive.namelist()):
                raise FileError(f"{path} is a zip archive, but not an Excel workbook")
    if found == claimed:
        return found
    if found == "delimited":
        raise FileError(f"{path} is not {_NAMES[claimed][0]}, whatever its name says; if it is text, rename it to .csv")
    raise FileError(
        f"{path} holds {_NAMES[found][0]}, not {_NAMES[claimed][0]}; rename it to end in {_NAMES[found][1]}"
    )
