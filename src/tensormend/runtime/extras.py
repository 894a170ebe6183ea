"""Libraries that only some inputs need."""

import importlib.util

_EXTRAS = {
    "tables": {
        "pandas": "pandas",
        "pyarrow": "pyarrow",
        "openpyxl": "openpyxl",
        "charset_normalizer": "charset-normalizer",
    },
    "grids": {"xarray": "xarray", "netCDF4": "netCDF4", "zarr": "zarr"},
    "hdf5": {"h5py": "h5py", "cftime": "cftime"},
    "nifti": {"nibabel": "nibabel"},
    "tiff": {"tifffile": "tifffile", "imagecodecs": "imagecodecs", "rasterio": "rasterio"},
    "video": {"av": "av"},
    "dask": {"dask": "dask", "distributed": "distributed"},
}


class MissingExtraError(ImportError):
    """A library is needed that a plain install leaves out."""


def require(purpose: str, *modules: str) -> None:
    """Raise, with the install command, unless all of `modules` can be imported."""
    for module in modules:
        if not _is_installed(module):
            extra, packages = next((extra, packages) for extra, packages in _EXTRAS.items() if module in packages)
            raise MissingExtraError(
                f"{purpose} needs {packages[module]}, from the extra tensormend[{extra}]; "
                f"run: pip install {' '.join(packages.values())}"
            )


def _is_installed(module: str) -> bool:
    try:
        return importlib.util.find_spec(module) is not None
    except (ImportError, ValueError):
        return False
