"""Which values are wrong: first those that are wrong together, as lines and runs, and then the single ones."""

from dataclasses import replace

import numpy as np

from ...algebra.modes import other_axes
from ...algebra.robust import mean_of_known, median_of_known
from ...algebra.types import Array, Axes
from ...core.problem import Problem
from ...core.run import Run
from ...core.transform import Chain, Reorder
from ...structure.limits import wild_values
from .axes import read_axes
from .detectors import OF_GRIDS, faults_of
from .events import Finding
from .low_rank import exact_fit, first_guess
from .readings import Readings
from .record import Record
from .reference import shared
from .scene import Scene
from .search import OutlierSearch, Round
from .series import SeriesLayout
from .spikes import confirmed, scheduled

_FEWEST = 12  # among fewer values, none can be called wrong
OUT_OF_BOUNDS = Finding("impossible", "it lies outside the bounds")


class Detection:
    """It works on variables of one size and in a standard order, so that neither their units nor their order matter."""

    def __init__(self, problem: Problem, run: Run) -> None:
        self._sensitivity = run.sensitivity * 1.0003  # whole numbers would tie with a threshold, and rounding decide
        self._search: OutlierSearch | None = None
        self._exact: Array | None = None
        self.layout: SeriesLayout | None = None
        self.findings: list[Finding] = []
        self._spikes: tuple[Array, Array] = np.empty(0, np.intp), np.empty(0)  # flat places, and their values
        self._certain = np.broadcast_to(False, problem.shape)
        self._causes = np.zeros(problem.shape, np.int32)
        self._x, self._errors = np.where(problem.observed, problem.values, np.nan), np.zeros(problem.shape, np.float32)
        if problem.impossible is not None:
            self._take_out(OUT_OF_BOUNDS, problem.impossible)
        plausible = problem.observed & ~np.isnan(self._x) & ~wild_values(self._x, (), problem.unit)
        if not plausible.any():
            self._standardise(problem, ())
            return
        self.ordered, variables = read_axes(replace(problem, observed=plausible))
        self._take_out(Finding("code"), wild_values(self._x, variables, problem.units))
        self._standardise(problem, variables)

        self.layout = SeriesLayout.of(self._x, self.ordered, variables)
        if not self.layout:
            self._mend_grid(variables)
        elif self.layout.timed:
            self._mend_series(self.layout)
        x = self._x
        if not self.ordered and (fit := exact_fit(x, problem.rng(), run)):
            flags = np.abs(x - fit[0]) > fit[1] / self._sensitivity
            if np.count_nonzero(self._confirmed(x, fit[0], flags)) >= 0.9 * np.count_nonzero(flags):
                self._exact = fit[0]
                self._take_out(Finding("spike", "it is off an exact fit of low rank"), flags)
                return
        if np.count_nonzero(~np.isnan(x)) >= _FEWEST:
            readings = Readings.of(self._with_spikes(), self.ordered, variables)
            guess = None if self.ordered else first_guess(readings.values, run)
            self._search = OutlierSearch(readings, guess, problem.rng(), bool(self.layout))

    def advance(self) -> Round:
        return self._search.advance() if self._search else Round(0.0, 0.0)

    def close(self) -> Array:
        """The causes of the wrong values, by the last round. Frees the search's memory."""
        search, self._search = self._search, None
        if search:
            restored = search.readings.restored
            flags = restored(search.flags(self._sensitivity))
            if search.predictions is not None:
                predictions = search.predictions * search.readings.scale + search.readings.centre
                flags = self._confirmed(self._with_spikes(), restored(predictions), flags)
            self._take_out(Finding("spike"), flags)
        return self._order.inverse(self._causes)

    def corrections(self) -> tuple[Array, Array]:
        """The data with its corrections and with NaN for what was taken out, and the error of each correction or 0."""
        errors = self._errors * ~np.isnan(self._x)
        return self._order.inverse(self._x) * self._scale, self._order.inverse(errors) * self._scale

    @property
    def exact(self) -> Array | None:
        """The data without its wrong values and gaps, where that turns out to be exactly of low rank."""
        return None if self._exact is None else self._order.inverse(self._exact) * self._scale

    def _standardise(self, problem: Problem, variables: Axes) -> None:
        x, rest, orders = self._x, other_axes(problem.order, *variables), []
        self._scale = np.ones((1,) * x.ndim, x.dtype)
        if variables:
            centred = x - median_of_known(x, rest)
            spread = mean_of_known(np.abs(centred), rest)
            self._scale = np.where(spread > 0, spread, self._scale)
            x /= self._scale
            weights = np.random.default_rng(0).standard_normal(
                [1 if n in variables else size for n, size in enumerate(x.shape)]
            )
            marks = np.nansum((centred / self._scale + 1) * weights, rest, keepdims=True)
            orders = [Reorder(n, np.argsort(marks.sum(other_axes(x.ndim, n)), kind="stable")) for n in variables]
        self._order = Chain(orders)

        def ordered(array: Array) -> Array:
            for order in orders:
                array = array.take(order.index, order.axis) if array.shape[order.axis] > 1 else array
            return array

        self._x, self._units = ordered(x), ordered(self._scale * problem.units)
        if problem.certain is not None:
            self._certain = np.broadcast_to(ordered(problem.certain), x.shape)
        axes = list(problem.axes)
        for order in orders:
            axes[order.axis] = axes[order.axis].taken(order.index)
        self._axes = tuple(axes)
        self._causes = ordered(self._causes)

    def _take_out(self, finding: Finding, flags: Array) -> None:
        flags = flags & ~np.isnan(self._x) & ~self._certain
        if flags.any():
            self._causes[flags], self._x[flags] = self._booked(finding), np.nan

    def _booked(self, finding: Finding) -> int:
        self.findings.append(finding)
        return len(self.findings)

    def _mend_series(self, layout: SeriesLayout) -> None:
        units, certain = layout.by_series(self._units)[:, None], layout.forward(self._certain)
        units = np.where(units > 0, units, 1.0)
        x = np.where(certain, np.nan, layout.forward(self._x) * units)
        record = Record(x, self._sensitivity, layout.names(self._axes), layout.step(self._axes), layout.series_shape)
        causes, errors, are_lone = (np.zeros(x.shape, dtype) for dtype in (np.int32, np.float32, bool))
        for fault, covered in faults_of(record):
            part = np.s_[fault.series, fault.start : fault.stop]
            covered |= fault.kind == "lump"  # it is spread over the gaps too
            causes[part][covered] = self._booked(fault.finding)
            errors[part][covered] = fault.error / units[fault.series]
            are_lone[part] |= fault.kind in ("spike", "dropout") and len(covered) == 1
        places = np.flatnonzero(layout.inverse(are_lone))
        self._peers, self._spikes = record.peers, (places, self._x.flat[places])
        changed = layout.inverse(causes > 0)
        np.copyto(self._x, layout.inverse(x / units), "same_kind", changed)
        np.copyto(self._causes, layout.inverse(causes), where=changed)
        self._errors = layout.inverse(errors)

    def _with_spikes(self) -> Array:
        """The data with the blatant spikes back in it. From them the search learns what the subtle ones are like."""
        places, values = self._spikes
        x = self._x.copy() if len(places) else self._x
        x.flat[places] = values
        return x

    def _mend_grid(self, variables: Axes) -> None:
        x, units = self._x, np.broadcast_to(self._units, self._x.shape)
        scene, spared = Scene(x, self.ordered, variables, self._axes, self._sensitivity), x[self._certain]
        for detector in OF_GRIDS:
            for index, kind, evidence, size, error, where in detector(scene):
                covered = where & ~np.isnan(x[index]) & ~self._certain[index]
                size *= 1 if kind == "gain" else float(units[index].flat[0])
                self._causes[index][covered] = self._booked(Finding(kind, evidence, size, error > 0))
                self._errors[index][covered] = error
                if not error:
                    x[index][covered] = np.nan
            x[self._certain] = spared

    def _confirmed(self, x: Array, predictions: Array, flags: Array) -> Array:
        layout = self.layout
        assert layout
        x, predictions, flags = map(layout.forward, (x, predictions, flags))
        if layout.timed and (habit := scheduled(flags)).any():
            x, flags = np.where(habit, np.nan, x), flags & ~habit
        found = confirmed(x, predictions, flags, layout.timed, self._sensitivity)
        return layout.inverse(found & ~shared(flags, x, self._peers) if layout.timed else found)
