"""The last word on each gap: a lean towards the guesses that its surroundings favour, and the error to expect."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from ..algebra.types import Array
from ..validation.sets import loss
from . import network
from .error_law import ErrorLaw
from .features import Features

_FEWEST_HOLES, _FEWEST = 40, 1000  # held-out holes and entries, for the network to learn anything from
# Holding entries out shifts some inputs a little, such as the density. One that hardly varies must not magnify that.
_LEAST_SPREAD = np.float32(0.25)


class Verdict(NamedTuple):
    """For each gap."""

    correction: Array
    error: Array  # the mean size to expect
    skew: Array  # the log of the factor by which it is larger above the fill, and smaller below


@dataclass(frozen=True, eq=False)
class Gate:
    law: ErrorLaw
    centre: Array  # of the network's inputs
    spread: Array
    layers: network.Layers  # none, if there was too little to learn from
    trust: float = 0  # the share of the network's correction that is applied

    def _standardised(self, features: Features) -> Array:
        return np.ascontiguousarray(((features.inputs - self.centre) / self.spread).clip(-5, 5))

    def __call__(self, features: Features) -> Verdict:
        error = np.exp(self.law(features.signs)) * features.typical
        if not self.layers:
            return Verdict(np.zeros_like(error), error, np.zeros_like(error))
        outputs = network.forward(self.layers, self._standardised(features), features.hints)[1:]
        correction, log_factor, skew = (x.mean(0) for x in outputs)
        return Verdict(self.trust * correction * features.unit, error * np.exp(log_factor), skew)

    @classmethod
    def trained(
        cls,
        features: Features,
        misses: Array,
        weights: Array,
        holes: int,
        thirds: Array,
        movable: Array,
        steps: int,
        rng: np.random.Generator,
    ) -> tuple[Self, Verdict]:
        """From the truth less the blend. Also returns verdicts on those entries, from copies that never saw them."""
        law = ErrorLaw.fitted(features.signs, np.abs(misses) / features.typical, holes)
        gate = cls(law, features.inputs.mean(0), np.hypot(features.inputs.std(0), _LEAST_SPREAD), ())
        if not steps or holes <= _FEWEST_HOLES or len(misses) < _FEWEST:
            return gate, gate(features)

        inputs, hints = gate._standardised(features), features.hints * movable[:, None]
        log_errors = (law(features.signs) + np.log(features.typical / features.unit)).clip(-25, 10)
        costs = np.minimum(weights * features.unit, np.quantile(weights * features.unit, 0.995))
        fields = hints, (misses / features.unit).clip(-1e3, 1e3), log_errors, costs / costs.mean()
        examples = network.Examples(inputs, *(np.ascontiguousarray(field, np.float32) for field in fields))
        layers = network.trained(network.untrained(examples, rng), examples, thirds, steps, rng)

        correction, log_factor, skew = np.empty((3, len(misses)))
        for copy in range(network.COPIES):
            rows = np.flatnonzero(thirds == copy)
            outputs = network.forward(tuple(layer[copy] for layer in layers), inputs[rows], hints[rows])
            correction[rows], log_factor[rows], skew[rows] = outputs[1:]
        correction *= features.unit

        def cost(share: float) -> float:
            """A few bursts must not veto what helps all other gaps."""
            left = (misses - share * correction) * weights
            return loss(left) * float(np.abs(left).mean()) * (1 + share / 500)

        trust = min((0, 0.5, 0.75, 1), key=cost)
        verdict = Verdict(trust * correction, np.exp(log_errors + log_factor) * features.unit, skew)
        return replace(gate, layers=layers, trust=trust), verdict
