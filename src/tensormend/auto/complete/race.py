"""Try the candidates for a few rounds, on a part of the data if it is large, and keep those that help the blend."""

import numpy as np

from ...algebra.modes import leading_vectors, mode_products
from ...core.run import Run
from ...runtime.threads import parallel_map
from ...solvers.cp.bgcp import BGCP
from ...solvers.cp.cp_als import CPALS
from ...solvers.gaussian.kriging import Kriging
from ...solvers.gaussian.var import VectorAutoregression
from ...solvers.nuclear.truncated_nn import TruncatedNN
from ...structure.window import busiest_window
from ...validation.sets import ValidationSet
from . import candidates
from .blend import worth_keeping
from .candidates import Candidate, Setting, Trait
from .effort import Effort
from .member import Member

_LARGEST_WHOLE, _SAMPLE = 450_000, 250_000  # entries
_LOW_RANK, _NEARLY = 8, 1.1
CLOSE = 1.05  # times the leader's loss
UNLUCKY = 1.3  # times the least loss: on a few holes, a good candidate may be so far behind
_PATTERN = 1.15
_CHEAP = 20_000  # observed entries
_SEAM = 0.04
_EXACT = 2e-4  # of the spread of the data
_MOST_RESTARTS = 3
_FEWEST = 500  # held-out entries in a sample


def sample_window(held: ValidationSet, setting: Setting) -> tuple[slice, ...] | None:
    """None if the race may as well run on all of the data."""
    train = held.train
    # Low rank needs a number of observed entries, where smoothness needs a density.
    stretch = 1 if train.ordered else max(1, train.values.size / train.count / 2)
    if train.values.size <= stretch * _LARGEST_WHOLE or setting.few_gaps:
        return None
    whole = {axis for span in held.structure.spans for axis in span if train.shape[axis] <= 400}
    whole |= set(train.variables if setting.folding else setting.kriging.learned or ())
    index, entries = np.unravel_index(held.holdout.where, train.shape), int(stretch * _SAMPLE)
    # The larger the data, the more thinly the held-out entries lie.
    while 1.5 * entries < train.values.size:
        window = busiest_window(train, entries, tuple(sorted(whole)), held.holdout.where)
        inside = np.all([(part.start <= i) & (i < part.stop) for i, part in zip(index, window, strict=True)], 0)
        if np.count_nonzero(inside) >= _FEWEST:
            return window
        entries *= 4
    return None


def entrants(setting: Setting, heat: int, found: Trait) -> list[Candidate]:
    rows = (row for row in candidates.TABLE if row.heat == heat and row.suits(found))
    return list(dict.fromkeys(candidate for row in rows for candidate in row.build(setting)))


def race(
    held: ValidationSet, setting: Setting, effort: Effort, whole: bool, run: Run
) -> tuple[list[Member], dict[str, float]]:
    """The members worth going on with, the best first; and the RMSE of all, by name.

    Unless the race is on the `whole` data, a survivor must start again, so it must promise more, and few may stay.
    """
    members: dict[Candidate, Member] = {}
    losses: dict[Candidate, float] = {}
    # Between regular samples, a held-out entry lies as no gap does, and would speak for the wrong rivals.
    found = setting.traits | (Trait.NONE if setting.structure.lattice else effort.traits)

    has_seams = Trait.SERIES | Trait.PERIODIC in found

    def start(candidate: Candidate) -> Member | None:
        if members and run.out_of_time:
            return None
        member = Member(candidate, held.train).advance(effort.race_rounds, run)
        return member if whole else member.released()

    for heat in range(1 + max(row.heat for row in candidates.TABLE)):
        entered = entrants(setting, heat, found) + (_crossed(setting, losses) if heat == 2 else [])
        entered = [candidate for candidate in dict.fromkeys(entered) if candidate not in members]
        started = zip(entered, parallel_map(start, entered), strict=True)
        members |= {candidate: member for candidate, member in started if member}
        losses = {candidate: held.loss(member.estimate) for candidate, member in members.items()}
        # A line that does well in the other gaps says nothing of a lost series, so it must not end the race.
        rivals = {one: loss for one, loss in losses.items() if not (one.free and Trait.LOST_SERIES in found)} or losses
        leader = min(rivals, key=rivals.__getitem__)
        kriging = min((one for other, one in losses.items() if isinstance(other.method, Kriging)), default=np.inf)
        margin = _PATTERN if held.train.count < _CHEAP else 1 if has_seams else CLOSE
        close = np.inf if Trait.THOROUGH in found else margin * losses[leader]
        if Trait.RACE in found and kriging <= close and kriging < np.inf:
            found |= Trait.KRIGING_CLOSE
        found |= Trait.CP_LEADS if isinstance(leader.method, CPALS) else Trait.NONE
        found |= Trait.EXACT if losses[leader] <= _EXACT * held.holdout.truth.std() else Trait.NONE
        simplest = min((one for other, one in rivals.items() if other.free), default=np.inf)
        found |= Trait.PATTERN if Trait.THOROUGH in found or _PATTERN * losses[leader] < simplest else Trait.NONE
        if (
            heat == 1
            and Trait.KRIGING_CLOSE | Trait.MATRIX | Trait.PATTERN in found
            and _is_low_rank(members[leader], held, setting)
        ):
            found |= Trait.LOW_RANK

    running = [member for member in members.values() if not member.failed] or list(members.values())
    errors = np.stack([held.errors(member.estimate) for member in running], 1)
    prices = [effort.price * (1 if whole else 4) * (not member.candidate.free) for member in running]
    # A fold cuts a gap at the end of each cycle. The jump there is rare among held-out entries, but can be large.
    prices = [_SEAM if has_seams and one.candidate.view else price for one, price in zip(running, prices, strict=True)]
    kept = [running[n] for n in worth_keeping(errors, held.strata, prices)]
    dear = [member for member in kept if not member.candidate.free][: None if whole else _MOST_RESTARTS]
    scores = {m.candidate.name: np.inf if m.failed else held.holdout.rmse(m.estimate) for m in members.values()}
    # One set is too little evidence to drop the first choices, or what costs nothing.
    few, firsts = held.strata.evidence(errors) < 50, entrants(setting, 0, found)
    firsts += [one for one in members if Trait.LOST_SERIES in found and isinstance(one.method, TruncatedNN | BGCP)]
    spared = [one for one in firsts if one.free or (few and losses[one] < UNLUCKY * losses[leader])]
    # Autoregressions that nearly tie add little to a blend, but their difference tells the gate much.
    tied = [one for one in members if whole and losses[one] < CLOSE * losses[leader]]
    spared += [one for one in tied if isinstance(one.method, VectorAutoregression)]
    going_on = dict.fromkeys(dear + [members[one] for one in spared])
    return [member for member in going_on if not member.failed] or running[:1], scores


def _is_low_rank(leader: Member, held: ValidationSet, setting: Setting) -> bool:
    """Whether its fill predicts about as well from a few leading directions of each axis."""
    folding = setting.folding and setting.folding.resized(held.train.shape)
    fill = np.where(held.train.observed, held.train.values, leader.estimate)
    fill = folding.folded(fill) if folding else fill
    bases = {axis: leading_vectors(fill, axis, _LOW_RANK) for axis, size in enumerate(fill.shape) if size > _LOW_RANK}
    cut = mode_products(mode_products(fill, {axis: basis.T for axis, basis in bases.items()}), bases)
    return held.loss(folding.inverse(cut) if folding else cut) < _NEARLY * held.loss(leader.estimate)


def _crossed(setting: Setting, losses: dict[Candidate, float]) -> list[Candidate]:
    """The Kriging that has every change that helped on its own."""
    if setting.few_gaps or (first := setting.variant()) not in losses:
        return []
    changes: dict[str, object] = {}
    for one in sorted(losses, key=lambda candidate: -losses[candidate]):
        if isinstance(one.method, Kriging) and one.view == first.view and losses[one] < 0.995 * losses[first]:
            changes |= {key: value for key, value in vars(one.method).items() if value != vars(first.method)[key]}
    return [setting.variant(**changes)]
