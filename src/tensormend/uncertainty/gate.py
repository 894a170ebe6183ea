"""The last word on each gap: a lean towards the guesses that its surroundings favour, and the error to expect."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from ..algebra.types import Array
from ..auto.complete.blend import loss
from . import network
from .error_law import ErrorLaw
from .features import Features

_FEWEST_HOLES = 40  # for the network to learn anything from


class Lessons(NamedTuple):
    """For each held-out entry."""

    misses: Array  # the truth less the blend
    weights: Array  # of its error in the loss
    holes: Array  # the number of its hole
    movable: Array  # whether its kind of gap may be corrected


@dataclass(frozen=True, eq=False)
class Gate:
    law: ErrorLaw
    centre: Array  # of the network's inputs
    spread: Array
    layers: network.Layers
    trust: float = 0  # the share of the network's correction that is applied

    def _standardised(self, features: Features) -> Array:
        return ((features.inputs - self.centre) / self.spread).clip(-5, 5)

    def __call__(self, features: Features) -> tuple[Array, Array]:
        """The correction to the blend, and the absolute error to expect."""
        _, correction, log_factor = network.forward(self.layers, self._standardised(features), features.hints)
        error = np.exp(self.law(features.signs) + log_factor.mean(0)) * features.typical
        return self.trust * correction.mean(0) * features.unit, error

    @classmethod
    def trained(
        cls, features: Features, lessons: Lessons, steps: int, rng: np.random.Generator
    ) -> tuple[Self, Array, Array]:
        """Also returns the misses that are left, and their expected sizes, from copies that never saw them."""
        (misses, weights, holes, movable), (count, width) = lessons, features.inputs.shape
        law = ErrorLaw.fitted(features.signs, np.abs(misses) / features.typical, holes.max() + 1)
        layers = network.untrained(width, features.hints.shape[1], rng)
        gate = cls(law, features.inputs.mean(0), features.inputs.std(0) + np.float32(0.05), layers)
        inputs, hints = np.ascontiguousarray(gate._standardised(features)), features.hints * movable[:, None]
        thirds = rng.permutation(holes.max() + 1)[holes] % network.COPIES
        log_errors = (law(features.signs) + np.log(features.typical / features.unit)).clip(-25, 10)
        if holes.max() >= _FEWEST_HOLES:
            stakes = np.minimum(weights * features.unit, np.quantile(weights * features.unit, 0.995))
            fields = hints, (misses / features.unit).clip(-1e3, 1e3), log_errors, stakes / stakes.mean()
            examples = network.Examples(inputs, *(np.ascontiguousarray(field, np.float32) for field in fields))
            layers = network.trained(layers, examples, thirds, steps, rng)

        correction, log_factor = (x[thirds, np.arange(count)] for x in network.forward(layers, inputs, hints)[1:])
        correction, expected = correction * features.unit, np.exp(log_errors + log_factor) * features.unit
        trust = min(
            (0, 0.5, 0.75, 1), key=lambda share: loss((misses - share * correction) * weights) * (1 + share / 1e3)
        )
        left = misses - trust * correction
        return replace(gate, layers=layers, trust=trust), left, expected
