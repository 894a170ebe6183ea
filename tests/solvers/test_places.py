"""Stations that never reported, or hardly."""

import numpy as np
import pandas as pd
import pytest

import tensormend as tm
from tensormend.solvers.gaussian.places import PlaceKriging

pytestmark = pytest.mark.filterwarnings("ignore::tensormend.TensormendWarning")

FAST = tm.methods.Auto("fast")
SILENT = np.arange(24) < 4


@pytest.fixture
def slope():
    """Levels that differ by a hundred times the weather. The first station lies far from all others."""
    rng = np.random.default_rng(0)
    places = rng.random((24, 2))
    places[:4] = [[1.6, 1.5], [0.3, 0.5], [0.5, 0.6], [0.6, 0.3]]
    levels = 280 + 20 * places[:, 0] + 3 * np.sin(3 * places[:, 1])
    truth = levels + np.cumsum(rng.normal(0, 0.02, (60, 1)), 0) + rng.normal(0, 0.05, (60, 24))
    return truth, pd.DataFrame(places, columns=["x", "y"])


def assert_follows_the_slope(result, truth):
    errors, std = np.abs(np.asarray(result.data) - truth)[..., :4], np.asarray(result.std)[..., :4]
    assert errors[..., 1:].mean() < 0.25
    assert (errors < 2 * std).mean() > 0.7
    assert std[..., 0].mean() > 3 * std[..., 1:].mean()


@pytest.mark.parametrize("steps", [slice(None), 0], ids=["series", "snapshot"])
def test_a_level_comes_from_the_place_and_a_remote_place_has_wider_bars(slope, steps):
    truth, places = slope[0][steps], slope[1]
    result = tm.complete(np.where(SILENT, np.nan, truth), coords={-1: places}, method=FAST, uncertainty=True)
    assert_follows_the_slope(result, truth)


def test_a_mender_from_a_file_does_the_same(slope, tmp_path):
    truth, places = slope
    table = pd.DataFrame(np.where(SILENT, np.nan, truth), pd.date_range("2020", periods=60, freq="D"))
    tm.fit(table[:50], coords={"columns": places}, method=FAST).save(tmp_path / "stations.mender")
    mender = tm.load_mender(tmp_path / "stations.mender")
    for verb in mender.complete, mender.advance:
        assert_follows_the_slope(verb(table[50:], uncertainty=True), truth[50:])


def test_one_silent_station_among_many_gaps_is_filled_by_its_place(slope):
    truth, places = slope
    gaps = (np.random.default_rng(1).random(truth.shape) < 0.5) | (np.arange(24) == 1)
    filled = tm.complete(truth, gaps=gaps, coords={1: places}, method=FAST).data
    assert np.abs(filled - truth)[:, 1].mean() < 0.25


def test_a_few_readings_outweigh_the_place_and_each_variable_has_its_own_levels(slope):
    truth, places = slope
    truth = np.stack([truth, 1000 - 2 * truth], -1)
    gaps = np.broadcast_to(SILENT[:, None], truth.shape).copy()
    gaps[:3, 0] = False
    filled = tm.complete(truth, gaps=gaps, coords={1: places}, method=PlaceKriging()).data
    assert np.abs(filled - truth)[:, 0].mean() < 0.2
    assert np.abs(filled - truth)[:, 1:4].mean() < 0.4


def test_a_covariate_has_no_place_and_no_say_in_a_level(slope):
    truth, places = slope
    names = [f"s{number}" for number in range(24)]
    table = pd.DataFrame(np.where(SILENT, np.nan, truth), columns=names).assign(pressure=1000 + np.arange(60) / 7)
    filled = tm.complete(table, coords={"columns": places.set_axis(names)}, covariates="pressure", method=FAST).data
    assert np.abs(filled[names].to_numpy() - truth)[:, 1:4].mean() < 0.25
