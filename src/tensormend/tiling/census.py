"""One pass over the data, for all that must be judged on the whole and not part by part."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from ..algebra.modes import other_axes
from ..algebra.types import Array, Axes, Shape
from ..core.inputs import broadcast_part, broadcast_region, float_type
from ..structure.limits import extremes
from .grid import Region
from .sources import Layers, Window

_SAMPLED_ENTRIES = 2**20
_FEWEST_SAMPLED_ROWS = 200
_BATCH = 16  # parts that are read before their tallies are added up


class _Tally(NamedTuple):
    """What one part holds. The fields are those of `Census`."""

    sample: Array
    extremes: Array
    counts: Array
    gap_counts: Array
    code_counts: Array


@dataclass(frozen=True, eq=False)
class Census:
    """The readings of each series, and where the data has any.

    A series is one combination of places along the axes of the `variables`. With no such axis, all is one series.
    """

    variables: Axes
    series_shape: Shape  # that of the data, with length 1 along all other axes
    sample: Array  # rows × series, drawn from all over the data, with NaN where there is no reading
    extremes: Array  # likewise: the few lowest and highest distinct readings
    counts: Array  # of readings, in each series and map cell; it broadcasts to the data
    gap_counts: Array  # in each series
    code_counts: Array  # of the entries in each series that hold one of the layers' codes
    fullest: Region  # the part with the most readings
    is_complete: bool  # false if a vast lazy array was read only in part

    @classmethod
    def of(cls, layers: Layers, variables: Axes, cell_axes: Axes = (), part_size: int | None = None) -> Self:
        """Read the data at once, or in parts of about `part_size` entries, each of which holds every series.

        Past the layers' limit, only those parts are read that hold a series or a map cell with no reading so far.
        So one that the census calls empty truly is.
        """
        shape = layers.shape
        series_shape = _kept(shape, variables)
        width = math.prod(series_shape)
        waiting = layers.parts(variables, part_size)
        share = 1.0
        if part_size is not None:
            share = max(min(part_size, _SAMPLED_ENTRIES), _FEWEST_SAMPLED_ROWS * width) / math.prod(shape)
        counted_axes = (*variables, *cell_axes)
        tally_of = partial(_tally, variables=variables, counted_axes=counted_axes, share=share)

        samples = []
        ends = np.empty((0, width), np.float32)
        counts = np.zeros(_kept(shape, counted_axes), np.int64)
        gap_counts = np.zeros(width, np.int64)
        code_counts = np.zeros(width, np.int64)
        readings: list[tuple[int, Region]] = []
        entries_read = 0
        is_complete = True
        for start in range(0, len(waiting), _BATCH):
            batch = waiting[start : start + _BATCH]
            if entries_read >= layers.survey_limit:
                undecided = [region for region in batch if not broadcast_part(counts, region).all()]
                is_complete &= len(undecided) == len(batch)
                batch = undecided
            for region, tally in zip(batch, layers.map(tally_of, batch), strict=True):
                samples.append(tally.sample)
                ends = extremes(np.concatenate([ends, tally.extremes]))
                counts[broadcast_region(counts.shape, region)] += tally.counts
                gap_counts += tally.gap_counts
                code_counts += tally.code_counts
                readings.append((int(tally.counts.sum()), region))
                entries_read += math.prod(part.stop - part.start for part in region)
        return cls(
            variables=variables,
            series_shape=series_shape,
            sample=samples[0] if len(samples) == 1 else np.concatenate(samples),
            extremes=ends,
            counts=counts,
            gap_counts=gap_counts,
            code_counts=code_counts,
            fullest=max(readings, key=lambda pair: pair[0])[1],
            is_complete=is_complete,
        )

    def has_gaps(self, series: Sequence[slice]) -> bool:
        """Whether any of these series, which are given as a region of the data, has a gap or may have one."""
        return not self.is_complete or bool(self.gap_counts.reshape(self.series_shape)[tuple(series)].any())

    def readings(self, series: Sequence[slice]) -> Array:
        """A sample of the readings of these series, which includes their extremes."""
        parts = (table.reshape(-1, *self.series_shape)[:, *series] for table in (self.sample, self.extremes))
        sample, ends = (part[~np.isnan(part)] for part in parts)
        return np.concatenate([sample, np.setdiff1d(ends, sample)])


def _kept(shape: Shape, axes: Axes) -> Shape:
    return tuple(size if axis in axes else 1 for axis, size in enumerate(shape))


def by_series(x: Array, variables: Axes) -> Array:
    """`x` as a table with a column for each series."""
    width = math.prod(x.shape[axis] for axis in variables)
    return x.transpose(*other_axes(x.ndim, *variables), *variables).reshape(-1, width)


def _tally(window: Window, variables: Axes, counted_axes: Axes, share: float) -> _Tally:
    window.check_finite()
    data = window.data.astype(float_type(window.data), copy=False)
    table = by_series(np.where(window.known, data, np.nan), variables)
    sample = table
    if share < 1:
        rng = np.random.default_rng([part.start for part in window.region])
        sample = table[np.sort(rng.choice(len(table), rng.binomial(len(table), share), replace=False))]
    others = other_axes(data.ndim, *variables)
    return _Tally(
        sample=sample,
        extremes=extremes(table),
        counts=_count(window.known, other_axes(data.ndim, *counted_axes)),
        gap_counts=_count(window.gaps, others).ravel(),
        code_counts=np.zeros((), np.int64),
    )


def _count(mask: Array, axes: Axes) -> Array:
    """One axis at a time, the slowest first, which is much the faster way where the last axis is short."""
    for axis in axes:
        mask = mask.sum(axis, np.int64, keepdims=True)
    return mask
