"""How much work each level of effort allows. None depends on the clock, so that a result can be repeated."""

import math
from typing import NamedTuple


class Effort(NamedTuple):
    # The race.
    most_cost: float  # of a family of candidates
    curiosity: float  # a family is tried if it may come within curiosity / √(its work) of the best loss, in logs
    min_gain: float  # the share by which a candidate of cost 1 must cut the blend's loss to stay
    # Rounds of learning.
    race_rounds: int
    most_rounds: int
    final_rounds: int  # once the held-out entries are given back
    slack: float  # above 1, the solves within a round are less exact
    # Held-out sets.
    most_sets: int
    most_entries: int  # of all the sets together
    series_factor: int  # series are cheap to fill again, so they get this many times as much held out
    # After the blend.
    patch_rounds: int
    gate_steps: int
    corrects: bool  # whether the gate may move the fill; held-out problems must then be solved as exactly as the whole
    few_gaps: float  # the share of gaps up to which only their surroundings are visited in a picture


_FAST = Effort(
    most_cost=1,
    curiosity=0,
    min_gain=0.005,
    race_rounds=2,
    most_rounds=2,
    final_rounds=0,
    slack=8,
    most_sets=5,
    most_entries=20_000,
    series_factor=1,
    patch_rounds=0,
    gate_steps=60,
    corrects=False,
    few_gaps=0.03,
)
_NORMAL = Effort(
    most_cost=10,
    curiosity=25,
    min_gain=0.002,
    race_rounds=4,
    most_rounds=16,
    final_rounds=2,
    slack=1,
    most_sets=5,
    most_entries=500_000,
    series_factor=6,
    patch_rounds=3,
    gate_steps=900,
    corrects=True,
    few_gaps=0.03,
)
_BEST = Effort(
    most_cost=math.inf,
    curiosity=400,
    min_gain=0.0005,
    race_rounds=6,
    most_rounds=30,
    final_rounds=4,
    slack=0.3,
    most_sets=16,
    most_entries=4_000_000,
    series_factor=30,
    patch_rounds=6,
    gate_steps=3000,
    corrects=True,
    few_gaps=0,
)
EFFORTS = {"fast": _FAST, "normal": _NORMAL, "best": _BEST}
VAST_PICTURE = _FAST._replace(few_gaps=1)  # for its parts, if it has few gaps in all
