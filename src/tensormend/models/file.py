"""Open and check a model's file, as docs/library.md describes it."""

import json
import math
import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..algebra.types import Array
from .archive import read_archive
from .base import FORMAT, VERSION, Model, TensorRing, TensorTrain, Tucker
from .cp import CP
from .labels import ModelLabels
from .tensorization import Reshaping, Tensorization, VisualLayout

_KINDS: dict[str, type[Model]] = {kind._kind: kind for kind in (TensorRing, TensorTrain, Tucker, CP)}
_LAYOUTS: dict[str, type[Tensorization]] = {kind.kind: kind for kind in (Reshaping, VisualLayout)}


def load_model(path: str | os.PathLike[str]) -> Model:
    """The `CP`, `Tucker`, `TensorTrain` or `TensorRing` that `model.save` wrote to `path`.

    Nothing is unpickled. A file that is damaged, is not a model, or has a newer format raises ValueError.

    >>> from tempfile import TemporaryDirectory
    >>> with TemporaryDirectory() as folder:
    ...     TensorRing(factors=(np.ones((2, 4, 3)), np.ones((3, 5, 2)))).save(f"{folder}/ring.npz")
    ...     load_model(f"{folder}/ring.npz")
    TensorRing(shape=(4, 5), rank=(2, 3))
    """
    with Path(path).open("rb") as file:
        try:
            arrays = read_archive(file)
        except Exception as error:  # zipfile, its codecs and NumPy's header parser each have errors of their own
            raise ValueError(f"{path} is damaged, and cannot be read as a model: {error}") from None
    if str(arrays.get("format")) != FORMAT:
        raise ValueError(f"{path} is not a tensormend model; those come from model.save(path) or --model")
    version = arrays.get("version", np.array(0))
    if version.shape or version.dtype.kind not in "iu" or version < 1:
        raise ValueError(f"{path} is damaged: it has no valid format version")
    if version > VERSION:
        raise ValueError(
            f"{path} has version {version} of the model format, and this tensormend reads up to version {VERSION}; "
            "upgrade tensormend"
        )
    try:
        return _model(arrays)
    except KeyError as error:
        raise ValueError(f"{path} is damaged: it lacks or misnames {error}") from None
    except (TypeError, ValueError) as error:
        raise ValueError(f"{path} is damaged: {error}") from None


def _model(arrays: dict[str, Array]) -> Model:
    kind = _KINDS[str(arrays["kind"])]
    order = max(2, sum(name.startswith("factor_") for name in arrays))
    factors = tuple(_numbers(arrays, f"factor_{axis}") for axis in range(order))
    others: dict[str, Any] = {"nonnegative": arrays.get("nonnegative", np.empty(0, int)).tolist()}
    if kind is Tucker:
        others["core"] = _numbers(arrays, "core")
    elif kind is CP:
        others["weights"] = _numbers(arrays, "weights")
        others["loss"] = str(arrays.get("loss", "squares"))
        others["agreement"] = float(_numbers(arrays, "agreement")) if "agreement" in arrays else None

    layout = _layout(str(arrays["layout"])) if "layout" in arrays else None
    model = kind(factors=factors, _layout=layout, **others)
    if layout and layout.inner != model._fitted_shape:
        raise ValueError(f"its layout does not fit factors of the shapes {[factor.shape for factor in factors]}")
    if list(model.shape) != arrays["shape"].tolist():
        raise ValueError(f"its arrays make the shape {model.shape}, which is not the one that it states")
    return replace(model, _labels=ModelLabels.stored_in(arrays, model.shape))


def _numbers(arrays: dict[str, Array], name: str) -> Array:
    array = arrays[name]
    if array.dtype.kind not in "iufc" or not array.size or not np.isfinite(array).all():
        raise ValueError(f"{name} must hold finite numbers")
    return array


def _layout(text: str) -> Tensorization:
    fields = dict(json.loads(text))
    layout = _LAYOUTS[fields.pop("kind")](**{name: _counts(value) for name, value in fields.items()})
    if isinstance(layout, Reshaping):
        sound = math.prod(layout.outer) == math.prod(layout.inner)
    else:
        digits = [(axis, place) for axis, bases in enumerate(layout.digits) for place in range(len(bases))]
        sound = sorted(digit for mode in layout.modes for digit in mode) == digits and all(
            0 < size <= math.prod(bases) for size, bases in zip(layout.outer, layout.digits, strict=True)
        )
    if not sound:
        raise ValueError(f"its layout does not hold the entries of the shape {layout.outer}")
    return layout


def _counts(value: Any) -> Any:
    """JSON's lists as tuples."""
    if isinstance(value, list):
        return tuple(map(_counts, value))
    if type(value) is not int or value < 0:
        raise ValueError(f"its layout holds {value!r} in place of a size or an axis")
    return value
