"""Angles, counts, levels, categories and amounts that are mostly zero."""

import numpy as np

from ...algebra.robust import quantum
from ...algebra.types import Array
from .base import Quantity, Real

_MOST_CATEGORIES = 100
_PRIOR_EVENTS = 3  # held-out wet entries: with no more, amounts stay near their fill


def _distinct(quantity: Quantity, kind: str) -> Array:
    values = np.unique(quantity.values[~np.isnan(quantity.values)])
    if len(values) > _MOST_CATEGORIES:
        raise ValueError(
            f"{quantity.name} has {len(values):,} different values, and {kind} may have {_MOST_CATEGORIES}"
        )
    return values


class Angle(Real):
    name, phrase, monotone = "angle", "an angle", False
    learned = ("least", "seam", "step")

    def __init__(self, quantity: Quantity) -> None:
        super().__init__(quantity)
        self.turn = 2 * np.pi if quantity.radians else 360.0
        self.least = -self.turn / 2 if (quantity.values < 0).any() else 0.0
        # Next to the seam, a fill is spelled as the data spells it, or a file would round 359.7 to a 360 that it lacks.
        seen = quantity.values[~np.isnan(quantity.values)]
        self.seam = self.least + self.turn * bool((seen == self.least + self.turn).any())
        self.step = min(quantum(seen), self.turn / 360)

    def encode(self) -> tuple[list[Array], Array]:
        radians = self.quantity.values * (2 * np.pi / self.turn)
        return [np.cos(radians), np.sin(radians)], self.quantity.wanted

    def decode(self, slices: list[Array]) -> Array:
        return self.beside(np.arctan2(slices[1], slices[0]) * (self.turn / 2 / np.pi), np.zeros(()))

    def distance(self, a: Array, b: Array) -> Array:
        return np.abs((a - b + self.turn / 2) % self.turn - self.turn / 2)

    def beside(self, best: Array, offset: Array) -> Array:
        angle = (best + offset.clip(-0.499 * self.turn, 0.499 * self.turn) - self.least) % self.turn + self.least
        return np.where(self.distance(angle, np.array(self.seam)) <= self.step / 2, self.seam, angle)


class Count(Real):
    name, phrase = "count", "a count"
    learned = ("least",)

    def __init__(self, quantity: Quantity) -> None:
        super().__init__(quantity)
        self.least = 0 if (quantity.values < 1).any() else 1  # in some files 0 stands for a gap

    def decode(self, slices: list[Array]) -> Array:
        return np.rint(slices[0].clip(self.least))

    def best(self, slices: list[Array], tested: Array | None) -> Array:
        """By largest remainders: rounding each alone would turn all rare counts into 0."""
        whole, wanted = self.decode(slices), self.quantity.wanted & (self.quantity.read is None)
        exact = slices[0][wanted].clip(self.least)
        floors = np.floor(exact)
        floors[np.argsort(floors - exact, kind="stable")[: round(float(np.sum(exact - floors)))]] += 1
        whole[wanted] = floors
        return whole


class Ordinal(Real):
    """One of a few ordered levels. It is filled as a number, which then goes to the nearest level."""

    name, phrase = "ordinal", "ordered levels"
    learned = ("levels",)

    def __init__(self, quantity: Quantity) -> None:
        super().__init__(quantity)
        self.levels = _distinct(quantity, "an ordinal")

    def decode(self, slices: list[Array]) -> Array:
        if not len(self.levels):
            return slices[0]
        midpoints = (self.levels[1:] + self.levels[:-1]) / 2
        return self.levels[np.searchsorted(midpoints, slices[0])]

    def error(self, slices: list[Array], error: Array) -> Array:
        """E(x − level)² = E(x − mean)² + (mean − level)²."""
        return np.hypot(error, self.decode(slices) - slices[0])


class Category(Real):
    """One slice for each class, or one in all for two. They are signed, so that no root is taken of them."""

    name, phrase, monotone, repairable = "category", "a category", False, False
    learned = ("classes",)

    def __init__(self, quantity: Quantity) -> None:
        super().__init__(quantity)
        self.classes = _distinct(quantity, "a category")

    def encode(self) -> tuple[list[Array], Array]:
        values, classes = self.quantity.values, self.classes[1:] if len(self.classes) == 2 else self.classes
        return [2 * (values == one) - 1 + 0 * values for one in classes] or [values], self.quantity.wanted

    def decode(self, slices: list[Array]) -> Array:
        if len(self.classes) < 2:
            return np.full(slices[0].shape, self.classes.max(initial=-np.inf) if len(self.classes) else 0)
        return self.classes[(slices[0] > 0).astype(np.intp) if len(slices) == 1 else np.argmax(slices, 0)]

    def distance(self, a: Array, b: Array) -> Array:
        return (a != b).astype(np.float32)

    def beside(self, best: Array, offset: Array) -> Array:
        return best


class Intermittent(Real):
    """A smooth fill drizzles everywhere, and a robust one is always dry.

    So held-out entries set how often it is wet.
    """

    name, phrase, repairable = "intermittent", "mostly zero, as rain is", False
    learned = ("least", "usual", "rule")

    def __init__(self, quantity: Quantity) -> None:
        super().__init__(quantity)
        wet = quantity.values[quantity.values > 0]
        self.least, self.usual = (float(wet.min()), float(wet.mean())) if len(wet) else (0.0, 0.0)
        self.rule = self.least / 2, 1.0, 0.0  # the fill above which it is wet, and the line that gives the amount

    def decode(self, slices: list[Array]) -> Array:
        return np.where(slices[0] < self.least / 2, 0, slices[0].clip(self.least))

    def _scores(self, fill: Array) -> Array:
        """Where the fill cannot tell wet from dry, chance does, in spells."""
        steps = np.indices(fill.shape, sparse=True)[self.quantity.time or 0] * (self.quantity.read is None)
        return fill.clip(0) + 1e-6 * self.least * np.sin(0.37 * steps) ** 2

    def best(self, slices: list[Array], tested: Array | None) -> Array:
        values = self.quantity.values
        if tested is not None and self.usual and (held := ~np.isnan(tested) & ~np.isnan(values)).any():
            truth, scores, prior = values[held], self._scores(tested)[held], _PRIOR_EVENTS * self.usual
            threshold = np.quantile(scores, np.mean(truth <= 0))
            wet, amounts = scores[scores > threshold], truth[scores > threshold]
            slope = np.clip((amounts @ wet + prior * self.usual) / (wet @ wet + prior * self.usual), 0, 2)
            # What the wet entries lack of the total is shared among them.
            level = (truth.sum() - slope * wet.sum()) / (len(wet) + 1)
            slope *= 1 if level > 0 else (truth.sum() + prior) / (slope * wet.sum() + prior)
            self.rule = float(threshold), float(slope), max(float(level), 0)
        threshold, slope, level = self.rule
        return np.where(self._scores(slices[0]) > threshold, (slope * slices[0] + level).clip(self.least), 0)
