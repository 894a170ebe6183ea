"""The container of a mender file: an .npz archive of plain arrays and one JSON text. Nothing is pickled.

It holds a tree: nested dicts and lists of None, booleans, numbers, text and NumPy arrays. schema.py says what is in it.
"""

import json
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from ...algebra.types import Array
from ...models.archive import read_archive, write_archive
from .version_1 import migrated

Built = TypeVar("Built")

_FORMAT = "tensormend-mender"
_VERSION = 2
_ARRAY = "$array"  # the only key of an object that stands for an array


def save(tree: dict[str, Any], path: str | os.PathLike[str]) -> None:
    arrays: dict[str, Array] = {}

    def as_json(value: Any) -> Any:
        if isinstance(value, np.ndarray):
            name = f"array_{len(arrays)}"
            arrays[name] = value.astype(str) if value.dtype == object else value
            return {_ARRAY: name}
        if isinstance(value, np.generic):
            return value.item()
        raise TypeError(f"a mender file cannot hold {type(value).__name__}")

    text = np.frombuffer(json.dumps(tree, default=as_json).encode(), np.uint8)
    write_archive(path, {"format": _FORMAT, "version": _VERSION, "tree": text, **arrays})


def load(path: str | os.PathLike[str], build: Callable[[dict[str, Any]], Built]) -> Built:
    """What `build` makes of the file's tree, which it gets in the newest version. A bad file raises ValueError."""
    with Path(path).open("rb") as file:
        try:
            arrays = read_archive(file)
        except Exception as error:  # zipfile, its codecs and NumPy's header parser each have errors of their own
            raise ValueError(f"{path} is damaged, and cannot be read as a mender: {error}") from None
    if str(arrays.get("format")) != _FORMAT:
        raise ValueError(f"{path} is not a tensormend mender; those come from mender.save(path) or tensormend fit")

    def with_arrays(node: dict[str, Any]) -> Any:
        return arrays[node[_ARRAY]] if node.keys() == {_ARRAY} else node

    try:
        version = int(arrays["version"])
        if version == 1:
            return build(migrated(json.loads(arrays["tree"].tobytes()), arrays))
        if version <= _VERSION:
            return build(json.loads(arrays["tree"].tobytes(), object_hook=with_arrays))
    except KeyError as error:
        raise ValueError(f"{path} is damaged: it lacks or misnames {error}") from None
    except (TypeError, ValueError, AttributeError, IndexError) as error:
        raise ValueError(f"{path} is damaged: {error}") from None
    raise ValueError(
        f"{path} has version {version} of the mender format, and this tensormend reads up to version {_VERSION}; "
        "upgrade tensormend"
    )
