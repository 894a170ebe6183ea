"""The gate's network: one hidden layer, in three copies that each leave another third of the examples aside.

    h = relu(x W₁ + b₁)        (w, f, s) = h W₂ + b₂

The correction is w · hints. The error to expect is that of the `ErrorLaw` times exp(f + s) above the fill, and times
exp(f − s) below it.
"""

from typing import NamedTuple

import numpy as np

from ..algebra.types import Array

COPIES = 3
# With more examples the layer is up to three times as wide, and the training as much longer and slower; see `_scale`.
_HIDDEN = 32
_BATCH = 192
_LEARNING_RATE = 6e-3
_WEIGHT_DECAY = 0.02
_EPOCH = 30  # steps between two looks at the examples left aside
_PATIENCE = 4  # looks without a gain
_CORRECTION_WEIGHT = 3  # of the correction's loss beside the error's

Layers = tuple[Array, ...]  # W₁, b₁, W₂ and b₂, with the copies along the first axis


class Examples(NamedTuple):
    inputs: Array
    hints: Array
    targets: Array  # the corrections that would have been right
    log_errors: Array  # as expected without the network
    costs: Array  # what a unit of error costs

    def at(self, rows: Array) -> "Examples":
        return Examples(*(field[rows] for field in self))


class Outputs(NamedTuple):
    """Of each copy, for each example."""

    hidden: Array
    correction: Array
    log_factor: Array
    skew: Array


def _scale(n_examples: int) -> int:
    return min(max(1, round(n_examples / 40_000)), 3)


def untrained(examples: Examples, rng: np.random.Generator) -> Layers:
    """Layers whose outputs are 0."""
    n_examples, n_inputs = examples.inputs.shape
    n_hidden = _HIDDEN * _scale(n_examples)
    n_outputs = examples.hints.shape[1] + 2
    return (
        rng.standard_normal((COPIES, n_inputs, n_hidden), np.float32) / np.float32(n_inputs**0.5),
        np.zeros((COPIES, 1, n_hidden), np.float32),
        np.zeros((COPIES, n_hidden, n_outputs), np.float32),
        np.zeros((COPIES, 1, n_outputs), np.float32),
    )


def forward(layers: Layers, inputs: Array, hints: Array) -> Outputs:
    hidden = inputs @ layers[0]
    hidden += layers[1]
    np.maximum(hidden, 0, out=hidden)
    out = hidden @ layers[2]
    out += layers[3]
    correction = np.einsum("...k,...k->...", out[..., :-2], hints)
    return Outputs(hidden, correction, out[..., -2].clip(-4, 4), out[..., -1].clip(-2, 2))


def _validation_loss(layers: Layers, examples: Examples) -> Array:
    """For each copy: the log of the mean cost of its misses, plus their Laplace negative log likelihood."""
    outputs = forward(layers, examples.inputs, examples.hints)
    misses = examples.targets - outputs.correction
    log_cost = np.log(np.mean(np.abs(misses) * examples.costs, 1) + 1e-30)
    log_errors = examples.log_errors + outputs.log_factor + outputs.skew * np.sign(misses)
    laplace = np.minimum(np.abs(misses) * np.exp(-log_errors), 20) + log_errors
    return _CORRECTION_WEIGHT * log_cost + laplace.mean(-1)


def _gradients(layers: Layers, batch: Examples) -> Layers:
    """Of the pseudo-Huber loss √(error² + miss²) for the correction, and of the Laplace loss for the error."""
    outputs = forward(layers, batch.inputs, batch.hints)
    excess = outputs.correction - batch.targets
    error = np.exp(batch.log_errors + outputs.log_factor)
    side = -np.sign(excess)  # of the fill on which the truth lies

    by_correction = _CORRECTION_WEIGHT * batch.costs * excess / np.hypot(error, excess)
    by_log_error = 0.5 * (1 - np.minimum(np.abs(excess) / error * np.exp(-outputs.skew * side), 10))
    by_output = np.empty((*excess.shape, batch.hints.shape[-1] + 2), np.float32)
    by_output[..., :-2] = batch.hints * by_correction[..., None]
    by_output[..., -2] = by_log_error
    by_output[..., -1] = by_log_error * side

    by_hidden = (by_output @ layers[2].mT) * (outputs.hidden > 0)
    return (
        batch.inputs.mT @ by_hidden,
        by_hidden.sum(1, keepdims=True),
        outputs.hidden.mT @ by_output,
        by_output.sum(1, keepdims=True),
    )


def _packed(layers: Layers) -> Array:
    """One row of all parameters for each copy."""
    return np.concatenate([layer.reshape(COPIES, -1) for layer in layers], 1)


def _unpacked(rows: Array, like: Layers) -> Layers:
    """Views of `rows`."""
    ends = np.cumsum([layer[0].size for layer in like])[:-1]
    return tuple(part.reshape(layer.shape) for part, layer in zip(np.split(rows, ends, 1), like, strict=True))


class _AdamW:
    """Adam with decoupled weight decay, and a running average of the parameters."""

    def __init__(self, layers: Layers, rate: float) -> None:
        self.rate = rate
        self.parameters = _packed(layers)
        self.layers = _unpacked(self.parameters, layers)
        self.average = self.parameters.copy()
        self.first_moment = np.zeros_like(self.parameters)
        self.second_moment = np.zeros_like(self.parameters)
        self.steps = 0

    def step(self, batch: Examples) -> None:
        self.steps += 1
        gradient = _packed(_gradients(self.layers, batch))
        self.first_moment += 0.1 * (gradient - self.first_moment)
        self.second_moment += max(0.01, 1 / self.steps) * (gradient * gradient - self.second_moment)
        self.parameters -= self.rate * self.first_moment / (np.sqrt(self.second_moment) + 1e-6)
        for weights in self.layers[::2]:
            weights *= 1 - self.rate * _WEIGHT_DECAY
        self.average += max(0.03, 1 / self.steps) * (self.parameters - self.average)


def trained(examples: Examples, groups: Array, steps: int, rng: np.random.Generator) -> Layers:
    """Copy k learns without group k, and keeps the averaged parameters that did best on that group."""
    layers = untrained(examples, rng)
    scale = _scale(len(groups))
    training_rows = [np.flatnonzero(groups != copy) for copy in range(COPIES)]
    n_aside = min(6000, len(groups) // 2)
    aside_rows = [np.resize(rng.permutation(np.flatnonzero(groups == copy)), n_aside) for copy in range(COPIES)]
    aside = examples.at(np.stack(aside_rows))

    optimiser = _AdamW(layers, _LEARNING_RATE / scale)
    best = _packed(layers)
    least = _validation_loss(layers, aside)
    looks_without_gain = 0
    for epoch in range(1, scale * steps // _EPOCH + 1):
        batches = [rng.choice(rows, (_EPOCH, _BATCH * min(scale, 2))) for rows in training_rows]
        for rows in np.stack(batches, 1):
            optimiser.step(examples.at(rows))
        if epoch % scale:
            continue
        losses = _validation_loss(_unpacked(optimiser.average, layers), aside)
        looks_without_gain = 0 if losses.sum() < least.sum() - 1e-3 else looks_without_gain + 1
        best[losses < least] = optimiser.average[losses < least]
        least = np.minimum(losses, least)
        if looks_without_gain == _PATIENCE * scale**2:
            break
    return _unpacked(best, layers)
