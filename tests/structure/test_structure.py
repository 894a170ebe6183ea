"""Reading the data: order, periods, tails, the shapes of the gaps, and held-out entries in those shapes."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter, label

from tensormend.auto.complete.stacking import stacking_weights
from tensormend.core.inputs import read_input
from tensormend.structure import traits
from tensormend.structure.gaps import gap_kinds
from tensormend.structure.periods import Folding, with_period
from tensormend.validation.holdout import hold_out
from tensormend.validation.sets import Strata


def problem(x, gaps=None):
    return read_input(np.asarray(x, float), gaps=gaps).problem


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize("missing", [0, 0.9])
def test_ordered_axes_are_those_that_are_smooth(rng, missing):
    x = gaussian_filter(rng.normal(size=(50, 30, 60)), (3, 0, 3))
    assert problem(x, rng.random(x.shape) < missing).ordered == (0, 2)


@pytest.mark.parametrize("day", [7, 24, 108])
@pytest.mark.parametrize("missing", [0, 0.6])
def test_a_day_with_two_peaks_is_found(rng, day, missing):
    phase = np.arange(30 * day) % day / day
    x = np.sin(2 * np.pi * phase) * 0.5 + np.sin(4 * np.pi * phase) + rng.normal(0, 0.2, (5, len(phase)))
    given = read_input(x, gaps=rng.random(x.shape) < missing, ordered=1).problem
    assert with_period(given).axes[1].period == day


def test_a_day_is_found_under_a_week_and_folding_is_undone_exactly(rng):
    week = np.outer([1, 1, 1, 1, 1, 0.3, 0.3], np.sin(np.pi * np.arange(24) / 24)).ravel()
    x = np.tile(week, 9)[:-5] + rng.normal(0, 0.1, 9 * len(week) - 5)
    folding = Folding.of(with_period(problem(x)))
    assert folding.period == 24
    np.testing.assert_array_equal(folding.inverse(folding.folded(x)), x)


@pytest.mark.parametrize("seed", range(10))
def test_a_random_walk_has_no_period(seed):
    assert with_period(problem(np.random.default_rng(seed).normal(size=3000).cumsum())).axes[0].period is None


def test_the_power_follows_the_tail(rng):
    normal = rng.normal(size=5000)
    assert [traits.taming_power(problem(np.exp(width * normal)), ()) for width in (0.1, 0.7, 2)] == [1, 0.5, 0.25]
    assert traits.taming_power(problem(np.exp(2 * normal) - 1), ()) == 1


def test_the_bands_of_a_cube_are_told_from_its_rows_and_columns(rng):
    maps, spectra = (
        gaussian_filter(rng.normal(size=(40, 40, 2)), (1, 1, 0)),
        np.sin(np.outer([1, 2], np.arange(40)) / 9),
    )
    cube = np.moveaxis(maps @ spectra, 2, 1)
    assert traits.low_rank_axis(problem(cube, rng.random(cube.shape) < 0.5)) == 1


def test_held_out_entries_are_whole_fibres_if_the_gaps_are(rng):
    x = rng.normal(size=(20, 30, 15))
    given = problem(x, rng.random((20, 1, 15)) < 0.2)
    assert [kind.whole for kind in gap_kinds(given)] == [(1,)]
    hidden = given.observed & ~hold_out(given)[0].train.observed
    assert np.array_equal(hidden.any(1), hidden.all(1))
    assert hidden.sum() == pytest.approx(0.1 * given.count, rel=0.1)


def test_held_out_entries_are_holes_if_the_gaps_are(rng):
    gaps = np.zeros((120, 120), bool)
    gaps[10:20, 30:40] = gaps[70:80, 90:100] = True
    given = problem(rng.normal(size=gaps.shape), gaps)
    first, second = hold_out(given, folds=2)
    assert len(first.where) / label(given.observed & ~first.train.observed)[1] > 50
    assert not np.intersect1d(first.where, second.where).size
    assert not first.train.values.take(first.where).any()


def test_independent_errors_are_weighted_by_their_precision(rng):
    errors = rng.normal(size=(20_000, 2)) * [1, 2]
    strata = Strata(*np.zeros((2, len(errors)), int), np.arange(len(errors)))
    weights = stacking_weights(np.c_[errors, 3 * errors[:, 0]], strata, 1)[0]
    np.testing.assert_allclose(weights.ravel(), [0.8, 0.2, 0], atol=0.02)


def test_a_few_stations_on_a_map_show_that_it_is_ordered(rng):
    field, gaps = gaussian_filter(rng.normal(size=(64, 64)), 6), rng.random((64, 64)) < 0.98
    assert problem(field, gaps).ordered == (0, 1)
    assert problem(field[rng.permutation(64)][:, rng.permutation(64)], gaps).ordered == ()


def test_a_missing_end_is_a_run_of_its_own_length():
    assert gap_kinds(problem(np.arange(1000), np.arange(1000) >= 976))[0].extent == (24,)


def test_a_cloud_across_the_whole_map_is_still_a_patch(rng):
    gaps = gaussian_filter(rng.normal(size=(6, 50, 60)), (0, 3, 3)) > 0.05
    gaps[2, :, :25] = True
    given = read_input(rng.normal(size=gaps.shape), gaps=gaps, ordered=(1, 2)).problem
    assert [(kind.whole, kind.runs) for kind in gap_kinds(given)] == [((), (1, 2))]


def test_a_day_is_preferred_to_a_stronger_year(rng):
    hours = np.arange(4 * 8760)
    x = 15 * np.sin(2 * np.pi * hours / 8760) + 4 * np.sin(2 * np.pi * hours / 24) + rng.normal(size=len(hours))
    assert with_period(problem(x)).axes[0].period == 24


def test_the_rows_of_a_photo_with_few_pixels_left_are_no_variables():
    from skimage import data

    for top in (0, 100, 200):
        photo = data.astronaut()[top : top + 129, 100:229]
        assert read_input(photo, observed=np.random.default_rng(0).random((129, 129, 1)) < 0.1).problem.ordered == (
            0,
            1,
        )


def test_a_cell_with_no_held_out_entry_takes_the_weights_of_its_class(rng):
    errors = rng.normal(size=(3000, 3)) * [1, 2, 3]
    strata = Strata(np.zeros(3000, int), rng.integers(2, size=3000), np.arange(3000))
    allowed = np.array([[True, True, True], [False, True, True]])
    weights = stacking_weights(errors, strata, 2, 40, allowed)[0]
    np.testing.assert_allclose(weights[0, 2:], np.tile([36 / 49, 9 / 49, 4 / 49], (38, 1)), atol=0.05)
    assert not weights[1, :, 0].any() and np.allclose(weights.sum(-1), 1)


@pytest.mark.parametrize("lost", [slice(25), slice(-25, None)])
def test_a_rising_total_has_no_period(rng, lost):
    x = 5 + 2 * np.arange(500) + rng.normal(size=500)
    x[lost] = np.nan
    assert with_period(read_input(x).problem).axes[0].period is None
