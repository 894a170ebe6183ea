"""Zarr, versions 2 and 3. The output is a copy of the store in which one array is patched."""

import base64
import json
import os
import re
import shutil
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from ..kinds import ZARR, is_zarr
from ..source import Content, FileError, Request, Source
from ..stored import UNREAD, Decoded, Entry, Patch, choose, lossy
from . import cf, layout
from .cf import Described, GridFile
from .layout import keeps as keeps

_DIMENSIONS = "_ARRAY_DIMENSIONS"  # where xarray names the axes in version 2
_LOSSY = re.compile("zfp|jpeg|lerc|sz3|sperr|webp|avif", re.IGNORECASE)


@dataclass(kw_only=True)
class ZarrStore(GridFile):
    version: int
    codecs: str

    def check_copy(self, path: Path) -> list[str]:
        return [lossy(path, ".nc or .npy")] if _LOSSY.search(self.codecs) else []

    def write_copy(self, path: Path, fills: Any) -> None:
        if self.variable is None and path in self.stores.shared:  # a bare array has no room for a companion
            zarr.create_group(path, zarr_format=self.version)
            path /= self.name
        # Not `copytree`, which would make the copy of a read-only store read-only too.
        for file in () if path.exists() else _files(self.path):
            copy = path / file.relative_to(self.path)
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(file, copy)
        array = zarr.open_array(path / (self.variable or ""), mode="r+")
        if restated := self.new_statistics(fills):
            kept = {key: value for key, value in array.attrs.items() if key not in restated}
            array.attrs.put(kept | {key: value.tolist() for key, value in restated.items() if value is not None})
            if _is_consolidated(path):
                zarr.consolidate_metadata(path)
        with self.stores.together():
            self.stores.store(fills, Patch(array, self.encoding))
            for level in _other_levels(path, self.variable or ""):
                self.stores.afterwards(partial(_resample, array, zarr.open_array(level, mode="r+")))


def _other_levels(store: Path, variable: str) -> Iterator[Path]:
    """The arrays that show `variable` at other scales, as `multiscales` lists them in OME-Zarr and in map tiles."""
    for group in Path(variable).parents:
        scales: Any = dict(zarr.open_group(store / group, mode="r", use_consolidated=False).attrs)
        scales = scales.get("ome", scales).get("multiscales")
        for pyramid in scales if isinstance(scales, list) else ():
            levels = [group / level["path"] for level in pyramid.get("datasets", ())]
            for own in filter(Path(variable).is_relative_to, levels):
                others = (store / level / Path(variable).relative_to(own) for level in levels if level != own)
                yield from filter(is_zarr, others)


def _resample(full: Any, level: Any) -> None:
    """Give each cell of a coarser level the value at its centre, which suits classes and codes as well."""
    if level.size >= full.size:
        return
    centres = [(2 * np.arange(few) + 1) * many // (2 * few) for few, many in zip(level.shape, full.shape, strict=True)]
    for block in np.ndindex(level.cdata_shape):
        region = tuple(slice(n * size, (n + 1) * size) for n, size in zip(block, level.chunks, strict=True))
        level[region] = full.oindex[tuple(own[part] for own, part in zip(centres, region, strict=True))]


def _files(folder: Path) -> Iterator[Path]:
    return (Path(parent, name) for parent, _, names in os.walk(folder, followlinks=True) for name in names)


def _arrays(folder: Path, name: str = "") -> Iterator[tuple[str, Any]]:
    """Each array under `folder`, opened; or None for one whose codecs would unpickle its chunks."""
    file = next((folder / file for file in ("zarr.json", ".zarray", ".zgroup") if (folder / file).is_file()), None)
    if file is None:
        return
    metadata = json.loads(file.read_bytes())
    if "shape" not in metadata:
        for inner in sorted(folder.iterdir()):
            yield from _arrays(inner, f"{name}/{inner.name}".lstrip("/"))
    elif "pickle" in json.dumps([metadata.get(key) for key in ("codecs", "compressor", "filters")]).lower():
        yield name, None
    else:
        yield name, zarr.open_array(folder.absolute(), mode="r")


def _describe(array: Any) -> Described:
    if array is None:
        return Described((), (), np.dtype(object), {})
    attributes = dict(array.attrs)
    dimensions = attributes.pop(_DIMENSIONS, None) or getattr(array.metadata, "dimension_names", None) or ()
    if isinstance(attributes.get("_FillValue"), str) and array.dtype.kind == "f":  # as xarray writes it in version 3
        text = attributes["_FillValue"]
        attributes["_FillValue"] = struct.unpack("<d", base64.b64decode(text))[0] if text.endswith("=") else float(text)
    # To xarray, the fill value of version 2 is the missing code, and that of version 3 is none.
    if _DIMENSIONS in array.attrs and array.fill_value is not None and array.dtype.kind in "iuf":
        attributes.setdefault("_FillValue", array.fill_value)
    elif not dimensions and (implied := cf.implied_codes(array.fill_value, array.dtype)):
        attributes.setdefault("_FillValue", *implied)
    return Described(tuple(dimensions) if all(dimensions) else (), array.shape, array.dtype, attributes)


def entries(path: Path) -> dict[str, Entry]:
    """The arrays of a store, and any files that were put beside them."""
    found = cf.entries({name: _describe(array) for name, array in _arrays(path)})
    others = (file.name for file in path.iterdir() if not is_zarr(file) and file.name != "zarr.json")
    return found if "" in found else found | {name: UNREAD for name in others if not name.startswith(".")}


def read(path: Path, request: Request) -> Source:
    if not is_zarr(path):
        raise FileError(f"{path} is not a Zarr store: it has no zarr.json, .zgroup or .zarray")
    arrays = dict(_arrays(path))
    variables = {name: _describe(array) for name, array in arrays.items()}
    name, understood = choose(path, cf.entries(variables), request.variable)
    if arrays[name] is None:
        raise FileError(f"{name} in {path} is pickled, and pickles are never loaded")
    _, shape, dtype, attributes = variables[name]
    encoding = cf.encoding_of(dtype, attributes).with_missing(request.missing)
    decoded = Decoded(path, ZARR, arrays[name], encoding, shape, arrays[name].shards or arrays[name].chunks)
    array, warnings = decoded.load(request, lambda: sum(file.stat().st_size for file in _files(path / name)))
    source = ZarrStore(
        path=path,
        kind=ZARR,
        encoding=encoding,
        array=array,
        warnings=warnings,
        variable=name or None,
        attributes=attributes,
        understood=understood,
        taken=frozenset(file.name for file in (path / name).parent.iterdir()) if name else frozenset(),
        version=arrays[name].metadata.zarr_format,
        codecs=str((arrays[name].filters, arrays[name].serializer, arrays[name].compressors)),
    )
    source.note(Content.METADATA, name and zarr.open_group(path, mode="r", use_consolidated=False).attrs)
    readable = {other: variable for other, variable in variables.items() if arrays[other] is not None}
    source.locate(readable, lambda other: np.asarray(arrays[other][...]))
    return source


def create(path: Path, array: Any, companion: str | None, like: Source) -> None:
    version: Any = like.version if isinstance(like, ZarrStore) else 3
    dimensions, attributes = layout.dimensions_of(like), layout.attributes_of(like, companion, array.dtype)
    if like.variable is None and not layout.supports_of(like) and path not in like.stores.shared:
        like.stores.store(array, _add(path, version, dimensions, array, attributes, layout.chunks_of(like)))
        return
    new = not path.exists()
    if new:
        zarr.create_group(path, zarr_format=version)
    copied = isinstance(like, ZarrStore) and like.variable and (path / like.variable).is_dir()
    for name, (own, stored, described) in () if copied else layout.supports_of(like).items():
        if not (path / name).exists():
            labels = stored.astype(str) if stored.dtype.hasobject else stored
            _add(path / name, version, own, labels, described)[...] = labels
    group = (path / str(like.variable)).parent if copied else path
    like.stores.store(
        array,
        _add(group / layout.name_of(like, companion), version, dimensions, array, attributes, layout.chunks_of(like)),
    )
    if companion and is_zarr(main := path / (str(like.variable) if copied else layout.name_of(like, None))):
        linking = zarr.open_array(main, mode="r+").attrs
        linking.update(layout.with_ancillary(linking, layout.name_of(like, companion)))
    if new or _is_consolidated(path):
        zarr.consolidate_metadata(path)


def _is_consolidated(path: Path) -> bool:
    root = path / "zarr.json"
    return (
        bool(json.loads(root.read_bytes()).get("consolidated_metadata"))
        if root.exists()
        else (path / ".zmetadata").exists()
    )


def _add(
    path: Path, version: Any, dimensions: tuple[str, ...], like: Any, attributes: dict[str, Any], chunks: Any = None
) -> Any:
    plain = {key: np.asarray(value).tolist() for key, value in attributes.items()}
    return zarr.create_array(
        path,
        shape=like.shape,
        chunks=chunks or "auto",
        dtype=like.dtype,
        fill_value=np.nan if like.dtype.kind == "f" else None,
        zarr_format=version,
        attributes=plain | ({_DIMENSIONS: list(dimensions)} if version == 2 else {}),
        dimension_names=dimensions if version == 3 else None,
    )
