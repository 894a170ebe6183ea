"""Each tuned kernel of the completion methods against its plain formula."""

import math
import threading
import weakref
from functools import reduce

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from threadpoolctl import threadpool_info, threadpool_limits

from tensormend.algebra import fused, modes
from tensormend.algebra.factors import nonnegative, ring, tucker
from tensormend.algebra.factors.matrix import Factorization
from tensormend.algebra.fields import smoothing
from tensormend.algebra.linear import orthonormal, solve_positive
from tensormend.algebra.thresholding import shrink_mode
from tensormend.runtime import threads

seeded = settings(max_examples=40, derandomize=True, database=None, deadline=None)
# Between them, these take every branch: thin and thick sides, a tall unfolding, and enough work for threads.
SHAPES = [(7,), (5, 6), (40, 3), (4, 5, 3), (3, 6, 20), (2, 30, 2), (3, 1, 4, 2), (90, 100, 64)]
sizes_and_ranks = st.lists(st.tuples(st.integers(1, 4), st.integers(1, 3)), min_size=2, max_size=6)


@pytest.fixture(autouse=True, scope="module")
def two_threads():
    with threadpool_limits(2), threads.workers():
        yield


def normal(*shape, seed=0):
    return np.random.default_rng([seed, *shape]).standard_normal(shape)


def close(actual, expected, tolerance=1e-9):
    assert np.shape(actual) == np.shape(expected)
    assert np.linalg.norm(actual - expected) <= tolerance * max(np.linalg.norm(expected), 1)


def plain_product(x, matrix, axis):
    return np.moveaxis(np.tensordot(matrix, x, (1, axis)), 0, axis)


@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_mode_products_and_inner_products(shape):
    x = normal(*shape)
    for axis, size in enumerate(shape):
        matrix = normal(17, size)
        y = modes.mode_product(x, matrix, axis)
        close(y, plain_product(x, matrix, axis))
        close(modes.mode_inner(x, y, axis), modes.unfold(x, axis) @ modes.unfold(y, axis).T)
        close(modes.mode_gram(x, axis), modes.unfold(x, axis) @ modes.unfold(x, axis).T)
        np.testing.assert_array_equal(modes.fold(modes.unfold(x, axis), axis, shape), x)


@pytest.mark.parametrize("shape", [(20, 30), (200, 6), (320, 340)], ids=str)
def test_leading_vectors_span_those_of_the_svd(shape):
    x = normal(shape[0], 3) @ normal(3, shape[1]) + 0.01 * normal(*shape)
    found, exact = modes.leading_vectors(x, 0, 3), np.linalg.svd(x)[0][:, :3]
    close(found @ found.T, exact @ exact.T, 1e-6)


@pytest.mark.parametrize("shape", SHAPES[1:-1], ids=str)
@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-9), (np.float32, 1e-4)])
@pytest.mark.parametrize(("share", "keep"), [(0.1, 0), (0.9, 0), (2, 0), (0.9, 1)])
def test_singular_value_thresholding(shape, dtype, tolerance, share, keep):
    x = normal(*shape)
    for axis in range(x.ndim):
        u, values, vt = np.linalg.svd(modes.unfold(x, axis), full_matrices=False)
        threshold = share * float(values[0])
        values[keep:] = np.maximum(values[keep:] - threshold, 0)
        shrunk, nuclear = shrink_mode(x.astype(dtype), axis, threshold, keep)
        assert shrunk.dtype == dtype
        close(shrunk, modes.fold(u * values @ vt, axis, shape), tolerance)
        close(nuclear, values[keep:].sum(), 10 * tolerance)


def random_ring(pairs):
    ranks = [rank for _, rank in pairs]
    return [normal(ranks[n], size, ranks[(n + 1) % len(ranks)], seed=n) for n, (size, _) in enumerate(pairs)]


def chained(cores, index):
    return reduce(np.matmul, (core[:, i] for core, i in zip(cores, index, strict=True)))


@seeded
@given(sizes_and_ranks)
def test_a_ring_is_the_trace_of_its_slices(pairs):
    cores, shape = random_ring(pairs), tuple(size for size, _ in pairs)
    expected = np.reshape([np.trace(chained(cores, index)) for index in np.ndindex(shape)], shape)
    close(ring.ring_to_array(cores), expected)


@seeded
@given(sizes_and_ranks)
def test_normal_equations_are_those_of_the_subchain_of_the_newest_cores(pairs):
    cores, x, seen = random_ring(pairs), normal(*(size for size, _ in pairs)), []
    for n, products, gram in ring.normal_equations(x, cores):
        others, turned = cores[n + 1 :] + cores[:n], x.transpose(np.roll(range(x.ndim), -n))
        subchain = np.array([chained(others, index).T.ravel() for index in np.ndindex(turned.shape[1:])])
        close(products, modes.unfold(turned, 0) @ subchain)
        close(gram, subchain.T @ subchain)
        cores[n] = normal(*cores[n].shape, seed=9)
        seen.append(n)
    assert sorted(seen) == list(range(x.ndim))


@seeded
@given(sizes_and_ranks)
def test_tucker_contractions_are_those_of_the_kronecker_product(pairs):
    x, core = (normal(*sizes) for sizes in zip(*pairs, strict=True))
    factors, seen = [normal(*pair, seed=n) for n, pair in enumerate(pairs)], []
    close(tucker.tucker_to_array(core, factors).ravel(), reduce(np.kron, factors) @ core.ravel())
    for n, projected in tucker.projections(x, factors):
        kronecker = reduce(np.kron, factors[:n] + factors[n + 1 :])
        close(modes.unfold(projected, n), modes.unfold(x, n) @ kronecker)
        b = modes.unfold(core, n) @ kronecker.T
        close(tucker.factor_gram(core, [factor.T @ factor for factor in factors], n), b @ b.T)
        factors[n] = normal(*factors[n].shape, seed=9)
        seen.append(n)
    assert sorted(seen) == list(range(x.ndim))


def test_hosvd_is_exact_at_the_true_rank():
    x = tucker.tucker_to_array(normal(2, 4, 3), [normal(9, 2), normal(8, 4), normal(7, 3)])
    close(tucker.tucker_to_array(*tucker.hosvd(x, (2, 4, 3))), x)


def test_positive_systems():
    b, right = normal(6, 9), normal(4, 6)
    close(solve_positive(b @ b.T, right, ridge=0.5), right @ np.linalg.inv(b @ b.T + 0.5 * np.eye(6)))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_singular_system_still_gets_a_solution(dtype):
    b = normal(30, 3).astype(dtype)
    right = normal(4, 3).astype(dtype) @ b.T
    close(solve_positive(b @ b.T, right) @ (b @ b.T), right, 1e-3)


@pytest.mark.parametrize("size", [5, 600_000])
def test_refill(size):
    x, estimate, observed = normal(size), normal(size, seed=1), normal(size, seed=2) > 0
    old, expected = x.copy(), np.where(observed, x, estimate)
    change, misfit = fused.refill(x, estimate, observed)
    np.testing.assert_array_equal(x, expected)
    close(change, np.linalg.norm(x - old) / np.linalg.norm(x))
    close(misfit, np.sum((old - estimate)[observed] ** 2))


@pytest.mark.parametrize("size", [5, 600_000])
def test_consensus_is_a_relaxed_admm_step(size):
    x, copies, scaled, observed = normal(size), normal(3, size), normal(3, size, seed=1), normal(size, seed=2) > 0
    scaled -= ~observed * scaled.mean(0)  # as every earlier step leaves the multipliers
    relaxed = x + 1.7 * (copies - x)
    expected, old, inputs = np.where(observed, x, (relaxed - scaled).mean(0)), x.copy(), x + scaled
    change = fused.consensus(x, copies, inputs, observed, 1.7, 0.8)
    close(x, expected)
    close(inputs, x + 0.8 * (scaled + x - relaxed))
    close(change, max(np.linalg.norm(x - old), np.linalg.norm(copies - x) / math.sqrt(3)) / np.linalg.norm(x))


@pytest.mark.parametrize(("count", "size"), [(0, 5), (2, 5), (2, 600_000)])
def test_blend_is_an_admm_step(count, size):
    x, estimate, observed = normal(size), normal(size, seed=1), normal(size, seed=2) > 0
    copies, multipliers = normal(count, size), normal(count, size, seed=1)
    expected = np.where(observed, x, (4 * estimate + (copies - multipliers).sum(0)) / (4 + count))
    inputs = copies + multipliers
    blended = fused.blend(x, estimate, copies, inputs, observed, 4)
    close(x, expected)
    close(inputs, x + multipliers)
    close(copies, inputs)
    close(blended.misfit, np.sum((x - estimate) ** 2))


@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_smoothing_solves_its_tridiagonal_system(shape):
    x = normal(*shape)
    for axis, size in enumerate(shape):
        differences, smooth = np.diff(np.eye(size), axis=0), x.copy()
        smoothing.smooth_in_place(smooth, axis, 2.5)
        close(plain_product(smooth, np.eye(size) + 2.5 * differences.T @ differences, axis), x)
        close(smoothing.roughness(x, axis), np.sum(np.diff(x, axis=axis) ** 2))


def test_a_pyramid_fill_keeps_what_is_observed_and_follows_a_ramp():
    ramp = np.add.outer(np.arange(37.0), np.arange(50.0))[..., None] * [1, 1]
    observed = normal(*ramp.shape) > 0
    observed[..., 1] = False
    filled = smoothing.pyramid_fill(ramp * observed, observed, (0, 1), -1.0)
    np.testing.assert_array_equal(filled[observed], ramp[observed])
    assert np.abs(filled - ramp)[..., 0].mean() < 0.5
    assert (filled[..., 1] == -1).all()


@pytest.mark.parametrize("by_column", [False, True])
def test_nonnegative_steps_descend_to_the_least_squares_solution(by_column):
    from scipy.optimize import nnls

    b, x = normal(4, 12) * [[1], [3], [0.5], [1]], normal(5, 12)
    block, bound = nonnegative.NonnegativeBlock(np.ones((5, 4))), nonnegative.curvature(b @ b.T, by_column=by_column)
    assert np.linalg.eigvalsh(np.diag(bound) - b @ b.T).min() > -1e-9
    misfits = []
    for _ in range(400):
        block.step(lambda z: z @ b @ b.T, x @ b.T, bound, 0.9, 1)
        misfits.append(np.linalg.norm(block.value @ b - x))
    assert np.diff(misfits).max() < 1e-12
    close(block.value, np.array([nnls(b.T, row)[0] for row in x]), 1e-6)


@pytest.mark.parametrize("penalty", [0, 30, 1e9])
def test_the_chosen_columns_are_the_best_prefix(penalty):
    z, b = np.abs(normal(9, 6)), np.abs(normal(6, 11))
    x = z[:, 1:] @ b[1:]

    def cost(columns):
        return np.sum((x - z[:, columns] @ b[columns]) ** 2) / 2 + penalty * (len(columns) - 2) ** 2

    order = sorted(range(6), key=lambda column: cost([column]))
    best = min((order[:count] for count in range(1, 7)), key=cost)
    assert set(np.flatnonzero(nonnegative.chosen_columns(z, b @ b.T, x @ b.T, 2, penalty))) == set(best)


@pytest.mark.parametrize("fibres", [30, 9000])
def test_a_sweep_is_one_round_of_gauss_seidel(fibres):
    x, observed = normal(fibres, 20), normal(fibres, 20, seed=1) > 0
    factorization = Factorization(x.copy(), observed, np.sum(x[observed] ** 2))
    factorization.grow(3)
    y = x @ factorization.basis
    filled = np.where(observed, x, y @ factorization.basis.T)
    basis = np.linalg.qr(filled.T @ y)[0]
    factorization.sweep()
    close(factorization.fibres, filled)
    close(factorization.basis @ factorization.basis.T, basis @ basis.T)


def test_parallel_map_keeps_order_nests_and_uses_two_threads():
    assert threads.parallel_map(lambda n: threads.parallel_map(abs, range(-n, 0)), range(4)) == [
        list(range(n, 0, -1)) for n in range(4)
    ]
    meeting = threading.Barrier(2, timeout=20)
    assert sorted(threads.parallel_map(lambda _: meeting.wait(), range(2))) == [0, 1]


def test_parallel_map_passes_an_error_on():
    with pytest.raises(ZeroDivisionError):
        threads.parallel_map(lambda n: 1 / n, [3, 2, 1, 0])


def test_blas_is_single_threaded_beside_the_workers():
    assert {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"} == {1}
    with threads.one_thread():
        assert threads.thread_count() == 1
    assert threads.thread_count() == 2


def test_finished_work_keeps_nothing_alive_while_the_other_thread_is_busy():
    done = threading.Event()

    def item(number):
        if number:
            return done.wait(10)
        block = np.zeros(3)
        watcher = weakref.ref(block)
        threads.parallel_map(lambda _, block=block: block.sum(), range(2))
        del block
        freed = watcher() is None
        done.set()
        return freed

    started = threading.Barrier(2, timeout=10)
    with threadpool_limits(2), threads.workers():
        if threads.thread_count() < 2:
            pytest.skip("BLAS has one thread here")
        assert threads.parallel_map(lambda number: (started.wait(), item(number))[1], range(2)) == [True, True]


@pytest.mark.parametrize("shape", [(301, 40, 33), (1501, 30, 7)], ids=str)
def test_the_gram_matrix_of_an_inner_axis_adds_up_over_blocks(shape):
    x = np.random.default_rng(0).standard_normal(shape)
    np.testing.assert_allclose(modes.mode_gram(x, 1), np.einsum("aib,ajb->ij", x, x, optimize=True), atol=1e-9)


@pytest.mark.parametrize("smallest", [1, 1e-5, 0])
def test_a_tall_basis_is_orthonormal_however_dependent_its_columns(smallest):
    rng = np.random.default_rng(0)
    columns = rng.standard_normal((2000, 3)) * [1, 1, smallest] @ rng.standard_normal((3, 3))
    basis = orthonormal(columns)
    np.testing.assert_allclose(basis.T @ basis, np.eye(3), atol=1e-12)
    np.testing.assert_allclose(basis @ (basis.T @ columns), columns, atol=1e-10)
