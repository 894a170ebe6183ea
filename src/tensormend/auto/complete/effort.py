"""How much work each level of effort allows. None depends on the clock, so that a result can be repeated."""

from typing import NamedTuple

from .candidates import Trait


class Effort(NamedTuple):
    traits: Trait
    race_rounds: int  # of each learner before the losers are dropped
    most_rounds: int
    final_rounds: int  # once the held-out entries are given back
    slack: float  # of the solves within a round
    patch_rounds: int  # on the held-out problem
    price: float  # the share by which a costly candidate must cut the blend's error to stay
    fold_entries: int  # the data's size times the number of held-out sets is at most this,
    most_folds: int  # and their number at most this
    plenty: int  # for series, this many times as many entries are held out
    gate_steps: int
    few_gaps: float  # the share of a picture up to which work follows its gaps

    @property
    def exact(self) -> bool:
        """Whether held-out problems are solved as exactly as the whole, so that the gate can learn to correct."""
        return Trait.RACE in self.traits

    def on_few_gaps(self) -> "Effort":
        """Round scratches, the gate and a third round of patches take a quarter of the time, and gain nothing."""
        return self._replace(gate_steps=0, patch_rounds=min(2, self.patch_rounds))


EFFORTS = {
    "fast": Effort(Trait.NONE, 2, 2, 0, 8, 0, 0.005, 20_000, 5, 1, 60, 0.03),
    "normal": Effort(Trait.RACE, 4, 16, 2, 1, 3, 0.002, 500_000, 5, 6, 900, 0.03),
    "best": Effort(Trait.RACE | Trait.THOROUGH, 6, 30, 4, 0.3, 6, 0.0005, 4_000_000, 16, 30, 3000, 0),
}
VAST_PICTURE = EFFORTS["fast"]._replace(few_gaps=1)  # for its parts, if it has few gaps in all
