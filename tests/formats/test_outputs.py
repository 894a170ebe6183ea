"""What an output may replace, who may read it, and what it gives away."""

import os
import stat
from pathlib import Path

import h5py
import nibabel
import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io
import xarray as xr

import tensormend as tm
from tensormend.cli import run
from tensormend.runtime.text import without_folders

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning:zarr")

VALUES = np.where(np.eye(12, 3, -4), np.nan, np.arange(36.0).reshape(12, 3))
TABLE = pd.DataFrame(VALUES, pd.date_range("2024-01-01", periods=12, name="time"), ["=1+1", "\x1b[31mred", "c"])


@pytest.fixture(autouse=True)
def inputs(mend):
    umask = os.umask(0o022)
    np.save("in.npy", VALUES)
    TABLE.to_csv("in.csv")
    yield
    os.umask(umask)


def mode(path):
    return stat.S_IMODE(os.stat(path).st_mode)


def save_two(path):
    arrays = {"salinity": VALUES, "depth": VALUES}
    if path.endswith("xlsx"):
        with pd.ExcelWriter(path) as writer:
            for name in arrays:
                pd.DataFrame(VALUES).to_excel(writer, sheet_name=name)
    elif path.endswith("h5"):
        with h5py.File(path, "w") as file:
            file.update(arrays)
    elif path.endswith(("npz", "mat")):
        np.savez(path, **arrays) if path.endswith("npz") else scipy.io.savemat(path, arrays)
    else:
        dataset = xr.Dataset({name: (("a", "b"), values) for name, values in arrays.items()})
        dataset.to_zarr(path) if path.endswith("zarr") else dataset.to_netcdf(path)


@pytest.mark.parametrize("suffix", ["zarr", "nc", "h5", "mat", "npz", "xlsx"])
def test_a_collection_of_other_data_is_not_replaced_but_an_earlier_output_is(mend, refused, suffix):
    save_two(f"project.{suffix}")
    assert "salinity" in refused(f"in.csv -o project.{suffix}")
    for _ in range(2):
        mend(f"project.{suffix} --variable depth -o copy.{suffix}")
        mend(f"in.csv -o new.{suffix}" + ("" if suffix == "xlsx" else f" --was-filled new.{suffix}"))


def test_notes_in_a_store_are_not_wiped(mend, refused):
    mend("in.csv -o out.zarr")
    Path("out.zarr/notes.md").write_text("mine")
    assert "notes.md" in refused("in.csv -o out.zarr")


def test_draws_of_an_earlier_run_do_not_stay_among_new_ones(refused):
    for name in "out_draw1.csv", "out_draw3.csv", "out_draw02.csv":
        Path(name).touch()
    assert "out_draw02.csv, out_draw3.csv of an earlier run" in refused("in.csv -o out.csv --draws 2")


@pytest.mark.parametrize(
    ("given", "earlier", "wanted"),
    [(0o444, None, 0o644), (0o640, None, 0o640), (0o600, 0o644, 0o600), (0o644, 0o600, 0o600)],
)
def test_nobody_new_may_read_an_output(mend, given, earlier, wanted):
    os.chmod("in.npy", given)
    for name in ("out.npy", "flags.npy") if earlier else ():
        Path(name).touch(earlier)
    mend("in.npy -o out.npy --was-filled flags.npy")
    assert mode("out.npy") == mode("flags.npy") == wanted


def test_one_private_file_makes_a_folder_of_outputs_private(mend):
    os.mkdir("many")
    for name in "ab":
        np.save(f"many/{name}.npy", VALUES)
    os.chmod("many/a.npy", 0o600)
    mend("many -o out")
    assert (mode("out"), mode("out/b.npy")) == (0o700, 0o600)


def test_a_saved_model_stays_as_private_as_the_one_it_replaces():
    Path("model.npz").touch(0o600)
    tm.decompose(np.nan_to_num(VALUES), rank=1).model.save("model.npz")
    assert mode("model.npz") == 0o600


def test_outputs_name_files_without_their_folders(mend):
    folder = Path("client").absolute()
    folder.mkdir()
    np.save(folder / "mask.npy", np.isnan(VALUES))
    mend(f"{Path('in.npy').absolute()} --gaps={folder}/mask.npy -o {folder}/out.nc --report r.html")
    for text in xr.load_dataset(folder / "out.nc").history, Path("r.html").read_text("utf-8"):
        assert "in.npy --gaps=mask.npy -o out.nc" in text and str(Path.cwd()) not in text
    Path("a b").mkdir()
    assert without_folders(f"{Path.cwd()}/a b/c.nc:/group/x, in m /s") == "c.nc:/group/x, in m /s"


def test_names_stay_text_in_a_terminal_and_in_what_expand_writes(capsys):
    assert run(["decompose", "in.csv", "--rank", "1", "-o", "model.npz"]) == 0
    assert run(["complete", "in.csv", "--values", "absent", "-o", "out.csv"]) == 2
    said = capsys.readouterr().err
    assert "\x1b" not in said and said.count(r"\x1b[31mred") == 2
    for name in "values.xlsx", "values.csv":
        assert run(["expand", "model.npz", "-o", name]) == 0
    cell = openpyxl.load_workbook("values.xlsx").active["B1"]
    assert (cell.value, cell.data_type, pd.read_csv("values.csv").columns[1]) == ("=1+1", "s", "'=1+1")


def test_a_scan_gets_its_gradients_and_a_true_range(mend):
    image = nibabel.Nifti1Image(np.nan_to_num(VALUES, nan=900).astype("i2"), np.eye(4))
    image.header["glmax"] = image.header["cal_max"] = 900
    nibabel.save(image, "in.nii.gz")
    Path("in.bval").write_text("0 1000")
    mend("in.nii.gz --missing 900 -o out.nii.gz")
    header = nibabel.load("out.nii.gz").header
    assert (header["glmax"], header["cal_max"], Path("out.bval").read_text()) == (35, 35, "0 1000")
