"""How much work each level of effort allows. None depends on the clock, so that a result can be repeated."""

from typing import NamedTuple


class Effort(NamedTuple):
    race_rounds: int  # of each Kriging before the losers are dropped; 0 for no race
    most_rounds: int
    final_rounds: int  # once the held-out entries are given back
    slack: float  # of Kriging's solves
    patch_rounds: int  # on the held-out problem
    price: float  # the share by which a costly candidate must cut the blend's error to stay
    fold_entries: int  # the data's size times the number of held-out sets is at most this
    gate_steps: int
    exact: bool = True  # solve the held-out problems as exactly as the whole, so that the gate can learn to correct
    thorough: bool = False


EFFORTS = {
    "fast": Effort(0, 2, 0, 8, 0, 0.005, 20_000, 60, exact=False),
    "normal": Effort(4, 16, 2, 1, 3, 0.002, 500_000, 900),
    "best": Effort(6, 30, 4, 0.3, 6, 0.0005, 4_000_000, 3000, thorough=True),
}
