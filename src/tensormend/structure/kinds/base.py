"""What a kind of value must be able to do."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ...algebra.types import Array


@dataclass(frozen=True, eq=False)
class Quantity:
    """One variable, in the user's units."""

    name: str
    values: Array  # NaN wherever nothing is observed
    wanted: Array  # the entries to fill
    time: int | None  # the axis
    steps: Array | None  # the time between its slices, if that is uneven
    radians: bool = False
    read: Array | None = None  # if no fill may look ahead: where the first step is a reading, and not an earlier fill


class Real:
    """The base of all kinds. A kind belongs to one variable, and turns it into one or more slices of real numbers."""

    name: ClassVar[str] = "real"
    phrase: ClassVar[str] = "a real number"
    monotone: ClassVar[bool] = True  # whether a quantile of its slice maps to one of its values
    repairable: ClassVar[bool] = True  # whether a slice that looks wrong shows a wrong value
    learned: ClassVar[tuple[str, ...]] = ()  # the attributes that a history settles for later stretches

    def __init__(self, quantity: Quantity) -> None:
        self.quantity = quantity

    def encode(self) -> tuple[list[Array], Array]:
        """The slices, with NaN where they are not known, and where they must be filled."""
        return [self.quantity.values], self.quantity.wanted

    def decode(self, slices: list[Array]) -> Array:
        """The value that these slices stand for."""
        return slices[0]

    def drawn(self, slices: list[Array], means: list[Array], rng: np.random.Generator) -> Array:
        """A draw, from that of each slice."""
        return self.decode(slices)

    def best(self, means: list[Array], chance_above: Callable[[float], Array]) -> Array:
        """The one fill, from the mean of each slice, and from the chance that the first lies above some value."""
        return self.decode(means)

    def error(self, slices: list[Array], error: Array) -> Array:
        """The standard error of the fill of a monotone kind, from that of its slice."""
        return error

    def distance(self, a: Array, b: Array) -> Array:
        return np.abs(a - b)

    def beside(self, best: Array, offset: Array) -> Array:
        """A quantile of a kind that is not monotone."""
        return best + offset

    def faults(self) -> Array | bool:
        """The values that cannot be right."""
        return False
