"""Held-out entries ask what the real gaps will ask."""

from dataclasses import replace

import numpy as np

from tensormend.core.axes import AxisInfo
from tensormend.core.inputs import read_input
from tensormend.validation.holdout import hold_out

VALUES = np.random.default_rng(0).normal(size=(2400, 12))


def hidden(gaps, period=None, folds=3):
    axes = AxisInfo(0, ordered=True, period=period), AxisInfo(1, role="variable", ordered=False)
    problem = read_input(VALUES, gaps=gaps, axes=tuple(replace(axis, settled=True) for axis in axes)).problem
    return [problem.observed & ~one.train.observed for one in hold_out(problem, folds=folds, variables=(1,))]


def test_gaps_keep_their_hours():
    nights = (np.arange(2400) % 24 < 4)[:, None]
    for one in hidden(nights & (np.random.default_rng(1).random((100, 12)) < 0.2).repeat(24, 0), 24, 1):
        assert np.sum(one & nights) > 0.9 * one.sum()


def test_a_lost_series_is_lost_whole_in_every_set():
    gaps = np.random.default_rng(1).random(VALUES.shape) < 0.1
    gaps[:, :3] = True
    for one in hidden(gaps):
        assert (one | gaps)[:, 3:].all(0).any()


def test_times_at_which_all_is_out_are_tested():
    rng = np.random.default_rng(1)
    gaps = (rng.random((200, 12)) < 0.1).repeat(12, 0) | (rng.random((800, 1)) < 0.03).repeat(3, 0)
    for one in hidden(gaps):
        assert np.sum((one | gaps).all(1) & ~gaps.all(1)) > 10
