"""The default on a history: which learners a mender uses and stores, and what it makes of data unlike the history."""

import numpy as np
import pandas as pd
import pytest
from scipy.ndimage import gaussian_filter
from scipy.signal import lfilter

import tensormend as tm
from tensormend.auto import stored
from tensormend.auto.complete import candidates, effort
from tensormend.auto.complete.setting import Setting
from tensormend.core.inputs import read_input
from tensormend.sklearn import TensorImputer
from tensormend.structure.reading import Structure

pytestmark = pytest.mark.filterwarnings("ignore::tensormend.TensormendWarning")

FAST = tm.methods.Auto("fast")
VERBS = ["complete", "advance"]


def hourly(columns):
    table = pd.DataFrame(columns)
    return table.set_axis(pd.date_range("2024", periods=len(table), freq="h"))


def stations(steps=300):
    rng = np.random.default_rng(0)
    values = 20 + lfilter([1], [1, -0.9], rng.normal(size=(steps, 1)) + rng.normal(0, 0.3, (steps, 3)), 0)
    return hourly(dict(zip("abc", values.T, strict=True)))


def holed(x, share=0.25):
    return x.mask(np.random.default_rng(1).random(x.shape) < share)


def misses(mender, verb, x, truth):
    return (getattr(mender, verb)(x).data - truth).where(x.isna())


@pytest.fixture
def few_stretches(monkeypatch):
    monkeypatch.setitem(effort.EFFORTS, "normal", effort.EFFORTS["normal"]._replace(gate_steps=60))


@pytest.mark.usefixtures("few_stretches")
def test_a_curved_relation_is_learned_stored_and_used_going_forward(tmp_path):
    driver = lfilter([1], [1, -0.5], np.random.default_rng(0).normal(size=700))
    truth = hourly({"u": driver, "y": np.abs(driver)})
    tm.fit(truth[:600]).save(tmp_path / "m.npz")
    x = truth[600:].assign(y=truth.y.mask(np.arange(700) % 20 > 9))
    for verb in VERBS:
        assert misses(tm.load_mender(tmp_path / "m.npz"), verb, x, truth[600:]).y.abs().mean() < 0.25 * truth.y.std()


@pytest.mark.usefixtures("few_stretches")
def test_a_memory_of_over_one_period_needs_the_other_lags(monkeypatch):
    echoing = lfilter([1], np.r_[1, np.zeros(19), -0.9], np.random.default_rng(0).normal(size=900))

    def error():
        gaps = np.arange(100) % 7 == 3
        filled = tm.fit(echoing[:800]).complete(echoing[800:], gaps=gaps).data
        return tm.metrics.rmse(echoing[800:], filled, where=gaps)

    monkeypatch.setattr("tensormend.auto.fit.training.with_period", lambda problem: problem)
    with_them = error()
    monkeypatch.setattr(candidates, "TABLE", [one for one in candidates.TABLE if one.name != "var, other lags"])
    assert error() > 1.3 * with_them


def test_a_mender_refines_maps_by_patches_also_after_it_is_stored(tmp_path):
    maps = 10 * gaussian_filter(np.random.default_rng(0).normal(size=(14, 24, 24)), (1, 2, 2))
    gaps = np.random.default_rng(1).random((4, 24, 24)) < 0.3
    mender = tm.fit(maps[:10], ordered=(0, 1, 2))
    mender.save(tmp_path / "m.npz")
    assert "patch refinement" in str(mender.method)
    again = tm.load_mender(tmp_path / "m.npz")
    np.testing.assert_array_equal(again.complete(maps[10:], gaps=gaps).data, mender.complete(maps[10:], gaps=gaps).data)


def test_every_candidate_can_be_stored():
    truth = gaussian_filter(np.random.default_rng(0).normal(size=(6, 5, 40)), (0, 0, 2))
    problem = read_input(truth, gaps=np.eye(6, 5, dtype=bool)[..., None], ordered=2).problem
    setting, built = Setting(problem, *Structure.read(problem), reused=True), {}
    rows, columns = np.ogrid[:32, :32]
    blobs = np.stack([np.exp(-((rows - 16) ** 2 + (columns - 8 - step) ** 2) / 20) for step in range(12)])
    moving = read_input(blobs, gaps=np.arange(12)[:, None, None] == 5, ordered=(0, 1, 2)).problem
    maps = Setting(moving, *Structure.read(moving), reused=True)
    for family in candidates.TABLE:
        parent = built[family.after[0]][0] if family.after else None
        built[family.name] = list(family.build(maps if family.name in ("motion", "fibres") else setting, parent))
        for candidate in built[family.name]:
            assert stored._CANDIDATE.restored(stored._CANDIDATE.stored(candidate)) == candidate
    assert {type(one.method) for some in built.values() for one in some} == set(stored._METHODS.values())


@pytest.mark.parametrize("verb", VERBS)
@pytest.mark.parametrize("tremor", [0, 1e-3])
def test_a_series_that_wakes_spoils_no_other_and_is_filled_from_itself(verb, tremor):
    truth = stations()
    truth.iloc[:200, 2] = 20 + np.random.default_rng(2).normal(0, tremor, 200)
    x = holed(truth[200:])
    mender = tm.fit(truth[:200], method=FAST)
    with pytest.warns(tm.TensormendWarning, match="in c, some readings are unlike any in the history"):
        result = getattr(mender, verb)(x, uncertainty=True)
    assert ((result.data - truth[200:]).abs().where(x.isna()).mean() < 1.3).all()
    low, high = result.interval(0.9)
    assert ((low <= truth[200:]) & (truth[200:] <= high)).to_numpy()[x.isna()].mean() > 0.75


def test_a_series_that_wakes_advances_the_same_in_pieces():
    truth = stations(240)
    truth.iloc[:200, 2] = 0
    x = holed(truth[200:])
    whole, pieces = (tm.fit(truth[:200], method=FAST) for _ in range(2))
    parts = [pieces.advance(x[start : start + 3], uncertainty=True) for start in range(0, 40, 3)]
    result = whole.advance(x, uncertainty=True)
    np.testing.assert_allclose(pd.concat(part.data for part in parts), result.data)
    np.testing.assert_allclose(pd.concat(part.std for part in parts), result.std, rtol=1e-5)


def test_the_bars_of_a_gauge_that_wakes_stay_above_zero():
    truth = stations().assign(c=lambda table: (table.c - 20).clip(0))
    truth.iloc[:200, 2] = 0
    result = tm.fit(truth[:200], method=FAST).complete(holed(truth[200:]), uncertainty=True)
    assert result.quantile(0.01).c.min() == 0 and result.quantile(0.99).c.max() > truth.c.max()


def test_a_series_that_copies_another_is_filled_from_it():
    truth = stations().assign(copy=lambda table: 2 * table.a + 1)
    x = truth[200:].assign(a=holed(truth.a))
    assert misses(tm.fit(truth[:200], method=FAST), "advance", x, truth[200:]).a.abs().max() < 0.05


def test_the_order_of_the_columns_changes_nothing():
    x = holed(stations(100))
    one, other = (tm.fit(x[order][:70], method=FAST).advance(x[order][70:]).data for order in (["a", "b"], ["b", "a"]))
    np.testing.assert_allclose(one, other[["a", "b"]], atol=1e-4)


def test_the_imputer_learns_a_curved_relation_and_nothing_from_a_code():
    driver = np.random.default_rng(0).normal(size=300)
    truth = np.c_[driver, np.abs(driver)]
    train = truth[:250].copy()
    train[::50, 1] = -9999
    with pytest.warns(tm.TensormendWarning, match="-9999"):
        imputer = TensorImputer().fit(train)
    assert np.abs(imputer.transform(truth[250:] * [1, np.nan]) - truth[250:])[:, 1].mean() < 0.15
