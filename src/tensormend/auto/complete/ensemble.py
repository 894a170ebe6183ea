"""The candidates that survived the race, trained on each exam and blended."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...algebra.types import Array
from ...core.run import Run
from ...runtime.threads import parallel_map, side_by_side_if_small
from ...solvers.gaussian.patches import Patches
from ...validation.trial_set import Exam, all_errors, all_labels, count_holes, overall_rmse
from .attempt import Attempt
from .blend import weights_by_kind, worth_keeping
from .candidates import Candidate
from .effort import Effort
from .plan import Mix

_GAIN = 0.008  # Kriging learns until two rounds cut its held-out error by less than this share


@dataclass(frozen=True, eq=False)
class Team:
    mix: Mix
    attempts: list[Attempt]  # the members at work on the first exam
    experts: list[list[Array]]  # for each exam: their fills, and then the refined blend if there is one
    blends: list[Array]
    errors: dict[str, float]  # the RMSE of all that were trained, by name
    shares: dict[str, float]
    patch_gain: Array | None = None  # what refinement added to the blend on the first exam

    @classmethod
    def trained(
        cls, members: list[Candidate], exams: list[Exam], started: dict[Candidate, Attempt], effort: Effort, run: Run
    ) -> Self:
        """The first exam says how long each member learns. Those that then add too little to the blend are dropped."""
        train = exams[0].holdout.train

        def fresh(member: Candidate, exam: Exam) -> Attempt:
            return Attempt(member, exam.holdout.train, exam.structure.texture, effort.slack)

        def learn(member: Candidate) -> Attempt:
            attempt = started.pop(member, None) or fresh(member, exams[0]).advance(min(4, effort.most_rounds), run)
            error = exams[0].loss(attempt.estimate)
            while attempt.learns and attempt.rounds < effort.most_rounds and not run.out_of_time:
                before, error = error, exams[0].loss(attempt.advance(2, run).estimate)
                if not error < before * (1 - _GAIN):
                    break
            return attempt.settle(effort.exact)

        def repeat(job: tuple[Exam, Attempt]) -> Array:
            return fresh(job[1].candidate, job[0]).advance(job[1].rounds, run).settle(effort.exact).estimate

        attempts = side_by_side_if_small(learn, members, train.values.size)
        others = iter(parallel_map(repeat, [(exam, attempt) for exam in exams[1:] for attempt in attempts]))
        fills = [[attempt.estimate for attempt in attempts], *([next(others) for _ in attempts] for _ in exams[1:])]
        names = [attempt.candidate.described(train) for attempt in attempts]
        alone = {name: overall_rmse(exams, [some[column] for some in fills]) for column, name in enumerate(names)}

        errors, labels, holes = all_errors(exams, fills), all_labels(exams), count_holes(exams)
        kept = worth_keeping(errors, labels, holes, [member.price(train, effort.price / 2) for member in members])
        attempts, fills = [attempts[column] for column in kept], [[some[column] for column in kept] for some in fills]
        weights = weights_by_kind(errors[:, kept], labels, holes)
        mix = Mix(exams[0].structure, tuple(attempt.candidate for attempt in attempts), weights)
        blends = [mix.blend(exam.holdout.train, some) for exam, some in zip(exams, fills, strict=True)]
        shares = {names[column]: float(share) for column, share in zip(kept, weights[labels].mean(0), strict=True)}
        return cls(mix, attempts, fills, blends, alone, shares)

    def with_patches(self, patches: Patches, exams: list[Exam], rounds: int, run: Run) -> Self:
        """The team with its blend refined patch by patch, as far as that helps."""
        trains, labels = [exam.holdout.train for exam in exams], all_labels(exams)
        refined = [patches.rounds(x, train, range(rounds), run) for x, train in zip(self.blends, trains, strict=True)]
        pairs = [list(pair) for pair in zip(self.blends, refined, strict=True)]
        weights = weights_by_kind(all_errors(exams, pairs), labels, count_holes(exams))
        share, name = float(np.mean(weights[labels, 1])), "patch refinement"
        tested = replace(self, errors=self.errors | {name: overall_rmse(exams, refined)})
        if not share:
            return tested
        return replace(
            tested,
            mix=replace(self.mix, patches=patches, patch_weights=weights),
            experts=[[*some, last] for some, last in zip(self.experts, refined, strict=True)],
            blends=[self.mix.blend(train, pair, weights) for train, pair in zip(trains, pairs, strict=True)],
            shares={member: (1 - share) * weight for member, weight in self.shares.items()} | {name: share},
            patch_gain=refined[0] - self.blends[0],
        )
