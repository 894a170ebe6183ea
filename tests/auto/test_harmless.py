"""The default on ordinary series, tables and grids: it runs, it does no harm, and it ignores layout and units."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy.ndimage import gaussian_filter
from scipy.signal import lfilter

import tensormend as tm
from tensormend.auto.complete import candidates
from tensormend.sklearn import TensorImputer

pytestmark = pytest.mark.filterwarnings("ignore::tensormend.TensormendWarning")


def made_up_table(seed):
    """Columns of many characters and units, which share some of their course, and gaps for them."""
    rng = np.random.default_rng(seed)
    rows, columns = int(np.exp(rng.uniform(np.log(40), np.log(450)))), rng.choice([1, 2, 3, 7, 12, 26])
    shared = lfilter([1], [1, -0.9], rng.normal(size=rows)) / 2.3

    def column():
        own = lfilter([1], [1, -rng.choice([0, 0.7, 0.97, 1])], rng.normal(size=rows))
        x = own / own.std() + rng.uniform(0, 1.5) * shared + rng.uniform(0, 1) * np.sin(np.arange(rows) * np.pi / 12)
        shapes = x, np.exp(0.6 * x), 1000 + x, np.round(5 * x), x + np.linspace(0, 6, rows)
        return shapes[rng.integers(len(shapes))] * 10.0 ** rng.integers(-3, 4)

    truth = pd.DataFrame({f"c{n}": column() for n in range(columns)}, pd.date_range("2024", periods=rows, freq="h"))
    gaps = np.repeat(rng.random(truth.shape) < 0.2, rng.choice([1, 1, 4]), 0)[:rows]
    gaps[:: rows // 8] = False
    return truth, gaps


def errors(truth, gaps, fill):
    return np.where(gaps, (np.asarray(fill) - truth) / truth.std(), 0) ** 2


@pytest.mark.parametrize("seed", range(24))
def test_no_table_and_no_series_in_it_clearly_loses_to_a_line_or_the_mean(seed):
    truth, gaps = made_up_table(seed)
    x = truth.mask(gaps)
    result = tm.complete(x if seed % 2 else x.to_numpy())
    assert all(np.isfinite(trial.error) for trial in result.method.trials)  # no candidate failed
    ours, *simple = (errors(truth, gaps, fill) for fill in (result.data, x.interpolate().bfill(), x.fillna(x.mean())))
    assert ours.sum() < 1.3**2 * min(one.sum() for one in simple)
    many = gaps.sum(0) >= 25
    assert (ours.sum(0) < 1.5**2 * np.min([one.sum(0) for one in simple], 0))[many].all()


@pytest.mark.parametrize("seed", [2, 3, 5, 8])
@pytest.mark.parametrize("labelled", [True, False])
def test_the_order_and_the_units_of_columns_change_nothing(seed, labelled):
    truth, gaps = made_up_table(seed)
    x, rng = truth.mask(gaps), np.random.default_rng(seed)
    units = pd.Series(10.0 ** rng.integers(-4, 5, x.shape[1]), x.columns)
    other = (x * units)[(x * units).std().sort_values().index]

    def fill(table):
        result = tm.complete(table if labelled else table.to_numpy())
        return pd.DataFrame(np.asarray(result.data), table.index, table.columns)

    assert (((fill(other) / units)[x.columns] - fill(x)).abs() / truth.std()).max(axis=None) < 1e-3


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("pattern", ["scattered", "holes", "every other row", "every third"])
def test_no_grid_clearly_loses_to_linear_interpolation(seed, pattern):
    rng = np.random.default_rng(seed)
    shape = tuple(rng.integers(12, 40, 2 + seed % 2))
    shape = (*shape[:2], 6) if seed % 2 else shape
    truth = gaussian_filter(rng.normal(size=shape), rng.uniform(1, 3)) + 0.01 * rng.normal(size=shape)
    i, j = np.indices(shape)[:2]
    gaps = {
        "scattered": rng.random(shape) < 0.5,
        "holes": tm.masks.blocks(shape, 0.2, size=4, seed=seed),
        "every other row": i % 2 == 1,
        "every third": (i % 3 > 0) | (j % 3 > 0),
    }[pattern]
    ours, line = (tm.complete(truth, gaps=gaps, method=m).data for m in ("auto", tm.methods.Interpolation("linear")))
    assert tm.metrics.rmse(truth, ours, where=gaps) < 1.1 * tm.metrics.rmse(truth, line, where=gaps)


@pytest.mark.parametrize("columns", [1, 5])
def test_memory_is_linear_in_a_series_with_no_period(columns):
    rng = np.random.default_rng(0)
    x = np.where(rng.random((6000, columns)) < 0.1, np.nan, rng.normal(size=(6000, columns)).cumsum(0))
    tm.complete(x[:600])
    tracemalloc.start()
    tm.complete(x)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 6000**2 * 8 / 8


def test_a_candidate_that_fails_drops_out(monkeypatch):
    def fail(*arguments):
        raise np.linalg.LinAlgError("Singular matrix")

    monkeypatch.setattr(tm.methods.VectorAutoregression, "start", fail)
    truth, gaps = made_up_table(3)
    result = tm.complete(truth.mask(gaps))
    failed = [trial for trial in result.method.trials if trial.name.startswith("vector")]
    assert failed and all(trial.weight == 0 and trial.error == np.inf for trial in failed)
    assert errors(truth, gaps, result.data).sum() < errors(truth, gaps, truth.mask(gaps).fillna(truth.mean())).sum()


@pytest.mark.parametrize("verb", [tm.complete, tm.fit])
def test_a_bug_in_a_candidate_is_not_hidden(monkeypatch, verb):
    monkeypatch.setattr(tm.methods.VectorAutoregression, "start", lambda *_: misspelled)  # noqa: F821
    truth, gaps = made_up_table(3)
    with pytest.raises(NameError):
        verb(truth.mask(gaps))


def test_a_candidate_is_one_row(monkeypatch):
    row = candidates.Family(
        "mine",
        build=lambda data, _: [candidates.Candidate("halrtc", tm.methods.HaLRTC(), data.folding)],
        needs=lambda data: data.n_ways > 1,
        cost=0.5,
    )
    monkeypatch.setattr(candidates, "TABLE", [*candidates.TABLE, row])
    truth, gaps = made_up_table(3)
    assert "halrtc" in [trial.name for trial in tm.complete(truth.mask(gaps)).method.trials]


@pytest.mark.parametrize("code", [-9999, 1e36, -99.9])
def test_a_code_is_named_and_spoils_nothing(code):
    rng = np.random.default_rng(0)
    truth = pd.DataFrame(20 + gaussian_filter(rng.normal(0, 20, (300, 3)), (4, 0)), columns=list("abc"))
    gaps = rng.random(truth.shape) < 0.1
    x = truth.mask(gaps)
    x.loc[[150, 151], "b"] = code
    gaps[150:152, 1] = False
    with pytest.warns(tm.TensormendWarning, match=f"{code:g}".replace("+", r"\+") + ".* as a code"):
        filled = tm.complete(x).data
    assert abs(filled.b[150] - truth.b[150]) < 3
    assert errors(truth, gaps, filled).sum() < errors(truth, gaps, truth.mask(gaps).interpolate().bfill()).sum()


def test_each_column_keeps_its_sign_and_an_empty_one_stays_empty():
    rng = np.random.default_rng(0)
    z = rng.normal(size=200)
    x = pd.DataFrame({"signed": z, "dose": np.where(rng.random(200) < 0.3, np.nan, np.exp(1.5 * z)), "none": np.nan})
    with pytest.warns(tm.TensormendWarning, match="none has no value"):
        result = tm.complete(x)
    assert result.data.dose.min() >= 0 and result.data.none.isna().all() and not result.was_filled.none.any()
    assert TensorImputer().fit(x[["signed", "dose"]]).transform([[-4, np.nan]])[0, 1] >= 0


def test_messages_speak_in_the_users_labels():
    rng = np.random.default_rng(0)
    days = pd.date_range("2020", periods=400, freq="D", name="date")
    x = pd.DataFrame(gaussian_filter(rng.normal(size=(400, 2)), (5, 0)), days, ["Oslo", "Rome"])
    x = x.mask(np.arange(400)[:, None] % [50, 70] < 7)
    assert "week-long outages" in str(tm.complete(x.iloc[10:]).method)


@pytest.mark.parametrize("change", ["period", "ordered"])
def test_a_method_that_was_chosen_for_other_data_searches_again(change):
    steps, gaps = np.arange(480), np.random.default_rng(0).random(480) < 0.2
    method = tm.complete(np.sin(steps * np.pi / 12) + steps % 5 / 50, gaps=gaps).method
    other = np.sin(steps * np.pi / (3.5 if change == "period" else 12))
    with pytest.warns(tm.TensormendWarning, match="another kind"):
        tm.complete(other, gaps=gaps, method=method, ordered=() if change == "ordered" else None)


def test_constant_data_comes_back_exactly_from_a_method_that_shrinks():
    assert (tm.complete(np.full((9, 8, 7), 7.0), gaps=tm.masks.random((9, 8, 7), 0.4), method="halrtc").data == 7).all()


@pytest.mark.parametrize("turn", [np.asarray, np.transpose])
def test_the_rows_of_a_narrow_table_are_not_taken_for_variables(turn):
    rng = np.random.default_rng(0)
    weather = np.sin(np.arange(600)[:, None] / 9) * 4 + rng.normal(0, 0.3, (600, 4))
    truth = turn(20 + weather * [1, 2, 0.5, 1])
    gaps = rng.random(truth.shape) < 0.25
    assert np.std((tm.complete(truth, gaps=gaps, method=tm.methods.Auto("fast")).data - truth)[gaps]) < 0.55
