"""One pass over the data, for all that must be judged on the whole and not part by part."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from ..algebra.modes import other_axes
from ..algebra.robust import thinned
from ..algebra.types import Array, Axes, Shape
from ..core.inputs import broadcast_part, broadcast_region, float_type, nothing_observed
from ..structure.codes import by_series, counts_of, extremes, find_codes, holding_codes, series_shape
from ..structure.evident_codes import evident_codes
from .grid import Region, shape_of
from .sources import Layers, Window

_SAMPLED_ENTRIES = 2**20
_FEWEST_SAMPLED_ROWS = 200
_BATCH = 16  # parts that are read before their tallies are added up


class _Tally(NamedTuple):
    """What one part holds. Most fields are those of `Census`."""

    readings: int
    sample: Array
    extremes: Array
    extreme_counts: Array
    counts: Array
    gap_counts: Array
    code_counts: Array
    seen_cells: Array | None


@dataclass(frozen=True, eq=False, kw_only=True)
class Census:
    """The readings of each series, and where the data has any.

    A series is one combination of places along the axes of the `variables`. With no such axis, all is one series.
    """

    variables: Axes
    series_shape: Shape  # that of the data, with length 1 along all other axes
    sample: Array  # rows × series, drawn from all over the data, with NaN where there is no reading
    extremes: Array  # likewise: the few lowest and highest distinct readings
    extreme_counts: Array  # how often each of those occurs
    counts: Array  # for each series: of its readings, and of the codes that are to be replaced
    gap_counts: Array
    code_counts: Array
    seen_cells: Array | None  # the cells with any such value; it broadcasts to the data
    fullest: Region  # the part with the most readings
    is_complete: bool  # false if a vast lazy array was read only in part

    @classmethod
    def of(cls, layers: Layers, variables: Axes, cell_axes: Axes | None = None, part_size: int | None = None) -> Self:
        """Read the data at once, or in parts of about `part_size` entries, each of which holds every series.

        Past the layers' limit, a part is read only if it holds a series or a cell with no reading so far. So one that
        the census calls empty truly is.
        """
        shape = layers.shape
        width = math.prod(series_shape(shape, variables))
        share = 1.0
        if part_size is not None:
            share = max(min(part_size, _SAMPLED_ENTRIES), _FEWEST_SAMPLED_ROWS * width) / math.prod(shape)
        tally_of = partial(_tally, variables=variables, cell_axes=cell_axes, share=share)

        samples = []
        ends = np.empty((0, width), np.float32)
        end_counts = np.empty((0, width), np.int64)
        counts, gap_counts, code_counts = np.zeros((3, width), np.int64)
        seen_cells = None if cell_axes is None else np.zeros(series_shape(shape, cell_axes), bool)
        readings: list[tuple[int, Region]] = []
        entries_read = 0
        parts = layers.parts(variables, part_size)
        for start in range(0, len(parts), _BATCH):
            batch = parts[start : start + _BATCH]
            if entries_read >= layers.survey_limit and counts.all():
                if seen_cells is None:
                    break
                batch = [region for region in batch if not broadcast_part(seen_cells, region).all()]
            for region, tally in zip(batch, layers.map(tally_of, batch), strict=True):
                samples.append(tally.sample)
                ends, end_counts = _merged_extremes(ends, end_counts, tally)
                counts += tally.counts
                gap_counts += tally.gap_counts
                code_counts += tally.code_counts
                if seen_cells is not None:
                    seen_cells[broadcast_region(seen_cells.shape, region)] |= tally.seen_cells
                readings.append((tally.readings, region))
                entries_read += math.prod(shape_of(region))
        most, fullest = max(readings, key=lambda pair: pair[0])
        if not most:
            raise nothing_observed()
        return cls(
            variables=variables,
            series_shape=series_shape(shape, variables),
            sample=samples[0] if len(samples) == 1 else np.concatenate(samples),
            extremes=ends,
            extreme_counts=end_counts,
            counts=counts,
            gap_counts=gap_counts,
            code_counts=code_counts,
            seen_cells=seen_cells,
            fullest=fullest,
            is_complete=len(readings) == len(parts),
        )

    def evident_codes(self, keep: Array) -> Array:
        """The codes for a gap, but for those to `keep`. Both are stacks of arrays that broadcast to the data."""
        return self._stacked(evident_codes(thinned(self.sample), self.extremes, self.extreme_counts), keep)

    def suspect_codes(self, keep: Array) -> Array:
        """Likewise for any value far from the rest. The extremes hold them, and a few more rows show what is usual."""
        return self._stacked(find_codes(np.concatenate([thinned(self.sample), self.extremes])), keep)

    def _stacked(self, table: Array, keep: Array) -> Array:
        codes = table.reshape(-1, *self.series_shape)
        codes = np.where(holding_codes(codes, keep), np.nan, codes)
        return codes[~np.isnan(codes).all(tuple(range(1, codes.ndim)))]

    def has_gaps(self, series: Sequence[slice]) -> bool:
        """Whether any of these series, which are given as a region of the data, has a gap or may have one."""
        return not self.is_complete or bool(self.gap_counts.reshape(self.series_shape)[tuple(series)].any())

    def readings(self, series: Sequence[slice]) -> Array:
        """A sample of the readings of these series, which includes their extremes."""
        parts = (table.reshape(-1, *self.series_shape)[:, *series] for table in (self.sample, self.extremes))
        sample, ends = (part[~np.isnan(part)] for part in parts)
        return np.concatenate([sample, np.setdiff1d(ends, sample)])


def _merged_extremes(ends: Array, counts: Array, tally: _Tally) -> tuple[Array, Array]:
    """An extreme of the whole is one of each part that holds it, so its count is exact."""
    ends = np.concatenate([ends, tally.extremes])
    counts = np.concatenate([counts, tally.extreme_counts])
    merged = extremes(ends)
    return merged, np.stack([(counts * (ends == row)).sum(0) for row in merged])


def _tally(window: Window, variables: Axes, cell_axes: Axes | None, share: float) -> _Tally:
    window.check_finite()
    data = window.data.astype(float_type(window.data), copy=False)
    table = by_series(np.where(window.known, data, np.nan), variables)
    sample = table
    if share < 1:
        rng = np.random.default_rng([part.start for part in window.region])
        sample = table[np.sort(rng.choice(len(table), rng.binomial(len(table), share), replace=False))]

    def count(mask: Array | None) -> Array:
        if mask is None:
            return np.zeros(table.shape[1], np.int64)
        return np.count_nonzero(np.ascontiguousarray(by_series(mask, variables).T), 1)

    has_value = window.known if window.wrong is None else window.known | window.wrong
    seen_cells = None
    if cell_axes is not None:
        seen_cells = np.asarray(has_value.any(other_axes(data.ndim, *cell_axes), keepdims=True))
    ends = extremes(table)
    return _Tally(
        readings=int(np.count_nonzero(window.known)),
        sample=sample,
        extremes=ends,
        extreme_counts=counts_of(ends, table),
        counts=count(has_value),
        gap_counts=count(window.gaps),
        code_counts=count(window.kept) + count(window.wrong),
        seen_cells=seen_cells,
    )
