"""A network with one hidden layer, in three copies that each leave another third of the examples aside.

For each gap it gives a weight to each hint, which makes a correction; a factor on the error to expect; and a skew,
by which that error is larger above the fill than below.
"""

from typing import NamedTuple

import numpy as np

from ..algebra.types import Array

COPIES = 3
_HIDDEN, _BATCH, _RATE, _DECAY = 32, 192, 6e-3, 0.02
_CHECK, _PATIENCE = 30, 4  # steps between two looks at the examples left aside, and looks without a gain
_MOST_ASIDE = 6000
_ENOUGH = 40_000  # examples for those figures
_FIT = 3  # the weight of the correction's loss beside the error's

Layers = tuple[Array, ...]  # weights and biases, with the copies along the first axis


class Examples(NamedTuple):
    inputs: Array
    hints: Array
    targets: Array  # the corrections that would have been right
    log_errors: Array  # as expected without the network
    costs: Array  # what a unit of error costs

    def at(self, rows: Array) -> "Examples":
        return Examples(*(field[rows] for field in self))


def _richness(examples: int) -> int:
    """More examples bear a wider network, and longer training."""
    return min(max(1, round(examples / _ENOUGH)), 3)


def untrained(examples: Examples, rng: np.random.Generator) -> Layers:
    """Its outputs are 0."""
    (count, inputs), hints = examples.inputs.shape, examples.hints.shape[1]
    hidden = _HIDDEN * _richness(count)
    first = rng.standard_normal((COPIES, inputs, hidden), np.float32) / np.float32(inputs**0.5)
    shapes = (1, hidden), (hidden, hints + 2), (1, hints + 2)
    return first, *(np.zeros((COPIES, *shape), np.float32) for shape in shapes)


def forward(layers: Layers, inputs: Array, hints: Array) -> tuple[Array, Array, Array, Array]:
    """From each copy: the hidden layer, the correction, the log of the factor on the error, and the skew."""
    hidden = inputs @ layers[0]
    hidden += layers[1]
    out = np.maximum(hidden, 0, out=hidden) @ layers[2]
    out += layers[3]
    return hidden, np.einsum("...k,...k->...", out[..., :-2], hints), out[..., -2].clip(-4, 4), out[..., -1].clip(-2, 2)


def laplace_loss(misses: Array, log_errors: Array) -> Array:
    return np.mean(np.minimum(np.abs(misses) * np.exp(-log_errors), 20) + log_errors, -1)


def _loss(layers: Layers, examples: Examples) -> Array:
    _, correction, log_factor, skew = forward(layers, examples.inputs, examples.hints)
    misses = examples.targets - correction
    fit = np.log(np.mean(np.abs(misses) * examples.costs, 1) + 1e-30)
    return _FIT * fit + laplace_loss(misses, examples.log_errors + log_factor + skew * np.sign(misses))


def _gradients(layers: Layers, batch: Examples) -> Layers:
    """Of a Huber loss for the correction, which turns linear at the expected error, and of the Laplace loss."""
    hidden, correction, log_factor, skew = forward(layers, batch.inputs, batch.hints)
    miss, error = correction - batch.targets, np.exp(batch.log_errors + log_factor)
    out = np.empty((*miss.shape, batch.hints.shape[-1] + 2), np.float32)
    out[..., :-2] = batch.hints * (_FIT * batch.costs * miss / np.hypot(error, miss))[..., None]
    side = -np.sign(miss)
    out[..., -2] = 0.5 * (1 - np.minimum(np.abs(miss) / error * np.exp(-skew * side), 10))
    out[..., -1] = out[..., -2] * side
    back = (out @ layers[2].mT) * (hidden > 0)
    return batch.inputs.mT @ back, back.sum(1, keepdims=True), hidden.mT @ out, out.sum(1, keepdims=True)


def trained(layers: Layers, examples: Examples, thirds: Array, steps: int, rng: np.random.Generator) -> Layers:
    """By Adam. Each copy keeps the running average of its weights that did best on the third that it left aside."""
    ends = np.cumsum([layer[0].size for layer in layers])[:-1]

    def packed(parts: Layers) -> Array:
        return np.concatenate([part.reshape(COPIES, -1) for part in parts], 1)

    def unpacked(x: Array) -> Layers:
        return tuple(part.reshape(layer.shape) for part, layer in zip(np.split(x, ends, 1), layers, strict=True))

    pools, size = [np.flatnonzero(thirds != copy) for copy in range(COPIES)], min(_MOST_ASIDE, len(thirds) // 2)
    aside = examples.at(
        np.stack([np.resize(rng.permutation(np.flatnonzero(thirds == c)), size) for c in range(COPIES)])
    )
    flat, richness = packed(layers), _richness(len(thirds))
    rate = _RATE / richness
    momentum, power, average, best = np.zeros_like(flat), np.zeros_like(flat), flat.copy(), flat.copy()
    net, least, stale = unpacked(flat), _loss(layers, aside), 0
    for check in range(richness * steps // _CHECK):
        batches = np.stack([rng.choice(pool, (_CHECK, _BATCH * min(richness, 2))) for pool in pools], 1)
        for step, rows in enumerate(batches, check * _CHECK + 1):
            gradient = packed(_gradients(net, examples.at(rows)))
            momentum += 0.1 * (gradient - momentum)
            power += max(0.01, 1 / step) * (gradient * gradient - power)
            flat -= rate * momentum / (np.sqrt(power) + 1e-6)
            for weights in net[::2]:
                weights *= 1 - rate * _DECAY
            average += max(0.03, 1 / step) * (flat - average)
        if (check + 1) % richness:
            continue
        found = _loss(unpacked(average), aside)
        stale = 0 if found.sum() < least.sum() - 1e-3 else stale + 1
        best[found < least], least = average[found < least], np.minimum(found, least)
        if stale == _PATIENCE * richness**2:
            break
    return unpacked(best)
