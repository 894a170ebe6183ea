"""The errors that one method leaves on hidden entries: in all, and in each variable's own terms."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from ..algebra.types import Array
from ..containers import Container
from ..core.inputs import Input
from ..structure.kinds.base import Quantity, Real
from ..structure.kinds.encoding import KINDS, Kinds
from ..structure.kinds.simple import Angle, Category
from ..validation.holdout import Holdout
from .scores import Score


@dataclass(frozen=True, eq=False)
class Scale:
    """How the errors of one variable, or of all the data, are measured."""

    name: str | None
    unit: str
    entries: Array  # true where they are its own; it broadcasts to the data
    kind: Real
    spread: float  # the error that a constant makes


def scales(container: Container, given: Input, kinds: Kinds | None) -> Iterator[Scale]:
    """Slices have names only where the labels say that they are variables."""
    problem, shape = given.problem, given.problem.shape
    named = [n for n, axis in enumerate(problem.axes) if axis.role == "variable" and axis.labels is not None]
    own = sorted({*named, *([kinds.axis] if kinds and kinds.axis is not None else [])})
    for index in np.ndindex(*(size if n in own else 1 for n, size in enumerate(shape))):
        entries = np.zeros([size if n in own else 1 for n, size in enumerate(shape)], bool)
        entries[index] = True
        region = tuple(slice(i, i + 1) if n in own else slice(None) for n, i in enumerate(index))
        values = given.data[region][problem.observed[region]].astype(np.float64)
        name = " ".join(problem.axes[n].slices([index[n]]) for n in own) if named else None
        place = 0 if not kinds or kinds.axis is None else index[kinds.axis]
        word = kinds.kinds[place] if kinds else "real"
        quantity = Quantity(name or "the data", values, np.isnan(values), 0, None, bool(kinds and kinds.radians[place]))
        if len(values):
            kind = KINDS[word](quantity)
            unit = "share wrong" if word == "category" else container.variables.get(name or "", {}).get("units", "")
            yield Scale(name, str(unit), entries, kind, _error(kind, _constant(kind), values))


def _constant(kind: Real) -> Array:
    """The mean; for an angle that round the circle, and for a category its most common class."""
    if isinstance(kind, Angle | Category):
        return kind.decode([one.mean(keepdims=True) for one in kind.encode()[0]])
    return kind.quantity.values.mean(keepdims=True)


def _error(kind: Real, fills: Array, truth: Array) -> float:
    if isinstance(kind, Category):
        nearest = kind.classes[np.searchsorted((kind.classes[1:] + kind.classes[:-1]) / 2, fills)]
        return float(np.mean(nearest != truth))
    return math.sqrt(np.mean(_distances(kind, fills, truth) ** 2))


def _distances(kind: Real, fills: Array, truth: Array) -> Array:
    with np.errstate(invalid="ignore"):  # a method that diverged
        return np.nan_to_num(
            kind.distance(fills, truth) if isinstance(kind, Angle) else np.abs(fills - truth), nan=np.inf, posinf=np.inf
        )


@dataclass
class Misses:
    pairs: dict[Scale, list[Array]] = field(default_factory=dict)  # of fills and truths
    seconds: float = 0.0

    def add(self, holdout: Holdout, estimate: Array, given: Input, measures: list[Scale]) -> None:
        index = np.unravel_index(holdout.where, estimate.shape)
        fills = estimate[index].astype(np.float64) * given.scale
        ends = (np.broadcast_to(end, estimate.shape)[index] for end in given.bounds)
        pairs = np.stack([np.where(np.isfinite(fills), fills.clip(*ends), np.inf), given.data[index]])
        for scale in measures:
            self.pairs.setdefault(scale, []).append(pairs[:, np.broadcast_to(scale.entries, estimate.shape)[index]])

    def _parts(self) -> dict[Scale, Array]:
        joined = {scale: np.concatenate(pairs, 1) for scale, pairs in self.pairs.items()}
        return {scale: pairs for scale, pairs in joined.items() if pairs.size}

    @property
    def units(self) -> dict[str, str]:
        return {scale.name: scale.unit for scale in self._parts() if scale.name is not None}

    def score(self, method: str) -> Score:
        parts = self._parts()
        sizes = np.concatenate([_distances(scale.kind, *pairs) for scale, pairs in parts.items()])
        score = Score(method, math.sqrt(np.mean(sizes**2)), float(sizes.mean()), self.seconds)
        if errors := {scale: _error(scale.kind, *pairs) for scale, pairs in parts.items() if scale.name is not None}:
            score.by_variable = {str(scale.name): error for scale, error in errors.items()}
            shares = [error / scale.spread for scale, error in errors.items() if scale.spread > 0]
            score.relative = float(np.mean(shares)) if shares else 0.0
        return score
