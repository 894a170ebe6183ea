"""NumPy, MATLAB, HDF5 and NIfTI files: each is written by its usual library, mended, and opened by it again."""

import zipfile
from pathlib import Path

import h5py
import nibabel
import numpy as np
import pytest
import scipy.io
import scipy.sparse

from tensormend.cli import run
from tensormend.formats.encoding import Encoding

TRUTH = np.add.reduce(np.mgrid[:9, :10, :11] * np.reshape([4.0, 3, 2], (3, 1, 1, 1))) + 20
GAPS = np.random.default_rng(0).random(TRUTH.shape) < 0.05
HOLED = np.where(GAPS, np.nan, TRUTH)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def complete(line):
    assert run(["complete", "--method", "halrtc", *line.split()]) == 0


def coded(dtype, code=0):
    return np.where(GAPS, code, TRUTH).astype(dtype)


def assert_mended(after, dtype=float):
    assert after.dtype == dtype
    np.testing.assert_array_equal(after[~GAPS], TRUTH[~GAPS])
    np.testing.assert_allclose(after, TRUTH, atol=2)


@pytest.mark.parametrize("dtype", ["f8", "f4", "f2", ">f4", "u1", "i2", ">i4", "i8"])
@pytest.mark.parametrize("order", "CF")
def test_npy_keeps_its_type_and_order(dtype, order):
    np.save("in.npy", np.asarray(coded(dtype), order=order))
    complete("in.npy --missing 0 -o out.npy")
    assert_mended(np.load("out.npy"), dtype)
    assert np.load("out.npy").flags[order]


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
def test_npz_keeps_its_other_members_byte_for_byte(save):
    save("in.npz", cube=HOLED, days=np.arange(9), notes=np.array({"by": "hand"}))
    complete("in.npz -o out.npz")
    with np.load("out.npz") as after:
        assert_mended(after["cube"])
    with zipfile.ZipFile("in.npz") as old, zipfile.ZipFile("out.npz") as new:
        assert [(m.filename, m.compress_type) for m in new.infolist()] == [
            (m.filename, m.compress_type) for m in old.infolist()
        ]
        assert all(new.read(name) == old.read(name) for name in ("days.npy", "notes.npy"))


def test_a_mask_may_be_a_variable_of_the_input_or_of_another_file():
    np.savez("in.npz", cube=coded(float), lost=GAPS)
    scipy.io.savemat("masks.mat", {"lost": GAPS, "seen": ~GAPS})
    for mask in "--gaps lost", "--observed masks.mat:seen":
        complete(f"in.npz {mask} -o out.npy")
        assert_mended(np.load("out.npy"))


@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize("dtype", ["f8", "f4", "u1", "i2"])
def test_matlab_5_keeps_its_classes_and_other_variables(compressed, dtype):
    others = {"title": "ramp", "cell": np.array([1, "a"], object), "links": scipy.sparse.eye(3).tocsc(), "on": True}
    scipy.io.savemat("in.mat", {"first": [1.0, 2], "X": coded(dtype), **others}, do_compression=compressed)
    complete("in.mat --missing 0 -o out.mat")
    before, after = scipy.io.loadmat("in.mat"), scipy.io.loadmat("out.mat")
    assert_mended(after.pop("X"), dtype)
    del before["X"]
    assert repr(after) == repr(before)
    assert scipy.io.whosmat("out.mat") == scipy.io.whosmat("in.mat")


@pytest.mark.parametrize("compressed", [False, True])
def test_matlab_5_field_of_a_struct(compressed):
    scipy.io.savemat("in.mat", {"run": {"name": "a", "inner": {"X": HOLED}, "n": 3}}, do_compression=compressed)
    complete("in.mat --variable run.inner.X -o out.mat")
    after = scipy.io.loadmat("out.mat", simplify_cells=True)["run"]
    assert_mended(after["inner"]["X"])
    assert (after["name"], after["n"]) == ("a", 3)


def test_matlab_73_has_the_axes_that_matlab_shows():
    header = b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM"
    with h5py.File("in.mat", "w", userblock_size=512) as file:
        file.create_dataset("X", data=HOLED.T, compression="gzip").attrs["MATLAB_class"] = np.bytes_("double")
        file.create_dataset("text", data=np.ones((4, 4, 4), "u2")).attrs["MATLAB_class"] = np.bytes_("char")
    with open("in.mat", "r+b") as file:
        file.write(header)
    complete("in.mat -o out.mat --was-filled out.mat")
    assert Path("out.mat").read_bytes().startswith(header)
    with h5py.File("out.mat") as file:
        assert_mended(file["X"][()].T)
        np.testing.assert_array_equal(file["X_was_filled"][()].T, GAPS)
        assert file["X_was_filled"].attrs["MATLAB_class"] == b"logical"
    complete("in.mat -o out.npy")
    assert_mended(np.load("out.npy"))


@pytest.mark.parametrize("settings", [{}, {"compression": "gzip", "shuffle": True}, {"compression": "lzf"}], ids=str)
def test_hdf5_keeps_its_groups_attributes_links_and_filters(settings):
    with h5py.File("in.h5", "w") as file:
        file.create_dataset("run/cube", data=coded("i2", -1), fillvalue=-1, **settings).attrs["units"] = "K"
        file["run/names"], file["latest"], file.attrs["version"] = ["a", "b"], h5py.SoftLink("/run/cube"), 3
        file["run/names"].attrs["unset"] = h5py.Empty("f")
        h5py.h5a.create(file["run/cube"].id, b"taken", h5py.h5t.UNIX_D32LE, h5py.h5s.create_simple((1,)))
    complete("in.h5 -o out.h5")
    with h5py.File("out.h5") as file:
        assert_mended(file["latest"][()], "i2")
        assert (file["run/cube"].compression, file["run/cube"].attrs["units"]) == (settings.get("compression"), "K")
        assert (list(file["run/names"]), file.attrs["version"]) == ([b"a", b"b"], 3)


def test_hdf5_data_that_lives_in_another_file_is_refused_and_left_alone(capsys):
    HOLED.tofile("cube.raw")
    with h5py.File("in.h5", "w") as file:
        file.create_dataset("cube", HOLED.shape, float, external=[("cube.raw", 0, HOLED.nbytes)])
    assert run(["complete", "in.h5", "--method", "halrtc", "-o", "out.h5"]) == 2
    assert "stored in other files" in capsys.readouterr().err
    assert Path("cube.raw").read_bytes() == HOLED.tobytes()


@pytest.mark.parametrize("kind", [nibabel.Nifti1Image, nibabel.Nifti2Image])
@pytest.mark.parametrize(("name", "output"), [("in.nii", "out.nii.gz"), ("in.nii.gz", "out.nii")])
def test_nifti_keeps_its_header_scaling_and_extensions(kind, name, output):
    image = kind(coded("i2"), np.diag([0.8, 0.9, 2.4, 1]))
    image.header.set_slope_inter(0.5, 100)
    image.header.extensions.append(nibabel.nifti1.Nifti1Extension("comment", b"ramp"))
    nibabel.save(image, name)
    complete(f"{name} --missing 100 -o {output} --was-filled flags.nii")
    before, after, flags = map(nibabel.load, (name, output, "flags.nii"))
    assert_mended(after.dataobj.get_unscaled(), "i2")
    assert (after.header, after.header.extensions) == (before.header, before.header.extensions)
    assert (after.dataobj.slope, after.dataobj.inter) == (0.5, 100)
    np.testing.assert_array_equal(flags.affine, before.affine)
    np.testing.assert_array_equal(flags.get_fdata(), GAPS)


@pytest.mark.parametrize("suffix", ["npz", "mat", "h5", "nii", "nc", "zarr", "tif"])
def test_any_format_converts_to_another_and_back(suffix):
    np.save("in.npy", HOLED)
    complete(f"in.npy -o middle.{suffix}")
    complete(f"middle.{suffix} -o out.npy")
    assert_mended(np.load("out.npy"))


def test_a_fill_is_rounded_and_clipped_and_never_equals_a_missing_code():
    encoding = Encoding(np.dtype("u1"), codes=(0, 100, 255))
    assert encoding.encode(np.array([-5, 7.4, 7.6, 99.9, 100.1, 300])).tolist() == [1, 7, 8, 99, 101, 254]


def test_integers_that_no_float_holds_are_refused_unless_they_are_a_code(capsys):
    np.save("in.npy", np.where(GAPS, -(2**63), TRUTH.astype("i8")))
    assert run(["complete", "in.npy", "-o", "out.npy"]) == 2
    assert "2**53" in capsys.readouterr().err
    complete(f"in.npy --missing {-(2**63)} -o out.npy")
    assert_mended(np.load("out.npy"), "i8")


def test_an_evident_code_is_filled_with_a_warning_that_names_the_flag(capsys):
    np.save("in.npy", coded("f4", -999))
    complete("in.npy -o out.npy")
    assert "--keep -999" in capsys.readouterr().err
    assert_mended(np.load("out.npy"), "f4")
    complete("in.npy --missing -999 -o out.npy")
    assert "warning" not in capsys.readouterr().err
    assert_mended(np.load("out.npy"), "f4")
