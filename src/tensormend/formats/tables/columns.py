"""A small table, such as a list of stations, as plain columns."""

from pathlib import Path

import numpy as np

from ...algebra.types import Array
from ...containers.tabular.dates import UNKNOWN
from ...containers.tabular.names import place_part
from ..source import Request
from . import read_table
from .meaning import dates_of
from .numbers import read_numbers


def read_columns(path: Path, request: Request) -> dict[str, Array]:
    """Numbers or texts; or dates, if there is nothing else."""
    table = read_table(path, request)
    if len(table.columns) == 1 and (dates := dates_of(table, request)) is not None and UNKNOWN not in dates:
        return {table.columns[0].title: dates.astype("M8[us]")}
    numbers, _ = read_numbers(table, request.decimal, (), (), ())
    rows, columns = np.flatnonzero(~np.all([column.empty() for column in table.columns], 0)), {}
    for number, column in enumerate(table.columns):
        is_numbers = number in numbers and not numbers[number].identifies
        if is_numbers and numbers[number].strange.any() and place_part(column.title):
            row = int(np.argmax(numbers[number].strange))
            raise table.fault(row, number, f"{column.text(row)!r} is not a number of degrees")
        if is_numbers and not numbers[number].strange.any():
            columns[column.title] = numbers[number].values[rows]
        else:
            columns[column.title] = np.array([column.text(row) for row in rows], object)
    return columns
