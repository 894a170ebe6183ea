import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tensormend as tm
from tensormend.models.tensorization import visual_layout

pytestmark = pytest.mark.filterwarnings("ignore::tensormend.TensormendWarning")


def test_each_mode_pairs_a_row_bit_with_a_column_bit_finest_first():
    rows, columns = np.indices((8, 8))
    layout = visual_layout((8, 8), (0, 1))
    ket_rows, ket_columns = layout.forward(rows), layout.forward(columns)
    for place in range(3):
        index = tuple(slice(None) if mode == place else 0 for mode in range(3))
        assert ket_rows[index].tolist() == [0, 0, 2**place, 2**place]
        assert ket_columns[index].tolist() == [0, 2**place, 0, 2**place]


@settings(max_examples=60, derandomize=True, database=None, deadline=None)
@given(st.lists(st.integers(1, 23), min_size=1, max_size=4), st.data())
def test_the_inverse_is_exact_and_no_slice_is_all_padding(shape, data):
    ordered = tuple(axis for axis in range(len(shape)) if data.draw(st.booleans()))
    x = np.arange(1, np.prod(shape) + 1).reshape(shape)
    layout = visual_layout(x.shape, ordered)
    ket = layout.forward(x)
    np.testing.assert_array_equal(layout.backward(ket), x)
    np.testing.assert_array_equal(ket[layout.forward_indices(tuple(np.indices(shape)))], x)
    assert all(np.moveaxis(ket, mode, 0).reshape(size, -1).any(1).all() for mode, size in enumerate(ket.shape))


def test_an_awkward_size_is_padded_a_little_into_small_modes():
    layout = visual_layout((257, 391, 3), (0, 1))
    assert max(layout.inner) <= 25
    assert np.prod(layout.inner) < 1.1 * 257 * 391 * 3


@pytest.mark.parametrize("shape", [(3, 32, 32), (32, 32, 3)])
def test_colour_stays_whole_wherever_it_is(shape):
    ordered = tuple(axis for axis, size in enumerate(shape) if size > 3)
    assert visual_layout(shape, ordered).inner == (4, 4, 4, 4, 4, 3)


def test_the_picture_of_a_video_is_found_when_time_comes_first():
    assert visual_layout((8, 32, 32), (0, 1, 2)).inner == (4, 4, 4, 4, 4, 2, 2, 2)


@pytest.mark.parametrize("method", ["halrtc", tm.methods.TRLRF(rank=3)], ids=["halrtc", "trlrf"])
def test_a_completion_method_takes_it_at_a_prime_size(method):
    truth = 2 + np.outer(np.sin(np.arange(37) / 7), np.cos(np.arange(41) / 9))
    gaps = np.random.default_rng(0).random(truth.shape) < 0.2
    result = tm.complete(truth, gaps=gaps, method=method, tensorize=True, max_iter=150)
    np.testing.assert_array_equal(result.was_filled, gaps)
    np.testing.assert_array_equal(result.data[~gaps], truth[~gaps])
    assert tm.metrics.rmse(truth, result.data, where=gaps) < 0.3 * truth.std()
