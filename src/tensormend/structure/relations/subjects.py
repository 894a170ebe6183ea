"""Variables that are fixed within a subject, such as a patient's height over the visits, or a station's altitude."""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from ...algebra.types import Array, Shape
from ...core.problem import Problem

_FEWEST_SUBJECTS = 3  # with two readings or more
_EVIDENCE = 20  # minus the logarithm of the chance that so many readings would repeat their subject's


class Fixed(NamedTuple):
    """The entries of one group hold one value."""

    groups: Array  # a number for each subject and fixed variable, and else -1; it broadcasts to the data
    values: Array  # of each group, in the user's units; NaN where it is not known


def find_fixed(
    sample: Problem, shape: Shape, axis: int, subjects: Mapping[str, Array]
) -> tuple[Fixed, list[int]] | None:
    """What is fixed among the variables along `axis`, and their places.

    The `sample` is data of this `shape`, or a part of it. A subject is a series along one of the other axes; or, in a
    table with no such axis, the rows that share a label in one of the columns that name `subjects`.
    """
    is_whole = sample.shape == shape
    for of_sample, of_whole in _groupings(sample.shape, shape, axis, subjects if is_whole else {}):
        n_subjects = int(of_whole.max()) + 1
        labels = np.broadcast_to(of_sample, sample.shape).take(0, axis)
        found = {}
        for place in range(shape[axis]):
            seen = sample.observed.take(place, axis) & (labels >= 0)
            own = _values_by_subject(sample.values.take(place, axis)[seen], labels[seen], n_subjects)
            if own is not None:
                found[int(place)] = own * sample.unit if is_whole else np.full(n_subjects, np.nan)
        if found:
            firsts = np.full(shape[axis], -1)
            firsts[list(found)] = n_subjects * np.arange(len(found))
            firsts = firsts.reshape([-1 if number == axis else 1 for number in range(len(shape))])
            groups = np.where((firsts >= 0) & (of_whole >= 0), firsts + of_whole, -1)
            return Fixed(groups, np.concatenate(list(found.values()))), list(found)
    return None


def _groupings(part: Shape, whole: Shape, axis: int, subjects: Mapping[str, Array]) -> Iterator[tuple[Array, Array]]:
    """The number of each entry's subject, in a part of the data and in the whole."""
    if len(whole) == 2:
        for labels in subjects.values():
            yield labels[:, None], labels[:, None]
        return

    def numbered(shape: Shape, along: int) -> Array:
        sizes = [1 if number in (axis, along) else size for number, size in enumerate(shape)]
        return np.arange(math.prod(sizes)).reshape(sizes)

    for along in range(len(whole)):
        if along != axis and part[along] > 1:
            yield numbered(part, along), numbered(whole, along)


def _values_by_subject(readings: Array, labels: Array, n_subjects: int) -> Array | None:
    """None, unless each subject has one value, and chance would not have given it the same so often."""
    values = np.full(n_subjects, np.nan)
    values[labels] = readings
    if (values[labels] != readings).any():
        return None
    counts = np.bincount(labels, minlength=n_subjects)
    if np.count_nonzero(counts > 1) < _FEWEST_SUBJECTS:
        return None
    shares = np.unique(readings, return_counts=True)[1] / len(readings)
    repeats = len(readings) - np.count_nonzero(counts)
    return values if -repeats * math.log(np.sum(shares**2)) > _EVIDENCE else None


def by_subject(fixed: Fixed, x: Array, is_reading: Array, free: Array) -> tuple[Array, Array]:
    """`x`, with each subject's value in its `free` entries; and those of them for which that value is known.

    A subject that has no reading gets its first fill throughout. One whose readings differ is left alone.
    """
    groups = np.broadcast_to(fixed.groups, x.shape)
    read = is_reading & (groups >= 0)
    wanted = free & (groups >= 0)
    values = fixed.values.copy()
    values[groups[read]] = x[read]
    is_known = ~np.isnan(values)
    firsts = np.full(len(values), np.nan)
    firsts[groups[wanted][::-1]] = x[wanted][::-1]
    values = np.where(is_known, values, firsts)
    values[groups[read][values[groups[read]] != x[read]]] = np.nan

    wanted &= ~np.isnan(values)[groups]
    return np.where(wanted, values[groups], x), wanted & is_known[groups]
