"""The rows that a table lacks: their keys, and where they belong among the others."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...algebra.types import Array
from ...containers.tabular.axis import KeyAxis
from ...containers.tabular.folding import Fold
from ...containers.tabular.keys import combined
from .meaning import Meaning
from .spelling import time_cells
from .table import Column, Edit, Edits, NewRows, Table


class Absent(NamedTuple):
    cell: Array  # of each new row, in the flattened axes
    rows: NewRows
    keys: Edits  # the times that no row has yet


def absent_cells(fold: Fold) -> Array:
    absent = np.ones(fold.shape, bool)
    absent.ravel()[fold.cell] = False
    for number, axis in enumerate(fold.axes):
        if axis.real is not None:
            np.moveaxis(absent, number, 0)[~axis.real] = False
    return np.flatnonzero(absent)


def absent_rows(table: Table, meaning: Meaning) -> Absent:
    fold, rows = meaning.layout.rows, meaning.rows
    cell, before = _in_table_order(fold, absent_cells(fold))
    steps = np.unravel_index(cell, fold.shape)
    donors = [_donors(axis.position, step, len(axis), rows) for axis, step in zip(fold.axes, steps, strict=True)]
    first = int(meaning.time is not None)
    copied = dict(zip(meaning.labels, donors[first:], strict=True))

    keys: Edits = {}
    for number, donor, axis, step in zip(meaning.labels, donors[first:], fold.axes[first:], steps[first:], strict=True):
        if (new := np.flatnonzero(donor < 0)).size:  # time that is counted in plain numbers
            style = meaning.numbers[number].style
            keys[number] = Edit(len(table) + new, style.rounded(axis.labels[step[new]]), style)
    if meaning.time is not None:
        axis, new = fold.axes[0], np.flatnonzero(donors[0] < 0)
        wall = axis.labels[steps[0][new]].astype(np.int64)
        offset = None if axis.offsets is None else axis.offsets[steps[0][new]]
        copied |= dict.fromkeys(meaning.time.roles, donors[0])
        keys |= time_cells(table.columns, meaning.time, len(table) + new, wall, offset)

    # What never changes, or only with one key, as the name of a station does with its number, is repeated.
    groups = [(np.zeros(len(rows), np.intp), np.full(len(cell), rows[0]))]
    groups += [
        (axis.position, donor) for axis, donor in zip(fold.axes, donors, strict=True) if 2 * len(axis) <= len(rows)
    ]
    for number in set(range(len(table.columns))) - {*meaning.keys, *meaning.values}:
        content = _content(table.columns[number])[rows]
        for position, donor in groups:
            if combined([position, content], len(rows)).max() == len(np.unique(position)) - 1:
                copied[number] = donor
                break
    return Absent(cell, NewRows(np.append(rows, rows[-1] + 1)[before], copied), keys)


def _donors(position: Array, wanted: Array, size: int, rows: Array) -> Array:
    """A row that lies at each of the `wanted` steps of an axis, or -1."""
    found = np.full(size, -1)
    found[position[::-1]] = rows[::-1]
    return found[wanted]


def _content(column: Column) -> Array:
    typed = column.times if column.times is not None else column.numbers
    return column.codes if typed is None else combined([column.codes, pd.factorize(typed)[0] + 1], len(column.codes))


def _in_table_order(fold: Fold, cell: Array) -> tuple[Array, Array]:
    """The cells in the order that the rows keep best, and the row that each goes before."""
    order = _order_of(fold)
    steps, shape = np.unravel_index(cell, fold.shape), [fold.shape[axis] for axis, _ in order]
    old = np.ravel_multi_index([rank[fold.axes[axis].position] for axis, rank in order], shape)
    new = np.ravel_multi_index([rank[steps[axis]] for axis, rank in order], shape)
    cell, new = cell[np.argsort(new)], np.sort(new)

    # A new row follows the one that would come before it, wherever that lies.
    rows = np.argsort(old, kind="stable")
    count = np.searchsorted(old[rows], new)
    above = rows[count - 1]
    # The rows that share the leading key stay together, in whatever order they come.
    leading, new_leading = old // math.prod(shape[1:]), new // math.prod(shape[1:])
    ends = np.append(np.flatnonzero(np.diff(leading)) + 1, len(old))
    before = np.where(leading[above] == new_leading, above + 1, ends[np.searchsorted(ends, above, "right")])
    before[count == 0] = rows[0]
    placed = np.argsort(before, kind="stable")
    return cell[placed], before[placed]


def _order_of(fold: Fold) -> list[tuple[int, Array]]:
    """The axes from the slowest to the fastest, each with its ranking, such that the fewest rows step back."""
    pairs = np.arange(len(fold.cell) - 1)  # each stands for a row and the next
    order: list[tuple[int, Array]] = []
    while left := [axis for axis in range(len(fold.axes)) if axis not in dict(order)]:
        choices = [(axis, rank) for axis in left for rank in _rankings(fold, fold.axes[axis])]
        moves = [
            rank[fold.axes[axis].position[pairs + 1]] - rank[fold.axes[axis].position[pairs]] for axis, rank in choices
        ]
        best = min(range(len(choices)), key=lambda n: (np.sum(moves[n] < 0), np.sum(moves[n] > 0)))
        order.append(choices[best])
        pairs = pairs[moves[best] == 0]
    return order


def _rankings(fold: Fold, axis: KeyAxis) -> list[Array]:
    """The orders in which rows may run along an axis: up, down, or as in the fullest fibre."""
    ascending = np.arange(len(axis))
    if axis.is_time:
        return [ascending, ascending[::-1]]
    fibre = combined((other.position for other in fold.axes if other is not axis), len(axis.position))
    fullest = axis.position[fibre == np.bincount(fibre).argmax()]
    return [ascending, ascending[::-1], np.argsort(pd.unique(np.concatenate([fullest, axis.position, ascending])))]
