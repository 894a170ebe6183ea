"""Data that passes the memory budget is solved in tiles."""

import tracemalloc
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from skimage import data

import tensormend as tm
from tensormend.api.description import Description
from tensormend.api.prepare import prepare
from tensormend.containers import unpack
from tensormend.core.run import Run
from tensormend.tiling.budget import parse_memory
from tensormend.tiling.grid import Grid, tile_shape
from tensormend.tiling.plan import surveyed

pytestmark = pytest.mark.filterwarnings("ignore:.*did not converge")


def waves(shape=(150, 170, 3), dtype=np.float32):
    i, j, k = np.ogrid[tuple(map(slice, shape))]
    return (np.sin(i / 9 + k) * np.cos(j / 13) + np.cos(i / 31) * np.sin(j / 7 - k) + 3).astype(dtype)


def holed(truth, share=0.3):
    return np.where(np.random.default_rng(0).random(truth.shape) < share, np.nan, truth).astype(truth.dtype)


def rmse(a, b):
    return float(np.sqrt(np.mean((a - b) ** 2)))


@settings(derandomize=True, max_examples=60, deadline=None, database=None)
@given(st.lists(st.integers(1, 70), min_size=1, max_size=3), st.sets(st.integers(0, 2)), st.integers(1000, 20_000))
def test_weights_sum_to_one_and_tiles_keep_their_size(shape, ordered, entries):
    grid = Grid.of(tuple(shape), tuple(sorted(axis for axis in ordered if axis < len(shape))), entries)
    total = np.zeros(shape)
    for tile in grid:
        assert total[grid.window(tile)].shape == grid.tile
        for cell in grid.cells_under(tile):
            total[grid.share(tile, cell)] += grid.weights(tile, cell)
    np.testing.assert_allclose(total, 1)
    assert np.prod(grid.tile) <= entries


def test_short_and_unordered_axes_stay_whole():
    assert tile_shape((5000, 5000, 31), (0, 1, 2), 10**6)[2] == 31
    assert tile_shape((300, 10**6), (1,), 10**6)[0] == 300


@pytest.mark.parametrize("bad", ["lots", "-1GB", "2 parsecs", True, float("nan"), [1]])
def test_a_size_that_is_none_is_refused(bad):
    with pytest.raises(ValueError, match="memory must be a size"):
        tm.complete(np.ones((3, 3)), method="halrtc", memory=bad)


def test_sizes():
    assert [parse_memory(size) for size in ("2gb", "2 G", "1MiB", 3e6)] == [2 * 10**9, 2 * 10**9, 2**20, 3 * 10**6]
    with pytest.raises(ValueError, match="give a unit"):
        parse_memory("500")


def test_tiles_keep_what_is_observed_and_fill_the_rest():
    truth = waves()
    x = holed(truth)
    x.flags.writeable = False
    result = tm.complete(x, method="halrtc", memory="2MB")
    gaps = np.isnan(x)
    assert result.data.dtype == np.float32
    assert result.iterations > 4 and result.model is None
    np.testing.assert_array_equal(result.was_filled, gaps)
    np.testing.assert_array_equal(result.data[~gaps], x[~gaps])
    assert rmse(result.data, truth) < 0.02


def test_tiling_starts_by_itself_and_keeps_memory_down(monkeypatch):
    x = holed(waves((400, 400, 3)))

    def peak():
        tracemalloc.start()
        result = tm.complete(x, method="halrtc", max_iter=3)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most - result.data.nbytes - result.was_filled.nbytes

    peak()  # imports and compiles
    assert peak() > 8e6
    monkeypatch.setattr("tensormend.core.checks.memory_bytes", lambda: 16 * 10**6)
    assert peak() < 8e6


def test_the_rank_is_chosen_once(monkeypatch):
    searches, resolve = [], tm.methods.CPALS.resolve

    def counted(method, problem, run):
        searches.append(method.rank is None)
        return resolve(method, problem, run)

    monkeypatch.setattr(tm.methods.CPALS, "resolve", counted)
    result = tm.complete(holed(waves((100, 110, 3))), method="cp-als", memory="1.5MB", max_iter=10)
    assert sum(searches) == 1 < len(searches)
    assert result.method.rank is not None


def test_a_hole_that_swallows_tiles_is_filled_as_well_as_in_the_whole_and_shows_no_seam():
    i, j = np.ogrid[:300, :300]
    truth = np.sin(i / 150) + j / 200
    x = truth.copy()
    x[60:240, 60:240] = np.nan
    with pytest.warns(tm.TensormendWarning, match="coarse version"):
        tiled = tm.complete(x, method=tm.methods.Auto("fast"), memory="4MB").data
    assert rmse(tiled, truth) < 1.1 * rmse(tm.complete(x, method=tm.methods.Auto("fast")).data, truth) + 0.005
    assert max(np.abs(np.diff(tiled[75:225, 75:225], axis=axis)).max() for axis in (0, 1)) < 0.02


def test_gaps_that_are_guessed_count_in_the_expected_error():
    truth = np.convolve(np.random.default_rng(0).normal(size=40_000), np.hanning(60), "same")  # smooth, with no period
    x = holed(truth, 0.1)
    x[10_000:25_000] = np.nan
    with pytest.warns(tm.TensormendWarning, match="coarse version"):
        result = tm.complete(x, method=tm.methods.Auto("fast"), memory="2MB")
    assert 0.6 < result.expected_error.item() / rmse(result.data[result.was_filled], truth[result.was_filled]) < 1.5


def test_the_default_loses_little_in_tiles_and_knows_its_error():
    truth = data.chelsea()[:256, :256].astype(np.float32)
    x, fast = holed(truth, 0.7), tm.methods.Auto("fast")
    whole, tiled = (tm.complete(x, method=fast, memory=size, uncertainty=True) for size in (None, "10MB"))
    gaps = np.isnan(x)
    error = rmse(tiled.data[gaps], truth[gaps])
    assert tiled.iterations > 4
    assert 20 * np.log10(error / rmse(whole.data[gaps], truth[gaps])) < 0.3
    assert 0.8 < tiled.expected_error.mean() / error < 1.25
    assert 0.85 < np.mean(np.abs(tiled.data - truth)[gaps] < 1.645 * tiled.std[gaps]) < 0.95
    assert not tiled.std[~gaps].any()


def test_masks_domain_and_bounds_reach_every_tile():
    truth = waves()
    gaps = np.random.default_rng(0).random((150, 170, 1)) < 0.2
    domain = np.ones((150, 170, 1), bool)
    domain[:70, :90] = False
    results = [
        tm.complete(
            np.where(gaps | ~domain, junk, truth),
            gaps=gaps,
            domain=domain,
            bounds=(2.1, 3.9),
            method="halrtc",
            memory="2MB",
        )
        for junk in (np.nan, 1e30)
    ]
    filled = np.broadcast_to(gaps & domain, truth.shape)
    np.testing.assert_array_equal(results[0].was_filled, filled)
    np.testing.assert_array_equal(results[0].data[filled], results[1].data[filled])
    assert np.isnan(results[0].data[:70, :90]).all()
    assert 2.1 <= float(results[0].data[filled].min()) < 2.11 and 3.89 < float(results[0].data[filled].max()) <= 3.9


def test_an_empty_series_is_named_by_its_place_in_the_whole():
    x = np.random.default_rng(0).normal(size=(3000, 1)) * np.sin(np.arange(12.0))
    x[2500] = np.nan
    with pytest.warns(tm.TensormendWarning, match="slice 2500 of axis 0 is empty"):
        result = tm.complete(x, method="halrtc", ordered=(), memory="1MB")
    assert np.isfinite(result.data).all()


@pytest.mark.parametrize(
    ("spoil", "keywords", "message"),
    [
        ((120, 130, 1), {}, r"\(120, 130, 1\) is infinite"),
        (None, {"gaps": True}, "nothing is observed"),
        (None, {"gaps": np.zeros((150, 170), bool)}, "does not broadcast"),
        (None, {"gaps": False, "observed": True}, "not both"),
        (None, {"bounds": (2, 1)}, "low <= high"),
        (None, {"tensorize": (150, 510)}, "solved in tiles"),
    ],
)
def test_bad_input_is_refused(spoil, keywords, message):
    x = waves()
    if spoil:
        x[spoil] = np.inf
    with pytest.raises(ValueError, match=message):
        tm.complete(x, method="halrtc", memory="2MB", **keywords)


def test_data_with_no_gap_comes_back_as_it_is():
    x = (50 * waves()).astype(np.uint8)
    result = tm.complete(x, method="halrtc", memory="2MB")
    np.testing.assert_array_equal(result.data, x)
    assert not result.was_filled.any()


def test_a_run_that_is_out_of_time_fills_every_gap_and_says_so():
    truth = waves()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = tm.complete(holed(truth), method="halrtc", memory="2MB", time_limit=0)
    assert any("time_limit was reached" in str(warning.message) for warning in caught)
    assert result.converged is False
    assert rmse(result.data, truth) < 0.1


def test_a_callback_stops_the_tiles():
    result = tm.complete(holed(waves()), method="halrtc", memory="1MB", callback=lambda step: True)
    assert result.converged is False and result.iterations <= 3
    assert np.isfinite(result.data).all()


def test_repair_in_tiles_changes_only_what_it_flags():
    rng = np.random.default_rng(0)
    truth = waves() + rng.normal(0, 0.01, (150, 170, 3)).astype(np.float32)
    wrong = rng.random(truth.shape) < 0.01
    x = truth + wrong * np.float32(2)
    result = tm.repair(x, method=tm.methods.Auto("fast"), memory="4MB")
    assert result.iterations > 1
    assert np.count_nonzero(result.outliers != wrong) < 0.05 * wrong.sum()
    np.testing.assert_array_equal(result.data[~result.outliers], x[~result.outliers])
    assert rmse(result.data, truth) < 0.01


@pytest.mark.parametrize(
    ("case", "is_tiled"), [("field", True), ("room", False), ("sparse", False), ("void", False), ("table", False)]
)
def test_large_data_is_tiled_unasked_only_where_that_loses_nothing(monkeypatch, case, is_tiled):
    monkeypatch.setattr("tensormend.api.tiled.LARGEST_TILE", 50_000)
    monkeypatch.setattr("tensormend.tiling.plan.CROP_ENTRIES", 5000)
    truth = waves((20_000, 1, 6))[:, 0] if case == "table" else waves((200, 200, 3))
    x = holed(truth, 0.85 if case == "sparse" else 0.3)
    if case == "void":
        x[20:180, 20:180] = np.nan
    memory = "1GB" if case == "room" else None
    with warnings.catch_warnings(action="ignore"):
        result = tm.complete(
            x, ordered=(0,) if case == "table" else (0, 1), method=tm.methods.Auto("fast"), memory=memory
        )
    assert (len(result.history) > 3) == is_tiled
    assert case == "void" or rmse(result.data, truth) < 0.05


def test_tiles_keep_the_bands_of_a_cube_together():
    from scipy.ndimage import gaussian_filter

    rng = np.random.default_rng(0)
    maps = gaussian_filter(rng.normal(size=(110, 110, 2)), (1, 1, 0))
    cube = maps @ (1 + gaussian_filter(rng.normal(size=(2, 80)), (0, 6)))
    prepared = prepare(unpack(holed(cube)), Description(ordered=(0, 1, 2)), part_size=250_000)
    assert min(Grid.of(cube.shape, (0, 1, 2), 250_000).counts) > 1
    assert surveyed(prepared.layers, prepared.meaning, 250_000, Run()).grid.tile[2] == 80
