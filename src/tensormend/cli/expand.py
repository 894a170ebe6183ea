"""`tensormend expand`."""

import math
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..algebra.types import Array
from ..core import checks
from ..formats.axes import label
from ..formats.kinds import TABLE, output_kind
from ..formats.source import Source
from ..formats.stored import check_new, rounds, write_new
from ..models.file import load_model
from ..runtime.extras import require
from . import writing
from .options import Telling
from .outputs import Outputs
from .summary import Summary


@dataclass(kw_only=True)
class Expansion(Source):
    """A model's values. There is no file to copy, so every output is a new one."""

    def check_output(self, path: Path) -> list[str]:
        if output_kind(path) is not TABLE or self.array.dtype.kind == "c":
            return check_new(path, self)
        require("a table", "pandas", "pyarrow")
        from ..formats.tables import conversion

        *keys, columns = self.array.shape
        conversion.check(path, math.prod(keys), len(keys) + columns)
        return []

    def write(self, path: Path, data: Any, changed: Any) -> None:
        if output_kind(path) is TABLE:
            self._write_table(path, data)
        else:
            write_new(path, data, None, self)

    def write_companion(self, path: Path, array: Any, name: str) -> None:
        write_new(path, array, name, self)

    def _write_table(self, path: Path, data: Array) -> None:
        """A column for each slice of the last axis, and keys for the others."""
        import pandas as pd
        import pyarrow as pa

        from ..formats.tables import conversion

        *keys, columns = (self.coordinates.get(axis, np.arange(size)) for axis, size in enumerate(data.shape))
        names = self.axis_names or [f"axis_{axis}" for axis in range(data.ndim)]
        rows = pd.MultiIndex.from_product(keys or [[0]], names=names[: max(1, len(keys))])
        table = pd.DataFrame(data.reshape(len(rows), -1), rows, list(map(str, columns))).reset_index()
        conversion.save(path, pa.Table.from_pandas(table, preserve_index=False))


def expand(path: Path, output: Path, telling: Telling) -> None:
    started, summary = time.perf_counter(), Summary("expand", path, telling)
    model, outputs = load_model(path), Outputs({"output": output}, [path])
    known, needed = model._labels, 3 * model.factors[0].itemsize * int(np.prod(model.shape, dtype=object))
    checks.require_memory(needed, f"an array of shape {model.shape}", "read parts of it with load_model(path).at")
    source = Expansion(
        path=path,
        array=model.to_array(),
        coordinates=dict(known.coordinates),
        variable=known.variable,
        attributes={"units": known.units} if known.units else {},
    )
    if known.names:
        label(source, known.names)
    if rounds(output, source) and source.array.dtype.kind != "c":
        _as_pixels(source)
    if known.domain is not None:
        np.copyto(source.array, np.nan, where=~known.domain)
    writing.check([source], outputs, known.domain is not None)
    summary.describe([source])
    summary.facts |= {"rank": model.rank, "outputs": {"output": str(output)}}
    with outputs.staged() as staged, source.stores.together():
        source.write(staged["output"], source.array, None)
    summary.show(time.perf_counter() - started)


def _as_pixels(source: Source) -> None:
    """The model of a picture overshoots its range a little, which must not change its depth."""
    low, high = np.quantile(source.array, (0.02, 0.98))
    top = next((top for top in (1, 255, 65535) if high < 1.2 * top), None)
    if top and low > -0.2 * high:
        source.array.clip(0, top, out=source.array)
        source.bounds = None if top == 1 else (0, top)
