"""The distribution of each gap by itself, as held-out entries show it."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

from ..algebra.types import Array
from ..validation.sets import Strata
from .guess import Guess
from .lean import Lean
from .sizes import Sizes
from .tails import Tails


class Laws(NamedTuple):
    """For each gap: truth = mean + error · ratio, where the ratio follows the `Tails` of its situation."""

    mean: Array
    error: Array
    situations: Array


@dataclass(frozen=True, eq=False)
class Marginals:
    """Three corrections of a guess: to the size of its error, to its place, and to its shape."""

    sizes: Sizes
    lean: Lean
    tails: Tails

    @classmethod
    def usual(cls, n_classes: int = 1) -> Self:
        """For when nothing was tested."""
        return cls(Sizes.unchanged(n_classes), Lean.none(n_classes), Tails.usual(n_classes))

    @classmethod
    def fitted(
        cls,
        guess: Guess,
        truth: Array,
        holes: Array,
        occasions: Array,
        shape: tuple[int, int],
        keeps_fill: bool = False,
    ) -> Self:
        """`shape` counts the classes and the series. If it `keeps_fill`, only one on a limit is moved.

        The holes of one occasion begin together in several series, so that a miss which they share may be chance.
        """
        n_classes = shape[0]
        strata = Strata(guess.classes, guess.series, holes)
        sizes = Sizes.fitted(guess, truth, strata, shape)
        guess = guess._replace(size=sizes(guess))
        lean = Lean.fitted(guess, truth, occasions, shape, only_on_limits=keeps_fill)
        situations = guess.situations(n_classes)
        centred = guess._replace(fill=lean.mean(guess, situations))
        return cls(sizes, lean, Tails.fitted(centred, truth, situations, strata, n_classes))

    def at_least(self, standard_errors: Array | None) -> Self:
        """With a floor under the error of each series."""
        if standard_errors is None:
            return self
        least = standard_errors.ravel() / self.tails.bars[: len(self.sizes.factors)].mean()
        return replace(self, sizes=replace(self.sizes, least=least))

    def for_other_series(self) -> Self:
        """With no terms of their own for the series that it was fitted on."""
        sizes = replace(self.sizes, factors=self.sizes.factors.mean(1, keepdims=True), least=None)
        return replace(self, sizes=sizes, lean=replace(self.lean, by_series=self.lean.by_series.mean(keepdims=True)))

    def __call__(self, guess: Guess) -> Laws:
        guess = guess._replace(size=self.sizes(guess))
        situations = guess.situations(len(self.sizes.factors))
        error = guess.size * self.tails.inflation[guess.classes]
        return Laws(self.lean.mean(guess, situations), error, situations)
