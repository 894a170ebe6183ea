"""The data as a stack of series, pictures or volumes, and the principal components of that stack."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from ...algebra.modes import other_axes
from ...algebra.types import Array, Axes, Shape
from ...core.problem import Problem

_SHORTEST = 5  # an ordered axis that is shorter holds channels, as colour does


@dataclass(frozen=True)
class Stack:
    """Each channel has one level of noise. It runs along `axes`, which are `ordered` or else list samples."""

    shape: Shape
    axes: Axes
    ordered: bool

    @classmethod
    def of(cls, problem: Problem) -> Self:
        by_length = sorted(range(problem.order), key=lambda axis: (axis not in problem.variables, problem.shape[axis]))
        long = [axis for axis in by_length if axis in problem.ordered and problem.shape[axis] >= _SHORTEST]
        return cls(problem.shape, tuple(sorted(long[-3:] or by_length[-1:])), bool(long))

    def without(self, axis: int) -> Self:
        return type(self)(self.shape, tuple(one for one in self.axes if one != axis), self.ordered)

    @property
    def channel_axes(self) -> Axes:
        return other_axes(len(self.shape), *self.axes)

    def forward(self, x: Array) -> Array:
        turned = np.broadcast_to(x, self.shape).transpose(*self.channel_axes, *self.axes)
        return np.ascontiguousarray(turned).reshape(-1, *(self.shape[axis] for axis in self.axes))

    def by_channel(self, figures: Array) -> Array:
        """Of an array that broadcasts to the data, and is the same all along a channel."""
        first = tuple(0 if axis in self.axes else slice(None) for axis in range(len(self.shape)))
        return np.ravel(np.broadcast_to(figures, self.shape)[first])

    def inverse(self, x: Array) -> Array:
        """Also of one figure for each channel."""
        turned = x.reshape(*(self.shape[axis] for axis in self.channel_axes), *x.shape[1:])
        return np.ascontiguousarray(turned.transpose(np.argsort((*self.channel_axes, *self.axes))))


@dataclass(frozen=True, eq=False)
class Components:
    """Of centred channels whose noise has unit variance, strongest first."""

    vectors: Array  # channels × components
    variances: Array
    aspect: float  # channels over sites

    @classmethod
    def of(cls, white: Array) -> Self:
        rows = white.reshape(len(white), -1).astype(np.float64, copy=False)
        channels, sites = rows.shape
        if channels <= sites:
            variances, vectors = np.linalg.eigh(rows @ rows.T / sites)
            return cls(vectors[:, ::-1], variances[::-1].clip(1e-12), channels / sites)
        vectors, sizes, _ = np.linalg.svd(rows, full_matrices=False)
        return cls(vectors, (sizes**2 / sites).clip(1e-12), channels / sites)

    @property
    def rank(self) -> int:
        """How many stand out beyond the edge of the Marchenko-Pastur law, which noise alone would follow."""
        edge = (1 + math.sqrt(self.aspect)) ** 2
        return int(np.count_nonzero(self.variances > edge * (1 + 2 * (self.aspect / len(self.vectors)) ** (2 / 3))))

    @property
    def noise(self) -> Array:
        """The variance of the noise in each. It exceeds 1, as a component leans towards the noise that it has seen."""
        middle = (self.variances - 1 - self.aspect) / 2
        spike = np.maximum(middle + np.sqrt(np.maximum(middle**2 - self.aspect, 0)), 1e-12)
        signal = (spike**2 - self.aspect) / (spike + self.aspect) * (np.arange(len(spike)) < self.rank)
        return np.maximum(self.variances - signal, 1e-12)
