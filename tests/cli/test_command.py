"""The command: its verbs and flags, what it says, and how it fails."""

import io
import json
import os
import re
import signal
import subprocess
import sys
import zipfile
from pathlib import Path
from types import SimpleNamespace

import h5py
import netCDF4
import nibabel
import numpy as np
import pytest
import zarr
from PIL import Image

import tensormend as tm
from tensormend.cli import run
from tensormend.cli.parser import build
from tensormend.formats.pictures import png

TRUTH = np.tensordot([4.0, 3, 2], np.indices((6, 16, 16)), 1) + 20
GAPS = np.random.default_rng(0).random(TRUTH.shape) < 0.05
HOLED = np.where(GAPS, np.nan, TRUTH)
SUFFIXES = ["npy", "npz", "mat", "h5", "nc", "nii", "nii.gz", "tif", "png", "jpg", "gif", "mp4", "avi", "mkv"]


@pytest.fixture(autouse=True)
def cube(empty_folder):
    np.save("in.npy", HOLED)


def test_complete_gives_what_the_library_gives(facts):
    said = facts("complete in.npy -o out.npy --uncertainty std.npy --effort fast --seed 3")
    result = tm.complete(HOLED, method=tm.methods.Auto(effort="fast"), seed=3, uncertainty=True)
    np.testing.assert_array_equal(np.load("out.npy"), result.data)
    np.testing.assert_array_equal(np.load("std.npy"), result.std)
    np.testing.assert_array_equal(said["expected_errors"], result.expected_error)
    assert (said["filled"], said["description"]) == (GAPS.sum(), str(result.method))


def test_the_summary_goes_to_standard_error(capsys):
    assert run(["complete", "in.npy", "-o", "out.npy", "--method", "halrtc", "--max-iter", "1"]) == 0
    out, err = capsys.readouterr()
    assert out == ""
    assert f"Filled {GAPS.sum()} of 1,536 entries" in err
    assert "raise --max-iter" in err


def test_parameters_bounds_and_the_model(facts):
    said = facts(
        "complete in.npy -o out.npy --method tr-als --set rank=2,3,2 --bounds 50, --missing -1e30 --model model.npz"
    )
    model = tm.load_model("model.npz")
    assert said["parameters"]["rank"] == list(model.rank) == [2, 3, 2]
    np.testing.assert_allclose(np.load("out.npy")[GAPS], model.to_array()[GAPS].clip(50))


def test_repair_changes_only_what_it_flags(facts):
    noisy = TRUTH + np.random.default_rng(1).normal(0, 0.1, TRUTH.shape)
    noisy[2, 5, 7] += 80
    np.save("in.npy", noisy)
    said = facts("repair in.npy -o out.npy --outliers flags.npy --effort fast --sensitivity 0.9")
    flags, after = np.load("flags.npy"), np.load("out.npy")
    assert flags[2, 5, 7]
    assert said["outliers"] == flags.sum()
    assert after[2, 5, 7] == pytest.approx(TRUTH[2, 5, 7], abs=2)
    np.testing.assert_array_equal(after[~flags], noisy[~flags])


def test_separate_writes_parts_that_sum_to_the_input(facts):
    video = np.tile(np.random.default_rng(0).random((32, 32)), (20, 1, 1))
    for frame in range(20):
        video[frame, 10:16, frame : frame + 6] = 2
    np.save("in.npy", video)
    facts("separate in.npy -o back.npy --foreground front.npy --mask mask.npy --time-axis 0")
    np.testing.assert_allclose(np.load("back.npy") + np.load("front.npy"), video)
    np.testing.assert_array_equal(np.load("mask.npy"), video == 2)


def test_evaluate_scores_methods_of_repair_as_the_library_does(facts):
    (score,) = facts("evaluate in.npy --methods trpca-snn --spoil 0.2")["scores"]
    (expected,) = tm.evaluate(HOLED, methods="trpca-snn", spoil=0.2)
    assert (score["rmse"], score["found"], score["harm"]) == (expected.rmse, expected.found, expected.harm)


def test_evaluate_lists_the_best_first(facts):
    scores = facts("evaluate in.npy --methods halrtc,tnn")["scores"]
    assert [score["rmse"] for score in scores] == [s.rmse for s in tm.evaluate(HOLED, methods=["halrtc", "tnn"])]


def test_sparse_input_is_filled_at_the_listed_indices(facts, refusal):
    cube = np.einsum("i,j,k->ijk", *np.random.default_rng(0).uniform(1, 2, (3, 8)))
    hidden = np.random.default_rng(1).random(cube.shape) < 0.2
    np.savetxt("in.tns", np.c_[np.argwhere(~hidden) + 1, cube[~hidden]], "%d %d %d %.17g")
    np.savetxt("at.tns", np.argwhere(cube)[::-1] + 1, "%d")
    said = facts("complete in.tns --at at.tns -o out.tns --model model.npz")
    facts("complete in.tns -o all.npy --report page.html")
    assert said["filled"] == hidden.sum()
    for after in np.loadtxt("out.tns")[::-1, 3].reshape(cube.shape), np.load("all.npy"):
        np.testing.assert_array_equal(after[~hidden], cube[~hidden])
        np.testing.assert_allclose(after, cube, rtol=0.01)
    assert tm.load_model("model.npz").shape == cube.shape
    assert "--at FILE" in refusal("complete in.tns -o other.tns")
    assert "--domain is not for sparse" in refusal("complete in.tns -o other.npy --domain all")


def test_methods_describes_every_method(facts):
    listed = {method["name"]: method for method in facts("methods")}
    assert "rank" in listed["trlrf"]["parameters"]
    assert "repair" in listed["rtrc"]["jobs"]
    assert [name for name, method in listed.items() if not method["about"].endswith(".")] == []


def test_the_manual_names_every_flag():
    manual = (Path(__file__).parents[2] / "docs" / "command.md").read_text()
    assert {flag for verb in build()[1].values() for flag in verb.flags} <= set(re.findall(r"--[a-z-]+", manual))


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("complete in.npy", "--output"),
        ("fill in.npy", "invalid choice"),
        ("complete in.npy -o out.npy --gap x", "did you mean --gaps?"),
        ("complete in.npy -o out.npy --gaps --json", "expected one argument"),
        ("complete absent.npy -o out.npy", "does not exist"),
        ("complete in.npy -o out.xyz", "cannot tell the format"),
        ("complete in.npy -o out.png", "can hold rows × columns"),
        ("complete in.npy -o out.csv", "cannot be written as a table"),
        ("complete in.npy -o ./in.npy", "never replaced"),
        ("complete in.npy -o absent/out.npy", "does not exist"),
        ("complete in.npy -o in.npy/out.npy", "one inside the other"),
        ("complete in.npy -o out.npy --uncertainty out.npy", "each its own path"),
        ("complete in.npy -o out.npy --report page.pdf", "must end in .html"),
        ("complete in.npy -o out.npy --method trlfr", "did you mean 'trlrf'"),
        ("complete in.npy -o out.npy --method trlrf --set rang=3", "has no parameter 'rang'"),
        ("complete in.npy -o out.npy --method trlrf --set rank=-1", "at least 1"),
        ("complete in.npy -o out.npy --method halrtc --effort fast", "--effort is for"),
        ("complete in.npy -o out.npy --model m.npz", "no one model"),
        ("complete in.npy -o out.npy --model m.npz --method halrtc", "fits no model"),
        ("complete in.npy -o out.npy --gaps in.npy --observed in.npy", "not both"),
        ("complete in.npy -o out.npy --missing NA", "takes a number"),
        ("complete in.npy -o out.npy --variable x", "holds one array"),
        ("complete in.npy -o out.npy --index x", "is for tables"),
        ("complete in.npy -o out.npy --at x.tns", "sparse input"),
        ("complete in.npy -o out.npy --ordered 7", "the axes are 0 to 2"),
        ("complete in.npy -o out.npy --bounds 3", "LOW,HIGH"),
        ("complete in.npy -o out.npy --memory lots", "a size such as"),
        ("complete in.npy -o out.npy --gaps in.npy", "nothing is observed"),
    ],
)
def test_a_wrong_command_is_refused(refusal, line, cause):
    assert cause in refusal(line)


def test_an_input_is_not_replaced_through_a_link(refusal):
    Path("soft.npy").symlink_to("in.npy")
    Path("hard.npy").hardlink_to("in.npy")
    for name in "soft.npy", "hard.npy":
        assert "never replaced" in refusal(f"complete in.npy -o {name}")


def test_a_folder_of_other_things_is_not_replaced(refusal):
    Path("out.zarr").mkdir()
    Path("out.zarr/notes.txt").touch()
    assert "holds other things" in refusal("complete in.npy -o out.zarr")


def test_several_arrays_need_a_choice(refusal):
    np.savez("in.npz", a=HOLED, b=HOLED, mask=np.ones((5, 5)))
    assert "a (6×16×16), b (6×16×16)" in refusal("complete in.npz -o out.npz")
    assert "5×5, which does not fit" in refusal("complete in.npz --variable a --gaps mask -o out.npz")


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_cut_off_empty_and_mislabelled_files_are_refused(refusal, suffix):
    noise = np.random.default_rng(0).integers(1, 255, (32, 32) if suffix in ("png", "jpg") else (6, 32, 32), "u1")
    np.save("noise.npy", noise)
    assert run(f"complete noise.npy --method halrtc --max-iter 1 -o whole.{suffix}".split()) == 0
    whole, foreign = Path(f"whole.{suffix}").read_bytes(), io.BytesIO()
    Image.fromarray(noise.reshape(-1, 32)).save(foreign, "JPEG" if suffix == "png" else "PNG")
    for content in whole[:20], whole[: len(whole) // 2], whole[:-30], b"", b"a,b\n1,2\n" * 99, foreign.getvalue():
        Path(f"bad.{suffix}").write_bytes(content)
        assert f"bad.{suffix}" in refusal(f"complete bad.{suffix} -o out.npy")


def test_a_cut_off_netcdf_3_file_is_not_read_as_zeros(refusal):
    with netCDF4.Dataset("in.nc", "w", format="NETCDF3_CLASSIC") as file:
        file.createVariable("v", "f4", [file.createDimension("x", 100)])[:] = 1
    os.truncate("in.nc", os.path.getsize("in.nc") - 8)
    assert "cut off" in refusal("complete in.nc -o out.nc")


def test_damage_in_another_member_is_found_before_the_work(refusal):
    np.savez("in.npz", cube=HOLED, days=np.full(9000, 7, "u1"))
    content = Path("in.npz").read_bytes()
    Path("in.npz").write_bytes(content.replace(b"\7" * 9000, b"\7" * 8999 + b"\0"))
    assert "checksum for days.npy" in refusal("complete in.npz -o out.npz")


def claim_too_much(suffix):
    shape, header = (30_000,) * 3, io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "<f8", "fortran_order": False, "shape": shape})
    match suffix:
        case "npy":
            Path("big.npy").write_bytes(header.getvalue())
        case "npz":
            with zipfile.ZipFile("big.npz", "w") as archive:
                archive.writestr("v.npy", header.getvalue())
        case "h5" | "mat":
            with h5py.File(f"big.{suffix}", "w") as file:
                file.create_dataset("v", shape, "f4", chunks=True)
        case "nc":
            with netCDF4.Dataset("big.nc", "w") as file:
                file.createVariable("v", "f4", [file.createDimension(name, 30_000) for name in "abc"], zlib=True)
        case "zarr":
            zarr.create_array("big.zarr", shape=shape, dtype="f4")
        case "nii":
            nifti = nibabel.Nifti1Header()
            nifti.set_data_shape(shape)
            Path("big.nii").write_bytes(nifti.binaryblock + bytes(100))
        case "png":
            chunks = png.encode_deep(np.zeros((1, 1, 3), "u2"))
            Path("big.png").write_bytes(png.join([(b"IHDR", (10**6).to_bytes(4) * 2 + chunks[0][1][8:]), *chunks[1:]]))


@pytest.mark.parametrize("suffix", ["npy", "npz", "h5", "mat", "nc", "zarr", "nii", "png"])
def test_a_header_that_claims_too_much_is_refused(refusal, suffix):
    claim_too_much(suffix)
    assert re.search("claims an array|header promises", refusal(f"complete big.{suffix} -o out.{suffix}"))


class Tripwire:
    def __reduce__(self):
        return open, ("unpickled", "w")


def test_nothing_is_unpickled(refusal):
    import pickle

    np.save("objects.npy", np.array([Tripwire()]))
    np.savez("objects.npz", v=np.array([Tripwire()]))
    Path("bare.npy").write_bytes(pickle.dumps(Tripwire()))
    zarr.create_array("objects.zarr", shape=(1,), dtype="f8", zarr_format=2)
    metadata = Path("objects.zarr/.zarray")
    metadata.write_text(json.dumps(json.loads(metadata.read_text()) | {"compressor": {"id": "pickle"}}))
    Path("objects.zarr/0").write_bytes(pickle.dumps(Tripwire()))
    for name in "objects.npy", "objects.npz", "objects.npz --variable v", "bare.npy", "objects.zarr":
        assert re.search("pickled|no array of numbers|is not NumPy", refusal(f"complete {name} -o out.npy"))
    assert not Path("unpickled").exists()


def test_a_missing_extra_names_its_install_command(refusal, monkeypatch):
    monkeypatch.setitem(sys.modules, "nibabel", None)
    assert "pip install" in refusal("complete in.npy -o out.nii")


def test_tiles_and_a_model_exclude_each_other(refusal):
    np.save("in.npy", np.tile(HOLED, (1, 3, 3)))
    assert "raise --memory" in refusal("complete in.npy -o out.npy --memory 1MB --method trlrf --model m.npz")


def test_without_dask_a_file_past_the_budget_is_loaded(facts, monkeypatch):
    np.save("in.npy", np.tile(HOLED, (1, 2, 2)))
    monkeypatch.setitem(sys.modules, "dask", None)
    said = facts("complete in.npy -o out.npy --memory 1MB --method halrtc --max-iter 1")
    assert "tensormend[dask]" in said["warnings"][0]
    assert np.isfinite(np.load("out.npy")).all()


def in_own_process(preamble, line):
    code = f"{preamble}\nfrom tensormend.cli import main\nmain()"
    return subprocess.run([sys.executable, "-c", code, *line.split()], capture_output=True, text=True)


@pytest.mark.skipif(os.name != "posix", reason="sends signals")
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGKILL"])
def test_a_run_that_is_stopped_while_it_writes_leaves_earlier_files_whole(name):
    Path("out.npy").write_text("earlier")
    before = Path("in.npy").read_bytes()
    stop_while_patching = (
        "import signal, tensormend.formats.arrays.npy as npy\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        f"npy.NpyVariable.__setitem__ = lambda *_: signal.raise_signal(signal.{name})"
    )
    ended = in_own_process(stop_while_patching, "complete in.npy --method halrtc -o out.npy")
    assert (Path("in.npy").read_bytes(), Path("out.npy").read_text()) == (before, "earlier")
    if name == "SIGKILL":
        assert ended.returncode == -signal.SIGKILL
    else:
        assert (ended.returncode, ended.stderr) == (130, "tensormend: interrupted\n")
        assert sorted(os.listdir()) == ["in.npy", "out.npy"]


def test_a_full_disk_names_the_output_and_leaves_nothing(refusal, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device", "temporary")

    monkeypatch.setattr("shutil.copyfile", full)
    assert "cannot write out.npy: No space left" in refusal("complete in.npy --method halrtc -o out.npy")


def test_help_loads_no_heavy_library():
    heavy = {"scipy", "numba", "matplotlib", "rich", "PIL", "pandas", "dask", "tensormend.formats"}
    at_exit = f"import atexit, sys\natexit.register(lambda: print(*{heavy} & set(sys.modules), file=sys.stderr))"
    ended = in_own_process(at_exit, "complete --help")
    assert (ended.returncode, ended.stderr) == (0, "\n")
    assert "--gaps" in ended.stdout


def test_methods_prints_in_a_code_page_without_its_symbols():
    ended = in_own_process("import sys\nsys.stdout.reconfigure(encoding='ascii')", "methods")
    assert (ended.returncode, ended.stderr) == (0, "")
    assert "trlrf" in ended.stdout


def test_the_memory_is_known_without_sysconf(refusal, monkeypatch):
    monkeypatch.delattr(os, "sysconf", raising=False)
    monkeypatch.setattr("psutil.virtual_memory", lambda: SimpleNamespace(total=1000))
    np.savez("in.npz", HOLED)
    assert "of memory" in refusal("complete in.npz -o out.npz")
