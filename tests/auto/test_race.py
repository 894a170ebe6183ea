"""What the race runs on, and who gets to enter it."""

import numpy as np

import tensormend as tm
from tensormend.auto.complete.folds import sample_window
from tensormend.auto.complete.setting import Setting
from tensormend.core.inputs import read_input
from tensormend.structure.reading import Structure
from tensormend.validation.sets import validation_sets


def test_the_part_grows_where_held_out_entries_lie_thinly():
    steps = np.arange(3_000_000)
    problem = read_input(np.sin(steps / 9, dtype=np.float32), gaps=steps % 5003 == 7).problem
    structure, kinds = Structure.read(problem)
    (held,) = validation_sets(problem, structure, kinds, 1)
    part = held.cropped(sample_window(held, Setting(problem, structure, kinds)))
    assert 250_000 < part.train.values.size <= 1_000_000
    assert len(part.holdout.where) >= 500


def test_a_line_that_suits_the_short_gaps_keeps_no_low_rank_method_from_lost_series():
    rng, bands = np.random.default_rng(0), np.arange(60)[:, None]
    spectra = np.exp(-(((bands - [15, 30, 45]) / 20) ** 2))
    truth = np.einsum("ir,jr,kr->ijk", rng.random((60, 3)), spectra, rng.random((7, 3)))
    gaps = (rng.random((60, 1, 7)) < 0.2) | ((bands - np.arange(7) * 7) // 6 == 1)
    filled = tm.complete(truth + rng.normal(0, 1e-4, truth.shape), gaps=gaps).data
    assert np.sqrt(np.mean((filled - truth)[gaps] ** 2)) < 1e-3
