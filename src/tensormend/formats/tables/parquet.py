"""Parquet files. Types, metadata, compression and row groups are kept."""

import io
import json
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from ...runtime.links import in_utf8
from ..kinds import suffix
from ..source import FileError, NoRowsError, Request, listed
from .table import Beside, Column, Edit, Edits, NewRows, Table, require_room

SUFFIXES = (".parquet", ".pq")
_BYTES_PER_CELL = 32
# Arrow reads the LZ4 that Hadoop writes, but has no name for it, and writes only the plain one.
_CODECS = {"UNCOMPRESSED": "NONE", "UNKNOWN": "LZ4", "LZ4_HADOOP": "LZ4", "LZ4_RAW": "LZ4"}


@dataclass(kw_only=True)
class ParquetTable(Table):
    arrow: pa.Table
    options: dict[str, Any]  # for `ParquetWriter`
    group_sizes: list[int]
    copy_losses: list[str]

    def row_name(self, row: int) -> str:
        return f"row {row + 1}"

    def can_copy(self, path: Path) -> bool:
        return suffix(path) in SUFFIXES

    def check_copy(self, path: Path, added: int) -> list[str]:
        return self.copy_losses

    def for_companions(self, columns: list[int]) -> Table:
        return replace(self, arrow=emptied(self.arrow, columns))

    def write_copy(self, path: Path, edits: Edits, new: NewRows | None, beside: Beside) -> None:
        table = edited(self, self.arrow, edits, new, beside)
        ends = np.cumsum(self.group_sizes)
        ends += 0 if new is None else np.searchsorted(new.before, ends, "right")
        codecs = self.options["compression"]
        added = dict.fromkeys(set(table.column_names) - set(self.arrow.column_names), next(iter(codecs.values())))
        options = self.options | {"compression": added | codecs}
        with path.open("wb") as file, pq.ParquetWriter(file, table.schema, **options) as writer:
            for start, end in pairwise([0, *ends.tolist()]):
                writer.write_table(table[start:end], max(1, end - start))


def edited(read: Table, table: pa.Table, edits: Edits, new: NewRows | None, beside: Beside) -> pa.Table:
    """`table` holds the columns of the one that was `read`."""
    edits, places = dict(edits), list(range(table.num_columns))
    columns, fields = table.columns, list(table.schema)
    for number, own in beside.items():
        for role, edit in own.items():
            if edit is not None:
                edits[len(columns)] = edit
            places.append(number)
            blank = pa.nulls(len(table), pa.int8() if role in ("filled", "corrected") else pa.float64())
            title = read.columns[number].title + read.ending(number, role)
            columns.append(blank if edit else columns[number])
            fields.append(pa.field(title, columns[-1].type))
    table = pa.Table.from_arrays(columns, schema=pa.schema(fields, table.schema.metadata))
    return _edited(table, edits, new).select(np.argsort(places, kind="stable").tolist())


def _edited(table: pa.Table, edits: Edits, new: NewRows | None) -> pa.Table:
    rows, added = len(table), 0 if new is None else len(new.before)
    order = np.arange(rows) if new is None else np.insert(np.arange(rows), new.before, rows + np.arange(added))
    columns, fields = [], []
    for number, (column, field) in enumerate(zip(table.columns, table.schema, strict=True)):
        edit = edits.get(number, Edit(order[:0], order[:0]))
        if added or len(edit.rows):
            donors = np.full(added, -1) if new is None else new.copied.get(number, np.full(added, -1))
            taken = np.concatenate([np.arange(rows), donors])
            taken[edit.rows] = -1
            edit = edit.only(~edit.erased)
            taken[edit.rows] = rows + np.arange(len(edit.rows))
            if len(edit.rows):
                kind = pa.float64() if pa.types.is_null(field.type) else field.type
                column = pa.chunked_array([*column.cast(kind).chunks, _typed(edit, kind)])
            column = column.take(pa.array(taken[order], mask=taken[order] < 0))
        columns.append(column)
        fields.append(field.with_type(column.type).with_nullable(field.nullable or column.null_count > 0))
    return pa.Table.from_arrays(columns, schema=pa.schema(fields, table.schema.metadata))


def emptied(table: pa.Table, columns: list[int]) -> pa.Table:
    """With empty float columns in place of these."""
    for number in columns:
        table = table.set_column(number, table.field(number).name, pa.nulls(len(table), pa.float64()))
    if not (described := table.schema.pandas_metadata):
        return table
    names = {table.field(number).name for number in columns}
    for column in described["columns"]:  # or pandas would cast them back
        if column["field_name"] in names:
            column.update(pandas_type="float64", numpy_type="float64", metadata=None)
    return table.replace_schema_metadata(table.schema.metadata | {b"pandas": json.dumps(described)})


def _typed(edit: Edit, kind: pa.DataType) -> pa.Array:
    if pa.types.is_dictionary(kind):
        return _typed(edit, kind.value_type).dictionary_encode().cast(kind)
    if _is_text(kind):
        return pa.array(edit.texts(), kind)
    if pa.types.is_boolean(kind) and edit.style is None:
        return pa.array(edit.texts(), pa.string()).cast(kind)
    if is_period(kind):
        return pa.array(pd.to_datetime(edit.values, format="ISO8601").to_period(kind.freq).array)
    if pa.types.is_timestamp(kind) or pa.types.is_date(kind):
        zone = getattr(kind, "tz", None)
        return pa.array(pd.to_datetime(edit.values, format="ISO8601", utc=zone is not None)).cast(kind)
    if pa.types.is_time(kind) or pa.types.is_duration(kind):
        since = pa.array(pd.to_timedelta(edit.values).as_unit("us"))
        return (since if pa.types.is_duration(kind) else since.cast(pa.int64()).cast(pa.time64("us"))).cast(kind)
    values = edit.values.astype(np.float64)
    if pa.types.is_decimal(kind):
        largest = 10.0 ** (kind.precision - kind.scale) * (1 - 10.0 ** -min(kind.precision, 15))
        return pa.array(values.clip(-largest, largest)).cast(kind, safe=False)
    dtype = np.dtype(kind.to_pandas_dtype())
    if dtype.kind == "f":
        return pa.array(values.clip(np.finfo(dtype).min, np.finfo(dtype).max).astype(dtype))
    least, most = (0, 1) if dtype.kind == "b" else (np.iinfo(dtype).min, min(np.iinfo(dtype).max, 2**62))
    return pa.array(np.rint(values).clip(least, most).astype(dtype))


def is_period(kind: pa.DataType) -> bool:
    return getattr(kind, "extension_name", None) == "pandas.period"


def _is_text(kind: pa.DataType) -> bool:
    return pa.types.is_string(kind) or pa.types.is_large_string(kind) or pa.types.is_string_view(kind)


def _column(title: str, cells: pa.Array) -> Column:
    if pa.types.is_dictionary(cells.type):
        cells = cells.dictionary_decode()
    kind, blank = cells.type, Column.without_text(title, len(cells))
    if (
        pa.types.is_integer(kind)
        and np.abs(pc.cast(cells, pa.float64(), safe=False).fill_null(0).to_numpy()).max() > 2**53
    ):
        return replace(
            Column.of_texts(title, cells.cast(pa.large_string()).fill_null("")), locked=np.ones(len(cells), bool)
        )
    if pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind):
        exact = pa.float32() if kind in (pa.float16(), pa.float32()) else pa.float64()
        return replace(blank, numbers=cells.cast(exact, safe=False).to_numpy(zero_copy_only=False))
    if pa.types.is_timestamp(kind) or pa.types.is_date(kind) or pa.types.is_duration(kind):
        return replace(blank, times=cells.to_pandas(date_as_object=False))
    if is_period(kind):
        return replace(blank, times=pa.table([cells], [""]).to_pandas().iloc[:, 0].dt.to_timestamp())
    try:
        return Column.of_texts(title, cells.cast(pa.large_string()).fill_null(""))
    except pa.ArrowException:  # lists, records or bytes
        return replace(blank, texts=pa.array([f"a value of the type {kind}"]))


def read(path: Path, request: Request) -> Table:
    with in_utf8(path) as readable:
        return _read(path, readable)


def _read(path: Path, readable: Path) -> Table:
    pa.array(pd.PeriodIndex([], freq="D").array)  # makes pandas register its types with Arrow
    parts = pq.ParquetDataset(readable).files if path.is_dir() else [readable]
    metas = [pq.read_metadata(part) for part in parts]
    groups = [meta.row_group(number) for meta in metas for number in range(meta.num_row_groups)]
    rows, width = sum(meta.num_rows for meta in metas), max((meta.num_columns for meta in metas), default=0)
    size = max(_BYTES_PER_CELL * rows * width, 2 * sum(group.total_byte_size for group in groups))
    require_room(size, f"{path} claims {rows:,} rows of {width:,} columns, which")
    if not rows or not width:
        raise NoRowsError(f"{path} has no rows")
    schemas = [meta.schema.to_arrow_schema() for meta in metas]
    if other := next((part for part, one in zip(parts, schemas, strict=True) if one.names != schemas[0].names), None):
        raise FileError(f"{other} has other columns than {parts[0]}, so {path} is not one Parquet table")

    stored = list(metas[0].schema)
    old_times = any(column.physical_type == "INT96" for column in stored)
    arrow, losses = _read_old_times(readable) if old_times else (_read_rows(readable, "ns"), [])
    chunks = [groups[0].column(number) for number in range(groups[0].num_columns)]
    options = {
        "version": metas[0].format_version if metas[0].format_version == "1.0" else "2.6",
        "compression": {chunk.path_in_schema: _CODECS.get(chunk.compression, chunk.compression) for chunk in chunks},
        "use_deprecated_int96_timestamps": old_times,
        "use_compliant_nested_type": not any(".list.item" in column.path for column in stored),
        "store_decimal_as_integer": any(
            one.converted_type == "DECIMAL" and "INT" in one.physical_type for one in stored
        ),
        "write_page_index": any(chunk.has_offset_index for chunk in chunks),
    }
    if _retyped(arrow, stored, options):  # some writers call any file 1.0, whatever types it holds
        options["version"] = "2.6"
    copy_losses = [f"the parts of {path.name} become one file"] * path.is_dir()
    if retyped := _retyped(arrow, stored, options):
        copy_losses.append(f"{listed(retyped)} keep their values, but are stored under other Parquet types")
    columns = [
        _column(name, cells.combine_chunks()) for name, cells in zip(arrow.column_names, arrow.columns, strict=True)
    ]
    own_keys = any(key not in (b"pandas", b"ARROW:schema") for key in arrow.schema.metadata or {})
    return ParquetTable(
        path=path,
        columns=columns,
        conversion_losses=losses + ["in another format, the file's own metadata is left out"] * own_keys,
        arrow=arrow,
        options=options,
        group_sizes=[group.num_rows for group in groups],
        copy_losses=losses + copy_losses,
    )


def _read_rows(path: Path, int96_unit: str) -> pa.Table:
    if path.is_dir():
        return pq.read_table(path, coerce_int96_timestamp_unit=int96_unit)
    with pq.ParquetFile(path, coerce_int96_timestamp_unit=int96_unit) as file:
        return file.read()


def _read_old_times(path: Path) -> tuple[pa.Table, list[str]]:
    """INT96 holds nanoseconds of any year. Arrow's overflow outside 1677 to 2262, where it takes microseconds."""
    fine, coarse, cut = _read_rows(path, "ns"), _read_rows(path, "us"), []
    for number, (field, exact, wide) in enumerate(zip(fine.schema, fine.columns, coarse.columns, strict=True)):
        if pa.types.is_timestamp(field.type) and wide.type != field.type:
            wide = _unwrapped(wide, exact)
        try:
            wide.cast(field.type)
        except pa.ArrowException:
            fine = fine.set_column(number, coarse.field(number), wide)
            if not wide.cast(field.type, safe=False).equals(exact):
                cut.append(field.name)
    return fine, [f"the times in {listed(cut)} span too many years to keep their nanoseconds"] * bool(cut)


def _unwrapped(wide: Any, exact: Any) -> Any:
    """Older versions of Arrow gave times before 1970 a negative time of day, which reads as 584 years too late."""
    micro, nano = (column.cast(pa.int64()).fill_null(0).to_numpy() for column in (wide, exact))
    late = (nano < 0) & (np.abs(micro - nano // 1000 - 2**64 // 1000) <= 1) & (micro % 10**6 != 0)
    return pc.if_else(late, pa.array(nano // 1000).cast(wide.type), wide)


def _retyped(arrow: pa.Table, stored: list[Any], options: dict[str, Any]) -> list[str]:
    """The columns that a copy would store otherwise."""
    memory = io.BytesIO()
    pq.ParquetWriter(memory, arrow.schema, **options).close()

    def kind(column: Any) -> tuple[str, str]:
        logical = json.loads(column.logical_type.to_json())
        if logical["Type"] == "Int" and logical["isSigned"] and logical["bitWidth"] > 16:  # the same as none
            logical = {"Type": "None"}
        return column.physical_type, str(
            [logical.get(key) for key in ("Type", "timeUnit", "isAdjustedToUTC", "isSigned")]
        )

    pairs = zip(stored, pq.read_metadata(memory).schema, strict=False)
    return [old.path for old, new in pairs if kind(old) != kind(new)]
