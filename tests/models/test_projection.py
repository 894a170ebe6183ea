"""The scores of new samples, and models that are made by hand."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.optimize import nnls

import tensormend as tm

RNG = np.random.default_rng(0)
FACTORS = tuple(RNG.random((size, 2)) for size in (5, 8, 7))
MODELS = [
    tm.CP(weights=np.array([3.0, 0.5]), factors=FACTORS),
    tm.Tucker(core=RNG.random((2, 2, 2)), factors=FACTORS),
    tm.TensorRing(factors=tuple(RNG.random((2, size, 2)) for size in (5, 8, 7))),
    tm.TensorTrain(factors=(RNG.random((1, 5, 2)), RNG.random((2, 8, 3)), RNG.random((3, 7, 1)))),
]
X = MODELS[0].to_array()


@pytest.mark.parametrize("model", MODELS, ids=repr)
@pytest.mark.parametrize("axis", [0, 1, -1])
def test_a_models_own_slices_give_its_factor_back(model, axis):
    x = np.ma.masked_array(model.to_array(), np.random.default_rng(1).random(model.shape) < 0.3)
    np.testing.assert_allclose(model.project(x, axis), model.factors[axis], atol=1e-9)


def test_one_sample_needs_no_axis_of_its_own():
    np.testing.assert_allclose(MODELS[0].project(X[:, 3], axis=1), FACTORS[1][3])


def test_scores_keep_the_sign_of_the_fit_even_from_a_file(tmp_path):
    tm.CP(weights=[3, 0.5], factors=FACTORS, nonnegative=(0,)).save(tmp_path / "m.npz")
    design = np.einsum("jr,kr->jkr", *FACTORS[1:]).reshape(-1, 2) * [3, 0.5]
    sample = design @ [1, -1]
    scores = tm.load_model(tmp_path / "m.npz").project(sample.reshape(8, 7))
    np.testing.assert_allclose(scores, nnls(design, sample)[0])
    assert scores[1] == 0


def test_a_sample_with_too_few_entries_gets_no_scores():
    x = X.copy()
    x[2].flat[1:] = np.nan
    with pytest.warns(tm.TensormendWarning, match="sample 2 has too few"):
        scores = MODELS[0].project(x)
    assert np.isnan(scores[2]).all() and np.allclose(scores[3:], FACTORS[0][3:])


def test_labels_are_matched_and_given_back():
    x = xr.DataArray(X, {"sample": list("abcde"), "em": 300 + 0.1 * np.arange(8), "ex": np.arange(7)})
    parts = tm.decompose(x, rank=2)
    shuffled = x.transpose("ex", "sample", "em").isel(em=slice(None, None, -1), sample=[4, 1])
    scores = parts.model.project(shuffled.assign_coords(em=shuffled.em.astype(np.float32)), axis="sample")
    xr.testing.assert_allclose(scores, parts.loadings["sample"].sel(sample=["e", "b"]), atol=1e-6)
    with pytest.raises(ValueError, match="the model has 0 along ex, and the data does not"):
        parts.model.project(x.assign_coords(ex=x.ex + 1))

    table = pd.DataFrame(X[:, :, 0], list("abcde"), list("CDEFGHIJ"))
    parts = tm.decompose(table, rank=2)
    scores = parts.model.project(table.iloc[:, ::-1].assign(note="text"))
    np.testing.assert_allclose(scores, parts.loadings[0].loc[scores.index], atol=1e-6)


@pytest.mark.parametrize(
    ("x", "axis", "message"),
    [
        (X[:, 1:], 0, r"shape \(any, 8, 7\)"),
        (X, 3, "from 0 to 2"),
        (X, "day", "no axis is named"),
        (X * 1j, 0, "complex"),
    ],
    ids=range(4),
)
def test_samples_that_do_not_fit_are_refused(x, axis, message):
    with pytest.raises(ValueError, match=message):
        MODELS[0].project(x, axis)


@pytest.mark.parametrize(
    ("kind", "arrays", "message"),
    [
        (tm.CP, {"weights": np.ones(3), "factors": FACTORS}, r"weights have the shape \(3,\)"),
        (tm.CP, {"weights": np.ones(2), "factors": FACTORS[:1]}, "at least 2 axes"),
        (tm.Tucker, {"core": np.ones((2, 2)), "factors": FACTORS}, r"core has the shape \(2, 2\)"),
        (tm.TensorRing, {"factors": FACTORS}, "number of axes"),
        (tm.TensorRing, {"factors": MODELS[3].factors[:2]}, "core 0 starts with a bond of 1"),
        (tm.TensorTrain, {"factors": MODELS[2].factors}, "a train starts with a bond of 1"),
    ],
)
def test_factors_that_do_not_fit_together_are_refused(kind, arrays, message):
    with pytest.raises(ValueError, match=message):
        kind(**arrays)
