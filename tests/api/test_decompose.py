"""`decompose`: the fits, the choice of a rank, and factors that can be read."""

import pickle
import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib import pyplot

import tensormend as tm

SHAPE = (16, 14, 12)
RANKS = {"cp": 3, "tucker": (4, 2, 3), "train": (1, 3, 2, 1), "ring": (2, 2, 2)}
MODELS = [("cp", False), ("cp", True), ("tucker", False), ("tucker", True), ("train", False), ("ring", False)]

every_model = pytest.mark.parametrize(("kind", "nonnegative"), MODELS)
pytestmark = pytest.mark.filterwarnings("error::tensormend.TensormendWarning")


def truth(kind, nonnegative=False, shape=SHAPE, rank=None):
    rng, rank = np.random.default_rng(1), rank or RANKS[kind]

    def draw(*size):
        return rng.random(size) ** 3 if nonnegative else rng.standard_normal(size)

    if kind == "cp":
        return tm.CP(weights=np.ones(rank), factors=tuple(draw(size, rank) for size in shape))
    if kind == "tucker":
        return tm.Tucker(core=draw(*rank), factors=tuple(map(draw, shape, rank)))
    if kind == "train":
        return tm.TensorTrain(factors=tuple(map(draw, rank, shape, rank[1:])))
    return tm.TensorRing(factors=tuple(map(draw, rank, shape, rank[1:] + rank[:1])))


def noisy(x, level=0.03, missing=0.0):
    rng = np.random.default_rng(2)
    return np.where(rng.random(x.shape) < missing, np.nan, x + level * x.std() * rng.standard_normal(x.shape))


@cache
def fitted(kind, nonnegative=False):
    x = noisy(truth(kind, nonnegative).to_array())
    return x, tm.decompose(x, kind, rank=RANKS[kind], nonnegative=nonnegative)


@pytest.mark.parametrize("kind", RANKS)
@pytest.mark.parametrize(("dtype", "reached"), [(np.float32, 1e-5), (np.float64, 1e-8)])
def test_an_exact_tensor_is_recovered(kind, dtype, reached):
    x = truth(kind).to_array().astype(dtype)
    parts = tm.decompose(x, kind, rank=RANKS[kind])
    assert parts.converged and parts.model.rank == RANKS[kind] and parts.model.to_array().dtype == dtype
    assert max(parts.error, tm.metrics.rse(x, parts.model.to_array())) < reached


@every_model
def test_gaps_are_predicted_and_what_lies_under_them_is_never_read(kind, nonnegative):
    whole = truth(kind, nonnegative).to_array()
    x = noisy(whole, missing=0.4)
    options, gaps = {"rank": RANKS[kind], "nonnegative": nonnegative}, np.isnan(x)
    parts = tm.decompose(x, kind, **options)
    assert tm.metrics.rse(whole, parts.model.to_array(), where=gaps) < 0.015
    assert parts.error == pytest.approx(tm.metrics.rse(x, parts.model.to_array()))
    assert tm.decompose(np.where(gaps, 1e9, x), kind, gaps=gaps, **options).error == parts.error


@pytest.mark.parametrize("kind", RANKS)
def test_few_entries_are_enough(kind):
    whole = truth(kind, shape=(30, 30, 30)).to_array()
    model = tm.decompose(noisy(whole, 0.01, 0.9), kind, rank=RANKS[kind]).model
    assert tm.metrics.rse(whole, model.to_array()) < 0.01


def test_float32_with_a_large_offset_reaches_its_noise():
    x = 1000 + noisy(truth("cp").to_array(), 0.1) / 4
    single, double = (tm.decompose(x.astype(dtype), "tucker", rank=4).error for dtype in (np.float32, np.float64))
    assert single == pytest.approx(double, rel=0.01) and single < 1e-4


@every_model
def test_held_out_entries_find_the_rank(kind, nonnegative):
    parts = tm.decompose(fitted(kind, nonnegative)[0], kind, nonnegative=nonnegative)
    assert parts.model.rank == RANKS[kind]
    sizes = [trial.size for trial in parts.trials]
    assert sizes == sorted(sizes) and sizes[0] < parts.model.size < sizes[-1]
    assert parts.trials[0].held_out > 5 * parts.error


def test_the_search_is_the_same_for_every_seed():
    x = noisy(truth("cp").to_array(), 1.5, 0.3)
    first, second = (tm.decompose(x, rank=range(2, 5), seed=seed) for seed in (1, 2))
    assert first.trials == second.trials and [trial.rank for trial in first.trials] == [2, 3, 4]
    assert first.model.rank == second.model.rank == 3


def test_components_that_only_mop_up_do_not_count():
    """A faint ridge across two axes, like the scatter in fluorescence, takes a component for each of its cells."""
    x = truth("cp", True).to_array()
    x += x.std() * 0.15 * np.eye(*SHAPE[1:]) * np.random.default_rng(0).normal(1, 0.3, (SHAPE[0], 1, 1))
    parts = tm.decompose(noisy(x, 0.005), rank=[2, 3, 12])
    assert parts.model.rank == 3 and parts.trials[-1].held_out < 0.8 * parts.trials[1].held_out


@pytest.mark.parametrize("kind", RANKS)
def test_an_error_is_met_by_the_least_rank(kind):
    grid = np.ogrid[1:3:16j, 1:4:14j, 0:5:12j]
    x = np.sin(sum(grid) ** 1.5 / 3) + 1 / sum(grid)
    parts = tm.decompose(x, kind, error=0.05)
    assert tm.metrics.rse(x, parts.model.to_array()) <= 0.05
    rank = np.atleast_1d(parts.model.rank)
    for lower in filter(np.all, rank - np.eye(len(rank), dtype=int)):
        with warnings.catch_warnings(action="ignore"):
            assert tm.decompose(x, kind, rank=lower).error > 0.05


@pytest.mark.parametrize("kind", ["tucker", "train", "ring"])
@pytest.mark.parametrize("error", [1e-2, 1e-10])
def test_a_compression_meets_its_error_and_is_no_larger_than_an_even_truncation(kind, error):
    x = 1 / (1 + sum(np.ix_(*(np.linspace(0, size, size) for size in (14, 3, 12, 13)))))
    parts = tm.decompose(x, kind, error=error)
    assert parts.error == pytest.approx(tm.metrics.rse(x, parts.model.to_array()), rel=1e-3) and parts.error <= error

    def needed(matrix, cuts):
        tails = np.cumsum(np.linalg.svd(matrix, compute_uv=False)[::-1] ** 2)
        return np.count_nonzero(tails > error**2 * np.sum(x**2) / cuts)

    if kind == "tucker":
        rank = [needed(np.moveaxis(x, axis, 0).reshape(size, -1), 4) for axis, size in enumerate(x.shape)]
        assert parts.model.size <= np.prod(rank) + np.dot(rank, x.shape)
    else:
        rank = np.array([1, *(needed(x.reshape(np.prod(x.shape[:cut]), -1), 3) for cut in (1, 2, 3)), 1])
        assert parts.model.size <= np.sum(rank[:-1] * x.shape * rank[1:])


def test_a_long_ring_is_better_than_the_train_within_it():
    times = np.linspace(0, 40, 2**12)
    x = (np.sin(times**2 / 30) * np.exp(-times / 20)).reshape((2,) * 12)
    ring, train = (tm.decompose(x, kind, rank=3, tol=1e-2).error for kind in ("ring", "train"))
    assert ring < 0.7 * train


def test_a_ring_with_a_bond_of_1_is_a_train_wherever_that_bond_is():
    x = truth("train").to_array().transpose(2, 0, 1)
    parts = tm.decompose(x, "ring", rank=(2, 1, 3), max_iter=3, tol=1)
    assert parts.model.rank == (2, 1, 3) and tm.metrics.rse(x, parts.model.to_array()) < 1e-12
    assert [share.shape for share in parts.shares] == [(2, 1), (1, 3), (3, 2)]


@pytest.mark.parametrize("rank", [3, (3, 3), (1, 3, 3), (1, 3, 3, 1)])
def test_a_trains_rank_may_list_its_ends(rank):
    assert tm.decompose(fitted("train")[0], "train", rank=rank).model.rank == (1, 3, 3, 1)


@every_model
def test_a_tensorly_model_is_a_start_in_the_datas_units(kind, nonnegative):
    true = truth(kind, nonnegative)
    x, init = true.to_array(), true.to_tensorly()
    x[5] = np.nan
    with warnings.catch_warnings(action="ignore"):
        parts = tm.decompose(x, init=init, rank=init.rank, nonnegative=nonnegative, max_iter=1)
    assert type(parts.model) is type(true) and parts.error < 1e-9 and parts.starts == 1


def test_a_race_leaves_the_minimum_that_traps_a_start():
    true = truth("cp", rank=4)
    x = noisy(true.to_array())
    sizes = np.prod([np.linalg.norm(factor, axis=0) for factor in true.factors], 0)
    trapped = [factor[:, np.argsort(sizes)[:2]] for factor in true.factors]  # the two weakest components
    alone, raced = (tm.decompose(x, init=trapped, starts=starts) for starts in (1, 6))
    assert raced.error < 0.9 * alone.error and raced.error == pytest.approx(tm.decompose(x, rank=2).error, rel=1e-3)
    assert (alone.agreement, raced.starts) == (None, 6) and raced.agreement > 0.99 and raced.margin < 1e-3


def test_starts_that_fit_alike_with_other_components_are_a_warning():
    assert fitted("cp")[1].agreement > 0.999
    with pytest.warns(tm.TensormendWarning, match="another start fits almost as well"):
        assert tm.decompose(fitted("cp", True)[0], rank=5, nonnegative=True, starts=3).agreement < 0.85


@pytest.mark.parametrize("kind", ["cp", "tucker"])
def test_centred_data_gets_signed_scores_and_nonnegative_spectra(kind):
    x = fitted(kind, True)[0]
    x = xr.DataArray(x - x.mean(0), dims=("sample", "em", "ex"))
    parts = tm.decompose(x, kind, rank=RANKS[kind], nonnegative=["em", "ex"])
    scores, *spectra = parts.model.factors
    assert scores.min() < 0 <= min(map(np.min, spectra)) and parts.model.nonnegative == (1, 2)
    assert parts.error < 1.05 * tm.decompose(x, kind, rank=RANKS[kind]).error


def test_an_error_out_of_reach_warns_and_gives_the_best():
    with pytest.warns(tm.TensormendWarning, match="no rank met an error of 0.001; the best, 3,.* higher ranks"):
        assert tm.decompose(fitted("cp")[0], rank=range(1, 4), error=0.001).model.rank == 3


@pytest.mark.parametrize("kind", ["cp", "tucker"])
def test_nonnegative_models_take_noise_below_zero(kind):
    x, parts = fitted(kind, True)
    assert x.min() < 0 and parts.error < 0.03
    assert min(array.min() for array in (*parts.model.factors, getattr(parts.model, "core", np.ones(1)))) >= 0
    with pytest.warns(tm.TensormendWarning, match="lies below 0"):
        tm.decompose(fitted(kind)[0], kind, rank=1, nonnegative=True)


def test_cp_gives_the_true_components_upright_and_sorted():
    true = truth("cp", True)
    model = tm.decompose(true.to_array(), rank=3).model
    norms = np.array([np.linalg.norm(factor, axis=0) for factor in true.factors])
    order = np.argsort(-norms.prod(0))
    np.testing.assert_allclose(model.weights, norms.prod(0)[order], rtol=1e-6)
    for found, factor, norm in zip(model.factors, true.factors, norms, strict=True):
        np.testing.assert_allclose(found, (factor / norm)[:, order], atol=1e-6)


@pytest.mark.parametrize("method", ["cp-als", "ncpc", "fbcp"])
def test_the_models_of_complete_are_upright_too_and_keep_their_rank_across_seeds(method):
    x = noisy(truth("cp", True, rank=2).to_array(), 0.01).clip(0)
    x[:, np.eye(*SHAPE[1:], dtype=bool)] = np.nan
    for seed in (1, 2):
        model = tm.complete(x, method=method, seed=seed).model
        assert model.rank == 2 and min(factor.sum(0).min() for factor in model.factors) > 0


def test_the_cp_model_of_a_matrix_is_its_svd():
    x = np.random.default_rng(0).standard_normal((20, 8))
    parts, values = tm.decompose(x, rank=3), np.linalg.svd(x, compute_uv=False)
    np.testing.assert_allclose(parts.model.weights, values[:3], rtol=1e-3)
    np.testing.assert_allclose(parts.shares[1], values[:3] ** 2 / np.sum(x**2), rtol=1e-3)
    assert parts.core_consistency is None


def test_tucker_factors_are_the_models_singular_vectors():
    parts = fitted("tucker")[1]
    for axis, factor in enumerate(parts.loadings):
        unfolded = np.moveaxis(parts.model.to_array(), axis, 0).reshape(len(factor), -1)
        vectors = np.linalg.svd(unfolded, full_matrices=False)[0][:, : factor.shape[1]]
        np.testing.assert_allclose(factor, vectors * np.sign(vectors.sum(0)), atol=1e-8)


def test_a_rings_bonds_are_balanced_and_sorted():
    cores = fitted("ring")[1].model.factors
    for n, core in enumerate(cores):
        before, after = np.einsum("aib,aic->bc", cores[n - 1], cores[n - 1]), np.einsum("bia,cia->bc", core, core)
        np.testing.assert_allclose([before, after], [np.diag(np.sort(after.diagonal())[::-1])] * 2, atol=0.01)


@every_model
def test_shares_sum_to_the_explained_variance_and_units_do_not_matter(kind, nonnegative):
    x, parts = fitted(kind, nonnegative)
    explained = 1 - np.sum((x - parts.model.to_array()) ** 2) / np.sum(x**2)
    np.testing.assert_allclose([parts.explained_variance, *map(np.sum, parts.shares)], explained)
    scaled = tm.decompose(x * 2.0**-70, kind, rank=RANKS[kind], nonnegative=nonnegative)
    np.testing.assert_allclose(scaled.model.to_array() * 2.0**70, parts.model.to_array(), atol=1e-9)


@pytest.mark.parametrize("missing", [0, 0.3])
def test_core_consistency_is_that_of_the_least_squares_core(missing):
    x = noisy(truth("tucker", rank=(3, 3, 3)).to_array() / 4 + truth("cp").to_array(), missing=missing)
    parts, known = tm.decompose(x, rank=3), np.isfinite(x).ravel()
    a, b, c = (factor * parts.model.weights ** (1 / 3) for factor in parts.model.factors)
    core = np.linalg.lstsq(np.kron(a, np.kron(b, c))[known], x.ravel()[known])[0]
    core[::13] -= 1
    assert 100 - parts.core_consistency == pytest.approx(100 * np.sum(core**2) / 3, rel=0.03)


def test_components_that_cancel_are_named():
    a, b = np.random.default_rng(0).standard_normal((2, 10))
    x = sum(np.einsum("i,j,k->ijk", *vectors) for vectors in ((b, a, a), (a, b, a), (a, a, b)))  # no best rank 2
    with pytest.warns(tm.TensormendWarning, match="components 0 and 1 nearly cancel"):
        tm.decompose(noisy(x), rank=2)


@pytest.mark.parametrize("kind", RANKS)
def test_loadings_carry_xarrays_labels(kind):
    coords = {"site": list("abcdefghijklmnop"), "nm": np.linspace(300, 400, 14), "height": ("site", np.arange(16))}
    x = xr.DataArray(fitted(kind)[0], coords, ("site", "nm", "component"))
    parts = pickle.loads(pickle.dumps(tm.decompose(x, kind, rank=2)))
    assert parts.loadings["nm"].nm.equals(x.nm) and parts.loadings[0].height.equals(x.height)
    for loadings, factor in zip(parts.loadings, parts.model.factors, strict=True):
        np.testing.assert_array_equal(loadings, factor)


def test_loadings_carry_pandas_labels():
    times = pd.date_range("2024-01-01", periods=16, freq="h", tz="Europe/Oslo", name="time")
    frame = pd.DataFrame(fitted("cp")[0][:, :4, 0], times, list("wxyz"))
    rows, columns = tm.decompose(frame.assign(note="text"), rank=2).loadings
    assert rows.index.equals(times) and list(columns.index) == list("wxyz") and list(columns) == [0, 1]
    with pytest.warns(tm.TensormendWarning, match="x holds 100% of the sum of squares"):
        tm.decompose(frame.assign(x=frame.x * 1e4), rank=1)

    index = pd.MultiIndex.from_product(map(range, SHAPE), names=list("abc"))
    loadings = tm.decompose(pd.Series(fitted("cp")[0].ravel(), index), rank=3).loadings
    np.testing.assert_allclose(loadings["b"], fitted("cp")[1].loadings[1], atol=1e-6)


def test_an_empty_slice_keeps_its_place():
    x = fitted("tucker")[0].copy()
    x[5] = np.nan
    with pytest.warns(tm.TensormendWarning, match="slice 5 of axis 0"):
        parts = tm.decompose(x, "tucker", rank=RANKS["tucker"])
    np.testing.assert_allclose(parts.loadings[0].T @ parts.loadings[0], np.eye(4), atol=1e-9)
    assert parts.trials[0].size == parts.model.size and parts.error < 0.03


def test_a_series_can_be_folded():
    x = np.sin(np.arange(512) / 9)
    parts = tm.decompose(pd.Series(x), "ring", rank=(1, 2, 2), tensorize=(8, 8, 8))
    np.testing.assert_allclose(parts.model.to_array(), x, atol=1e-6)
    assert [core.shape for core in parts.loadings] == [(1, 8, 2), (2, 8, 2), (2, 8, 1)]


@every_model
@pytest.mark.parametrize("x", [np.zeros((3, 4)), np.full((2, 1, 3), 7, np.uint8), np.ones((2,) * 6)], ids=np.shape)
def test_constant_data_and_odd_shapes(kind, nonnegative, x):
    parts = tm.decompose(x, kind, rank=2, nonnegative=nonnegative)
    np.testing.assert_allclose(parts.model.to_array(), x, atol=1e-3)
    assert parts.error < 1e-3


def test_limits_stop_a_run_with_a_warning():
    x = fitted("cp", True)[0]
    with pytest.warns(tm.TensormendWarning, match="max_iter"):
        assert not tm.decompose(x, rank=2, nonnegative=True, max_iter=1).converged
    with pytest.warns(tm.TensormendWarning, match="time_limit"):
        assert tm.decompose(x, time_limit=0).model.rank == 1


def test_the_plot_has_a_labelled_panel_for_each_axis_and_the_errors():
    x = xr.DataArray(fitted("cp")[0], {"nm": np.linspace(300, 400, 14)}, ("site", "nm", "day"))
    parts = tm.decompose(x, rank=range(1, 4))
    figure = parts.plot()
    site, nm, day, errors, consistency = figure.axes
    assert [plot.get_title("left") for plot in (site, nm, day)] == ["site", "nm", "day"]
    np.testing.assert_array_equal(nm.lines[2].get_xydata().T, [x.nm, parts.loadings[1][:, 2]])
    np.testing.assert_array_equal(errors.lines[1].get_xydata(), [(trial.rank, trial.error) for trial in parts.trials])
    assert consistency.lines[1].get_ydata()[-1] > 99
    pyplot.close(figure)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "svd"}, "no decomposition 'svd'"),
        ({"method": "ring", "nonnegative": True}, "no nonnegative tensor ring"),
        ({"nonnegative": (0, 3)}, "from 0 to 2"),
        ({"starts": 0}, "starts must be an integer"),
        ({"method": "train", "rank": (2, 2, 2)}, "a train of 3 axes"),
        ({"method": "ring", "rank": (2, 2, 2, 3)}, "must end as it starts"),
        ({"init": "svd"}, "init must be a model"),
        ({"init": truth("cp")}, "init has the shape"),
        ({"init": truth("cp", shape=(3, 4, 5)), "rank": 2}, "init has the rank 3"),
        ({"init": truth("cp", shape=(3, 4, 5)), "method": "tucker"}, "init is a CP model"),
        ({"nonnegative": "yes"}, "True or False"),
        ({"rank": 3, "error": 0.1}, "nothing for error= to choose"),
        ({"error": 5}, "share of the data's norm"),
        ({"error": 0}, "above 0"),
        ({"rank": 0}, "rank must be an integer"),
        ({"rank": 2.5}, "rank must be an integer"),
        ({"rank": []}, "at least one rank"),
        ({"rank": [(2, 2, 2)]}, "rank must be an integer"),
        ({"method": "tucker", "rank": (2, 2)}, "has 3 axes"),
        ({"method": "ring", "rank": 10**4}, "lower the rank"),
        ({"x": np.ones(5)}, "at least 2 axes"),
        ({"x": -np.ones((3, 3)), "nonnegative": True}, "no value is above 0"),
    ],
)
def test_what_does_not_exist_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        tm.decompose(**{"x": np.ones((3, 4, 5))} | options)
