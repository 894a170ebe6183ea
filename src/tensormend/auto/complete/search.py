"""From a problem to a plan: hold out, race, train the survivors, blend, and calibrate."""

import math
from dataclasses import dataclass

import numpy as np

from ...algebra.types import Array
from ...core.problem import Problem
from ...core.run import Run
from ...solvers.gaussian.patches import Patches
from ...solvers.simple.interpolation import Interpolation
from ...structure.gaps import GapKind
from ...structure.periods import Folding
from ...structure.reading import Structure
from ...uncertainty.calibration import calibrated
from ...validation.trial_set import Exam, set_exams
from .attempt import Attempt
from .blend import loss
from .candidates import Candidate, first_choices, first_kriging
from .decision import Trial
from .effort import Effort
from .ensemble import Team
from .plan import Plan
from .race import race, sample_window

_PATCH_GAIN = 0.01  # on a sample, for patches to be run on all of the data
_FEWEST_TO_JUDGE = 30  # held-out entries
_FEWEST_TO_RACE = 10  # observed entries of a single series; with fewer, luck would pick the winner


@dataclass(frozen=True, eq=False)
class Found:
    plan: Plan
    trials: tuple[Trial, ...]
    skill: float  # the held-out error of the result over that of the mean; 0 if there is no telling
    attempts: list[Attempt]  # the members at work on one held-out problem
    patch_gain: Array | None  # what patch refinement added to their blend there


def search(
    problem: Problem, structure: Structure, kinds: list[GapKind], folding: Folding | None, effort: Effort, run: Run
) -> Found | None:
    """None if too little is observed to hold any out."""
    kriging = first_kriging(problem, structure, kinds)
    members, patches = first_choices(problem, structure, kriging), Patches.of(problem, kriging.learned or ())
    # Patches cost too much to repeat, and a picture has plenty of holes to learn from.
    exams = set_exams(problem, structure, kinds, effort.fold_entries // (16 if patches else 1))
    if not exams:
        return None

    window = sample_window(exams[0], kriging) if effort.race_rounds else None
    sample = exams[0] if window is None else exams[0].cropped(window)
    started: dict[Candidate, Attempt] = {}
    raced: dict[str, float] = {}
    if problem.count < _FEWEST_TO_RACE and max(problem.shape) == problem.values.size and problem.ordered:
        members = [member for member in members if isinstance(member.method, Interpolation)]
    elif effort.race_rounds:
        started, raced = race(sample, kriging, members, folding, effort, window is None, run)
        cheap = members[1:] if len(exams) > 1 else []  # more exams may yet speak for them
        members = sorted(dict.fromkeys([*started, *cheap]), key=lambda member: member.method != kriging)
        started = started if window is None else {}
    exams = exams[:1] if run.out_of_time else exams
    team = Team.trained(members, exams, started, effort, run)
    if patches and effort.patch_rounds and not run.out_of_time:  # noqa: SIM102
        if window is None or _patches_help(patches, sample, team.blends[0][window]):
            team = team.with_patches(patches, exams, effort.patch_rounds, run)

    run.progress.update("auto: calibrating")
    calibration, left = calibrated(exams, team.blends, team.experts, effort.gate_steps, corrects=effort.exact)
    of_the_mean = loss(np.concatenate([exam.errors_of_the_mean() for exam in exams]))
    judged = len(left) >= _FEWEST_TO_JUDGE and of_the_mean > 1e-12
    skill = loss(left * np.concatenate([exam.weights for exam in exams])) / of_the_mean if judged else 0
    trials = _trials(team, raced, math.sqrt(np.mean(left**2)))
    return Found(Plan(team.mix, calibration), trials, skill, team.attempts, team.patch_gain)


def _patches_help(patches: Patches, sample: Exam, blend: Array) -> bool:
    if not patches.fits(sample.holdout.train):
        return False
    before, after = sample.errors(blend), sample.errors(patches.refined(blend, sample.holdout.train, 0))
    return min(loss(after), loss((before + after) / 2)) < (1 - _PATCH_GAIN) * loss(before)


def _trials(team: Team, raced: dict[str, float], result: float) -> tuple[Trial, ...]:
    """The race ran on a sample, or for a few rounds, so its errors are scaled by way of one that went on."""
    link = min(raced.keys() & team.errors.keys(), key=lambda name: (raced[name], name), default=None)
    scale = team.errors[link] / raced[link] if link and raced[link] else 1
    errors = {name: error * scale for name, error in raced.items()} | team.errors
    trials = (Trial(name, error / result if result else 1, team.shares.get(name, 0)) for name, error in errors.items())
    return tuple(sorted(trials, key=lambda trial: trial.error))
