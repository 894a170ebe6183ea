"""Models in the forms that users have them: ours, TensorLy's, or bare arrays."""

import sys
from typing import Any

import numpy as np

from ..algebra.types import Array
from .base import Model, TensorRing, TensorTrain, Tucker
from .cp import CP


def as_model(given: Any) -> Model:
    """A model, what `decompose` returned, a TensorLy model, a pair (weights or core, factors), or a list of factors."""
    given = getattr(given, "model", given)
    if isinstance(given, Model):
        return given
    try:
        parts = list(given)
        is_pair = len(parts) == 2 and isinstance(parts[1], list | tuple) and np.ndim(parts[1][0]) == 2
        first, listed = parts if is_pair else (None, parts)
        factors = tuple(map(_as_array, listed))
        order = factors[0].ndim
    except (TypeError, IndexError):
        order = 0
    if order not in (2, 3):
        raise ValueError(f"init must be a model, ours or TensorLy's, or a list of factors; not {type(given).__name__}")
    if order == 3:
        is_train = len(factors[0]) == 1 and type(given).__name__ != "TRTensor"
        return (TensorTrain if is_train else TensorRing)(factors=factors)
    first = np.ones(factors[0].shape[1]) if first is None else _as_array(first)
    return CP(weights=first, factors=factors) if first.ndim == 1 else Tucker(core=first, factors=factors)


def _as_array(tensor: Any) -> Array:
    """TensorLy may hold the tensors of another backend."""
    return np.asarray(sys.modules["tensorly"].to_numpy(tensor) if "tensorly" in sys.modules else tensor)
