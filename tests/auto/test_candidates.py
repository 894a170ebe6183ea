"""Every row of the table of candidates, and each stage after the blend, has data that is filled worse without it."""

import numpy as np
import pandas as pd
import pytest
from scipy.ndimage import gaussian_filter
from scipy.signal import lfilter

import tensormend as tm
from tensormend.auto.complete import candidates, effort
from tensormend.solvers.simple.typical import Averages

pytestmark = pytest.mark.filterwarnings("ignore::tensormend.TensormendWarning")

FAST = tm.methods.Auto("fast")
BEST = tm.methods.Auto("best")
CASES = {}
# So that some candidate is left where a case has only one.
STAND_IN = candidates.Family("stand-in", lambda *_: [candidates.Candidate("stand-in", Averages())], cost=0)


def case(name, beside=None):
    """A function of a random generator, which returns the truth, its gaps, and perhaps keywords for `complete`.

    To save time, the family may race `beside` a few others only.
    """
    return lambda make: CASES.setdefault(name, (make, beside))


def autoregressive(rng, shape, memory):
    return lfilter([1], [1, -memory], rng.normal(size=shape), 0)


def runs(rng, shape, length, share=0.2):
    return np.repeat(rng.random(shape) < share, length, 0)[: shape[0]]


def low_rank(rng, shape, rank):
    factors = [rng.normal(size=(size, rank)) for size in shape]
    return np.einsum(*(x for axis, factor in enumerate(factors) for x in (factor, [axis, 9])), range(len(shape)))


@case("means")
def noise_round_a_level_for_each_variable(rng):
    truth = rng.normal(size=(12, 1, 1)) * 50 + rng.normal(size=(12, 4, 5))
    return truth, rng.random(truth.shape) < 0.6, {"ordered": (), "method": FAST}


@case("averages")
def series_that_differ_by_their_levels(rng):
    truth = rng.normal(size=(14, 1)) + rng.normal(size=40) * 5 + rng.normal(0, 0.1, (14, 40))
    return truth, rng.random(truth.shape) < 0.7, {"ordered": 0}


@case("line")
def straight_pieces(rng):
    truth = np.interp(np.arange(240), np.arange(0, 241, 40), rng.normal(size=7))
    return truth, rng.random(240) < 0.3


@case("calendar", beside=["line", "means"])
def weekdays_and_weekends(rng):
    steps = np.arange(8 * 35)
    truth = np.sin(steps * np.pi / 4) * np.where(steps // 8 % 7 < 5, 3, 1) + rng.normal(0, 0.1, len(steps))
    return truth, runs(rng, truth.shape, 8)


@case("other days")
def lost_days_among_odd_ones(rng):
    usual = gaussian_filter(rng.normal(size=(14, 1, 60)), (0, 0, 3))
    is_odd = rng.random((14, 9, 1)) < 0.15
    truth = usual + gaussian_filter(rng.normal(size=(14, 9, 60)), (0, 0, 3)) * np.where(is_odd, 3, 0.05)
    gaps = np.broadcast_to(~is_odd & (rng.random((14, 9, 1)) < 0.3), truth.shape)
    return truth, gaps, {"ordered": 2, "method": FAST}


@case("var")
def one_series_leads_another(rng):
    signal = autoregressive(rng, 303, 0.5)
    return np.c_[signal[3:], signal[2:-1], signal[1:-2]], rng.random((300, 3)) < 0.15, {"ordered": 0}


@case("var, other root")
def skewed_but_linear(rng):
    parts = lfilter([1], [1, -0.5], rng.exponential(size=(240, 2)) ** 2, 0)
    truth = parts @ [[1, 0, 1, 2, 5, 1], [0, 1, 3, 1, 1, 9]] * rng.normal(1, 0.002, (240, 6))
    return truth, rng.random(truth.shape) < 0.08, {"ordered": 0}


@case("rows")
def correlated_samples(rng):
    truth = low_rank(rng, (45, 4), 2) + rng.normal(0, 0.1, (45, 4)) + 9
    return truth, rng.random((45, 4)) < 0.15, {"ordered": ()}


@case("copula", beside=["rows"])
def long_tails_round_a_common_factor(rng):
    truth = np.c_[np.exp(2 * (factor := rng.normal(size=(300, 1)))), factor + rng.normal(0, 0.2, (300, 1))]
    return truth, np.c_[np.zeros(300, bool), rng.random(300) < 0.3], {"ordered": ()}


@case("similar rows")
def a_curved_relation(rng):
    driver = rng.normal(size=120)
    return np.c_[driver, np.abs(driver)], np.c_[np.zeros(120, bool), rng.random(120) < 0.3], {"ordered": ()}


@case("regression")
def a_curved_relation_in_time(rng):
    driver = autoregressive(rng, 400, 0.5)
    return np.c_[driver, np.abs(driver)], np.c_[np.zeros(400, bool), runs(rng, (400,), 5)], {"ordered": 0}


@case("places")
def stations_that_never_reported(rng):
    places = rng.random((16, 2))
    truth = autoregressive(rng, (40, 2), 0.8) @ places.T
    coords = {1: pd.DataFrame(places, columns=["x", "y"])}
    return truth, np.broadcast_to(np.arange(16) % 5 == 0, truth.shape), {"coords": coords, "ordered": 0}


@case("stencils")
def a_scratch_across_streaks(rng):
    streaks = gaussian_filter(rng.normal(size=(64, 128)), (6, 1))
    sheared = np.stack([row[number : number + 64] for number, row in enumerate(streaks)])
    return sheared, np.broadcast_to((np.arange(64) == 30)[:, None], (64, 64)), {"method": FAST}


@case("motion", beside=["kriging"])
def lost_frames_of_a_pan(rng):
    scene = gaussian_filter(rng.normal(size=(20, 60)), 1.5)
    truth = np.stack([scene[:, 3 * frame : 3 * frame + 22] for frame in range(12)])
    return truth, np.broadcast_to(np.isin(np.arange(12), (3, 8))[:, None, None], truth.shape), {"method": FAST}


@case("fibres", beside=["kriging"])
def fields_with_courses_of_their_own_under_clouds(rng):
    maps = gaussian_filter(rng.normal(size=(2, 20, 20)), (0, 1, 1))
    truth = np.tensordot(rng.normal(size=(10, 2)), maps, 1) + rng.normal(0, 0.003, (10, 20, 20))
    clouds = gaussian_filter(rng.normal(size=truth.shape), (0, 3, 3)) > 0.05
    return truth, clouds, {"ordered": (0, 1, 2), "method": FAST}


@case("diffusion", beside=["kriging"])
def channels_with_levels_of_their_own(rng):
    down, across = np.mgrid[:24, :24]
    truth = rng.normal(size=6)[across // 4] + down / 100
    sea = across % 4 > 0
    return truth, sea & (rng.random(truth.shape) < 0.4), {"domain": sea, "ordered": (0, 1), "method": FAST}


@case("universal kriging")
def a_lost_corner_of_a_slope(rng):
    down, across = np.mgrid[:30, :36]
    return 0.1 * (down + across) + gaussian_filter(rng.normal(size=down.shape), 2), down + across > 46


@case("kriging")
def a_smooth_field(rng):
    return gaussian_filter(rng.normal(size=(22, 23)), 2), rng.random((22, 23)) < 0.5


@case("kriging, other bases")
def bands_that_are_mixtures(rng):
    maps = gaussian_filter(rng.normal(size=(20, 20, 2)), (1, 1, 0))
    truth = maps @ np.sin(np.arange(16) * np.array([[0.5], [0.9]])) + rng.normal(0, 0.01, (20, 20, 16))
    return truth, rng.random(truth.shape) < 0.7, {"ordered": (0, 1, 2)}


@case("kriging, one scale", beside=["kriging"])
def counts_of_all_sizes(rng):
    sizes = rng.permutation(np.geomspace(1, 1000, 30))[:, None, None]
    courses = gaussian_filter(rng.normal(size=(3, 16, 16)), (0, 0.7, 0.7))
    truth = rng.poisson(sizes * np.exp(np.tensordot(rng.normal(0.7, 0.5, (30, 3)), courses, 1))) + 0.5
    return truth, rng.random(truth.shape) < 0.5, {"ordered": (1, 2)}


@case("kriging, not folded", beside=["kriging"])
def a_smooth_series_with_a_short_cycle(rng):
    truth = np.sin(np.arange(300) * np.pi / 3) + 9 * gaussian_filter(rng.normal(size=300), 3)
    return truth, rng.random(300) < 0.3


@case("truncated-nn")
def a_matrix_of_moderate_rank(rng):
    return low_rank(rng, (45, 40), 6), rng.random((45, 40)) < 0.4, {"ordered": ()}


@case("cp-als")
def a_thin_tensor_of_low_rank(rng):
    return low_rank(rng, (14, 13, 12), 3), rng.random((14, 13, 12)) < 0.7, {"ordered": ()}


@case("cp-als, any rank")
def a_tensor_of_higher_rank(rng):
    return low_rank(rng, (18, 17, 16), 14), rng.random((18, 17, 16)) < 0.3, {"ordered": ()}


@case("trlrf", beside=["kriging", "truncated-nn"])
def a_ring(rng):
    truth = np.einsum("aib,bjc,ckd,dla->ijkl", *rng.normal(size=(4, 2, 6, 2)), optimize=True)
    return truth, rng.random(truth.shape) < 0.5, {"ordered": ()}


@case("bgcp", beside=["kriging"])
def lost_series_of_low_rank(rng):
    truth = low_rank(rng, (9, 8, 20), 2) + rng.normal(0, 0.05, (9, 8, 20))
    return truth, np.broadcast_to(rng.random((9, 8, 1)) < 0.3, truth.shape), {"ordered": 2, "method": BEST}


@case("lr-setd and t-ctv", beside=["kriging"])
def blocks_of_even_colour(rng):
    truth = np.kron(rng.random((3, 3, 1)), np.ones((4, 4, 1))) * np.linspace(1, 2, 6)
    return truth, rng.random(truth.shape) < 0.6, {"ordered": (0, 1, 2), "method": BEST}


@case("patches")
def sharp_edges(rng):
    down, across = np.mgrid[:56, :56]
    return ((down + across) // 7 % 2) + rng.normal(0, 0.01, (56, 56)), rng.random((56, 56)) < 0.4


@case("the gate's network")
def spikes_beside_gaps(rng):
    truth = autoregressive(rng, 12_000, 0.99) + 30 * (rng.random(12_000) < 0.03)
    return truth, (rng.random(12_000) < 0.3) & (truth - gaussian_filter(truth, 3) < 10)


def narrow(name, monkeypatch):
    if beside := CASES[name][1]:
        monkeypatch.setattr(candidates, "TABLE", [one for one in candidates.TABLE if one.name in (name, *beside)])
        for level, usual in effort.EFFORTS.items():
            monkeypatch.setitem(effort.EFFORTS, level, usual._replace(most_sets=1))


def switch_off(name, monkeypatch):
    less = {"patches": {"patch_rounds": 0}, "the gate's network": {"gate_steps": 0}}
    if name in less:
        monkeypatch.setitem(effort.EFFORTS, "normal", effort.EFFORTS["normal"]._replace(**less[name]))
    else:
        rest = [family for family in candidates.TABLE if family.name != name]
        is_alone = name in ("stencils", "universal kriging", "kriging")
        monkeypatch.setattr(candidates, "TABLE", [*rest, STAND_IN] if is_alone else rest)


def error(name):
    truth, gaps, *keywords = CASES[name][0](np.random.default_rng(0))
    filled = tm.complete(truth, gaps=gaps, **dict(*keywords)).data
    return tm.metrics.rmse(truth, filled, where=gaps)


@pytest.mark.parametrize("name", CASES)
def test_it_is_missed(name, monkeypatch):
    narrow(name, monkeypatch)
    with_it = error(name)
    switch_off(name, monkeypatch)
    assert error(name) > 1.05 * with_it


def test_every_family_has_a_case():
    # The other lags serve menders alone, and have their case in test_history.py.
    assert {family.name for family in candidates.TABLE} - CASES.keys() == {"var, other lags"}
