"""Local stacking: reweigh the guesses at each gap from features of its neighbourhood, and predict its error."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from ..algebra.types import Array
from ..validation.sets import loss
from . import network
from .error_law import ErrorLaw
from .features import Features

# Held-out holes and entries, for the network to learn anything from.
_FEWEST_HOLES = 40
_FEWEST_ENTRIES = 1000
# Holding entries out shifts some inputs a little, such as the density. One that hardly varies must not magnify that.
_LEAST_SPREAD = np.float32(0.25)


class Prediction(NamedTuple):
    """What the gate says of each gap."""

    correction: Array  # to add to the blend
    error: Array  # the mean absolute error to expect after that
    skew: Array  # the log of the factor by which the error is larger above the fill, and smaller below


class Residuals(NamedTuple):
    """What the blend left on each held-out entry."""

    misses: Array  # the truth less the blend
    weights: Array  # in the loss
    groups: Array  # which copy of the network leaves it aside; entries whose errors are alike share one
    movable: Array  # whether its class of gap was tested often enough to be corrected
    n_holes: int


@dataclass(frozen=True, eq=False)
class Gate:
    """fill = blend + trust · unit · Σ wₖ hintₖ, and E|error| = law · exp(f), with w and f from a small network."""

    law: ErrorLaw
    centre: Array  # of the network's inputs
    spread: Array
    layers: network.Layers  # none, if there was too little to learn from
    trust: float = 0  # the share of the network's correction that is applied

    def _standardised(self, features: Features) -> Array:
        scores = (features.inputs - self.centre) / self.spread
        return np.ascontiguousarray(scores.clip(-5, 5))

    def __call__(self, features: Features) -> Prediction:
        error = np.exp(self.law(features.difficulty)) * features.typical
        if not self.layers:
            return Prediction(np.zeros_like(error), error, np.zeros_like(error))
        copies = network.forward(self.layers, self._standardised(features), features.hints)
        correction = self.trust * copies.correction.mean(0) * features.unit
        return Prediction(correction, error * np.exp(copies.log_factor.mean(0)), copies.skew.mean(0))

    @classmethod
    def trained(
        cls, features: Features, residuals: Residuals, steps: int, rng: np.random.Generator
    ) -> tuple[Self, Prediction]:
        """The gate, and its predictions for the same entries by the copies that never saw them."""
        misses = residuals.misses
        law = ErrorLaw.fitted(features.difficulty, np.abs(misses) / features.typical, residuals.n_holes)
        spread = np.hypot(features.inputs.std(0), _LEAST_SPREAD)
        gate = cls(law, features.inputs.mean(0), spread, layers=())
        if not steps or residuals.n_holes <= _FEWEST_HOLES or len(misses) < _FEWEST_ENTRIES:
            return gate, gate(features)

        inputs = gate._standardised(features)
        hints = features.hints * residuals.movable[:, None]
        targets = (misses / features.unit).clip(-1e3, 1e3)
        log_errors = (law(features.difficulty) + np.log(features.typical / features.unit)).clip(-25, 10)
        costs = residuals.weights * features.unit
        costs = np.minimum(costs, np.quantile(costs, 0.995))
        columns = inputs, hints, targets, log_errors, costs / costs.mean()
        examples = network.Examples(*(np.ascontiguousarray(column, np.float32) for column in columns))
        layers = network.trained(examples, residuals.groups, steps, rng)

        correction, log_factor, skew = np.empty((3, len(misses)))
        for copy in range(network.COPIES):
            rows = np.flatnonzero(residuals.groups == copy)
            own_layers = tuple(layer[copy] for layer in layers)
            _, correction[rows], log_factor[rows], skew[rows] = network.forward(own_layers, inputs[rows], hints[rows])
        correction *= features.unit

        trust = _best_share(correction, residuals)
        error = np.exp(log_errors + log_factor) * features.unit
        return replace(gate, layers=layers, trust=trust), Prediction(trust * correction, error, skew)


def _best_share(correction: Array, residuals: Residuals) -> float:
    """How much of the correction to apply. A tie goes to less."""

    def cost(share: float) -> float:
        left = (residuals.misses - share * correction) * residuals.weights
        # The absolute error counts too, so that a few bursts cannot veto what helps all other gaps.
        return loss(left) * float(np.abs(left).mean()) * (1 + share / 500)

    return min((0, 0.5, 0.75, 1), key=cost)
