"""The errors that one method leaves on hidden entries: in all, and in each variable's own terms."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from ..algebra.types import Array
from ..containers import Container
from ..core.inputs import Input, Left
from ..core.method import Fit
from ..structure.codes import series_shape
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
    """One for each variable that has a value. Slices have names only where the labels say that they are variables."""
    problem = given.problem
    labelled = {n for n, axis in enumerate(problem.axes) if axis.role == "variable" and axis.labels is not None}
    kinds_axis = kinds.axis if kinds else None
    variables = sorted(labelled if kinds_axis is None else labelled | {kinds_axis})
    shape = series_shape(problem.shape, tuple(variables))
    for index in np.ndindex(shape):
        region = tuple(slice(i, i + 1) if n in variables else slice(None) for n, i in enumerate(index))
        values = given.data[region][problem.observed[region]].astype(np.float64)
        if not len(values):
            continue
        entries = np.zeros(shape, bool)
        entries[index] = True
        name = " ".join(problem.axes[n].slices([index[n]]) for n in variables) if labelled else None
        kind = _kind(name or "the data", values, kinds, 0 if kinds_axis is None else index[kinds_axis])
        unit = container.variables.get(name or "", {}).get("units", "")
        if isinstance(kind, Category):
            unit = "share wrong"
        yield Scale(name, str(unit), entries, kind, _error(kind, _constant(kind), values))


def _kind(name: str, values: Array, kinds: Kinds | None, place: int) -> Real:
    """The kind of the variable at this `place` among the `kinds`, which knows how far apart two of its values are."""
    in_radians = bool(kinds and kinds.radians[place])
    quantity = Quantity(name, values, wanted=np.isnan(values), time=0, steps=None, radians=in_radians)
    return KINDS[kinds.kinds[place] if kinds else "real"](quantity)


def _constant(kind: Real) -> Array:
    """The mean; for an angle that round the circle, and for a category its most common class."""
    if isinstance(kind, Angle | Category):
        return kind.decode([one.mean(keepdims=True) for one in kind.encode()[0]])
    return kind.quantity.values.mean(keepdims=True)


def _error(kind: Real, fills: Array, truth: Array) -> float:
    """The RMSE; or for a category, the share of fills whose nearest class is wrong."""
    if isinstance(kind, Category):
        nearest = kind.classes[np.searchsorted((kind.classes[1:] + kind.classes[:-1]) / 2, fills)]
        return float(np.mean(nearest != truth))
    return math.sqrt(np.mean(_distances(kind, fills, truth) ** 2))


def _distances(kind: Real, fills: Array, truth: Array) -> Array:
    """Infinite where a method diverged."""
    with np.errstate(invalid="ignore"):
        distances = kind.distance(fills, truth) if isinstance(kind, Angle) else np.abs(fills - truth)
    return np.nan_to_num(distances, nan=np.inf, posinf=np.inf)


@dataclass
class Misses:
    """One method's fills of the hidden entries, beside their true values, gathered set by set."""

    pairs: dict[Scale, list[Array]] = field(default_factory=dict)  # of fills and truths
    seconds: float = 0.0
    verdicts: Counter[str] = field(default_factory=Counter)  # of a method of `repair`: sums over the entries
    harm: float = 0.0  # the sum of its squared changes to sound entries
    left: dict[Scale, list[float]] = field(default_factory=dict)  # its mean squared error on all entries, set by set

    def add(self, holdout: Holdout, estimate: Array, given: Input, measures: list[Scale]) -> None:
        index = np.unravel_index(holdout.where, estimate.shape)
        fills = estimate[index].astype(np.float64) * given.scale
        ends = (np.broadcast_to(end, estimate.shape)[index] for end in given.bounds)
        pairs = np.stack([np.where(np.isfinite(fills), fills.clip(*ends), np.inf), given.data[index]])
        for scale in measures:
            self.pairs.setdefault(scale, []).append(pairs[:, np.broadcast_to(scale.entries, estimate.shape)[index]])

    def add_verdicts(self, spoiled: Holdout, fit: Fit, given: Input, measures: list[Scale]) -> None:
        """Which of the spoiled entries a repair has found, and what it has done to the sound ones."""
        sound = given.problem.observed & (given.left != Left.COVARIATE)
        sound.put(spoiled.where, False)
        flagged = np.zeros_like(sound) if fit.outliers is None else fit.outliers
        self.verdicts.update(
            spoiled=len(spoiled.where),
            found=int(flagged.take(spoiled.where).sum()),
            sound=int(sound.sum()),
            false_alarms=int(flagged[sound].sum()),
        )
        misses = (fit.estimate.astype(np.float64) * given.scale).clip(*given.bounds) - given.data
        is_changed = given.problem.observed & (fit.estimate != given.problem.values)  # rounding is no harm
        squares = np.where(is_changed, misses, 0) ** 2
        self.harm += float(squares[sound].sum())
        for scale in measures:
            self.left.setdefault(scale, []).append(float(squares[given.problem.observed & scale.entries].mean()))

    def loss(self, score: Score) -> float:
        """What the methods are ordered by. A repair answers for the sound entries too, or a blur would win."""
        if not self.left:
            return score.rmse if score.relative is None else score.relative
        errors = {scale: math.sqrt(np.mean(squares)) for scale, squares in self.left.items()}
        return sum(error / scale.spread for scale, error in errors.items() if scale.spread > 0)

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
        if self.verdicts:
            sound = self.verdicts["sound"] or 1
            score.found = self.verdicts["found"] / self.verdicts["spoiled"]
            score.false_alarms = self.verdicts["false_alarms"] / sound
            score.harm = math.sqrt(self.harm / sound)
        return score
