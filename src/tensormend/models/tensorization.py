"""Ways to see a tensor at another order, each with an exact inverse."""

import math
from dataclasses import dataclass
from itertools import pairwise, zip_longest

import numpy as np

from ..algebra.types import Array, Axes, Shape

_PRIMES = (2, 3, 5)


@dataclass(frozen=True)
class Reshaping:
    """The entries of an array of shape `outer`, read in C order into one of shape `inner`."""

    outer: Shape
    inner: Shape

    kind = "reshape"  # its name in a model's file

    def forward(self, x: Array) -> Array:
        return x.reshape(self.inner)

    def backward(self, x: Array) -> Array:
        return x.reshape(self.outer)

    def forward_indices(self, indices: tuple[Array, ...]) -> tuple[Array, ...]:
        return np.unravel_index(np.ravel_multi_index(indices, self.outer), self.inner)


@dataclass(frozen=True)
class VisualLayout:
    """Visual data tensorization: each index is written in digits, and the digits are regrouped into modes.

    `digits[n]` are the bases in which the index along axis n is written, finest first. Where their product is
    larger than the axis, the axis is padded with 0 or False. `modes[k]` lists the (axis, place) of the digits that
    make up mode k.
    """

    outer: Shape
    digits: tuple[Shape, ...]
    modes: tuple[tuple[tuple[int, int], ...], ...]

    kind = "visual"

    @property
    def inner(self) -> Shape:
        return tuple(math.prod(self.digits[axis][place] for axis, place in mode) for mode in self.modes)

    def forward(self, x: Array) -> Array:
        padding = [(0, padded - size) for padded, size in zip(self._padded, self.outer, strict=True)]
        bases, order = self._split()
        padded = x if self._padded == self.outer else np.pad(x, padding)
        return padded.reshape(bases).transpose(order).reshape(self.inner)

    def backward(self, x: Array) -> Array:
        bases, order = self._split()
        padded = x.reshape([bases[digit] for digit in order]).transpose(np.argsort(order)).reshape(self._padded)
        return np.ascontiguousarray(padded[tuple(map(slice, self.outer))])

    def forward_indices(self, indices: tuple[Array, ...]) -> tuple[Array, ...]:
        bases, order = self._split()
        digits = np.unravel_index(np.ravel_multi_index(indices, self._padded), bases)
        flat = np.ravel_multi_index([digits[digit] for digit in order], [bases[digit] for digit in order])
        return np.unravel_index(flat, self.inner)

    @property
    def _padded(self) -> Shape:
        return tuple(map(math.prod, self.digits))

    def _split(self) -> tuple[list[int], list[int]]:
        """The bases of all digits in C order, and the transposition that puts them in the order of the modes."""
        places = [(axis, place) for axis, bases in enumerate(self.digits) for place in reversed(range(len(bases)))]
        order = [places.index(digit) for mode in self.modes for digit in mode]
        return [self.digits[axis][place] for axis, place in places], order


Tensorization = Reshaping | VisualLayout


def visual_layout(shape: Shape, ordered: Axes) -> VisualLayout:
    """Modes that each pair a digit of the row with one of the column, finest first; then the other axes.

    Other ordered axes, such as time, get a mode for each digit. Unordered ones, such as colour, stay whole.

    >>> visual_layout((256, 256, 3), (0, 1)).inner
    (4, 4, 4, 4, 4, 4, 4, 4, 3)
    >>> visual_layout((257, 391), (0, 1)).inner
    (4, 6, 6, 6, 25, 5)
    """
    picture = _picture_axes(shape, ordered)
    digits = tuple(_bases(size) if axis in (*picture, *ordered) else (size,) for axis, size in enumerate(shape))
    places = [[(axis, place) for place in range(len(bases))] for axis, bases in enumerate(digits)]
    paired = [tuple(filter(None, level)) for level in zip_longest(*(places[axis] for axis in picture))]
    single = [(digit,) for axis in range(len(shape)) if axis not in picture for digit in places[axis]]
    return VisualLayout(tuple(shape), digits, (*paired, *single))


def _picture_axes(shape: Shape, ordered: Axes) -> Axes:
    """The rows and columns: the first two ordered axes in a row, unless a later two are clearly larger."""
    pairs = list(pairwise(ordered or range(len(shape))))
    if not pairs:
        return ordered or (0,)
    sides = [min(shape[rows], shape[columns]) for rows, columns in pairs]
    return next(pair for pair, side in zip(pairs, sides, strict=True) if 3 * side >= 2 * max(sides))


def _bases(size: int) -> Shape:
    """The prime factors of the first number from `size` up that has only small ones.

    The padding is always less than one step of the coarsest digit, so no slice of any mode is all padding.
    """
    bases, rest = [], size
    for prime in _PRIMES:
        while rest % prime == 0:
            bases.append(prime)
            rest //= prime
    return (tuple(bases) or (1,)) if rest == 1 else _bases(size + 1)
