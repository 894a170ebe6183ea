"""Which axes hold channels, and how much noise each channel has."""

from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from ...algebra.fields.smoothing import pyramid_fill
from ...algebra.types import Array
from ...core.problem import Problem
from .channels import Components, Stack
from .levels import FINEST, noise_levels

_LOW_RANK = 0.3  # of the bands: with more components than that, patches across the bands do better
_MOST_BANDS = 256
_DENSE = 0.1  # noise over spread
_GLANCE = 1 << 16  # entries


@dataclass(frozen=True, eq=False)
class Noisy:
    stack: Stack
    centred: Array
    levels: Array  # 0 for a channel that stays as it is

    @classmethod
    def of(cls, problem: Problem, filled: Array) -> Self:
        stack = Stack.of(problem)
        if problem.noise is not None:
            for axis in (axis for axis in stack.axes if np.ptp(problem.noise, axis).any()):
                if len(stack.axes) == 1:
                    raise ValueError(f"noise can differ by series or band, but not along {problem.axes[axis]}")
                stack = stack.without(axis)
        if len(stack.axes) == 3:
            cube = cls._read(stack.without(min(stack.axes, key=partial(_novelty, filled))), problem, filled)
            levels = cube.levels[cube.levels > 0]
            is_uneven = len(levels) > 1 and np.log(levels).std() > 0.25
            if is_uneven or (len(levels) and Components.of(cube.white()).rank <= _LOW_RANK * len(levels)):
                return cube
        return cls._read(stack, problem, filled)

    @classmethod
    def _read(cls, stack: Stack, problem: Problem, filled: Array) -> Self:
        x = stack.forward(filled)
        axes = tuple(range(1, x.ndim))
        x = x - x.mean(axes, np.float64, keepdims=True).astype(x.dtype)
        if problem.noise is None:
            levels = noise_levels(x, stack.forward(problem.observed), stack.ordered)
        else:
            levels = stack.by_channel(problem.noise)
            levels = levels * (levels > FINEST * x.std(axes))
        return cls(stack, x, levels if problem.certain is None else levels * ~stack.by_channel(problem.certain))

    def white(self) -> Array:
        """The channels that have noise, in its units."""
        live = self.levels > 0
        return (self.centred[live].T / self.levels[live]).T.astype(np.float32, order="C")


def _novelty(x: Array, axis: int) -> float:
    """The mean log variance of a slice given those before it, whatever its units: least along an axis of bands."""
    rng, turned = np.random.default_rng(0), np.moveaxis(x, axis, -1)[..., :_MOST_BANDS]
    fibres = turned[tuple(rng.integers(size, size=10 * _MOST_BANDS) for size in turned.shape[:-1])].astype(np.float64)
    fibres = (fibres - fibres.mean(0))[:, np.ptp(fibres, 0) > 0]
    fibres /= np.sqrt(np.sum(fibres**2, 0))
    return float(np.log(np.linalg.eigvalsh(fibres.T @ fibres).clip(1e-8)).sum() / max(fibres.shape[1], 1))


def has_dense_noise(problem: Problem) -> bool:
    """At a glance, from the middle of the data."""
    sides = list(problem.shape)
    while np.prod(sides, dtype=float) > _GLANCE:
        sides[int(np.argmax(sides))] //= 2
    part = problem.cropped(tuple(slice((n - m) // 2, (n + m) // 2) for n, m in zip(problem.shape, sides, strict=True)))
    if not (stack := Stack.of(part)).ordered or not part.count:
        return False
    noisy = Noisy._read(stack, part, pyramid_fill(part.values, part.observed, stack.axes, part.mean))
    return bool(np.median(noisy.levels - _DENSE * noisy.centred.reshape(len(noisy.levels), -1).std(1)) > 0)
