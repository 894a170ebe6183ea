"""The methods to compare with, each on a tensor of its own model, and their kernels against plain formulas."""

import tracemalloc

import numpy as np
import pytest
from scipy import optimize

import tensormend as tm
from tensormend.algebra.factors.cp import mttkrp, without_weakest
from tensormend.algebra.factors.entries import Entries, map_equations
from tensormend.algebra.factors.ring_entries import map_core_equations
from tensormend.algebra.lbfgs import lbfgs
from tensormend.algebra.tubal import shrink_tubal
from tensormend.methods import BGCP, CPALS, FBCP, NCPC, SRMF, TCTV, TNN, TRALS, TRWOPT, LMaFit, SiLRTC, TruncatedNN

pytestmark = pytest.mark.filterwarnings("ignore::tensormend.TensormendWarning")


def cp(shape, rank, draw="standard_normal"):
    draw = getattr(np.random.default_rng(7), draw)
    return tm.CP(weights=np.ones(rank), factors=tuple(draw((size, rank)) for size in shape)).to_array()


def tucker(shape, rank):
    draw = np.random.default_rng(7).standard_normal
    return tm.Tucker(core=draw((rank,) * len(shape)), factors=tuple(draw((size, rank)) for size in shape)).to_array()


def ring(shape, rank):
    draw = np.random.default_rng(7).standard_normal
    return tm.TensorRing(factors=tuple(draw((rank, size, rank)) for size in shape)).to_array()


def tubal(side, rank, tubes, pieces=None):
    """Of low tubal rank. With `pieces`, it is constant on that many stretches of its rows and of its columns."""
    left, right = np.fft.fft(np.random.default_rng(7).standard_normal((2, pieces or side, rank, tubes)))
    x = np.fft.ifft(np.einsum("irk,jrk->ijk", left, right)).real
    return x.repeat(side // len(x), 0).repeat(side // len(x), 1)


def waves(series=40, steps=120):
    time = np.arange(steps) / steps
    return np.random.default_rng(7).random((series, 3)) @ np.stack([time**0, np.sin(9 * time), np.cos(17 * time)])


def fill(truth, method, missing=0.5, noise=0.0, **options):
    """The result, and its relative error on the gaps."""
    rng = np.random.default_rng(1)
    gaps = rng.random(truth.shape) < missing
    noisy = truth + (noise * truth.std() * rng.standard_normal(truth.shape)).astype(truth.dtype)
    result = tm.complete(noisy, gaps=gaps, method=method, **options)
    return result, tm.metrics.rse(truth[gaps], result.data[gaps])


OWN_MODELS = [
    ("silrtc", tucker((24, 22, 20), 2), 1e-2),  # its relaxed constraint leaves a bias
    ("truncated-nn", tucker((24, 22, 20), 2), 5e-3),
    ("tnn", tubal(30, 2, 6), 2e-3),
    ("t-ctv", tubal(30, 2, 6, pieces=5), 5e-3),
    ("tr-als", ring((12, 11, 10), 2), 1e-3),
    ("tr-wopt", ring((8, 7, 8, 7), 2), 1e-3),
    ("cp-als", cp((20, 18, 16), 5), 1e-3),
    ("ncpc", cp((20, 18, 16), 3, "random"), 1e-3),
    ("fbcp", cp((20, 18, 16), 3), 1e-3),
    ("bgcp", cp((20, 18, 16), 3), 1e-3),
    ("lmafit", cp((70, 60), 5), 1e-3),
    ("srmf", waves(), 1e-2),  # so does its ridge
]


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(("name", "truth", "most"), OWN_MODELS, ids=[case[0] for case in OWN_MODELS])
def test_a_name_alone_recovers_a_tensor_of_its_own_model(name, truth, most, dtype):
    result, error = fill(truth.astype(dtype), name)
    assert result.converged and error < most
    if result.model is not None:
        assert tm.metrics.rse(truth, result.model.to_array()) < most


@pytest.mark.parametrize(
    ("method", "truth"),
    [(TNN(), tubal(30, 2, 6)), (CPALS(3), cp((20, 18, 16), 3)), (LMaFit(3), cp((50, 40), 3))],
    ids=["tnn", "cp-als", "lmafit"],
)
def test_a_tight_tolerance_gives_eight_digits(method, truth):
    assert fill(truth, method, 0.3, tol=1e-10)[1] < 1e-8


@pytest.mark.parametrize("noise", [0, 0.02])
@pytest.mark.parametrize("draw", ["standard_normal", "random"])
@pytest.mark.parametrize(("shape", "rank"), [((24, 22, 20), 5), ((12, 10, 9, 8), 4), ((60, 50), 3)], ids=str)
@pytest.mark.parametrize("method", [FBCP(15), CPALS()], ids=["fbcp", "cp-als"])
def test_the_true_rank_is_found(method, shape, rank, draw, noise):
    assert fill(cp(shape, rank, draw), method, noise=noise)[0].model.rank == rank


def test_bayesian_methods_do_not_overfit_at_too_high_a_rank():
    for method in (BGCP(8, burn_in=30, samples=30), FBCP(8)):
        assert fill(cp((20, 18, 16), 2), method, 0.7, noise=0.3)[1] < 0.15


def test_ncpc_has_no_negative_factor():
    model = fill(cp((12, 11, 10), 3, "random"), NCPC(3), noise=0.0)[0].model
    assert min(factor.min() for factor in model.factors) >= 0 and model.weights.min() > 0


def test_truncation_beats_the_plain_nuclear_norm_on_thin_samples():
    truth = tucker((24, 22, 20), 3)
    assert fill(truth, TruncatedNN(0.15), 0.8)[1] < fill(truth, TruncatedNN(0), 0.8)[1] / 10


def test_srmf_takes_time_from_several_axes():
    truth = waves()
    gaps = np.random.default_rng(0).random(truth.shape) < 0.7
    flat = tm.complete(truth, gaps=gaps, method=SRMF(3, 1, smoothness=0.01, similarity=0))
    assert tm.metrics.rse(truth, flat.data) < 0.02

    def folded(x):
        return x.reshape(40, 4, 30).transpose(2, 0, 1)

    cube = tm.complete(folded(truth), gaps=folded(gaps), method=SRMF(3, (2, 0), smoothness=0.01, similarity=0))
    np.testing.assert_allclose(cube.data, folded(flat.data), atol=1e-9)


def test_srmf_fills_a_lost_day_from_the_other_series_and_a_lost_fibre_near_the_mean():
    truth = 10 + waves().reshape(40, 4, 30)
    gaps = np.zeros(truth.shape, bool)
    gaps[5, 2] = True
    result = tm.complete(truth, gaps=gaps, method="srmf", ordered=2)
    assert result.method.time_axes == (1, 2) and abs(result.data - truth).max() < 0.05
    assert abs(tm.complete(truth, gaps=gaps, method=SRMF(time_axes=2)).data[gaps] - truth.mean()).max() < 1


@pytest.mark.parametrize("method", [SRMF(3, 1, 0.1, 0.1), TRWOPT(2), LMaFit(3)], ids=lambda method: method.name)
def test_the_objective_never_rises(method):
    objectives = [step.objective for step in fill(waves(), method, noise=0.1)[0].history]
    assert len(objectives) > 2 and (np.diff(objectives) <= 1e-9 * objectives[0]).all()


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: SRMF(time_axes=(0, 1, 2)), "every axis"),
        (lambda: SRMF(time_axes=(1, 1)), "none twice"),
        (lambda: SRMF(time_axes=3), "from 0 to 2"),
        (lambda: SRMF(ridge=0), "ridge"),
        (lambda: LMaFit(axis=3), "from 0 to 2"),
        (lambda: TCTV(()), "at least one axis"),
        (lambda: TCTV(5), "from 0 to 2"),
        (lambda: FBCP(10**6), "lower max_rank"),
        (lambda: BGCP(samples=0), "samples"),
        (lambda: SiLRTC((1, 1)), "3 axes"),
        (lambda: TruncatedNN(1.5), "truncation"),
    ],
)
def test_a_bad_parameter_is_named(build, cause):
    with pytest.raises(ValueError, match=cause):
        fill(cp((6, 5, 4), 1), build())


FIXED = [SiLRTC(), TruncatedNN(), TNN(), TCTV(), TRALS(3), TRWOPT(3), CPALS(8), NCPC(8), FBCP(), BGCP(8), LMaFit(8)]


@pytest.mark.parametrize("method", [*FIXED, SRMF(8, 2, 0.1, 0.1)], ids=lambda method: method.name)
def test_peak_memory_stays_under_15_times_the_input(method):
    x = cp((80, 80, 80), 3, "random").astype(np.float32)
    x[np.random.default_rng(0).random(x.shape) < 0.5] = np.nan
    tm.complete(x[:9, :9, :9], method=method, max_iter=2)  # imports and compilation are not the method's memory
    tracemalloc.start()
    tm.complete(x, method=method, max_iter=2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 15 * x.nbytes, peak / x.nbytes


@pytest.mark.parametrize("shape", [(5, 7), (7, 5, 4), (4, 6, 3), (5, 4, 3, 2), (4, 5, 2, 3)], ids=str)
def test_tubal_shrinkage_is_that_of_every_fourier_slice(shape):
    x, tubes = np.random.default_rng(0).standard_normal(shape), tuple(range(2, len(shape)))
    u, values, vt = np.linalg.svd(np.moveaxis(np.fft.fftn(x, axes=tubes), (0, 1), (-2, -1)), full_matrices=False)
    values = np.maximum(values - 2, 0)
    expected = np.fft.ifftn(np.moveaxis(u * values[..., None, :] @ vt, (-2, -1), (0, 1)), axes=tubes).real
    shrunk, norm = shrink_tubal(x, 2)
    np.testing.assert_allclose(shrunk, expected, atol=1e-10)
    assert norm == pytest.approx(values.sum(-1).mean())


@pytest.mark.parametrize("shape", [(4, 600), (5, 30, 20), (3, 4, 2, 5)], ids=str)
def test_cp_kernels_match_their_formulas(shape):
    rng = np.random.default_rng(0)
    x, listed, factors = rng.random(shape), rng.random(shape) < 0.7, [rng.random((size, 3)) for size in shape]
    entries = Entries.of(x, listed)
    rows = np.stack([factor[index] for factor, index in zip(factors, np.nonzero(listed), strict=True)])
    residual = x[listed] - rows.prod(0).sum(1)
    np.testing.assert_allclose(entries.predicted(factors), rows.prod(0).sum(1))
    for axis, index in enumerate(np.nonzero(listed)):
        design, slices = np.delete(rows, axis, 0).prod(0), np.eye(shape[axis])[index]
        (equations,) = map_equations(lambda equations: equations, entries, factors, axis)
        np.testing.assert_allclose(equations.gram, np.einsum("ei,er,es->irs", slices, design, design), atol=1e-10)
        np.testing.assert_allclose(equations.gradient, slices.T @ (design * residual[:, None]), atol=1e-10)
        np.testing.assert_allclose(mttkrp(x * listed, factors, axis), slices.T @ (design * x[listed][:, None]))


@pytest.mark.parametrize(
    ("shape", "bonds"), [((3, 300), (2, 3)), ((4, 20, 9), (2, 1, 3)), ((3, 4, 2, 5), (3, 2, 4, 2))]
)
def test_ring_equations_match_the_jacobian(shape, bonds):
    rng = np.random.default_rng(0)
    x, listed = rng.random(shape), rng.random(shape) < 0.7
    cores = [rng.random(sides) for sides in zip(bonds, shape, bonds[1:] + bonds[:1], strict=True)]

    def model(n, core):
        return tm.TensorRing(factors=(*cores[:n], core, *cores[n + 1 :])).to_array()[listed]

    for n, index in enumerate(np.nonzero(listed)):
        units = np.eye(cores[n][:, 0].size).reshape(-1, len(cores[n]), 1, cores[n].shape[2])
        design = np.stack([model(n, unit.repeat(shape[n], 1)) for unit in units], 1)
        slices, residual = np.eye(shape[n])[index], x[listed] - model(n, cores[n])
        (equations,) = map_core_equations(lambda equations: equations, Entries.of(x, listed), cores, n)
        np.testing.assert_allclose(equations.gram, np.einsum("ei,er,es->irs", slices, design, design), atol=1e-9)
        np.testing.assert_allclose(equations.gradient, slices.T @ (design * residual[:, None]), atol=1e-9)


def test_dropping_a_repeated_component_changes_nothing():
    factors = [np.random.default_rng(size).random((size, 2))[:, [0, 1, 0]] for size in (4, 5, 6)]
    before, after = (np.einsum("ir,jr,kr->ijk", *model) for model in (factors, without_weakest(factors)))
    np.testing.assert_allclose(after, before, rtol=1e-6)


def test_lbfgs_finds_the_minimum_of_rosenbrocks_function():
    *_, (point, _) = lbfgs(lambda x: (optimize.rosen(x), optimize.rosen_der(x)), np.array([-1.2, 1.0]))
    np.testing.assert_allclose(point, 1, atol=1e-6)
