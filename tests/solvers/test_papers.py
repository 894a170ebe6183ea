"""TRLRF, TRLNN, TC-MLFM, LR-SETD, AdaptiveNTD and HaLRTC, each on tensors of its own model."""

import itertools
import tracemalloc

import numpy as np
import pytest
from scipy import sparse
from skimage import data

import tensormend as tm
from tensormend.methods import LRSETD, TCMLFM, TRLNN, TRLRF, AdaptiveNTD, HaLRTC

pytestmark = pytest.mark.filterwarnings("ignore::tensormend.TensormendWarning")

DRAWS = {
    "normal": lambda rng, shape: rng.standard_normal(shape),
    "uniform": lambda rng, shape: rng.random(shape),
    "clipped": lambda rng, shape: np.maximum(rng.standard_normal(shape), 0),
}
FIXED = [TRLRF(4, 3), TRLNN(4, 0.7), TCMLFM(4, 1), LRSETD(4, sparsity=1), AdaptiveNTD(12), HaLRTC()]
every_method = pytest.mark.parametrize("method", FIXED, ids=lambda method: method.name)
both_rings = pytest.mark.parametrize("kind", [TRLRF, TRLNN])


def tucker(shape, rank, draw="normal", seed=0):
    rng, draw = np.random.default_rng([seed, 7]), DRAWS[draw]
    return tm.Tucker(
        core=draw(rng, rank), factors=tuple(draw(rng, pair) for pair in zip(shape, rank, strict=True))
    ).to_array()


def ring(shape, rank):
    rng = np.random.default_rng(7)
    shapes = zip(rank, shape, rank[1:] + rank[:1], strict=True)
    return tm.TensorRing(factors=tuple(map(rng.standard_normal, shapes))).to_array()


def fill(truth, method, missing=0.5, **options):
    """The result, and its relative error."""
    gaps = np.random.default_rng(0).random(truth.shape) < missing
    result = tm.complete(np.where(gaps, np.nan, truth), method=method, **options)
    return result, tm.metrics.rse(truth, result.data)


@pytest.fixture(scope="module")
def photo():
    return data.astronaut()[:256:4, 128:384:4].astype(np.float32)


@both_rings
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("rank", [(3, 3, 3, 3), (2, 4, 2, 4)])
def test_a_ring_is_recovered_at_its_rank(kind, dtype, rank):
    result, error = fill(ring((10, 9, 10, 9), rank).astype(dtype), kind(rank), 0.3)
    assert error < 3e-3 and result.converged and result.model.rank == rank


@both_rings
@pytest.mark.parametrize("rank", [6, 10])
def test_too_high_a_ring_rank_does_little_harm(kind, rank):
    assert fill(ring((10,) * 4, (3,) * 4), kind(rank), 0.3)[1] < 5e-3


def test_the_dead_directions_of_a_ring_are_cut():
    truth = ring((10,) * 4, (3,) * 4)
    result, _ = fill(truth, TRLRF(7), 0.3)
    assert result.method.rank == 7 and result.model.rank == (3, 3, 3, 3)
    assert tm.metrics.rse(truth, result.model.to_array()) < 1e-3


@both_rings
def test_the_fidelity_follows_the_noise(kind):
    truth = ring((9,) * 4, (2,) * 4)
    noise = truth.std() * np.random.default_rng(1).standard_normal(truth.shape)
    clean, noisy = (fill(truth + level * noise, kind(5), max_iter=200)[0] for level in (0.02, 0.5))
    assert clean.method.fidelity > 10 * noisy.method.fidelity
    assert tm.metrics.rse(truth, noisy.model.to_array()) < 0.25  # a photo's λ has twice that


@both_rings
def test_a_ring_rank_is_chosen(kind):
    result, error = fill(ring((20,) * 3, (3,) * 3), kind())
    assert error < 3e-3 and result.method.rank in (3, 4)  # the true rank may end in a local minimum


@both_rings
def test_a_ring_is_recovered_through_a_reshape(kind):
    result, error = fill(ring((8,) * 4, (3,) * 4).reshape(64, 64), kind(3), tensorize=(8, 8, 8, 8))
    assert error < 3e-3 and len(result.model.factors) == 4


@both_rings
@pytest.mark.parametrize("shape", [(4,) * 8, (2,) * 14], ids=lambda shape: f"order {len(shape)}")
def test_a_ring_of_high_order_does_not_shrink_to_zero(kind, shape):
    smooth = 2 + np.sin(np.linspace(0, 40, np.prod(shape), dtype=np.float32))
    assert fill(smooth.reshape(shape), kind(6), max_iter=60)[1] < 0.02


def test_a_ring_that_starts_faint_is_left_to_grow():
    assert fill(ring((30,) * 3, (3,) * 3), TRLRF(6), 0.8)[1] < 0.02


def test_a_ring_that_is_penalised_to_zero_says_so():
    with pytest.warns(tm.TensormendWarning, match="filled in zeros"):
        fill(ring((6,) * 3, (2,) * 3), TRLRF(2, fidelity=1e-6))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("rank", [(4, 4, 4), (2, 5, 3)])
@pytest.mark.parametrize("given_rank", [True, False])
def test_tc_mlfm_recovers_a_tucker_tensor(dtype, rank, given_rank):
    result, error = fill(tucker((30, 36, 32), rank).astype(dtype), TCMLFM(rank if given_rank else None), 0.4)
    assert error < 1e-3 and result.converged and result.method.rank == rank


def test_tc_mlfm_needs_no_observed_first_columns_and_ignores_a_mode_of_full_rank():
    truth = tucker((40, 40, 3), (3, 3, 3))
    x = truth.copy()
    x[:, 0, 0] = x[1, :, 1] = x[5, 5] = np.nan
    assert tm.metrics.rse(truth, tm.complete(x, method=TCMLFM(3)).data) < 1e-3


def test_tc_mlfm_is_the_weighted_mean_of_its_modes():
    x = tucker((16, 18, 20), (4, 4, 4))
    first, second, both = (fill(x, TCMLFM(2, w), 0.2)[0] for w in [(1, 0, 0), (0, 1, 0), (3, 1, 0)])
    assert both.method.weights == (0.75, 0.25, 0)
    assert tm.metrics.rse(0.75 * first.data + 0.25 * second.data, both.data) < 0.01


def test_tc_mlfm_gives_its_weight_to_the_mode_of_low_rank():
    x = tucker((20, 20, 20), (8, 8, 2))
    (chosen, error), (_, papers_error) = (fill(x, TCMLFM(2, weights), 0.3) for weights in (None, 1))
    assert chosen.method.weights[2] > 0.9 and error < 0.1 * papers_error


@pytest.mark.parametrize("rank", [(2, 3, 2), (2, 3, 32)])
def test_tc_mlfm_returns_the_factors_of_its_modes(rank):
    truth = 1e3 * tucker((30, 36, 32), (2, 3, 2))
    model = fill(truth, TCMLFM(rank), 0.3)[0].model
    assert model.rank == (2, 3, min(rank[2], 6)) and tm.metrics.rse(truth, model.to_array()) < 1e-3


def test_tc_mlfm_says_so_when_every_mode_has_full_rank():
    with pytest.warns(tm.TensormendWarning, match="filled in the mean"):
        fill(tucker((5, 5, 5), (2, 2, 2)), TCMLFM(5))


@pytest.mark.parametrize("rank", [(2, 5, 3), None])
def test_lr_setd_recovers_a_tucker_tensor(rank):
    result, error = fill(tucker((30, 36, 32), (2, 5, 3)), LRSETD(rank))
    assert error < 1e-3 and result.model.rank == (2, 5, 3)


def test_lr_setd_bridges_empty_rows_and_does_not_pull_the_last_to_zero():
    truth = 5 + np.add.outer(np.sin(np.arange(40) / 9), np.cos(np.arange(30) / 7))
    x = truth.copy()
    x[1::2] = np.nan
    result = tm.complete(x, method=LRSETD(4))
    assert result.iterations > 1  # the start is of low rank already, which must not pass for convergence
    assert np.abs(result.data - truth).max() < 0.15


def test_both_the_smoothing_and_the_tucker_term_of_lr_setd_help(photo):
    whole, rough, smooth = (
        fill(photo, LRSETD(24, **term), 0.7)[1] for term in ({}, {"smoothness": 0}, {"fidelity": 1e-3})
    )
    assert whole < 0.97 * min(rough, smooth)


def test_the_core_of_lr_setd_is_sparse_at_no_loss(photo):
    (dense, dense_error), (chosen, error) = (fill(photo, LRSETD(24, sparsity=weight), 0.7) for weight in (0, None))
    assert not (dense.model.core == 0).any() and np.mean(chosen.model.core == 0) > 0.2
    assert error < 1.015 * dense_error


def test_an_operator_of_lr_setd_equals_the_differences_that_it_spells_out(photo):
    first, second = (np.diff(np.eye(64), order, axis=0) for order in (1, 2))
    spelled, named = (
        fill(photo, LRSETD(8, sparsity=1, operators=operators), max_iter=15)[0]
        for operators in ([first, sparse.coo_array(second), None], (None, 2, None))
    )
    np.testing.assert_allclose(spelled.data, named.data, atol=0.05)
    assert spelled.history[-1].objective == pytest.approx(named.history[-1].objective, rel=1e-3)
    assert "(<63×64 matrix>, <62×64 matrix>, None)" in repr(spelled.method)
    assert LRSETD(operators=[first, None]) == LRSETD(operators=[first.copy(), None]) != LRSETD(operators=[-first, None])


@pytest.mark.parametrize("stiff", [{"operators": 2}, {"smoothness": 10}], ids=str)
def test_lr_setd_settles_under_a_stiff_penalty(photo, stiff):
    assert fill(photo, LRSETD(16, sparsity=100, **stiff), 0.7, max_iter=150)[0].converged


def test_an_operator_fills_a_lost_slice_from_its_neighbour_in_a_graph():
    truth = np.random.default_rng(0).uniform(1, 2, (4, 30))[[0, 1, 2, 3, 2, 0]]
    edges = np.array([[1, 0, 0, 0, 0, -1], [0, 0, 1, 0, -1, 0]])
    x = np.vstack([truth[:5], np.full(30, np.nan)])
    method = LRSETD(2, fidelity=0.01, operators=(edges, None))
    np.testing.assert_allclose(tm.complete(x, method=method, ordered=()).data, truth, atol=0.02)


def test_each_factor_of_lr_setd_has_its_own_weight(photo):
    models = [fill(photo, LRSETD(8, sparsity=1, low_rank=alpha), max_iter=30)[0].model for alpha in (3, (1, 1, 1))]
    np.testing.assert_array_equal(models[0].core, models[1].core)
    factors = fill(photo, LRSETD(8, sparsity=1, low_rank=(1e4, 0, 0)), max_iter=30)[0].model.factors
    assert np.linalg.norm(factors[0], "nuc") < np.linalg.norm(models[0].factors[0], "nuc")


@pytest.mark.parametrize("draw", ["uniform", "clipped"])
@pytest.mark.parametrize("rank", list(itertools.permutations((9, 3, 6))), ids=str)
def test_adaptive_ntd_finds_unbalanced_ranks(draw, rank):
    results = [fill(tucker((30,) * 3, rank, draw, seed), AdaptiveNTD(18), max_iter=10)[0] for seed in range(5)]
    assert sum(result.model.rank == rank for result in results) >= 4


@pytest.mark.parametrize("budget", [9, None])
def test_adaptive_ntd_recovers_its_model_with_nonnegative_parts(budget):
    result, error = fill(tucker((30,) * 3, (4, 2, 3), "uniform"), AdaptiveNTD(budget))
    assert error < 1e-3 and result.model.rank == (4, 2, 3)
    assert all(part.min() >= 0 for part in (result.model.core, *result.model.factors))


@pytest.mark.parametrize("seed", range(4))
def test_adaptive_ntd_reaches_pure_colours(seed):
    stripes = np.broadcast_to(np.repeat(np.eye(3), 6, 0)[:, None] + [1, 0, 1], (18, 20, 3))
    assert tm.metrics.rse(stripes, fill(stripes, AdaptiveNTD(7), 0.3, seed=seed)[0].model.to_array()) < 2e-3


def test_as_printed_the_first_mode_takes_the_budget():
    result, error = fill(tucker((30,) * 3, (3, 6, 9), "clipped"), AdaptiveNTD(18, "printed"), max_iter=60)
    assert result.model.rank[0] > 9 and sum(result.model.rank) == 18 and error > 0.1


def test_halrtc_recovers_float64_to_eight_digits():
    assert fill(tucker((24,) * 3, (2, 3, 2)), HaLRTC(), 0.4, tol=1e-10)[1] < 1e-8


def test_halrtc_records_its_weighted_nuclear_norms():
    truth, weights = tucker((20,) * 3, (2, 3, 2)), (0.5, 0.3, 0.2)
    result, _ = fill(truth, HaLRTC(weights), 0.3, tol=1e-7)
    scaled = result.data / np.abs(truth[~result.was_filled]).max()
    norms = [np.linalg.norm(np.moveaxis(scaled, axis, 0).reshape(20, -1), "nuc") for axis in range(3)]
    assert result.history[-1].objective == pytest.approx(np.dot(weights, norms), rel=1e-4)


@pytest.mark.parametrize("method", FIXED[:-1], ids=lambda method: method.name)
def test_the_objective_falls(method, photo):
    objectives = [step.objective for step in fill(photo, method, max_iter=60, tol=0)[0].history]
    assert objectives[-1] < objectives[20] < objectives[0]


@pytest.mark.parametrize("method", [TRLRF(4), TRLNN(4), LRSETD(2), AdaptiveNTD(6)], ids=lambda method: method.name)
def test_the_model_is_in_the_units_of_the_data(method):
    truth = 1e4 * tucker((16,) * 3, (2, 2, 2), "uniform")
    assert tm.metrics.rse(truth, fill(truth, method, 0.3, ordered=())[0].model.to_array()) < 0.02


@pytest.mark.parametrize("name", [method.name for method in FIXED])
def test_a_photo_is_filled_with_the_name_alone(name, photo):
    result, error = fill(photo, name)
    by_mean = np.where(result.was_filled, photo.mean(), photo)
    assert result.converged and error < 0.45 * tm.metrics.rse(photo, by_mean)


@every_method
def test_peak_memory_stays_under_15_times_the_input(method):
    x = tucker((60, 70, 80), (4, 4, 4), "uniform").astype(np.float32)
    x[np.random.default_rng(0).random(x.shape) < 0.5] = np.nan
    tm.complete(x[:9, :9, :9], method=method, ordered=(0, 1, 2), max_iter=3)  # imports and compiles
    tracemalloc.start()
    try:
        tm.complete(x, method=method, ordered=(0, 1, 2), max_iter=3)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 15 * x.nbytes


@pytest.mark.parametrize("method", [TCMLFM(2), LRSETD(2), HaLRTC()], ids=lambda method: method.name)
@pytest.mark.parametrize("seed", range(8))
def test_any_tensor_of_rank_two_is_recovered_in_any_units(method, seed):
    rng = np.random.default_rng(seed)
    shape, exponent = rng.integers(14, 21, 3).tolist(), rng.uniform(-6, 6)
    assert fill(10**exponent * tucker(shape, (2, 2, 2), seed=seed), method, 0.25, ordered=())[1] < 0.01


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: TRLRF(fidelity=0), "fidelity"),
        (lambda: TRLNN((2, 2)), "3 axes"),
        (lambda: TCMLFM((2, 2)), "3 axes"),
        (lambda: LRSETD(smoothness=-1), "smoothness"),
        (lambda: LRSETD(smoothness=(1, 1)), "3 axes"),
        (lambda: TCMLFM(weights=(1, 1)), "3 axes"),
        (lambda: TCMLFM(weights=0), "above 0"),
        (lambda: LRSETD(low_rank=(1, 1)), "3 axes"),
        (lambda: LRSETD(low_rank=None), "low_rank"),
        (lambda: LRSETD(operators=np.eye(4)), "which axis"),
        (lambda: LRSETD(operators=[np.eye(5), None, None]), "each of its 4 slices"),
        (lambda: LRSETD(operators=[np.full((2, 4), np.nan), None, None]), "NaN"),
        (lambda: LRSETD(operators=["smooth", None, None]), "a real matrix"),
        (lambda: LRSETD(operators=0), "order of differences"),
        (lambda: AdaptiveNTD(2), "at least 3"),
        (lambda: AdaptiveNTD(start="random"), "start"),
        (lambda: HaLRTC((0, 0, 0)), "weights"),
    ],
)
def test_bad_parameters_are_refused(build, cause):
    with pytest.raises(ValueError, match=cause):
        fill(np.ones((4, 5, 6)), build())
