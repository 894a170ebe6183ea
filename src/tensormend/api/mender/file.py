"""Menders on disk: an .npz file of plain arrays and one JSON text, as docs/fit.md describes it. Nothing is pickled."""

import json
import os
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...algebra.markov import Dynamics
from ...algebra.types import Array
from ...auto.complete.decision import Trial
from ...auto.complete.ensemble import Ensemble
from ...auto.fit.advancing import Progression
from ...auto.fit.filtering import Belief, Filter
from ...auto.fit.fitted import Members
from ...core.axes import AxisInfo
from ...models.archive import read_archive, write_archive
from ...solvers.gaussian.kriging import KrigingParameters
from ...solvers.gaussian.rows import RowModel, RowParameters
from ...solvers.gaussian.var import VARParameters
from ...solvers.gaussian.warping import Warp
from ...structure.kinds.encoding import Kinds
from ...structure.reading import Structure
from ...structure.totals import Sums
from ...structure.view import Units
from ...uncertainty.calibration import ErrorModel
from ...uncertainty.error_law import ErrorLaw
from ...uncertainty.features import Usual
from ...uncertainty.gate import Gate
from ...uncertainty.tails import Tails

_FORMAT, _VERSION = "tensormend-mender", 1
# The names of these and of their fields are in users' files: a change to one needs a new version, and a migration.
_RECORDS = (
    *(
        AxisInfo,
        Kinds,
        Sums,
        Structure,
        Units,
        Warp,
        Dynamics,
        VARParameters,
        KrigingParameters,
        RowParameters,
        RowModel,
    ),
    *(Members, Ensemble, ErrorModel, ErrorLaw, Gate, Tails, Usual, Filter, Belief, Progression, Trial),
)


def save(parts: tuple[Any, ...], path: str | os.PathLike[str]) -> None:
    arrays: dict[str, Any] = {}

    def plain(value: Any) -> Any:
        if isinstance(value, np.ndarray):
            arrays[name := f"array_{len(arrays)}"] = value.astype(str) if value.dtype == object else value
            return {"array": name}
        if is_dataclass(value) or hasattr(value, "_fields"):
            names = getattr(value, "_fields", None) or [field.name for field in fields(value)]
            return {"record": type(value).__name__, "fields": {name: plain(getattr(value, name)) for name in names}}
        if isinstance(value, dict):
            return {"mapping": {key: plain(item) for key, item in value.items()}}
        if isinstance(value, tuple | list):
            return list(map(plain, value))
        return value.item() if isinstance(value, np.generic) else value

    tree = json.dumps(plain(parts), default=str)
    write_archive(
        path, {"format": _FORMAT, "version": _VERSION, "tree": np.frombuffer(tree.encode(), np.uint8), **arrays}
    )


def load(path: str | os.PathLike[str], parts: tuple[type, ...]) -> Any:
    with Path(path).open("rb") as file:
        try:
            arrays = read_archive(file)
        except Exception as error:  # zipfile, its codecs and NumPy's header parser each have errors of their own
            raise ValueError(f"{path} is damaged, and cannot be read as a mender: {error}") from None
    if str(arrays.get("format")) != _FORMAT:
        raise ValueError(f"{path} is not a tensormend mender; those come from mender.save(path) or tensormend fit")
    try:
        if (version := int(arrays["version"])) <= _VERSION:
            found = _built(
                json.loads(arrays["tree"].tobytes()), arrays, {kind.__name__: kind for kind in (*_RECORDS, *parts)}
            )
            if tuple(map(type, found)) != parts:
                raise TypeError("its parts are not those of a mender")
            return found
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise ValueError(
            f"{path} is damaged: {f'it lacks or misnames {error}' if type(error) is KeyError else error}"
        ) from None
    raise ValueError(
        f"{path} has version {version} of the mender format, and this tensormend reads up to version {_VERSION}; "
        f"upgrade tensormend"
    )


def _built(node: Any, arrays: dict[str, Array], records: dict[str, type]) -> Any:
    if isinstance(node, list):
        return tuple(_built(item, arrays, records) for item in node)
    if not isinstance(node, dict):
        return node
    if "array" in node:
        return arrays[node["array"]]
    items = {
        key: _built(item, arrays, records) for key, item in node["mapping" if "mapping" in node else "fields"].items()
    }
    return records[node["record"]](**items) if "record" in node else items
