"""An .npz file of plain arrays, which is whole or absent, and in which nothing is pickled."""

import os
import secrets
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from ..algebra.types import Array
from ..runtime import permissions


def write_archive(path: str | os.PathLike[str], arrays: Mapping[str, Any]) -> None:
    target = Path(path).resolve()
    temporary = target.with_name(f".{secrets.token_hex(8)}.part")
    try:
        with temporary.open("xb") as file:
            permissions.inherit(temporary, target)
            np.savez(file, **arrays)
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None
    finally:
        if temporary.exists():
            temporary.unlink()


def read_archive(file: BinaryIO) -> dict[str, Array]:
    """All arrays of a file that names its `format`. Any other file gives none, so large data is not loaded in vain."""
    if file.read(2) != b"PK":
        return {}
    with zipfile.ZipFile(file) as archive:
        if "format.npy" not in archive.namelist():
            return {}
        if spoiled := archive.testzip():
            raise ValueError(f"the checksum of {spoiled} is wrong")
        return {
            name.removesuffix(".npy"): np.lib.format.read_array(archive.open(name), allow_pickle=False)
            for name in archive.namelist()
            if name.endswith(".npy")
        }
