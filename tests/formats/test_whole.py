"""The promise, for every format: all that is not a gap comes back, metadata included, or a warning names it.

Each case saves a file with all the extras that its library can give it, and then looks at a file through that library.
"""

import os
import stat
import zipfile
from fractions import Fraction
from pathlib import Path

import av
import h5py
import nibabel
import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import rasterio
import scipy.io
import tifffile
import xarray as xr
from PIL import Image, ImageCms, ImageSequence, PngImagePlugin

from tensormend.formats.kinds import KINDS, SPARSE, by_suffix

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning:zarr")

CUBE = np.tensordot([9, 4, 3], np.indices((5, 16, 18)), 1) + 20
GAPS = np.zeros(CUBE.shape, bool)
GAPS[2, 5:7, 8:10] = True
CODED = np.where(GAPS, 0, CUBE).astype(np.uint8)
PROFILE = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
TIMES = pd.date_range("2024-01-01", periods=16, freq="h")
TABLE = pd.DataFrame(CODED[2].astype(int)).add_prefix("v").assign(time=TIMES, note=list("abcdefghijklmnop"))


def save_npy(path):
    np.save(path, np.asfortranarray(CODED.astype(">i2")))


def see_npy(path):
    return np.load(path), Path(path).read_bytes()[:128]


def save_npz(path):
    np.savez_compressed(path, cube=CODED, days=np.arange(5))
    with zipfile.ZipFile(path, "a") as archive:
        archive.comment = b"ramp"


def see_npz(path):
    with np.load(path) as file:
        return file["cube"], (file["days"].tolist(), file.zip.comment)


def save_mat(path):
    scipy.io.savemat(path, {"cube": CODED, "title": "ramp", "run": {"n": 3}})


def see_mat(path):
    content = scipy.io.loadmat(path)
    return content.pop("cube"), repr(content)


def save_nifti(path):
    image = nibabel.Nifti1Image(CODED, np.diag([0.8, 0.9, 2.4, 1]))
    image.header.extensions.append(nibabel.nifti1.Nifti1Extension("comment", b"ramp"))
    nibabel.save(image, path)


def see_nifti(path):
    image = nibabel.load(path)
    return np.asarray(image.dataobj), (image.header.binaryblock, image.header.extensions)


def save_grid(path):
    coordinates = {"time": TIMES[:5], "lat": np.arange(16.0), "lon": np.arange(18.0)}
    cube = (*coordinates,), CODED, {"units": "K", "cell_methods": "time: mean"}
    dataset = xr.Dataset({"cube": cube, "depth": ("lat", np.arange(16))}, coordinates, {"title": "ramp"})
    dataset.to_zarr(path) if path.endswith("zarr") else dataset.to_netcdf(path, encoding={"cube": {"zlib": True}})


def see_grid(path):
    dataset = xr.load_dataset(path, engine="zarr" if path.endswith("zarr") else "netcdf4")
    if path == "new-in.nc":
        assert "tensormend complete" in dataset.attrs.pop("history")
    rest = dataset.drop_vars("cube").to_dict(), dataset.cube.attrs, dataset.cube.encoding | {"source": None}
    return dataset.cube.values, repr(rest)


def save_hdf5(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("run/cube", data=CODED, compression="gzip").attrs["units"] = np.array([b"K"])
        file["names"], file["latest"], file.attrs["version"] = ["a", "b"], h5py.SoftLink("/run/cube"), 3


def see_hdf5(path):
    with h5py.File(path) as file:
        cube = file["latest"]
        return cube[()], repr((cube.compression, dict(cube.attrs), file["names"][()], dict(file.attrs)))


def save_picture(path):
    exif, text = Image.Exif(), PngImagePlugin.PngInfo()
    exif[0x013B] = "artist"
    text.add_text("Title", "ramp")
    text.add(b"bKGD", b"\0\7")
    extras = {"exif": exif.tobytes(), "icc_profile": PROFILE, "dpi": (300, 300), "pnginfo": text, "xmp": b"<x/>"}
    extras |= {"comment": b"ramp", "id_section": b"ramp", "compression": "tga_rle", "lossless": True, "quality": 100}
    Image.fromarray(CODED[2]).save(path, **extras)
    if path.endswith("pgm"):
        Path(path).write_bytes(b"P5\n# ramp" + Path(path).read_bytes()[2:])


def see_picture(path):
    with Image.open(path) as image:
        pixels, content = np.asarray(image.convert("L")), Path(path).read_bytes()
        return pixels, (image.info, b"# ramp" in content, b"bKGD" in content)


def save_geotiff(path):
    place = {"crs": "EPSG:32630", "transform": rasterio.Affine(30, 0, 5e5, 0, -30, 4e6)}
    with rasterio.open(path, "w", "GTiff", 18, 16, 5, dtype="uint8", compress="lzw", **place) as raster:
        raster.write(CODED)
        raster.scales, raster.units, raster.descriptions = [0.5] * 5, ["K"] * 5, list("abcde")
        raster.update_tags(title="ramp")


def see_geotiff(path):
    with rasterio.open(path) as raster:
        return raster.read(), (raster.profile, raster.scales, raster.units, raster.descriptions, raster.tags())


def save_stack(path):
    tifffile.imwrite(path, CODED, imagej=True, resolution=(3, 4), metadata={"axes": "TYX", "finterval": 0.5})


def see_stack(path):
    with tifffile.TiffFile(path) as file:
        return file.asarray(), (file.imagej_metadata, file.pages[0].resolution)


def save_animation(path):
    first, *rest = map(Image.fromarray, CODED)
    first.save(path, save_all=True, append_images=rest, duration=[50, 60, 70, 80, 90], loop=3, comment=b"ramp")


def see_animation(path):
    with Image.open(path) as image:
        extras = image.info["loop"], image.info["comment"]
        shown = [(np.asarray(one.convert("L")), one.info["duration"]) for one in ImageSequence.Iterator(image)]
    return np.stack([pixels for pixels, _ in shown]), (extras, [duration for _, duration in shown])


def save_folder(path):
    Path(path).mkdir()
    for number, frame in enumerate(CODED):
        Image.fromarray(frame).save(f"{path}/{number}.png", dpi=(300, 300), icc_profile=PROFILE)


def see_folder(path):
    seen = {file.name: see_picture(file) for file in sorted(Path(path).iterdir())}
    return np.stack([pixels for pixels, _ in seen.values()]), {name: rest for name, (_, rest) in seen.items()}


def save_video(path):
    with av.open(path, "w") as container:
        container.metadata["title"] = "ramp"
        stream = container.add_stream("png" if path.endswith("mov") else "ffv1", 25)
        stream.height, stream.width, stream.pix_fmt = 16, 18, "gray"
        track = container.add_stream("pcm_s16le", 8000, layout="mono")
        track.metadata["language"] = "deu"
        sound = av.AudioFrame.from_ndarray(np.arange(800, dtype="i2")[None], "s16", "mono")
        sound.sample_rate, sound.pts = 8000, 0
        container.mux(track.encode(sound))
        for pixels, start in zip(CODED, (0, 1, 4, 5, 9), strict=True):
            frame = av.VideoFrame.from_ndarray(pixels, "gray")
            frame.pts, frame.time_base = start, Fraction(1, 25)
            container.mux(stream.encode(frame))
        container.mux(stream.encode())


def see_video(path):
    with av.open(path) as container:
        frames = list(container.decode(video=0))
    with av.open(path) as container:
        tracks = [(one.codec_context.name, one.language) for one in container.streams]
        rest = container.metadata["title"], tracks, b"".join(map(bytes, container.demux(audio=0)))
    return np.stack([frame.to_ndarray() for frame in frames]), (rest, [frame.time for frame in frames])


def save_text(path):
    Path(path).write_bytes(f"Messung Köln\n\n{TABLE.to_csv(sep=';', index=False)}# Ende\n".encode("cp1252"))


def see_text(path):
    lines = [line.split(b";") for line in Path(path).read_bytes().split(b"\n")]
    return np.array([line[:18] for line in lines[3:19]]).astype(int), [lines[:3], [x[18:] for x in lines], lines[19:]]


def save_workbook(path):
    with pd.ExcelWriter(path, engine="openpyxl") as writer:
        TABLE.to_excel(writer, index=False, freeze_panes=(1, 0))
        writer.book.create_sheet("Notes")["A1"] = "ramp"


def see_workbook(path):
    book = openpyxl.load_workbook(path)
    rows, sheet = list(book.active.values), book.active
    return np.array([row[:18] for row in rows[1:]]), ([row[18:] for row in rows], sheet.freeze_panes, book.sheetnames)


def save_parquet(path):
    table = pa.Table.from_pandas(TABLE).append_column("tags", pa.array([[1, 2]] * 16))
    table = table.replace_schema_metadata({"title": "ramp"})
    with pq.ParquetWriter(path, table.schema, compression="zstd", use_compliant_nested_type=False) as writer:
        for part in table[:3], table[3:]:
            writer.write_table(part)


def see_parquet(path):
    with pq.ParquetFile(path) as file:
        table, groups = file.read(), [file.metadata.row_group(n) for n in range(file.num_row_groups)]
        layout = [(group.num_rows, group.column(20).compression, group.column(20).path_in_schema) for group in groups]
    return table.to_pandas().iloc[:, :18].to_numpy(), (
        layout,
        table.schema.metadata,
        table.to_pandas()["note"].tolist(),
    )


# How to save it and to see it, and the words with which a conversion to a bare array names what it drops.
CASES = {
    "in.npy": (save_npy, see_npy, []),
    "in.npz": (save_npz, see_npz, ["other arrays"]),
    "in.mat": (save_mat, see_mat, ["other arrays"]),
    "in.nii.gz": (save_nifti, see_nifti, ["voxel sizes", "metadata"]),
    "in.nc": (save_grid, see_grid, ["georeferencing", "coordinates", "units", "other arrays", "metadata"]),
    "in.zarr": (save_grid, see_grid, ["georeferencing", "coordinates", "units", "other arrays", "metadata"]),
    "in.h5": (save_hdf5, see_hdf5, ["units", "other arrays", "metadata"]),
    "in.png": (save_picture, see_picture, ["profile", "EXIF", "resolution", "metadata"]),
    "in.jpg": (save_picture, see_picture, ["profile", "EXIF", "resolution", "metadata"]),
    "in.webp": (save_picture, see_picture, ["profile", "EXIF", "metadata"]),
    "in.bmp": (save_picture, see_picture, []),
    "in.pgm": (save_picture, see_picture, ["metadata"]),
    "in.tga": (save_picture, see_picture, ["metadata"]),
    "still.gif": (save_picture, see_picture, ["metadata"]),
    "map.tif": (save_geotiff, see_geotiff, ["georeferencing", "units", "metadata"]),
    "stack.tif": (save_stack, see_stack, ["resolution", "metadata"]),
    "in.gif": (save_animation, see_animation, ["frame times", "metadata"]),
    "folder": (save_folder, see_folder, ["profile", "resolution"]),
    "in.mkv": (save_video, see_video, ["frame times", "sound", "metadata"]),
    "in.mov": (save_video, see_video, ["frame times", "sound", "metadata"]),
    "in.avi": (save_video, see_video, ["frame times", "sound", "metadata"]),
    "in.csv": (save_text, see_text, ["coordinates", "other columns", "above and below", "encoding"]),
    "in.xlsx": (save_workbook, see_workbook, ["coordinates", "other columns", "other sheets"]),
    "in.parquet": (save_parquet, see_parquet, ["coordinates", "other columns", "metadata"]),
}


@pytest.fixture
def warnings_of(mend):
    return lambda *words: mend(f"{' '.join(words)} --missing 0")["warnings"]


def test_every_format_has_a_case():
    assert {by_suffix(Path(name)) for name in CASES} == set(KINDS) - {SPARSE}  # whose output lists other entries


@pytest.mark.parametrize("name", CASES)
def test_all_that_is_not_a_gap_comes_back_or_is_named(warnings_of, name):
    save, see, dropped = CASES[name]
    save(name)
    private = 0o700 if Path(name).is_dir() else 0o600
    Path(name).chmod(private)
    warned = warnings_of(name, "-o", f"new-{name}")
    assert stat.S_IMODE(Path(f"new-{name}").stat().st_mode) == private
    (before, old), (after, new) = see(name), see(f"new-{name}")
    assert new == old
    assert after.dtype == before.dtype
    gaps, truth = (GAPS, CUBE) if after.ndim == 3 else (GAPS[2], CUBE[2])
    if name.endswith("jpg"):
        assert "lossy" in warned
        np.testing.assert_allclose(after[~gaps], before[~gaps], atol=3)
    else:
        assert not warned
        np.testing.assert_array_equal(after[~gaps], before[~gaps])
        np.testing.assert_allclose(after[gaps], truth[gaps], atol=8)

    warned = warnings_of(name, "-o", "bare.npy")
    assert [word for word in dropped if word not in warned] == []
    assert bool(warned) == bool(dropped)


def content_of(name):
    """All bytes of a file or a folder, and those that its zip archive holds."""
    files = sorted(filter(Path.is_file, Path(name).rglob("*"))) or [Path(name)]
    content = b"".join(file.read_bytes() for file in files)
    if name.endswith(("npz", "xlsx")):
        with zipfile.ZipFile(name) as archive:
            content += b"".join(map(archive.read, archive.namelist()))
    return content


def runs_in(content, length):
    return {content[start : start + length] for start in range(len(content) - length + 1)}


def save_mat73(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        file.create_dataset("cube", data=CODED.T, compression="gzip").attrs["MATLAB_class"] = np.bytes_("uint8")
        file["other"] = np.arange(3.0)
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3".ljust(124) + b"\0\2IM")


@pytest.mark.parametrize("name", [*CASES, "new.mat"])
def test_nothing_that_was_painted_out_is_left_in_the_output(mend, monkeypatch, name):
    """Two inputs differ only under the mask. Bytes that only the first has must not reach only its output."""
    save = CASES[name][0] if name in CASES else save_mat73
    painted = np.zeros(CUBE.shape, bool)
    painted[1:4, 4:12, 3:15] = True
    is_table, is_flat = name.endswith(("csv", "xlsx", "parquet")), save is save_picture
    mask = np.moveaxis(painted, 0, -1) if name == "map.tif" else painted
    np.save("painted.npy", painted[2] if is_table or is_flat else mask)
    secret, noise = (
        np.random.default_rng(1).integers(1, 256, CUBE.shape),
        np.random.default_rng(0).integers(0, 40, CUBE.shape),
    )
    # The first is saved once more at the end, so that the time of saving is not among the bytes that only it has.
    for folder, hidden in ("secret", secret), ("plain", 7), ("again", secret):
        cube = np.where(painted, hidden, CUBE + noise).astype(np.uint8)
        monkeypatch.setitem(globals(), "CODED", cube)
        monkeypatch.setitem(globals(), "TABLE", TABLE.assign(**{f"v{n}": cube[2, :, n] for n in range(18)}))
        os.mkdir(folder)
        save(f"{folder}/{name}")
    for folder in "secret", "plain":
        mend(f"{folder}/{name} --gaps painted.npy -o {folder}/out-{name}")
    with_secret, again, without_secret, mended, twin = (
        runs_in(content_of(start + name), 24 if is_table else 16)
        for start in ("secret/", "again/", "plain/", "secret/out-", "plain/out-")
    )
    # Runs of zeros are offsets and sizes.
    telling = {run for run in (with_secret & again) - without_secret if len(set(run)) > 7 and b"\0\0" not in run}
    assert telling or is_table
    assert not telling & (mended - twin)


@pytest.mark.parametrize("name", CASES)
def test_a_name_may_be_in_latin_1(mend, name):
    CASES[name][0](name)
    odd = os.fsdecode(b"Z\xfcrich-") + name
    os.rename(name, odd)
    assert mend(f"{odd} --missing 0 -o new-{odd}")["filled"] >= 4
    os.rename(f"new-{odd}", f"new-{name}")
    assert CASES[name][1](f"new-{name}")[0].all()


@pytest.mark.parametrize("name", ["in.npy", "in.mat", "in.nc", "in.h5", "map.tif", "in.mkv", "in.csv"])
@pytest.mark.parametrize("suffix", ["nc", "zarr", "h5", "mat", "npz"])
def test_flags_share_a_file_with_the_result_and_leave_it_whole(warnings_of, name, suffix):
    CASES[name][0](name)
    warnings_of(name, "-o", "wanted.npy")
    warnings_of(name, "-o", f"out.{suffix}", "--was-filled", f"out.{suffix}")
    warnings_of(f"out.{suffix}", "-o", "found.npy")
    np.testing.assert_allclose(np.load("found.npy"), np.load("wanted.npy"), atol=0.5)
