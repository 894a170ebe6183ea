"""What `prepare` understood of a mender's history. It holds for all later data, however few rows that has."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ...algebra.types import Array, Axes, Shape
from ...containers.aligned import Aligned
from ...core.inputs import Left
from ...core.notes import Note, Remark
from ...core.problem import Problem
from ...structure.censoring import CensoredCells, Censoring
from ...structure.codes import (
    EvidentCodes,
    SuspectCodes,
    by_series,
    codes_row_by_row,
    extremes,
    from_series,
    holding_codes,
    judged_codes,
    quantiles,
    series_shape,
)
from ...structure.land import Land
from ...structure.meaning import Meaning
from ...structure.runs import LongestRun, longest_run
from ...tiling.sources import Layers
from ..coded import Codes
from ..description import Description
from ..exclusions import without_runs
from ..flagged import Trusted, trusted_codes, without_flagged
from ..prepare import Prepared, masked_layers


@dataclass(frozen=True, eq=False, kw_only=True)
class Precedent:
    """Its arrays are in the mender's layout, with length 1 along time."""

    meaning: Meaning
    left: Array  # for the series that are never written, the reason
    domain: Array | None
    longest: LongestRun | None
    extrapolate: bool
    variables: Axes  # along which each slice is a series with a range of its own
    quantiles: Array  # of each series' readings: a table with a column for each
    extremes: Array  # likewise
    codes: Codes  # those that were given for the history, or found in it
    trusted: Trusted
    columns: tuple[str, ...]  # the names of the columns or variables that hold values, in the history's order
    covariates: tuple[str, ...]  # those of them that only help
    categories: dict[str, list[Any]]  # for those that held text, the classes that their numbers stand for

    @classmethod
    def of(cls, history: Prepared, aligned: Aligned, description: Description) -> Self:
        """From the prepared history, whose container `aligned` lays out as the mender does."""
        container = history.container
        given = history.given.exact()
        meaning = replace(history.meaning, axes=given.problem.settled, unit=given.scale, seed=0, findings=())
        meaning = meaning.rearranged(aligned.order, aligned.sources)
        time = replace(meaning.axes[0], labels=None, positions=None, groups=None)

        domain: Any = None
        if description.domain is not None or any(isinstance(note, Land) for note in history.notes):
            domain = aligned.turned(np.asarray(given.domain)).any(0, keepdims=True)
        columns: tuple[str, ...] = (container.name or "",)
        if len(container.columns) == 1:
            columns = tuple(map(str, container.coordinates[container.columns[0]]))
        census = history.census
        assert census is not None
        # The first axis of data without time may list its variables too; later stretches have other ones there.
        variables = tuple(sorted(aligned.order.index(axis) for axis in census.variables if axis != aligned.order[0]))

        def in_layout(table: Array) -> Array:
            rows = np.concatenate([aligned.turned(row.reshape(census.series_shape)) for row in table])
            return by_series(rows, variables)

        def stacked(codes: Array) -> Array:
            layers = [aligned.turned(layer) for layer in codes]
            layers = [layer for layer in layers if len(layer) == 1]  # the others go by rows, which do not come again
            return _as_typed(np.array(layers)) if layers else np.empty(0)

        assert history.codes is not None
        return cls(
            meaning=replace(meaning, axes=(time, *meaning.axes[1:])),
            left=aligned.turned(history.layers.arrays.get("left", np.int8(0))),
            domain=domain,
            longest=None if description.max_gap is None else longest_run(description.max_gap, time),
            extrapolate=bool(description.extrapolate),
            variables=variables,
            quantiles=_as_typed(quantiles(in_layout(quantiles(census.sample)))),
            extremes=_as_typed(extremes(in_layout(census.extremes))),
            codes=Codes(*map(stacked, history.codes)),
            trusted=trusted_codes(container, description),
            columns=columns,
            covariates=tuple(map(str, (*description.covariate_names, *container.covariates))),
            categories=container.categories(),
        )

    @property
    def is_map(self) -> bool:
        """Whether each row is a picture or a map, and not a reading of each of some series."""
        return any(axis > 0 for axis in self.meaning.ordered)

    def usual_range(self, shape: Shape) -> tuple[Array, Array]:
        """For each entry of a row of this shape, the outer quantiles of its series; NaN if they are not known."""
        each = series_shape((1, *shape), self.variables)
        low, high = (end.reduce(self.quantiles, initial=np.nan).reshape(each)[0] for end in (np.fmin, np.fmax))
        return np.broadcast_to(low, shape), np.broadcast_to(high, shape)

    def with_censored(self, history: Problem, censoring: Censoring) -> Self:
        """With quantiles that reach past the limits of the history, so that they can serve its later censored gaps."""
        levels = np.random.default_rng(0).random(int(censoring.cells.sum()))
        values = censoring.written(np.where(history.observed, history.values, np.nan), censoring.quantile(levels))
        return replace(self, quantiles=quantiles(by_series(values.astype(np.float64), self.variables)) * history.unit)

    def prepare(self, aligned: Aligned, masks: Description) -> Prepared:
        """Another stretch of the same series, in which any row may depend on any other."""
        layers, notes = self._layers(aligned, masks)
        readings = self._readings(layers)
        history = [table.astype(readings.dtype) for table in (self.quantiles, self.extremes)]
        table = by_series(readings, self.variables)
        evident, suspect = judged_codes(np.concatenate([*history, table]))
        marks = [np.broadcast_to(holding_codes(table, codes), table.shape) for codes in (evident, suspect)]
        layers = self._without_codes(layers, *marks)
        if self.longest or not self.extrapolate:
            layers = without_runs(layers, 0, self.meaning.axes[0], self.longest, self.extrapolate)
        return self._prepared(aligned, layers, notes)

    def prepare_next(
        self, aligned: Aligned, masks: Description, ages: Array, ends: Array
    ) -> tuple[Prepared, Array, Array]:
        """The rows that come next, each judged by itself and the past alone.

        `ages` counts the steps since each series' last reading, at the row that `aligned` puts before the new ones,
        and `ends` are the extremes so far. Also returns the ages at each row, and the extremes after the last.
        """
        layers, notes = self._layers(aligned, masks)
        readings = self._readings(layers)
        rows = [by_series(row[None], self.variables) for row in readings]
        usual = self.quantiles.astype(readings.dtype)
        evident, suspect, ends = codes_row_by_row(rows, usual, ends.astype(readings.dtype))
        layers = self._without_codes(layers, evident, suspect)

        window = layers.whole()
        steps = np.arange(layers.shape[0]).reshape(-1, *[1] * ages.ndim)
        ages = steps - np.maximum.accumulate(np.where(window.known, steps, -ages))
        if self.longest:
            step = (self.meaning.axes[0].step or 1) if self.longest.in_seconds else 1
            too_long = ages * step > self.longest.length * (1 + 1e-9)
            layers = layers.leaving((too_long & window.gaps) * np.int8(Left.TOO_LONG))
        return self._prepared(aligned, layers, notes), ages, _as_typed(ends)

    def readings(self, aligned: Aligned, masks: Description) -> Array:
        """With NaN wherever a mask, a flag or one of the history's codes marks a gap."""
        window = self._layers(aligned, masks)[0].whole()
        window.check_finite()
        return np.where(window.known, window.data, np.nan)

    def posed(self, readings: Array) -> Problem:
        """The problem of rows that have been prepared before, and have NaN in their gaps."""
        observed = ~np.isnan(readings)
        unit = self.meaning.unit or 1.0
        return Problem(np.where(observed, readings / unit, 0), observed, axes=self.meaning.axes, unit=unit)

    def _layers(self, aligned: Aligned, masks: Description) -> tuple[Layers, list[Note]]:
        layers = masked_layers(aligned, masks).leaving(self.left)
        if len(self.codes.missing):
            marks = holding_codes(aligned.array, self.codes.missing) & ~holding_codes(aligned.array, self.codes.keep)
            layers = layers.with_gaps(marks)
        if self.domain is not None:
            layers = layers.within(self.domain)
        has_mask = masks.gaps is not None or masks.observed is not None
        return without_flagged(layers, aligned, self.trusted, self.codes.keep, has_mask)

    def _readings(self, layers: Layers) -> Array:
        """The values that may yet be codes, with NaN elsewhere."""
        window = layers.whole()
        window.check_finite()
        return np.where(window.known & ~holding_codes(window.data, self.codes.keep), window.data, np.nan)

    def _without_codes(self, layers: Layers, evident: Array, suspect: Array) -> Layers:
        """The two tables mark the new codes: those that are gaps, and those that are only not used."""
        if evident.any():
            layers = layers.with_gaps(from_series(evident, layers.shape, self.variables))
        if suspect.any():
            layers = layers.with_codes(from_series(suspect, layers.shape, self.variables), are_wrong=False)
        return layers

    def _prepared(self, aligned: Aligned, layers: Layers, notes: list[Note]) -> Prepared:
        if aligned.limits:
            layers = layers.filling(aligned.limits.stated)
        if aligned.rejected is not None:
            layers = layers.filling(aligned.rejected)
        window = layers.whole()
        notes = [*map(Remark, aligned.notes), *notes]
        evident = layers.arrays.get("gap codes")
        if evident is not None and len(self.codes.missing):  # the history's own codes are no news
            evident = evident & ~holding_codes(aligned.array, self.codes.missing)
        for note, marks in (EvidentCodes, evident), (SuspectCodes, window.kept):
            if marks is not None and marks.any():
                counts = by_series(marks, self.variables).sum(0).reshape(series_shape(layers.shape, self.variables))
                notes.append(note.of(aligned.array[marks], counts, self.meaning.axes))
        meaning = replace(self.meaning, limits=aligned.limits)
        if aligned.limits:
            notes.append(CensoredCells(int(aligned.limits.stated.sum())))
        whole = window.pose(meaning)
        return Prepared(container=aligned, layers=layers, meaning=meaning, notes=tuple(notes), whole=whole)


def _as_typed(values: Array) -> Array:
    """In double precision, such that -99.9 is the same number whichever precision it was read in."""
    return values if values.dtype == np.float64 else values.astype(str).astype(np.float64)
