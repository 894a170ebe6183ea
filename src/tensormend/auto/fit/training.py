"""Test the members on stretches of a history that they have not seen, a third at a time, and then learn on all."""

from dataclasses import replace
from functools import partial

import numpy as np

from ...algebra.modes import other_axes
from ...algebra.types import Array
from ...core.method import Learner
from ...core.problem import Problem
from ...core.run import Run
from ...core.state import GaussianState, Parameters
from ...runtime.threads import parallel_map
from ...solvers.gaussian.kriging import Kriging, learnable
from ...solvers.gaussian.places import MOST_PLACES, PlaceKriging
from ...solvers.gaussian.rows import RowGaussian
from ...solvers.gaussian.var import LARGEST_WINDOW, VARParameters, VectorAutoregression, usual_lags
from ...solvers.simple.typical import averages
from ...structure import traits
from ...structure.periods import with_period
from ...structure.reading import Structure
from ...structure.table import AsTable
from ...structure.view import Units
from ...uncertainty.calibration import ErrorModel, Tests
from ...validation.sets import joined
from ..complete.blend import blend_weights
from ..complete.decision import Trial, period_findings
from ..complete.effort import Effort
from ..complete.ensemble import Ensemble
from .filtering import Filter
from .fitted import Fitted, Members
from .windows import interleaved_thirds, made_up_gaps, stretch, windows

_FEWEST_STEPS = 4
_FILTERED = 200  # lags × series


def trained(history: Problem, owners: Array, timed: bool, effort: Effort, run: Run) -> tuple[Fitted, Tests]:
    """A daily pattern is kept only if the data is `timed`, so that other stretches can be put in phase."""
    if np.count_nonzero(history.observed.reshape(len(history.values), -1).any(1)) < _FEWEST_STEPS:
        raise ValueError(f"fit needs a history of at least {_FEWEST_STEPS} steps with values")
    history = with_period(history)
    units = Units.of(history) or Units(np.zeros((), history.dtype), np.ones((), history.dtype))
    seen, order, width = units.forward(history), history.order, history.values[0].size
    period, is_series = seen.axes[0].period, seen.ordered == (0,) and width <= LARGEST_WINDOW
    findings = list(period_findings(seen))
    variables = other_axes(order, 0) if len(seen.ordered) < 2 else seen.variables
    axes = [replace(axis, role="variable") if n in variables else axis for n, axis in enumerate(seen.axes)]
    methods = _methods(seen, is_series)
    seen = replace(seen, axes=(replace(axes[0], period=period if timed else None), *axes[1:]))
    spans = [(0,), other_axes(order, 0)] if is_series else [other_axes(order, 0)]
    structure = Structure(
        seen.ordered, variables, "mixed", tuple(spans[: 2 * (width > 1 and 0 in seen.ordered)]), None, False
    )
    findings += structure.findings([], seen)

    cycle = min(period or 24, 150)
    lengths = (cycle, 2 * cycle, 2 * cycle, 4 * cycle, 7 * cycle) if width <= LARGEST_WINDOW else (2, 4, 6)
    thirds = interleaved_thirds(seen.shape[0], seen.axes[0].period or 1, 2 * max(lengths))
    run.progress.update("fit: learning on parts of the history")
    rests = [seen.rearranged(partial(np.compress, thirds != third, axis=0), seen.axes) for third in range(3)]
    blind = [_learned(methods, rest if rest.count else seen, is_series, run) for rest in rests]
    count = int(np.clip(effort.fold_entries * 4 // (width * np.mean(lengths)), 8, effort.gate_steps))
    plain = replace(seen, axes=(replace(axes[0], period=None), *axes[1:]))
    stretches = windows(plain, thirds, structure, lengths, count, 130 * effort.gate_steps // count, owners)
    starts, sets = zip(*stretches, strict=True)
    run.progress.update("fit: testing on the other parts")
    fills, states = zip(
        *parallel_map(lambda n: _tried(blind[thirds[starts[n]]], sets[n].train, starts[n]), range(len(sets))),
        strict=True,
    )

    errors = np.vstack([np.stack([one.errors(x) for x in some], 1) for one, some in zip(sets, fills, strict=True)])
    strata = joined(list(sets))
    weights, shares = blend_weights(errors, strata, structure.classes, structure.series(seen.shape).size)
    ensemble = Ensemble(structure, (), weights)
    blends = [ensemble.blend(one.train, some) for one, some in zip(sets, fills, strict=True)]
    model, tests = ErrorModel.trained(
        list(sets), blends, list(fills), 2 * effort.gate_steps, effort.exact, seen, thirds[list(starts)]
    )
    names = [*methods, "linear interpolation"]
    sizes = np.sqrt(np.mean(errors**2, 0) / (np.mean(tests.misses**2) + 1e-30))
    trials = sorted(map(Trial, names, sizes.tolist(), shares.mean(0).tolist()), key=lambda trial: trial.error)

    run.progress.update("fit: learning on all of the history")
    members = _learned(methods, seen, is_series, run)
    filter_ = _filter(blind, members, plain, thirds, owners) if is_series else None
    offsets = np.repeat(np.multiply(starts, width), [len(one.holdout.where) for one in sets])
    fitted = Fitted(
        units, members, ensemble, model, filter_, float(np.median(states)) + 1e-12, tuple(findings), tuple(trials)
    )
    return fitted, tests._replace(where=tests.where + offsets)


def _methods(history: Problem, is_series: bool) -> dict[str, Learner]:
    """Those whose parameters serve any other stretch.

    The first also gives draws, and tells when the data has changed.
    """
    power, found = traits.taming_power(history, history.variables), dict[str, Learner]()
    if is_series:
        table = AsTable((0,), history.shape).forward(history)
        lags, width = usual_lags(table), table.shape[1]
        longest = int(
            min(2 * (table.axes[0].period or 12) + 2, table.count / width**2 / 15, LARGEST_WINDOW / width, 100)
        )
        choices = [(min(lags, max(1, _FILTERED // width), 6), power, True)]
        choices += [(lags, max(0.25, power / 2), True)] * (power < 1)
        choices += [(max(lags, longest), power, robust) for robust in (True, False)]
        for count, root, robust in choices:
            name = f"vector autoregression ({count} lags{f', power {root:g}' * (root < 1)}{', robust' * robust})"
            found[name] = VectorAutoregression(count, root, robust=robust)
    elif not history.ordered:
        found["covariance of the columns"] = RowGaussian(power)
    else:
        learned = learnable(history, other_axes(history.order, 0, *history.ordered))
        found["kriging"] = Kriging(learned, 1, history.variables, rounds=8, patches=0)
    if any(axis.places is not None and len(axis.places) <= MOST_PLACES for axis in history.axes):
        found[PlaceKriging.name] = PlaceKriging(power)
    return found


def _learned(methods: dict[str, Learner], history: Problem, is_series: bool, run: Run) -> Members:
    # A field knows nothing of its cells' own levels, as series do.
    means = averages(history).mean(0, keepdims=True) * (not is_series and bool(history.ordered))
    anomalies = replace(history, values=(history.values - means) * history.observed)

    def learn(method: Learner) -> Parameters:
        state = method.resolve(anomalies, run).start(anomalies, run)
        for _ in range(getattr(method, "rounds", 6)):
            state.step()
        assert isinstance(state, GaussianState)
        return state.parameters()

    return Members(tuple(parallel_map(learn, methods.values())), means, is_series)


def _tried(members: Members, problem: Problem, phase: int) -> tuple[list[Array], float]:
    fills, state = members.fills(problem, phase)
    return fills, state.surprise()


def _filter(blind: list[Members], members: Members, history: Problem, thirds: Array, owners: Array) -> Filter:
    def first(some: Members) -> VARParameters:
        assert isinstance(some.parameters[0], VARParameters)
        return some.parameters[0]

    rng, tests = np.random.default_rng([history.seed, 8]), []
    for _ in range(int(np.clip(2e4 / history.values[0].size ** 2, 6, 40))):
        start, part = stretch(history, thirds, 200, rng)
        gaps = made_up_gaps(part.shape, False, rng).reshape(part.shape[0], -1)[:, owners].reshape(part.shape)
        tests.append((first(blind[thirds[start]]), part, start, gaps & part.observed))
    return Filter.calibrated(first(members), tests)
