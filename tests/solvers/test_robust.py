"""The named robust methods."""

import numpy as np
import pytest

import tensormend as tm
from tensormend.algebra.thresholding import WarmStart, shrink_mode
from tensormend.methods import RTRC, TRPCASNN, TRRPCA


def ring(shape, rank, rng):
    return tm.TensorRing(factors=tuple(rng.standard_normal((rank, size, rank)) for size in shape)).to_array()


def spoiled(truth, rng, missing=0.0):
    hit = rng.random(truth.shape) < 0.1
    x = truth + hit * rng.uniform(-1, 1, truth.shape) * np.abs(truth).max()
    return np.where(rng.random(truth.shape) < missing, np.nan, x)


@pytest.mark.parametrize(("method", "missing"), [("trrpca", 0), ("rtrc", 0.2)])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_rings_are_recovered(method, missing, dtype):
    for seed in range(5):
        rng = np.random.default_rng(seed)
        truth = ring((10, 10, 10, 10), 2, rng)
        result = tm.repair(spoiled(truth, rng, missing).astype(dtype), method=method)
        assert result.converged and tm.metrics.rse(truth, result.data) < 1e-3


def test_one_unfolding_is_enough_with_the_theorems_weight():
    rng = np.random.default_rng(0)
    truth = ring((12, 12, 12, 12), 2, rng)
    result = tm.repair(spoiled(truth, rng), method=TRRPCA(unfoldings=1))
    assert result.method == TRRPCA(unfoldings=(1,), weights=(1,), sparsity=144**-0.5)
    assert tm.metrics.rse(truth, result.data) < 1e-3


def test_snn_recovers_a_tucker_tensor_and_flags_its_errors():
    rng = np.random.default_rng(0)
    factors = tuple(rng.standard_normal((30, 2)) for _ in range(3))
    truth = tm.Tucker(core=rng.standard_normal((2, 2, 2)), factors=factors).to_array()
    x = spoiled(truth, rng)
    result = tm.repair(x, method="trpca-snn")
    assert tm.metrics.rse(truth, result.data) < 1e-3
    assert result.outliers[np.abs(x - truth) > 0.1 * truth.std()].all()
    assert result.outliers[x == truth].mean() < 1e-3


def test_tnn_recovers_a_tensor_of_low_tubal_rank():
    rng = np.random.default_rng(0)
    left, right = (np.fft.fft(rng.standard_normal(shape)) for shape in [(40, 2, 6), (2, 40, 6)])
    truth = np.fft.ifft(np.einsum("irk,rjk->ijk", left, right)).real
    assert tm.metrics.rse(truth, tm.repair(spoiled(truth, rng), method="trpca-tnn").data) < 1e-3


@pytest.mark.parametrize("method", ["rtrc", "trpca-snn", "trpca-tnn"])
def test_float32_converges_on_data_that_is_not_of_low_rank(method):
    rng = np.random.default_rng(0)
    x = rng.standard_normal((48, 48, 1)).cumsum(0).cumsum(1) + rng.normal(200, 0.05, (48, 48, 3))
    assert tm.repair(x.astype(np.float32), method=method).converged


@pytest.mark.parametrize(("weights", "shares"), [(None, (0.5, 0.5)), ((3, 1), (0.75, 0.25))])
def test_the_objective_is_the_models(weights, shares):
    rng = np.random.default_rng(0)
    x = spoiled(ring((6, 5, 6, 5), 2, rng), rng)
    x /= np.abs(x).max()
    result = tm.repair(x, method=TRRPCA(weights=weights, sparsity=0.2), tol=1e-6)
    unfoldings = [result.data.reshape(30, 30), result.data.transpose(1, 2, 3, 0).reshape(30, 30)]
    expected = np.dot(shares, [np.linalg.norm(matrix, "nuc") for matrix in unfoldings])
    expected += 0.2 * np.abs(x - result.data).sum()
    assert result.history[-1].objective == pytest.approx(expected, rel=1e-3)


def test_weights_go_with_the_unfoldings_as_listed_and_zero_leaves_one_out():
    rng = np.random.default_rng(0)
    x = spoiled(ring((6, 5, 4, 5), 2, rng), rng)
    alone = tm.repair(x, method=RTRC(unfoldings=1)).data
    np.testing.assert_array_equal(tm.repair(x, method=RTRC(weights=(0, 7))).data, alone)
    np.testing.assert_array_equal(tm.repair(x, method=RTRC(unfoldings=(1, 0), weights=(7, 0))).data, alone)


@pytest.mark.parametrize(("drift", "is_reused"), [(0.003, True), (1, False)])
def test_warm_eigenvectors_are_reused_only_while_they_give_the_same_result(drift, is_reused):
    rng, warm = np.random.default_rng(0), WarmStart(1e-4)
    x = rng.standard_normal((30, 90)) * np.geomspace(1, 30, 30)[:, None]
    shrink_mode(x, 0, 2.0, warm=warm)
    vectors, later = warm.vectors, x + drift * rng.standard_normal(x.shape)
    (ours, norm), (exact, exact_norm) = shrink_mode(later, 0, 1.8, warm=warm), shrink_mode(later, 0, 1.8)
    assert (warm.vectors is vectors) == is_reused
    assert tm.metrics.rse(exact, ours) < 1e-6 and norm == pytest.approx(exact_norm, rel=1e-5)


def test_trrpca_refuses_gaps_but_not_the_padding_of_a_picture():
    picture = 2 + np.outer(np.sin(np.arange(37) / 7), np.cos(np.arange(41) / 9))
    assert tm.metrics.rse(picture, tm.repair(picture, method="trrpca").data) < 0.05
    picture[3, 4] = np.nan
    with pytest.raises(ValueError, match=r"has 1; use method='rtrc'"):
        tm.repair(picture, method="trrpca")


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: RTRC(unfoldings=()), "at least one"),
        (lambda: RTRC(unfoldings=-1), "unfoldings"),
        (lambda: RTRC(unfoldings=2), "0 to 1, not 2"),
        (lambda: RTRC(weights=(1, 1, 1)), "each of the 2 unfoldings"),
        (lambda: RTRC(weights=(0, 0)), "above 0"),
        (lambda: RTRC(sparsity=0), "sparsity"),
        (lambda: TRPCASNN(weights=(1, 1)), "3 axes"),
    ],
)
def test_bad_parameters_are_named(make, message):
    with pytest.raises(ValueError, match=message):
        tm.repair(np.ones((3, 4, 5)), method=make())
