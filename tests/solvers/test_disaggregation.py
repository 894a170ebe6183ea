"""A series that is read at a lower rate than its table."""

import numpy as np
import pytest
from scipy.signal import lfilter

import tensormend as tm

HOURS = np.arange(1500)


def weather(seed):
    """Temperature and pressure, with daily cycles and a slow swing in common."""
    rng = np.random.default_rng(seed)
    slow, own = lfilter([1], [1, -0.99], rng.normal(0, 0.3, (2, len(HOURS))))
    return np.c_[slow + 4 * np.sin(HOURS * np.pi / 12), own - slow + np.sin(HOURS * np.pi / 6)]


def errors_beside_a_line(truth, is_read):
    x = truth.copy()
    x[~is_read, 0] = np.nan
    fills = tm.complete(x, ordered=0).data[:, 0], np.interp(HOURS, HOURS[is_read], truth[is_read, 0])
    return [np.sqrt(np.mean((fill - truth[:, 0])[~is_read] ** 2)) for fill in fills]


@pytest.mark.parametrize("spacing", [3, 6])
@pytest.mark.parametrize("lost", [0, 0.1])
def test_the_steps_between_samples_are_no_worse_than_a_line(spacing, lost):
    is_read = (HOURS % spacing == 2) & (np.random.default_rng(1).random(len(HOURS)) >= lost)
    is_read[[100, 700]] = True  # special reports
    ours, line = errors_beside_a_line(weather(0), is_read)
    assert ours < line


def test_a_series_that_is_read_in_between_lends_its_detail():
    truth = weather(0)
    truth[:, 1] = 3 * truth[:, 0] + np.random.default_rng(2).normal(0, 0.3, len(HOURS)) + np.sin(HOURS / 200)
    ours, line = errors_beside_a_line(truth, HOURS % 6 == 0)
    assert ours < 0.2 * line
