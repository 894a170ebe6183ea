"""Fills for stacks of maps: along the motion, across the dates, and within the coasts."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter, map_coordinates

import tensormend as tm
from tensormend.algebra.fields.diffusion import diffused
from tensormend.algebra.fields.flow import optical_flow
from tensormend.auto.complete import candidates, effort
from tensormend.solvers.maps.advection import Advection
from tensormend.solvers.maps.fibres import FibreCovariance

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


def only(monkeypatch, *names):
    """To save time: a few families, of any cost, at the least effort."""
    monkeypatch.setattr(candidates, "TABLE", [one for one in candidates.TABLE if one.name in names])
    monkeypatch.setitem(effort.EFFORTS, "fast", effort.EFFORTS["fast"]._replace(most_cost=10, most_sets=1))


def from_a_file(history, new, gaps, folder):
    tm.fit(history, method=FAST).save(folder / "maps.mender")
    return tm.load_mender(folder / "maps.mender").complete(np.where(gaps, np.nan, new)).data


def test_a_mender_follows_the_motion(tmp_path, monkeypatch):
    only(monkeypatch, "motion")
    truth = pan(2 * np.arange(42), (24, 32))
    gaps = np.arange(6)[:, None, None] == 3
    filled = from_a_file(truth[:36], truth[36:], gaps, tmp_path)
    line = (truth[38] + truth[40]) / 2
    assert np.std(filled[3] - truth[39]) < 0.6 * np.std(line - truth[39])


def crops(n_dates):
    """Three patterns, each with a course of its own."""
    rng = np.random.default_rng(0)
    patterns = np.stack([texture((24, 24), seed) for seed in range(3)])
    return np.tensordot(rng.normal(size=(n_dates, 3)), patterns, 1) + rng.normal(0, 0.02, (n_dates, 24, 24))


def test_the_other_dates_tell_what_a_cloud_hides_in_each_band():
    truth = crops(12)[..., None] * [1, -2] + [0, 5]
    clouds = gaussian_filter(np.random.default_rng(1).normal(size=(12, 24, 24, 1)), (0, 3, 3, 0)) > 0.05
    assert error(truth, np.broadcast_to(clouds, truth.shape), method=FibreCovariance(0, (1, 2))) < 0.15


def test_a_mender_fills_a_single_cloudy_map_from_the_patterns_of_its_history(tmp_path, monkeypatch):
    only(monkeypatch, "fibres")
    truth = crops(25)
    cloud = np.zeros((1, 24, 24), bool)
    cloud[:, 4:20, 6:18] = True
    assert np.std((from_a_file(truth[:24], truth[24:], cloud, tmp_path) - truth[24:])[cloud]) < 0.1


def test_diffusion_is_linear_between_two_ends_of_a_channel_and_ignores_what_is_behind_its_walls():
    values = np.tile(np.linspace(0, 1, 60), (30, 1))
    values[[0, -1]] = 50
    known, wanted = np.zeros((2, 30, 60), bool)
    known[[0, -1]] = known[2:-2, [0, -1]] = wanted[2:-2, 1:-1] = True
    assert np.abs(diffused(values, known, wanted, (0, 1)) - values)[wanted].max() < 0.01


@pytest.mark.parametrize("n_maps", [1, 5])
def test_no_learner_takes_the_warmth_of_another_sea_across_a_peninsula(n_maps, monkeypatch):
    only(monkeypatch, "kriging", "universal kriging")
    down, across = np.mgrid[:48, :48]
    sea = (np.abs(across - 24) > 1) | (down < 8)
    truth = 3 * np.sign(across - 24) * ((down - 8) / 12).clip(0, 1) + 0.1 * texture((n_maps, 48, 48))
    cloud = sea & (down > 28) & (down < 42) & (across > 24) & (across < 38) & (np.arange(n_maps) < 4)[:, None, None]
    filled = tm.complete(truth.squeeze(), gaps=cloud.squeeze(), domain=sea, method=FAST).data
    assert np.abs(filled - truth)[cloud].max() < 0.6
