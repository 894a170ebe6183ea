"""Complex numbers: in decompositions, in the default's fill, and in files."""

import numpy as np
import pytest
import scipy.io
import xarray as xr

import tensormend as tm
from tensormend.cli import run

pytestmark = pytest.mark.filterwarnings("error::tensormend.TensormendWarning")

RNG = np.random.default_rng(0)
WAVES = [np.exp(2j * np.pi * np.arange(size)[:, None] * RNG.random(3)) for size in (10, 6, 12)]
TRUTH = np.einsum("ir,jr,kr,r->ijk", *WAVES, np.array([3, 2j, -1]))
NOISY = TRUTH + 0.03 * (RNG.standard_normal(TRUTH.shape) + 1j * RNG.standard_normal(TRUTH.shape))
GAPS = RNG.random(TRUTH.shape) < 0.6


def error(x, where=...):
    return np.linalg.norm((x - TRUTH)[where]) / np.linalg.norm(TRUTH[where])


@pytest.mark.parametrize("kind", ["cp", "tucker", "train"])
def test_a_model_is_fitted_projected_and_saved(tmp_path, kind):
    parts = tm.decompose(NOISY, kind, rank=3, gaps=GAPS)
    assert error(parts.model.to_array(), GAPS) < 0.015
    np.testing.assert_allclose([share.sum() for share in parts.shares], parts.explained_variance)

    model = tm.decompose(TRUTH.astype(np.complex64), kind, error=1e-3).model
    assert np.max(model.rank) == 3 and model.to_array().dtype == np.complex64 and error(model.to_array()) < 1e-3
    np.testing.assert_allclose(model.project(np.where(GAPS, np.nan, TRUTH), axis=1), model.factors[1], atol=1e-4)
    model.save(tmp_path / "m.npz")
    np.testing.assert_array_equal(tm.load_model(tmp_path / "m.npz").to_array(), model.to_array(), strict=True)


def test_cp_finds_the_waves_and_keeps_their_phases_in_the_first_factor():
    parts = tm.decompose(TRUTH, rank=3)
    np.testing.assert_allclose(parts.model.weights, np.array([3, 2, 1]) * TRUTH.size**0.5, rtol=1e-6)
    np.testing.assert_allclose(parts.model.factors[0][0] * 10**0.5, [1, 1j, -1], atol=1e-6)
    np.testing.assert_allclose(parts.model.factors[2] * 12**0.5, WAVES[2], atol=1e-6)
    assert parts.core_consistency > 99.9


def test_the_default_fills_waves_and_never_reads_the_gaps():
    result = tm.complete(xr.DataArray(np.where(GAPS, 1e9j, NOISY)), gaps=GAPS, method=tm.methods.Auto("fast"))
    assert error(result.data.values, GAPS) < 0.015 and "complex cp (rank 3)" in str(result.method)
    np.testing.assert_array_equal(result.data.values[~GAPS], NOISY[~GAPS])
    assert float(result.expected_error) == pytest.approx(0.03 * 2**0.5, rel=0.5)


def test_the_default_follows_a_smooth_series_and_only_a_whole_zero_is_the_code():
    truth = np.exp(1j * np.arange(200) / 9).astype(np.complex64)
    truth[14] = 1j
    result = tm.complete(np.where(np.arange(200) % 40 == 20, 0, truth), missing=0, method=tm.methods.Auto("fast"))
    assert result.was_filled.sum() == 5 and result.data.dtype == np.complex64
    np.testing.assert_allclose(result.data, truth, atol=0.03)


def test_the_command_reads_and_writes_complex_files(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.save("x.npy", np.where(GAPS, np.nan, NOISY))
    scipy.io.savemat("x.mat", {"channel": TRUTH})
    assert run(["complete", "x.npy", "-o", "y.npy", "--method", "cp-als", "--set", "rank=3", "--model", "m.npz"]) == 0
    np.testing.assert_array_equal(np.load("y.npy")[~GAPS], NOISY[~GAPS])
    assert max(error(np.load("y.npy")), error(tm.load_model("m.npz").to_array())) < 0.02

    assert run(["decompose", "x.mat", "-o", "m.npz", "--method", "train", "--error", "1e-6"]) == 0
    assert run(["expand", "m.npz", "-o", "z.npy"]) == 0 and error(np.load("z.npy")) < 1e-6
    assert run(["expand", "m.npz", "-o", "z.png"]) == 2 and "only as .npy or .npz" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("verb", "options", "message"),
    [
        (tm.complete, {"method": "halrtc"}, "halrtc is defined for real numbers.*cp-als"),
        (tm.complete, {"bounds": (0, 1)}, "bounds is for real numbers"),
        (tm.complete, {"uncertainty": True}, "uncertainty is for real numbers"),
        (tm.repair, {}, "real numbers; complete and decompose"),
        (tm.denoise, {}, "real numbers; complete and decompose"),
        (tm.separate, {}, "real numbers.*cp-als"),
        (tm.fit, {}, "real numbers.*cp-als"),
        (tm.decompose, {"method": "ring"}, "real numbers.*train"),
        (tm.decompose, {"nonnegative": True}, r"numpy.abs\(x\)"),
        (tm.decompose, {"loss": "poisson"}, r"numpy.abs\(x\)"),
    ],
)
def test_what_is_defined_for_real_numbers_names_what_is_not(verb, options, message):
    with pytest.raises(ValueError, match=message):
        verb(TRUTH, **options)
