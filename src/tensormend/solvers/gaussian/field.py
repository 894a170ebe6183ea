"""A Gaussian field that learns its own covariance from the observed entries.

The covariance is diagonal in a basis with one factor for each axis: the DCT along a smooth axis, and the data's own
principal directions along a learned one. The log of its spectrum S is a spline. Each round takes the posterior mean m
of the data, and that of a probe: a random draw with the same covariance, which tells how much of each frequency the
mask lets through. MacKay's fixed point then scales S until m holds as much energy as the probe predicts:

    S ← S · (Σ m² / S) / (Σ m_probe² / S),    each sum over the coefficients round one knot
"""

import math
from collections.abc import Mapping
from copy import copy
from typing import ClassVar, Self

import numpy as np

from ...algebra.fields.conditioning import fill_holes, fill_scattered
from ...algebra.fields.layers import layered_fill
from ...algebra.fields.spectral import Basis, Splines, knots, leading_rotation
from ...algebra.modes import along, mode_products, other_axes
from ...algebra.types import Array, Axes
from ...runtime.threads import parallel_map, side_by_side_if_small
from ...structure.traits import Texture

_PRIOR_CELLS = 3  # a knot that pools fewer coefficients than this keeps close to its value
_MOST_RESOLVED = 8  # a probe that is far from solved must not drag the spectrum down
_ENTRIES_PER_PARAMETER = 40  # of a learned direction
_RANGE = 30.0  # of the log spectrum: about all that float32 can tell apart
_NEARLY_WHOLE = 0.72  # past this observed share, scattered gaps too are best solved for directly
_RATE = 0.9  # a full step makes the spectrum swing


class GaussianField:
    """`data` is float32, centred, of about unit variance, and 0 where not observed.

    A larger `slack` solves each round less exactly.
    """

    # When a solve stops.
    most_steps = 16
    goals: ClassVar[dict[str, float]] = {"scattered": 3e-3, "mixed": 5e-4, "holes": 4e-3}
    # The preconditioner for holes is (1 / S + floor / v)^−power.
    floor = 1e-3
    power = 0.7

    def __init__(
        self,
        data: Array,
        observed: Array,
        ordered: Axes,
        learned: Axes,
        texture: Texture,
        seed: int,
        slack: float = 1,
        bases: Mapping[int, Array] = {},
    ) -> None:
        shape = data.shape
        self.ordered = ordered
        self.learned = learned
        self.special = {*learned, *bases}  # the axes whose basis is not the DCT
        self.holes = texture == "holes" or np.count_nonzero(observed) > _NEARLY_WHOLE * observed.size
        self.smoothness = 1.5 if texture == "holes" and len(ordered) > 1 else None
        self.goal = slack * self.goals["holes" if self.holes else texture]
        self._observe(data, observed)
        self.basis, self.splines = self._frame(bases)
        self.log_spectrum = self._first_spectrum()
        # The probe's coefficients are ±√S, with the same signs in every round, so that its solve can start warm.
        self.signs = np.random.default_rng([seed, 2]).integers(2, size=shape, dtype=np.int8) * np.int8(2) - np.int8(1)
        self.state = layered_fill(data, observed, ordered, self.smoothness)
        self.probe_error: Array | None = None
        self.level = 0.0  # the v of `fill_scattered` at which `state` was last improved
        self.last_mean: Array | None = None  # as it stood before the covariance moved
        self._match_level(self.basis.analyse(self.state))

    def _observe(self, data: Array, observed: Array) -> None:
        self.data, self.observed = data, observed
        self.share = max(1, int(np.count_nonzero(observed))) / observed.size

    def _frame(self, bases: Mapping[int, Array]) -> tuple[Basis, Splines]:
        shape, axes = self.data.shape, tuple(range(self.data.ndim))
        return Basis(shape, axes, self.learned, own=bases), Splines(shape, [*map(self._knots, axes)])

    def _knots(self, axis: int) -> Array:
        """More entries, and a longer axis, bear a finer spectrum. That of a learned axis falls steeply at first."""
        size = self.data.shape[axis]
        detail = min(2, max(0.6, (self.share * self.observed.size / 60_000) ** 0.25))
        if axis in self.ordered and axis not in self.learned:
            return knots(size, round(detail * (15 if size > 1000 else 10)), 2)
        return knots(size, round(detail * 6), 4)

    def _laplacian(self) -> Array:
        """Its eigenvalues at the knots."""
        laplacian = np.zeros(self.splines.cells.shape)
        for axis, at in enumerate(self.splines.knots):
            if axis in self.ordered:
                laplacian += along(2 - 2 * np.cos(np.pi * (at + 0.3) / self.data.shape[axis]), axis, self.data.ndim)
        return laplacian

    def _first_spectrum(self) -> Array:
        """A Matérn-like decay with a nugget, and slices of an unordered axis that have most things in common."""
        order, shape = self.data.ndim, self.data.shape
        laplacian = self._laplacian()
        decay = -1.5 if len(self.ordered) > 1 else -1.0
        spectrum = laplacian**decay + 0.3 * laplacian.max() ** decay if self.ordered else laplacian + 1
        for axis in other_axes(order, *self.ordered):
            spectrum *= along(1 + 4 * shape[axis] * (self.splines.knots[axis] == 0), axis, order)
        return np.log(spectrum)

    def _match_level(self, coefficients: Array) -> None:
        """Scale the whole spectrum to the energy of a first fill."""
        energy = float(np.mean(coefficients**2 / self.spectrum(), dtype=np.float64))
        self.log_spectrum = self.log_spectrum + math.log(max(energy / self.share, 1e-12))

    def spectrum(self) -> Array:
        return np.exp(self.splines.expand(self.log_spectrum))

    def _noise_level(self) -> float:
        """The v at which the mean of S / (S + v) is the observed share, by bisection.

        A random mask acts on each coefficient as white noise of this variance would.
        """
        low, high = self.log_spectrum.min() - 8, self.log_spectrum.max() + 8
        spectrum, cells = np.exp(self.log_spectrum), self.splines.cells
        for _ in range(14):
            middle = (low + high) / 2
            passed = np.vdot(cells, spectrum / (spectrum + math.exp(middle))) / self.observed.size
            low, high = (middle, high) if passed > min(self.share, 0.98) else (low, middle)
        return math.exp(low)

    def _condition(self, spectrum: Array, jobs: list[tuple[Array, Array]], effort: int = 1) -> list[Array]:
        """For each (state, data), improve the state, and return the coefficients of the posterior mean."""
        level = self._noise_level()
        steps = self.most_steps * effort
        goal = self.goal / effort**4
        if self.holes:
            goal *= min(self.share, 1 - self.share) * spectrum.size
            gains = (1 / spectrum + np.float32(self.floor / level)) ** np.float32(-self.power)
        else:
            if level < self.level:
                # Where observed, the state is the data plus v times the kriging weights.
                for state, data in jobs:
                    state -= (state - data) * self.observed * np.float32(1 - level / self.level)
            self.level = level
            gains = spectrum / (spectrum + np.float32(level))

        def solved(job: tuple[Array, Array]) -> Array:
            if self.holes:
                return fill_holes(job[0], ~self.observed, self.basis, spectrum, gains, steps, goal)
            return fill_scattered(*job, self.observed, self.basis, gains, steps, goal * level)

        return side_by_side_if_small(solved, jobs, spectrum.size)

    def learn(self) -> None:
        """One round: condition on the data and on the probe, rescale the spectrum, and turn the learned bases."""
        spectrum = self.spectrum()
        probe = self.basis.synthesise(np.sqrt(spectrum) * self.signs)
        if self.probe_error is None:
            probe_state = layered_fill(probe * self.observed, self.observed, self.ordered, self.smoothness)
        else:
            probe_state = np.add(probe, self.probe_error, out=self.probe_error)
        mean, recovered = self._condition(spectrum, [(self.state, self.data), (probe_state, probe)])
        self.probe_error = np.subtract(probe_state, probe, out=probe_state)
        self.last_mean = self.state if self.holes else self.basis.synthesise(mean)

        del probe
        missed = np.sqrt(spectrum) * self.signs - recovered
        found, kept, lost = (self.splines.pool(x * x / spectrum) for x in (mean, recovered, missed))
        del recovered, missed
        expected = np.minimum(kept, _MOST_RESOLVED * self.splines.cells)
        step = self.splines.log_ratio(found, expected, _PRIOR_CELLS)
        before = self.log_spectrum
        self.log_spectrum = before + _RATE * step
        self.log_spectrum = self.log_spectrum.clip(max(self.log_spectrum.max() - _RANGE, -60), None)

        resolved = kept / (kept + lost + 1e-30)  # the share of each frequency that the mask lets through
        rotations = parallel_map(lambda axis: self._rotation(axis, mean, before, resolved), self.learned)
        for axis, rotation in zip(self.learned, rotations, strict=True):
            self._rotate(axis, rotation)

    def _rotation(self, axis: int, mean: Array, log_spectrum: Array, resolved: Array) -> Array:
        """The principal directions of the fibres along `axis`, each weighted by how well it is known."""
        size, others = mean.shape[axis], other_axes(mean.ndim, axis)
        widths = along(self.splines.hats[axis].sum(0) / size, axis, mean.ndim)
        spectrum = np.exp(log_spectrum)
        weight = (widths * resolved).sum(axis, keepdims=True) / (widths * spectrum).sum(axis, keepdims=True)
        whitened = mean * np.exp(self.splines.expand(0.5 * np.log(weight + 1e-30)))
        fibres = np.moveaxis(whitened, axis, 0).reshape(size, -1)
        covariance = (fibres @ fibres.T).astype(np.float64)
        # As in EM, what the mean lacks counts with its posterior variance.
        cells = self.splines.cells / (widths * size)
        unknown = (cells * weight * spectrum * (1 - resolved)).sum(others)
        covariance[np.diag_indices(size)] += np.exp(self.splines.hats[axis] @ np.log(unknown + 1e-30))
        affordable = int(self.share * mean.size / (size * _ENTRIES_PER_PARAMETER))
        return leading_rotation(covariance, min(size, max(1, affordable)))

    def _rotate(self, axis: int, rotation: Array) -> None:
        """Each new direction gets the variance that the old spectrum gives it."""
        self.basis.rotate(axis, rotation)
        spectrum = np.exp(mode_products(self.log_spectrum, {axis: self.spline_matrix(axis)}))
        at_knots = rotation[:, self.splines.knots[axis].astype(np.intp)]
        self.log_spectrum = np.log(mode_products(spectrum, {axis: np.ascontiguousarray((at_knots**2).T)}))

    def spline_matrix(self, axis: int) -> Array:
        """The dense matrix from the knots of an axis to all of its frequencies."""
        return self.splines.hats[axis] @ np.eye(len(self.splines.knots[axis]))

    def mean(self, exact: bool) -> Array:
        """The posterior mean."""
        if exact or self.last_mean is None:
            (coefficients,) = self._condition(self.spectrum(), [(self.state, self.data)], 2 if exact else 1)
            self.last_mean = self.state if self.holes else self.basis.synthesise(coefficients)
        return self.last_mean

    def sample(self, rng: np.random.Generator) -> Array:
        """A draw from the prior, less its own fill from the same entries."""
        spectrum = self.spectrum()
        probe = self.basis.synthesise(np.sqrt(spectrum) * rng.standard_normal(spectrum.shape, np.float32))
        field = copy(self)  # draws may run side by side
        field.level = 0.0
        state = layered_fill(probe * self.observed, self.observed, self.ordered, self.smoothness)
        (coefficients,) = field._condition(spectrum, [(state, probe)])
        return probe - (state if self.holes else self.basis.synthesise(coefficients))

    def energy(self) -> float:
        """xᵀK⁻¹x of the mean, for each observed entry."""
        assert self.last_mean is not None
        return float(np.mean(self.basis.analyse(self.last_mean) ** 2 / self.spectrum())) / self.share

    def adopt(self, knots: list[Array], log_spectrum: Array) -> None:
        """Take a spectrum that was learned on other data."""
        self.splines = Splines(self.observed.shape, knots)
        self.log_spectrum = np.ascontiguousarray(log_spectrum)

    def without_data(self) -> Self:
        """A copy that keeps only what `sample` needs."""
        field = copy(self)
        field.data = field.state = field.signs = np.empty(0)
        field.probe_error = field.last_mean = None
        return field

    def given(self, data: Array, observed: Array) -> Self:
        """A field with this one's covariance, and other entries observed."""
        field = copy(self)
        field.basis, field.last_mean = copy(self.basis), None
        field._observe(data, observed)
        if (self.observed & ~observed).any():  # the old fill would give away the values that are now hidden
            field.state = layered_fill(data, observed, self.ordered, self.smoothness)
            field.probe_error, field.level = None, 0.0
            return field
        field.state = np.where(observed & (~self.observed | self.holes), data, self.state)
        if self.probe_error is not None:
            field.probe_error = self.probe_error * (~observed | self.observed)
        return field
