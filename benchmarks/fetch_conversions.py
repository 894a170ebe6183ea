"""From each data set's files, as published, to its arrays. Each function takes open binary files."""

import gzip
import struct
from typing import Any, BinaryIO

import nibabel
import numpy as np
import pandas as pd
from PIL import Image
from scipy.io import loadmat, netcdf_file

Arrays = dict[str, Any]

STATIONS = ("Aotizhongxin", "Changping", "Dingling", "Dongsi", "Guanyuan", "Gucheng", "Huairou", "Nongzhanguan")
STATIONS += ("Shunyi", "Tiantan", "Wanliu", "Wanshouxigong")
_POLLUTANTS = ["PM2.5", "PM10", "SO2", "NO2", "CO", "O3"]


def picture(file: BinaryIO, mode: str = "RGB") -> np.ndarray:
    return np.asarray(Image.open(file).convert(mode))


def frames(*files: BinaryIO) -> np.ndarray:
    return np.stack([picture(file, "L") for file in files], -1)


def stencil(file: BinaryIO, darkest: int) -> np.ndarray:
    """At the size of the photos, with 0 for what is missing."""
    grey = np.asarray(Image.open(file).convert("L").resize((256, 256), Image.Resampling.BILINEAR))
    return np.uint8(255) * (grey >= darkest)


def zeros_as_gaps(x: np.ndarray) -> np.ndarray:
    return np.where(x == 0, np.nan, x).astype(np.float32)


def scan(file: BinaryIO) -> np.ndarray:
    return np.asarray(nibabel.Nifti1Image.from_bytes(gzip.decompress(file.read())).dataobj.get_unscaled())


def dorrit(file: BinaryIO) -> Arrays:
    held = loadmat(file, simplify_cells=True)
    _, emission, excitation = (scale[0] for scale in held["EEM"]["axisscale"])
    axes = {"emission_nm": emission, "excitation_nm": excitation}
    return {"data": held["EEM"]["data"].astype(np.float32), **axes, "concentrations": held["Y"]["data"]}


def sugar(file: BinaryIO) -> Arrays:
    held = loadmat(file, squeeze_me=True)
    return {"data": held["X"].astype(np.float32), "emission_nm": held["EmAx"], "excitation_nm": held["ExAx"]}


def sea(file: BinaryIO) -> Arrays:
    with netcdf_file(file) as opened:
        held = {name: variable.data.astype(np.float32) for name, variable in opened.variables.items()}
    temperatures, water = held.pop("SST"), held.pop("mask") > 0
    return {"data": np.where(temperatures == 99999, np.nan, temperatures), "sea": water, **held}


def _labelled(table: pd.DataFrame) -> Arrays:
    return {"data": table.to_numpy(np.float32), "columns": list(table.columns)}


def _minutes(times: Any) -> np.ndarray:
    return pd.to_datetime(times).to_numpy().astype("datetime64[m]")


def without_targets(names: tuple[str, ...], *files: BinaryIO) -> Arrays:
    return {name: np.loadtxt(file)[:, :-1].astype(np.float32) for name, file in zip(names, files, strict=True)}


def transformer(file: BinaryIO) -> Arrays:
    table = pd.read_csv(file, index_col=0)
    return _labelled(table) | {"time": _minutes(table.index)}


def tower(file: BinaryIO) -> Arrays:
    return _labelled(pd.read_csv(file, sep="\t", skiprows=[1], na_values=-9999).iloc[:, 3:])


def sondes(names: tuple[str, ...], *files: BinaryIO) -> Arrays:
    """For each site: the times, the raw readings of four probes, and where its technicians marked them."""
    probes, arrays = ["temp", "cond", "ph", "do"], {}
    for name, file in zip(names, files, strict=True):
        table = pd.read_csv(file, index_col=0, low_memory=False)
        table = table[~table.index.duplicated()]
        arrays[f"{name}_time"], arrays[f"{name}_raw"] = _minutes(table.index), table[probes].to_numpy(np.float32)
        arrays[f"{name}_label"] = table[[f"{probe}_qual" for probe in probes]].notna().to_numpy()
    return arrays


def oddwater(*files: BinaryIO) -> Arrays:
    """For each river: the times, its turbidity, conductivity and level, and the class of each fault or "0"."""
    import rdata  # nothing else needs it

    probes, arrays = ["Tur", "Cond", "Level"], {}
    for name, file in zip(("sandy", "pioneer"), files, strict=True):
        (table,) = rdata.read_rda(file).values()
        table.index = pd.to_datetime(table["Timestamp"].astype(str), dayfirst=True)
        table = table.dropna(subset=probes)
        arrays[f"{name}_time"] = _minutes(table.index)
        arrays[f"{name}_raw"] = table[probes].to_numpy(float)
        arrays[f"{name}_type"] = table[[f"type_{probe}" for probe in probes]].astype(str).to_numpy("U1")
    return arrays


def aqi36(*files: BinaryIO) -> Arrays:
    truth, given, places = (pd.read_csv(file, index_col=0) for file in files)
    labels = {"time": _minutes(truth.index), "latlon": places.to_numpy()}
    return {"data": truth.to_numpy(np.float32), "observed": given.notna().to_numpy(), **labels}


def _air(files: tuple[BinaryIO, ...], columns: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """The hours, and hour × station × column."""
    tables = [pd.read_csv(file) for file in files]
    return _minutes(tables[0][["year", "month", "day", "hour"]]), np.stack([table[columns] for table in tables], 1)


def air_of_2014(*files: BinaryIO) -> Arrays:
    hours, readings = _air(files, _POLLUTANTS)
    year = readings[hours.astype("datetime64[Y]") == np.datetime64("2014")].reshape(365, 24, len(files), -1)
    return {"data": year.transpose(2, 0, 1, 3).astype(np.float32), "stations": STATIONS, "pollutants": _POLLUTANTS}


def air_test_span(*files: BinaryIO) -> Arrays:
    """TSI-Bench trains on the first 28 months, and tests on the last 10."""
    columns = [*_POLLUTANTS, "TEMP", "PRES", "DEWP", "RAIN", "WSPM"]
    hours, readings = _air(files, columns)
    train, test = readings[hours < np.datetime64("2015-07")], hours >= np.datetime64("2016-05")
    scales = {"train_mean": np.nanmean(train, 0), "train_std": np.nanstd(train, 0)}
    labels = {"time": hours[test], "stations": STATIONS, "columns": columns}
    return {"data": readings[test].astype(np.float32), **scales, **labels}


def heaton(file: BinaryIO) -> Arrays:
    """An R data frame of four columns of doubles. R writes each after its type, 14, and its length."""
    shape = 300, 500
    columns = gzip.decompress(file.read()).split(struct.pack(">ii", 14, shape[0] * shape[1]))[1:]
    lon, lat, given, truth = (np.frombuffer(column, ">f8", shape[0] * shape[1]).reshape(shape) for column in columns)
    axes = {"lon": lon[0].astype(float), "lat": lat[:, 0].astype(float)}
    return {"data": truth.astype(np.float32), "observed": np.isfinite(given), **axes}
