"""Sparse input: SciPy's arrays, and FROSTT files."""

import gzip
import pickle
import tracemalloc
import warnings

import numpy as np
import pytest
from scipy import sparse

import tensormend as tm
from tensormend.formats.arrays import frostt


def sample(shape=(30, 25, 20), count=3000, rank=2, noise=0.0, least=0.0):
    """A model, a sparse array of its entries (some of them twice), and other indices to test on."""
    rng = np.random.default_rng(0)
    truth = tm.CP(weights=np.ones(rank), factors=tuple(rng.uniform(least, 1, (size, rank)) for size in shape))
    listed, others = (tuple(rng.integers(size, size=count) for size in shape) for _ in range(2))
    values = truth.at(listed) + noise * rng.standard_normal(count)
    return truth, sparse.coo_array((values, listed), shape), others


def like(x, values):
    return sparse.coo_array((values, x.coords), x.shape)


@pytest.fixture(autouse=True)
def _no_warning_is_unexpected():
    with warnings.catch_warnings():
        warnings.simplefilter("error", tm.TensormendWarning)
        yield


@pytest.mark.parametrize("shape", [(60, 50), (30, 25, 20), (12, 10, 9, 8, 7)], ids=str)
@pytest.mark.parametrize("method", ["auto", tm.methods.CPALS(2)], ids=["auto", "rank given"])
def test_any_order_is_recovered(shape, method):
    truth, x, others = sample(shape)
    before = x.copy()
    result = tm.complete(x, method=method)
    assert result.converged and result.method == tm.methods.CPALS(2) and result.model.shape == shape
    assert tm.metrics.rse(truth.at(others), result.model.at(others)) < 1e-3
    np.testing.assert_array_equal(np.vstack([x.data, *x.coords]), np.vstack([before.data, *before.coords]))


def test_a_very_thin_tensor_is_recovered_in_memory_that_follows_its_entries():
    truth, x, others = sample((1000,) * 3, 60_000, 3)
    tm.complete(sample()[1])
    tracemalloc.start()
    model = tm.complete(x).model
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert model.rank == 3 and tm.metrics.rse(truth.at(others), model.at(others)) < 1e-3
    assert peak < 300 * x.nnz


def test_many_slices_with_few_entries_do_not_spoil_the_fit():
    rng, shape = np.random.default_rng(0), (4000, 200, 20)
    truth = tm.CP(weights=np.ones(3), factors=tuple(rng.random((size, 3)) for size in shape))
    listed = tuple((size * rng.random(22_000) ** 3).astype(int) for size in shape)
    values = truth.at(listed)
    x = sparse.coo_array((values + 0.1 * values.std() * rng.standard_normal(len(values)), listed), shape)
    with pytest.warns(tm.TensormendWarning):
        model = tm.complete(x, method=tm.methods.CPALS(3)).model
    others = tuple(map(rng.permutation, listed))
    assert tm.metrics.rse(truth.at(others), model.at(others)) < 0.11


def test_a_tensor_of_more_than_2_to_the_64_cells():
    truth, x, others = sample((100,) * 10, 8000, 1, least=0.5)
    model = tm.complete(x, method=tm.methods.CPALS(1)).model
    assert tm.metrics.rse(truth.at(others), model.at(others)) < 1e-3


def test_the_expected_error_is_the_true_one():
    truth, x, others = sample((100,) * 3, 8000, noise=0.05)
    with pytest.warns(tm.TensormendWarning, match="more than once"):
        result = tm.complete(x)
    actual = np.hypot(tm.metrics.rmse(truth.at(others), result.model.at(others)), 0.05)
    assert result.expected_error == pytest.approx(actual, rel=0.15)


@pytest.mark.parametrize("method", ["auto", tm.methods.CPALS(3)], ids=["auto", "rank given"])
@pytest.mark.parametrize("mean", [0, 10])
def test_a_fit_that_is_no_better_than_the_mean_warns(method, mean):
    with pytest.warns(tm.TensormendWarning) as caught:
        tm.complete(like(sample()[1], np.random.default_rng(0).normal(mean, 1, 3000)), method=method)
    assert any("no better than the mean" in str(warning.message) for warning in caught)


def test_a_stored_zero_is_a_value_and_a_stored_nan_is_a_gap():
    truth, x, others = sample()
    values = np.where(x.coords[0] == 3, 0, x.data)
    values[::7] = np.nan
    expected = np.where(others[0] == 3, 0, truth.at(others))
    np.testing.assert_allclose(tm.complete(like(x, values)).model.at(others), expected, atol=1e-3)


def test_repeats_are_averaged_and_empty_slices_get_the_mean_of_the_others():
    rows, columns = np.nonzero(np.ones((6, 5)))
    values = (rows + 1.0) * (columns + 1)
    x = sparse.coo_array((np.r_[values - 1, values + 1], (np.tile(rows + 1, 2), np.tile(columns, 2))), (7, 5))
    with pytest.warns(tm.TensormendWarning) as caught:
        filled = tm.complete(x).model.to_array()
    np.testing.assert_allclose(filled, np.outer([3.5, 1, 2, 3, 4, 5, 6], [1, 2, 3, 4, 5]), rtol=1e-3)
    assert [str(warning.message)[:20] for warning in caught] == ["slice 0 of axis 0 is", "30 of the entries ar"]


def test_units_types_layouts_and_the_order_of_the_list_do_not_matter():
    _, x, others = sample((60, 50))
    unique = np.unique(np.ravel_multi_index(x.coords, x.shape), return_index=True)[1][::-1]
    x = sparse.coo_array((x.data[unique], tuple(index[unique] for index in x.coords)), x.shape)
    expected = tm.complete(x).model.at(others)
    for same in (x.tocsr(), x.tocsc(), sparse.coo_matrix(x)):
        np.testing.assert_array_equal(tm.complete(same).model.at(others), expected)
    for scale in (1e-9, 1e9):
        np.testing.assert_allclose(tm.complete(x * scale).model.at(others) / scale, expected, rtol=1e-4)
    counts = tm.complete(like(x, np.round(1000 * x.data).astype(np.int16))).model.at(others)
    assert counts.dtype == np.float32 and tm.metrics.rse(1000 * expected, counts) < 1e-2


@pytest.mark.parametrize("value", [0.0, 7.0])
def test_constant_data_stays_constant(value):
    _, x, others = sample()
    np.testing.assert_allclose(tm.complete(like(x, np.full(x.nnz, value))).model.at(others), value, rtol=1e-3)


def test_a_few_entries_give_a_guess_and_say_so():
    with pytest.warns(tm.TensormendWarning, match="too few"):
        result = tm.complete(sparse.coo_array(np.array([[1.0, 2], [2, 0]])))
    assert result.expected_error is None and 1 < result.model.at((1, 1)) < 5


def test_the_limits_of_a_run_hold():
    x, steps = sample()[1], []
    assert tm.complete(x, tol=0, callback=lambda step: steps.append(step) or True).history == (steps[0],)
    for limit in ({"max_iter": 2, "tol": 0}, {"time_limit": 0}):
        with pytest.warns(tm.TensormendWarning) as caught:
            assert not tm.complete(x, **limit).converged
        assert any("did not converge" in str(warning.message) for warning in caught)


def test_the_result_has_no_dense_array_and_pickles():
    _, x, others = sample()
    result = tm.complete(x)
    for name in ("data", "was_filled", "domain"):
        with pytest.raises(ValueError, match=r"result\.model\.at"):
            getattr(result, name)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(result)).model.at(others), result.model.at(others))


def test_bad_input_is_refused_with_its_cause():
    x = sample()[1]
    cases = {
        "nothing is observed": (sparse.coo_array((4, 5)), {}),
        "infinite": (like(x, np.r_[np.inf, x.data[1:]]), {}),
        "complex": (x * 1j, {}),
        r"2\*\*53": (like(x, np.full(x.nnz, 2**53 + 1)), {}),
        "at least 2 axes": (sparse.coo_array(np.ones(4)), {}),
        "renumber": (sparse.coo_array(([1.0], ([0], [0])), (10**13, 2)), {}),
        "lower the rank": (x, {"method": tm.methods.CPALS(10**7)}),
        "needs a dense array": (x, {"method": "halrtc"}),
        "gaps= is not for sparse": (x, {"gaps": np.zeros(x.shape, bool)}),
        "bounds= is not for sparse": (x, {"bounds": (0, 1)}),
        "expected_error": (x, {"uncertainty": True}),
    }
    for cause, (given, options) in cases.items():
        with pytest.raises(ValueError, match=cause):
            tm.complete(given, **options)
    with pytest.raises(ValueError, match="only complete"):
        tm.repair(x)


@pytest.mark.parametrize("name", ["x.tns", "x.tns.gz"])
def test_a_file_reads_back_exactly(tmp_path, name):
    x = sample()[1]
    frostt.write_entries(tmp_path / name, np.stack(x.coords, 1), x.data * 1e-7)
    again = frostt.read_entries(tmp_path / name)
    np.testing.assert_array_equal(np.vstack([again.data, *again.coords]), np.vstack([x.data * 1e-7, *x.coords]))
    np.testing.assert_array_equal(frostt.read_indices(tmp_path / name, x.shape), np.stack(x.coords, 1))


@pytest.mark.parametrize(
    ("text", "shape"),
    [
        ("1 2 1 0.5\n2 1 3 0\n", (2, 2, 3)),
        ("\ufeff# a note\r\n\r\n1\t2  1 5e-1 # another\r\n2.0 1 3 0", (2, 2, 3)),
        ("# with a header\n3 2\n4 5 6\n1 2 1 .5\n2 1 3 0\n", (4, 5, 6)),
    ],
)
def test_files_are_read_as_people_write_them(tmp_path, text, shape):
    (tmp_path / "x.tns").write_bytes(text.encode())
    x = frostt.read_entries(tmp_path / "x.tns")
    assert x.shape == shape and x.data.tolist() == [0.5, 0]
    assert np.stack(x.coords, 1).tolist() == [[0, 1, 0], [1, 0, 2]]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"# nothing\n", "lists no entries"),
        (b"1 1 2.5\n# note\n0 1 3\n", "line 3 .* index 0 in column 1.* count from 1"),
        (b"1 1.5 2\n", "line 1 .* index 1.5 in column 2"),
        (b"1 nan 2\n", "index nan"),
        (b"1 1 2\n1 2\n", "line 2 .* has 2 numbers"),
        (b"1 1 2\n1,2,3\n", "line 2 .* '1,2,3'"),
        (b"1\n2\n", "one number"),
        (b"2 3\n4 4\n1 1 2\n", "promises 3 entries"),
        (b"2 1\n4 4\n1 5 2\n", "line 3 .* from 1 to 4"),
        (gzip.compress(b"1 1 2\n" * 5000)[:-12], "cut off"),
        (b"\x93NUMPY\xff", "mislabelled"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_file_is_refused_with_its_line(tmp_path, content, cause):
    (tmp_path / "x.tns").write_bytes(content)
    with pytest.raises(ValueError, match=cause):
        frostt.read_entries(tmp_path / "x.tns")


def test_indices_must_fit_the_tensor(tmp_path):
    (tmp_path / "at.tns").write_text("1 1\n3 9\n")
    with pytest.raises(ValueError, match=r"line 2 .* from 1 to 5"):
        frostt.read_indices(tmp_path / "at.tns", (5, 5))
    with pytest.raises(ValueError, match="3 axes"):
        frostt.read_indices(tmp_path / "at.tns", (9, 9, 9))
