"""Variables of several kinds as one problem of real numbers."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import pairwise
from statistics import NormalDist
from typing import Any

import numpy as np

from ...algebra.modes import along
from ...algebra.types import Array
from ...core.axes import AxisInfo
from ...core.method import Fit
from ...core.problem import Problem
from ...core.state import Posterior
from ..table import time_axis
from .base import Quantity, Real
from .meter import Cumulative
from .simple import Angle, Category, Count, Intermittent, Ordinal

KINDS: dict[str, type[Real]] = {
    kind.name: kind for kind in (Real, Angle, Count, Ordinal, Category, Intermittent, Cumulative)
}
_DRAWS = 40  # for the error of a kind that is not monotone
_LEVELS = 20  # of the quantiles from which a chance is read


@dataclass(frozen=True)
class Kinds:
    """The kind of each slice along `axis`; or with no axis, of all the data."""

    axis: int | None
    names: tuple[str, ...]
    kinds: tuple[str, ...]
    radians: tuple[bool, ...]
    learned: tuple[dict[str, Any], ...] = ()  # from a history or from the whole data, for each
    scales: Array | None = None  # of the slices, likewise

    def taken(self, part: slice) -> "Kinds":
        if len(self.kinds[part]) == len(self.kinds):
            return self
        return Kinds(self.axis, self.names[part], self.kinds[part], self.radians[part], self.learned[part])

    def reordered(self, index: Array) -> "Kinds":
        def moved(items: tuple[Any, ...]) -> tuple[Any, ...]:
            return tuple(items[place] for place in index)

        learned = self.learned and moved(self.learned)
        return Kinds(self.axis, moved(self.names), moved(self.kinds), moved(self.radians), learned)

    def learned_from(self, readings: Iterable[Array]) -> "Kinds":
        """With the parameters that the `readings` of each variable give, such as its classes, for all parts alike."""
        learned = []
        for name, kind, radians, seen in zip(self.names, self.kinds, self.radians, readings, strict=True):
            quantity = Quantity(name, seen.astype(np.float64), np.zeros(seen.shape, bool), 0, None, radians)
            one = KINDS[kind](quantity) if KINDS[kind].learned else Real(quantity)
            learned.append({parameter: getattr(one, parameter) for parameter in one.learned})
        return replace(self, learned=tuple(learned))

    def along(self, order: int) -> Array:
        """The kinds, in an array that broadcasts to the data."""
        return along(np.array(self.kinds), self.axis or 0, order)


class Encoded:
    """`problem` must be scaled by a power of two, so that whole numbers and classes come back exactly."""

    def __init__(self, kinds: Kinds, problem: Problem, repairs: bool, read: Array | None = None) -> None:
        self.read = None if read is None else read[None]
        self.outer, self.axis = problem, problem.order if kinds.axis is None else kinds.axis
        self.is_added, self.described = kinds.axis is None, kinds
        self.faults = np.zeros(problem.shape, bool)
        self.kinds = self._read(problem)
        if repairs:
            self.faults = self._joined([np.broadcast_to(one.faults(), one.quantity.values.shape) for one in self.kinds])
            self.faults = self.faults | (problem.impossible is not None and problem.impossible)
            self.kinds = self._read(problem.without(self.faults))
        encoded = [one.encode() for one in self.kinds]
        self.owners = np.repeat(np.arange(len(encoded)), [len(slices) for slices, _ in encoded])
        values = np.stack([x for slices, _ in encoded for x in slices], self.axis).astype(problem.dtype)
        wanted = np.stack([encoded[owner][1] for owner in self.owners], self.axis)
        observed, others = ~np.isnan(values), tuple(axis for axis in range(values.ndim) if axis != self.axis)
        values[~observed] = 0
        self.scales = 2 ** np.ceil(
            np.log2(np.abs(values).max(others, keepdims=True) + ~values.any(others, keepdims=True))
        )
        self.scales = self.scales if kinds.scales is None else kinds.scales
        values /= self.scales
        axes = list(problem.settled)
        info = (
            AxisInfo(self.axis, kinds.names[0], is_internal=True)
            if self.is_added
            else axes.pop(self.axis).taken(self.owners)
        )
        info = replace(info, role="variable", ordered=False, settled=True, places=None, units=self.scales.ravel())
        axes.insert(self.axis, replace(info, owners=self.owners))
        certain = self._split(np.broadcast_to(problem.certain is not None and problem.certain, problem.shape))
        fixed = [certain[owner].any() or not self.kinds[owner].repairable for owner in self.owners]
        spared = np.array(fixed).reshape(self.scales.shape)
        self.problem = Problem(values, observed, observed | wanted, tuple(axes), problem.seed, certain=spared)
        if problem.bounds:
            low, high = (
                self._bound(end, open_end) for end, open_end in zip(problem.bounds, (-np.inf, np.inf), strict=True)
            )
            self.problem = replace(self.problem, bounds=(low, high))

    def _bound(self, end: Array, open_end: float) -> Array:
        """It holds for the slice of a kind that is monotone, as that has the variable's own values."""
        own = self._split(np.broadcast_to(end * self.outer.unit, self.outer.shape))
        ends = [np.where(self.kinds[owner].monotone, own[owner], open_end) for owner in self.owners]
        return np.stack(ends, self.axis) / self.scales

    def _split(self, x: Array) -> list[Array]:
        return [x] if self.is_added else list(np.moveaxis(x, self.axis, 0))

    def _joined(self, parts: list[Array]) -> Array:
        return parts[0] if self.is_added else np.stack(parts, self.axis)

    def _read(self, problem: Problem) -> list[Real]:
        time, described = time_axis(problem.settled, problem.shape), self.described
        positions = None if time is None else problem.axes[time].positions
        time = None if time is None or time == self.axis else time - (time > self.axis)
        steps = None if positions is None else np.diff(positions)
        values = self._split(np.where(problem.observed, problem.values.astype(np.float64) * problem.unit, np.nan))
        parts = zip(described.kinds, described.names, values, self._split(problem.gaps), described.radians, strict=True)
        reads = [None] * len(values) if self.read is None else [x[0] for x in self._split(self.read)]
        kinds = [
            KINDS[kind](Quantity(name, x, gaps, time, steps, radians, read))
            for (kind, name, x, gaps, radians), read in zip(parts, reads, strict=True)
        ]
        for one, learned in zip(kinds, described.learned, strict=False):
            vars(one).update(learned)
        return kinds

    def learned(self) -> Kinds:
        """For later stretches of the same series."""
        learned = tuple({name: getattr(one, name) for name in one.learned} for one in self.kinds)
        return replace(self.described, learned=learned, scales=self.scales)

    def slices(self, x: Array) -> list[list[Array]]:
        """For each variable, its slices of an array of the encoded problem, in the user's units."""
        turned = np.moveaxis(x * self.scales, self.axis, 0)
        return [list(turned[self.owners == number]) for number in range(len(self.kinds))]

    def whole(self, parts: list[Array]) -> Array:
        return (self._joined(parts) / (self.outer.unit or 1)).astype(self.outer.dtype)

    def _chance_above(self, posterior: Posterior, number: int, value: float) -> Array:
        """That a variable's first slice is above a value, from quantiles that lie closest at the top."""
        first = int(np.searchsorted(self.owners, number))
        ends = np.linspace(0, 1, _LEVELS + 1) ** 2
        chance = np.zeros(self.kinds[number].quantity.values.shape)
        for start, end in pairwise(ends):
            quantile = posterior.quantile(1 - (start + end) / 2).take(first, self.axis)
            chance += (end - start) * (quantile * self.scales.flat[first] > value)
        return chance

    def decoded(self, fit: Fit, uncertainty: bool) -> Fit:
        """`fit` has a posterior, whether or not the user asked for one."""
        assert fit.posterior and fit.expected_error is not None
        outliers, kept = None, self.problem.observed
        if fit.outliers is not None:
            flags = zip(self.kinds, self.slices(fit.outliers), strict=True)
            outliers = self._joined([np.any(own, 0) & one.repairable for one, own in flags]) | self.faults
            kept = kept & ~np.stack(self._split(outliers), self.axis).take(self.owners, self.axis)
        causes = fit.causes
        if causes is not None:
            turned = np.moveaxis(causes, self.axis, 0)
            causes = self._joined([turned[self.owners == number].max(0) for number in range(len(self.kinds))])
        estimate = self.slices(np.where(kept, self.problem.values, fit.estimate))
        best = [
            one.best(own, partial(self._chance_above, fit.posterior, number))
            for number, (one, own) in enumerate(zip(self.kinds, estimate, strict=True))
        ]
        posterior = _Decoded(self, fit.posterior, kept, estimate, best, _DRAWS if uncertainty else _DRAWS // 4)

        errors = []
        for number, (one, own) in enumerate(zip(self.kinds, self.slices(fit.expected_error), strict=True)):
            wanted = one.quantity.wanted
            if not wanted.any():
                sizes = own[0]
            elif one.monotone:
                sizes = one.error([x[wanted] for x in estimate[number]], np.sqrt(np.mean(own[0] ** 2)))
            else:
                sizes = posterior.spreads[number][wanted]
            mean = sizes.mean() if isinstance(one, Category) else np.sqrt(np.mean(sizes**2))
            errors.append(np.full((1,) * wanted.ndim, mean * wanted.any()))
        if fit.tested:
            plain = [np.nan if type(one) not in (Real, Count) else 1 for one in self.kinds]
            parts = (zip(self.slices(x), plain, strict=True) for x in fit.tested)
            fills, stds = (self.whole([own[0] * factor for own, factor in part]) for part in parts)
        return replace(
            fit,
            estimate=self.whole(best),
            model=None,
            posterior=posterior if uncertainty else None,
            expected_error=self.whole(errors),
            outliers=outliers,
            causes=causes,
            tested=(fills, stds) if fit.tested and uncertainty else None,
        )


@dataclass(frozen=True, eq=False)
class _Decoded:
    encoded: Encoded
    inner: Posterior
    kept: Array
    estimate: list[list[Array]]  # the slices of each variable
    best: list[Array]
    draws: int

    def _slices(self, x: Array) -> list[list[Array]]:
        return self.encoded.slices(np.where(self.kept, self.encoded.problem.values, x))

    def _drawn(self, rng: np.random.Generator) -> list[Array]:
        parts = zip(self.encoded.kinds, self._slices(self.inner.draw(rng)), self.estimate, strict=True)
        return [one.drawn(own, means, rng) for one, own, means in parts]

    @cached_property
    def spreads(self) -> list[Array]:
        """The root mean square distance of a draw from the fill. For a category, the chance that it differs."""
        kinds, squares = self.encoded.kinds, [np.zeros(best.shape) for best in self.best]
        for number in range(self.draws):
            draw = self._drawn(np.random.default_rng([self.encoded.outer.seed, 6, number]))
            for one, total, own, best in zip(kinds, squares, draw, self.best, strict=True):
                total += one.distance(own, best) ** 2 / self.draws
        return [
            total if isinstance(one, Category) else np.sqrt(total) for one, total in zip(kinds, squares, strict=True)
        ]

    def std(self) -> Array:
        parts = enumerate(zip(self.encoded.kinds, self.encoded.slices(self.inner.std()), strict=True))
        return self.encoded.whole(
            [one.error(self.estimate[n], own[0]) if one.monotone else self.spreads[n] for n, (one, own) in parts]
        )

    def quantile(self, level: float) -> Array:
        score = NormalDist().inv_cdf(level)
        parts = enumerate(zip(self.encoded.kinds, self._slices(self.inner.quantile(level)), strict=True))
        return self.encoded.whole(
            [
                one.decode(own) if one.monotone else one.beside(self.best[n], score * self.spreads[n])
                for n, (one, own) in parts
            ]
        )

    def draw(self, rng: np.random.Generator) -> Array:
        return self.encoded.whole(self._drawn(rng))
