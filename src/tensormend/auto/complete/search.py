"""From a problem to a plan: hold out, race, train the survivors, blend, and calibrate."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...algebra.modes import other_axes
from ...algebra.moments import moments
from ...algebra.types import Array
from ...core.notes import Note, Remark
from ...core.run import Run
from ...runtime.threads import parallel_map, side_by_side_if_small
from ...solvers.gaussian.patches import Patches
from ...solvers.gaussian.places import PlaceKriging
from ...structure.reading import Structure
from ...uncertainty.calibration import ErrorModel, Tests
from ...validation.sets import POWER, ValidationSet, joined, loss, validation_sets
from .blend import blend_weights, worth_keeping
from .candidates import Setting, Trait
from .decision import Trial
from .effort import Effort
from .ensemble import Ensemble
from .member import Member
from .race import CLOSE, UNLUCKY, race, sample_window

_GAIN = 0.008  # a member learns until two rounds cut its held-out error by less than this share
_PATCH_GAIN = 0.01  # on a sample, for patches to be run on all of the data
_FEWEST_TO_JUDGE = 30  # held-out entries
_NO_SKILL = 0.955  # of the mean's loss
_PATCHES = "patch refinement"


@dataclass(frozen=True, eq=False)
class Findings:
    ensemble: Ensemble
    errors: ErrorModel
    trials: tuple[Trial, ...]
    tests: Tests
    notes: list[Note]
    members: list[Member]  # at work on one held-out problem
    patch_gain: Array | None  # what patch refinement added to their blend there


def search(setting: Setting, effort: Effort, run: Run) -> Findings | None:
    """None if too little is observed to hold any out."""
    problem, structure, patches = setting.problem, setting.structure, setting.patches
    effort = effort.on_few_gaps() if setting.few_gaps else effort
    # Patches cost too much to repeat, and a picture has plenty of holes to learn from, unless they are wide.
    affordable = effort.fold_entries // problem.values.size // (16 if patches and not structure.wide else 1)
    # Series are cheap to fill again, and their gate learns much from more copies of the gaps.
    plenty = effort.plenty if Trait.SERIES in setting.traits else 1
    affordable = max(affordable, plenty * effort.fold_entries // problem.values.size * (plenty > 1))
    sets = validation_sets(problem, structure, setting.kinds, min(effort.most_folds, affordable), plenty)
    if not sets:
        return None

    window = sample_window(sets[0], setting) if effort.exact else None
    sample = sets[0] if window is None else sets[0].cropped(window)
    members, raced = race(sample, setting, effort, window is None, run)
    members = members if window is None else [Member(member.candidate, sets[0].train) for member in members]
    sets = sets[:1] if run.out_of_time else sets
    fills = _trained(members, sets, effort, run)
    scores = {member.candidate.name: _rmse(sets, [some[n] for some in fills]) for n, member in enumerate(members)}

    errors, strata, series = _errors(sets, fills), joined(sets), structure.series(problem.shape).size
    kept = worth_keeping(errors, strata, [effort.price / 2] * len(members))
    # What costs nothing may yet be the best for one series, and a few holes are too little evidence to drop anything.
    varied = series > 1 and (Trait.SERIES in setting.traits or Trait.ONE_QUANTITY not in setting.traits)
    losses, thin = [loss(column) for column in errors.T], strata.evidence(errors) < 40
    close = [one < (UNLUCKY if thin else CLOSE if plenty > 1 else 0) * min(losses) for one in losses]
    kept += [n for n, one in enumerate(members) if n not in kept and (close[n] or (one.candidate.free and varied))]
    members, fills = [members[n] for n in kept], [[some[n] for n in kept] for some in fills]
    weights, honest = blend_weights(errors[:, kept], strata, structure.classes, series, _entitled(members, structure))
    ensemble = Ensemble(structure, tuple(member.candidate for member in members), weights)
    blends, gain = [ensemble.blend(one.train, some) for one, some in zip(sets, fills, strict=True)], None
    parts = np.split(honest, np.cumsum([len(one.holdout.where) for one in sets]))
    for one, blend, some, own in zip(sets, blends, fills, parts, strict=False):
        blend.put(one.holdout.where, sum(x.take(one.holdout.where) * w for x, w in zip(some, own.T, strict=True)))
    used = weights[strata.classes, strata.series % weights.shape[1]].mean(0)
    shares = {member.candidate.name: float(share) for member, share in zip(members, used, strict=True)}

    if patches and effort.patch_rounds and not run.out_of_time:  # noqa: SIM102
        if window is None or _patches_help(patches, sample, blends[0][window]):
            phases = range(effort.patch_rounds)
            refined = [patches.rounds(x, one.train, phases, run) for x, one in zip(blends, sets, strict=True)]
            pairs = [list(pair) for pair in zip(blends, refined, strict=True)]
            weights = blend_weights(_errors(sets, pairs), strata, structure.classes)[0]
            scores[_PATCHES], share = _rmse(sets, refined), float(weights[strata.classes, 0, 1].mean())
            if share:
                ensemble, gain = replace(ensemble, patches=patches, patch_weights=weights), refined[0] - blends[0]
                shares = {name: (1 - share) * weight for name, weight in shares.items()} | {_PATCHES: share}
                blends = [ensemble.blend(one.train, pair, weights) for one, pair in zip(sets, pairs, strict=True)]
                fills = [[*some, last] for some, last in zip(fills, refined, strict=True)]

    run.progress.update("auto: calibrating")
    model, tests = ErrorModel.trained(sets, blends, fills, effort.gate_steps, corrects=effort.exact)
    trials = _trials(raced, scores, shares, math.sqrt(np.mean(tests.misses**2)))
    return Findings(ensemble, model, trials, tests, list(_no_skill(sets, tests)), members, gain)


def _entitled(members: list[Member], structure: Structure) -> Array:
    """For each class of gap, the members that have a say. Of a station that never reported, only its place tells."""
    placed = np.array([isinstance(member.candidate.method, PlaceKriging) for member in members])
    allowed = np.ones((structure.classes, len(members)), bool)
    for number, span in enumerate(structure.spans, structure.classes - len(structure.spans)):
        if placed.any() and set(span) & set(structure.ordered):
            allowed[number] = placed
    return allowed


def _no_skill(sets: list[ValidationSet], tests: Tests) -> Iterator[Note]:
    """Where the fill is no better than the mean: everywhere, or in the long gaps of some series."""
    problem, structure, strata = sets[0].train, sets[0].structure, joined(sets)
    means = moments(problem.values, problem.observed, other_axes(problem.order, *structure.variables))[1]
    weights = np.concatenate([one.weights for one in sets])
    ours, plain = (np.abs(x * weights) ** POWER for x in (tests.misses, tests.truth - means.take(strata.series)))
    if len(ours) >= _FEWEST_TO_JUDGE and ours.sum() > _NO_SKILL * plain.sum() > 1e-15:
        yield Remark("on held-out entries the fill is no better than the mean of the data, so do not rely on it")
    elif len(structure.ordered) == 1:
        long = strata.classes >= structure.runs - 2  # their first and last steps are always a little better
        count, ours, plain = (np.bincount(strata.series, long * x, means.size) for x in (1, ours, plain))
        if (poor := (count >= _FEWEST_TO_JUDGE) & (ours > _NO_SKILL**2 * plain) & (plain > 1e-15)).any():
            names = [
                problem.axes[axis].slices(np.unique(np.nonzero(poor.reshape(means.shape))[axis]))
                for axis in structure.variables
            ]
            where = f"in {', '.join(names)}, " * bool(names)
            yield Remark(f"{where}long gaps get a fill that is no better than the mean; max_gap would leave them empty")


def _trained(members: list[Member], sets: list[ValidationSet], effort: Effort, run: Run) -> list[list[Array]]:
    """The fill of each member on each set. The first set says how long each learns."""
    first = sets[0]

    def learn(member: Member) -> None:
        if not member.rounds:
            member.advance(min(4, effort.most_rounds), run)
        error, most = first.loss(member.estimate), min(effort.most_rounds, member.candidate.max_iter or math.inf)
        while member.learns and member.rounds < most and not run.out_of_time:
            before, error = error, first.loss(member.advance(2, run).estimate)
            if not error < before * (1 - _GAIN):
                break
        member.advance(0, run, effort.exact)

    def repeat(job: tuple[ValidationSet, Member]) -> Array:
        return job[1].moved_to(job[0].train).advance(2, run, effort.exact).estimate

    side_by_side_if_small(learn, members, first.train.values.size)
    others = iter(parallel_map(repeat, [(one, member) for one in sets[1:] for member in members]))
    return [[member.estimate for member in members], *([next(others) for _ in members] for _ in sets[1:])]


def _errors(sets: list[ValidationSet], fills: list[list[Array]]) -> Array:
    """From some fills for each set: one row for each held-out entry, and one column for each fill."""
    return np.vstack([np.stack([one.errors(x) for x in some], 1) for one, some in zip(sets, fills, strict=True)])


def _rmse(sets: list[ValidationSet], fills: list[Array]) -> float:
    return math.sqrt(np.mean(np.concatenate([one.holdout.errors(x) for one, x in zip(sets, fills, strict=True)]) ** 2))


def _patches_help(patches: Patches, sample: ValidationSet, blend: Array) -> bool:
    if not patches.fits(sample.train):
        return False
    before, after = sample.errors(blend), sample.errors(patches.refined(blend, sample.train, 0))
    return min(loss(after), loss((before + after) / 2)) < (1 - _PATCH_GAIN) * loss(before)


def _trials(
    raced: dict[str, float], scores: dict[str, float], shares: dict[str, float], result: float
) -> tuple[Trial, ...]:
    """The race ran on a sample, or for a few rounds, so its errors are scaled by way of one that went on."""
    link = min(raced.keys() & scores.keys(), key=lambda name: (raced[name], name))
    scale = scores[link] / raced[link] if 0 < raced[link] < math.inf else 1
    errors = {name: error * scale if error < math.inf else error for name, error in raced.items()} | scores
    trials = (Trial(name, error / result if result else 1, shares.get(name, 0)) for name, error in errors.items())
    return tuple(sorted(trials, key=lambda trial: trial.error))
