"""The default of `repair`."""

import pickle

import numpy as np
import pytest
from scipy.signal import lfilter
from skimage import data as pictures

import tensormend as tm

pytestmark = pytest.mark.filterwarnings("ignore::tensormend.TensormendWarning")

PHOTO = pictures.astronaut()[40:168, 160:288].astype(np.float32)
GREY = pictures.camera()[100:228, 180:308].astype(np.float32)


def repair(x, **options):
    return tm.repair(x, method=tm.methods.Auto(effort="fast"), **options)


def f_measure(flags, wrong):
    return 2 * np.count_nonzero(flags & wrong) / (np.count_nonzero(flags) + np.count_nonzero(wrong))


def sensors(shape=(12, 7, 96)):
    """sensor × day × time of day, each sensor in units of its own, which are the second value."""
    rng = np.random.default_rng(0)
    day = np.sin(2 * np.pi * np.arange(shape[-1]) / shape[-1] + rng.normal(size=(shape[0], 1, 1)))
    units = rng.lognormal(0, 1.5, (shape[0], 1, 1))
    return units * (50 + 10 * day + lfilter([1], [1, -0.7], rng.standard_normal(shape))), units


@pytest.mark.parametrize("missing", [0, 0.3])
def test_spoiled_pixels_are_replaced_and_all_else_is_kept(missing):
    rng = np.random.default_rng(0)
    hit = np.broadcast_to(rng.random((128, 128, 1)) < 0.1, PHOTO.shape)
    gaps = rng.random(PHOTO.shape) < missing
    x = np.where(hit, rng.uniform(0, 255, PHOTO.shape), PHOTO).astype(np.float32)
    result = repair(x, gaps=gaps)
    kept = ~result.outliers & ~gaps
    assert result.data[kept].tobytes() == x[kept].tobytes()
    assert not (result.outliers & gaps).any()
    assert f_measure(result.outliers, hit & ~gaps) > 0.93
    assert tm.metrics.psnr(PHOTO, result.data, data_range=255) > 34


@pytest.mark.parametrize("share", [0.002, 0.05, 0.3])
def test_the_share_of_wrong_entries_is_found(share):
    rng = np.random.default_rng(0)
    x = np.where(rng.random(PHOTO.shape) < share, rng.choice([0, 255], PHOTO.shape), PHOTO)
    assert f_measure(repair(x).outliers, x != PHOTO) > 0.9


CLEAN = {
    "photo": PHOTO,
    "grey": GREY,
    "print": pictures.page()[:128, :200],
    "frame": np.pad(GREY, 1),
    "black surround": np.pad(GREY[:64, :64], 30),
    "sensors": sensors()[0],
    "white noise": np.random.default_rng(0).standard_normal((80, 60)),
    "rain": np.maximum(lfilter([1], [1, -0.9], np.random.default_rng(0).standard_normal((8, 600))) - 2, 0),
    "counts": np.random.default_rng(0).poisson(np.geomspace(0.3, 50, 12)[:, None] * (1.1 + np.sin(np.arange(500) / 9))),
}


@pytest.mark.parametrize("name", CLEAN)
def test_it_does_no_harm(name):
    assert repair(CLEAN[name]).outliers.mean() < 0.002


@pytest.mark.parametrize("truth", [PHOTO, GREY], ids=["colour", "grey"])
@pytest.mark.parametrize("fault", ["black", "grey", "offset", "noise"])
def test_stripes(truth, fault):
    x, columns = truth.copy(), [9, 30, 31, 66, 101]
    noise = np.random.default_rng(0).uniform(0, 255, x[:, columns].shape)
    x[:, columns] = {"black": 0, "grey": 128, "offset": x[:, columns] + 60, "noise": noise}[fault]
    result = repair(x)
    assert f_measure(result.outliers, x != truth) > 0.95
    assert tm.metrics.rse(truth, result.data) < 0.25 * tm.metrics.rse(truth, x)


def test_dead_lines_are_found_among_gaps_and_at_the_edge():
    x, gaps = GREY.copy(), np.random.default_rng(0).random(GREY.shape) < 0.3
    x[[0, 50, 90]] = 255
    assert f_measure(repair(x, gaps=gaps).outliers, (x != GREY) & ~gaps) > 0.95


def test_spikes_are_judged_by_each_sensors_own_scale():
    (truth, units), rng = sensors(), np.random.default_rng(1)
    hit = rng.random(truth.shape) < 0.01
    result = repair(truth + hit * units * rng.choice([-1, 1], truth.shape) * rng.uniform(10, 20, truth.shape))
    assert f_measure(result.outliers, hit) > 0.95
    assert np.abs((result.data - truth) / units).max() < 5


def test_a_dead_day_a_dropout_and_a_shifted_run():
    truth, units = sensors()
    x = truth.copy()
    x[3, 2], x[5, 1, 20:40] = 0, 0
    x[7, 4, 50:56] += 30 * units[7, 0]
    result = repair(x)
    assert f_measure(result.outliers, x != truth) > 0.99
    assert "116 dead, 6 with an offset" in str(result.method)
    assert np.abs(result.data / truth - 1).max() < 0.2


@pytest.mark.parametrize("code", [-9999, 9.96921e36])
def test_a_wild_code_spoils_nothing_else(code):
    hit = np.random.default_rng(0).random(GREY.shape) < 0.01
    hit[:12, 30:42] = True
    result = repair(np.where(hit, np.float32(code), GREY))
    assert f_measure(result.outliers, hit) > 0.95
    assert tm.metrics.psnr(GREY, result.data, data_range=255) > 40


@pytest.mark.parametrize(
    ("series", "places"), [(np.ones(50), [4]), (np.sin(np.arange(300) / 9), [40, 41]), (np.arange(200.0), [0, 199])]
)
def test_spikes_in_a_flat_series_in_pairs_and_at_the_ends(series, places):
    x = series.copy()
    x[places] += 5 + np.ptp(series) / 4
    assert np.flatnonzero(repair(x).outliers).tolist() == places


def test_one_spike_in_a_noisy_series_and_what_sensitivity_does():
    x = np.sin(np.arange(600) / 30) + np.random.default_rng(0).normal(0, 0.05, 600)
    x[[100, 400]] += 0.6, 0.22
    flagged = [np.flatnonzero(repair(x, sensitivity=level).outliers).tolist() for level in (0.2, 1, 3)]
    assert flagged[:2] == [[], [100]]
    assert {100, 400} <= set(flagged[2])


def test_low_rank_data_with_no_ordered_axis_is_restored():
    rng = np.random.default_rng(0)
    truth = tm.TensorRing(factors=tuple(rng.standard_normal((4, 3, 12, 3)))).to_array()
    x = truth + (rng.random(truth.shape) < 0.1) * rng.uniform(-1, 1, truth.shape) * np.abs(truth).max()
    assert tm.metrics.rse(truth, tm.repair(x).data) < 1e-3


def test_a_table_of_skewed_columns_in_their_own_units():
    rng = np.random.default_rng(0)
    logs = rng.standard_normal((500, 2)) @ rng.normal(0, 0.4, (2, 10)) + rng.normal(0, 0.2, (500, 10))
    truth = np.exp(logs) * rng.lognormal(0, 3, 10)
    assert repair(truth).outliers.mean() < 0.002
    slipped = rng.random(truth.shape) < 0.01
    assert f_measure(repair(np.where(slipped, 100 * truth, truth)).outliers, slipped) > 0.9


def test_the_order_of_the_axes_and_the_units_change_few_verdicts():
    rng = np.random.default_rng(0)
    x = np.where(rng.random(PHOTO.shape) < 0.05, rng.uniform(0, 255, PHOTO.shape), PHOTO)
    turned = repair(1e-6 * x.transpose(2, 1, 0) + 1e-3).outliers.transpose(2, 1, 0)
    assert f_measure(turned, repair(x).outliers) > 0.98


def test_the_method_that_ran_pickles_and_runs_again():
    x = GREY.copy()
    x[::9, ::11] = 300
    first = repair(x)
    again = tm.repair(x, method=pickle.loads(pickle.dumps(first.method)))
    np.testing.assert_array_equal(again.outliers, first.outliers)
    assert again.method.findings[0].endswith("in spikes.")


@pytest.mark.parametrize("sensitivity", [0, -1, np.nan, "2"])
def test_sensitivity_is_checked(sensitivity):
    with pytest.raises(ValueError, match="sensitivity"):
        tm.repair(GREY, sensitivity=sensitivity)
