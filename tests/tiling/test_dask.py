"""Dask arrays give lazy results, on threads and on a cluster that the tests start."""

import os
import signal
import socket
import subprocess
import sys

import numpy as np
import pytest

import tensormend as tm
from tensormend.tiling.blend import Cell
from tensormend.tiling.cluster import computing, for_each_block
from tensormend.tiling.streams import lazy
from tensormend.tiling.tiles import Solved
from tensormend.tiling.unpacking import store_blocks, unpacked

dask = pytest.importorskip("dask")
da = pytest.importorskip("dask.array")
distributed = pytest.importorskip("distributed")

pytestmark = pytest.mark.filterwarnings("ignore:.*did not converge")

TILED = {"method": "halrtc", "memory": "2MB", "max_iter": 15}


@pytest.fixture(scope="module")
def x():
    i, j, k = np.ogrid[:150, :170, :3]
    values = (np.sin(i / 9 + k) * np.cos(j / 13) + 3).astype(np.float32)
    values[np.random.default_rng(0).random(values.shape) < 0.3] = np.nan
    return values


@pytest.fixture(scope="module")
def in_memory(x):
    return tm.complete(x, **TILED).data


def test_a_lazy_result_equals_the_one_in_memory(x, in_memory):
    array = da.from_array(x, (40, 64, 2)) + 0
    result = tm.complete(array, **TILED)
    assert result.converged is None
    assert result.data.chunks == result.was_filled.chunks == result.domain.chunks == array.chunks
    np.testing.assert_array_equal(result.data.compute(), in_memory)
    np.testing.assert_array_equal(result.was_filled.compute(), np.isnan(x))


def test_only_the_tiles_that_are_asked_for_are_solved(x, monkeypatch):
    fits, steps = [], tm.methods.HaLRTC.steps
    monkeypatch.setattr(tm.methods.HaLRTC, "steps", lambda *arguments: fits.append(1) or steps(*arguments))
    result = tm.complete(da.from_array(x, 20), **TILED)
    result.was_filled.compute()
    assert len(fits) == 1  # the sample
    result.data[:10, :10].compute()
    assert len(fits) == 2


def test_a_small_array_is_solved_whole(x):
    small = x[:30, :30]
    result = tm.complete(da.from_array(small, 10), method="halrtc")
    assert isinstance(result.data, da.Array) and result.converged is None
    np.testing.assert_array_equal(result.data.compute(), tm.complete(small, method="halrtc").data)


def test_xarray_keeps_its_labels_and_stays_lazy(x, in_memory):
    xr = pytest.importorskip("xarray")
    labelled = xr.DataArray(np.nan_to_num(x), {"lat": np.arange(150.0)}, ("lat", "lon", "band"), "sst").chunk(50)
    gaps = (labelled == 0).transpose("band", "lon", "lat")
    result = tm.complete(labelled, gaps=gaps, ordered=("lat", "lon"), **TILED)
    assert result.data.chunks == labelled.chunks
    xr.testing.assert_identical(result.data.compute(), labelled.copy(data=in_memory))


def test_a_masked_dask_array_marks_its_gaps(x, in_memory):
    masked = da.ma.masked_equal(da.from_array(np.nan_to_num(x), 60), 0)
    np.testing.assert_array_equal(tm.complete(masked, **TILED).data.compute(), in_memory)


def test_unknown_chunk_sizes_are_refused(x):
    array = da.from_array(x, 50)
    with pytest.raises(ValueError, match="compute_chunk_sizes"):
        tm.complete(array[array[:, 0, 0] > 0], method="halrtc")


def test_a_store_is_read_in_windows(x, in_memory):
    sizes = []

    class Store:
        shape, dtype, ndim = x.shape, x.dtype, x.ndim

        def __getitem__(self, region):
            sizes.append(x[region].size)
            return x[region]

    out = np.zeros_like(x)
    for_each_block(out.__setitem__, tm.complete(lazy(Store()), **TILED).data)
    np.testing.assert_array_equal(out, in_memory)
    assert max(sizes) < x.size / 4


def test_blocks_do_not_pile_up_while_a_store_is_streamed():
    from dask.callbacks import Callback

    values = np.random.default_rng(0).random((300, 300, 3), np.float32)
    values[values < 0.2] = np.nan
    result = tm.complete(lazy(Maps(values)), method="halrtc", max_iter=1, ordered=(0, 1), memory="1MB")
    held = []

    def count(key, value, graph, state, worker):
        blocks = [block for block in state["cache"].values() if isinstance(block, np.ndarray)]
        held.append(sum(block.dtype != object or isinstance(block.flat[0], Cell | Solved) for block in blocks))

    with Callback(posttask=count), dask.config.set(num_workers=2):
        for_each_block(lambda *blocks: None, np.where(result.was_filled, result.data, np.nan), result.was_filled)
    assert len(held) > result.data.npartitions and max(held) < 16 < result.data.npartitions / 3


def test_a_tile_on_another_thread_keeps_blas_to_one_core():
    """In a new process, since the first thread to set a limit matters to threadpoolctl."""
    script = """
from concurrent.futures import ThreadPoolExecutor
from threadpoolctl import threadpool_info
from tensormend.runtime.threads import one_thread, workers

def tile():
    with one_thread():
        return max(library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas")

with workers():
    pass
print(ThreadPoolExecutor().submit(tile).result())
"""
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "2"}
    assert subprocess.check_output([sys.executable, "-c", script], env=environment).strip() == b"1"


def test_a_cluster_gives_the_same_result_also_when_a_worker_is_killed(x, in_memory):
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0", silence_logs=50
    ) as cluster:
        victims = [cluster.workers[0].pid]
        out = np.zeros_like(x)

        def store(region, block):
            out[region] = block
            while victims:
                os.kill(victims.pop(), signal.SIGKILL)

        with computing(cluster.scheduler_address):
            for_each_block(store, tm.complete(lazy(x), **TILED).data)
    assert not victims
    np.testing.assert_array_equal(out, in_memory)


@pytest.mark.parametrize("listens", [True, False])
def test_a_scheduler_that_does_not_answer_is_named(listens, monkeypatch):
    monkeypatch.setattr("tensormend.tiling.cluster._CONNECT_SECONDS", 0.5)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        if listens:
            silent.listen()
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        with pytest.raises(ValueError, match=f"no Dask scheduler answers at {address}"), computing(address):
            pass


class Maps:
    """A store that packs each map by itself, and counts how often one is touched."""

    def __init__(self, values):
        self.values, self.shape, self.dtype, self.ndim = values, values.shape, values.dtype, values.ndim
        self.packing, self.touched = (1, *values.shape[1:]), np.zeros(len(values), int)

    def __getitem__(self, region):
        self.touched[region[0]] += 1
        return self.values[region]

    def __setitem__(self, region, block):
        self.touched[region[0]] += 1
        self.values[region] = block


def test_each_chunk_of_a_store_is_unpacked_once_and_packed_once(x, in_memory, tmp_path, monkeypatch):
    for module in ("streams", "unpacking"):
        monkeypatch.setattr(f"tensormend.tiling.{module}.CHUNK_ENTRIES", 4000)
    source, target = Maps(x), Maps(np.zeros_like(x))
    with unpacked(lazy(source), tmp_path) as array:
        store_blocks(target.__setitem__, tm.complete(array, **TILED).data)
    np.testing.assert_array_equal(target.values, in_memory)
    assert set(source.touched) == set(target.touched) == {1}
    assert not any(tmp_path.iterdir())


def test_query_planning_gives_the_same_result():
    script = """
import dask.array as da, numpy as np, tensormend as tm
x = np.random.default_rng(0).random((20, 40, 40))
x[x < 0.1] = np.nan
fill = lambda x: tm.complete(x, method="interpolation", memory="2MB", ordered=(1, 2)).data
np.testing.assert_array_equal(fill(da.from_array(x, 20)).compute(), fill(x))
"""
    subprocess.run([sys.executable, "-c", script], env=os.environ | {"DASK_ARRAY__QUERY_PLANNING": "True"}, check=True)
