"""The least-squares problem of one core of a tensor ring, on a list of entries. No subchain is formed."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from ...runtime.compiled import compiled
from ..modes import other_axes, unfold
from ..types import Array
from .entries import Entries, Equations, Out, map_slices


def map_core_equations(use: Callable[[Equations], Out], entries: Entries, cores: Sequence[Array], n: int) -> list[Out]:
    """`use` of the normal equations of every row of `unfold(cores[n], 1)`."""
    order, widest = len(cores), max(map(len, cores))
    others = [cores[axis].transpose(0, 2, 1) for axis in other_axes(order, n)]
    padded = [np.pad(core, [(0, widest - len(core)), (0, widest - core.shape[1]), (0, 0)]) for core in others]
    bonds = np.array([len(cores[(n + step) % order]) for step in range(1, order + 1)])
    kernel = partial(_core_grams, np.ascontiguousarray(np.concatenate(padded, 2)), bonds, n)
    return map_slices(use, entries.slices[n], np.array(unfold(cores[n], 1), order="C"), kernel)


@compiled
def _core_grams(
    others: Array, bonds: Array, n: int, starts: Array, rows: Array, values: Array, own: Array, out: Array
) -> None:
    """`bonds` run round the ring from behind core n to in front of it. Inner loops run over a block of entries."""
    size, first, widest = own.shape[1], bonds[0], len(others)
    buffer, gram = np.empty((size + 1) * 128, own.dtype), np.empty((size + 1, size + 1), own.dtype)
    chains, gathered = np.empty((2, first, widest, 128), own.dtype), np.empty(128, own.dtype)
    for i in range(len(own)):
        for low in range(starts[i], starts[i + 1], 128):
            count = min(128, starts[i + 1] - low)
            for step in range(len(rows)):
                index = rows[(n + step) % len(rows)][low : low + count]
                old, new = chains[step % 2], chains[1 - step % 2]
                for c in range(bonds[step + 1]):
                    for b in range(bonds[step]):
                        column, target = others[b, c], gathered if step else new[b, c]
                        for e in range(count):
                            target[e] = column[index[e]]
                        for a in range(first if step else 0):
                            line, before = new[a, c], old[a, b]
                            for e in range(count):
                                line[e] = before[e] * gathered[e] + (line[e] if b else own.dtype.type(0))
            block, chain = buffer[: (size + 1) * count].reshape(size + 1, count), chains[len(rows) % 2]
            residual, given = block[size], values[low : low + count]
            for e in range(count):
                residual[e] = given[e]
            for r in range(size):
                line, source, weight = block[r], chain[r % first, r // first], own[i, r]
                for e in range(count):
                    line[e] = source[e]
                    residual[e] -= weight * source[e]
            np.dot(block, block.T, gram)
            for r in range(size + 1):
                for s in range(size + 1):
                    out[i, r, s] += gram[r, s]
