"""The race runs on a part of large data."""

import numpy as np

from tensormend.auto.complete.candidates import Setting
from tensormend.auto.complete.race import sample_window
from tensormend.core.inputs import read_input
from tensormend.structure.reading import Structure
from tensormend.validation.sets import validation_sets


def test_the_part_grows_where_held_out_entries_lie_thinly():
    steps = np.arange(3_000_000)
    problem = read_input(np.sin(steps / 9, dtype=np.float32), gaps=steps % 5003 == 7).problem
    structure, kinds = Structure.read(problem)
    (held,) = validation_sets(problem, structure, kinds, 1)
    part = held.cropped(sample_window(held, Setting(problem, structure, kinds, 0)))
    assert 250_000 < part.train.values.size <= 1_000_000
    assert len(part.holdout.where) >= 500
