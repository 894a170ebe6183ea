"""Stretches of a history, with made-up gaps of many shapes, to learn the blend and the errors on."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...algebra.types import Array, Shape
from ...core.problem import Problem
from ...structure.gaps import GapKind, run_lengths
from ...structure.reading import Structure
from ...validation.holdout import Holdout
from ...validation.sets import ValidationSet

_SHARES = (0.05, 0.1, 0.1, 0.2, 0.3, 0.5, 0.7, 0.9)


def made_up_gaps(shape: Shape, maps: bool, rng: np.random.Generator) -> Array:
    """Scattered entries, outages or clouds, steps at which all is out, or lost series. Time is the first axis."""
    from scipy.ndimage import gaussian_filter

    kind, steps = rng.choice(["scattered", "runs", "steps", "series"], p=[0.4, 0.38, 0.15, 0.07]), shape[0]
    if kind == "scattered":
        return rng.random(shape) < rng.choice(_SHARES)
    length, share = math.ceil((steps / 2) ** rng.random()), rng.uniform(0.08, 0.5)
    if maps and kind != "steps":
        field = gaussian_filter(rng.standard_normal(shape), [0, *(size * rng.uniform(0.01, 0.1) for size in shape[1:])])
        return field < np.quantile(field, share)
    if kind == "series":
        gaps = np.broadcast_to(rng.random((1, *shape[1:])) < share / 2, shape)
    else:
        others = shape[1:] if kind == "runs" else (1,) * (len(shape) - 1)
        index = (np.arange(steps).reshape(-1, *[1] * len(others)) + rng.integers(length, size=others)) // length
        gaps = np.take_along_axis(rng.random((steps // length + 2, *others)) < share, index, 0)
    return np.broadcast_to(gaps, shape) | (rng.random(shape) < rng.choice([0, 0, 0.05]))


def interleaved_thirds(steps: int, period: int, shortest: int) -> Array:
    """For each step, its third. Each is made of blocks of whole periods from all over the history."""
    blocks, period = 3 * int(np.clip(steps // (3 * shortest), 1, 4)), period if steps >= 3 * period else 1
    return np.minimum(np.arange(steps) // period * blocks // (steps // period), blocks - 1) % 3


def stretch(history: Problem, thirds: Array, length: int, rng: np.random.Generator) -> tuple[int, Problem]:
    """Up to `length` steps from within one block, and where they start."""
    edges = np.flatnonzero(np.diff(thirds, prepend=-1, append=-1))
    block = rng.integers(len(edges) - 1)
    start = int(rng.integers(edges[block], max(edges[block], edges[block + 1] - length) + 1))
    return start, history.cropped(
        (slice(start, min(start + length, edges[block + 1])), *[slice(None)] * (history.order - 1))
    )


def windows(
    history: Problem,
    thirds: Array,
    structure: Structure,
    lengths: tuple[int, ...],
    count: int,
    each: int,
    owners: Array,
) -> Iterator[tuple[int, ValidationSet]]:
    """Each with the step at which it starts. Slices with one of the `owners` are hidden together."""
    rng, steps = np.random.default_rng([history.seed, 7]), history.shape[0]
    own_gaps = history.gaps.mean() > 0.01
    for _ in range(count):
        start, part = stretch(history, thirds, int(rng.choice(lengths)), rng)
        length = part.shape[0]
        elsewhere = rng.integers(steps - length + 1)
        gaps = made_up_gaps(part.shape, len(structure.ordered) > 1, rng).ravel().reshape(length, -1)[:, owners]
        hidden = history.gaps[elsewhere : elsewhere + length] if own_gaps and rng.random() < 0.3 else gaps
        hidden = hidden.reshape(part.shape) & part.observed
        if 0 < np.count_nonzero(hidden) < part.count:
            held = Holdout.of(part, hidden)
            chosen = np.sort(rng.permutation(len(held.where))[:each])
            kinds = [GapKind((), hidden, run_lengths(hidden, part.observed), 1)] if len(structure.ordered) > 1 else []
            yield (
                start,
                ValidationSet(replace(held, where=held.where[chosen], truth=held.truth[chosen]), structure, kinds),
            )
