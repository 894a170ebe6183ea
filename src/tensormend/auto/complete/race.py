"""Which candidates to try, and which to keep. Both questions weigh a gain against a cost, and neither names a method.

A family is built on the two best candidates of those that it comes after, on each if that is near enough to its best
rival. The more work the family is, the nearer it must be, and a very dear one needs a lead:

    log(loss / rival's loss) < curiosity / √(cost · entries) − min_gain · cost

A candidate is kept if it cuts the loss of the blend by the share `min_gain · cost`; `survivors` has four more reasons.
There are two such cuts, as in successive halving: after a few rounds on a sample, and after all rounds on all folds.
"""

import math
from dataclasses import dataclass

import numpy as np

from ...algebra.types import Array
from ...core.run import Run
from ...runtime.threads import parallel_map
from ...structure.positions import silent_stations
from ...validation.sets import Strata, loss
from . import candidates
from .candidates import Candidate, Family
from .effort import Effort
from .folds import Fold
from .learner import BaseLearner
from .setting import Setting
from .stacking import forward_selection

_OVERHEAD = 20_000  # entries: what any solve costs, however small
_EXACT = 2e-4  # of the spread of the data: nothing is left to gain
_TIE = 1.05  # times the best loss
_CHANCE = 10  # over the number of holes that decide: the log ratio to the best loss that may be bad luck


@dataclass(eq=False)
class Entrant:
    """A candidate that has been tested."""

    family: Family
    learner: BaseLearner
    cost: float
    fills: list[Array]  # one for each held-out set
    errors: Array  # of those, on all their held-out entries

    @property
    def loss(self) -> float:
        return math.inf if self.learner.failed else loss(self.errors)

    @property
    def method_type(self) -> type:
        return type(self.learner.candidate.method)


def cost_of(family: Family, setting: Setting) -> float:
    if setting.reused and not family.reusable:
        return 0.5 + 20 * family.cost  # it must learn anew on each of many short stretches
    return family.cost


def race(fold: Fold, setting: Setting, effort: Effort, run: Run, keeps_states: bool) -> list[Entrant]:
    """Every candidate that was worth a try, after a few rounds on the fold."""
    waiting = _affordable([family for family in candidates.TABLE if _applies(family, setting, effort)], setting)
    entrants: dict[Candidate, Entrant] = {}

    def enter(job: tuple[Candidate, Family]) -> Entrant | None:
        candidate, family = job
        if family.cost and run.out_of_time and any(one.cost for one in entrants.values()):
            return None
        learner = fold.start(candidate).learn(effort.race_rounds, run)
        fills = fold.fills(learner, run, exact=False)
        if not keeps_states:
            learner.state = None
        return Entrant(family, learner, cost_of(family, setting), fills, fold.errors(fills))

    while waiting:
        names = {family.name for family in waiting}
        ready = [family for family in waiting if names.isdisjoint(family.after)]
        waiting = [family for family in waiting if family not in ready]
        tried = list(entrants.values())
        jobs: dict[Candidate, Family] = {}
        for family in sorted(ready, key=lambda family: -family.cost):
            if family.after:
                earlier = sorted((one for one in tried if one.family.name in family.after), key=lambda one: one.loss)
                parents = [one for one in earlier[:2] if _is_promising(family, one, tried, fold, setting, effort)]
                built = [new for one in parents for new in family.build(setting, one.learner.candidate)]
            else:
                built = list(family.build(setting, None))
            jobs |= {candidate: family for candidate in built if candidate not in entrants and candidate not in jobs}
        tested = zip(jobs, parallel_map(enter, jobs.items()), strict=True)
        entrants |= {candidate: entrant for candidate, entrant in tested if entrant}
    return list(entrants.values())


def _applies(family: Family, setting: Setting, effort: Effort) -> bool:
    # An independent row must get the same fill whichever others come with it.
    if setting.reused and setting.is_samples and not family.causal:
        return False
    return cost_of(family, setting) <= effort.most_cost and bool(family.needs(setting))


def _affordable(families: list[Family], setting: Setting) -> list[Family]:
    """On a small job, fixed costs are most of the time. The first choices join in one by one as the data grows."""
    problem = setting.problem
    cheapest = min((family.cost for family in families if family.cost and not family.after), default=0)
    budget = max(3 * cheapest, max(problem.shape) / 250, problem.values.size / 3000)
    return [family for family in families if family.after or family.cost <= budget]


def _is_promising(
    family: Family, parent: Entrant, tried: list[Entrant], fold: Fold, setting: Setting, effort: Effort
) -> bool:
    # A plain fill is no rival: that a line suits most gaps says nothing of the others.
    rival = min((one.loss for one in tried if one.cost and one is not parent), default=math.inf)
    least = min(rival, parent.loss)
    if not effort.curiosity or least <= _EXACT * np.concatenate([one.holdout.truth for one in fold.sets]).std():
        return False
    cost = cost_of(family, setting)
    reach = math.exp(effort.curiosity / math.sqrt(cost * (fold.train.values.size + _OVERHEAD)) - effort.min_gain * cost)
    if not parent.loss < reach * rival:
        return False
    if not family.preview:
        return True
    filled = (np.where(one.train.observed, one.train.values, x) for one, x in zip(fold.sets, parent.fills, strict=True))
    return loss(fold.errors([family.preview(setting, x) for x in filled])) < reach * least


def say(entrants: list[Entrant], setting: Setting) -> Array:
    """For each class of gap, which entrants count. Of a series that never reported, only its place tells."""
    has_say = np.ones((setting.structure.classes, len(entrants)), bool)
    by_place = [one.family.by_place for one in entrants]
    if any(by_place) and not setting.reused:
        has_say[setting.structure.lost_series] = by_place
    return has_say


def survivors(
    entrants: list[Entrant], strata: Strata, setting: Setting, min_gain: float, is_last: bool
) -> list[Entrant]:
    """Those that are worth their cost, the most useful first."""
    running = [one for one in entrants if not one.learner.failed] or entrants[:1]
    errors = np.stack([one.errors for one in running], 1)
    # A learner must not stay for its errors in a class of gap in which it will have no say: there it errs
    # twice as much as those that have one.
    has_say = say(running, setting)[strata.classes]
    errors = np.where(has_say, errors, 2 * np.sum(errors * has_say, 1, keepdims=True) / has_say.sum(1, keepdims=True))
    losses = {one: loss(own) for one, own in zip(running, errors.T, strict=True)}
    n_holes = strata.evidence(errors)
    luck = min(1 / n_holes, 0.01)  # a gain that is no larger may be just that
    chosen = forward_selection(errors, strata, [min_gain * one.cost + luck for one in running])
    kept = [running[number] for number in chosen]

    ranked = sorted(running, key=losses.__getitem__)
    least = losses[ranked[0]]
    chance = min(_CHANCE / n_holes, 0.3)
    for one in ranked:
        is_new_method = one.method_type not in [other.method_type for other in kept]
        is_first_choice = not one.family.after and not is_last
        reasons = (
            # Too few holes have spoken against it.
            (is_new_method or is_first_choice) and losses[one] < least * math.exp(chance / max(1, one.cost)),
            # Cheap candidates that tie add little to a blend, but their difference tells the gate much.
            one.cost < 1 and losses[one] < least * _TIE,
            # A plain fill may yet be the best for one series.
            not one.cost and (not is_last or setting.has_unlike_series),
            # Only it can fill a station that never reported.
            is_new_method and one.family.by_place and silent_stations(setting.problem).any(),
            # A short stretch cannot fit a Gaussian model of its own to draw from.
            setting.reused and one.family.samples and not any(other.family.samples for other in kept),
        )
        if any(reasons) and one not in kept:
            kept.append(one)
    return kept
