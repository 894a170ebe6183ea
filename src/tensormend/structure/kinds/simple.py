"""Angles, counts, levels, categories and amounts that are mostly zero."""

from collections.abc import Callable

import numpy as np

from ...algebra.robust import quantum
from ...algebra.types import Array
from .apportioning import apportioned
from .base import Quantity, Real

_MOST_CATEGORIES = 100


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

    def best(self, means: list[Array], chance_above: Callable[[float], Array]) -> Array:
        """Rounded so that totals are kept: rounding each alone would turn all rare counts into 0."""
        if self.quantity.read is not None:
            return self.decode(means)
        exact = means[0].clip(self.least)
        floors = np.floor(exact)
        return floors + apportioned(exact - floors, self.quantity).is_chosen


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

    def drawn(self, slices: list[Array], means: list[Array], rng: np.random.Generator) -> Array:
        """If not just one slice is drawn high, the chances of the classes decide among the highest (Gumbel's trick)."""
        if len(slices) == 1:
            return self.decode(slices)
        chances = (np.array(means).clip(-1, 1) + 1) / 2 + 1e-9
        is_highest = np.array(slices) >= np.max(slices, 0) - 1e-3
        return self.decode(list(np.where(is_highest, np.log(chances) + rng.gumbel(size=chances.shape), -np.inf)))

    def distance(self, a: Array, b: Array) -> Array:
        return (a != b).astype(np.float32)

    def beside(self, best: Array, offset: Array) -> Array:
        return best


class Intermittent(Real):
    """A mean drizzles everywhere, and a median is always dry.

    So the fill is wet about as often as is to be expected, and each wet gap gathers the means of those around it.
    """

    name, phrase, repairable = "intermittent", "mostly zero, as rain is", False
    learned = ("least",)

    def __init__(self, quantity: Quantity) -> None:
        super().__init__(quantity)
        wet = quantity.values[quantity.values > 0]
        self.least = float(wet.min()) if len(wet) else 0.0

    def decode(self, slices: list[Array]) -> Array:
        return np.where(slices[0] < self.least / 2, 0, slices[0].clip(self.least))

    def best(self, means: list[Array], chance_above: Callable[[float], Array]) -> Array:
        mean = means[0].clip(0)
        if self.quantity.read is not None or not self.least:  # a fill that may not look ahead has nothing to gather
            return self.decode([mean])
        # Even light rain averages more than the least amount, and there can be no more of it than the means pay for.
        wet = self.quantity.values[self.quantity.values > 0]
        light = min(wet[wet <= np.median(wet)].mean(), 2 * self.least) if len(wet) else self.least
        chances = np.minimum(chance_above(self.least / 2), mean / light)
        groups, is_wet = apportioned(chances, self.quantity, ranks=mean)
        totals, kept = (np.bincount(groups.ravel(), x.ravel()) for x in (mean, mean * is_wet))
        return self.decode([is_wet * mean * (totals / np.maximum(kept, 1e-300))[groups]])
