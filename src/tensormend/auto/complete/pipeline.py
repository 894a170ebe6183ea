"""Fitting the default: race the candidates, train the survivors, stack them, and learn the errors that are left."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...algebra.types import Array
from ...core.notes import Note
from ...core.run import Run
from ...runtime.threads import parallel_map, side_by_side_if_small
from ...solvers.gaussian.patches import Patches
from ...solvers.maps.coasts import Coasts
from ...structure.positions import silent_stations
from ...structure.view import View
from ...uncertainty.calibration import ErrorModel, Tests
from ...uncertainty.lean import Lean
from ...validation.sets import ValidationSet, joined, loss
from .decision import Trial
from .effort import Effort
from .ensemble import Ensemble, with_stand_ins
from .fitted import Fitted
from .folds import Fold, Holdouts
from .learner import BaseLearner, Trained
from .race import Entrant, race, say, survivors
from .setting import Setting
from .skill import lack_of_skill
from .stacking import stacking_weights

_CONVERGED = 0.008  # a learner stops once two rounds cut its held-out loss by less than this share
_RESTART = 4  # times the least gain, for a candidate that must start again after the race
_PATCHES = "patch refinement"


@dataclass(frozen=True, eq=False)
class Training:
    """The estimator, and what was seen on the way to it."""

    fitted: Fitted
    trials: tuple[Trial, ...]
    tests: Tests
    notes: list[Note]
    entrants: list[Entrant]  # those in the ensemble, still at work on the first fold
    by_fold: list[tuple[Trained, ...]]  # and what they learned on each
    patch_gain: Array | None  # what the patches added to the blend of the first set


class _Stack(NamedTuple):
    """An ensemble, with its work on each held-out set."""

    ensemble: Ensemble
    blends: list[Array]
    fills: list[list[Array]]  # that went into each blend
    shares: dict[str, float]  # the mean weight of each learner
    patch_gain: Array | None = None


def fit(setting: Setting, view: View, holdouts: Holdouts, effort: Effort, run: Run) -> Training:
    """`view` is the transform that the data of `setting` and `holdouts` has been through."""
    folds, sample, _, history = holdouts
    if setting.structure.lattice:  # between regular samples, held-out entries lie as no gap does, and mislead a race
        effort = effort._replace(curiosity=0, most_cost=1)

    # Every candidate gets a few rounds on the sample.
    must_restart = sample.train is not folds[0].train
    entrants = race(sample, setting, effort, run, keeps_states=not must_restart)
    rmse = _rmse_by_name(entrants, sample.sets)
    min_gain = effort.min_gain * (_RESTART if must_restart else 1)
    entrants = survivors(entrants, joined(sample.sets), setting, min_gain, is_last=False)

    # The survivors learn for as long as that pays, and are tested on every fold.
    monitor = folds[0] if must_restart else sample
    if must_restart:
        entrants = [replace(one, learner=monitor.start(one.learner.candidate)) for one in entrants]
    side_by_side_if_small(lambda one: _converge(one.learner, monitor, effort, run), entrants, monitor.train.values.size)
    if run.out_of_time:
        folds = folds[:1]
    sets = [one for fold in folds for one in fold.sets]
    learned = _test_on_all(entrants, folds, setting.reused, effort, run)
    rmse = _linked(rmse, _rmse_by_name(entrants, sets))
    entrants = survivors(entrants, joined(sets), setting, effort.min_gain / 2, is_last=True)
    by_fold = list(zip(*(learned[one] for one in entrants), strict=True))
    del learned  # its keys hold the states of those that were cut

    # They are stacked, and in a picture the blend is refined by patches.
    learners = tuple(replace(one, rounds=one.rounds + max(1, effort.final_rounds)) for one in by_fold[0])
    stack = _stacked(setting, entrants, learners, sets)
    patches = setting.patches if effort.patch_rounds and not run.out_of_time else None
    if patches and (sample is folds[0] or _patches_help(patches, holdouts, stack.blends, run)):
        stack, rmse[_PATCHES] = _refined(stack, patches, sets, effort.patch_rounds, run)

    # The error model learns what is left.
    run.progress.update(f"{run.purpose}: calibrating")
    groups = np.repeat(range(len(folds)), [len(fold.sets) for fold in folds]) if history else None
    steps, corrects = effort.gate_steps, effort.corrects
    errors, tests = ErrorModel.trained(sets, stack.blends, stack.fills, steps, corrects, history, groups)
    errors = replace(errors, marginals=errors.marginals.at_least(_guess_errors(entrants, setting)))
    if setting.few_gaps:  # to move the few fills that lie on a limit, each tile would have to map all its pixels
        errors = replace(errors, marginals=replace(errors.marginals, lean=Lean.none(setting.structure.classes)))
    ensemble = stack.ensemble
    if setting.plane and not setting.reused:
        usual_error = float(np.quantile(np.abs(tests.misses), 2 / 3))  # a few leaks must not raise it
        ensemble = replace(ensemble, coasts=Coasts(setting.plane, setting.frame_axis, usual_error))
    return Training(
        fitted=Fitted(view, ensemble, errors),
        trials=_trials(rmse, stack.shares, tests),
        tests=tests,
        notes=list(lack_of_skill(history or sets[0].train, sets, tests)),
        entrants=entrants,
        by_fold=by_fold,
        patch_gain=stack.patch_gain,
    )


def _guess_errors(entrants: list[Entrant], setting: Setting) -> Array | None:
    """At the stations that never reported. A few held-out ones cannot show that a remote place is less certain."""
    is_silent = silent_stations(setting.problem)
    for entrant in entrants if is_silent.any() else ():
        if entrant.family.by_place and (errors := entrant.learner.trained(True).guess_errors) is not None:
            return errors * is_silent
    return None


def _converge(learner: BaseLearner, fold: Fold, effort: Effort, run: Run) -> None:
    """Early stopping on the fold's held-out entries."""
    if not learner.rounds:
        learner.learn(effort.race_rounds, run)
    most_rounds = min(effort.most_rounds, learner.candidate.max_iter or math.inf)
    if not learner.has_rounds or learner.rounds >= most_rounds:
        return
    before = math.inf
    while True:
        after = loss(fold.errors(fold.fills(learner, run, exact=False)))
        if not after < before * (1 - _CONVERGED) or learner.rounds >= most_rounds or run.out_of_time:
            return
        before = after
        learner.learn(2, run)


def _test_on_all(
    entrants: list[Entrant], folds: list[Fold], with_parameters: bool, effort: Effort, run: Run
) -> dict[Entrant, list[Trained]]:
    """Give each entrant its fills and errors on the sets of all folds. Returns what it learned on each fold."""

    def test(job: tuple[Entrant, Fold]) -> tuple[list[Array], Trained]:
        entrant, fold = job
        learner = entrant.learner if fold is folds[0] else fold.follow(entrant.learner, run)
        return fold.fills(learner, run, effort.corrects), learner.trained(with_parameters)

    # The first fold goes first, since the others start from what it leaves.
    firsts = side_by_side_if_small(test, [(one, folds[0]) for one in entrants], folds[0].train.values.size)
    others = parallel_map(test, [(one, fold) for fold in folds[1:] for one in entrants])
    learned = {}
    for number, entrant in enumerate(entrants):
        fills, learned[entrant] = map(list, zip(firsts[number], *others[number :: len(entrants)], strict=True))
        entrant.fills = [fill for some in fills for fill in some]
        entrant.errors = np.concatenate([fold.errors(some) for fold, some in zip(folds, fills, strict=True)])
    return learned


def _stacked(
    setting: Setting, entrants: list[Entrant], learners: tuple[Trained, ...], sets: list[ValidationSet]
) -> _Stack:
    """On the held-out entries the blends use out-of-fold weights, so that the error model learns from honest errors."""
    strata = joined(sets)
    fills = [with_stand_ins(one.train, learners, [each.fills[n] for each in entrants]) for n, one in enumerate(sets)]
    structure = setting.structure
    allowed = say(entrants, setting)
    n_series = structure.series(setting.problem.shape).size
    errors = _errors(sets, fills)
    weights, out_of_fold = stacking_weights(errors, strata, structure.classes, n_series, allowed, structure.groups)
    ensemble = Ensemble(structure, learners, weights)

    blends = []
    ends = np.cumsum([len(one.holdout.where) for one in sets])
    for one, some, own in zip(sets, fills, np.split(out_of_fold, ends[:-1]), strict=True):
        where = one.holdout.where
        blends.append(ensemble.blend(one.train, some))
        blends[-1].put(where, sum(fill.take(where) * weight for fill, weight in zip(some, own.T, strict=True)))
    mean_weights = weights[strata.classes, strata.series % weights.shape[1]].mean(0)
    shares = {one.candidate.name: float(weight) for one, weight in zip(learners, mean_weights, strict=True)}
    return _Stack(ensemble, blends, fills, shares)


def _refined(stack: _Stack, patches: Patches, sets: list[ValidationSet], rounds: int, run: Run) -> tuple[_Stack, float]:
    """Each blend stacked with its own refinement by patches; and the RMSE of that refinement."""
    strata = joined(sets)
    refined = [patches.rounds(x, one.train, range(rounds), run) for one, x in zip(sets, stack.blends, strict=True)]
    pairs = [list(pair) for pair in zip(stack.blends, refined, strict=True)]
    structure = stack.ensemble.structure
    weights = stacking_weights(_errors(sets, pairs), strata, structure.classes, groups=structure.groups)[0]
    if share := float(weights[strata.classes, 0, 1].mean()):
        ensemble = replace(stack.ensemble, patches=patches, patch_weights=weights, patch_rounds=rounds)
        stack = _Stack(
            ensemble,
            blends=[ensemble.with_patches(one.train, *pair) for one, pair in zip(sets, pairs, strict=True)],
            fills=[[*some, last] for some, last in zip(stack.fills, refined, strict=True)],
            shares={name: (1 - share) * weight for name, weight in stack.shares.items()} | {_PATCHES: share},
            patch_gain=refined[0] - stack.blends[0],
        )
    return stack, _rmse(sets, refined)


def _patches_help(patches: Patches, holdouts: Holdouts, blends: list[Array], run: Run) -> bool:
    """Whether one round on the sample, or half of its change, cuts the loss by a per cent."""
    sample = holdouts.sample
    blends = [blends[0][holdouts.window]] if holdouts.window else blends[: len(sample.sets)]
    refined = [patches.rounds(x, one.train, range(1), run) for one, x in zip(sample.sets, blends, strict=True)]
    before, after = sample.errors(blends), sample.errors(refined)
    return min(loss(after), loss((before + after) / 2)) < 0.99 * loss(before)


def _errors(sets: list[ValidationSet], fills: list[list[Array]]) -> Array:
    """From some fills for each set: one row for each held-out entry, and one column for each fill."""
    return np.vstack([np.stack([one.errors(x) for x in some], 1) for one, some in zip(sets, fills, strict=True)])


def _rmse_by_name(entrants: list[Entrant], sets: list[ValidationSet]) -> dict[str, float]:
    return {one.learner.candidate.name: math.inf if one.learner.failed else _rmse(sets, one.fills) for one in entrants}


def _rmse(sets: list[ValidationSet], fills: list[Array]) -> float:
    errors = [one.holdout.errors(fill) for one, fill in zip(sets, fills, strict=True)]
    return math.sqrt(np.mean(np.concatenate(errors) ** 2))


def _linked(raced: dict[str, float], trained: dict[str, float]) -> dict[str, float]:
    """The race ran on a sample, or for a few rounds, so its errors are scaled by way of the best one that went on."""
    link = min(trained, key=lambda name: (raced[name], name))
    scale = trained[link] / raced[link] if 0 < raced[link] < math.inf and trained[link] < math.inf else 1
    return {name: error * scale if error < math.inf else error for name, error in raced.items()} | trained


def _trials(rmse: dict[str, float], shares: dict[str, float], tests: Tests) -> tuple[Trial, ...]:
    of_result = math.sqrt(np.mean(tests.misses**2))
    trials = (Trial(name, error / of_result if of_result else 1, shares.get(name, 0)) for name, error in rmse.items())
    return tuple(sorted(trials, key=lambda trial: trial.error))
