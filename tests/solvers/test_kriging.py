"""Kriging, Interpolation, and their kernels against plain formulas."""

import numpy as np
import pytest
from scipy.fft import dctn

import tensormend as tm
from tensormend.algebra.fields.conditioning import fill_holes, fill_scattered
from tensormend.algebra.fields.spectral import Basis, laplacian_eigenvalues, leading_rotation
from tensormend.algebra.neighbours import FAR, steps_to_observed
from tensormend.core.inputs import read_input
from tensormend.solvers.gaussian.warping import Warp


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def rmse(filled, truth, gaps):
    return np.sqrt(np.mean((filled - truth)[gaps] ** 2))


@pytest.mark.parametrize("shape", [(7, 9, 3), (450, 4)])
def test_the_basis_is_the_orthonormal_dct(rng, shape):
    x, basis = rng.normal(size=shape), Basis(shape, (0, 1), dtype=np.float64)
    np.testing.assert_allclose(basis.analyse(x), dctn(x, axes=(0, 1), norm="ortho"), atol=1e-12)
    np.testing.assert_allclose(basis.synthesise(basis.analyse(x)), x, atol=1e-12)


def test_a_partial_rotation_is_orthogonal_and_starts_with_the_eigenvectors(rng):
    root = rng.normal(size=(12, 12))
    rotation, covariance = leading_rotation(root @ root.T, 3), root @ root.T
    np.testing.assert_allclose(rotation.T @ rotation, np.eye(12), atol=1e-10)
    np.testing.assert_allclose(np.diag(rotation.T @ covariance @ rotation)[:3], np.linalg.eigvalsh(covariance)[:-4:-1])


@pytest.mark.parametrize("solver", ["holes", "scattered"])
def test_both_solvers_give_the_textbook_kriging_mean(rng, solver):
    shape = (10, 12)
    basis, observed = Basis(shape, (0, 1)), rng.random(shape) < 0.4
    spectrum = ((laplacian_eigenvalues(shape, 0) + laplacian_eigenvalues(shape, 1) + 0.1) ** -1.5).astype(np.float32)
    data = (rng.normal(size=shape) * observed).astype(np.float32)
    covariance = np.stack(
        [basis.filter(unit.reshape(shape), spectrum).ravel() for unit in np.eye(120, dtype=np.float32)]
    )
    seen = observed.ravel()
    expected = covariance[:, seen] @ np.linalg.solve(covariance[np.ix_(seen, seen)], data[observed])
    if solver == "holes":
        mean = fill_holes(data.copy(), ~observed, basis, spectrum, spectrum**0.7, 60, 0)
    else:
        mean = fill_scattered(data.copy(), data, observed, basis, spectrum / (spectrum + 0.3), 60, 0)
    np.testing.assert_allclose(basis.synthesise(mean).ravel(), expected, atol=2e-3)


def test_steps_to_the_nearest_observed_entry():
    observed = np.array([[0, 1, 0, 0, 1, 0]], bool)
    assert steps_to_observed(observed, 1, -1).tolist() == [[FAR, 0, 1, 2, 0, 1]]
    assert steps_to_observed(observed.T.copy(), 0, 1).T.tolist() == [[1, 0, 2, 1, 0, FAR]]


def test_kriging_learns_a_spectrum_that_interpolation_does_not_assume(rng):
    rows, columns = np.mgrid[:64, :64]
    truth = np.sin(columns * 1.3 + 0.3 * np.sin(rows / 9)) + 0.05 * rng.normal(size=rows.shape)
    gaps = rng.random(truth.shape) < 0.7
    kriged, smooth = (
        tm.complete(truth, gaps=gaps, method=method, ordered=(0, 1)).data
        for method in (tm.methods.Kriging(patches=0), "interpolation")
    )
    assert rmse(kriged, truth, gaps) < 0.4 * rmse(smooth, truth, gaps)


def test_patches_sharpen_edges(rng):
    rows, columns = np.mgrid[:64, :64]
    truth = (np.hypot(rows - 30, columns - 34) // 9 % 2)[..., None] * [1.0, 0.6, 0.2]
    gaps = rng.random(truth.shape) < 0.7
    plain, refined = (tm.complete(truth, gaps=gaps, method=tm.methods.Kriging(patches=n)).data for n in (0, 3))
    assert rmse(refined, truth, gaps) < 0.9 * rmse(plain, truth, gaps)


def test_kriging_reports_the_choices_that_it_made(rng):
    truth = np.exp(np.sin(np.arange(200) / 8 + rng.normal(size=(12, 1))) + 2 * rng.normal(size=(12, 1)))
    method = tm.complete(truth, gaps=rng.random(truth.shape) < 0.3, method="kriging").method
    assert (method.learned, method.scaled, method.patches) == ((0,), (0,), 0)
    assert method.power < 1


def test_linear_interpolation_is_numpys(rng):
    x, gaps = rng.normal(size=(3, 40)), rng.random((3, 40)) < 0.5
    filled = tm.complete(x, gaps=gaps, method=tm.methods.Interpolation("linear", axes=1)).data
    for row, known, result in zip(x, ~gaps, filled, strict=True):
        np.testing.assert_allclose(result, np.interp(np.arange(40), np.flatnonzero(known), row[known]))


@pytest.mark.parametrize("kind", ["harmonic", "biharmonic"])
def test_a_deep_hole_in_a_function_of_that_kind_is_filled_exactly(kind):
    y, x = np.mgrid[-1:1:90j, -1:1:90j]
    truth, gaps = x * x - y * y + (kind == "biharmonic") * (x**3 + y * y), np.hypot(x - 0.1, y) < 0.6
    filled = tm.complete(truth, gaps=gaps, method=tm.methods.Interpolation(kind)).data
    assert np.abs(filled - truth).max() < 2e-3


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: tm.methods.Kriging(power=2), "power"),
        (lambda: tm.methods.Kriging(learned="bands"), "learned"),
        (lambda: tm.methods.Interpolation("cubic"), "kind"),
        (lambda: tm.complete([[1, np.nan], [2, 3]], method=tm.methods.Kriging(learned=[2])), "learned"),
    ],
)
def test_bad_parameters_are_named(build, cause):
    with pytest.raises(ValueError, match=cause):
        build()


def test_patches_stay_out_of_upsampling(rng):
    kept = np.zeros((48, 48), bool)
    kept[::2, ::2] = True
    assert tm.complete(rng.random(kept.shape), observed=kept, ordered=(0, 1), method="kriging").method.patches == 0


def test_a_series_that_lacks_its_peak_is_not_taken_for_a_low_one(rng):
    truth, gaps = 10 - 8 * np.cos(np.arange(12) * np.pi / 6) + rng.normal(size=(40, 12)), np.zeros((40, 12), bool)
    gaps[5, 4:8] = gaps[22, 5:8] = True
    given = read_input(truth, gaps=gaps)
    levels = Warp.fitted(given.problem, 1, (1,), ())
    np.testing.assert_allclose((levels.centre * levels.spread * given.scale)[[5, 22]], 10, atol=0.8)


@pytest.mark.parametrize("shape", [(3, 64, 70), (130, 66, 65), (66, 2100)])
def test_the_halved_transform_is_the_dct(shape):
    x = np.random.default_rng(0).normal(size=shape)
    basis = Basis(shape, tuple(range(len(shape))), dtype=np.float64)
    np.testing.assert_allclose(basis.analyse(x), dctn(x, norm="ortho"), atol=1e-10)
    np.testing.assert_allclose(basis.synthesise(basis.analyse(x)), x, atol=1e-10)
