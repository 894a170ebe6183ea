"""Train the gate on held-out entries, and apply it to the real gaps."""

from dataclasses import dataclass

import numpy as np

from ..algebra.modes import other_axes
from ..algebra.types import Array, Axes
from ..auto.complete.blend import FEW_HOLES
from ..core.method import Fit
from ..core.problem import Problem
from ..runtime.threads import parallel_map, split
from ..structure.reading import Structure, checkable, limits
from ..validation.trial_set import Exam, all_labels, count_holes
from .features import Features, Surroundings, neighbour_axes
from .gate import Gate, Lessons

_PRIOR_HOLES = 3  # a label that was tested on no more leans on the others
_SAMPLE = 30_000  # gaps
_WORST = 4  # no value is larger than 1
_NORMAL_90 = 1.645
_CHUNK = 8192  # gaps at a time: the gate's layers stay in the cache


@dataclass(frozen=True, eq=False)
class Calibration:
    structure: Structure
    neighbour_axes: Axes
    gate: Gate
    trusted: Array  # for each label: whether the gate saw enough holes to correct its fills
    bars: Array  # from the gate's absolute error to a standard error that covers as a normal one does
    rms: Array  # and to a root mean square, which heavy tails make larger

    def applied(self, problem: Problem, blend: Array, experts: list[Array], uncertainty: bool) -> Fit:
        """The blend after the gate's corrections, with its errors."""
        around = Surroundings(problem, blend, experts, self.structure, self.neighbour_axes)
        estimate, error, flat = blend.copy(), np.zeros(problem.shape, problem.dtype), problem.gaps.reshape(-1)
        labels = self.structure.labels(problem.observed)
        if not (uncertainty or self.trusted.any() or self.structure.series_axes):  # a sample gives the one figure
            share = _SAMPLE / max(1, int(np.count_nonzero(flat)))
            flat = flat & (problem.rng().random(flat.size, np.float32) < share)

        def finish(part: slice) -> None:
            where = np.flatnonzero(flat[part]) + part.start
            if not len(where):
                return
            correction, expected = self.gate(around.at(where))
            estimate.put(where, blend.take(where) + correction * self.trusted[labels.take(where)])
            error.put(where, np.minimum(expected, _WORST))

        parallel_map(finish, split(flat.size, int(np.count_nonzero(flat)) // _CHUNK + 1))
        estimate.clip(*limits(problem, (self.structure.variables or ())[:1]), out=estimate)
        std = error * self.bars.astype(problem.dtype)[labels] if uncertainty else None
        error *= self.rms.astype(problem.dtype)[labels]
        return Fit(estimate, std=std, expected_error=self._typical(problem, error, flat.reshape(problem.shape)))

    def _typical(self, problem: Problem, error: Array, gaps: Array) -> Array:
        """The root mean square over the gaps of each series that has its own scale. One without gaps gets 0."""
        domain = checkable(problem, self.structure.blind_axis)
        counted = gaps if domain is None else gaps & domain
        along = other_axes(problem.order, *self.structure.series_axes)
        squares = np.square(error, dtype=np.float64).sum(along, keepdims=True, where=counted)
        return np.sqrt(squares / np.maximum(counted.sum(along, keepdims=True), 1))


def calibrated(
    exams: list[Exam], blends: list[Array], experts: list[list[Array]], steps: int, corrects: bool = True
) -> tuple[Calibration, Array]:
    """From a blend and its experts for each exam. Also returns the errors that are left on the held-out entries."""
    first, structure = exams[0].holdout.train, exams[0].structure
    axes, trusted = neighbour_axes(first), (count_holes(exams) >= FEW_HOLES) & corrects
    features, lessons, holes = [], [], 0
    for exam, blend, fills in zip(exams, blends, experts, strict=True):
        features.append(Surroundings(exam.holdout.train, blend, fills, structure, axes).at(exam.holdout.where))
        lessons.append(Lessons(-exam.holdout.errors(blend), exam.weights, exam.holes + holes, trusted[exam.labels]))
        holes += exam.holes.max() + 1
    gate, left, expected = Gate.trained(
        Features(*map(np.concatenate, zip(*features, strict=True))),
        Lessons(*map(np.concatenate, zip(*lessons, strict=True))),
        steps,
        np.random.default_rng([first.seed, 4]),
    )
    ratios, labels = np.abs(left) / expected, all_labels(exams)
    stakes = expected * np.concatenate([exam.weights for exam in exams])
    pooled, factors = _factors(ratios, stakes), []
    for label, count in enumerate(count_holes(exams)):
        own = _factors(ratios[labels == label], stakes[labels == label]) if count else pooled
        factors.append(pooled * (own / pooled) ** (count / (count + _PRIOR_HOLES)))
    bars, rms = np.transpose(factors)
    return Calibration(structure, axes, gate, trusted, bars, rms), left


def _factors(ratios: Array, stakes: Array) -> Array:
    """From errors over their predicted sizes: the factor for a standard error, and that for a root mean square."""
    bar = np.quantile(ratios, min(1, 0.9 * (1 + 1 / len(ratios)))) / _NORMAL_90
    return np.maximum([bar, np.sqrt(np.average(ratios**2, weights=stakes**2))], 1e-9)
