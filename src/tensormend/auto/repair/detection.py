"""Which values are wrong: first those that are wrong together, as lines and runs, and then the single ones."""

from dataclasses import replace
from itertools import permutations

import numpy as np

from ...algebra.modes import along, other_axes
from ...algebra.robust import mean_of_known, median_of_known
from ...algebra.types import Array, Axes
from ...core.problem import Problem
from ...core.run import Run
from ...core.transform import Chain, Reorder
from ...structure.limits import wild_values
from .axes import read_axes
from .bands import Cube, band_axis, drowned, stripe_offsets
from .blatant import blatant_faults
from .calibration import miscalibrations
from .dead_lines import dead_lines
from .events import Finding
from .jumps import changed_units, shifted_runs
from .low_rank import exact_fit, first_guess
from .readings import Readings
from .reference import closest_peers, shared
from .search import OutlierSearch, Round
from .series import SeriesLayout
from .spikes import confirmed, scheduled
from .stripes import noisy_lines, offset_lines
from .stuck import dead_series

_FEWEST = 12  # among fewer values, none can be called wrong
OUT_OF_BOUNDS = Finding("impossible", "it lies outside the bounds")
_STRIPE = Finding("stripe", "the whole line differs from those beside it")


class Detection:
    """It works on variables of one size and in a standard order, so that neither their units nor their order matter."""

    def __init__(self, problem: Problem, run: Run) -> None:
        self._sensitivity = run.sensitivity * 1.0003  # whole numbers would tie with a threshold, and rounding decide
        self._search: OutlierSearch | None = None
        self._exact: Array | None = None
        self.layout: SeriesLayout | None = None
        self.findings: list[Finding] = []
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
            self._mend_lines(variables)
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
            readings = Readings.of(x, self.ordered, variables)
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
                flags = self._confirmed(self._x, restored(predictions), flags)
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
        self._certain = None if problem.certain is None else ordered(problem.certain)
        self._causes = ordered(self._causes)

    def _mark(self, finding: Finding, flags: Array) -> Array:
        """Each value counts once, under the last finding that changes it."""
        flags = flags & ~np.isnan(self._x)
        if (certain := getattr(self, "_certain", None)) is not None:
            flags &= ~certain
        if flags.any():
            self.findings.append(finding)
            self._causes[flags] = len(self.findings)
        return flags

    def _take_out(self, finding: Finding, flags: Array) -> None:
        self._x[self._mark(finding, flags)] = np.nan

    def _correct(self, finding: Finding, offsets: Array, errors: Array) -> None:
        flags = self._mark(finding._replace(corrected=True), offsets != 0)
        np.subtract(self._x, offsets, out=self._x, where=flags, casting="same_kind")
        np.copyto(self._errors, np.maximum(errors, 1e-30), "same_kind", flags)

    def _mend_series(self, layout: SeriesLayout) -> None:
        x, sensitivity = layout.forward(self._x), self._sensitivity
        known, units = ~np.isnan(x), layout.by_series(self._units)
        faults = list(dead_series(x, layout.series_shape))
        for fault in faults:
            x[fault.series, fault.start : fault.stop] = np.nan
        faults += blatant_faults(x, sensitivity)
        faults += [fault for number, series in enumerate(x) for fault in changed_units(series, number)]
        self._peers = closest_peers(x)
        faults += miscalibrations(x, self._peers, units, sensitivity)
        faults += shifted_runs(x, self._peers, sensitivity)
        if self._certain is not None:
            certain = layout.by_series(self._certain)
            faults = [fault for fault in faults if not certain[fault.series]]
        if not faults:
            return

        errors, causes = np.zeros(x.shape, np.float32), layout.forward(self._causes)
        for fault in faults:
            part = np.s_[fault.series, fault.start : fault.stop]
            size = fault.size * (1 if fault.kind in ("gain", "unit") else units[fault.series])
            self.findings.append(fault.finding._replace(size=float(size)))
            causes[part][known[part]] = len(self.findings)
            known[part], errors[part] = False, fault.error
        np.copyto(self._x, layout.inverse(x), where=layout.inverse(~known))
        self._errors, self._causes = layout.inverse(errors), layout.inverse(causes)

    def _mend_lines(self, variables: Axes) -> None:
        x, ordered, sensitivity = self._x, self.ordered, self._sensitivity
        self._take_out(Finding("dead", "a line holds one value"), dead_lines(x, ordered, sensitivity))
        if (bands := band_axis(x, ordered)) is not None:
            for across, down in permutations(sorted(set(ordered) - {bands}, key=x.shape.__getitem__)[-2:]):
                cube = Cube(x, across, down, bands)
                offsets, errors, plain = stripe_offsets(cube, sensitivity)
                self._correct(_STRIPE, offsets * plain, errors)
                self._take_out(_STRIPE, (offsets != 0) & ~plain)
            noise = drowned(cube, bands in variables, sensitivity)
            units = np.broadcast_to(self._units, x.shape)
            for band in np.flatnonzero(noise).tolist():
                size = float(noise[band] * units.take(band, bands).flat[0])
                finding = Finding("noise", "the other bands predict little of its detail", size)
                self._take_out(finding, along(np.arange(len(noise)) == band, bands, x.ndim))
        for offsets, errors, plain in offset_lines(x, ordered, sensitivity):
            self._correct(_STRIPE, offsets * plain, errors)
            self._take_out(_STRIPE, (offsets != 0) & ~plain)
        self._take_out(_STRIPE, noisy_lines(x, ordered, sensitivity))

    def _confirmed(self, x: Array, predictions: Array, flags: Array) -> Array:
        layout = self.layout
        assert layout
        x, predictions, flags = map(layout.forward, (x, predictions, flags))
        if layout.timed and (habit := scheduled(flags)).any():
            x, flags = np.where(habit, np.nan, x), flags & ~habit
        found = confirmed(x, predictions, flags, layout.timed, self._sensitivity)
        return layout.inverse(found & ~shared(flags, x, self._peers) if layout.timed else found)
