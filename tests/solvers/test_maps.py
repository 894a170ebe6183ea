"""Fills for stacks of maps: along the motion, across the dates, and within the coasts."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter, map_coordinates

import tensormend as tm
from tensormend.algebra.fields.flow import optical_flow
from tensormend.solvers.maps.advection import Advection

pytestmark = pytest.mark.filterwarnings("ignore::tensormend.TensormendWarning")

FAST = tm.methods.Auto("fast")


def texture(shape, seed=0):
    rng = np.random.default_rng(seed)
    scene = sum(width * gaussian_filter(rng.normal(size=shape), width) for width in (1.5, 4))
    return scene / scene.std()


def pan(offsets, shape=(32, 40)):
    scene = texture((shape[0], shape[1] + max(offsets)))
    return np.stack([scene[:, offset : offset + shape[1]] for offset in offsets])


def error(truth, gaps, **keywords):
    return tm.metrics.rmse(truth, tm.complete(truth, gaps=gaps, **keywords).data, where=gaps)


def test_the_flow_of_a_shear_is_found_by_block_and_under_a_hole():
    scene = texture((64, 100))
    rows, columns = np.mgrid[:64, 18:82]
    across = 9 + (rows - 32) / 12
    pair = np.stack([map_coordinates(scene, [rows, columns + way * across / 2]) for way in (1, -1)])[:, None]
    seen = np.ones(pair.shape, bool)
    seen[..., 26:38, 26:38] = False
    flow = optical_flow(pair * seen, seen)[0][:, 0]
    assert np.abs(flow - [0 * across, across])[:, 8:-8, 8:-8].mean() < 0.2


def test_what_a_logo_hides_comes_from_the_frames_that_show_it():
    truth = np.moveaxis(pan(np.cumsum([0, 2, 4, 3, 1, 2, 4, 3, 2, 3])), 0, -1)[..., None] * [1, 2, -1]
    gaps = np.zeros(truth.shape, bool)
    gaps[10:22, 14:24] = True
    assert error(truth, gaps, method=Advection(2, (0, 1))) < 0.15


def test_a_lost_frame_lies_where_its_time_puts_it():
    times = np.array([0, 2, 3, 8, 9, 12])
    truth = pan(times)
    gaps = np.zeros(truth.shape, bool)
    gaps[2] = True
    assert error(truth, gaps, method=Advection(0, (1, 2)), coords={0: times + 0.0}) < 0.15


def test_a_cut_between_scenes_is_not_crossed():
    truth = np.concatenate([pan([0, 2, 4]), -3 * pan([30, 32, 34])])
    gaps = np.zeros(truth.shape, bool)
    gaps[2, 8:24, 10:28] = True
    assert error(truth, gaps, method=Advection(0, (1, 2))) < 0.1


def test_a_mender_follows_the_motion_after_a_round_trip(tmp_path):
    truth = pan(2 * np.arange(42), (24, 32))
    tm.fit(truth[:36]).save(tmp_path / "pan.mender")
    gaps = np.zeros(truth[36:].shape, bool)
    gaps[3] = True
    filled = tm.load_mender(tmp_path / "pan.mender").complete(np.where(gaps, np.nan, truth[36:])).data
    line = (truth[38] + truth[40]) / 2
    assert np.std(filled[3] - truth[39]) < 0.6 * np.std(line - truth[39])
